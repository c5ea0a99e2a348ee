"""One table's cells as rows of numbers and labels, with each bad row dropped or refused."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError, shown
from sqec_jax.base.units import Duration
from sqec_jax.files.cells import number_in, plain_name
from sqec_jax.files.grid import TOTALS, folded
from sqec_jax.files.tables import Table
from sqec_jax.timing.reader.groups import Label
from sqec_jax.timing.reader.headings import heading_of, is_spread, why_no_unit_fits
from sqec_jax.timing.reader.request import ROLE_OF, Request, seconds_in
from sqec_jax.timing.reader.roles import column_named
from sqec_jax.timing.reader.tools import FAILED, SKIPPED, matching, tool_of

_GOOD_STATUSES = ("", "ok", "success", "done", "passed", "true")
_RANGE = re.compile(r"[\[(]\s*([^,;]+?)\s*[,;]\s*([^,;]+?)\s*[\])]|(.*?[\d.s])\s*(?:-|–|to)\s*(.+)")
_NOT_LEVELS = ("count", "n", "sum", "total", "samples", "shots")


class Rows:
    """A table as far as it is read. Each row is dropped for the first reason that applies to it."""

    # Each role's column, the columns that have none, and the rows that are still kept.
    roles: dict[str, int]
    spare: list[int]
    keep: np.ndarray
    # Equal for the rows of one key and size.
    point: np.ndarray
    # The parts of the key by role, and then the columns that may be settings.
    labels: dict[str, Label]

    def __init__(self, table: Table, request: Request) -> None:
        self.table, self.request, self.tool = table, request, tool_of(table.header)
        self.lost = {"torn": [*table.torn]}
        # The dimensions, `low` and `high` in seconds, `weight`, `commit_rounds`, `load_seconds`, a
        # statistic's `level`, and the `summary` that it is part of. What is not recorded is NaN.
        self.numbers: dict[str, np.ndarray] = {}
        # The columns that say what a tool ran, without the sizes that they spell out.
        self.cases: dict[int, Label] = {}
        # What was taken for what, and what may make the answer wrong.
        self.said, self.doubts = list[str](), list[str]()

    def name(self, column: int) -> str:
        return shown(self.table.header[column])

    def say(self, role: str, column: int | None = None) -> str:
        """How the user gives the role to this column, or to none."""
        name = "none" if column is None else self.table.header[column]
        return self.request.say_column(role, name)

    def label(self, column: int) -> Label:
        return self.cases.get(column) or Label(*self.table.labels(column, to_look_at=True))

    def of_role(self, role: str) -> Label:
        if role in self.roles:
            return Label(*self.table.labels(self.roles[role]))
        return Label(np.zeros(len(self.table), int), [str(self.request.fixed.get(role, ""))])

    def where(self, column: int, test: Callable[[str], object]) -> np.ndarray:
        codes, texts = self.table.labels(column, to_look_at=True)
        return np.array([bool(test(text)) for text in texts])[codes]

    def drop(self, reason: str, rows: np.ndarray) -> None:
        for row in np.flatnonzero(rows & self.keep).tolist():
            self.lost.setdefault(reason, []).append(self.table.lines[row])
        self.keep &= ~rows

    def bad(self, reason: str, rows: np.ndarray, column: int | None, problem: str) -> None:
        """A fit does without these rows, but a distribution would be wrong without them."""
        if not self.request.for_fit and (wrong := rows & self.keep).any():
            self.refuse(wrong.argmax(), column, problem)
        self.drop(reason, rows)

    def refuse(self, row: Any, column: int | None, problem: str) -> None:
        cell = "" if column is None else shown(self.table.cells(column)[row])
        raise InputError(problem.replace("{}", cell, 1), self.table.place(self.table.lines[row]))

    def account(self) -> str:
        lost = {reason: sorted(lines) for reason, lines in self.lost.items() if lines}
        places = {r: ", ".join(map(str, v[:3])) + ", ..." * (len(v) > 3) for r, v in lost.items()}
        reasons = [f"{len(lost[r])} {r} ({self.table.place(at)})" for r, at in places.items()]
        count = sum(map(len, lost.values()))
        return f"dropped {count} row{'s' * (count != 1)}: {'; '.join(reasons)}" if count else ""

    def select(self) -> None:
        """Keep the rows that `where` asks for, and that are timings of decodes which ended well."""
        for name, given in self.request.where.items():
            column = self.roles.get(ROLE_OF.get(folded(name), ""))
            column = column_named(self.table, name, "where") if column is None else column
            choices = given if isinstance(given, list | tuple) else [given]
            self.keep &= np.any([self._having(column, name, str(c)) for c in choices], axis=0)
        for pattern, cells, outcome in self.tool.rules if self.tool else ():
            for column in matching(pattern, self.table.header):
                found = self.keep & self.where(column, re.compile(cells).search)
                self.drop(FAILED, found & (outcome == FAILED))
                self.keep &= ~(found & (outcome == SKIPPED))
                self.doubts += [outcome] * int(found.any() and outcome not in (SKIPPED, FAILED))
        codes, statuses = self.of_role("status")
        for code, status in enumerate(statuses):
            if folded(status).rstrip(".") not in _GOOD_STATUSES:
                self.drop(f"status {shown(status)}", codes == code)
        if self.table.file and self.roles.get("percentile") != 0:
            self.drop("spreadsheet total", self.where(0, lambda text: text.lower() in TOTALS))

    def _having(self, column: int, name: str, wanted: str) -> np.ndarray:
        same, own = np.zeros_like(self.keep), self.label(column)
        for codes, texts in (self.table.labels(column), own):
            same |= np.array([plain_name(text) == plain_name(wanted) for text in texts])[codes]
        if (number := number_in(wanted)) is not None:
            same |= self.table.numbers(column)[0] == float(number)
        if not (wanted and (same & self.keep).any()):
            there = ", ".join(own.texts[code] for code in np.unique(own.codes[self.keep])[:12])
            raise InputError(f"no row has {name} {wanted}; choose from {there}", "where")
        return same

    def values(self, role: str, read: Callable[[str], float] = float) -> tuple[np.ndarray, ...]:
        """The role's column or constant, NaN if it has neither, and where that is no number."""
        if (column := self.roles.get(role)) is not None:
            return self.table.numbers(column, read)
        given = self.request.fixed.get(role, math.nan)
        try:
            constant = read(str(given))
        except ValueError:
            raise InputError(f"got {shown(given)}; give a number", f"constants.{role}") from None
        return np.full(len(self.table), constant), np.zeros(len(self.table), bool)

    def has(self, role: str) -> bool:
        return role in self.roles or role in self.request.fixed

    def size(self, role: str, group: np.ndarray | None = None) -> np.ndarray:
        """A positive number. It may be left out by all of a `group`'s rows, but not by some."""
        (values, unreadable), column = self.values(role), self.roles.get(role)
        values = values / (100 if column is not None and "%" in self.table.header[column] else 1)
        if role == "error_rate" and unreadable.any():
            percent, unreadable = self.values(role, lambda text: float(text.removesuffix("%")))
            values = np.where(np.isnan(values), percent / 100, values)
        if not self.has(role):
            return values
        fix = f"{role} is {{}}; give a number above 0"
        self.bad(f"{role} not a number", unreadable, column, fix)
        missing = np.isnan(values)
        if group is not None and missing.any():
            missing &= np.bincount(group, self.keep & ~missing)[group] > 0
        wrong = {"missing": missing, "zero": values == 0, "negative": values < 0}
        for reason, rows in (wrong | {"infinite": np.isinf(values)}).items():
            self.bad(f"{reason} {role}", rows, column, fix)
        return values

    def units(self, column: int, usual: str | None) -> np.ndarray:
        """The seconds that each of a column's bare numbers counts, or NaN."""
        stated = heading_of(self.table.header[column]).unit
        if stated and usual and usual == self.request.unit != stated:
            raise InputError(
                f"the column {self.name(column)} is not in {usual}: it names another time unit "
                "than was given; leave the unit out"
            )
        units = np.full(len(self.table), seconds_in(unit := stated or usual))
        for codes, texts in map(self.of_role, ("unit", "percentile")):
            own = np.array([seconds_in(heading_of(text).unit) for text in texts])[codes]
            for row in np.flatnonzero(self.keep & (np.abs(own - units) > 0))[:1]:
                self.refuse(row, None, f"{shown(texts[codes[row]])} is not {unit}; fix one")
            units = np.where(np.isnan(own), units, own)
        return units

    def seconds(self, column: int, usual: str | None, needed: bool = True) -> np.ndarray:
        """A column of times. One that is not `needed` may have gaps."""
        values, unreadable = self.table.numbers(column)
        if unreadable.any():
            values, unreadable = self.table.numbers(column, lambda text: float(text.split("±")[0]))
        units, name = self.units(column, usual), self.table.header[column]
        if (bare := self.keep & np.isnan(units) & ~np.isnan(values) & (values != 0)).any():
            if problem := why_no_unit_fits(name, self.request.for_fit):
                raise InputError(f"the column {shown(name)} {problem}")
            problem = f"{{}} has no unit, as the column {shown(name)} has no unit; say which"
            self.refuse(bare.argmax(), column, f"{problem}: {self.request.say_unit(name)}")
        seconds = np.where(values == 0, 0, values * units)
        if unreadable.any():
            with_units, refused = self.table.numbers(column, lambda t: float(Duration.of(t)))
            seconds = np.where(unreadable, with_units, seconds)
            problem = '{} is no time; write one such as "1.5 us"'
            self.bad("time not a number", unreadable & refused, column, problem)
        if needed:
            problem = "has no time, only {}; fill it in, or remove the row"
            self.bad("missing time", np.isnan(seconds), column, problem)
        self.bad("negative time", seconds < 0, column, "{} is negative; give zero or more")
        self.bad("infinite time", seconds > 1e50, column, "{} is not finite; give a finite time")
        return seconds

    def ranges(self, column: int, usual: str | None) -> list[np.ndarray] | None:
        """The ends of cells such as "(1, 2]" or "1-2", if the column holds only those."""
        found = list(map(_RANGE.fullmatch, self.table.cells(column)))
        if not all(compress(found, self.keep)):
            return None
        ends = [[*filter(None, match.groups())] if match else ["", ""] for match in found]
        # In "1-2 us", the unit is that of both.
        lows = [low + high.lstrip("0123456789.,eE+-") * low[-1:].isdigit() for low, high in ends]
        for cells in (lows, [high for _, high in ends]):
            self.table.add(self.table.header[column], cells)
        return [self.seconds(end, usual) for end in (-2, -1)]

    def levels(self) -> np.ndarray:
        """The statistic that each row holds. Rows of a count or a deviation are left out."""
        if (column := self.roles.get("percentile")) is None:
            return np.full(len(self.table), math.nan)
        (values, _), (codes, texts) = self.table.numbers(column), self.table.labels(column)
        # HdrHistogram calls its fractions percentiles, and no table of per cents ends at 1.
        in_percent = "%" in self.table.header[column] or (values[self.keep] > 1).any()
        worded = [None if is_spread(text) else heading_of(text).statistic for text in texts]
        percent = self.table.numbers(column, lambda text: float(text.removesuffix("%")))[0] / 100
        levels = np.array([math.nan if level is None else level for level in worded])[codes]
        levels = np.where(np.isnan(percent), levels, percent)
        levels = np.where(np.isnan(values), levels, values / (100 if in_percent else 1))
        self.keep &= ~self.where(column, lambda t: is_spread(t) or folded(t) in _NOT_LEVELS)
        wrong = np.isnan(levels) | (levels > 1) | (percent < 0)
        problem = "{} is no percentile; give 0 to 100, or mean, min or max"
        self.bad("bad percentile", wrong, column, problem)
        return levels
