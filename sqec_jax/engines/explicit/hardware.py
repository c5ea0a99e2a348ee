"""What jobs and intervals share: the event heap, the lanes, and the decoders that are warm."""

from __future__ import annotations

from collections.abc import Callable
from heapq import heappush, heapreplace

from sqec_jax.engines.outcome import Operation

# The order of what happens at one time.
BOOKKEEPING, JOB_STEP, STAGE, CLOSING, NEW_CYCLE = range(5)


class Hardware:
    """Heap entries are (time, rank, job, round, patch, event, what the event carries)."""

    def __init__(
        self,
        lanes: list[int],
        dedicated: set[int],
        reactions: bool,
        observe: Callable[[Operation], None] | None,
    ) -> None:
        self.heap: list[tuple[int, ...]] = []
        # A heap for each resource; for one that is `dedicated`, a list by lane.
        self.frontiers, self.dedicated = [[0] * count for count in lanes], dedicated
        self.warm: set[int] = set()
        self.reactions, self.observe = reactions, observe
        self.windows_made = 0
        # The decodes of programs that are under way, and the most that have been.
        self.decoding = self.peak_decoders = 0

    def reserve(self, resource: int, ready: int, hold: int, patch: int | None = None) -> int:
        """Take the patch's own lane, or else the one that is free first, and give the start."""
        lanes = self.frontiers[resource]
        if resource in self.dedicated:
            lane = self.first_free(resource) if patch is None else patch % len(lanes)
            start = max(ready, lanes[lane])
            lanes[lane] = start + hold
            return start
        start = max(ready, lanes[0])
        heapreplace(lanes, start + hold)
        return start

    def first_free(self, resource: int) -> int:
        lanes = self.frontiers[resource]
        return lanes.index(min(lanes)) if resource in self.dedicated else 0

    def schedule_step(self, job: int, ready: int) -> None:
        heappush(self.heap, (ready, JOB_STEP, job, 0, 0, 0, 0))
