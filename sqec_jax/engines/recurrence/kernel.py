"""The compiled entry point: advance a batch of candidates, batched as suits the device."""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.arrays.plan import Plan
from sqec_jax.engines.native import as_one_kernel
from sqec_jax.engines.primitives.indexing import get, put
from sqec_jax.engines.primitives.state import Shape
from sqec_jax.engines.recurrence import job_loop
from sqec_jax.engines.recurrence.job_loop import Limits, Machine


def _advance_one(shape: Shape, plan: Plan, state: Machine, fresh: Array, limits: Limits) -> Machine:
    timing = job_loop.plain_timing(plan)
    state = lax.cond(fresh, lambda: job_loop.initial(shape, plan, timing), lambda: state)
    return job_loop.advance(shape, plan, timing, state, limits)


@partial(jax.jit, static_argnums=(0, 1), donate_argnums=3)
def advance_batch(
    shape: Shape,
    in_lockstep: bool,
    plans: Plan,
    states: Machine,
    fresh: Array,
    count: Array,
    limits: Limits,
) -> Machine:
    """Advance the first `count` candidates, from time 0 if `fresh` and else from `states`.

    In lockstep, each operation covers all candidates, which fills a GPU. On a CPU they take turns
    instead, so that none waits for a slower one.
    """
    if in_lockstep:
        fuel = jnp.where(jnp.arange(len(plans.seed)) < count, limits.fuel, 0)
        return jax.vmap(
            lambda plan, state, fuel: _advance_one(
                shape, plan, state, fresh, limits._replace(fuel=fuel)
            )
        )(plans, states, fuel)

    def in_turn(
        plans: Plan, states: Machine, fresh: Array, count: Array, limits: Limits
    ) -> Machine:
        if len(plans.seed) == 1:
            # A large state is then not copied out of its batch and back.
            plan, state = jax.tree.map(lambda array: array.squeeze(0), (plans, states))
            return jax.tree.map(lambda a: a[None], _advance_one(shape, plan, state, fresh, limits))

        def advance_row(row: Array, states: Machine) -> Machine:
            plan, state = jax.tree.map(lambda array: get(array, row), (plans, states))
            state = _advance_one(shape, plan, state, fresh, limits)
            return jax.tree.map(lambda batch, one: put(batch, one, row), states, state)

        return lax.fori_loop(0, count, advance_row, states)

    return as_one_kernel(in_turn, plans, states, fresh, count, limits)


def state_layout(shape: Shape, plan: Plan) -> Machine:
    """The shapes and types of one candidate's state."""
    return _initial.eval_shape(shape, plan)


# Jitted only so that its trace is cached.
@partial(jax.jit, static_argnums=0)
def _initial(shape: Shape, plan: Plan) -> Machine:
    return job_loop.initial(shape, plan, job_loop.plain_timing(plan))
