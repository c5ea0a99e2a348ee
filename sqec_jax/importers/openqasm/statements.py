"""The statements of OpenQASM 3, as the reference parser gives them, run once into steps."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from openqasm3 import ast, parser
from qiskit import QuantumCircuit
from qiskit import circuit as kinds
from qiskit.circuit import library

from sqec_jax.base.errors import InputError, shown, unknown
from sqec_jax.base.limits import MAX_CIRCUIT_STEPS, MAX_DECLARED_BITS
from sqec_jax.importers.circuits import steps as st
from sqec_jax.importers.circuits.gates import DELAYS, Gates, dynamic
from sqec_jax.importers.circuits.steps import Step, Tape, table
from sqec_jax.importers.openqasm.dialects import Dialect, Known
from sqec_jax.importers.openqasm.expressions import RunTimeError, Scope, Symbol
from sqec_jax.importers.openqasm.trees import nodes, statements_of

_MEASURE, _RESET = st.pauli_measurement(1, 0), table(Step(st.RESET, 0))
_UNITARY = re.compile(r"braket\s+unitary\s*\(\s*\[(.*)\]\s*\)(.*)")
_PRAGMAS = "The file's pragmas, such as noise and result types, are left out."
_DYNAMIC = {
    ast.WhileLoop: "while loop",
    ast.BreakStatement: "break",
    ast.ContinueStatement: "continue",
    ast.EndStatement: "statement that ends it early",
}
# They say nothing about logical gates, or matter only when they are called.
_PASSED_OVER = (
    ast.CalibrationGrammarDeclaration
    | ast.CalibrationStatement
    | ast.CalibrationDefinition
    | ast.ExternDeclaration
    | ast.SubroutineDefinition
)


class Statements:
    """Qubits and bits are numbered in the order of their declarations."""

    def __init__(self, known: Dialect, gates: Gates, is_old: bool) -> None:
        self._known, self._gates = dict(known), gates
        self._own: set[str] = set()
        self._global, self._tape = Scope(is_old=is_old), Tape()
        self._qubits = self._bits = self._statements = 0
        # How many conditions on measured bits enclose the statement at hand.
        self._conditions = 0
        self._made: dict[tuple[Any, ...], Any] = {}
        # Braket's feedback keys, and their bits.
        self._keys: dict[float, int] = {}

    def steps(self, statements: Sequence[Any]) -> np.ndarray:
        self._each(statements, lambda statement: self._run(statement, self._global))
        return self._tape.steps()

    def _each(self, statements: Sequence[Any], run: Callable[[Any], None]) -> None:
        for statement in statements:
            try:
                self._count(1)
                run(statement)
            except InputError as error:
                line = statement.span and f"line {statement.span.start_line}"
                raise InputError(error.problem, error.key or line or "") from None

    def _count(self, statements: int) -> None:
        self._statements += statements
        if self._statements > MAX_CIRCUIT_STEPS:
            problem = f"is past the limit of {MAX_CIRCUIT_STEPS:,} statements, with loops unrolled"
            raise InputError(f"{problem}; split it into stages")

    def _block(self, statements: Sequence[Any], outer: Scope) -> None:
        scope = Scope(outer)
        self._each(statements, lambda statement: self._run(statement, scope))

    def _run(self, node: Any, scope: Scope) -> None:
        match node:
            case ast.QuantumGate() if node.name.name in ("measure_ff", "cc_prx"):
                self._feed_forward(node, scope)
            case ast.QuantumGate() | ast.QuantumPhase():
                gate, rows = self._call(node, scope)
                for qubits in rows:
                    self._tape.add(self._gates.of_gate(gate), qubits)
            case ast.QuantumMeasurementStatement():
                self._measure(node.measure, node.target and scope.operand(node.target), scope)
            case ast.QuantumReset():
                for qubit in scope.qubits(node.qubits).places:
                    self._tape.add(_RESET, [qubit])
            case ast.QuantumBarrier():
                named = [s for s in map(scope.operand, node.qubits) if s.is_quantum]
                qubits = [*dict.fromkeys(qubit for symbol in named for qubit in symbol.places)]
                if not node.qubits:
                    qubits = range(self._qubits) or sorted(set(self._tape.qubits))
                self._tape.add(st.barrier(len(qubits)), qubits)
            case ast.DelayInstruction():
                self._gates.notes[DELAYS] = None
            case ast.QubitDeclaration():
                places = self._new(scope.whole(node.size) if node.size else 1, is_quantum=True)
                scope.declare(node.qubit.name, Symbol(places, True, node.size is not None))
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration() | ast.IODeclaration():
                self._declare(node, scope)
            case ast.AliasStatement():
                scope.declare(node.target.name, scope.operand(node.value))
            case ast.ClassicalAssignment():
                self._assignment(node, scope)
            case ast.QuantumGateDefinition():
                self._define(node)
            case ast.BranchingStatement():
                self._branch(node.condition, [(None, node.if_block)], node.else_block, scope)
            case ast.SwitchStatement():
                cases = [(values, block.statements) for values, block in node.cases]
                self._branch(node.target, cases, getattr(node.default, "statements", []), scope)
            case ast.ForInLoop():
                self._loop(node, scope)
            case ast.Box():
                self._block(node.body, scope)
            case ast.CompoundStatement():
                self._block(node.statements, scope)
            case ast.Pragma():
                self._pragma(node.command.strip(), scope)
            case ast.ExpressionStatement():
                scope.bits_read(node.expression)
                raise InputError("has an expression that does nothing; is a gate's qubit missing?")
            case _ if type(node) in _DYNAMIC:
                raise dynamic(_DYNAMIC[type(node)])
            case _ if not isinstance(node, _PASSED_OVER) and type(node).__name__ != "QuantumNop":
                raise InputError(f"has a {type(node).__name__}, which is not read; remove it")

    def _new(self, size: int, is_quantum: bool = False) -> range:
        if size < 0:
            raise InputError(f"declares a register of {size}; give a size of 1 or more")
        if self._qubits + self._bits + size > MAX_DECLARED_BITS:
            raise InputError(f"declares over {MAX_DECLARED_BITS:,} qubits and bits; declare fewer")
        if is_quantum:
            if self._tape.qubits and not self._qubits:
                raise InputError("mixes physical qubits with declared ones; use one kind")
            self._qubits += size
            return range(self._qubits - size, self._qubits)
        self._bits += size
        return range(self._bits - size, self._bits)

    def _declare(self, node: Any, scope: Scope) -> None:
        is_register = isinstance(node.type, ast.BitType) and node.type.size is not None
        places = self._new(scope.whole(node.type.size) if is_register else 1)
        symbol = Symbol(places, is_register=is_register, type=node.type)
        if given := getattr(node, "init_expression", None):
            self._assign(symbol, given, scope, is_sure=True)
        scope.declare(node.identifier.name, symbol)

    def _assignment(self, node: Any, scope: Scope) -> None:
        target, given = node.lvalue, node.rvalue
        if node.op.name != "=":
            given = ast.BinaryExpression(ast.BinaryOperator[node.op.name[:-1]], target, given)
        if isinstance(target, ast.IndexedIdentifier):
            whole = scope.operand(target.name)
            if not whole.is_register:
                # The rest of the number keeps its value.
                whole.value, given = None, [target.name, given]
        self._assign(scope.operand(target), given, scope, is_sure=not self._conditions)

    def _assign(self, symbol: Symbol, given: Any, scope: Scope, is_sure: bool) -> None:
        if symbol.is_quantum:
            raise InputError("assigns to a qubit; assign to a bit or a variable")
        if isinstance(given, ast.QuantumMeasurement):
            self._measure(given, symbol, scope)
            return
        read, value = scope.bits_read(given), None
        if is_sure:
            with contextlib.suppress(RunTimeError):
                value = scope.converted(given, symbol.type)
        symbol.value = value
        self._tape.add_placed(st.store(read, symbol.places))

    def _measure(self, node: Any, target: Symbol | None, scope: Scope) -> None:
        if not isinstance(node, ast.QuantumMeasurement):
            raise InputError("measures by a calibration, which is not read; use measure")
        qubits = scope.qubits(node.qubit).places
        if target is not None:
            target.value = None
            if target.is_quantum or len(target.places) != len(qubits):
                raise InputError(f"measures {len(qubits):,} qubits; give as many bits for them")
        for at, qubit in enumerate(qubits):
            self._tape.add(_MEASURE, [qubit], [target.places[at] if target else st.UNREAD])

    def _call(self, node: Any, scope: Scope) -> tuple[Any, list[Sequence[int]]]:
        """The gate, and its qubits each time that it is applied."""
        if isinstance(node, ast.QuantumPhase):
            name, known, given = "gphase", Known(1, 0, library.GlobalPhaseGate), [node.argument]
        elif (name := node.name.name) in self._known:
            known, given = self._known[name], node.arguments
        else:
            hint = unknown("gate", name, self._known).problem.partition("; ")[2]
            hint = hint if hint.endswith("?") else "define it by standard gates"
            raise InputError(f"gate {shown(name)} is not defined; {hint}")
        modifiers = [_modifier(modifier, scope) for modifier in reversed(node.modifiers)]
        qubits = known.qubits + sum(size for kind, size in modifiers if "ctrl" in kind)
        operands = [*map(scope.qubits, node.qubits)]
        if name == "gphase":
            operands = operands[:qubits]
        if (len(given), len(operands)) != (known.angles, qubits):
            problem = f"takes {known.angles} angles and {qubits:,} qubits here"
            raise InputError(f"gate {shown(name)} {problem}; give it those")
        angles = [*map(scope.angle, given)]
        if not np.isfinite(angles).all():
            raise InputError(f"gate {shown(name)} has the angles {angles}; give finite ones")
        if (key := (known.make, *angles, *modifiers)) not in self._made:
            self._made[key] = _modified(known.make(*angles), modifiers)
        return self._made[key], _broadcast(operands)

    def _define(self, node: Any) -> None:
        if (name := node.name.name) in self._own:
            raise InputError(f"gate {shown(name)} is defined twice; rename one")
        # A name in the body means what it meant here, even if the file defines it later.
        used = {n.name.name for n in nodes(node.body) if isinstance(n, ast.QuantumGate)}
        visible = {each: self._known[each] for each in used if each in self._known}

        @cache
        def make(*angles: float) -> Any:
            scope, definition = Scope(self._global), QuantumCircuit(len(node.qubits))
            for argument, angle in zip(node.arguments, angles, strict=True):
                scope.declare(argument.name, Symbol(value=angle))
            for at, qubit in enumerate(node.qubits):
                scope.declare(qubit.name, Symbol([at], is_quantum=True))
            outer, self._known = self._known, visible
            self._body(node.body, scope, definition)
            self._known = outer
            gate = kinds.Gate(name, len(node.qubits), [*angles])
            gate.definition = definition
            return gate

        self._own.add(name)
        self._known[name] = Known(len(node.arguments), len(node.qubits), make)

    def _body(self, statements: Sequence[Any], scope: Scope, definition: Any) -> None:
        def run(node: Any) -> None:
            if isinstance(node, ast.ForInLoop):
                for inner in self._rounds(node, scope):
                    self._body(node.block, inner, definition)
                return
            if isinstance(node, ast.QuantumBarrier):
                qubits = {q for operand in node.qubits for q in scope.qubits(operand).places}
                qubits = sorted(qubits or range(definition.num_qubits))
                gate, rows = kinds.Barrier(len(qubits)), [qubits]
            elif isinstance(node, ast.QuantumGate | ast.QuantumPhase):
                gate, rows = self._call(node, scope)
            else:
                raise InputError("has more than gates in a gate's definition; move it out")
            if len(rows) != 1 or max(rows[0], default=0) >= definition.num_qubits:
                raise InputError("names a qubit that is not the gate's own; pass it in")
            definition.append(gate, rows[0], copy=False)

        self._each(statements, run)

    def _branch(
        self, tested: Any, cases: list[tuple[Any, Any]], otherwise: Any, scope: Scope
    ) -> None:
        """A case without values is taken if `tested` is true."""
        try:
            value = scope.value(tested)
        except RunTimeError:
            blocks = [*(block for _, block in cases), otherwise]
            self._under(scope.bits_read(tested), lambda: [self._block(b, scope) for b in blocks])
            return
        taken = (b for given, b in cases if (value in map(scope.whole, given) if given else value))
        self._block(next(taken, otherwise), scope)

    def _under(self, read: list[int], run: Callable[[], Any]) -> None:
        self._conditions += 1
        branches = self._apart(run)
        self._conditions -= 1
        self._tape.add_placed(st.conditional(branches, read))

    def _apart(self, run: Callable[[], Any]) -> Tape:
        outer, self._tape = self._tape, Tape()
        run()
        inner, self._tape = self._tape, outer
        return inner

    def _rounds(self, node: Any, scope: Scope) -> Any:
        values = self._loop_values(node, scope)
        self._count(len(values))
        for value in values:
            inner = Scope(scope)
            inner.declare(node.identifier.name, Symbol(value=value, type=node.type))
            yield inner

    def _loop_values(self, node: Any, scope: Scope) -> Sequence[Any]:
        if isinstance(values := node.set_declaration, ast.DiscreteSet):
            return [scope.converted(value, node.type) for value in values.values]
        values = scope.values(values)
        st.require_within_limits(len(values[: MAX_CIRCUIT_STEPS + 1]))
        return values

    def _loop(self, node: Any, scope: Scope) -> None:
        changing = ast.ClassicalAssignment | ast.ClassicalDeclaration
        if any(isinstance(n, changing) or n == node.identifier for n in nodes(node.block)):
            for inner in self._rounds(node, scope):
                self._block(node.block, inner)
        elif times := len(self._loop_values(node, scope)):
            once = self._apart(lambda: self._block(node.block, scope))
            self._tape.add_placed(st.repeated(once.steps(), times))

    def _pragma(self, command: str, scope: Scope) -> None:
        """Braket writes a gate that is given by its matrix as a pragma."""
        if not re.match(r"braket\s+unitary", command):
            if command.split() != ["braket", "verbatim"]:
                self._gates.notes[_PRAGMAS] = None
            return
        try:
            [(rows, operands)] = _UNITARY.findall(command)
            rows = re.findall(r"\[(.*?)\]", rows.replace(" ", "").replace("im", "j"))
            gate = library.UnitaryGate(np.array([[*map(complex, row.split(","))] for row in rows]))
            [named] = statements_of(f"barrier {operands};")
            [qubits] = _broadcast([*map(scope.qubits, named.qubits)])
            if len(qubits) != gate.num_qubits:
                raise ValueError
        except (ValueError, parser.QASM3ParsingError):
            raise InputError("needs a unitary matrix, and then its qubits; fix them") from None
        # Braket's first qubit is the most significant.
        self._tape.add(self._gates.of_gate(gate), qubits[::-1])

    def _feed_forward(self, node: Any, scope: Scope) -> None:
        """Braket's measurement into a numbered key, and its gate under the condition of one."""
        is_measurement = node.name.name == "measure_ff"
        if len(node.arguments) != (1 if is_measurement else 3) or len(node.qubits) != 1:
            raise InputError("write measure_ff(key) q, or cc_prx(angle, angle, key) q")
        *angles, key = node.arguments
        if (key := scope.angle(key)) not in self._keys:
            [self._keys[key]] = self._new(1)
        if is_measurement:
            self._measure(ast.QuantumMeasurement(node.qubits[0]), Symbol([self._keys[key]]), scope)
        else:
            gate = ast.QuantumGate(node.modifiers, ast.Identifier("prx"), angles, node.qubits)
            self._under([self._keys[key]], lambda: self._run(gate, scope))


def _modifier(node: Any, scope: Scope) -> tuple[str, Any]:
    if (kind := node.modifier.name) in ("inv", "pow"):
        return kind, scope.angle(node.argument) if node.argument else -1
    if (controls := scope.whole(node.argument) if node.argument else 1) < 1:
        raise InputError(f"has {controls} controls; give 1 or more")
    return kind, controls


def _modified(gate: Any, modifiers: list[tuple[str, Any]]) -> Any:
    """Annotated, since Qiskit would otherwise synthesise it at once, and without ancillas."""
    made = {
        "inv": lambda _: kinds.InverseModifier(),
        "pow": kinds.PowerModifier,
        "ctrl": kinds.ControlModifier,
        "negctrl": lambda controls: kinds.ControlModifier(controls, 0),
    }
    annotations = [made[kind](argument) for kind, argument in modifiers]
    return kinds.AnnotatedOperation(gate, annotations) if annotations else gate


def _broadcast(operands: list[Symbol]) -> list[Sequence[int]]:
    sizes = {len(operand.places) for operand in operands if operand.is_register} or {1}
    if len(sizes) > 1:
        raise InputError("applies a gate to registers of different sizes; make them equal")
    rows: list[Sequence[int]] = [
        [operand.places[at * operand.is_register] for operand in operands] for at in range(*sizes)
    ]
    if any(len(set(row)) < len(row) for row in rows):
        raise InputError("gives a gate the same qubit twice; name different ones")
    return rows
