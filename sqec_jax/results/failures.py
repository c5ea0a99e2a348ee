"""A run's chance of failure and its qubits, for a batch of candidates. They can be traced."""

from __future__ import annotations

import numpy as np

from sqec_jax.arrays.plan import READOUT, Array, Plan, namespace, pick, sum_by
from sqec_jax.engines.outcome import Outcome
from sqec_jax.plan.logical_errors import PatchCosts

FAILURE_COLUMNS = (
    *("expected_errors", "expected_errors_low", "expected_errors_high"),
    *("failure", "physical_qubits"),
)


def errors_by_pipeline(plans: Plan, outcome: Outcome, costs: PatchCosts) -> Array:
    """Every round of every patch is read out, whether it is busy or idle."""
    rounds = outcome.count[..., READOUT].astype(float)
    if costs.factories is None or not outcome.programs or outcome.programs.supply is None:
        return rounds * costs.per_round
    cycles = sum_by(1.0 * outcome.cycles, plans.steps.pipeline, rounds.shape[-1])
    of_states = outcome.programs.supply.states.astype(float) * costs.factories.per_state
    return (rounds - cycles * costs.factories.covered) * costs.per_round + of_states


def failure_columns(plans: Plan, outcome: Outcome, costs: PatchCosts | None) -> dict[str, Array]:
    if costs is None:
        return {}
    errors = errors_by_pipeline(plans, outcome, costs)
    xp = namespace(errors)

    def total(factor: Array = 1.0) -> Array:
        return xp.where(outcome.was_stopped, np.inf, (errors * factor).sum(-1))

    columns = {"expected_errors": total()}
    if costs.margin is not None:
        columns["expected_errors_low"] = total(1 / costs.margin)
        columns["expected_errors_high"] = total(costs.margin)
    return columns | {
        "failure": -xp.expm1(-columns["expected_errors"]),
        "physical_qubits": _peak_qubits(plans, outcome, costs),
    }


def _peak_qubits(plans: Plan, outcome: Outcome, costs: PatchCosts) -> Array:
    """An interval holds its qubits for as long as its QPU lane, and a program those of its peak."""
    pipelines, xp = plans.pipelines, namespace(outcome.end)
    patches = pipelines.patches
    if plans.programs is not None and outcome.programs is not None:
        # Mode fluid does not follow the patches, so all that a program ever uses count.
        peak = outcome.programs.peak_patches
        patches = xp.where(
            pipelines.is_program, plans.programs.patches if peak is None else peak, patches
        )
    qubits = patches * costs.qubits
    if (factories := costs.factories) is not None:
        qubits = qubits - factories.patches * costs.qubits + factories.qubits
    held = pick(qubits, plans.steps.pipeline)
    # At one instant, the intervals that end come before those that start.
    order = xp.argsort(xp.concatenate([outcome.end, outcome.start], -1), -1, stable=True)
    changes = xp.take_along_axis(xp.concatenate([-held, held], -1), order, -1)
    return changes.cumsum(-1).max(-1)
