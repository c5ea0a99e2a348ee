"""A stage that serves its operations in the order in which they are ready."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int, UInt

from sqec_jax.arrays.plan import Array
from sqec_jax.engines.passes import lanes, streams
from sqec_jax.engines.passes.batching import When, array_pass, load, reduced, run_over, store
from sqec_jax.engines.passes.shapes import Interval, Stage
from sqec_jax.engines.passes.streams import Stream, later
from sqec_jax.engines.primitives import hashed_times, int128


class Server(NamedTuple):
    """A stage's resource between two chunks, and its sums so far."""

    lanes: lanes.Lanes
    served: Int[Array, ""]
    wait: UInt[Array, " 2"]
    # Every operation that starts before this time has been served.
    clock: Int[Array, ""]
    is_in_range: Bool[Array, ""]

    def after(
        self, lanes: lanes.Lanes, served: Array, wait: list[Array], last: Array, horizon: Array
    ) -> Server:
        """`wait` is a sum in halves. No operation still to come is ready before `horizon`."""
        return Server(
            lanes,
            self.served + served,
            int128.add(self.wait, int128.from_halves(*wait)),
            jnp.maximum(horizon, lanes.first_free),
            # One operation cannot take a time from below this bound to past 64 bits.
            self.is_in_range & lanes.fits_keys & (last < streams.NEVER // 2),
        )

    def cold_start(self, stage: Stage) -> Array:
        """What the next operation pays."""
        return stage.cold_start * (self.served == 0)


def idle_server(counts: np.ndarray, size: int) -> Server:
    none = np.zeros_like(counts)
    wait = np.zeros((len(none), 2), np.uint64)
    return Server(lanes.idle_lanes(counts, size), none, wait, none, none == 0)


class Served(NamedTuple):
    server: Server
    # With the times at which they are done. Their labels are those that they came with.
    done: Stream
    held: Stream
    # Only for a trace.
    start: Array | None


@array_pass
def serve(
    interval: Interval,
    stage: Stage,
    server: Server,
    ready: Stream,
    added: Array | None,
    *,
    choice: lanes.Choice,
    has_cold_start: bool,
    held: int,
    is_traced: bool,
) -> Served:
    """Reserve those of the sorted operations that are before the horizon."""
    (count, soonest), index = reduced([ready.is_due], [ready.time]), jnp.arange(len(ready.time))
    extra = jnp.int64(0) if added is None else added
    if has_cold_start:
        extra += (index == 0) * server.cold_start(stage)
    hold = stage.hold + extra * stage.holds_to_end
    if choice == lanes.Choice.IN_ROTATION:
        after, start = lanes.in_rotation(server.lanes, stage.lanes, ready.time, hold, count)
    else:
        opened = lanes.opened(
            choice, server.lanes, stage.lanes, jnp.minimum(soonest, ready.horizon)
        )
        given = ready.time, hold, interval.patch_of(ready.label)
        opened, free = run_over(count, _reserve, given, (opened, 0 * index))
        after, start = opened.closed(server.lanes, stage.lanes), free - hold

    time, label = streams.first_of(start + stage.time + extra, count), ready.label
    waits = jnp.where(index < count, start - ready.time, 0)
    descends = (time[1:] < time[:-1] + (label[1:] < label[:-1])) & (index[1:] < count)
    ends = jnp.where(index < count, time, 0)
    descents, *wait, last = reduced([descends, *int128.halves(waits[1:])], maxima=[ends[1:]])
    wait = [rest + first for rest, first in zip(wait, int128.halves(waits[0]), strict=True)]
    server = server.after(after, count, wait, jnp.maximum(last, ends[0]), ready.horizon)
    done = Stream(time, None, count, later(server.clock, stage.time), descents)
    return Served(server, done, streams.held_back(ready, count, held), start if is_traced else None)


def _reserve(given: tuple[Array, ...], at: tuple, index: Array, when: When) -> tuple:
    ready, hold, patch = (load(own, index) if own.ndim else own for own in given)
    reserved, free = at[0].reserve(ready, hold, patch, when)
    return reserved, store(at[1], index, free)


class LaterStep(NamedTuple):
    key: UInt[Array, ""]
    salt: UInt[Array, ""]
    odds: Int[Array, ""]
    latency: Int[Array, ""]


@array_pass
def split(interval: Interval, step: LaterStep, done: Stream) -> tuple[Stream, Stream]:
    """The decodes that go on to the step, and those that are finished. Both have gaps."""
    number, patch = interval.index_of(done.label), interval.patch_of(done.label)
    goes_on = hashed_times.uniform(step.key, step.salt, number, patch) < step.odds

    def kept(is_kept: Array, latency: Array | int) -> Stream:
        time = jnp.where(is_kept, later(done.time, latency), streams.NEVER)
        return Stream(time, done.label, done.length, later(done.horizon, latency), done.length)

    return kept(goes_on, step.latency), kept(~goes_on, 0)
