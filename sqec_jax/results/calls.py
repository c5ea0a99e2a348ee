"""What batches and speculation did, for a batch of candidates."""

from __future__ import annotations

import numpy as np

from sqec_jax.arrays.plan import NO_SPECULATION, Plan
from sqec_jax.engines.outcome import Outcome
from sqec_jax.plan.build import Layout


def call_columns(plans: Plan, outcome: Outcome, layout: Layout) -> dict[str, np.ndarray]:
    calls, architecture = outcome.calls, plans.pipelines.architecture
    if calls is None or architecture is None:
        return {}
    per_second, columns = float(1 / layout.tick.value), {}
    for index in np.flatnonzero(architecture.batch.any((0, 1))):
        made = (outcome.count * (architecture.batch > 0))[..., index].sum(-1).astype(float)
        members, gathering = (sums[..., index].sum(-1).astype(float) for sums in calls[:2])
        with np.errstate(invalid="ignore"):
            columns[f"batching.{layout.stages[index]}.mean_size"] = members / made
            columns[f"batching.{layout.stages[index]}.mean_wait"] = gathering / members / per_second
    if (architecture.prediction_odds != NO_SPECULATION).any():
        columns["speculation.guesses"] = calls.predictions.sum(-1).astype(np.int64)
        columns["speculation.misses"] = calls.misses.sum(-1).astype(np.int64)
        columns["speculation.wasted"] = calls.wasted.sum(-1).astype(float) / per_second
    return columns
