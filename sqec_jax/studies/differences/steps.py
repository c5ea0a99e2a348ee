"""How far to move each key: far enough to rise above the noise, and not into another regime."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sqec_jax.analysis.loads import SATURATED, all_loads, expected_cycles, mean_times, steady_of
from sqec_jax.arrays.plan import Plan
from sqec_jax.base.errors import InputError
from sqec_jax.plan.key_values import Value, value_of
from sqec_jax.scenario.keys import parts_of
from sqec_jax.studies.differences.runs import Runs

SHARES = ("probability", "accuracy", "corrections")
_DELAYS = ("readout", "apply", "transfer_speedup", "controller_speedup")
_FACTORS = ("slowdown", "drift", "beta_")
# The widest relative steps. A share's is that of its odds, as few events change sides.
_NARROW, _OF_A_DELAY, _ACROSS_CYCLES, _OF_A_SHARE = 0.05, 0.1, 0.15, 0.5
# A wait grows as 1 / (1 - load). Over this share of the way to a load of 1, its slope is within 7%.
_OF_THE_MARGIN = 0.25
# The change of a load that is allowed however close it is to 1. A program's own is only a mean.
_LEAST_CHANGE, _LEAST_IN_A_PROGRAM = 0.0025, 0.05
# Behind a load above 1, the waits at gates grow exponentially. A step may lengthen a run so much.
_MOST_GROWTH = 1.3
# The widths to try, as shares of the widest. A key of zero has no scale, so it may need any.
_NARROWINGS = 0.75 ** np.arange(24)
_FROM_ZERO = 0.25 ** np.arange(24)
# The one for a load that jumps at the key's own value, which no width avoids.
_ACROSS_A_JUMP = 8


class Step(NamedTuple):
    """The values between which a key moves. One of them may be its own."""

    key: str
    value: int | float
    low: int | float
    high: int | float
    # Whether no load is above 1 at either end.
    keeps_up: bool = False

    @property
    def only_delays(self) -> bool:
        return _only_delays(self.key)

    def ends(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Both ends of steps that are these shares as wide. A whole number has only one width."""
        value, ends = self.value, (self.low, self.high)
        if isinstance(value, int):
            low, high = (np.full(len(shares), end) for end in ends)
        elif self.low > 0 and parts_of(self.key)[-1] not in SHARES:
            low, high = (value * (end / value) ** shares for end in ends)
        else:
            low, high = (value + (end - value) * shares for end in ends)
        return low, high


def next_values(key: str, value: Value) -> tuple[int, int]:
    """The whole numbers above and below."""
    is_color = value.qec is not None and value.qec.code == "color"
    gap = 2 if is_color and parts_of(key)[-1] == "distance" else 1
    return int(value.number) + gap, int(value.number) - gap


def step_for(runs: Runs, key: str, across_cycles: bool) -> Step:
    """`across_cycles` is for metrics that move in whole cycles, and so need wide steps."""
    value = value_of(runs.scenario, key)
    number, own = value.number, _loads(runs.plans)[0]
    widest = _ACROSS_CYCLES if across_cycles else _OF_A_DELAY if _only_delays(key) else _NARROW
    widest = _OF_A_SHARE if parts_of(key)[-1] in SHARES else widest
    ends = np.array(_moved(runs, key, number, widest * (_NARROWINGS if number else _FROM_ZERO)))
    if isinstance(number, int):
        ends = np.concatenate([np.array([next_values(key, value)[::-1]]).T, ends], axis=1)

    # For each side and width. An end that is not allowed has no loads.
    peak, fits = np.full(ends.size, np.nan), np.zeros(ends.size, bool)
    least = _LEAST_CHANGE if runs.plans.programs is None else _LEAST_IN_A_PROGRAM
    allowed = np.maximum(_OF_THE_MARGIN * abs(1 - own), least * own)
    allowed = np.minimum(allowed, 1.01 * widest * np.maximum(own, _OF_THE_MARGIN))
    steady, cycles = steady_of(runs.plans), expected_cycles(runs.plans).sum()
    has_gates = steady.has_gates[0] and steady.runs_free[0]
    for batch in runs.planned(key, ends.ravel()):
        loads = _loads(batch.plans)
        peak[batch.rows] = loads.max(-1)
        if loads.shape[1:] == own.shape:
            fits[batch.rows] = (abs(loads - own) <= allowed).all(-1)
        if has_gates:
            fits[batch.rows] &= expected_cycles(batch.plans).sum(-1) <= _MOST_GROWTH * cycles
    peak, fits = peak.reshape(ends.shape), fits.reshape(ends.shape)
    is_valid = ~np.isnan(peak) & (ends != number)
    if has_gates and own.max() <= SATURATED:
        # A run on the other side of saturation might never end.
        is_valid &= peak <= SATURATED
    if not is_valid.any():
        problem = "has no neighbouring value that is allowed; leave it out"
        raise InputError(problem, key, runs.scenario._file)

    if isinstance(number, int):
        # One lane in a thousand is lost in the noise, so a large pool moves by several.
        central = np.flatnonzero((fits & is_valid)[:, 1:].all(0)) + 1
        at = central[0] if len(central) else 0
        sides = np.array([bool(at) or not is_valid[1, 0], is_valid[1, at]])
    else:
        sides = is_valid.any(-1)
        at = next(iter(np.flatnonzero((fits & is_valid)[sides].all(0))), _ACROSS_A_JUMP)
        sides &= is_valid[:, at]
    low, high = np.where(sides, ends[:, at], number).tolist()
    return Step(key, number, low, high, bool(max(own.max(), *peak[sides, at]) <= SATURATED))


def _only_delays(key: str) -> bool:
    """Whether the key sets a constant time that every result takes, outside the decoder."""
    parts = parts_of(key)
    return parts[-1] in _DELAYS or "link" in parts[-2:-1]


def _moved(runs: Runs, key: str, value: int | float, widths: np.ndarray) -> list[np.ndarray]:
    """The values below and above. Equal ratios make a difference exact for x and for 1 / x."""
    name = parts_of(key)[-1]
    if isinstance(value, int):
        by = (value * widths).astype(np.int64) * (parts_of(key)[0] == "resources")
        return [value - by, value + by]
    ratios = 1 / (1 + widths), 1 + widths
    if name in SHARES and 0 < value < 1:
        return [value * ratio / (1 - value + value * ratio) for ratio in ratios]
    if value > 0 and name not in SHARES:
        return [value * ratio for ratio in ratios]
    is_time = name not in SHARES and not name.startswith(_FACTORS)
    cycle = float(value_of(runs.scenario, "qec.cycle").number)
    by = widths * (cycle if is_time else _NARROW / _OF_A_SHARE if name in SHARES else 1)
    return [value - by, value + by]


def _loads(plans: Plan) -> np.ndarray:
    return all_loads(plans, *mean_times(plans)).reshape(len(plans.seed), -1)
