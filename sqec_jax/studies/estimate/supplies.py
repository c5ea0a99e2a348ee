"""The factories that a search has to choose from."""

from __future__ import annotations

import numpy as np

from sqec_jax.arrays.plan import Array, take
from sqec_jax.base.limits import MAX_FACTORIES, MAX_SEARCHED_DISTANCE
from sqec_jax.schema.factories import is_preset
from sqec_jax.schema.logical_error import law_of
from sqec_jax.studies.estimate.costs import Supply, own_factory, preset_factory
from sqec_jax.studies.estimate.problems import Problem

ODD_DISTANCES = np.arange(3, MAX_SEARCHED_DISTANCE + 1, 2)
# A larger distance is not tried once it would save less than this share of the budget.
_NEGLIGIBLE = 1e-6
# Every count up to this is tried, and then counts that are this factor apart.
_EVERY_COUNT, _COUNT_STEP = 256, 1.01


def one_factory(problem: Problem, first: Array, second: Array, sign: int = 0) -> Supply:
    """A `sign` of 1 or -1 takes a fitted law at an end of its confidence interval."""
    if not is_preset(problem.factories):
        return own_factory(problem.algorithm, problem.factories)
    qec = problem.scenario.qec
    law = law_of(qec.logical_error)

    def per_round(distance: Array) -> Array:
        return law.per_round(distance, qec.error_rate) * law.margin(distance) ** sign

    return preset_factory(problem.algorithm, qec.error_rate, per_round, first, second)


def single_factories(problem: Problem) -> Supply:
    """Each kind that is worth a try. If none is within the budget, the one that is closest."""
    if (given := problem.factories.distances) or not is_preset(problem.factories):
        return _flat(one_factory(problem, *np.array([given or (0, 0)]).T))
    kinds = one_factory(problem, *np.meshgrid(ODD_DISTANCES, ODD_DISTANCES, indexing="ij"))
    budget, errors = problem.algorithm.failure, kinds.errors
    is_useful = errors <= budget
    for axis in (0, 1):
        # One that the next smaller already beats on qubits and time, and matches on errors.
        saving = -np.diff(errors, axis=axis, prepend=np.inf)
        is_useful &= (saving > _NEGLIGIBLE * budget) | (errors + saving > budget)
    chosen = np.flatnonzero(is_useful) if is_useful.any() else np.array([errors.argmin()])
    return take(_flat(kinds), chosen)


def supplies_of(problem: Problem, kinds: Supply, least_gate_cycles: float) -> Supply:
    """Each kind in each number, up to as many as keep pace with the quickest gates.

    Gates are taken to need at least one cycle, or instant decoding would use any number.
    """
    if problem.factories.count:
        return _flat(kinds.times(problem.factories.count))
    gates = max(problem.algorithm.sequential_gates, 1) * max(least_gate_cycles, 1)
    most = np.clip(np.ceil(kinds.cycles / gates), 1, MAX_FACTORIES).astype(np.int64)
    steps = np.arange(np.log(MAX_FACTORIES / _EVERY_COUNT) / np.log(_COUNT_STEP) + 1)
    counts = np.union1d(np.arange(1, _EVERY_COUNT), np.ceil(_EVERY_COUNT * _COUNT_STEP**steps))
    kind, place = np.nonzero(np.append(0, counts[:-1]) < most[:, None])
    return take(kinds, kind).times(np.minimum(counts[place].astype(np.int64), most[kind]))


def _flat(supply: Supply) -> Supply:
    return Supply._make(np.ravel(column) for column in np.broadcast_arrays(*supply))
