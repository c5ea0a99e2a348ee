"""The operations and the backlog inside one candidate's run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TypeVar

import equinox as eqx
import numpy as np

from sqec_jax.arrays.plan import Plan, take
from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_TICKS, MAX_TOKENS
from sqec_jax.base.precision import x64
from sqec_jax.engines import dispatch
from sqec_jax.engines.explicit.simulation import Simulation
from sqec_jax.engines.outcome import INSTRUCTION, Operation, Options, Status
from sqec_jax.engines.passes import replay as passes
from sqec_jax.engines.passes import selection
from sqec_jax.engines.recurrence import shapes
from sqec_jax.engines.recurrence.replay import LOG_ROWS, OutOfTokensError, Replay

Answer = TypeVar("Answer")
_EVENTS_A_SLICE = 10_000


def _replayed(plans: Plan, extended: bool, log: int, ask: Callable[[Replay], Answer]) -> Answer:
    tokens = int(shapes.tokens_needed(plans, extended)[0])
    while tokens <= MAX_TOKENS:
        shape = shapes.shape_for(plans, tokens, extended, contracts=True)._replace(log=log)
        try:
            with x64():
                return ask(Replay(plans, shape))
        except OutOfTokensError:
            tokens = shapes.more_tokens(shape.tokens, plans.programs is not None)
    raise InputError(dispatch.TOO_MANY_WAIT)


def _runs_as_passes(plans: Plan) -> bool:
    return bool(selection.suits(plans, Options("recurrence"))[0])


def _without(plans: Plan, shortcut: str) -> Plan:
    never = np.zeros_like(getattr(plans.pipelines, shortcut))
    return eqx.tree_at(lambda plans: getattr(plans.pipelines, shortcut), plans, never)


def operations(
    plans: Plan, extended: bool, explicit: bool, start: int, stop: int, most: int
) -> list[Operation]:
    """The first `most` operations under way from `start` up to `stop`, in no set order."""

    def touching(found: Iterator[Operation]) -> list[Operation]:
        absent = plans.pipelines.resource[0] == plans.lanes.shape[-1] - 1
        absent = np.pad(absent, ((0, 0), (0, 2)))[plans.steps.pipeline[0]].tolist()
        found = (op for op in found if op.stage != INSTRUCTION)
        kept = (op for op in found if _touches(op, start, stop) and not absent[op.step][op.stage])
        return list(islice(kept, most))

    if explicit:
        return touching(_observed(take(plans, 0), stop))
    if _runs_as_passes(plans):
        with suppress(passes.OutgrownError):
            return touching(passes.Replay(plans, stop).operations(start))
    # A trace shows every readout and transfer, so none is counted in closed form.
    plans = _without(plans, "regular_after")
    return _replayed(plans, extended, LOG_ROWS, lambda run: touching(run.operations(start, stop)))


def instructions(plans: Plan, explicit: bool) -> Operation:
    """As columns. `round` is an instruction's index, and `patch` the decodes under way."""
    if explicit:
        rows = [op for op in _observed(take(plans, 0), MAX_TICKS) if op.stage == INSTRUCTION]
    else:
        rows = _replayed(plans, True, LOG_ROWS, Replay.instructions)
    table = np.array(rows, np.int64).reshape(-1, len(Operation._fields))
    return Operation._make(table[np.lexsort((table[:, 2], table[:, 0]))].T)


def _touches(operation: Operation, start: int, stop: int) -> bool:
    return operation.start < stop and (operation.end > start or operation.start >= start)


def _observed(plan: Plan, stop: int) -> Iterator[Operation]:
    seen: list[Operation] = []
    simulation, status = Simulation(plan, observe=seen.append), Status.RUNNING
    while status == Status.RUNNING:
        status = simulation.run(_EVENTS_A_SLICE, stop)
        yield from seen
        seen.clear()


def backlog(plans: Plan, extended: bool, explicit: bool, times: list[int]) -> np.ndarray:
    """The rounds measured before each of the ascending `times`, and applied only after it."""
    if not explicit and _runs_as_passes(plans):
        with suppress(passes.OutgrownError):
            return passes.Replay(plans, times[-1] + 1).backlog(times)
    if not explicit:
        # An apply that is counted ahead of its time would be missing from the backlog.
        return _replayed(
            _without(plans, "counts_early"), extended, 0, lambda run: run.backlog(times)
        )
    simulation, counts = Simulation(take(plans, 0)), np.zeros(len(times))
    for index, time in enumerate(times):
        while simulation.run(_EVENTS_A_SLICE, time) == Status.RUNNING:
            pass
        counts[index] = sum(interval.outstanding(time) for interval in simulation.running.values())
    return counts
