"""A chunk of operations on its way from one stage to the next, and putting it in order."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer
from jaxtyping import Int

from sqec_jax.arrays.plan import Array
from sqec_jax.engines import devices
from sqec_jax.engines.passes.batching import array_pass, gather, reduced
from sqec_jax.engines.passes.winner_tree import bit_length

# The time of an operation that is not there. Runs that come within half of it are given up.
NEVER = 2**62
# Up to this share of operations out of order, a merge sort of the runs beats a quicksort.
_NEARLY_SORTED = 1 / 64


class Stream(NamedTuple):
    time: Int[Array, " size"]
    # The round, or after a decode the window, and below it the patch. It breaks ties in time.
    label: Int[Array, " size"]
    # From this place on, every time is NEVER. In a sorted stream, none before it is.
    length: Int[Array, ""]
    # No operation of a later chunk has an earlier time.
    horizon: Int[Array, ""]
    # How many entries should precede the one before them. Only whether it is 0 must be exact.
    descents: Int[Array, ""]

    @property
    def is_due(self) -> Array:
        """For each entry, whether it is sure to come before all those of later chunks."""
        return self.time < self.horizon


def nothing_held(intervals: int, size: int) -> Stream:
    never, none = np.full((intervals, size), NEVER), np.zeros(intervals, np.int64)
    return Stream(never, never, none, none + NEVER, none)


def later(time: Array, by: Array | int) -> Array:
    return jnp.minimum(time + by, NEVER)


def first_of(time: Array, count: Array) -> Array:
    return jnp.where(jnp.arange(len(time)) < count, time, NEVER)


def held_back(stream: Stream, taken: Array, size: int) -> Stream:
    """What follows the first `taken` of a sorted stream. Its length may be more than it holds."""
    places, count = (
        jnp.minimum(taken + jnp.arange(size), len(stream.time) - 1),
        stream.length - taken,
    )
    time, label = first_of(gather(stream.time, places), count), gather(stream.label, places)
    return Stream(time, label, count, jnp.int64(NEVER), jnp.int64(0))


def in_order(in_lockstep: bool, held: Stream, *arriving: Stream) -> Stream:
    """All these operations, by time and then by label."""
    parts = (held, *arriving)
    if isinstance(arriving[0].time, Tracer) or not devices.on_cpu():
        return _sorted(in_lockstep, parts)
    counts = [int(np.asarray(part.length).max()) for part in parts]
    descents = sum(int(np.asarray(part.descents).max()) for part in arriving)
    if len(arriving) == 1 and not descents and not counts[0]:
        return arriving[0]

    # On a CPU, NumPy's sort of one word is over ten times as fast as XLA's of two.
    keys, packing = _packed(in_lockstep, parts)
    if not np.asarray(packing.fits).all():
        return _sorted(in_lockstep, parts)
    size, used = arriving[0].time.shape[1], 0
    joined = np.full((len(held.length), max(sum(counts), size)), NEVER)
    for own, count in zip(keys, counts, strict=True):
        own = np.asarray(own)[:, :count]
        joined[:, used : used + own.shape[1]] = own
        used += own.shape[1]
    joined[:, :used].sort(kind="stable" if descents <= _NEARLY_SORTED * used else "quicksort")
    return _unpacked(in_lockstep, joined[:, :size], packing)


def _horizon(parts: tuple[Stream, ...]) -> Array:
    return jnp.stack([part.horizon for part in parts]).min()


@array_pass
def _sorted(parts: tuple[Stream, ...]) -> Stream:
    columns = [jnp.concatenate([part[index] for part in parts]) for index in range(2)]
    time, label = (a[: len(parts[-1].time)] for a in lax.sort(columns, num_keys=2, is_stable=False))
    return Stream(time, label, (time < NEVER).sum(), _horizon(parts), jnp.int64(0))


class _Packing(NamedTuple):
    least_time: Array
    least_label: Array
    label_bits: Array
    fits: Array
    length: Array
    horizon: Array


@array_pass
def _packed(parts: tuple[Stream, ...]) -> tuple[list[Array], _Packing]:
    """One key for each operation, counted from the chunk's least time and label."""

    def extent(part: Stream) -> Array:
        is_there = part.time < NEVER
        least = [part.time, jnp.where(is_there, part.label, NEVER)]
        most = [jnp.where(is_there, column, 0) for column in (part.time, part.label)]
        return jnp.stack(reduced([is_there], least, most))

    extents = jnp.stack([extent(part) for part in parts])
    (least_time, least_label), (latest, last) = extents[:, 1:3].min(0), extents[:, 3:].max(0)
    bits = bit_length(jnp.maximum(last - least_label, 0))
    fits = bit_length(jnp.maximum(latest - least_time, 0)) + bits <= 62
    keys = [
        jnp.where(p.time < NEVER, p.time - least_time << bits | p.label - least_label, NEVER)
        for p in parts
    ]
    return keys, _Packing(least_time, least_label, bits, fits, extents[:, 0].sum(), _horizon(parts))


@array_pass
def _unpacked(keys: Array, packing: _Packing) -> Stream:
    time = jnp.where(keys < NEVER, (keys >> packing.label_bits) + packing.least_time, NEVER)
    label = (keys & (1 << packing.label_bits) - 1) + packing.least_label
    return Stream(time, label, packing.length, packing.horizon, jnp.int64(0))
