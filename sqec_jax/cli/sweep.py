"""Simulate many designs, and write one row for each."""

from __future__ import annotations

import argparse
import sys

from sqec_jax.cli import common, designs, tables

# Of a table that is saved anyway.
_MOST_ROWS_SHOWN = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scenario_arguments(parser)
    designs.add_candidate_arguments(parser)
    designs.add_cluster_argument(parser)
    common.add_mode_arguments(parser)
    common.add_seeds_argument(parser)
    parser.add_argument(
        "--out",
        metavar="PATH",
        help="a .csv or .parquet file, saved as rows finish, so that the same command resumes "
        "(default: a short table on a terminal, and CSV otherwise)",
    )
    tables.add_csv_argument(parser)


def run(args: argparse.Namespace) -> None:
    # Mistakes in the input are reported before JAX has loaded.
    scenario, candidates = designs.study_from(args)
    from sqec_jax.studies.sweep import sweep

    with designs.client_from(args) as client:
        table = sweep(
            scenario,
            candidates,
            args.mode,
            reaction=args.reaction,
            budget=args.budget,
            progress=True,
            seeds=args.seeds,
            client=client,
            out=args.out,
        )
    failures = tables.failures_in(table, args.file)
    if sys.stdout.isatty() and not args.csv:
        if args.out is None or len(table) <= _MOST_ROWS_SHOWN:
            tables.print_briefly(table, [*candidates.values])
        if args.out is None:
            print("--csv or --out gives every column.")
    elif args.csv or args.out is None:
        tables.print_table(table, as_csv=True)
    saved = f"{len(table):,} row{'s' * (len(table) > 1)} in {args.out}" if args.out else ""
    if saved or failures:
        print(f"sqec: {'; '.join(filter(None, [saved, failures]))}", file=sys.stderr)
