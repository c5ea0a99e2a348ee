"""From candidates to plans. Numbers become columns; only other values split the candidates up."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from sqec_jax.arrays.plan import Plan, padded, take
from sqec_jax.base.errors import BadKeyError, InputError
from sqec_jax.base.limits import MAX_BINS, MAX_REPLAYED
from sqec_jax.plan.build import Layout, build
from sqec_jax.report.caveats.inputs import caveats_of
from sqec_jax.scenario.programs import programs_in
from sqec_jax.scenario.scenario import Scenario, jobs_of, settings_of
from sqec_jax.schema.distributions import Distribution, parts_of
from sqec_jax.schema.qec import decoders_of
from sqec_jax.schema.swept import NotNumericError, Swept, collecting
from sqec_jax.sweeping.candidates import Values

# A bin takes about 100 bytes on its way through the engines.
_BINS_A_PART = 2**22


class Batch(NamedTuple):
    """Valid candidates that differ only in numbers."""

    rows: np.ndarray
    plans: Plan
    layout: Layout
    # For each candidate, a few words on its inferred, assumed or extrapolated inputs.
    caveats: np.ndarray
    warnings: list[str]
    # Whether joining it to another would copy a long table for each of its candidates.
    is_apart: bool = False

    @property
    def shape(self) -> Any:
        """Equal for batches that one compilation serves."""
        leaves, structure = jax.tree.flatten(self.plans)
        return structure, tuple(leaf.shape[1:] for leaf in leaves)

    def only(self, kept: np.ndarray) -> Batch:
        """The candidates at the rising places `kept`."""
        if len(kept) == len(self.rows):
            return self
        return self._replace(
            rows=self.rows[kept],
            plans=take(self.plans, kept),
            layout=self.layout._replace(
                payloads=self.layout.payloads[kept], costs=take(self.layout.costs, kept)
            ),
            caveats=self.caveats[kept],
        )


class _TooLargeError(Exception):
    def __init__(self, fitting: int) -> None:
        self.fitting = fitting


def in_parts(
    scenario: Scenario, values: Values, strict: bool = False, one_copy: bool = False
) -> Iterator[tuple[int, list[Batch], np.ndarray]]:
    """`batches_of`, with each part's first row. Long tables of measured times make parts short."""
    start, size = 0, len(next(iter(values.values())))
    length = size
    while start < size:
        part = {key: column[start : start + length] for key, column in values.items()}
        most_bins = _BINS_A_PART if length > 1 else math.inf
        try:
            planned = batches_of(scenario, part, strict, most_bins, one_copy)
        except _TooLargeError as error:
            length = max(min(error.fitting, length // 2), 1)
            continue
        yield start, *planned
        start += length


def _decoders_in(scenario: Scenario) -> list[Any]:
    return [own.decoder for _, qec in settings_of(scenario).values() for own in decoders_of(qec)]


def _has_one_table(scenario: Scenario) -> bool:
    """Whether all of a batch's candidates draw from the same measured times."""
    by_size = any(isinstance(own, Distribution) and own.parts for own in _decoders_in(scenario))
    return not by_size and not programs_in(jobs_of(scenario))


def _bins_of(scenario: Scenario) -> int:
    """At most how many bins of measured times one candidate's plan has."""
    decoders = _decoders_in(scenario)
    sizes = [
        min(len(part.samples or part.edges or ()), MAX_REPLAYED if times.replay else MAX_BINS)
        for times in decoders
        if isinstance(times, Distribution)
        for part in parts_of(times)
    ]
    return len(decoders) * padded(max(sizes)) if sizes else 0


def batches_of(
    scenario: Scenario,
    values: Values,
    strict: bool = True,
    most_bins: float = math.inf,
    one_copy: bool = False,
) -> tuple[list[Batch], np.ndarray]:
    """Also gives each candidate's fault, or "". If `strict`, a key that none has is an error.

    `one_copy` says that the engine keeps a table that a batch shares only once.
    """
    size = len(next(iter(values.values())))
    problems = np.full(size, "", object)
    batches, errors, pending = [], [], [(np.arange(size), {})]
    bins = 0
    while pending:
        rows, fixed = pending.pop()
        swept = {
            key: Swept(key, column[rows]) for key, column in values.items() if key not in fixed
        }
        try:
            with collecting(len(rows)) as refusals:
                changed = scenario.replace(fixed | swept)
                each = _bins_of(changed)
                is_apart = one_copy and each * len(rows) > most_bins and _has_one_table(changed)
                added = each * (1 if is_apart else len(rows))
                if bins + added > most_bins:
                    raise _TooLargeError(int(most_bins // each))
                plans, layout = build(changed, len(rows))
        except NotNumericError as split:
            groups = _groups(values[split.key][rows])
            pending += [(rows[at], {**fixed, split.key: value}) for value, at in groups][::-1]
            continue
        except InputError as error:
            errors.append((len(rows), error))
            problems[rows] = str(InputError(error.problem, error.key))
            continue
        problems[rows], bins = refusals.reasons, bins + added
        caveats = caveats_of(changed, layout.settings)
        tags = _joined(caveats.tags, len(rows))
        batch = Batch(rows, plans, layout, tags, caveats.warnings, is_apart)
        if not refusals.refused.all():
            batches.append(batch.only(np.flatnonzero(~refusals.refused)))
    bad_keys = [(count, error) for count, error in errors if isinstance(error, BadKeyError)]
    if strict and sum(count for count, _ in bad_keys) == size:
        raise bad_keys[0][1]
    return batches, problems


def _groups(column: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """Each distinct value, and where it stands."""
    if column.dtype == object and set(map(type, column.tolist())) != {str}:
        labels: dict[Any, int] = {}
        codes = np.array([labels.setdefault(_identity(value), len(labels)) for value in column])
    else:
        codes = pd.factorize(column, use_na_sentinel=False)[0]
    order = np.argsort(codes, kind="stable")
    for at in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        value = column[at[0]]
        yield (value.item() if isinstance(value, np.generic) else value), at


def _identity(value: Any) -> Any:
    """True is not 1 here, and lists and tables count as equal only to themselves."""
    try:
        hash(value)
    except TypeError:
        return id(value)
    return type(value), value


def _joined(tags: dict[str, Any], size: int) -> np.ndarray:
    codes = np.zeros(size, np.int64)
    for bit, on in enumerate(tags.values()):
        codes |= np.asarray(on, np.int64) << bit
    kinds, places = np.unique(codes, return_inverse=True)
    texts = ["; ".join(tag for bit, tag in enumerate(tags) if kind >> bit & 1) for kind in kinds]
    return np.array(texts, object)[places]
