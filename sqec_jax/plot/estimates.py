"""The picture of an estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from sqec_jax.base.errors import InputError, optional_import
from sqec_jax.plot import style
from sqec_jax.report.estimates import long_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def front(table: pd.DataFrame, *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Plot an estimate's Pareto front of runtime against physical qubits.

    A star marks the design with the least product of the two, and a hollow circle shows that design
    with instant decoding.

    Args:
        table: What `sq.estimate` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        label: The estimate's name in the legend. To compare estimates, draw each on the same `ax`
            with its own label.

    Returns:
        The axes.
    """
    if not isinstance(table, pd.DataFrame) or "instant.runtime" not in table:
        raise InputError("is not an estimate; give what sq.estimate returned", "table")
    rows: Any = table.dropna(subset="runtime").sort_values("physical_qubits")
    if not len(rows):
        raise InputError("has no design to draw; see its status", "table")
    ax, ticker = style.axes(ax, 4.2), optional_import("matplotlib.ticker", "plot")
    # Later estimates keep the unit of the first.
    usual = long_unit(rows["runtime"].min()) or style.time_unit(rows["runtime"].min())
    unit, length = vars(ax).setdefault("_sqec_runtime_unit", usual)
    qubits, runtime = rows["physical_qubits"].to_numpy(float), rows["runtime"].to_numpy() / length
    name = style.literal(label or "with its decoder")
    [line] = ax.step(qubits, runtime, "o-", where="post", markersize=4, label=name)
    best, colour = (qubits * runtime).argmin(), line.get_color()
    ax.plot(qubits[best], runtime[best], "*", color=colour, markersize=14)
    instant = (
        rows["instant.physical_qubits"].iloc[best],
        rows["instant.runtime"].iloc[best] / length,
    )
    name = f"{name}, decoding instantly" if label else "with instant decoding"
    ax.plot(*instant, "o", color=colour, fillstyle="none", label=name)
    ax.annotate(
        f"d = {rows['distance'].iloc[best]}",
        (qubits[best], runtime[best]),
        (8, 6),
        textcoords="offset points",
        fontsize="small",
    )
    ax.set(xscale="log", yscale="log", xlabel="physical qubits", ylabel=f"runtime ({unit})")
    ax.margins(0.12)
    for axis, words in ((ax.xaxis, ticker.EngFormatter()), (ax.yaxis, "{x:,g}")):
        low, high = axis.get_view_interval()
        steps = ticker.LogLocator(subs=(1, 2, 5)) if high > 4 * low else ticker.MaxNLocator(6)
        axis.set_major_locator(steps)
        axis.set_major_formatter(words)
        axis.set_minor_locator(ticker.NullLocator())
    ax.spines[["top", "right"]].set_visible(False)
    # Without a frame, its markers would pass for designs.
    ax.legend(fontsize="small")
    return ax
