"""What sampled decode times and hardware effects add to the operations of a chunk."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Int, UInt

from sqec_jax.arrays.plan import Array, Draws, Effects
from sqec_jax.engines.passes.batching import array_pass, reduced
from sqec_jax.engines.passes.shapes import Interval
from sqec_jax.engines.passes.streams import NEVER
from sqec_jax.engines.primitives import hashed_times, int128


class Hashed(NamedTuple):
    """The plan's tables, cut down to one stage of one interval."""

    key: UInt[Array, ""]
    time: Int[Array, ""]
    draws: Draws | None
    # One for each effect that acts on the stage.
    effects: tuple[Effects, ...]


@array_pass
def added_times(
    hashed: Hashed, interval: Interval, label: Array, *, by_window: bool
) -> list[Array]:
    """Any sampled time, then each effect, and last the sum of those if there are several."""
    number = interval.index_of(label)
    number = interval.first_round(number) if by_window else number
    event = hashed.key, number, interval.patch_of(label)
    first, base, parts = jnp.int64(0), jnp.full_like(label, hashed.time), []
    if (draws := hashed.draws) is not None:
        sample = hashed_times.sampled_time(draws, first, 0, *event)
        parts.append(hashed_times.scale(sample, draws.scale[0, 0]))
        base += parts[0]
    parts += [hashed_times.effect_delays(e, first, 0, *event, base)[:, 0] for e in hashed.effects]
    return parts + [sum(parts[1:], parts[0])] * (len(parts) > 1)


@array_pass
def summed(totals: Array, parts: list[Array], times: Array) -> Array:
    """Add the parts to their 128-bit sums. An operation that was not served has the time NEVER."""
    served = [jnp.where(times < NEVER, part, 0) for part in parts[: len(totals)]]
    sums = jnp.stack(reduced([half for part in served for half in int128.halves(part)]))
    return int128.add(totals, int128.from_halves(sums[::2], sums[1::2]))
