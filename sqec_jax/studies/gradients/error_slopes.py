"""The slopes of `expected_errors` and `failure`: the run's part and the law's part.

The law is a high power of its keys, so a difference over a finite step would overstate its slope.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import equinox as eqx
import numpy as np

from sqec_jax.base.names import EXACT_MODES
from sqec_jax.engines import dispatch
from sqec_jax.engines.outcome import Options, Status
from sqec_jax.plan.build import build
from sqec_jax.plan.key_values import Value
from sqec_jax.results.failures import errors_by_pipeline
from sqec_jax.scenario.keys import parts_of
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.differences.slopes import Slope

Slopes = tuple[float, dict[str, Slope]]
OfRun = Callable[[dict[str, Value], str], Slopes]
# The law is a pure power of each key, so any step gives its exponent.
_STEP = 0.01


def _is_of_the_law(key: str) -> bool:
    return parts_of(key)[-1] in ("error_rate", "prefactor", "threshold")


def error_slopes(
    scenario: Scenario,
    values: dict[str, Value],
    mode: str,
    metric: str,
    of_run: OfRun,
) -> Slopes:
    """`of_run` gives a metric and its slopes at some keys, by the methods for any other metric."""
    of_law = {key: value for key, value in values.items() if _is_of_the_law(key)}
    others = {key: value for key, value in values.items() if key not in of_law}
    errors, slopes = of_run(others, "expected_errors") if others else (0.0, {})
    if of_law:
        errors, own = _of_the_law(scenario, of_law, mode, of_run)
        slopes |= own
    if metric == "expected_errors":
        return errors, slopes

    def of_failure(slope: Slope, value: Value) -> Slope:
        # A whole number's slope is the change that one more makes, which need not be small.
        is_whole, success = isinstance(value.number, int), math.exp(-errors)
        if not (is_whole and slope.gradient):
            return _scaled(slope, success)
        change = success - math.exp(-max(errors + slope.gradient, 0))
        is_small = abs(slope.gradient) < 1e-6
        return _scaled(slope, success if is_small else change / slope.gradient)

    return -math.expm1(-errors), {key: of_failure(slopes[key], values[key]) for key in values}


def _of_the_law(scenario: Scenario, values: dict[str, Value], mode: str, of_run: OfRun) -> Slopes:
    plans, layout = build(scenario)
    options = Options(mode, reactions=layout.extended and mode in EXACT_MODES)
    outcome = dispatch.run(plans, options)
    if outcome.status[0] != Status.DONE or outcome.was_stopped[0]:
        # This raises the error that any other metric would.
        of_run(values, "rounds")
    assert layout.costs is not None
    parts, slopes = errors_by_pipeline(plans, outcome, layout.costs), {}
    for key, value in values.items():
        # Away from the threshold, which must stay above the error rate.
        step = 1 + _STEP * (1 if parts_of(key)[-1] == "threshold" else -1)
        moved, moved_layout = build(scenario.replace({key: value.number * step}))
        costs = moved_layout.costs
        assert costs is not None
        with np.errstate(invalid="ignore"):
            power = np.log(costs.per_round / layout.costs.per_round) / math.log(step)
        slope = Slope(float(np.nansum(parts * power)) / value.number, 0.0, "derivative of the law")
        if not eqx.tree_equal(plans, moved):
            # A profile's times follow the error rate, and so may the idle rounds.
            rounds, of_rounds = of_run({key: value}, "rounds")
            run = _scaled(of_rounds[key], parts.sum() / rounds)
            slope = Slope(slope.gradient + run.gradient, run.error, f"{slope.method}; {run.method}")
        slopes[key] = slope
    return float(parts.sum()), slopes


def _scaled(slope: Slope, factor: float) -> Slope:
    return slope._replace(gradient=slope.gradient * factor, error=slope.error * factor)
