"""Following the table of operations: reserving a row, gathering batches, and what comes next."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from heapq import heappush
from typing import Any, NamedTuple

from sqec_jax.arrays.plan import (
    APPLIED,
    BY_GATE,
    DECODE,
    FEEDBACK,
    PREVIOUS,
    UNQUEUED,
    WINDOW_DATA,
    decoder_of,
)
from sqec_jax.arrays.randomness import interval_key
from sqec_jax.engines.explicit import hashing
from sqec_jax.engines.explicit.hardware import BOOKKEEPING, CLOSING, STAGE, Hardware
from sqec_jax.engines.explicit.queues import Queues, Request
from sqec_jax.engines.explicit.tally import Tally
from sqec_jax.engines.outcome import Operation

# Events beyond the rows and APPLIED. A row's batch is closed by the event CLOSES + row.
NEXT_CYCLE, ARRIVED, PREDICTED, DECODED = range(APPLIED + 1, APPLIED + 5)
CLOSES = 32


# A decode in a call: its ready time, round, patch and load.
Member = tuple[int, int, int, int]


class Place(NamedTuple):
    """Where and when an interval runs. The plan and the settings are as lists."""

    hardware: Hardware
    queues: Queues
    plan: Any
    qec: Any
    tally: Tally
    step: int
    start: int


class Operations:
    """One interval's operations. Each carries its cycle's end, or else its window's number."""

    def __init__(self, place: Place) -> None:
        self.hardware, self.queues, plan, qec, self.tally, step, self.start = place
        self.qec, self.step = qec, step
        self.job = plan.steps.job[step]
        self.key = interval_key(plan.seed, self.job, plan.steps.interval[step])
        self.has_charges = bool(qec.draws or qec.architecture or qec.is_program)
        self.order = qec.queues.order if qec.queues else [UNQUEUED] * len(qec.resource)
        self.serves_gates_first = BY_GATE in self.order
        # For a row and a lane.
        self.batches: dict[tuple[int, int], list[Member]] = defaultdict(list)

    def push(self, ready: int, rank: int, number: int, patch: int, event: int, load: int) -> None:
        heappush(self.hardware.heap, (ready, rank, self.job, number, patch, event, load))

    def collect(self, patch: int, arrival: int) -> None:
        """A syndrome of the patch is on its way to its windows."""
        raise NotImplementedError

    def spend(self, load: int, hold: int) -> None:
        """A step of a window's decode has taken this much lane time."""
        raise NotImplementedError

    def mark_urgency(self, request: Request, number: int, patch: int, load: int) -> None:
        """Make the request urgent if a gate waits for this decode, or later once one does."""
        raise NotImplementedError

    def place_of(self, patch: int) -> int:
        """The patch's number on the chip, which says which lane it is assigned to."""
        return patch

    def operate(self, row: int, now: int, number: int, patch: int, load: int) -> None:
        architecture = self.qec.architecture
        if not (architecture and architecture.batch[row]):
            if self.order[row]:
                alone = now, number, patch, load
                self.enqueue(row, now, [alone], partial(self.start_alone, row, *alone))
            else:
                self.start_alone(row, now, number, patch, load)
            return
        lanes = len(self.hardware.frontiers[self.qec.resource[row]])
        lane = self.place_of(patch) % lanes if architecture.dedicated[row] else 0
        members = self.batches[row, lane]
        members.append((now, number, patch, load))
        if len(members) == architecture.batch[row]:
            self.call(row, lane, now)
        elif len(members) == 1:
            self.push(now + architecture.batch_wait[row], CLOSING, 0, lane, CLOSES + row, self.step)

    def start_alone(self, row: int, ready: int, number: int, patch: int, load: int) -> None:
        done, hold = self.serve(row, ready, number, patch, [load])
        self.follow(row, done, number, patch, load, hold)

    def enqueue(self, row: int, now: int, members: list[Member], start: Callable[[], None]) -> None:
        """A batch is as old as its oldest member, and as urgent as its most urgent."""
        qec, oldest = self.qec, min(number for _, number, *_ in members)
        request = Request(start, self.order[row], bool(qec.queues.priority[row]), oldest)
        for _, *decode in members if request.order == BY_GATE else ():
            self.mark_urgency(request, *decode)
        is_dedicated = qec.architecture and qec.architecture.dedicated[row]
        patch = self.place_of(members[0][2]) if is_dedicated else None
        self.queues.join(qec.resource[row], patch, now, request)

    def close(self, row: int, now: int, lane: int) -> None:
        """The batch that asked for this may have filled, and a later one opened."""
        members = self.batches[row, lane]
        if members and members[0][0] + self.qec.architecture.batch_wait[row] == now:
            self.call(row, lane, now)

    def call(self, row: int, lane: int, now: int) -> None:
        members = self.batches.pop((row, lane))
        start = partial(self.start_batch, row, now, members)
        self.enqueue(row, now, members, start) if self.order[row] else start()

    def start_batch(self, row: int, closed: int, members: list[Member]) -> None:
        done, hold = self.serve(row, closed, *members[0][1:3], [load for *_, load in members])
        for ready, number, patch, load in members:
            self.tally.members[row] += 1
            self.tally.gathering[row] += closed - ready
            self.follow(row, done, number, patch, load, hold // len(members))

    def serve(
        self, row: int, ready: int, number: int, patch: int, loads: list[int]
    ) -> tuple[int, int]:
        """Reserve a row. Gives the time at which it is done, and how long it holds its lane."""
        qec, tally, hardware = self.qec, self.tally, self.hardware
        if qec.resource[row] == len(hardware.frontiers) - 1:
            return ready, 0
        extra, own_lane = 0, None
        if self.has_charges and (decoder := decoder_of(row)) >= 0:
            extra = self.charge(row, decoder, number, patch, loads)
            tally.sampled[row] += extra
        if qec.effects:
            base = qec.time[row] + extra
            for column, delay in hashing.delays(qec.effects, row, self.key, number, patch, base):
                tally.effects[row][column] += delay
                extra += delay
        if row == DECODE and qec.cold_start and qec.cold_group not in hardware.warm:
            hardware.warm.add(qec.cold_group)
            tally.cold_start += qec.cold_start
            extra += qec.cold_start
        if qec.architecture and qec.architecture.dedicated[row]:
            own_lane = self.place_of(patch)

        hold = qec.hold[row] + extra * qec.holds_to_end[row]
        start = hardware.reserve(qec.resource[row], ready, hold, own_lane)
        done = start + qec.time[row] + extra
        tally.count[row] += 1
        tally.wait[row] += start - ready
        if observe := hardware.observe:
            times = ready, start, start + hold, done
            observe(Operation(self.step, self.place_of(patch), number, row, *times))
        return done, hold

    def charge(self, row: int, decoder: int, number: int, patch: int, loads: list[int]) -> int:
        """What a call of these members takes beyond its row's time."""
        draws, architecture, extra = self.qec.draws, self.qec.architecture, 0
        if draws:
            extra = hashing.sampled_time(
                draws, decoder, draws.scale[decoder], self.key, number, patch
            )
        if architecture and architecture.batch[row]:
            times = architecture.call_time[decoder]
            extra += times[min(len(loads), len(times)) - 1]
        return extra

    def follow(self, row: int, done: int, number: int, patch: int, load: int, hold: int) -> None:
        qec = self.qec
        then = qec.then[row]
        if then == APPLIED:
            self.push(done, BOOKKEEPING, number, patch, APPLIED, load)
            return
        if architecture := qec.architecture:
            if qec.windowing and decoder_of(row) >= 0:
                self.spend(load, hold)
            chance = hashing.uniform(self.key, architecture.salt[then], number, patch)
            then = then if chance < architecture.odds[then] else FEEDBACK
            done += architecture.latency[then]
        if qec.waits_for[then] == PREVIOUS:
            self.push(done, STAGE, number, patch, then, load)
        elif qec.waits_for[then] == WINDOW_DATA:
            self.collect(patch, done)
        else:
            self.push(done, BOOKKEEPING, number, patch, DECODED, load)
