"""The tokens that wait for their turn.

Each frequent kind of event has a ring, which takes the tokens that come in order, in constant time.
Those that do not fit go to one heap. The least token is the least of the rings' heads and the
heap's root. A certificate uses the heap alone, so that its comparator sees every comparison.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays.plan import READOUT
from sqec_jax.engines.events import heap
from sqec_jax.engines.events.layout import Layout
from sqec_jax.engines.events.memory import Region, whole
from sqec_jax.engines.events.records import DEFERRED, LEADS, Entry, Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.state import Flow
from sqec_jax.engines.primitives.tags import EMPTY


def heap_source(layout: Layout) -> int:
    """The source that stands for the heap. Its queue is the spare one."""
    return len(layout.ring_sizes)


def empty_scratch(layout: Layout, variants: int, zero: Array) -> Array:
    """`zero` is not known beforehand, or XLA would compile the whole table into the kernel."""
    # The last ring is the longest. It lies first, so that each starts at a multiple of its size.
    sizes = np.array([*layout.ring_sizes, 0])
    starts = np.cumsum(sizes[::-1])[::-1] - sizes
    masks = np.maximum(sizes - 1, 0)
    queues = layout.queues.block(
        variants, len(sizes), due=EMPTY, head=starts, tail=starts, mask=masks
    )
    edges = (layout.queues.base, layout.sizes["scratch"] - layout.queues.end, 0)
    return lax.pad(queues, zero, [(0, 0, 0), edges])


def _next(place: Array, mask: Array, by: int = 1) -> Array:
    return place & ~mask | place + by & mask


def head(run: Run, source: Array) -> Token:
    root = run.layout.heap.at(run, 0).token()
    if not run.has_rings:
        return root
    in_ring = run.layout.rings.at(run, run.layout.queues.at(run, source).head).token()
    return root.unless(source != heap_source(run.layout), in_ring)


def remove(run: Run, source: Array) -> None:
    """Take out the least token, which `source` holds."""
    if not run.has_rings:
        heap.remove_root(run)
        return
    queue = run.layout.queues.at(run, source)
    place, tail, mask = queue.read("head", "tail", "mask")
    following = _next(place, mask)
    due, is_empty = first(run.layout.rings.at(run, following).time), following == tail
    # An empty ring starts again, and so stays in the cache.
    start = place & ~mask
    queue.set(
        due=jnp.where(is_empty, EMPTY, due),
        head=jnp.where(is_empty, start, following),
        tail=jnp.where(is_empty, start, tail),
    )
    run.when(source == heap_source(run.layout))(lambda: heap.remove_root(run))


def deliver(run: Run) -> None:
    """Move the outbox's tokens to their places."""
    sent = run.layout.sent.at(run)
    count = sent.value
    sent.value = 0
    run.overflow(count >= run.layout.outbox.length)
    run.each(count)(lambda index: insert(run, run.layout.outbox.at(run, index).token()))


def _queue_of(layout: Layout, event: Array) -> Array:
    """The layout's table is packed into a few numbers, since a kernel takes no constant array."""
    queues = layout.queue_of.reshape(-1, 8).astype(np.uint8).view("<i8")[:, 0]
    word = lax.select_n((event >> 3).astype(jnp.int32), *queues)
    return word >> (event & 7) * 8 & 255


def insert(run: Run, token: Token) -> None:
    if not run.has_rings:
        heap.add(run, token)
        return
    layout, event = run.layout, tags.event_of(token.tag)
    index = _queue_of(layout, jnp.where(token.tag & LEADS, READOUT, event))
    if run.capacity.members:
        index = jnp.where(tags.rank_of(token.tag) == tags.CLOSING, layout.closing_queue, index)
    if run.capacity.waiting:
        index = jnp.where(token.tag & DEFERRED, layout.deferred_queue, index)
    queue = layout.queues.at(run, index)
    due, start, tail, mask = queue.read("due", "head", "tail", "mask")
    last = layout.rings.at(run, _next(tail, mask, -1)).read("time", "number", "tag")
    is_behind = ~tags.precedes(run.comparator, token, last)
    if run.capacity.waiting:
        # These only hand on their tokens, so their order at one time is of no account.
        is_behind |= (index == layout.deferred_queue) & (first(token.time) == first(last[0]))
    fits = run.once((start == tail) | is_behind & (_next(tail, mask) != start))

    # The place after a ring's last token is always free.
    layout.rings.at(run, tail).hold(token)
    queue.set(
        due=jnp.where(start == tail, first(token.time), due),
        tail=jnp.where(fits, _next(tail, mask), tail),
    )
    run.when(~fits)(lambda: heap.add(run, token))


def _dues(run: Run) -> list[Array]:
    """The time of each source's least token."""
    queues, count = run.layout.queues, heap_source(run.layout)
    of_rings = run.load(queues, 0, [(index * queues.width, False) for index in range(count)])
    return [*of_rings, first(run.layout.heap.at(run, 0).time)]


def least(run: Run) -> Array:
    """The source of the least token."""
    if not run.has_rings:
        return jnp.int64(heap_source(run.layout))
    dues = _dues(run)
    soonest = reduce(lax.min, dues)
    tied = reduce(
        lax.bitwise_or, (whole(due == soonest) << index for index, due in enumerate(dues))
    )
    tied = run.once(jnp.where(soonest == EMPTY, 1 << heap_source(run.layout), tied))

    def break_tie(source: Array, others: Array) -> tuple[Any, ...]:
        other = 63 - lax.clz(others)
        others ^= 1 << other
        wins = tags.precedes(run.comparator, head(run, other), head(run, source))
        return others != 0, lax.select(wins, other, source), others

    source = 63 - lax.clz(tied)
    others = tied ^ 1 << source
    return run.loop(others != 0, break_tie, source, others)[0]


def closed(run: Run, source: Array | None = None, halt: Any = None) -> Flow:
    """The run as a flow that knows its least token."""
    source = least(run) if source is None else source
    token = head(run, source)
    flow, numbers = run.flow(halt), (run.now, token.time, token.number, token.load)
    now, due, number, load = (jnp.broadcast_to(value, (run.variants,)) for value in numbers)
    return flow._replace(
        moving=flow.moving._replace(now=now, due=due, number=number, load=load),
        pattern=flow.pattern._replace(tag=token.tag, source=source),
    )


def settle(run: Run, source: Array) -> None:
    """Put every token in the heap, in order: a sorted array is a heap, and has one form."""
    layout = run.layout
    in_order = Region(Entry, "sorted", 0, layout.heap.length)
    run.tables["sorted"] = heap.empty(layout, run.variants)

    def move(count: Array, source: Array) -> tuple[Any, ...]:
        in_order.at(run, count).hold(head(run, source))
        remove(run, source)
        source = least(run)
        is_left = first(head(run, source).time) != EMPTY
        is_full = count + 1 >= layout.shape.tokens
        run.overflow(is_left & is_full)
        return is_left & ~is_full, count + 1, source

    count, _ = run.loop(first(head(run, source).time) != EMPTY, move, np.int64(0), source)
    run.store_block(layout.heap, 0, run.tables.pop("sorted"))
    run.counters.heap_size = count
