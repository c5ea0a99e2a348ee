"""The command's cache of compilations. JAX reads and writes it, and this keeps it in order."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path

import platformdirs

from sqec_jax.base.errors import InputError, shown

_FOLDER, _LIMIT = "JAX_COMPILATION_CACHE_DIR", "SQEC_CACHE_MB"
_USUAL_MEGABYTES = 256
# JAX's warning, which comes just before it compiles the function again.
UNREADABLE = r"Error reading persistent compilation cache entry for '(\w+)'"


def turn_on() -> None:
    """Before JAX is imported. A folder of the user's choice is not ours to trim."""
    text = os.environ.get(_LIMIT, "").strip() or str(_USUAL_MEGABYTES)
    if not re.fullmatch("[0-9]{1,9}", text):
        raise InputError(f"got {shown(text)}; give whole megabytes, or 0 for no cache", _LIMIT)
    if not int(text):
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    elif _FOLDER not in os.environ:
        folder = platformdirs.user_cache_path("sqec_jax")
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            os.environ[_FOLDER] = str(folder)
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
            trim(folder, int(text) * 10**6)


def trim(folder: Path, limit: int) -> None:
    """Keep the entries that were used last."""
    files = [(path.stat(), path) for path in folder.iterdir() if path.is_file()]
    total = 0
    for status, path in sorted(files, key=lambda file: -max(file[0].st_atime, file[0].st_mtime)):
        total += status.st_size
        if total > limit:
            path.unlink(missing_ok=True)


def fixed(warning: str) -> bool:
    """If JAX could not read an entry, remove it: JAX writes only an entry that is missing.

    The warning names the function and not the entry, so all of that function's entries go.
    """
    found, folder = re.match(UNREADABLE, warning), os.environ.get(_FOLDER)
    if not found or not folder:
        return False
    try:
        entries = list(Path(folder).glob(f"{found[1]}-*-cache"))
        for entry in entries:
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(entries)
