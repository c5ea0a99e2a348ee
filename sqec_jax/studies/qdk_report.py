"""How many decoders a QDK estimate needs, and how far decoding stretches its runtime."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sqec_jax.analysis.loads import LONG_QUEUE, SATURATED, queue_lengths, steady_of
from sqec_jax.base.errors import InputError, SqecWarning, unknown
from sqec_jax.base.text_columns import TEXT
from sqec_jax.importers.qdk import read_estimates
from sqec_jax.plan.build import build
from sqec_jax.report.caveats.inputs import unused_resources
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.scenario.workloads import Workload
from sqec_jax.schema.estimate import Estimate
from sqec_jax.studies.size.search import size
from sqec_jax.studies.sweep import sweep

_COLUMNS = {
    "distance": "Int64",
    "patches": "Int64",
    "estimated_runtime": float,
    "lanes": "Int64",
    "makespan": float,
    "stretch": float,
    "load": float,
    "reaction.p99": float,
    "caveats": TEXT,
    "status": TEXT,
}


def qdk_report(
    source: Any,
    decoder: Any,
    changes: Mapping[str, Any] | None = None,
    *,
    gates: bool = False,
    mode: str = "recurrence",
) -> pd.DataFrame:
    """Find how many decoders a QDK resource estimate needs, and how much they slow it.

    `from_qdk` describes how an estimate becomes a scenario.

    Args:
        source: One estimate or several, in any form that `from_qdk` accepts.
        decoder: How long decoding takes, in any form that `Qec.decoder` accepts.
        changes: New values at dotted keys, as for `Scenario.replace`. If they set the decoder's
            lanes, those are used. Otherwise the lanes are the fewest that keep up.
        gates: Whether the T gates wait for their decodes.
        mode: How to simulate, as for `simulate`. Searching for the lanes needs an exact mode.

    Returns:
        A table with a row for each estimate. It has the `distance`, the `patches`, the decoder's
        `lanes`, the `load`, and the `estimated_runtime`, `makespan` and `reaction.p99` in seconds.
        `stretch` is the makespan over the estimated runtime. `status` is `"ok"`, or says why a row
        has no answer.

    Raises:
        InputError: If every estimate is invalid.
    """
    rows, faults, schemes = [], [], {}
    for estimate in read_estimates(source):
        try:
            if isinstance(estimate, InputError):
                raise estimate
            workload = Workload(estimate=estimate, gates=gates)
            scenario = Scenario._parse({"qec": {"decoder": decoder}, "workload": workload})
            row = _row(estimate, scenario := scenario.replace(changes or {}), mode)
            if estimate.scheme not in (None, "surface_code") and scenario.qec.code == "surface":
                schemes[estimate.scheme] = None
                tags = [row.get("caveats"), "taken for a surface code"]
                row["caveats"] = "; ".join(tag for tag in tags if isinstance(tag, str) and tag)
            rows.append(row)
        except InputError as fault:
            faults.append(fault)
            rows.append({"status": f"invalid: {InputError(fault.problem, fault.key)}"})
    if len(faults) == len(rows):
        raise faults[0]
    for scheme in schemes:
        problem = f"the estimate's {scheme} is taken for a surface code, in its payloads and its"
        fix = "set qec.code, and give a decoder that was timed on that code"
        warnings.warn(f"{problem} decode times; {fix}", SqecWarning, stacklevel=2)
    return pd.DataFrame(rows).reindex(columns=[*_COLUMNS]).astype(_COLUMNS).rename_axis("entry")


def _row(estimate: Estimate, scenario: Scenario, mode: str) -> dict[str, Any]:
    placement, runtime = scenario.qec.placement, float(estimate.runtime)
    for name in unused_resources(scenario, [scenario.qec]):
        raise unknown("resource", name, estimate.lanes(), f"resources.{name}")
    if placement in scenario.resources:
        row = {**_run(scenario, mode), "lanes": scenario.resources[placement]}
    else:
        row = _only_row(size(scenario, mode=mode))
    if row["status"].startswith("invalid: "):
        raise InputError(row["status"].removeprefix("invalid: "))
    row |= {"distance": estimate.distance, "patches": estimate.logical_qubits}
    return row | {"estimated_runtime": runtime, "stretch": row.get("makespan", math.nan) / runtime}


def _run(scenario: Scenario, mode: str) -> dict[str, Any]:
    plans, _ = build(scenario)
    load = steady_of(plans).free_load[0]
    # A queue that grows never repeats, so every round of it would have to be run.
    if load > SATURATED and queue_lengths(plans).max() > LONG_QUEUE:
        status = f"falls behind: a round needs {load:,.3g} cycles, so it was not run"
        return {"load": load, "status": status}
    return _only_row(sweep(scenario, {"qec.placement": [scenario.qec.placement]}, mode))


def _only_row(table: pd.DataFrame) -> dict[str, Any]:
    return {str(name): value for name, value in table.to_dict("records")[0].items()}
