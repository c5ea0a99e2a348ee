"""The instructions of each gate on the layout, made for all gates of a kind at once.

A gate is first a few numbers, among them the index of its first instruction. Only `instructions`
makes the rows, so no Python object is ever made for an instruction, or for a patch of a route.
"""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.schema.instructions import (
    DISCARD,
    IDLE,
    INJECT_T,
    LENGTHS,
    MERGE,
    NO_GROUP,
    Y_MEAS,
    Instructions,
    require_within_limits,
)

_DATA, _ROUTES = 1, 2
_D, _HALF = LENGTHS["D"], LENGTHS["HALF_D_PLUS_2"]
# An S gate on a product has one more, which frees its route.
_INSTRUCTIONS_AN_S, _BEFORE_CORRECTION = 4, 3
INSTRUCTIONS_A_T = _BEFORE_CORRECTION + _INSTRUCTIONS_AN_S
_WIDTHS = {"patches": 3, "decoded": 2, "ended": 2, "faces": 5, "routes": 4}


class Surgery:
    """Qubits are given by their columns. A method that gives a number gives an instruction's."""

    def __init__(self) -> None:
        self._size = self._entries = 0
        # Flat lists, with the same count of numbers for each gate.
        self._noted: dict[str, array[int]] = defaultdict(lambda: array("i"))

    def require_within_limits(self) -> None:
        require_within_limits(self._size, self._entries)

    def idle(
        self,
        qubits: Sequence[int],
        cycles: int = _D,
        decoded: Collection[int] = (),
        ended: Collection[int] = (),
    ) -> int:
        """One that waits for a decode is a group, so that its wait counts as a gate's."""
        at = self._plain(IDLE, qubits, cycles, is_group=bool(decoded))
        self._link("decoded", at, decoded)
        self._link("ended", at, ended)
        return at

    def discard(self, qubit: int) -> int:
        return self._plain(DISCARD, [qubit], 0)

    def cnot(self, control: int, target: int) -> None:
        self._noted["cnots"].extend((self._size, control, target))
        self._size += 3

    def rotate(self, qubits: Sequence[int], t: int, turn: int, decoded: Collection[int]) -> None:
        """`t` T gates, or else one S gate. The first correction also waits for `decoded`."""
        is_product = len(qubits) > 1
        self._link("decoded", self._size + _BEFORE_CORRECTION, decoded)
        name = ("t" if t else "s") + (" products" if is_product else "")
        self._note_gates(name, qubits, t or 1, turn % 2)
        self._size += (t or 1) * ((INSTRUCTIONS_A_T if t else _INSTRUCTIONS_AN_S) + is_product)

    def measure_product(self, qubits: Sequence[int]) -> int:
        self._note_gates("measured products", qubits, 1, 0)
        self._size += 2
        return self._size - 2

    def instructions(self) -> Instructions:
        self.require_within_limits()
        rows = _Rows(self._size)
        at, kind, cycles, is_group, weight = self._columns("plain", 5)
        rows.add(at, kind, cycles, np.where(is_group, at, NO_GROUP))
        rows.note("patches", np.repeat(at, weight), _DATA, *self._columns("plain qubits", 1))
        for name in ("decoded", "ended"):
            rows.note(name, *self._columns(name, 2))
        rows.cnots(*self._columns("cnots", 3))
        for is_product, suffix in enumerate(("", " products")):
            rows.t_gates(self._gates("t" + suffix, INSTRUCTIONS_A_T + is_product))
            gates = self._gates("s" + suffix, 0)
            rows.s_gates(gates, gates.at, NO_GROUP)
        rows.measurements(self._gates("measured products", 0))
        return rows.instructions()

    def _plain(self, kind: int, qubits: Sequence[int], cycles: int, is_group: bool = False) -> int:
        self._noted["plain"].extend((self._size, kind, cycles, is_group, len(qubits)))
        self._noted["plain qubits"].extend(qubits)
        self._size += 1
        return self._size - 1

    def _link(self, name: str, waiter: int, awaited: Collection[int]) -> None:
        if awaited:
            self._noted[name].extend(n for other in awaited for n in (waiter, other))
            self._entries += len(awaited)
            self.require_within_limits()

    def _note_gates(self, name: str, qubits: Sequence[int], times: int, turn: int) -> None:
        self._noted[name].extend((self._size, times, turn, len(qubits)))
        self._noted[name + " qubits"].extend(qubits)
        # Each has a patch and a face in a merge; a T gate has two merges and an idle.
        self._entries += times * len(qubits) * (5 if name[0] == "t" else 2)

    def _columns(self, name: str, width: int) -> np.ndarray:
        return np.array(self._noted[name], np.int32).reshape(-1, width).T

    def _gates(self, name: str, instructions_each: int) -> _Gates:
        at, times, turn, weight = self._columns(name, 4)
        [qubits] = self._columns(name + " qubits", 1)
        # A run of T gates becomes a gate for each.
        run, nth = _spread(times)
        first_qubit, weight = (np.cumsum(weight, dtype=np.int32) - weight)[run], weight[run]
        at, is_second = at[run] + instructions_each * nth, (turn[run] + nth) % 2
        first, last = qubits[first_qubit], qubits[first_qubit + weight - 1]
        # With two spare patches, a magic state is injected while the last gate is being corrected.
        if not name.endswith("products"):
            return _Gates(at, slice(None), first, (is_second, first + is_second), None)
        gate, nth = _spread(weight)
        spare = np.where(is_second, last, first) + 1
        route = first, np.maximum(last, spare)
        return _Gates(at, gate, qubits[first_qubit[gate] + nth], (_DATA, spare), route)


def _spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of `counts.sum()` items: whose it is, and its place among that owner's."""
    owner = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    starts = np.cumsum(counts, dtype=np.int32) - counts
    return owner, np.arange(len(owner), dtype=np.int32) - starts[owner]


class _Gates(NamedTuple):
    at: np.ndarray
    # For each data patch: its gate, and its column.
    gate: np.ndarray | slice
    data: np.ndarray
    # Rows and columns.
    spare: tuple[Any, np.ndarray]
    # First and last columns. Gates on one qubit have none.
    route: tuple[np.ndarray, np.ndarray] | None


class _Rows:
    """The tables of a program. Each argument is one number, or an array with one for each gate."""

    def __init__(self, size: int) -> None:
        self._kind, self._lengths = np.empty(size, np.int8), np.empty(size, np.int32)
        self._group = np.empty(size, np.int32)
        self._parts: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _WIDTHS}

    def add(self, at: np.ndarray, kind: Any, cycles: Any, group: Any = NO_GROUP) -> None:
        self._kind[at], self._lengths[at], self._group[at] = kind, cycles, group

    def note(self, name: str, *columns: Any) -> None:
        self._parts[name].append(columns)

    def cnots(self, at: np.ndarray, control: np.ndarray, target: np.ndarray) -> None:
        """The patch below the control is the ancilla. It meets the control, and then the target."""
        route = _ROUTES, np.minimum(control, target), np.maximum(control, target)
        for merge, column in ((at, control), (at + 1, target)):
            self.add(merge, MERGE, _D)
            self.note("patches", merge, _DATA, column)
            self.note("faces", merge, _DATA, column, _ROUTES, column)
        self.note("patches", at, _ROUTES, control)
        self.note("routes", at + 1, *route)
        self.add(at + 2, DISCARD, 0)
        self.note("routes", at + 2, *route)

    def t_gates(self, gates: _Gates) -> None:
        """As `ProgramBuilder.t_gate`."""
        inject, merge, discard, correction = (gates.at + n for n in range(_BEFORE_CORRECTION + 1))
        self._on_spare(gates, inject, INJECT_T, _D, NO_GROUP)
        self._merge(gates, merge, NO_GROUP)
        self._on_spare(gates, discard, DISCARD, 0, NO_GROUP)
        if gates.route:
            self.note("routes", discard, _ROUTES, *gates.route)
        for member in self.s_gates(gates, correction, group=correction):
            self.note("decoded", member, merge)

    def s_gates(self, gates: _Gates, at: np.ndarray, group: Any) -> list[np.ndarray]:
        """As `ProgramBuilder.s_gate`. Gives the instructions."""
        members = [at + n for n in range(_INSTRUCTIONS_AN_S + bool(gates.route))]
        measure, idle, discard = members[-3:]
        self._merge(gates, at, group)
        if gates.route:
            self.add(members[1], DISCARD, 0, group)
            self.note("routes", members[1], _ROUTES, *gates.route)
        self._on_spare(gates, measure, Y_MEAS, _HALF, group)
        self.add(idle, IDLE, _HALF, group)
        self.note("patches", idle[gates.gate], _DATA, gates.data)
        self._on_spare(gates, discard, DISCARD, 0, group)
        return members

    def measurements(self, gates: _Gates) -> None:
        assert gates.route
        self._along_route(gates, gates.at, NO_GROUP)
        self.add(gates.at + 1, DISCARD, 0)
        self.note("routes", gates.at + 1, _ROUTES, *gates.route)

    def instructions(self) -> Instructions:
        tables = {name: self._table(name) for name in _WIDTHS}
        return Instructions(self._kind, self._lengths, self._group, **tables)

    def _on_spare(self, gates: _Gates, at: np.ndarray, kind: int, cycles: int, group: Any) -> None:
        self.add(at, kind, cycles, group)
        self.note("patches", at, *gates.spare)

    def _merge(self, gates: _Gates, at: np.ndarray, group: Any) -> None:
        if gates.route:
            self._along_route(gates, at, group)
            self.note("faces", at, *gates.spare, _ROUTES, gates.spare[1])
        else:
            self.note("patches", at, _DATA, gates.data)
            self.note("faces", at, _DATA, gates.data, *gates.spare)
        self._on_spare(gates, at, MERGE, _D, group)

    def _along_route(self, gates: _Gates, at: np.ndarray, group: Any) -> None:
        assert gates.route
        self.add(at, MERGE, _D, group)
        self.note("routes", at, _ROUTES, *gates.route)
        self.note("patches", each := at[gates.gate], _DATA, gates.data)
        self.note("faces", each, _DATA, gates.data, _ROUTES, gates.data)

    def _table(self, name: str) -> np.ndarray:
        """In the order of the instructions. Each part already is, so the sort only merges."""
        parts = self._parts.pop(name)
        order = np.argsort(np.concatenate([part[0] for part in parts]), kind="stable")
        table = np.empty((_WIDTHS[name], len(order)), np.int32)
        for index, column in enumerate(table):
            pieces = [np.broadcast_to(part[index], len(part[0])) for part in parts]
            np.concatenate(pieces, dtype=np.int32).take(order, out=column, mode="clip")
        return table.T
