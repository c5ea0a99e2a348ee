"""A protected interval's cycles, gates and results."""

from __future__ import annotations

from dataclasses import dataclass

from sqec_jax.arrays.plan import APPLIED, CYCLE, DECODE, PARALLEL, READOUT, SLIDING, UNBOUNDED
from sqec_jax.engines.explicit.hardware import NEW_CYCLE, STAGE
from sqec_jax.engines.explicit.operations import ARRIVED, CLOSES, NEXT_CYCLE, Place
from sqec_jax.engines.explicit.queues import Request
from sqec_jax.engines.explicit.windows import AGAIN, Window, Windows
from sqec_jax.engines.outcome import CYCLING, Operation


@dataclass(slots=True)
class Patch:
    sent: int = 0
    last_arrival: int = 0
    # The first round of its next window, and the window before that one.
    next_window: int = 0
    previous: Window | None = None


class Interval(Windows):
    def __init__(self, place: Place) -> None:
        super().__init__(place)
        plan, qec, step, start = place.plan, place.qec, place.step, place.start
        self.patches = (
            [Patch() for _ in range(qec.patches)] if qec.windowing and not qec.is_program else []
        )
        self.issued = self.committed = self.committed_before_gate = 0
        self.cycle_end, self.paused = start, False
        # The round count at the next gate (or at the end), and the program's rounds after it.
        self.gate = min(qec.gate_every, plan.steps.rounds[step])
        self.after_gate = plan.steps.rounds[step] - self.gate
        # The queued decodes of rounds after the next gate.
        self.past_gate: list[Request] = []
        self.push(start, NEW_CYCLE, 0, 0, NEXT_CYCLE, 0)

    def handle(self, event: int, now: int, number: int, patch: int, load: int) -> None:
        if event < APPLIED:
            if event == DECODE and self.qec.windowing:
                self.open[load & ~AGAIN].has_started = True
            self.operate(event, now, number, patch, load)
        elif event == APPLIED:
            self.count_result(now, number, patch, load)
        elif event == NEXT_CYCLE:
            self.start_cycle(now)
        elif event < CLOSES:
            self.notice(event, now, load)
        elif load == self.step:
            self.close(event - CLOSES, now, patch)

    def start_cycle(self, now: int) -> None:
        qec = self.qec
        if self.after_gate and self.committed_before_gate == qec.patches * self.gate:
            rounds = min(qec.gate_every, self.after_gate)
            self.gate, self.after_gate = self.issued + rounds, self.after_gate - rounds
            self.committed_before_gate = self.committed
            for request in self.past_gate if self.after_gate else ():
                request.hurry()
            self.past_gate.clear()
        needed = qec.patches * (self.issued - qec.max_outstanding + 1)
        self.paused = qec.max_outstanding != UNBOUNDED and self.committed < needed
        if self.paused:
            return
        end = self.run_cycle(now)
        for patch in range(qec.patches):
            self.push(end, STAGE, self.issued - 1, patch, READOUT, end)
        if not self.is_last(self.issued):
            self.push(end, NEW_CYCLE, 0, 0, NEXT_CYCLE, 0)

    def mark_urgency(self, request: Request, number: int, patch: int, load: int) -> None:
        qec = self.qec
        if qec.windowing == PARALLEL and not number % qec.stride:
            # It is the seam before it that commits a parallel window's rounds.
            number -= qec.stride - qec.commit
        if self.after_gate and number < self.gate:
            request.is_urgent = True
        elif self.after_gate:
            self.past_gate.append(request)

    def run_cycle(self, now: int) -> int:
        self.cycle_end = end = now + self.qec.time[CYCLE]
        if observe := self.hardware.observe:
            observe(Operation(self.step, 0, self.issued, CYCLING, now, now, end, end))
        self.issued += 1
        return end

    def is_last(self, rounds: int) -> bool:
        """Whether the interval has no more than this many rounds."""
        return not self.after_gate and rounds >= self.gate

    def collect(self, patch: int, arrival: int) -> None:
        qec, own = self.qec, self.patches[patch]
        own.sent += 1
        own.last_arrival = max(own.last_arrival, arrival)
        first = own.next_window
        if own.sent < first + qec.commit + qec.buffer and not self.is_last(own.sent):
            return
        window = self.new_window(first, patch, qec.windowing == SLIDING or not first, blockers=1)
        self.tell(window, own.last_arrival, ARRIVED)
        if qec.windowing == SLIDING:
            self.link(own.previous, window)
        elif first:
            seam = self.new_window(first - qec.stride + qec.commit, patch, True, blockers=0)
            self.link(own.previous, seam)
            self.link(window, seam)
        own.next_window, own.previous = first + qec.stride, window

    def count_result(self, now: int, first: int, patch: int, load: int) -> None:
        """An apply is done, which commits the rounds from `first` on that it stands for."""
        qec, end = self.qec, first + 1
        if qec.windowing:
            end = first + (qec.stride if first else qec.commit)
            read = end + qec.buffer
            end, read = (self.gate, self.gate) if self.is_last(read) else (end, read)
            self.record(now, range(first, end), read)
        else:
            self.tally.backlog_area += now - load
            self.record_reaction(now, load)

        self.committed += end - first
        if self.after_gate:
            self.committed_before_gate += max(0, min(end, self.gate) - first)
        elif self.committed == qec.patches * self.gate:
            self.hardware.schedule_step(self.job, now)
        if self.paused:
            self.paused = False
            self.push(now, NEW_CYCLE, 0, 0, NEXT_CYCLE, 0)

    def record(self, now: int, rounds: range, read: int) -> None:
        """In a free-running interval, `rounds` are applied by decodes that read up to `read`."""
        cycle = self.qec.time[CYCLE]
        self.tally.backlog_area += sum(now - self.start - (k + 1) * cycle for k in rounds)
        self.record_reaction(now, self.start + read * cycle)

    def record_reaction(self, now: int, measured: int) -> None:
        if self.hardware.reactions:
            self.tally.peak_backlog = max(self.tally.peak_backlog, self.outstanding(now))
            if measured > self.start + self.qec.warm_up:
                self.tally.record(now - measured, self.qec.deadline)

    def outstanding(self, now: int) -> int:
        """The rounds whose cycles ended before `now`, less those counted as applied."""
        return self.qec.patches * (self.issued - (self.cycle_end >= now)) - self.committed

    def program_rounds(self) -> int:
        return 0

    def stall(self) -> int:
        return self.cycle_end - self.start - self.issued * self.qec.time[CYCLE]
