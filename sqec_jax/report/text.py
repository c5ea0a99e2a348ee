"""A result's report: a short one that answers the question, and the details behind it."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from sqec_jax.report.figures import Record, Rows, further_figures, main_figures, uncontracted
from sqec_jax.report.notes import shortened
from sqec_jax.report.tables import aligned, error_bars_of, tables_of
from sqec_jax.report.values import counted
from sqec_jax.report.verdict import verdict_of

_HOW_TO_SEE_MORE = "For the tables and every note, add --details or use report(details=True)."


class Report(NamedTuple):
    # A label and a line of text each.
    facts: Rows
    # Each table's first row is its header.
    tables: list[Rows]
    notes: list[str]


def short_report(record: Record) -> Report:
    facts = [*verdict_of(record), *main_figures(record)]
    doubts = [text.lower() for label, text in facts if label == "Doubt"]
    unsaid = (note for note in record["notes"] if not any(d in note.lower() for d in doubts))
    in_full, assumed = shortened(unsaid)
    if assumed:
        facts.append(["Assumed", assumed])
    error_bars = error_bars_of(record)
    return Report(facts, [error_bars] if len(error_bars) > 1 else [], in_full)


def full_report(record: Record) -> Report:
    facts = [*verdict_of(record), *main_figures(record), *further_figures(record)]
    reasons = Counter((row["path"], row["reason"]) for row in uncontracted(record))
    fallbacks = [
        f"Not fully contracted ({path}) in {counted(count, 'interval')}: {reason}."
        for (path, reason), count in reasons.items()
    ]
    return Report(facts, tables_of(record), [*fallbacks, *record["notes"]])


def as_text(record: Record, details: bool) -> str:
    facts, tables, notes = full_report(record) if details else short_report(record)
    lead = "\n".join(f"{label:<13}{text}" for label, text in facts)
    ending = [*(f"Note: {note}" for note in notes), *[_HOW_TO_SEE_MORE] * (not details)]
    return "\n\n".join(filter(None, [lead, *map(aligned, tables), "\n".join(ending)]))
