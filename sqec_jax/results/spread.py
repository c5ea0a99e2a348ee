"""Error bars: what several seeds of one design say of its mean over all seeds."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sqec_jax.arrays.plan import Plan
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines.outcome import Outcome
from sqec_jax.results.reactions import QUANTILES

CONFIDENCE = 0.95
_TIMES = ("makespan", "reaction.mean", *(f"reaction.{name}" for name in QUANTILES))
_MISSED = "reaction.missed"
# The name of a sample that is no metric: how many results had a deadline to meet.
TRIALS = "trials"
SAMPLED = (*_TIMES, _MISSED, "keeps_up", TRIALS)


def trials_of(plans: Plan, outcome: Outcome) -> np.ndarray:
    results = 0.0 if outcome.reactions is None else outcome.reactions.count.astype(float)
    return (results * (plans.pipelines.deadline < MAX_TICKS)).sum(-1)


def spread_columns(samples: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Student's intervals. Each sample has a row for each design and a column for each seed."""
    from scipy.special import stdtrit

    seeds = samples["makespan"].shape[-1]
    # A seed whose program was stopped leaves its design with no error bar.
    samples = {
        **samples,
        "makespan": np.where(np.isinf(samples["makespan"]), np.nan, samples["makespan"]),
    }
    factor = stdtrit(seeds - 1, (1 + CONFIDENCE) / 2) / np.sqrt(seeds)
    columns = {"seeds.keeps_up": samples["keeps_up"].mean(-1)}
    for name in (name for name in (*_TIMES, _MISSED) if name in samples):
        # About the first sample, so that equal samples give their own value to the last bit.
        first, offsets = samples[name][:, 0], samples[name] - samples[name][:, :1]
        mean, half = first + offsets.mean(-1), factor * offsets.std(-1, ddof=1)
        high = mean + half
        if name == _MISSED:
            # Seeing no miss does not show that there are none.
            unseen = 1 - (1 - CONFIDENCE) ** (1 / np.maximum(samples[TRIALS].sum(-1), 1))
            high = np.minimum(np.maximum(high, unseen), 1)
        ends = {"mean": mean, "low": np.maximum(mean - half, 0), "high": high}
        columns |= {f"seeds.{name}.{end}": column for end, column in ends.items()}
    return columns
