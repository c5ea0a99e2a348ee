"""The circuits of a measurement, each with its size and its payload."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sqec_jax.base.errors import InputError, checked, located, shown, unknown
from sqec_jax.base.limits import MAX_DISTANCE
from sqec_jax.files.text import read_text
from sqec_jax.schema import parsers
from sqec_jax.timing.measure import stim_circuits

MAX_DETECTORS = 2_000_000
MAX_CIRCUITS = 1000
_PARSERS = {
    "distance": parsers.Whole(2, MAX_DISTANCE),
    "rounds": parsers.Whole(1, 10**6),
    "error_rate": parsers.Ratio(1e-30, 0.5),
}


class Case(NamedTuple):
    circuit: Any
    distance: int
    rounds: int
    error_rate: float | None
    readout: stim_circuits.Readout

    @property
    def checks(self) -> int:
        return -(-self.circuit.num_detectors // self.rounds)


def cases_of(circuits: Any, code: str, sizes: dict[str, Any]) -> list[Case]:
    """`sizes` has the distance, rounds and error rate: each None, a value or a list of values."""
    lists = {key: [_size(key, value) for value in _listed(given)] for key, given in sizes.items()}
    if circuits is None:
        cases = _generated(code, *lists.values())
    else:
        if len(circuits := _listed(circuits)) > MAX_CIRCUITS:
            raise InputError(f"there are over {MAX_CIRCUITS:,}; give fewer", "circuits")
        for key, values in lists.items():
            if len(values) not in (1, len(circuits)):
                raise InputError("give one value, or one for each circuit", key)
        cases = [
            _own(circuit, {key: values[index % len(values)] for key, values in lists.items()})
            for index, circuit in enumerate(circuits)
        ]
    if len({case[1:4] for case in cases}) < len(cases):
        raise InputError("two have the same distance, rounds and error rate; drop one", "circuits")
    if len({case.error_rate is None for case in cases}) > 1:
        raise InputError("is known for only some circuits; give it for all", "error_rate")
    return cases


def _listed(given: Any) -> list[Any]:
    is_one = isinstance(given, str) or not isinstance(given, Iterable) or _is_circuit(given)
    if not (values := [given] if is_one else list(given)):
        raise InputError("a list is empty; give at least one circuit or value")
    return values


def _is_circuit(given: Any) -> bool:
    return hasattr(given, "detector_error_model")


def _size(key: str, value: Any) -> Any:
    return None if value is None else checked(key, _PARSERS[key], value)


def _generated(code: str, distances: list, rounds: list, rates: list) -> list[Case]:
    if distances == [None]:
        raise InputError("is missing; give distances such as 3, 5 and 7, or circuits", "distance")
    if code not in stim_circuits.MEMORIES:
        problem = unknown("code", code, stim_circuits.MEMORIES).problem
        raise InputError(f"{problem} (for any other, give its circuits)", "code")
    if len(distances) * len(rounds) * len(rates) > MAX_CIRCUITS:
        raise InputError(f"over {MAX_CIRCUITS:,} circuits would be timed; give fewer values")
    sizes = [(d, r or d, p or 1e-3) for d in distances for r in rounds for p in rates]
    for distance, count, _ in sizes:
        _require_small(distance * count * (1 if code == "repetition" else distance))
    return [_memory(code, *size) for size in sizes]


def _memory(code: str, distance: int, rounds: int, error_rate: float) -> Case:
    # Two rounds show the data qubits as well as a million do, and far sooner.
    data = stim_circuits.readout_of(stim_circuits.memory(code, distance, 2, error_rate)).data_qubits
    circuit = stim_circuits.memory(code, distance, rounds, error_rate)
    return Case(circuit, distance, rounds, error_rate, stim_circuits.Readout(rounds, rounds, data))


def _own(given: Any, sizes: dict[str, Any]) -> Case:
    if not (_is_circuit(given) or isinstance(given, str | os.PathLike)):
        raise InputError(f"got {shown(given)}; give a stim.Circuit or its file", "circuits")
    file = "" if _is_circuit(given) else os.fspath(given)
    text = read_text(file) if file else str(given)
    with located(file=file):
        circuit = stim_circuits.decodable(text)
        _require_small(circuit.num_detectors)
        d, r, p = (_size(k, stim_circuits.size_of(k, v, Path(file), k)) for k, v in sizes.items())
        case = Case(circuit, d, r, p, stim_circuits.readout_of(circuit))
        # Too many rounds would make each look cheap, and so make a slow decoder keep up.
        if r > (most := min(case.readout.layers + 1, circuit.num_detectors)):
            problem = f"is {r}, but its measurements span at most {most}; give its own rounds"
            raise InputError(problem, "rounds")
    return case


def _require_small(detectors: int) -> None:
    if detectors > MAX_DETECTORS:
        problem = f"{detectors:,} detectors are past the limit of {MAX_DETECTORS:,}"
        raise InputError(f"{problem}; give fewer rounds, or a smaller distance")
