"""Simulate one design."""

from __future__ import annotations

import argparse
import json

from sqec_jax.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scenario_arguments(parser)
    common.add_mode_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")


def run(args: argparse.Namespace) -> None:
    # The scenario is read first, so that a mistake in it is reported before JAX has loaded.
    scenario = common.scenario_from(args)
    from sqec_jax.studies.simulate import simulate

    result = simulate(
        scenario, args.mode, reaction=args.reaction, budget=args.budget, progress=True
    )
    print(json.dumps(result.to_dict(), indent=2) if args.json else result)
