"""List every operation in a stretch of a run, or save it for Perfetto."""

from __future__ import annotations

import argparse
import sys

from sqec_jax.base.errors import InputError
from sqec_jax.base.units import Duration
from sqec_jax.cli import common, tables
from sqec_jax.files.outputs import require_output

_MOST_ROWS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scenario_arguments(parser)
    add = parser.add_argument
    add("--start", default="0 s", metavar="TIME", help="anywhere in the run (default: 0 s)")
    add("--duration", required=True, metavar="TIME", help="the stretch's length, such as 50us")
    add("--mode", default="recurrence", help="recurrence (the default) or explicit")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--out", metavar="FILE.json", help="write a Chrome trace file")
    tables.add_csv_argument(output)


def run(args: argparse.Namespace) -> None:
    scenario = common.scenario_from(args)
    if args.out is not None:
        require_output(args.out, (".json",), "--out", args.file)
    from sqec_jax.studies.trace import trace

    found = trace(scenario, args.start, args.duration, mode=args.mode)
    table = found.table
    if table.empty:
        raise InputError("nothing is under way then; `sqec run` shows when jobs run", "--start")
    if args.out is not None:
        found.save(args.out)
        print(f"sqec: {len(table):,} operations in {args.out}", file=sys.stderr)
    elif args.csv:
        tables.print_table(table, as_csv=True)
    else:
        first = table.head(_MOST_ROWS)
        spans = {
            "start": first["start"] - found.start,
            "wait": (first["start_ticks"] - first["ready_ticks"]) * found.tick,
            "service": (first["end_ticks"] - first["start_ticks"]) * found.tick,
        }
        times = {name: [Duration.rounded(t, 7) for t in column] for name, column in spans.items()}
        named = first.loc[:, ["job", "patch", "round", "stage", "resource", "lane"]]
        tables.print_table(named.assign(**times), as_csv=False)
        some = f"The first {len(first):,} of {len(table):,} operations; --csv or --out gives all. "
        print(f"{some * (len(first) < len(table))}Starts count from {Duration.of(args.start)}.")
