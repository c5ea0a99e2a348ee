"""The simulation as a pure function, for users' own `jax.jit`, `vmap` and `grad`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays.plan import CLASSICAL, CYCLE, UNBOUNDED, Plan, pick
from sqec_jax.base.errors import InputError, shown, unknown
from sqec_jax.base.limits import MAX_STAGE_TICKS, MAX_TICKS, MAX_TOKENS
from sqec_jax.base.names import APPROXIMATE_MODES
from sqec_jax.base.precision import require_x64
from sqec_jax.engines import fluid
from sqec_jax.engines.outcome import Outcome, Status
from sqec_jax.engines.primitives.state import Shape
from sqec_jax.engines.recurrence import differentiation, shapes
from sqec_jax.plan.build import Layout, build
from sqec_jax.plan.key_values import value_of
from sqec_jax.plan.logical_errors import PatchCosts
from sqec_jax.plan.slopes import built_at, plan_and_slopes, plans_at
from sqec_jax.results.failures import failure_columns
from sqec_jax.results.programs import stretch_of
from sqec_jax.results.reactions import ESTIMATED
from sqec_jax.results.totals import totals_of
from sqec_jax.scenario.keys import parts_of
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.differences.runs import waits_whole_cycles
from sqec_jax.studies.differences.steps import SHARES
from sqec_jax.studies.gradients.traced_runs import metrics_by_callback
from sqec_jax.studies.simulate import require_scenario

MODES = ("recurrence", *APPROXIMATE_MODES)
ROUNDS = ("continuous", "fixed")
MAX_KEYS = 256
_NOT_SMOOTH = ("tick", "deadline", "spread", "warm_up")


def is_hashed(key: str) -> bool:
    """Whether the key only moves the outcomes of a hash, so that a run has no slope in it."""
    return "effects" in (parts := parts_of(key)) or parts[-1] in SHARES


def listed(keys: Any) -> list[str]:
    keys = [keys] if isinstance(keys, str) else list(keys)
    if not 0 < len(keys) <= MAX_KEYS or len({tuple(parts_of(key)) for key in keys}) < len(keys):
        raise InputError(f"name 1 to {MAX_KEYS} keys, each of them once", "keys")
    return keys


def require_continuous(scenario: Scenario, key: str) -> None:
    if isinstance(value_of(scenario, key).number, int) or parts_of(key)[-1] in _NOT_SMOOTH:
        raise InputError("is not continuous; compare its values with sweep", key)


class Design(eqx.Module):
    """A scenario as a JAX pytree, whose leaves are some of its continuous inputs.

    Pass it to `metrics`, inside your own `jax.jit`, `jax.vmap` or `jax.grad`.

    Args:
        scenario: The scenario, which is static data of the pytree.
        keys: The dotted keys of up to 256 continuous inputs, such as `"qec.link.latency"`.

    Attributes:
        values: The value at each key, in SI units.

    Raises:
        InputError: If a key is unknown, repeated or not continuous.
    """

    values: dict[str, Any]
    scenario: Scenario = eqx.field(static=True)

    def __init__(self, scenario: Scenario, keys: Sequence[str]) -> None:
        require_scenario(scenario)
        self.scenario, self.values = scenario, {}
        for key in listed(keys):
            require_continuous(scenario, key)
            self.values[key] = np.asarray(value_of(scenario, key).number)

    def replace(self, values: Mapping[str, Any]) -> Design:
        """Make a copy with new values at some of its keys.

        Args:
            values: The new value at each key, in SI units. The values may be JAX tracers.

        Returns:
            The new design.
        """
        for key in values:
            if key not in self.values:
                raise unknown("key of this design", key, self.values)
        return eqx.tree_at(lambda design: design.values, self, {**self.values, **values})


def metrics(
    design: Design, mode: str = "fluid", *, rounds: str = "continuous", reaction: bool = False
) -> dict[str, Array]:
    """Simulate a design as a pure function, for `jax.jit`, `jax.vmap` and `jax.grad`.

    JAX's 64-bit mode must be on.

    In mode `recurrence`, a design runs in a host callback if it has `reaction`, a program, blocking
    gates, or a key of an effect or a probability. Its values are then those of `sweep`, its
    derivatives are those that `sensitivity` describes, and under `vmap` its candidates run one
    after the other. A program then also has `program.stretch`, `program.cycles` and
    `program.gate_wait.mean`. Without the callback, that mode rounds values to ticks in floating
    point, which at an exact half can differ by one tick from `simulate`.

    Traced values cannot be checked, so all metrics are NaN if a value is out of range, if the run
    passes the end of the clock, or if a program's waits grow without limit. In `recurrence` without
    the callback, they are also NaN if a free-running backlog outgrows its capacity, which is 1,024
    rounds or 16 times the estimate at the scenario's own values.

    Args:
        design: The design, each of whose values is a scalar. Use `jax.vmap` for a batch.
        mode: An approximate mode such as `"fluid"`, or `"recurrence"` for the exact model.
        rounds: With `"continuous"`, derivatives let an interval's number of rounds move with its
            duration over the cycle. With `"fixed"`, they hold that number still.
        reaction: Whether to add `reaction.mean` and `reaction.p99`. Mode `recurrence` also adds
            `reaction.p50` and `reaction.p99_9`.

    Returns:
        The metrics in SI units, named as a sweep's columns are, such as `makespan`, `stall` and
        `resources.decoder.utilisation`. `Qec.logical_error` adds `expected_errors` and `failure`.
    """
    require_x64("sq.metrics")
    if mode not in MODES:
        raise unknown("differentiable mode", mode, MODES)
    if rounds not in ROUNDS:
        raise unknown("treatment of rounds", rounds, ROUNDS)
    if not isinstance(design, Design):
        raise InputError(f"got {shown(design)}; give sq.Design(scenario, keys)", "design")
    _require_scalars(design)
    inputs = jnp.stack([jnp.asarray(value, float) for value in design.values.values()])
    return _metrics(design.scenario, tuple(design.values), mode, rounds, reaction, inputs)


def _require_scalars(design: Design) -> None:
    for key, value in design.values.items():
        if jnp.ndim(value):
            raise InputError(
                f"has shape {jnp.shape(value)}; give a scalar, and batch with jax.vmap", key
            )


class _Frame(NamedTuple):
    """All that a compilation depends on, beside the sizes of a plan's arrays."""

    mode: str
    shape: Any
    stages: tuple[str, ...]
    resources: tuple[str, ...]


def _frame_of(
    plans: Plan, layout: Layout, keys: Sequence[str], mode: str, reaction: bool
) -> _Frame:
    if reaction and mode != "fluid":
        raise InputError(f"{mode} has no reaction times; use recurrence or fluid", "mode")
    cold = any(parts_of(key)[-1] == "cold_start" for key in keys)
    if mode == "recurrence":
        shape = _exact_shape(plans, layout, cold)
    else:
        shape = fluid.shape_of(plans)
        shape = shape._replace(cold=shape.cold or cold, reactions=reaction)
    return _Frame(mode, shape, tuple(layout.stages), tuple(layout.resources))


def _measured(
    frame: _Frame,
    plans_of: Callable[[Array], Plan],
    inputs: Array,
    per_second: Any,
    costs: PatchCosts | None,
) -> tuple[dict[str, Array], Array]:
    """The metrics, and whether the run finished."""
    plans = plans_of(inputs)
    if frame.mode == "recurrence":
        outcome = differentiation.outcome(frame.shape, plans_of, inputs, plans)
    else:
        outcome = fluid.outcome(plans, frame.mode, frame.shape)
    named = _named(plans, outcome, frame, per_second)
    named |= {name: own[0] for name, own in failure_columns(plans, outcome, costs).items()}
    return named, outcome.status[0] == Status.DONE.value


@eqx.filter_jit
def _metrics(
    scenario: Scenario, keys: tuple[str, ...], mode: str, rounds: str, reaction: bool, inputs: Array
) -> dict[str, Array]:
    plans_of, (base, layout) = partial(plans_at, scenario, keys, rounds), build(scenario)

    def costs_at(inputs: Array) -> PatchCosts | None:
        return layout.costs and built_at(scenario, keys, rounds, inputs)[1].costs

    if mode == "recurrence" and (reaction or waits_whole_cycles(base) or any(map(is_hashed, keys))):
        found = metrics_by_callback(scenario, keys, reaction, rounds == "fixed", inputs)
        if len(layout.settings) == 1 and (costs := costs_at(inputs)) is not None:
            errors = found["rounds"] * costs.per_round[0, 0]
            found |= {"expected_errors": errors, "failure": -jnp.expm1(-errors)}
        return found
    signed = np.array([parts_of(key)[-1].startswith("beta_") for key in keys])
    in_range = jnp.all(jnp.isfinite(inputs) & (signed | (inputs >= 0)))
    in_range &= _is_runnable(plans_of(lax.stop_gradient(inputs)))
    # What is out of range is not run: the exact engine might never finish it.
    inputs = jnp.where(in_range, inputs, np.array([value_of(scenario, key).number for key in keys]))

    frame = _frame_of(base, layout, keys, mode, reaction)
    per_second = float(1 / layout.tick.value)
    found, done = _measured(frame, plans_of, inputs, per_second, costs_at(inputs))
    found["job_completion"] = found["job_completion"][: len(layout.jobs)]
    # A factor, and not a selection, so that the derivatives are NaN too.
    validity = jnp.where(in_range & done, 1.0, jnp.nan)
    return {name: value * validity for name, value in found.items()}


def slopes_of(
    design: Design, mode: str, rounds: str, reaction: bool
) -> dict[str, tuple[float, np.ndarray]]:
    """Each scalar metric and its gradient. One compilation serves all scenarios of a shape.

    The plan and its slopes are worked out first, and the compiled part takes them as data. The
    chance of an error in a round is held still.
    """
    keys, (base, layout) = tuple(design.values), build(design.scenario)
    inputs = np.array([*design.values.values()], float)
    plans_of = partial(plans_at, design.scenario, keys, rounds)
    plans, directions = plan_and_slopes(plans_of, inputs)
    frame, per_second = _frame_of(base, layout, keys, mode, reaction), float(1 / layout.tick.value)
    return jax.device_get(_along(frame, plans, directions, inputs, per_second, layout.costs))


@partial(jax.jit, static_argnums=0)
def _along(
    frame: _Frame,
    plans: Plan,
    directions: Plan,
    inputs: Array,
    per_second: float,
    costs: PatchCosts | None,
) -> dict[str, tuple[Array, Array]]:
    def plans_of(change: Array) -> Plan:
        return eqx.apply_updates(plans, jax.tree.map(lambda slopes: slopes @ change, directions))

    def scalars(change: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        found, done = _measured(frame, plans_of, change, per_second, costs)
        validity = jnp.where(done, 1.0, jnp.nan)
        found = {name: value * validity for name, value in found.items() if not value.ndim}
        return found, found

    # Forward mode compiles in half the time, and there are few keys.
    slopes, values = jax.jacfwd(scalars, has_aux=True)(jnp.zeros_like(inputs))
    return {name: (values[name], slopes[name]) for name in values}


def _is_runnable(plans: Plan) -> Array:
    time, steps = plans.pipelines.time, plans.steps
    fits = jnp.all((time >= 0) & (time <= MAX_STAGE_TICKS)) & jnp.all(time[..., CYCLE] >= 1)
    fits &= jnp.all(plans.pipelines.cold_start <= MAX_STAGE_TICKS) & jnp.all(
        plans.jobs.arrival <= MAX_TICKS
    )
    cycling = 1.0 * steps.rounds * pick(time[..., CYCLE], steps.pipeline)
    has_rounds = (steps.rounds >= 1) | (steps.pipeline == CLASSICAL)
    return fits & jnp.all(has_rounds & (cycling + steps.duration <= MAX_TICKS))


def _exact_shape(plans: Plan, layout: Layout, cold: bool) -> Shape:
    tokens = int(shapes.tokens_needed(plans, layout.extended)[0])
    pipelines = plans.pipelines
    if (pipelines.max_outstanding == UNBOUNDED).any():
        # This backlog depends on the values, which are not known when its room is chosen.
        tokens = min(shapes.more_tokens(tokens), MAX_TOKENS)
    elif not layout.extended:
        # The number of rounds can grow with the values, so it sets no bound here.
        tokens = int(shapes.slots_needed(plans)[0] * pipelines.max_outstanding.max())
    shape = shapes.shape_for(plans, tokens, layout.extended, contracts=True)
    return shape._replace(cold_starts=shape.cold_starts or cold)


def _named(plans: Plan, outcome: Outcome, frame: _Frame, per_second: Any) -> dict[str, Array]:
    totals = totals_of(plans, outcome)
    ticks = {
        "makespan": totals.makespan,
        "stall": totals.stall,
        "backlog_area": totals.backlog_area,
    }
    for index, stage in enumerate(frame.stages):
        ticks[f"stages.{stage}.service"] = totals.service[..., index].sum(-1)
        ticks[f"stages.{stage}.wait"] = outcome.wait[..., index].sum(-1)
    named = {
        "rounds": totals.rounds[0],
        "job_completion": totals.completion[0] / per_second,
    }
    for index, name in enumerate(frame.resources):
        ticks[f"resources.{name}.wait"] = totals.wait[:, index]
        capacity = plans.lanes[0, index] * jnp.maximum(totals.makespan[0], 1)
        named[f"resources.{name}.utilisation"] = totals.busy[0, index] / capacity
    if outcome.estimates is not None:
        ticks |= dict(zip(ESTIMATED, outcome.estimates.T, strict=True))
    if frame.mode == "fluid" and outcome.programs is not None:
        named["program.stretch"] = stretch_of(plans, outcome)[0]
    return {name: value[0] / per_second for name, value in ticks.items()} | named
