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
    """List every operation that is under way during a part of a run.

    The part may lie anywhere in the run. Earlier rounds are skipped where they are periodic.

    Args:
        scenario: The machine and its work.
        start: When the part begins, as text with a unit or in seconds.
        duration: How long it lasts, likewise.
        mode: `"recurrence"`, or `"explicit"` to run every round with no compilation.

    Returns:
        A trace, whose `table` has a row for each operation. Its `save` method writes a file for
        Perfetto, and `plot.timeline` draws it.

    Raises:
        InputError: If the part is shorter than a tick, or holds over 500,000 operations.

    Examples:
        >>> import sqec_jax as sq
        >>> scenario = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 1})
        >>> table = sq.trace(scenario, 0, "30 us", mode="explicit").table
        >>> (1e6 * table.set_index("stage")[["start", "end"]]).round(1)  # in microseconds
                  start   end
        stage
        cycle       0.0   1.0
        readout     1.0   1.1
        syndrome    1.1   5.0
        decode      5.0  20.1
        feedback   20.1  23.9
        apply      23.9  24.1
    """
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
    """Sample, over time, the number of rounds that are measured and not yet applied.

    Args:
        scenario: The machine and its work.
        start: The time of the first sample, as text with a unit or in seconds.
        duration: The time from the first sample to the last, which is by default the run's end.
        points: The number of evenly spaced samples, from 2 to 100,000.
        mode: `"recurrence"`, or `"explicit"` to run every round with no compilation.

    Returns:
        The exact backlog in rounds, indexed by the time in seconds. `plot.backlog` draws it.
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
    """List when each instruction of the scenario's programs ran, and how long it waited.

    If a program was stopped because its waits grew without limit, a warning counts the instructions
    that never started, and they have no rows.

    Args:
        scenario: A scenario that runs at least one program.
        mode: `"recurrence"`, or `"explicit"` to run with no compilation.

    Returns:
        A table with each instruction's `job`, `job_stage`, index (`instruction`), `kind` and
        `patches`, and whether it is `conditional`. An instruction is `ready` when those before it
        have ended. It runs from `start` to `end`. Its `wait`, from `ready` to `start`, is for
        decodes and, in an injection, for magic states. These times are in seconds.
        `decoders` is the number of decodes under way at its start.

    Raises:
        InputError: If the scenario has no program.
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
