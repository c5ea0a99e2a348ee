"""Estimate many designs, and run exactly those that may be the best."""

from __future__ import annotations

import argparse
import sys

from sqec_jax.cli import common, designs, tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scenario_arguments(parser)
    designs.add_candidate_arguments(parser)
    designs.add_cluster_argument(parser)
    add = parser.add_argument
    add("--top", type=int, default=10, metavar="N", help="leaders to find (default: %(default)s)")
    add("--cost", metavar="COLUMN", help="a key or column to trade against the makespan")
    add("--margin", type=float, default=0.05, help="doubt estimates this near the cut (0.05)")
    add("--max-exact", type=int, metavar="N", help="the most exact runs (default: 5%% or 100)")
    add("--metric", default="makespan", help="or reaction.mean, reaction.p99 or program.stretch")
    tables.add_csv_argument(parser)


def run(args: argparse.Namespace) -> None:
    scenario, candidates = designs.study_from(args)
    from sqec_jax.studies.screen import screen

    with designs.client_from(args) as client:
        table = screen(
            scenario,
            candidates,
            args.top,
            cost=args.cost,
            margin=args.margin,
            max_exact=args.max_exact,
            progress=True,
            client=client,
            metric=args.metric,
        )
    failures = tables.failures_in(table, args.file)
    if args.csv:
        tables.print_table(table, as_csv=True)
    else:
        best = table["status"].eq("ok").cumsum().le(args.top) & table["status"].eq("ok")
        best = best | table["pareto"] if "pareto" in table else best
        mean = [args.metric] * (args.metric in ("reaction.mean", "program.stretch"))
        tables.print_briefly(table.loc[best], [*candidates.values, "mode", "cost", "pareto", *mean])
        exact = table["mode"].tolist().count("recurrence")
        print(f"The best {best.sum():,} of {len(table):,}; {exact:,} ran exactly. --csv gives all.")
    if failures:
        print(f"sqec: {failures}", file=sys.stderr)
