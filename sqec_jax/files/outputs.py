"""Checks on a file that a command is to write, made before its work begins."""

from __future__ import annotations

from pathlib import Path

from sqec_jax.base.errors import InputError, shown


def require_output(name: str, suffixes: tuple[str, ...], flag: str, source: str = "") -> None:
    """The suffix keeps a slip from overwriting a file of another kind."""
    path = Path(name).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"got {shown(name)}; end the name in {suffixes[0]}", flag)
    if not path.parent.is_dir():
        raise InputError(f"the folder of {shown(name)} does not exist; make it first", flag)
    if path.resolve() == Path(source).resolve():
        raise InputError(f"{shown(name)} is the input; choose another name", flag)
