"""Which input moves a metric most."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from sqec_jax.arrays.plan import UNBOUNDED, Plan
from sqec_jax.base.errors import InputError, SqecWarning, shown, unknown
from sqec_jax.base.names import EXACT_MODES
from sqec_jax.engines import devices, dispatch
from sqec_jax.plan.build import build
from sqec_jax.plan.key_values import Value, value_of
from sqec_jax.report.caveats.inputs import caveats_of, left_out_of_approximations
from sqec_jax.results.failures import FAILURE_COLUMNS
from sqec_jax.results.reactions import ESTIMATED
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.schema.distributions import Distribution
from sqec_jax.schema.logical_error import NO_LAW
from sqec_jax.schema.qec import decoders_of
from sqec_jax.studies.differences.runs import Runs, waits_whole_cycles
from sqec_jax.studies.differences.slopes import Slope
from sqec_jax.studies.differences.steps import next_values
from sqec_jax.studies.gradients.error_slopes import error_slopes
from sqec_jax.studies.gradients.sampled_slopes import SampledSlopes
from sqec_jax.studies.metrics import (
    MODES,
    ROUNDS,
    Design,
    is_hashed,
    listed,
    require_continuous,
    slopes_of,
)
from sqec_jax.studies.simulate import require_scenario, simulate
from sqec_jax.studies.sweep import sweep
from sqec_jax.sweeping.running import OK

_USUAL = ("cycle", "decoder", "link.latency", "link.bandwidth", "readout", "apply")
# The metrics that the engine can differentiate along the critical path, by their first word.
_PATHWISE = ("makespan", "rounds", "stall", "backlog_area", "stages", "resources")
_PATHWISE += ("expected_errors", "physical_qubits")


def _usual_keys(scenario: Scenario, metric: str | None) -> list[str]:
    qec = scenario.qec
    is_random = isinstance(qec.decoder, Distribution)
    names = ("decode_speedup" if is_random and name == "decoder" else name for name in _USUAL)
    keys = [f"qec.{name}" for name in names]
    bounded = ["qec.max_outstanding"] * (qec.max_outstanding != "unbounded")
    for step in qec.then:
        is_sampled = isinstance(step.decoder, Distribution)
        keys.append(f"qec.then.{step.name}.{'speedup' if is_sampled else 'decoder'}")
        keys += [f"qec.then.{step.name}.probability"] * (step.probability < 1)
    keys += ["qec.batching.wait"] * bool(qec.batching)
    keys += ["qec.speculation.latency", "qec.speculation.accuracy"] * bool(qec.speculation)
    keys += ["qec.error_rate", "qec.distance"] * (metric in FAILURE_COLUMNS)
    if (factories := scenario.factories) is not None:
        keys += [f"factories.{name}" for name in ("cycles", "count") if getattr(factories, name)]
    resources = dict.fromkeys(["qpu", "controller", *(own.placement for own in decoders_of(qec))])
    return [*keys, *bounded, *(f"resources.{name}" for name in resources)]


def _moving_metric(plans: Plan, mode: str) -> str:
    """A machine that runs free and keeps up has nearly the same makespan on any hardware."""
    runs_free = (plans.pipelines.max_outstanding == UNBOUNDED).all() and plans.steps.rounds.any()
    has_reactions = mode in ("recurrence", "fluid")
    is_flat = runs_free and not waits_whole_cycles(plans)
    return "reaction.mean" if is_flat and has_reactions else "makespan"


def sensitivity(
    scenario: Scenario,
    keys: Sequence[str] | None = None,
    mode: str = "recurrence",
    *,
    metric: str | None = None,
    rounds: str = "continuous",
) -> pd.DataFrame:
    """Find how strongly each input moves a metric.

    Args:
        scenario: The design at which the slopes are taken.
        keys: The dotted keys of the inputs. By default they are the cycle, the decoders, the link,
            readout, apply, the backlog limit, the lanes of the QPU, controller and decoders, and
            the main settings of any batching, speculation and factories.
        mode: `"recurrence"` for the exact model, or an approximate mode such as `"fluid"`.
        metric: A numeric column of a sweep. By default it is `reaction.mean` for a machine that
            runs free with no gates and no program, and otherwise `makespan`. With
            `Qec.logical_error`, it may be `expected_errors`, `failure` or `physical_qubits`. The
            error law's own part of a slope, as in `qec.error_rate`, is exact.
        rounds: How to treat a protected duration T, which has ceil(T / cycle) rounds. With
            `"continuous"`, the count is taken as T / cycle and each further round takes the
            interval's mean time, so a shorter cycle brings more rounds. `"fixed"` holds the count
            still, which gives the slope between two steps of the ceiling.

    Returns:
        A table with a row for each key. It has the key's `value` and the metric's `gradient`, both
        in SI units, and the `elasticity`, which is the percentage change in the metric for 1% more.
        `method` says how the slope was found, and `error` is the standard error of a gradient that
        was sampled. The table's `attrs` hold the `metric`, its `value` and `notes`.

    Raises:
        InputError: If a key or the metric is unknown, or a program's waits grow without limit, so
            that it has no slope.

    Examples:
        A higher backlog limit would shorten this run, and more lanes would not.

        >>> import sqec_jax as sq
        >>> scenario = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 1000})
        >>> slopes = sq.sensitivity(scenario, ["qec.max_outstanding", "resources.cpu"])
        >>> slopes["elasticity"].round(2).to_dict()
        {'qec.max_outstanding': -0.66, 'resources.cpu': 0.0}

    A slope is found by one of three methods.

    **A backward pass** serves a single interval that runs on the array passes and keeps up, with no
    effects and no chain of decoders. It differentiates the mean or a quantile of the reaction time
    for all durations at once. One finite difference, in `qec.decode_speedup`, adds the jumps that
    come from changes in the order of service.

    **Finite differences** between exact runs with common random numbers serve, in mode
    `recurrence`, other reaction times, programs, blocking gates, and the keys of effects and
    probabilities. They give the slope that a sweep shows, averaged over seeds. The steps that come
    from whole cycles and from a histogram's bins are smoothed out, and a note gives the slopes on
    both sides of a kink.

    **Automatic differentiation** serves the remaining continuous keys, and a whole-number key gets
    the difference that its next value makes, per unit. With the order of all operations fixed,
    every time is a sum of stage times. The engine carries one more copy of its state for each key,
    with the durations moved in that key's direction. The copies skip periodic rounds together with
    the rest, so the cost does not depend on the number of rounds.

    - Rounding to ticks is given a slope of 1.
    - Where two critical paths tie, the model's tie-break picks one, and the gradient is that
      path's. It is finite, and the slopes on the two sides may differ from it and from each other.
      Round values often sit on such a kink, as does a decode time equal to the cycle.
    - Under contention, the makespan can jump where two jobs swap places. No gradient shows that,
      but mode `fluid` gives the trend.
    """
    require_scenario(scenario)
    if mode not in MODES:
        raise unknown("differentiable mode", mode, MODES)
    if rounds not in ROUNDS:
        raise unknown("treatment of rounds", rounds, ROUNDS)
    if not isinstance(metric, str | None):
        raise InputError(f'got {shown(metric)}; give a name such as "reaction.p99"', "metric")
    keys = listed(_usual_keys(scenario, metric) if keys is None else keys)
    values = {key: value_of(scenario, key) for key in keys}
    for key in (key for key in keys if not isinstance(values[key].number, int)):
        require_continuous(scenario, key)
    (plans, layout), notes = build(scenario), []
    if metric is None and (metric := _moving_metric(plans, mode)) != "makespan":
        notes.append(f"The machine runs free, so the metric is {metric}, and not the makespan.")

    if mode not in EXACT_MODES:
        left_out = left_out_of_approximations(layout.settings, plans.programs is not None)
        notes += [f"In mode {mode}, {words}." for words in left_out]
    if metric in FAILURE_COLUMNS and layout.costs is None:
        raise InputError(NO_LAW, "qec.logical_error", scenario._file)
    of_run = partial(_slopes, scenario, plans, mode, rounds, notes)
    if metric in ("expected_errors", "failure"):
        base, slopes = error_slopes(scenario, values, mode, metric, of_run)
    else:
        base, slopes = of_run(values, metric)

    table = pd.DataFrame(
        {"value": [float(value.number) for value in values.values()]}, pd.Index(keys, name="key")
    )
    table["gradient"] = [float(slopes[key].gradient) for key in keys]
    # A metric of zero has no relative change.
    table["elasticity"] = table["gradient"] * table["value"] / (float(base) or np.nan) + 0.0
    table["method"] = [slopes[key].method for key in keys]
    table["error"] = [float(slopes[key].error) for key in keys]
    caveats = caveats_of(scenario, layout.settings)
    for doubt in caveats.doubts:
        warnings.warn(doubt, SqecWarning, stacklevel=2)
    table.attrs = {"metric": metric, "value": float(base), "notes": [*notes, *caveats.notes]}
    return table


def _slopes(
    scenario: Scenario,
    plans: Plan,
    mode: str,
    rounds: str,
    notes: list[str],
    values: dict[str, Value],
    metric: str,
) -> tuple[float, dict[str, Slope]]:
    """The metric and its slopes, each by the method that suits its key. It adds to `notes`."""
    whole = {key: value for key, value in values.items() if isinstance(value.number, int)}
    sampled = []
    if mode in EXACT_MODES:
        is_hidden = waits_whole_cycles(plans) or metric.partition(".")[0] not in _PATHWISE
        sampled = [key for key in values if is_hidden or (is_hashed(key) and key not in whole)]
    seconds = dispatch.expected_seconds(plans, mode, has_passes=False)
    dispatch.warn_if_long((len(values) - len(sampled)) * seconds, "use mode fluid")

    base, slopes = 0.0, {}
    if smooth := [key for key in values if key not in whole and key not in sampled]:
        # In a worker, so that Ctrl-C is not held up.
        work = partial(_derivatives, Design(scenario, smooth), mode, metric)
        ((base, slopes),) = devices.work_through(lambda how: (work(how), []), [rounds])
        if not np.isfinite(base):
            # Its backlog has outgrown the room for copies, or it cannot be run at all.
            simulate(scenario, mode)
            if mode not in EXACT_MODES:
                raise InputError(f"has no {metric} in mode {mode}; use recurrence", "scenario")
            sampled += smooth
    for key in (key for key in whole if key not in sampled):
        base, slopes[key] = _difference(scenario, key, whole[key], mode, metric)
    if sampled:
        runs = Runs(scenario, metric.startswith(("reaction.", "backlog.")), rounds == "fixed")
        found = SampledSlopes(runs, sampled, [metric])
        base = float(runs.values[metric])
        notes += found.notes(metric)
        slopes |= {key: found.slope(key, metric) for key in sampled}
    return base, slopes


def _derivatives(
    design: Design, mode: str, metric: str, rounds: str
) -> tuple[float, dict[str, Slope]]:
    found = slopes_of(design, mode, rounds, metric in ESTIMATED)
    if metric not in found:
        raise unknown("metric", metric, found)
    value, gradients = found[metric]
    slopes = [Slope(gradient, 0.0, f"derivative of {mode}") for gradient in gradients]
    return value, dict(zip(design.values, slopes, strict=True))


def _difference(
    scenario: Scenario, key: str, value: Value, mode: str, metric: str
) -> tuple[float, Slope]:
    """The metric, and its change per unit to the next value: up if that is allowed, or down."""
    for other in next_values(key, value):
        table = sweep(scenario, {key: [value.number, other]}, mode, reaction=metric in ESTIMATED)
        if table["status"].iloc[0] != OK:
            raise InputError(table["status"].iloc[0], key, scenario._file)
        numeric = table.drop(columns=key).select_dtypes("number")
        if metric not in numeric:
            raise unknown("metric", metric, numeric.columns)
        if table["status"].iloc[1] == OK:
            before, after = (float(number) for number in numeric[metric])
            gradient = (after - before) / (other - value.number)
            return before, Slope(gradient, 0.0, f"difference of {mode} to {other}")
    raise InputError("has no neighbouring value that is allowed; leave it out", key, scenario._file)
