"""A program's loads. Its patches come and go and its windows differ, so only a run can tell."""

from __future__ import annotations

import numpy as np

from sqec_jax.analysis.loads import is_decode, is_hashed, lane_work, ratio
from sqec_jax.analysis.worst_case import longest_stage
from sqec_jax.arrays.plan import CYCLE, SLIDING, Plan, pick, sum_by
from sqec_jax.engines.outcome import Outcome

# A patch that ends has up to this many windows to go. Parallel windows wait for at most so many in
# a row: each of three layers has new and old patches of two colours, and a sink is never new.
_LAST_WINDOWS, _LAYERS = 3, 10


def with_programs(
    plans: Plan, outcome: Outcome, loads: np.ndarray, time: np.ndarray, hold: np.ndarray
) -> np.ndarray:
    """`loads` are those of idling patches, and `time` and `hold` an idle window's."""
    assert plans.programs is not None and outcome.programs is not None
    pipelines, index, size = plans.pipelines, plans.steps.pipeline, loads.shape[1]
    cycles, rounds = (
        sum_by(1.0 * n, index, size) for n in (outcome.cycles, outcome.programs.rounds)
    )
    alive, cycle = ratio(rounds, cycles)[..., None], pipelines.time[..., CYCLE, None]
    # A program that was stopped must keep up with the patches that waited then, at the least.
    stopped = outcome.programs.stopped
    stalled = np.maximum(ratio(outcome.programs.stalled, stopped), pipelines.patches)[..., None]
    is_stopped = (stopped > 0).astype(bool)[..., None]
    # A window's volume is known only once it is cut, so these times are the run's own.
    extra = ratio(outcome.sampled + outcome.effects.sum(-1), outcome.count)
    own = np.where(is_decode(pipelines), pipelines.hold[..., :CYCLE] + extra, hold)
    calls = ratio(outcome.count, (cycles * pipelines.patches)[..., None])
    work = lane_work(plans, calls * own) / cycle[..., None]

    has_merges, places = plans.programs.has_merges[..., None], plans.programs.patches[..., None]
    idling = np.where(is_stopped, np.maximum(alive, stalled), alive)
    found, idle = work.sum(-1), loads[..., :-2] * idling / pipelines.patches[..., None]
    if (architecture := pipelines.architecture) is not None:
        # Which of a dedicated lane's patches live together is not known, so all are taken to.
        lanes = pick(plans.lanes, pipelines.resource.reshape(len(work), -1)).reshape(found.shape)
        patches, most = pipelines.patches[..., None], -(-places // lanes)
        dedicated = (work * architecture.dedicated[..., None, :]).sum(-1)
        found = np.maximum(found, ratio(dedicated * lanes * most, alive))
        is_dedicated = np.isclose(dedicated, work.sum(-1)) & (dedicated > 0)
        idle = np.where(is_dedicated, loads[..., :-2] * most / -(-patches // lanes), idle)
    # Injected rounds are not decoded, so with merges the count of idle windows is no floor.
    is_lucky = (has_merges == 0) | is_hashed(pipelines)[..., None] | is_stopped
    of_lanes = np.maximum(has_merges * found, is_lucky * idle)
    of_lanes = np.where(pipelines.is_program[..., None], of_lanes, loads[..., :-2])
    loads = np.concatenate([of_lanes, loads[..., -2:]], axis=-1)
    longest = np.maximum(time, pipelines.time[..., :CYCLE] + extra) * (outcome.count > 0)
    return _with_backlog(plans, outcome, loads, _grace(plans, outcome, longest))


def _grace(plans: Plan, outcome: Outcome, times: np.ndarray) -> np.ndarray:
    """How long after its last cycle a program with no backlog is decoded, at the most.

    That is the time which a result takes to cross all its patches. An order of service can put off
    much of the work until then, at no cost in stretch, so there the bound must be closer.
    """
    assert plans.programs is not None and outcome.programs is not None
    pipelines, trip = plans.pipelines, times.sum(-1)
    crossing = (plans.programs.patches + 2) * trip
    if pipelines.queues is None or (alive := outcome.programs.peak_patches) is None:
        return crossing
    lanes = pick(plans.lanes, pipelines.resource.reshape(len(times), -1)).reshape(times.shape)
    last_windows = _LAST_WINDOWS * (np.ceil(alive[..., None] / lanes) * times).sum(-1)
    in_a_row = np.where(pipelines.windowing == SLIDING, alive + 2, _LAYERS)
    closer = in_a_row * trip + last_windows + 2 * longest_stage(pipelines) + pipelines.cold_start
    return np.where(pipelines.queues.order.any(-1), np.minimum(closer, crossing), crossing)


def _with_backlog(
    plans: Plan, outcome: Outcome, loads: np.ndarray, grace: np.ndarray
) -> np.ndarray:
    """Means hide one busy patch, whose short or large windows can leave its chain behind.

    Whatever is decoded later than `grace` after the last cycle is work that it fell behind with.
    """
    assert plans.programs is not None
    pipelines, index, size = plans.pipelines, plans.steps.pipeline, loads.shape[1]
    cycling = 1.0 * outcome.cycles * pick(pipelines.time[..., CYCLE], index)
    late = np.maximum(1.0 * (outcome.end - outcome.start) - cycling - pick(grace, index), 0)
    behind = ratio(sum_by(late, index, size), sum_by(cycling, index, size))
    load = (behind > 0) * plans.programs.has_merges * (1 + behind)

    # What is left waits either for a lane, or for the windows before it.
    waits = ratio(outcome.wait, outcome.count)
    places = plans.programs.patches
    is_chain = (pipelines.windowing == SLIDING) & (waits.max(-1) * (places + 2) < grace)
    cause = np.where(is_chain, loads.shape[-1] - 1, waits.argmax(-1))
    is_hidden = (loads.max(-1) < load) & (loads.max(-1) <= 1)
    is_cause = is_hidden[..., None] & (np.arange(loads.shape[-1]) == cause[..., None])
    return np.where(is_cause, load[..., None], loads)
