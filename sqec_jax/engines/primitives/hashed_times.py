"""Hashed stage times on JAX: hardware effects and sampled decode times, in integers alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import CONSTANT, Draws, Effects
from sqec_jax.engines.primitives.indexing import ALL, get

Sums = TypeVar("Sums")

_GOLDEN = np.uint64(fixed.GOLDEN)
_FRACTION_BITS = 16
_OF_AN_EFFECT = ("period", "ramp", "slope", "slowdown", "delay", "shape")
# Up to this many, choosing among a table's entries vectorises better than looking one up.
_FEW_BINS = 8


def mix(x: Array) -> Array:
    x = (x ^ x >> 30) * np.uint64(fixed.MIX_FIRST)
    x = (x ^ x >> 27) * np.uint64(fixed.MIX_SECOND)
    return x ^ x >> 31


def _unsigned(value: Array) -> Array:
    return jnp.asarray(value).astype(jnp.uint64)


def interval_key(seed: Array, job: Array, interval: Array) -> Array:
    key = mix(_unsigned(seed) + _GOLDEN)
    return mix(mix(key + _unsigned(job) * _GOLDEN) + _unsigned(interval) * _GOLDEN)


def _event_hash(key: Array, salt: Any, number: Array, patch: Array) -> Array:
    place = _unsigned(number) * _GOLDEN + _unsigned(patch) * np.uint64(fixed.PATCH_STEP)
    return mix(mix(key ^ salt) + place)


def _phase(number: Array, periods: Array | None, *index: Array | int) -> Array:
    """A caller may leave out periods that no round reaches, as a division does not vectorise."""
    return (
        number if periods is None else lax.rem(*jnp.broadcast_arrays(number, get(periods, *index)))
    )


def _uniforms(key: Array, salt: Any, number: Array, patch: Array) -> tuple[Array, Array]:
    """An event's two numbers: one of 62 bits, and one of 64."""
    first = _event_hash(key, salt, number, patch)
    return (first >> 64 - fixed.UNIFORM_BITS).astype(jnp.int64), mix(first + _GOLDEN)


def scale(ticks: Array, factor: Array) -> Array:
    """round(ticks × factor / 2^32), half up, with no overflow on the way."""
    bits, mask = fixed.FACTOR_BITS, 2**fixed.FACTOR_BITS - 1
    small = _unsigned(ticks & mask) * _unsigned(factor & mask) + np.uint64(1 << bits - 1)
    large = ticks * (factor >> bits) + (ticks >> bits) * (factor & mask)
    return large + (small >> bits).astype(jnp.int64)


def _quantile(shape: Array, uniform: Array) -> Array:
    """The shape's value that is exceeded with probability `uniform` / 2^64, as a factor."""
    uniform = uniform | np.uint64(1 << 64 - fixed.OCTAVES)
    octave = lax.clz(uniform)
    position = (~(uniform << octave) >> 63 - fixed.KNOT_BITS - _FRACTION_BITS).astype(jnp.int64)
    knot = (octave.astype(jnp.int64) << fixed.KNOT_BITS) + (position >> _FRACTION_BITS)
    table = jnp.asarray(fixed.quantile_table())
    low, high = (
        table.at[shape, at].get(mode="promise_in_bounds")
        if at.ndim or shape.ndim
        else get(table, shape, at)
        for at in (knot, knot + 1)
    )
    fraction = position & (1 << _FRACTION_BITS) - 1
    return (low << _FRACTION_BITS) + (high - low) * fraction


def effect_delays(
    effects: Effects,
    pipeline: Array,
    stage: Array | int,
    key: Array,
    number: Array,
    patch: Array,
    base: Int[Array, "*events"],
) -> Int[Array, "*events effects"]:
    """What each effect adds to a stage whose own time is `base`."""
    number = _phase(number[..., None], effects.period, pipeline)
    chance, size = _uniforms(key, get(effects.salt, pipeline, stage), number, patch[..., None])
    strikes = (chance[..., None] < get(effects.odds, pipeline, stage)).sum(-1)
    drift = jnp.minimum(number, get(effects.ramp, pipeline)) * get(effects.slope, pipeline)
    factor = get(effects.slowdown, pipeline) + (drift >> fixed.SLOPE_BITS - fixed.FACTOR_BITS)
    delay = scale(get(effects.delay, pipeline), _quantile(get(effects.shape, pipeline), size))
    return strikes * (scale(base[..., None], factor) + delay)


def each_strike(
    effects: Effects,
    pipeline: Array,
    stage: Array,
    event: tuple[Array, Array, Array],
    base: Array,
    add: Callable[[Sums, Array, Array], Sums],
    sums: Sums,
) -> Sums:
    """`effect_delays` for one event's key, round and patch, as calls of `add(sums, column, delay)`.

    Few effects act on a stage and fewer strike, so on a core the loops skip most of the work.
    None acts on a `stage` past the last row.
    """
    key, number, patch = event
    acting = sum(
        (get(effects.odds, pipeline, stage, column, 0) > 0).astype(jnp.int64) << column
        for column in range(effects.delay.shape[-1])
    )

    def try_one(at: tuple[Array, Sums]) -> tuple[Array, Sums]:
        column = 63 - lax.clz(at[0])
        own = {name: get(getattr(effects, name), pipeline, column) for name in _OF_AN_EFFECT}
        phase = lax.rem(number, own["period"])
        chance, size = _uniforms(key, get(effects.salt, pipeline, stage, column), phase, patch)

        def strikes(at: tuple[Array, Sums]) -> Array:
            odds = get(effects.odds, pipeline, stage, column, at[0])
            return (at[0] < effects.odds.shape[-1]) & (chance < odds)

        def strike(at: tuple[Array, Sums]) -> tuple[Array, Sums]:
            drift = jnp.minimum(phase, own["ramp"]) * own["slope"]
            factor = own["slowdown"] + (drift >> fixed.SLOPE_BITS - fixed.FACTOR_BITS)
            delay = scale(base, factor) + scale(own["delay"], _quantile(own["shape"], size))
            return at[0] + 1, add(at[1], column, delay)

        return at[0] ^ 1 << column, lax.while_loop(strikes, strike, (jnp.int64(0), at[1]))[1]

    left = jnp.asarray(acting) * (stage < effects.odds.shape[1])
    return lax.while_loop(lambda at: at[0] > 0, try_one, (left, sums))[1]


def if_any_strike(
    effects: Effects,
    place: tuple[Array, Array, Array],
    key: Array,
    numbers: Int[Array, " rounds"],
    base: Array,
    add: Callable[[Sums, Array], Sums],
    sums: Sums,
) -> Sums:
    """`effect_delays` of one pipeline, stage and column for many rounds, as `add(sums, delays)`.

    Each part of the work is skipped where it cannot matter, so most effects cost one hash or none.
    """
    own = {name: get(getattr(effects, name), place[0], place[2]) for name in _OF_AN_EFFECT}
    odds, salt = get(effects.odds, *place), get(effects.salt, *place)

    def if_acting(sums: Sums) -> Sums:
        phase = _only_if(numbers[-1] >= own["period"], lambda n: lax.rem(n, own["period"]), numbers)

        def count(_: Array) -> Array:
            chance = uniform(key, salt, phase, jnp.int64(0))
            return sum(((chance < threshold).astype(jnp.int64) for threshold in odds), 0 * chance)

        def sized(_: Array) -> Array:
            size = _uniforms(key, salt, phase, jnp.int64(0))[1]
            return scale(own["delay"], _quantile(own["shape"], size))

        def if_striking(sums: Sums) -> Sums:
            drift = jnp.minimum(phase, own["ramp"]) * own["slope"]
            factor = own["slowdown"] + (drift >> fixed.SLOPE_BITS - fixed.FACTOR_BITS)
            delay = _only_if(own["shape"] != CONSTANT, sized, jnp.full_like(phase, own["delay"]))
            return add(sums, strikes * (scale(base, factor) + delay))

        is_sure = odds[0] == 1 << fixed.UNIFORM_BITS
        strikes = _only_if(~is_sure, count, jnp.full_like(phase, (odds > 0).sum()))
        return _only_if(strikes.max() > 0, if_striking, sums)

    return _only_if(odds[0] > 0, if_acting, sums)


def _only_if(condition: Array, change: Callable[[Sums], Sums], value: Sums) -> Sums:
    """A loop that runs at most once. A conditional would copy what it changes."""
    return lax.while_loop(
        lambda at: at[0], lambda at: (jnp.bool_(False), change(at[1])), (condition, value)
    )[1]


def uniform(key: Array, salt: Any, number: Array, patch: Array) -> Array:
    return _uniforms(key, salt, number, patch)[0]


def prediction_uniform(
    key: Array, number: Array, patch: Array, used_in: Array, used_on: Array
) -> Array:
    """For the prediction that one window offers another. Each is known by its round and patch."""
    salt = np.uint64(fixed.PREDICTION_SALT)
    return uniform(_event_hash(key, salt, number, patch), salt, used_in, used_on)


def sampled_time(
    draws: Draws, pipeline: Array, decoder: Array | int, key: Array, number: Array, patch: Array
) -> Array:
    """A time from one decoder's histogram or recording, before it is scaled."""
    salt = get(draws.salt, pipeline, decoder)
    chance, size = _uniforms(key, salt, _phase(number, draws.period, pipeline, decoder), patch)

    def read(table: Array, index: Array) -> Array:
        if index.ndim == 0:
            return get(table, pipeline, decoder, index)
        row = get(table, pipeline, decoder, ALL)
        if len(row) <= _FEW_BINS:
            return reduce(
                lambda a, at: jnp.where(index < at, a, row[at]), range(1, len(row)), row[0]
            )
        return row.at[index].get(mode="promise_in_bounds")

    index = jnp.zeros_like(chance)
    for bit in reversed(range(draws.cumulative.shape[-1].bit_length() - 1)):
        beyond = chance >= read(draws.cumulative, index + (1 << bit) - 1)
        index = jnp.where(beyond, index + (1 << bit), index)
    if (replay := draws.replay) is not None:
        stride, seams = (get(c, pipeline).astype(jnp.int64) for c in (replay.stride, replay.seams))
        spacing, recorded = (
            get(column, pipeline, decoder).astype(jnp.int64)
            for column in (replay.spacing, replay.recorded)
        )
        window = lax.div(number, stride)
        place = window + seams * (window + (number > window * stride))
        start = ((key ^ salt) >> 64 - fixed.UNIFORM_BITS).astype(jnp.int64) + patch * spacing
        index = jnp.where(recorded > 0, lax.rem(start + place, jnp.maximum(recorded, 1)), index)
    within = (size >> 64 - fixed.FACTOR_BITS).astype(jnp.int64)
    return read(draws.low, index) + scale(read(draws.width, index), within)
