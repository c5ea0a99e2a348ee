"""Show which input moves a metric most."""

from __future__ import annotations

import argparse
import sys

from sqec_jax.cli import common, tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scenario_arguments(parser)
    add = parser.add_argument
    add("--key", action="append", help="an input; may be repeated (default: the usual ones)")
    add("--metric", help="a sweep's column (default: makespan, or reaction.mean if it runs free)")
    add("--mode", default="recurrence", help="a differentiable mode (default: %(default)s)")
    add("--rounds", default="continuous", help="how counts of rounds follow the cycle")
    tables.add_csv_argument(parser)
    common.add_details_argument(parser)


def run(args: argparse.Namespace) -> None:
    scenario = common.scenario_from(args)
    from sqec_jax.report.notes import note_lines
    from sqec_jax.studies.sensitivity import sensitivity

    table = sensitivity(scenario, args.key, args.mode, metric=args.metric, rounds=args.rounds)
    about = table.attrs
    table = table.sort_values("elasticity", key=abs, ascending=False, kind="stable")
    if not args.csv:
        print(f"{about['metric']} is {tables.cell(about['metric'], about['value'])}.", end=" ")
        print("An elasticity is its change in percent for 1% more of the key; units are SI.")
    tables.print_table(table, args.csv)
    for line in note_lines(about["notes"], args.details):
        print(line, file=sys.stderr if args.csv else sys.stdout)
