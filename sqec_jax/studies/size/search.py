"""The fewest decoder lanes, the slowest decoder or the least distance that meets a goal."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sqec_jax.analysis.loads import SATURATED
from sqec_jax.base.errors import InputError, SqecWarning, checked, located, unknown
from sqec_jax.base.limits import MAX_LANES
from sqec_jax.base.names import EXACT_MODES
from sqec_jax.base.progress import progress_bar
from sqec_jax.base.warning_filters import each_warning_once
from sqec_jax.engines.outcome import Options
from sqec_jax.importers.programs import each_program_once
from sqec_jax.scenario.keys import parts_of
from sqec_jax.scenario.programs import programs_in
from sqec_jax.scenario.scenario import Scenario, jobs_of, lanes_of
from sqec_jax.schema import parsers
from sqec_jax.schema.jobs import Protected
from sqec_jax.schema.logical_error import USUAL_BUDGET, parse_budget
from sqec_jax.schema.qec import Time
from sqec_jax.studies.simulate import require_scenario
from sqec_jax.studies.size import distance, factories
from sqec_jax.studies.size.bisection import in_step, least_passing
from sqec_jax.studies.size.table import table_of, why_none
from sqec_jax.studies.size.verdicts import BY_LOAD, Goal, Trial, Trials
from sqec_jax.sweeping.candidates import Candidates, Given
from sqec_jax.sweeping.checks import check_keys
from sqec_jax.sweeping.planning import Batch
from sqec_jax.sweeping.running import OK

STATISTICS = ("mean", "p50", "p99", "p99.9", "max")
MAX_DESIGNS = 100_000
_DESIGNS_AT_ONCE = 1024
_SPEEDUP = "qec.decode_speedup"
_VARIED = {"decoder": _SPEEDUP, "distance": distance.KEY}
_VARIED |= dict.fromkeys(("factories", factories.KEY), factories.KEY)
# Decode times are tried to four significant digits, which is this many in a decade.
_DECADE = 9000
_MOST_SPEEDUP, _MOST_SLOWDOWN, _LONGEST_TICKS = 1e6, 1e5, 1e15


class _Scale(NamedTuple):
    """One design's settings as whole numbers, from the least capable up."""

    least: int
    most: int
    # The value of the varied key, and the answer as the user sees it.
    setting: Callable[[int], Any]
    answer: Callable[[int], Any]


@each_program_once()
def size(
    scenario: Scenario,
    designs: Given | None = None,
    *,
    find: str = "lanes",
    target: Time | None = None,
    statistic: str = "p99",
    mode: str = "recurrence",
    progress: bool = False,
    resource: str | None = None,
    stretch: float | None = None,
    failure: float | None = None,
) -> pd.DataFrame:
    """Find the fewest lanes, the slowest decoder or the least distance that meets a goal.

    By default, the goal is to keep up. The search assumes that more lanes or a faster decoder never
    hurt, and every answer is confirmed by a whole exact run.

    Args:
        scenario: The design to size.
        designs: Variations of the scenario, as for the candidates of `sweep`. Each is sized on its
            own. By default only the scenario is.
        find: What to search for. `"lanes"` gives the fewest lanes of `resource`, where a lane is
            one core, GPU stream or FPGA. `"decoder"` gives the slowest decoder. `"distance"` gives
            the least odd distance from 3 to 201 that is within `failure`, and needs
            `Qec.logical_error`. That distance also meets any `target` and `stretch`, and `keeps_up`
            and a warning say if it does not keep up. `"factories.count"`, or `"factories"` for
            short, gives the fewest magic-state factories that meet `stretch`, or without it the
            fewest with which no injection waits.
        target: The longest reaction time allowed, as text with a unit or in seconds. The goal is
            then to meet it with no backlog that grows without limit.
        statistic: The statistic of the reaction times that `target` limits: `"mean"`, `"p50"`,
            `"p99"`, `"p99.9"` or `"max"`.
        mode: An exact mode, as for `simulate`.
        progress: Whether to show a progress bar.
        resource: The resource whose lanes are sought, by default `Qec.placement`.
        stretch: The most time that the programs may take to run and be decoded, as a multiple of
            their length with no waiting.
        failure: For `find="distance"`, the most `expected_errors` allowed, by default 0.01.

    Returns:
        A table with a row for each design. The answer is in the column that `find` names, except
        that a decoder's is `decode_time`, its mean time in seconds, with the `decode_speedup` that
        gives it. The metrics of the answer's run follow, such as `makespan`, `keeps_up` and `load`.
        The `failing.*` columns describe the next setting down. If nothing meets the goal, `status`
        starts with `none:` and names the limit.

    Examples:
        >>> import sqec_jax as sq
        >>> scenario = sq.load("example:one-stream").replace(
        ...     {"jobs.0.stages.0.rounds": 1000, "qec.max_outstanding": 32}
        ... )
        >>> table = sq.size(scenario, mode="explicit")
        >>> table[["lanes", "load", "failing.lanes", "failing.load"]].round(2)
           lanes  load  failing.lanes  failing.load
        0     23  0.99             22          1.04
    """
    require_scenario(scenario)
    for what, given, choices in (
        ("find", find, ("lanes", *_VARIED)),
        ("statistic", statistic, STATISTICS),
        ("mode", mode, EXACT_MODES),
    ):
        if given not in choices:
            raise unknown(f"{what} for sizing" if what == "mode" else "value", given, choices, what)
    with located("target"):
        seconds = None if target is None else float(parsers.positive_duration.one(target))
    with located("stretch"):
        stretch = None if stretch is None else float(parsers.Ratio(1, 1e6).one(stretch))
    if stretch is not None and not any(True for _ in programs_in(jobs_of(scenario))):
        raise InputError("is that of a program, and there is none; leave it out", "stretch")
    if resource is not None and find != "lanes":
        raise InputError(f'has no use with find = "{find}"; leave it out', "resource")
    if find == "distance":
        failure = checked("failure", parse_budget, USUAL_BUDGET if failure is None else failure)
    elif failure is not None:
        raise InputError('is the budget of find = "distance"; leave it out', "failure")
    goal = Goal(seconds, f"reaction.{statistic.replace('.', '_')}", stretch, failure)
    if not any(isinstance(stage, Protected) for job in jobs_of(scenario) for stage in job.stages):
        problem = "have no protected interval, so there is nothing to size; add one"
        raise InputError(problem, "jobs", scenario._file)
    candidates = None if designs is None else Candidates(designs)
    count = candidates.size if candidates else 1
    if count > MAX_DESIGNS:
        raise InputError(f"{count:,} is past the limit of {MAX_DESIGNS:,}; split them", "designs")

    if candidates:
        check_keys(scenario, candidates, Options(mode))
    values, rows = candidates.rows(0, count) if candidates else {}, dict[int, dict[str, Any]]()
    with each_warning_once(), progress_bar(count, "Sizing", progress) as advance:
        for key, group in _by_varied_key(scenario, values, find, resource).items():
            trials = Trials(scenario, candidates, key, goal, mode)
            own = {distance.KEY: distance.DistanceSizing, factories.KEY: factories.FactorySizing}
            sizing = own.get(key, _Sizing)
            for start in range(0, len(group), _DESIGNS_AT_ONCE):
                rows |= sizing(trials, group[start : start + _DESIGNS_AT_ONCE]).rows()
                advance(len(rows))
    if doubted := [design for design in range(count) if rows[design].get("doubts")]:
        where = f"in {len(doubted):,} of {count:,} designs, as in row {doubted[0] + 1:,}, "
        for doubt in rows[doubted[0]]["doubts"]:
            warnings.warn(where * (count > 1) + doubt, SqecWarning, stacklevel=3)
    table = table_of([rows[design] for design in range(count)], find, goal)
    keys = pd.DataFrame(values, index=table.index)
    return keys.join(table).set_axis(candidates.index if candidates else table.index)


def _by_varied_key(
    scenario: Scenario, values: dict[str, np.ndarray], find: str, resource: str | None
) -> dict[str, list[int]]:
    """Designs may differ in their placement, and so in the resource whose lanes are sought."""
    given = {".".join(parts_of(key)): column for key, column in values.items()}
    count = len(next(iter(given.values()), [None]))
    groups, known = defaultdict(list), lanes_of(scenario)
    if resource in ("factories", factories.KEY) and resource not in known:
        find, resource = factories.KEY, None
    if _VARIED.get(find) == factories.KEY and scenario.factories is None:
        fix = "add a [factories] table, with the cycles that one T state takes"
        raise InputError(f"there are none to size; {fix}", "factories", scenario._file)
    if resource is not None and (not isinstance(resource, str) or resource not in known):
        raise unknown("resource", resource, known, "resource")
    for design, placement in enumerate(
        given.get("qec.placement", [scenario.qec.placement] * count)
    ):
        groups[_VARIED.get(find, f"resources.{resource or placement}")].append(design)
    for key in groups.keys() & given.keys():
        raise InputError("is what sizing varies; leave it out of the designs", key)
    # Giving a misspelt placement lanes would declare it.
    for name in (key.removeprefix("resources.") for key in groups if find == "lanes"):
        if name not in known:
            raise unknown("resource", name, known, "qec.placement")
    return groups


def _ticks_at(index: int) -> int:
    """The whole numbers of at most four significant digits, in order."""
    decades = max((index - 1000) // _DECADE, 0)
    return (index - decades * _DECADE) * 10**decades


def _index_of(ticks: float) -> int:
    decades = max(len(str(int(ticks))) - 4, 0)
    return max(int(ticks) // 10**decades + decades * _DECADE, 1)


def _decoder_scale(ticks: float, tick: Fraction) -> _Scale:
    """The decoder keeps its shape, be it a profile or a histogram, and is sped up or slowed."""
    return _Scale(
        least=-_index_of(min(ticks * _MOST_SLOWDOWN, _LONGEST_TICKS)),
        most=-_index_of(ticks / _MOST_SPEEDUP),
        setting=lambda number: ticks / _ticks_at(-number),
        answer=lambda number: float(_ticks_at(-number) * tick),
    )


def _useful_lanes(one: Batch, name: str) -> int:
    """0 for a resource that no interval uses. With static assignment, one lane for each patch."""
    pipelines = one.plans.pipelines
    if name not in one.layout.resources:
        return 0
    uses = pipelines.resource == one.layout.resources.index(name)
    if not uses.any():
        return 0
    if pipelines.architecture is None or not pipelines.architecture.dedicated[uses].all():
        return MAX_LANES
    places = 0 if one.plans.programs is None else one.plans.programs.patches.max()
    return int(max(pipelines.patches.max(), places))


class _Sizing:
    """The searches of some designs, which share each step's sweep."""

    def __init__(self, trials: Trials, designs: list[int]) -> None:
        self.trials, self.designs = trials, designs
        self.finds_lanes = trials.key != _SPEEDUP
        self.tried: dict[int, dict[int, Trial]] = defaultdict(dict)
        self.scales: dict[int, _Scale] = {}
        at_one = dict.fromkeys(designs, 1)
        steady, name = trials.steady(at_one), trials.key.removeprefix("resources.")
        for design, one in trials.each(at_one):
            layout = one.layout
            if self.finds_lanes and (most := _useful_lanes(one, name)):
                self.scales[design] = _Scale(1, most, int, int)
            elif self.finds_lanes:
                is_default = name == trials.scenario.qec.placement
                trials.problems[design] = (
                    f"qec.placement: no interval decodes on {name}"
                    if is_default
                    else f"resource: no interval uses {name}; name one that a stage takes"
                )
            elif ticks := float(steady[design].decode):
                self.scales[design] = _decoder_scale(ticks, layout.tick.value)
            else:
                trials.problems[design] = "qec.decoder: takes no time; give it some to scale"

    def _settings(self, asked: dict[int, int]) -> dict[int, Any]:
        return {design: self.scales[design].setting(number) for design, number in asked.items()}

    def _load_fits(self, asked: dict[int, int]) -> dict[int, bool]:
        steady = self.trials.steady(self._settings(asked))
        return {d: d in steady and bool(steady[d].load <= SATURATED) for d in asked}

    def _verdicts(self, asked: dict[int, int]) -> dict[int, bool | None]:
        verdicts = {}
        for design, trial in self.trials.run(self._settings(asked)).items():
            self.tried[design][asked[design]] = trial
            # Once nothing waits for a lane, more lanes change nothing.
            is_idle = trial.metrics.get(f"{self.trials.key}.wait") == 0
            is_chained = trial.evidence == BY_LOAD and "paced_by" in trial.metrics
            is_futile = self.finds_lanes and (is_idle or is_chained)
            has_failed = trial.metrics.get("status", OK) != OK
            verdicts[design] = trial.passed or (None if is_futile or has_failed else False)
        return verdicts

    def _answers(self) -> dict[int, int | None]:
        """The steady load costs no run, and says where the exact search should start."""

        def start(scale: _Scale) -> int:
            return 1 if self.finds_lanes else (scale.least + scale.most) // 2

        def stride(guess: int) -> int:
            return max(guess // 16, 1) if self.finds_lanes else _DECADE // 16

        scales = self.scales.items()
        bounds = {d: least_passing(s.least, s.most, start(s), stride(1)) for d, s in scales}
        searches = {}
        for design, bound in in_step(bounds, self._load_fits).items():
            scale = self.scales[design]
            guess = start(scale) if bound is None else bound
            searches[design] = least_passing(scale.least, scale.most, guess, stride(guess))
        return in_step(searches, self._verdicts)

    def rows(self) -> dict[int, dict[str, Any]]:
        answers = self._answers()
        below = {d: max(self.tried[d]) if n is None else n - 1 for d, n in answers.items()}
        failing = {d: self.tried[d][n] for d, n in below.items() if n in self.tried[d]}
        unrun = {d: below[d] for d, trial in failing.items() if trial.evidence == BY_LOAD}
        failing |= self.trials.confirmed(self._settings(unrun))

        found = {design: number for design, number in answers.items() if number is not None}
        doubts = self.trials.doubts(self._settings(found)) if self.trials.goal.target else {}

        rows = {}
        for design in self.designs:
            if design not in answers:
                rows[design] = {"status": f"invalid: {self.trials.problems[design]}"}
                continue
            scale, number, row = self.scales[design], answers[design], {}
            if trial := failing.get(design):
                row = {f"failing.{name}": value for name, value in trial.metrics.items()}
                row |= {"failing": scale.answer(below[design]), "failing.by": trial.evidence}
            if number is None:
                sought = "number of lanes" if self.finds_lanes else "decoder"
                row["status"] = why_none(failing[design], self.trials.goal, sought)
            else:
                row |= self.tried[design][number].metrics
                row |= {"answer": scale.answer(number), "decode_speedup": scale.setting(number)}
            if said := doubts.get(design):
                tags = "; ".join(filter(None, [row["caveats"], "short run"]))
                row |= {"doubts": said, "caveats": tags}
            if row.get("failing.status", OK) != OK:
                row["status"] = row["failing.status"]
            rows[design] = row
        return rows
