"""Read every OpenQASM file under some folders, and count its T gates a second way.

    python -m experiments.circuit_suites QASMBench feynman/benchmarks

The second count shares only Qiskit's parser and gate definitions with the package. It opens each
gate down to one-qubit gates, and takes their rotations from their matrices.
"""

from __future__ import annotations

import argparse
import cmath
import math
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import sqec_jax as sq
from sqec_jax.schema.instructions import INJECT_T

# At the default precision of 1e-10.
_T_A_ROTATION, _NEGLIGIBLE = 100, 2e-10
# The suites print their angles with seven decimals or more.
_PRINTED = 1e-7


def _rotation(angle: float) -> int:
    multiple = round(angle / (math.pi / 4))
    miss = abs(angle - multiple * math.pi / 4)
    is_exact = miss <= _NEGLIGIBLE or (miss < _PRINTED and multiple % 8 != 0)
    return multiple % 2 if is_exact else _T_A_ROTATION


def _of_matrix(matrix: np.ndarray) -> int:
    """The T gates of its Euler angles about Z, Y and Z."""
    (a, b), (c, d) = matrix
    tilt = 2 * math.atan2(abs(c), abs(a))
    if not _rotation(tilt) and min(abs(a), abs(c)) < _PRINTED:
        return _rotation(cmath.phase(d / a if abs(a) > abs(c) else c / b))
    return sum(map(_rotation, (tilt, cmath.phase(c / a), cmath.phase(-b / a))))


def _of_circuit(circuit: Any, known: dict[Any, int]) -> int:
    total = 0
    for instruction in circuit.data:
        if instruction.is_control_flow():
            total += sum(_of_circuit(block, known) for block in instruction.operation.blocks)
        elif instruction.name not in ("cx", "measure", "reset", "barrier"):
            if (key := (instruction.name, *instruction.params)) not in known:
                gate = instruction.operation
                is_leaf = gate.num_qubits == 1 and instruction.is_standard_gate()
                known[key] = (
                    _of_matrix(gate.to_matrix()) if is_leaf else _of_circuit(gate.definition, known)
                )
            total += known[key]
    return total


def second_count(path: Path) -> int | None:
    """None if Qiskit cannot read the file."""
    from qiskit import qasm2

    try:
        circuit = qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    except qasm2.QASM2Error:
        return None
    return _of_circuit(circuit, {})


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.circuit_suites", description=__doc__
    )
    parser.add_argument("folders", nargs="+", type=Path)
    outcomes: Counter[str] = Counter()
    for folder in parser.parse_args(arguments).folders:
        if not (paths := sorted(folder.rglob("*.qasm"))):
            parser.error(f"{folder} holds no .qasm file; give the folder of a suite")
        for path in paths:
            second, began = second_count(path), time.perf_counter()
            try:
                ours = int(np.count_nonzero(sq.read_program(path).kind == INJECT_T))
                outcome = "unchecked" if second is None else "equal" if ours == second else "differ"
            except sq.InputError as error:
                ours, outcome = f"{error.key} {error.problem}".strip(), "refused"
            outcomes[outcome] += 1
            seconds = f"{time.perf_counter() - began:.2f} s"
            print(path.relative_to(folder), outcome, ours, second, seconds, sep="\t", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    return int("differ" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
