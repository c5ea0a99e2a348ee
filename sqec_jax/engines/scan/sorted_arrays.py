"""The paper's two sorted queues: a resource's frontiers, and the tokens that wait for their turn.

Keeping both sorted gives each state one form, so a period does not multiply by the number of
lanes. It also means that an insertion is certified by its two neighbours alone.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from sqec_jax.engines.native import computed_once
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.comparator import Comparator
from sqec_jax.engines.primitives.indexing import ALL, fetch, get, put
from sqec_jax.engines.primitives.tags import EMPTY, later

# Rows of a token's numbers.
TURN, ROUND = range(2)


class Token(NamedTuple):
    """A round's next event; with one more axis at the end, a sorted queue of them."""

    numbers: Int[Array, "variants rows *tokens"]
    tag: Int[Array, " *tokens"]

    def at(self, position: Array | int) -> Token:
        return Token(fetch(self.numbers, ALL, ALL, position), fetch(self.tag, position))

    def only_if(self, present: Array) -> Token:
        return Token(jnp.where(present, self.numbers, EMPTY), jnp.where(present, self.tag, 0))


def _precedes(comparator: Comparator, a: Token, b: Token) -> Array:
    return tags.precedes(
        comparator, *((t.numbers[:, TURN], t.numbers[:, ROUND], t.tag) for t in (a, b))
    )


def _shift(array: Array, by: int, fill: int | bool) -> Array:
    edges = [(0, 0, 0)] * (array.ndim - 1) + [(by, -by, 0)]
    return lax.pad(array, jnp.asarray(fill, array.dtype), edges)


def _splice(queue: Array, new: Array, ahead: Bool[Array, " size"]) -> Array:
    """Put `new` behind the entries that are `ahead` of it. The last entry drops off."""
    moved = jnp.where(_shift(ahead, 1, True), new[..., None], _shift(queue, 1, 0))
    return jnp.where(ahead, queue, moved)


def replace_head(comparator: Comparator, tokens: Token, new: Token) -> Token:
    """Take out the least token, and put in `new`, which may be absent."""
    numbers = computed_once(lambda: _shift(tokens.numbers, -1, EMPTY))
    return insert(comparator, Token(numbers, computed_once(lambda: _shift(tokens.tag, -1, 0))), new)


def insert(comparator: Comparator, tokens: Token, new: Token) -> Token:
    """Put in `new`, which may be absent. If the queue is full, its last token is lost."""
    each = Token(new.numbers[..., None], new.tag)
    ahead = computed_once(lambda: _precedes(Comparator(), tokens, each))
    if comparator.certifies:
        _precedes(comparator, tokens.at(jnp.maximum(ahead.sum() - 1, 0)), new)
        _precedes(comparator, tokens.at(ahead.sum()), new)
    return Token(_splice(tokens.numbers, new.numbers, ahead), _splice(tokens.tag, new.tag, ahead))


def reserve(
    comparator: Comparator,
    lanes: Int[Array, "variants resources lanes"],
    resource: Array,
    ready: Int[Array, " variants"],
    hold: Int[Array, " variants"],
    when: Array | None = None,
) -> tuple[Array, Array]:
    """The max-plus reservation: take the lane that is free first. Gives the start and the lanes."""
    matters = True if when is None else when
    frontiers = fetch(lanes, ALL, resource)
    start = comparator.maximum(ready, frontiers[:, 0], matters)
    free = later(start, hold)
    others = _shift(frontiers, -1, EMPTY)
    ahead = others[0] <= free[0]
    if comparator.certifies:
        position = ahead.sum()
        comparator.less(free, get(others, ALL, position - 1), matters)
        comparator.less(free, get(others, ALL, position), matters)
    updated = jnp.where(matters, _splice(others, free, ahead), frontiers)
    return start, put(lanes, updated, ALL, resource)
