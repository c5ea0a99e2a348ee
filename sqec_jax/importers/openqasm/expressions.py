"""What the expressions of OpenQASM 3 stand for: numbers, qubits, and the bits that they read."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast

from sqec_jax.base.errors import InputError, shown, unknown
from sqec_jax.base.limits import MAX_DECLARED_BITS
from sqec_jax.importers.openqasm.trees import nodes

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
_CONSTANTS |= {"euler": math.e, "ℇ": math.e}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")},
    **{"arcsin": math.asin, "arccos": math.acos, "arctan": math.atan, "ceiling": math.ceil},
    **{"asin": math.asin, "acos": math.acos, "atan": math.atan, "ln": math.log},
    "mod": operator.mod,
}
_UNARY: dict[str, Any] = {"-": operator.neg, "!": operator.not_, "~": operator.invert}
_BINARY: dict[str, Any] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"%": operator.mod, "&": operator.and_, "|": operator.or_, "^": operator.xor},
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le},
    **{">": operator.gt, ">=": operator.ge, ">>": operator.rshift},
    "&&": lambda a, b: bool(a and b),
    "||": lambda a, b: bool(a or b),
    # Through floats, which overflow at once where whole numbers would fill the memory.
    "**": lambda a, b: a**b if math.isfinite(math.pow(a, b)) else math.inf,
    "<<": lambda a, b: a << b if math.isfinite(math.pow(2, b)) else math.inf,
}


@dataclass
class Symbol:
    """A name's qubits, or the bits that hold it. A number that is not a register has one bit."""

    places: Sequence[int] = ()
    is_quantum: bool = False
    is_register: bool = False
    # Known before the circuit runs, or else None.
    value: Any = None
    type: Any = None


class RunTimeError(InputError):
    """An expression whose value is known only when the circuit runs."""


class Scope:
    def __init__(self, outer: Scope | None = None, is_old: bool = False) -> None:
        self._symbols: dict[str, Symbol] = {}
        self._outer = outer
        self._is_old: bool = outer._is_old if outer else is_old

    def declare(self, name: str, symbol: Symbol) -> None:
        if name in self._symbols:
            raise InputError(f"{shown(name)} is declared twice; rename one")
        self._symbols[name] = symbol

    def symbol(self, name: str) -> Symbol:
        scope, names = self, []
        while scope:
            if name in scope._symbols:
                return scope._symbols[name]
            names.append(scope._symbols)
            scope = scope._outer
        if name in _CONSTANTS:
            return Symbol(value=_CONSTANTS[name])
        if name.startswith("$"):
            return Symbol([self._physical(name)], is_quantum=True)
        raise unknown("name", name, [*(name for each in names for name in each), "pi"])

    def angle(self, node: Any) -> float:
        """In an angle or a power, 1/2 is a half, as in the specification's own examples."""
        if self._is_old and any(getattr(n, "op", None) is _CARET for n in nodes(node)):
            raise InputError("has ^ in an angle, in a file with extended conditions; multiply out")
        return self.value(node, float)

    def whole(self, node: Any) -> int:
        if not isinstance(number := self.value(node), int):
            raise InputError(f"has {shown(number)} where a whole number belongs; give one")
        return number

    def value(self, node: Any, kind: type | None = None) -> Any:
        try:
            value = self._value(node, kind is float)
            return kind(value) if kind else value
        except InputError:
            raise
        except (ArithmeticError, ValueError, TypeError) as error:
            raise InputError(f"has an expression with no value ({error}); fix it") from None

    def values(self, node: Any, size: int | None = None) -> Sequence[int]:
        """A set or a range. `size` is that of the register whose indices they are."""
        if isinstance(node, ast.DiscreteSet):
            return [self.whole(value) for value in node.values]
        if not isinstance(node, ast.RangeDefinition):
            raise InputError("loops over neither a range nor a set; write one, such as [0:3]")
        step = self.whole(node.step) if node.step else 1
        if not step or (size is None and not (node.start and node.end)):
            raise InputError("has a range with no end; give both its ends, and a step other than 0")
        ends = zip((node.start, node.end), (0, -1) if step > 0 else (-1, 0), strict=True)
        start, end = (self.whole(given) if given else default for given, default in ends)
        if size is not None:
            start, end = (range(size)[_checked(index, size)] for index in (start, end))
        return range(start, end + (1 if step > 0 else -1), step)

    def operand(self, node: Any) -> Symbol:
        """A name, a part of a register, or registers that are joined."""
        match node:
            case ast.Identifier():
                return self.symbol(node.name)
            case ast.Concatenation():
                left, right = self.operand(node.lhs), self.operand(node.rhs)
                if left.is_quantum != right.is_quantum:
                    raise InputError("joins qubits to bits; keep them apart")
                if len(left.places) + len(right.places) > MAX_DECLARED_BITS:
                    raise InputError(f"joins over {MAX_DECLARED_BITS:,} qubits or bits; join fewer")
                return Symbol([*left.places, *right.places], left.is_quantum, is_register=True)
            case ast.IndexedIdentifier():
                symbol, indices = self.operand(node.name), node.indices
            case ast.IndexExpression():
                symbol, indices = self.operand(node.collection), [node.index]
            case _:
                raise InputError("has an expression where a register belongs; name one")
        for index in indices:
            symbol = self._indexed(symbol, index)
        return symbol

    def qubits(self, node: Any) -> Symbol:
        if not (symbol := self.operand(node)).is_quantum:
            raise InputError("has a classical value where a qubit belongs; name a qubit")
        return symbol

    def bits_read(self, tree: Any) -> list[int]:
        if isinstance(tree, ast.Identifier | ast.IndexExpression | ast.IndexedIdentifier):
            try:
                if (symbol := self.operand(tree)).is_quantum:
                    raise InputError("computes with a qubit; measure it into a bit first")
                return [*symbol.places]
            except RunTimeError:
                # With an index that is not known, any bit may be read.
                pass
        if isinstance(tree, ast.FunctionCall):
            if tree.name.name not in (*_FUNCTIONS, "popcount", "rotl", "rotr"):
                raise _call(tree)
            tree = tree.arguments
        if isinstance(tree, ast.SizeOf | ast.DurationOf):
            return []
        parts = [*vars(tree).values()] if isinstance(tree, ast.QASMNode) else tree
        parts = parts if isinstance(parts, list) else []
        return [*dict.fromkeys(bit for part in parts for bit in self.bits_read(part))]

    def _physical(self, name: str) -> int:
        scope = self
        while scope._outer:
            scope = scope._outer
        if float(name[1:]) > MAX_DECLARED_BITS:
            raise InputError(f"names a qubit past ${MAX_DECLARED_BITS}; number them from 0")
        if any(symbol.is_quantum for symbol in scope._symbols.values()):
            raise InputError("mixes physical qubits with declared ones; use one kind")
        return int(name[1:])

    def _indexed(self, symbol: Symbol, index: Any) -> Symbol:
        if not symbol.is_register:
            if symbol.is_quantum:
                raise InputError("indexes a single qubit; remove the index")
            # A part of a number stands for all of it.
            return Symbol(symbol.places)
        if isinstance(index, list):
            if len(index) > 1:
                raise InputError("gives a register several indices; write a set, as in q[{0, 2}]")
            [index] = index
        places, size = symbol.places, len(symbol.places)
        is_several = isinstance(index, ast.DiscreteSet | ast.RangeDefinition)
        indices = self.values(index, size) if is_several else [self.whole(index)]
        return Symbol([places[_checked(at, size)] for at in indices], symbol.is_quantum, is_several)

    def _value(self, node: Any, is_real: bool) -> Any:
        match node:
            case ast.FloatLiteral() | ast.IntegerLiteral() | ast.BooleanLiteral():
                return node.value
            case ast.BitstringLiteral():
                return node.value
            case ast.Identifier():
                if (value := self.symbol(node.name).value) is None:
                    problem = f"needs the value of {shown(node.name)}, which is not known before"
                    raise RunTimeError(f"{problem} the circuit runs; bind it, or write a number")
                return value
            case ast.UnaryExpression():
                return _UNARY[node.op.name](self._value(node.expression, is_real))
            case ast.BinaryExpression():
                left, right = self._value(node.lhs, is_real), self._value(node.rhs, is_real)
                are_whole = isinstance(left, int) and isinstance(right, int)
                if node.op.name == "/" and are_whole and not is_real:
                    return int(left / right)
                value = _BINARY[node.op.name](left, right)
                # This raises for a whole number that no float holds.
                float(value)
                return value
            case ast.FunctionCall() if node.name.name in _FUNCTIONS:
                return _FUNCTIONS[node.name.name](*(self._value(a, True) for a in node.arguments))
            case ast.Cast():
                return self.converted(node.argument, node.type)
            case ast.SizeOf() if (symbol := self.operand(node.target)).is_register:
                return len(symbol.places)
        self.bits_read(node)
        raise RunTimeError("needs a value that is not known before the circuit runs; give a number")

    def converted(self, node: Any, kind: Any) -> Any:
        """An expression's value as one of a classical type."""
        match kind:
            case ast.FloatType() | ast.AngleType():
                return self.value(node, float)
            case ast.BoolType():
                return self.value(node, bool)
            case ast.UintType() if kind.size:
                return self.value(node, int) % 2 ** min(self.whole(kind.size), 1024)
            case ast.IntType() | ast.UintType():
                return self.value(node, int)
        raise RunTimeError("needs a value of a type that is not followed; write a number")


_CARET = ast.BinaryOperator["^"]


def _checked(index: int, size: int) -> int:
    if not -size <= index < size:
        raise InputError(f"index {index} is outside a register of {size:,}; fix the index")
    return index


def _call(call: Any) -> InputError:
    problem = f"calls {shown(call.name.name)}, and subroutines and externs are not read"
    return InputError(f"{problem}; write its statements in place")
