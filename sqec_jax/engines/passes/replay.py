"""Looking inside one candidate's run: its operations in a stretch of time, and its backlog."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sqec_jax.arrays.plan import APPLY, CLASSICAL, DECODE, Plan, take
from sqec_jax.base.precision import x64
from sqec_jax.engines.explicit.simulation import Simulation
from sqec_jax.engines.outcome import CYCLING, Operation
from sqec_jax.engines.passes import results, runner
from sqec_jax.engines.passes.batches import Batch, batch_of, groups_of
from sqec_jax.engines.passes.chunks import Reserved
from sqec_jax.engines.passes.intervals import Intervals
from sqec_jax.engines.passes.outcomes import jobs_alone
from sqec_jax.engines.passes.run import Ending, Run
from sqec_jax.engines.passes.streams import NEVER


class OutgrownError(Exception):
    """The run needs more room or range than the passes have."""


class _Placed(NamedTuple):
    """An interval among the job's steps. Its gates have been turned into its number of rounds."""

    step: int
    start: int
    end: int
    batch: Batch


class Replay:
    """The run up to the time `until`. It is run once to place the intervals, and then watched."""

    def __init__(self, plans: Plan, until: int) -> None:
        self._intervals, plan = Intervals(plans), take(plans, 0)
        self._until = min(until, NEVER // 2)
        durations, self._rounds = np.array(plan.steps.duration), {}
        for members, _, run in runner.run_intervals(self._intervals, False, self._until):
            for place in np.flatnonzero(run.ending[: len(members)] == Ending.DONE) if run else ():
                assert run is not None
                is_over = run.cycles_applied()[place] == run.rounds[place]
                end = np.asarray(run.state.applying.results.end)[place]
                durations[self._intervals.step[members[place]]] = end if is_over else self._until
                self._rounds[members[place]] = run.rounds[place]
        if len(self._rounds) < len(self._intervals.step):
            raise OutgrownError
        self._steps: list[Operation] = []
        jobs = Simulation(jobs_alone(plan, durations), observe=self._steps.append)
        jobs.run(len(durations) + len(plan.jobs.first) + 1, self._until)

    def _placed(self, start: int) -> Iterator[_Placed]:
        """The intervals that are not over before `start`."""
        members = {int(step): member for member, step in enumerate(self._intervals.step)}
        for step in self._steps:
            if step.step in members and step.end >= start and step.start < self._until:
                member = members[step.step]
                [group] = groups_of(self._intervals, np.array([member]), in_lockstep=False)
                batch = batch_of(self._intervals, group)
                batch = batch._replace(
                    shape=batch.shape._replace(has_gates=False),
                    interval=batch.interval._replace(rounds=np.array([self._rounds[member]])),
                )
                yield _Placed(step.step, step.start, step.end, batch)

    def _reserved(self, placed: _Placed) -> Iterator[Reserved]:
        """Each stage's operations in each chunk, with times from the interval's start."""
        found: list[Reserved] = []
        with x64():
            run = Run(placed.batch, self._until - placed.start, found.append)
        while run.is_running:
            with x64():
                run.advance(1)
            if run.ending[0] > Ending.DONE:
                raise OutgrownError
            for row, *columns in found:
                label, ready, start, done = (np.asarray(column)[0] for column in columns)
                yield Reserved(row, *(a[done < NEVER] for a in (label, ready, start, done)))
            found.clear()

    def intervals(self) -> Iterator[tuple[Batch, Iterator[Reserved]]]:
        """Each as a batch of one, with its operations that are not in closed form."""
        return ((placed.batch, self._reserved(placed)) for placed in self._placed(0))

    def operations(self, start: int) -> Iterator[Operation]:
        """All those under way from `start` on, with some that are over by then."""
        is_classical = self._intervals.plans.steps.pipeline[0] == CLASSICAL
        yield from (step for step in self._steps if is_classical[step.step])
        for placed in self._placed(start):
            first, stop = start - placed.start, self._until - placed.start
            for row, number, patch, *times in _in_closed_form(placed.batch, first, stop):
                yield Operation(placed.step, patch, number, row, *(t + placed.start for t in times))
            for reserved in self._reserved(placed):
                yield from _as_operations(placed, reserved, first, stop)

    def backlog(self, times: list[int]) -> np.ndarray:
        """The rounds that are measured and not yet applied, at each of the ascending `times`."""
        counts = np.zeros(len(times), np.int64)
        for placed in self._placed(times[0]):
            interval, since = take(placed.batch.interval, 0), np.array(times) - placed.start
            applied = np.zeros(len(times) + 1, np.int64)
            for apply in (r for r in self._reserved(placed) if r.row == APPLY):
                with x64():
                    rounds = results.committed_by(interval, interval.index_of(apply.label))
                # An apply of no length is not done before its own turn.
                first_without = np.searchsorted(since, np.maximum(apply.done, apply.ready + 1))
                np.add.at(applied, first_without, np.asarray(rounds))
            cycles = np.clip((since - 1) // interval.cycle, 0, interval.rounds)
            counts += interval.patches * cycles - np.cumsum(applied)[:-1]
        return counts


def _in_closed_form(batch: Batch, first: int, stop: int) -> Iterator[tuple[int, ...]]:
    """The cycles, and the regular readouts and transfers: row, round, patch and the four times."""
    cycle, rounds = int(batch.interval.cycle[0]), int(batch.interval.rounds[0])

    def numbers(shortest: int, longest: int) -> range:
        """The rounds with something from `shortest` to `longest` after their cycle's end."""
        return range(
            max((first - longest) // cycle - 1, 0), min((stop - shortest) // cycle, rounds)
        )

    for number in numbers(-cycle, 0):
        yield CYCLING, number, 0, *[number * cycle] * 2, *[(number + 1) * cycle] * 2
    for row, regular in enumerate(batch.regular):
        columns = regular.ready, regular.start, regular.free, regular.done
        for patch, times in enumerate(np.concatenate(columns).T.tolist()):
            for number in numbers(times[1], times[-1]):
                yield row, number, patch, *(time + (number + 1) * cycle for time in times)


def _as_operations(
    placed: _Placed, reserved: Reserved, first: int, stop: int
) -> Iterator[Operation]:
    interval, stage = take((placed.batch.interval, placed.batch.stages[reserved.row]), 0)
    is_kept = (reserved.start < stop) & (reserved.done >= first)
    label, ready, start, done = (column[is_kept] for column in reserved[1:])
    number = interval.index_of(label)
    if reserved.row > DECODE and is_kept.any():
        with x64():
            number = np.asarray(interval.first_round(number))
    times = ready, start, done if stage.holds_to_end else start + stage.hold, done
    table = np.stack([interval.patch_of(label), number, *(t + placed.start for t in times)], 1)
    return (Operation(placed.step, p, n, reserved.row, *own) for p, n, *own in table.tolist())
