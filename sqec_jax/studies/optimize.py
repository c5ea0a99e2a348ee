"""The best continuous design: searched on the fluid model, and confirmed exactly."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax import Array

from sqec_jax.base.errors import InputError, checked, shown
from sqec_jax.base.precision import x64
from sqec_jax.base.units import Duration
from sqec_jax.engines import devices
from sqec_jax.plan.key_values import changes_for, value_of
from sqec_jax.report.result import Result
from sqec_jax.results.reactions import ESTIMATED
from sqec_jax.scenario.keys import parts_of
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.schema import parsers
from sqec_jax.schema.qec import Time
from sqec_jax.studies.metrics import Design, metrics
from sqec_jax.studies.screen import ranks_by_reactions
from sqec_jax.studies.simulate import require_scenario, simulate
from sqec_jax.studies.sweep import sweep
from sqec_jax.sweeping.running import OK

Cost = Callable[[dict[str, Any]], Any]

_STEP_SIZE = 0.06
_PENALTY, _MULTIPLIER_RATE = 10.0, 1.0
# Searches with a corrected deadline, where the fluid and the exact makespan differ at the answer.
_CORRECTIONS, _CLOSE_ENOUGH = 4, 2e-4
_STEPS_A_SLICE = 50


@dataclass(frozen=True, repr=False, eq=False)
class Optimum:
    """The best design that `optimize` found.

    Attributes:
        values: The chosen value of each key, in SI units.
        cost: Its cost.
        makespan: Its exact makespan, in seconds.
        scenario: The scenario with those values.
        result: The exact run of that scenario.
        tried: A table of every design that was run exactly, with the best first.
    """

    values: dict[str, float]
    cost: float
    makespan: float
    scenario: Scenario
    result: Result
    tried: pd.DataFrame

    def __repr__(self) -> str:
        values = ", ".join(f"{key}={value:.5g}" for key, value in self.values.items())
        makespan = Duration.rounded(self.makespan, 6)
        return f"Optimum(makespan={makespan}, cost={self.cost:.6g}, {values})"


class _Box(NamedTuple):
    """The bounds. The search moves in the unit cube, on a log scale wherever that is possible."""

    keys: list[str]
    low: np.ndarray
    high: np.ndarray

    def values(self, point: Any) -> dict[str, Any]:
        positive = self.low > 0
        ratio = np.where(positive, self.high, 1) / np.where(positive, self.low, 1)
        linear = self.low + point * (self.high - self.low)
        inside = jnp.where(positive, self.low * ratio**point, linear)
        # Only rounding can leave the box, so the clip keeps the slope.
        inside += jax.lax.stop_gradient(jnp.clip(inside, self.low, self.high) - inside)
        return {key: inside[..., index] for index, key in enumerate(self.keys)}


class _Search(NamedTuple):
    point: Array
    optimiser: Any
    multiplier: Array
    best_point: Array
    best_score: Array


def _box(scenario: Scenario, bounds: Mapping[str, Any]) -> _Box:
    ends = []
    for key, pair in bounds.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"got {shown(pair)}; give its bounds as (least, most)", key)
        if parts_of(key)[-1] == "decoder":
            pair = [float(checked(key, parsers.duration, end)) for end in pair]
        changed = (scenario.replace(changes_for(scenario, {key: end})) for end in pair)
        low, high = (value_of(other, key).number for other in changed)
        if not low < high:
            raise InputError("has bounds out of order or equal; give (least, most)", key)
        ends.append((low, high))
    return _Box(list(bounds), *np.array(ends, float).T)


def optimize(
    scenario: Scenario,
    bounds: Mapping[str, tuple[Any, Any]],
    cost: Cost,
    *,
    budget: float | None = None,
    deadline: Time | None = None,
    starts: int = 16,
    steps: int = 400,
    seed: int = 0,
    metric: str = "makespan",
) -> Optimum:
    """Find the fastest design within a budget, or the cheapest that meets a deadline.

    The search follows the gradient of the fluid model from several random starts. Each start's best
    design is then run exactly, and the answer is the best of those by its exact metric. For a
    deadline, the search is repeated with the fluid model's error taken out, and only a design that
    meets the deadline in an exact run is returned.

    Args:
        scenario: The design to vary.
        bounds: The `(least, most)` values of each continuous dotted key, as text with a unit or in
            SI units.
        cost: A function from a dictionary of those keys' values, in SI units, to one number. Write
            it in `jax.numpy` or in plain arithmetic.
        budget: The highest cost allowed. Give either this or `deadline`.
        deadline: The highest value of the metric allowed, as text with a unit or in seconds. For a
            stretch it is a plain number.
        starts: The number of starting points.
        steps: The number of gradient steps from each.
        seed: The seed of the starting points.
        metric: What to minimise, or to hold to the deadline: `"makespan"`, `"reaction.mean"`,
            `"reaction.p99"` or `"program.stretch"`.

    Returns:
        The best design, with its `values`, `cost`, `makespan`, `scenario` and `result`, and the
        table `tried`.

    Raises:
        InputError: If no design is feasible. The message says how near the search came.
    """
    require_scenario(scenario)
    reaction, estimate = ranks_by_reactions(scenario, metric), f"fluid_{metric}"
    if (budget is None) == (deadline is None):
        raise InputError("give either a budget or a deadline, and not both")
    starts = checked("starts", parsers.Whole(1, 4096), starts)
    steps = checked("steps", parsers.Whole(10, 10**6), steps)
    random = np.random.default_rng(checked("seed", parsers.Whole(0, 2**63 - 1), seed))
    if by_deadline := deadline is not None:
        # A stretch is a ratio, and the other metrics are times.
        kind = parsers.Ratio(1, 1e300) if metric == "program.stretch" else parsers.positive_duration
        limit = float(checked("deadline", kind, deadline))
    else:
        limit = checked("budget", parsers.Ratio(-1e300, 1e300), budget)
    design, box = Design(scenario, list(bounds)), _box(scenario, bounds)
    points = random.random((starts, len(box.keys)))

    with x64():
        search = _searcher(design, box, cost, metric, by_deadline, steps, points)
        tables, aim = [], limit
        for _ in range(_CORRECTIONS if by_deadline else 1):
            tables.append(table := _confirmed(design, box, cost, metric, search(aim)))
            # Aim the fluid model so that its answer would just meet the deadline exactly.
            ordered = _ranked(table, estimate, aim, "cost") if by_deadline else table
            exact, approximate = ordered[[metric, estimate]].iloc[0]
            if not abs(exact / limit - 1 + _CLOSE_ENOUGH) > _CLOSE_ENOUGH or approximate > aim:
                break
            aim = limit * approximate / exact * (1 - _CLOSE_ENOUGH)

    held, least = (metric, "cost") if by_deadline else ("cost", metric)
    tried = _ranked(pd.concat(tables, ignore_index=True), held, limit, least)
    best = tried.iloc[0]
    if best["status"] != OK:
        raise InputError(f"no design within them could run; one is {best['status']}", "bounds")
    if not best["feasible"]:
        problem = f"the least {held} found within the bounds is {best[held]:.6g}; relax one or"
        raise InputError(f"{problem} the other", "deadline" if by_deadline else "budget")
    values = {key: float(best[key]) for key in box.keys}
    chosen = scenario.replace(changes_for(scenario, values))
    result = simulate(chosen, reaction=reaction)
    return Optimum(values, float(best["cost"]), result.makespan, chosen, result, tried)


def _ranked(table: pd.DataFrame, held: str, limit: float, least: str) -> pd.DataFrame:
    """The feasible rows by their objective, and then the others by how near they come."""
    feasible = (table[held] <= limit) & (table["status"] == OK)
    order = np.lexsort(
        (np.where(feasible, table[least], table[held]), table["status"] != OK, ~feasible)
    )
    return table.assign(feasible=feasible).iloc[order].reset_index(drop=True)


def _confirmed(
    design: Design, box: _Box, cost: Cost, metric: str, points: np.ndarray
) -> pd.DataFrame:
    values = jax.device_get(box.values(np.unique(points, axis=0)))
    changes = pd.DataFrame(changes_for(design.scenario, values))
    exact, approximate = (
        sweep(design.scenario, changes, mode, reaction=metric in ESTIMATED).reindex(
            columns=list({"makespan", metric, "caveats", "status"})
        )
        for mode in ("recurrence", "fluid")
    )
    return pd.DataFrame(values).assign(
        cost=np.asarray(jax.vmap(cost)(values)),
        **{name: exact[name] for name in ("makespan", metric)},
        **{f"fluid_{metric}": approximate[metric]},
        caveats=exact["caveats"],
        status=exact["status"],
    )


def _cost_scale(box: _Box, cost: Cost, points: np.ndarray) -> float:
    try:
        costs = np.asarray(jax.vmap(lambda point: cost(box.values(point)))(points), float)
    except (jax.errors.JAXTypeError, KeyError) as error:
        problem = f"must use jax.numpy or plain arithmetic on the keys {', '.join(box.keys)}"
        raise InputError(f"{problem}; it raised {type(error).__name__}", "cost") from error
    if costs.shape != (len(points),) or not np.isfinite(costs).all():
        raise InputError("must give one finite number everywhere within the bounds", "cost")
    return 1e-3 * float(np.abs(costs).min()) or 1.0


def _searcher(
    design: Design,
    box: _Box,
    cost: Cost,
    metric: str,
    by_deadline: bool,
    steps: int,
    points: np.ndarray,
) -> Callable[[float], np.ndarray]:
    """A function from the limit to each start's best point, by Adam on an augmented Lagrangian."""
    scale = _cost_scale(box, cost, points)
    adam = optax.adam(optax.cosine_decay_schedule(_STEP_SIZE, steps, 1e-3), b1=0.8, b2=0.95)

    def terms(point: Array, limit: Array) -> Array:
        """The objective and the excess over the limit, both as logarithms or nearly so."""
        values = box.values(point)
        time = jnp.log(
            metrics(design.replace(values), "fluid", reaction=metric in ESTIMATED)[metric]
        )
        money = jnp.arcsinh(cost(values) / scale)
        if by_deadline:
            return jnp.stack([money, time - jnp.log(limit)])
        return jnp.stack([time, money - jnp.arcsinh(limit / scale)])

    def step(at: _Search, limit: Array) -> _Search:
        slopes, (objective, excess) = jax.jacfwd(lambda p: (terms(p, limit),) * 2, has_aux=True)(
            at.point
        )
        # Any feasible point beats any other.
        score = jnp.nan_to_num(jnp.where(excess <= 0, objective, 1e4 + excess), nan=jnp.inf)
        excess, better = jnp.nan_to_num(excess), score < at.best_score
        slope = jnp.nan_to_num(
            slopes[0] + jnp.maximum(at.multiplier + _PENALTY * excess, 0) * slopes[1]
        )
        update, optimiser = adam.update(slope, at.optimiser)
        return _Search(
            point=jnp.clip(at.point + jnp.asarray(update), 0, 1),
            optimiser=optimiser,
            multiplier=jnp.maximum(
                at.multiplier + _MULTIPLIER_RATE * jnp.clip(excess, -0.1, 0.1), 0
            ),
            best_point=jnp.where(better, at.point, at.best_point),
            best_score=jnp.where(better, score, at.best_score),
        )

    @jax.jit
    def advance(at: _Search, limit: Array, count: Array) -> _Search:
        return jax.lax.fori_loop(0, count, lambda _, at: jax.vmap(step, (0, None))(at, limit), at)

    def search(limit: float) -> np.ndarray:
        def work(task: tuple[_Search, int]) -> tuple[np.ndarray, list]:
            at, left = task
            at = jax.device_get(advance(at, limit, min(left, _STEPS_A_SLICE)))
            left -= _STEPS_A_SLICE
            return np.asarray(at.best_point), [(at, left)] if left > 0 else []

        ones = np.ones(len(points))
        begun = _Search._make((points, jax.vmap(adam.init)(points), ones, points, ones * math.inf))
        *_, best = devices.work_through(work, [(jax.device_get(begun), steps)])
        return best

    return search
