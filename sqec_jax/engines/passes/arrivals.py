"""When a window's data is there: in closed form, or from the transfers that were served."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int

from sqec_jax.arrays.plan import Array
from sqec_jax.engines.passes.batching import When, array_pass, gather, load, run_over, store
from sqec_jax.engines.passes.shapes import Interval
from sqec_jax.engines.passes.streams import NEVER, Stream


class Regular(NamedTuple):
    """Each patch's syndrome arrives a fixed time after its cycle's end."""

    offsets: Int[Array, " patches"]

    @property
    def horizon(self) -> Array:
        return jnp.int64(NEVER)

    def of(self, interval: Interval, window: Array, patch: Array) -> tuple[Array, Array | bool]:
        """A window's arrival, and whether that is known or only a lower bound."""
        return interval.rounds_read(window) * interval.cycle + gather(self.offsets, patch), True


class Collected(NamedTuple):
    """The syndromes that have been sent."""

    sent: Int[Array, " patches"]
    latest: Int[Array, " patches"]
    # A ring over the windows, with a row of patches for each.
    arrivals: Int[Array, " decodes"]
    # No other syndrome arrives before this time.
    horizon: Int[Array, ""]

    def of(self, interval: Interval, window: Array, patch: Array) -> tuple[Array, Array | bool]:
        is_known = gather(self.sent, patch) >= interval.rounds_read(window)
        arrival = gather(self.arrivals, self.place_of(interval, window, patch))
        return jnp.where(is_known, arrival, self.horizon), is_known

    def place_of(self, interval: Interval, window: Array, patch: Array) -> Array:
        return (window << interval.patch_bits | patch) & len(self.arrivals) - 1


Arrivals = Regular | Collected


def nothing_sent(intervals: int, patches: int, decodes: int) -> Collected:
    none = np.zeros((intervals, patches), np.int64)
    return Collected(none, none, np.zeros((intervals, decodes), np.int64), none[:, 0])


@array_pass
def collect(interval: Interval, collected: Collected, syndromes: Stream) -> Collected:
    """`syndromes` are in the order of their reservations, and windows count them in that order."""

    def step(
        given: tuple[Interval, Array, Array], at: Collected, index: Array, when: When
    ) -> Collected:
        interval, time, patch = given[0], load(given[1], index), load(given[2], index)
        sent = store(at.sent, patch, load(at.sent, patch) + 1, when)
        latest = store(at.latest, patch, jnp.maximum(load(at.latest, patch), time), when)
        beyond_first = jnp.maximum(load(sent, patch) - interval.commit - interval.buffer, 0)
        window = lax.div(beyond_first + interval.stride - 1, interval.stride)
        arrivals = store(
            at.arrivals, at.place_of(interval, window, patch), load(latest, patch), when
        )
        return Collected(sent, latest, arrivals, at.horizon)

    given = interval, syndromes.time, interval.patch_of(syndromes.label)
    return run_over(syndromes.length, step, given, collected._replace(horizon=syndromes.horizon))


@array_pass
def rounds_that_fit(interval: Interval, collected: Collected, oldest: Array) -> Array:
    """How many cycles may be sent before the ring would lose the `oldest` window that is open."""
    return interval.rounds_read(oldest + (len(collected.arrivals) >> interval.patch_bits) - 1)
