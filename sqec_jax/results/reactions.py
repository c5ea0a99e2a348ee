"""Reaction times and backlogs of a batch of candidates, in seconds, rounds and bytes."""

from __future__ import annotations

import numpy as np

from sqec_jax.arrays.plan import CYCLE, UNBOUNDED, Plan, pick
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines import histogram
from sqec_jax.engines.outcome import Outcome
from sqec_jax.plan.build import Layout

QUANTILES = {"p50": 0.5, "p99": 0.99, "p99_9": 0.999}
ESTIMATED = ("reaction.mean", "reaction.p99")


def reaction_columns(
    plans: Plan, outcome: Outcome, layout: Layout, keeps_up: np.ndarray
) -> dict[str, np.ndarray]:
    reactions, pipelines, index = outcome.reactions, plans.pipelines, plans.steps.pipeline
    assert reactions is not None
    per_second = float(1 / layout.tick.value)
    results = reactions.count.astype(float)
    with_deadline = (results * (pipelines.deadline < MAX_TICKS)).sum(-1)
    peak = reactions.peak_backlog

    # A backlog that grows without limit peaks when the longest interval's cycles end.
    cycling = 1.0 * outcome.cycles * pick(pipelines.time[..., CYCLE], index) / per_second
    worst = peak.argmax(-1)[:, None]
    longest = np.where(index == worst, cycling, 0).max(-1)
    grows = ~keeps_up & (pick(pipelines.max_outstanding, worst)[:, 0] == UNBOUNDED)
    # A warm-up can leave no result to count.
    any_counted = np.where(results.sum(-1) > 0, 1, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "reaction.mean": reactions.total.astype(float) / results.sum(-1) / per_second,
            "reaction.max": any_counted * reactions.longest / per_second,
            **{
                f"reaction.{name}": any_counted
                * histogram.quantile(reactions.histogram, reactions.longest, share)
                / per_second
                for name, share in QUANTILES.items()
            },
            "reaction.missed": reactions.misses.astype(float) / with_deadline,
            "backlog.peak_rounds": peak.max(-1),
            "backlog.peak_bytes": (1.0 * peak * layout.payloads[..., 0]).max(-1),
            "backlog.growth": np.where(grows, peak.max(-1) / longest, 0.0),
            "idle_rounds": (
                (outcome.cycles - plans.steps.rounds)
                * pick(pipelines.patches * (1 - pipelines.is_program), index)
            ).sum(-1),
        }


def estimated_columns(outcome: Outcome, per_second: float) -> dict[str, np.ndarray]:
    """What mode fluid knows of reaction times, if it was asked."""
    if outcome.estimates is None:
        return {}
    return {name: outcome.estimates[:, i] / per_second for i, name in enumerate(ESTIMATED)}
