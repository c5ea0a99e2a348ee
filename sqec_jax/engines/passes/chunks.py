"""One chunk's way through the stages, in two halves that can run on two cores."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from sqec_jax.arrays.plan import APPLY, DECODE, FEEDBACK, NO_WINDOWS, PARALLEL
from sqec_jax.engines.passes import arrivals, durations, readouts, results, stages, streams, windows
from sqec_jax.engines.passes.batches import Batch
from sqec_jax.engines.passes.shapes import Interval, StageShape
from sqec_jax.engines.passes.streams import Stream


class Queue(NamedTuple):
    """A stage between two chunks."""

    server: stages.Server
    # The operations that a later chunk's may still come before.
    held: Stream
    # The 128-bit sums of its sampled times and of each of its effects.
    added: Array | np.ndarray


class Decoding(NamedTuple):
    """The first half's state, up to the first step of the decode."""

    issued: Array | np.ndarray
    queues: dict[int, Queue]
    chains: windows.Chains | None
    collected: arrivals.Collected | None


class Applying(NamedTuple):
    """The second half's state."""

    queues: dict[int, Queue]
    results: results.Results
    held: Stream
    gates: results.Gates | None


class Reserved(NamedTuple):
    """A stage's operations in one chunk, for a trace. Those not served are done NEVER."""

    row: int
    label: Any
    ready: Any
    start: Any
    done: Any


Observer = Callable[[Reserved], None]


class Passes:
    """The passes of one batch. Each method takes a state and gives the next."""

    def __init__(self, batch: Batch, observe: Observer | None) -> None:
        self.shape, self._observe, self._batch = batch.shape, observe, batch
        self._modelled = {
            row: stage._replace(lanes=np.minimum(stage.lanes, self.shape.lanes))
            for row, stage in batch.stages.items()
        }
        self._stages, self._hashed, self._later_steps = jax.device_put(
            (self._modelled, batch.hashed, batch.later_steps)
        )
        self._offsets, *self._limits = jax.device_put(
            [batch.offsets, batch.warm_up, batch.deadline]
        )
        self._has_windows = self.shape.windowing != NO_WINDOWS
        self._first = [s for s in self.shape.stages if s.row <= DECODE]
        self._second = [s for s in self.shape.stages if s.row > DECODE]

    def initial(self) -> tuple[Decoding, Applying]:
        batch, shape, width = self._batch, self.shape, len(self._batch.chains)
        held = streams.nothing_held(width, shape.lanes)

        def queue(stage: StageShape) -> Queue:
            server = stages.idle_server(self._modelled[stage.row].lanes, shape.lanes)
            sums = np.zeros((width, stage.has_draws + len(stage.effects), 2), np.uint64)
            return Queue(server, held, sums)

        chains = collected = gates = None
        if self._has_windows:
            chains = windows.first_chains(batch.interval, batch.chains, shape)
        if self._has_windows and len(self._first) > 1:
            collected = arrivals.nothing_sent(width, shape.chains, shape.decodes)
        if shape.has_gates:
            gates = results.first_gates(batch.gate_every, batch.interval.rounds)
        first, second = ({s.row: queue(s) for s in half} for half in (self._first, self._second))
        return (
            Decoding(np.zeros(width, np.int64), first, chains, collected),
            Applying(second, results.no_results(width), held, gates),
        )

    def first_half(self, interval: Interval, state: Decoding) -> tuple[Decoding, Stream | None]:
        """Gives the decodes that are done, or None while their table still waits for syndromes."""
        if not self._has_windows:
            return self.next_rounds(interval, state, interval.rounds, self._first)
        if state.collected is not None:
            state, limit = self.next_syndromes(interval, state)
            if (np.asarray(state.issued) < np.asarray(limit)).any():
                return state, None
        return self.next_windows(interval, state)

    def next_rounds(
        self, interval: Interval, state: Decoding, limit: Array, route: list[StageShape]
    ) -> tuple[Decoding, Stream]:
        stream, issued = readouts.next_cycles(
            self.shape.in_lockstep,
            interval,
            self._offsets,
            state.issued,
            limit,
            chunk=self.shape.chunk,
            held=self.shape.lanes,
        )
        queues = dict(state.queues)
        for stage in route:
            queues[stage.row], stream = self._serve(interval, stage, queues[stage.row], stream)
        return state._replace(issued=issued, queues=queues), stream

    def next_syndromes(self, interval: Interval, state: Decoding) -> tuple[Decoding, Array]:
        """Also gives the cycles that may be sent before more windows are decoded."""
        in_lockstep, collected = self.shape.in_lockstep, state.collected
        assert state.chains is not None
        limit = arrivals.rounds_that_fit(in_lockstep, interval, collected, state.chains.oldest)
        state, syndromes = self.next_rounds(interval, state, limit, self._first[:-1])
        collected = arrivals.collect(in_lockstep, interval, collected, syndromes)
        return state._replace(collected=collected), limit

    def next_windows(self, interval: Interval, state: Decoding) -> tuple[Decoding, Stream]:
        shape, stage, queue = self.shape, self._first[-1], state.queues[DECODE]
        data = state.collected or arrivals.Regular(self._offsets)
        seams = int(shape.windowing == PARALLEL)
        table = windows.table_of(
            shape.in_lockstep, interval, state.chains, data, seams=seams, size=shape.decodes
        )
        parts = self._added(interval, stage, table.label)
        decoded = windows.decode(
            shape.in_lockstep,
            *(interval, self._stages[DECODE], queue.server, state.chains, data, table, parts[-1]),
            choice=stage.choice,
            has_cold_start=stage.has_cold_start,
            held=shape.lanes,
            is_traced=self._observe is not None,
            seams=seams,
        )
        if observe := self._observe:
            observe(Reserved(DECODE, table.label, *decoded.traced))
        queue = Queue(decoded.server, queue.held, self._summed(queue, parts, decoded.wait))
        state = state._replace(queues=state.queues | {DECODE: queue}, chains=decoded.chains)
        return state, decoded.done

    def second_half(self, interval: Interval, state: Applying, done: Stream) -> Applying:
        in_lockstep, queues, finished = self.shape.in_lockstep, dict(state.queues), []
        for stage in self._second:
            if stage.row > APPLY:
                done, left_out = stages.split(
                    in_lockstep, interval, self._later_steps[stage.row], done
                )
                finished.append(left_out)
            others = finished if stage.row == FEEDBACK else []
            queues[stage.row], done = self._serve(interval, stage, queues[stage.row], done, *others)

        applied = streams.in_order(in_lockstep, state.held, done)
        counted, held = results.count(
            in_lockstep,
            interval,
            *self._limits,
            state.results,
            applied,
            has_windows=self._has_windows,
            held=self.shape.lanes,
        )
        gates = state.gates and results.pass_gates(in_lockstep, interval, state.gates, applied)
        return Applying(queues, counted, held, gates)

    def _serve(
        self, interval: Interval, stage: StageShape, queue: Queue, *arriving: Stream
    ) -> tuple[Queue, Stream]:
        in_lockstep = self.shape.in_lockstep
        ready = streams.in_order(in_lockstep, queue.held, *arriving)
        parts = self._added(interval, stage, ready.label)
        served = stages.serve(
            *(in_lockstep, interval, self._stages[stage.row], queue.server, ready, parts[-1]),
            choice=stage.choice,
            has_cold_start=stage.has_cold_start,
            held=self.shape.lanes,
            is_traced=self._observe is not None,
        )
        done = served.done._replace(label=ready.label)
        if observe := self._observe:
            observe(Reserved(stage.row, ready.label, ready.time, served.start, done.time))
        return Queue(served.server, served.held, self._summed(queue, parts, done.time)), done

    def _added(self, interval: Interval, stage: StageShape, label: Array) -> list[Any]:
        """The parts of the time that is added to each operation. The last is all of it, or None."""
        if (hashed := self._hashed.get(stage.row)) is None:
            return [None]
        by_window = self._has_windows and stage.row > DECODE
        return durations.added_times(
            self.shape.in_lockstep, hashed, interval, label, by_window=by_window
        )

    def _summed(self, queue: Queue, parts: list[Any], times: Array) -> Array | np.ndarray:
        if parts[-1] is None:
            return queue.added
        return durations.summed(self.shape.in_lockstep, queue.added, parts, times)
