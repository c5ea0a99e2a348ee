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
from sqec_jax.importers.circuits import steps as st
from sqec_jax.importers.circuits.layout import LaidOut
from sqec_jax.importers.circuits.steps import NONE, Circuit
from sqec_jax.schema.instructions import Instructions
from sqec_jax.schema.programs import Program

_SCHEDULE = "schedule-1"
# The last kind of step in each format. A circuit is saved in the first that holds it.
_CIRCUITS = {"circuit-1": st.WAIT, "circuit-2": st.MEASURE_PRODUCT}
_MOST_BYTES = 2**33
_WIDTHS = {"patches": (3,), "decoded": (2,), "ended": (2,), "faces": (5,)}
_TABLES = ("kind", "lengths", "group", *_WIDTHS)
# The operations that have a qubit, a target, a bit and an angle.
_HAVE = {
    st.QUBIT: (st.ROTATE, st.CNOT, st.MEASURE, st.RESET, st.JOIN, st.TRACK, st.FACTOR),
    st.TARGET: (st.CNOT,),
    st.BIT: (st.MEASURE, st.READ, st.TRACK, st.STORE, st.MEASURE_PRODUCT),
    st.ANGLE: (st.ROTATE, st.ROTATE_PRODUCT),
}


def packed(program: Program) -> str:
    arrays: dict[str, Any]
    if isinstance(program, LaidOut):
        about, arrays = program.circuit, {"steps": program.circuit.steps}
        newest = about.steps[:, st.OPERATION].max()
        form = next(form for form, last in _CIRCUITS.items() if newest <= last)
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
    if form not in (forms := (_SCHEDULE, *_CIRCUITS)):
        problem = f"has the format {shown(form)}, and this release reads {', '.join(forms)}"
        raise InputError(f"{problem}; upgrade sqec_jax, or name a file instead", "data")
    try:
        with zipfile.ZipFile(io.BytesIO(base64.b64decode(data, validate=True))) as archive:
            _require(sum(item.file_size for item in archive.infolist()) <= _MOST_BYTES)
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
        name, *notes = map(str, arrays.pop("about"))
        if form in _CIRCUITS:
            return Circuit(_checked_steps(arrays["steps"], _CIRCUITS[form]), name, tuple(notes))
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


def _checked_steps(steps: np.ndarray, last: int) -> np.ndarray:
    _require(steps.shape[1:] == (len(st.Step._fields),) and np.isfinite(steps).all())
    operation = steps[:, st.OPERATION]
    _require(np.isin(operation, range(last + 1)).all() and (steps[:, : st.ANGLE] < 2**31).all())
    for column, operations in _HAVE.items():
        has, values = np.isin(operation, operations), steps[:, column]
        if column == st.ANGLE:
            _require(not values[~has].any())
        else:
            _require(np.where(has, values >= 0, values == NONE).all())
    # Every list of qubits leads to a step that takes it, and a product has two factors or more.
    padded, products = np.pad(operation, 2), (st.ROTATE_PRODUCT, st.MEASURE_PRODUCT)
    _require(np.isin(padded[3:-1][operation == st.JOIN], (st.JOIN, st.WAIT)).all())
    _require(np.isin(padded[3:-1][operation == st.FACTOR], (st.FACTOR, *products)).all())
    for before in (padded[:-4], padded[1:-3]):
        _require((before[np.isin(operation, products)] == st.FACTOR).all())
    return steps
