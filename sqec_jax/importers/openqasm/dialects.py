"""The gates that each tool's files use without defining them, as Qiskit's."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Barrier, Delay, Gate, library

from sqec_jax.base.errors import InputError
from sqec_jax.importers.circuits import steps as st
from sqec_jax.importers.circuits.angles import T_ANGLE
from sqec_jax.importers.circuits.gates import Reduced


class Known(NamedTuple):
    angles: int
    qubits: int
    make: Callable[..., Any]


Dialect = dict[str, Known]


def _sequence(name: str, *gates: tuple[Any, ...]) -> Gate:
    """A gate on two qubits, from others that are each given with their qubits."""
    whole, definition = Gate(name, 2, []), QuantumCircuit(2)
    for gate, *qubits in gates:
        definition.append(gate, qubits)
    whole.definition = definition
    return whole


def _canonical(xx: float, yy: float, zz: float, first: float = 0, second: float = 0) -> Gate:
    pairs = zip((library.RXXGate, library.RYYGate, library.RZZGate), (xx, yy, zz), strict=True)
    gates = [(gate(angle), 0, 1) for gate, angle in pairs if angle]
    gates += [(library.RZGate(first), 0), (library.RZGate(second), 1)]
    whole = _sequence("Rxxyyzz", *gates)
    whole.params = [xx, yy, zz, first, second]
    return whole


def _phase_on(state: str, angle: float) -> Gate:
    flips = [(library.XGate(), qubit) for qubit, bit in enumerate(state) if bit == "0"]
    return _sequence(f"cphaseshift{state}", *flips, (library.CPhaseGate(angle), 0, 1), *flips)


def _phased_swap(angle: float) -> Gate:
    cnot, phase = library.CXGate(), library.PhaseGate(angle)
    return _sequence("pswap", (cnot, 0, 1), (phase, 1), (cnot, 1, 0), (cnot, 0, 1))


def _molmer_sorensen(first: float, second: float, angle: float) -> Gate:
    def axes(sign: int) -> list[tuple[Any, int]]:
        return [(library.RZGate(sign * first), 0), (library.RZGate(sign * second), 1)]

    return _sequence("ms", *axes(-1), (library.RXXGate(angle), 0, 1), *axes(1))


_DELAY = Known(1, 1, lambda _: Delay(0))

# Qiskit's qelib1.inc has more gates than the standard's, and pytket's and NWQEC's have more still.
STANDARD: Dialect = {
    **{
        gate.name: Known(gate.num_params, gate.num_qubits, gate.constructor)
        for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    },
    "delay": _DELAY,
    "cs": Known(0, 2, library.CSGate),
    "csdg": Known(0, 2, library.CSdgGate),
    "ecr": Known(0, 2, library.ECRGate),
    "iswap": Known(0, 2, library.iSwapGate),
    "ryy": Known(1, 2, library.RYYGate),
}

# hqslib1.inc and hqslib1_dev.inc.
QUANTINUUM: Dialect = {
    "Rz": STANDARD["rz"],
    "U1q": Known(2, 1, library.RGate),
    "ZZ": Known(0, 2, partial(library.RZZGate, math.pi / 2)),
    "RZZ": STANDARD["rzz"],
    "Rxxyyzz": Known(3, 2, _canonical),
    "Rxxyyzz_zphase": Known(5, 2, _canonical),
    "sleep": _DELAY,
    **{
        f"{name}{qubits}": Known(0, qubits, partial(Barrier, qubits))
        for name in ("order", "group")
        for qubits in range(2, 21)
    },
}

_BRAKET_NAMES = {"i": "id", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "cv": "csx"}
_BRAKET_NAMES |= {"cnot": "cx", "ccnot": "ccx", "phaseshift": "p", "cphaseshift": "cp"}
_BRAKET_NAMES |= {"xx": "rxx", "yy": "ryy", "zz": "rzz"}
BRAKET: Dialect = {
    **{name: STANDARD[standard] for name, standard in _BRAKET_NAMES.items()},
    **{f"cphaseshift{s}": Known(1, 2, partial(_phase_on, s)) for s in ("00", "01", "10")},
    "xy": Known(1, 2, lambda angle: library.XXPlusYYGate(-angle)),
    "pswap": Known(1, 2, _phased_swap),
    "prx": QUANTINUUM["U1q"],
    "gpi": Known(1, 1, lambda phi: library.UGate(math.pi, phi, math.pi - phi)),
    "gpi2": Known(1, 1, partial(library.RGate, math.pi / 2)),
    "ms": Known(3, 2, _molmer_sorensen),
}

VERSION_3: Dialect = {
    "U": STANDARD["u"],
    "CX": STANDARD["cx"],
    "phase": STANDARD["p"],
    "cphase": STANDARD["cp"],
}

_PAULI_LINE = re.compile(r"\b([tszm]_pauli)\s+[+-]?\s*(\w+)\s*;|\bqreg\s+(\w+)\s*\[\s*(\d+)")
_PAULI_ANGLES = {"t_pauli": T_ANGLE, "s_pauli": 2 * T_ANGLE, "z_pauli": math.pi}


def with_pauli_gates(code: str) -> tuple[str, Dialect]:
    """NWQEC's `t_pauli +XIZ;` is no OpenQASM. It becomes a gate on the first and third qubits."""
    qubits: list[str] = []
    gates: Dialect = {}

    def as_gate(line: re.Match[str]) -> str:
        kind, letters, register, size = line.groups()
        if register:
            qubits.extend(f"{register}[{index}]" for index in range(int(size)))
            return line[0]
        if len(letters) != len(qubits) or letters.upper().strip("IXYZ"):
            problem = f"{kind} needs one of I, X, Y and Z for each of the {len(qubits):,} qubits"
            number = code.count("\n", 0, line.start()) + 1
            raise InputError(f"{problem}; correct its Pauli string", f"line {number}")
        factors = [q for q, letter in zip(qubits, letters, strict=True) if letter not in "Ii"]
        if (name := f"{kind}_{len(factors)}") not in gates and factors:
            gate = Reduced(name, len(factors), _pauli_steps(kind, len(factors)))
            gates[name] = Known(0, len(factors), lambda: gate)
        statement = f"{name} {','.join(factors)};" if factors else f"U(0,0,0) {qubits[0]};"
        return statement + "\n" * line[0].count("\n")

    own = re.search(r"\b(?:gate|opaque)\s+[tszm]_pauli\b", code) if "_pauli" in code else True
    return code if own else _PAULI_LINE.sub(as_gate, code), gates


def _pauli_steps(kind: str, weight: int) -> Any:
    if kind == "m_pauli":
        return st.pauli_measurement(weight, st.UNREAD)
    return st.pauli_rotation(weight, _PAULI_ANGLES[kind])
