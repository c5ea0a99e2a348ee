"""The decodes of windows: the one stage whose ends decide when its next operations are ready.

A patch's decodes are dealt out to chains, and each chain has one decode waiting at a time. Sliding
windows make one chain. Parallel ones make K: a chain takes window j, then the seam before it, and
then window j + K. So a step of the loop replaces the least key of the chains' tree, and the least
frontier of the lanes. That is exact unless a window was ready before its chain was free for it,
which the loop notes.

A decode is named by its row and, below that, its patch. The row is j for sliding window j. It is
2j + 1 for parallel window j, and 2j for the seam before it. So names rise as round numbers do.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from sqec_jax.arrays.plan import PARALLEL, Array
from sqec_jax.engines.passes import lanes, streams, winner_tree
from sqec_jax.engines.passes.arrivals import Arrivals, Collected
from sqec_jax.engines.passes.batching import (
    When,
    array_pass,
    either,
    gather,
    load,
    reduced,
    run_while,
    store,
)
from sqec_jax.engines.passes.shapes import Interval, Shape, Stage
from sqec_jax.engines.passes.stages import Server
from sqec_jax.engines.passes.streams import NEVER, Stream
from sqec_jax.engines.primitives import int128


class Chains(NamedTuple):
    # How many each patch has: a power of two.
    per_patch: Int[Array, ""]
    # The decode that each is at, and when the decodes that it waits for are done.
    name: Int[Array, " chains"]
    after: Int[Array, " chains"]
    # The ends of each patch's last two parallel windows. The last place takes the seams' writes.
    window_ends: Int[Array, " chains+1"]
    # The first window that is not decoded on every patch.
    oldest: Int[Array, ""]
    was_overtaken: Bool[Array, ""]


def first_chains(interval: Interval, counts: np.ndarray, shape: Shape) -> Chains:
    chain, bits = np.arange(shape.chains), np.asarray(interval.patch_bits)[:, None]
    window, patch = chain >> bits, chain & (1 << bits) - 1
    row = 2 * window + 1 if shape.windowing == PARALLEL else window
    is_there = (window < counts[:, None]) & (patch < np.asarray(interval.patches)[:, None])
    name, none = np.where(is_there, row << bits | patch, -1), np.zeros_like(window)
    return Chains(counts, name, none, np.pad(none, ((0, 0), (0, 1))), none[:, 0], none[:, 0] != 0)


class _Scheme(NamedTuple):
    """The arithmetic of names. `seams` is 1 for parallel windows, and else 0."""

    interval: Interval
    chains: Array
    seams: int

    def window_of(self, name: Array) -> Array:
        return name >> self.interval.patch_bits + self.seams

    def is_seam(self, name: Array) -> Array | bool:
        return bool(self.seams) and name >> self.interval.patch_bits & 1 == 0

    def chain_of(self, name: Array) -> Array:
        patch = self.interval.patch_of(name)
        if not self.seams:
            return patch
        return (self.window_of(name) & self.chains - 1) << self.interval.patch_bits | patch

    def turn(self, name: Array) -> Array:
        """The row, but with a window before its seam, as their chain meets them."""
        return name >> self.interval.patch_bits ^ self.seams

    def first_turn(self, current: Array) -> Array:
        """The turn of the table's first row, for a chain that is at the decode `current`."""
        return self.turn(current) & -(self.chains << self.seams)

    def exists(self, name: Array) -> Array:
        return (name >= 0) & self.interval.has_window(self.window_of(name))

    def label_of(self, name: Array) -> Array:
        interval = self.interval
        number = self.window_of(name) * interval.stride
        number -= self.is_seam(name) * (interval.stride - interval.commit)
        return number << interval.patch_bits | interval.patch_of(name)

    def result_of(self, name: Array) -> Array:
        """The label of its feedback."""
        return self.window_of(name) << self.interval.patch_bits | self.interval.patch_of(name)

    def is_fed_back(self, name: Array) -> Array | bool:
        return not self.seams or self.is_seam(name) | (self.window_of(name) == 0)

    def successor(self, name: Array) -> Array:
        """The next decode of the same chain."""
        if not self.seams:
            return name + (1 << self.interval.patch_bits)
        rows = jnp.where(self.is_fed_back(name), 2 * self.chains + self.is_seam(name), -1)
        return name + (rows << self.interval.patch_bits)

    def arrival(self, arrivals: Arrivals, name: Array) -> tuple[Array, Array]:
        """When the decode's own data is there, and whether that is known."""
        window, is_seam = self.window_of(name), self.is_seam(name)
        time, is_known = arrivals.of(self.interval, window, self.interval.patch_of(name))
        is_there = self.exists(name)
        time = jnp.where(is_there, jnp.where(is_seam, 0, time), NEVER)
        return time, is_there & (is_seam | is_known)


class Table(NamedTuple):
    """Each chain's next decodes, in rows of patches. Chains may be at very different windows."""

    label: Int[Array, " decodes"]
    # When the data of its chain's next decode is there.
    next_arrival: Int[Array, " decodes"]
    # Whether its own data's arrival is known. None where all are.
    is_known: Bool[Array, " decodes"] | None


@array_pass
def table_of(
    interval: Interval, chains: Chains, arrivals: Arrivals, *, seams: int, size: int
) -> Table:
    scheme, (row, patch) = (
        _Scheme(interval, chains.per_patch, seams),
        interval.rows_and_patches(size),
    )
    current = gather(chains.name, scheme.chain_of(row << interval.patch_bits | patch))
    name = (scheme.first_turn(current) + row ^ seams) << interval.patch_bits | patch
    return Table(
        scheme.label_of(name),
        scheme.arrival(arrivals, scheme.successor(name))[0],
        scheme.arrival(arrivals, name)[1] if isinstance(arrivals, Collected) else None,
    )


class _Keys(NamedTuple):
    """A key is one integer in the model's order: the ready time, the round and the patch."""

    least_time: Array
    least_name: Array
    name_bits: Array

    def of(self, ready: Array, name: Array) -> Array:
        """A time that is too far ahead for this chunk is cut off, and its decode waits."""
        since = jnp.clip(ready - self.least_time, -1, (NEVER >> self.name_bits) - 1)
        return since << self.name_bits | name - self.least_name

    def time(self, key: Array) -> Array:
        return (key >> self.name_bits) + self.least_time

    def name(self, key: Array) -> Array:
        return (key & (1 << self.name_bits) - 1) + self.least_name


class _Given(NamedTuple):
    interval: Interval
    chains: Array
    keys: _Keys
    # The loop stops before this key.
    stop: Array
    # For each chain, the place that a decode of turn 0 would have.
    origins: Array
    service: Array
    table: Table

    def place_of(self, scheme: _Scheme, key: Array) -> Array:
        name = self.keys.name(key)
        return load(self.origins, scheme.chain_of(name)) + scheme.turn(name) * self.interval.patches


class _Loop(NamedTuple):
    waiting: winner_tree.WinnerTree
    # Of the least key.
    place: Array
    lanes: lanes.Pool | lanes.Dedicated
    after: Array
    window_ends: Array
    was_overtaken: Array
    # By place in the table. Only a trace keeps the starts.
    wait: Array
    start: Array | None
    # The decodes that send a feedback: how many, their keys and their ends.
    results: Array
    result_keys: Array
    result_ends: Array


def _goes_on(chunk: int, given: _Given, at: _Loop) -> Array:
    has_capacity = (at.place < len(given.service)) & (at.results < chunk)
    is_known = True if given.table.is_known is None else load(given.table.is_known, at.place)
    return (at.waiting.least < given.stop) & has_capacity & is_known


def _step(seams: int, given: _Given, at: _Loop, when: When) -> _Loop:
    scheme, key = _Scheme(given.interval, given.chains, seams), at.waiting.least
    ready, name, service = given.keys.time(key), given.keys.name(key), load(given.service, at.place)
    chain, patch = scheme.chain_of(name), given.interval.patch_of(name)
    reserved, end = at.lanes.reserve(ready, service, patch, when)

    after, window_ends = end, at.window_ends
    if seams:
        # A seam waits for the windows on both sides. A window waits for no decode.
        own, spare = 2 * patch + (scheme.window_of(name) & 1), len(window_ends) - 1
        window_ends = store(window_ends, jnp.where(scheme.is_seam(name), spare, own), end, when)
        after = jnp.where(scheme.is_fed_back(name), 0, jnp.maximum(end, load(window_ends, own ^ 1)))
    following = jnp.maximum(after, load(given.table.next_arrival, at.place))
    following = given.keys.of(following, scheme.successor(name))
    is_overtaken = bool(seams) and scheme.is_fed_back(name) & (following < key)
    waiting = winner_tree.replace_least(at.waiting, chain, following, when)
    return _Loop(
        waiting,
        given.place_of(scheme, waiting.least),
        reserved,
        store(at.after, chain, after, when),
        window_ends,
        either(when, at.was_overtaken | is_overtaken, at.was_overtaken),
        store(at.wait, at.place, end - service - ready, when),
        None if at.start is None else store(at.start, at.place, end - service, when),
        either(when, at.results + scheme.is_fed_back(name), at.results),
        store(at.result_keys, at.results, key),
        store(at.result_ends, at.results, end),
    )


class Decoded(NamedTuple):
    server: Server
    chains: Chains
    # The decodes that send a feedback, with their ends.
    done: Stream
    # By place in the table, and NEVER for a decode that has not run.
    wait: Array
    # Only for a trace: the ready times, the starts and the ends.
    traced: tuple[Array, Array, Array] | None


def _first_keys(
    scheme: _Scheme, chains: Chains, arrivals: Arrivals, size: int
) -> tuple[_Keys, Array]:
    """The form of this chunk's keys, and each chain's."""
    ready = jnp.maximum(scheme.arrival(arrivals, chains.name)[0], chains.after)
    is_open, interval = scheme.exists(chains.name), scheme.interval
    soonest, least_name, last_name = reduced(
        minima=[ready, jnp.where(is_open, chains.name, NEVER)], maxima=[chains.name * is_open]
    )
    # A seam's name is a row below its window's, and a chain goes on to a decode past the table.
    least_name -= 1 << interval.patch_bits
    ahead = size // interval.patches + 4 * chains.per_patch << interval.patch_bits
    bits = winner_tree.bit_length(jnp.maximum(last_name - least_name, 0) + ahead)
    keys = _Keys(soonest, least_name, bits)
    return keys, jnp.where(is_open, keys.of(ready, chains.name), NEVER)


@array_pass
def decode(
    interval: Interval,
    stage: Stage,
    server: Server,
    chains: Chains,
    arrivals: Arrivals,
    table: Table,
    added: Array | None,
    *,
    choice: lanes.Choice,
    has_cold_start: bool,
    held: int,
    is_traced: bool,
    seams: int,
) -> Decoded:
    """Reserve decodes until a chain has used up its part of the table, or lacks its data."""
    scheme, size = _Scheme(interval, chains.per_patch, seams), len(table.label)
    chunk, (keys, leaves) = size >> seams, _first_keys(scheme, chains, arrivals, size)
    waiting = winner_tree.tree_of(leaves, chains.per_patch << interval.patch_bits, leaves.min())
    given = _Given(
        *(interval, chains.per_patch, keys),
        # Only before the horizon is a chain that seems to be overtaken sure to be so.
        stop=keys.of(arrivals.horizon if seams else jnp.int64(NEVER), keys.least_name),
        origins=interval.patch_of(chains.name) - scheme.first_turn(chains.name) * interval.patches,
        service=jnp.full(size, stage.time) if added is None else stage.time + added,
        table=table,
    )
    place = given.place_of(scheme, waiting.least)
    if has_cold_start:
        cold_start = (jnp.arange(size) == place) * server.cold_start(stage)
        given = given._replace(service=given.service + cold_start)

    not_run, no_results = jnp.full(size, NEVER), jnp.zeros(chunk + held, jnp.int64)
    loop = _Loop(
        *(waiting, place, lanes.opened(choice, server.lanes, stage.lanes, keys.least_time)),
        *(chains.after, chains.window_ends, chains.was_overtaken),
        *(not_run, not_run if is_traced else None, jnp.int64(0), no_results, no_results),
    )
    loop = run_while(partial(_goes_on, chunk), partial(_step, seams), given, loop)

    name = jnp.where(leaves < NEVER, keys.name(winner_tree.leaves_of(loop.waiting)), chains.name)
    ready = jnp.maximum(scheme.arrival(arrivals, name)[0], loop.after)
    horizon, oldest, newest = reduced(
        minima=[ready, jnp.where(scheme.exists(name), name, NEVER)], maxima=[name]
    )
    oldest = scheme.window_of(jnp.minimum(oldest, newest))
    served, *wait = reduced([loop.wait < NEVER, *int128.halves(loop.wait & NEVER - 1)])
    after = loop.lanes.closed(server.lanes, stage.lanes)
    server = server.after(after, served, wait, loop.lanes.latest, horizon)
    done = Stream(
        streams.first_of(loop.result_ends, loop.results),
        scheme.result_of(keys.name(loop.result_keys)),
        loop.results,
        streams.later(server.clock, stage.time),
        descents=loop.results,
    )
    traced = None
    if loop.start is not None:
        traced = loop.start - loop.wait, loop.start, streams.later(loop.start, given.service)
    chains = Chains(
        chains.per_patch, name, loop.after, loop.window_ends, oldest, loop.was_overtaken
    )
    return Decoded(server, chains, done, loop.wait, traced)
