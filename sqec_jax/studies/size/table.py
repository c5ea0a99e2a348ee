"""Sizing's table, and its words for a design that nothing fixes."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from sqec_jax.base.text_columns import TEXT
from sqec_jax.base.units import Duration
from sqec_jax.results.failures import FAILURE_COLUMNS
from sqec_jax.studies.size.program_runs import MOST_STRETCH
from sqec_jax.studies.size.verdicts import STOPPED, Goal, Trial

_METRICS = ("makespan", "keeps_up", "load", "paced_by")
_COUNTS = ("cycles", "ideal_cycles", "groups", "peak_decoders", "states")


def why_none(trial: Trial, goal: Goal, sought: str) -> str:
    """The status of a design whose most capable `trial` failed too."""
    none, best = f"none: no {sought}", trial.metrics
    if trial.evidence == STOPPED:
        fix = "" if goal.stretch else "; give a larger stretch to search on"
        return f"{none} keeps program.stretch within {goal.stretch or MOST_STRETCH:g}{fix}"
    if goal.stretch and best.get("program.stretch", 0) > goal.stretch:
        return f"{none} meets the stretch; at best it is {best['program.stretch']:.4g}"
    if goal.target is not None and best.get("backlog.growth") == 0:
        least = Duration.rounded(best[goal.column])
        return f"{none} meets the target; at best {goal.column} is {least}"
    limit = best.get("paced_by", "steady load")
    if limit == "cycle":
        return f"{none} keeps up; other work or hardware effects stall the QPU"
    limit = "round trip under max_outstanding" if limit == "round trip" else limit
    return f"{none} keeps up; the {limit} needs {best.get('load', math.nan):,.3g} cycles a round"


def table_of(rows: list[dict[str, Any]], find: str, goal: Goal) -> pd.DataFrame:
    answer = "decode_time" if find == "decoder" else find
    table = pd.DataFrame(rows).rename(columns={"answer": answer, "failing": f"failing.{answer}"})
    found = [name for name in table.columns if name.startswith(("reaction.", "program."))]
    always = ("expected_errors", "failure", "physical_qubits") * (find == "distance")
    of_errors = [name for name in FAILURE_COLUMNS if name in table or name in always]
    columns = [answer, *["decode_speedup"] * (find == "decoder"), *of_errors, *_METRICS, *found]
    columns += [f"failing.{answer}", "failing.load"]
    columns += [f"failing.{goal.column}"] * (goal.target is not None)
    columns += ["failing.program.stretch"] * (goal.stretch is not None)
    columns += ["failing.program.state_wait.max"] * find.startswith("factories")
    columns += ["failing.expected_errors"] * (find == "distance")
    types = dict.fromkeys(("paced_by", "failing.by", "caveats"), TEXT) | {"keeps_up": "boolean"}
    types |= {f"program.{name}": "Int64" for name in _COUNTS} | {"physical_qubits": "Int64"}
    if find != "decoder":
        types |= dict.fromkeys((answer, f"failing.{answer}"), "Int64")
    table = table.reindex(columns=[*columns, "failing.by", "caveats", "status"])
    return table.astype({name: types.get(name, float) for name in table.columns.drop("status")})
