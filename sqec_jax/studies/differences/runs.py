"""Exact runs of the designs that differ from a scenario in one key."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from sqec_jax.arrays.plan import APPLY, CLASSICAL, CYCLE, DECODE, Plan, concatenate, pick, take
from sqec_jax.base.errors import InputError, unknown
from sqec_jax.engines import dispatch, histogram
from sqec_jax.engines.outcome import Options, Outcome, Path, Status
from sqec_jax.plan.build import Layout, build
from sqec_jax.plan.key_values import changes_for
from sqec_jax.results.columns import columns_of
from sqec_jax.results.ledger import failure_of
from sqec_jax.results.reactions import QUANTILES
from sqec_jax.results.totals import totals_of
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.sweeping.planning import Batch, in_parts
from sqec_jax.sweeping.running import block_size
from sqec_jax.sweeping.seeds import seeds_of

# Metrics by name, with the runs along the first axis.
Metrics = dict[str, np.ndarray]
MEAN = "reaction.mean"
BINNED = {f"reaction.{name}": share for name, share in QUANTILES.items()}

# Rough seconds on one core. They bound the work without a clock, so that an answer is repeatable.
_A_RUN, _A_PATCH, _AN_EVENT, _IN_A_PASS = 1e-3, 1e-5, 5e-7, 3e-8
# A shortened run takes at least these seconds and results of a patch.
_SHORT_SECONDS, _SHORT_RESULTS = 0.02, 64
SHORT_TOLERANCE = 0.01
# A quantile takes the bins of this multiple of itself, so that no pair straddles two widths.
_QUANTILE_REACH = 1.1
_RUNS_AWAY = (
    "the program's waits for decodes grow without bound, so its metrics have no slope; add lanes "
    "or speed first (`sqec size` finds how much)"
)


class Request(NamedTuple):
    """One run for each seed. With no key, they are runs of the scenario itself."""

    key: str | None
    values: np.ndarray | None
    seeds: np.ndarray
    # The ticks by which every apply is done later, without holding its lane for longer.
    delays: np.ndarray


def waits_whole_cycles(plans: Plan) -> bool:
    """Whether the design has a program or a blocking gate."""
    has_gates = pick(plans.pipelines.gate_every, plans.steps.pipeline) < plans.steps.rounds
    return plans.programs is not None or bool(has_gates.any())


class Runs:
    """`reaction` adds reaction times, and `holds_rounds` keeps each interval's count of rounds."""

    def __init__(self, scenario: Scenario, reaction: bool, holds_rounds: bool = False) -> None:
        self.scenario, self._holds_rounds = scenario, holds_rounds
        self.plans, self.layout = build(scenario)
        self._options = Options("recurrence", reaction or self.layout.extended)
        outcome = dispatch.run(self.plans, self._options)
        if outcome.status[0] != Status.DONE:
            failure = failure_of(*take((self.plans, outcome), 0), self.layout, self._options)
            raise InputError(failure, file=self.scenario._file)
        if outcome.was_stopped[0]:
            raise InputError(_RUNS_AWAY, "qec.decoder", self.scenario._file)
        # The scenario's metrics as a sweep gives them, and roughly the seconds that a run takes.
        self.values: Metrics = take(_metrics_of(self.plans, outcome, self.layout), 0)
        self.seconds = _seconds(self.plans, outcome)
        # The share of each interval's rounds that a run takes.
        self.share = 1.0
        # For each quantile, the ticks of the bins in which `measured` interpolates it.
        self.tick = float(self.layout.tick.value)
        self.bin_widths = {
            name: histogram.width_at(int(_QUANTILE_REACH * np.nan_to_num(value) / self.tick))
            for name, value in self.values.items()
            if name in BINNED
        }

    def bin_width(self, name: str) -> float:
        """In seconds, or 0 for a metric that has no bins."""
        return self.bin_widths.get(name, 0) * self.tick

    def require(self, name: str) -> None:
        if name not in self.values or name == "job_completion":
            raise unknown("metric", name, [n for n in self.values if n != "job_completion"])
        if np.isnan(self.values[name]):
            problem = f"no result counts towards {name}; check qec.warm_up and qec.deadline"
            raise InputError(problem, "metric")

    def shortened(self, reactions: Sequence[str]) -> Runs:
        """With as few of the rounds as give these reaction times. The design must keep up."""
        steps, pipelines = self.plans.steps, self.plans.pipelines
        if (steps.pipeline != CLASSICAL).sum() > 1 or waits_whole_cycles(self.plans):
            return self
        warm_up = pipelines.warm_up.max() / pipelines.time[..., CYCLE].max()
        least = _SHORT_RESULTS * pipelines.stride.max() + 2 * warm_up
        short = copy.copy(self)
        short.share = max(_SHORT_SECONDS / self.seconds, least / steps.rounds.max())
        request = Request(None, None, seeds_of(self.scenario, 1), np.zeros(1, np.int64))
        while short.share <= 0.25:
            [found] = short.measured([request])
            if all(
                abs(found[name][0] - self.values[name])
                <= SHORT_TOLERANCE * self.values[name] + self.bin_width(name) / 2
                for name in (MEAN, *reactions)
            ):
                short.seconds *= short.share
                return short
            short.share *= 4
        return self

    def planned(
        self, key: str | None, values: np.ndarray | None, **more: np.ndarray
    ) -> Iterator[Batch]:
        """The valid ones of these candidates."""
        changes = {} if key is None else changes_for(self.scenario, {key: values})
        for start, batches, _ in in_parts(self.scenario, more | changes):
            yield from (batch._replace(rows=start + batch.rows) for batch in batches)

    def measured(self, requests: Sequence[Request]) -> list[Metrics]:
        """Quantiles are interpolated. A run that fails, or whose waits run away, gives NaN."""
        starts = np.cumsum([0, *(len(request.seeds) for request in requests)])
        found: Metrics = {}
        for alike in self._blocks(requests, starts):
            outcomes, first = dispatch.run(concatenate([b.plans for b in alike]), self._options), 0
            for batch in alike:
                outcome = take(outcomes, slice(first, first := first + len(batch.rows)))
                metrics = _metrics_of(batch.plans, outcome, batch.layout)
                metrics |= self._interpolated(outcome)
                ended = (outcome.status == Status.DONE) & ~outcome.was_stopped
                for name, column in metrics.items():
                    if name not in found:
                        found[name] = np.full((starts[-1], *column.shape[1:]), np.nan)
                    if column.shape[1:] == found[name].shape[1:]:
                        found[name][batch.rows[ended]] = column[ended]
        return [take(found, slice(*starts[i : i + 2])) for i in range(len(requests))]

    def _interpolated(self, outcome: Outcome) -> Metrics:
        if (found := outcome.reactions) is None:
            return {}
        return {
            name: self.tick
            * histogram.interpolated(found.histogram, found.longest, share, self.bin_widths[name])
            for name, share in BINNED.items()
        }

    def _blocks(self, requests: Sequence[Request], starts: np.ndarray) -> Iterator[list[Batch]]:
        """Batches that one compilation serves, and few enough that memory stays flat."""
        most = block_size(self.scenario, self._options)
        waiting: dict[Any, list[Batch]] = defaultdict(list)
        for (key, values, seeds, delays), start in zip(requests, starts, strict=False):
            for first in range(0, len(seeds), most):
                part = slice(first, first + most)
                for batch in self.planned(key, take(values, part), seed=seeds[part]):
                    plans = self.adjusted(batch.plans, delays[part][batch.rows])
                    alike = waiting[batch.shape]
                    alike.append(batch._replace(rows=start + first + batch.rows, plans=plans))
                    if sum(len(own.rows) for own in alike) >= most:
                        yield waiting.pop(batch.shape)
        yield from waiting.values()

    def adjusted(self, plans: Plan, delays: np.ndarray) -> Plan:
        """With this object's rounds, and with every apply done `delays` ticks later."""
        time, rounds = np.array(plans.pipelines.time), plans.steps.rounds
        time[..., APPLY] += delays[:, None]
        if self._holds_rounds:
            rounds = np.broadcast_to(self.plans.steps.rounds, rounds.shape)
        if self.share < 1:
            rounds = np.ceil(rounds * self.share).astype(np.int64)
        return eqx.tree_at(lambda p: (p.pipelines.time, p.steps.rounds), plans, (time, rounds))


def _metrics_of(plans: Plan, outcome: Outcome, layout: Layout) -> Metrics:
    with np.errstate(all="ignore"):
        columns = columns_of(plans, outcome, layout)
    completion = totals_of(plans, outcome).completion[:, : len(layout.jobs)]
    columns["job_completion"] = completion / float(1 / layout.tick.value)
    return {name: np.asarray(c, float) for name, c in columns.items() if c.dtype.kind in "iuf"}


def _seconds(plans: Plan, outcome: Outcome) -> float:
    count, cycles = outcome.count[0].sum(0), max(outcome.cycles.sum(dtype=float), 1)
    if outcome.path[0] == Path.ARRAY_PASSES:
        return _A_RUN + _A_PATCH * plans.pipelines.patches.max() + _IN_A_PASS * count[DECODE:].sum()
    irregular = 1 - outcome.regular.sum(dtype=float) / cycles
    events = count[DECODE:].sum() + irregular * count[:DECODE].sum()
    return _A_RUN + _AN_EVENT * events * (1 - outcome.contracted.sum(dtype=float) / cycles)
