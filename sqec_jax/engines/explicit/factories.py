"""A program's magic-state factories: lanes whose frontiers say when each holds a state."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple


class Moment(NamedTuple):
    """A cycle or a tick, and minus the cycles of waits for decodes on the longest path to it.

    The later of two is their `max`. At a tie, that is the one with less waiting for decodes.
    """

    when: int
    credit: int = 0


class Factories:
    def __init__(self, count: int, time: int) -> None:
        self.time = time
        # Every state takes the same time, so the factories take turns. At first, all hold one.
        self.unused = count
        self.frontiers: deque[Moment] = deque()

    def take(self, request: Moment) -> Moment:
        """The tick at which a state that is asked for at the tick `request` is taken."""
        taken = request if self.unused else max(request, self.frontiers.popleft())
        self.unused = max(self.unused - 1, 0)
        self.frontiers.append(Moment(taken.when + self.time, taken.credit))
        return taken
