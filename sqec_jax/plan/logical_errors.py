"""What a patch costs in each pipeline: its chance of failing in a round, and its qubits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sqec_jax.arrays.plan import Array
from sqec_jax.base.errors import InputError
from sqec_jax.plan.clock import Clock
from sqec_jax.plan.operations import Table
from sqec_jax.schema import codes
from sqec_jax.schema.factories import one_t_state, patches_of, qubits_of
from sqec_jax.schema.logical_error import LogicalError, law_of
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.swept import plain


class PatchCosts(NamedTuple):
    """For each candidate and pipeline. No engine needs these, so they are not in the plan."""

    # The chance that a patch fails in one round.
    per_round: Array
    # The factor to either end of its confidence interval, if any law was fitted.
    margin: Array | None
    qubits: Array
    factories: FactoryCosts | None


class FactoryCosts(NamedTuple):
    """For each candidate and pipeline."""

    # The patches that are decoded in their place, and the qubits that they really have.
    patches: Array
    qubits: Array
    # The chance that a state is faulty, and the patches whose own errors that stands for.
    per_state: Array
    covered: Array


def qubits_a_patch(qec: Qec) -> Array:
    return 2 * codes.counts(qec.code, plain(qec.distance))[1]


def _factory_costs(table: Table, law: Any) -> FactoryCosts:
    if (factories := table.factories) is None:
        return FactoryCosts(0, 0, 0.0, 0)
    patches, rate = patches_of(factories, table.qec), plain(table.qec.error_rate)
    error = one_t_state(factories, rate, lambda distance: law.per_round(distance, rate)).errors
    known = (0.0, 0) if error is None else (plain(error), patches)
    return FactoryCosts(patches, qubits_of(factories), *known)


def patch_costs_of(tables: list[Table], clock: Clock) -> PatchCosts | None:
    settings = [table.qec for table in tables]
    laws = [law_of(q.logical_error) for q in settings if isinstance(q.logical_error, LogicalError)]
    if not laws:
        return None
    if len(laws) < len(settings):
        problem = "is missing, though a stage has one; give it here, so that every round counts"
        raise InputError(problem, "qec.logical_error")

    def column(values: list[Array], dtype: type = np.float64) -> Array:
        return clock.table([dtype(v) if np.isscalar(v) else v for v in values], dtype)

    pairs = [(law, plain(qec.distance), qec) for law, qec in zip(laws, settings, strict=True)]
    # Candidates above the threshold have been refused, and are still in the columns.
    with np.errstate(over="ignore"):
        per_round = column([law.per_round(d, plain(qec.error_rate)) for law, d, qec in pairs])
    is_fitted = any(law.fit is not None for law in laws)
    margin = column([law.margin(d) for law, d, _ in pairs]) if is_fitted else None
    qubits, factories = column(list(map(qubits_a_patch, settings)), np.int64), None
    if any(table.factories for table in tables):
        columns = zip(*map(_factory_costs, tables, laws), strict=True)
        types = np.int64, np.int64, np.float64, np.int64
        factories = FactoryCosts._make(map(column, map(list, columns), types))
    return PatchCosts(per_round, margin, qubits, factories)
