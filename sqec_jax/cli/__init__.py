"""The `sqec` command. Each module here is one command, and imports JAX only when it runs.

It may import every other layer, and none imports it.
"""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial

from sqec_jax import __version__
from sqec_jax.base.errors import CertificateError, InputError, SqecWarning
from sqec_jax.cli import cache

_COMMANDS = (
    "run",
    "sweep",
    "screen",
    "sensitivity",
    "trace",
    "measure",
    "fit",
    "size",
    "estimate",
    "qdk",
    "list",
    "init",
)
BAD_INPUT, NOT_CERTIFIED, INTERRUPTED = 2, 3, 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sqec",
        description="Does the classical side of a fault-tolerant quantum computer keep up?",
        epilog="Try: sqec run example:machine",
    )
    parser.add_argument("--version", action="version", version=f"sqec_jax {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"sqec_jax.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(command=module.run)
    return parser


def _say(kind: str, message: object) -> None:
    print(f"sqec: {kind}: {message}", file=sys.stderr)


def _show_warning(shown: set[str], message: object, *_: object) -> None:
    """Once each: a doubt is raised when its file is read, and again by the run."""
    if not cache.fixed(str(message)) and str(message) not in shown:
        shown.add(str(message))
        _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    args = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SqecWarning)
            warnings.filterwarnings("always", cache.UNREADABLE)
            warnings.showwarning = partial(_show_warning, set())
            args.command(args)
        sys.stdout.flush()
    except (InputError, ImportError) as error:
        _say("error", error)
        return BAD_INPUT
    except CertificateError as error:
        _say("error", error)
        return NOT_CERTIFIED
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def console() -> None:
    """The installed command, which owns its process."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # pyright: ignore[reportAttributeAccessIssue]
    try:
        cache.turn_on()
    except InputError as error:
        _say("error", error)
        sys.exit(BAD_INPUT)
    signal.signal(signal.SIGINT, _stop_at_once)
    sys.exit(main())


def _stop_at_once(*_: object) -> None:
    # A normal exit would wait for any compilation or kernel that is under way.
    os.write(2, b"\nsqec: interrupted\n")
    os._exit(INTERRUPTED)
