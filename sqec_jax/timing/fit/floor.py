"""The second form, a power law above a floor. It is not linear in logarithms, so optax fits it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from sqec_jax.timing.fit.least_squares import orthogonalise, project

BATCH_COLUMN = 3
# Each unit pays the floor, or the shots of one call share it.
_FLOOR_EXPONENTS = (0.0, -1.0)
_MAX_STEPS = 150
_TOLERANCE = 1e-8


def log_terms(parameters: Any, design: Any) -> tuple[Any, Any]:
    """The log power law and the log floor, from (log alpha, betas, log floor, beta_floor)."""
    power_law = (design * parameters[..., None, :-2]).sum(axis=-1)
    return power_law, parameters[..., -2:-1] + parameters[..., -1:] * design[..., BATCH_COLUMN]


def _fit_one(design: Array, target: Array, weight: Array) -> Array:
    weight = weight / jnp.maximum(weight.sum(), 1.0)
    # Orthonormal coordinates condition the search, and keep tied dimensions at exponent 0.
    basis = orthogonalise(design, weight)

    def with_exponent(exponent: Array) -> tuple[Array, Array]:
        shared = exponent * design[:, BATCH_COLUMN]

        def loss(x: Array) -> Array:
            fitted = jnp.logaddexp(basis.vectors @ x[:-1], x[-1] + shared)
            return jnp.sum(weight * (fitted - target) ** 2)

        # Start from a floor of half the least time, and the power law through what is left.
        log_floor = jnp.min(target - shared, where=weight > 0, initial=1e3) - jnp.log(2.0)
        rest = target + jnp.log1p(-jnp.exp(jnp.minimum(log_floor + shared - target, -0.5)))
        x = _minimise(loss, jnp.append(project(basis, rest, weight), log_floor))
        return loss(x), jnp.concatenate([basis.mixing @ x[:-1], x[-1:], exponent[None]])

    losses, parameters = jax.lax.map(with_exponent, jnp.array(_FLOOR_EXPONENTS))
    shared_is_better = (losses[1] < losses[0]) & (basis.lengths[BATCH_COLUMN] > 0)
    return jnp.where(shared_is_better, parameters[1], parameters[0])


def _minimise(loss: Callable[[Array], Array], start: Array) -> Array:
    search = optax.scale_by_backtracking_linesearch(max_backtracking_steps=20, increase_factor=4.0)
    solver = optax.lbfgs(memory_size=6, linesearch=search)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, state, count, _ = carry
        value, gradient = jax.value_and_grad(loss)(x)
        update, state = solver.update(gradient, state, x, value=value, grad=gradient, value_fn=loss)
        moved: Any = optax.apply_updates(x, update)
        improved = loss(moved) < value
        going = improved & (jnp.abs(gradient).max() > _TOLERANCE) & (count < _MAX_STEPS)
        return jnp.where(improved, moved, x), state, count + 1, going

    return jax.lax.while_loop(lambda carry: carry[3], step, (start, solver.init(start), 0, True))[0]


@jax.jit(static_argnames="folds")
def fit_floors(
    design: Float[Array, "profile point column"],
    target: Float[Array, "profile point"],
    weight: Float[Array, "profile point"],
    fold: Int[Array, "profile point"],
    folds: int,
) -> tuple[Float[Array, "profile parameter"], Float[Array, "profile point"]]:
    """The parameters from all points, and each point's log time with its fold left out."""

    def one(arrays: tuple[Array, ...]) -> tuple[Array, Array]:
        design, target, weight, fold = arrays
        # No point is in fold number `folds`, so the last fit leaves nothing out.
        fits = jax.lax.map(
            lambda out: _fit_one(design, target, weight * (fold != out)), jnp.arange(folds + 1)
        )
        predicted = jnp.logaddexp(*log_terms(fits, design))
        return fits[-1], predicted[fold, jnp.arange(len(fold))]

    return jax.lax.map(one, (design, target, weight, fold))
