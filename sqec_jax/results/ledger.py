"""The ledger: what ran each interval, how much of it was contracted, and why not more."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from sqec_jax.analysis.loads import LONG_QUEUE, SATURATED, expected_cycles, queue_lengths, steady_of
from sqec_jax.arrays.plan import CLASSICAL, NEVER_REPEATS, Plan
from sqec_jax.base.names import QUICKER
from sqec_jax.engines.dispatch import TOO_MANY_WAIT
from sqec_jax.engines.outcome import Obstacle, Options, Outcome, Path, Status
from sqec_jax.plan.build import Layout
from sqec_jax.plan.clock import TOO_LONG

_OBSTACLES = {
    Obstacle.NEVER_REPEATS: "hashed effects or decode times never repeat (give them a period)",
    Obstacle.BACKLOG_GROWS: "its queue keeps growing, so no state comes back",
    Obstacle.LINKED: "programs, guesses and windows that finish out of order are run in full",
    Obstacle.QUEUED: "operations that are scheduled out of their order of arrival are run in full",
    Obstacle.NO_PERIOD: "no period was found",
    Obstacle.ORDER_CHANGES: "the order of reservations changed before a period could repeat",
}
_PATHS = {
    Path.EXPLICIT: "explicit",
    Path.SCAN: "scan",
    Path.ARRAY_PASSES: "array-passes",
    Path.EVENTS: "events",
    Path.FLUID: "approximate",
}


def _obstacles(flags: int) -> str:
    return "; ".join(text for flag, text in _OBSTACLES.items() if flags & flag)


def _run_in_full(plan: Plan) -> np.ndarray:
    """For each pipeline: the obstacle if it keeps records in which no period can be found."""
    pipelines = plan.pipelines
    is_queued = pipelines.queues is not None and pipelines.queues.order.any(-1)
    is_linked = np.logical_or(pipelines.linked, pipelines.is_program)
    return np.where(is_linked, Obstacle.LINKED.value, is_queued * Obstacle.QUEUED.value)


def ledger_of(
    plan: Plan, outcome: Outcome, layout: Layout, options: Options
) -> list[dict[str, Any]]:
    """One candidate's rows. Rounds are counted over all patches, and a period in cycles."""
    steps, path = plan.steps, Path(outcome.path)
    per_second, rows = float(1 / layout.tick.value), []
    never = plan.pipelines.repeat == NEVER_REPEATS
    grows = ~never & (queue_lengths(jax.tree.map(lambda array: array[None], plan))[0] > LONG_QUEUE)
    known = never * Obstacle.NEVER_REPEATS.value | grows * Obstacle.BACKLOG_GROWS.value
    known = np.where(in_full := _run_in_full(plan), in_full, known)
    known = known * options.contracts
    ordinary = "too few rounds between job steps" if options.contracts else f"mode {options.mode}"
    if avoided := path == Path.EXPLICIT and options.contracts:
        ordinary = QUICKER
    columns = (
        *(steps.job, np.arange(len(steps.job)) - plan.jobs.first[steps.job]),
        *(outcome.start, outcome.end, outcome.cycles, outcome.contracted, outcome.period),
        outcome.regular,
        outcome.programs.rounds if outcome.programs else 0 * steps.job,
        *(
            np.where(known[steps.pipeline], known[steps.pipeline], outcome.obstacles),
            plan.pipelines.patches[steps.pipeline],
        ),
    )
    intervals = zip(
        *(column[steps.pipeline != CLASSICAL].tolist() for column in columns), strict=True
    )
    for job, stage, start, end, cycles, jumped, period, regular, *rest in intervals:
        of_program, flags, patches = rest
        rounds, contracted = round(of_program) or round(cycles) * patches, jumped * patches
        reason = _obstacles(flags) if flags and not avoided else "" if contracted else ordinary
        rows.append(
            {
                "job": layout.jobs[job],
                "stage": stage,
                "start": start / per_second,
                "end": end / per_second,
                "rounds": rounds,
                "rounds_run": 0 if path == Path.FLUID else rounds - contracted,
                "rounds_contracted": contracted,
                "period": period or None,
                "path": "recurrence" if contracted else _PATHS[path] + ", regular" * (regular > 0),
                "reason": reason,
            }
        )
    return rows


def failure_of(plan: Plan, outcome: Outcome, layout: Layout, options: Options) -> str:
    """Why one candidate has no answer."""
    if outcome.status in (Status.TOO_LONG, Status.OUT_OF_TOKENS):
        plans = jax.tree.map(lambda array: array[None], plan)
        grown = expected_cycles(plans) > 100.0 * plan.steps.rounds
        if grown.any() and steady_of(plans).free_load[0] > SATURATED:
            return (
                "qec.gate_every: decoding does not keep up, so the waits at gates grow "
                "exponentially, past what can be run; add lanes or speed, or use fewer gates"
            )
    if outcome.status == Status.TOO_LONG:
        return f"tick: {TOO_LONG}"
    if outcome.status == Status.OUT_OF_TOKENS:
        return TOO_MANY_WAIT

    culprits = np.flatnonzero(outcome.obstacles & Obstacle.REFUSED)
    jobs = plan.steps.job[culprits]
    places = [
        f"stage {step - plan.jobs.first[job]} of {layout.jobs[job]}"
        for step, job in zip(culprits, jobs, strict=True)
    ]
    flags = int(np.bitwise_or.reduce(outcome.obstacles[culprits]))
    reason = _obstacles(flags) or _OBSTACLES[Obstacle.NO_PERIOD]
    if in_full := int(np.bitwise_or.reduce(_run_in_full(plan)[plan.steps.pipeline[culprits]])):
        reason = _obstacles(in_full)
    elif not flags & Obstacle.NEVER_REPEATS:
        reason = f"over {options.budget:,} rounds ran in a row uncontracted, because {reason}"
    where = ", ".join(places[:4]) + (f" and {len(places) - 4} more" if len(places) > 4 else "")
    return f"cannot certify the interval at {where}: {reason}. Mode recurrence runs it exactly"
