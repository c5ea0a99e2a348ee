"""Which candidates the passes take."""

from __future__ import annotations

import numpy as np

from sqec_jax.analysis.loads import LONG_QUEUE, expected_cycles, queue_lengths
from sqec_jax.arrays import randomness
from sqec_jax.arrays.plan import (
    CLASSICAL,
    CYCLE,
    DECODE,
    NEVER_REPEATS,
    NO_SPECULATION,
    NO_WINDOWS,
    PARALLEL,
    SYNDROME,
    UNBOUNDED,
    Pipelines,
    Plan,
    pick,
)
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines.outcome import Options
from sqec_jax.engines.passes import capacity

# Finding and proving a period costs the event engine about as much as this many periods do here.
_PERIODS_TO_CONTRACT = 16
# An interval costs at least one chunk, so very many tiny ones are left to the event engine.
_FEW_INTERVALS, _TINY_INTERVAL = 64, 256
# So are windows of more rounds than this, whose numbers could leave 64 bits in a chunk.
_LONGEST_STRIDE = 2**36


def _flows_one_way(plans: Plan) -> np.ndarray:
    """For each pipeline: whether nothing but a window's own decode delays an earlier stage."""
    pipelines, architecture = plans.pipelines, plans.pipelines.architecture
    able = (pipelines.has_own_resources != 0) & (pipelines.max_outstanding == UNBOUNDED)
    if architecture is not None:
        able &= ~architecture.batch.any(-1) & (architecture.prediction_odds == NO_SPECULATION)
        has_later_steps = pipelines.then[..., DECODE] != DECODE + 1
        able &= ~has_later_steps | (pipelines.windowing == NO_WINDOWS)
    return able


def has_instant_seams(pipelines: Pipelines) -> np.ndarray:
    """Whether a parallel window can take no time, so that its seam sorts before it."""
    shortest = 1.0 * pipelines.time[..., DECODE]
    if (draws := pipelines.draws) is not None:
        scale = draws.scale[..., 0] / 2**randomness.FACTOR_BITS
        is_used = np.diff(draws.cumulative[..., 0, :], prepend=0) > 0
        shortest += np.where(is_used, draws.low[..., 0, :], MAX_TICKS).min(-1) * scale
    return (shortest < 1) & (pipelines.windowing == PARALLEL)


def _has_hidden_ties(pipelines: Pipelines) -> np.ndarray | bool:
    """Whether an operation of no length can make one ready that sorts before those already served.

    That takes windows whose data comes out of order, and so effects on readouts or transfers.
    """
    if pipelines.effects is None:
        return False
    is_instant = (pipelines.time[..., SYNDROME] == 0) & (pipelines.windowing != NO_WINDOWS)
    is_instant |= has_instant_seams(pipelines)
    return is_instant & pipelines.effects.odds[..., :DECODE, :, 0].any((-2, -1))


def _may_contract(plans: Plan, cycles: np.ndarray) -> np.ndarray:
    """For each step, whether the event engine is likely to skip most of its rounds."""
    repeat = plans.pipelines.repeat * (queue_lengths(plans) <= LONG_QUEUE)
    repeat = pick(repeat, plans.steps.pipeline)
    return (repeat != NEVER_REPEATS) & (cycles >= _PERIODS_TO_CONTRACT * (repeat - 1.0))


def suits(plans: Plan, options: Options) -> np.ndarray:
    """The candidates that can run here, and that contraction could not do better."""
    pipelines, index = plans.pipelines, plans.steps.pipeline
    able, is_interval = _flows_one_way(plans), index != CLASSICAL
    if options.mode not in ("scan", "recurrence") or plans.programs is not None or not able.any():
        return np.zeros(len(index), bool)
    cycles, patches = expected_cycles(plans), pick(pipelines.patches, index)
    able = pick(able & ~np.asarray(_has_hidden_ties(pipelines)), index) != 0
    first_capacity, widest_chunk = capacity.first_capacity(plans)
    able &= first_capacity.chunk <= capacity.LARGEST_CHUNK
    able &= widest_chunk >= np.maximum(4 * patches, _TINY_INTERVAL)
    able &= pick(pipelines.stride, index) <= _LONGEST_STRIDE
    able &= cycles < capacity.most_rounds(
        np.maximum(pick(pipelines.time[..., CYCLE], index), 1), patches
    )
    if options.contracts:
        able &= ~_may_contract(plans, cycles)

    intervals = is_interval.sum(-1)
    # Which interval pays a cold start depends on the order in which the jobs get to them.
    is_plain = (intervals == 1) | ~pipelines.cold_start.any(-1)
    results = (cycles * patches / np.maximum(pick(pipelines.stride, index), 1)).sum(-1)
    pays = (intervals <= _FEW_INTERVALS) | (results >= _TINY_INTERVAL * intervals)
    return (intervals > 0) & (able | ~is_interval).all(-1) & is_plain & pays
