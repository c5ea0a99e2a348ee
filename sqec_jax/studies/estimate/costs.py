"""The formulas of an estimate. Each takes numbers, NumPy's arrays or JAX's."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqec_jax.arrays.plan import Array, namespace
from sqec_jax.schema.algorithm import Algorithm
from sqec_jax.schema.factories import Factories, ccz2t

# Without CCZ states, a Toffoli takes four T states (Jones, arXiv:1212.5069).
T_STATES_A_TOFFOLI = 4


class Supply(NamedTuple):
    """Some factories, and what it takes them to make all of an algorithm's magic states."""

    factories: Array
    # Of a preset's two levels, and otherwise 0.
    first_distance: Array
    second_distance: Array
    qubits: Array
    cycles: Array
    errors: Array

    def times(self, count: Array) -> Supply:
        """`count` of one factory."""
        cycles = np.ceil(self.cycles / count)
        return self._replace(factories=count, qubits=count * self.qubits, cycles=cycles)


class Demand(NamedTuple):
    """An algorithm on a code of some distance. Times are in seconds."""

    patches: Array
    depth: Array
    cycle: Array
    gate_cycles: Array
    qubits_a_patch: Array
    # The chance that a patch fails in one round.
    per_round: Array


class Costs(NamedTuple):
    physical_qubits: Array
    runtime: Array
    expected_errors: Array
    is_limited_by_reaction: Array


def costs_of(demand: Demand, supply: Supply, gate_wait: Array) -> Costs:
    distilling = supply.cycles * demand.cycle
    reacting = demand.depth * (demand.gate_cycles * demand.cycle + gate_wait)
    runtime = namespace(distilling, reacting).maximum(distilling, reacting)
    return Costs(
        physical_qubits=demand.patches * demand.qubits_a_patch + supply.qubits,
        runtime=runtime,
        expected_errors=supply.errors + demand.patches * runtime / demand.cycle * demand.per_round,
        is_limited_by_reaction=reacting > distilling,
    )


def decoded_patches(demand: Demand, supply: Supply) -> Array:
    """Factories are decoded too, as the patches that their qubits would make."""
    return demand.patches - (-supply.qubits // demand.qubits_a_patch)


def preset_factory(
    algorithm: Algorithm,
    error_rate: float,
    per_round: Callable[[Array], Array],
    first: Array,
    second: Array,
) -> Supply:
    pairs = -(-algorithm.t_gates // 2)
    qubits, cycles, errors = ccz2t(first, second, algorithm.toffolis, pairs, error_rate, per_round)
    return Supply(1, first, second, qubits, np.ceil(cycles), errors)


def own_factory(algorithm: Algorithm, factories: Factories) -> Supply:
    assert factories.cycles is not None and factories.error is not None
    states = float(algorithm.t_gates + T_STATES_A_TOFFOLI * algorithm.toffolis)
    return Supply(1, 0, 0, factories.qubits, states * factories.cycles, states * factories.error)
