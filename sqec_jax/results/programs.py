"""How far decoding stretched programs: in all, and instruction by instruction."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

from sqec_jax.arrays.plan import CYCLE, Array, Plan, namespace, pick
from sqec_jax.engines import histogram
from sqec_jax.engines.outcome import Operation, Outcome, StateSums
from sqec_jax.plan.build import Layout
from sqec_jax.schema.instructions import KINDS, NO_GROUP
from sqec_jax.schema.programs import Program


def _cycles(plans: Plan, outcome: Outcome) -> Array:
    return (outcome.cycles * pick(plans.pipelines.is_program, plans.steps.pipeline)).sum(-1)


def stretch_of(plans: Plan, outcome: Outcome) -> Array:
    """It can be traced."""
    assert outcome.programs is not None
    ideal = outcome.programs.ideal_cycles.sum(-1).astype(float)
    xp = namespace(ideal)
    return xp.where(ideal > 0, _cycles(plans, outcome) / xp.maximum(ideal, 1), 1.0)


def program_columns(plans: Plan, outcome: Outcome, layout: Layout) -> dict[str, np.ndarray]:
    if (sums := outcome.programs) is None:
        return {}
    per_second, pipelines = float(1 / layout.tick.value), plans.pipelines
    cycles = _cycles(plans, outcome)
    ideal, groups = (counts.sum(-1).astype(np.int64) for counts in (sums.ideal_cycles, sums.groups))
    waited = (sums.waited.astype(float) * pipelines.time[..., CYCLE]).sum(-1)
    columns = {
        "program.cycles": cycles if cycles.dtype.kind != "f" else np.rint(cycles).astype(np.int64),
        "program.ideal_cycles": ideal,
        "program.stretch": np.where(outcome.was_stopped, np.inf, stretch_of(plans, outcome)),
        "program.groups": groups,
        "program.gate_wait.mean": waited / np.maximum(groups, 1) / per_second,
    }
    if (supply := sums.supply) is not None:
        columns |= _supply_columns(supply, pipelines.time[..., CYCLE] / per_second, columns)
    if sums.histogram is None:
        # Mode fluid follows no single decode.
        return columns
    p99 = histogram.quantile(sums.histogram, sums.longest, 0.99)
    return columns | {
        "program.gate_wait.p99": p99 / per_second,
        "program.gate_wait.max": sums.longest / per_second,
        "program.peak_decoders": sums.peak_decoders,
        "program.unstarted": sums.unstarted.sum(-1).astype(np.int64),
    }


def _supply_columns(
    supply: StateSums, cycle: np.ndarray, columns: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The cycles that decoders and factories added are those of the program's critical path."""
    states = np.rint(supply.states.sum(-1).astype(float)).astype(np.int64)
    waited = (supply.waited.astype(float) * cycle).sum(-1)
    own = {"program.states": states, "program.state_wait.mean": waited / np.maximum(states, 1)}
    if supply.longest is None or supply.decoding is None:
        return own
    added = np.maximum(columns["program.cycles"] - columns["program.ideal_cycles"], 0)
    by_decoders = np.minimum(supply.decoding.sum(-1).astype(np.int64), added)
    # The decodes of a program that was stopped would hold it up for ever.
    by_decoders = np.where(np.isinf(columns["program.stretch"]), added, by_decoders)
    return own | {
        "program.state_wait.max": (supply.longest * cycle).max(-1),
        "program.added_cycles.decoders": by_decoders,
        "program.added_cycles.factories": added - by_decoders,
    }


def instruction_table(found: Operation, plan: Plan, layout: Layout) -> pd.DataFrame:
    per_second, parts = float(1 / layout.tick.value), []
    for step in np.unique(found.step).tolist():
        job, program = plan.steps.job[step], layout.programs[plan.steps.pipeline[step]]
        assert program is not None
        # One more instruction than the program's own begins the lifetimes of the factories'
        # patches.
        is_own = (found.step == step) & (found.round < len(program))
        own = Operation._make(column[is_own] for column in found)
        # A program that was stopped has rows only for the instructions that started.
        places = _places(program, own.round)
        columns = {
            "job": layout.jobs[job],
            "job_stage": step - plan.jobs.first[job],
            "instruction": own.round,
            "kind": np.array(KINDS)[program.kind[own.round]],
            "patches": places,
            "conditional": program.group[own.round] != NO_GROUP,
            **{name: getattr(own, name) / per_second for name in ("ready", "start", "end")},
            "wait": (own.start - own.ready) / per_second,
            "decoders": own.patch,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _places(program: Program, indices: np.ndarray) -> list[tuple[tuple[int, int], ...]]:
    places = [(row, column) for row, column in program.places.tolist()]
    starts, spans = (column.tolist() for column in program._patch_spans)

    @cache
    def joined(*own: tuple[int, int]) -> tuple[tuple[int, int], ...]:
        """Instructions on the same patches share one tuple, which may hold a long route."""
        return tuple(place for first, width in own for place in places[first : first + width])

    return [joined(*map(tuple, spans[starts[at] : starts[at + 1]])) for at in indices.tolist()]
