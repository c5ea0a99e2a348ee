"""One table of timings as rows that each know what they are the time of."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError, located
from sqec_jax.files.cells import require_whole_rows
from sqec_jax.files.grid import folded
from sqec_jax.files.records import LEVEL
from sqec_jax.timing.evidence import DIMENSIONS, Key
from sqec_jax.timing.reader import checks, roles, sinter_csv
from sqec_jax.timing.reader.groups import FILE, Label, combined, numbered
from sqec_jax.timing.reader.request import Request
from sqec_jax.timing.reader.roles import dimensions_in, is_index, is_outcome
from sqec_jax.timing.reader.rows import Rows
from sqec_jax.timing.reader.sources import open_table
from sqec_jax.timing.reader.time_column import choose
from sqec_jax.timing.reader.tools import SINTER, matching
from sqec_jax.timing.reader.work import Work, add_parts
from sqec_jax.timing.summaries import MEAN

_LIKE_ROUNDS = re.compile("round|cycle|layer|step|depth|measurement|window|^n_?[rt]$")


def stem_of(file: str) -> str:
    return Path(re.sub(r"(?i)\.gz$", "", file)).stem


class Reading(Rows):
    """When it is made, `numbers` and `labels` hold only the rows that were kept."""

    def __init__(self, source: Any, request: Request) -> None:
        super().__init__(open_table(source, request), request)
        with located(file=self.table.file):
            if not len(self.table):
                raise InputError("has a header but no rows; add the timings")
            if self.tool is SINTER:
                sinter_csv.by_task(self)
            elif self.tool:
                self.table, self.request = self.tool.applied(self.table, request)
            self.keep = np.ones(len(self.table), bool)
            self._require_rows()
            if not request.for_fit:
                require_whole_rows(self.table)
            self._read()

    def _require_rows(self) -> None:
        if not self.keep.any():
            raise InputError(f"has no row to fit or draw from: {self.account() or 'no times'}")

    def _read(self) -> None:
        table, numbers, request = self.table, self.numbers, self.request
        self.roles = roles.assign(table, request)
        self._find_dimensions()
        self.select()
        self._require_rows()
        self.time = time = choose(self)
        numbers["level"] = self.levels()
        self._read_times()
        parts = {role: self.of_role(role) for role in Key._fields}
        self.labels = {role: label for role, label in parts.items() if self.has(role)}
        key = combined([c for c, _ in (*parts.values(), *self.cases.values())])
        is_by_round = time.by_round is not None or "round" in (time.heading.per, request.work)
        if "rounds" in self.roles and self.tool is not SINTER and not is_by_round:
            checks.check_rounds(self, key)
        for name in DIMENSIONS:
            is_needed = name == "distance" and (request.for_fit or not self.cases)
            numbers[name] = self.size(name, None if is_needed else key)
        self.bad("error_rate above 1", numbers["error_rate"] > 1, None, "has an error rate above 1")
        if "volume" in self.roles:
            numbers["rounds"] = np.maximum(np.rint(self.size("volume") * numbers["distance"]), 1)
        numbers |= {role: self.values(role)[0] for role in ("load_seconds", "commit_rounds")}
        self._require_rows()
        self.point = numbered(key, *(numbers[name] for name in DIMENSIONS))
        used = {*self.roles.values(), time.column, time.by_round, *time.others}
        self.spare = [column for column in range(len(table.header)) if column not in used]
        checks.check_error_rate(self)
        self._weigh()
        work = Work(self, time, self.unit)
        self.labels["unit"], self.is_raw = work.unit(), self.is_raw and not work.is_total
        numbers |= {side: numbers[side] / work.many for side in ("low", "high")}
        self.statistics = {level: times / work.many for level, times in self.statistics.items()}
        checks.check_divisors(self, work.name, work.is_total)
        self._add_labels()
        if request.sum:
            column = roles.column_named(table, request.sum, "sum")
            is_whole = time.heading.is_total and not work.is_total
            add_parts(self, column, is_whole, self.statistics.values())
        self._drop_zeros()
        self._require_rows()
        self._finish()

    def _find_dimensions(self) -> None:
        table, request, stem = self.table, self.request, stem_of(self.table.file)
        for role in () if request.several else request.fixed.keys() & self.roles.keys():
            raise InputError(f"{role} is also the column {self.name(self.roles[role])}; give one")
        checks.require_named_levels(self)
        cases = matching(self.tool.cases, table.header) if self.tool else []
        for i, header in enumerate(list(table.header)):
            if i != self.roles.get("percentile") and not is_outcome(header):
                self._add_dimensions(self.label(i), f"the text of {self.name(i)}", i in cases)
        # run_d2 may be the second day's, which only a fit with no other distance need believe.
        is_believed = request.for_fit or len(dimensions_in(stem)) > 1
        if is_believed and "distance" in dimensions_in(stem).keys() - self.roles.keys():
            self._add_dimensions(Label(np.zeros(len(table), int), [stem]), "the file's name", False)
        if not self.has("distance") and (request.for_fit or "volume" in self.roles):
            names = ", ".join(name for name in table.header if not name.startswith(LEVEL))
            lack = "json_metadata has no d" if self.tool is SINTER else "needs a distance column"
            raise InputError(
                f"{lack} (there are {names}); name it, as in "
                f"{request.say_column('distance', 'NAME')}, "
                f"or give the one distance with {request.say_constant('distance')}"
            )
        for column in (column for column in cases if column not in self.roles.values()):
            (codes, names), sizes = table.labels(column), [self.values(r)[0] for r in DIMENSIONS]
            first = np.unique(own := numbered(codes, *sizes), return_index=True)[1]
            # Google Benchmark's mean of repetitions is of the same case as they are.
            names = [names[code].removesuffix("_mean") for code in codes[first]]
            texts = list(map(roles.without_dimensions, names, *(size[first] for size in sizes)))
            self.cases[column] = Label(own, texts).mapped(texts)

    def _add_dimensions(self, label: Label, source: str, may_lack: bool) -> None:
        """Give a column to each dimension that stands only inside a label."""
        wanted = [role for role in DIMENSIONS if not (self.has(role) or role in self.request.named)]
        if not wanted or not (may_lack or dimensions_in(label.texts[label.codes[0]])):
            return
        found = np.array(list(map(dimensions_in, label.texts)))[label.codes]
        if taken := [r for r in wanted if (any if may_lack else all)(r in own for own in found)]:
            self.said.append(f"{', '.join(taken)} read from {source}")
        for role in taken:
            self.roles[role] = len(self.table.header)
            self.table.add(role, [sizes.get(role, "") for sizes in found])

    def _read_times(self) -> None:
        time = self.time
        stated = {h.unit for h in (time.heading, *time.others.values())} - {None}
        # A p99 beside a mean_us is in microseconds too.
        self.unit = self.request.unit or (stated.pop() if len(stated) == 1 else None)
        self.statistics = {
            heading.statistic: self.seconds(column, heading.unit or self.unit, needed=False)
            for column, heading in time.others.items()
        }
        if time.heading.rate:
            with np.errstate(divide="ignore"):
                each = 1 / self.table.numbers(time.column)[0] / time.heading.rate
            low = high = each * self.units(time.column, None)
            problem = "{} is no rate; give a number above 0"
            self.bad("bad rate", ~((low > 0) & np.isfinite(low)), time.column, problem)
            self.said.append(f"{self.name(time.column)} read as a rate")
        elif "count" in self.roles and (ends := self.ranges(time.column, self.unit)):
            low, high = ends
        else:
            low = self.seconds(time.column, self.unit)
            high = self.seconds(self.roles["high"], self.unit) if "high" in self.roles else low
        self.numbers["low"], self.numbers["high"] = low, high

    def _weigh(self) -> None:
        """Give each row its weight, and a histogram's bins their ends."""
        numbers, heading, column = self.numbers, self.time.heading, self.roles.get("count")
        is_summary = self.time.others or heading.statistic is not None or heading.is_total
        is_summary = bool(is_summary or heading.rate or "percentile" in self.roles)
        numbers["weight"] = np.ones(len(self.table))
        if not is_summary:
            checks.require_clear_counts(self)
        if column is not None and "percentile" not in self.roles:
            counts, unreadable = self.values("count", lambda text: float(text.rstrip("% ")))
            numbers["weight"], problem = counts, "{} is not a count; give 0 or more"
            self.bad("bad count", unreadable | (counts < 0) | (counts > 2**60), column, problem)
            if "low" in self.roles and "high" not in self.roles:
                numbers["high"] = checks.upper_edges(self)
            self.bad("bad count", np.isnan(counts), column, problem)
            checks.require_sound_bins(self)
        self.is_raw = not (is_summary or column is not None or self.has("shots"))

    def _add_labels(self) -> None:
        """Add the columns that may be settings. Of a tool's, those are the ones that it names."""
        header, request, labels = self.table.header, self.request, self.labels
        unknown = [c for c in self.spare if not (is_index(header[c]) or is_outcome(header[c]))]
        # Rounds under an unusual name would otherwise give way to d in silence.
        if labels["unit"].present() != ["round"] and not (self.numbers["rounds"] > 0).any():
            for c in [c for c in unknown if _LIKE_ROUNDS.search(folded(header[c]))][:1]:
                advice = self.say("rounds", c)
                self.said.append(f"{self.name(c)} not taken for the rounds ({advice} does so)")
        settings = self.cases or {*unknown} - checks.observed_in_repeats(self)
        asked = set(map(folded, [*request.by, *request.pool])) - {*labels}
        for c, name in enumerate(header):
            if c in settings or folded(name) in asked:
                labels[f"{name} " if name in (*labels, FILE) else name] = self.label(c)
        pooled = set(map(folded, [*request.pool, request.sum or ""]))
        self.apart = [header[c] for c in self.cases if folded(header[c]) not in pooled]

    def _drop_zeros(self) -> None:
        """A fit takes 0 for a failed run, unless it is among many shots or in a histogram."""
        if self.request.for_fit:
            zero = self.numbers["high"] == 0
            is_many = np.bincount(self.point, self.keep)[self.point] >= 10
            is_many |= bool({"count", "percentile"} & self.roles.keys())
            has_others = np.bincount(self.point, self.keep & ~zero)[self.point] > 0
            self.drop("zero time", zero & ~(is_many & has_others))

    def _finish(self) -> None:
        """Leave out the dropped rows, and give each of a row's statistics a row of its own."""
        numbers, keep, own = self.numbers, self.keep, self.time.heading.statistic
        numbers["summary"] = np.zeros(len(keep))
        if "percentile" not in self.roles and (self.statistics or own not in (None, MEAN)):
            level = math.nan if "low" in self.roles else MEAN if own is None else own
            numbers["level"] = np.full(len(keep), level)
            numbers["summary"] = np.arange(len(keep)) + 1.0
        parts, sources = [{name: v[keep] for name, v in numbers.items()}], [np.flatnonzero(keep)]
        for level, times in self.statistics.items() if "percentile" not in self.roles else ():
            sources.append(rows := np.flatnonzero(keep & ~np.isnan(times)))
            changed = {"low": times, "high": times, "level": np.full(len(keep), level)}
            parts.append({name: values[rows] for name, values in (numbers | changed).items()})
        self.numbers = {name: np.concatenate([part[name] for part in parts]) for name in numbers}
        self.labels = {n: Label(c[np.hstack(sources)], t) for n, (c, t) in self.labels.items()}
        codes, saved = self.of_role("doubt")
        self.doubts += " | ".join(Label(codes[keep], saved).present()).split(" | ")
        cases = [own[0] for name in self.apart if len(own := self.labels[name].present()) == 1]
        case = "/".join(c for c in cases if c and (c == cases[0] or cases[0] not in c))[:60]
        self.origin = self.name(self.time.column) + f" of {case}" * bool(case)
