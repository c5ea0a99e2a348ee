"""An estimate as one HTML page."""

from __future__ import annotations

from html import escape

import pandas as pd

from sqec_jax import __version__
from sqec_jax.report.estimates import rows_for_people, spoken_count, spoken_time
from sqec_jax.report.html import charts
from sqec_jax.report.html.parts import aside, document, html_table, listed


def page_of(table: pd.DataFrame, name: str) -> str:
    heading, sections, rows = "No design", {}, rows_for_people(table)
    if rows:
        points = {
            ", ".join(f"{name}: {cell}" for name, cell in zip(rows[0], cells, strict=True)): point
            for cells, *point in zip(
                rows[1:], table["physical_qubits"], table["runtime"], strict=True
            )
        }
        qubits, runtime = next(iter(points.values()))
        heading = f"{spoken_count(qubits)} qubits for {spoken_time(runtime)}"
        instant = table["instant.physical_qubits"][0], table["instant.runtime"][0]
        about = (
            "No design within the budget for failure has both fewer qubits and a shorter runtime."
        )
        chart = charts.front(points, instant, spoken_count, spoken_time)
        sections["The front"] = aside(about) + chart + html_table(rows[1:], rows[0])
    if table.attrs["notes"]:
        sections["Assumptions"] = listed(table.attrs["notes"])
    lead = f"<p>{escape(table.attrs['summary'])}</p>{aside(f'{name}, by sqec_jax {__version__}')}"
    return document(name, heading, bool(rows), lead, sections)
