"""Windows that wait for their data and for each other, or that speculate in place of waiting."""

from __future__ import annotations

from dataclasses import dataclass, field

from sqec_jax.arrays.plan import DECODE, FEEDBACK, NO_SPECULATION
from sqec_jax.engines.explicit import hashing
from sqec_jax.engines.explicit.hardware import BOOKKEEPING, STAGE
from sqec_jax.engines.explicit.operations import ARRIVED, DECODED, PREDICTED, Operations, Place
from sqec_jax.engines.explicit.queues import Request

# A window's load is even. Its second decode carries one more.
AGAIN = 1


@dataclass(eq=False, slots=True)
class Window:
    load: int
    # Its first round.
    number: int
    patch: int
    is_fed_back: bool
    # What keeps its decode from being ready: its data, and windows with no prediction or result
    # yet.
    blockers: int
    # The windows before it that are not final, and its own decodes that are not done.
    unsettled: int = 0
    decodes: int = 0
    followers: list[Window] = field(default_factory=list)
    has_predicted: bool = False
    has_started: bool = False
    was_misled: bool = False
    is_redone: bool = False
    is_final: bool = False
    # The lane time of its first decode.
    held: int = 0
    # In a program: the rounds that it commits and reads up to, those that it needs, and its charge.
    end: int = 0
    read: int = 0
    need: int = 0
    volume: int = 0
    # Whether a gate waits for it. Until then: the windows that it needs, and its queued decodes.
    is_urgent: bool = False
    needs: list[Window] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)


class Windows(Operations):
    def __init__(self, place: Place) -> None:
        super().__init__(place)
        qec = self.qec
        self.open: dict[int, Window] = {}
        self.predictions = qec.architecture and qec.architecture.prediction_odds != NO_SPECULATION

    def new_window(self, number: int, patch: int, is_fed_back: bool, blockers: int) -> Window:
        self.hardware.windows_made += 1
        window = Window(2 * self.hardware.windows_made, number, patch, is_fed_back, blockers)
        self.open[window.load] = window
        return window

    def link(self, earlier: Window | None, later: Window) -> None:
        if earlier is not None and not earlier.is_final:
            earlier.followers.append(later)
            later.unsettled += 1
            later.blockers += not earlier.has_predicted
            if later.is_urgent:
                self.hurry(earlier)
            elif self.serves_gates_first:
                later.needs.append(earlier)

    def hurry(self, *windows: Window) -> None:
        """A gate waits for these, and so for every unfinished window that they need."""
        left = list(windows)
        while left:
            if not (window := left.pop()).is_urgent and not window.is_final:
                window.is_urgent = True
                left += window.needs
                for request in window.requests:
                    request.hurry()

    def tell(self, window: Window, time: int, event: int) -> None:
        self.push(time, BOOKKEEPING, window.number, window.patch, event, window.load)

    def notice(self, event: int, now: int, load: int) -> None:
        """A prediction can come after its window is final, and then it means nothing."""
        if (window := self.open.get(load & ~AGAIN)) is None:
            return
        if event == ARRIVED:
            if self.predictions:
                self.tell(window, now + self.qec.architecture.prediction_latency, PREDICTED)
            self.unblock(window, now)
        elif event == PREDICTED:
            window.has_predicted = True
            for follower in window.followers:
                self.unblock(follower, now)
        else:
            window.decodes -= 1
            self.settle(window, now)

    def unblock(self, window: Window, now: int) -> None:
        window.blockers -= 1
        if not window.blockers:
            window.decodes += 1
            self.push(now, STAGE, window.number, window.patch, DECODE, window.load)

    def spend(self, load: int, hold: int) -> None:
        if not load & AGAIN:
            self.open[load].held += hold

    def settle(self, window: Window, now: int) -> None:
        if window.unsettled:
            return
        if window.was_misled and not window.is_redone:
            window.is_redone = True
            window.decodes += 1
            self.push(now, STAGE, window.number, window.patch, DECODE, window.load + AGAIN)
        if window.decodes:
            return
        window.is_final = True
        del self.open[window.load]
        self.tally.wasted += window.held * window.is_redone
        if window.is_fed_back:
            self.push(now, STAGE, window.number, window.patch, FEEDBACK, self.result_of(window))
        for follower in window.followers:
            follower.unsettled -= 1
            if follower.has_started:
                self.check_prediction(window, follower, now)
            elif not window.has_predicted:
                self.unblock(follower, now)
        window.followers.clear()
        window.needs.clear()

    def result_of(self, window: Window) -> int:
        """What its feedback carries."""
        return 0

    def check_prediction(self, window: Window, follower: Window, now: int) -> None:
        ends = (window.number, window.patch, follower.number, follower.patch)
        is_wrong = (
            hashing.prediction_uniform(self.key, *ends) >= self.qec.architecture.prediction_odds
        )
        self.tally.predictions += 1
        self.tally.mispredictions += is_wrong
        follower.was_misled |= is_wrong
        # As if one more decode had ended, so that it looks again at what it waits for.
        follower.decodes += 1
        self.tell(follower, now, DECODED)
