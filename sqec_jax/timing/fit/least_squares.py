"""The log-space least squares, in JAX, for a batch of profiles at once.

Each profile is a padded list of points (distinct d, r, b, p), whose weight is their count of rows
and whose target is their mean log time. That gives the same coefficients as the rows would.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

# A column with less than this part of its length outside the earlier ones depends on them.
_DEPENDENT = 1e-8


class Basis(NamedTuple):
    """Orthonormal columns `design @ mixing`. Those of dependent columns are zero."""

    vectors: Float[Array, "point column"]
    mixing: Float[Array, "column column"]
    # For a dependent column j, design @ relations[:, j] is zero.
    relations: Float[Array, "column column"]
    # The length of each column outside the earlier ones.
    lengths: Float[Array, " column"]


def orthogonalise(design: Float[Array, "point column"], weight: Float[Array, " point"]) -> Basis:
    """Gram-Schmidt in column order, so that of two tied columns the first takes the exponent.

    A pivoting or minimum-norm solver would split it between them arbitrarily.
    """
    size = design.shape[1]
    vectors, mixing, relations, lengths = [], [], [], []
    for index in range(size):
        column, recipe = design[:, index], jnp.eye(size)[index]
        before = jnp.sqrt(jnp.sum(weight * column**2))
        for vector, earlier in zip(vectors, mixing, strict=True):
            overlap = jnp.sum(weight * vector * column)
            column, recipe = column - overlap * vector, recipe - overlap * earlier
        length = jnp.sqrt(jnp.sum(weight * column**2))
        length = jnp.where(length > _DEPENDENT * before, length, 0.0)
        scale = jnp.where(length > 0, 1 / jnp.where(length > 0, length, 1.0), 0.0)
        vectors.append(column * scale)
        mixing.append(recipe * scale)
        relations.append(recipe)
        lengths.append(length)
    return Basis(*(jnp.stack(part, axis=-1) for part in (vectors, mixing, relations, lengths)))


def project(
    basis: Basis, target: Float[Array, " point"], weight: Float[Array, " point"]
) -> Float[Array, " column"]:
    """The target's coordinates in the basis. A second pass recovers lost digits."""
    coordinates = (weight * target) @ basis.vectors
    return coordinates + (weight * (target - basis.vectors @ coordinates)) @ basis.vectors


@jax.jit
@jax.vmap
def solve(
    design: Float[Array, "point column"],
    target: Float[Array, " point"],
    weight: Float[Array, " point"],
) -> tuple[Array, Array, Array]:
    """Coefficients, and the basis's relations and lengths."""
    basis = orthogonalise(design, weight)
    return basis.mixing @ project(basis, target, weight), basis.relations, basis.lengths


@jax.jit(static_argnames="folds")
def held_out(
    design: Float[Array, "profile point column"],
    target: Float[Array, "profile point"],
    weight: Float[Array, "profile point"],
    fold: Int[Array, "profile point"],
    folds: int,
) -> Float[Array, "profile point"]:
    """Each point's log time, as predicted by the fit that left its fold out."""

    def without(left_out: Array) -> Array:
        coefficients = solve(design, target, weight * (fold != left_out))[0]
        return jnp.where(fold == left_out, jnp.einsum("pnk,pk->pn", design, coefficients), 0.0)

    return jax.lax.map(without, jnp.arange(folds)).sum(axis=0)


@jax.jit
def bootstrap(
    design: Float[Array, "profile point column"],
    residual: Float[Array, "profile point"],
    weight: Float[Array, "profile point"],
    noise: Float[Array, "point resample"],
) -> tuple[Float[Array, "profile column column"], Float[Array, "profile column resample"]]:
    """A studentised wild bootstrap: the covariance, and the resampled half-widths of intervals.

    A resample keeps the points and rescales each one's residual by `noise`. Drawing points instead
    would often lose a dimension of a small grid, and drawing rows would count repeats of one point
    as independent evidence about a form that misses that point every time.
    """

    def one(arrays: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        design, residual, weight = arrays
        basis = orthogonalise(design, weight)
        estimator = basis.mixing @ (basis.vectors.T * weight)
        freedom = 1 - weight * jnp.sum(basis.vectors**2, axis=1)
        informative = (weight > 0) & (freedom > 1e-8)
        inflation = jnp.where(informative, 1 / jnp.maximum(freedom, 1e-8), 0.0)

        def variances(residuals: Array) -> Array:
            # A point that the fit must pass through shows no error, so it gets the others' mean.
            squares = residuals**2 * inflation[:, None]
            mean = squares.sum(axis=0) / jnp.maximum(informative.sum(), 1)
            return jnp.where(informative[:, None], squares, mean)

        observed = variances(residual[:, None])
        errors = jnp.sqrt(observed) * noise
        shifts = estimator @ errors
        resampled = estimator**2 @ variances(errors - design @ shifts)
        ratio = (estimator**2 @ observed) / jnp.where(resampled > 0, resampled, 1.0)
        return shifts @ shifts.T / noise.shape[1], jnp.abs(shifts) * jnp.sqrt(ratio)

    # Slices of about a million numbers bound the memory.
    at_once = max(1, min(len(design), 2**20 // noise.size))
    return jax.lax.map(one, (design, residual, weight), batch_size=1 << at_once.bit_length() - 1)
