"""When a program's waits count as running away, so that the engines stop it.

A patch that waits still gives rounds. If the decoders cannot keep up with the patches that are
alive, each wait is longer than the last, and no run of a long program would ever end.
"""

from __future__ import annotations

import equinox as eqx
import numpy as np

from sqec_jax.analysis.loads import (
    SATURATED,
    chain_load,
    lane_work,
    mean_times,
    reach,
    stage_rates,
    sure_predictions,
)
from sqec_jax.analysis.worst_case import longest_stage
from sqec_jax.arrays.plan import CYCLE, Plan
from sqec_jax.base.limits import MAX_PROGRAM_PATCHES, TOLERATED_STRIDES

# The backlog is looked at once in this many strides.
STRIDES_A_LOOK = 16
# A design that keeps up stays well within this many times its longest foreseeable delay.
_MARGIN = 4
# In cycles. No run gets so far behind, and multiples of more would leave 64 bits.
LONGEST_LAG = 2**45


def with_runaway_limits(plans: Plan) -> Plan:
    """With `tolerated`, `sustained` and `patience` filled in. `Programs` describes them."""
    if (programs := plans.programs) is None:
        return plans
    pipelines, (time, hold) = plans.pipelines, mean_times(plans)
    cycle = pipelines.time[..., CYCLE]
    work = stage_rates(pipelines, sure_predictions(pipelines, time)) * hold / cycle[..., None]
    of_a_patch = lane_work(plans, work).sum(-1).max(-1) / pipelines.patches
    too_slow = chain_load(pipelines, time) > SATURATED
    if (architecture := pipelines.architecture) is not None:
        too_slow |= (work * architecture.dedicated).max(-1) > SATURATED
    sustained = ~too_slow * SATURATED / np.maximum(of_a_patch, 1 / MAX_PROGRAM_PATCHES)

    # A result may wait for one window on every patch, and for the unluckiest time of each row.
    crossing = (programs.patches + 2) * (reach(pipelines) * time).sum(-1)
    unlucky = time.shape[-1] * longest_stage(pipelines) + pipelines.cold_start
    if architecture is not None:
        waits = (1.0 * architecture.latency + architecture.batch_wait).sum(-1)
        crossing = crossing + (programs.patches + 2) * waits
    delay = (crossing + unlucky) / cycle + pipelines.stride + pipelines.buffer
    tolerated = TOLERATED_STRIDES * np.minimum(pipelines.stride, LONGEST_LAG)
    limits = tolerated, sustained, np.minimum(_MARGIN * delay, LONGEST_LAG)
    return eqx.tree_at(
        lambda plans: (plans.programs.tolerated, plans.programs.sustained, plans.programs.patience),
        plans,
        tuple(limit.astype(np.int64) for limit in limits),
    )
