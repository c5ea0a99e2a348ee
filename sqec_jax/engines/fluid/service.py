"""Mean stage times, and how often an interval goes through each stage. For one candidate."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.analysis.loads import (
    is_decode,
    least_calls,
    mean_draw,
    reach,
    stage_rates,
    sure_predictions,
)
from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import CYCLE, DECODE, PARALLEL, Draws, Effects, Plan, on_rows

# The means of a constant, a half-normal and an exponential size.
_MEAN_SIZES = (1.0, math.sqrt(2 / math.pi), 1.0)
_FEW = 8
# Later than any run, and finite, as an infinity would put NaN in the gradients.
NEVER = 1e80


class Service(NamedTuple):
    """For each pipeline, in ticks. `time` and `hold` include `effects` and `sampled`.

    `hold` is a call's. `time` is what a round or a window spends at a row, on average.
    """

    cycle: Array
    time: Array
    hold: Array
    # A patch's calls in one cycle.
    rates: Array
    # 1 for each stage that takes place.
    present: Array
    effects: Array
    sampled: Array


def floats(array: Array | np.ndarray) -> Array:
    return jnp.asarray(array, jnp.float64)


def ratio(a: Array, b: Array) -> Array:
    """a / b, and 0 with a zero gradient where b is not positive."""
    return jnp.where(b > 0, a / jnp.where(b > 0, b, 1), 0)


def largest(array: Array, axis: int = -1) -> Array:
    """The maximum along an axis.

    The gradient of `max` looks for entries that equal it. XLA may work those out a second time
    with other rounding, so that none does and the gradient is NaN.
    """
    if array.shape[axis] <= _FEW:
        return reduce(lambda a, b: jnp.where(b > a, b, a), _entries(array, axis))
    return jnp.take_along_axis(array, array.argmax(axis, keepdims=True), axis).squeeze(axis)


def total(array: Array, axis: int = -1) -> Array:
    """The sum along an axis. A few plain additions fuse with their neighbours."""
    return reduce(jnp.add, _entries(array, axis)) if array.shape[axis] <= _FEW else array.sum(axis)


def _entries(array: Array, axis: int) -> list[Array]:
    return [lax.index_in_dim(array, index, axis, False) for index in range(array.shape[axis])]


def entry(array: Array, index: Array) -> Array:
    """`array[index]`. XLA would gather even from an array of one, at every event."""
    if len(array) == 1:
        return jnp.broadcast_to(array[0], (*index.shape, *array.shape[1:]))
    return array[index]


def rounded_up(x: Array) -> Array:
    """The ceiling, with the slope of x: the staircase's own slope would hide the trend."""
    return jnp.ceil(x) + (x - lax.stop_gradient(x))


def by_pipeline(plan: Plan, of_steps: Array) -> Array:
    """Sums over each pipeline's intervals."""
    if len(plan.pipelines.time) == 1:
        return jnp.where(plan.steps.pipeline >= 0, of_steps.T, 0).sum(-1)[None]
    sums = jnp.zeros((len(plan.pipelines.time), *of_steps.shape[1:]))
    return sums.at[plan.steps.pipeline].add(of_steps, mode="drop", wrap_negative_indices=False)


def service_of(plan: Plan) -> Service:
    pipelines = plan.pipelines
    present = floats(pipelines.resource != len(plan.lanes) - 1)
    sampled = (
        jnp.zeros(present.shape) if pipelines.draws is None else _mean_sampled(pipelines.draws)
    )
    # Every batch is taken to be as full as suits it best, and to close at once.
    members, in_time, in_hold = least_calls(pipelines)
    time, effects = floats(pipelines.time), jnp.zeros((*present.shape, 0))
    own = time[:, :CYCLE] + in_time + sampled
    if pipelines.effects is not None:
        effects = _mean_effects(plan, pipelines.effects, own)
    extra = effects.sum(-1)
    hold = floats(pipelines.hold)[:, :CYCLE] + in_hold + (sampled + extra) * pipelines.holds_to_end
    before = 0 if pipelines.architecture is None else pipelines.architecture.latency
    rates = stage_rates(pipelines, sure_predictions(pipelines, before + own + extra)) / members
    spent = reach(pipelines) * (before + own + extra)
    return Service(time[:, CYCLE], spent, hold, rates, present, effects, sampled + in_hold)


def _mean_sampled(draws: Draws) -> Array:
    """The scale comes last, so that a table which candidates share is summed once for all."""
    unscaled = replace(draws, scale=jnp.full(draws.scale.shape, 2.0**fixed.FACTOR_BITS))
    return mean_draw(unscaled) * on_rows(draws.scale / 2.0**fixed.FACTOR_BITS)


def _mean_effects(plan: Plan, effects: Effects, base: Array) -> Array:
    strikes = floats(effects.odds).sum(-1) / 2.0**fixed.UNIFORM_BITS
    drift = _mean_phase(plan, effects) * floats(effects.slope) / 2.0**fixed.SLOPE_BITS
    factor = floats(effects.slowdown) / 2.0**fixed.FACTOR_BITS + drift
    delay = floats(effects.delay) * jnp.array(_MEAN_SIZES)[effects.shape]
    return strikes * (base[..., None] * factor[:, None] + delay[:, None])


def _mean_phase(plan: Plan, effects: Effects) -> Array:
    """How far up its ramp a drift is, on average over all the rounds of a pipeline."""
    rounds = floats(plan.steps.rounds)[:, None]
    ramp, period = (floats(a)[plan.steps.pipeline] for a in (effects.ramp, effects.period))
    phases = jnp.minimum(rounds, period)
    rising = jnp.minimum(phases, ramp)
    mean = ratio(rising * (rising - 1) / 2 + (phases - rising) * ramp, phases)
    return ratio(by_pipeline(plan, rounds * mean), by_pipeline(plan, rounds))


def results_in(plan: Plan, cycles: Array, windows: bool) -> Array:
    """For each step, a patch's windows: without windowing, its rounds."""
    pipelines, index = plan.pipelines, plan.steps.pipeline
    if windows:
        first = floats(pipelines.commit + pipelines.buffer)[index]
        later = jnp.where(cycles > first, cycles - first, 0) / floats(pipelines.stride)[index]
        cycles = jnp.where(pipelines.windowing[index] == 0, cycles, 1 + rounded_up(later))
    return jnp.where(index < 0, 0, cycles)


def counts_in(
    plan: Plan, service: Service, index: Array, intervals: Array, cycles: Array, results: Array
) -> Array:
    """For each stage, the operations over all patches, in some intervals of pipeline `index`."""
    pipelines = plan.pipelines
    seams = jnp.where(pipelines.windowing[index] == PARALLEL, results - intervals, 0)
    # Of a decode's steps, rare ones and batched ones are called less often than it is made.
    plain = (1 + (pipelines.windowing == PARALLEL)) / floats(pipelines.stride)
    decodes = (results + seams)[:, None] * (service.rates / plain[:, None])[index]
    is_front = np.arange(decodes.shape[-1]) < DECODE
    each = jnp.where(is_front, cycles[:, None], results[:, None])
    each = jnp.where(is_decode(pipelines), decodes, each)
    return each * (service.present * floats(pipelines.patches)[:, None])[index]
