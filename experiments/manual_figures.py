"""Draw the manual's diagrams and example plots: `python -m experiments.manual_figures`."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

import sqec_jax as sq
from sqec_jax.plot.style import BLUE, GREEN, GREY, ORANGE, RED, SKY

FOLDER = Path(__file__).parents[1] / "docs" / "figures"

# Each stage's name, colour, the resource that it holds, and the key that sets its time.
STAGES = [
    ("QEC\ncycle", GREY, "qpu", "cycle"),
    ("readout", GREEN, "controller", "readout"),
    ("syndrome\ntransfer", SKY, "uplink*", "link"),
    ("decode", ORANGE, "decoder\n(placement)", "decoder"),
    ("feedback\ntransfer", SKY, "downlink*", "link"),
    ("apply", GREEN, "controller\n(apply_on)", "apply"),
]


class Window(NamedTuple):
    """A decoding window on one patch. Positions are in units of d rounds."""

    row: int
    commits: tuple[int, int]
    reads: tuple[int, int]
    waits_for: tuple[int, ...] = ()


LENGTH, MERGE = 10, 5
SLIDING = [
    Window(i % 3, (i, i + 1), (i, min(i + 2, LENGTH)), (i - 1,) if i else ()) for i in range(LENGTH)
]
BEFORE_MERGE = [
    Window(0, (0, 1), (0, 2)),
    Window(0, (4, 5), (3, 6)),
    Window(2, (1, 4), (1, 4), (0, 1)),
]
PARALLEL = [
    *BEFORE_MERGE,
    Window(1, (6, 7), (5, 8)),
    Window(2, (5, 6), (5, 6), (1, 3)),
    Window(2, (7, 10), (7, 10), (3,)),
]
ALIGNED = [
    *BEFORE_MERGE,
    Window(1, (5, 6), (5, 7), (1,)),
    Window(0, (9, 10), (8, 10)),
    Window(2, (6, 9), (6, 9), (3, 4)),
]
# Each scheme's title, its windows, and the last round that the merge's result depends on.
SCHEMES = [
    ("sliding: each window waits for the one before it", SLIDING, 7),
    ("parallel: independent windows first, then the gaps between them", PARALLEL, 8),
    ("aligned: like parallel, but the merge never waits for a later window", ALIGNED, 7),
]


def arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float], style: str) -> None:
    ax.annotate("", end, start, arrowprops={"arrowstyle": style, "shrinkA": 0, "shrinkB": 0})


def pipeline() -> Figure:
    figure = Figure(figsize=(8, 2.7), layout="constrained")
    ax = figure.subplots()
    ax.set(xlim=(-1.15, 5.45), ylim=(-1.75, 1.05))
    ax.set_axis_off()
    for x, (name, colour, resource, key) in enumerate(STAGES):
        ax.add_patch(Rectangle((x - 0.39, -0.35), 0.78, 0.7, color=colour, alpha=0.45, lw=0))
        ax.text(x, 0, name, ha="center", va="center")
        ax.text(x, -0.6, key, ha="center", va="center", family="monospace", size=9)
        ax.text(x, -0.87, resource, ha="center", va="top", family="monospace", size=9)
        if x:
            arrow(ax, (x - 0.61, 0), (x - 0.39, 0), "->")
    ax.text(-1.15, -0.6, "time set by", va="center", size=9, style="italic")
    ax.text(-1.15, -0.87, "holds a\nlane of", va="top", size=9, style="italic")
    arrow(ax, (0.39, 0.58), (5.39, 0.58), "<->")
    ax.text(2.89, 0.68, "reaction time, including any waits for a free lane", ha="center")
    note = '* With transfer = "endpoint", the default, a transfer holds a decoder lane instead.'
    ax.text(-1.15, -1.65, note, size=9)
    return figure


def draw_scheme(ax: Axes, windows: list[Window], needed: int) -> None:
    ax.axvspan(MERGE, MERGE + 1, color=ORANGE, alpha=0.3, lw=0)
    ax.axvline(needed, color=RED, linestyle="--")
    for window in windows:
        for (start, end), colour in ((window.reads, "#C5E3F5"), (window.commits, BLUE)):
            corner = (start + 0.03, window.row - 0.22)
            ax.add_patch(Rectangle(corner, end - start - 0.06, 0.44, color=colour, lw=0))
        for earlier in (windows[index] for index in window.waits_for):
            # The arrow crosses the boundary that the two windows share.
            forwards = earlier.commits[0] < window.commits[0]
            x, step = (window.commits[0], 0.2) if forwards else (window.commits[1], -0.2)
            edge = 0.22 if earlier.row < window.row else -0.22
            arrow(ax, (x - step, earlier.row + edge), (x + step, window.row - edge), "->")
    ax.set(xlim=(0, LENGTH), ylim=(2.5, -0.5), xticks=range(LENGTH + 1), yticks=[])
    ax.spines[["top", "right", "left"]].set_visible(False)


def window_schemes() -> Figure:
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    panels = figure.subplots(len(SCHEMES), sharex=True)
    for ax, (title, windows, needed) in zip(panels, SCHEMES, strict=True):
        draw_scheme(ax, windows, needed)
        ax.set_title(title, loc="left", size=10)
    panels[-1].set_xlabel("rounds of one patch, in units of d (commit = buffer = d)")
    legend = [
        Patch(color=BLUE, label="commit region"),
        Patch(color="#C5E3F5", label="buffer region"),
        Patch(color=ORANGE, alpha=0.3, lw=0, label="a T gate's merge"),
        *panels[-1].plot([], [], "--", color=RED, label="last round that the gate needs"),
    ]
    figure.legend(handles=legend, loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return figure


def blank(height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, height), layout="constrained")
    return figure, figure.subplots()


def timeline() -> Figure:
    """The plot of the example in docs/results.md."""
    figure, ax = blank(2.8)
    scenario = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 2000})
    sq.plot.timeline(sq.trace(scenario, start="10 ms", duration="60 us", mode="explicit"), ax=ax)
    return figure


def space_time() -> Figure:
    """The plot of the example in docs/programs.md."""
    figure, ax = blank(3.2)
    sq.plot.space_time(sq.instructions(sq.load("example:small-program"), mode="explicit"), ax=ax)
    return figure


def front() -> Figure:
    """The plot of the example in docs/estimates.md."""
    figure, ax = blank(3.6)
    question = {
        "algorithm": {"qubits": 100, "toffolis": 100_000_000},
        "qec": {"decoder": "10 us", "windowing": "parallel"},
    }
    sq.plot.front(sq.estimate(question), ax=ax)
    return figure


def main() -> None:
    for draw in (pipeline, window_schemes, timeline, space_time, front):
        draw().savefig(FOLDER / f"{draw.__name__.replace('_', '-')}.png", dpi=110)


if __name__ == "__main__":
    main()
