"""A program's factories, which take turns as in the exact engines. Times are cycles.

Here the injections ask in the order of the steps, which is only about that of time.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sqec_jax.engines.fluid.programs.terms import Terms


class Supply(NamedTuple):
    # For each factory and candidate, when it holds its next state.
    frontiers: Array
    # The states that were taken, and the sum of their waits.
    states: Array
    waited: Array


def full_supply(factories: int, zero: Array) -> Supply:
    return Supply(jnp.zeros((factories, *zero.shape)), zero, zero)


def supplied(terms: Terms, supply: Supply, request: Array, takes: Array) -> tuple[Array, Supply]:
    """Where `takes` is 1, a state is asked for at `request`. Gives the wait, and what is left."""
    assert terms.factories is not None and terms.production is not None
    turn = (supply.states % terms.factories).astype(int), jnp.arange(len(request))
    frontier = supply.frontiers[turn]
    wait = takes * jnp.maximum(frontier - request, 0)
    following = jnp.where(takes > 0, request + wait + terms.production, frontier)
    frontiers = supply.frontiers.at[turn].set(following)
    return wait, Supply(frontiers, supply.states + takes, supply.waited + wait)
