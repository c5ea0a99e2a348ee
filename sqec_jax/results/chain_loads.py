"""The load of a chain of sliding windows that must also wait for its lanes."""

from __future__ import annotations

import numpy as np

from sqec_jax.analysis.loads import SATURATED, chain_load, ratio, stage_rates
from sqec_jax.arrays.plan import CYCLE, DECODE, QPU, SLIDING, Plan, pick, sum_by
from sqec_jax.engines.outcome import Outcome


def chain_with_waits(
    plans: Plan, outcome: Outcome, loads: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """A patch's sliding windows take turns, so they must fit with the waits that the run saw.

    A chain that queues at several steps, behind speculation or behind other work on its lanes
    can fall behind with no lane full.
    """
    pipelines = plans.pipelines
    queued = chain_load(pipelines, time + ratio(outcome.wait, outcome.count))
    is_hidden = (loads.max(-1) <= SATURATED) & (queued > SATURATED) & (pipelines.cold_start == 0)
    if outcome.calls is None:
        # A program with merges is judged by how late its last window is.
        has_merges = plans.programs is not None and plans.programs.has_merges != 0
        is_hidden &= (pipelines.has_own_resources == 0) & np.logical_not(has_merges)
    return np.where(is_hidden, queued, loads[..., -1])


def chain_beside_others(plans: Plan, loads: np.ndarray, hold: np.ndarray) -> np.ndarray:
    """With no run to tell the waits, they are taken to be as long as other intervals can make them.

    A window waits only while the others hold every lane that its own patches leave. Their work
    bounds the share of the time in which they do.
    """
    pipelines, chain, qpus = plans.pipelines, loads[..., -1], plans.lanes[:, QPU, None]
    if chain.shape[-1] == 1 or not ((pipelines.windowing == SLIDING) & (qpus > 1)).any():
        return chain
    index, decodes_on = plans.steps.pipeline, pipelines.resource[..., DECODE]
    patches = pipelines.patches * np.minimum(sum_by(1 + 0 * index, index, chain.shape[-1]), qpus)
    busy = stage_rates(pipelines) * hold / pipelines.time[..., CYCLE, None]

    def of_others(of_a_patch: np.ndarray) -> np.ndarray:
        lanes = patches[..., None] * of_a_patch
        total = pick(sum_by(lanes, pipelines.resource, plans.lanes.shape[-1]), decodes_on)
        return total - (lanes * (pipelines.resource == decodes_on[..., None])).sum(-1)

    left = pick(plans.lanes, decodes_on) - patches + 1
    # Two layers of windows can overlap, so a patch may hold one lane more than it needs.
    can_wait = (left > 0) & (of_others(np.ceil(busy) + (busy > 0)) >= left) & (chain > 0)
    held_up = chain + can_wait * ratio(of_others(busy), left)
    return np.where((loads.max(-1) <= SATURATED) & (held_up > SATURATED), held_up, chain)
