"""A circuit as the few operations that cost something in lattice surgery, a row for each."""

from __future__ import annotations

import hashlib
import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_CIRCUIT_STEPS
from sqec_jax.importers.circuits.angles import is_multiple

# Saved circuits hold these numbers, so new ones go at the end.
# ROTATE is about Z. A WAIT holds the qubits that JOIN has named until all are there, and until the
# bits that READ has named are decoded.
ROTATE, CNOT, MEASURE, RESET, JOIN, READ, WAIT = range(7)
# TRACK makes a qubit's Pauli frame depend on a bit. STORE computes a bit from those that READ has
# named. A product is of Paulis on the qubits that FACTOR has named.
TRACK, STORE, FACTOR, ROTATE_PRODUCT, MEASURE_PRODUCT = range(7, 12)
# Free gates. A condition needs to tell them apart, and a finished circuit has neither.
PAULI, CLIFFORD = range(12, 14)
NONE = -1


class Step(NamedTuple):
    operation: int
    qubit: int = NONE
    target: int = NONE
    bit: int = NONE
    angle: float = 0.0


OPERATION, QUBIT, TARGET, BIT, ANGLE = range(len(Step._fields))


def extra(index: int) -> int:
    """The number of an ancilla or a classical variable, until the circuit is finished."""
    return NONE - 1 - index


# Takes the outcomes that nothing can read.
UNREAD = extra(0)


@dataclass(frozen=True, eq=False)
class Circuit:
    """A row for each Step. Nothing here depends on the precision, or needs Qiskit."""

    steps: np.ndarray
    name: str
    notes: tuple[str, ...]

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.steps, "<f8").data).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Circuit) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self.digest)

    def _identity(self) -> tuple[Any, ...]:
        return self.digest, self.name, self.notes


def table(*steps: Step) -> np.ndarray:
    return np.array(steps, float).reshape(-1, len(Step._fields))


def require_within_limits(steps: int) -> None:
    if steps > MAX_CIRCUIT_STEPS:
        problem = f"is past the limit of {MAX_CIRCUIT_STEPS:,} elementary gates and measurements"
        raise InputError(f"{problem}; split it into stages")


def repeated(steps: np.ndarray, times: int) -> np.ndarray:
    require_within_limits(len(steps) * times)
    return np.tile(steps, (times, 1)) if len(steps) else steps


class Tape:
    """Gates in order. Each is given as steps on its own qubits and bits, numbered from 0."""

    def __init__(self, ancillas: int = 0) -> None:
        # These are in use throughout, so the gates' own ancillas come after them.
        self._ancillas = ancillas
        self._gates: list[np.ndarray] = []
        self._size = 0
        self.qubits, self._bits = array("i"), array("i")
        self._first_qubit, self._first_bit = array("q"), array("q")

    def add(self, steps: np.ndarray, qubits: Iterable[int] = (), bits: Iterable[int] = ()) -> None:
        self._size += len(steps)
        require_within_limits(self._size)
        if len(steps):
            self._gates.append(steps)
            self._first_qubit.append(len(self.qubits))
            self._first_bit.append(len(self._bits))
            self.qubits.extend(qubits)
            self._bits.extend(bits)

    def add_placed(self, steps: np.ndarray) -> None:
        """Steps that already have this tape's numbers. They are taken over, and changed."""
        self.add(steps, _made_own(steps[:, QUBIT : TARGET + 1]), _made_own(steps[:, BIT]))

    def steps(self) -> np.ndarray:
        if not self._gates:
            return table()
        steps, sizes = np.concatenate(self._gates), [*map(len, self._gates)]
        for columns, numbers, firsts in (
            ((QUBIT, TARGET), self.qubits, self._first_qubit),
            ((BIT,), self._bits, self._first_bit),
        ):
            first = np.repeat(firsts, sizes)
            for column in columns:
                own = steps[:, column].astype(np.int32)
                if self._ancillas and column != BIT:
                    steps[own < NONE, column] -= self._ancillas
                if numbers:
                    given = own >= 0
                    steps[given, column] = np.asarray(numbers)[first[given] + own[given]]
        return steps


def placed(steps: np.ndarray, qubits: Iterable[int], bits: Iterable[int] = ()) -> np.ndarray:
    tape = Tape()
    tape.add(steps, qubits, bits)
    return tape.steps()


def _made_own(numbers: np.ndarray) -> list[int]:
    """Number them from 0, in place. Gives what each was."""
    named = numbers >= 0
    old, numbers[named] = np.unique(numbers[named], return_inverse=True)
    return old.astype(int).tolist()


def _each(operation: int, qubits: int) -> list[Step]:
    return [Step(operation, qubit) for qubit in range(qubits)]


def barrier(qubits: int) -> np.ndarray:
    return table(*_each(JOIN, qubits), Step(WAIT))


def store(read: Iterable[int], stored: Sequence[int]) -> np.ndarray:
    """The first stored bit takes all that was read, and the others take it from there."""
    steps: list[Step] = []
    for bit in stored:
        steps += [*(Step(READ, bit=each) for each in read), Step(STORE, bit=bit)]
        read = stored[:1]
    return table(*steps)


def pauli_rotation(weight: int, angle: float) -> np.ndarray:
    """exp(-i angle P / 2). Which Paulis P has does not matter, as every boundary is in reach."""
    if not weight or is_multiple(angle, 2 * math.pi):
        return table()
    if is_multiple(angle, math.pi):
        return table(*_each(PAULI, weight))
    if weight == 1:
        return table(Step(ROTATE, 0, angle=angle))
    return table(*_each(FACTOR, weight), Step(ROTATE_PRODUCT, angle=angle))


def pauli_measurement(weight: int, bit: int) -> np.ndarray:
    if weight == 1:
        return table(Step(MEASURE, 0, bit=bit))
    return table(*_each(FACTOR, weight), Step(MEASURE_PRODUCT, bit=bit))


def conditional(branches: Tape, read: Sequence[int]) -> np.ndarray:
    """Every branch, behind a wait for `read`. A qubit that gets only Paulis does not wait."""
    steps = branches.steps()
    is_tracked = np.isin(steps[:, OPERATION], (PAULI, TRACK))
    busy = set(steps[~is_tracked, QUBIT : TARGET + 1].ravel().tolist())
    tracked = set(steps[is_tracked, QUBIT].tolist()) - busy
    qubits = [qubit for qubit in dict.fromkeys(branches.qubits) if qubit >= 0]
    stores = np.flatnonzero(steps[:, OPERATION] == STORE)
    require_within_limits(len(steps) + (len(tracked) + len(stores)) * len(read))

    reads = [Step(READ, bit=bit) for bit in read]
    head = [Step(TRACK, qubit, bit=bit) for qubit in qubits if qubit in tracked for bit in read]
    if waiting := [Step(JOIN, qubit) for qubit in qubits if qubit in busy]:
        head += [*reads, *waiting, Step(WAIT)]
    # What a branch stores depends on the condition, and may keep its old value.
    also = [step for bit in steps[stores, BIT] for step in (*reads, Step(READ, bit=bit))]
    steps = np.insert(steps, np.repeat(stores, len(read) + 1), table(*also), axis=0)
    return np.concatenate([table(*head), steps])


def finished(steps: np.ndarray, name: str, notes: Iterable[str]) -> Circuit:
    """Free gates go. Ancillas are numbered after the qubits, and variables after the bits."""
    steps, notes = steps[steps[:, OPERATION] < PAULI], [*notes]
    qubits, bits = steps[:, QUBIT : TARGET + 1], steps[:, BIT]
    if ancillas := NONE - int(qubits.min(initial=NONE)):
        notes.append(
            "Gates with several controls are ladders of Toffolis, on ancillas that stand after "
            f"the last qubit, are shared by all gates, and count as qubits in use: {ancillas:,}."
        )
    for numbers in (qubits, bits):
        is_extra = numbers < NONE
        numbers[is_extra] = numbers.max(initial=NONE) + NONE - numbers[is_extra]
    if (steps[:, OPERATION] == TRACK).any():
        notes.append(
            "A Pauli under a classical condition is tracked, and waits for nothing. The next T "
            "gate's correction waits for its bits, and so does a condition on a later measurement."
        )
    if (steps[:-1, OPERATION][steps[1:, OPERATION] == JOIN] == READ).any():
        notes.append(
            "A gate under a classical condition waits for the decode of the bits that it reads. "
            "Every branch is then charged in full."
        )
    return Circuit(steps, name, tuple(notes))
