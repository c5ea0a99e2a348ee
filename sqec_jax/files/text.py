"""The one place where users' files become text."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import tomllib
import zlib
from pathlib import Path
from typing import Any

from sqec_jax.base.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
ODD = "\ufffd"
_GZIP = b"\x1f\x8b"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's contents, unpacked if gzip packed them."""
    file = os.fspath(path)
    try:
        with Path(file).open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path", file=file) from None
    if data.startswith(_GZIP) and len(data) <= MAX_FILE_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            problem = f"is not a whole gzip file ({error}); pack it again"
            raise InputError(problem, file=file) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB", file=file)
    return data


def decoded(data: bytes, encoding: str | None) -> tuple[str, int]:
    """Text with "\\n" line ends, and the first line with bytes that are not text, or 0.

    Such bytes become `ODD`. A code page is never guessed.
    """
    name, odd_line = _marked_encoding(data) or encoding or "utf-8", 0
    try:
        text = data.decode(name)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try cp1252") from None
    except UnicodeError as error:
        text = data.decode(name, "replace")
        odd_line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), odd_line


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in Unicode."""
    text, odd_line = decoded(read_bytes(path), None)
    if odd_line:
        problem = f"line {odd_line} is not UTF-8 text; save the file as UTF-8"
        raise InputError(problem, file=os.fspath(path))
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Text never holds a NUL, so one among the first two bytes is half of a UTF-16 character.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A TOML file as nested dictionaries."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Fix that line; text and durations go in straight "
            'quotes, as in cycle = "1 us"',
            file=os.fspath(path),
        ) from None


def toml_value(text: str) -> Any:
    """The one TOML value that is all of `text`, or None."""
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return None
    return table["value"] if len(table) == 1 else None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 so that a failure part-way leaves any earlier file as it was."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        if target.exists() and not target.is_file():
            target.write_text(text, "utf-8")
            return
        draft.write_text(text, "utf-8", newline="\n")
        draft.replace(target.resolve())
    except OSError as error:
        draft.unlink(missing_ok=True)
        problem = f"cannot be written ({error.strerror}); check the folder"
        raise InputError(problem, file=os.fspath(path)) from None
