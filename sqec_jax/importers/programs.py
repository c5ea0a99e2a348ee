"""Any way of giving a program, as a Program."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sqec_jax.base.errors import InputError, located, optional_import
from sqec_jax.importers.circuits.layout import DEFAULT_PRECISION, LaidOut, laid_out
from sqec_jax.importers.circuits.steps import Circuit
from sqec_jax.importers.lss import read_lss
from sqec_jax.importers.packed import unpacked
from sqec_jax.schema.program_source import ProgramSource, is_circuit, parse_program
from sqec_jax.schema.programs import Program

# What each file gave.
Shelf = dict[str, Program | Circuit | InputError]

_shelf: ContextVar[Shelf | None] = ContextVar("shelf", default=None)


@contextmanager
def each_program_once(shelf: Shelf | None = None) -> Iterator[None]:
    """Inside, no program's file is read twice, and none that is on `shelf` is read at all."""
    token = _shelf.set(current_shelf() if shelf is None else shelf)
    try:
        yield
    finally:
        _shelf.reset(token)


def current_shelf() -> Shelf:
    return {} if (shelf := _shelf.get()) is None else shelf


def shelved(file: str) -> Program | Circuit | InputError:
    if file not in (shelf := current_shelf()):
        is_schedule = file.lower().removesuffix(".gz").endswith(".lss")
        try:
            shelf[file] = read_lss(file) if is_schedule else _read_qasm(file)
        except InputError as error:
            shelf[file] = InputError(error.problem, error.key, error.file)
    return shelf[file]


def _read_qasm(file: str) -> Circuit:
    optional_import("qiskit", "qiskit")
    from sqec_jax.importers.openqasm.files import read_qasm

    return read_qasm(file)


def read_program(source: Any, precision: float | None = None) -> Program:
    """Read a lattice-surgery schedule, or compile a circuit to one.

    A circuit is put on one fixed layout, and each of its general rotations is charged a number of T
    gates that follows from `precision`. That number is the leading term of Ross and Selinger's
    count for a typical angle (arXiv:1403.2975), so a real synthesis takes a few more. A rotation
    within `precision` of a multiple of π/4 is treated as that multiple.

    Args:
        source: A Qiskit circuit, or the path of a .lss schedule or an OpenQASM file, which may be
            compressed with gzip. OpenQASM needs the `qiskit` extra.
        precision: The error allowed to each of a circuit's rotations, in the operator norm. The
            default is 1e-10, which costs 100 T gates. It cannot be given for a schedule.

    Returns:
        The program. Its `notes` say what was assumed.

    Raises:
        InputError: If the source is unreadable or unsupported. A circuit cannot have `while`,
            `break`, calls of subroutines, opaque gates, parameters without values, or an angle or a
            qubit that depends on a measurement.

    Examples:
        >>> import sqec_jax as sq
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.cx(0, 1)
        >>> _ = circuit.t(1)
        >>> sq.read_program(circuit)
        Program('circuit', 12 instructions, 6 patches)
    """
    return program_of(parse_program({**as_entries(source), **_precision(precision)}))


def _precision(precision: float | None) -> dict[str, float]:
    return {} if precision is None else {"precision": precision}


def as_entries(given: Any) -> dict[str, Any]:
    """A program, or what names one, as the table that gives it."""
    if isinstance(given, str | os.PathLike):
        return {"file": given}
    has_its_own = isinstance(given, LaidOut) and given.precision != DEFAULT_PRECISION
    return {"data": given, **_precision(given.precision if has_its_own else None)}


def program_of(source: Program | ProgramSource) -> Program:
    if isinstance(source, Program):
        return source
    found = source.data if source.file is None else shelved(source.file)
    if isinstance(found, InputError):
        raise InputError(found.problem, found.key, found.file)
    if isinstance(found, str):
        found = unpacked(found)
    elif is_circuit(found):
        from sqec_jax.importers.circuits.gates import reduced

        found = reduced(found)
    elif isinstance(found, LaidOut) and source.precision is not None:
        found = found.circuit
    if isinstance(found, Circuit):
        with located(file=source.file or ""):
            return laid_out(found, source.precision or DEFAULT_PRECISION)
    if source.precision is not None:
        raise InputError(
            "is for a circuit's rotations, and this is a schedule; remove it", "precision"
        )
    return found
