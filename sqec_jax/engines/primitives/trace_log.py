"""Keeping the operations that a trace asks for."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from sqec_jax.engines.outcome import Operation
from sqec_jax.engines.primitives.comparator import Comparator, first
from sqec_jax.engines.primitives.indexing import fetch, put
from sqec_jax.engines.primitives.state import FLOWING, Flow, Log

# More operations than one step reserves.
_SPARE_ROWS = 32


def empty(rows: int) -> Log:
    table = jnp.zeros((rows + _SPARE_ROWS, len(Operation._fields)), jnp.int64)
    return Log(table, jnp.zeros(1, jnp.int64), jnp.zeros(2, jnp.int64))


def is_full(log: Log) -> Array:
    return log.filled[0] >= len(log.rows) - _SPARE_ROWS


def flows(flow: Flow) -> Array:
    """Whether nothing has halted the rounds, a full log included."""
    return (flow.halt == FLOWING) & (flow.log is None or ~is_full(flow.log))


def logged(
    comparator: Comparator, log: Log, operation: Operation, when: Array | bool = True
) -> Log:
    """No jump passes over an operation in the stretch, so contraction leads straight to it."""
    begin, stop = log.stretch
    reaches = comparator.less(begin, operation.end, when) | ~comparator.less(
        operation.start, begin, when
    )
    touches = when & reaches & comparator.less(operation.start, stop, when)
    comparator.same_phase(operation.start, jnp.int64(0), touches & (begin < stop))
    return _with_row(log, operation, touches & (begin < stop))


def with_instruction(log: Log, operation: Operation) -> Log:
    return _with_row(log, operation, log.stretch[0] == log.stretch[1])


def _with_row(log: Log, operation: Operation, when: Array) -> Log:
    count = fetch(log.filled, 0)
    row = jnp.stack([jnp.asarray(first(field), jnp.int64) for field in operation])
    return log._replace(rows=put(log.rows, row, count), filled=put(log.filled, count + when, 0))
