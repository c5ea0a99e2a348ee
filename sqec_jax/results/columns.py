"""A batch of candidates' results as the columns of a table."""

from __future__ import annotations

import numpy as np

from sqec_jax.engines.fluid.bound import lower_bound
from sqec_jax.engines.outcome import Outcome, Path
from sqec_jax.plan.arrays import Plan
from sqec_jax.plan.build import Layout
from sqec_jax.results.calls import call_columns
from sqec_jax.results.diagnosis import diagnose
from sqec_jax.results.programs import program_columns
from sqec_jax.results.reactions import estimated_columns, reaction_columns
from sqec_jax.results.totals import totals_of


def columns_of(plans: Plan, outcome: Outcome, layout: Layout) -> dict[str, np.ndarray]:
    """Times are in seconds. The names are the dotted paths of a single result's JSON."""
    totals, per_second = totals_of(plans, outcome), float(1 / layout.tick.value)
    diagnosis = diagnose(plans, outcome, totals, layout.resources)
    exact = (outcome.path != Path.FLUID).all()
    columns = {
        "makespan": np.where(outcome.was_stopped, np.inf, totals.makespan / per_second),
        **({} if exact else {"lower_bound": lower_bound(plans) / per_second}),
        "rounds": np.rint(totals.rounds).astype(np.int64),
        "stall": totals.stall / per_second,
        "backlog_area": totals.backlog_area / per_second,
        "keeps_up": diagnosis.keeps_up,
        "load": diagnosis.load,
        "paced_by": diagnosis.paced_by,
        "bottleneck": diagnosis.bottleneck,
        "pressure": diagnosis.pressure,
    }
    service, wait = totals.service.sum(1) / per_second, outcome.wait.sum(1) / per_second
    for index, stage in enumerate(layout.stages):
        columns[f"stages.{stage}.service"] = service[:, index]
        columns[f"stages.{stage}.wait"] = wait[:, index]
    for index, name in enumerate(layout.resources):
        columns[f"resources.{name}.utilisation"] = diagnosis.utilisation[:, index]
        columns[f"resources.{name}.wait"] = totals.wait[:, index] / per_second
    for index, name in enumerate(layout.effects):
        columns[f"effects.{name}"] = outcome.effects[..., index].sum((1, 2)) / per_second
    if outcome.reactions is not None:
        columns |= reaction_columns(plans, outcome, layout, diagnosis.keeps_up)
    columns |= estimated_columns(outcome, per_second)
    columns |= call_columns(plans, outcome, layout) | program_columns(plans, outcome, layout)
    if exact:
        columns["contracted"] = outcome.contracted.sum(-1, float) / np.maximum(
            outcome.cycles.sum(-1, float), 1
        )
        columns["exact.makespan"] = np.ma.array(totals.makespan, mask=outcome.was_stopped)
    return columns
