"""Simulate one design."""

from __future__ import annotations

import argparse
import json
import sys
import time
from pathlib import Path

from sqec_jax.base.names import EXACT_MODES
from sqec_jax.base.units import Duration
from sqec_jax.cli import common
from sqec_jax.files.outputs import HTML, require_output
from sqec_jax.files.text import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_scenario_arguments(parser)
    common.add_mode_arguments(parser)
    common.add_seeds_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")
    parser.add_argument("--html", metavar="FILE", help="also write a page with pictures, to send")
    common.add_details_argument(parser, "the tables, and every note in full")


def run(args: argparse.Namespace) -> None:
    # The scenario is read first, so that a mistake in it is reported before JAX has loaded.
    scenario = common.scenario_from(args)
    if args.html is not None:
        require_output(args.html, HTML, "--html")
    from sqec_jax.studies.simulate import simulate

    reaction = args.reaction or (args.html is not None and args.mode in EXACT_MODES)
    began = time.perf_counter()
    result = simulate(
        scenario, args.mode, reaction=reaction, budget=args.budget, progress=True, seeds=args.seeds
    )
    host_time = time.perf_counter() - began
    print(
        json.dumps(result.to_dict(), indent=2) if args.json else result.report(details=args.details)
    )
    # It differs from run to run, so it stays out of what is saved and compared.
    if sys.stderr.isatty():
        print(f"sqec: {Duration.rounded(host_time, 3)} of host time", file=sys.stderr)
    if args.html is not None:
        from sqec_jax.studies.save_html import page_of_run

        sys.stdout.flush()
        page = page_of_run(result, Path(args.file).name, host_time)
        write_text(Path(args.html).expanduser(), page)
        print(f"sqec: wrote {args.html}", file=sys.stderr)
