"""The max-plus reservation, for each way in which an operation finds its lane."""

from __future__ import annotations

import enum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Int

from sqec_jax.arrays.plan import Array
from sqec_jax.engines.passes import winner_tree
from sqec_jax.engines.passes.batching import When, either, load, reduced, run_over, store
from sqec_jax.engines.passes.streams import NEVER

# A loop's own bookkeeping costs more than one reservation in rotation, so a step makes several.
_UNROLLED = 4


class Choice(enum.IntEnum):
    # With one lane, or with equal holds, the lane that is free first is the one used longest ago.
    IN_ROTATION = 0
    FREE_FIRST = 1
    BY_PATCH = 2


class Lanes(NamedTuple):
    """A resource between two chunks."""

    # In rotation, the next to be used comes first. Places past its lanes hold NEVER.
    frontiers: Int[Array, " lanes"]
    first_free: Int[Array, ""]
    # Whether every frontier so far has fitted its key.
    fits_keys: Bool[Array, ""]

    def moved_to(self, frontiers: Array, count: Array, fits: Array | bool = True) -> Lanes:
        frontiers = jnp.where(jnp.arange(len(frontiers)) < count, frontiers, NEVER)
        return Lanes(frontiers, frontiers.min(), self.fits_keys & fits)


def idle_lanes(counts: np.ndarray, size: int) -> Lanes:
    frontiers = np.where(np.arange(size) < counts[:, None], 0, NEVER)
    return Lanes(frontiers, 0 * counts, np.ones(len(counts), bool))


class Pool(NamedTuple):
    """Lanes inside a loop. A key is a frontier, counted from `origin`, and below it the lane."""

    tree: winner_tree.WinnerTree
    origin: Array
    latest: Array

    @property
    def lane_bits(self) -> int:
        return len(self.tree.nodes).bit_length() - 2

    def reserve(self, ready: Array, hold: Array, patch: Array, when: When) -> tuple[Pool, Array]:
        """Also gives the time at which the operation frees its lane."""
        bits, lane = self.lane_bits, self.tree.least & (1 << self.lane_bits) - 1
        free = jnp.maximum(ready, (self.tree.least >> bits) + self.origin) + hold
        tree = winner_tree.replace_least(self.tree, lane, free - self.origin << bits | lane, when)
        return Pool(
            tree, self.origin, either(when, jnp.maximum(self.latest, free), self.latest)
        ), free

    def closed(self, before: Lanes, count: Array) -> Lanes:
        frontiers = (winner_tree.leaves_of(self.tree) >> self.lane_bits) + self.origin
        return before.moved_to(
            frontiers, count, self.latest - self.origin < NEVER >> self.lane_bits
        )


class Dedicated(NamedTuple):
    """Lanes inside a loop that belong to their patches. `Pool` describes the methods."""

    frontiers: Array
    lanes: Array
    latest: Array

    def reserve(
        self, ready: Array, hold: Array, patch: Array, when: When
    ) -> tuple[Dedicated, Array]:
        lane = lax.rem(patch, self.lanes)
        free = jnp.maximum(ready, load(self.frontiers, lane)) + hold
        frontiers = store(self.frontiers, lane, free, when)
        free = load(frontiers, lane)
        return Dedicated(frontiers, self.lanes, jnp.maximum(self.latest, free)), free

    def closed(self, before: Lanes, count: Array) -> Lanes:
        return before.moved_to(self.frontiers, count)


def opened(choice: Choice, lanes: Lanes, count: Array, soonest: Array) -> Pool | Dedicated:
    """No operation from now on is ready before `soonest`, which is NEVER if none is to come."""
    if choice == Choice.BY_PATCH:
        return Dedicated(lanes.frontiers, count, jnp.int64(0))
    origin, lane = (
        jnp.maximum(lanes.first_free, soonest & NEVER - 1),
        jnp.arange(len(lanes.frontiers)),
    )
    since = jnp.maximum(lanes.frontiers - origin, 0) * (lane < count)
    keys = jnp.where(lane < count, since << len(lane).bit_length() - 1 | lane, NEVER)
    least, longest = reduced(minima=[keys], maxima=[since])
    return Pool(winner_tree.tree_of(keys, count, least), origin, origin + longest)


def in_rotation(
    lanes: Lanes, count: Array, ready: Array, hold: Array, operations: Array
) -> tuple[Lanes, Array]:
    """Reserve the first `operations`, each after the one `count` before it. Gives the starts."""

    def step(given: tuple[Array, Array, Array], free: Array, block: Array, _: When) -> Array:
        count, ready, hold = given
        # What this writes past the last operation is never read.
        for index in (block * _UNROLLED + offset for offset in range(_UNROLLED)):
            start = jnp.maximum(load(ready, index), load(free, index))
            free = store(free, index + count, start + (load(hold, index) if hold.ndim else hold))
        return free

    blocks = lax.div(operations + _UNROLLED - 1, np.int64(_UNROLLED))
    free = jnp.pad(lanes.frontiers, (0, len(ready) + _UNROLLED))
    free = run_over(blocks, step, (count, ready, hold), free)
    frontiers = lax.dynamic_slice(free, [operations], [len(lanes.frontiers)])
    return lanes.moved_to(frontiers, count), jnp.maximum(ready, free[: len(ready)])
