"""Looking inside a compiled run: stop it at any time, or keep the operations of a stretch of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from sqec_jax.arrays.plan import CLASSICAL, Plan, take
from sqec_jax.engines.outcome import Operation, Options, Status
from sqec_jax.engines.primitives.state import Shape
from sqec_jax.engines.primitives.tags import TOO_LATE
from sqec_jax.engines.recurrence import job_loop
from sqec_jax.engines.recurrence.job_loop import Machine
from sqec_jax.engines.recurrence.rules import rules_for
from sqec_jax.engines.recurrence.runner import Runner

LOG_ROWS = 8192


class OutOfTokensError(Exception):
    """The backlog outgrew the shape."""


class Replay:
    """One candidate's run. A state that was stopped can go on, so nothing starts over."""

    def __init__(self, plans: Plan, shape: Shape) -> None:
        self.plan, self._rules = take(plans, 0), rules_for(shape, plans)
        self._runner = Runner(shape, plans, Options("recurrence", alone=True))
        self._state = self._advanced(None, 0)

    def _advanced(self, state: Machine | None, until: int) -> Machine:
        """One slice further, with nothing reserved that is ready at `until` or later."""
        if state is not None and state.status == Status.STOPPED:
            state = state._replace(status=np.int64(Status.RUNNING))
        batch = jax.tree.map(lambda array: np.asarray(array)[None], state)
        ended = take(
            self._runner.advance(np.zeros(1, int), batch, self._runner.slice_steps, until), 0
        )
        if ended.status == Status.OUT_OF_TOKENS:
            raise OutOfTokensError
        return ended

    def _logged(
        self, state: Machine, start: int, stop: int, until: int
    ) -> tuple[Machine, np.ndarray]:
        """One slice further, with the rows that it logged."""
        assert state.flow.log is not None
        empty: Any = {"filled": np.zeros(1, np.int64), "stretch": np.array([start, stop])}
        flow = state.flow._replace(log=state.flow.log._replace(**empty))
        state = self._advanced(state._replace(flow=flow), until)
        assert state.flow.log is not None
        return state, np.array(state.flow.log.rows[: state.flow.log.filled[0]])

    def instructions(self) -> np.ndarray:
        """A row for every instruction: a log whose stretch is empty keeps those alone."""
        state, parts = self._state, []
        while state.status in (Status.RUNNING, Status.STOPPED):
            state, found = self._logged(state, 0, 0, TOO_LATE)
            parts.append(found)
            if state.status == Status.STOPPED:
                break
        return np.concatenate(parts)

    def operations(self, start: int, stop: int) -> Iterator[Operation]:
        """The stages and cycles under way in the stretch, and all classical work that has begun."""
        state, until = self._state, stop
        while state.status in (Status.RUNNING, Status.STOPPED):
            state, found = self._logged(state, start, stop, until)
            yield from map(Operation._make, found.tolist())
            if state.status == Status.STOPPED:
                if not self._rules.lags(state.flow, np.asarray(state.slots.job) >= 0, stop):
                    break
                until = min(until + (until >> 2) + 1, TOO_LATE)

        steps, times = self.plan.steps, state.records.times[0]
        for step in np.flatnonzero((steps.pipeline == CLASSICAL) & (steps.job >= 0)):
            if step < state.agenda.step[job := steps.job[step]]:
                first = step == self.plan.jobs.first[job]
                ready = self.plan.jobs.arrival[job] if first else times[step - 1, job_loop.END]
                began, ended = times[step, :2].tolist()
                yield Operation(int(step), 0, 0, CLASSICAL, int(ready), began, ended, ended)

    def backlog(self, times: list[int]) -> np.ndarray:
        """The rounds that are measured and not yet applied, at each of the ascending `times`."""
        state, counts = self._state, np.zeros(len(times), np.int64)
        for index, time in enumerate(times):
            state = self._advanced(state, time)
            while state.status == Status.RUNNING:
                state = self._advanced(state, time)
            counts[index] = self._rules.backlog(state.flow, np.asarray(state.slots.job) >= 0, time)
        return counts
