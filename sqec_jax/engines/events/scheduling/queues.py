"""Queues in front of lanes, by the rules of `explicit.queues`.

A queue has one heap for the work that keeps its order of arrival, and one for the decodes that a
policy orders. While either holds anything, one LANE_FREE token waits for a lane.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays.plan import BY_ARRIVAL, BY_GATE
from sqec_jax.base.limits import MAX_RESOURCES
from sqec_jax.engines.events import lanes
from sqec_jax.engines.events.free_lists import REQUESTS
from sqec_jax.engines.events.lanes import ANY_LANE
from sqec_jax.engines.events.records import LANE_FREE, Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.events.scheduling import request_heaps, urgency
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.indexing import get

NO_BATCH = -1
# A LANE_FREE token's number is its resource less this, so it precedes the new cycles of its tick.
_BEFORE_CYCLES = 2 * MAX_RESOURCES


class Call(NamedTuple):
    """What a token asks of its row: one operation of its own, a whole batch's, or none yet."""

    is_made: Array
    batch: Array
    members: Array
    volume: Array
    # The first member.
    token: Token


class Queue(NamedTuple):
    resource: Array
    # Or ANY_LANE.
    lane: Array


def queue_of(free: Token) -> Queue:
    return Queue(first(free.number) + _BEFORE_CYCLES, tags.patch_of(free.tag) + ANY_LANE)


def order_of(run: Run, tag: Array, row: Array) -> Array:
    queues = run.context.pipelines.queues
    assert queues is not None
    return get(queues.order, run.settings(tag).pipeline, row)


def _index(run: Run, queue: Queue) -> Array:
    if not run.capacity.dedicated:
        return queue.resource
    return run.layout.pools.at(run, queue.resource).base + queue.lane - ANY_LANE


def _roots(run: Run, queue: Queue) -> list[Array]:
    return run.load(run.layout.roots, 2 * _index(run, queue), [(0, False), (1, False)])


def _new_request(run: Run, token: Token, **fields: Any) -> Array:
    request = REQUESTS.allocate(run)
    run.request(request).reset(**token._asdict(), **fields)
    return request


def _add(run: Run, queue: Queue, request: Array, has_policy: Any, **key: Any) -> None:
    turns = run.layout.turns.at(run)
    turns.value = turn = turns.value + 1
    run.request(request).set(heap=2 * _index(run, queue) + has_policy, turn=turn, **key)
    request_heaps.add(run, request)


def join(run: Run, call: Call, row: Array, ready: Array, place: Array) -> Queue:
    """`place` is the number that picks a dedicated lane. Each member gets a record."""
    tag, layout, queues = call.token.tag, run.layout, run.context.pipelines.queues
    assert queues is not None
    order, resource = order_of(run, tag, row), run.row(tag, row).resource
    count = layout.pools.at(run, resource).count
    queue = Queue(resource, jnp.where(place == ANY_LANE, ANY_LANE, lax.rem(place, count)))

    def keep(index: Array, leader: Array, last: Array, oldest: Array, urgent: Array) -> tuple:
        member = call.token
        if run.capacity.members:
            entry = layout.members.at(run, call.batch * run.capacity.members + index)
            member = member.unless(call.batch != NO_BATCH, entry.token())
        request = _new_request(run, member)
        run.request(request).leader = leader = jnp.where(leader, leader, request)
        run.request(last).next_member = request
        if run.capacity.serves_gates_first:
            ask = order == BY_GATE, lambda: urgency.is_urgent(run, member, request)
            urgent |= run.maybe(*ask, jnp.bool_(False))
        oldest = jnp.minimum(oldest, first(member.number))
        return index + 1 < call.members, index + 1, leader, request, oldest, urgent

    none, begun = np.int64(0), (first(call.token.number), jnp.bool_(False))
    _, leader, _, oldest, urgent = run.loop(True, keep, none, none, none, *begun)
    run.request(leader).set(ready=ready, volume=call.volume, is_batch=call.batch != NO_BATCH)
    has_priority = get(queues.priority, run.settings(tag).pipeline, row)
    has_policy = order != BY_ARRIVAL
    key = {"can_wait": has_policy & ~urgent, "round": has_policy * oldest}
    _add(run, queue, leader, has_policy, lacks_priority=1 - has_priority, **key)
    return queue


def join_job(run: Run, job: Array, resource: Array, now: Array) -> None:
    """Queue a job's classical work. Its token has no event, and the job loop will reserve it."""
    zero, queue = run.number(0), Queue(resource, jnp.int64(ANY_LANE))
    request = _new_request(run, Token(now, zero, tags.make(0, job, 0, 0, tags.NO_EVENT), zero))
    _add(run, queue, request, 0, lacks_priority=1)
    watch(run, queue, now)


def watch(run: Run, queue: Queue, now: Array) -> None:
    """Send a token to the time at which a lane may be free, if one is needed and there is none."""
    is_watched = run.layout.watched.at(run, _index(run, queue))

    @run.when((is_watched.value == 0) & (sum(_roots(run, queue)) != 0))
    def _() -> None:
        is_watched.value = 1
        tag = tags.make(tags.NEW_CYCLE, 0, 0, queue.lane - ANY_LANE, LANE_FREE)
        due = run.comparator.maximum(now, lanes.next_free(run, *queue)[1])
        run.emit(Token(due, run.number(queue.resource - _BEFORE_CYCLES), tag, run.number(0)))


def next_call(run: Run, free: Token, nothing: Call) -> tuple[Call, Array]:
    """What the lane takes, if it is still free, and when that was ready."""
    queue = queue_of(free)
    run.layout.watched.at(run, _index(run, queue)).value = 0
    lane, frontier = lanes.next_free(run, *queue)
    heads = _roots(run, queue._replace(lane=jnp.int64(ANY_LANE)))
    if run.capacity.dedicated:
        pairs = zip(heads, _roots(run, queue._replace(lane=lane)), strict=True)
        heads = [request_heaps.first_of(run, *pair) for pair in pairs]
    request = request_heaps.first_of(run, heads[0], heads[1], "lacks_priority", "turn")
    is_served = (request != 0) & ~run.comparator.less(free.time, frontier)
    return run.maybe(is_served, lambda: _leave(run, request), (nothing, free.time))


def _leave(run: Run, leader: Array) -> tuple[Call, Array]:
    """Take the request out of its queue. A batch's members go to the spare batch."""
    layout, token = run.layout, run.request(leader).token()
    ready, volume, is_batch = run.request(leader).read("ready", "volume", "is_batch")
    request_heaps.remove_root(run, leader)

    def release(request: Array, index: Array) -> tuple[Any, ...]:
        following = run.request(request).next_member
        if run.capacity.members:
            member = run.request(request).token()
            # Its time in the queue is no time in which the batch gathered.
            member = member._replace(time=member.time + run.now - ready)
            layout.members.at(run, layout.spare_batch * run.capacity.members + index).hold(member)
        if run.capacity.serves_gates_first:
            urgency.unlist(run, request)
        REQUESTS.release(run, request)
        return following != 0, following, index + 1

    _, members = run.loop(True, release, leader, np.int64(0))
    batch = jnp.where(is_batch, layout.spare_batch, NO_BATCH)
    return Call(tags.event_of(token.tag) != tags.NO_EVENT, batch, members, volume, token), ready
