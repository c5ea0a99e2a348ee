"""The weighted points over which the laws of times are integrated. No design changes them."""

from __future__ import annotations

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import Pipelines
from sqec_jax.base.names import STAGES

# An even level is raised to this power, which puts a tenth of the points beyond a p99.
_TILT = 2
_HALVINGS = 14
_INFINITE = np.float32(np.inf).view(np.int32)


class Points(NamedTuple):
    """Each point has a level from 0 to 1 for each purpose, and a low one stands for a long time.

    This is importance sampling: a point's weight is the inverse of the density at its levels.
    """

    size: int
    # The purposes whose low levels get more than their share of the points.
    tails: tuple[str, ...] = ()

    @staticmethod
    def of(pipelines: Pipelines) -> Points:
        draws, steps = pipelines.draws is not None, pipelines.resource.shape[-1] > len(STAGES)
        if pipelines.effects is not None:
            # Effects on every stage make too many tails to single any out.
            return Points(1024)
        tails = ("draw 0", "draw 1") * draws + ("step 0", "step 1") * steps
        if not tails and pipelines.architecture is None:
            return Points(64)
        return Points(512 if draws and steps else 256, ("wait", *tails))

    def levels(self, purpose: str, *shape: int) -> np.ndarray:
        """With the points along the last axis."""
        if purpose not in self.tails:
            return shuffled(purpose, *shape, self.size)
        return _tilted(self)[0][self.tails.index(purpose)]

    def normals(self, purpose: str) -> np.ndarray:
        """The standard normal values that are exceeded with the purpose's levels."""
        return -np.array([*map(NormalDist().inv_cdf, self.levels(purpose))])

    @property
    def weights(self) -> np.ndarray:
        return _tilted(self)[1]

    def mean(self, values: Array) -> Array:
        return (values * self.weights).sum(-1)


@cache
def shuffled(purpose: str, *shape: int) -> np.ndarray:
    """A Latin hypercube: evenly spaced levels along the last axis, each time in another order."""
    levels = np.broadcast_to((np.arange(shape[-1]) + 0.5) / shape[-1], shape)
    places = np.arange(levels.size, dtype=np.uint64) + np.uint64(fixed.salt(purpose) >> 1)
    for shift, factor in ((30, fixed.MIX_FIRST), (27, fixed.MIX_SECOND), (31, 1)):
        places = (places ^ places >> np.uint64(shift)) * np.uint64(factor)
    return np.take_along_axis(levels, places.reshape(shape).argsort(-1), -1)


@cache
def _tilted(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The levels of the tails' purposes, and the weights."""
    size, tails = points
    if not tails:
        return np.zeros((0, size)), np.full(size, 1 / size)
    even = _lattice(size, len(tails))
    levels, weights = even**_TILT, (even ** (_TILT - 1)).prod(0)
    weights /= weights.sum()
    # Each level moves to the middle of its weight, so that every purpose alone is exactly uniform.
    for own in levels:
        order = own.argsort()
        own[order] = weights[order].cumsum() - weights[order] / 2
    return levels, weights


def _lattice(size: int, count: int) -> np.ndarray:
    """A rank-1 lattice, built component by component (Sloan and Reztsov, 2002).

    Its first component is the points' own order, and is not returned.
    """
    options = (np.arange(1, size // 2, 2)[:, None] * np.arange(size) % size) / size
    unevenness = 1 + 2 * np.pi**2 * (options**2 - options + 1 / 6) / 4
    product, chosen = unevenness[0], []
    for _ in range(count):
        chosen.append(np.argmin((product * unevenness).sum(-1).round(9)))
        product = product * unevenness[chosen[-1]]
    return options[chosen] + 0.5 / size


def quantile(values: Array, weights: Array, share: float) -> Array:
    """The least of the values that `share` of the weight does not exceed, with that one's slope."""
    # Halving is many times faster than sorting. A single float's bits rise about as its logarithm.
    rounded = jnp.maximum(lax.stop_gradient(values), 1).astype(jnp.float32).ravel()
    mass = lax.stop_gradient(weights).astype(jnp.float32).ravel()
    logs = jnp.where(mass > 0, lax.bitcast_convert_type(rounded, jnp.int32), 0)
    ends = jnp.where(mass > 0, logs, _INFINITE).min(), logs.max()

    def halved(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = ends[0] + ((ends[1] - ends[0]) >> 1)
        is_low = jnp.where(logs > middle, mass, 0).sum() > 1 - share
        return jnp.where(is_low, middle, ends[0]), jnp.where(is_low, ends[1], middle)

    _, most = lax.fori_loop(0, _HALVINGS, halved, ends)
    # Two plain maxima are quicker than an argmax.
    found = jnp.where(logs <= most, logs, 0).max()
    places = jnp.arange(len(logs), dtype=jnp.int32)
    return values.ravel()[jnp.where(logs == found, places, len(logs) - 1).min()]
