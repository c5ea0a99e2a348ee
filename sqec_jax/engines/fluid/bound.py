"""A lower bound on the exact makespan.

The bound is the largest of the following, with each stage at the least time that its effects and
draws allow. Idle rounds at gates only add work, so they are left out.

With a cycle c, a round trip T, L = T - c and a backlog limit K, an interval of R rounds lasts at
least each of these:

- Rc + L + floor((R - 1)/K) max(0, T - Kc). Cycle k waits for k - K + 1 rounds' applies. One of them
  is of round k - K or later, so it starts at least T after cycle k - K, and at least c after cycle
  k - 1. The last cycle needs T more.
- Rc + L + gates x L. The program's rounds after a gate start once the round before it is applied.
- c + W / n, for each resource. Nothing is ready before the first cycle ends, and n lanes do at most
  n of the work W in a unit of time.
- T + (windows - 1) d, if they slide. Each window's decode starts after the one before it is done.

A job ends no sooner than its arrival plus its steps' least durations, as they run in turn. The same
sums give each step a *head*, before which it cannot start, and a *tail* that must follow it. All of
a resource's work, the QPU's intervals and each group's least cold start included, lies between its
users' least head and least tail. So the makespan is at least head + W / n + tail. The result is
lowered by one part in 10^9 and by a bound on the rounding of its sums, so that floats cannot lift
it.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sqec_jax.analysis.loads import is_decode, least_calls, miss_rate, reach
from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import (
    CLASSICAL,
    CONSTANT,
    CYCLE,
    DECODE,
    PARALLEL,
    QPU,
    SLIDING,
    UNBOUNDED,
    Pipelines,
    Plan,
    on_rows,
    take,
)
from sqec_jax.engines.fluid.trimming import distinct

# More than floats can gain by rounding, over the most steps that a scenario may have.
_SAFETY = 1 - 1e-9
_NEVER = 1e80


class _Stages(NamedTuple):
    """For each row and candidate, of one pipeline."""

    resource: np.ndarray
    time: np.ndarray
    # Over all patches.
    hold: np.ndarray
    lanes: np.ndarray


def lower_bound(plans: Plan) -> np.ndarray:
    """For each candidate of a batch, in ticks."""
    steps, differs = plans.steps, np.zeros(len(plans.seed) - 1, bool)
    for own in map(distinct, (steps.job, steps.pipeline, steps.resource)):
        if len(own) > 1:
            differs |= (own[1:] != own[:-1]).any(-1)
    if not differs.any():
        return _of_like_jobs(plans)
    edges = [0, *np.flatnonzero(differs) + 1, len(plans.seed)]
    return np.concatenate([_of_like_jobs(take(plans, slice(*run))) for run in pairwise(edges)])


def _of_like_jobs(plans: Plan) -> np.ndarray:
    """Of candidates whose jobs take the same kinds of step, in the same order.

    Here the candidates lie along the last axis, and what they all share is worked on once.
    """
    steps, pipelines, size = plans.steps, plans.pipelines, len(plans.seed)
    real = np.flatnonzero(steps.job[0] >= 0)
    job, pipeline, resource = (own[0, real] for own in (steps.job, steps.pipeline, steps.resource))
    is_interval, lanes = pipeline != CLASSICAL, _across(plans.lanes)
    duration, rounds = 1.0 * _across(steps.duration)[real], _across(steps.rounds)[real]
    time, hold = (np.moveaxis(own, 0, -1).copy() for own in _least_times(pipelines))

    # Each user is some steps, with the resources that they hold and their lane time on each.
    users: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for index in np.unique(resource[~is_interval]):
        own = np.flatnonzero(resource == index)
        users.append((own, np.full((1, 1), index), _running(duration[own])[-1:]))
    least, used = np.zeros((is_interval.sum(), size)), np.unique(pipeline[is_interval])
    cold = _cold_starts(pipelines, used)
    for index, cold_start in zip(used, cold, strict=True):
        own, held = np.flatnonzero(pipeline == index), _across(pipelines.resource[:, index])
        of_patches = hold[index] * pipelines.patches[:, index]
        stages = _Stages(held, time[index], of_patches, np.take_along_axis(lanes, held, 0))
        durations, work = _of_intervals(pipelines, index, stages, rounds[own])
        least[pipeline[is_interval] == index] = durations
        work[DECODE] += cold_start
        users += [(own, held, work), (own, np.full((1, 1), QPU), _running(durations)[-1:])]

    # A step can start no sooner than its head, and its job then goes on for its tail.
    classical, protected, intervals = map(_running, (duration, least, is_interval))

    def before(step: np.ndarray) -> np.ndarray:
        return classical[step] + protected[intervals[step]]

    jobs, first, end = _spans(job)
    begun, ended = before(first) - _across(plans.jobs.arrival)[jobs], before(end)
    work, (heads, tails) = np.zeros((len(lanes), size)), np.full((2, len(lanes), size), _NEVER)
    for own, held, lane_time in users:
        # Within a job, the first step has the least head and the last has the least tail.
        numbers, first, end = _spans(job[own])
        at = np.searchsorted(jobs, numbers)
        head = (before(own[first]) - begun[at]).min(0)
        tail = (ended[at] - before(own[end - 1] + 1)).min(0)
        for row, added in zip(held, lane_time, strict=True):
            places = row[0] if len(row) == 1 else (row, np.arange(size))
            work[places] += added
            heads[places] = np.minimum(heads[places], head)
            tails[places] = np.minimum(tails[places], tail)
    # The last resource stands for no resource at all.
    busiest = np.where(work > 0, heads + work / lanes + tails, 0)[:-1]
    bound = np.concatenate([ended - begun, busiest, cold]).max(0)
    # Heads and tails are differences of sums over all jobs, and carry those sums' rounding.
    rounding = (classical[-1] + protected[-1]) * len(real) * 2.0**-50
    return np.maximum(bound * _SAFETY - rounding, 0)


def _across(array: np.ndarray) -> np.ndarray:
    """With the candidates along the last axis, or one that stands for all."""
    return np.ascontiguousarray(distinct(array).T)


def _running(values: np.ndarray) -> np.ndarray:
    """0 and the running sums along the first axis: in order, so that no batch size changes them."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]), np.result_type(values, int))
    if len(values) > values[:1].size:
        np.cumsum(values, 0, out=sums[1:])
    else:
        # NumPy would go down one candidate at a time.
        for index in range(len(values)):
            np.add(sums[index, ...], values[index], out=sums[index + 1, ...])
    return sums


def _spans(job: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The jobs in a rising list of them, and where each begins and ends there."""
    jobs, first, count = np.unique(job, return_index=True, return_counts=True)
    return jobs, first, first + count


def _least_times(pipelines: Pipelines) -> tuple[np.ndarray, np.ndarray]:
    """Each stage's time and hold at the luckiest draw. A tick covers each rounding of theirs."""
    time = 1.0 * pipelines.time[..., :CYCLE]
    extra, draws, effects = 0.0, pipelines.draws, pipelines.effects
    if draws is not None:
        possible = np.diff(distinct(draws.cumulative), prepend=0) > 0
        shortest = np.where(possible, distinct(draws.low), _NEVER).min(-1)
        extra = on_rows(np.maximum(shortest * draws.scale / 2.0**fixed.FACTOR_BITS - 1, 0))
    if effects is not None:
        sure = (distinct(effects.odds) >= 2**fixed.UNIFORM_BITS).sum(-1)
        slowdown = effects.slowdown[..., None, :] / 2.0**fixed.FACTOR_BITS
        delay = np.where(effects.shape == CONSTANT, effects.delay, 0)[..., None, :]
        each = np.maximum((time + extra)[..., None] * slowdown - 1, 0) + delay
        extra = extra + (sure * each).sum(-1)
    # A step that may be skipped counts for nothing, and a batch is at best full.
    is_sure, hold = reach(pipelines) == 1, pipelines.hold[..., :CYCLE]
    # Of a program, only the fewest cycles are sure.
    is_sure = is_sure & (distinct(pipelines.is_program)[..., None] == 0)
    members, in_time, in_hold = least_calls(pipelines)
    hold = (hold + (in_hold + extra * distinct(pipelines.holds_to_end))) / members
    return is_sure * (time + (in_time + extra)), is_sure * hold


def _of_intervals(
    pipelines: Pipelines, index: int, stages: _Stages, rounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each interval's time from getting its lane to its end, and each row's work over them all."""

    def own(column: np.ndarray) -> np.ndarray:
        return distinct(column)[:, index]

    cycle, reaction = 1.0 * own(pipelines.time[..., CYCLE]), _running(stages.time)[-1]
    window, later = own(pipelines.max_outstanding), np.maximum(rounds - 1, 0)
    gated = later // own(pipelines.gate_every) * reaction
    a_trip = (window != UNBOUNDED) * np.maximum(reaction - (window - 1) * cycle, 0)
    least = rounds * cycle + reaction + np.maximum(gated, later // np.maximum(window, 1) * a_trip)

    # A patch's windows, which the idle rounds of gates can only add to.
    beyond = np.maximum(rounds - own(pipelines.commit) - own(pipelines.buffer), 0)
    results = 1.0 - (-beyond) // own(pipelines.stride)
    decodes, windowing = is_decode(pipelines)[:, None], own(pipelines.windowing)
    is_front = (np.arange(len(decodes)) < DECODE)[:, None]
    seams = decodes * (windowing == PARALLEL) * stages.hold
    parts = np.stack([is_front * stages.hold, ~is_front * stages.hold + seams, seams], 1)
    for resource, lanes in zip(stages.resource, stages.lanes, strict=True):
        is_here = (stages.resource == resource)[:, None]
        a_round, a_result, seam = _running(is_here * parts)[-1] / lanes
        np.maximum(least, rounds * a_round + results * a_result + (cycle - seam), out=least)
    always_waits = np.broadcast_to(miss_rate(pipelines) == 1, pipelines.windowing.shape)
    chain = (windowing == SLIDING) * own(always_waits) * _running(decodes * stages.time)[-1]
    np.maximum(least, cycle + reaction + (results - 1) * chain, out=least)

    # A parallel interval has one seam fewer than it has windows.
    all_rounds, all_results = (_running(1.0 * counts)[-1] for counts in (rounds, results))
    return least, all_rounds * parts[:, 0] + all_results * parts[:, 1] - len(rounds) * seams


def _cold_starts(pipelines: Pipelines, used: np.ndarray) -> np.ndarray:
    """For each pipeline in use, its share of the least cold start that its group can pay."""
    time, group = (_across(own)[used] for own in (pipelines.cold_start, pipelines.cold_group))
    shares = np.zeros((len(used), len(pipelines.cold_start)))
    for index in np.flatnonzero(time.any(-1)):
        is_member = (time > 0) & (group == group[index])
        least = np.where(is_member, time, _NEVER).min(0)
        shares[index] = (time[index] > 0) * least / np.maximum(is_member.sum(0), 1)
    return shares
