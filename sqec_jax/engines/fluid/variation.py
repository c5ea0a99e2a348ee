"""How stage times vary about their means: as cumulants, and at fixed points. For one candidate."""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.analysis.loads import reach
from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import CONSTANT, Draws, Effects, Pipelines, decoder_of, on_rows
from sqec_jax.engines.fluid.points import Points
from sqec_jax.engines.fluid.service import Service, floats, largest, ratio

# The first three moments of a constant, a half-normal and an exponential size.
_SIZE_MOMENTS = np.array(
    [[1, 1, 1], [math.sqrt(2 / math.pi), 1, math.sqrt(8 / math.pi)], [1, 2, 6]]
)


class Cumulants(NamedTuple):
    """Those of independent times add up."""

    mean: Array
    variance: Array
    third: Array

    @staticmethod
    def of_moments(first: Array, second: Array, third: Array) -> Cumulants:
        variance = jnp.maximum(second - first**2, 0)
        return Cumulants(first, variance, third - 3 * first * variance - first**3)

    def times(self, count: Array) -> Cumulants:
        """Of the sum of so many."""
        return Cumulants(*(count * own for own in self))

    def with_chance(self, chance: Array) -> Cumulants:
        """Of a time that is otherwise 0."""
        mean, variance, third = self
        moments = (mean, variance + mean**2, third + 3 * mean * variance + mean**3)
        either = Cumulants.of_moments(*(chance * moment for moment in moments))
        return Cumulants(*(jnp.where(chance < 1, a, b) for a, b in zip(either, self, strict=True)))


def is_random(pipelines: Pipelines) -> bool:
    """Whether any time may vary, or any step be left out."""
    parts = (pipelines.draws, pipelines.effects, pipelines.architecture)
    return any(part is not None for part in parts)


def cumulants_of(pipelines: Pipelines, service: Service) -> Cumulants:
    """For each pipeline and row, of what is sampled and what effects add. The mean is left at 0."""
    variance = third = jnp.zeros_like(service.hold)
    if (draws := pipelines.draws) is not None:
        shares = jnp.diff(floats(draws.cumulative), prepend=0.0) / 2.0**fixed.UNIFORM_BITS
        times, within = draws.low + draws.width / 2, floats(draws.width) ** 2 / 12
        off = times - (shares * times).sum(-1, keepdims=True)
        scale = floats(draws.scale) / 2.0**fixed.FACTOR_BITS
        variance += on_rows(scale**2 * (shares * (off**2 + within)).sum(-1))
        third += on_rows(scale**3 * (shares * off * (off**2 + 3 * within)).sum(-1))
    if (effects := pipelines.effects) is not None:
        chance, steady, delay = _strikes(effects, service)
        z1, z2, z3 = jnp.moveaxis(jnp.asarray(_SIZE_MOMENTS)[effects.shape][:, None], -1, 0)
        size = Cumulants.of_moments(delay * z1, delay**2 * z2, delay**3 * z3)
        added = size._replace(mean=size.mean + steady).with_chance(chance)
        variance, third = variance + added.variance.sum(-1), third + added.third.sum(-1)
    return Cumulants(jnp.zeros_like(variance), variance, third)


def longest_delay(pipelines: Pipelines, service: Service, trials: Array) -> Array:
    """For each pipeline: the most that chance adds to a round's mean trip, in so many trials."""
    longest = jnp.zeros_like(trials)
    if (draws := pipelines.draws) is not None:
        occurs = jnp.diff(draws.cumulative, prepend=0) > 0
        most = largest(occurs * floats(draws.low + draws.width)) * draws.scale
        over = on_rows(most / 2.0**fixed.FACTOR_BITS) - service.sampled
        longest += (jnp.maximum(over, 0) * (reach(pipelines) == 1)).sum(-1)
    if (effects := pipelines.effects) is not None:
        chance, steady, delay = _strikes(effects, service)
        logs = jnp.log(jnp.maximum(chance * trials[:, None, None], 1))
        size = jnp.where(effects.shape[:, None] == CONSTANT, 1, logs)
        over = (logs > 0) * (steady + delay * size - service.effects)
        longest += largest(jnp.maximum(over, 0).sum(-1))
    return longest


def at_stations(
    pipelines: Pipelines, service: Service, serves: Array, noise: Cumulants
) -> Cumulants:
    """For each pipeline and station, of the lane time that one cycle brings."""
    held = noise.times(floats(pipelines.holds_to_end))._replace(mean=service.hold)
    shares = reach(pipelines) * jnp.ones_like(service.rates)
    calls = ratio(service.rates, shares) * floats(pipelines.patches)[:, None]
    each = held.with_chance(shares).times(calls)
    return Cumulants(*((serves * own[..., None]).sum(1) for own in each))


def deviations(
    pipelines: Pipelines, service: Service, rows: np.ndarray, layers: np.ndarray, points: Points
) -> Array:
    """For each pipeline, each of `rows` and each point: the time less its mean.

    A row that comes again, in another of `layers`, is sampled afresh.
    """
    off = jnp.zeros((len(service.hold), len(rows), points.size))
    if (draws := pipelines.draws) is not None:
        at, steps = np.flatnonzero(decoder_of(rows) >= 0), decoder_of(rows)
        levels = [points.levels(f"draw {layers[i]}" + "'" * steps[i]) for i in at]
        sampled = _sampled(draws, steps[at], 1 - np.stack(levels))
        off = sampled if len(at) == len(rows) else off.at[:, at].set(sampled)
    if (effects := pipelines.effects) is not None:
        chance, steady, delay = (a[:, rows, :, None] for a in _strikes(effects, service))
        shape = chance.shape[1:3]
        knots = -np.log2(points.levels("size", *shape)) * 2**fixed.KNOT_BITS
        sizes = fixed.exact_quantiles()[:, np.rint(knots).astype(int)]
        size = jnp.choose(effects.shape[:, None, :, None], list(sizes), mode="clip")
        struck = points.levels("strike", *shape) < chance
        off += (struck * (steady + delay * size) - service.effects[:, rows, :, None]).sum(2)
    return off


def _strikes(effects: Effects, service: Service) -> tuple[Array, ...]:
    """For each pipeline, row and effect: its chance, and then its fixed part and its delay."""
    odds = floats(effects.odds) / 2.0**fixed.UNIFORM_BITS
    chance = odds[..., 0]
    delay = ratio(odds.sum(-1), chance) * floats(effects.delay)[:, None]
    mean_size = jnp.asarray(_SIZE_MOMENTS[:, 0])[effects.shape][:, None]
    return chance, ratio(service.effects, chance) - delay * mean_size, delay


def _sampled(draws: Draws, steps: np.ndarray, levels: np.ndarray) -> Array:
    """For each pipeline, step of a decode and point: the sampled time less its mean."""

    def of_step(cumulative: Array, low: Array, width: Array, level: Array) -> Array:
        edges = jnp.concatenate([jnp.zeros(1), floats(cumulative) / 2.0**fixed.UNIFORM_BITS])
        shares, index = jnp.diff(edges), jnp.searchsorted(edges[1:], level)
        within = ratio(level - edges[index], shares[index])
        return low[index] + width[index] * within - (shares * (low + width / 2)).sum()

    tables = (
        draws.cumulative[:, steps],
        floats(draws.low)[:, steps],
        floats(draws.width)[:, steps],
    )
    each = jax.vmap(jax.vmap(of_step), (0, 0, 0, None))
    scale = floats(draws.scale)[:, steps, None] / 2.0**fixed.FACTOR_BITS
    return scale * each(*tables, floats(levels))
