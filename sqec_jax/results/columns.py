"""A batch of candidates' results as the columns of a table."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from sqec_jax.arrays.plan import Plan
from sqec_jax.base.errors import InputError, shown, unknown
from sqec_jax.engines.fluid.bound import lower_bound
from sqec_jax.engines.outcome import Outcome, Path
from sqec_jax.plan.build import Layout
from sqec_jax.results.calls import call_columns
from sqec_jax.results.diagnosis import diagnose, loads_of
from sqec_jax.results.failures import FAILURE_COLUMNS, failure_columns
from sqec_jax.results.programs import program_columns
from sqec_jax.results.reactions import QUANTILES, estimated_columns, reaction_columns
from sqec_jax.results.totals import totals_of

_OF_REACTIONS = (
    *(f"reaction.{name}" for name in ("mean", "max", *QUANTILES, "missed")),
    *("backlog.peak_rounds", "backlog.peak_bytes", "backlog.growth", "idle_rounds"),
)
# NAME stands for that of a stage, a resource or an effect.
_COLUMNS = (
    *("makespan", "lower_bound", "rounds", "stall", "backlog_area", "keeps_up", "load", "paced_by"),
    *("bottleneck", "pressure", "contracted", "exact.makespan", "caveats", "status"),
    *("stages.NAME.service", "stages.NAME.wait", "effects.NAME", "seeds.NAME"),
    *("resources.NAME.utilisation", "resources.NAME.wait"),
    *("batching.NAME.mean_size", "batching.NAME.mean_wait"),
    *(f"speculation.{name}" for name in ("guesses", "misses", "wasted")),
    *(f"program.{name}" for name in ("cycles", "ideal_cycles", "stretch", "groups")),
    *(f"program.gate_wait.{name}" for name in ("mean", "p99", "max")),
    *("program.peak_decoders", "program.unstarted", "program.states"),
    *("program.state_wait.mean", "program.state_wait.max"),
    *("program.added_cycles.decoders", "program.added_cycles.factories"),
    *_OF_REACTIONS,
    *FAILURE_COLUMNS,
)


def checked_columns(columns: object) -> tuple[str, ...] | None:
    """The names of the columns that a user asked for."""
    if columns is None:
        return None
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple) or not names:
        problem = 'give a list of their names, such as ["makespan", "load"]'
        raise InputError(f"got {shown(columns)}; {problem}", "columns")
    known = "|".join(re.escape(name).replace("NAME", ".+") for name in _COLUMNS)
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(known, name):
            raise unknown("column", name, _COLUMNS, "columns")
    return tuple(dict.fromkeys(names))


def needs_reactions(columns: Sequence[str]) -> bool:
    return any(name in _OF_REACTIONS for name in columns)


def columns_of(
    plans: Plan, outcome: Outcome, layout: Layout, asked: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Times are in seconds. The names are the dotted paths of a single result's JSON.

    A brief outcome gives only its own few columns, and the load only if that is `asked` for.
    """
    per_second = float(1 / layout.tick.value)
    if outcome.span is not None:
        makespan, bound = outcome.span.T / per_second
        brief = {"makespan": makespan, "lower_bound": bound}
        if "load" in asked:
            brief["load"] = loads_of(plans, outcome)[0].max((1, 2))
        return brief | estimated_columns(outcome, per_second)

    totals = totals_of(plans, outcome)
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
        **failure_columns(plans, outcome, layout.costs),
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
