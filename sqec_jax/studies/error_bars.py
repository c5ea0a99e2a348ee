"""One design with several seeds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from sqec_jax.arrays.plan import Plan
from sqec_jax.engines.outcome import Outcome
from sqec_jax.plan.build import Layout
from sqec_jax.results.columns import columns_of
from sqec_jax.results.record import nested
from sqec_jax.results.spread import CONFIDENCE, SAMPLED, TRIALS, spread_columns, trials_of
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.sweeping.planning import in_parts
from sqec_jax.sweeping.seeds import seeds_of


def seeded_plans(scenario: Scenario, count: int, most: int) -> Iterator[tuple[Plan, Layout]]:
    """Batches of the seeds in order: one, unless they would not fit in memory together."""
    seeds = seeds_of(scenario, count)
    for start in range(0, count, most):
        for _, [batch], _ in in_parts(scenario, {"seed": seeds[start : start + most]}):
            yield batch.plans, batch.layout


class Samples:
    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)

    def add(self, plans: Plan, outcomes: Outcome, layout: Layout) -> None:
        outcomes = jax.tree.map(lambda a: a.astype(float) if a.dtype == object else a, outcomes)
        columns = columns_of(plans, outcomes, layout) | {TRIALS: trials_of(plans, outcomes)}
        for name in columns.keys() & SAMPLED:
            self._parts[name].append(columns[name].astype(float))

    def record(self) -> dict[str, Any]:
        """A result's entry `seeds`."""
        samples = {name: np.concatenate(parts)[None] for name, parts in self._parts.items()}
        bars = nested(spread_columns(samples))["seeds"]
        return {"count": samples["makespan"].size, "confidence": CONFIDENCE, **bars}
