"""The heap of the tokens that did not come in order. Entries past its last are absent."""

from __future__ import annotations

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.engines.events.layout import ARITY, Layout
from sqec_jax.engines.events.memory import whole
from sqec_jax.engines.events.records import Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.tags import EMPTY


def empty(layout: Layout, variants: int) -> Array:
    return layout.heap.block(variants, layout.heap.length, time=EMPTY)


def add(run: Run, token: Token) -> None:
    size, most = run.counters.heap_size, run.layout.shape.tokens
    run.counters.heap_size = jnp.minimum(size + 1, most)
    run.overflow(size >= most)
    _rise(run, token, jnp.minimum(size, most - 1))


def _rise(run: Run, token: Token, place: Array) -> None:
    """Put the token in the hole at `place`, or as far above it as it belongs."""
    heap = run.layout.heap

    def goes_up(place: Array) -> Array:
        parent = heap.at(run, place - 1 >> 2).read("time", "number", "tag")
        return (place > 0) & tags.precedes(run.comparator, token, parent)

    def rise(place: Array) -> tuple[Any, ...]:
        run.copy(heap, place - 1 >> 2, place)
        return goes_up(place - 1 >> 2), place - 1 >> 2

    heap.at(run, *run.loop(goes_up(place), rise, place)).hold(token)


def remove_root(run: Run) -> None:
    """The hole sinks to a leaf, where the last token nearly always belongs."""
    heap, size = run.layout.heap, jnp.maximum(run.counters.heap_size - 1, 0)
    run.counters.heap_size = size
    last = heap.at(run, size).token()
    heap.at(run, size).reset(time=EMPTY)

    def by_time(place: Array) -> tuple[Any, ...]:
        """The quick way down, which stops where two children tie."""
        below = ARITY * place + 1
        times = run.load(heap, below, [(side * heap.width, False) for side in range(ARITY)])
        soonest = reduce(lax.min, times)
        tied = reduce(lax.bitwise_or, (whole(t == soonest) << side for side, t in enumerate(times)))
        child = run.once(jnp.where(tied & tied - 1, place, below + 63 - lax.clz(tied)))
        run.copy(heap, child, place)
        return (child != place) & (ARITY * child + 1 < size), child

    def in_full(place: Array) -> tuple[Any, ...]:
        def key(index: Array) -> list[Array]:
            return heap.at(run, index).read("time", "number", "tag")

        def compare(best: Array, rival: Array) -> tuple[Any, ...]:
            wins = tags.precedes(run.comparator, key(rival), key(best))
            return (
                (rival & ARITY - 1 != 0) & (rival + 1 < size),
                jnp.where(wins, rival, best),
                rival + 1,
            )

        below = ARITY * place + 1
        child, _ = run.loop(below + 1 < size, compare, below, below + 1)
        run.copy(heap, child, place)
        return ARITY * child + 1 < size, child

    place = np.int64(0)
    if not run.comparator.certifies:
        [place] = run.loop(size > 1, by_time, place)
    [place] = run.loop(ARITY * place + 1 < size, in_full, place)
    _rise(run, last.unless(size == 0, _absent(run)), place)


def _absent(run: Run) -> Token:
    return Token(run.number(EMPTY), run.number(0), jnp.int64(0), run.number(0))
