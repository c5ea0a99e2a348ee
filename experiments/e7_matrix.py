"""E7: pressure classes over decoders, links and controllers. The 219 rows are our choice."""

from __future__ import annotations

from functools import cache
from typing import Any

import pandas as pd

import sqec_jax as sq
from experiments.paper import NAMES, SOURCES, printed, stacked, swept
from experiments.report import Report, markdown, panels

SECTIONS = ("e7-classes",)
_LDPC = ("bplsd", "bp", "bposd", "belief-find", "union-find")
_FUSION = tuple(f"fusion-blossom-{kind}" for kind in ("serial", "windowed", "parallel-window"))
# Each code's first decoder is its default.
_DECODERS = {
    "surface": ("mwpm", *_FUSION, "ising"),
    "toric": ("mwpm-stim-gates", "mwpm-stim-mpp", "mwpm-matrix", "mwpm-qecsim", *_LDPC),
    "hgp": _LDPC,
    "color": (*_LDPC, "mps"),
}
_LINKS = ("nvqlink", "coax", "cryo-cmos", "photonic", "pcie-gen4", "pcie-gen5")
_LINKS += ("infiniband-ndr", "ethernet-100g")
_CONTROLLERS = ("fpga", "asic", "cryo-cmos", "real-time-cpu")
_CLASSES = ("decoder", "link", "mixed", "controller")
_TRANSFERS = ("endpoint", "link")


def rows() -> Any:
    """Each row differs from its code's defaults along one `axis` at most."""
    found = []
    for code, decoders in _DECODERS.items():
        axes = {"decoder": decoders, "link": _LINKS, "controller": _CONTROLLERS}
        defaults = {axis: choices[0] for axis, choices in axes.items()}
        found += [
            {"axis": axis, "code": code, "distance": distance, **defaults, axis: choice}
            for distance in (5, 7, 9)
            for axis, choices in axes.items()
            for choice in choices
        ]
    return pd.DataFrame(found)


def _profile(name: str, source: str) -> str:
    """The paper's profiles are few, and only it has timed the neural decoder on a GPU."""
    inferred = name == "surface-ising" or (source == "inferred" and name in NAMES)
    return f"{'paper' if inferred else 'measured'}/{name}"


@cache
def matrix(source: str, transfer: str) -> Any:
    table = rows()
    profiles = [_profile(name, source) for name in table["code"] + "-" + table["decoder"]]
    candidates = {
        "qec.code": table["code"],
        "qec.distance": table["distance"],
        "qec.decoder": profiles,
        "qec.charge": ["whole" if "paper/" in name else SOURCES[source][1] for name in profiles],
        "qec.link": table["link"],
        "qec.controller": table["controller"],
    }
    qec = sq.Qec(distance=5, cycle="1.1 us", decoder="1 us", transfer=transfer)
    # The tensor network would bring a clock of picoseconds near its end.
    scenario = sq.Scenario(qec, workload=sq.Workload("mixed", replicas=4), tick="10 ps")
    results = swept(scenario, pd.DataFrame(candidates))
    kept = results.filter(regex=r"^(qec.decoder|makespan|pressure|stages\.|contracted|caveats)")
    return table.join(kept).assign(source=source, transfer=transfer)


def classes_on(table: Any, link: str) -> Any:
    return table["pressure"][(table["axis"] == "link") & (table["link"] == link)]


def _figures_of(table: Any) -> dict[str, Any]:
    by_controller = table[table["axis"] == "controller"].groupby(["code", "distance"])["makespan"]
    return {
        **{name: (table["pressure"] == name).sum() for name in _CLASSES},
        "ethernet link-bound": (classes_on(table, "ethernet-100g") == "link").sum(),
        "infiniband decoder-bound": (classes_on(table, "infiniband-ndr") == "decoder").sum(),
        "surface": ", ".join(classes_on(table[table["code"] == "surface"], "nvqlink")),
        "controller spread": (by_controller.max() - by_controller.min()).max(),
    }


def _section(table: Any) -> str:
    found = {"the paper": printed("results_profile_matrix")["value"].to_dict()}
    for (transfer, source), part in table.groupby(["transfer", "source"], sort=False):
        found[f"`{transfer}`; {source}"] = _figures_of(part)
    lines = []
    for name, figures in found.items():
        *counts, spread = (figures[key] for key in found["the paper"])
        lines.append(
            [name, *counts, f"{spread:.3g} s" if spread > 1e-3 else f"{1e6 * spread:.3g} us"]
        )
    header = ["matrix", *_CLASSES, "Ethernet: link, of 12", "InfiniBand: decoder, of 12"]
    return markdown([*header, "surface MWPM at d = 5, 7, 9", "most a controller moves"], lines)


def _figure() -> Any:
    figure, axes = panels(2, 4.2, sharey=True)
    shown = (("inferred", "endpoint"), ("measured, share", "link"))
    for ax, (source, transfer) in zip(axes, shown, strict=True):
        table = matrix(source, transfer).query("axis == 'link'")
        table["code and distance"] = table["code"] + " " + table["distance"].astype(str)
        sq.plot.heatmap(table, "link", "code and distance", "pressure", ax=ax)
        ax.set(title=f'{source} (transfer = "{transfer}")', xlabel="", ylabel="")
    return figure


def run() -> Report:
    table = stacked(matrix(source, transfer) for transfer in _TRANSFERS for source in SOURCES)
    return Report([_section(table)], {"matrix": table}, _figure())
