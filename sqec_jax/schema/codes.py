"""Codes, as far as the classical side sees them: how many checks and data qubits they have."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqec_jax.schema import parsers
from sqec_jax.schema.swept import plain
from sqec_jax.schema.table import Table, key

_COUNT = parsers.Whole(0, 10**10)

# Checks and data qubits at distance d.
CODES: dict[str, Callable[[Any], tuple[Any, Any]]] = {
    "surface": lambda d: (d * d - 1, d * d),
    "surface-unrotated": lambda d: (2 * d * (d - 1), d * d + (d - 1) ** 2),
    "toric": lambda d: (2 * d * d, 2 * d * d),
    "color": lambda d: ((3 * d * d + 1) // 4 - 1, (3 * d * d + 1) // 4),
    "hgp": lambda d: (8 * d * d - 1, 8 * d * d),
    "bivariate-bicycle": lambda d: (144, 144),
}
BICYCLE_DISTANCE = 12


@dataclass(frozen=True, repr=False)
class Code(Table):
    """A code of your own, described by the counts that set the sizes of its messages.

    Args:
        checks: The number of checks that one patch measures in each round.
        data_qubits: The number of data qubits in one patch.
        name: The name by which a decoder family's profile is matched to the code.
    """

    checks: int = key(_COUNT, example="checks = 144")
    data_qubits: int = key(_COUNT, example="data_qubits = 144")
    name: str = key(parsers.name, "custom")


def parse_code(given: Any) -> str | Code:
    return parsers.choice("code", CODES)(given) if isinstance(given, str) else Code._parse(given)


def code_name(code: str | Code) -> str:
    return code if isinstance(code, str) else code.name


def counts(code: str | Code, distance: Any) -> tuple[Any, Any]:
    """The numbers of checks and of data qubits."""
    if isinstance(code, Code):
        return plain(code.checks), plain(code.data_qubits)
    return CODES[code](distance)
