"""A program's patches, whose windows are cut by merges and wait for each other across them."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from sqec_jax.engines.explicit import hashing
from sqec_jax.engines.explicit.hardware import Hardware
from sqec_jax.engines.explicit.interval import Interval
from sqec_jax.engines.explicit.operations import ARRIVED
from sqec_jax.engines.explicit.tally import Tally
from sqec_jax.engines.explicit.windows import AGAIN, Window
from sqec_jax.plan.arrays import PARALLEL

FOREVER = 2**62
# A feedback carries how many rounds its window commits and reads, in this many bits each.
SPAN_BITS = 31


@dataclass(slots=True)
class Life:
    """Rounds are numbered by the program's cycles."""

    number: int
    patch: int
    # Its first round that is decoded, the first that is in no window, and its first not yet sent.
    decoded_from: int
    first: int
    sent: int
    # Its instructions that others wait for, from the first that is not wholly applied.
    awaited: deque[int] = field(default_factory=deque)
    end: int = FOREVER
    last_arrival: int = 0
    has_merged: bool = False
    previous: Window | None = None
    # With parallel windows: whether the previous one is a source, or a sink that awaits the next.
    after_source: bool = False
    after_sink: bool = False
    lacking_data: deque[Window] = field(default_factory=deque)


class Lives(Interval):
    def __init__(
        self, hardware: Hardware, plan: Any, qec: Any, tally: Tally, step: int, start: int
    ) -> None:
        super().__init__(hardware, plan, qec, tally, step, start)
        self.programs, self.schedule = plan.programs, plan.programs.schedule
        self.pipeline = plan.steps.pipeline[step]
        self.first_patch = self.programs.first_patch[self.pipeline]
        self.lives: dict[int, Life] = {}

    def place_of(self, patch: int) -> int:
        return self.lives[patch].patch

    def collect(self, patch: int, arrival: int) -> None:
        life = self.lives[patch]
        life.sent += 1
        life.last_arrival = max(life.last_arrival, arrival)
        self.cut_windows(life, FOREVER, arrival)

    def cut_windows(self, life: Life, merge: int, now: int) -> None:
        """Make windows of the idle rounds that have data, or that lie before a merge or the end."""
        qec = self.qec
        while life.first < min(merge, life.end) or self.owes_a_source(life):
            length = qec.commit + 2 * qec.buffer * life.after_source
            reach = life.first + length + qec.buffer * (not life.after_source)
            if min(merge, life.end) == FOREVER and life.sent < reach:
                break
            is_last = reach >= life.end and not life.after_source
            self.add_window(
                life, max(life.end, life.first) if is_last else min(life.first + length, merge)
            )
        if life.after_sink and life.first >= life.end and life.previous:
            life.after_sink = False
            life.previous.unsettled -= 1
            self.unblock(life.previous, self.start + life.end * qec.time[-1])
        self.note_data(life, now)

    def owes_a_source(self, life: Life) -> bool:
        """As in an interval, a patch that never merges ends on a source, even an empty one."""
        return life.after_sink and life.end != FOREVER and not life.has_merged

    def add_window(self, life: Life, end: int) -> Window:
        qec, before, is_sink = self.qec, life.previous, life.after_source
        window = self.new_window(life.first, life.number, not life.after_sink, 1 + is_sink)
        window.end, window.read = end, end + qec.buffer * (not is_sink)
        window.need, window.unsettled = window.read, int(is_sink)
        # What it adds up to once the life's end is known: here, the buffer that it reads back.
        window.volume = qec.buffer * life.after_sink
        if life.after_sink and before:
            before.unsettled -= 1
            self.link(window, before)
            before.blockers -= 1
            before.end, before.read = window.end, window.read
        else:
            self.link(before, window)
        life.after_source = qec.windowing == PARALLEL and not is_sink
        life.first, life.previous, life.after_sink = end, window, is_sink
        life.lacking_data.append(window)
        return window

    def note_data(self, life: Life, now: int) -> None:
        qec = self.qec
        while life.lacking_data and life.sent >= min(life.lacking_data[0].need, life.end):
            window = life.lacking_data.popleft()
            window.volume += min(window.need, life.end) - window.number
            if not life.has_merged:
                window.volume = qec.commit + qec.buffer * (1 + (qec.windowing == PARALLEL))
            self.tell(window, max(life.last_arrival, now), ARRIVED)

    def merge_windows(
        self, lives: list[Life], faces: list[tuple[Life, Life]], end: int, now: int
    ) -> None:
        """One window on each patch, from the present cycle up to `end`."""
        across = -(-(end - self.issued) * self.qec.buffer // self.programs.distance[self.pipeline])
        for life in lives:
            life.has_merged = True
            self.cut_windows(life, self.issued, now)
            self.add_window(life, end)
        for earlier, later in faces:
            # Sources go before sinks, and then one colour before the other.
            if self.qec.windowing == PARALLEL and self.layer(earlier) > self.layer(later):
                earlier, later = later, earlier
            assert earlier.previous and later.previous
            self.link(earlier.previous, later.previous)
            earlier.previous.volume += across

    def layer(self, life: Life) -> int:
        return 2 * life.after_sink + self.schedule.colour[self.first_patch + life.patch]

    def result_of(self, window: Window) -> int:
        end = self.lives[window.patch].end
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
            extra += hashing.drawn_time(
                draws, tables[volume], scales[volume], self.key, number, patch
            )
        return extra
