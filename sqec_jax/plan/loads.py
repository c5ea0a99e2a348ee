"""The steady load that one running interval puts on its resources."""

from __future__ import annotations

import numpy as np

from sqec_jax.plan.arrays import (
    CYCLE,
    DECODE,
    NO_WINDOWS,
    PARALLEL,
    SLIDING,
    UNBOUNDED,
    Array,
    Pipelines,
    Plan,
    namespace,
    pick,
)
from sqec_jax.stages import STAGES

# A load is a ratio of floats, and exactly 1 keeps up.
SATURATED = 1 + 1e-12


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


def all_loads(plans: Plan, time: np.ndarray, hold: np.ndarray) -> np.ndarray:
    """For each pipeline, the load of each stage's lanes, of the round trip and of the windows."""
    pipelines, cycle = plans.pipelines, 1.0 * plans.pipelines.time[..., CYCLE]
    limit = pipelines.max_outstanding
    # K rounds in flight hide a round trip of K - 1 cycles.
    round_trip = (limit != UNBOUNDED) * (cycle + time.sum(-1)) / cycle / np.maximum(limit, 1)
    chain = (pipelines.windowing == SLIDING) * time[..., DECODE] / (pipelines.stride * cycle)
    return np.concatenate([lane_loads(plans, hold), np.stack([round_trip, chain], -1)], axis=-1)


def least_cycles(plans: Plan) -> np.ndarray:
    """For each step, no more cycles than it will run, as floats.

    Behind a load f > 1, each gate of a free-running interval multiplies its cycles by at least f.
    """
    pipelines, steps = plans.pipelines, plans.steps
    proven = (pipelines.max_outstanding == UNBOUNDED) & (pipelines.windowing == NO_WINDOWS)
    load = np.maximum(lane_loads(plans, pipelines.hold[..., :CYCLE]).max(-1) * proven, 1)
    if (load == 1).all():
        return steps.rounds.astype(float)
    apart = np.clip(pick(pipelines.gate_every, steps.pipeline), 1, np.maximum(steps.rounds, 1))
    gates = np.maximum(steps.rounds - 1, 0) // apart
    growth = np.exp(np.minimum(gates * pick(np.log(load), steps.pipeline), 100))
    return np.maximum(steps.rounds, apart * growth * (steps.rounds > 0))
