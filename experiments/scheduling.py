"""The fewest decoder lanes that each `qec.scheduling` needs for a given stretch of a circuit."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

import sqec_jax as sq
from experiments.estimates import circuits
from experiments.report import Report, beside, markdown, span

SECTIONS = ("scheduling",)
CIRCUITS = ("16-bit adder", "3-bit multiplier", "QFT on 8 qubits")
WINDOWINGS = ("sliding", "aligned")
ORDERS = ("arrival", "oldest", "gates")
MARGINS = (0.01, 0.1)
CASE = ["circuit", "windowing", "margin"]
SEEDS = 5
AMPLE = 4096
DISTANCE, CYCLE, PRECISION = 15, 1e-6, 1e-3
# An assumed decoder with a tail, whose chain of sliding windows has a load of 0.6.
TIMES = {"p50": "0.25 us", "mean": "0.3 us", "p99": "1 us", "max": "2 us"}


def scenario(program: sq.Program, windowing: str) -> sq.Scenario:
    decoder = TIMES | {"per": "round"}
    qec = {"distance": DISTANCE, "cycle": CYCLE, "windowing": windowing, "decoder": decoder}
    return sq.Scenario(qec, resources={"decoder": AMPLE}, workload={"program": program})  # pyright: ignore[reportArgumentType]


def runs_on(design: sq.Scenario, lanes: int, orders: Sequence[str], mode: str) -> pd.DataFrame:
    grid = {"qec.scheduling": list(orders), "resources.decoder": [lanes], "seed": [*range(SEEDS)]}
    table = sq.sweep(design, grid, mode)
    if failed := set(table["status"]) - {"ok"}:
        raise RuntimeError(f"a run on {lanes} lanes has no result: {', '.join(sorted(failed))}")
    cycling = table["program.cycles"] * CYCLE
    return pd.DataFrame(
        {
            "order": table["qec.scheduling"],
            "lanes": lanes,
            "seed": table["seed"],
            "keeps_up": table["keeps_up"],
            "stretch": table["program.stretch"],
            # The column `load` may be that of the chain of windows, which no lane relieves.
            "load": table["resources.decoder.utilisation"] * table["makespan"] / cycling,
            "makespan": table["makespan"],
            "drain": table["makespan"] - cycling,
        }
    )


def orders_within(runs: pd.DataFrame, stretch: float) -> list[str]:
    """Of runs on one number of lanes: the orders that always keep up, within this mean stretch."""
    groups: Any = runs.groupby("order", sort=False)
    meets = groups["keeps_up"].all() & (groups["stretch"].mean() <= stretch)
    return list(meets.index[meets])


def search(design: sq.Scenario, mode: str = "recurrence") -> pd.DataFrame:
    """Lanes are taken away one by one, as a bisection would try long, overloaded runs."""
    ample: Any = runs_on(design, AMPLE, ORDERS, mode)
    tight, loose = (ample["stretch"].mean() * (1 + m) for m in (min(MARGINS), max(MARGINS)))
    busy = ample["load"].mean() * AMPLE
    lanes = math.ceil(1.5 * busy)
    while len(orders_within(first := runs_on(design, lanes, ORDERS, mode), tight)) < len(ORDERS):
        lanes = math.ceil(1.15 * lanes)
    runs, orders = [ample, first], ORDERS
    while orders and (lanes := lanes - 1):
        runs.append(runs_on(design, lanes, orders, mode))
        orders = orders_within(runs[-1], loose)
    return pd.concat(runs, ignore_index=True)


def answers(runs: Any) -> pd.DataFrame:
    """Of one search: for each margin and order, the means over the seeds on its fewest lanes."""
    ample = runs[runs["lanes"] == AMPLE].groupby("seed")[["stretch", "makespan", "drain"]].mean()
    # A seed fixes the corrections too, so each run is set against its own seed's.
    runs = runs.assign(excess=runs["stretch"] / runs["seed"].map(ample["stretch"]) - 1)
    groups, usual = runs.groupby(["order", "lanes"]), ample.mean()
    means = groups[["stretch", "load", "makespan", "drain"]].mean()
    means = means.assign(noise=groups["excess"].sem())[groups["keeps_up"].all()].reset_index()
    rows = []
    for margin, order in itertools.product(MARGINS, ORDERS):
        most = usual * (1 + margin)
        meeting = means[(means["order"] == order) & (means["stretch"] <= most["stretch"])]
        drained = meeting[meeting["makespan"] <= most["makespan"]]
        rows.append(
            meeting.loc[meeting["lanes"].idxmin()].to_dict()
            | {"margin": margin, "drained_lanes": drained["lanes"].min()}
            | {f"ample_{name}": value for name, value in usual.items()}
        )
    return pd.DataFrame(rows)


def _table(found: Any) -> str:
    rows = []
    for (circuit, windowing, margin), case in found.groupby(CASE, sort=False):
        gates = case[case["order"] == "gates"].iloc[0]
        rows.append(
            [
                *(circuit, windowing, f"{gates['ample_stretch']:.2f}", f"{margin:.0%}"),
                *(f"{n} ({load:.2f})" for n, load in zip(case["lanes"], case["load"], strict=True)),
                beside(gates["drain"] * 1e6, gates["ample_drain"] * 1e6, ",.0f"),
                ", ".join(map(str, case["drained_lanes"])),
            ]
        )
    header = ["circuit", "windows", "stretch with ample lanes", "margin", *ORDERS]
    return markdown([*header, "drain under gates, us", "lanes for the makespan too"], rows)


def _method(found: pd.DataFrame) -> str:
    times = ", ".join(f"{name} {time}" for name, time in TIMES.items())
    return (
        "The table gives the fewest decoder lanes (cores, GPU streams or FPGAs) under each "
        "[order](scheduling.md#the-order-of-decodes), with their load in brackets. On those lanes, "
        f"all of {SEEDS} seeds keep up, and their mean stretch is within the margin of that with "
        "ample lanes. The load is the lanes' work over the program's cycles. The *drain* is the "
        "time from the last cycle to the last result, with that on ample lanes in brackets. The "
        "last column has the three orders' lanes if the makespan must be within the margin too."
        "\n\n"
        f"The circuits are Qiskit's, with rotations to a precision of {PRECISION:g}, at "
        f"d = {DISTANCE} and {CYCLE * 1e6:g} us a cycle. Only the decoders are shared, and magic "
        "states never run short. Decode times are random, from an assumed distribution for one "
        f"round ({times}), scaled by the window's volume. Lanes were taken away one by one until "
        "an order missed the wider margin. The mean stretch at an answer has a standard error of "
        f"up to {found['noise'].max():.1%} against ample lanes, so a difference of one lane at the "
        "narrower margin can be chance."
    )


def _findings(found: Any) -> str:
    cases = found.set_index([*CASE, "order"])

    def saved(order: str, windowing: str) -> str:
        counts = cases["lanes"].unstack().xs(windowing, level="windowing")
        return span(1 - counts[order] / counts["arrival"], ".0%")

    gates = found[found["order"] == "gates"]
    longer = gates["makespan"] / gates["ample_makespan"] - 1
    more = gates["drained_lanes"] - gates["lanes"]
    return (
        f'With sliding windows, `"gates"` saves {saved("gates", "sliding")} of the lanes that '
        f'`"arrival"` needs, and `"oldest"` saves {saved("oldest", "sliding")}. With aligned '
        f'windows, `"gates"` saves {saved("gates", "aligned")}, and `"oldest"` saves '
        f"{saved('oldest', 'aligned')}, where a negative saving is a loss. The stretch does not "
        f'count the drain: under `"gates"` the makespan is up to {longer.max():.0%} above that '
        f"with ample lanes, and holding it to the margin takes up to {more.max()} more lanes, in "
        f"{(more > 0).sum()} of the {len(more)} rows."
    )


def section(found: pd.DataFrame) -> str:
    paragraphs = [*_method(found).split("\n\n"), _findings(found)]
    *method, findings = (textwrap.fill(text, 120, break_on_hyphens=False) for text in paragraphs)
    return "\n\n".join([method[0], _table(found), findings, *method[1:]])


def run() -> Report:
    runs, found, made = [], [], circuits()
    for circuit, windowing in itertools.product(CIRCUITS, WINDOWINGS):
        tried = search(scenario(sq.read_program(made[circuit], PRECISION), windowing))
        runs.append(tried.assign(circuit=circuit, windowing=windowing))
        found.append(answers(tried).assign(circuit=circuit, windowing=windowing))
    tables = {"runs": pd.concat(runs), "answers": pd.concat(found, ignore_index=True)}
    return Report([section(tables["answers"])], tables)
