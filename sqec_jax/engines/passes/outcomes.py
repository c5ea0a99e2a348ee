"""From intervals that have ended to their candidates' outcomes."""

from __future__ import annotations

import dataclasses

import numpy as np

from sqec_jax.arrays.plan import CLASSICAL, DECODE, Plan, take
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines import histogram
from sqec_jax.engines.explicit.simulation import Simulation
from sqec_jax.engines.outcome import Calls, Options, Outcome, Path, Reactions, Status
from sqec_jax.engines.passes import results
from sqec_jax.engines.passes.intervals import Intervals
from sqec_jax.engines.passes.run import Run
from sqec_jax.engines.primitives import int128


def jobs_alone(plan: Plan, durations: np.ndarray) -> Plan:
    """One candidate whose intervals are classical work on the QPU, of these lengths."""
    steps = dataclasses.replace(
        plan.steps, pipeline=np.full_like(durations, CLASSICAL), duration=durations
    )
    return dataclasses.replace(plan, steps=steps)


def _scheduled(plans: Plan, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each candidate's status, and each step's start and end."""
    is_step = plans.steps.job >= 0
    end = (plans.jobs.arrival[:, :1] + np.cumsum(durations, -1)) * is_step
    status, start = np.full(len(end), Status.DONE.value), end - durations
    # One job never waits.
    is_long = plans.jobs.arrival[:, 0] + durations.sum(-1, float) > MAX_TICKS / 2
    for row in np.flatnonzero((plans.steps.job > 0).any(-1) | is_long):
        jobs = Simulation(jobs_alone(take(plans, row), durations[row]))
        outcome = jobs.outcome(jobs.run(durations.shape[-1] + plans.jobs.first.shape[-1] + 1))
        status[row], start[row], end[row] = outcome.status, outcome.start, outcome.end
    return status, start, end


class Totals:
    """The candidates' sums so far, in Python's integers."""

    def __init__(self, intervals: Intervals, options: Options) -> None:
        self._intervals, self._options = intervals, options
        plans = intervals.plans
        rows, effects = plans.pipelines.resource.shape, plans.pipelines.effects
        self._durations, self._cycles = np.array(plans.steps.duration), np.array(plans.steps.rounds)
        self._count, self._wait, self._sampled = (np.zeros(rows, object) for _ in range(3))
        self._effects = np.zeros((*rows, effects.delay.shape[-1] if effects else 0), object)
        self._cold_start, self._area = (np.zeros(rows[:2], object) for _ in range(2))
        self._reactions = Reactions(
            count=np.zeros(rows[:2], object),
            total=np.zeros(rows[0], object),
            misses=np.zeros(rows[0], object),
            longest=np.zeros(rows[0], np.int64),
            histogram=np.zeros((rows[0], histogram.BINS * options.reactions), np.int64),
            peak_backlog=np.zeros(rows[:2], np.int64),
        )

    def add(self, run: Run, places: np.ndarray) -> None:
        """Count the intervals at these places of the run's batch."""
        intervals, batch, counted = self._intervals, run.batch, run.state.applying.results
        members = batch.members[places]
        candidate = intervals.candidate[members]
        at, step = (candidate, intervals.pipeline[members]), (candidate, intervals.step[members])

        def add_to(sums: np.ndarray, amounts: np.ndarray, *index: int) -> None:
            np.add.at(sums[:, :, *index], at, amounts)

        def own(array: object) -> np.ndarray:
            return np.asarray(array)[places]

        def whole(array: object) -> np.ndarray:
            return own(array).astype(object)

        self._durations[step], self._cycles[step] = own(counted.end), own(run.rounds)
        patches, rounds = whole(batch.interval.patches), whole(run.rounds)
        for row, cycle in enumerate(batch.regular):
            add_to(self._count, patches * rounds, row)
            add_to(self._wait, whole(cycle.wait) * rounds, row)
        for stage in batch.shape.stages:
            queue = run.state.queues[stage.row]
            add_to(self._count, whole(queue.server.served), stage.row)
            add_to(self._wait, int128.to_integers(own(queue.server.wait)), stage.row)
            added = list(int128.to_integers(own(queue.added)).T)
            if stage.has_draws:
                add_to(self._sampled, added.pop(0), stage.row)
            for column, delays in zip(stage.effects, added, strict=True):
                add_to(self._effects, delays, stage.row, column)
        add_to(self._cold_start, whole(batch.stages[DECODE].cold_start))
        interval = take(batch.interval._replace(rounds=run.rounds), places)
        sums = int128.to_integers(own(counted.sums))
        add_to(self._area, results.backlog_area(interval, sums[:, 1:]))

        if self._options.reactions:
            reactions, bins = self._reactions, own(counted.histogram)
            add_to(reactions.count, bins.sum(-1).astype(object))
            np.add.at(reactions.total, candidate, sums[:, 0])
            np.add.at(reactions.misses, candidate, whole(counted.misses))
            np.maximum.at(reactions.longest, candidate, own(counted.longest))
            np.maximum.at(reactions.peak_backlog, at, own(counted.peak_backlog))
            for row, counts in zip(candidate, bins, strict=True):
                reactions.histogram[row] += counts

    def outcome(self, rows: np.ndarray) -> Outcome:
        """Of these candidates, all of whose intervals have been counted."""
        plans, cycles = take(self._intervals.plans, rows), self._cycles[rows]

        def own(array: np.ndarray) -> np.ndarray:
            as_floats = array.dtype == object and not self._options.integers
            return array[rows].astype(float) if as_floats else array[rows]

        status, start, end = _scheduled(plans, self._durations[rows])
        count, area, none = own(self._count), own(self._area), np.zeros_like(cycles)
        calls = Calls(0 * count, 0 * count, 0 * area, 0 * area, 0 * area)
        return Outcome(
            status=status,
            path=np.full_like(status, Path.ARRAY_PASSES.value),
            start=start,
            end=end,
            cycles=cycles,
            stall=none,
            contracted=none,
            period=none,
            regular=none,
            obstacles=none,
            count=count,
            wait=own(self._wait),
            sampled=own(self._sampled),
            effects=own(self._effects),
            cold_start=own(self._cold_start),
            backlog_area=area,
            reactions=Reactions._make(map(own, self._reactions))
            if self._options.reactions
            else None,
            calls=calls if plans.pipelines.architecture is not None else None,
        )
