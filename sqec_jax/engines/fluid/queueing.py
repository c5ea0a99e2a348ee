"""The waits that random times cause, where work arrives at regular intervals."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.engines.fluid.service import ratio
from sqec_jax.engines.fluid.variation import Cumulants

_ITERATIONS = 16
# In ticks: far below any time, and enough to keep roots and quotients differentiable.
TINY = 1e-6


class Wait(NamedTuple):
    """With this chance there is a wait, and it is exponential with the mean `length`."""

    chance: Array
    length: Array

    @property
    def mean(self) -> Array:
        return self.chance * self.length

    def at(self, logs: Array) -> Array:
        """The waits that are exceeded with the chances e^`logs`, along a new last axis."""
        chance = jnp.maximum(self.chance, 1e-30)[..., None]
        return self.length[..., None] * jnp.maximum(jnp.log(chance) - logs, 0)


def two_values(work: Cumulants) -> tuple[Array, Array]:
    """The deviations, up and down, that have these cumulants, and their shares."""
    spread = jnp.sqrt(work.variance + TINY**2)
    skew = jnp.clip(work.third / spread**3, -1e6, 1e6)
    up = skew / 2 + jnp.sqrt(1 + skew**2 / 4)
    shares = jnp.stack([jnp.ones_like(up), up**2]) / (1 + up**2)
    return jnp.stack([up * spread, -spread / up]), shares


def on_one_lane(work: Cumulants, period: Array, arrivals: Array) -> Wait:
    """The D/G/1 queue, over a run of so many arrivals.

    The wait W and the idle time I obey W - I = W + X in law, with X = work - period. Squares and
    cubes of that give W's two moments from I's, which follow in turn from W's assumed form. X is
    taken as the two values that have its three cumulants.
    """
    spread = jnp.sqrt(work.variance + TINY**2)
    # Near a load of 1 a run ends before the queue settles: it is then a reflected random walk,
    # whose mean over the run is that of a settled queue with this much time to spare.
    least = 0.75 * spread * jnp.sqrt(jnp.pi / (2 * jnp.maximum(arrivals, 1)))
    spare = jnp.hypot(jnp.maximum(period - work.mean, 0), least)
    steps, shares = two_values(work)
    steps -= spare
    over, under = jnp.maximum(steps, 0), jnp.maximum(-steps, 0)

    def improved(wait: Wait, _: None) -> tuple[Wait, None]:
        # What a wait takes off the square and the cube of the idle time.
        length = wait.length + TINY
        x = under / length
        series = x**2 / 2 - x**3 / 6 + x**4 / 24
        square = 2 * length**2 * jnp.where(x < 1e-3, series, x + jnp.expm1(-x))
        cube = 3 * length * (under**2 - square)
        mean = (shares * (over**2 + wait.chance * square)).sum(0) / (2 * spare)
        third = (shares * (over**3 - wait.chance * cube)).sum(0)
        second = (third + 3 * mean * (spread**2 + spare**2)) / (3 * spare)
        length = jnp.maximum(ratio(second, 2 * mean), mean)
        return Wait(ratio(mean, length), length), None

    none = jnp.zeros_like(spare)
    return lax.scan(improved, Wait(none, none), length=_ITERATIONS)[0]


def pooled(alone: Wait, lanes: Array) -> Wait:
    """The wait when lanes share one queue, from that of a lane with a fixed share of the work.

    A wait drains that many times faster, as in heavy traffic. The exponent is Sakasegawa's.
    """
    exponent = jnp.sqrt(2 * (lanes + 1)) - 1
    return Wait(jnp.maximum(alone.chance, 1e-30) ** exponent, alone.length / lanes)
