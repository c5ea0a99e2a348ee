"""What an experiment hands back, and how it gets into the page."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

_SECTION = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
# Okabe and Ito's, as in the package's own pictures.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7")


class Report(NamedTuple):
    # Markdown, in the order of the experiment's SECTIONS.
    sections: Sequence[str]
    tables: Mapping[str, Any]
    figure: Figure | None = None
    failures: Sequence[str] = ()


def sections_of(page: str) -> dict[str, str]:
    return {m[2]: page[m.end(1) : m.start(3)].strip() for m in _SECTION.finditer(page)}


def filled(page: str, sections: Mapping[str, str]) -> str:
    """The page with new text between the markers of `sections`, and all else as it was."""
    if missing := sorted(sections.keys() - sections_of(page).keys()):
        raise ValueError(f"it has no generated section {', '.join(missing)}; restore or remove it")
    return _SECTION.sub(
        lambda m: f"{m[1]}\n{sections[m[2]]}\n\n{m[3]}" if m[2] in sections else m[0], page
    )


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    if any(len(line) != len(header) for line in lines):
        raise ValueError(f"a row does not fit the header {header}")
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def number(value: Any, spec: str = ",.2f") -> str:
    return "-" if pd.isna(value) else format(value, spec)


def beside(ours: Any, paper: Any, spec: str = ",.2f") -> str:
    """Our figure, with the paper's in brackets if it has one."""
    return number(ours, spec) + ("" if pd.isna(paper) else f" ({number(paper, spec)})")


def span(values: Any, spec: str = ",.2f") -> str:
    low, high = number(min(values), spec), number(max(values), spec)
    return low if low == high else f"{low} to {high}"


def panels(columns: int = 1, height: float = 3.4, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(6.5 if columns == 1 else 9, height), layout="constrained")
    axes = figure.subplots(1, columns, **options)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend_above(figure: Figure, ax: Any, columns: int = 5) -> None:
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
