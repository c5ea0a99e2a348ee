"""The page's pictures, as inline SVG. All text goes through `_text` or `_tip`, which escape it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from html import escape
from itertools import cycle
from typing import Any

from sqec_jax.base.units import Duration

Scale = Callable[[float], float]
_WIDTH, _LEFT, _RIGHT, _TOP, _ROW = 860, 150, 800, 12, 22
_LONGEST_LABEL = 20
# Okabe and Ito's, and then some of Tol's.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#332288", "#882255")
_GREY = "#999999"


def _text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


def _tip(words: str) -> str:
    return f"<title>{escape(words)}</title>"


def _label(y: float, words: str) -> str:
    short = words if len(words) <= _LONGEST_LABEL else f"{words[:9]}…{words[-10:]}"
    return f"<g>{_tip(words)}{_text(_LEFT - 8, y + 4, short, 'end')}</g>"


def _bar(x: float, y: float, width: float, colour: str, tip: str) -> str:
    box = f'x="{x:.1f}" y="{y - 8:.1f}" width="{max(width, 0.8):.1f}" height="16"'
    return f'<rect {box} fill="{colour}">{_tip(tip)}</rect>'


def _rule(x1: float, y1: float, x2: float, y2: float, kind: str = "grid") -> str:
    return f'<path class="{kind}" d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}"/>'


def _svg(about: str, bottom: float, parts: Iterable[str]) -> str:
    opening = f'<svg viewBox="0 0 {_WIDTH} {bottom + 30:.0f}" role="img" aria-label="{about}">'
    return f"{opening}{''.join(parts)}</svg>"


def _scale(low: float, high: float, start: float = _LEFT, end: float = _RIGHT) -> Scale:
    return lambda value: start + (end - start) * (value - low) / ((high - low) or 1)


def _round_values(low: float, high: float, least_step: float = 0.0) -> list[float]:
    rough = (high - low) / 6 or 1
    power = 10 ** math.floor(math.log10(rough))
    step = max(next(power * n for n in (1, 2, 5, 10) if power * n >= rough), least_step)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def _axis(x: Scale, bottom: float, marks: Iterable[tuple[float, str]]) -> list[str]:
    return [_rule(x(v), _TOP, x(v), bottom) + _text(x(v), bottom + 18, name) for v, name in marks]


def _time_axis(x: Scale, bottom: float, low: float, high: float) -> list[str]:
    return _axis(x, bottom, ((time, Duration.rounded(time)) for time in _round_values(low, high)))


def _row(index: int) -> float:
    return _TOP + _ROW * (index + 0.5)


def utilisation(shares: dict[str, float]) -> str:
    x, bottom = _scale(0, 1), _TOP + _ROW * len(shares)
    parts = _axis(x, bottom, ((n / 4, f"{n / 4:.0%}") for n in range(5)))
    for index, (name, share) in enumerate(shares.items()):
        y = _row(index)
        parts += [_label(y, name), _bar(_LEFT, y, x(share) - _LEFT, _COLOURS[0], name)]
        parts.append(_text(x(share) + 6, y + 4, f"{share:.1%}", "start"))
    return _svg("Utilisation of each resource", bottom, parts)


def stages(times: dict[str, tuple[float, float]]) -> str:
    """Each stage's mean service and wait."""
    most = max(map(sum, times.values()))
    x, bottom = _scale(0, most), _TOP + _ROW * len(times)
    parts = _time_axis(x, bottom, 0, most)
    for index, (name, (service, wait)) in enumerate(times.items()):
        y = _row(index)
        parts += [_label(y, name), _bar(_LEFT, y, x(service) - _LEFT, _COLOURS[0], "service")]
        parts += [_bar(x(service), y, x(wait) - _LEFT, _COLOURS[1], "wait")] * bool(wait)
    return _svg("Time in each stage", bottom, parts) + _legend(
        {"service": _COLOURS[0], "wait": _COLOURS[1]}
    )


def backlog(times: Sequence[float], counts: Sequence[int]) -> str:
    bottom, most, span = 200, max(*counts, 1), times[-1] - times[0]
    x, y = _scale(0, span), _scale(0, most, bottom, _TOP)
    parts = _time_axis(x, bottom, 0, span)
    for count in _round_values(0, most, 1):
        parts += [_rule(_LEFT, y(count), _RIGHT, y(count)), _label(y(count), f"{count:,.0f}")]
    line = " ".join(f"{x(t - times[0]):.1f},{y(n):.1f}" for t, n in zip(times, counts, strict=True))
    return _svg("Backlog over time", bottom, [*parts, f'<polyline class="line" points="{line}"/>'])


def tail(times: dict[str, float], deadline: float | None) -> str:
    """A bar for each statistic of the reaction time."""
    most = max([*times.values(), deadline or 0]) * 1.05
    x, bottom = _scale(0, most), _TOP + _ROW * len(times)
    parts = _time_axis(x, bottom, 0, most)
    for index, (name, time) in enumerate(times.items()):
        y, colour = _row(index), _COLOURS[3 if deadline is not None and time > deadline else 0]
        parts += [_label(y, name), _bar(_LEFT, y, x(time) - _LEFT, colour, name)]
        parts.append(_text(x(time) + 6, y + 4, Duration.rounded(time), "start"))
    if deadline is not None:
        parts.append(_rule(x(deadline), _TOP - 6, x(deadline), bottom, "limit"))
    return _svg("The tail of reaction times", bottom, parts)


def timeline(rows: list[dict[str, Any]], start: float, stop: float) -> str:
    """A track for each lane. What follows an operation's hold on its lane is a thin line."""
    resources = [*dict.fromkeys(row["resource"] for row in rows)]

    def in_flow_order(lane: tuple[str, int]) -> tuple[int, int]:
        return resources.index(lane[0]), lane[1]

    lanes = sorted({(row["resource"], row["lane"]) for row in rows}, key=in_flow_order)
    names = dict.fromkeys(row["stage"] for row in rows if row["stage"] != "cycle")
    colours = {"cycle": _GREY, **dict(zip(names, cycle(_COLOURS), strict=False))}
    x, bottom = _scale(0, stop - start), _TOP + _ROW * len(lanes)
    parts = _time_axis(x, bottom, 0, stop - start)
    parts += [_label(_row(index), f"{name} {lane}") for index, (name, lane) in enumerate(lanes)]
    for row in rows:
        y, colour = _row(lanes.index((row["resource"], row["lane"]))), colours[row["stage"]]
        begin, free, end = (
            x(min(max(row[name], start), stop) - start) for name in ("start", "free", "end")
        )
        number = "" if row["round"] is None else f", round {row['round']}"
        if end > free:
            parts.append(f'<path stroke="{colour}" d="M{free:.1f} {y:.1f}H{end:.1f}"/>')
        if row["free"] >= start:
            tip = f"{row['job']}{number}: {row['stage']}"
            parts.append(_bar(begin, y, free - begin - 0.6, colour, tip))
    return _svg("Timeline of operations", bottom, parts) + _legend(colours)


def front(
    points: dict[str, Any],
    instant: Any,
    count: Callable[[float], str],
    time: Callable[[float], str],
) -> str:
    """Qubits and runtimes on logarithmic axes, by their descriptions. The first is the best."""
    bottom, logs = 300, {tip: [*map(math.log, point)] for tip, point in points.items()}
    ideal = [*map(math.log, instant)]
    (x, across), (y, up) = (
        _log_scale([point[side] for point in (*logs.values(), ideal)], *ends)
        for side, ends in enumerate([(_LEFT, _RIGHT), (bottom, _TOP)])
    )
    parts = _axis(x, bottom, ((v, count(math.exp(v))) for v in across))
    parts += [_rule(_LEFT, y(v), _RIGHT, y(v)) + _label(y(v), time(math.exp(v))) for v in up]
    parts.append(_text((_LEFT + _RIGHT) / 2, bottom + 38, "physical qubits"))
    (left, top), *others = sorted(logs.values())
    steps = "".join(f"H{x(qubits):.1f}V{y(runtime):.1f}" for qubits, runtime in others)
    parts.append(f'<path class="line" d="M{x(left):.1f} {y(top):.1f}{steps}"/>')
    colours = {"the least product": _COLOURS[3], "other designs": _COLOURS[0]}
    colours["the least product, with instant decoding"] = _GREY
    best, other, grey = colours.values()
    dots = [("instant decoding", ideal, grey)]
    dots += [(tip, point, other if row else best) for row, (tip, point) in enumerate(logs.items())][
        ::-1
    ]
    for tip, (qubits, runtime), colour in dots:
        place = f'cx="{x(qubits):.1f}" cy="{y(runtime):.1f}" r="{4 if colour == other else 6}"'
        parts.append(f'<circle {place} fill="{colour}">{_tip(tip)}</circle>')
    return _svg("The front of qubits and runtime", bottom + 16, parts) + _legend(colours)


def _log_scale(logs: list[float], start: float, end: float) -> tuple[Scale, list[float]]:
    """A scale for these logarithms, and those of a few values of two digits along it."""
    room = max(0.08 * (max(logs) - min(logs)), 0.15)
    low, high = min(logs) - room, max(logs) + room
    evenly = (math.exp(low + (high - low) * (mark + 0.5) / 5) for mark in range(5))
    marks = sorted({math.log(float(f"{value:.2g}")) for value in evenly})
    return _scale(low, high, start, end), [mark for mark in marks if low <= mark <= high]


def _legend(colours: dict[str, str]) -> str:
    keys = (f'<i style="background:{c}"></i>{escape(name)}' for name, c in colours.items())
    return f'<p class="legend">{"".join(keys)}</p>'
