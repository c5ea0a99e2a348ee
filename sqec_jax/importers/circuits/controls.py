"""Controlled gates as ladders of Toffolis on ancillas (Nielsen and Chuang, section 4.3)."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from qiskit import QiskitError, QuantumCircuit
from qiskit import circuit as kinds
from qiskit.circuit import CircuitInstruction, library
from qiskit.quantum_info import Operator

from sqec_jax.base.errors import InputError, shown
from sqec_jax.importers.circuits import steps as st
from sqec_jax.importers.circuits.angles import T_ANGLE, is_multiple
from sqec_jax.importers.circuits.layout import DEFAULT_PRECISION, gate_counts
from sqec_jax.importers.circuits.recognition import gate_of, multi_controlled, phased
from sqec_jax.importers.circuits.steps import Step, Tape, table

PHASES = {"s": 2 * T_ANGLE, "sdg": -2 * T_ANGLE, "t": T_ANGLE, "tdg": -T_ANGLE}
# Gates that are X or Z in another basis, with the gate that leads there.
_TURNED = {"y": (library.SGate(), library.XGate()), "h": (library.RYGate(T_ANGLE), library.ZGate())}
# A power that is no whole number is found from the gate's matrix.
_MOST_POWERED_QUBITS = 5


class Reducer(Protocol):
    def of_gate(self, gate: Any) -> np.ndarray: ...
    def exact(self, gate: Any) -> Any: ...
    def definition(self, gate: Any) -> Any: ...


def _is_standard(gate: Any) -> bool:
    return CircuitInstruction(gate).is_standard_gate()


def has_base(gate: Any) -> bool:
    """Whether it is another gate under controls or other modifiers."""
    if not isinstance(gate, kinds.ControlledGate):
        return isinstance(gate, kinds.AnnotatedOperation)
    # Qiskit binds the parameters in a controlled gate's definition, but not in that of its base.
    base: Any = gate.base_gate
    is_unbound = type(base) is kinds.Gate and base.definition and base.definition.num_parameters
    return base is not None and not is_unbound


class Controls:
    """An open control is a closed one between X gates, which are free, so the two are alike."""

    def __init__(self, gates: Reducer) -> None:
        self._gates = gates
        # With each entry goes its gate, so that no other takes over its id.
        self._known: dict[Any, tuple[np.ndarray, Any]] = {}
        self._recognised: dict[int, tuple[Any, Any]] = {}

    def steps(self, gate: Any, controls: int = 0) -> np.ndarray:
        """`gate` under more controls, which are the first qubits."""
        identity = (controls, *((gate.name, *gate.params) if _is_standard(gate) else [id(gate)]))
        if identity not in self._known:
            base, own = _peeled(gate)
            self._known[identity] = self._controlled(base, controls + own), gate
        return self._known[identity][0]

    def cheaper(self, gate: Any, defined: np.ndarray) -> np.ndarray:
        """A ladder in place of a definition, if the two are one gate and it takes fewer T gates."""
        if (found := multi_controlled(gate)) is None:
            return defined
        self._recognised[id(gate)] = found, gate
        ladder = self._controlled(found, gate.num_qubits - 1)
        return min(defined, ladder, key=_t_gates)

    def _controlled(self, gate: Any, controls: int) -> np.ndarray:
        # This also refuses what has no definition, and recognises what an exporter wrote.
        alone = self._gates.of_gate(gate)
        if not controls:
            return alone
        if id(gate) in self._recognised:
            return self._controlled(self._recognised[id(gate)][0], controls + gate.num_qubits - 1)
        if name := gate.name if _is_standard(gate) else None:
            gate = self._gates.exact(gate)
        if gate.num_qubits == 1 and (name is None or (name in ("u", "u3") and controls > 1)):
            gate = gate_of(np.asarray(Operator(gate).data))
            name = gate.name if _is_standard(gate) else None

        if name == "id":
            return table()
        if name == "global_phase":
            return self._controlled(library.PhaseGate(*gate.params), controls - 1)
        if name in _TURNED and controls > 1:
            turn, pauli = _TURNED[name]
            tape = Tape()
            tape.add(self._gates.of_gate(turn.inverse()), [controls])
            tape.add(self._controlled(pauli, controls), range(controls + 1))
            tape.add(self._gates.of_gate(turn), [controls])
            return tape.steps()
        if name in ("x", "z") and controls > 1:
            last = library.CCXGate() if name == "x" else library.CCZGate()
            return self._under_and(controls - 1, self._gates.of_gate(last), 2)
        if name in (*PHASES, "p", "u1") and controls > 1:
            angle = PHASES[name] if name in PHASES else float(gate.params[0])
            if is_multiple(angle, math.pi):
                is_z = not is_multiple(angle, 2 * math.pi)
                return self._controlled(library.ZGate(), controls) if is_z else table()
            if not is_multiple(angle, math.pi / 2):
                # The target is one more control: two more Toffolis save two rotations.
                return self._under_and(controls + 1, self._gates.of_gate(gate), 0)
        if controls > 1:
            return self._under_and(controls, self._controlled(gate, 1), gate.num_qubits)
        if name and _is_standard(once := gate.control(1, annotated=False)):
            return self._gates.of_gate(once)
        return self._gate_by_gate(self._gates.definition(gate))

    def _gate_by_gate(self, definition: Any) -> np.ndarray:
        """With one control."""
        qubit_at, tape = {qubit: at for at, qubit in enumerate(definition.qubits, 1)}, Tape()
        tape.add(self._gates.of_gate(library.PhaseGate(definition.global_phase)), [0])
        for instruction in definition.data:
            gate, qubits = instruction.operation, [qubit_at[q] for q in instruction.qubits]
            if isinstance(gate, kinds.Barrier | kinds.Delay):
                tape.add(self._gates.of_gate(gate), qubits)
            else:
                tape.add(self.steps(gate, 1), [0, *qubits])
        return tape.steps()

    def _under_and(self, controls: int, steps: np.ndarray, others: int) -> np.ndarray:
        """`steps` on the AND of the controls, and then on the `others` that follow them."""
        ancillas = [st.extra(index) for index in range(controls - 1)]
        carried = [0, *ancillas]
        rungs = [(carried[at], at + 1, ancilla) for at, ancilla in enumerate(ancillas)]
        toffoli, tape = self._gates.of_gate(library.CCXGate()), Tape(len(ancillas))
        for rung in rungs:
            tape.add(toffoli, rung)
        tape.add(steps, [carried[-1], *range(controls, controls + others)])
        for rung in reversed(rungs):
            tape.add(toffoli, rung)
            tape.add(table(Step(st.RESET, 0)), rung[2:])
        return tape.steps()


def _t_gates(steps: np.ndarray) -> int:
    return int(gate_counts(steps[:, st.ANGLE], DEFAULT_PRECISION).t_gates.sum())


def _peeled(gate: Any) -> tuple[Any, int]:
    """What is under all of a gate's controls, and how many they are."""
    if isinstance(gate, kinds.AnnotatedOperation):
        base, controls = _peeled(gate.base_op)
        for modifier in gate.modifiers:
            if isinstance(modifier, kinds.ControlModifier):
                controls += modifier.num_ctrl_qubits
            else:
                base = _power(base, getattr(modifier, "power", -1))
        return base, controls
    if not has_base(gate):
        return gate, 0
    base = gate.base_gate
    if isinstance(gate, library.MCMTGate):
        each = QuantumCircuit(gate.num_target_qubits)
        each.append(base, [each.qubits])
        base = _as_gate(each)
    elif base.name == "u" and len(gate.params) == 4:
        # The base of a CU leaves out its phase.
        base = phased(library.UGate(*gate.params[:3]), gate.params[3])
    base, controls = _peeled(base)
    return base, controls + gate.num_ctrl_qubits


def _as_gate(definition: QuantumCircuit) -> Any:
    gate = kinds.Gate("sequence", definition.num_qubits, [])
    gate.definition = definition
    return gate


def _power(gate: Any, exponent: float) -> Any:
    try:
        if exponent == -1:
            return gate.inverse()
        if exponent % 1 == 0 and gate.num_qubits > 1 and not (_is_standard(gate) and gate.params):
            return _repeated(gate if exponent > 0 else gate.inverse(), abs(int(exponent)))
        if gate.num_qubits <= _MOST_POWERED_QUBITS:
            return gate.power(exponent)
    except (QiskitError, TypeError, AttributeError):
        pass
    problem = f"gate {shown(gate.name)} cannot be raised to the power {exponent}"
    raise InputError(f"{problem}; define that power by standard gates")


def _repeated(gate: Any, times: int) -> Any:
    """By squaring, so that a great power costs nothing until it is refused."""
    st.require_within_limits(times)
    definition = QuantumCircuit(gate.num_qubits)
    half = [_repeated(gate, times // 2)] if times > 1 else []
    for part in half * 2 + [gate] * (times % 2):
        definition.append(part, definition.qubits, copy=False)
    return _as_gate(definition)
