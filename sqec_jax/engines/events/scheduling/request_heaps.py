"""Pairing heaps of the requests that wait for a lane.

A heap needs no room of its own, so there can be one for each of a million lanes. Record 0 stands
for no request, and takes the writes that do not apply.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.engines.events.run import Run


def first_of(run: Run, one: Array, other: Array, *key: str) -> Array:
    """The request that comes first by the fields of `key`, or by the heaps' own key."""
    key = key or ("lacks_priority", "can_wait", "round", "turn")
    wins = jnp.bool_(False)
    fields = zip(run.request(one).read(*key), run.request(other).read(*key), strict=True)
    for ours, theirs in reversed(list(fields)):
        wins = (theirs < ours) | (theirs == ours) & wins
    return run.once(jnp.where((other != 0) & ((one == 0) | wins), other, one))


def _meld(run: Run, one: Array, other: Array) -> Array:
    """Join two heaps, and give the root."""
    top = first_of(run, one, other)
    under, child = one + other - top, run.request(top).child
    run.request(under).set(sibling=child, before=top)
    run.request(jnp.where(under, child, 0)).before = under
    run.request(top).child = jnp.where(under, under, child)
    return top


def add(run: Run, request: Array) -> None:
    """Put the request, with any that lie below it, in the heap that it names."""
    root = run.layout.roots.at(run, run.request(request).heap)
    root.value = _meld(run, root.value, request)


def remove_root(run: Run, request: Array) -> None:
    """Its children are melded in pairs, pass after pass, until one is left."""

    def pair(left: Array, paired: Array) -> tuple[Any, ...]:
        second = run.request(left).sibling
        rest = jnp.where(second, run.request(second).sibling, 0)
        top = _meld(run, left, second)
        run.request(top).sibling = paired
        is_last = rest == 0
        following = jnp.where(is_last, top, rest), jnp.where(is_last, 0, top)
        return ~is_last | (paired != 0), *following

    child, heap = run.request(request).read("child", "heap")
    run.layout.roots.at(run, heap).value = run.loop(child != 0, pair, child, np.int64(0))[0]


def move_up(run: Run, request: Array) -> None:
    """Its key has become less."""
    heap, before, sibling = run.request(request).read("heap", "before", "sibling")

    @run.when(run.layout.roots.at(run, heap).value != request)
    def _() -> None:
        child, next_sibling = run.request(before).read("child", "sibling")
        is_first = child == request
        run.request(before).set(
            child=jnp.where(is_first, sibling, child),
            sibling=jnp.where(is_first, next_sibling, sibling),
        )
        run.request(sibling).before = before
        add(run, request)
