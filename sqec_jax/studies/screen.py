"""The best of many designs: all are estimated, and those that may matter are run exactly."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.base.errors import InputError, SqecWarning, checked, shown, unknown
from sqec_jax.base.limits import MAX_CANDIDATES
from sqec_jax.base.warning_filters import each_warning_once
from sqec_jax.importers.programs import each_program_once
from sqec_jax.results.reactions import ESTIMATED
from sqec_jax.scenario.keys import parts_of
from sqec_jax.scenario.programs import programs_in
from sqec_jax.scenario.scenario import Scenario, jobs_of
from sqec_jax.schema import parsers
from sqec_jax.schema.table import keys_of
from sqec_jax.studies.simulate import require_scenario
from sqec_jax.studies.sweep import sweep
from sqec_jax.sweeping.candidates import Candidates, Given
from sqec_jax.sweeping.tabulating import in_order

Cost = str | Callable[[pd.DataFrame], Any] | None

METRICS = ("makespan", *ESTIMATED, "program.stretch")
VERDICTS = (
    "leader",
    "near the cut",
    "near saturation",
    "dominated",
    "dropped",
    "unchecked",
    "failed",
)
LEADER, NEAR_CUT, NEAR_SATURATION, DOMINATED, DROPPED, UNCHECKED, FAILED = range(len(VERDICTS))
# Within this factor of a load of 1, the order of single rounds matters and `fluid` is weakest.
_SATURATION = 1.25
_LEAST_BATCH = 64


def screen(
    scenario: Scenario,
    candidates: Given,
    top: int = 10,
    *,
    cost: Cost = None,
    margin: float = 0.05,
    max_exact: int | None = None,
    progress: bool = False,
    client: Any = None,
    metric: str = "makespan",
) -> pd.DataFrame:
    """Find the best of many designs, with exact runs of only those that may be among the best.

    Every candidate is first estimated in mode `fluid`. The leaders are then run in mode
    `recurrence`, and so are the doubtful ones, whose estimate is near the cut or whose load is near
    1.

    Args:
        scenario: The design that the candidates vary.
        candidates: The variations, as for `sweep`.
        top: The number of best designs to find.
        cost: The name of a column of the candidates, or a function from their table to one number
            for each. With it, the Pareto front of the cost and the metric is found too.
        margin: The fraction by which an estimate may exceed the cut and still be run exactly. It
            widens by itself if estimates prove too high.
        max_exact: The most exact runs. The default is 5% of the candidates, but no fewer than 100
            or twice `top`. A warning says if doubtful candidates were left unchecked.
        progress: Whether to show a progress bar.
        client: A Dask client on whose cluster to run, as for `sweep`.
        metric: What to minimise: `"makespan"`, `"reaction.mean"`, `"reaction.p99"` or
            `"program.stretch"`.

    Returns:
        The table of `sweep`, with the least metric first and times in seconds. Each row also has
        its `mode` and its fluid `estimate`, and `screening` says why it was or was not run exactly.
        A `cost` adds the columns `cost` and `pareto`. A row that was not run exactly has only the
        metric, the makespan, the makespan's `lower_bound` and the load.

    Examples:
        >>> import sqec_jax as sq
        >>> scenario = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 1000})
        >>> table = sq.screen(scenario, {"qec.decoder": ["20 us", "5 us", "10 us"]}, top=1)
        >>> table[["qec.decoder", "mode", "screening"]]
          qec.decoder        mode  screening
        1        5 us  recurrence     leader
        2       10 us       fluid  dominated
        0       20 us       fluid  dominated
    """
    require_scenario(scenario)
    reaction = ranks_by_reactions(scenario, metric)
    run = partial(sweep, scenario, reaction=reaction, progress=progress, client=client)
    designs, costs = _with_costs(Candidates(candidates), cost)
    top = checked("top", parsers.Whole(1, MAX_CANDIDATES), top)
    margin = checked("margin", parsers.Ratio(0, 1e9), margin)
    if max_exact is None:
        max_exact = min(max(designs.size // 20, 100, 2 * top), MAX_CANDIDATES)
    budget = checked("max_exact", parsers.Whole(top, MAX_CANDIDATES), max_exact)

    with each_warning_once(), each_program_once():
        estimates = run(designs, "fluid", columns=[metric, "lower_bound", "load"])
        contest, exact = _Contest(estimates, metric, costs, top, margin), []
        places, reasons = contest.leaders()
        while len(places := places[: budget - contest.ran.sum()]):
            table = run(designs.only(places))
            found = table.reindex(columns=[metric]).to_numpy(float)[:, 0]
            contest.record(places, reasons[: len(places)], found)
            exact.append(table.set_axis(places))
            places, reasons = contest.doubtful()
            # Each batch moves the cut, and so can spare the next ones.
            places = places[: max(_LEAST_BATCH, 2 * contest.ran.sum())]

    verdicts = contest.verdicts()
    if left := (verdicts == UNCHECKED).sum():
        warnings.warn(
            f"max_exact = {budget:,} left {left:,} doubtful candidates unchecked; "
            "raise it to run them exactly",
            SqecWarning,
            stacklevel=2,
        )
    return _table(designs, estimates, exact, contest, verdicts)


def ranks_by_reactions(scenario: Scenario, metric: object) -> bool:
    """Whether the metric is a reaction time. One that `fluid` cannot estimate is refused."""
    if not isinstance(metric, str) or metric not in METRICS:
        raise unknown("metric", metric, METRICS)
    if metric == "program.stretch" and not programs_in(jobs_of(scenario)):
        problem = "the scenario has no program; give it one, or rank by makespan"
        raise InputError(problem, "metric")
    return metric in ESTIMATED


def _with_costs(designs: Candidates, cost: Cost) -> tuple[Candidates, np.ndarray | None]:
    """The candidates without a column that is only their cost, and each one's cost."""
    if cost is None:
        return designs, None
    columns = designs.rows(0, designs.size)
    if callable(cost):
        return designs, _numbers(cost(pd.DataFrame(columns, designs.index)), designs)
    if not isinstance(cost, str):
        problem = "give the name of a column of the candidates, or a function of their table"
        raise InputError(f"got {shown(cost)}; {problem}", "cost")
    if cost not in columns and designs.folder is not None:
        # Reading a file puts its headings in the form of keys.
        cost = "_".join(cost.lower().split())
    if cost not in columns:
        raise unknown("column", cost, columns, "cost")
    costs = _numbers(columns[cost], designs)
    if parts_of(cost)[0] in keys_of(Scenario):
        return designs, costs
    if designs.is_grid:
        problem = "a grid would pair every cost with every design; give a function of the table"
        raise InputError(problem, "cost")
    if len(columns) == 1:
        raise InputError("has only the cost; add a column for each key to vary", "candidates")
    designs = copy.copy(designs)
    designs.values = {key: column for key, column in designs.values.items() if key != cost}
    return designs, costs


def _numbers(given: Any, designs: Candidates) -> np.ndarray:
    if isinstance(given, pd.Series) and not given.index.equals(designs.index):
        raise InputError("has other rows than the candidates; keep their index and order", "cost")
    values = np.asarray(given)
    if values.shape != (designs.size,):
        problem = f"give one number for each of the {designs.size:,} candidates"
        raise InputError(f"has the shape {values.shape}; {problem}", "cost")
    costs = values
    if values.dtype.kind not in "iuf":
        numeric = [isinstance(v, Real) and not isinstance(v, bool) for v in values.tolist()]
        costs = np.where(numeric, values.astype(object), np.nan)
    costs = costs.astype(float)
    if len(bad := np.flatnonzero(~np.isfinite(costs))):
        row, value = designs.index[bad[:1]].tolist()[0], values[bad[:1]].tolist()[0]
        problem = f"candidate {shown(row)} has {shown(value)}; give a finite number, with no unit"
        raise InputError(problem, "cost")
    return costs


def pareto_front(costs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Which rows no other beats in one of the two without losing in the other. NaN never is."""
    order = np.lexsort((scores, costs))
    cost, time = costs[order], np.nan_to_num(scores[order], nan=np.inf)
    group = np.searchsorted(cost, cost)
    cheaper = np.concatenate([[np.inf], np.minimum.accumulate(time)])[group]
    front = np.zeros(len(costs), bool)
    front[order] = (time == time[group]) & (time < cheaper)
    return front


class _Contest:
    """What is known of each candidate. One matters if it is in the top or on the front."""

    def __init__(
        self,
        estimates: pd.DataFrame,
        metric: str,
        costs: np.ndarray | None,
        top: int,
        margin: float,
    ) -> None:
        columns = estimates.reindex(columns=[metric, "lower_bound", "load"])
        self.estimate, self.bound, load = columns.to_numpy(float).T
        # The bound is the makespan's, and proves nothing of another metric.
        self.metric, self.proves = metric, metric == "makespan"
        self.near_saturation = (load > 1 / _SATURATION) & (load < _SATURATION)
        self.costs, self.top, self.margin = costs, top, margin
        # Exact where `ran`, and NaN for a candidate that failed.
        self.score = self.estimate.copy()
        self.ran, self.reasons = np.zeros(len(load), bool), np.zeros(len(load), int)

    def leaders(self) -> tuple[np.ndarray, np.ndarray]:
        places = np.argsort(self.estimate, kind="stable")[: self.top]
        if self.costs is not None:
            front = np.flatnonzero(pareto_front(self.costs, self.estimate))
            places = np.concatenate([places, np.setdiff1d(front, places)])
        places = places[~np.isnan(self.estimate[places])]
        return places, np.full(len(places), LEADER)

    def record(self, places: np.ndarray, reasons: np.ndarray, scores: np.ndarray) -> None:
        self.ran[places], self.reasons[places], self.score[places] = True, reasons, scores
        # An estimate that proves too high shows how far the others can be out.
        errors = np.nan_to_num(self.estimate[places] / scores - 1)
        self.margin = max(self.margin, 2 * errors.max())

    def _cuts(self) -> np.ndarray:
        """For each candidate, the exact score that it must match in order to matter."""
        known = np.where(self.ran & ~np.isnan(self.score), self.score, np.inf)
        cut = np.partition(known, self.top - 1)[self.top - 1] if self.top <= len(known) else np.inf
        if self.costs is None:
            return np.full(len(known), cut)
        order = np.argsort(self.costs)
        as_cheap = np.searchsorted(self.costs[order], self.costs, "right") - 1
        return np.maximum(np.minimum.accumulate(known[order])[as_cheap], cut)

    def _standing(self, cuts: np.ndarray) -> np.ndarray:
        cases = {
            FAILED: np.isnan(self.score),
            DOMINATED: self.proves & (self.bound > cuts),
            NEAR_CUT: self.estimate <= cuts * (1 + self.margin),
            NEAR_SATURATION: self.near_saturation,
        }
        return np.select(list(cases.values()), list(cases), DROPPED)

    def doubtful(self) -> tuple[np.ndarray, np.ndarray]:
        """The most promising come first."""
        cuts = self._cuts()
        standing = self._standing(cuts)
        places = np.flatnonzero(~self.ran & np.isin(standing, (NEAR_CUT, NEAR_SATURATION)))
        estimates = self.estimate[places]
        places = places[np.lexsort((estimates, estimates / cuts[places]))]
        return places, standing[places]

    def verdicts(self) -> np.ndarray:
        standing = self._standing(self._cuts())
        not_run = np.where(np.isin(standing, (NEAR_CUT, NEAR_SATURATION)), UNCHECKED, standing)
        return np.where(self.ran & (standing != FAILED), self.reasons, not_run)


def _table(
    designs: Candidates,
    estimates: pd.DataFrame,
    exact: list[pd.DataFrame],
    contest: _Contest,
    verdicts: np.ndarray,
) -> pd.DataFrame:
    rest = estimates.reset_index(drop=True).loc[~contest.ran]
    # At a tie, what is exact comes first.
    order = np.lexsort((~contest.ran, contest.score))
    table = pd.concat([*exact, rest]).loc[order]
    added: dict[str, Any] = {
        contest.metric: contest.score,
        "mode": np.where(contest.ran, "recurrence", "fluid"),
        "screening": np.array(VERDICTS, object)[verdicts],
        "estimate": contest.estimate,
        "lower_bound": contest.bound,
    }
    if contest.costs is not None:
        added |= {"cost": contest.costs, "pareto": pareto_front(contest.costs, contest.score)}
    first = [*designs.values, *added]
    table = table.assign(**{name: column[order] for name, column in added.items()})
    others = in_order(name for name in table.columns if name not in first)
    return table.reindex(columns=[*first, *others]).set_axis(designs.index[order])
