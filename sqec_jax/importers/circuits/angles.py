"""Angles that are multiples of π/4, in floating point or to the digits that were printed."""

from __future__ import annotations

import math
import re
from decimal import Decimal

import numpy as np

# An angle this near a multiple of π/4 is that multiple, written in floating point.
ROUNDING = 1e-12
T_ANGLE = math.pi / 4

# 1.57 and 0.785 name a multiple. 1.6 and 0.79 are as likely to be meant as they stand.
_LEAST_DECIMALS, _LEAST_DIGITS = 2, 3
# From here on a chance match is rare, so digits may also be cut off, or come out of arithmetic.
_SURE_DECIMALS = 4
# A float has about 16 digits, and arithmetic spoils the last few.
_FLOAT_DIGITS = 14
# Far past this, 32-bit floats lie so far apart that they match a multiple by chance.
_WIDEST_SINGLE = 100
_PI = r"(?:pi\b|π)"
_LITERAL = re.compile(
    rf"({_PI}\s*\*[\s(+-]*)?(?<![\w.])(\d*\.\d+(?:[eE][+-]?\d{{1,3}})?)(?![\w.])([\s)]*\*\s*{_PI})?"
)


def is_multiple(angle: float, of: float) -> bool:
    return abs(math.remainder(angle, of)) <= ROUNDING


def _decimals(number: str) -> int:
    return -int(Decimal(number).as_tuple().exponent)


def _shortest(number: float) -> str:
    return f"{number:.{_FLOAT_DIGITS}g}"


def _nearest(angle: float) -> float:
    return round(angle / T_ANGLE) * T_ANGLE


class PrintedAngles:
    """Restores the multiples of π/4 in one circuit, and remembers them for a note."""

    def __init__(self) -> None:
        self._restored: dict[str, None] = {}
        # If a file pads its numbers with zeros, then all of them have this many decimals.
        self._padded = 0

    def in_text(self, code: str) -> str:
        """Each number is restored where it stands, so all that is computed from it is exact."""
        known: dict[str, str] = {}

        def restored(literal: re.Match[str]) -> str:
            before, number, after = literal.groups()
            if before or after:
                return literal[0]
            if number not in known:
                angle, decimals = float(number), _decimals(number)
                exact = self._restore(angle, decimals, number)
                known[number] = number if exact == angle else repr(exact)
                if angle and number.lower().partition("e")[0].endswith("0"):
                    self._padded = max(self._padded, decimals)
            return known[number]

        return _LITERAL.sub(restored, code)

    def value(self, angle: float, is_computed: bool) -> float:
        """A float keeps no digits, so its shortest spelling stands for them."""
        if abs(math.remainder(angle, T_ANGLE)) > 10.0**-_LEAST_DECIMALS:
            return angle
        number = _shortest(abs(angle))
        decimals = max(_decimals(number), self._padded, _SURE_DECIMALS * is_computed)
        return math.copysign(self._restore(abs(angle), decimals, number), angle)

    def sum(self, one: float, other: float) -> float:
        """Two rounded angles can miss their sum by a whole unit of the last digit."""
        total = one + other
        miss = abs(total - (nearest := _nearest(total)))
        if not nearest or not ROUNDING < miss <= 10.0**-_SURE_DECIMALS:
            return total
        if is_multiple(one, T_ANGLE) or is_multiple(other, T_ANGLE):
            return total
        # They were printed in radians, or in half turns.
        for unit in (1, math.pi):
            decimals = [_decimals(_shortest(angle / unit)) for angle in (one, other)]
            if miss <= unit * 10.0 ** -max(*decimals, self._padded, _SURE_DECIMALS) + ROUNDING:
                self._restored[_shortest(abs(total))] = None
                return nearest
        return total

    def notes(self) -> list[str]:
        note = (
            "Distinct angles taken for a multiple of pi/4, which they equal to the digits that "
            f"were printed: {len(self._restored):,}, such as {next(iter(self._restored), '')}."
        )
        return [note] if self._restored else []

    def _restore(self, angle: float, decimals: int, number: str) -> float:
        # Quarters, such as 5.50, count half turns. Zero has no digits, so a small angle stays.
        if not math.isfinite(angle) or angle % 0.25 == 0 or not (nearest := _nearest(angle)):
            return angle
        if decimals < _LEAST_DECIMALS or abs(nearest - angle) <= ROUNDING:
            return angle
        unit = 10.0**-decimals
        most_cut = unit if decimals >= _SURE_DECIMALS else unit / 2
        is_printed = (
            angle >= unit * 10 ** (_LEAST_DIGITS - 1) and -unit / 2 <= nearest - angle < most_cut
        )
        # A 32-bit float that is printed in full has digits past those that it holds.
        if not is_printed and not (angle < _WIDEST_SINGLE and angle == float(np.float32(nearest))):
            return angle
        self._restored[number] = None
        return nearest
