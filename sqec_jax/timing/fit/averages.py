"""From the rows at one point to the time that is fitted there, and how sure that time is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sqec_jax.base.errors import InputError
from sqec_jax.timing.fit.regression import Form, Points
from sqec_jax.timing.reader.timings import Timings

MEANS = ("arithmetic", "geometric")
_Z_95 = 1.96


def averaged(
    timings: Timings, values: np.ndarray, mean: str
) -> tuple[Points, np.ndarray, np.ndarray, np.ndarray]:
    """The points; the group and log time of what is fitted; and each point's relative error.

    With the arithmetic mean a point counts once, however many shots it took: otherwise the many
    shots of a small code would decide the fit, and a shot's own spread would pass for misfit.
    """
    group, seconds, weight = timings.group, timings.seconds, timings.weight
    if mean == "geometric":
        if not ((seconds > 0) & (timings.low == timings.high)).all():
            raise InputError("needs single times above zero; use the arithmetic mean", "mean")
        points = Points.of(group, values, np.log(seconds))
        return points, group, np.log(seconds), np.zeros(len(points.group))
    each = Points.of(group, values, seconds)
    total = np.bincount(each.of_row, weight)
    means = np.bincount(each.of_row, weight * seconds) / np.where(total > 0, total, 1)
    if not means.all():
        distance = each.values[means.argmin(), 0]
        raise InputError(f"has no time above zero at distance {distance:g}; remove those rows")
    # Only for single shots is the number of rows that of the observations.
    squares = np.bincount(each.of_row, (seconds / means[each.of_row] - 1) ** 2) * timings.is_raw
    noise = np.sqrt(squares / each.weight / np.maximum(each.weight - 1, 1))
    points = replace(
        each, target=np.log(means), weight=np.ones(len(means)), of_row=np.arange(len(means))
    )
    return points, points.group, points.target, noise


def widen(
    points: Points,
    form: Form,
    noise: np.ndarray,
    free: np.ndarray,
    only: np.ndarray,
    covariance: np.ndarray,
    half_width: np.ndarray,
) -> None:
    """Means that lie on the fit by luck are still no surer than their shots make them."""
    for index in np.flatnonzero(only & (points.total(noise) > 1e-9)).tolist():
        rows = slice(points.starts[index], points.starts[index] + points.counts[index])
        used = np.append(free[index], [True] * (form.jacobian.shape[1] - free.shape[1])).astype(
            bool
        )
        moves = np.zeros((len(used), points.counts[index]))
        moves[used] = np.linalg.pinv(form.jacobian[rows][:, used]) * noise[rows]
        sampling = moves @ moves.T
        half_width[index] = np.maximum(half_width[index], _Z_95 * np.sqrt(np.diag(sampling)))
        if np.trace(sampling) > np.trace(covariance[index]):
            covariance[index] = sampling
