"""How full batches get, and how long they gather, where no run has shown it."""

from __future__ import annotations

import numpy as np

from sqec_jax.analysis.loads import Seen, miss_rate, ratio, reach, stage_rates
from sqec_jax.arrays.plan import CYCLE, NO_SPECULATION, Architecture, Plan, on_rows, pick


def _sources(plans: Plan) -> tuple[Architecture, np.ndarray, np.ndarray]:
    """Also gives, for each row, the patches that share a batch and the ticks of their stride."""
    pipelines = plans.pipelines
    architecture, resource = pipelines.architecture, pipelines.resource
    assert architecture is not None
    lanes = pick(plans.lanes, resource.reshape(len(resource), -1)).reshape(resource.shape)
    patches = pipelines.patches[..., None]
    patches = np.where(architecture.dedicated, -(-patches // lanes), patches)
    return architecture, patches, (pipelines.stride * pipelines.time[..., CYCLE])[..., None]


def gathering_after_a_miss(plans: Plan) -> np.ndarray:
    """For each row. A second decode is out of step: it waits for other misses, or later windows."""
    pipelines, (architecture, patches, stride) = plans.pipelines, _sources(plans)
    strides = ratio(np.maximum(architecture.batch - 1, 0), patches * reach(pipelines))
    by_misses = strides / np.maximum(miss_rate(pipelines)[..., None], 1e-9)
    filling = np.minimum(by_misses, np.ceil(strides)) * stride
    speculates = (architecture.prediction_odds != NO_SPECULATION)[..., None]
    return speculates * np.minimum(filling, architecture.batch_wait)


def foreseen(plans: Plan) -> Seen:
    """Patches cycle together, so a batch gets each one's decode for every stride that it waits."""
    pipelines, (architecture, patches, stride) = plans.pipelines, _sources(plans)
    at_once = patches * np.minimum(stage_rates(pipelines) * pipelines.stride[..., None], 1)
    # A rare step's batch opens with one member, and the others are a matter of chance.
    first = np.maximum(at_once, 1 + at_once * (1 - 1 / patches) * (at_once < 1))
    size = np.maximum(architecture.batch, 1)
    offered = first + at_once * (architecture.batch_wait // stride)
    members = np.minimum(offered, size)

    times = on_rows(np.swapaxes(architecture.call_time, -1, -2))
    index = np.minimum(np.ceil(members).astype(int), times.shape[-2]) - 1
    gathering = np.where(offered < size, architecture.batch_wait, 0)
    return Seen(
        members=members,
        call_time=np.take_along_axis(times, index[..., None, :], -2)[..., 0, :],
        gathering=gathering,
        predictions=np.zeros(pipelines.stride.shape),
    )
