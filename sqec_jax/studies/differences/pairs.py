"""The pairs of runs that have been made for each key."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sqec_jax.studies.differences.estimates import End
from sqec_jax.studies.differences.runs import Request, Runs
from sqec_jax.studies.differences.steps import Step
from sqec_jax.sweeping.seeds import seeds_of

# A Fibonacci number of multiples of the golden ratio is spread almost evenly over 0 to 1.
COUNTS = (1, 2, 3, 5, 8, 21, 34, 55, 89, 144, 233, 377)
_GOLDEN = (math.sqrt(5) - 1) / 2
# Steps of several widths average over the jumps that a change in the order of events makes.
_NARROWEST = 0.5


class Pairs:
    """Pair n of every key has the same seed, and delays every apply by the same share of `period`.

    The design itself runs with each seed too, and again with `lag` more delay if that is not 0.
    Both times are in ticks.
    """

    def __init__(self, runs: Runs, steps: Mapping[str, Step], period: int, lag: int) -> None:
        self._runs, self._steps, self._period, self._lag = runs, steps, period, lag
        self.delays = np.zeros(0, np.int64)
        # Their values are the delays, in seconds.
        self.own = self.lagging = nothing = End(np.zeros(0), {})
        self.moved = dict.fromkeys(steps, (nothing, nothing))

    def runs_for(self, keys: Sequence[str]) -> int:
        """How many runs one more pair takes for all of these keys."""
        steps = [self._steps[key] for key in keys]
        moved = sum((step.low != step.value) + (step.high != step.value) for step in steps)
        return moved + 1 + bool(self._lag)

    def extend(self, keys: Sequence[str], count: int) -> None:
        """Run pairs for these keys, as one batch, until each has `count`."""
        numbers, tick = np.arange(len(self.delays), count), float(self._runs.layout.tick.value)
        seeds = seeds_of(self._runs.scenario, count)[numbers]
        delays = (numbers * _GOLDEN % 1 * self._period).astype(np.int64)
        widths = 1 - (1 - _NARROWEST) * (numbers * math.sqrt(2) % 1)
        ends = {key: self._steps[key].ends(widths) for key in keys}

        requests = [Request(None, None, seeds, delays)]
        requests += [Request(None, None, seeds, delays + self._lag)] * bool(self._lag)
        for key in keys:
            moved = [values for values in ends[key] if values[0] != self._steps[key].value]
            requests += [Request(key, values, seeds, delays) for values in moved]
        results = iter(self._runs.measured(requests))

        self.delays, own = np.concatenate([self.delays, delays]), next(results)
        self.own = self.own.joined(End(delays * tick, own))
        if self._lag:
            self.lagging = self.lagging.joined(End((delays + self._lag) * tick, next(results)))
        for key in keys:
            value = self._steps[key].value
            low, high = (
                before.joined(End(values, own if values[0] == value else next(results)))
                for before, values in zip(self.moved[key], ends[key], strict=True)
            )
            self.moved[key] = low, high

    def in_order(self, counts: np.ndarray) -> np.ndarray:
        """The pairs for which `counts` is true, by their added delay."""
        places = np.flatnonzero(counts)
        return places[self.delays[places].argsort(kind="stable")]

    def middle(self, key: str) -> End:
        """The design itself, with the seeds of the key's pairs."""
        count = len(self.moved[key][0].values)
        metrics = {name: column[:count] for name, column in self.own.metrics.items()}
        return End(np.full(count, self._steps[key].value), metrics)

    def usable(self, key: str) -> tuple[End, End, np.ndarray]:
        """Both ends, and the pairs in which the design itself ends.

        The design stands in for a side on which one of those runs did not end.
        """
        middle = self.middle(key)
        order = self.in_order(middle.has_ended)
        low, high = (end if end.has_ended[order].all() else middle for end in self.moved[key])
        return low, high, order
