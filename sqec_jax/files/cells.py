"""What the readers of tables share: names, units and numbers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from sqec_jax.base.errors import InputError, shown
from sqec_jax.base.units import TIME_UNITS
from sqec_jax.files.grid import folded
from sqec_jax.files.tables import Table

FOR_PEOPLE = {"note", "notes", "comment", "comments", "remark", "remarks", "description", "label"}
_MOST_SAID = 5
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)


def name_and_unit(header: str) -> tuple[str, str | None]:
    """A column's name and time unit: "Arrival (ms)" and "arrival_in_ms" give arrival and ms."""
    name, _, last = folded(header).rpartition("_")
    if last not in TIME_UNITS or name.endswith("per"):
        return folded(header), None
    return name.removesuffix("_in"), TIME_UNITS[last]


def plain_name(name: str) -> str:
    """Without letter case or a closing full stop, and in one Unicode form."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()).rstrip(".")


def look_alikes(names: Iterable[str]) -> list[str]:
    """A phrase for each set of names that differ only in letter case or Unicode form."""
    alike: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        alike.setdefault(plain_name(name), []).append(name)
    phrases = []
    for spellings in (found for found in alike.values() if len(found) > 1):
        by_form = len({name.casefold().rstrip(".") for name in spellings}) > 1
        by_stop = len({name.casefold() for name in spellings}) > 1
        how = "Unicode form" if by_form else "a full stop" if by_stop else "letter case"
        phrases.append(
            f"{' and '.join(map(ascii if by_form else shown, spellings[:4]))} differ only in {how}"
        )
    return phrases[:_MOST_SAID]


def number_in(text: str) -> Decimal | None:
    """The number, if the text holds nothing else."""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def with_unit(text: str, unit: str | None, name: str) -> str:
    """A cell of the column `name` as a duration's text. A unit in the cell comes first."""
    if number_in(text) is None:
        return text
    if unit is None and number_in(text):
        raise InputError(
            f'{shown(text)} has no unit; write one in the cell, as in "{text} us", or in the '
            f"column's name, as in {name}_us"
        )
    return f"{text} {unit or 's'}"


def require_whole_rows(table: Table) -> None:
    """Unlike a fit, a workload or a distribution is wrong if a row is left out."""
    if table.torn:
        problem = f"does not have the header's {len(table.header)} cells; fix or remove it"
        raise InputError(problem, table.place(table.torn[0]), table.file)
    if not len(table):
        raise InputError("has a header and no rows; add at least one", file=table.file)
