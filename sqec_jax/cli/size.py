"""Find the fewest lanes or factories, the slowest decoder or the least distance that will do."""

from __future__ import annotations

import argparse

from sqec_jax.base.errors import InputError
from sqec_jax.base.names import EXACT_MODES
from sqec_jax.cli import common
from sqec_jax.cli.designs import add_candidate_arguments, study_from
from sqec_jax.cli.tables import add_csv_argument, print_table

# What is sought need not be given. A decoder is then a fixed time.
_STARTS = {"decoder": {"qec.decoder": "1 us"}, "distance": {"qec.distance": 3}}
_FAILING = "`failing` is the nearest setting that misses the goal, and `by` is how that was shown."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scenario_arguments(parser)
    add = parser.add_argument
    add("--find", default="lanes", help="lanes (the default), decoder, distance or factories")
    add("--failure", type=float, metavar="SHARE", help="the most expected errors (default: 0.01)")
    add("--resource", metavar="NAME", help="whose lanes to find (default: qec.placement)")
    add("--stretch", type=float, metavar="RATIO", help="the most program.stretch, such as 1.5")
    add("--target", metavar="TIME", help="a reaction time to meet, such as 10us")
    add("--statistic", default="p99", help="mean, p50, p99 (the default), p99.9 or max")
    add_candidate_arguments(parser, required=False)
    add_table_arguments(parser)


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    modes = f"{', '.join(EXACT_MODES)} (default: %(default)s)"
    parser.add_argument("--mode", default=EXACT_MODES[0], help=modes)
    add_csv_argument(parser)


def run(args: argparse.Namespace) -> None:
    scenario, designs = study_from(args, _STARTS.get(args.find))
    from sqec_jax.studies.size.search import size

    table = size(
        scenario,
        designs,
        find=args.find,
        target=args.target,
        statistic=args.statistic,
        mode=args.mode,
        progress=True,
        resource=args.resource,
        stretch=args.stretch,
        failure=args.failure,
    )
    if table["status"].str.startswith("invalid").all():
        raise InputError(table["status"].iloc[0].removeprefix("invalid: "), file=args.file)
    held = f"reaction.{args.statistic.replace('.', '_')}"
    others = [name for name in table.columns if name.startswith("reaction.") and name != held]
    shown = ("program.stretch", "program.gate_wait.p99", "program.peak_decoders")
    shown += ("program.state_wait.max",)
    others += [name for name in table.columns if name.startswith("program.") and name not in shown]
    has_failing = bool(table["failing.by"].notna().to_numpy().any())
    print_table(table, args.csv, [*others, "decode_speedup", "paced_by"], _FAILING * has_failing)
