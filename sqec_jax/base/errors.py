"""The errors and warnings that users see."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """An error in the input. The message names the file, the key, the problem and its fix.

    Args:
        problem: What is wrong, and how to fix it.
        key: The dotted key or the argument at fault, if there is one.
        file: The file at fault, if there is one.
    """

    def __init__(self, problem: str, key: str = "", file: str = "") -> None:
        super().__init__(problem, key, file)
        self.problem, self.key, self.file = problem, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.problem) if part)


class BadKeyError(InputError):
    """A key that the scenario does not have, whatever its value."""


class CertificateError(RuntimeError):
    """The refusal of mode `certified` to run rounds that it could not prove to be periodic.

    The message names the interval and the reason. Mode `recurrence` simulates such rounds one by
    one.
    """


class SqecWarning(UserWarning):
    """A warning that the answer stands, but comes with a caveat that you should read."""


@contextmanager
def located(key: str = "", file: str = "") -> Iterator[None]:
    """Add the enclosing key, and the file, to any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if error.file:
            # A fault in another file keeps its own place, behind the key that named that file.
            if error.file == file or not (key or file):
                raise
            raise InputError(str(error), key, file) from None
        path = ".".join(part for part in (key, error.key) if part)
        raise type(error)(error.problem, path, file) from None


def checked(name: str, parser: Callable[[Any], Any], given: Any) -> Any:
    """The argument `name` as `parser` reads it."""
    with located(name):
        return parser(given)


def shown(value: object) -> str:
    """A user's value as it appears in a message: quoted, escaped and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def unknown(what: str, name: object, choices: Iterable[str], key: str = "") -> InputError:
    """The error for a name that is not among `choices`, with the nearest one."""
    options = list(choices)
    by_lower_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(name).lower().strip(), by_lower_case, n=1)
    if nearest:
        fix = f"did you mean {by_lower_case[nearest[0]]!r}?"
    else:
        fix = "choose from " + ", ".join(options[:24]) + (", ..." if len(options) > 24 else "")
    return InputError(f"unknown {what} {shown(name)}; {fix}", key)


def unknown_key(name: object, choices: Iterable[str]) -> BadKeyError:
    return BadKeyError(unknown("key", name, choices).problem, str(name))


def require_version(given: object, known: int, key: str, file: str = "") -> None:
    """Refuse a file whose format this release does not read."""
    is_number = type(given) in (int, float)
    if not is_number or given != known:
        is_later = isinstance(given, int) and given > known
        fix = "upgrade sqec_jax" if is_later else f"write {known}, with no quotes"
        raise InputError(f"is {shown(given)}, and this release reads {known}; {fix}", key, file)


def optional_import(module: str, extra: str) -> ModuleType:
    """Import a package that comes with an extra, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}; install the {extra!r} extra, "
            f'as in: pip install ".[{extra}]"'
        ) from error
