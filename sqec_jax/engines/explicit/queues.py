"""Queues in front of lanes, for the resources that are not first come, first served."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush

from sqec_jax.arrays.plan import BY_ARRIVAL
from sqec_jax.engines.explicit.hardware import NEW_CYCLE, Hardware

# A free lane is an event of no job. It comes before any new cycle of the same tick.
NO_JOB = -1
ANY_LANE = -1


@dataclass(eq=False, slots=True)
class Request:
    """An operation that waits for a lane. `start` reserves it."""

    start: Callable[[], None]
    order: int = BY_ARRIVAL
    has_priority: bool = False
    round: int = 0
    is_urgent: bool = False
    # Its place in the order of arrival, and the heap that holds it until it starts.
    turn: int = 0
    heap: Heap | None = None

    def key(self) -> tuple[int, ...]:
        if self.order == BY_ARRIVAL:
            return not self.has_priority, self.turn
        return not self.has_priority, not self.is_urgent, self.round, self.turn

    def hurry(self) -> None:
        """A gate now waits for it. Its old entry stays in the heap, and is skipped later."""
        if self.heap is not None and not self.is_urgent:
            self.is_urgent = True
            heappush(self.heap, (self.key(), self))


Heap = list[tuple[tuple[int, ...], Request]]


@dataclass(slots=True)
class _Queue:
    by_arrival: Heap = field(default_factory=list)
    by_policy: Heap = field(default_factory=list)
    # Whether an event is on its way for the time at which a lane may be free.
    is_watched: bool = False


def _first(*heaps: Heap) -> Request | None:
    for heap in heaps:
        while heap and heap[0][1].heap is None:
            heappop(heap)
    return min((heap[0] for heap in heaps if heap), default=(0, None))[1]


class Queues:
    """One for each resource, and one for each lane that patches are assigned to."""

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        self.queues: dict[tuple[int, int], _Queue] = defaultdict(_Queue)
        self.turns = self.waiting = 0

    def join(self, resource: int, patch: int | None, now: int, request: Request) -> None:
        """`patch` is given if the operation must have that patch's own lane."""
        lane = ANY_LANE if patch is None else patch % len(self.hardware.frontiers[resource])
        queue = self.queues[resource, lane]
        self.turns, self.waiting = self.turns + 1, self.waiting + 1
        request.turn = self.turns
        request.heap = queue.by_arrival if request.order == BY_ARRIVAL else queue.by_policy
        heappush(request.heap, (request.key(), request))
        if not queue.is_watched:
            self._watch(resource, lane, now)

    def _lane_for(self, resource: int, lane: int) -> int:
        return self.hardware.first_free(resource) if lane == ANY_LANE else lane

    def _watch(self, resource: int, lane: int, now: int) -> None:
        queue = self.queues[resource, lane]
        queue.is_watched = bool(_first(queue.by_arrival) or _first(queue.by_policy))
        if queue.is_watched:
            free = self.hardware.frontiers[resource][self._lane_for(resource, lane)]
            heappush(self.hardware.heap, (max(now, free), NEW_CYCLE, NO_JOB, resource, lane, 0, 0))

    def serve(self, resource: int, watched: int, now: int) -> None:
        """Start one operation, unless something else has taken the lane meanwhile."""
        lane = self._lane_for(resource, watched)
        if self.hardware.frontiers[resource][lane] <= now:
            pool, own = self.queues[resource, ANY_LANE], self.queues[resource, lane]
            heads = _first(pool.by_arrival, own.by_arrival), _first(pool.by_policy, own.by_policy)
            if waiting := [request for request in heads if request]:
                request = min(waiting, key=lambda own: (not own.has_priority, own.turn))
                request.heap, self.waiting = None, self.waiting - 1
                request.start()
        self._watch(resource, watched, now)
