"""What a table's numbers say about its layout, where its names leave doubt."""

from __future__ import annotations

import re
from json import dumps

import numpy as np

from sqec_jax.base.errors import InputError, shown
from sqec_jax.base.limits import SHORTEST_ROUND
from sqec_jax.base.units import Duration
from sqec_jax.files.cells import number_in
from sqec_jax.files.grid import folded
from sqec_jax.files.records import LEVEL
from sqec_jax.timing.reader.groups import centred, kinds, numbered
from sqec_jax.timing.reader.headings import is_spread, words_of
from sqec_jax.timing.reader.request import ALIASES
from sqec_jax.timing.reader.roles import is_index, is_outcome, numbers_decodes
from sqec_jax.timing.reader.rows import Rows
from sqec_jax.timing.reader.tools import matching

_NOT_COUNTS = re.compile("cum|ccdf|surviv|exceed|tail|density|pdf")
_MEANINGS = {"rounds": "QEC rounds", "error_rate": "physical error rate"}
_OF_REPEATS, _USUAL_DISTANCE = re.compile(r"(^|_)(min|best|iterations|ops)($|_)"), 9
_LIKE_P = re.compile(r"(^|_)(ps?|phys\w*|noise_(level|rate|strength)|probs?)($|_)|^(per|noise)$")
# In seconds. A time that is a fixed multiple of a column, up to this, counts that column's ticks.
_SLOWEST_CLOCK = 5.1e-8


def require_named_levels(rows: Rows) -> None:
    """Numbers as the keys of nested JSON could be distances, rounds or anything else."""
    table, request = rows.table, rows.request
    levels = [i for i, name in enumerate(table.header) if re.fullmatch(rf"{LEVEL} \d+", name)]
    if any(i not in rows.roles.values() and number_in(table.cells(i)[0]) for i in levels):
        keys = "; then ".join(", ".join(table.labels(column)[1][:4]) for column in levels)
        names = ["NAME"] * len(levels)
        example = f"--levels {','.join(names)}" if request.for_fit else f"levels = {dumps(names)}"
        raise InputError(
            f"is nested by keys that have no names ({keys}); name each level from the outside in, "
            f"as in {example}, where a NAME is distance, rounds, volume (in units of d^3), "
            "error_rate, percentile or a setting of your own"
        )
    if missing := [name for name in request.levels if name not in table.header]:
        raise InputError(f"has no level of keys for {shown(missing[0])}; leave it out", "levels")


def _ask_about(rows: Rows, role: str, why: str) -> None:
    """Ask about a column that has its role by its name alone, if there is a reason to."""
    if why and role in rows.roles.keys() - rows.request.named.keys():
        column, what = rows.roles[role], _MEANINGS.get(role, role)
        raise InputError(
            f"{rows.name(column)} may not be the {what}, as {why}; say {rows.say(role, column)} "
            f"if it is, or else {rows.say(role)}"
        )


def check_rounds(rows: Rows, key: np.ndarray) -> None:
    """Repeats, iterations and a clock's cycles all go by the names of rounds."""
    names, column = list(map(folded, rows.table.header)), rows.roles["rounds"]
    keep = rows.keep & (rows.numbers["high"] > 0) & (rows.values("rounds")[0] > 0)
    rounds, distance, p = (rows.values(n)[0][keep] for n in ("rounds", "distance", "error_rate"))
    if "rounds" in rows.request.named or (rounds == distance).all() or _is_measured(names):
        return
    period = rows.numbers["high"][keep] / rounds
    is_vague = re.fullmatch(r"n(um)?_cycles|.*stats\.rounds", names[column])
    is_clock = np.ptp(rounds) > 0 and period.max() <= min(_SLOWEST_CLOCK, 1.01 * period.min())
    if is_clock and is_vague:
        rows.said.append(f"{rows.name(rows.roles.pop('rounds'))} taken for a clock's cycles")
        return
    size, is_counted = numbered(key[keep], distance, p), {"shots", "count"} & rows.roles.keys()
    counts, steps = np.bincount(numbered(size, rounds)), _steps(size, rounds)
    is_uneven = counts.max() > 2 * counts.min() and not rows.request.for_fit
    is_by_shot = len(steps) and (is_uneven or any(map(numbers_decodes, names)))
    wanders = is_by_shot and (steps.all() or min((steps > 0).mean(), (steps < 0).mean()) > 0.1)
    setting = numbered(key[keep])
    x, y = (centred(np.log(v), setting) for v in (rounds, rounds * period))
    is_long = (rounds > 4 * np.nan_to_num(distance, nan=_USUAL_DISTANCE)).any()
    is_long &= not names[column].startswith(("qec", "syndrome"))
    is_repeated = any(is_spread(name) or _OF_REPEATS.search(name) for name in names)
    is_vague = is_vague or (is_long and not np.ptp(rounds) and names[column] in ("r", "window"))
    reasons = {
        "its name may also mean repeats, or a clock's cycles": is_vague,
        "each time is the same few nanoseconds for each of them": is_clock,
        "it changes from shot to shot": wanders and not is_counted,
        "it falls as the time rises, as a benchmark's repeats do": x @ y < -x @ x / 4 - 1e-9,
        "it may count the repeats of a benchmark": is_long and is_repeated and not is_counted,
    }
    _ask_about(rows, "rounds", next(filter(reasons.get, reasons), ""))
    doubt = f"{rows.name(column)}, far above d, taken for QEC rounds; {rows.say('rounds', column)}"
    rows.doubts += [f"{doubt} confirms it"] * bool(is_long and not (np.ptp(rounds) or is_counted))


def check_error_rate(rows: Rows) -> None:
    """A physical error rate is chosen, where a logical one comes out as it may."""
    names, column = list(map(words_of, rows.table.header)), rows.roles.get("error_rate")
    if column is None or "error" not in names[column] or "phys" in names[column]:
        return
    rates, distance = (rows.numbers[name][rows.keep] for name in ("error_rate", "distance"))
    is_own = numbered(rates, distance).max() == numbered(rates).max() > 0
    is_odd = is_own and any(f"{rate:.2g}" != f"{rate:.9g}" for rate in np.unique(rates)[:100])
    is_rivalled = any(_LIKE_P.search(names[other]) for other in rows.spare)
    if (is_odd or is_rivalled) and not (rows.tool or _is_measured(names)):
        _ask_about(rows, "error_rate", "it may be the logical one")


def check_divisors(rows: Rows, time: str, is_total: bool) -> None:
    """A column that makes every decode too short to believe may have been given the wrong role."""
    is_latency = is_total and "latenc" in time.lower()
    _ask_about(rows, "shots", "a total latency may be that of one shot" * is_latency)
    per, each = rows.labels["unit"].present(), rows.numbers["high"]
    divides = {"shots": is_total, "batch": "batch" in per, "rounds": "round" not in per}
    for role in filter(divides.get, ("batch", "rounds")):
        each = each / np.nan_to_num(rows.numbers[role], nan=1).clip(1)
    if 0 < (most := each[rows.keep].max(initial=0)) < SHORTEST_ROUND:
        for role in filter(divides.get, () if _is_measured(rows.table.header) else divides):
            _ask_about(rows, role, f"no round would then take over {Duration.rounded(most, 2)}")


def _is_measured(names: list[str]) -> bool:
    """Whether `sqec measure` wrote the table."""
    return names[:2] == ["distance", "rounds"] and "ns_per_shot" in names


def _steps(point: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From each row to the next of the same point."""
    order = np.argsort(point, kind="stable")
    return np.diff(values[order])[np.diff(point[order]) == 0]


def require_clear_counts(rows: Rows) -> None:
    """Counts go with distinct times in order. Beside single shots, they count other things."""
    table, request, roles = rows.table, rows.request, rows.roles
    if "count" in request.named or "low" in roles or rows.cases or request.sum:
        return
    point, times = rows.point[rows.keep], rows.numbers["low"][rows.keep]
    is_sorted = ((steps := _steps(point, times)) > 0).all() or (steps < 0).all()
    names = [folded(table.header[column]) for column in rows.spare]
    has_index = any(is_index(name) and name not in ("", "unnamed_0", "index") for name in names)
    if "count" in roles:
        is_vague = has_index or folded(table.header[roles["count"]]).startswith("weight")
        is_doubtful = any(map(numbers_decodes, names)) or (is_vague and not is_sorted)
        _ask_about(rows, "count", "it may describe one shot" * bool(is_doubtful))
    is_short = ((points := kinds(point)) > 1 or request.for_fit) and len(times) < 3 * points
    if "count" in roles or "time" in request.named or has_index or is_short or not is_sorted:
        return
    for column in rows.spare:
        is_derived = _NOT_COUNTS.search(folded(name := table.header[column]))
        first = rows.label(column).texts[0].rstrip("% ").replace(",", ".")
        is_known = is_index(name) or folded(name) in ALIASES["rounds"]
        if is_known or (is_outcome(name) and not is_derived) or number_in(first) is None:
            continue
        distinct = len(np.unique(table.numbers(column)[0][rows.keep]))
        # A setting has the same few values at every point, and one that is fixed has one.
        if len(times) > 1 and (distinct == 1 or (points > 1 and distinct * points <= len(times))):
            continue
        advice = f"say {rows.say('count', column)} if it does, {rows.say('percentile', column)} "
        advice += f"if it is a running share, or else {rows.say('count')}"
        advice = "give plain counts or percentiles in its place" if is_derived else advice
        problem = f"cannot tell what the columns {shown(table.header)} hold: {shown(name)}"
        raise InputError(f"{problem} may say how often each time was seen; {advice}")


def observed_in_repeats(rows: Rows) -> set[int]:
    """The columns of numbers that change from repeat to repeat, and so are no settings.

    Were there a setting, each of its values would have its own first repeat at a point.
    """
    point, repeats = rows.point[rows.keep], matching("repeat|rep|repetition", rows.table.header)
    if not repeats or kinds(point, rows.label(repeats[0]).codes[rows.keep]) < len(point):
        return set()
    labels = {column: rows.label(column) for column in rows.spare}
    numeric = (c for c, label in labels.items() if label.is_numeric())
    return {c for c in numeric if kinds(point, labels[c].codes[rows.keep]) > kinds(point)}


def upper_edges(rows: Rows) -> np.ndarray:
    """From a column of lower edges. A last row with no count only closes the last bin."""
    low, high = rows.numbers["low"], rows.numbers["low"].copy()
    point, kept = rows.point, np.flatnonzero(rows.keep)
    # Another histogram starts where the point changes, or where the edges start again.
    kept = kept[np.argsort(point[kept], kind="stable")]
    breaks = (np.diff(point[kept]) != 0) | (low[kept[1:]] == low[kept[0]])
    for bins in np.split(kept, np.flatnonzero(breaks) + 1):
        high[bins[:-1]], last, widths = low[bins[1:]], int(bins[-1]), np.diff(low[bins])
        if not rows.numbers["weight"][last] > 0:
            rows.keep[last] = False
        elif len(widths) and np.ptp(widths) <= widths.max() / 1000:
            high[last] = low[last] + widths[-1]
        else:
            rows.refuse(last, None, "the last bin has no end; add a row with its edge and no count")
    return high


def require_sound_bins(rows: Rows) -> None:
    low, high = rows.numbers["low"], rows.numbers["high"]
    if (wrong := rows.keep & (high < low)).any():
        end = Duration.rounded(high[row := wrong.argmax()])
        rows.refuse(row, None, f"the bin ends at {end}, before it starts; swap its edges")
    # Other columns may tell histograms apart.
    own = numbered(rows.point, *(rows.label(column).codes for column in rows.spare))
    kept = np.flatnonzero(rows.keep)
    kept = kept[np.lexsort((high[kept], low[kept], own[kept]))]
    is_next = (np.diff(own[kept]) == 0) & (high[kept[1:]] != high[kept[:-1]])
    if (wrong := is_next & (low[kept[1:]] < high[kept[:-1]] * (1 - 1e-12))).any():
        start = Duration.rounded(low[row := int(kept[1:][wrong.argmax()])])
        rows.refuse(row, None, f"the bin from {start} overlaps another; give each time one bin")
