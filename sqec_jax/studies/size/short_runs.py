"""Telling, without a long run, that a design falls behind.

A free-running backlog that grows for hours outgrows the compiled engine, so such a design is
judged by its steady load, and shown to fall behind on a shortened copy.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from sqec_jax.arrays.plan import Plan, pick
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines import dispatch
from sqec_jax.engines.outcome import Options, Status
from sqec_jax.plan.build import Layout
from sqec_jax.results.columns import columns_of

_FEWEST_STRIDES = 3


def shortened(plans: Plan, most: int) -> tuple[Plan, np.ndarray]:
    """Copies of about `most` rounds over all patches, and where that changes nothing.

    All of a candidate's times shrink alike, so that its intervals overlap as before. Gates go:
    they leave the load as it is, and multiply a backlog.
    """
    pipelines, steps = plans.pipelines, plans.steps
    rounds = (1.0 * steps.rounds * pick(pipelines.patches, steps.pipeline)).sum(-1, keepdims=True)
    share = np.minimum(most / np.maximum(rounds, 1), 1)

    def shrunk(amounts: np.ndarray) -> np.ndarray:
        return np.where(share < 1, np.ceil(amounts * share).astype(np.int64), amounts)

    fewest = np.minimum(_FEWEST_STRIDES * pick(pipelines.stride, steps.pipeline), steps.rounds)
    replace = dataclasses.replace
    short = replace(
        plans,
        pipelines=replace(pipelines, gate_every=np.full_like(pipelines.gate_every, MAX_TICKS)),
        steps=replace(
            steps, rounds=np.maximum(shrunk(steps.rounds), fewest), duration=shrunk(steps.duration)
        ),
        jobs=replace(plans.jobs, arrival=shrunk(plans.jobs.arrival)),
    )
    return short, (share[:, 0] == 1) & (pipelines.gate_every == MAX_TICKS).all(-1)


def run_shortened(plans: Plan, layout: Layout, most: int) -> list[dict[str, Any]]:
    """For each candidate, a sweep's metrics of its shortened copy, and whether that is `whole`."""
    short, whole = shortened(plans, most)
    outcome = dispatch.run(short, Options("explicit", reactions=True))
    columns = {**columns_of(short, outcome, layout), "whole": whole}
    return [
        {name: column[row] for name, column in columns.items()} if done else {}
        for row, done in enumerate(outcome.status == Status.DONE)
    ]
