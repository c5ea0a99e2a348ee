"""Pairs of runs for every key, added until each slope is precise or the work is used up."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.arrays.plan import CYCLE
from sqec_jax.engines import dispatch
from sqec_jax.scenario.keys import parts_of
from sqec_jax.studies.differences.estimates import Estimate, between
from sqec_jax.studies.differences.pairs import COUNTS, Pairs
from sqec_jax.studies.differences.runs import BINNED, MEAN, Runs, waits_whole_cycles
from sqec_jax.studies.differences.steps import step_for

_IN_CYCLES = ("program.stretch", "program.cycles", "idle_rounds", "rounds")
_ROUNDED_UP = ("makespan", "job_completion", "program.gate_wait.mean", *_IN_CYCLES)

# An error from fewer pairs than the first is unsure; fewer than the second smooth no cycle.
_PAIRS_TO_TRUST, _PAIRS_ACROSS_CYCLES = 8, 3
# A slope is precise once its standard error is this share of it, or this much elasticity.
_PRECISION, _NEGLIGIBLE = 0.03, 0.001
# A slope through the mean needs the direct one only as a check, to within this elasticity.
_CHECKED = 0.004
# Roughly the seconds on one core after which no pairs are added, and those of the first pairs.
_BUDGET, _FIRST_BUDGET = 8.0, 2.0
# The delay whose cost is measured, as a share of the mean reaction time.
_LAG = 0.25


class Slope(NamedTuple):
    gradient: Any
    error: Any
    method: str


class Differences:
    """The slopes of all metrics. Those that are `wanted` decide the steps and the runs.

    A slope's error counts against its distance from 0, and from its key's and metric's `zeros`.
    """

    def __init__(
        self,
        runs: Runs,
        keys: Sequence[str],
        wanted: Sequence[str],
        zeros: Mapping[tuple[str, str], np.ndarray] | None = None,
    ) -> None:
        self._zeros = zeros or {}
        self._wanted, self.values, plans = wanted, runs.values, runs.plans
        of_reactions = all(name.startswith("reaction.") for name in wanted)
        self._across_cycles = plans.programs is not None or (
            waits_whole_cycles(plans) and not of_reactions
        )
        self.steps = {key: step_for(runs, key, self._across_cycles) for key in keys}
        self._tick, self._cycle = runs.tick, int(plans.pipelines.time[..., CYCLE].max())
        settles = of_reactions and all(step.keeps_up for step in self.steps.values())
        self.runs, cycle = runs.shortened(wanted) if settles else runs, self._cycle
        period = max((self.runs.bin_widths[name] for name in wanted if name in BINNED), default=0)
        lag = 0
        if self._across_cycles:
            period = cycle * max(math.ceil(period / cycle), 1)
            reaction = float(np.nan_to_num(self.values[MEAN])) / self._tick
            lag = cycle * max(round(_LAG * reaction / cycle), 1)
        self.pairs = Pairs(self.runs, self.steps, period, lag)
        self._run_pairs()

    def slope(self, key: str, name: str) -> Slope:
        direct, (low, high, order) = self._direct(key, name), self.pairs.usable(key)
        if not len(order) or (low.values == high.values).all():
            return Slope(np.nan * self.values[name], np.nan, "none, as no nearby run ends")
        pairs = f"{len(order)} pair{'s' * (len(order) > 1)}"
        span = f"from {low.values[0]:.4g} to {high.values[0]:.4g}, {pairs}"
        if (chained := self._through_mean(key, name, direct)) is not None:
            return Slope(*chained, f"difference of {MEAN} {span}")
        return Slope(*direct, "smoothed " * bool(np.any(self.grain(name))) + f"difference {span}")

    def grain(self, name: str) -> Any:
        """The step in which a metric moves as applies get later, or 0."""
        if name in BINNED:
            return self.runs.bin_width(name)
        if self._across_cycles and name in _ROUNDED_UP:
            return abs(self._cost_of_delay(name).slope) * self._cycle * self._tick
        return 0.0

    def unit_elasticity(self, key: str, name: str) -> float:
        """The gradient at which the elasticity is 1. A key of zero has its step for a scale."""
        step = self.steps[key]
        return abs(float(self.values[name]) / (step.value or step.high - step.low))

    def is_unseen(self, key: str) -> bool:
        """Whether the key is of an effect that may be too rare to have struck."""
        return "effects" in parts_of(key) and self._is_still(key)

    def _is_still(self, key: str) -> bool:
        low, high, _ = self.pairs.usable(key)
        return all(
            np.array_equal(low.metrics[name], high.metrics[name], equal_nan=True)
            for name in ("backlog_area", "makespan")
        )

    def _run_pairs(self) -> None:
        keys, pairs, spent = list(self.steps), self.pairs, 0.0
        fewest = _PAIRS_ACROSS_CYCLES if self._across_cycles else 1
        each = self.runs.seconds * pairs.runs_for(keys)
        dispatch.warn_if_long(fewest * each, "name fewer keys, or use mode fluid")
        cheap = [n for n in COUNTS if n <= _PAIRS_TO_TRUST and n * each <= _FIRST_BUDGET]
        for count in COUNTS[COUNTS.index(max([fewest, *cheap])) :]:
            spent += (count - len(pairs.delays)) * self.runs.seconds * pairs.runs_for(keys)
            if not keys or (spent > _BUDGET and len(pairs.delays)):
                return
            pairs.extend(keys, count)
            keys = [key for key in keys if not all(self._is_precise(key, n) for n in self._wanted)]

    def _is_precise(self, key: str, name: str) -> bool:
        direct, unit = self._direct(key, name), self.unit_elasticity(key, name)
        caution = max(_PAIRS_TO_TRUST / len(self.pairs.delays), 1)
        chained = self._through_mean(key, name, direct)
        slope, error = chained if chained and direct.error <= _CHECKED * unit else direct
        size = abs(slope - np.append(0, self._zeros.get((key, name), []))).min()
        allowed = max(_PRECISION * size, _NEGLIGIBLE * unit)
        return caution * error <= allowed and not self.is_unseen(key)

    def _direct(self, key: str, name: str) -> Estimate:
        low, high, order = self.pairs.usable(key)
        # Where nothing changed at all, there is nothing that a step could hide.
        slope, error = between(low, high, name, order, self.grain(name) * (not self._is_still(key)))
        if parts_of(key)[-1] == "cycle" and name in _IN_CYCLES and self._across_cycles:
            # The added delays are fewer cycles when a cycle is longer, which is not its slope.
            added = self._cost_of_delay(name).slope * self.pairs.delays[order].mean() * self._tick
            slope += added / self.steps[key].value
        return Estimate(slope, error)

    def _through_mean(self, key: str, name: str, direct: Estimate) -> Estimate | None:
        """The slope if the key delayed all results alike, where that agrees and is more precise.

        A change far smaller than a cycle or a bin rarely shows, but the mean has neither.
        """
        if not (self.steps[key].only_delays and np.any(self.grain(name))):
            return None
        low, high, order = self.pairs.usable(key)
        mean, cost = between(low, high, MEAN, order), self._cost_of_delay(name)
        error = np.hypot(mean.error * cost.slope, mean.slope * cost.error)
        chained = Estimate(mean.slope * cost.slope, error)
        return chained if np.all(chained.agrees_with(direct) & (error <= direct.error)) else None

    def _cost_of_delay(self, name: str) -> Estimate:
        """How a metric that moves in steps grows when every apply is done later."""
        if name in BINNED:
            return Estimate(1.0, 0.0)
        own, lagging = self.pairs.own, self.pairs.lagging
        order = self.pairs.in_order(own.has_ended & lagging.has_ended)
        return between(own, lagging, name, order) if len(order) else Estimate(0.0, np.inf)
