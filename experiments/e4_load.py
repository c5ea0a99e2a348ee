"""E4: how the code, the decoder and its placement move the load."""

from __future__ import annotations

from functools import cache
from typing import Any

import pandas as pd

import sqec_jax as sq
from experiments.paper import NAMES, SOURCES, Design, decoders, printed, printed_cell, stand_in
from experiments.report import COLOURS, Report, beside, legend_above, markdown, number, panels, span

SECTIONS = ("e4-placement", "e4-neural", "e4-snapshot")
_PLACES = [("shared", 1), ("shared", 2), ("shared", 8), ("shared", 16)]
_PLACES += [("dedicated", 8), ("dedicated", 16)]


def _load(design: Design, source: str) -> dict[str, Any]:
    scenario = stand_in(design, source)
    result = sq.simulate(scenario)
    service: Any = result.stages["service"]
    return {
        "source": source,
        **design._asdict(),
        "makespan": result.makespan,
        "rounds": result.rounds,
        "decode": service["decode"],
        "transfer": service["syndrome"] + service["feedback"],
        "control": service["readout"] + service["apply"],
        "utilisation": result.resources["utilisation"][scenario.qec.placement],
    }


@cache
def placements() -> Any:
    """At distance 3, by source, placement, replicas and decoder."""
    rows = [_load(Design(d, *place), s) for s in SOURCES for place in _PLACES for d in decoders(s)]
    return pd.DataFrame(rows).set_index(["source", "placement", "replicas", "decoder"]).sort_index()


def _snapshot() -> Any:
    rows = [
        _load(Design(decoder, "shared", distance=13), source)
        for source in SOURCES
        for decoder in printed("current_hybrid_load_latest").index
        if source != "inferred" or decoder in NAMES
    ]
    return pd.DataFrame(rows).set_index(["source", "decoder"])


def _placement_section(table: Any) -> str:
    shared = printed("shared_explicit_load_supplement")
    fast = printed("dedicated_fastpath_supplement")
    theirs = {Design(d, "shared", n): dict(row) for (d, n), row in shared.iterrows()}
    theirs |= {Design(d, place, 8): dict(row) for (d, place), row in fast.iterrows()}
    theirs |= {Design(d, "dedicated", 16): {} for d in NAMES if d != "surface-ising"}
    rows = []
    for design, paper in theirs.items():
        key = (design.placement, design.replicas, design.decoder)
        paper = {"makespan": printed_cell(design), **paper}
        ours = table.loc[("inferred", *key)]
        rows.append(
            [
                f"{NAMES[design.decoder]}, {design.placement}, n = {design.replicas}",
                *(beside(ours[c], paper.get(c)) for c in ("makespan", "decode", "transfer")),
                *(number(table["makespan"].get((source, *key))) for source in [*SOURCES][1:]),
            ]
        )
    header = ["design", "makespan (s)", "decode service (s)", "transfer service (s)"]
    return markdown([*header, *(f"makespan, {source}" for source in [*SOURCES][1:])], rows)


def _neural_section(table: Any) -> str:
    neural = table.loc["inferred"].xs("surface-ising", level="decoder")
    shared, dedicated = (neural.loc[place].loc[[8, 16]] for place in ("shared", "dedicated"))
    said = printed("results_hybrid_load")["value"]
    row = printed("dedicated_fastpath_supplement").loc["surface-ising", "shared"]
    ours, implied = (source["decode"] / shared.rounds[8] for source in (shared.loc[8], row))
    replay = stand_in(Design("surface-ising", "shared", 8)).replace({"qec.decoder": implied})
    return (
        f"A dedicated GPU saves {span(100 * (1 - dedicated.makespan / shared.makespan), '.1f')}% "
        f"of the neural decoder's makespan at n = 8 and 16 (the paper: about {said['saving']}%), "
        f"and is {span(100 * dedicated.utilisation, '.1f')}% busy (about {said['utilisation']}%)."
        f"\n\nThe neural row at n = 8 disagrees. Its decode service implies {1e6 * implied:.1f} us "
        f"a round, where the paper's printed fit and its other neural rows give {1e6 * ours:.1f} us"
        f". With that time, the makespan is {beside(sq.simulate(replay).makespan, row.makespan)} s."
    )


def _snapshot_section(snapshot: Any) -> str:
    theirs = printed("current_hybrid_load_latest")
    decode = snapshot["decode"].unstack("source").assign(paper=theirs["decode"])
    ratios = (decode / decode.loc["surface-mwpm"]).loc[theirs.index, ["paper", *SOURCES]]
    rows = ([f"`{name}`", *(number(x, ",.1f") for x in row)] for name, row in ratios.iterrows())
    # The paper does not give this table's rounds, but its heaviest inferred decoder does.
    heavy = snapshot.loc["inferred", "hgp-bplsd"]
    rounds = theirs.decode["hgp-bplsd"] / (heavy.decode / heavy.rounds)
    rest = (theirs.all_stages - theirs.decode).mean() / rounds
    return (
        f"{markdown(['decoder', *ratios.columns], rows)}\n\nThe paper's table implies about "
        f"{rounds:.0f} rounds, and {1e6 * rest:.0f} us a round outside the decode. Its shared rows "
        f"above have {1e6 * (heavy.transfer + heavy.control) / heavy.rounds:.0f} us."
    )


def _figure(table: Any) -> Any:
    figure, axes = panels(len(SOURCES), 2.4, sharex=True, sharey=True)
    for ax, source in zip(axes, SOURCES, strict=True):
        part, left = table.loc[source, "shared", 1].reindex(list(NAMES)), 0
        for stage, colour in zip(("decode", "transfer", "control"), COLOURS, strict=False):
            times = (1e6 * part[stage] / part["rounds"]).fillna(0)
            ax.barh(list(NAMES.values()), times, left=left, color=colour, label=stage)
            left = left + times
        if source != "inferred":
            ax.text(0, len(NAMES) - 1, " not measured", va="center", color="0.4")
        ax.set(title=source, xlabel="service of a round (µs)", ylim=(len(NAMES) - 0.4, -0.6))
    legend_above(figure, axes[0])
    return figure


def run() -> Report:
    table, snapshot = placements(), _snapshot()
    sections = [_placement_section(table), _neural_section(table), _snapshot_section(snapshot)]
    tables = {"placement": table.reset_index(), "snapshot": snapshot.reset_index()}
    return Report(sections, tables, _figure(table))
