"""Forward-mode derivatives through the exact engine, contraction included.

With its decisions fixed, a run is linear in its durations. So each input gets one more variant of
every time, in which the durations are moved along that input's direction, and the variants'
differences are the derivatives. They are integers, and the certificate jumps them with the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from sqec_jax.arrays.plan import CYCLE, Plan, pick, sum_by, take
from sqec_jax.arrays.randomness import FACTOR_BITS
from sqec_jax.engines import devices
from sqec_jax.engines.native import as_one_kernel
from sqec_jax.engines.outcome import Outcome
from sqec_jax.engines.primitives import int128
from sqec_jax.engines.primitives.comparator import FOREVER
from sqec_jax.engines.primitives.state import Shape, Timing
from sqec_jax.engines.primitives.tags import TOO_LATE
from sqec_jax.engines.recurrence import job_loop, outcomes
from sqec_jax.engines.recurrence.job_loop import Limits, Machine

# A variant's times move by about this many ticks at most, which leaves room for hardware effects.
_REACH = 2.0**56


def _finish(shape: Shape, plan: Plan, timing: Timing) -> Machine:
    limits = Limits(jnp.int64(FOREVER), jnp.int64(FOREVER), jnp.int64(TOO_LATE))
    return job_loop.advance(shape, plan, timing, job_loop.initial(shape, plan, timing), limits)


def _run(shape: Shape, plan: Plan, timing: Timing) -> Machine:
    if not devices.on_cpu():
        return _finish(shape, plan, timing)
    # Under a caller's vmap, candidates take turns, as they do in a sweep.
    return sequential_vmap(partial(as_one_kernel, partial(_finish, shape)))(plan, timing)


def _whole(tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.rint(x).astype(jnp.int64) if x.dtype == float else x, tree)


def _smooth_timing(plans: Plan) -> Timing:
    """An interval that gains a share of its rounds is stretched by that share."""
    plan = take(plans, 0)
    timing = jax.tree.map(lambda array: 1.0 * array[0], job_loop.plain_timing(plan))
    rounds = jnp.maximum(1.0 * plan.steps.rounds, 0.5)
    return timing._replace(stretch=jnp.log(rounds) * 2.0**FACTOR_BITS)


def _weights(plan: Plan, directions: Timing) -> Array:
    """Roughly, the most by which each direction moves any time."""
    pipelines, moved = plan.pipelines, jax.tree.map(jnp.abs, directions)
    rounds = 1.0 * plan.steps.rounds * pipelines.patches[plan.steps.pipeline]
    a_round = (1.0 * pipelines.time).sum(-1)
    each = (moved.time + moved.hold).sum(-1)
    if pipelines.draws is not None and moved.draw_scale is not None:
        longest = (1.0 * pipelines.draws.low + pipelines.draws.width).max(-1) / 2**FACTOR_BITS
        each += (moved.draw_scale * longest).sum(-1)
        a_round += (pipelines.draws.scale * longest).sum(-1)
    for times in moved.architecture or ():
        each += times.reshape(*each.shape, -1).sum(-1)
    stretch = moved.stretch * jnp.maximum(a_round[plan.steps.pipeline] * rounds / 2**FACTOR_BITS, 1)
    steps = each[:, plan.steps.pipeline] * rounds + moved.duration + stretch
    return steps.sum(-1) + moved.cold_start.sum(-1) + moved.arrival.sum(-1)


def outcome(shape: Shape, plans_of: Callable[[Array], Plan], inputs: Array, plans: Plan) -> Outcome:
    """The outcome, in float ticks, of `plans`: the batch of one that is `plans_of(inputs)`."""

    def measured(state: Machine) -> tuple[Any, Any]:
        records = state.records
        sums = int128.to_floats(records.totals[0])
        return (1.0 * records.times[0], sums), (state.status, records.ledger)

    @jax.custom_jvp
    def run(inputs: Array) -> tuple[Any, Any]:
        plan = _whole(take(plans_of(inputs), 0))
        return measured(_run(shape, plan, job_loop.plain_timing(plan)))

    @run.defjvp
    def run_with_variants(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
        plan = _whole(take(plans_of(*primals), 0))
        slopes = jax.jacfwd(lambda inputs: _smooth_timing(plans_of(inputs)))(*primals)
        directions = jax.tree.map(lambda slope: jnp.moveaxis(slope, -1, 0), slopes)
        weights = _weights(plan, directions)
        steps = jnp.where(weights > 0, _REACH / weights, 1)
        timing = jax.tree.map(
            lambda base, direction: jnp.concatenate([base, base + _whole((direction.T * steps).T)]),
            job_loop.plain_timing(plan),
            directions,
        )
        state = _run(shape, plan, timing)
        times, totals = state.records.times, state.records.totals
        moved = (
            1.0 * (times[1:] - times[:1]),
            int128.to_floats(int128.subtract(totals[1:], totals[:1])),
        )
        values, counts = measured(state)
        change = jax.tree.map(lambda by: jnp.tensordot(tangents[0] / steps, by, 1), moved)
        return (values, counts), (change, jax.tree.map(_no_change, counts))

    (times, totals), (status, ledger) = run(inputs)
    status, times, ledger, totals = jax.tree.map(lambda a: a[None], (status, times, ledger, totals))
    return _with_smooth_rounds(
        plans, outcomes.outcome_of(plans, shape, status, times, ledger, totals, None)
    )


def _no_change(counts: Array) -> Any:
    return np.zeros(counts.shape, jax.dtypes.float0)


def _with_smooth_rounds(plans: Plan, outcome: Outcome) -> Outcome:
    """Let the sums grow with the rounds. `gained` is zero, and only its derivative is not."""
    index, rounds = plans.steps.pipeline, 1.0 * plans.steps.rounds
    gained = outcome.cycles * (rounds / lax.stop_gradient(jnp.maximum(rounds, 1)))
    gained, size = gained - lax.stop_gradient(gained), outcome.cold_start.shape[-1]
    growth = 1 + sum_by(gained, index, size) / jnp.maximum(sum_by(outcome.cycles, index, size), 1)
    return outcome._replace(
        cycles=outcome.cycles + gained,
        stall=outcome.stall - gained * pick(plans.pipelines.time[..., CYCLE], index),
        count=outcome.count * growth[..., None],
        wait=outcome.wait * growth[..., None],
        effects=outcome.effects * growth[..., None, None],
        sampled=outcome.sampled * growth[..., None],
        backlog_area=outcome.backlog_area * growth,
    )
