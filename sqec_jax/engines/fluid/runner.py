"""Running a batch in chunks of fixed sizes, on every core and device."""

from __future__ import annotations

from collections.abc import Iterator

import jax
import numpy as np

from sqec_jax.engines.devices import on_cpu, work_through
from sqec_jax.engines.fluid.estimate import outcome
from sqec_jax.engines.fluid.points import Points
from sqec_jax.engines.fluid.trimming import Shape, shape_of, streams_of
from sqec_jax.engines.outcome import Outcome
from sqec_jax.plan.arrays import Plan, take

# A CPU's chunk should stay in its cache, and another device's should fill it.
_STEPS_A_CHUNK = {True: 2**15, False: 2**20}

Task = tuple[np.ndarray, int, Shape]


def _chunk_size(plans: Plan, reactions: bool) -> int:
    pipelines = plans.pipelines
    points = reactions * pipelines.patches.shape[-1] * Points.of(pipelines).size
    steps = plans.steps.job.shape[-1] + points // 2
    bins = 0 if pipelines.draws is None else pipelines.draws.low[0].size
    return max(1, _STEPS_A_CHUNK[on_cpu()] // max(steps, bins // 32))


def pieces(plans: Plan, mode: str, reactions: bool) -> Iterator[tuple[np.ndarray, Outcome]]:
    """Rising rows and their outcome, as they finish. The workers go on meanwhile."""
    count, streams = len(plans.seed), streams_of(plans)
    size = 1 if count == 1 else _chunk_size(plans, reactions)
    tasks: list[Task] = []
    for alike in np.unique(streams):
        rows = np.flatnonzero(streams == alike)
        shape = shape_of(plans if len(rows) == count else take(plans, rows))
        shape = shape._replace(reactions=reactions)
        tasks += [(rows[at : at + size], size, shape) for at in range(0, len(rows), size)]

    def run_chunk(task: Task) -> tuple[tuple[np.ndarray, Outcome], list[Task]]:
        rows, size, shape = task
        chunk = outcome(take(plans, np.resize(rows, size)), mode, shape)
        return (rows, jax.tree.map(lambda array: np.asarray(array)[: len(rows)], chunk)), []

    return work_through(run_chunk, tasks)
