"""Every decision that the simulation takes passes through a comparator.

A number that can change from one period to the next has a leading axis of variants. Decisions are
taken on variant 0 and applied to all, so that a step is linear in each variant. That one mechanism
serves twice: the certificate adds variants that are one period ahead, and differentiation adds
variants with one duration nudged.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

FOREVER = 2**62


def first(value: Any) -> Any:
    """Variant 0. A number that is the same in all variants may have no axis for them."""
    return value[0] if jnp.ndim(value) else value


class Comparator:
    """Takes decisions."""

    certifies = False

    def positive(self, margin: Array, matters: Array | bool = True) -> Array:
        """Whether `margin` is above zero. The caller ignores the answer unless it `matters`."""
        return first(margin) > 0

    def less(self, a: Array | int, b: Array | int, matters: Array | bool = True) -> Array:
        if not self.certifies:
            return jnp.asarray(first(a) < first(b))
        return self.positive(jnp.asarray(b - a), matters)

    def maximum(self, a: Array, b: Array, matters: Array | bool = True) -> Array:
        return jnp.where(self.less(a, b, matters), b, a)

    def minimum(self, a: Array, b: Array, matters: Array | bool = True) -> Array:
        return jnp.where(self.less(b, a, matters), b, a)

    def same_phase(self, number: Array, repeat: Array, matters: Array) -> None:
        """The step depends on `number` modulo `repeat`; with a `repeat` of 0, on all of it."""

    def fixed(self, value: Array, matters: Array | bool = True) -> Array:
        """Variant 0 of a number that is put to a use which is not linear."""
        self.same_phase(value, jnp.int64(0), jnp.asarray(matters))
        return first(value)

    def drift(self, value: Array) -> Array:
        """How much `value` changes in one period."""
        return jnp.zeros_like(first(value))

    @property
    def jumped(self) -> Array | int:
        """The later periods that this step also stands for."""
        return 0


class Certifier(Comparator):
    """Also finds for how many more periods every decision stays the same.

    The second half of the variants is one period ahead of the first. A margin is linear in the
    number of the period, so its two values tell when it changes sign.
    """

    certifies = True

    def __init__(self, periods: Array, jumped: Array) -> None:
        self.periods = periods
        self._jumped = jumped

    def positive(self, margin: Array, matters: Array | bool = True) -> Array:
        if not jnp.ndim(margin):
            return margin > 0
        verdict, drift = margin[0] > 0, self.drift(margin)
        room = jnp.where(verdict, margin[0] - 1, -margin[0])
        closing = jnp.where(verdict, -drift, drift)
        periods = lax.div(room, jnp.maximum(closing, 1))
        self.periods = jnp.where(
            matters & (closing > 0), jnp.minimum(self.periods, periods), self.periods
        )
        return verdict

    def same_phase(self, number: Array, repeat: Array, matters: Array) -> None:
        drift = self.drift(number)
        slip = jnp.where(repeat == 0, drift, lax.rem(drift, jnp.maximum(repeat, 1)))
        self.periods = jnp.where(matters & (slip != 0), 0, self.periods)

    def drift(self, value: Array) -> Array:
        return value[len(value) // 2] - value[0] if jnp.ndim(value) else jnp.zeros_like(value)

    @property
    def jumped(self) -> Array | int:
        return self._jumped
