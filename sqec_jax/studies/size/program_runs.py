"""Runs of programs that are stopped in time. With too few decoders, they would never end."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from sqec_jax.analysis.loads import expected_cycles
from sqec_jax.arrays.plan import CYCLE, INJECTS, NONE, Plan, pick, take
from sqec_jax.base.limits import MAX_BACKLOG, MAX_LANES, MAX_TOKENS
from sqec_jax.engines.explicit.simulation import Simulation
from sqec_jax.engines.outcome import Options, Outcome, Status
from sqec_jax.engines.recurrence import runner, shapes

# Where no stretch is asked for, a program is given up at this one.
MOST_STRETCH = 20
# A run may go this far past the stretch asked for, so that the table can say by how much it missed.
_NEAR_MISS = 2
# Up to this many rounds, over all patches, a whole search takes less than one compilation.
_FEW_ROUNDS = 50_000
_EVENTS_A_LOOK = 2000
# A compiled run has room for at least this many waiting operations on each patch.
_MOST_WAITING = 256


class _Overrun(Exception):
    pass


def _summed(plans: Plan, of_instructions: np.ndarray) -> float:
    """Over every program that a batch of one runs."""
    plan = take(plans, 0)
    assert plan.programs is not None
    before = np.concatenate([[0], np.cumsum(of_instructions, dtype=float)])
    first = plan.programs.first_instruction
    of_pipelines = before[first + plan.programs.instructions] - before[first]
    return float(pick(of_pipelines[None], plans.steps.pipeline).sum())


def longest_ideal_cycles(plans: Plan) -> float:
    """Every conditional group is taken to add to the longest path."""
    assert plans.programs is not None
    schedule = take(plans.programs.schedule, 0)
    least = (plans.steps.rounds * pick(plans.pipelines.is_program, plans.steps.pipeline)).sum()
    return float(least) + _summed(plans, schedule.cycles * (schedule.group != NONE))


def production_cycles(plans: Plan) -> float:
    """The cycles in which the factories make every state that the programs may ask for."""
    if plans.programs is None or (supply := plans.programs.supply) is None:
        return 0.0
    schedule = take(plans.programs.schedule, 0)
    widths = np.concatenate([[0], np.cumsum(schedule.spans[:, 1])])[schedule.first_span]
    size = min(len(widths) - 1, len(schedule.action))
    states = np.diff(widths)[:size] * (schedule.action[:size] == INJECTS)
    each = supply.time / plans.pipelines.time[..., CYCLE] / supply.factories
    return _summed(plans, states) * float(each.max())


def most_cycles(plans: Plan, stretch: float | None, ideal: float | None) -> float:
    """For a batch of one: past these cycles of all its intervals, its decoders are too slow.

    `ideal` is its programs' ideal cycles, once a run has given them.
    """
    is_program = pick(plans.pipelines.is_program, plans.steps.pipeline)[0] != 0
    least = (longest_ideal_cycles(plans) if ideal is None else ideal) + production_cycles(plans)
    others = float(expected_cycles(plans)[0][~is_program].sum())
    return math.ceil(
        (_NEAR_MISS * stretch if stretch else MOST_STRETCH) * least + MOST_STRETCH * others
    )


def run_within(plans: Plan, options: Options, cycles: float) -> Outcome | None:
    """The outcome of a batch of one. Past `cycles` it is unfinished, or None if compiled."""
    rounds = 1.0 * plans.steps.rounds * pick(plans.pipelines.patches, plans.steps.pipeline)
    if options.mode == "explicit" or rounds.sum() <= _FEW_ROUNDS:
        simulation = Simulation(take(plans, 0), options.reactions)
        while (status := simulation.run(_EVENTS_A_LOOK)) == Status.RUNNING:
            if simulation.cycles_run() > cycles or simulation.in_flight() > MAX_BACKLOG:
                break
        return jax.tree.map(_batched, simulation.outcome(status))
    return _compiled_within(plans, options, cycles)


def _compiled_within(plans: Plan, options: Options, cycles: float) -> Outcome | None:
    """More room for a backlog is one more compilation, so a runaway one gets none."""

    def look(rows: np.ndarray, run: np.ndarray) -> None:
        if (run > cycles).any():
            raise _Overrun

    unqueued = dataclasses.replace(plans, lanes=np.full_like(plans.lanes, MAX_LANES))
    tokens = int(shapes.tokens_needed(unqueued, True).max())
    most = min(max(tokens, _MOST_WAITING * int(plans.pipelines.patches.sum())), MAX_TOKENS)
    while True:
        shape = shapes.shape_for(plans, tokens, True, options.contracts)
        try:
            pieces = list(runner.run_shape(shape, plans, options, look))
        except _Overrun:
            return None
        [outcome] = (outcome for rows, outcome in pieces if len(rows))
        if outcome.status[0] != Status.OUT_OF_TOKENS or shape.tokens >= most:
            return outcome
        tokens = shapes.more_tokens(shape.tokens)


def _batched(array: Any) -> np.ndarray:
    return (array.astype(float) if array.dtype == object else array)[None]
