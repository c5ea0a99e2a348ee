"""Multi-controlled gates and Pauli rotations that an exporter has written out in CNOTs.

A name only says which gates are worth a look. What a gate does is found from its definition.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, library
from qiskit.quantum_info import Clifford, Pauli
from qiskit.synthesis import OneQubitEulerDecomposer

from sqec_jax.importers.circuits.angles import is_multiple

# As in mcx_1, mcphase, c3z and ccry.
_CONTROLLED = re.compile(r"(?:gate_)?(?:mc|cc|c\d)", re.IGNORECASE)
_ROTATION = re.compile(r"(?:gate_)?(?:PauliEvolution|pauli_product_rotation)")
_MOST_SIMULATED = 12
_TOLERANCE = 1e-11


def multi_controlled(gate: Any) -> Any | None:
    """The one-qubit gate that `gate` applies to its last qubit, if all the others are controls."""
    if gate.num_qubits < 3 or not isinstance(gate, Gate) or not _CONTROLLED.match(gate.name):
        return None
    try:
        return _simulated(gate) if gate.num_qubits <= _MOST_SIMULATED else _compared(gate)
    except TypeError:
        # It has parts that are not made of U gates and CNOTs.
        return None


def pauli_rotation(gate: Any) -> tuple[list[int], float] | None:
    """The qubits and angle of a gate that is a Clifford, a rotation about Z, and its inverse."""
    if gate.num_qubits < 2 or not _ROTATION.match(gate.name):
        return None
    cliffords, found = QuantumCircuit(gate.num_qubits), None
    try:
        for first, *rest in _leaves(gate, range(gate.num_qubits)):
            if len(rest) == 1:
                cliffords.cx(first, *rest)
            elif all(is_multiple(angle, math.pi / 2) for angle in rest):
                cliffords.append(library.UGate(*rest), [first])
            elif found or rest[0]:
                return None
            else:
                axis = Pauli((np.arange(gate.num_qubits) == first, [False] * gate.num_qubits))
                axis = axis.evolve(Clifford(cliffords), frame="h")
                found = np.flatnonzero(axis.x | axis.z).tolist(), sum(rest)
    except TypeError:
        return None
    return found if Clifford(cliffords) == Clifford(QuantumCircuit(gate.num_qubits)) else None


def phased(gate: Any, phase: Any) -> Any:
    """A one-qubit gate with a global phase, which a control makes visible."""
    whole, definition = Gate("phased", 1, []), QuantumCircuit(1, global_phase=phase)
    definition.append(gate, [0])
    whole.definition = definition
    return whole


def gate_of(matrix: np.ndarray) -> Any:
    """The one-qubit gate with this very matrix that is cheapest to control."""
    (top, _), (below, last) = matrix
    for gate in (
        *(library.IGate(), library.XGate(), library.YGate(), library.ZGate(), library.HGate()),
        library.SXGate(),
        library.PhaseGate(np.angle(last)),
        library.RZGate(2 * np.angle(last)),
        library.RYGate(2 * math.atan2(below.real, top.real)),
        library.RXGate(2 * math.atan2(-below.imag, top.real)),
    ):
        if _same(gate.to_matrix(), matrix):
            return gate
    theta, phi, lam, phase = OneQubitEulerDecomposer("U").angles_and_phase(matrix)
    return phased(library.UGate(theta, phi, lam), phase)


def _same(one: Any, other: Any) -> bool:
    return np.allclose(one, other, rtol=0, atol=_TOLERANCE)


def _simulated(gate: Any) -> Any | None:
    """A gate that keeps a random state whose controls are not all set keeps every such state."""
    size = 2**gate.num_qubits
    active = [size // 2 - 1, size - 1]
    idle = np.exp(2j * np.pi * np.random.default_rng(0).random(size))
    idle[active] = 0
    # Each row also has one of the two states whose controls are all set.
    states = np.stack([idle, idle])
    states[[0, 1], active] = 1
    numbers = np.arange(size)
    for first, *rest in _leaves(gate, range(gate.num_qubits)):
        if len(rest) == 1:
            states = states[:, numbers ^ ((numbers >> first & 1) << rest[0])]
        else:
            matrix = library.UGate(*rest).to_matrix()
            zero, one = np.moveaxis(states.reshape(-1, 2, 2**first), 1, 0)
            states = np.stack([a * zero + b * one for a, b in matrix], 1).reshape(2, size)
    if abs(states[0, 0]) < 0.5:
        return None
    states *= idle[0] / states[0, 0]
    matrix, states[:, active] = states[:, active].T, 0
    return gate_of(matrix) if _same(states, idle) else None


def _compared(gate: Any) -> Any | None:
    """Too wide to simulate, it must be gate for gate what Qiskit writes."""
    controls = gate.num_qubits - 1
    known = library.MCPhaseGate(gate.params[0], controls) if gate.params else None
    known = known or library.MCXGate(controls)
    qubits = range(gate.num_qubits)
    for one, other in zip_longest(_leaves(gate, qubits), _leaves(known, qubits), fillvalue=[]):
        if len(one) != len(other) or any(
            abs(a - b) > _TOLERANCE for a, b in zip(one, other, strict=True)
        ):
            return None
    return known.base_gate


def _leaves(gate: Any, qubits: Sequence[int]) -> Iterator[list[Any]]:
    """The qubits and angles of each U and CNOT."""
    if isinstance(gate, library.UGate | library.CXGate) and gate.name in ("u", "cx"):
        yield [*qubits, *map(float, gate.params)]
        return
    if (definition := getattr(gate, "definition", None)) is None:
        raise TypeError
    qubit_at = dict(zip(definition.qubits, qubits, strict=True))
    for instruction in definition.data:
        yield from _leaves(instruction.operation, [qubit_at[q] for q in instruction.qubits])
