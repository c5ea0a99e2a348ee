"""Simulate many designs, and write one row for each."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from sqec_jax.cli import common
from sqec_jax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scenario_arguments(parser)
    parser.add_argument(
        "--grid",
        action="append",
        required=True,
        metavar="KEY=A,B,C",
        help="a key and its values; several give every combination",
    )
    common.add_mode_arguments(parser)
    parser.add_argument("--out", metavar="PATH", help="a CSV file (default: standard output)")


def _values(text: str) -> list[Any]:
    listed = common.value_of(f"[{text}]")
    return (
        listed if isinstance(listed, list) else [common.value_of(item) for item in text.split(",")]
    )


def run(args: argparse.Namespace) -> None:
    scenario = common.scenario_from(args)
    grid = {key: _values(text) for key, text in common.assignments(args.grid, "--grid").items()}
    from sqec_jax.scenario import parsers
    from sqec_jax.studies.sweep import sweep

    with parsers.as_typed(Path()):
        table = sweep(
            scenario, grid, args.mode, reaction=args.reaction, budget=args.budget, progress=True
        )
    if (table["status"] != "ok").all():
        raise InputError(
            f"no candidate ran; the first is {table['status'].iloc[0]}", file=args.file
        )
    table.to_csv(args.out or sys.stdout, index=False)
