"""The sums over one pipeline's intervals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from sqec_jax.engines import histogram


class Tally:
    def __init__(self, pipeline: Any) -> None:
        rows = range(len(pipeline.resource))
        self.count, self.wait, self.sampled, self.members, self.gathering = (
            [0] * len(rows) for _ in range(5)
        )
        self.effects = [[0] * len(pipeline.effects.delay if pipeline.effects else ()) for _ in rows]
        self.cold_start = self.backlog_area = 0
        self.predictions = self.mispredictions = self.wasted = 0
        self.results = self.reaction = self.misses = self.longest = self.peak_backlog = 0
        self.bins: Counter[int] = Counter()
        self.ideal_cycles = self.groups = self.waited = self.longest_wait = 0
        self.wait_bins: Counter[int] = Counter()
        self.stopped = self.unstarted = self.stalled = self.peak_patches = 0
        self.states = self.state_waits = self.longest_state_wait = self.decoding = 0

    def record(self, reaction: int, deadline: int) -> None:
        self.results += 1
        self.reaction += reaction
        self.misses += reaction > deadline
        self.longest = max(self.longest, reaction)
        self.bins[histogram.bin_of(reaction)] += 1

    def record_wait(self, cycles: int, cycle: int) -> None:
        """Of a conditional group."""
        self.groups += 1
        self.waited += cycles
        self.longest_wait = max(self.longest_wait, cycles * cycle)
        self.wait_bins[histogram.bin_of(cycles * cycle)] += 1

    def record_state(self, cycles: int) -> None:
        """Of a magic state that was waited for so long."""
        self.states += 1
        self.state_waits += cycles
        self.longest_state_wait = max(self.longest_state_wait, cycles)

    def record_stop(self, unstarted: int, alive: int) -> None:
        """Of a program whose waits have run away."""
        self.stopped += 1
        self.unstarted += unstarted
        self.stalled += alive


def histogram_of(bins: Iterable[Counter[int]]) -> np.ndarray:
    counts = np.zeros(histogram.BINS, np.int64)
    for own in bins:
        counts[list(own)] += np.array(list(own.values()), np.int64)
    return counts
