"""Pictures of a program's run, from the table of `sq.instructions`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sqec_jax.base.errors import InputError, checked
from sqec_jax.plot import style
from sqec_jax.schema import parsers

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from sqec_jax.schema.qec import Time

_COLOURS = {
    "IDLE": style.SKY,
    "MERGE": style.BLUE,
    "INJECT_T": style.GREEN,
    "Y_MEAS": style.PINK,
    "wait for a decode": style.RED,
}
_POINTS, _MOST_PATCHES, _MOST_BARS = 500, 128, 50_000


def program(instructions: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot the decodes under way, and the instructions' waits, over a program's run.

    The run is cut into 500 equal parts, and each point is the greatest value in its part.

    Args:
        instructions: What `sq.instructions` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    table: Any = instructions
    ax, end = style.axes(ax, 3.2, 9), float(table["end"].max()) or 1.0
    scale = style.time_axis(ax, 0, end)
    stretches = table.groupby(np.floor(table["start"] / end * _POINTS))
    most = stretches.agg({"start": "min", "decoders": "max", "wait": "max"})
    [line] = ax.step(most["start"] / scale, most["decoders"], where="post", color=style.BLUE)
    ax.set_ylabel("decodes under way")
    ax.set_ylim(0, 1.1 * max(most["decoders"].max(), 1))
    ax.locator_params(axis="y", integer=True)

    waited, right = most[most["wait"] > 0], ax.twinx()
    unit, length = style.time_unit(float(most["wait"].max()) or end)
    [dots] = right.plot(waited["start"] / scale, waited["wait"] / length, ".", color=style.RED)
    right.set_ylabel(f"wait ({unit})")
    right.set_ylim(0, 1.1 * (most["wait"].max() / length or 1))
    style.legend_above(ax, [line, dots], ["decodes under way", "wait for a decode"])
    return ax


def space_time(
    instructions: pd.DataFrame,
    start: Time = 0,
    duration: Time | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a program's instructions and waits against time, with a row for each patch.

    A line joins the patches of a merge.

    Args:
        instructions: What `sq.instructions` returned.
        start: The first time to show, as text with a unit or in seconds.
        duration: The length of time to show. By default it reaches the end of the run.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: If that time holds no instruction, or over 128 patches or 50,000 bars.
    """
    table: Any = instructions
    first, stop = float(checked("start", parsers.duration, start)), float(table["end"].max())
    if duration is not None:
        stop = first + float(checked("duration", parsers.positive_duration, duration))
    table = table[(table["ready"] < stop) & (table["end"] > first)]
    uses = table.explode("patches")
    named = [uses["job"]] * (table["job"].nunique() > 1)
    labels = list(zip(*named, uses["patches"], strict=True))
    rows = {label: row for row, label in enumerate(sorted(set(labels)))}
    if not rows:
        raise InputError("no instruction is under way then; start sooner", "start")
    if len(rows) > _MOST_PATCHES or len(uses) > _MOST_BARS:
        problem = f"holds {len(uses):,} bars on {len(rows):,} patches"
        fix = f"{_MOST_BARS:,} on {_MOST_PATCHES} fit: give a shorter one, or fewer rows"
        raise InputError(f"{problem}; {fix}", "duration")

    ax = style.axes(ax, 1.4 + 0.22 * len(rows), 9)
    scale, handles = style.time_axis(ax, first, stop), {}
    uses = uses.assign(
        y=[rows[label] for label in labels],
        **{name: (uses[name] - first) / scale for name in ("ready", "start", "end")},
    )
    for name, colour in _COLOURS.items():
        is_wait = colour == style.RED
        left, right = ("ready", "start") if is_wait else ("start", "end")
        bars = uses[(is_wait | (uses["kind"] == name)) & (uses[right] > uses[left])]
        if len(bars):
            width, look = bars[right] - bars[left], {"edgecolor": "white", "linewidth": 0.5}
            handles[name] = ax.barh(
                bars["y"], width, 0.3 if is_wait else 0.7, bars[left], color=colour, **look
            )
    merges = uses[(uses["kind"] == "MERGE") & (uses["end"] > uses["start"])].groupby(level=0)
    middle = (merges["start"].first() + merges["end"].first()) / 2
    ax.vlines(middle, merges["y"].min(), merges["y"].max(), "black", linewidth=0.6)
    style.label_rows(ax, (" ".join(map(str, label)) for label in rows))
    if handles:
        style.legend_above(ax, list(handles.values()), list(handles))
    return ax
