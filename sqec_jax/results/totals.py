"""The model's metrics, in ticks, for a batch of candidates.

The same sums serve exact results (Python integers), tables (floats) and gradients (tracers).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sqec_jax.arrays.plan import CLASSICAL, CYCLE, DECODE, Array, Plan, namespace, pick, sum_by
from sqec_jax.engines.outcome import Outcome


class Totals(NamedTuple):
    makespan: Array
    rounds: Array
    stall: Array
    backlog_area: Array
    # For each job.
    completion: Array
    # For each step.
    queued: Array
    # For each pipeline and stage. `held` is lane time, which a pipelined link's latency is not.
    service: Array
    held: Array
    # For each resource.
    busy: Array
    wait: Array
    uses: Array


def totals_of(plans: Plan, outcome: Outcome) -> Totals:
    pipelines, steps, jobs = plans.pipelines, plans.steps, plans.jobs
    xp, number = namespace(outcome.end, steps.duration), outcome.wait.dtype

    place = np.arange(steps.job.shape[-1])
    ready = xp.where(
        pick(jobs.first, steps.job) == place,
        pick(jobs.arrival, steps.job),
        xp.roll(outcome.end, 1, axis=-1),
    )
    queued = xp.where(steps.job >= 0, outcome.start - ready, 0).astype(number)
    holding = xp.where(steps.pipeline == CLASSICAL, steps.duration, outcome.end - outcome.start)
    completion = pick(outcome.end, jobs.end - 1)

    decodes = (np.arange(outcome.count.shape[-1]) == DECODE).astype(int)
    extra = outcome.effects.sum(-1) + outcome.sampled + outcome.cold_start[..., None] * decodes
    held = outcome.count * pipelines.hold[..., :CYCLE] + extra * pipelines.holds_to_end

    def by_resource(of_steps: Array, of_stages: Array) -> Array:
        size = plans.lanes.shape[-1]
        return sum_by(of_steps.astype(number), steps.resource, size) + sum_by(
            of_stages, pipelines.resource, size
        )

    return Totals(
        # By index, so that the derivative at a tie is one job's.
        makespan=pick(completion, completion.argmax(-1)[:, None])[:, 0],
        rounds=outcome.count[..., 0].sum(-1),
        stall=outcome.stall.astype(number).sum(-1),
        backlog_area=outcome.backlog_area.sum(-1),
        completion=completion,
        queued=queued,
        service=outcome.count * pipelines.time[..., :CYCLE] + extra,
        held=held,
        busy=by_resource(holding, held),
        wait=by_resource(queued, outcome.wait),
        uses=by_resource((steps.job >= 0).astype(int), outcome.count),
    )
