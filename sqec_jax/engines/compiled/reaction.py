"""Reaction times on JAX, in the logarithmic bins of `engines.histogram`."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.engines.compiled.indexing import fetch, put
from sqec_jax.engines.compiled.judge import Judge
from sqec_jax.engines.compiled.state import Extremes
from sqec_jax.engines.histogram import BIN_BITS


def bin_of(ticks: Array) -> Array:
    shift = jnp.maximum(63 - BIN_BITS - lax.clz(ticks), 0)
    return (shift << BIN_BITS) + (ticks >> shift)


def _bin_start(index: Array) -> Array:
    shift = jnp.maximum((index >> BIN_BITS) - 1, 0)
    return index - (shift << BIN_BITS) << shift


def record(judge: Judge, extremes: Extremes, reaction: Array, when: Array) -> Extremes:
    """Count one result, and its like in every period that the judge jumps over."""
    first, drift = reaction[0], judge.drift(reaction)
    last = first + judge.jumped * drift
    longest = jnp.maximum(extremes.longest, jnp.where(when, jnp.maximum(first, last), 0))

    def add(histogram: Array, index: Array, count: Array) -> Array:
        return put(histogram, fetch(histogram, index) + count, index)

    def fill_bin(rest: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        histogram, least, left = rest
        index, gap = bin_of(least), jnp.abs(drift)
        fit = lax.div(_bin_start(index + 1) - 1 - least, jnp.maximum(gap, 1)) + 1
        count = jnp.where(gap == 0, left, jnp.minimum(left, fit))
        return add(histogram, index, count), least + count * gap, left - count

    if judge.certifies:
        rest = (extremes.histogram, jnp.minimum(first, last), when * (judge.jumped + 1))
        histogram = lax.while_loop(lambda rest: rest[2] > 0, fill_bin, rest)[0]
    else:
        histogram = add(extremes.histogram, bin_of(first), when)
    return extremes._replace(histogram=histogram, longest=longest)
