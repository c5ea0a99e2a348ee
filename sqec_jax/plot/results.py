"""Pictures of one result."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sqec_jax.base.units import Duration
from sqec_jax.plot import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sqec_jax.report.result import Result


def stages(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the mean service time and the mean wait of one operation in each stage.

    Args:
        result: What `sq.simulate` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    ax, table = style.axes(ax, 3), result.stages
    service, wait = (table[name] / table["count"].clip(lower=1) for name in ("service", "wait"))
    longest = max(service + wait)
    unit, scale = style.time_unit(longest)
    rows = range(len(table))
    bars = [
        ax.barh(rows, service / scale, color=style.BLUE),
        ax.barh(rows, wait / scale, left=service / scale, color=style.ORANGE),
    ]
    pairs = zip(service, wait, strict=True)
    labels = [" + ".join(Duration.rounded(time, 3) for time in pair) for pair in pairs]
    ax.bar_label(bars[1], labels, padding=3, fontsize="small")
    ax.set_xlim(0, 1.4 * longest / scale or 1)
    ax.set_xlabel(f"mean time of one pass ({unit})")
    style.label_rows(ax, table.index)
    style.legend_above(ax, bars, ["service", "wait"])
    return ax


def utilisation(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the percentage of each resource's lane time that was in use.

    The bottleneck is red, and the time for which the QPU stalled is hatched.

    Args:
        result: What `sq.simulate` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    table = result.resources
    ax, rows = style.axes(ax, 1.4 + 0.3 * len(table)), range(len(table))
    percent = 100 * table["utilisation"]
    colours = [style.RED if name == result.bottleneck else style.BLUE for name in table.index]
    bars = ax.barh(rows, percent, color=colours)
    labels = [f"{share:.3g}%" if share >= 0.1 else "under 0.1%" for share in percent]
    if "qpu" in table.index and result.stall:
        row = list(table.index).index("qpu")
        stalled = percent.iloc[row] * result.stall / table["busy"].iloc[row]
        ax.barh(
            row,
            stalled,
            left=percent.iloc[row] - stalled,
            color="0.8",
            hatch="//",
            edgecolor="white",
            linewidth=0,
        )
        labels[row] += f"\n{stalled:.3g}% stalled"
    ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.set(xlim=(0, 120), xticks=range(0, 101, 20), xlabel="lane time held (% of the makespan)")
    ax.set_title(f"bottleneck: {style.literal(result.bottleneck)}", loc="left", fontsize="medium")
    style.label_rows(ax, (f"{name} × {lanes}" for name, lanes in table["lanes"].items()))
    return ax
