"""What a program's rounds and decodes take of each resource. Times are cycles, for each row."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.arrays.plan import DECODE, PARALLEL, SLIDING, decoder_of
from sqec_jax.engines.fluid.programs.steps import Windows
from sqec_jax.engines.fluid.queueing import TINY
from sqec_jax.engines.fluid.service import ratio


class Offered(NamedTuple):
    """In a span of time. `work` is the sum of the decodes' mean times."""

    time: Array
    rounds: Array
    decodes: Array
    work: Array


class Batches(NamedTuple):
    """With no batching, the size is 1."""

    size: Array
    wait: Array
    # Of all decodes, the share that one batch can gather.
    share: Array

    def offered(self, rate: Array, together: Array | int) -> tuple[Array, Array]:
        """Those that open a batch `together`, and what `rate` decodes a cycle then bring."""
        return 1 + (together - 1) * self.share, rate * self.share * self.wait

    def members(self, rate: Array, together: Array | int) -> Array:
        """Decodes come in trains, which a gap of `wait` ends. Each ends in a half-empty batch."""
        first, later = self.offered(rate, together)
        trains = jnp.exp(-later / first) / first
        return jnp.minimum(first + later, self.size / (1 + trains * (self.size - 1) / 2))


class Sharing(NamedTuple):
    """Of the row's resource, over all the rows that use it."""

    # What a round, a decode and a cycle of decoding take of each lane.
    for_round: Array
    for_decode: Array
    for_work: Array
    # Means over the work: what an arrival finds left of a call, the part that random times add to
    # that, and the work's earlier visits to the resource.
    under_way: Array
    by_chance: Array
    returns: Array

    def lane_time(self, offered: Offered) -> Array:
        """What this takes of each lane, if they share it evenly."""
        of_decodes = self.for_decode * offered.decodes + self.for_work * offered.work
        return self.for_round * offered.rounds + of_decodes


class Machine(NamedTuple):
    """One pipeline's rows."""

    cycle: Array
    # A call's mean time and hold, for an idle window. `added` is the part that is sampled, in
    # ticks.
    time: Array
    hold: Array
    added: Array
    # The share of rounds or windows that get to it, and a call's mean members.
    reach: Array
    members: Array
    lanes: Array
    is_dedicated: Array
    batches: Batches
    sharing: Sharing
    # At worst: a factor on its time for the top of every drift, and more time to gather a batch.
    drifted: Array
    gathering: Array

    @property
    def is_step(self) -> np.ndarray:
        return decoder_of(np.arange(len(self.time))) >= 0


def in_step(windows: Windows, patches: Array) -> Array | int:
    """The decodes that come together: a cycle's rounds, or the windows on both sides of a merge."""
    return 2 if windows.windowing else patches


def members_of(windows: Windows, batches: Batches, rate: Array, patches: Array) -> Array:
    """Without windows, more decodes come only with the next cycle."""
    wait = batches.wait if windows.windowing else jnp.floor(batches.wait)
    return batches._replace(wait=wait).members(rate, in_step(windows, patches))


def gathered(
    windows: Windows, batches: Batches, patches: Array, speculates: Array, miss: Array
) -> tuple[Array, Array, Array, Array]:
    """A call's mean members, whether its timer closes it, and its mean and worst time to gather."""
    rate, together = patches / windows.spacing * (1 + speculates * miss), in_step(windows, patches)
    offered, wait = jnp.add(*batches.offered(rate, together)), batches.wait
    filling = ratio(batches.size - 1, rate * batches.share)
    # Chains that are behind lock into one batch, and each of them then waits for its timer.
    locks = (windows.windowing == SLIDING) & ~speculates
    by_timer = wait * jnp.where(locks, 1, jnp.minimum(1 + together / offered, 2) / 2)
    is_timed = offered < batches.size
    mean = jnp.where(is_timed, by_timer, jnp.minimum(filling / 2, wait))
    # The worst is to open a batch that only half the patches, or only second decodes, fill.
    fills = 2 * batches.size <= patches * batches.share
    worst = jnp.where(fills, jnp.minimum(2 * filling / (miss + TINY), wait), wait)
    return members_of(windows, batches, rate, patches), is_timed, mean, worst


def sharing_of(
    windows: Windows,
    of_a_lane: Array,
    reach: Array,
    members: Array,
    hold: Array,
    variance: Array,
    apart: Array,
    decode: Array,
    again: Array,
    is_aligned: bool,
) -> Sharing:
    """`of_a_lane` is what a row's work is to another's lane, and `decode` an idle window's time.

    A lane's calls come at least `apart`, so they queue only for as long as they outlast that. The
    share `again` of the decodes can be ready only once another is done.
    """
    row, is_parallel = np.arange(len(hold)), windows.windowing == PARALLEL
    is_step = decoder_of(row) >= 0
    is_result = (row >= DECODE) & ~is_step
    # Only every other parallel window is fed back. Of aligned ones, all may be.
    held = reach / members * hold / (1 + (is_parallel and not is_aligned) * is_result)
    work = (of_a_lane > 0) * held / jnp.where(row < DECODE, 1, windows.spacing)
    # Rounds come in step, so only their random times make others wait.
    at_random = (row >= DECODE) & (windows.windowing > 0) | (reach < members)
    in_route = np.where(is_result, row + len(row), row)
    visits = reach * (1 + is_parallel * is_step * is_result[:, None])
    earlier = ((of_a_lane > 0) * (in_route < in_route[:, None]) * visits).sum(-1)

    def mean(values: Array) -> Array:
        return ratio((work * values).sum(-1), work.sum(-1))

    return Sharing(
        for_round=(of_a_lane * held * (row < DECODE)).sum(-1),
        for_decode=(of_a_lane * held * is_result).sum(-1),
        for_work=ratio((of_a_lane * held * is_step).sum(-1), decode),
        under_way=mean(jnp.maximum(hold - apart, 0) * at_random) / 2,
        by_chance=mean(ratio(variance, hold)) / 2,
        returns=mean(earlier + is_step * again),
    )
