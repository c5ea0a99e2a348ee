"""A result in a notebook's cell: the short report, with the full one folded under it."""

from __future__ import annotations

from html import escape

from sqec_jax.report.figures import Record
from sqec_jax.report.html.parts import html_table, listed
from sqec_jax.report.text import Report, full_report, short_report


def cell_of(record: Record) -> str:
    details = f"<details><summary>Details</summary>{_html(full_report(record))}</details>"
    return f"<div>{_html(short_report(record))}{details}</div>"


def _html(report: Report) -> str:
    # A notebook has no style sheet of ours, and aligns cells to the right.
    facts = "".join(
        "<tr>" + "".join(f'<td style="text-align:left">{escape(c)}</td>' for c in row) + "</tr>"
        for row in report.facts
    )
    tables = "".join(html_table(rows[1:], rows[0]) for rows in report.tables)
    return f"<table>{facts}</table>{tables}{listed(report.notes)}"
