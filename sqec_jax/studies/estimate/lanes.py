"""The fewest decoder lanes that leave a design's runtime within 1% of the least."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

from sqec_jax.analysis.loads import SATURATED
from sqec_jax.arrays.plan import take
from sqec_jax.studies.estimate.costs import Costs, costs_of
from sqec_jax.studies.estimate.machines import Designs, Machines
from sqec_jax.studies.estimate.stretches import Size, Steady, Wait
from sqec_jax.studies.size.bisection import Search, in_step, least_passing

SLACK = 0.01
# With random times, a queue on fuller lanes takes longer to settle than any stretch lasts.
_FULLEST_WHEN_RANDOM = 0.99
# The lanes of a larger pool are found to one part in this many.
_RESOLUTION = 4096


class Built(NamedTuple):
    """A design with its lanes, and the wait that it has on them."""

    level: int
    supply: int
    size: Size
    # What was run: the same, or a part of it with its share of the lanes.
    part: Size
    wait: Wait
    untrimmed: Costs
    is_within_budget: bool


class Trimming:
    """One candidate's designs on the front, which share each step's runs."""

    def __init__(self, machines: Machines, designs: Designs) -> None:
        self.machines, self.stretches = machines, machines.stretches
        self._is_noisy = machines.problem.is_simulated and self.stretches.is_random
        self.places = list(zip(designs.level.tolist(), designs.supply.tolist(), strict=True))
        self.sizes = sizes = [machines.size_of(*place) for place in self.places]
        self.ample = machines.to_run(sizes)
        self.steadies = cast(list[Steady], self.stretches.steady(self.ample))
        # With ample lanes, as the search found them.
        self.waits = [
            machines.waits[level].get(size.patches)
            or machines.waits[level][min(machines.waits[level])]
            for (level, _), size in zip(self.places, sizes, strict=True)
        ]

    def built(self) -> list[Built]:
        rows = range(len(self.places))
        found = {row: (self.ample[row], self.waits[row]) for row in rows}
        if not self.machines.problem.has_its_lanes:
            # Lanes that are never held make no difference, so one will do.
            idle = [row for row in rows if not self.steadies[row].busy_lanes]
            found |= {row: (self._on(row, 1), self.waits[row]) for row in idle}
            found |= self._confirmed(self._guesses([row for row in rows if row not in idle]))
        return [
            Built(
                *(*self.places[row], self._whole(row, part), part, wait),
                self._costs(row, self.waits[row].seconds),
                self._is_within_budget(row, wait.seconds),
            )
            for row, (part, wait) in found.items()
        ]

    def _whole(self, row: int, part: Size) -> Size:
        size = self.sizes[row]
        lanes = -(-part.lanes * size.patches // part.patches)
        return size._replace(lanes=lanes if self.steadies[row].busy_lanes else part.lanes)

    def _is_within_budget(self, row: int, wait: float) -> bool:
        budget = self.machines.problem.algorithm.failure
        return math.isfinite(wait) and bool(self._costs(row, wait).expected_errors <= budget)

    def _on(self, row: int, lanes: int) -> Size:
        return self.ample[row]._replace(lanes=lanes)

    def _costs(self, row: int, wait: float) -> Costs:
        level, supply = self.places[row]
        machines = self.machines
        return costs_of(take(machines.demands, level), take(machines.supplies, supply), wait)

    def _will_do(self, row: int, wait: float, noise: float = 0.0) -> bool:
        """`noise` is forgiven in the runtime, and never in the budget."""
        least, runtime = (
            self._costs(row, w).runtime for w in (self.waits[row].seconds, wait - noise)
        )
        return self._is_within_budget(row, wait) and bool(runtime <= (1 + SLACK) * least)

    def _least_by_load(self, row: int) -> int:
        steady = self.steadies[row]
        fullest = _FULLEST_WHEN_RANDOM if self._is_noisy else SATURATED
        least = 1 if steady.is_dedicated else math.ceil(steady.busy_lanes / fullest)
        return min(least, self.ample[row].lanes)

    def _guesses(self, rows: list[int]) -> dict[int, int]:
        """By brief runs. What fewer lanes add to those is added to the settled wait."""
        is_simulated = self.machines.problem.is_simulated
        measured = self.stretches.brief if is_simulated else self.machines.waits_of
        with_ample = dict(zip(rows, measured([self.ample[row] for row in rows]), strict=True))

        def test(asked: dict[int, int]) -> dict[int, bool]:
            waits = measured([self._on(row, lanes) for row, lanes in asked.items()])
            added = {
                row: w.seconds - with_ample[row].seconds
                for row, w in zip(asked, waits, strict=True)
            }
            return {row: self._will_do(row, self.waits[row].seconds + added[row]) for row in asked}

        bounds = {row: (self._least_by_load(row), self.ample[row].lanes) for row in rows}
        # Beyond the mean load, lanes serve only the burst that the patches release at once.
        searches = {
            row: least_passing(least, most, least, max(self.ample[row].patches // 8, 1))
            for row, (least, most) in bounds.items()
        }
        return {row: n or bounds[row][1] for row, n in in_step(searches, test).items()}

    def _confirmed(self, guesses: dict[int, int]) -> dict[int, tuple[Size, Wait]]:
        """By settled runs, since a queue on nearly full lanes can go on growing for long."""
        tried: dict[tuple[int, int], Wait] = {}

        def test(asked: dict[int, int]) -> dict[int, bool]:
            sizes = [self._on(row, lanes) for row, lanes in asked.items()]
            waits = self.machines.waits_of(sizes, [self.waits[row].strides for row in asked])
            tried.update(zip(asked.items(), waits, strict=True))
            return {row: passes(row, wait) for row, wait in zip(asked, waits, strict=True)}

        def passes(row: int, wait: Wait) -> bool:
            if self._is_noisy:
                return self._will_do(
                    row, wait.seconds, math.hypot(wait.error, self.waits[row].error)
                )
            return self._will_do(row, wait.seconds + wait.error)

        # The brief runs share their random times, so they tell one lane from the next more surely.
        least = {
            row: guesses[row] if self._is_noisy else self._least_by_load(row) for row in guesses
        }
        searches = {
            row: _from(guess, least[row], self.ample[row].lanes, max(guess // _RESOLUTION, 1))
            for row, guess in guesses.items()
        }
        lanes = {row: n or self.ample[row].lanes for row, n in in_step(searches, test).items()}
        return {row: (self._on(row, count), tried[row, count]) for row, count in lanes.items()}


def _from(guess: int, least: int, most: int, unit: int) -> Search:
    """The least that passes, of the numbers that are whole units away from `guess`, and `most`."""
    steps = least_passing(-((guess - least) // unit), -((guess - most) // unit), 0)
    try:
        step = next(steps)
        while True:
            step = steps.send((yield min(guess + step * unit, most)))
    except StopIteration as end:
        return None if end.value is None else min(guess + end.value * unit, most)
