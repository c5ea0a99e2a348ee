"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sqec_jax.base.errors import InputError, shown
from sqec_jax.base.names import DEFAULT_BUDGET, MODES
from sqec_jax.files.text import toml_value

if TYPE_CHECKING:
    from sqec_jax.scenario.scenario import Scenario


_A_SCENARIO = "a scenario's TOML file, example:NAME, a .lss or .qasm program, or a QDK estimate"


def add_scenario_arguments(parser: argparse.ArgumentParser, about: str = _A_SCENARIO) -> None:
    parser.add_argument("file", metavar="FILE", help=about)
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one key, as in qec.distance=5 or qec.cycle=1.1us; may be repeated",
    )


def add_mode_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mode", default=MODES[0], help=f"{', '.join(MODES)} (default: %(default)s)"
    )
    parser.add_argument("--reaction", action="store_true", help="also record reaction times")
    parser.add_argument(
        "--budget",
        type=int,
        default=DEFAULT_BUDGET,
        metavar="ROUNDS",
        help="the rounds in a row that certified may leave uncontracted (default: %(default)s)",
    )


def add_seeds_argument(parser: argparse.ArgumentParser) -> None:
    about = "run so many seeds, from the scenario's own on, and give error bars"
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help=about)


def add_details_argument(parser: argparse.ArgumentParser, what: str = "every note in full") -> None:
    parser.add_argument("--details", action="store_true", help=f"also print {what}")


def assignments(texts: list[str], flag: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(
                f"cannot read {shown(text)}; write KEY=VALUE, as in qec.distance=5", flag
            )
        if key in pairs:
            raise InputError(f"{key} is given twice; give it once", flag)
        pairs[key] = value
    return pairs


def value_of(text: str) -> Any:
    """A TOML value, or else the text itself, so that `cpu` and `1.1us` need no quotes."""
    value = toml_value(text)
    return text.strip() if value is None else value


def changes_from(args: argparse.Namespace) -> dict[str, Any]:
    return {key: value_of(text) for key, text in assignments(args.set, "--set").items()}


def scenario_from(args: argparse.Namespace, more: Mapping[str, Any] | None = None) -> Scenario:
    """With `more` keys, where --set does not give them."""
    from sqec_jax.scenario.scenario import load_changed

    return load_changed(args.file, {**(more or {}), **changes_from(args)})
