"""The constants behind hashed events. With them, a draw needs integer arithmetic alone."""

from __future__ import annotations

import hashlib
import math
from functools import cache
from statistics import NormalDist

import numpy as np

# SplitMix64 (Steele, Lea and Flood, 2014).
GOLDEN = 0x9E3779B97F4A7C15
MIX_FIRST = 0xBF58476D1CE4E5B9
MIX_SECOND = 0x94D049BB133111EB
PATCH_STEP = 0xD1B54A32D192ED03

WORD = 2**64
UNIFORM_BITS = 62
FACTOR_BITS = 32
SLOPE_BITS = 54
QUANTILE_BITS = 16
NO_PERIOD = 2**62

# A quantile table has 32 knots for each halving of the tail's probability, down to 2^-32.
KNOT_BITS = 5
OCTAVES = 32


def salt(*words: str) -> int:
    """The part of an event's key that is text: stage, source, destination and profile."""
    digest = hashlib.blake2b("\0".join(words).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def mix(x: int) -> int:
    x %= WORD
    x = (x ^ x >> 30) * MIX_FIRST % WORD
    x = (x ^ x >> 27) * MIX_SECOND % WORD
    return x ^ x >> 31


def interval_key(seed: int, job: int, interval: int) -> int:
    return mix(mix(mix(seed + GOLDEN) + job * GOLDEN) + interval * GOLDEN)


PREDICTION_SALT, CORRECTION_SALT = salt("guess"), salt("correction")


def exact_quantiles() -> np.ndarray:
    """For each shape, the value that is exceeded with the probability of each knot."""
    knots = np.arange((OCTAVES << KNOT_BITS) + 1)
    tails = np.ldexp(1 - (knots % 2**KNOT_BITS) / 2 ** (KNOT_BITS + 1), -(knots >> KNOT_BITS))
    normal = NormalDist()
    return np.array([[1.0, -normal.inv_cdf(tail / 2), -math.log(tail)] for tail in tails]).T


@cache
def quantile_table() -> np.ndarray:
    """`exact_quantiles` in fixed point: coarse enough that every maths library rounds alike."""
    return np.rint(np.ldexp(exact_quantiles(), QUANTILE_BITS)).astype(np.int64)
