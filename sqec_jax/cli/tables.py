"""Tables on standard output: in columns for people, and as CSV for programs."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sqec_jax.base.errors import InputError
from sqec_jax.base.units import Duration
from sqec_jax.cli.list import in_columns

if TYPE_CHECKING:
    import pandas as pd

_TIMES = ("makespan", "_time", "_runtime", "stall", ".wait", ".service", "_wait", ".wasted")
_BARS = [f"seeds.{name}.{end}" for name in ("makespan", "reaction.p99") for end in ("low", "high")]
_MAIN = (
    *("keeps_up", "load", "paced_by", "makespan", "reaction.p99", *_BARS),
    *("failure", "physical_qubits", "caveats"),
)


def add_csv_argument(parser: Any) -> None:
    parser.add_argument("--csv", action="store_true", help="print every column, in seconds, as CSV")


def failures_in(table: pd.DataFrame, file: str) -> str:
    """How many candidates failed, and why the first did. That all did is an error."""
    failed = table["status"].ne("ok").to_numpy(bool).nonzero()[0]
    if not len(failed):
        return ""
    first = table["status"].iloc[failed[0]]
    if len(failed) == len(table):
        raise InputError(f"no candidate ran; the first is {first}", file=file)
    count = f"{len(failed):,} of {len(table):,} candidates failed"
    return f"{count}; the first, in row {failed[0] + 1:,}, is {first}"


def print_briefly(table: pd.DataFrame, first: Sequence[str]) -> None:
    """The `first` columns of a sweep's table, and then its verdicts."""
    status = ["status"] * (set(table["status"]) != {"ok"})
    brief = table.loc[:, [name for name in (*first, *_MAIN, *status) if name in table]]
    is_numbered = table.index.names == [None] and table.index.dtype.kind == "i"
    print_table(brief.reset_index(drop=True) if is_numbered else brief, as_csv=False)


def print_table(
    table: pd.DataFrame, as_csv: bool, details: Sequence[str] = (), legend: str = ""
) -> None:
    """For people, times get their units, `details` are left out, and the caveats go below."""
    from sqec_jax.sweeping.table_files import csv_text, flattened

    table = flattened(table)[0]
    if as_csv:
        sys.stdout.writelines(csv_text(table))
        return
    names = [name for name in table.columns if name not in (*details, "caveats")]
    missing = table.isna()
    columns = [
        [name, *("-" if gap else cell(name, v) for v, gap in zip(*both, strict=True))]
        for name in names
        for both in [(table[name].tolist(), missing[name])]
    ]
    print(in_columns(columns if len(table) == 1 else [*zip(*columns, strict=True)]))
    if legend:
        print(legend)
    texts = table["caveats"].dropna() if "caveats" in table else []
    tags = (tag for text in texts for tag in text.split("; ") if tag)
    if caveats := ", ".join(dict.fromkeys(tags)):
        print(f"Caveats: {caveats}.")
        print("They name inputs or methods to be aware of, which `sqec run --details` explains.")


def cell(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    is_time = ("reaction." in name and "missed" not in name) or name.endswith(_TIMES)
    is_time |= name.startswith(("seeds.makespan.", "program.gate_wait.", "program.state_wait."))
    return Duration.rounded(value, 7) if is_time else f"{value:.7g}"
