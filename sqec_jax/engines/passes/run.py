"""A batch of intervals from their first chunk to their last, and the checks on the way."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from sqec_jax.arrays.plan import DECODE
from sqec_jax.engines import devices
from sqec_jax.engines.passes import capacity, streams
from sqec_jax.engines.passes.batches import Batch
from sqec_jax.engines.passes.chunks import Applying, Decoding, Observer, Passes, Queue
from sqec_jax.engines.passes.shapes import Shape
from sqec_jax.engines.passes.streams import NEVER, Stream

_compiled: set[Shape] = set()


class Ending(enum.IntEnum):
    RUNNING = 0
    DONE = 1
    # What the last chunk served is right after these two, and cannot be trusted after the others.
    NEEDS_LARGER_CHUNK = 2
    HOLDS_BACK_TOO_MUCH = 3
    NEEDS_MORE_CHAINS = 4
    NEEDS_MORE_LANES = 5
    OUT_OF_RANGE = 6


class State(NamedTuple):
    decoding: Decoding
    applying: Applying

    @property
    def queues(self) -> dict[int, Queue]:
        return self.decoding.queues | self.applying.queues


class Run:
    """An interval with gates first runs as if it had no end.

    Its last gate tells its rounds. It then goes back to a state that no round past those had
    touched, which is nearly always that of the chunk before.
    """

    def __init__(self, batch: Batch, until: int = NEVER, observe: Observer | None = None) -> None:
        """The run is done once every operation that starts before `until` has been served."""
        self.batch, self._until = batch, until
        self._passes = Passes(batch, observe)
        self.state = State(*self._passes.initial())
        self._before_end = self.state if batch.shape.has_gates else None
        interval = batch.interval
        self.ending = np.where(interval.rounds > 0, Ending.RUNNING, Ending.DONE)
        self._is_endless = batch.shape.has_gates & (batch.gate_every < interval.rounds)
        endless = capacity.most_rounds(interval.cycle, interval.patches)
        self._set_rounds(np.where(self._is_endless, endless, interval.rounds))

    def _set_rounds(self, rounds: np.ndarray) -> None:
        self.rounds = rounds
        self._interval = jax.device_put(self.batch.interval._replace(rounds=rounds))

    @property
    def is_running(self) -> bool:
        return bool((self.ending == Ending.RUNNING).any())

    def cycles_applied(self) -> np.ndarray:
        return np.asarray(self.state.applying.results.committed) / self.batch.interval.patches

    def advance(self, chunks: int, on_two_cores: bool = False) -> None:
        """Take at most so many chunks."""
        interval = self._interval

        def first_halves(decoding: Decoding) -> Iterator[tuple[Decoding, Stream | None]]:
            for _ in range(chunks):
                decoding, done = self._passes.first_half(interval, decoding)
                yield decoding, done

        halves = first_halves(self.state.decoding)
        if on_two_cores:
            halves = devices.one_ahead(halves, self._compile_second_half)
        for decoding, done in halves:
            before, applying = self.state, self.state.applying
            if done is not None:
                applying = self._passes.second_half(interval, applying, done)
            self.state = State(decoding, applying)
            self._check(before, done is not None)
            if not self.is_running or self._interval is not interval:
                return

    def _compile_second_half(self) -> None:
        """On a chunk with no operations, while the other core compiles the first half."""
        if (shape := self.batch.shape) not in _compiled:
            _compiled.add(shape)
            empty = streams.nothing_held(len(self.ending), shape.chunk + shape.lanes)
            unsorted = empty._replace(descents=empty.descents + 1)
            self._passes.second_half(self._interval, self.state.applying, unsorted)

    def _check(self, before: State, has_decoded: bool) -> None:
        ending = self._ending(before, has_decoded)
        is_running = self.ending == Ending.RUNNING
        if (gates := self.state.applying.gates) and self._before_end:
            mark, left = np.asarray(gates.mark), np.asarray(gates.left)
            is_early = np.asarray(before.decoding.issued) < mark + left
            self._before_end = _chosen(self._is_endless & is_early, before, self._before_end)
            opened = (
                self._is_endless & is_running & (left == 0) & (ending < Ending.NEEDS_MORE_CHAINS)
            )
            if opened.any():
                self.state = _chosen(opened, self._before_end, self.state)
                self._is_endless &= ~opened
                self._set_rounds(np.where(opened, mark, self.rounds))
                ending[opened] = Ending.RUNNING
            if self._until == NEVER:
                ending[self._is_endless & (ending == Ending.DONE)] = Ending.OUT_OF_RANGE

        self.ending = np.where(is_running, ending, self.ending)
        if (has_failed := is_running & (ending > Ending.DONE)).any():
            # The rest of the batch goes on, and these take no more of its time.
            self._set_rounds(self.rounds * ~has_failed)

    def _ending(self, before: State, has_decoded: bool) -> np.ndarray:
        """What the last chunk tells of each interval."""
        queues, chains = self.state.queues, self.state.decoding.chains
        servers = [queue.server for queue in queues.values()]
        helds = [self.state.applying.held, *(queue.held for queue in queues.values())]
        clock = np.min([np.asarray(server.clock) for server in servers], 0)
        is_done = clock >= self._until
        is_full = sum(np.asarray(held.length) for held in helds) > self.batch.shape.lanes
        is_stuck = is_overtaken = np.zeros_like(is_done)
        if chains is not None and has_decoded:
            now, then = (np.asarray(q[DECODE].server.served) for q in (queues, before.queues))
            is_stuck = (now == then) & (np.asarray(queues[DECODE].server.clock) < NEVER)
            is_overtaken = np.asarray(chains.was_overtaken)
        is_in_range = np.all([np.asarray(server.is_in_range) for server in servers], 0)
        lacks_lanes = np.zeros_like(is_done)
        for row, stage in self.batch.stages.items():
            if (has_more := stage.lanes > self.batch.shape.lanes).any():
                lacks_lanes |= has_more & np.asarray(queues[row].server.wait).any(-1)
        endings = {
            Ending.OUT_OF_RANGE: ~is_in_range,
            Ending.NEEDS_MORE_LANES: lacks_lanes,
            Ending.NEEDS_MORE_CHAINS: is_overtaken,
            Ending.HOLDS_BACK_TOO_MUCH: is_full,
            Ending.NEEDS_LARGER_CHUNK: is_stuck,
            Ending.DONE: is_done,
        }
        return np.select(list(endings.values()), list(endings), Ending.RUNNING)


def _chosen(is_first: np.ndarray, first: State, second: State) -> State:
    """For each interval of the batch, one of two states."""
    if is_first.all() or not is_first.any():
        return first if is_first.all() else second

    def choose(one: Any, other: Any) -> np.ndarray:
        return np.where(is_first.reshape(-1, *[1] * (one.ndim - 1)), one, other)

    return jax.tree.map(choose, first, second)
