"""Repeat published studies and measurements. The exit status is 1 if two exact modes disagree."""

from __future__ import annotations

import argparse
import importlib
import sys
import time
import warnings
from pathlib import Path
from types import ModuleType

import sqec_jax as sq
from experiments.report import filled

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "experiments" / "paper.md"
MODULES = {
    "cells": "cells",
    "e1": "e1_grounding",
    "e2": "e2_parity",
    "coverage": "coverage",
    "e3": "e3_fluid",
    "e4": "e4_load",
    "e5": "e5_stress",
    "e6": "e6_cadence",
    "e7": "e7_matrix",
    "e8": "e8_leverage",
    "findings": "findings",
    "systems": "systems",
    "swiper": "swiper",
    "scheduling": "scheduling",
}
COMPARISONS = ROOT / "docs" / "comparisons.md"


def page_of(name: str) -> Path:
    return COMPARISONS if name in ("systems", "swiper", "scheduling") else PAGE


def experiment(name: str) -> ModuleType:
    """A module with `run() -> Report`, and the `SECTIONS` of the page that its report fills."""
    return importlib.import_module(f"experiments.{MODULES[name]}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", type=str.lower, help=f"any of {', '.join(MODULES)} (default: all)")
    add(
        "--out",
        type=Path,
        metavar="FOLDER",
        help="write everything here, with copies of the pages "
        "(default: tables to build/experiments, and the pages and figures in place)",
    )
    add("--long", action="store_true", help="run e2's references at larger sizes")
    return parser


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(arguments)
    if unknown := sorted(set(args.names) - set(MODULES)):
        parser.error(f"no experiment {', '.join(unknown)}; choose from {', '.join(MODULES)}")
    tables = (args.out or ROOT / "build" / "experiments") / "tables"
    figures = (args.out or PAGE.parent) / "figures"
    names = [name for name in MODULES if name in args.names or not args.names]
    pages = {name: args.out / page_of(name).name if args.out else page_of(name) for name in names}
    texts = {}
    for name, page in pages.items():
        try:
            tables.mkdir(parents=True, exist_ok=True)
            figures.mkdir(exist_ok=True)
            texts[page] = (page if page.exists() else page_of(name)).read_text("utf-8")
            filled(texts[page], dict.fromkeys(experiment(name).SECTIONS, ""))
        except (OSError, ValueError) as error:
            parser.error(f"cannot write {page}: {error}")

    failures = []
    for name, page in pages.items():
        began, module = time.perf_counter(), experiment(name)
        # The page says which inputs are inferred, assumed or extrapolated.
        with warnings.catch_warnings(action="ignore", category=sq.SqecWarning):
            report = module.run(long=args.long) if name == "e2" else module.run()
        for title, table in report.tables.items():
            table.to_csv(tables / f"{name}-{title}.csv", index=False)
        if report.figure is not None:
            report.figure.savefig(figures / f"paper-{name}.png", dpi=100)
        texts[page] = filled(texts[page], dict(zip(module.SECTIONS, report.sections, strict=True)))
        page.write_text(texts[page], "utf-8")
        failures += report.failures
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr, flush=True)
    written = ", ".join(map(str, [*texts, figures]))
    print(f"wrote {written} and {tables}", *failures, sep="\n", file=sys.stderr)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
