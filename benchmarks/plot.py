"""The manual's picture of how many rounds a second each engine simulates."""

from __future__ import annotations

from pathlib import Path

from sqec_jax.plot.style import BLUE, GREY, axes

# For each bar: the figure that it shows, its label, and whether it is only a yardstick.
_BARS = (
    ("SimPy, one stream", "SimPy model, one patch", True),
    ("explicit", "explicit, one patch", False),
    ("scan, one stream", "scan, one patch", False),
    ("C loop, one stream", "C loop for that one design", True),
    ("rounds_1000", "1,000 patches, a decode every round", False),
    ("sliding_1000", "1,000 patches, sliding windows", False),
    ("parallel_1000", "1,000 patches, parallel windows", False),
)


def draw_rates(figures: dict[str, float], path: Path) -> None:
    ax, rates = axes(None, height=3.2), [figures[name] for name, _, _ in _BARS]
    colours = [GREY if is_yardstick else BLUE for *_, is_yardstick in _BARS]
    bars = ax.barh([label for _, label, _ in _BARS], rates, color=colours, log=True)
    ax.bar_label(bars, [f"{rate / 1e6:.3g} million" for rate in rates], padding=3)
    ax.set(xlabel="rounds simulated in a second, over all patches", xlim=(1e4, 20 * max(rates)))
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.savefig(path, dpi=110)
