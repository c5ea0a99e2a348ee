"""Whether a run of random times was long enough to show what its result reports."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sqec_jax.analysis.loads import SATURATED, is_decode, is_hashed, mean_times, reach
from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import APPLY, CYCLE, DECODE, UNBOUNDED, Plan, decoder_of, take
from sqec_jax.base.units import Duration
from sqec_jax.engines.outcome import Outcome
from sqec_jax.plan.build import Layout
from sqec_jax.results.diagnosis import loads_of
from sqec_jax.results.reactions import QUANTILES

# A run should meet an event this often before its figures speak for it.
_ENOUGH = 10
# Events that are rarer matter if they make up this much of a stage's mean time.
_MATTERS = 0.1
_FULL = 0.995
_STANDS = "the load counts them, but this run's waits and reaction times may not"


def too_short(
    plans: Plan, outcomes: Outcome, layout: Layout, quantiles: Mapping[str, float] = QUANTILES
) -> list[str]:
    """The warnings for a batch of one, in an exact mode. Only these `quantiles` are of interest."""
    plan, outcome = take((plans, outcomes), 0)
    pipelines, tick, said = plan.pipelines, float(layout.tick), []
    loads, times = loads_of(plans, outcomes)[0][0].max(-1), mean_times(plans, outcomes.cycles)[0][0]
    hashed = is_hashed(plans.pipelines)[0] & (outcome.count[:, DECODE] > 0)
    for row in np.flatnonzero(hashed).tolist():
        own, counts = take(pipelines, row), outcome.count[row].astype(float)
        varies = bool((reach(own) % 1 > 0).any())
        for stage in np.flatnonzero(is_decode(pipelines) & (counts > 0)).tolist():
            if own.draws is None or not own.draws.scale[decoder := decoder_of(stage)]:
                continue
            draws = take(dataclasses.replace(own.draws, replay=None), decoder)
            recorded = 0 if own.draws.replay is None else int(own.draws.replay.recorded[decoder])
            said += _of_draws(own, draws, recorded, counts[stage], not outcome.stall.any(), tick)
            is_random = np.ptp(draws.low[np.diff(draws.cumulative, prepend=0) > 0]) > 0
            varies |= bool(is_random or draws.width.any()) and not recorded
        if varies and _FULL < loads[row] <= SATURATED:
            said.append("with random times and a load so near 1, waits grow with the run")
        said += _of_steps(reach(own), counts[DECODE], layout.stages)
        if own.effects is not None:
            said += _of_effects(own, counts, times[row], list(layout.effects))
    if (architecture := pipelines.architecture) is not None:
        for row in np.flatnonzero(np.logical_or(hashed, pipelines.is_program)).tolist():
            counts = outcome.count[row].astype(float)
            said += _of_batches(architecture.batch[row], counts, loads[row], layout.stages)
    results = int((outcome.reactions.count if outcome.reactions else outcome.count[:, APPLY]).sum())
    unsure = {name: q for name, q in quantiles.items() if results * (1 - q) < _ENOUGH - 1e-6}
    if outcome.reactions is not None and not results and outcome.count[:, APPLY].any():
        said.append("qec.warm_up outlasts the run, which so has no reaction times; shorten it")
    elif hashed.any() and outcome.reactions is not None and unsure:
        names = " and ".join(name.replace("_", ".") for name in unsure)
        needed = round(_ENOUGH / (1 - max(unsure.values())))
        said.append(
            f"the run is too short for the {names} of its {results:,} reaction times; lengthen it "
            f"to {needed:,} of them"
        )
    return list(dict.fromkeys(said))


def _of_steps(shares: np.ndarray, decodes: float, names: list[str]) -> Iterator[str]:
    for name, share in zip(names, shares, strict=True):
        if 0 < share < 1 and share * decodes < _ENOUGH:
            yield (
                f"the run is too short for the step {name}: it expects {share * decodes:.2g} "
                f"decodes there; {_STANDS}"
            )


def _of_batches(
    sizes: np.ndarray, calls: np.ndarray, load: float, names: list[str]
) -> Iterator[str]:
    """How full random batches get is the run's own figure, as sure as a mean of its calls."""
    for name, size, count in zip(names, sizes, calls, strict=True):
        if size > 1 and count and load <= SATURATED < load * (1 + 2 / math.sqrt(count)):
            yield (
                f"the run is too short for its verdict: the load rests on how full the "
                f"{count:,.0f} batches of {name} happened to be; lengthen it"
            )


def _of_draws(
    own: Any, draws: Any, recorded: int, decodes: float, never_stalled: bool, tick: float
) -> Iterator[str]:
    shares = np.diff(draws.cumulative, prepend=0) / 2.0**fixed.UNIFORM_BITS
    times = (draws.low + draws.width / 2) * (draws.scale / 2.0**fixed.FACTOR_BITS)
    if recorded:
        if decodes < recorded:
            yield (
                f"the run is too short for its recording: it replays {decodes:,.0f} of "
                f"{recorded:,} decode times, so it may miss a burst; lengthen it"
            )
        return
    # With a period, the same draws come back.
    seen = min(decodes, float(draws.period) * own.patches)
    above = np.cumsum(shares[::-1])[::-1]
    usual = times[above >= min(_ENOUGH / seen, 0.5)].max()
    excess = shares * np.maximum(times - usual, 0)
    if excess.sum() > _MATTERS * (shares @ times):
        # Enough to meet the times that make up half of that excess.
        rarity = above[np.searchsorted(np.cumsum(excess), excess.sum() / 2)]
        yield (
            f"the run is too short for its tail: times above {Duration.rounded(usual * tick)} make "
            f"up {excess.sum() / (shares @ times):.0%} of the mean decode; {_STANDS}. It has "
            f"{seen:,.0f} different draws, and needs {math.ceil(_ENOUGH / rarity - 1e-6):,}"
        )
    longest, limit = times[shares > 0].max(), own.max_outstanding
    # Later rounds can pass a slow one on other lanes, so only a full backlog is sure to stall.
    if never_stalled and limit != UNBOUNDED and longest > limit * own.time[CYCLE]:
        yield (
            "the QPU never stalled in this run, but a decode of "
            f"{Duration.rounded(longest * tick)} outlasts max_outstanding, and may in a longer one"
        )


def _of_effects(own: Any, counts: np.ndarray, times: np.ndarray, names: list[str]) -> Iterator[str]:
    effects = own.effects
    for column, name in enumerate(names):
        chance = effects.odds[:, column, 0] / 2.0**fixed.UNIFORM_BITS
        events = np.minimum(counts, float(effects.period[column]) * own.patches)
        slowdown = effects.slowdown[column] / 2.0**fixed.FACTOR_BITS
        added = chance * (effects.delay[column] + slowdown * times)
        is_rare = (chance > 0) & (chance < 1) & (chance * events < _ENOUGH)
        if (missed := is_rare & (added > _MATTERS * times)).any():
            yield (
                f"the run is too short for the effect {name}: it expects "
                f"{(chance * events)[missed].min():.2g} strikes; {_STANDS}"
            )
