"""The `[algorithm]` table of an estimate."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

from sqec_jax.base import limits
from sqec_jax.base.errors import InputError, shown
from sqec_jax.schema import parsers
from sqec_jax.schema.logical_error import USUAL_BUDGET, parse_budget
from sqec_jax.schema.qec import Time
from sqec_jax.schema.table import Table, key

_IN_DISTANCES = re.compile(r"\s*(\d+(?:\.\d+)?)?\s*[dD]\s*", re.ASCII)
_gates = parsers.Whole(0, limits.MAX_GATES)
_cycles = parsers.Ratio(0, limits.MAX_INSTRUCTION_CYCLES)


def _gate_cycles(given: Any) -> float | str:
    if not isinstance(given, str):
        return _cycles(given)
    if not (match := _IN_DISTANCES.fullmatch(given)):
        raise InputError(f'got {shown(given)}; write cycles, or distances as in "D" or "1.5 D"')
    _cycles(float(match[1] or 1))
    return given


@dataclass(frozen=True, repr=False)
class Algorithm(Table):
    """An algorithm by its counts. The manual's page on estimates describes every key."""

    qubits: int = key(parsers.Whole(1, limits.MAX_PATCHES), example="qubits = 696")
    t_gates: int = key(_gates, 0)
    toffolis: int = key(_gates, 0)
    failure: float = key(parse_budget, USUAL_BUDGET)
    depth: int | None = key(_gates, None)
    routing: float = key(parsers.Ratio(0, 1000), 0.5)
    gate_cycles: float | str = key(_gate_cycles, 0)
    gate_wait: Time | None = key(parsers.duration, None)

    def _check(self) -> None:
        if not self.t_gates + self.toffolis:
            problem = (
                "is 0, and so is toffolis, which leaves nothing to wait for; give either count"
            )
            raise InputError(problem, "t_gates")
        if self.patches >= limits.MAX_PATCHES:
            problem = (
                f"and routing make {self.patches:,} patches; make under {limits.MAX_PATCHES:,}"
            )
            raise InputError(problem, "qubits")

    @property
    def patches(self) -> int:
        # Rounded first, since 1.1 * 100 is a little over 110 in floats.
        return math.ceil(round((1 + self.routing) * self.qubits, 6))

    @property
    def sequential_gates(self) -> int:
        return self.t_gates + self.toffolis if self.depth is None else self.depth

    def cycles_a_gate(self, distance: Any) -> Any:
        if match := isinstance(self.gate_cycles, str) and _IN_DISTANCES.fullmatch(self.gate_cycles):
            return float(match[1] or 1) * distance
        return self.gate_cycles + 0 * distance
