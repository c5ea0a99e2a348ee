"""Seeing why: the operations of any stretch of a run, its backlog, and its instructions."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.arrays.plan import pick, take
from sqec_jax.base.errors import InputError, SqecWarning, checked, unknown
from sqec_jax.base.limits import MAX_TICKS, MAX_TRACE_ROWS
from sqec_jax.base.units import Duration
from sqec_jax.engines import inspection
from sqec_jax.plan.build import build
from sqec_jax.plan.clock import Clock
from sqec_jax.results.programs import instruction_table
from sqec_jax.results.trace import Trace, table_of
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.schema import parsers
from sqec_jax.schema.qec import Time
from sqec_jax.studies.simulate import require_scenario, simulate

_MODES = ("recurrence", "explicit")


def _ticks(scenario: Scenario, time: Any, name: str) -> int:
    duration = checked(name, parsers.duration, time)
    return min(Clock(Duration.of(scenario.tick), 1).ticks_in(duration), MAX_TICKS)


def _is_explicit(mode: str) -> bool:
    if mode not in _MODES:
        raise unknown("mode", mode, _MODES)
    return mode == "explicit"


def trace(scenario: Scenario, start: Time, duration: Time, *, mode: str = "recurrence") -> Trace:
    """Every operation under way for `duration` from `start`. Earlier rounds are contracted."""
    require_scenario(scenario)
    explicit, first = _is_explicit(mode), _ticks(scenario, start, "start")
    stop = min(first + _ticks(scenario, duration, "duration"), MAX_TICKS)
    if stop <= first:
        raise InputError("is less than a tick; give a longer one", "duration")
    plans, layout = build(scenario)
    found = inspection.operations(plans, layout.extended, explicit, first, stop, MAX_TRACE_ROWS + 1)
    if len(found) > MAX_TRACE_ROWS:
        raise InputError(
            f"holds over {MAX_TRACE_ROWS:,} operations; give a shorter one", "duration"
        )
    seconds = (float(ticks * layout.tick.value) for ticks in (first, stop, 1))
    return Trace(table_of(found, take(plans, 0), layout), *seconds)


def backlog(
    scenario: Scenario,
    start: Time = 0,
    duration: Time | None = None,
    *,
    points: int = 500,
    mode: str = "recurrence",
) -> pd.Series:
    """The rounds measured and not yet applied, at evenly spaced times (the index, in seconds).

    Without a `duration`, the times reach the end of the run.
    """
    require_scenario(scenario)
    explicit, first = _is_explicit(mode), _ticks(scenario, start, "start")
    points = checked("points", parsers.Whole(2, 100_000), points)
    if duration is None:
        exact = simulate(scenario, mode).exact or {}
        stop = exact["program"]["stopped_at"] if exact["makespan"] is None else exact["makespan"]
    else:
        stop = min(first + _ticks(scenario, duration, "duration"), MAX_TICKS)
    if stop <= first:
        raise InputError(
            "leaves no time to sample; start sooner, or give a longer duration", "start"
        )
    times = [first + (stop - first) * index // (points - 1) for index in range(points)]
    plans, layout = build(scenario)
    counts = inspection.backlog(plans, layout.extended, explicit, times)
    index = pd.Index(np.array(times) / float(1 / layout.tick.value), name="time")
    return pd.Series(counts.astype(np.int64), index, name="backlog")


def instructions(scenario: Scenario, *, mode: str = "recurrence") -> pd.DataFrame:
    """A row for each instruction of the scenario's programs, with its times in seconds.

    It is `ready` when those before it have ended, and its `wait` is for decodes alone. `decoders`
    is the number of decodes under way at its start.
    """
    require_scenario(scenario)
    explicit, (plans, layout) = _is_explicit(mode), build(scenario)
    if plans.programs is None:
        problem = 'run no program; give a stage such as { program = "adder.lss" }'
        raise InputError(problem, "jobs", scenario._file)
    found = inspection.instructions(plans, explicit)
    if missing := pick(plans.programs.instructions, plans.steps.pipeline).sum() - len(found.step):
        # This raises the error of a run that is too long. Any other was stopped.
        simulate(scenario, mode)
        problem = f"{missing:,} instructions never started, as the waits for decodes ran away"
        warnings.warn(problem, SqecWarning, stacklevel=2)
    return instruction_table(found, take(plans, 0), layout)
