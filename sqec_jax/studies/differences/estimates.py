"""A slope and its standard error, from pairs of runs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sqec_jax.studies.differences.runs import Metrics

# Two estimates agree if they are within this many standard errors.
_AGREEMENT = 2.5


class Estimate(NamedTuple):
    slope: Any
    # NaN where one pair cannot tell it.
    error: Any

    def agrees_with(self, other: Estimate) -> Any:
        return abs(self.slope - other.slope) <= _AGREEMENT * np.hypot(self.error, other.error)


class End(NamedTuple):
    """One run of each pair: the key's values, and the metrics there."""

    values: np.ndarray
    metrics: Metrics

    def joined(self, more: End) -> End:
        if not len(self.values):
            return more
        metrics = {
            name: np.concatenate([column, more.metrics[name]])
            for name, column in self.metrics.items()
            if name in more.metrics
        }
        return End(np.concatenate([self.values, more.values]), metrics)

    @property
    def has_ended(self) -> np.ndarray:
        return ~np.isnan(self.metrics["makespan"])


def between(low: End, high: End, name: str, order: np.ndarray, grain: Any = 0.0) -> Estimate:
    """From the pairs at `order`, which lists them by their added delay.

    `grain` is the step in which the metric moves. The delays are spread evenly over it, so n pairs
    resolve 1 / n of it. They are a systematic sample, whose error shows between neighbours.
    """
    rises = (high.metrics[name][order] - low.metrics[name][order]).T
    spans, count = 1.0 * (high.values[order] - low.values[order]), len(order)
    with np.errstate(all="ignore"):
        slope = rises.sum(-1) / spans.sum()
        residuals = rises - np.multiply.outer(slope, spans)
        variance = (np.diff(residuals) ** 2).sum(-1) * count / np.float64(2 * (count - 1))
        return Estimate(slope, np.sqrt(variance + grain**2 / 6) / spans.sum())
