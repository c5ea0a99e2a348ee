"""The least odd distance whose expected errors are within a budget.

No bisection will do. A larger distance slows a decoder, and the waits add rounds, so the errors
can rise again. Distances are tried upwards, past those that are sure to fail.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sqec_jax.analysis.loads import SATURATED, expected_cycles, steady_of
from sqec_jax.arrays.plan import pick
from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_SEARCHED_DISTANCE
from sqec_jax.schema.logical_error import NO_LAW, law_of
from sqec_jax.schema.swept import plain
from sqec_jax.studies.size.verdicts import BY_LOAD, WHOLE, Trial, Trials
from sqec_jax.sweeping.planning import Batch
from sqec_jax.sweeping.running import OK

KEY = "qec.distance"
LEAST_DISTANCE = 3
BY_BOUND = "fewest rounds"
# A design that falls behind is run only if it has about this many rounds or fewer.
_MOST_ROUNDS_BEHIND = 1e8
_FALLS_BEHIND = "the design does not keep up at the distance found; add lanes or speed"


class DistanceSizing:
    """The searches of some designs, which share each step's sweep."""

    def __init__(self, trials: Trials, designs: list[int]) -> None:
        assert trials.goal.failure is not None
        self.trials, self.designs, self.budget = trials, designs, trials.goal.failure
        self.tried: dict[int, dict[int, Trial]] = {design: {} for design in designs}
        # The least steady load at which a design's waits have run away. No more can do better.
        self.unreachable_load = dict.fromkeys(designs, math.inf)

    def rows(self) -> dict[int, dict[str, Any]]:
        asked = dict.fromkeys(self.designs, LEAST_DISTANCE)
        while asked:
            asked = {d: n for d, n in self._step(asked).items() if n <= MAX_SEARCHED_DISTANCE}
        return {design: self._row(design) for design in self.designs}

    def _step(self, asked: dict[int, int]) -> dict[int, int]:
        """Try these distances, and give the next for each design that still has no answer."""
        following, to_run, loads = {}, {}, {}
        for design, one in self.trials.each(asked):
            if one.layout.costs is None:
                raise InputError(NO_LAW, "qec.logical_error", self.trials.scenario._file)
            distance, loads[design] = asked[design], float(steady_of(one.plans).free_load[0])
            following[design], least = distance + 2, _least_errors(one)
            if least > self.budget:
                trial = Trial(False, {"expected_errors": least}, BY_BOUND)
                # The last that is sure to fail is looked at too, to stand beside the answer.
                following[design] += 2 * max(_steps_to_fall(one, least / self.budget) - 2, 0)
            elif loads[design] >= self.unreachable_load[design] or _is_too_far_behind(one):
                trial = self._unrun(one, least)
            else:
                to_run[design] = distance
                continue
            self.tried[design][distance] = trial
        for design, row in self.trials.swept(to_run).items():
            passed = self.trials.passes(row, runs_free=loads[design] > 0)
            self.tried[design][asked[design]] = Trial(passed, row, WHOLE)
            if row["status"] != OK:
                del following[design]
            elif math.isinf(row["expected_errors"]):
                self.unreachable_load[design] = loads[design]
        return {d: n for d, n in following.items() if not self.tried[d][asked[d]].passed}

    def _unrun(self, one: Batch, least: float) -> Trial:
        """With no gates and no program, the rounds are known however far behind the decoding is."""
        steady, goal = steady_of(one.plans), self.trials.goal
        metrics: dict[str, Any] = {"load": steady.free_load[0], "keeps_up": False}
        if steady.has_gates[0] or one.plans.programs is not None:
            return Trial(False, metrics, BY_LOAD)
        metrics |= {"expected_errors": least, "failure": -math.expm1(-least)}
        metrics |= {"caveats": "; ".join(filter(None, [one.caveats[0], "not run"])), "status": OK}
        return Trial(goal.target is None, metrics, BY_LOAD)

    def _row(self, design: int) -> dict[str, Any]:
        tried = self.tried[design]
        if design in self.trials.problems:
            return {"status": f"invalid: {self.trials.problems[design]}"}
        distance, last = max(tried.items())
        if not last.passed:
            return {"status": self._why_none(tried)}
        row = {**last.metrics, "answer": distance}
        if below := tried.get(distance - 2):
            row |= {f"failing.{name}": value for name, value in below.metrics.items()}
            row |= {"failing": distance - 2, "failing.by": below.evidence}
        return row | {"doubts": [] if row["keeps_up"] else [_FALLS_BEHIND]}

    def _why_none(self, tried: dict[int, Trial]) -> str:
        if (status := max(tried.items())[1].metrics.get("status", OK)) != OK:
            return status
        none = f"none: no distance up to {MAX_SEARCHED_DISTANCE} is within the failure budget"
        enough = {d: trial for d, trial in tried.items() if trial.evidence != BY_BOUND}
        if not enough:
            return f"{none}; lower qec.error_rate, or shorten the run"
        if any(t.metrics.get("expected_errors", math.inf) <= self.budget for t in enough.values()):
            return f"{none} and meets the target or the stretch too"
        return f"{none}, as decoding falls behind from distance {min(enough)}; add lanes or speed"


def _least_errors(one: Batch) -> float:
    """Those of the fewest rounds that the design can have. A program has a patch in each cycle."""
    plans, costs = one.plans, one.layout.costs
    assert costs is not None
    patches = np.where(plans.pipelines.is_program, 1, plans.pipelines.patches)
    each_cycle = pick(patches * costs.per_round, plans.steps.pipeline)
    return float((plans.steps.rounds * each_cycle).sum())


def _steps_to_fall(one: Batch, factor: float) -> int:
    """At least how many steps of 2 in the distance it takes to cut the errors by `factor`."""
    gains = [
        np.max(law_of(qec.logical_error).threshold / plain(qec.error_rate))
        for qec in one.layout.settings
    ]
    return math.ceil(math.log(factor) / math.log(max(gains)) - 1e-9)


def _is_too_far_behind(one: Batch) -> bool:
    plans = one.plans
    rounds = (expected_cycles(plans) * pick(plans.pipelines.patches, plans.steps.pipeline)).sum()
    return bool(steady_of(plans).free_load[0] > SATURATED and rounds > _MOST_ROUNDS_BEHIND)
