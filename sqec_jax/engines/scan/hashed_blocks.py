"""Under the paper's rules, the hashed times of a block of rounds, as arrays ahead of the steps.

Every round goes through every stage, so a round's delays enter the sums when it is first hashed.
That serves a run that takes every step, with one variant of its times.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from sqec_jax.arrays.plan import APPLY, DECODE
from sqec_jax.engines.primitives import hashed_times, int128
from sqec_jax.engines.primitives.indexing import fetch, get, put
from sqec_jax.engines.primitives.state import EFFECTS, SAMPLED, Context

BLOCK = 1024
# A block starts this far before the round that asks for it, as earlier rounds are still in flight.
_OVERLAP = 32
_STAGES = APPLY + 1


class Blocks(NamedTuple):
    """One for each slot."""

    first: Int[Array, " slots"]
    # The rounds before this one are in the sums.
    summed: Int[Array, " slots"]
    # The cycle is a last stage, to which nothing is added.
    added: Int[Array, "slots stages+1 block"]

    def has(self, slot: Array, number: Array) -> Array:
        since = number - get(self.first, slot)
        return (since >= 0) & (since < BLOCK)

    def time_added(self, slot: Array, stage: Array, number: Array) -> Array:
        return get(self.added, slot, stage, number - get(self.first, slot))

    def emptied(self, slot: Array) -> Blocks:
        return Blocks(put(self.first, -BLOCK, slot), put(self.summed, 0, slot), self.added)


def empty(slots: int) -> Blocks:
    none = jnp.zeros(slots, jnp.int64)
    return Blocks(none, none, jnp.zeros((slots, _STAGES + 1, BLOCK), jnp.int64))


def hashed_around(
    context: Context, blocks: Blocks, totals: Array, slot: Array, number: Array
) -> tuple[Blocks, Array]:
    """Give the slot a block that has the round `number`. `totals` are the flow's."""
    pipelines, pipeline = context.pipelines, get(context.slots.pipeline, slot)
    first, summed = jnp.maximum(number - _OVERLAP, 0), fetch(blocks.summed, slot)
    numbers, key = first + jnp.arange(BLOCK), get(context.slots.event_key, slot)
    is_new = (numbers >= summed) & (numbers < get(context.slots.rounds, slot))

    def with_sum(totals: Array, stage: Array | int, column: Array | int, times: Array) -> Array:
        halves = int128.halves(jnp.where(is_new, times, 0))
        more = int128.from_halves(*lax.reduce(halves, [jnp.int64(0)] * 2, _add_pairs, [0]))
        return put(
            totals, int128.add(fetch(totals, 0, slot, stage, column), more), 0, slot, stage, column
        )

    sampled, added = jnp.int64(0), jnp.zeros((_STAGES + 1, BLOCK), jnp.int64)
    if (draws := pipelines.draws) is not None:
        sample = hashed_times.sampled_time(draws, pipeline, 0, key, numbers, jnp.int64(0))
        sampled = hashed_times.scale(sample, get(draws.scale, pipeline, 0))
        added, totals = put(added, sampled, DECODE), with_sum(totals, DECODE, SAMPLED, sampled)
    effects = pipelines.effects
    assert effects is not None
    columns = effects.delay.shape[-1]

    def add_effect(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        stage, column = lax.div(index, columns), lax.rem(index, columns)
        base = get(pipelines.time, pipeline, stage) + (stage == DECODE) * sampled

        def add(sums: tuple[Array, Array], delays: Array) -> tuple[Array, Array]:
            added = put(sums[0], get(sums[0], stage) + delays, stage)
            return added, with_sum(sums[1], stage, EFFECTS + column, delays)

        place = pipeline, stage, column
        return hashed_times.if_any_strike(effects, place, key, numbers, base, add, sums)

    added, totals = lax.fori_loop(jnp.int64(0), _STAGES * columns, add_effect, (added, totals))
    summed = put(blocks.summed, jnp.maximum(summed, first + BLOCK), slot)
    return Blocks(put(blocks.first, first, slot), summed, put(blocks.added, added, slot)), totals


def _add_pairs(ones: list[Array], others: list[Array]) -> list[Array]:
    return [one + other for one, other in zip(ones, others, strict=True)]
