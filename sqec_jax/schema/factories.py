"""The `[factories]` table, which a scenario's programs and an estimate share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.base import limits
from sqec_jax.base.errors import InputError, shown
from sqec_jax.schema import codes, parsers
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.swept import plain, require, require_fixed
from sqec_jax.schema.table import Table, key

CCZ2T = "ccz2t"
_OWN_FACTORY = ("qubits", "cycles", "error")
_distance_list = parsers.list_of(parsers.Whole(3, limits.MAX_SEARCHED_DISTANCE), "[17, 29]")


@parsers.fixed
def _two_distances(given: Any) -> tuple[int, ...]:
    if len(distances := _distance_list(given)) != 2:
        raise InputError(f"got {shown(given)}; give the two levels' distances, as in [17, 29]")
    return distances


@dataclass(frozen=True, repr=False, kw_only=True)
class Factories(Table):
    """The magic-state factories that supply a program's T gates.

    Describe a factory either by `cycles`, or by a `preset` and its `distances`.

    Args:
        count: The number of factories. A scenario assumes 1, and an estimate searches for it.
        cycles: The QEC cycles in which one factory makes one T state.
        qubits: The physical qubits of one factory. If they are given, they are decoded too.
        error: The chance that one T state is faulty.
        preset: `"ccz2t"`, the factory of Gidney and Fowler (arXiv:1812.01238).
        distances: The code distances of the preset's two levels.

    Examples:
        >>> import sqec_jax as sq
        >>> sq.Factories(count=2, cycles=100)
        Factories(count=2, cycles=100.0)
    """

    preset: str | None = key(parsers.choice("preset", [CCZ2T]), None)
    distances: tuple[int, int] | None = key(_two_distances, None)
    count: int | None = key(parsers.Whole(1, limits.MAX_FACTORIES), None)
    qubits: int | None = key(parsers.Whole(0, 10**10), None)
    cycles: float | None = key(parsers.Ratio(1e-6, limits.MAX_INSTRUCTION_CYCLES), None)
    error: float | None = key(parsers.Ratio(0, 1), None)

    def _check(self) -> None:
        own = [name for name in _OWN_FACTORY if getattr(self, name) is not None]
        for name in ("preset", "distances") if own else ():
            if getattr(self, name) is not None:
                problem = f"does not go with {own[0]}, which describes a factory of your own"
                raise InputError(f"{problem}; remove one of the two", name)


def is_preset(factories: Factories) -> bool:
    return all(getattr(factories, name) is None for name in _OWN_FACTORY)


def check_for_estimate(factories: Factories) -> None:
    for name in () if is_preset(factories) else _OWN_FACTORY:
        if getattr(factories, name) is None:
            problem = "is missing; a factory of your own needs qubits, cycles and error"
            raise InputError(problem, f"factories.{name}")


def check_for_programs(factories: Factories) -> None:
    if factories.preset is not None:
        problem = "is missing; give the preset's two code distances, as in distances = [17, 29]"
        require(factories.distances is not None, "factories.distances", problem)
    elif factories.distances is None:
        problem = "is missing; give the cycles that one T state takes, as in cycles = 100"
        require(factories.cycles is not None, "factories.cycles", problem)


class Distillation(NamedTuple):
    """One factory's qubits, and its cycles and expected errors for some number of states."""

    qubits: Any
    cycles: Any
    errors: Any


def ccz2t(
    first: Any,
    second: Any,
    toffolis: float,
    t_pairs: float,
    error_rate: Any = 0,
    per_round: Callable[[Any], Any] = np.zeros_like,
) -> Distillation:
    """The factory of Gidney and Fowler (arXiv:1812.01238), costed as Qualtran does."""
    states = float(toffolis + t_pairs)
    injected = error_rate + 100 * per_round(first // 2)
    distilled = 35 * injected**3 + 1100 * per_round(first)
    return Distillation(
        qubits=384 * first**2 + 64 * second**2,
        cycles=(5.5 * states + t_pairs) * np.maximum(2 * first + 1, second),
        errors=states * (28 * distilled**2 + 1000 * per_round(second)),
    )


def one_t_state(factories: Factories, *error_law: Any) -> Distillation:
    """`error_law` is what `ccz2t` takes after the gates. What was not given is None."""
    if factories.distances is None:
        return Distillation(factories.qubits, factories.cycles, factories.error)
    return ccz2t(*factories.distances, 0, 0.5, *error_law)


def count_of(factories: Factories) -> Any:
    return 1 if factories.count is None else factories.count


def qubits_of(factories: Factories) -> int:
    """Of them all. It sets a program's patches, so each value needs a plan of its own."""
    require_fixed(each := one_t_state(factories).qubits or 0)
    if not each:
        return 0
    require_fixed(count := count_of(factories))
    return count * each


def patches_of(factories: Factories | None, qec: Qec) -> int:
    """The patches that the factories' qubits would make, which are decoded like any others."""
    if factories is None or not (qubits := qubits_of(factories)):
        return 0
    require_fixed(qec.distance)
    return int(-(-qubits // (2 * codes.counts(qec.code, plain(qec.distance))[1])))
