"""What one decode is charged: a fixed time, a profile's value, or a share of a measured time."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.arrays import randomness as fixed
from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.plan.clock import Clock
from sqec_jax.plan.windows import windows_of
from sqec_jax.schema.decoders import tuned
from sqec_jax.schema.distributions import Distribution, parts_of, timed_in
from sqec_jax.schema.qec import Qec, profile_of
from sqec_jax.schema.swept import plain, require, varies
from sqec_jax.timing.profile import Profile, window_units
from sqec_jax.timing.scaling import Measured, nearest_scaled


class Sampled(NamedTuple):
    """Measured times, as `Draws` holds them. What is swept has the candidates along axis 0."""

    # The bins along the last axis, in ticks.
    cumulative: np.ndarray
    low: np.ndarray
    width: np.ndarray
    # The share of a measurement that a decode pays, over `decode_speedup`, in fixed point.
    scale: Any
    period: int | None
    # How many times are replayed in order, or 0 where they are drawn at random.
    recorded: Any


class Decoding(NamedTuple):
    # Before `decode_speedup`. It is 0 where times are sampled.
    seconds: Any
    load: Any
    # Equal for the same profile, distribution or fixed time: the two share a cold start.
    identity: Any
    sampled: Sampled | None = None


def decoding_of(
    qec: Qec,
    clock: Clock,
    identities: dict[Any, float],
    rounds: Any = None,
    members: int | None = None,
) -> Decoding:
    """The charge for a decode of `rounds` rounds: by default a window's, or else one round.

    With `members`, it is the charge for one call that takes so many such decodes.
    `identities` gathers the decoders seen so far.
    """
    profile, _ = profile_of(qec)
    if profile is None and not isinstance(qec.decoder, Distribution):
        return Decoding(qec.decoder, 0, plain(qec.decoder))
    identity = identities.setdefault(
        profile.name if profile else qec.decoder, -1.0 - len(identities)
    )
    if profile is None:
        return Decoding(0, 0, identity, _sampled(qec, clock, plain(rounds), members))
    seconds = profile_seconds(qec, profile, clock.xp, plain(rounds), members)
    return Decoding(seconds, profile.load, identity)


def profile_point(qec: Qec) -> tuple[Any, Any, Any, Any]:
    """The distance, rounds, batch and error rate at which the profile is evaluated."""
    return plain(qec.distance), windows_of(qec).size, plain(qec.batch), plain(qec.error_rate)


def profile_seconds(
    qec: Qec, profile: Profile, xp: Any = np, rounds: Any = None, members: int | None = None
) -> Any:
    distance, size, batch, error_rate = profile_point(qec)
    size = size if rounds is None or qec.windowing == "none" else rounds
    # Arrays even for one design, so that a sweep and a single run take the same powers.
    d, r, b, p = (
        xp.asarray(value, float) * np.ones(1)
        for value in (distance, size, members or batch, error_rate)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        if qec.windowing == "none":
            charge = qec.charge or profile.charge
            units = profile.units(r, b, charge, distance=d) * (1 if rounds is None else rounds)
        else:
            charge, units = profile.charge, window_units(profile, d, r, b)
        if members and not (profile.unit == "batch" and charge == "whole"):
            units = units * members
        each = tuned(profile, qec.decoder).unit_seconds(d, r, b, p)
        seconds = profile.setup + units * each + profile.fixed
    seconds = xp.nan_to_num(seconds, nan=1e50, posinf=1e50)
    return float(seconds[0]) if isinstance(seconds, np.ndarray) and len(seconds) == 1 else seconds


def rounds_timed(times: Distribution, part: Distribution, distance: Any, window: Any) -> Any:
    """The rounds that one of `part`'s measurements covered, or None if nothing says."""
    timed = timed_in(times, part)
    usual = {"round": 1, "window": window, None: None}
    return timed.rounds or usual.get(timed.per, timed.distance or distance)


def part_for(times: Distribution, distance: int, size: int, window: int) -> tuple[int, float]:
    """The part that stands for `size` rounds at `distance`, and the factor on its times."""
    sizes = [
        Measured(
            timed_in(times, part).distance or distance,
            rounds_timed(times, part, distance, window) or size,
            part._mean / (timed_in(times, part).batch or 1),
        )
        for part in parts_of(times)
    ]
    return nearest_scaled(sizes, distance, size)


def _sampled(qec: Qec, clock: Clock, rounds: Any, members: int | None) -> Sampled:
    times, distance, window = qec.decoder, plain(qec.distance), windows_of(qec).size
    assert isinstance(times, Distribution)
    # Without windows, a round pays its share of a measurement of `window` rounds.
    by_round = qec.windowing == "none"
    size = window if by_round or rounds is None else rounds
    covered = rounds if rounds is not None else 1 if by_round else window
    timed = rounds_timed(times, parts_of(times)[0], distance, window)
    is_whole = timed is None or (by_round and qec.charge == "whole")
    if times.parts:
        index, factor = _parts_for(times, distance, size, window)
        share = (factor, 1, 1) if is_whole else (factor, covered, size)
    else:
        index, share = 0, (1, 1, 1) if is_whole else (1, covered, timed)

    tables = _tables(times, clock.tick.value)
    # The tables hold one shot's share of a call.
    shots = tables.shots[index] if members or (by_round and qec.charge == "whole") else 1
    scale = clock.whole(
        lambda factor, covered, timed, shots, speedup: (
            2**fixed.FACTOR_BITS * factor * covered * shots / timed / speedup
        ),
        *(*share, shots, qec.decode_speedup),
    )
    problem = "a decode would be charged over 2^30 measurements; check rounds and decode_speedup"
    require(scale <= MAX_TICKS, "qec.decoder", problem)
    cumulative, low, width = (table[index] for table in tables.bins)
    recorded = tables.lengths[index] if times.replay else 0
    return Sampled(cumulative, low, width, scale, times.period, recorded)


def _parts_for(times: Distribution, *point: Any) -> tuple[Any, Any]:
    if not any(map(varies, point)):
        return part_for(times, *map(int, point))
    if not all(isinstance(value, np.ndarray) for value in point if varies(value)):
        problem = "has times for separate sizes, so no slope along them; compare them with sweep"
        raise InputError(problem, "qec.decoder")
    points = np.stack(np.broadcast_arrays(*point), -1)
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    found = [part_for(times, *row) for row in distinct.tolist()]
    index, factor = (np.array(column)[places.ravel()] for column in zip(*found, strict=True))
    return (int(index[0]) if (index == index[0]).all() else index), factor


class _Tables(NamedTuple):
    """A row for each part."""

    # The cumulative shares, the least times and the widths.
    bins: np.ndarray
    lengths: np.ndarray
    shots: np.ndarray


@lru_cache(maxsize=16)
def _tables(times: Distribution, tick: Fraction) -> _Tables:
    parts = parts_of(times)
    lengths = np.array([len(part._bins.counts) for part in parts])
    shots = [timed_in(times, part).batch or 1 for part in parts]
    table = np.zeros((3, len(parts), lengths.max()), np.int64)
    table[0] = 1 << fixed.UNIFORM_BITS
    for row, part in enumerate(parts):
        bins, running = part._bins, part._bins.counts.cumsum()
        below = bins.denominator * shots[row] * tick.numerator
        low, high = (
            np.minimum((2 * tick.denominator * side + below) // (2 * below), MAX_TICKS + 1)
            for side in (bins.low, bins.high)
        )
        shares = (running << fixed.UNIFORM_BITS) // running[-1]
        table[:, row, : len(low)] = shares, low, high - low
    table.flags.writeable = False
    return _Tables(table, lengths, np.array(shots))
