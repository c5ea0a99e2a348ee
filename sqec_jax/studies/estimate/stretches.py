"""A machine's steady wait: a bound from its mean times, and exact runs of a stretch."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.analysis.loads import SATURATED, all_loads, decode_time, mean_times, reach
from sqec_jax.arrays.plan import NO_SPECULATION, PARALLEL, take
from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_ESTIMATED_PATCHES, MAX_ESTIMATED_RESULTS, MAX_LANES, MAX_TICKS
from sqec_jax.engines import dispatch
from sqec_jax.engines.outcome import Options, Status
from sqec_jax.report.caveats.ignored_keys import is_random
from sqec_jax.results.diagnosis import diagnose
from sqec_jax.results.ledger import failure_of
from sqec_jax.results.sampling import too_short
from sqec_jax.results.totals import totals_of
from sqec_jax.results.verdict import ROUND_TRIP, WINDOW_CHAIN
from sqec_jax.schema.estimate import lanes_for
from sqec_jax.schema.swept import nearest_whole
from sqec_jax.studies.estimate.problems import Problem
from sqec_jax.sweeping.planning import Batch, in_parts
from sqec_jax.sweeping.seeds import seeds_of

_ROUNDS_KEY = "jobs.0.stages.0.rounds"
# Loads are those of a run so long that every drift has reached its end.
_LONG_RUN = 10**10
# A stretch lasts at least so many strides and reaction times, and has so many random results.
_FEWEST_STRIDES, _FEWEST_TRIPS, _FEWEST_RANDOM_RESULTS = 4, 2, 20_000
_SEEDS = 3
# Student's t for 95%, with the 5 degrees of freedom of two parts in each of three seeds.
_T_95 = 2.571
# A stretch is lengthened until its error bar is this share of the wait, with random times and
# without, or until `expected_seconds` would pass this. Large pools take up to four times that.
_PRECISION = {True: 0.01, False: 0.0002}
_GROWTH, _MOST_SECONDS = 4, 0.7
_OPTIONS = Options("scan", reactions=True, few_shapes=True)


class Size(NamedTuple):
    """One machine of a problem. `lanes` are its decoder's, unless the problem gives those."""

    distance: int
    patches: int
    lanes: int = MAX_LANES


class Steady(NamedTuple):
    """What a machine's mean times say. Times are in seconds."""

    # With no queue. No run has less.
    least_wait: float
    load: float
    # What has that load, and the load on the decoder's lanes times their number.
    limit: str
    busy_lanes: float
    stride: int
    buffer_time: float
    is_dedicated: bool
    caveats: str


class Wait(NamedTuple):
    """What a stretch showed. The wait is infinite if the machine does not keep up."""

    seconds: float
    error: float
    load: float
    limit: str
    # The strides in one of the stretch's three parts.
    strides: int = 0
    doubts: tuple[str, ...] = ()


class Stretches:
    """A problem's machines. Each is planned and run once."""

    def __init__(self, problem: Problem) -> None:
        self.problem, qec = problem, problem.scenario.qec
        self.is_random = is_random(qec)
        self._cycle = float(qec.cycle)
        ticks = nearest_whole(lambda cycle, tick: cycle / tick, qec.cycle, problem.scenario.tick)
        self._long_run = min(_LONG_RUN, MAX_TICKS // 2 // ticks)
        self._steady: dict[Size, Steady | InputError] = {}
        self._waits: dict[tuple[Size, int, int], Wait] = {}

    def planned(
        self, sizes: Sequence[Size], rounds: Any = None, **more: np.ndarray
    ) -> Iterator[tuple[Batch | None, dict[int, str]]]:
        """Batches of the valid machines, and what is wrong with the others."""
        distance, patches, lanes = np.array(sizes, np.int64).T
        resources = lanes_for(patches) | {self.problem.scenario.qec.placement: lanes}
        values = {"qec.distance": distance, "qec.patches": patches, **more}
        values[_ROUNDS_KEY] = np.broadcast_to(
            self._long_run if rounds is None else rounds, len(sizes)
        )
        own = resources.keys() - self.problem.given["resources"]
        values |= {f"resources.{name}": resources[name] for name in sorted(own)}
        for start, batches, problems in in_parts(self.problem.scenario, values):
            yield None, {start + row: text for row, text in enumerate(problems) if text}
            yield from ((batch._replace(rows=start + batch.rows), {}) for batch in batches)

    def steady(self, sizes: Sequence[Size]) -> list[Steady | InputError]:
        new = [size for size in dict.fromkeys(sizes) if size not in self._steady]
        for batch, problems in self.planned(new) if new else ():
            self._steady |= {new[row]: InputError(text) for row, text in problems.items()}
            if batch is not None:
                self._steady |= zip([new[row] for row in batch.rows], self._of(batch), strict=True)
        return [self._steady[size] for size in sizes]

    def _of(self, batch: Batch) -> Iterator[Steady]:
        plans, layout, qec = batch.plans, batch.layout, self.problem.scenario.qec
        pipelines, (time, hold) = plans.pipelines, mean_times(plans)
        loads = all_loads(plans, time, hold)[:, 0]
        # A parallel window's seam follows it, unless the seam can start on a guess.
        has_seam = pipelines.windowing == PARALLEL
        if pipelines.architecture is not None:
            has_seam &= pipelines.architecture.prediction_odds == NO_SPECULATION
        trip = (reach(pipelines) * time).sum(-1) + has_seam * decode_time(pipelines, time)
        buffer_time = pipelines.buffer[:, 0] * self._cycle
        least = trip[:, 0] * float(layout.tick) + buffer_time

        pool, rows = layout.resources.index(qec.placement), pipelines.resource[0, 0]
        names = [*([*layout.resources, *[""] * 4][at] for at in rows), ROUND_TRIP, WINDOW_CHAIN]
        busy = (loads[:, : len(rows)] * (rows == pool)).max(-1) * plans.lanes[:, pool]
        is_dedicated = qec.assignment == "patch"
        for row, own in enumerate(loads):
            numbers = (float(busy[row]), int(pipelines.stride[row, 0]), float(buffer_time[row]))
            yield Steady(
                *(float(least[row]), float(own.max()), names[own.argmax()], *numbers),
                *(is_dedicated, batch.caveats[row]),
            )

    def strides_to_fill(self, size: Size) -> int:
        """How long it takes for as many decodes to be under way as in the steady state."""
        [steady] = self.steady([size._replace(lanes=MAX_LANES)])
        assert isinstance(steady, Steady)
        trips = _FEWEST_TRIPS * steady.least_wait / (steady.stride * self._cycle)
        return math.ceil(max(_FEWEST_STRIDES, trips))

    def _first_strides(self, size: Size) -> int:
        sampled = math.ceil(self.is_random * _FEWEST_RANDOM_RESULTS / size.patches)
        return max(self.strides_to_fill(size), sampled)

    def brief(self, sizes: Sequence[Size]) -> list[Wait]:
        """Short runs with one seed, for comparing a machine with itself on other lanes."""
        return self._measured([(size, self._first_strides(size), 1) for size in sizes])

    def settled(self, sizes: Sequence[Size], least_strides: Sequence[int] = ()) -> list[Wait]:
        """Runs that are lengthened until the wait has stopped rising and its error bar is small."""
        seeds, least = _SEEDS if self.is_random else 1, least_strides or [0] * len(sizes)
        asked = [
            (s, max(self._first_strides(s), n), seeds) for s, n in zip(sizes, least, strict=True)
        ]
        while True:
            waits = self._measured(asked)
            longer = [
                (size, strides * (_GROWTH if self._should_grow(size, wait, seeds) else 1), seeds)
                for (size, strides, _), wait in zip(asked, waits, strict=True)
            ]
            if longer == asked:
                return waits
            asked = longer

    def _should_grow(self, size: Size, wait: Wait, seeds: int) -> bool:
        if math.isinf(wait.seconds) or (
            wait.error <= _PRECISION[self.is_random] * wait.seconds and not wait.doubts
        ):
            return False
        [steady] = self.steady([size])
        assert isinstance(steady, Steady)
        rounds = 6 * _GROWTH * wait.strides * steady.stride
        batches = (batch for batch, _ in self.planned([size], rounds) if batch is not None)
        seconds = [seeds * dispatch.expected_seconds(batch.plans, "scan") for batch in batches]
        return bool(seconds) and seconds[0] <= _MOST_SECONDS

    def _measured(self, asked: Sequence[tuple[Size, int, int]]) -> list[Wait]:
        """Each of these is a machine, the strides in one part of its stretch, and its seeds."""
        new = [one for one in dict.fromkeys(asked) if one not in self._waits]
        for one, steady in zip(new, self.steady([size for size, *_ in new]), strict=True):
            if isinstance(steady, InputError):
                self._waits[one] = Wait(math.inf, 0.0, math.nan, str(steady))
            elif steady.load > SATURATED:
                self._waits[one] = Wait(math.inf, 0.0, steady.load, steady.limit)
            else:
                _require_a_short_run(one[0], self.strides_to_fill(one[0]))
        for seeds in {one[2] for one in new}:
            if own := [one for one in new if one[2] == seeds and one not in self._waits]:
                self._waits |= zip(own, self._run(own, seeds), strict=True)
        return [self._waits[one] for one in asked]

    def _run(self, asked: list[tuple[Size, int, int]], seeds: int) -> Iterator[Wait]:
        """Runs of one, two and three parts. Their differences have no start and no end in them."""
        runs, tick = 3 * seeds, float(self.problem.scenario.tick)
        steadies: Any = self.steady([size for size, *_ in asked])
        part = np.array(
            [n * steady.stride for (_, n, _), steady in zip(asked, steadies, strict=True)]
        )
        rounds = np.repeat(part, runs) * np.tile([1, 2, 3], seeds * len(asked))
        seed = np.tile(np.repeat(seeds_of(self.problem.scenario, seeds), 3), len(asked))
        sizes = [size for size, *_ in asked for _ in range(runs)]
        total, count, load = np.zeros((3, len(sizes)))
        limits, doubts = np.full(len(sizes), "", object), dict[int, list[str]]()
        for batch, problems in self.planned(sizes, rounds, seed=seed):
            for text in problems.values():
                raise InputError(text)
            if batch is None:
                continue
            plans, layout = batch.plans, batch.layout
            outcome = dispatch.run(plans, _OPTIONS)
            for row in np.flatnonzero(outcome.status != Status.DONE):
                raise InputError(failure_of(*take((plans, outcome), row), layout, _OPTIONS))
            assert outcome.reactions is not None
            total[batch.rows] = outcome.reactions.total * tick
            count[batch.rows] = outcome.reactions.count.sum(-1)
            verdict = diagnose(plans, outcome, totals_of(plans, outcome), layout.resources)
            load[batch.rows] = verdict.load
            limits[batch.rows] = np.where(verdict.keeps_up, "", verdict.paced_by)
            for row in np.flatnonzero((batch.rows % runs == 2) & (seeds > 1)):
                one = batch.only(np.array([row]))
                own = too_short(one.plans, take(outcome, slice(row, row + 1)), one.layout, {})
                doubts[batch.rows[row] // runs] = own

        total, count, load, limits = (a.reshape(-1, seeds, 3) for a in (total, count, load, limits))
        means = np.diff(total) / np.diff(count)
        for row, ((_, strides, _), steady) in enumerate(zip(asked, steadies, strict=True)):
            heaviest = max(float(load[row, :, -1].max()), steady.load)
            if behind := next(filter(None, limits[row, :, -1]), ""):
                yield Wait(math.inf, 0.0, heaviest, behind)
                continue
            wait = max(float(means[row].mean()) + steady.buffer_time, steady.least_wait)
            said = tuple(doubts.get(row, ()))
            # Less than a tick is the rounding of floats.
            error = tick * round(_error_of(means[row]) / tick)
            yield Wait(wait, error, heaviest, steady.limit, strides, said)


def _require_a_short_run(size: Size, strides: int) -> None:
    if size.patches > MAX_ESTIMATED_PATCHES or size.patches * strides > MAX_ESTIMATED_RESULTS:
        raise InputError(
            f"a machine of {size.patches:,} patches, whose steady state takes {strides:,} decodes "
            "of each, is too large to run; leave out [resources] and batching, so that a part can "
            "stand for it, give a faster decoder, or assume this wait",
            "algorithm.gate_wait",
        )


def _error_of(means: np.ndarray) -> float:
    """From each seed's mean reaction times in two parts. A wait that still moves is unsure too."""
    first, second = means.mean(0)
    sampling = _T_95 * means.std(ddof=1) / math.sqrt(means.size) if len(means) > 1 else 0.0
    return float(max(sampling, abs(second - first)))
