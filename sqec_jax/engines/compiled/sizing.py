"""The static sizes that a batch of candidates needs."""

from __future__ import annotations

import numpy as np

from sqec_jax.engines.compiled.state import Shape
from sqec_jax.limits import MAX_TOKENS
from sqec_jax.plan.arrays import (
    CLASSICAL,
    CYCLE,
    QPU,
    SLIDING,
    UNBOUNDED,
    Plan,
    padded,
)
from sqec_jax.plan.loads import lane_loads, stage_rates

_FEWEST_TOKENS = 2
_FEWEST_LANES = 4
# Room for a round's next patch and next cycle, beside the rounds in flight.
_SPARE_TOKENS = 3


def _jobs(plans: Plan) -> np.ndarray:
    return (plans.jobs.first < plans.jobs.end).sum(-1)


def slots_needed(plans: Plan) -> np.ndarray:
    return np.minimum(plans.lanes[:, QPU], _jobs(plans))


def tokens_needed(plans: Plan, extended: bool) -> np.ndarray:
    """Each candidate's most rounds in flight: a bound under a backlog limit, else a first guess."""
    pipelines = plans.pipelines
    most_rounds = np.where(plans.steps.pipeline == CLASSICAL, 0, plans.steps.rounds).max(-1)[
        :, None
    ]
    if not extended:
        return slots_needed(plans) * np.minimum(pipelines.max_outstanding, most_rounds).max(-1)

    cycle, unbounded = pipelines.time[..., CYCLE], pipelines.max_outstanding == UNBOUNDED
    in_service = (stage_rates(pipelines) * pipelines.time[..., :CYCLE]).sum(-1) / cycle

    # A stage that falls behind queues its rounds as tokens, unless they wait as a count.
    load = lane_loads(plans, pipelines.hold[..., :CYCLE]).max(-1)
    queued = np.where(
        pipelines.windowing == SLIDING,
        0,
        most_rounds / pipelines.stride * (1 - 1 / np.maximum(load, 1)),
    )
    cold = np.where(
        pipelines.windowing == SLIDING, 0, pipelines.cold_start / cycle / pipelines.stride
    )
    guess = np.minimum(in_service + queued + cold + 1, most_rounds)

    rounds = np.where(unbounded, guess, np.minimum(pipelines.max_outstanding, most_rounds))
    tokens = np.where(pipelines.in_order, 0, pipelines.patches * rounds) + _SPARE_TOKENS
    return np.minimum(slots_needed(plans) * np.ceil(tokens.max(-1)), 2 * MAX_TOKENS).astype(
        np.int64
    )


def shape_for(plans: Plan, tokens: int, extended: bool, contracts: bool) -> Shape:
    pipelines = plans.pipelines
    tokens = padded(tokens, _FEWEST_TOKENS * (2 if extended else 1))
    lanes = int(plans.lanes[:, QPU + 1 :].max())
    if not pipelines.in_order.any() and not pipelines.windowing.any():
        # Here every lane in use belongs to a token or a job, so no more than that many can matter.
        lanes = min(lanes, tokens + int(_jobs(plans).max()))
    windowed = int((pipelines.patches * (pipelines.windowing != 0)).max())
    return Shape(
        slots=padded(slots_needed(plans).max()),
        tokens=tokens,
        lanes=padded(lanes, _FEWEST_LANES),
        windowed_patches=padded(windowed) if windowed else 0,
        cold_starts=bool(pipelines.cold_start.any()),
        extended=extended,
        contracts=contracts,
    )


def more_tokens(tokens: int) -> int:
    """The room to try next. It grows steeply, as each try compiles and spare room costs little."""
    return min(max(16 * tokens, 1024), MAX_TOKENS) if tokens < MAX_TOKENS else 2 * MAX_TOKENS
