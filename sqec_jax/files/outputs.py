"""Checks on a file that is to be written, made before the work begins."""

from __future__ import annotations

from pathlib import Path

from sqec_jax.base.errors import InputError, shown

HTML = (".html", ".htm")


def require_output(name: str, suffixes: tuple[str, ...], place: str, source: str = "") -> None:
    """The suffix keeps a slip from overwriting a file of another kind."""
    path = Path(name).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"got {shown(name)}; end the name in {suffixes[0]}", place)
    if not path.parent.is_dir():
        raise InputError(f"the folder of {shown(name)} does not exist; make it first", place)
    if path.resolve() == Path(source).resolve():
        raise InputError(f"{shown(name)} is the input; choose another name", place)
