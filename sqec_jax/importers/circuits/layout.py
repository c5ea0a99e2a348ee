"""A circuit as lattice surgery, on one fixed layout. For three qubits:

row 0   M . M . M .      D  data
row 1   D M D M D M      M  magic states and ancillas, taken in turn
row 2   R R R R R R      R  routes
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_FRAME_BITS, MAX_INSTRUCTIONS, MAX_QUBITS
from sqec_jax.importers.circuits import steps as st
from sqec_jax.importers.circuits.angles import ROUNDING, T_ANGLE
from sqec_jax.importers.circuits.steps import NONE, Circuit
from sqec_jax.importers.circuits.surgery import INSTRUCTIONS_A_T, Surgery
from sqec_jax.schema.programs import Program

DEFAULT_PRECISION = 1e-10
_USING = (st.ROTATE, st.CNOT, st.MEASURE, st.FACTOR)
# Steps are made into Python objects this many at a time.
_CHUNK = 2**16
_ASSUMED = (
    "Assumed for the circuit: its qubits stand in one row, in order, with one row of routes; a "
    "CNOT is two merges of d cycles; H and Pauli gates take no time; a magic state is ready d "
    "cycles after it is asked for, and its factory is not decoded. No gate is optimised away."
)
_PRODUCTS = (
    "Pauli products that are measured or rotated about: {:,}. Each measurement, and each S or T "
    "gate of a rotation, is one merge along the row of routes, whether its factors are X, Y or Z."
)

# The instructions whose decodes give a value.
Outcomes = frozenset[int]
_KNOWN: Outcomes = frozenset()


class LaidOut(Program):
    """A program that remembers its circuit, so that it can be laid out at another precision."""

    circuit: Circuit
    precision: float


class GateCounts(NamedTuple):
    t_gates: np.ndarray
    s_gates: np.ndarray
    # The rotations that are synthesised, and those that the precision lets pass for a multiple.
    general: int
    near: int


def t_count(precision: float) -> int:
    """The leading term for a typical rotation, after Ross and Selinger (arXiv:1403.2975)."""
    return math.ceil(-3 * math.log2(precision))


def gate_counts(angles: np.ndarray, precision: float) -> GateCounts:
    eighths = angles % (2 * math.pi) / T_ANGLE
    nearest = np.rint(eighths)
    offset = np.abs(eighths - nearest) * T_ANGLE
    # An angle that is off by x is an error of x / 2 in the operator norm.
    is_general = offset > max(2 * precision, ROUNDING)
    return GateCounts(
        np.where(is_general, t_count(precision), nearest % 2).astype(np.int32),
        ~is_general & (nearest % 4 == 2),
        int(np.count_nonzero(is_general)),
        int(np.count_nonzero(~is_general & (offset > ROUNDING))),
    )


def qubits_in_use(circuit: Circuit) -> np.ndarray:
    """A qubit that no gate touches gets no place, even if a barrier names it."""
    operation, qubit, target = circuit.steps[:, : st.BIT].astype(np.int32).T
    return np.union1d(qubit[np.isin(operation, _USING)], target[target != NONE])


def notes_on_rotations(counts: GateCounts, precision: float) -> list[str]:
    notes = []
    if counts.general:
        notes.append(
            f"Rotations that are charged {t_count(precision)} T gates each, for a precision of "
            f"{precision:g}: {counts.general:,}."
        )
    if near := counts.near:
        notes.append(f"Rotations taken for a multiple of pi/4, within {precision:g}: {near:,}.")
    return notes


@lru_cache(maxsize=4)
def laid_out(circuit: Circuit, precision: float) -> LaidOut:
    used = qubits_in_use(circuit)
    operation, qubit, target, bit = circuit.steps[:, : st.ANGLE].astype(np.int32).T
    if not len(used):
        raise InputError("has nothing but H and Pauli gates, which take no time; add measurements")
    if len(used) > MAX_QUBITS:
        raise InputError(f"uses {len(used):,} qubits; use at most {MAX_QUBITS:,}")
    counts = gate_counts(circuit.steps[:, st.ANGLE], precision)
    if (t_gates := int(counts.t_gates.sum())) * INSTRUCTIONS_A_T > MAX_INSTRUCTIONS:
        problem = f"its {t_gates:,} T gates would pass the limit of {MAX_INSTRUCTIONS:,}"
        raise InputError(f"{problem} instructions; give a coarser precision, or split it")

    def columns(qubits: np.ndarray) -> np.ndarray:
        return np.where(np.isin(qubits, used), 2 * np.searchsorted(used, qubits), NONE)

    layout = _Layout()
    for start in range(0, len(operation), _CHUNK):
        part = slice(start, start + _CHUNK)
        operands = operation[part], columns(qubit[part]), columns(target[part]), bit[part]
        chunk = (a.tolist() for a in (*operands, counts.t_gates[part], counts.s_gates[part]))
        for step in zip(*chunk, strict=True):
            layout.add(*step)
        layout.surgery.require_within_limits()

    notes = [f"The circuit has {len(used):,} qubits in use and {t_gates:,} T gates.", _ASSUMED]
    notes += notes_on_rotations(counts, precision)
    if products := np.isin(operation, (st.ROTATE_PRODUCT, st.MEASURE_PRODUCT)).sum():
        notes.append(_PRODUCTS.format(products))
    program = LaidOut(layout.surgery.instructions(), circuit.name, [*notes, *circuit.notes])
    vars(program).update(circuit=circuit, precision=precision)
    return program


class _Layout:
    """Follows the steps, and knows each qubit by its column."""

    def __init__(self) -> None:
        self.surgery = Surgery()
        self._alive: set[int] = set()
        # How many gates have had a spare patch: for each qubit, and under NONE for the products.
        self._turns: dict[int, int] = defaultdict(int)
        # For a qubit that is not alive: what must have ended before it is prepared.
        self._after: dict[int, set[int]] = defaultdict(set)
        # What each bit, and each qubit's Pauli frame, depends on.
        self._bits: dict[int, Outcomes] = {}
        self._frames: dict[int, Outcomes] = {}
        # For the next step that takes a list.
        self._named: list[int] = []
        self._read: set[int] = set()

    def add(self, operation: int, qubit: int, target: int, bit: int, t: int, s: bool) -> None:
        match operation:
            case st.ROTATE:
                self._rotate([qubit], qubit, t, s)
            case st.CNOT:
                self._meet([qubit, target])
                self.surgery.cnot(qubit, target)
            case st.FACTOR | st.JOIN if qubit != NONE:
                self._named.append(qubit)
            case st.ROTATE_PRODUCT:
                self._rotate(sorted(self._named), NONE, t, s)
                self._named = []
            case st.MEASURE_PRODUCT:
                frame = self._meet(qubits := sorted(self._named))
                self._bits[bit], self._named = frame | {self.surgery.measure_product(qubits)}, []
            case st.MEASURE:
                self._bits[bit] = self._meet([qubit]) | {self.surgery.idle([qubit], cycles=1)}
                self._drop(qubit)
            case st.RESET:
                self._frames.pop(qubit, None)
                self._drop(qubit)
            case st.READ:
                self._read |= self._bits.get(bit, _KNOWN)
            case st.STORE:
                self._bits[bit], self._read = frozenset(self._read), set()
            case st.TRACK if qubit != NONE and bit in self._bits:
                self._frames[qubit] = _latest(self._frames.get(qubit, _KNOWN) | self._bits[bit])
            case st.WAIT:
                self._wait(self._named, self._read)
                self._named, self._read = [], set()

    def _prepare(self, qubits: list[int]) -> None:
        for qubit in qubits:
            if qubit not in self._alive:
                self._alive.add(qubit)
                self.surgery.idle([qubit], ended=self._after.pop(qubit, ()))

    def _meet(self, qubits: list[int]) -> Outcomes:
        """Prepare the qubits of a gate, which spreads a Pauli on any of them to all."""
        if not self._alive.issuperset(qubits):
            self._prepare(qubits)
        if not self._frames or not (frames := {self._frames.get(q) for q in qubits} - {None}):
            return _KNOWN
        frame = _latest(_KNOWN.union(*frames))  # pyright: ignore[reportArgumentType]
        self._frames.update(dict.fromkeys(qubits, frame))
        return frame

    def _rotate(self, qubits: list[int], whose_turn: int, t: int, s: bool) -> None:
        if not (t or s):
            return
        frame = self._meet(qubits)
        self.surgery.rotate(qubits, t, self._turns[whose_turn], decoded=frame if t else ())
        self._turns[whose_turn] += t + s
        if t and frame:
            # The correction has waited for these, and all that follows waits for the correction.
            for qubit in qubits:
                del self._frames[qubit]

    def _drop(self, qubit: int) -> None:
        if qubit in self._alive:
            self._after[qubit] = {self.surgery.discard(qubit)}
            self._alive.remove(qubit)

    def _wait(self, qubits: list[int], decoded: set[int]) -> None:
        if decoded and qubits:
            self._prepare(qubits)
            self.surgery.idle(qubits, cycles=0, decoded=decoded)
            return
        absent = [qubit for qubit in qubits if qubit not in self._alive]
        # After one barrier, many qubits share a set.
        ended = set().union(*{id(self._after[q]): self._after[q] for q in absent}.values())
        if present := [qubit for qubit in qubits if qubit in self._alive]:
            ended = {self.surgery.idle(present, cycles=0, ended=ended)}
        self._after.update(dict.fromkeys(absent, ended))


def _latest(frame: Outcomes) -> Outcomes:
    """Without a bound, rounds of syndrome extraction would take quadratic time and memory."""
    return frame if len(frame) <= MAX_FRAME_BITS else frozenset(sorted(frame)[-MAX_FRAME_BITS:])
