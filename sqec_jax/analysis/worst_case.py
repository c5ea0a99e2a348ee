"""The longest that one stage of a round can take, whatever the random times are."""

from __future__ import annotations

from typing import Any

from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import CONSTANT, CYCLE, EXPONENTIAL, Pipelines, once


def longest_stage(pipelines: Pipelines) -> Any:
    """For each pipeline, a bound on the ticks that its unluckiest event takes."""
    effects, draws = pipelines.effects, pipelines.draws
    base = 1.0 * pipelines.time[..., :CYCLE].max(-1)
    if pipelines.architecture is not None:
        base = base + pipelines.architecture.call_time.max((-2, -1))
    if draws is not None:
        longest = (1.0 * once(draws.low) + once(draws.width)).max(-1)
        sampled = longest * draws.scale / 2**fixed.FACTOR_BITS
        base = base + sampled.max(-1)
    if effects is None:
        return base
    drift = effects.ramp * (effects.slope / 2**fixed.SLOPE_BITS)
    factor = effects.slowdown / 2**fixed.FACTOR_BITS + drift
    rarest = fixed.quantile_table()[EXPONENTIAL, -1] / 2**fixed.QUANTILE_BITS
    each = base[..., None] * factor + effects.delay * rarest ** (effects.shape != CONSTANT)
    return base + (each * (effects.odds > 0).sum(-1).max(-2)).sum(-1)
