"""What the passes know of one interval: its numbers, which are data, and its static shape."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Int

from sqec_jax.arrays.plan import PARALLEL, Array, namespace
from sqec_jax.engines.passes.lanes import Choice


class Interval(NamedTuple):
    """Times are counted from its start. Without windows, a round is a window of its own."""

    cycle: Int[Array, ""]
    # Its cycles. Until its last gate has opened, more than it can reach.
    rounds: Int[Array, ""]
    patches: Int[Array, ""]
    # The bits of a label that hold the patch.
    patch_bits: Int[Array, ""]
    commit: Int[Array, ""]
    buffer: Int[Array, ""]
    stride: Int[Array, ""]

    def index_of(self, label: Array) -> Array:
        return label >> self.patch_bits

    def rows_and_patches(self, size: int) -> tuple[Array, Array]:
        """Of each place in a table that has a row of all patches after the other."""
        place = jnp.arange(size, dtype=jnp.uint32)
        row = lax.div(place, self.patches.astype(jnp.uint32)).astype(jnp.int64)
        return row, place - row * self.patches

    def first_round(self, window: Array) -> Array:
        """The first round that a window's apply commits, which is also its round number."""
        return jnp.where(window > 0, (window - 1) * self.stride + self.commit, 0)

    def patch_of(self, label: Array) -> Array:
        return label & (1 << self.patch_bits) - 1

    def rounds_read(self, window: Array) -> Array:
        unbounded = window * self.stride + self.commit + self.buffer
        return namespace(unbounded).minimum(unbounded, self.rounds)

    def has_window(self, window: Array) -> Array:
        return jnp.where(window > 0, self.rounds_read(window - 1), 0) < self.rounds


class Stage(NamedTuple):
    """One row of the table of operations."""

    time: Int[Array, ""]
    hold: Int[Array, ""]
    holds_to_end: Int[Array, ""]
    lanes: Int[Array, ""]
    cold_start: Int[Array, ""]


class StageShape(NamedTuple):
    row: int
    choice: Choice
    has_draws: bool
    has_cold_start: bool
    # The plan's columns of the effects that act on it.
    effects: tuple[int, ...]


class Shape(NamedTuple):
    """What the intervals of a batch have in common."""

    # In the order of a round's way, without those at its start that are in closed form.
    stages: tuple[StageShape, ...]
    windowing: int
    has_gates: bool
    # The operations that enter in one chunk.
    chunk: int
    # The most lanes of a resource, and the operations that may be held back for the next chunk.
    lanes: int
    # The most chains of windows, or patches.
    chains: int
    in_lockstep: bool

    @property
    def decodes(self) -> int:
        """The size of a chunk's table of decodes. Half of the parallel ones send a feedback."""
        return self.chunk * (2 if self.windowing == PARALLEL else 1)
