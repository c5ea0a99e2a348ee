"""Pictures of sweeps and sensitivities."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sqec_jax.base.errors import InputError, optional_import, unknown
from sqec_jax.base.units import Bandwidth, Duration
from sqec_jax.plot import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES = (
    *("makespan", "stall", "service", "wait", "lower_bound", "mean", "max", "p50", "p99", "p99_9"),
    *("cycle", "decoder", "latency", "control_latency", "readout", "apply", "cold_start", "alpha"),
    *("arrival", "duration", "protected", "deadline", "delay", "sigma"),
)
_CLASS_COLOURS = (
    style.BLUE,
    style.ORANGE,
    style.GREEN,
    style.PINK,
    style.SKY,
    style.RED,
    style.YELLOW,
    style.GREY,
)
_MOST_LABELLED_CELLS, _MOST_TICKS, _MOST_CELLS = 120, 12, 10**6


def tornado(slopes: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each input's elasticity as a bar, with the largest first and any standard errors.

    Args:
        slopes: What `sq.sensitivity` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    order = np.argsort(-slopes["elasticity"].fillna(0).abs().to_numpy(), kind="stable")
    rows: Any = slopes.iloc[order]
    elasticity, errors = rows["elasticity"].fillna(0), np.zeros(len(rows))
    if "error" in rows and (size := slopes.attrs.get("value")):
        errors = (rows["error"] * rows["value"] / size).abs().fillna(0).to_numpy()
    ax = style.axes(ax, 1.2 + 0.3 * len(elasticity))
    colours = [style.RED if value > 0 else style.BLUE for value in elasticity]
    bars = ax.barh(range(len(elasticity)), elasticity, xerr=errors, color=colours, ecolor="0.2")
    ax.bar_label(
        bars,
        [
            f"{value:+.3g}" if abs(value) >= 1e-4 else "0" if not value else "≈ 0"
            for value in elasticity
        ],
        padding=3,
        fontsize="small",
    )
    ax.axvline(0, color="0.3", linewidth=0.8)
    low, high = min((elasticity - errors).min(), 0), max((elasticity + errors).max(), 0)
    room = 0.18 * (high - low) or 1
    ax.set_xlim(low - room, high + room)
    ax.set_xlabel(
        f"% change in {style.literal(slopes.attrs.get('metric', 'makespan'))} for 1% more"
    )
    style.label_rows(ax, elasticity.index)
    return ax


def _text(column: str, value: Any) -> str:
    """A column's value with its unit. Lane counts and exact ticks are not times."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        return style.literal(value)
    last, is_lanes = (
        column.rpartition(".")[2],
        column.startswith("resources.") and column.count(".") == 1,
    )
    if last in _TIMES and not is_lanes and not column.startswith("exact."):
        return Duration.rounded(float(value), 3).replace("us", "µs")
    return Bandwidth.rounded(float(value), 3) if last.endswith("bandwidth") else f"{value:.4g}"


def _label_axis(axis: Any, column: str, values: Any) -> None:
    places = range(0, len(values), -(-len(values) // _MOST_TICKS))
    axis.set_ticks(places, [_text(column, values[place]) for place in places])
    axis.set_label_text(style.literal(column))


def heatmap(
    table: pd.DataFrame, x: str, y: str, value: str = "makespan", *, ax: Axes | None = None
) -> Axes:
    """Draw one column of a sweep over a grid of two keys.

    Args:
        table: What `sq.sweep` returned, with at most one row for each pair of `x` and `y`.
        x: The column along the horizontal axis.
        y: The column along the vertical axis.
        value: The column to show. Numbers are drawn as shades, and up to eight classes, such as
            those of `pressure`, as colours. A categorical column keeps its colours from one part of
            a table to another.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    for column in (x, y, value):
        if column not in table:
            raise unknown("column", column, map(str, table.columns))
    (across, xs), (up, ys) = (
        pd.factorize(
            table[key], sort=pd.api.types.is_numeric_dtype(table[key]), use_na_sentinel=False
        )
        for key in (x, y)
    )
    if len(set(zip(across, up, strict=True))) < len(table):
        raise InputError(
            f"has several rows for one {x} and {y}; select or average them first", "table"
        )
    if len(xs) * len(ys) > _MOST_CELLS:
        raise InputError(f"is no grid of at most {_MOST_CELLS:,} cells; sweep a grid", "table")
    ax, matplotlib = style.axes(ax, 4.2), optional_import("matplotlib", "plot")
    cells, values = np.full((len(ys), len(xs)), np.nan), table[value]
    look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        cells[up, across] = values.to_numpy(float, na_value=np.nan)
        wide = 0 < 10 * np.nanmin(cells, initial=np.inf) < np.nanmax(cells, initial=0)
        image: Any = ax.imshow(cells, norm="log" if wide else "linear", cmap="viridis", **look)
        bar = ax.figure.colorbar(image, ax=ax, label=style.literal(value))
        bar.ax.yaxis.set_major_formatter(lambda number, _: _text(value, number))
        bar.ax.yaxis.set_minor_formatter("")
        for (row, column), number in np.ndenumerate(
            cells if cells.size <= _MOST_LABELLED_CELLS else cells[:0]
        ):
            if not np.isnan(number):
                ink = "black" if image.norm(number) > 0.6 else "white"
                ax.text(
                    column,
                    row,
                    _text(value, number),
                    ha="center",
                    va="center",
                    color=ink,
                    fontsize="x-small",
                )
    else:
        classed = pd.Categorical(values)
        codes, classes = classed.codes, classed.categories
        if len(classes) > len(_CLASS_COLOURS):
            raise InputError(
                f"has {len(classes)} classes; at most {len(_CLASS_COLOURS)} can be told apart",
                value,
            )
        cells[up, across] = np.where(codes < 0, np.nan, codes)
        colours = matplotlib.colors.ListedColormap(_CLASS_COLOURS)
        ax.imshow(cells, cmap=colours, vmin=-0.5, vmax=len(_CLASS_COLOURS) - 0.5, **look)
        patches = [
            matplotlib.patches.Patch(color=colour) for colour in _CLASS_COLOURS[: len(classes)]
        ]
        labels = [style.literal(name) for name in classes]
        ax.legend(
            patches,
            labels,
            title=style.literal(value),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )
    _label_axis(ax.xaxis, x, xs)
    _label_axis(ax.yaxis, y, ys)
    if max(len(_text(x, label)) for label in xs) * min(len(xs), _MOST_TICKS) > 50:
        for label in ax.get_xticklabels():
            label.set(rotation=35, ha="right", rotation_mode="anchor")
    return ax
