"""E8: what faster hardware buys, by sweeps and by gradients."""

from __future__ import annotations

from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd

import sqec_jax as sq
from experiments.paper import NAMES, SOURCES, Design, printed_cell, stand_in, swept
from experiments.report import COLOURS, Report, beside, legend_above, markdown, panels

SECTIONS = ("e8-reductions", "e8-gradients")
AXES = ("decode", "transfer", "controller")
_KEYS = [f"qec.{axis}_speedup" for axis in AXES]
_DESIGNS = [
    Design(decoder, replicas=4, distance=distance)
    for distance in (5, 15, 21, 25)
    for decoder in ("surface-mwpm", "hgp-bplsd")
]
_SPEEDUPS = {
    "decode:10": "decode 10×",
    "decode:20": "20×",
    "decode:30": "30×",
    "transfer:10": "transfer 10×",
    "controller:10": "controller 10×",
    "transfer+controller:10": "both 10×",
    "decode+transfer+controller:10": "all 10×",
}


def factors(speedup: str) -> list[float]:
    """A factor for each axis, from text such as `decode+transfer:10`."""
    axes, _, factor = speedup.partition(":")
    return [float(factor) if axis in axes.split("+") else 1.0 for axis in AXES]


@cache
def leverage() -> Any:
    """A row for each source and design: its makespan, and each speed-up's reduction in per cent."""
    candidates = pd.DataFrame([factors(speedup) for speedup in ("", *_SPEEDUPS)], columns=_KEYS)
    rows = []
    for source in SOURCES:
        for design in _DESIGNS:
            table = swept(stand_in(design, source), candidates)
            base = table.iloc[0]
            reductions = 100 * (1 - table["makespan"].iloc[1:] / base.makespan)
            rows.append(
                {"source": source, "decoder": design.decoder, "distance": design.distance}
                | {"makespan": base.makespan, "decode_time": base.decode / base.rounds}
                | dict(zip(_SPEEDUPS, reductions, strict=True))
            )
    return pd.DataFrame(rows)


def _elasticities(decode_times: Any) -> Any:
    """The rows differ only in their decode time, so one compiled derivative serves them all."""
    scenario = stand_in(_DESIGNS[0]).replace({"qec.decoder": "1 us"})
    design = sq.Design(scenario, ["qec.decoder", *_KEYS])

    def log_makespan(speedups: Any, decode_time: Any) -> Any:
        values = {"qec.decoder": decode_time, **dict(zip(_KEYS, speedups, strict=True))}
        return jax.numpy.log(sq.metrics(design.replace(values), "recurrence")["makespan"])

    with jax.enable_x64(True):
        slopes = jax.jit(jax.jacfwd(log_makespan))
        found = [np.asarray(slopes(np.ones(len(AXES)), time)) for time in decode_times]
    return pd.DataFrame(found, columns=[f"elasticity.{axis}" for axis in AXES])


def _label(row: Any) -> str:
    return f"{NAMES[row.decoder]}, d = {row.distance}"


def _reductions_section(ours: Any) -> str:
    rows = []
    for design, (_, row) in zip(_DESIGNS, ours.iterrows(), strict=True):
        theirs = [printed_cell(design._replace(speedup=s), "reduction_percent") for s in _SPEEDUPS]
        pairs = (beside(a, b, ".1f") for a, b in zip(row[[*_SPEEDUPS]], theirs, strict=True))
        rows.append([_label(row), beside(row.makespan, printed_cell(design)), *pairs])
    return markdown(["design", "makespan (s)", *_SPEEDUPS.values()], rows)


def _gradients_section(ours: Any) -> str:
    def cell(row: Any, axis: str) -> str:
        # A tenfold speed-up takes away nine tenths of a stage's time.
        slope = row[f"elasticity.{axis}"]
        return f"{slope:z.3f}: {-90 * slope:z.1f} / {row[f'{axis}:10']:z.1f}"

    rows = ([_label(row), *(cell(row, axis) for axis in AXES)] for _, row in ours.iterrows())
    return markdown(["elasticity: predicted / found (%)", *AXES], rows)


def _figure(table: Any) -> Any:
    figure, axes = panels(len(SOURCES), 3.4, sharex=True, sharey=True)
    for ax, source in zip(axes, SOURCES, strict=True):
        part = table[table["source"] == source]
        places = np.arange(len(part))
        for at, (axis, colour) in enumerate(zip(AXES[:2], COLOURS, strict=False)):
            rows = places + 0.4 * at - 0.2
            ax.barh(rows, part[f"{axis}:10"], 0.4, color=colour, label=f"{axis} 10× faster")
            label = None if at else "predicted by the gradient"
            ax.plot(-90 * part[f"elasticity.{axis}"], rows, "|", color="0.1", label=label)
        ax.set_yticks(places, [_label(row) for row in part.itertuples()])
        ax.set(title=source, xlabel="makespan saved (%)", ylim=(len(part) - 0.4, -0.6))
    legend_above(figure, axes[0])
    return figure


def run() -> Report:
    table = leverage().join(_elasticities(leverage()["decode_time"]))
    inferred = table[table["source"] == "inferred"]
    sections = [_reductions_section(inferred), _gradients_section(inferred)]
    return Report(sections, {"leverage": table}, _figure(table))
