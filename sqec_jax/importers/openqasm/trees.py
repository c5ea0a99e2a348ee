"""Code as the syntax tree of the reference parser of OpenQASM 3."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import antlr4
from antlr4.error.Errors import ParseCancellationException
from openqasm3 import ast, parser


def statements_of(code: str) -> list[Any]:
    """ANTLR's quick mode is ten times faster. The full one has the last word on what it refuses."""
    if not code.strip():
        return []
    # The lexer prints its errors, and goes on.
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        grammar: Any = parser
        lexer = grammar.qasm3Lexer(antlr4.InputStream(code))
        quick = grammar.qasm3Parser(antlr4.CommonTokenStream(lexer))
        quick._interp.predictionMode = antlr4.PredictionMode.SLL
        quick._errHandler = antlr4.BailErrorStrategy()
        with contextlib.suppress(ParseCancellationException):
            tree = quick.program()
            if not printed.tell():
                return parser.QASMNodeVisitor().visitProgram(tree).statements
        return parser.parse(code).statements


def nodes(tree: Any) -> Iterator[Any]:
    """Every node in a tree, or in a list of them."""
    if isinstance(tree, list | tuple):
        for part in tree:
            yield from nodes(part)
    elif isinstance(tree, ast.QASMNode):
        yield tree
        yield from nodes([*vars(tree).values()])
