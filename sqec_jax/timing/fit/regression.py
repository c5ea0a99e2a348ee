"""Rows in, arrays out: packs every profile's points, and runs the batched fits on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError
from sqec_jax.base.precision import x64
from sqec_jax.timing.fit import least_squares

MAX_POINTS = 2**15
# The largest distance is a fold of its own; past this many, the others share folds.
FOLDS = 8
_CELLS_IN_A_CALL = 2**18
# Webb's six multipliers: nearly as accurate as signs alone, with more patterns for few points.
_WEBB = np.outer([-1, 1], np.sqrt([0.5, 1.0, 1.5])).ravel()


@dataclass
class Points:
    """The distinct (d, r, b, p) of each profile, sorted, with the rows that were timed at each."""

    group: np.ndarray
    values: np.ndarray
    design: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    fold: np.ndarray
    # Each row's point, and each profile's first point, count of points and count of distances.
    of_row: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    distances: np.ndarray

    @classmethod
    def of(cls, group: np.ndarray, values: np.ndarray, log_seconds: np.ndarray) -> Points:
        order = np.lexsort([*values.T[::-1], group])
        group, values = group[order], values[order]
        new_distance = np.append(
            True, (group[1:] != group[:-1]) | (values[1:, 0] != values[:-1, 0])
        )
        new_point = new_distance | np.append(True, (values[1:] != values[:-1]).any(axis=1))
        of_row = np.empty_like(order)
        of_row[order] = np.cumsum(new_point) - 1
        group, values, new_distance = group[new_point], values[new_point], new_distance[new_point]
        weight, counts = np.bincount(of_row).astype(float), np.bincount(group)
        if counts.max() > MAX_POINTS:
            raise InputError(
                f"a profile has {counts.max():,} distinct (d, r, b, p), above the limit of "
                f"{MAX_POINTS:,}; round the values or split the table"
            )
        ends = np.cumsum(counts)
        rank = np.cumsum(new_distance)
        from_largest = rank[ends - 1][group] - rank
        return cls(
            group=group,
            values=values,
            design=np.column_stack([np.ones(len(values)), np.log(values)]),
            target=np.bincount(of_row, log_seconds) / weight,
            weight=weight,
            fold=np.where(from_largest > 0, (from_largest - 1) % (FOLDS - 1) + 1, 0),
            of_row=of_row,
            starts=ends - counts,
            counts=counts,
            distances=np.bincount(group, new_distance).astype(int),
        )

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def batched(
        self, kernel: Callable[..., Any], *arrays: np.ndarray, only: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, Callable[[np.ndarray, np.ndarray], None], Any]]:
        """Run `kernel` on per-point arrays padded to (profile, point), in as few calls as fit.

        Yields the profiles of a call, a function that copies a (profile, point) result into a
        per-point array, and the kernel's results. Padding has weight zero.
        """
        chosen = np.arange(len(self.counts)) if only is None else np.flatnonzero(only)
        chosen = chosen[np.argsort(-self.counts[chosen], kind="stable")]
        while len(chosen):
            width = _padded(int(self.counts[chosen[0]]), 32)
            profiles, chosen = np.split(chosen, [_CELLS_IN_A_CALL // width])
            present = np.zeros((_padded(len(profiles), 1), width), bool)
            present[: len(profiles)] = np.arange(width) < self.counts[profiles, None]
            source = (self.starts[profiles, None] + np.arange(width))[present[: len(profiles)]]
            padded = [np.zeros(present.shape + array.shape[1:], array.dtype) for array in arrays]
            for into, array in zip(padded, arrays, strict=True):
                into[present] = array[source]

            def unpad(
                into: np.ndarray, result: np.ndarray, at: Any = source, mask: Any = present
            ) -> None:
                into[at] = np.asarray(result)[mask]

            with x64():
                results = kernel(*padded)
            yield profiles, unpad, results


def _padded(count: int, least: int) -> int:
    """A power of two, so that tables of about one size share a compilation."""
    return max(least, 1 << (count - 1).bit_length())


@dataclass
class Form:
    """One form's fit to every profile. Log times are per point; the rest is per profile."""

    coefficients: np.ndarray
    fitted: np.ndarray
    held_out: np.ndarray
    # The derivative of each fitted log time with respect to the coefficients.
    jacobian: np.ndarray


def fit_power(points: Points, held_out: bool) -> tuple[Form, np.ndarray, np.ndarray]:
    """The paper's form, and for each profile the relations and lengths of its columns."""
    count, size = len(points.counts), points.design.shape[1]
    coefficients, lengths = np.zeros((2, count, size))
    relations = np.zeros((count, size, size))
    arrays = (points.design, points.target, points.weight)
    for profiles, _, results in points.batched(least_squares.solve, *arrays):
        for into, result in zip((coefficients, relations, lengths), results, strict=True):
            into[profiles] = np.asarray(result)[: len(profiles)]
    predicted = np.full(len(points.target), np.nan)
    for _, unpad, result in points.batched(
        lambda *padded: least_squares.held_out(*padded, folds=FOLDS),
        *arrays,
        points.fold,
        only=held_out & (points.distances >= 3),
    ):
        unpad(predicted, result)
    fitted = np.einsum("nk,nk->n", points.design, coefficients[points.group])
    return Form(coefficients, fitted, predicted, points.design), relations, lengths


def fit_floor(points: Points, only: np.ndarray, lengths: np.ndarray) -> Form:
    """The form with a floor, for the profiles in `only`; the others get NaN."""
    from sqec_jax.timing.fit import floor

    parameters = np.full((len(points.counts), points.design.shape[1] + 2), np.nan)
    predicted = np.full(len(points.target), np.nan)
    arrays = (points.design, points.target, points.weight, points.fold)
    for profiles, unpad, results in points.batched(
        lambda *padded: floor.fit_floors(*padded, folds=FOLDS), *arrays, only=only
    ):
        parameters[profiles] = np.asarray(results[0])[: len(profiles)]
        unpad(predicted, results[1])
    terms = floor.log_terms(parameters[points.group], points.design[:, None])
    with np.errstate(invalid="ignore"):
        fitted = np.logaddexp(*terms)
    power_part, floor_part = (np.exp(term - fitted) for term in terms)
    free = points.design * (lengths[points.group] > 0)
    return Form(parameters, fitted[:, 0], predicted, np.hstack([free * power_part, floor_part]))


def uncertainty(
    points: Points, form: Form, only: np.ndarray, resamples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each profile's covariance, and the half-widths of its 95% intervals.

    The form with a floor is resampled as its linearisation about the fit.
    """
    count, size = len(points.counts), form.jacobian.shape[1]
    covariance, half_width = np.full((count, size, size), np.nan), np.full((count, size), np.nan)

    def kernel(*padded: np.ndarray) -> Any:
        # One seed, drawn point by point: an interval does not depend on the other profiles.
        noise = np.random.default_rng(0).choice(_WEBB, (padded[0].shape[1], resamples))
        return least_squares.bootstrap(*padded, noise)

    arrays = (form.jacobian, points.target - form.fitted, points.weight)
    for profiles, _, (covariances, widths) in points.batched(kernel, *arrays, only=only):
        covariance[profiles] = np.asarray(covariances)[: len(profiles)]
        half_width[profiles] = np.quantile(np.asarray(widths)[: len(profiles)], 0.95, axis=-1)
    return covariance, half_width


def quantiles(group: np.ndarray, values: np.ndarray, count: int, *levels: float) -> np.ndarray:
    """numpy.quantile of each group's values that are not NaN: a row a level."""
    known = ~np.isnan(values)
    group, values = group[known], values[known]
    order = np.argsort(values)
    # The narrowest type lets NumPy sort the groups by radix.
    order = order[np.argsort(group[order].astype(np.min_scalar_type(count)), kind="stable")]
    ordered, sizes = np.append(values[order], np.nan), np.bincount(group, minlength=count)
    position = np.cumsum(sizes) - sizes + np.array(levels)[:, None] * np.maximum(sizes - 1, 0)
    low, high = ordered[np.floor(position).astype(int)], ordered[np.ceil(position).astype(int)]
    return np.where(sizes > 0, low + (high - low) * (position % 1), np.nan)
