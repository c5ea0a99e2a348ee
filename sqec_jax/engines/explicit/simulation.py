"""Jobs, lanes and the event heap."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import partial
from heapq import heappop
from types import SimpleNamespace
from typing import Any

import numpy as np

from sqec_jax.arrays.plan import CLASSICAL, QPU, Plan, take
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines.explicit.hardware import JOB_STEP, Hardware
from sqec_jax.engines.explicit.interval import Interval
from sqec_jax.engines.explicit.operations import Place
from sqec_jax.engines.explicit.program import Program
from sqec_jax.engines.explicit.queues import NO_JOB, Queues, Request
from sqec_jax.engines.explicit.tally import Tally, histogram_of
from sqec_jax.engines.outcome import (
    Calls,
    Operation,
    Outcome,
    Path,
    ProgramSums,
    Reactions,
    StateSums,
    Status,
)


def _as_lists(part: Any) -> Any:
    """A plan as Python's own objects and integers, which are quick to read and never overflow."""
    if is_dataclass(part):
        return SimpleNamespace(**{f.name: _as_lists(getattr(part, f.name)) for f in fields(part)})
    return None if part is None else part.tolist()


def _dedicated_resources(plan: Plan) -> set[int]:
    architecture = plan.pipelines.architecture
    return (
        set(plan.pipelines.resource[architecture.dedicated != 0].tolist())
        if architecture
        else set()
    )


def _queued_resources(plan: Plan) -> set[int]:
    queues = plan.pipelines.queues
    return set(plan.pipelines.resource[queues.has_queue != 0].tolist()) if queues else set()


class Simulation(Hardware):
    """One candidate's jobs, on its hardware."""

    def __init__(
        self,
        plan: Plan,
        reactions: bool = False,
        observe: Callable[[Operation], None] | None = None,
    ) -> None:
        self.plan = _as_lists(plan)
        count = len(plan.pipelines.time)
        self.pipelines = [_as_lists(take(plan.pipelines, number)) for number in range(count)]
        for number, pipeline in enumerate(self.pipelines):
            pipeline.volume_draws = plan.programs and _as_lists(take(plan.programs.draws, number))
        self.tallies = [Tally(pipeline) for pipeline in self.pipelines]
        super().__init__(self.plan.lanes, _dedicated_resources(plan), reactions, observe)
        self.queues, self.queued_resources = Queues(self), _queued_resources(plan)
        self.free_qpu_lanes = self.plan.lanes[QPU]
        self.requests: deque[int] = deque()
        self.running: dict[int, Interval] = {}
        self.next_step = list(self.plan.jobs.first)
        self.start, self.end, self.cycles, self.stall, self.rounds = (
            [0] * len(plan.steps.job) for _ in range(5)
        )
        for job, arrival in enumerate(self.plan.jobs.arrival):
            self.schedule_step(job, arrival)

    def run(self, events: int, until: int = MAX_TICKS + 1) -> Status:
        """Take at most `events` events, and reserve nothing of time `until` or later."""
        heap, running = self.heap, self.running
        for _ in range(events):
            if not heap:
                return Status.DONE
            # Bookkeeping of the time `until` is still taken: it reserves nothing.
            if heap[0][0] >= until and (heap[0][:2] >= (until, JOB_STEP) or until > MAX_TICKS):
                return Status.TOO_LONG if until > MAX_TICKS else Status.STOPPED
            now, rank, job, number, patch, event, load = heappop(heap)
            if rank == JOB_STEP:
                self.take_step(job, now)
            elif job in running:
                running[job].handle(event, now, number, patch, load)
            elif job == NO_JOB:
                self.queues.serve(number, patch, now)
        return Status.RUNNING

    def take_step(self, job: int, now: int) -> None:
        steps = self.plan.steps
        if finished := self.running.pop(job, None):
            self.free_qpu_lanes += 1
            self.end[finished.step], self.rounds[finished.step] = now, finished.program_rounds()
            self.cycles[finished.step], self.stall[finished.step] = (
                finished.issued,
                finished.stall(),
            )

        step = self.next_step[job]
        if step < self.plan.jobs.end[job]:
            self.next_step[job] += 1
            if steps.pipeline[step] != CLASSICAL:
                self.requests.append(job)
            elif (resource := steps.resource[step]) in self.queued_resources:
                self.queues.join(resource, None, now, Request(partial(self.work, step, now)))
            else:
                self.work(step, now)

        if self.requests and self.free_qpu_lanes:
            self.free_qpu_lanes -= 1
            job = self.requests.popleft()
            step = self.next_step[job] - 1
            self.start[step] = now
            number = steps.pipeline[step]
            kind = Program if self.pipelines[number].is_program else Interval
            own = self.pipelines[number], self.tallies[number]
            self.running[job] = kind(Place(self, self.queues, self.plan, *own, step, now))

    def work(self, step: int, ready: int) -> None:
        """Reserve a classical step."""
        steps = self.plan.steps
        self.start[step] = start = self.reserve(steps.resource[step], ready, steps.duration[step])
        self.end[step] = end = start + steps.duration[step]
        self.schedule_step(steps.job[step], end)
        if self.observe:
            self.observe(Operation(step, 0, 0, CLASSICAL, ready, start, end, end))

    def in_flight(self) -> int:
        return len(self.heap) + self.queues.waiting

    def cycles_run(self) -> int:
        return sum(self.cycles) + sum(interval.issued for interval in self.running.values())

    def outcome(self, status: Status) -> Outcome:
        def tallied(name: str) -> np.ndarray:
            return np.array([getattr(tally, name) for tally in self.tallies], object)

        def clipped(times: list[int]) -> np.ndarray:
            return np.array([min(time, MAX_TICKS + 1) for time in times], np.int64)

        none = np.zeros(len(self.start), np.int64)
        calls = ("members", "gathering", "predictions", "mispredictions", "wasted")
        reactions = Reactions(
            count=tallied("results"),
            total=np.array(tallied("reaction").sum(), object),
            misses=np.array(tallied("misses").sum(), object),
            longest=np.array(min(tallied("longest").max(), MAX_TICKS)),
            histogram=histogram_of(tally.bins for tally in self.tallies),
            peak_backlog=tallied("peak_backlog").astype(np.int64),
        )
        supply = StateSums(
            *map(tallied, ("states", "state_waits")),
            longest=tallied("longest_state_wait").astype(np.int64),
            decoding=tallied("decoding"),
        )
        programs = ProgramSums(
            np.array(self.rounds),
            *map(tallied, ("ideal_cycles", "groups", "waited", "stopped", "unstarted", "stalled")),
            histogram=histogram_of(tally.wait_bins for tally in self.tallies),
            longest=np.array(min(tallied("longest_wait").max(), MAX_TICKS)),
            peak_decoders=np.array(self.peak_decoders),
            peak_patches=tallied("peak_patches").astype(np.int64),
            supply=self.plan.programs and self.plan.programs.supply and supply,
        )
        return Outcome(
            programs=self.plan.programs and programs,
            status=np.array(status.value),
            path=np.array(Path.EXPLICIT.value),
            start=clipped(self.start),
            end=clipped(self.end),
            cycles=np.array(self.cycles),
            stall=clipped(self.stall),
            contracted=none,
            period=none,
            regular=none,
            obstacles=none,
            count=tallied("count"),
            wait=tallied("wait"),
            effects=tallied("effects"),
            cold_start=tallied("cold_start"),
            sampled=tallied("sampled"),
            backlog_area=tallied("backlog_area"),
            reactions=reactions if self.reactions else None,
            calls=Calls(*map(tallied, calls)) if self.pipelines[0].architecture else None,
        )
