"""What each time of a table is the time of: a round, a shot, a call, many shots, or a part."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError, unknown
from sqec_jax.base.units import TIME_UNITS
from sqec_jax.files.grid import folded
from sqec_jax.timing.evidence import DIMENSIONS, Key
from sqec_jax.timing.profile import UNITS
from sqec_jax.timing.reader.groups import Label, centred, kinds, numbered
from sqec_jax.timing.reader.headings import heading_of, words_of
from sqec_jax.timing.reader.request import seconds_in
from sqec_jax.timing.reader.roles import is_index, numbers_decodes
from sqec_jax.timing.reader.rows import Rows
from sqec_jax.timing.reader.time_column import AGREE, TimeColumn
from sqec_jax.timing.reader.tools import matching

# The exponent of batch above which a time is surely a call's, and below which it need not be.
_A_CALL, _A_SHOT = 0.5, 0.15


class Work:
    """Weighs what the user, the time's name and the other columns say."""

    def __init__(self, rows: Rows, time: TimeColumn, time_unit: str | None) -> None:
        request, heading = rows.request, time.heading
        self.rows, self.time, self.name = rows, time, rows.name(time.column)
        per = None if heading.implied and request.work else heading.per
        if per and request.work not in (None, per):
            raise InputError(f"{self.name} is per {per}, not {request.per}; leave that out")
        self.per, self.is_told = request.work or per, "shots" in request.fixed
        self.is_told |= bool(request.named.get("shots"))
        is_each = heading.rate or re.search("per|each", words_of(rows.table.header[time.column]))
        if self.is_told and is_each and per not in (None, "batch"):
            rows.said.append(f"{self.name} not divided by the shots, as it is per {per} already")
            self.is_told = False
        # Whether a time is that of all of a row's shots.
        self.is_total = heading.is_total or self.is_told
        if named := heading.rounds:
            told = rows.numbers["distance"] if named == "d" else float(named)
            if (np.abs(rows.numbers["rounds"] - told)[rows.keep] > 0).any():
                raise InputError(f"{self.name} names other rounds than are given; fix one")
            rows.numbers["rounds"] = told + np.zeros(len(rows.keep))
        if time.by_round is not None:
            self._compare_with_a_round(time.by_round, time_unit)
        # How many units of work each time covers.
        self.many = heading.many * self._shots()

    def unit(self) -> Label:
        """Each row's unit of work. A tool's iteration may be of anything."""
        rows = self.rows
        given = self.per or ("shot" if self.is_total and not rows.tool else None)
        codes, texts = rows.of_role("unit")
        words = ["" if folded(t) in TIME_UNITS else t.lower().removesuffix("s") for t in texts]
        units = [word.replace("call", "batch") or given or "" for word in words]
        for code in (used := np.unique(codes[rows.keep])):
            if units[code] not in ("", *UNITS):
                problem = unknown("unit of work", texts[code], UNITS).problem
                raise InputError(f"{problem} ({rows.say('unit')} ignores the column)")
            if given not in (None, units[code]):
                raise InputError(f"times are per {given}, but the unit column has {texts[code]!r}")
        if not any(units[code] for code in used) and self._grows_with_batch():
            units = ["batch"] * len(units)
        return Label(np.array([units.index(unit) for unit in units])[codes], units)

    def _compare_with_a_round(self, column: int, unit: str | None) -> None:
        """A time a round beside the time shows how many rounds, and shots, the time covers."""
        rows, numbers, other = self.rows, self.rows.numbers, self.rows.name(column)
        scale = seconds_in(heading_of(rows.table.header[column]).unit or unit or "s")
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = numbers["low"] / (rows.table.numbers(column)[0] * scale)
        sizes = {"shots": rows.values("shots")[0], **{n: numbers[n] for n in ("batch", "rounds")}}
        sizes = {role: size for role, size in sizes.items() if not np.isnan(size).all()}
        known = rows.keep & np.all([np.isfinite(v) & (v > 0) for v in (ratio, *sizes.values())], 0)
        if not known.any():
            return
        ratio, given = np.where(known, ratio, 1), sizes.pop("rounds", None)
        options = {role: np.where(known, v, 1) for role, v in sizes.items() if (v[known] > 1).any()}
        each = {role: ratio / size for role, size in ({"": 1} | options).items()}
        whole = {role: np.rint(v).clip(1) if given is None else given for role, v in each.items()}
        errors = {role: np.where(known, abs(v / whole[role] - 1), 0) for role, v in each.items()}
        covered = next((role for role in options if errors[role].max() <= AGREE), "")
        rounds, row = whole[covered], errors[covered].argmax()
        if errors[covered][row] > AGREE:
            if "time" in rows.request.named and (given is not None or (ratio[known] <= 1).any()):
                return
            told = "that is no number of rounds" if given is None else f"rounds is {given[row]:g}"
            problem = f"{self.name} is {ratio[row]:.4g} times {other}, but {told}; fix the table"
            rows.refuse(row, None, f"{problem}, or go by the latter: {rows.say('time', column)}")
        if given is None and not known[rows.keep].all():
            raise InputError(f"{other} gives the rounds of only some rows; fill in the others")
        if self.per == "round" and (rounds > 1).any():
            raise InputError(f"{self.name} is not per round, as {other} is; leave that out")
        rows.said += [f"rounds worked out from {other}"] * (given is None)
        numbers["rounds"], self.is_total = rounds, covered == "shots"
        self.per = "batch" if covered == "batch" else self.per or "shot"

    def _shots(self) -> Any:
        """How many shots each time covers."""
        rows, request, heading = self.rows, self.rows.request, self.time.heading
        if self.is_total and rows.has("shots"):
            rows.numbers["weight"] = shots = rows.size("shots")
            if not self.is_told:
                rows.said.append(f"{self.name} divided by {rows.name(rows.roles['shots'])}")
            return np.where(rows.keep, shots, 1)
        is_open = self.is_total and self.per != "batch" and "shots" not in request.named
        column = rows.roles.get("shots", rows.roles.get("count") if is_open else None)
        is_one = self.per or heading.statistic is not None or heading.rate
        is_one = (is_one or {"unit", "percentile"} & rows.roles.keys()) and not self.is_total
        if column is not None and (rows.cases or not is_one):
            one = rows.say("shots") if is_one or self.is_total else request.say_per("shot")
            counts = f", or {rows.say('count', column)} if they count how often it was seen"
            counts *= not (request.for_fit or is_one or self.is_total)
            raise InputError(
                f"{self.name} may be the time of one shot or of all of them; say {one} for one, or "
                f"{rows.say('shots', column)} to divide by their number{counts}"
            )
        if self.is_total and self.per is None and rows.has("batch"):
            rows.said.append(f"{self.name} taken for the time of a whole batch")
            self.per = "batch"
        if self.is_total and self.per is None and not {"time", "shots"} & request.named.keys():
            raise InputError(
                f"cannot tell which column is the time of one decode, as {self.name} is a total; "
                f"say over how many shots, with {request.say_column('shots', 'NAME')} or "
                f"{request.say_constant('shots')}, or {request.say_per('shot')} if it is one's"
            )
        self.is_total, shots = False, rows.values("shots")[0]
        if "count" not in rows.roles and ((shots >= 0) & np.isfinite(shots))[rows.keep].all():
            rows.numbers["weight"] = shots
        return 1

    def _grows_with_batch(self) -> bool:
        """Whether times grow with the batch as only a whole call's do."""
        rows, numbers, say_per = self.rows, self.rows.numbers, self.rows.request.say_per
        keep = rows.keep & (numbers["high"] > 0) & (numbers["batch"] > 0)
        x, y = np.log(numbers["batch"][keep]), np.log((numbers["high"] / self.many)[keep])
        if not x.any():
            return False
        size = numbered(*(numbers[role][keep] for role in ("distance", "rounds", "error_rate")))
        x, name = centred(x, size), self.name
        power = x @ y / (x @ x) if x @ x > 1e-12 else 0.0
        if power >= _A_CALL:
            rows.said.append(f"{name} taken for a whole call's time, as it grows with the batch")
        elif power > _A_SHOT:
            advice = f"{say_per('batch')} for a whole call's time, or {say_per('shot')} for one"
            raise InputError(f"{self.name} grows only as batch^{power:.2f}; say {advice}")
        elif power > -_A_SHOT:
            rows.said.append(f"{self.name} not divided by the batch ({say_per('batch')} does so)")
        return bool(power >= _A_CALL)


def add_parts(rows: Rows, column: int, is_whole: bool, statistics: Iterable[np.ndarray]) -> None:
    """Leave each decode's first row, with the sum of its rows' times and `statistics`.

    `column` tells the parts apart, or numbers the decodes. A time `is_whole` if it has all calls.
    """
    times = [rows.numbers["low"], rows.numbers["high"], *statistics]
    if {"percentile", "low"} & rows.roles.keys() or (times[0] != times[1])[rows.keep].any():
        raise InputError("cannot add histograms or percentiles; give single times or means", "sum")
    header, weight = rows.table.header, rows.numbers["weight"]
    for calls in matching(r"(\w+_)?(calls|launches|instances)", header)[: not rows.has("shots")]:
        weight[:] = rows.table.numbers(calls)[0]
        rows.bad("bad count", ~(weight > 0), calls, "{} is not a count; give 1 or more")
    rows.bad("no part", ~rows.where(column, len), None, f"has no {header[column]} to sum; add it")
    kept = np.flatnonzero(rows.keep & (weight > 0))
    weight[kept] = 1 if is_whole else weight[kept]
    rows.labels.pop(next((r for r, c in rows.roles.items() if c == column), header[column]), None)
    part, runs = numbered(rows.label(column).codes[kept]), weight[kept]
    setting = numbered(*(rows.numbers[role][kept] for role in DIMENSIONS))
    for name, (codes, _) in rows.labels.items():
        # A setting has every part at each of its values.
        is_crossed = kinds(codes[kept], part) == kinds(codes[kept]) * kinds(part)
        if name in Key._fields or (is_crossed and not is_index(header[column])):
            setting = numbered(setting, codes[kept])
    part = numbered(setting, part)
    indices = [c for c in (column, *rows.spare) if is_index(header[c])]
    decode = numbered(setting, *(rows.label(c).codes[kept] for c in indices))
    total, fewest = np.bincount(part, runs)[part], np.full(setting.max() + 1, np.inf)
    np.minimum.at(fewest, setting, total)
    is_single, decodes = (runs == 1).all(), np.ones(len(kept))
    is_numbered = any(numbers_decodes(header[c]) for c in indices) and kinds(decode) < len(kept)
    if not (is_single and (is_numbered or column in indices)):
        # With nothing to number the decodes, the rarest part is taken to run once in each.
        order = np.argsort(part, kind="stable")
        turn = np.argsort(order) - np.searchsorted(part[order], part)
        decode = numbered(setting, turn * fewest[setting] // total * is_single)
        decodes = decodes if is_single else fewest[setting]
        rows.said.append(f"the rarest {rows.name(column)} taken to run once in each decode")
        if (most := (total / fewest[setting]).max()) > 1:
            problem = f"runs one {rows.name(column)} {most:.4g} times as often as another"
            rows.doubts.append(f"{problem}; leave out, with where, any that not every decode runs")
    first = kept[np.unique(decode, return_index=True)[1]]
    for values in times:
        values[first] = np.bincount(decode, values[kept] * runs / decodes)
    weight[kept], rows.keep[:] = decodes, False
    rows.keep[first] = True
