"""Hashed stage times in Python integers. The manual's page on effects gives the equations."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.randomness import WORD, mix


def _event_hash(key: int, salt: int, number: int, patch: int) -> int:
    return mix(mix(key ^ salt) + number * fixed.GOLDEN + patch * fixed.PATCH_STEP)


def _scale(ticks: int, factor: int) -> int:
    return (ticks * factor + 2 ** (fixed.FACTOR_BITS - 1)) >> fixed.FACTOR_BITS


def _quantile(shape: int, uniform: int) -> int:
    """Interpolate the shape's table at the tail probability `uniform` / 2^64."""
    uniform |= 2 ** (64 - fixed.OCTAVES)
    octave = 64 - uniform.bit_length()
    steps = 2**fixed.QUANTILE_BITS
    position = (WORD - 1 - (uniform << octave)) * 2**fixed.KNOT_BITS * steps // 2**63
    knot, fraction = divmod(octave * 2**fixed.KNOT_BITS * steps + position, steps)
    low, high = fixed.quantile_table()[shape, knot : knot + 2].tolist()
    return low * steps + (high - low) * fraction


def delays(
    effects: Any, stage: int, key: int, number: int, patch: int, base: int
) -> Iterator[tuple[int, int]]:
    """Each effect that strikes this event: its column, and the ticks that it adds."""
    for column, odds in enumerate(effects.odds[stage]):
        if not odds[0]:
            continue
        phase = number % effects.period[column]
        event = _event_hash(key, effects.salt[stage][column], phase, patch)
        if strikes := sum(event >> 64 - fixed.UNIFORM_BITS < threshold for threshold in odds):
            drift = min(phase, effects.ramp[column]) * effects.slope[column]
            factor = effects.slowdown[column] + (drift >> fixed.SLOPE_BITS - fixed.FACTOR_BITS)
            size = _quantile(effects.shape[column], mix(event + fixed.GOLDEN))
            yield column, strikes * (_scale(base, factor) + _scale(effects.delay[column], size))


def uniform(key: int, salt: int, number: int, patch: int) -> int:
    return _event_hash(key, salt, number, patch) >> 64 - fixed.UNIFORM_BITS


def prediction_uniform(key: int, number: int, patch: int, used_in: int, used_on: int) -> int:
    """For the prediction that one window offers another. Each is known by its round and patch."""
    offered = _event_hash(key, fixed.PREDICTION_SALT, number, patch)
    return uniform(offered, fixed.PREDICTION_SALT, used_in, used_on)


def sampled_time(draws: Any, decoder: int, scale: int, key: int, number: int, patch: int) -> int:
    salt, low = draws.salt[decoder], draws.low[decoder]
    if (replay := draws.replay) and (recorded := replay.recorded[decoder]):
        window, past = divmod(number, replay.stride)
        place = window + replay.seams * (window + (past > 0))
        start = ((key ^ salt) >> 64 - fixed.UNIFORM_BITS) + patch * replay.spacing[decoder]
        return _scale(low[(start + place) % recorded], scale)
    event = _event_hash(key, salt, number % draws.period[decoder], patch)
    index = bisect_right(draws.cumulative[decoder], event >> 64 - fixed.UNIFORM_BITS)
    share = mix(event + fixed.GOLDEN) >> 64 - fixed.FACTOR_BITS
    return _scale(low[index] + _scale(draws.width[decoder][index], share), scale)
