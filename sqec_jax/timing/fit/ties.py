"""Dimensions that moved together in the measurements, so that their exponents cannot be split."""

from __future__ import annotations

import numpy as np

from sqec_jax.timing.evidence import DIMENSIONS, Tie
from sqec_jax.timing.fit.regression import Points

# The usual bound on collinearity: a variance inflated 100 times.
_NEARLY_TIED = 0.1


def tie_offset_rounds(points: Points) -> dict[int, Tie]:
    """Find the profiles with rounds such as d + 1, and take rounds out of their design.

    The logarithms are then independent in name only, and a fit would give two wild exponents.
    """
    d, r = points.values[:, 0], points.values[:, 1]
    first, last = points.starts, points.starts + points.counts - 1
    slope = (r[last] - r[first]) / np.where(points.distances > 1, d[last] - d[first], np.inf)
    offset = r[first] - slope * d[first]
    off_line = np.abs(r - slope[points.group] * d - offset[points.group]) > 1e-9 * r
    tied = (points.total(off_line) == 0) & (np.abs(offset) > 1e-9) & (slope > 0)
    tied &= (slope + offset > 0) & (points.distances >= 3)
    points.design[tied[points.group], 2] = 0.0
    return {
        int(index): Tie("rounds", _tidy(slope[index]), (1.0, 0.0, 0.0, 0.0), _tidy(offset[index]))
        for index in np.flatnonzero(tied)
    }


def find_ties(
    known: dict[int, Tie], varies: np.ndarray, relations: np.ndarray, lengths: np.ndarray
) -> dict[int, tuple[Tie, ...]]:
    """The ties of each profile that has any: `known`, and those that the least squares met."""
    ties: dict[int, tuple[Tie, ...]] = {index: (tie,) for index, tie in known.items()}
    for index, dimension in np.argwhere(varies & (lengths[:, 1:] == 0)).tolist():
        log_scale, *powers = -relations[index, :, dimension + 1]
        powers[dimension] = 0.0
        tie = Tie(DIMENSIONS[dimension], _tidy(np.exp(log_scale)), tuple(map(_tidy_power, powers)))
        if any(tie.powers):
            ties[index] = (*ties.get(index, ()), tie)
    return ties


def nearly_tied(points: Points, lengths: np.ndarray) -> dict[int, str]:
    """A remark for each profile with a dimension that the earlier ones almost determine."""
    logs, weight = points.design[:, 1:], points.weight[:, None]
    mean = points.total(weight * logs) / points.total(weight)
    spread = np.sqrt(points.total(weight * (logs - mean[points.group]) ** 2))
    close = (lengths[:, 1:] > 0) & (lengths[:, 1:] < _NEARLY_TIED * spread)
    return {
        index: f"has poorly separated exponents, as {DIMENSIONS[dimension]} moved almost in step "
        "with other dimensions"
        for index, dimension in np.argwhere(close).tolist()
    }


def _tidy(value: float) -> float:
    """Without the last digits' rounding error, r = d is exactly that."""
    return float(f"{value:.10g}")


def _tidy_power(power: float) -> float:
    return round(float(power), 10) + 0.0
