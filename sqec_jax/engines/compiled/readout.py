"""From the final states of a batch to its outcome."""

from __future__ import annotations

from collections.abc import Callable

import jax
from numpy.typing import DTypeLike

from sqec_jax.engines.compiled import machine as columns
from sqec_jax.engines.compiled.machine import Machine
from sqec_jax.engines.compiled.service import COLD_START, DRAWN, EFFECTS, WAIT
from sqec_jax.engines.compiled.state import AREA, MISSES, REACTION, Extremes, Totals
from sqec_jax.engines.outcome import Outcome, Path, Reactions
from sqec_jax.plan.arrays import (
    CYCLE,
    DECODE,
    PARALLEL,
    Array,
    Plan,
    namespace,
    pick,
    sum_by,
)


def stage_counts(plans: Plan, cycles: Array, dtype: DTypeLike) -> Array:
    """How often each pipeline runs each stage, given each step's cycles."""
    pipelines, index, xp = plans.pipelines, plans.steps.pipeline, namespace(cycles, plans.steps.job)
    first_read = pick(pipelines.commit + pipelines.buffer, index)
    stride = xp.maximum(pick(pipelines.stride, index), 1)
    results = (cycles > 0) * (1 + (xp.maximum(cycles - first_read, 0) + stride - 1) // stride)
    decodes = xp.where(pick(pipelines.windowing, index) == PARALLEL, 2 * results - 1, results)
    size = pipelines.stride.shape[-1]
    per_round, per_decode, per_result = (
        sum_by(counts.astype(dtype), index, size) for counts in (cycles, decodes, results)
    )
    counts = xp.stack([per_round, per_round, per_decode, per_result, per_result], axis=-1)
    return counts * pipelines.patches[..., None] * (pipelines.resource < plans.lanes.shape[-1] - 1)


def final_outcome(plans: Plan, states: Machine, numbers: Callable[[Array], Array]) -> Outcome:
    """`numbers` turns the 128-bit sums into integers or floats."""
    records = states.records
    sums = jax.tree.map(lambda total: numbers(total[:, 0]), records.totals)
    return outcome_of(
        plans, states.status, records.times[:, 0], records.ledger, sums, states.flow.extremes
    )


def outcome_of(
    plans: Plan, status: Array, times: Array, ledger: Array, sums: Totals, extremes: Extremes | None
) -> Outcome:
    """From one copy of the records, with their sums as plain numbers."""
    pipelines, xp = plans.pipelines, namespace(status)
    times, ledger = times[:, :-1], ledger[:, :-1]
    start, cycles = times[..., columns.START], ledger[..., columns.CYCLES]
    cycling = cycles * pick(pipelines.time[..., CYCLE], plans.steps.pipeline)

    totals = sums.stages[:, :-1, :CYCLE]
    wait, count = totals[..., WAIT], stage_counts(plans, cycles, totals.dtype)
    cold_start, drawn = (totals[..., DECODE, c : c + 1].sum(-1) for c in (COLD_START, DRAWN))
    # Without windows, a round is outstanding for just its waits and its service.
    area = totals.sum((-2, -1)) + (count * pipelines.time[..., :CYCLE]).sum(-1)
    reactions = None
    if sums.results is not None:
        area = sums.results[:, :-1, AREA]
    if sums.results is not None and extremes is not None:
        reactions = Reactions(
            total=sums.results[:, :-1, REACTION].sum(-1),
            misses=sums.results[:, :-1, MISSES].sum(-1),
            longest=extremes.longest,
            histogram=extremes.histogram,
            peak_backlog=extremes.peak_backlog,
        )
    return Outcome(
        status=status,
        path=xp.full_like(status, Path.SCAN.value),
        start=start,
        end=times[..., columns.END],
        cycles=cycles,
        stall=times[..., columns.LAST_CYCLE_END] - start - cycling,
        contracted=ledger[..., columns.CONTRACTED],
        period=ledger[..., columns.PERIOD],
        obstacles=ledger[..., columns.OBSTACLES],
        count=count,
        wait=wait,
        effects=totals[..., EFFECTS:],
        cold_start=cold_start,
        drawn=drawn,
        backlog_area=area,
        reactions=reactions,
    )
