"""Files that are whole or absent, whenever the process is killed or the disk fills."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO


def drafted(draft: Path, write: Callable[[BinaryIO], object]) -> Path:
    try:
        with draft.open("wb") as stream:
            write(stream)
            stream.flush()
            os.fsync(stream.fileno())
    except OSError:
        # On a full disk, the space is better given back.
        draft.unlink(missing_ok=True)
        raise
    return draft


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def rename(draft: Path, target: Path) -> None:
    draft.replace(target)
    # So that the name outlasts a power cut too. Not every system can sync a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
