"""Find the qubits, decoders, runtime and chance of failure of an algorithm."""

from __future__ import annotations

import argparse
import json
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqec_jax.cli import common, designs
from sqec_jax.files.outputs import HTML, require_output

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "an estimate's TOML file (see sqec init --estimate), a circuit, or a QDK estimate"
    common.add_scenario_arguments(parser, about)
    designs.add_candidate_arguments(parser, required=False)
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--csv", action="store_true", help="print every column, in seconds, as CSV")
    output.add_argument("--json", action="store_true", help="print the whole answer as JSON")
    parser.add_argument("--html", metavar="FILE", help="also write a page with the front, to send")
    common.add_details_argument(parser)


def run(args: argparse.Namespace) -> None:
    changes = common.changes_from(args)
    if args.html is not None:
        require_output(args.html, HTML, "--html")
    from sqec_jax.report.estimates import rows_for_people
    from sqec_jax.report.notes import note_lines
    from sqec_jax.report.tables import aligned
    from sqec_jax.studies.estimate.answer import estimate
    from sqec_jax.studies.estimate.problems import question_of
    from sqec_jax.sweeping.table_files import csv_text

    question = question_of(args.file, changes)
    has_candidates = bool(args.grid) or args.candidates is not None
    table = estimate(
        question, designs.candidates_from(args) if has_candidates else None, progress=True
    )
    if args.csv:
        sys.stdout.writelines(csv_text(table))
    elif args.json:
        answer = {"format": FORMAT, **table.attrs, "rows": _records(table)}
        print(json.dumps(answer, indent=2, default=str))
    else:
        lines = note_lines(table.attrs["notes"], args.details)
        notes = "\n".join(_wrapped(line, "      ") for line in lines)
        rows = rows_for_people(table)
        parts = [_wrapped(table.attrs["summary"]), rows and aligned(rows), notes]
        print("\n\n".join(filter(None, parts)))
    if args.html is not None:
        from sqec_jax.studies.save_html import save_html

        sys.stdout.flush()
        save_html(table, args.html, title=Path(args.file).name)
        print(f"sqec: wrote {args.html}", file=sys.stderr)


def _wrapped(text: str, indent: str = "") -> str:
    """A program that reads the output gets each sentence on one line."""
    if not sys.stdout.isatty():
        return text
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    plain = table.astype(object)
    return plain.where(plain.notna(), None).to_dict("records")
