"""The derivatives of reaction times, for any number of inputs, from one backward pass.

With its causes fixed, a run is linear in its durations. A metric gives each apply a weight. Every
operation passes its weight on to its cause, and a duration's derivative is the weight that went
through it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.analysis.loads import expected_cycles, stage_rates
from sqec_jax.arrays.plan import CLASSICAL, CYCLE, DECODE, FEEDBACK, Pipelines, Plan, take
from sqec_jax.engines import histogram
from sqec_jax.engines.outcome import Options
from sqec_jax.engines.passes import selection
from sqec_jax.engines.passes.batches import Batch
from sqec_jax.engines.passes.causes import NO_CAUSE, Causes, causes_of
from sqec_jax.engines.passes.intervals import Intervals
from sqec_jax.engines.passes.replay import Replay
from sqec_jax.engines.passes.streams import NEVER

# For one duration: each metric's derivative in it, and its slope in each input.
_Term = tuple[np.ndarray, np.ndarray]


class _Weights(NamedTuple):
    """For each metric and operation: how much the metric grows as each of its times gets later."""

    start: np.ndarray
    # The start's weight is the sum of these two.
    free: np.ndarray
    done: np.ndarray


def suits(plans: Plan) -> bool:
    """Whether this candidate is one interval on the passes, with no effect and no later step.

    Those let an operation overtake others at every stage, and no derivative sees such jumps.
    """
    if (plans.steps.pipeline != CLASSICAL).sum() != 1 or plans.pipelines.effects is not None:
        return False
    has_one_step = plans.pipelines.then[0, plans.steps.pipeline.max(), DECODE] == FEEDBACK
    # The record of such a run does not show the order of its reservations.
    is_ambiguous = selection.has_instant_seams(plans.pipelines).any()
    return bool(has_one_step and not is_ambiguous and selection.suits(plans, Options("scan"))[0])


def operations_of(plans: Plan) -> float:
    """Roughly how many a backward pass keeps, at 100 bytes each and 40 more for each metric."""
    intervals, rates = Intervals(plans), stage_rates(plans.pipelines)[0, plans.steps.pipeline.max()]
    rounds = expected_cycles(plans).sum() * intervals.patches[0]
    return float(rounds * rates[intervals.regular[0] :].sum())


def reaction_slopes(
    plans: Plan, directions: Plan, shares: Sequence[float | None], lanes_win_ties: bool = False
) -> np.ndarray:
    """In ticks: the part through the decodes' times and the whole, by metric and by input.

    `plans` is one candidate that `suits`. `directions` has the slopes of its arrays, with the
    inputs along a last axis. A metric is a quantile's share, or None for the mean. It raises
    `OutgrownError` if the passes cannot hold the run.
    """
    [(batch, chunks)] = Replay(plans, NEVER).intervals()
    rows, interval = causes_of(batch, chunks, lanes_win_ties), take(batch.interval, 0)
    applies = rows[-1]
    read = interval.rounds_read(interval.index_of(applies.label))
    counts = read * interval.cycle > batch.warm_up[0]
    reactions = (applies.done - read * interval.cycle)[counts]
    weights = np.zeros((len(shares), len(counts)))
    weights[:, counts] = [_weights(reactions, share) for share in shares]

    cause = np.concatenate([row.cause for row in rows])
    waited = np.concatenate([row.waited_for_lane for row in rows])
    at_start = _passed_on(cause, applies.numbers, weights)
    at_free = _received(np.where(waited, cause, NO_CAUSE), at_start, len(cause))
    received = _Weights(at_start, at_free, at_start - at_free)

    moved = take(take(directions.pipelines, 0), plans.steps.pipeline.max())
    of_decodes, others = [], [(-weights @ read, _entry(moved, "time", CYCLE))]
    for row in rows:
        own = _Weights._make(weight[:, row.numbers] for weight in received)
        others.append((own.start @ row.cycles, _entry(moved, "time", CYCLE)))
        if row.row != DECODE:
            others += _of_times(row, moved, own)
            continue
        others.append((own.start[:, 0], _entry(moved, "cold_start")))
        of_decodes = _of_times(row, moved, own)
        if DECODE in batch.hashed:
            of_decodes.append(_of_sampled_times(batch, row, moved, own))
    through_decodes, rest = (sum(np.outer(*term) for term in t) for t in (of_decodes, others))
    return np.array(np.broadcast_arrays(through_decodes, through_decodes + rest))


def _weights(reactions: np.ndarray, share: float | None) -> np.ndarray:
    """A quantile moves as the times near it do on average, within the width of a bin."""
    weights = np.ones(len(reactions))
    if share is not None:
        rank = math.ceil(round(share * len(reactions), 6)) - 1
        quantile = np.partition(reactions, rank)[rank]
        reach = max(2 * histogram.RELATIVE_ERROR * quantile, 1)
        weights = np.maximum(1 - abs(reactions - quantile) / reach, 0)
    return weights / weights.sum()


def _received(causes: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    return np.array([np.bincount(causes + 1, own, size + 1)[1:] for own in weights])


def _passed_on(cause: np.ndarray, applies: slice, weights: np.ndarray) -> np.ndarray:
    """The weight of each operation, with that of all which it led to.

    Each step looks twice as far back, so a long queue costs only the logarithm of its length.
    """
    total = np.zeros((len(weights), len(cause)))
    total[:, applies] = weights
    ancestor, open_ = cause.copy(), np.flatnonzero(cause != NO_CAUSE)
    for _ in range(len(cause).bit_length() + 1):
        if not len(open_):
            return total
        above = ancestor[open_]
        total += _received(above, total[:, open_], len(cause))
        ancestor[open_] = above = ancestor[above]
        open_ = open_[above != NO_CAUSE]
    raise AssertionError("the causes form a cycle")


def _entry(tables: Any, name: str, *index: int) -> Any:
    """An array that no input moves has no slopes."""
    table = None if tables is None else getattr(tables, name)
    return np.zeros(1) if table is None else table[index]


def _of_times(causes: Causes, moved: Pipelines, weights: _Weights) -> list[_Term]:
    return [
        (weights.done.sum(-1), _entry(moved, "time", causes.row)),
        (weights.free.sum(-1), _entry(moved, "hold", causes.row)),
    ]


def _of_sampled_times(batch: Batch, decodes: Causes, moved: Pipelines, weights: _Weights) -> _Term:
    """They are in proportion to their scale."""
    stage, draws = take(batch.stages[DECODE], 0), batch.hashed[DECODE].draws
    assert draws is not None
    sampled = decodes.service - stage.time
    sampled[0] -= stage.cold_start
    return weights.start @ sampled / draws.scale.item(), _entry(moved.draws, "scale", 0)
