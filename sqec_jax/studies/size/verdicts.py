"""Sizing's trials: each design with one number changed, and whether it then passes."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sqec_jax.analysis.loads import SATURATED, Steady, chain_load, is_hashed, mean_times, steady_of
from sqec_jax.arrays.plan import Plan, take
from sqec_jax.base.errors import SqecWarning
from sqec_jax.engines import dispatch
from sqec_jax.engines.outcome import Options, Outcome, Status
from sqec_jax.plan.build import Layout
from sqec_jax.results.columns import columns_of
from sqec_jax.results.reactions import QUANTILES
from sqec_jax.results.sampling import too_short
from sqec_jax.results.verdict import WINDOW_CHAIN
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.size.program_runs import most_cycles, run_within
from sqec_jax.studies.size.short_runs import run_shortened
from sqec_jax.studies.sweep import sweep
from sqec_jax.sweeping.candidates import Candidates, reading
from sqec_jax.sweeping.planning import Batch, batches_of
from sqec_jax.sweeping.running import OK

WHOLE, SHORTENED, BY_LOAD = "exact run", "shortened exact run", "steady load"
STOPPED = "stopped run"
# A shortened copy measures the load only roughly, so a near miss gets its whole run. Not with
# gates, which turn the least excess into an exponential backlog.
_SURELY_BEHIND = 1.01
# Rounds in a shortened copy, which runs explicitly. To measure a load takes more than to show one.
_TO_MEASURE, _TO_SHOW = 10_000, 2_000


class Goal(NamedTuple):
    """Keeping up, or else a reaction time of at most `target` seconds; and any `stretch`.

    A budget for `failure` stands in for keeping up.
    """

    target: float | None
    # The sweep's column that is held to the target.
    column: str
    stretch: float | None = None
    failure: float | None = None


class Trial(NamedTuple):
    passed: bool
    # A row of the sweep's table, as far as it is known.
    metrics: dict[str, Any]
    evidence: str


class Trials:
    """Runs designs, known by their positions, at chosen values of one key."""

    def __init__(
        self, scenario: Scenario, designs: Candidates | None, key: str, goal: Goal, mode: str
    ) -> None:
        self.scenario, self.key, self.goal, self.mode = scenario, key, goal, mode
        self.values = designs.rows(0, designs.size) if designs else {}
        self.folder = designs.folder if designs else None
        # What is wrong with each design that could not be built.
        self.problems: dict[int, str] = {}
        # Programs need the engine of events, and other runs are made here only for a target.
        self.options = Options(mode, reactions=True)
        # For designs with programs: their ideal cycles, once a run has given them.
        self.ideal: dict[int, float] = {}
        self._plain: set[int] = set()

    def _columns(self, asked: dict[int, Any]) -> dict[str, np.ndarray]:
        chosen = {key: column[list(asked)] for key, column in self.values.items()}
        return {**chosen, self.key: np.array(list(asked.values()))}

    def _batches(self, asked: dict[int, Any]) -> Iterator[tuple[list[int], Batch]]:
        if not asked:
            return
        with reading(self.folder):
            batches, problems = batches_of(self.scenario, self._columns(asked))
        self.problems |= {d: text for d, text in zip(asked, problems, strict=True) if text}
        designs = np.array(list(asked))
        for batch in batches:
            yield designs[batch.rows].tolist(), batch

    def steady(self, asked: dict[int, Any]) -> dict[int, Steady]:
        """With no run. Designs that cannot be built are left out."""
        found = {}
        for designs, batch in self._batches(asked):
            each = map(Steady._make, zip(*steady_of(batch.plans), strict=True))
            found |= zip(designs, each, strict=True)
        return found

    def each(self, asked: dict[int, Any]) -> Iterator[tuple[int, Batch]]:
        """Every design that can be built, as a batch of one."""
        for designs, batch in self._batches(asked):
            for row, design in enumerate(designs):
                yield design, batch.only(np.array([row]))

    def shortened(self, asked: dict[int, Any], rounds: int) -> dict[int, dict[str, Any]]:
        found = {}
        for designs, batch in self._batches(asked):
            found |= zip(designs, run_shortened(batch.plans, batch.layout, rounds), strict=True)
        return found

    def run(self, asked: dict[int, Any]) -> dict[int, Trial]:
        """Whole runs, but not of the designs whose backlog would grow for ever."""
        # `certified` refuses a program at once.
        programs = self._with_programs(asked) if self.mode != "certified" else {}
        trials = {design: self._of_program(design, one) for design, one in programs.items()}
        steady = self.steady({d: value for d, value in asked.items() if d not in trials})
        trials |= {
            design: Trial(False, {"load": loads.free_load}, BY_LOAD)
            for design, loads in steady.items()
            if loads.free_load > SATURATED
        }
        doubtful = {
            design: asked[design]
            for design, loads in steady.items()
            if loads.runs_free and loads.understated and design not in trials
        }
        for design, metrics in self.shortened(doubtful, _TO_MEASURE).items():
            limit = SATURATED if steady[design].has_gates else _SURELY_BEHIND
            if _falls_behind(metrics) and metrics["load"] > limit:
                trials[design] = _failed_when_short(metrics)
        hopeful = {design: value for design, value in asked.items() if design not in trials}
        for design, row in self.swept(hopeful).items():
            runs_free = design in steady and bool(steady[design].runs_free)
            trials[design] = Trial(self.passes(row, runs_free), row, WHOLE)
        return trials

    def swept(self, asked: dict[int, Any]) -> dict[int, dict[str, Any]]:
        """Each design's row of a sweep."""
        if not asked:
            return {}
        candidates = Candidates(pd.DataFrame(self._columns(asked)), self.folder)
        table = sweep(self.scenario, candidates, self.mode, reaction=self.goal.target is not None)
        rows = ({str(name): v for name, v in row.items()} for row in table.to_dict("records"))
        return dict(zip(asked, rows, strict=True))

    def confirmed(self, asked: dict[int, Any]) -> dict[int, Trial]:
        """Runs that bear out the steady load's verdict on these designs."""
        programs = self._with_programs(asked)
        short = self.shortened({d: v for d, v in asked.items() if d not in programs}, _TO_SHOW)
        return {d: _failed_when_short(row) for d, row in short.items() if _falls_behind(row)}

    def doubts(self, asked: dict[int, Any]) -> dict[int, list[str]]:
        """Why these designs' runs are too short for the reaction time that they were held to."""
        name, found = self.goal.column.removeprefix("reaction."), {}
        quantiles = {name: QUANTILES[name]} if name in QUANTILES else {}
        for design, one in self.each(asked):
            if is_hashed(one.plans.pipelines).any():
                outcome = self._outcome(design, one.plans)
                assert outcome is not None
                found[design] = too_short(one.plans, outcome, one.layout, quantiles)
        return found

    def _with_programs(self, asked: dict[int, Any]) -> dict[int, Batch]:
        unknown = {design: value for design, value in asked.items() if design not in self._plain}
        found = {d: one for d, one in self.each(unknown) if one.plans.programs is not None}
        self._plain |= unknown.keys() - found.keys()
        return found

    def _outcome(self, design: int, plans: Plan) -> Outcome | None:
        if plans.programs is None:
            return dispatch.run(plans, self.options)
        cycles = most_cycles(plans, self.goal.stretch, self.ideal.get(design))
        return run_within(plans, self.options, cycles)

    def _of_program(self, design: int, one: Batch) -> Trial:
        """A program's lanes have no steady load: how many patches live depends on its waits."""
        plans, layout = one.plans, one.layout
        for warning in one.warnings:
            warnings.warn(warning, SqecWarning, stacklevel=2)
        if (chain := chain_load(plans.pipelines, mean_times(plans)[0]).max()) > SATURATED:
            return Trial(False, {"load": chain, "paced_by": WINDOW_CHAIN}, BY_LOAD)
        outcome = self._outcome(design, plans)
        if outcome is None or outcome.status[0] != Status.DONE:
            is_partial = outcome is not None and outcome.status[0] == Status.RUNNING
            waits = _waits_so_far(plans, outcome, layout) if outcome and is_partial else {}
            return Trial(False, waits, STOPPED)
        metrics = {name: column[0] for name, column in columns_of(plans, outcome, layout).items()}
        metrics |= {"caveats": one.caveats[0], "status": OK}
        if outcome.was_stopped[0]:
            return Trial(False, metrics, STOPPED)
        self.ideal[design] = float(metrics["program.ideal_cycles"])
        if self.goal.stretch and self.goal.target is None and plans.pipelines.is_program.all():
            # Waits slow a program until it just fills its lanes, which is a load a little above 1.
            # That will do, if the decoding that is left at its end fits within the stretch too.
            with_backlog = metrics["program.stretch"] * max(metrics["load"] / SATURATED, 1)
            return Trial(with_backlog <= self.goal.stretch, metrics, WHOLE)
        return Trial(self.passes(metrics, runs_free=True), metrics, WHOLE)

    def passes(self, metrics: dict[str, Any], runs_free: bool) -> bool:
        if metrics["status"] != OK:
            return False
        if self.goal.stretch is not None and metrics["program.stretch"] > self.goal.stretch:
            return False
        if self.goal.failure is not None and not metrics["expected_errors"] <= self.goal.failure:
            return False
        if self.goal.target is None:
            return self.goal.failure is not None or bool(metrics["keeps_up"])
        # A backlog that grows meets a target only for as long as the run happens to be short.
        grows = runs_free and metrics["backlog.growth"] > 0
        return not grows and metrics[self.goal.column] <= self.goal.target


def _waits_so_far(plans: Plan, outcome: Outcome, layout: Layout) -> dict[str, Any]:
    resource, wait = take((plans.pipelines.resource, outcome.wait), 0)
    return {
        f"resources.{name}.wait": wait[resource == index].sum() * float(layout.tick)
        for index, name in enumerate(layout.resources)
    }


def _falls_behind(metrics: dict[str, Any]) -> bool:
    return bool(metrics) and metrics["backlog.growth"] > 0


def _failed_when_short(metrics: dict[str, Any]) -> Trial:
    if metrics["whole"]:
        return Trial(False, metrics, WHOLE)
    # The times of a shortened copy are not the design's.
    return Trial(False, {name: metrics[name] for name in ("load", "paced_by")}, SHORTENED)
