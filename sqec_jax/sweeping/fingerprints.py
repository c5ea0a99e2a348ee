"""What a sweep's table depends on, the user's files included: to send to a worker, or to hash."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sqec_jax import __version__
from sqec_jax.base.errors import InputError
from sqec_jax.engines.outcome import Options
from sqec_jax.files.text import MAX_FILE_BYTES
from sqec_jax.importers.programs import current_shelf, read_program, shelved
from sqec_jax.scenario.keys import anchored, parts_of
from sqec_jax.scenario.scenario import Scenario, from_entries
from sqec_jax.schema.logical_error import LogicalError, is_table_of_counts
from sqec_jax.schema.program_source import is_circuit, names_a_program
from sqec_jax.schema.programs import Program
from sqec_jax.schema.table import Table
from sqec_jax.sweeping.candidates import Candidates, Values, each_once
from sqec_jax.timing.catalog import PROFILE_FILE, SHIPPED
from sqec_jax.timing.profile import Profile
from sqec_jax.timing.reader.error_counts import counts_file_of

OnFile = Callable[[str], str]

# The earlier releases whose saved sweeps have the same columns as this one's.
_CONTINUED = ("0.1.0",)
# What each of the `fingerprints` covers.
COVERED = {
    "files": "profile, program or data file",
    "scenario": "scenario",
    "candidates": "set of candidates",
    "options": "mode or option",
    "release": "release of sqec_jax",
}


def plain_form(value: Any, name: str = "", on_file: OnFile = str) -> Any:
    """`value` of the key `name` as dictionaries and lists, with `on_file` applied to its paths."""
    if isinstance(value, Table):
        return plain_form(value._brief(), name, on_file)
    if isinstance(value, Mapping):
        return {str(key): plain_form(item, key, on_file) for key, item in value.items()}
    if isinstance(value, tuple | list | range | np.ndarray):
        return [plain_form(item, name, on_file) for item in value]
    if is_circuit(value):
        with suppress(InputError):
            return read_program(value)
    if name == "logical_error" and is_table_of_counts(value):
        with suppress(InputError):
            return plain_form(LogicalError._parse(value), "logical_error", on_file)
    if isinstance(value, np.generic | os.PathLike):
        value = value.item() if isinstance(value, np.generic) else os.fspath(value)
    # A file's name is whatever a scenario would make absolute, were it relative.
    if not isinstance(value, str) or anchored(name, f"./{value}") == f"./{value}":
        return value
    profile = PROFILE_FILE.fullmatch(value)
    return on_file(profile[1]) + (profile[2] or "") if profile else on_file(value)


def _plain_values(values: Values, on_file: OnFile) -> Values:
    return {
        key: each_once(partial(plain_form, name=parts_of(key)[-1], on_file=on_file), column)
        if column.dtype == object
        else column
        for key, column in values.items()
    }


class Files:
    """The files that a sweep names, as they were when it began. One that is unreadable is None.

    Programs are kept as they were read, and not as bytes. A folder stands for its counts of errors.
    """

    def __init__(self, designs: Candidates) -> None:
        self._folder = designs.folder or Path.cwd()
        self.contents: dict[str, bytes | None] = {}
        self.programs = current_shelf()

    def gather(self, scenario: Scenario, designs: Candidates) -> None:
        """From now on, chunks run on copies of these files."""
        plain_form(scenario, "", self._read)
        _plain_values(designs.values, self._read)

    def _read(self, given: str) -> str:
        if names_a_program(path := str(self._folder / given)):
            self.programs[path] = shelved(path)
        elif path not in self.contents:
            try:
                with counts_file_of(path).open("rb") as stream:
                    self.contents[path] = stream.read(MAX_FILE_BYTES + 1)
            except (OSError, ValueError):
                self.contents[path] = None
        return given

    def digest(self, given: str) -> str:
        if names_a_program(path := str(self._folder / given)):
            return getattr(self.programs[path], "digest", "")
        return hashlib.sha256(self.contents[path] or b"").hexdigest()

    @contextmanager
    def unpacked(
        self, scenario: Scenario, values: Values
    ) -> Iterator[tuple[Scenario, Values, Callable[[str], str]]]:
        """The scenario and values, naming copies; and what puts the originals back in a message."""
        if not self.contents and not self.programs:
            yield scenario, values, str
            return
        with tempfile.TemporaryDirectory(prefix="sqec-") as scratch:
            copies: dict[str, Path] = {}

            def copy_of(given: str) -> str:
                if names_a_program(path := str(self._folder / given)):
                    return path
                if path not in copies:
                    copies[path] = Path(scratch, str(len(copies)), Path(path).name)
                    copies[path].parent.mkdir()
                    if (data := self.contents[path]) is not None:
                        copies[path].write_bytes(data)
                return str(copies[path])

            def restored(message: str) -> str:
                for path, copy in copies.items():
                    message = message.replace(str(copy), path)
                return message

            moved = from_entries(plain_form(scenario, "", copy_of), scenario._file)
            yield moved, _plain_values(values, copy_of), restored


def fingerprints(
    scenario: Scenario, designs: Candidates, options: Options, files: Files
) -> dict[str, str]:
    """A hash for each kind of input, so that a refusal can say which one changed.

    A file counts by its contents and not by its path, so a study's folder can move.
    """
    programs = [files.digest(path).encode() for path in files.programs]
    labels = map(designs.index.get_level_values, range(designs.index.nlevels))
    columns = [
        *_plain_values(designs.values, files.digest).values(),
        *(level.to_numpy() for level in labels),
    ]
    layout = [[*designs.values], [*designs.index.names], designs.is_grid, bool(designs.folder)]
    # The defaults add nothing, so that sweeps saved without `seeds` or `columns` resume.
    more = [options.seeds] * (options.seeds > 1) + sorted(options.columns or ())
    return {
        "files": _hashed(*(data or b"" for data in files.contents.values()), *programs),
        "scenario": _hashed(_json(_as_released(plain_form(scenario, "", files.digest)))),
        "candidates": _hashed(_json(layout), *map(_column_hash, columns)),
        "options": _hashed(_json([options.mode, options.reactions, options.budget, *more])),
        "release": _release_hash(__version__),
    }


def _release_hash(version: str) -> str:
    shipped = (path.read_bytes() for path in sorted(SHIPPED.glob("*.toml")))
    return _hashed(version.encode(), *shipped)


def earlier_release(digest: Any) -> str | None:
    """The release that has this fingerprint, if this one can go on with its sweeps."""
    earlier = (name for name in _CONTINUED if name != __version__)
    return next((name for name in earlier if _release_hash(name) == digest), None)


def _as_released(value: Any) -> Any:
    """With no `origin`, and `doubts` among `remarks`, so that sweeps saved that way resume."""
    if isinstance(value, list):
        return list(map(_as_released, value))
    if not isinstance(value, dict):
        return value
    entries = {key: _as_released(item) for key, item in value.items()}
    if "source" in entries and entries.pop("origin", None) and "doubts" in entries:
        entries["remarks"] = entries.get("remarks", []) + entries.pop("doubts")
    return entries


def _json(value: Any) -> bytes:
    def known(other: Any) -> Any:
        if isinstance(other, Program):
            return other.digest
        return other.to_dict() if isinstance(other, Profile) else str(other)

    return json.dumps(value, default=known).encode()


def _column_hash(column: np.ndarray) -> bytes:
    if column.dtype == object:
        return _hashed(*each_once(_json, column)).encode()
    return _hashed(column.dtype.str.encode(), column.tobytes()).encode()


def _hashed(*parts: bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8))
        digest.update(part)
    return digest.hexdigest()
