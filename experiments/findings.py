"""The paper's main findings, each put to one test with each source of decode times."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from experiments.e4_load import placements
from experiments.e6_cadence import cadence
from experiments.e7_matrix import classes_on, matrix
from experiments.e8_leverage import leverage
from experiments.paper import SOURCES, printed
from experiments.report import Report, markdown

SECTIONS = ("findings",)


class Finding(NamedTuple):
    claim: str
    test: str
    # The test's figure, for a source of decode times.
    figure: Callable[[str], float]
    side: str
    threshold: float

    def holds(self, value: float) -> bool:
        return value > self.threshold if self.side == "above" else value < self.threshold


def _transfer_over_decode(source: str) -> float:
    row = placements().loc[source, "shared", 1, "surface-mwpm"]
    return row.transfer / row.decode


def _slowdown(code: str, decoder: str, placement: str, replicas: int) -> Finding:
    def ratio(source: str) -> float:
        makespan = placements()["makespan"].loc[source, placement, replicas]
        return makespan[decoder] / makespan["surface-mwpm"]

    test = f"its makespan over surface MWPM's, d = 3, n = {replicas}"
    return Finding(f"E4: {code} BP+LSD slows a {placement} system", test, ratio, "above", 1.5)


def _at_cycle(source: str, cycle_us: int) -> Any:
    table = cadence().loc[source, 13].xs(cycle_us, level="cycle_us")
    return table.loc[["surface-mwpm", "hgp-bplsd", "color-bplsd"]]


def _qldpc_over_surface(source: str) -> float:
    makespan = _at_cycle(source, 1)["makespan"]
    return makespan["hgp-bplsd"] / makespan["surface-mwpm"]


def _percent_on(source: str, link: str, pressure: str) -> float:
    return 100 * (classes_on(matrix(source, "endpoint"), link) == pressure).mean()


def _matrix_codes_percent(source: str) -> float:
    table = matrix(source, "endpoint").query("axis == 'decoder' and code in ['hgp', 'color']")
    return 100 * (table["pressure"] == "decoder").mean()


def _decoder_lead(source: str) -> float:
    table = leverage()[leverage()["source"] == source]
    return (table["decode:10"] - table["transfer:10"]).min()


FINDINGS = {
    "transfer": Finding(
        "E4: shared matching is bound by its transfers",
        "transfer over decode service, d = 3",
        _transfer_over_decode,
        "above",
        1,
    ),
    "shared qldpc": _slowdown("qLDPC", "hgp-bplsd", "shared", 2),
    "shared colour": _slowdown("colour", "color-bplsd", "shared", 2),
    "dedicated qldpc": _slowdown("qLDPC", "hgp-bplsd", "dedicated", 16),
    "dedicated colour": _slowdown("colour", "color-bplsd", "dedicated", 16),
    "slack": Finding(
        "E6: a 1 ms cycle leaves room",
        "the highest utilisation at d = 13, in per cent",
        lambda source: _at_cycle(source, 1000)["utilisation"].max(),
        "below",
        50,
    ),
    "saturation": Finding(
        "E6: a 1 us cycle saturates every decoder",
        "the lowest utilisation at d = 13, in per cent",
        lambda source: _at_cycle(source, 1)["utilisation"].min(),
        "above",
        80,
    ),
    "qldpc": Finding(
        "E6: qLDPC is then much slower than surface",
        "the ratio of their makespans",
        _qldpc_over_surface,
        "above",
        1.5,
    ),
    "ethernet": Finding(
        "E7: on Ethernet the link mostly dominates",
        "per cent of the 12 rows",
        lambda source: _percent_on(source, "ethernet-100g", "link"),
        "above",
        50,
    ),
    "infiniband": Finding(
        "E7: on InfiniBand the decoder mostly does",
        "per cent of the 12 rows",
        lambda source: _percent_on(source, "infiniband-ndr", "decoder"),
        "above",
        50,
    ),
    "matrix": Finding(
        "E7: every qLDPC and colour decoder dominates",
        "per cent of their rows",
        _matrix_codes_percent,
        "above",
        99,
    ),
    "decoder": Finding(
        "E8: a faster decoder buys more than a faster link",
        "its least lead at 10×, in points",
        _decoder_lead,
        "above",
        0,
    ),
}


def section(table: Any) -> str:
    """`table` has a row for each finding, and a column for the paper and for each source."""
    rows = []
    for name, values in table.iterrows():
        finding = FINDINGS[name]
        holds = {source: finding.holds(values[source]) for source in SOURCES}
        charges = [SOURCES[s][1] for s in SOURCES if s != "inferred" and holds[s]]
        verdict = {0: "**no**", 1: f"only with `{''.join(charges)}`", 2: "yes"}[len(charges)]
        figures = (f"{values[s]:.3g}" if holds[s] else f"**{values[s]:.3g}**" for s in SOURCES)
        test = f"{finding.test}: {finding.side} {finding.threshold:g}"
        rows.append([finding.claim, test, f"{values['paper']:.3g}", *figures, verdict])
    verdicts = [row[-1] for row in rows]
    always, never = verdicts.count("yes"), verdicts.count("**no**")
    return (
        f"Of {len(rows)} findings, {always} survive with our measured profiles, {never} do not, "
        f"and {len(rows) - always - never} turn on what a round is charged.\n\n"
        + markdown(["finding", "test", "paper", *SOURCES, "survives"], rows)
    )


def run() -> Report:
    ours = {source: [finding.figure(source) for finding in FINDINGS.values()] for source in SOURCES}
    table = pd.DataFrame(ours, pd.Index(list(FINDINGS), name="finding"))
    table.insert(0, "paper", printed("qec_main_findings")["value"])
    return Report([section(table)], {"figures": table.reset_index()})
