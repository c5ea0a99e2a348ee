"""128-bit integers as (low, high) pairs on the last axis, for sums that outgrow 64 bits."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)


def zeros(*shape: int) -> Array:
    return jnp.zeros((*shape, 2), jnp.uint64)


def widen(value: Array) -> Array:
    return jnp.stack([value, value >> 63], axis=-1).astype(jnp.uint64)


def add(a: Array, b: Array) -> Array:
    low = a[..., 0] + b[..., 0]
    carry = (low < b[..., 0]).astype(jnp.uint64)
    return jnp.stack([low, a[..., 1] + b[..., 1] + carry], axis=-1)


def subtract(a: Array, b: Array) -> Array:
    borrow = (a[..., 0] < b[..., 0]).astype(jnp.uint64)
    return jnp.stack([a[..., 0] - b[..., 0], a[..., 1] - b[..., 1] - borrow], axis=-1)


def multiply(a: Array, factor: Array) -> Array:
    """`a` times a non-negative 64-bit scalar."""
    by = factor.astype(jnp.uint64)
    low = a[..., 0]
    a0, a1, b0, b1 = low & _LOW_HALF, low >> _HALF, by & _LOW_HALF, by >> _HALF
    middle = a1 * b0 + (a0 * b0 >> _HALF)
    spill = a1 * b1 + (middle >> _HALF) + ((middle & _LOW_HALF) + a0 * b1 >> _HALF)
    return jnp.stack([low * by, a[..., 1] * by + spill], axis=-1)


def halves(amounts: Array) -> list[Array]:
    """Of amounts that are not negative. Up to 2^31 of each half can be summed in 64 bits."""
    return [amounts & 2**32 - 1, amounts >> 32]


def from_halves(low: Array, high: Array) -> Array:
    return add(widen(low), jnp.stack([high << 32, high >> 32], axis=-1).astype(jnp.uint64))


def times_triangle(a: Array, n: Array) -> Array:
    """`a` times 1 + 2 + ... + n."""
    return multiply(multiply(a, (n + 1) >> 1), n | 1)


def to_integers(pairs: np.ndarray) -> np.ndarray:
    """Python integers, in an array of objects."""
    return pairs[..., 0].astype(object) + (pairs[..., 1].astype(np.int64).astype(object) << 64)


def to_floats(pairs: Array | np.ndarray) -> Array | np.ndarray:
    # Reading the low word as signed keeps a small negative sum from cancelling against 2^64.
    low, high = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return low.astype(np.float64) + (high - (low >> 63)).astype(np.float64) * 2.0**64
