"""Pairs of runs for every key, added until each slope is precise or the work is used up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sqec_jax.base.errors import InputError, unknown
from sqec_jax.engines import dispatch, histogram
from sqec_jax.plan.arrays import CLASSICAL, CYCLE, Plan, pick
from sqec_jax.results.reactions import QUANTILES
from sqec_jax.scenario.keys import parts_of
from sqec_jax.studies.differences.estimates import End, Estimate, between
from sqec_jax.studies.differences.runs import Metrics, Request, Runs
from sqec_jax.studies.differences.steps import step_for
from sqec_jax.sweeping.seeds import seeds_of

_MEAN = "reaction.mean"
_BINNED = tuple(f"reaction.{name}" for name in QUANTILES)
_IN_CYCLES = ("program.stretch", "program.cycles", "idle_rounds", "rounds")
_ROUNDED_UP = ("makespan", "job_completion", "program.gate_wait.mean", *_IN_CYCLES)

# A Fibonacci number of multiples of the golden ratio is spread almost evenly over 0 to 1.
_PAIRS, _GOLDEN = (1, 2, 3, 5, 8, 21, 34, 55, 89, 144, 233, 377), (math.sqrt(5) - 1) / 2
# An error from fewer pairs is too unsure to stop on; fewer phases do not smooth whole cycles.
_PAIRS_TO_TRUST, _PAIRS_ACROSS_CYCLES = 8, 3
# A slope is precise once its standard error is this share of it, or this much elasticity.
_PRECISION, _NEGLIGIBLE = 0.03, 0.001
# Roughly the seconds on one core after which no pairs are added.
_BUDGET = 8.0
# A shortened run takes at least these seconds and results of a patch, and agrees to this share.
_SHORT_SECONDS, _SHORT_RESULTS, _SHORT_TOLERANCE = 0.02, 64, 0.01
# The delay whose cost is measured, as a share of the mean reaction time.
_DELAY = 0.25
# The slopes on the two sides of a kink differ by more than their mean, and by this elasticity.
_KINK = 0.02


class Slope(NamedTuple):
    gradient: float | np.ndarray
    error: float | np.ndarray
    method: str


def waits_whole_cycles(plans: Plan) -> bool:
    """Whether the design has a program or a blocking gate."""
    has_gates = pick(plans.pipelines.gate_every, plans.steps.pipeline) < plans.steps.rounds
    return plans.programs is not None or bool(has_gates.any())


class Differences:
    """The slopes of all metrics. Those that are `wanted` decide the steps and the runs.

    The runs of a pair share a seed, and each pair has a seed of its own. Where a metric moves in
    steps, each pair also delays every apply by its own share of one step, which smooths them out.
    """

    def __init__(self, runs: Runs, keys: Sequence[str], wanted: Sequence[str]) -> None:
        self._runs, self._wanted, plans = runs, wanted, runs.plans
        self.values, self._seconds = runs.own()
        for name in wanted:
            if name not in self.values:
                raise unknown("metric", name, self.values.keys() - {"job_completion"})
            if np.isnan(self.values[name]):
                raise InputError(f"has no {name}; check its warm_up and its deadline", "scenario")

        of_reactions = all(name.startswith("reaction.") for name in wanted)
        self._across_cycles = plans.programs is not None or (
            waits_whole_cycles(plans) and not of_reactions
        )
        self._steps = {key: step_for(runs, key, self._across_cycles) for key in keys}
        self._tick, self._cycle = float(runs.layout.tick.value), plans.pipelines.time[..., CYCLE]
        self._cycle = int(self._cycle.max())
        if of_reactions:
            self._shorten()
        self._delays = np.zeros(0, np.int64)
        self._own: End | None = None
        self._delayed: End | None = None
        self._pairs: dict[str, tuple[End, End]] = {}
        self._run_pairs()

    def slope(self, key: str, name: str) -> Slope:
        step, (low, high) = self._steps[key], self._ends(key)
        direct, order = self._direct(key, name), self._order(key)
        if not len(order) or (low.values == high.values).all():
            return Slope(direct.slope * np.nan, direct.error, "none, as no nearby run ends")
        pairs = f"{len(order)} pair{'s' * (len(order) > 1)}"
        span = f"from {low.values[0]:.4g} to {high.values[0]:.4g}, {pairs}"
        if not np.any(self._grain(name)):
            return Slope(*direct, f"difference {span}")
        # A step far smaller than a cycle or a bin rarely shows. The mean reaction time has neither.
        if step.only_delays and _MEAN in self.values:
            mean, cost = between(low, high, _MEAN, order), self._cost_of_delay(name)
            chained = Estimate(
                mean.slope * cost.slope, np.hypot(mean.error * cost.slope, mean.slope * cost.error)
            )
            if np.all(chained.agrees_with(direct) & (chained.error < direct.error)):
                return Slope(*chained, f"through {_MEAN} {span}")
        return Slope(*direct, f"smoothed difference {span}")

    def notes(self, name: str) -> list[str]:
        """What a user should know of the slopes of one metric."""
        notes = ["Each slope is a difference between exact runs with common random numbers."]
        if np.any(self._grain(name)):
            grain = "a histogram's bin" if name in _BINNED else "a cycle"
            notes.append(
                f"{name} moves in steps, so the slopes are its trend: each pair of runs delays "
                f"every apply by another share of {grain}."
            )
        if self._runs.share < 1:
            notes.append(
                f"The pairs ran {100 * self._runs.share:.2g}% of the rounds, which give the whole "
                f"run's {name} to within {_SHORT_TOLERANCE:.0%}."
            )
        if self._own is not None and not self._own.has_ended.all():
            notes.append(
                f"With {(~self._own.has_ended).sum()} of {len(self._delays)} seeds the waits run "
                "away. The slopes leave those out, and so are too small."
            )
        return notes + [note for key in self._steps if (note := self._doubt(key, name))]

    def _doubt(self, key: str, name: str) -> str | None:
        step, (low, high), order = self._steps[key], self._pairs[key], self._order(key)
        for end in (low, high):
            if not end.has_ended[order].all():
                return (
                    f"With {key} near {end.values[0]:.4g} the design falls too far behind to be "
                    "run, so its slope is that of the other side alone."
                )
        if self._is_unseen(key, name):
            return f"No run changed with {key}. If its events are rare, use mode fluid."
        if step.low < step.value < step.high:
            own = self._at_own_value(key)
            grain, size = self._grain(name), abs(self.values[name] / (step.value or np.inf))
            below, above = (
                between(*ends, name, order, grain) for ends in ((low, own), (own, high))
            )
            gap, mean = abs(above.slope - below.slope), abs(above.slope + below.slope) / 2
            is_sure = len(order) == 1 or not below.agrees_with(above)
            if is_sure and gap > max(mean, _KINK * size):
                return (
                    f"{key} is at a kink: the gradient is {below.slope:.3g} below its value and "
                    f"{above.slope:.3g} above it."
                )
        return None

    def _shorten(self) -> None:
        """Reaction times that have settled need no long run."""
        runs, steps, pipelines = self._runs, self._runs.plans.steps, self._runs.plans.pipelines
        is_alone = (steps.pipeline[steps.job >= 0] != CLASSICAL).sum() == 1
        settles = all(step.keeps_up for step in self._steps.values())
        if not (is_alone and settles) or waits_whole_cycles(runs.plans):
            return
        least = _SHORT_RESULTS * pipelines.stride.max() + 2 * pipelines.warm_up.max() / self._cycle
        share = max(_SHORT_SECONDS / self._seconds, least / steps.rounds.max())
        request = Request(None, None, seeds_of(runs.scenario, 1), np.zeros(1, np.int64))
        while share <= 0.25:
            runs.share = share
            [short] = runs.measured([request])
            if all(
                abs(short[name][0] - self.values[name])
                <= _SHORT_TOLERANCE * self.values[name] + self._grain(name) / 2
                for name in (_MEAN, *self._wanted)
            ):
                self._seconds *= share
                return
            runs.share, share = 1.0, 4 * share

    def _run_pairs(self) -> None:
        keys, spent = list(self._steps), 0.0
        fewest = _PAIRS_ACROSS_CYCLES if self._across_cycles else 1
        dispatch.warn_if_long(fewest * self._cost(keys), "name fewer keys, or use mode fluid")
        affordable = [n for n in _PAIRS if n <= _PAIRS_TO_TRUST and n * self._cost(keys) <= _BUDGET]
        for count in _PAIRS[_PAIRS.index(max([fewest, *affordable])) :]:
            spent += (count - len(self._delays)) * self._cost(keys)
            if not keys or (spent > _BUDGET and len(self._delays)):
                return
            self._add_pairs(keys, count)
            keys = [key for key in keys if not self._is_precise(key)]

    def _cost(self, keys: Sequence[str]) -> float:
        """Of one more pair for each of these keys."""
        steps = [self._steps[key] for key in keys]
        moved = sum((step.low != step.value) + (step.high != step.value) for step in steps)
        return self._seconds * (moved + 1 + self._across_cycles)

    def _add_pairs(self, keys: Sequence[str], count: int) -> None:
        numbers = np.arange(len(self._delays), count)
        seeds = seeds_of(self._runs.scenario, count)[numbers]
        bins = [self._grain(name) / self._tick for name in self._wanted if name in _BINNED]
        period = max(bins, default=0)
        if self._across_cycles:
            period = self._cycle * max(math.ceil(period / self._cycle), 1)
        delays = (numbers * _GOLDEN % 1 * period).astype(np.int64)
        # Steps of several widths average over the jumps that a change in the order of events makes.
        widths = 1 - 0.4 * (numbers * math.sqrt(2) % 1)

        requests = [Request(None, None, seeds, delays)]
        cycles = max(round(_DELAY * self.values.get(_MEAN, 0) / self._tick / self._cycle), 1)
        later = delays + cycles * self._cycle
        requests += [Request(None, None, seeds, later)] * self._across_cycles
        ends = {key: self._steps[key].ends(widths) for key in keys}
        for key in keys:
            moved = [values for values in ends[key] if values[0] != self._steps[key].value]
            requests += [Request(key, values, seeds, delays) for values in moved]
        results = iter(self._runs.measured(requests))

        def extended(before: End | None, values: np.ndarray, metrics: Metrics) -> End:
            return End(values, metrics) if before is None else before.joined(End(values, metrics))

        self._delays, own = np.concatenate([self._delays, delays]), next(results)
        self._own = extended(self._own, delays * self._tick, own)
        if self._across_cycles:
            self._delayed = extended(self._delayed, later * self._tick, next(results))
        for key in keys:
            value = self._steps[key].value
            low, high = (
                extended(before, values, own if values[0] == value else next(results))
                for before, values in zip(self._pairs.get(key, [None] * 2), ends[key], strict=True)
            )
            self._pairs[key] = low, high

    def _is_precise(self, key: str) -> bool:
        step = self._steps[key]
        for name in self._wanted:
            slope, error = self._direct(key, name)
            negligible = _NEGLIGIBLE * self.values[name] / (step.value or step.high - step.low)
            if self._is_unseen(key, name) or error > max(abs(_PRECISION * slope), abs(negligible)):
                return False
        return True

    def _is_unseen(self, key: str, name: str) -> bool:
        """Whether an effect may be too rare to have struck."""
        low, high = self._pairs[key]
        is_still = all(
            np.array_equal(low.metrics[n], high.metrics[n]) for n in ("backlog_area", name)
        )
        return "effects" in parts_of(key) and is_still

    def _grain(self, name: str) -> float | np.ndarray:
        """The step in which a metric moves as applies get later, or 0."""
        if name in _BINNED:
            return histogram.width_at(int(self.values[name] / self._tick)) * self._tick
        if self._across_cycles and name in _ROUNDED_UP:
            return abs(self._cost_of_delay(name).slope) * self._cycle * self._tick
        return 0.0

    def _cost_of_delay(self, name: str) -> Estimate:
        """How a metric that moves in steps grows when every apply is done later."""
        if name in _BINNED:
            return Estimate(1.0, 0.0)
        assert self._own is not None and self._delayed is not None
        ended = np.flatnonzero(self._own.has_ended & self._delayed.has_ended)
        if not len(ended):
            return Estimate(0.0 * self.values[name], np.inf)
        return between(self._own, self._delayed, name, ended[self._delays[ended].argsort()])

    def _direct(self, key: str, name: str) -> Estimate:
        (low, high), order = self._ends(key), self._order(key)
        if name not in low.metrics or name not in high.metrics:
            return Estimate(np.nan, np.nan)
        grain = self._grain(name)
        # With nothing changed at all, there is nothing that a step could hide.
        grain *= not np.array_equal(low.metrics["backlog_area"], high.metrics["backlog_area"])
        slope, error = between(low, high, name, order, grain)
        if parts_of(key)[-1] == "cycle" and name in _IN_CYCLES and self._across_cycles:
            # The added delays are fewer cycles when a cycle is longer, which is not its slope.
            added = self._cost_of_delay(name).slope * self._delays[order].mean() * self._tick
            slope += added / self._steps[key].value
        return Estimate(slope, error)

    def _order(self, key: str) -> np.ndarray:
        """The key's pairs in which the design itself ends, by their added delay."""
        ended = np.flatnonzero(self._at_own_value(key).has_ended)
        return ended[self._delays[ended].argsort(kind="stable")]

    def _at_own_value(self, key: str) -> End:
        assert self._own is not None
        count = len(self._pairs[key][0].values)
        metrics = {name: column[:count] for name, column in self._own.metrics.items()}
        return End(np.full(count, self._steps[key].value), metrics)

    def _ends(self, key: str) -> tuple[End, End]:
        """The design itself stands in for a side on which some run did not end."""
        order, own = self._order(key), self._at_own_value(key)
        low, high = (end if end.has_ended[order].all() else own for end in self._pairs[key])
        return low, high
