"""What every kind of table file is first turned into: a header, and columns of cells."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sqec_jax.base.errors import InputError, shown
from sqec_jax.base.units import TIME_UNITS

MAX_ROWS = 2_000_000
MAX_TITLE_LINES = 100
# The delimiter of a table that has none of its own.
SPACES = " "

HeaderTest = Callable[[list[str]], bool]

# The labels of the rows that a spreadsheet adds under a table.
TOTALS = ("total", "totals", "subtotal", "grand total", "sum", "mean", "average")
_FORMULA_ERROR = re.compile(r"#(N/A|[A-Z/0_]+[!?])")
_NO_UNIT = ("[1]", "(1)")
_OTHER_UNITS = re.compile(r"%|percent|[kmg]?hz|\w*/s|[kmgt]i?b|bytes", re.IGNORECASE)


class Number(str):
    """A cell that its file types as a number, so that no decimal mark is guessed for it."""


class Unsaved(str):
    """The address of a formula whose value is unknown. Reading its column is an error."""


class Grid(NamedTuple):
    header: list[str]
    lines: Sequence[int]
    torn: list[int]
    # Lists of text, or pandas Series.
    columns: list[Any]
    delimiter: str = SPACES
    # What `lines` counts.
    noun: str = "line"


def folded(name: str) -> str:
    """A column's name without letter case or punctuation: "Time (µs)" is "time_us"."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("μ", "u")
    return re.sub(r"[^\w.%]+", "_", text).strip("_")


def starts_a_comment(cell: str) -> bool:
    """A spreadsheet's error, such as #DIV/0!, stands for a value and is no comment."""
    return cell.startswith("#") and not _FORMULA_ERROR.fullmatch(cell)


def require_few_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"has more than the limit of {MAX_ROWS:,} rows; split it")


def from_rows(header: list[str], rows: list[list[str]], **rest: Any) -> Grid:
    """Rows as long as the header. A row of units under it becomes part of the names."""
    if rows and (units := _units(rows[0])):
        header = [_with_unit(name, unit) for name, unit in zip(header, units, strict=True)]
        rows, rest["lines"] = rows[1:], rest["lines"][1:]
    columns = [[row[index] for row in rows] for index in range(len(header))]
    # Spreadsheets pad with columns that have neither a name nor a cell.
    used = [index for index, name in enumerate(header) if name or any(columns[index])]
    return Grid([header[i] for i in used], columns=[columns[i] for i in used], **rest)


def _bare(cell: str) -> str:
    return cell.strip("#()[] ").removeprefix("in ")


def is_unit(cell: str) -> bool:
    """Such as "[us]", "ms per shot" or "%"."""
    first, *rest = re.split(r"\s*/\s*| per ", _bare(cell))
    return bool(_OTHER_UNITS.fullmatch(_bare(cell))) or (
        folded(first) in TIME_UNITS and all(map(str.isalpha, rest))
    )


def _units(row: list[str]) -> list[str] | None:
    """Each column's unit or "", if the row holds units and no value."""
    if any(re.search(r"\d", cell) and not is_unit(cell) and cell not in _NO_UNIT for cell in row):
        return None
    is_units = any(map(is_unit, row)) or (len(row) > 1 and all(_bare(c) == "-" for c in row))
    return [_bare(cell) if is_unit(cell) else "" for cell in row] if is_units else None


def _with_unit(name: str, unit: str) -> str:
    own, given = (
        {TIME_UNITS[word] for word in folded(text).split("_") if word in TIME_UNITS}
        for text in (name, unit)
    )
    if own and given and own != given:
        raise InputError(f"the column {shown(name)} has {shown(unit)} under it; fix one of the two")
    is_said = own and len(folded(unit).split("_")) == 1
    return name if not unit or is_said else f"{name} ({unit.replace('percent', '%')})"
