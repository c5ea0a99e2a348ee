"""What limits each candidate of a batch: its bottleneck, its pressure class and its pace."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sqec_jax.analysis.batches import foreseen, gathering_after_a_miss
from sqec_jax.analysis.loads import (
    SATURATED,
    Seen,
    all_loads,
    is_hashed,
    least_calls,
    mean_times,
    ratio,
)
from sqec_jax.arrays.plan import (
    APPLY,
    CYCLE,
    DECODE,
    FEEDBACK,
    NO_SPECULATION,
    PARALLEL,
    QPU,
    READOUT,
    SYNDROME,
    UNBOUNDED,
    Plan,
    on_rows,
    pick,
    sum_by,
)
from sqec_jax.base.names import STAGES
from sqec_jax.engines.outcome import Outcome
from sqec_jax.results.chain_loads import chain_beside_others, chain_with_waits
from sqec_jax.results.program_loads import with_programs
from sqec_jax.results.totals import Totals

PRESSURES = {"decoder": [DECODE], "link": [SYNDROME, FEEDBACK], "controller": [READOUT, APPLY]}
MIXED_WITHIN = 0.10


class Diagnosis(NamedTuple):
    # For each resource.
    utilisation: np.ndarray
    bottleneck: np.ndarray
    # The share of each of PRESSURES, and the class.
    shares: np.ndarray
    pressure: np.ndarray
    paced_by: np.ndarray
    load: np.ndarray
    keeps_up: np.ndarray


def diagnose(plans: Plan, outcome: Outcome, totals: Totals, resources: list[str]) -> Diagnosis:
    pipelines, index, names = plans.pipelines, plans.steps.pipeline, np.array(resources, object)
    capacity = plans.lanes * totals.makespan.astype(float)[:, None]
    utilisation = ratio(totals.busy, capacity)
    # A QPU that stalls is held but is not the cause, so only its cycles count against it.
    cycling = 1.0 * outcome.cycles * pick(pipelines.time[..., CYCLE], index)
    working = utilisation[:, : len(names)].copy()
    working[:, QPU] = ratio(cycling.sum(-1), capacity[:, QPU])

    pressed = (totals.service + outcome.wait).astype(float).sum(1)
    pressed[:, DECODE] += pressed[:, len(STAGES) :].sum(-1)
    amounts = np.stack([pressed[:, stages].sum(-1) for stages in PRESSURES.values()], axis=-1)
    shares = ratio(amounts, amounts.sum(-1, keepdims=True))
    second, first = np.sort(shares, axis=-1)[:, -2:].T
    classes = np.array([*PRESSURES, "mixed", "none"], object)
    dominant = np.where(first - second <= MIXED_WITHIN + 1e-12, len(PRESSURES), shares.argmax(-1))

    loads, hold = loads_of(plans, outcome)
    stages = hold.shape[-1]
    size = loads.shape[1]
    longest = sum_by(1.0 * (outcome.end - outcome.start), index, size).argmax(-1)
    rows = np.arange(len(longest))
    limit = loads[rows, longest].argmax(-1)
    resource = pipelines.resource[rows, longest, np.minimum(limit, stages - 1)]
    pace = np.where(limit < stages, resource, len(names) + limit - stages)
    pace = np.where(loads[rows, longest].max(-1) <= SATURATED, -1, pace)

    free_running = (pipelines.max_outstanding == UNBOUNDED) & (outcome.count[..., READOUT] > 0)
    together = _shared_load(plans, outcome, hold, cycling) if free_running.any() else 0 * first
    # Under a backlog limit, a lucky run does not stall where a longer one must.
    by_load = free_running | is_hashed(pipelines)
    falls_behind = (by_load * loads.max(-1)).max(-1) > SATURATED
    falls_behind |= free_running.any(-1) & (together > SATURATED)
    return Diagnosis(
        utilisation=utilisation,
        bottleneck=names[working.argmax(-1)],
        shares=shares,
        pressure=classes[np.where(first == 0, -1, dominant)],
        paced_by=np.array([*resources, "round trip", "window chain", "cycle"], object)[pace],
        load=np.maximum(loads.max((1, 2)), together * free_running.any(-1)),
        keeps_up=(totals.stall == 0).astype(bool) & ~falls_behind & ~outcome.was_stopped,
    )


def _seen(plans: Plan, outcome: Outcome) -> Seen | None:
    calls, pipelines = outcome.calls, plans.pipelines
    if (architecture := pipelines.architecture) is None:
        return None
    if calls is None:
        return foreseen(plans)
    is_sized = on_rows(architecture.call_time.any(-1))
    most = (architecture.prediction_odds != NO_SPECULATION) * (
        1 + (pipelines.windowing == PARALLEL)
    )
    # Bad luck can set a design speculation, and the repeated decodes can then keep it behind.
    used = np.where(
        is_hashed(pipelines), most, np.ceil(ratio(calls.predictions, outcome.count[..., APPLY]))
    )
    return Seen(
        members=np.maximum(ratio(calls.members, outcome.count), 1),
        call_time=is_sized * ratio(outcome.sampled, outcome.count),
        gathering=np.maximum(
            ratio(calls.gathering, calls.members),
            (used > 0)[..., None] * gathering_after_a_miss(plans),
        ),
        predictions=used,
    )


def loads_of(plans: Plan, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """`all_loads`, with 0 for a pipeline that ran no round; and each call's expected hold."""
    pipelines, seen = plans.pipelines, _seen(plans, outcome)
    time, hold = mean_times(plans, outcome.cycles, seen)
    loads = all_loads(plans, time, hold, seen.predictions if seen else 0)
    if outcome.calls is not None or outcome.reactions is not None:
        loads[..., -1] = chain_with_waits(plans, outcome, loads, time)
    else:
        loads[..., -1] = chain_beside_others(plans, loads, hold)
    hold = hold * (seen.members if seen and outcome.calls else least_calls(pipelines)[0])
    if plans.programs is not None and outcome.programs is not None:
        loads = with_programs(plans, outcome, loads, time, hold)
        if outcome.programs.least_loads is not None:
            loads = np.maximum(loads, outcome.programs.least_loads)
    return loads * (outcome.count[..., READOUT, None] > 0), hold


def _shared_load(
    plans: Plan, outcome: Outcome, hold: np.ndarray, cycling: np.ndarray
) -> np.ndarray:
    """The load of concurrent intervals: their work over the time in which any of them cycles."""
    order = np.argsort(np.where(cycling > 0, outcome.start, -1), axis=-1)
    start = np.take_along_axis(1.0 * outcome.start * (cycling > 0), order, -1)
    end = np.take_along_axis((outcome.start + cycling + outcome.stall) * (cycling > 0), order, -1)
    covered = np.maximum.accumulate(np.pad(end, ((0, 0), (1, 0)))[:, :-1], axis=-1)
    span = np.maximum(end - np.maximum(start, covered), 0).sum(-1)
    work = sum_by(
        outcome.count.astype(float) * hold, plans.pipelines.resource, plans.lanes.shape[-1]
    )
    overlap = ((start < covered) & (end > start)).any(-1)
    return overlap * ratio(work, plans.lanes * span[:, None]).max(-1)
