"""Durations, bandwidths and sizes, held exactly."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import ClassVar, Self

from sqec_jax.base.errors import InputError, shown, unknown

_NUMBER_AND_UNIT = re.compile(
    r"([+-]?(?:(?:\d[\d_]*\.?[\d_]*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan))\s*(.*)",
    re.IGNORECASE | re.ASCII,
)
# Exact arithmetic on "1e999999999" would never end.
_MAX_DIGITS = 60
_DECIMAL = Context(prec=4 * _MAX_DIGITS)
# The words for a unit of time in the header of a table.
TIME_UNITS = {
    word: words.split()[0]
    for words in (
        "s sec secs second seconds",
        "ms msec msecond millis millisecond milliseconds",
        "us usec usecond micros microsecond microseconds",
        "ns nsec nsecond nanos nanosecond nanoseconds",
        "ps psec picosecond picoseconds",
    )
    for word in words.split()
}


@dataclass(frozen=True, repr=False)
class Quantity:
    """An exact, non-negative amount. `float(quantity)` is its value in the SI unit."""

    value: Fraction

    # Quantities print in the largest of `_PRINTED` that leaves a number of at least one.
    _PRINTED: ClassVar[dict[str, Fraction]]
    _ALSO_READ: ClassVar[dict[str, Fraction]]
    _EXAMPLE: ClassVar[str]

    @classmethod
    def of(cls, given: object) -> Self:
        """From text with a unit, or from a bare Python number in the SI unit."""
        if isinstance(given, cls):
            return given
        if isinstance(given, str):
            return cls._from_text(given)
        if isinstance(given, bool) or not isinstance(given, Real | Decimal):
            raise InputError(f'got {shown(given)}; write a value such as "{cls._EXAMPLE}"')
        if isinstance(given, Fraction):
            given = _DECIMAL.divide(given.numerator, given.denominator)
        return cls(_exact(str(int(given) if isinstance(given, Integral) else given), given))

    @classmethod
    def _from_text(cls, given: str) -> Self:
        # NFKC folds the micro sign into mu, and unusual spaces into plain ones.
        text = unicodedata.normalize("NFKC", given).strip().replace("μ", "u").replace("−", "-")
        match = _NUMBER_AND_UNIT.fullmatch(text)
        if not match or match[2][:1] in (",", ".") or match[2][:1].isdigit():
            raise InputError(
                f"cannot read {shown(given)}; write a number (with a decimal point, and no "
                f'separators) and its unit, such as "{cls._EXAMPLE}"'
            )
        number, unit = _exact(match[1], given), match[2]
        if not unit:
            raise InputError(f'{shown(given)} has no unit; write it like "{cls._EXAMPLE}"')
        scale = cls._PRINTED.get(unit) or cls._ALSO_READ.get(unit)
        if scale is None:
            raise InputError(
                f"{unknown(f'{cls.__name__.lower()} unit', unit, cls._PRINTED).problem} "
                f'(for example "{cls._EXAMPLE}")'
            )
        return cls(number * scale)

    def __float__(self) -> float:
        return float(self.value)

    def __str__(self) -> str:
        unit, scale = self.unit_for(self.value)
        number = self.value / scale
        return f"{_DECIMAL.divide(number.numerator, number.denominator):f} {unit}"

    def __repr__(self) -> str:
        return repr(str(self))

    @classmethod
    def unit_for(cls, value: float | Fraction) -> tuple[str, Fraction]:
        """The unit in which `value` reads best, and that unit's size."""
        units = list(cls._PRINTED.items())
        if not value:
            return next(unit for unit in units if unit[1] == 1)
        return next((unit for unit in units if abs(value) >= unit[1]), units[-1])

    @classmethod
    def rounded(cls, value: float, digits: int = 4) -> str:
        """An SI value for people to read, such as "15.13 us"."""
        if value == math.inf:
            return "unbounded"
        value = float(f"{value:.{digits}g}") if abs(value) < 10**digits else round(value)
        # The nudge keeps the float nearest to 1e-6 from printing as 1000 ns.
        unit, scale = cls.unit_for(value * (1 + 1e-12))
        number = value / float(scale)
        return f"{number:,.0f} {unit}" if abs(number) >= 1e4 else f"{number:.{digits}g} {unit}"


def _exact(number: str, given: object) -> Fraction:
    try:
        decimal = Decimal(number)
    except ArithmeticError:
        raise InputError(f"cannot read the number in {shown(given)}") from None
    if not decimal.is_finite():
        raise InputError(f"{shown(given)} is not finite; give a finite value")
    if decimal < 0:
        raise InputError(f"{shown(given)} is negative; give zero or more")
    if not decimal:
        return Fraction(0)
    if abs(decimal.adjusted()) > _MAX_DIGITS or len(decimal.as_tuple().digits) > 4 * _MAX_DIGITS:
        raise InputError(f"{shown(given)} is out of range; stay within 1e-60 to 1e60")
    return Fraction(decimal)


def _powers_of_1000(names: str, first: int) -> dict[str, Fraction]:
    return {name: Fraction(1000) ** (first - i) for i, name in enumerate(names.split())}


class Duration(Quantity):
    """A time, in seconds."""

    _PRINTED: ClassVar = _powers_of_1000("s ms us ns ps fs", 0)
    _ALSO_READ: ClassVar = {
        **_powers_of_1000("sec msec usec nsec psec", 0),
        "min": Fraction(60),
        "h": Fraction(3600),
        "day": Fraction(86400),
        "days": Fraction(86400),
    }
    _EXAMPLE = "1.1 us"


def time_unit_of(given: object) -> str:
    """What bare numbers count: a word such as "us", or a period such as "4 ns" or "250 MHz"."""
    text = unicodedata.normalize("NFKC", str(given)).replace("μ", "u").strip("()[] ")
    if text.lower() in TIME_UNITS:
        return TIME_UNITS[text.lower()]
    if not (isinstance(given, str | Duration) and re.match(r"[-+.\d]", text)):
        problem = unknown("time unit", given, dict.fromkeys(TIME_UNITS.values())).problem
        raise InputError(f'{problem} (or give a period, such as "4 ns")')
    frequency = re.fullmatch(r"([\d.]+)\s*([kMG]?)Hz", text)
    period = Duration.of(f"{frequency[1]} s" if frequency else text).value
    if not period:
        raise InputError(f"{shown(given)} is zero; give a clock's period or its frequency")
    if frequency:
        period = 1 / (period * 1000 ** " kMG".index(frequency[2] or " "))
    rounded = Duration(Fraction(f"{float(period):.15g}"))
    return next((w for w, size in Duration._PRINTED.items() if size == period), str(rounded))


class Size(Quantity):
    """An amount of data, in bytes."""

    _PRINTED: ClassVar = _powers_of_1000("TB GB MB kB B", 4)
    _ALSO_READ: ClassVar = {
        "KB": Fraction(1000),
        **{f"{prefix}iB": Fraction(1024) ** (i + 1) for i, prefix in enumerate("KMGT")},
    }
    _EXAMPLE = "4 kB"


class Bandwidth(Quantity):
    """A data rate, in bytes a second."""

    _PRINTED: ClassVar = {f"{unit}/s": scale for unit, scale in Size._PRINTED.items()}
    _ALSO_READ: ClassVar = {
        **{f"{unit}/s": scale for unit, scale in Size._ALSO_READ.items()},
        **{
            f"{prefix}{bits}": Fraction(1000) ** (i + 1) / 8
            for i, prefix in enumerate("kMGT")
            for bits in ("bit/s", "b/s", "bps")
        },
    }
    _EXAMPLE = "50 GB/s"
