"""E6: the QEC cycle, from trapped ions to superconducting qubits."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from experiments import paper
from experiments.paper import NAMES, SOURCES, Design, printed, printed_cell, stand_in, swept
from experiments.report import COLOURS, Report, beside, legend_above, markdown, number, panels

SECTIONS = ("e6-cycles", "e6-modalities")
_TABLE_CYCLES = (5, 10, 100, 1000)
_MODALITIES = {70_000: "trapped ion, 70 ms", 1000: "neutral atom, 1 ms", 1: "superconducting, 1 us"}
_CYCLES_US = sorted({*_TABLE_CYCLES, *_MODALITIES, *np.geomspace(1, 70_000, 50).round(1).tolist()})


@cache
def cadence() -> Any:
    """With a dedicated decoder, by source, distance, decoder and cycle."""
    grid = {"qec.distance": [13, 21], "qec.cycle": [f"{cycle} us" for cycle in _CYCLES_US]}
    table = paper.stacked(
        swept(stand_in(Design(decoder), source), grid).assign(
            source=source, decoder=decoder, cycle_us=2 * _CYCLES_US
        )
        for source in SOURCES
        for decoder in paper.decoders(source)
    )
    table["utilisation"] = 100 * table["resources.decoder.utilisation"]
    table = table.set_index(["source", "qec.distance", "decoder", "cycle_us"]).sort_index()
    return table[["makespan", "utilisation", "rounds", "decode", "keeps_up", "caveats"]]


def _printed(decoder: str, distance: int, cycle: float) -> float:
    return printed_cell(Design(decoder, distance=distance, cycle_us=cycle))


def _cycles_section(ours: Any) -> str:
    rows = (
        [f"{NAMES[name]}, d = {d}"]
        + [
            beside(ours.makespan[d, name, cycle], _printed(name, d, cycle))
            for cycle in _TABLE_CYCLES
        ]
        for d in (13, 21)
        for name in NAMES
        if name != "surface-ising"
    )
    return markdown(["makespan (s)", *(f"{cycle} us" for cycle in _TABLE_CYCLES)], rows)


def _modalities_section(ours: Any) -> str:
    theirs = printed("modality_pressure_supplement")

    def cell(name: str, cycle: int) -> str:
        row, spec = ours.loc[13, name, cycle], ".1f" if theirs[name][cycle] >= 1 else ".2f"
        makespan = beside(row.makespan, _printed(name, 13, cycle))
        return f"{makespan} s, {beside(row.utilisation, theirs[name][cycle], spec)}%"

    rows = ([NAMES[name], *(cell(name, cycle) for cycle in _MODALITIES)] for name in NAMES)
    return markdown(["makespan and utilisation", *_MODALITIES.values()], rows)


def _figure(table: Any) -> Any:
    figure, axes = panels(len(SOURCES), 3.2, sharey=True)
    for ax, source in zip(axes, SOURCES, strict=True):
        for name, colour in zip(paper.decoders(source), COLOURS, strict=False):
            ax.loglog(table.makespan[source, 13, name], color=colour, label=NAMES[name])
        ax.set_xticks([1, 100, 10_000], ["1 µs", "100 µs", "10 ms"])
        ax.set(title=source, xlabel="QEC cycle")
    theirs = [_printed(name, 13, cycle) for name in NAMES for cycle in _CYCLES_US]
    axes[0].plot(len(NAMES) * _CYCLES_US, theirs, "x", color="0.1", label="the paper")
    axes[0].set_ylabel("makespan (s)")
    axes[0].yaxis.set_major_formatter(lambda seconds, _: number(seconds, ",g"))
    legend_above(figure, axes[0])
    return figure


def run() -> Report:
    table = cadence()
    sections = [_cycles_section(table.loc["inferred"]), _modalities_section(table.loc["inferred"])]
    return Report(sections, {"cadence": table.reset_index()}, _figure(table))
