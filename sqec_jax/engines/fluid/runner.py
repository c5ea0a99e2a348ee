"""Running a batch in chunks of fixed sizes, on every core and device."""

from __future__ import annotations

from collections.abc import Iterator

import jax
import numpy as np

from sqec_jax.arrays.plan import Plan, padded, take
from sqec_jax.engines.devices import on_cpu, work_through
from sqec_jax.engines.fluid.bound import lower_bound
from sqec_jax.engines.fluid.estimate import outcome
from sqec_jax.engines.fluid.programs.walk import share_programs
from sqec_jax.engines.fluid.reaction import points_for
from sqec_jax.engines.fluid.trimming import BRIEF, Shape, shape_of, shares_draws, streams_of
from sqec_jax.engines.outcome import Options, Outcome

# A CPU's chunk should stay in its cache, and another device's should fill it.
_STEPS_A_CHUNK = {True: 2**15, False: 2**20}
# A call costs about as much as a few chunks do, and more rows would leave cores without work.
_CHUNKS_A_CALL, _ROWS_A_CALL = 16, 4096
# The laps that show a candidate's convoys take as long as many steps.
_STEPS_A_CONVOY = 256
# The most candidates that take a program's path together, and the most times that they keep.
_IN_A_PROGRAM, _TIMES_A_CHUNK = 512, 2**23

Task = tuple[np.ndarray, int, Shape]


def _chunk_size(plans: Plan, shape: Shape) -> int:
    pipelines, draws = plans.pipelines, plans.pipelines.draws
    points = shape.reactions * pipelines.patches.shape[-1] * points_for(pipelines, shape).size
    steps = plans.steps.job.shape[-1] + points // 2 + shape.convoys * _STEPS_A_CONVOY
    bins = 0 if draws is None or shares_draws(plans) else draws.low[0].size
    return max(1, _STEPS_A_CHUNK[on_cpu()] // padded(max(steps, bins // 32)))


def _for_programs(shape: Shape, count: int) -> int:
    """A long program makes each spare candidate dear, and a wide one takes room."""
    sizes = [walk.sizes for walk in shape.walks if walk]
    rows = max(4 * own.slots + 5 * own.patches + own.factories for own in sizes)
    fitting = max(min(_IN_A_PROGRAM, padded(_TIMES_A_CHUNK // rows) // 2), 1)
    return fitting if count > fitting // 4 else min(padded(count, 16), fitting)


def _is_brief(plans: Plan, options: Options, streams: np.ndarray) -> bool:
    if options.columns is None or not BRIEF.issuperset(options.columns):
        return False
    # The load of concurrent intervals, of a drift and of a program depends on each step.
    by_step = streams.max() > 1 or plans.pipelines.effects is not None
    return plans.programs is None and not (by_step and "load" in options.columns)


def pieces(plans: Plan, options: Options) -> Iterator[tuple[np.ndarray, Outcome]]:
    """Rising rows and their outcome, as they finish. The workers go on meanwhile."""
    count, streams = len(plans.seed), streams_of(plans)
    brief, tasks = _is_brief(plans, options, streams), list[Task]()
    # Candidates run together only if they are known to have the same programs.
    together = count > 1 and share_programs(plans)
    kinds = streams if together else np.arange(count)
    for alike in np.unique(kinds):
        rows = np.flatnonzero(kinds == alike)
        shape = shape_of(plans if len(rows) == count else take(plans, rows))
        shape = shape._replace(reactions=options.reactions, brief=brief)
        size = at_once = _chunk_size(plans, shape) if together else 1
        if any(shape.walks):
            size = at_once = min(at_once, _for_programs(shape, len(rows)))
        elif 2 * len(rows) > (most := min(_CHUNKS_A_CALL * at_once, _ROWS_A_CALL)):
            size = max(most, at_once)
        shape = shape._replace(at_once=at_once)
        tasks += [(rows[at : at + size], size, shape) for at in range(0, len(rows), size)]

    def run_chunk(task: Task) -> tuple[tuple[np.ndarray, Outcome], list[Task]]:
        rows, size, shape = task
        # A full chunk of adjacent rows is a view.
        is_run = rows[-1] - rows[0] + 1 == len(rows) == size
        own = take(plans, slice(rows[0], rows[-1] + 1) if is_run else np.resize(rows, size))
        chunk = jax.tree.map(np.asarray, outcome(own, options.mode, shape))
        if chunk.span is not None:
            is_asked = "lower_bound" in (options.columns or ())
            bound = lower_bound(own) if is_asked else np.zeros(size)
            chunk = chunk._replace(span=np.column_stack([chunk.span, bound]))
        return (rows, take(chunk, slice(len(rows)))), []

    return work_through(run_chunk, tasks)
