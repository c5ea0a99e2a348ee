"""Qiskit's circuits and gates as steps. Nothing is cancelled or reordered."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import qiskit
from qiskit import circuit as kinds
from qiskit.circuit import CircuitInstruction, library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import SparseObservable

from sqec_jax.base.errors import InputError, shown
from sqec_jax.importers.circuits import steps as st
from sqec_jax.importers.circuits.angles import PrintedAngles, is_multiple
from sqec_jax.importers.circuits.controls import PHASES, Controls, has_base
from sqec_jax.importers.circuits.recognition import pauli_rotation
from sqec_jax.importers.circuits.steps import Circuit, Step, Tape, table

DELAYS = "The circuit's delays are left out: they are not logical cycles."

# Qiskit writes a gate with a hundred controls in fewer.
_MOST_RECOGNISED_STEPS = 200_000
_PAULI, _CLIFFORD = Step(st.PAULI, 0), Step(st.CLIFFORD, 0)
_FIXED = {
    **dict.fromkeys(("id", "global_phase"), table()),
    **dict.fromkeys("xyz", table(_PAULI)),
    "h": table(_CLIFFORD),
    "cx": table(Step(st.CNOT, 0, 1)),
}
# The square root of X is an S between Hadamards.
_ANGLES = PHASES | {"sx": math.pi / 2, "sxdg": -math.pi / 2}


class Reduced(kinds.Gate):
    """An operation that Qiskit lacks, given by its steps."""

    def __init__(self, name: str, qubits: int, steps: np.ndarray) -> None:
        super().__init__(name, qubits, [])
        self.steps = steps


def reduced(circuit: Any) -> Circuit:
    gates = Gates(PrintedAngles())
    with shallow():
        return gates.finished(gates.of_circuit(circuit), "circuit")


@contextmanager
def shallow() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise InputError("has gates that nest too deeply; flatten their definitions") from None


def dynamic(what: str) -> InputError:
    problem = "which a fixed schedule cannot follow; write out the gates of one typical run"
    return InputError(f"has a {what.replace('_', ' ')}, {problem}")


def z_rotations(theta: float, phi: float, lam: float, angles: PrintedAngles) -> Sequence[float]:
    """The rotations about Z that, with Hadamards and Paulis between them, make a U gate."""
    if is_multiple(theta, math.pi):
        return [angles.sum(lam, phi if is_multiple(theta, 2 * math.pi) else -phi)]
    ways = [[lam - math.pi / 2, theta, phi + math.pi / 2]]
    if is_multiple(theta, math.pi / 2):
        ways.append([lam, phi])
    return min(ways, key=lambda way: sum(not is_multiple(angle, math.pi) for angle in way))


class Gates:
    """Reduces the gates of one circuit, each distinct one once."""

    def __init__(
        self, angles: PrintedAngles, is_file: bool = False, names_are_unique: bool = False
    ) -> None:
        self.notes: dict[str, None] = {}
        self._angles, self._names_are_unique = angles, names_are_unique
        # Whether the angles now met come from arithmetic. Those that a file spells out are done.
        self._is_computed = is_file
        self._controls = Controls(self)
        self._variables: dict[Any, int] = {}
        # With each gate's steps goes the gate, so that no other takes over its id.
        self._known: dict[Any, tuple[np.ndarray, Any]] = {}

    def finished(self, steps: np.ndarray, name: str) -> Circuit:
        return st.finished(steps, name, [*self._angles.notes(), *self.notes])

    def of_circuit(self, circuit: Any) -> np.ndarray:
        """With qubits and bits numbered as in `circuit`."""
        qubit_at = {qubit: at for at, qubit in enumerate(circuit.qubits)}.__getitem__
        bit_at = {bit: at for at, bit in enumerate(circuit.clbits)}
        tape = Tape()
        for instruction in circuit.data:
            qubits = map(qubit_at, instruction.qubits)
            if instruction.is_standard_gate():
                tape.add(self._cached(instruction), qubits)
            elif instruction.is_control_flow() or isinstance(instruction.operation, kinds.Store):
                tape.add_placed(self._classical(instruction, [*qubits], bit_at))
            else:
                tape.add(self._cached(instruction), qubits, [bit_at[b] for b in instruction.clbits])
        return tape.steps()

    def of_gate(self, gate: Any) -> np.ndarray:
        return self._cached(CircuitInstruction(gate))

    def exact(self, gate: Any) -> Any:
        """A standard gate, with the multiples of π/4 among its angles restored."""
        angles = [self._angle(gate.name, angle) for angle in gate.params]
        return gate if angles == [*gate.params] else gate.base_class(*angles)

    def definition(self, gate: Any) -> Any:
        if (definition := getattr(gate, "definition", None)) is not None:
            return definition
        problem = f"gate {shown(gate.name)} has no definition; define it by standard gates"
        if type(gate) in (kinds.Gate, kinds.Instruction, Reduced):
            raise InputError(problem)
        # Cliffords and permutations have none of their own.
        alone = qiskit.QuantumCircuit(gate.num_qubits, gate.num_clbits)
        alone.append(gate, alone.qubits, alone.clbits)
        try:
            return qiskit.transpile(
                alone,
                basis_gates=["u", "cx"],
                optimization_level=0,
                seed_transpiler=0,
                qubits_initially_zero=False,
            )
        except qiskit.QiskitError:
            raise InputError(problem) from None

    def _angle(self, name: str, given: Any) -> float:
        try:
            angle = float(given)
        except (TypeError, RuntimeError):
            problem = "has a parameter with no value; bind it, as with assign_parameters"
            raise InputError(f"gate {name} {problem}") from None
        if not math.isfinite(angle):
            raise InputError(f"gate {name} has the angle {angle}; give finite ones")
        return self._angles.value(angle, self._is_computed)

    def _cached(self, instruction: Any) -> np.ndarray:
        gate = None
        if is_standard := instruction.is_standard_gate():
            identity = (self._is_computed, instruction.name, *instruction.params)
        else:
            # Qiskit makes some gates' objects anew each time that they are asked for.
            gate = instruction.operation
            identity = id(gate)
            if self._names_are_unique or isinstance(gate, kinds.Barrier):
                identity = (type(gate), gate.name, gate.num_qubits, *gate.params)
        if (known := self._known.get(identity)) is None:
            steps = self._standard(instruction.operation) if is_standard else self._other(gate)
            known = self._known[identity] = steps, gate
        return known[0]

    def _standard(self, gate: Any) -> np.ndarray:
        if gate.name in _FIXED:
            return _FIXED[gate.name]
        if gate.name in _ANGLES:
            return st.pauli_rotation(1, _ANGLES[gate.name])
        gate = self.exact(gate)
        if gate.name in ("rz", "p", "u1"):
            return st.pauli_rotation(1, float(gate.params[0]))
        if gate.name in ("u", "u3"):
            theta, phi, lam = map(float, gate.params)
            angles = z_rotations(theta, phi, lam, self._angles)
            free = _PAULI if is_multiple(theta, math.pi) else _CLIFFORD
            rotations = [Step(st.ROTATE, 0, angle=a) for a in angles if not is_multiple(a, math.pi)]
            return table(*rotations or [free])
        if getattr(gate, "num_ctrl_qubits", 0) > 2:
            return self._controls.steps(gate)
        was_computed, self._is_computed = self._is_computed, True
        steps = self.of_circuit(gate.definition)
        self._is_computed = was_computed
        return steps

    def _other(self, gate: Any) -> np.ndarray:
        match gate:
            case Reduced():
                return gate.steps
            case kinds.Measure():
                return st.pauli_measurement(1, 0)
            case kinds.Reset():
                return table(Step(st.RESET, 0))
            case kinds.Barrier():
                return st.barrier(gate.num_qubits)
            case kinds.Delay():
                self.notes[DELAYS] = None
                return table()
            case kinds.BreakLoopOp() | kinds.ContinueLoopOp():
                raise dynamic(gate.name)
        if has_base(gate):
            return self._controls.steps(gate)
        if (product := self._product(gate)) is not None:
            return product
        defined = self.of_circuit(self.definition(gate))
        if len(defined) > _MOST_RECOGNISED_STEPS:
            return defined
        if rotation := pauli_rotation(gate):
            return self._rotation(gate.name, *rotation)
        return self._controls.cheaper(gate, defined)

    def _product(self, gate: Any) -> np.ndarray | None:
        """The steps of a gate that measures, or rotates about, one product of Paulis."""
        if isinstance(gate, library.PauliProductMeasurement | library.PauliProductRotationGate):
            pauli = gate.pauli()
            qubits = np.flatnonzero(pauli.x | pauli.z).tolist()
            if isinstance(gate, library.PauliProductRotationGate):
                return self._rotation(gate.name, qubits, gate.params[0])
            return st.placed(st.pauli_measurement(len(qubits), 0), qubits, [0])
        if isinstance(gate, library.PauliEvolutionGate) and _is_one_term(operator := gate.operator):
            [(letters, qubits, weight)] = operator.to_sparse_list()  # pyright: ignore
            if set(letters) <= set("XYZ"):
                weight = weight.real if isinstance(weight, complex) else weight
                return self._rotation(gate.name, qubits, 2 * gate.params[0] * weight)
        return None

    def _rotation(self, name: str, qubits: list[int], angle: Any) -> np.ndarray:
        return st.placed(st.pauli_rotation(len(qubits), self._angle(name, angle)), qubits)

    def _classical(self, instruction: Any, qubits: list[int], bit_at: dict[Any, int]) -> np.ndarray:
        """Control flow or an assignment, on the circuit's own qubits and bits."""
        flow, tape = instruction.operation, Tape()
        if isinstance(flow, kinds.Store):
            read = self._bits(flow.rvalue, bit_at)
            # A part of a variable is stored beside the rest.
            if isinstance(flow.lvalue, expr.Index) and not _bit_of_register(flow.lvalue):
                read += self._bits(flow.lvalue, bit_at)
            return st.store(read, self._bits(flow.lvalue, bit_at))
        bits = [bit_at[bit] for bit in instruction.clbits]
        if flow.name in ("for_loop", "box"):
            return st.placed(self._unrolled(flow), qubits, bits)
        if flow.name not in ("if_else", "switch_case"):
            raise dynamic(flow.name)
        for block in flow.blocks:
            tape.add(self.of_circuit(block), qubits, bits)
        tested = flow.condition if flow.name == "if_else" else flow.target
        tested = tested[0] if isinstance(tested, tuple) else tested
        return st.conditional(tape, self._bits(tested, bit_at))

    def _unrolled(self, flow: Any) -> np.ndarray:
        if flow.name == "box":
            return self.of_circuit(flow.blocks[0])
        values, parameter, body = flow.params
        if not isinstance(values, Sequence):
            raise dynamic("loop whose range is not fixed")
        st.require_within_limits(len(values))
        if parameter not in set(body.parameters):
            return st.repeated(self.of_circuit(body), len(values))
        tape = Tape()
        for value in values:
            once = self.of_circuit(body.assign_parameters({parameter: value}))
            tape.add(once, range(body.num_qubits), range(body.num_clbits))
        return tape.steps()

    def _bits(self, tested: Any, bit_at: dict[Any, int]) -> list[int]:
        """The bits and variables that an expression names."""
        match tested:
            case kinds.Clbit():
                return [bit_at[tested]]
            case kinds.ClassicalRegister():
                return [bit_at[bit] for bit in tested]
            case expr.Var() if tested.standalone:
                return [self._variables.setdefault(tested, st.extra(len(self._variables) + 1))]
            case expr.Var():
                parts = [tested.var]
            case expr.Index():
                parts = _bit_of_register(tested) or [tested.target, tested.index]
            case expr.Binary():
                parts = [tested.left, tested.right]
            case expr.Unary() | expr.Cast():
                parts = [tested.operand]
            case _:
                parts = [*expr.iter_vars(tested)]
        return [*dict.fromkeys(bit for part in parts for bit in self._bits(part, bit_at))]


def _is_one_term(operator: Any) -> bool:
    if isinstance(operator, list):
        return False
    return (operator.num_terms if isinstance(operator, SparseObservable) else operator.size) == 1


def _bit_of_register(index: Any) -> list[Any]:
    """The one bit that an index names, if that is known beforehand."""
    register: Any = getattr(index.target, "var", None)
    if isinstance(register, kinds.ClassicalRegister) and isinstance(index.index, expr.Value):
        return [register[at] for at in range(len(register)) if at == index.index.value]
    return []
