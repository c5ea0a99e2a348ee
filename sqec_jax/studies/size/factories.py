"""The fewest magic-state factories that meet a goal."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import partial
from typing import Any

from sqec_jax.analysis.loads import SATURATED
from sqec_jax.base.limits import MAX_FACTORIES
from sqec_jax.studies.size.bisection import in_step, least_passing
from sqec_jax.studies.size.program_runs import longest_ideal_cycles, production_cycles
from sqec_jax.studies.size.table import why_none
from sqec_jax.studies.size.verdicts import WHOLE, Trial, Trials

KEY = "factories.count"
_WAIT = "program.state_wait.max"


def _waits(trial: Trial) -> bool:
    return trial.evidence == WHOLE and bool(trial.metrics.get(_WAIT))


def _may_gain(trial: Trial) -> bool:
    return _waits(trial) and not trial.passed


class FactorySizing:
    """Factories that are decoded add to the load, so a design can fail by having too many.

    The first search therefore ends at the least count that passes or overloads the decoders. A
    shorter program also has fewer rounds to decode, so a second search tries the greater counts.
    """

    def __init__(self, trials: Trials, designs: list[int]) -> None:
        self.trials, self.designs = trials, designs
        self.tried: dict[int, dict[int, Trial]] = defaultdict(dict)

    def _is_enough(self, most_load: float, asked: dict[int, int]) -> dict[int, bool]:
        """Whether each passes, has no wait for a state left to save, or is above that load."""
        found = self.trials.run(asked)
        for design, trial in found.items():
            if self.trials.goal.stretch is None and trial.metrics.get(_WAIT):
                found[design] = trial._replace(passed=False)
            self.tried[design][asked[design]] = found[design]
        return {
            design: trial.passed or not _waits(trial) or trial.metrics["load"] > most_load
            for design, trial in found.items()
        }

    def _answers(self) -> dict[int, int | None]:
        searches = {}
        for design, one in self.trials.each(dict.fromkeys(self.designs, 1)):
            if not (production := production_cycles(one.plans)):
                problem = "no program has an INJECT_T that needs them; size something else"
                self.trials.problems[design] = f"factories: {problem}"
                continue
            # Fewer than these could not make the states in time, and their runs would be long.
            allowed = (self.trials.goal.stretch or 1) * max(longest_ideal_cycles(one.plans), 1)
            guess = min(math.ceil(production / allowed), MAX_FACTORIES)
            searches[design] = least_passing(1, MAX_FACTORIES, guess, max(guess // 4, 1))
        answers = in_step(searches, partial(self._is_enough, SATURATED))
        further = {
            design: least_passing(count + 1, MAX_FACTORIES, count + 1)
            for design, count in answers.items()
            if count and count < MAX_FACTORIES and _may_gain(self.tried[design][count])
        }
        return answers | in_step(further, partial(self._is_enough, math.inf))

    def rows(self) -> dict[int, dict[str, Any]]:
        answers, rows = self._answers(), {}
        for design in self.designs:
            if design not in answers:
                rows[design] = {"status": f"invalid: {self.trials.problems[design]}"}
                continue
            count, tried = answers[design] or MAX_FACTORIES, self.tried[design]
            if tried[count].passed:
                row, below = tried[count].metrics | {"answer": count}, count - 1
            else:
                status = tried[count].metrics.get("status", "")
                none = why_none(tried[count], self.trials.goal, "number of factories")
                row, below = {"status": status if status.startswith("invalid") else none}, count
            if failing := tried.get(below):
                row |= {f"failing.{name}": value for name, value in failing.metrics.items()}
                row |= {"failing": below, "failing.by": failing.evidence}
            rows[design] = row
        return rows
