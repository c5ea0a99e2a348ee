"""A program as one line of text, for a saved scenario to hold.

The text is the format's name, a space, and in Base64 a NumPy .npz archive with no objects in it.
A program from a circuit is kept as the circuit, so that its precision can still be set.
"""

from __future__ import annotations

import base64
import io
import zipfile
import zlib
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError, shown
from sqec_jax.importers import circuits
from sqec_jax.importers.circuits import NONE, Circuit
from sqec_jax.importers.layout import LaidOut
from sqec_jax.schema.instructions import Instructions
from sqec_jax.schema.programs import Program

_SCHEDULE, _CIRCUIT = "schedule-1", "circuit-1"
_MOST_BYTES = 2**33
_WIDTHS = {"patches": (3,), "decoded": (2,), "ended": (2,), "faces": (5,)}
_TABLES = ("kind", "lengths", "group", *_WIDTHS)
# Whether each operation has a qubit, a target and a bit.
_OPERANDS = {
    circuits.ROTATE: (1, 0, 0),
    circuits.CNOT: (1, 1, 0),
    circuits.MEASURE: (1, 0, 1),
    circuits.RESET: (1, 0, 0),
    circuits.JOIN: (1, 0, 0),
    circuits.READ: (0, 0, 1),
    circuits.WAIT: (0, 0, 0),
}


def packed(program: Program) -> str:
    arrays: dict[str, Any]
    if isinstance(program, LaidOut):
        form, about, arrays = _CIRCUIT, program.circuit, {"steps": program.circuit.steps}
    else:
        form, about = _SCHEDULE, program
        tables = program._instructions()._asdict()
        arrays = {name: _differences(tables[name]) for name in _TABLES}
    stream = io.BytesIO()
    np.savez_compressed(stream, about=np.array([about.name, *about.notes]), **arrays)
    return f"{form} {base64.b64encode(stream.getvalue()).decode()}"


def _differences(array: np.ndarray) -> np.ndarray:
    """Down each column, in the narrowest type that holds them. These compress far better."""
    steps = np.diff(array.astype(np.int64), axis=0, prepend=0)
    narrowest = np.min_scalar_type(-1 - int(np.abs(steps).max(initial=0)))
    return np.asfortranarray(steps, narrowest)


def unpacked(text: str) -> Program | Circuit:
    form, _, data = text.partition(" ")
    if form not in (_SCHEDULE, _CIRCUIT):
        problem = f"has the format {shown(form)}, and this release reads {_SCHEDULE} and {_CIRCUIT}"
        raise InputError(f"{problem}; upgrade sqec_jax, or name a file instead", "data")
    try:
        with zipfile.ZipFile(io.BytesIO(base64.b64decode(data, validate=True))) as archive:
            _require(sum(item.file_size for item in archive.infolist()) <= _MOST_BYTES)
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
        name, *notes = map(str, arrays.pop("about"))
        if form == _CIRCUIT:
            return Circuit(_checked_steps(arrays["steps"]), name, tuple(notes))
        return Program(_checked_instructions(arrays), name, notes)
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        problem = "is damaged; save the scenario again, or name the program's file instead"
        raise InputError(problem, "data") from None


def _require(holds: Any) -> None:
    if not holds:
        raise ValueError


def _checked_instructions(arrays: dict[str, np.ndarray]) -> Instructions:
    _require(arrays.keys() == set(_TABLES))
    tables = {name: array.cumsum(0, np.int64) for name, array in arrays.items()}
    given = Instructions(**tables)
    for name, array in tables.items():
        _require(array.shape[1:] == _WIDTHS.get(name, ()))
        if name in _WIDTHS:
            _require(((array[:, 0] >= 0) & (array[:, 0] < len(given.kind))).all())
        else:
            _require(len(array) == len(given.kind))
    return given


def _checked_steps(steps: np.ndarray) -> np.ndarray:
    _require(steps.shape[1:] == (len(circuits.Step._fields),) and np.isfinite(steps).all())
    has = np.array([_OPERANDS[operation] for operation in steps[:, 0].tolist()], bool)
    _require(np.where(has, steps[:, 1:4] >= 0, steps[:, 1:4] == NONE).all())
    _require(not steps[steps[:, 0] != circuits.ROTATE, 4].any())
    return steps
