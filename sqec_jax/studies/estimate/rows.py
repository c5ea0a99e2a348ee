"""One design as a row of an estimate's table."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sqec_jax.arrays.plan import take
from sqec_jax.base.text_columns import TEXT
from sqec_jax.schema.factories import is_preset
from sqec_jax.schema.logical_error import law_of
from sqec_jax.studies.estimate.costs import Costs, Supply, costs_of
from sqec_jax.studies.estimate.coverage import far_extrapolations
from sqec_jax.studies.estimate.lanes import Built
from sqec_jax.studies.estimate.machines import Machines
from sqec_jax.studies.estimate.stretches import Steady
from sqec_jax.studies.estimate.supplies import ODD_DISTANCES, one_factory
from sqec_jax.sweeping.running import OK

INTERVAL = ("expected_errors_low", "expected_errors_high")
COLUMNS: dict[str, Any] = {
    "distance": "Int64",
    "factories.count": "Int64",
    "factories.distances": object,
    "physical_qubits": "Int64",
    "runtime": float,
    "failure": float,
    "lanes": "Int64",
    "limited_by": TEXT,
    "gate_wait": float,
    "gate_wait_error": float,
    "expected_errors": float,
    **dict.fromkeys(INTERVAL, float),
    "patches": "Int64",
    "decoded_patches": "Int64",
    "load": float,
    "least_runtime": float,
    "instant.distance": "Int64",
    "instant.physical_qubits": "Int64",
    "instant.runtime": float,
    "caveats": TEXT,
    "status": TEXT,
}


def row_of(machines: Machines, built: Built) -> dict[str, Any]:
    problem, (size, wait) = machines.problem, (built.size, built.wait)
    qec, supply = problem.scenario.qec, take(machines.supplies, built.supply)
    costs = costs_of(take(machines.demands, built.level), supply, wait.seconds)
    given_lanes = problem.scenario.resources[qec.placement] if problem.has_its_lanes else None
    instant_distance, instant = _with_instant_decoding(machines, supply, size.distance)
    levels = [int(supply.first_distance), int(supply.second_distance)]
    row = {
        "distance": size.distance,
        "factories.count": int(supply.factories),
        "factories.distances": levels if is_preset(problem.factories) else None,
        "physical_qubits": int(costs.physical_qubits),
        "runtime": float(costs.runtime),
        "failure": -math.expm1(-costs.expected_errors),
        "lanes": given_lanes or (size.lanes if problem.has_decoder else None),
        "limited_by": "reaction" if built.untrimmed.is_limited_by_reaction else "factories",
        "gate_wait": wait.seconds,
        "gate_wait_error": wait.error if problem.is_simulated else math.nan,
        "expected_errors": float(costs.expected_errors),
        "patches": problem.algorithm.patches,
        "decoded_patches": size.patches,
        "load": wait.load,
        "least_runtime": float(built.untrimmed.runtime),
        "instant.distance": instant_distance,
        "instant.physical_qubits": int(instant.physical_qubits),
        "instant.runtime": float(instant.runtime),
        "caveats": _caveats(machines, built),
        "status": OK,
    }
    if law_of(qec.logical_error).fit is not None:
        for name, sign in zip(INTERVAL, (-1, 1), strict=True):
            with np.errstate(over="ignore"):
                errors = one_factory(problem, *np.array(levels), sign=sign).errors
            at_end = machines.demand_at(size.distance, sign), supply._replace(errors=errors)
            row[name] = float(costs_of(*at_end, wait.seconds).expected_errors)
    return row


def _with_instant_decoding(machines: Machines, supply: Supply, distance: int) -> tuple[int, Costs]:
    """The same factories, no wait, and the least distance that is then enough."""
    distances = np.array([distance])
    if "distance" not in machines.problem.given["qec"]:
        distances = ODD_DISTANCES[: np.searchsorted(ODD_DISTANCES, distance) + 1]
    costs = costs_of(machines.demand_at(distances), supply, 0.0)
    least = int((costs.expected_errors <= machines.problem.algorithm.failure).argmax())
    return int(distances[least]), take(costs, least)


def _caveats(machines: Machines, built: Built) -> str:
    problem, [steady] = machines.problem, machines.stretches.steady([built.part])
    assert isinstance(steady, Steady)
    tags = {
        "assumed wait": not problem.is_simulated,
        "far from any timed distance": far_extrapolations(
            problem.scenario.qec, built.size.distance
        ),
        "scaled from a part": built.part.patches < built.size.patches,
        "short run": built.wait.doubts,
    }
    return "; ".join(filter(None, [*(tag for tag, holds in tags.items() if holds), steady.caveats]))
