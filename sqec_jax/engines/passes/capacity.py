"""How much an interval's arrays must hold. A run that outgrows its room starts again with more."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from sqec_jax.analysis.loads import all_loads, expected_cycles, mean_times, stage_rates
from sqec_jax.analysis.worst_case import longest_stage
from sqec_jax.arrays.plan import CYCLE, DECODE, PARALLEL, Plan, pick
from sqec_jax.base.limits import MAX_ROUNDS
from sqec_jax.engines.passes.streams import NEVER

# A chunk of this size takes up to about 1.5 GB.
LARGEST_CHUNK = 2**22
# The room grows steeply, as each try starts again.
_GROWTH = 4


class Capacity(NamedTuple):
    """Each is a power of two, for each interval."""

    # The operations that enter in one chunk.
    chunk: np.ndarray
    # The lanes of a resource that are modelled. Any more must never be waited for. As many
    # operations may be held back for the next chunk.
    lanes: np.ndarray
    # Each patch's chains of windows.
    chains: np.ndarray

    def grown(self, patches: np.ndarray, outgrown: Capacity) -> Capacity:
        """With more of what was `outgrown`, which is 0 where it was not."""
        chunk, lanes, chains = np.maximum(self, _GROWTH * np.array(outgrown))
        return Capacity(np.maximum(chunk, _least_chunk(patches, lanes, chains)), lanes, chains)


def rounded_up(sizes: np.ndarray) -> np.ndarray:
    """To powers of two. Those past any limit stop at 2^40."""
    return 1 << np.ceil(np.log2(np.clip(sizes, 1, 2.0**40))).astype(np.int64)


def most_rounds(cycle: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """The cycles up to which times and labels stay in range."""
    return np.minimum(NEVER // 4 // cycle, MAX_ROUNDS // rounded_up(patches))


def usable_lanes(plans: Plan) -> np.ndarray:
    """For each pipeline and row. A dedicated lane with no patch is of no use."""
    pipelines = plans.pipelines
    lanes = plans.lanes[np.arange(len(plans.lanes))[:, None, None], pipelines.resource]
    if pipelines.architecture is None:
        return lanes
    dedicated = np.minimum(lanes, pipelines.patches[..., None])
    return np.where(pipelines.architecture.dedicated, dedicated, lanes)


def _least_chunk(patches: np.ndarray, lanes: np.ndarray, chains: np.ndarray) -> np.ndarray:
    return rounded_up(np.maximum(1.0 * rounded_up(patches) * np.maximum(chains, 4), lanes))


def first_capacity(plans: Plan) -> tuple[Capacity, np.ndarray]:
    """For each step. Also gives the largest chunk whose times and labels fit in one key."""
    pipelines, cycles = plans.pipelines, expected_cycles(plans)
    (time, hold), cycle = mean_times(plans), pipelines.time[..., CYCLE]
    loads = all_loads(plans, time, hold)

    def of_steps(column: np.ndarray) -> np.ndarray:
        return np.maximum(pick(column, plans.steps.pipeline), 1)

    stride, patches = of_steps(pipelines.stride), of_steps(pipelines.patches)
    busy = pipelines.patches * (1 + (stage_rates(pipelines) * hold).max(-1) / cycle)
    lanes = rounded_up(of_steps(np.minimum(usable_lanes(plans).max(-1), 2 * busy)))

    # A chain is busy from a window's arrival until its seam is ready. Behind a load f > 1, windows
    # share the lanes with their seams, and are served at x of their rate, where x (1 + x) = 2 / f.
    longest = longest_stage(dataclasses.replace(pipelines, effects=None)) + pipelines.cold_start
    lag = (3 - np.sqrt(1 + 8 / of_steps(loads[..., DECODE]))) / 2
    chains = np.minimum(of_steps(longest / cycle) + 1.1 * lag * cycles, cycles) / stride + 1
    is_parallel = pick(pipelines.windowing, plans.steps.pipeline) == PARALLEL
    chains = np.where(is_parallel, rounded_up(chains), 1)

    # n results span n / patches strides, and their labels take up to 8 n values.
    span = 1.0 * (stride + of_steps(pipelines.buffer)) * of_steps(cycle) * of_steps(loads.max(-1))
    widest = rounded_up(np.sqrt(NEVER / 8 / span * patches)) // 2
    return Capacity(_least_chunk(patches, lanes, chains), lanes, chains), widest
