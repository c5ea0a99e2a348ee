"""From the timings of a file to the entries of a distribution."""

from __future__ import annotations

import math
import re
import warnings
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError, SqecWarning, located, shown
from sqec_jax.base.limits import MAX_BINS, MAX_PARTS, MAX_REPLAYED
from sqec_jax.base.units import Duration
from sqec_jax.timing.evidence import DIMENSIONS
from sqec_jax.timing.fit.statements import origin_of
from sqec_jax.timing.reader.groups import LABELS, numbered
from sqec_jax.timing.reader.request import Request
from sqec_jax.timing.reader.timings import Timings, read_timings
from sqec_jax.timing.reader.tools import ARGUMENT

# Shares become counts out of this many.
_WHOLE = 10**12
# A float holds this many of a cell's digits, whatever its unit was multiplied by.
_DIGITS = 14


def read_measurements(file: str, request: Request, in_order: bool) -> dict[str, Any]:
    """The times, as `samples`, `edges` or `parts`; what is `stated` of them; and their `source`."""
    timings = read_timings([file], request)
    with located(file=file):
        doubts = [*_require_one_setting(timings, request), *timings.doubts]
        if in_order and not (timings.is_raw and len(timings.low) <= MAX_REPLAYED):
            problem = f"does not hold at most {MAX_REPLAYED:,} single times in their order"
            raise InputError(f"{problem}; leave replay out")
        per = timings.groups[0].unit.replace("batch", "call") or None
        distance, rounds, batch, error_rate = timings.point.T
        # A time a round, over so many rounds, shows how the time of a shot grows with them.
        factor = np.nan_to_num(rounds, nan=1) if per == "round" else 1
        per = "shot" if per in (None, "round") and not np.isnan(rounds).all() else per
        sizes = {
            "distance": distance,
            "rounds": rounds,
            "batch": batch if per == "call" else math.nan * batch,
        }
        size = numbered(distance, rounds)
        if size.max() >= MAX_PARTS:
            raise InputError(f"has over {MAX_PARTS:,} distances and rounds; fit a profile to it")
        parts, digits = [], _DIGITS
        low, high = timings.low * factor, timings.high * factor
        for rows in (np.flatnonzero(size == index) for index in range(size.max() + 1)):
            part, kept = entries_of(low[rows], high[rows], timings.weight[rows], in_order)
            known = {name: values[rows[0]] for name, values in sizes.items()}
            parts.append((part, {name: _whole(name, v) for name, v in known.items() if v > 0}))
            digits = min(digits, kept)
    doubts += [account for _, account in timings.accounts]
    source = "".join(filter(str.isprintable, Path(file).name))[:120]
    source += f", rounded to {digits} significant digits" * (digits < _DIGITS)
    for doubt in doubts:
        warnings.warn(f"{source}: {doubt}", SqecWarning, stacklevel=2)

    is_bare = all(len(part.get("samples", ())) == 1 for part, _ in parts)
    remarks = [*timings.remarks, *["has one time for each size, so it shows no tail"] * is_bare]
    stated = {"per": per, "error_rate": float(error_rate[0]) if error_rate[0] > 0 else None}
    if len(parts) == 1:
        entries, stated = parts[0][0], stated | parts[0][1]
    else:
        entries = {"parts": [part | known | {"replay": in_order} for part, known in parts]}
    return {
        **entries,
        "stated": {name: value for name, value in stated.items() if value} or None,
        "source": source,
        "origin": origin_of(timings, request),
        "remarks": [*timings.said, *remarks] or None,
        "doubts": doubts or None,
    }


def _whole(name: str, value: float) -> int:
    if value % 1:
        raise InputError(f"has a {name} of {value:g}; give whole numbers")
    return int(value)


def _require_one_setting(timings: Timings, request: Request) -> list[str]:
    """A distribution is of one decoder at one error rate. Gives what is pooled all the same."""
    choices = {
        name: [group.values[name].removeprefix(f"{name}=") for group in timings.groups]
        for name in timings.groups[0].values
    }
    for name, column in (("batch", 2), ("error_rate", 3)):
        values = timings.point[:, column]
        choices[name] = [f"{value:.12g}" for value in np.unique(values[~np.isnan(values)])]
    choices = {name: [*dict.fromkeys(v)] for name, v in choices.items() if len(set(v)) > 1}
    if not choices:
        return []
    listed = " and ".join(f"{shown(name)} ({', '.join(v[:8])})" for name, v in choices.items())
    pairs = ", ".join(f'"{name}" = "{values[0]}"' for name, values in choices.items())
    advice = f"choose, as in where = {{ {pairs} }}"
    # Scenarios that name their column have always had all its rows.
    if "time" in request.named and "unit" not in choices and not timings.has_cases:
        return [f"rows that differ in {listed} are taken together; {advice}"]
    first, values = next(iter(choices.items()))
    if timings.has_cases and np.isnan(timings.point[:, 0]).any() and re.search(r"\d", values[0]):
        advice += (
            f"; or, if their first number is d, say {request.say_column('distance', ARGUMENT)}"
        )
    if first not in (*DIMENSIONS, *LABELS) and not request.sum:
        advice += f'; or, if one decode takes them all, say sum = "{first}"'
    raise InputError(f"has rows that differ in {listed}; {advice}")


def _durations(seconds: np.ndarray, digits: int) -> list[Duration]:
    distinct, places = np.unique(seconds, return_inverse=True)
    known = [Duration(Fraction(Decimal(f"{time:.{digits}g}"))) for time in distinct.tolist()]
    return [known[place] for place in places.tolist()]


def _rounded(seconds: np.ndarray, digits: int) -> np.ndarray:
    distinct, places = np.unique(seconds, return_inverse=True)
    return np.array([float(f"{time:.{digits}g}") for time in distinct.tolist()])[places]


def _counts(weights: np.ndarray) -> list[int]:
    is_whole = (weights % 1 == 0).all() and weights.max(initial=0) < 2**62
    return np.rint(weights if is_whole else weights * _WHOLE / weights.sum()).astype(int).tolist()


def entries_of(
    low: np.ndarray, high: np.ndarray, weight: np.ndarray, in_order: bool = False
) -> tuple[dict[str, Any], int]:
    """Bins as `samples` or `edges`, with their `counts`; and the digits that they kept."""
    if in_order:
        return {"samples": _durations(low, _DIGITS)}, _DIGITS
    if (low == high).all():
        for digits in (_DIGITS, 4, 3, 2):
            times, places = np.unique(_rounded(low, digits), return_inverse=True)
            if len(times) <= MAX_BINS:
                break
        counts = _counts(np.bincount(places, weight))
        return {"samples": _durations(times, digits), "counts": counts}, digits

    # Bins of several histograms may overlap, so each is cut at the edges of all.
    low, high = _rounded(low, _DIGITS), _rounded(high, _DIGITS)
    cuts = np.unique([low, high])
    first, last = np.searchsorted(cuts, low), np.searchsorted(cuts, high)
    at = np.bincount(first, weight * (first == last), len(cuts))
    between = np.bincount(first, weight * (last == first + 1), len(cuts))
    for row in np.flatnonzero(last > first + 1).tolist():
        widths = np.diff(cuts[first[row] : last[row] + 1])
        between[first[row] : last[row]] += weight[row] * widths / widths.sum()
    edges = np.repeat(cuts, 1 + (at > 0))
    weights = np.column_stack([at, between])[np.column_stack([at > 0, at >= 0])][:-1]
    return {"edges": _durations(edges, _DIGITS), "counts": _counts(weights)}, _DIGITS
