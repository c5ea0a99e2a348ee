"""E5: what hardware effects add to the service, and where that reaches the makespan."""

from __future__ import annotations

from typing import Any

import numpy as np

import sqec_jax as sq
from experiments.paper import NAMES, SOURCES, Design, decoders, printed, stacked, stand_in, swept
from experiments.report import COLOURS, Report, beside, legend_above, markdown, number, panels

SECTIONS = ("e5-service", "e5-headroom")
# Hashed effects never repeat, so every round is run.
_ROUNDS = 50_000
_LOADS = np.array([0.01, 0.5, 0.8, 0.9, 0.925, 0.95, 0.975, 1.0, 1.05, 1.25])
_SHOWN_LOADS = (0.01, 0.5, 0.9, 0.95, 1.0, 1.25)


def _interval(design: Design, source: str) -> sq.Scenario:
    return stand_in(design, source).replace({"jobs": [sq.Job([sq.Protected(rounds=_ROUNDS)])]})


def _plain_and_stressed(scenario: sq.Scenario, grid: dict[str, Any]) -> tuple[Any, Any]:
    return swept(scenario, grid), swept(scenario.replace({"qec.effects": "stress"}), grid)


def _service() -> Any:
    """Stressed service over plain service, shared at distance 13, for four seeds."""
    tables = []
    for source in SOURCES:
        for decoder in decoders(source):
            scenario = _interval(Design(decoder, "shared", distance=13), source)
            plain, stressed = _plain_and_stressed(scenario, {"seed": range(4)})
            added = stressed.filter(regex=r"^(seed|effects\.)")
            ratio = stressed["all"] / plain["all"]
            tables.append(added.assign(source=source, decoder=decoder, service_ratio=ratio))
    return stacked(tables)


def _headroom() -> Any:
    """The makespan that stress adds, as the cycle nears a dedicated decoder's time."""
    tables = []
    for decoder in NAMES:
        scenario = _interval(Design(decoder, distance=13), "inferred")
        once = swept(scenario, {"seed": [0]}).iloc[0]
        held = (once.decode + once.transfer) / _ROUNDS
        plain, stressed = _plain_and_stressed(scenario, {"qec.cycle": (held / _LOADS).round(12)})
        added = 100 * (stressed["makespan"] / plain["makespan"] - 1)
        tables.append(plain[["qec.cycle"]].assign(decoder=decoder, load=_LOADS, added=added))
    return stacked(tables)


def run() -> Report:
    service = _service()
    ratios = service.groupby(["source", "decoder"])["service_ratio"].mean()
    theirs = printed("hardware_effect_sensitivity_latest")["service_ratio"]
    rows = (
        [name, beside(ratios["inferred", decoder], theirs[decoder])]
        + [number(ratios.get((source, decoder))) for source in [*SOURCES][1:]]
        for decoder, name in NAMES.items()
    )
    headroom = _headroom()
    added = headroom.pivot(index="load", columns="decoder", values="added")
    by_load = ([n, *(f"{added[d][x]:.1f}%" for x in _SHOWN_LOADS)] for d, n in NAMES.items())
    sections = [
        markdown(["decoder", *SOURCES], rows),
        markdown(["load without stress", *(f"{load:g}" for load in _SHOWN_LOADS)], by_load),
    ]

    figure, ax = panels(height=3.2)
    for (decoder, name), colour in zip(NAMES.items(), COLOURS, strict=False):
        ax.plot(added[decoder], ".-", color=colour, label=name)
    ax.set(xlabel="load of the decoder's lane without stress", ylabel="makespan added (%)")
    legend_above(figure, ax, 2)
    return Report(sections, {"service": service, "headroom": headroom}, figure)
