"""A fit against the timings that it was made from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sqec_jax.base.errors import InputError, optional_import, unknown
from sqec_jax.base.units import Duration
from sqec_jax.timing.collection import Profiles
from sqec_jax.timing.evidence import DIMENSIONS, EXPONENTS, SYMBOLS
from sqec_jax.timing.profile import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IN_A_LEGEND = 12
_EXPONENT = dict(zip(DIMENSIONS, EXPONENTS, strict=True))
_SYMBOL = dict(zip(DIMENSIONS, SYMBOLS, strict=True))


def plot_fit(profiles: Profiles, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot fitted profiles against the timings that they were fitted to.

    A single profile is drawn against distance, with the timings as dots and the fit as lines.
    Several profiles are drawn as fitted time against measured time.

    Args:
        profiles: What `sq.fit` returned. Profiles from a file have no timings to draw.
        name: The one profile to draw. By default all are drawn.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    if profiles.data is None:
        raise InputError("a profile file keeps no timings; plot the profiles that fit returns")
    if name is not None and name not in profiles:
        raise unknown("profile", name, profiles, "name")
    axes: Axes = (
        ax or optional_import("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    )
    # A dimension that was not recorded has exponent 0, so any value will do.
    groups: Any = profiles.data.fillna(dict.fromkeys(DIMENSIONS, 1.0)).groupby(
        "profile", observed=True
    )
    axes.set(xscale="log", yscale="log")
    if name is None and len(profiles) > 1:
        _fitted_against_measured(axes, [(profiles[key], rows) for key, rows in groups])
    else:
        profile = profiles[0 if name is None else name]
        _against_distance(axes, profile, groups.get_group(profile.name))
    _label_times(axes.yaxis)
    return axes


def _fitted(profile: Profile, rows: Any) -> np.ndarray:
    return profile.unit_seconds(*(rows[dimension].to_numpy() for dimension in DIMENSIONS))


def _fitted_against_measured(ax: Axes, groups: list[tuple[Profile, Any]]) -> None:
    dots = [
        ax.scatter(rows.seconds, _fitted(profile, rows), s=9, alpha=0.6, linewidths=0)
        for profile, rows in groups
    ]
    ends = np.array([min(*ax.get_xlim(), *ax.get_ylim()), max(*ax.get_xlim(), *ax.get_ylim())])
    ax.plot(ends, ends, color="0.3", linewidth=0.8)
    ax.fill_between(ends, ends / 2, ends * 2, color="0.92", zorder=0)
    ax.set(xlim=ends, ylim=ends, xlabel="measured time", ylabel="fitted time")
    ax.set_title(f"{len(groups)} profiles; the band is a factor of 2")
    _label_times(ax.xaxis)
    _legend(ax, dots, [profile.name for profile, _ in groups])


def _against_distance(ax: Axes, profile: Profile, rows: Any) -> None:
    # A colour for each error rate and batch; within it, a line for each rule for the rounds.
    varying = [name for name in ("error_rate", "batch") if getattr(profile, _EXPONENT[name])]
    series = list(rows.groupby(varying)) if varying else [((), rows)]
    colours = optional_import("matplotlib", "plot").colormaps["turbo"]
    by_ratio = (rows.rounds / rows.distance).nunique() < rows.rounds.nunique()
    dots, labels = [], []
    for index, (values, part) in enumerate(series):
        colour = colours(0.08 + 0.87 * index / max(len(series) - 1, 1))
        dots.append(ax.scatter(part.distance, part.seconds, s=14, color=colour, alpha=0.6))
        labels.append(
            ", ".join(f"{_SYMBOL[n]} = {v:g}" for n, v in zip(varying, values, strict=True))
        )
        rule = (part.rounds / part.distance if by_ratio else part.rounds) * bool(profile.beta_r)
        for _, line in part.sort_values("distance").groupby(rule):
            ax.plot(line.distance, _fitted(profile, line), color=colour, linewidth=1)
    distances = np.unique(rows.distance)
    ticks = distances[:: -(-len(distances) // 10)]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="code distance", ylabel=f"time of one {profile.unit}")
    summary = f"dots measured, lines fitted; median error {profile.errors.median_error:.2f}x"
    ax.set_title(f"{profile.name}\n{summary}", parse_math=False, fontsize="medium")
    if varying:
        _legend(ax, dots, labels)


def _legend(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    if len(handles) <= _MOST_IN_A_LEGEND:
        # Labels are set afterwards: the legend would hide a name that starts with an underscore.
        legend = ax.legend(handles, ["."] * len(handles), fontsize="x-small", loc="upper left")
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)


def _label_times(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_formatter(lambda seconds, _: Duration.rounded(seconds, 3))

    def minor(seconds: float, _: int) -> str:
        wanted = high < 3 * low or (high < 100 * low and f"{seconds:.0e}"[0] in "25")
        return Duration.rounded(seconds, 3) if wanted else ""

    axis.set_minor_formatter(minor)
