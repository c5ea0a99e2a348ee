"""A sweep on disk, which a kill or a full disk at any moment leaves ready to go on.

Beside `results.csv` stands the folder `results.csv.sqec`, with a manifest, a lock and the finished
chunks. Each file is written as a draft and then renamed. The manifest is always a step ahead: it
has a chunk's types, or the table's checksum, before that file appears. Nothing needs cleaning up.

Chunks number their rows by the roster. Candidates that are added later join its end, so that the
chunks so far stay as they are, and the table from `before` stays until the new one is whole.
"""

from __future__ import annotations

import copy
import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import filelock
import numpy as np
import pandas as pd

from sqec_jax.base.errors import InputError, SqecWarning, optional_import, shown
from sqec_jax.base.progress import progress_bar
from sqec_jax.sweeping import row_index, table_files
from sqec_jax.sweeping.atomic_files import checksum, drafted, rename
from sqec_jax.sweeping.fingerprints import COVERED, earlier_release
from sqec_jax.sweeping.running import OK
from sqec_jax.sweeping.tabulating import Assembly

FORMAT = 1
# While added candidates run. A release that knows no roster would misplace these chunks.
_GROWING = 2
_MANIFEST, _LOCK, _DRAFT = "manifest.json", "lock", "draft"
_FIELDS = {"format": int, "inputs": dict, "rows": int, "types": dict}
# Its rows, and the start of its checksum.
_CHUNK = re.compile(r"rows-(\d+)-(\d+)-([0-9a-f]{16})\.(csv|parquet)")
_OTHER_NAME = "choose another name for the output"


class Store:
    """The files of one sweep. Write to them only inside `opened`."""

    def __init__(self, out: str | os.PathLike[str]) -> None:
        if not isinstance(out, str | os.PathLike):
            raise InputError(f'got {shown(out)}; give a path, such as "results.csv"', "out")
        self.name, self.suffix = os.fspath(out), Path(out).suffix.lower()
        if self.suffix not in (".csv", ".parquet"):
            raise self._error("is neither CSV nor Parquet; end the name in .csv or .parquet")
        if self.suffix == ".parquet":
            optional_import("pyarrow", "parquet")
        self.path = Path(os.path.realpath(os.path.expanduser(out)))
        self.folder = self.path.with_name(f"{self.path.name}.sqec")
        self.manifest: dict[str, Any] = {}
        self.finished = False
        # Where in the table each row of the chunks belongs, if not at its own number.
        self.places: np.ndarray | None = None

    @contextmanager
    def opened(self, inputs: dict[str, str], wanted: np.ndarray, keys: list[str]) -> Iterator[None]:
        """Lock the store, and refuse it unless it holds part or all of the `wanted` roster."""
        lock = filelock.FileLock(self.folder / _LOCK, blocking=False)
        with self._writing():
            self._make_folder()
            try:
                lock.acquire()
            except filelock.Timeout:
                problem = f"another sweep is writing it; wait for that one, or {_OTHER_NAME}"
                raise self._error(problem) from None
        try:
            with self._writing():
                self._take_over(inputs, wanted, keys)
            yield
        finally:
            lock.release()

    def _make_folder(self) -> None:
        if not self.path.parent.is_dir():
            raise self._error("its folder does not exist; make it first")
        if not self.folder.exists():
            self._require_free()
        elif not self.folder.is_dir() or not (
            (self.folder / _MANIFEST).exists() or set(os.listdir(self.folder)) <= {_LOCK, _DRAFT}
        ):
            raise self._error(f"{self.folder.name} beside it is not a sweep's; {_OTHER_NAME}")
        self.folder.mkdir(exist_ok=True)

    def _take_over(self, inputs: dict[str, str], wanted: np.ndarray, keys: list[str]) -> None:
        self.manifest = self._read_manifest()
        self.finished = self._holds_table()
        if not self.finished:
            self._require_free()
        elif not self.manifest.get("ran"):
            # No candidate ran, so nothing is lost when the fixed command takes the name.
            self._remove_chunks()
            self.path.unlink()
            self.finished = False
        if not (self.finished or self._chunks() or self._holds_earlier_table()):
            self.manifest = {"format": FORMAT, "inputs": inputs, "rows": len(wanted), "types": {}}
            self._save_manifest()
        if self.finished:
            self._tidy()
        if release := earlier_release(begun := self.manifest["inputs"].get("release")):
            inputs = inputs | {"release": begun}
            warnings.warn(
                f"{self.path.name} was started with sqec_jax {release}, and its saved rows are "
                "kept; some answers have been corrected since, so delete it to run them again",
                SqecWarning,
                stacklevel=2,
            )
        changed = {what for what in inputs if self.manifest["inputs"].get(what) != inputs[what]}
        # New candidates may name new files. The old ones' count in the roster and the scenario.
        if changed - {"files"} == {"candidates"} and len(wanted) > self.manifest["rows"]:
            self._grow(inputs, wanted, keys)
        for what, digest in inputs.items():
            if self.manifest["inputs"].get(what) != digest:
                held = self.path if self.finished else self.folder
                problem = f"was started with a different {COVERED[what]}; {_OTHER_NAME}, or delete"
                hint = " (candidates can be added, but not changed or removed)"
                raise self._error(
                    f"{problem} {held.name} to start again{hint * (what == 'candidates')}"
                )
        saved = self._read_row_index()
        if self.manifest["format"] == _GROWING:
            if saved is None:
                raise self._error(f"{self.folder.name} is damaged; delete it, or {_OTHER_NAME}")
            self.places = saved["place"]
        elif saved is None:
            # A finished table can be read from a folder that cannot be written.
            with suppress(*[OSError] * self.finished):
                self._save_row_index(wanted)

    def _grow(self, inputs: dict[str, str], wanted: np.ndarray, keys: list[str]) -> None:
        if (saved := self._read_row_index()) is None:
            problem = "does not record its candidates; run its sweep once as it was, then add more"
            raise self._error(f"{problem}, or {_OTHER_NAME}")
        saved = saved[np.argsort(saved["place"])] if self.finished else saved
        if (grown := row_index.extended(saved, wanted)) is None:
            return
        if self.finished:
            before, table = copy.deepcopy(self.manifest), self.read()
            self.manifest = before | {"before": copy.deepcopy(before)}
            self.save(range(len(table)), table.drop(columns=keys).reset_index(drop=True))
            del self.manifest["sha256"]
        self.manifest |= {"format": _GROWING, "inputs": inputs, "rows": len(wanted)}
        self._save_row_index(grown)
        self.finished = False

    def _read_row_index(self) -> np.ndarray | None:
        for file in self.folder.glob("roster-*"):
            if checksum(file) == self.manifest.get("roster"):
                return np.fromfile(file, row_index.ENTRY)
        return None

    def _save_row_index(self, entries: np.ndarray) -> None:
        draft = self._draft(lambda stream: stream.write(entries.tobytes()))
        self.manifest["roster"] = checksum(draft)
        rename(draft, file := self.folder / f"roster-{self.manifest['roster'][:16]}")
        self._save_manifest()
        for other in set(self.folder.glob("roster-*")) - {file}:
            other.unlink()

    def _tidy(self) -> None:
        """Once the table is whole."""
        self._remove_chunks()
        if self.manifest != self._settled():
            self.manifest = self._settled()
            self._save_manifest()

    def _settled(self) -> dict[str, Any]:
        return {k: v for k, v in self.manifest.items() if k != "before"} | {"format": FORMAT}

    def _holds_earlier_table(self) -> bool:
        before = self.manifest.get("before")
        return bool(before) and self.path.is_file() and before["sha256"] == checksum(self.path)

    def _holds_table(self) -> bool:
        return self.path.is_file() and self.manifest.get("sha256") == checksum(self.path)

    def _require_free(self) -> None:
        """An empty file, as mktemp leaves, holds nothing to lose."""
        if self._holds_earlier_table():
            return
        if self.path.exists() and (not self.path.is_file() or self.path.stat().st_size):
            problem = f"exists, and is not a table as this sweep left it; move it, or {_OTHER_NAME}"
            raise self._error(problem)

    def resumed(self, progress: bool, reactions: bool) -> Assembly:
        """The chunks so far. A damaged one is dropped, and so is run again.

        So is one without `reactions`, if candidates that were added ask them of every row.
        """
        assembly, types = Assembly(self.manifest["rows"]), self.manifest["types"]
        with progress_bar(self.manifest["rows"], "Reading saved rows", progress) as advance:
            for rows, digest, file in self._chunks():
                with self._writing():
                    is_new = assembly.to_do[rows.start : rows.stop].all()
                    if not (is_new and checksum(file).startswith(digest)):
                        file.unlink()
                        continue
                chunk = pd.concat(table_files.read(file, self.suffix, types))
                if reactions and "reaction.mean" not in chunk and OK in set(chunk["status"]):
                    file.unlink()
                    continue
                assembly.add(rows.start, chunk)
                advance(rows.stop)
        return assembly

    def save(self, rows: range, chunk: pd.DataFrame) -> None:
        with self._writing():
            types = self.manifest["types"] | table_files.types_of(chunk)
            if types != self.manifest["types"]:
                self.manifest["types"] = types
                self._save_manifest()
            draft = self._draft(lambda stream: table_files.write(chunk, stream, self.suffix, {}))
            name = f"rows-{rows.start:08}-{rows.stop:08}-{checksum(draft)[:16]}{self.suffix}"
            rename(draft, self.folder / name)

    def finish(self, table: pd.DataFrame, progress: bool) -> None:
        flat, index = table_files.flattened(table)
        self.manifest |= {"index": index, "ran": int(table["status"].eq(OK).to_numpy().sum())}
        self.manifest["types"] |= table_files.types_of(flat)
        self.manifest.pop("sha256", None)
        with self._writing(), progress_bar(len(table), "Saving", progress) as advance:
            draft = self._draft(
                lambda stream: table_files.write(
                    flat, stream, self.suffix, self._settled(), advance
                )
            )
            whole = draft.replace(self.folder / f"{_DRAFT}{self.suffix}")
            self.manifest["sha256"] = checksum(whole)
            self._save_manifest()
            self._require_free()
            rename(whole, self.path)
            self._tidy()

    def read(self) -> pd.DataFrame:
        """The finished table."""
        if self.suffix == ".parquet" and (about := table_files.parquet_about(self.path)):
            self.manifest = self._parsed(about)
        else:
            self.manifest = self._read_manifest()
            if self._holds_earlier_table():
                self.manifest = self.manifest["before"]
            self._require_table()
        assembly, start = Assembly(self.manifest["rows"]), 0
        for part in table_files.read(self.path, self.suffix, self.manifest["types"]):
            assembly.add(start, part)
            start += len(part)
        table = pd.DataFrame(assembly.columns(), copy=False)
        if index := self.manifest["index"]:
            table = table.set_index([*index]).rename_axis([*index.values()])
        return table

    def _require_table(self) -> None:
        if self._holds_table():
            return
        if not self.path.exists() and self.manifest and (chunks := self._chunks()):
            saved = f"{sum(len(rows) for rows, _, _ in chunks):,} of {self.manifest['rows']:,}"
            raise self._error(f"is not finished ({saved} rows are saved); run its sweep again")
        if not self.path.is_file():
            raise self._error("does not exist; check the path")
        lacks = f"lacks the {self.folder.name} left when"
        problem = "has changed since" if self.manifest else lacks
        raise self._error(f"{problem} a sweep wrote it; read it with pandas instead")

    def _read_manifest(self) -> dict[str, Any]:
        file = self.folder / _MANIFEST
        return self._parsed(file.read_text("utf-8", "replace")) if file.is_file() else {}

    def _parsed(self, text: str) -> dict[str, Any]:
        try:
            manifest = dict(json.loads(text))
        except (ValueError, TypeError):
            manifest = {}
        if (version := manifest.get("format", FORMAT)) not in (FORMAT, _GROWING):
            problem = f"has format {shown(version)}, and this release reads up to format {_GROWING}"
            raise self._error(f"{problem}; upgrade sqec_jax")
        if any(type(manifest.get(field)) is not kind for field, kind in _FIELDS.items()):
            raise self._error(f"{self.folder.name} is damaged; delete it, or {_OTHER_NAME}")
        return manifest

    def _save_manifest(self) -> None:
        text = json.dumps(self.manifest, indent=1).encode()
        rename(self._draft(lambda stream: stream.write(text)), self.folder / _MANIFEST)

    def _chunks(self) -> list[tuple[range, str, Path]]:
        names = filter(None, map(_CHUNK.fullmatch, sorted(os.listdir(self.folder))))
        return [(range(int(n[1]), int(n[2])), n[3], self.folder / n[0]) for n in names]

    def _remove_chunks(self) -> None:
        for _, _, file in self._chunks():
            file.unlink()

    def _draft(self, write: Callable[[BinaryIO], object]) -> Path:
        return drafted(self.folder / _DRAFT, write)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            problem = f"cannot be written ({error.strerror or error}); fix that and run again"
            raise self._error(f"{problem}, and the sweep goes on from its saved rows") from None

    def _error(self, problem: str) -> InputError:
        return InputError(problem, file=self.name)


def read_sweep(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the table that a sweep saved, with its types, its index and its text restored.

    This restores what CSV loses: integers beyond 2^53, floats to the last bit, Boolean columns with
    gaps, the index, and keys whose values mix numbers, text and lists. Values that were Python
    objects come back as a scenario file would write them, and a `Profile` as its name.

    In a CSV file, text that starts with `=`, `+`, `-`, `@` or an apostrophe is saved with an
    apostrophe in front, so that a spreadsheet does not run it as a formula. This removes it again.

    Args:
        path: The sweep's `out`. A CSV file needs the `.sqec` folder beside it. A Parquet file
            stands alone, and is much quicker for a large table.

    Returns:
        The table, as `sweep` returned it.

    Raises:
        InputError: If the file cannot be read as a saved sweep.
    """
    try:
        return Store(path).read()
    except OSError as error:
        raise InputError(f"cannot be read ({error})", file=os.fspath(path)) from None
