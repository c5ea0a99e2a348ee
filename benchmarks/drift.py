"""How much of the drift set is contracted."""

from __future__ import annotations

from typing import Any

import pandas as pd

import sqec_jax as sq
from benchmarks.designs import drift_set
from benchmarks.harness import Figure

_DESIGNS, _SEED = 1000, 2026


def run() -> list[Figure]:
    tables = []
    for scenario, candidates in drift_set(_DESIGNS, _SEED):
        # A streak of 1% of the rounds has already missed the mark, so such a design may stop there.
        budget = sq.simulate(scenario).rounds // 100
        table = sq.sweep(scenario, candidates, "certified", budget=budget)
        tables.append(table.assign(jobs=len(scenario.jobs)))
    table: Any = pd.concat(tables)
    settled = table["contracted"] >= 0.99
    return [
        Figure(
            "designs with 99% of their rounds contracted", 100 * settled.mean(), "%", at_least=97
        ),
        *(
            Figure(f"the same, {jobs} at once", 100 * share, "%")
            for jobs, share in settled.groupby(table["jobs"]).mean().items()
        ),
        Figure(
            "median rounds run", ((1 - table["contracted"]) * table["rounds"]).median(), "rounds"
        ),
    ]
