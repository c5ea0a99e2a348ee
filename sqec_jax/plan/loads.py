"""The steady load that one running interval puts on its resources."""

from __future__ import annotations

import numpy as np

from sqec_jax.plan.arrays import (
    CYCLE,
    DECODE,
    PARALLEL,
    STAGES,
    Array,
    Pipelines,
    Plan,
    namespace,
    pick,
)


def stage_rates(pipelines: Pipelines) -> Array:
    """How often a patch goes through each stage in one cycle."""
    xp, stage = namespace(pipelines.stride), np.arange(len(STAGES))
    per_result = 1 + (pipelines.windowing[..., None] == PARALLEL) * (stage == DECODE)
    return xp.where(stage < DECODE, 1.0, per_result / pipelines.stride[..., None])


def lane_loads(plans: Plan, hold: Array) -> Array:
    """For each pipeline and stage, the share of its resource's lanes that keeping up takes."""
    pipelines, resource = plans.pipelines, plans.pipelines.resource
    lanes = pick(plans.lanes, resource.reshape(len(resource), -1)).reshape(resource.shape)
    shares = resource[..., None] == resource[..., None, :]
    demand = (shares * (stage_rates(pipelines) * hold)[..., None, :]).sum(-1)
    return demand * pipelines.patches[..., None] / (1.0 * lanes * pipelines.time[..., CYCLE, None])
