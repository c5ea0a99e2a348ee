"""Reading and writing at a computed index, in the forms that XLA compiles into plain loops.

Gathers and scatters would split the engine's kernel, and NumPy-style indexing adds a test for
negative indices to every access.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.engines.native import computed_once

Index = Array | int | slice
ALL = slice(None)


def _window(array: Array, index: tuple[Index, ...]) -> tuple[list[Array], list[int], list[int]]:
    index = (*index, *[ALL] * (array.ndim - len(index)))
    starts = [jnp.asarray(0 if i is ALL else i, jnp.int64) for i in index]
    sizes = [size if i is ALL else 1 for i, size in zip(index, array.shape, strict=True)]
    kept = [size for i, size in zip(index, array.shape, strict=True) if i is ALL]
    return starts, sizes, kept


def get(array: Array, *index: Index) -> Array:
    """`array[index]`. An index out of range is clamped."""
    starts, sizes, kept = _window(array, index)
    return lax.dynamic_slice(array, starts, sizes, allow_negative_indices=False).reshape(kept)


def fetch(array: Array, *index: Index) -> Array:
    """`get` from a table that is about to be written."""
    return computed_once(lambda: get(array, *index))


def put(array: Array, value: Array | int, *index: Index, when: Array | None = None) -> Array:
    """`array` with `value` at `index`, or unchanged unless `when`."""
    starts, sizes, kept = _window(array, index)
    value = jnp.broadcast_to(jnp.asarray(value, array.dtype), kept)
    if when is not None:
        value = jnp.where(when, value, fetch(array, *index))
    return lax.dynamic_update_slice(
        array, value.reshape(sizes), starts, allow_negative_indices=False
    )
