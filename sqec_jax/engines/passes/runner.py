"""The host's side: batches on the cores, slices for progress and Ctrl-C, and second tries."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sqec_jax.arrays.plan import Plan
from sqec_jax.engines import devices
from sqec_jax.engines.outcome import Options, Outcome
from sqec_jax.engines.passes.batches import Group, batch_of, groups_of
from sqec_jax.engines.passes.capacity import Capacity
from sqec_jax.engines.passes.intervals import Intervals
from sqec_jax.engines.passes.outcomes import Totals
from sqec_jax.engines.passes.run import Ending, Run
from sqec_jax.engines.passes.streams import NEVER

# A slice lasts a few tenths of a second.
_OPERATIONS_A_SLICE = 2**22
# A second chunk of this size in flight would take some hundreds of megabytes.
_TOO_LARGE_TO_OVERLAP = 2**21


def run(
    plans: Plan, options: Options, progress: Callable[[np.ndarray, np.ndarray], None]
) -> Iterator[tuple[np.ndarray, Outcome]]:
    """Yield (rows, their outcome) as candidates finish, but none that outgrew the passes."""
    intervals = Intervals(plans)
    totals, left = Totals(intervals, options), np.bincount(intervals.candidate)
    applied, cycles = np.zeros(len(intervals.step)), np.zeros(len(left))
    in_lockstep = devices.in_lockstep(options.in_lockstep)
    for members, so_far, ended in run_intervals(intervals, in_lockstep, NEVER, options.few_shapes):
        rows = intervals.candidate[members]
        np.add.at(cycles, rows, so_far - applied[members])
        applied[members] = so_far
        progress(rows, cycles[rows])
        if ended is not None:
            places = np.flatnonzero(ended.ending[: len(members)] == Ending.DONE)
            totals.add(ended, places)
            np.subtract.at(left, rows[places], 1)
            if len(finished := np.unique(rows[places][left[rows[places]] == 0])):
                yield finished, totals.outcome(finished)


def run_intervals(
    intervals: Intervals, in_lockstep: bool, until: int = NEVER, few_shapes: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray, Run | None]]:
    """After each slice of a batch: its members, their cycles so far, and the run if it has ended.

    An interval that needs more room is tried again, for as long as there is more to give.
    """
    members = np.arange(len(intervals.step))
    while len(members):
        unopened, again = deque(groups_of(intervals, members, in_lockstep, few_shapes)), []
        on_two_cores = len(unopened) < devices.worker_count()
        work = partial(_slice, intervals, unopened, until, on_two_cores)
        # Few runs are open at once, so that memory does not grow with the candidates.
        for done in devices.work_through(work, [None] * 2 * devices.worker_count()):
            if done is not None:
                yield done
                if done[2] is not None:
                    again.append(_with_more_capacity(intervals, done[2]))
        members = np.concatenate(again)


def _slice(
    intervals: Intervals, unopened: deque[Group], until: int, on_two_cores: bool, run: Run | None
) -> tuple[tuple[np.ndarray, np.ndarray, Run | None] | None, list[Run | None]]:
    """Advance `run`, or open the next batch."""
    if run is None:
        try:
            group = unopened.popleft()
        except IndexError:
            return None, []
        run = Run(batch_of(intervals, group), until)
    members = run.batch.members
    chunks = max(_OPERATIONS_A_SLICE // (run.batch.shape.chunk * len(run.ending)), 2)
    run.advance(chunks, on_two_cores and run.batch.shape.chunk < _TOO_LARGE_TO_OVERLAP)
    cycles = run.cycles_applied()[: len(members)]
    return ((members, cycles, None), [run]) if run.is_running else ((members, cycles, run), [None])


def _with_more_capacity(intervals: Intervals, run: Run) -> np.ndarray:
    """The members to try again."""
    members, ending = run.batch.members, run.ending[: len(run.batch.members)]
    outgrown = Capacity(
        chunk=(ending == Ending.NEEDS_LARGER_CHUNK) * run.batch.shape.chunk,
        lanes=np.isin(ending, [Ending.HOLDS_BACK_TOO_MUCH, Ending.NEEDS_MORE_LANES])
        * run.batch.shape.lanes,
        chains=(ending == Ending.NEEDS_MORE_CHAINS) * intervals.capacity.chains[members],
    )
    return intervals.enlarge(members, outgrown)
