"""Pictures of a run over time."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from sqec_jax.base.errors import InputError
from sqec_jax.plot import style

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from sqec_jax.results.trace import Trace

_COLOURS = {
    "cycle": style.SKY,
    "readout": style.GREEN,
    "syndrome": style.ORANGE,
    "decode": style.BLUE,
    "feedback": style.PINK,
    "apply": style.RED,
    "classical": style.GREY,
}
_LATER_STEPS = ("#000000", style.YELLOW, "#332288", "#882255", "#117733", "#999933")
_MOST_LANES = 64


def timeline(trace: Trace, *, ax: Axes | None = None) -> Axes:
    """Draw the operations of a trace, with a row for each lane.

    A bar is an operation that holds its lane, and a thin line is a latency that holds none.

    Args:
        trace: What `sq.trace` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: If the trace uses more than 64 lanes. Save it and open it in Perfetto instead.
    """
    table: Any = trace.table
    later_steps = [name for name in table["stage"].unique() if name not in _COLOURS]
    colours = _COLOURS | dict(zip(later_steps, cycle(_LATER_STEPS)))
    first_stage = table["stage"].map({name: rank for rank, name in enumerate(colours)})
    resources = list(first_stage.groupby(table["resource"]).min().sort_values().index)
    pairs = set(zip(table["resource"], table["lane"], strict=True))
    lanes = sorted(pairs, key=lambda lane: (resources.index(lane[0]), lane[1]))
    if len(lanes) > _MOST_LANES:
        problem = (
            f"has {len(lanes):,} lanes, and {_MOST_LANES} fit; save it, and open it in Perfetto"
        )
        raise InputError(problem, "trace")
    ax = style.axes(ax, 1.4 + 0.35 * len(lanes), 9)
    scale, handles = style.time_axis(ax, trace.start, trace.stop), {}
    for (resource, lane, stage), rows in table.groupby(["resource", "lane", "stage"]):
        y, colour = lanes.index((resource, lane)), colours[str(stage)]
        start, free, end = (
            (rows[name].to_numpy() - trace.start) / scale for name in ("start", "free", "end")
        )
        # White edges part long bars; coloured ones keep short bars from vanishing.
        wide = free - start > 0.006 * ax.get_xlim()[1]
        edges = ["white" if is_wide else colour for is_wide in wide]
        spans = list(zip(start, free - start, strict=True))
        bars = ax.broken_barh(
            spans, (y - 0.35, 0.7), facecolor=colour, edgecolor=edges, linewidth=0.6
        )
        handles.setdefault(stage, bars)
        flying = end > free
        ax.hlines(
            y - 0.25 + 0.125 * (np.arange(flying.sum()) % 5),
            free[flying],
            end[flying],
            colour,
            linewidth=0.8,
        )
    style.label_rows(ax, (f"{resource} {lane}" for resource, lane in lanes))
    if shown := [stage for stage in colours if stage in handles]:
        style.legend_above(ax, [handles[stage] for stage in shown], [*map(style.literal, shown)])
    return ax


def backlog(series: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Plot the backlog, in rounds, against time.

    Args:
        series: What `sq.backlog` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, times = style.axes(ax, 3), series.index.to_numpy()
    x = (times - times[0]) / style.time_axis(ax, float(times[0]), float(times[-1]))
    ax.fill_between(x, series.to_numpy(), step="post", color=style.BLUE, alpha=0.25, linewidth=0)
    ax.step(x, series.to_numpy(), where="post", color=style.BLUE, linewidth=1)
    ax.set_ylim(0, 1.1 * max(float(series.to_numpy().max()), 1))
    ax.set_ylabel(f"{style.literal(series.name)}, rounds")
    ax.locator_params(axis="y", integer=True, nbins=6)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
