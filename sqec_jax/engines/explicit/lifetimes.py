"""A program's patches, whose windows are cut by merges and wait for each other across them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile

from sqec_jax.arrays.plan import NONE, PARALLEL
from sqec_jax.engines.explicit import hashing
from sqec_jax.engines.explicit.interval import Interval
from sqec_jax.engines.explicit.operations import ARRIVED, Place
from sqec_jax.engines.explicit.queues import Request
from sqec_jax.engines.explicit.windows import AGAIN, Window

FOREVER = 2**62
# A feedback carries how many rounds its window commits and reads, in this many bits each.
SPAN_BITS = 31


@dataclass(slots=True)
class Awaited:
    """One lifetime's rounds in an instruction, which a gate may wait for."""

    # NONE once its gates have been told, and if they wait for it only as for an earlier one.
    instruction: int
    began: int
    ended: int
    unapplied: int
    # With aligned windows, a merge's gates also wait for earlier instructions, up to a skipped one.
    includes_earlier: bool
    follows_skipped: bool


@dataclass(slots=True)
class Lifetime:
    """Rounds are numbered by the program's cycles."""

    number: int
    patch: int
    # Its first round that is decoded, the first that is in no window, and its first not yet sent.
    decoded_from: int
    first: int
    sent: int
    # From the first that is not wholly applied.
    awaited: deque[Awaited] = field(default_factory=deque)
    end: int = FOREVER
    last_arrival: int = 0
    has_merged: bool = False
    previous: Window | None = None
    # With parallel windows: whether the previous one is a source, or a sink that awaits the next.
    after_source: bool = False
    after_sink: bool = False
    lacking_data: deque[Window] = field(default_factory=deque)
    # With aligned windows: the rounds that its sink can still take; whether its last instruction
    # was skipped; and the windows of earlier instructions, which its next gate will wait for.
    sink_capacity: int = 0
    # The latest window if it is a sink, or else any sink just before it; and the length of that
    # sink's last region if a merge has cut it short.
    sink: Window | None = None
    last_region: int = 0
    has_skipped: bool = False
    owed: list[Window] = field(default_factory=list)

    def overlapping(self, first: int, end: int) -> Iterator[Awaited]:
        started = takewhile(lambda rounds: rounds.began < end, self.awaited)
        return (rounds for rounds in started if rounds.ended > first)


class Lifetimes(Interval):
    def __init__(self, place: Place) -> None:
        super().__init__(place)
        plan = place.plan
        self.programs, self.schedule = plan.programs, plan.programs.schedule
        self.pipeline = plan.steps.pipeline[place.step]
        self.is_aligned = self.programs.is_aligned[self.pipeline]
        self.first_patch = self.programs.first_patch[self.pipeline]
        self.lifetimes: dict[int, Lifetime] = {}

    def place_of(self, patch: int) -> int:
        return self.lifetimes[patch].patch

    def collect(self, patch: int, arrival: int) -> None:
        lifetime = self.lifetimes[patch]
        lifetime.sent += 1
        lifetime.last_arrival = max(lifetime.last_arrival, arrival)
        self.cut_windows(lifetime, FOREVER, arrival)

    def cut_windows(self, lifetime: Lifetime, merge: int, now: int) -> None:
        """Make windows of the idle rounds that have data, or that lie before a merge or the end."""
        qec = self.qec
        while lifetime.first < min(merge, lifetime.end) or self.owes_a_source(lifetime):
            is_sink = lifetime.after_source or lifetime.sink_capacity > 0
            length = lifetime.sink_capacity or qec.commit + 2 * qec.buffer * is_sink
            reach = lifetime.first + length + qec.buffer * (not is_sink)
            if min(merge, lifetime.end) == FOREVER and lifetime.sent < reach:
                break
            is_last = reach >= lifetime.end and not is_sink
            self.add_rounds(
                lifetime,
                max(lifetime.end, lifetime.first)
                if is_last
                else min(lifetime.first + length, merge),
            )
        if lifetime.after_sink and lifetime.first >= lifetime.end and lifetime.previous:
            lifetime.after_sink = False
            lifetime.previous.unsettled -= 1
            self.unblock(lifetime.previous, self.start + lifetime.end * qec.time[-1])
        self.note_data(lifetime, now)

    def owes_a_source(self, lifetime: Lifetime) -> bool:
        """As in an interval, a patch that never merges ends on a source, even an empty one."""
        return lifetime.after_sink and lifetime.end != FOREVER and not lifetime.has_merged

    def add_rounds(self, lifetime: Lifetime, end: int, is_awaited: bool = False) -> None:
        """Put the next rounds in the open sink if they may go there, or in a new window."""
        first, before = lifetime.first, lifetime.previous
        if self.is_aligned:
            self.shorten_buffer(lifetime, end - first)
        if before and lifetime.sink_capacity and not is_awaited:
            window = before
            window.end = window.read = lifetime.first = end
        else:
            if before and lifetime.sink_capacity:
                before.need = first
            window = self.add_window(lifetime, end, is_awaited)
        if self.is_aligned and lifetime.after_sink:
            # A sink holds three regions, of which one that a merge cuts short is still one.
            regions = -(-(end - first) // self.qec.commit)
            is_short = end - first < lifetime.sink_capacity
            left = lifetime.sink_capacity - regions * self.qec.commit
            lifetime.sink_capacity = left * (left >= self.qec.commit and end < lifetime.end)
            window.need = FOREVER if lifetime.sink_capacity else end
            lifetime.sink, lifetime.last_region = window, (end - first) % self.qec.commit * is_short
        if self.serves_gates_first:
            commits = window if window.is_fed_back or not before else before
            self.note_gates(lifetime, commits, first, end)

    def shorten_buffer(self, lifetime: Lifetime, rounds: int) -> None:
        """The latest window reads ahead only as far as the next region, of these rounds."""
        window, qec = lifetime.previous, self.qec
        if window and not lifetime.after_sink and rounds < min(qec.commit, qec.buffer):
            window.need = window.read = lifetime.first + rounds
            if lifetime.sink:
                lifetime.sink.read = window.read

    def add_window(self, lifetime: Lifetime, end: int, is_awaited: bool) -> Window:
        qec, before, is_sink = self.qec, lifetime.previous, lifetime.after_source and not is_awaited
        # A sink's result also commits the source after it.
        is_fed_back = is_awaited or not lifetime.after_sink
        window = self.new_window(lifetime.first, lifetime.number, is_fed_back, 1 + is_sink)
        window.end, window.read = end, end + qec.buffer * (not is_sink)
        window.need, window.unsettled = window.read, int(is_sink)
        # What it adds up to once the lifetime's end is known: here, the buffer that it reads back.
        window.volume = min(lifetime.last_region or qec.buffer, qec.buffer) * lifetime.after_sink
        lifetime.sink = lifetime.sink if lifetime.after_sink else None
        if lifetime.after_sink and before:
            before.unsettled -= 1
            self.link(window, before)
            before.blockers -= 1
            before.end, before.read = before.end if is_fed_back else window.end, window.read
        else:
            self.link(before, window)
        lifetime.after_source = qec.windowing == PARALLEL and not is_sink
        lifetime.first, lifetime.previous, lifetime.after_sink = end, window, is_sink
        lifetime.sink_capacity = (qec.commit + 2 * qec.buffer) * (is_sink and self.is_aligned)
        lifetime.lacking_data.append(window)
        return window

    def note_gates(self, lifetime: Lifetime, window: Window, first: int, end: int) -> None:
        """The window's result commits the rounds from `first` up to `end`."""
        for rounds in lifetime.overlapping(first, end):
            if rounds.instruction != NONE:
                self.hurry(window)
            elif not lifetime.owed or lifetime.owed[-1] is not window:
                lifetime.owed.append(window)

    def hurry_owed(self, lifetime: Lifetime) -> None:
        self.hurry(*takewhile(lambda window: not window.is_final, reversed(lifetime.owed)))
        lifetime.owed.clear()

    def mark_urgency(self, request: Request, number: int, patch: int, load: int) -> None:
        if not self.qec.windowing:
            request.is_urgent |= any(self.lifetimes[patch].overlapping(number, number + 1))
        elif (window := self.open[load & ~AGAIN]).is_urgent:
            request.is_urgent = True
        else:
            window.requests.append(request)

    def note_data(self, lifetime: Lifetime, now: int) -> None:
        qec = self.qec
        while lifetime.lacking_data and lifetime.sent >= min(
            lifetime.lacking_data[0].need, lifetime.end
        ):
            window = lifetime.lacking_data.popleft()
            window.volume += min(window.need, lifetime.end) - window.number
            if not lifetime.has_merged:
                window.volume = qec.commit + qec.buffer * (1 + (qec.windowing == PARALLEL))
            self.tell(window, max(lifetime.last_arrival, now), ARRIVED)

    def merge_windows(
        self,
        lifetimes: list[Lifetime],
        faces: list[tuple[Lifetime, Lifetime]],
        end: int,
        is_awaited: bool,
        now: int,
    ) -> None:
        """One window on each patch, from the present cycle up to `end`."""
        across = -(-(end - self.issued) * self.qec.buffer // self.programs.distance[self.pipeline])
        for lifetime in lifetimes:
            lifetime.has_merged = True
            self.cut_windows(lifetime, self.issued, now)
            self.add_rounds(lifetime, end, is_awaited and self.is_aligned)
            self.note_data(lifetime, now)
            if is_awaited:
                self.hurry_owed(lifetime)
        for earlier, later in faces:
            if self.qec.windowing == PARALLEL and self.layer(earlier) > self.layer(later):
                earlier, later = later, earlier
            assert earlier.previous and later.previous
            self.link(earlier.previous, later.previous)
            earlier.previous.volume += across

    def layer(self, lifetime: Lifetime) -> int:
        """Sources go before sinks; then, if aligned, new patches first; and then by colour."""
        assert lifetime.previous is not None
        is_old = self.is_aligned and lifetime.previous.number > lifetime.decoded_from
        colour = self.schedule.colour[self.first_patch + lifetime.patch]
        return 4 * lifetime.after_sink + 2 * is_old + colour

    def result_of(self, window: Window) -> int:
        end = self.lifetimes[window.patch].end
        commits, reads = (min(last, end) - window.number for last in (window.end, window.read))
        return commits << SPAN_BITS | reads

    def charge(self, row: int, decoder: int, number: int, patch: int, loads: list[int]) -> int:
        if not self.qec.windowing:
            return super().charge(row, decoder, number, patch, loads)
        times, tables, scales = (
            getattr(self.programs, name)[self.pipeline][decoder]
            for name in ("time", "table", "scale")
        )
        volume = min(max(self.open[load & ~AGAIN].volume for load in loads), len(times)) - 1
        extra = times[volume][min(len(loads), len(times[volume])) - 1]
        if draws := self.qec.volume_draws:
            extra += hashing.sampled_time(
                draws, tables[volume], scales[volume], self.key, number, patch
            )
        return extra
