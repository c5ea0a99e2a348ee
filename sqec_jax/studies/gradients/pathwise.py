"""The slopes of a machine's reaction times, for all its durations from one backward pass.

A pathwise derivative holds the order of reservations still. But a window that is a little later can
miss its turn and queue behind the next burst, which is a jump. So one difference, in the speed of
all decodes, measures what the derivative misses. Each key takes its share of that, as far as it
moves the decodes' times against the cycle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from sqec_jax.analysis.loads import SATURATED, steady_of
from sqec_jax.arrays.plan import CYCLE, Plan, take
from sqec_jax.base.precision import x64
from sqec_jax.engines.passes import backward
from sqec_jax.engines.passes.replay import OutgrownError
from sqec_jax.plan.key_values import value_of
from sqec_jax.plan.slopes import plan_and_slopes, plans_at
from sqec_jax.report.caveats.ignored_keys import is_random
from sqec_jax.scenario.keys import parts_of
from sqec_jax.schema.swept import NotNumericError
from sqec_jax.studies.differences.runs import BINNED, MEAN, Runs
from sqec_jax.studies.differences.slopes import Slope
from sqec_jax.studies.differences.steps import SHARES
from sqec_jax.sweeping.seeds import seeds_of

REACTIONS = (MEAN, *BINNED)
SPEEDUP = "qec.decode_speedup"
# These choose events, or count them. They are no durations.
_NO_DURATIONS = (*SHARES, "protected", "deadline", "warm_up", "spread", "tick")
# One pass takes up to 1 GB. No seeds are added after the second number, a few seconds' work.
_MOST_OPERATIONS, _MOST_IN_ALL = 2**22, 2**23
_FIRST_SEEDS, _MOST_SEEDS = 4, 256
# A slope is precise once its standard error is this share of it, or this much elasticity.
_PRECISION, _NEGLIGIBLE = 0.02, 0.001
# An elasticity below this is the rounding of floats.
_ROUNDING = 1e-7


class Pathwise(NamedTuple):
    """The arrays are by metric and key, in SI units."""

    keys: list[str]
    metrics: Sequence[str]
    runs: Runs
    seeds: int
    # How much of `SPEEDUP` would move the decodes against the cycle as far as one unit of the key.
    as_speedup: np.ndarray
    # The derivative with that part taken out, and its standard error.
    rest: np.ndarray
    error: np.ndarray
    # By metric, the derivative in `SPEEDUP`.
    of_speedup: np.ndarray

    def zeros(self) -> dict[tuple[str, str], np.ndarray]:
        """For each metric, the slopes in `SPEEDUP` that would leave one of the keys with none."""
        rows = zip(self.metrics, self.rest, self.as_speedup, strict=True)
        return {(SPEEDUP, name): -rest[own != 0] / own[own != 0] for name, rest, own in rows}

    def slopes(self, measured: Sequence[Slope]) -> dict[str, dict[str, Slope]]:
        """`measured` are the differences in `SPEEDUP`."""
        difference, error = (np.array([slope[at] for slope in measured]) for at in (0, 1))
        jumps, error = difference - self.of_speedup, np.nan_to_num(error)
        # Without sampled times the derivative is exact, and the difference only as fine as a bin.
        is_smooth = (self.seeds == 1) & (abs(jumps) <= 2 * error + _NEGLIGIBLE * abs(difference))
        of_speedup, error = np.where(is_smooth, self.of_speedup, difference), error * ~is_smooth

        def slope(metric: int, key: int) -> Slope:
            share, name = self.as_speedup[metric, key], self.metrics[metric]
            method = "smoothed " * (name in BINNED) + "derivative by a backward pass"
            method += f", {self.seeds} seeds" * (self.seeds > 1)
            if share and not is_smooth[metric]:
                method += f", with the jumps of a difference in {SPEEDUP}"
            return Slope(
                self.rest[metric, key] + share * of_speedup[metric],
                math.hypot(self.error[metric, key], share * error[metric]),
                method,
            )

        return {
            key: {name: slope(row, column) for row, name in enumerate(self.metrics)}
            for column, key in enumerate(self.keys)
        }


def pathwise_of(runs: Runs, keys: Sequence[str], metrics: Sequence[str]) -> Pathwise | None:
    """For those of the keys that have a derivative, if the design and the metrics allow one."""
    keys = [key for key in keys if _is_of_durations(runs, key)]
    is_able = set(metrics) <= set(REACTIONS) and backward.suits(runs.plans)
    if keys and is_able and steady_of(runs.plans).free_load[0] <= SATURATED:
        with suppress(OutgrownError, NotNumericError):
            return _differentiated(runs.shortened(metrics), keys, metrics)
    return None


def _is_of_durations(runs: Runs, key: str) -> bool:
    is_whole = isinstance(value_of(runs.scenario, key).number, int)
    return not is_whole and parts_of(key)[-1] not in _NO_DURATIONS


def _differentiated(runs: Runs, keys: list[str], metrics: Sequence[str]) -> Pathwise | None:
    operations = backward.operations_of(runs.plans) * runs.share
    if operations > _MOST_OPERATIONS:
        return None
    inputs = list(dict.fromkeys([SPEEDUP, *keys]))
    values = np.array([value_of(runs.scenario, key).number for key in inputs])
    with x64():
        directions = plan_and_slopes(partial(plans_at, runs.scenario, inputs, "fixed"), values)[1]
    shares = [BINNED.get(name) for name in metrics]
    seeds = seeds_of(runs.scenario, _MOST_SEEDS if any(map(is_random, runs.layout.settings)) else 1)

    def derivatives(seeds: np.ndarray, lanes_win_ties: bool = False) -> np.ndarray:
        """By seed; through the decodes and in all; metric; and input."""
        passed = partial(backward.reaction_slopes, lanes_win_ties=lanes_win_ties)
        return runs.tick * np.array(
            [passed(own, directions, shares) for own in _plans(runs, seeds)]
        )

    found, otherwise = derivatives(seeds[:_FIRST_SEEDS]), derivatives(seeds[:1], True)[0, 1]
    scale = np.array([runs.values[name] for name in metrics])[:, None]
    unit = scale / np.where(values, abs(values), np.inf)
    has_no_tie = np.isclose(otherwise, found[0, 1], _PRECISION, _ROUNDING * unit).all(0)
    if not (has_no_tie[0] and found[:, 0, :, 0].all()):
        # It is at a kink, or the interval has a speedup of its own, or decodes take no time.
        return None

    at, moved = (0, runs.plans.steps.pipeline.max(), CYCLE), directions.pipelines.time
    slower_cycle = 0.0 if moved is None else moved[at] / runs.plans.pipelines.time[at]
    while True:
        through_decodes, whole = found.mean(0)
        # Where no cycle's work meets that of another, the cycle has no slope and no jumps.
        is_still = abs(whole) <= _ROUNDING * scale * slower_cycle
        as_speedup = through_decodes / through_decodes[:, :1] + values[0] * slower_cycle * ~is_still
        rest = found[:, 1] * ~is_still - as_speedup * found[:, 1, :, :1]
        count = len(rest)
        error = rest.std(0, ddof=int(count > 1)) / math.sqrt(count)
        # The difference will add its own error, so the rest need not be far finer than that.
        size = np.maximum(abs(whole), abs(as_speedup * whole[:, :1]) / 4)
        is_precise = (error <= np.maximum(_PRECISION * size, _NEGLIGIBLE * unit)).all()
        if is_precise or count == len(seeds) or 2 * count * operations > _MOST_IN_ALL:
            break
        found = np.concatenate([found, derivatives(seeds[count : 2 * count])])

    kept = [at for at, key in enumerate(inputs) if key in keys and has_no_tie[at]]
    as_speedup, rest, error = (own[:, kept] for own in (as_speedup, rest.mean(0), error))
    keys = [inputs[at] for at in kept]
    return Pathwise(keys, metrics, runs, count, as_speedup, rest, error, whole[:, 0])


def _plans(runs: Runs, seeds: np.ndarray) -> Iterator[Plan]:
    for batch in runs.planned(None, None, seed=seeds):
        plans = runs.adjusted(batch.plans, np.zeros(len(batch.rows), np.int64))
        yield from (take(plans, slice(row, row + 1)) for row in range(len(batch.rows)))
