"""An estimate's table for people: large counts and long times in words."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sqec_jax.base.units import Duration
from sqec_jax.report.figures import chance
from sqec_jax.report.values import described

if TYPE_CHECKING:
    import pandas as pd

_HOUR, _DAY, _YEAR = 3600, 86_400, 365.25 * 86_400
# A unit, its length, and the time from which it is used.
_LONG_UNITS = (("years", _YEAR, _YEAR), ("days", _DAY, 1000 * _HOUR), ("hours", _HOUR, 2 * _HOUR))
_LONG_UNITS += (("minutes", 60, 120),)
_LONGEST_CELL = 60


def long_unit(seconds: float) -> tuple[str, float] | None:
    return next(((unit, size) for unit, size, least in _LONG_UNITS if seconds >= least), None)


def _three_digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}" if number < 1e6 else f"{number:.3g}"


def spoken_time(seconds: float) -> str:
    if (unit := long_unit(seconds)) is None:
        return Duration.rounded(seconds, 3)
    return f"{_three_digits(seconds / unit[1])} {unit[0]}"


def spoken_count(count: float) -> str:
    for name, size in (("billion", 1e9), ("million", 1e6)):
        if count >= size:
            return f"{_three_digits(count / size)} {name}"
    return f"{count:,.0f}"


def rows_for_people(table: pd.DataFrame) -> list[list[str]]:
    """A header and the designs' main columns as text, or nothing if there is no design."""
    words: dict[str, tuple[str, Callable[[Any], str]]] = {
        **{
            str(key): (str(key), _cell)
            for key in table.columns[: table.columns.get_loc("distance")]
        },
        "distance": ("distance", str),
        "factories.count": ("factories", "{:,}".format),
        "factories.distances": ("their distances", lambda pair: ", ".join(map(str, pair))),
        "physical_qubits": ("qubits", spoken_count),
        "runtime": ("runtime", spoken_time),
        "failure": ("failure", chance),
        "lanes": ("lanes", "{:,}".format),
        "gate_wait": ("gate wait", lambda seconds: Duration.rounded(seconds, 3)),
        "limited_by": ("limited by", str),
    }
    columns = [
        [
            heading,
            *(
                "-" if gap else spoken(v)
                for v, gap in zip(table[name], table[name].isna(), strict=True)
            ),
        ]
        for name, (heading, spoken) in words.items()
        if table[name].notna().to_numpy().any()
    ]
    return [[*row] for row in zip(*columns, strict=True)]


def _cell(value: Any) -> str:
    """A candidate's value. The end of a long path says most."""
    text = described(value)
    return text if len(text) <= _LONGEST_CELL else f"...{text[-_LONGEST_CELL:]}"
