"""The certificate: proof that a guessed period repeats, and the jump over its repeats.

One period is run from the state x and, in lockstep, from x + δ. If they end on x + δ and x + 2δ
with the pattern unchanged, then the period maps x + iδ to x + (i + 1)δ for every i for which its
decisions stay the same, because it is linear once they are fixed. The comparator finds the last
such i. So a wrong guess costs time and never an answer.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines.primitives import int128
from sqec_jax.engines.primitives.comparator import FOREVER, Certifier
from sqec_jax.engines.primitives.state import FLOWING, Context, Flow
from sqec_jax.engines.recurrence.rules import Rules


class _Period(NamedTuple):
    flow: Flow
    steps: Array
    repeats: Array


def same(a: object, b: object) -> Array:
    """Whether two pytrees are equal."""
    pairs = zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True)
    return jnp.all(jnp.stack([jnp.all(x == y) for x, y in pairs]))


def run_and_jump(
    rules: Rules, context: Context, flow: Flow, drift: Any, steps: Array
) -> tuple[Flow, Array]:
    """Run one guessed period of `steps`, and jump over as many repeats of it as are proven.

    Also gives the number of repeats, which is 0 for a wrong guess.
    """
    variants = len(flow.moving.now)
    both = jax.tree.map(lambda x, d: jnp.concatenate([x, x + d]), flow.moving, drift)
    totals = jnp.zeros_like(_twice(flow.totals))
    doubled = rules.for_certificate(flow._replace(moving=both, totals=totals))
    begun = _Period(doubled, jnp.int64(0), jnp.int64(FOREVER))
    wider = context._replace(
        timing=jax.tree.map(_twice, context.timing),
        slots=context.slots._replace(start=_twice(context.slots.start)),
    )

    def run(jumped: Array) -> _Period:
        def goes_on(period: _Period) -> Array:
            comparator = Certifier(period.repeats, jumped)
            return (period.steps < steps) & rules.can_step(comparator, wider, period.flow)

        def step(period: _Period) -> _Period:
            comparator = Certifier(period.repeats, jumped)
            rules.can_step(comparator, wider, period.flow)
            stepped = rules.step(comparator, wider, period.flow)
            return _Period(stepped, period.steps + 1, comparator.periods)

        period = lax.while_loop(goes_on, step, begun)
        comparator = Certifier(period.repeats, jumped)
        settled = rules.settled(comparator, period.flow)
        return _Period(settled, period.steps, comparator.periods)

    def proven_repeats(period: _Period) -> Array:
        expected = jax.tree.map(lambda x, d: x + _twice(d), both, drift)
        closes = (
            same((period.flow.moving, period.flow.pattern), (expected, flow.pattern))
            & (period.steps == steps)
            & (steps > 0)
            & (period.flow.halt == FLOWING)
        )
        return closes * jnp.minimum(period.repeats, _repeats_in_range(flow.moving, drift))

    if flow.extremes is None:
        period = run(jnp.int64(0))
        repeats = proven_repeats(period)
    else:
        # A histogram needs the number of repeats, so the period runs again once that is known.
        def run_again(tried: tuple[Array, _Period, Array]) -> tuple[Array, _Period, Array]:
            period = run(tried[2])
            return tried[0] + 1, period, proven_repeats(period)

        _, period, repeats = lax.while_loop(
            lambda tried: tried[0] < 1 + (tried[2] > 0),
            run_again,
            (jnp.int64(0), begun, jnp.int64(0)),
        )
    return _jump(flow, period.flow, drift, repeats, variants), repeats


def _twice(array: Array) -> Array:
    return jnp.concatenate([array, array])


def _jump(before: Flow, after: Flow, drift: Any, repeats: Array, variants: int) -> Flow:
    def add_periods(total: Array, sums: Array) -> Array:
        shape, (total, sums) = total.shape, (a.reshape(len(a), -1, 2) for a in (total, sums))
        # A period's waits are linear in its number, so they add up as an arithmetic series.
        first, growth = sums[:variants], int128.subtract(sums[variants:], sums[:variants])
        series = int128.add(
            int128.multiply(first, repeats + 1), int128.times_triangle(growth, repeats)
        )
        return int128.add(total, series).reshape(shape)

    return after._replace(
        moving=jax.tree.map(lambda x, d: x[:variants] + repeats * d, after.moving, drift),
        totals=add_periods(before.totals, after.totals),
        scratch=before.scratch,
    )


def _repeats_in_range(start: Any, drift: Any) -> Array:
    """No jump takes a number past the end of the clock, where sums stop being linear."""

    def room(x: Array, d: Array) -> Array:
        periods = lax.div(MAX_TICKS - x[0], jnp.maximum(d[0], 1))
        return jnp.where(d[0] > 0, periods - 1, FOREVER).min()

    return jnp.maximum(jnp.stack(jax.tree.leaves(jax.tree.map(room, start, drift))).min(), 0)
