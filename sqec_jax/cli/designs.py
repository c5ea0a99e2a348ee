"""Many designs from the command line, and the cluster to run them on."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqec_jax.base.errors import InputError, located, optional_import, shown
from sqec_jax.cli import common
from sqec_jax.cli.ranges import range_of

if TYPE_CHECKING:
    from sqec_jax.scenario.scenario import Scenario
    from sqec_jax.sweeping.candidates import Candidates

_CONNECT_SECONDS = 10
# Candidates that are tried in a scenario which lacks a swept key.
_MOST_TRIED = 64
# Quoted text, a run of ordinary characters, or one comma or bracket.
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|[^,\[\]{}"']+|.""", re.DOTALL)


def add_candidate_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    source = parser.add_mutually_exclusive_group(required=required)
    source.add_argument(
        "--grid",
        action="append",
        metavar="KEY=A,B,C",
        help="a key and its values or ranges, as in 3:9:2, 1:64:x2 or 1us:1ms:log7; "
        "several give every combination",
    )
    source.add_argument(
        "--candidates", metavar="FILE.csv", help="a table with one candidate a row, under its keys"
    )
    parser.add_argument("--encoding", help="of a table that is not Unicode, such as cp1252")


def add_cluster_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster at tcp://HOST:PORT"
    )


def values_of(key: str, text: str) -> list[Any]:
    """Split at the commas that stand outside brackets and quotes."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if not all(map(str.strip, items)):
        raise InputError(f"{shown(text)} has an empty value; remove the spare comma", key)
    with located(key):
        return [value for item in items for value in range_of(item) or [common.value_of(item)]]


def candidates_from(args: argparse.Namespace) -> Candidates:
    from sqec_jax.sweeping.candidate_file import read_candidates
    from sqec_jax.sweeping.candidates import Candidates

    if args.candidates is not None:
        table = read_candidates(args.candidates, args.encoding)
        return Candidates(table, Path(args.candidates).parent)
    if args.encoding is not None:
        raise InputError("says how to read a file; give it with --candidates", "--encoding")
    grid = common.assignments(args.grid, "--grid")
    return Candidates({key: values_of(key, text) for key, text in grid.items()}, Path())


def study_from(
    args: argparse.Namespace, sought: Mapping[str, Any] | None = None
) -> tuple[Scenario, Any]:
    """The scenario, and its candidates or None. A key that is swept counts as given.

    So does one that the command seeks, for which `sought` has a value to start from.
    """
    from sqec_jax.importers.programs import each_program_once

    has_candidates = bool(args.grid) or args.candidates is not None
    with each_program_once():
        try:
            scenario = common.scenario_from(args)
        except InputError:
            if not has_candidates and not sought:
                raise
            scenario = None
        candidates = candidates_from(args) if has_candidates else None
        return scenario or _completed(args, candidates, sought or {}), candidates


def _completed(
    args: argparse.Namespace, candidates: Candidates | None, sought: Mapping[str, Any]
) -> Scenario:
    """With the values of the first valid candidate. Each candidate replaces them all."""
    errors = []
    for swept in _first_candidates(candidates) if candidates else [{}]:
        # A swept key inside the one that is sought gives that one too.
        unswept = {
            k: v for k, v in sought.items() if not any(key.startswith(f"{k}.") for key in swept)
        }
        for more in (swept, unswept | swept):
            try:
                return common.scenario_from(args, more)
            except InputError as error:
                errors.append(error)
    # That of the first candidate, with all that could be given.
    raise errors[1]


def _first_candidates(candidates: Candidates) -> Iterator[dict[str, Any]]:
    """Spread over all of them, since a grid's first key changes slowest."""
    from sqec_jax.scenario.keys import anchored
    from sqec_jax.sweeping.candidates import reading

    for row in range(0, candidates.size, -(-candidates.size // _MOST_TRIED)):
        values = {key: column.tolist()[0] for key, column in candidates.rows(row, row + 1).items()}
        with reading(candidates.folder):
            values = {key: anchored(key.rpartition(".")[2], value) for key, value in values.items()}
        yield values


def client_from(args: argparse.Namespace) -> AbstractContextManager[Any]:
    if args.scheduler is None:
        return nullcontext()
    distributed = optional_import("distributed", "dask")
    fix = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
    if not args.scheduler.strip():
        raise InputError(f"is empty; {fix}", "--scheduler")
    try:
        return distributed.Client(args.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        problem = f"cannot reach {shown(args.scheduler)} ({error}); {fix}"
        raise InputError(problem, "--scheduler") from None
