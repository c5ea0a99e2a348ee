"""From the final states of a batch to its outcome."""

from __future__ import annotations

from collections.abc import Callable

from numpy.typing import DTypeLike

from sqec_jax.arrays.plan import APPLY, CYCLE, DECODE, Array, Plan, namespace, pick, sum_by
from sqec_jax.engines.histogram import BINS
from sqec_jax.engines.outcome import Calls, Outcome, Path, ProgramSums, Reactions, StateSums
from sqec_jax.engines.primitives import state
from sqec_jax.engines.primitives.state import Shape
from sqec_jax.engines.recurrence import job_loop as columns
from sqec_jax.engines.recurrence.job_loop import Machine


def round_counts(plans: Plan, cycles: Array, dtype: DTypeLike) -> Array:
    """How often each pipeline runs each stage, where every round goes through them all."""
    pipelines = plans.pipelines
    rounds = sum_by(cycles.astype(dtype), plans.steps.pipeline, pipelines.stride.shape[-1])
    return (rounds * pipelines.patches)[..., None] * _takes_place(plans)


def _takes_place(plans: Plan) -> Array:
    return plans.pipelines.resource < plans.lanes.shape[-1] - 1


def final_outcome(
    plans: Plan, shape: Shape, states: Machine, numbers: Callable[[Array], Array]
) -> Outcome:
    """`numbers` turns the 128-bit sums into integers or floats."""
    records = states.records
    times, sums = records.times[:, 0], numbers(records.totals[:, 0])
    return outcome_of(
        plans, shape, states.status, times, records.ledger, sums, states.flow.extremes
    )


def outcome_of(
    plans: Plan,
    shape: Shape,
    status: Array,
    times: Array,
    ledger: Array,
    sums: Array,
    extremes: Array,
) -> Outcome:
    """From one variant of the records, with their sums as plain numbers. `extremes` may be None."""
    pipelines, xp = plans.pipelines, namespace(status)
    times, ledger = times[:, :-1], ledger[:, :-1]
    start, cycles = times[..., columns.START], ledger[..., columns.CYCLES]
    cycling = cycles * pick(pipelines.time[..., CYCLE], plans.steps.pipeline)

    rows, times_a_row = pipelines.resource.shape[-1], state.total_columns(shape, pipelines)
    sums, width = sums[:, :-1], times_a_row + state.COUNTS * (shape.capacity is not None)
    of_rows = sums[..., : rows * width].reshape(*sums.shape[:2], rows, width)
    totals = of_rows[..., :times_a_row]
    cold_start, sampled = (
        totals[..., c : c + 1].sum(-1) for c in (state.COLD_START, state.SAMPLED)
    )
    reactions = calls = programs = None
    if shape.capacity is None:
        count = round_counts(plans, cycles, totals.dtype)
        # Under the paper's rules, a round is outstanding for just its waits and its service.
        area = totals.sum((-2, -1)) + (count * pipelines.time[..., :CYCLE]).sum(-1)
    else:
        count, area = of_rows[..., state.CALLS] * _takes_place(plans), sums[..., state.AREA]
        if pipelines.architecture is not None:
            speculation = (
                sums[..., c] for c in (state.PREDICTIONS, state.MISPREDICTIONS, state.WASTED)
            )
            calls = Calls(of_rows[..., state.MEMBERS], of_rows[..., state.GATHERING], *speculation)
        if extremes is not None:
            reactions = Reactions(
                count=count[..., APPLY] - sums[..., state.LEFT_OUT],
                total=sums[..., state.REACTION].sum(-1),
                misses=sums[..., state.MISSES].sum(-1),
                longest=extremes[:, 0, BINS],
                histogram=extremes[:, 0, :BINS],
                peak_backlog=extremes[:, 0, BINS + 1 :][:, : count.shape[1]],
            )
        if extremes is not None and plans.programs is not None:
            of_waits = extremes[:, 0, -BINS - 2 :]
            of_pipelines = extremes[:, 0, BINS + 1 + count.shape[1] : -BINS - 2]
            peak_patches, longest = xp.split(of_pipelines, [count.shape[1]], axis=1)
            supply = None
            if plans.programs.supply is not None:
                states, waits = sums[..., state.STATES], sums[..., state.STATE_WAITS]
                supply = StateSums(states, waits, longest, sums[..., state.DECODING])
            programs = ProgramSums(
                ledger[..., columns.PROGRAM_ROUNDS],
                *(sums[..., column] for column in range(state.IDEAL_CYCLES, state.AREA)),
                histogram=of_waits[:, :BINS],
                longest=of_waits[:, BINS],
                peak_decoders=of_waits[:, BINS + 1],
                peak_patches=peak_patches,
                supply=supply,
            )
    return Outcome(
        status=status,
        path=xp.full_like(status, (Path.SCAN if shape.capacity is None else Path.EVENTS).value),
        start=start,
        end=times[..., columns.END],
        cycles=cycles,
        stall=times[..., columns.LAST_CYCLE_END] - start - cycling,
        contracted=ledger[..., columns.CONTRACTED],
        period=ledger[..., columns.PERIOD],
        regular=ledger[..., columns.REGULAR],
        obstacles=ledger[..., columns.OBSTACLES],
        count=count,
        wait=totals[..., state.WAIT],
        effects=totals[..., state.EFFECTS :],
        cold_start=cold_start[..., DECODE],
        sampled=sampled,
        backlog_area=area,
        reactions=reactions,
        calls=calls,
        programs=programs,
    )
