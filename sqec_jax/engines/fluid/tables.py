"""The tables of the job loop, read and written as suits their size. For one candidate."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import padded

# Up to this size, rewriting a whole array is quicker than a scatter.
_SMALL = 128


def put(table: Array, index: Array, value: Any, when: Array) -> Array:
    if len(table) == 1:
        return jnp.where(when, value, table)
    if len(table) > _SMALL:
        return table.at[jnp.where(when, index, len(table))].set(value, mode="drop")
    chosen = (jnp.arange(len(table)) == index) & when
    return jnp.where(chosen.reshape(-1, *[1] * (table.ndim - 1)), value, table)


def first(times: Array) -> tuple[Array, Array]:
    """Where the least is, and its value. At a tie the gradient follows that same entry."""
    index = jnp.argmin(times)
    return index, times[index]


class Agenda(NamedTuple):
    """Many jobs' times go in blocks, each with its least, so that no search reads them all."""

    times: Array
    least: Array | None

    @staticmethod
    def of(times: Array) -> Agenda:
        if len(times) <= _SMALL:
            return Agenda(times, None)
        return Agenda(times, times.reshape(padded(math.isqrt(len(times))), -1).min(-1))

    def first(self) -> tuple[Array, Array]:
        if self.least is None:
            return first(self.times)
        blocks, block = self.times.reshape(len(self.least), -1), jnp.argmin(self.least)
        place, time = first(blocks[block])
        return block * blocks.shape[1] + place, time

    def put(self, job: Array, time: Array, when: Array) -> Agenda:
        times = put(self.times, job, time, when)
        if self.least is None:
            return Agenda(times, None)
        blocks = times.reshape(len(self.least), -1)
        block = job // blocks.shape[1]
        return Agenda(times, put(self.least, block, blocks[block].min(), when))


def reserve(
    frontiers: Array, row: Array, now: Array, hold: Array, when: Array
) -> tuple[Array, Array]:
    """Gives the new frontiers, and the start."""
    lane, free = first(frontiers[row])
    start = jnp.where(free > now, free, now)
    flat = put(frontiers.ravel(), row * frontiers.shape[1] + lane, start + hold, when)
    return flat.reshape(frontiers.shape), start
