"""Stim circuits of memory experiments in the Z basis."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fits import codes
from fits.libraries import library
from fits.trial import Point
from sqec_jax.timing.measure.stim_circuits import memory


def surface(point: Point) -> Any:
    code = "surface" if point.code == "surface" else "surface-unrotated"
    return memory(code, point.distance, point.rounds, point.error_rate)


def by_products(point: Point) -> Any:
    """Each check is one noisy MPP: phenomenological noise."""

    def measure(basis: str, support: np.ndarray, ancilla: int) -> str:
        return f"MPP({point.error_rate}) " + "*".join(f"{basis}{qubit}" for qubit in support)

    return _memory(point, measure)


def by_gates(point: Point) -> Any:
    """Checks are measured one after another, each by an ancilla and noisy CNOTs."""
    p = point.error_rate

    def measure(basis: str, support: np.ndarray, ancilla: int) -> str:
        pairs = [f"{ancilla} {q}" if basis == "X" else f"{q} {ancilla}" for q in support]
        reset = f"R{basis} {ancilla}\n{'Z' if basis == 'X' else 'X'}_ERROR({p}) {ancilla}\n"
        gates = "".join(f"CX {pair}\nDEPOLARIZE2({p}) {pair}\n" for pair in pairs)
        return f"{reset}{gates}M{basis}({p}) {ancilla}"

    return _memory(point, measure)


def _memory(point: Point, measure: Callable[[str, np.ndarray, int], str]) -> Any:
    x_checks, z_checks = codes.sectors(point.code, point.distance)
    checks = [("X", np.flatnonzero(row)) for row in x_checks]
    checks += [("Z", np.flatnonzero(row)) for row in z_checks]
    count, qubits = len(checks), x_checks.shape[1]
    data = " ".join(map(str, range(qubits)))
    # Chromobius reads a detector's basis and colour from its fourth coordinate.
    colors = _colors(z_checks) if point.code == "color" else None
    tags = [0] * count if colors is None else [*colors, *(colors + 3)]

    def detector(check: int, records: Iterable[int]) -> str:
        return f"DETECTOR({check}, 0, 0, {tags[check]}) {_records(records)}"

    cycle = [f"DEPOLARIZE1({point.error_rate}) {data}"]
    cycle += [measure(basis, support, qubits + i) for i, (basis, support) in enumerate(checks)]
    z_indices, tick = range(len(x_checks), count), "SHIFT_COORDS(0, 0, 1)"
    lines = [f"R {data}", *cycle, *(detector(i, [i - count]) for i in z_indices), tick]
    if point.rounds > 1:
        changes = [detector(i, [i - count, i - 2 * count]) for i in range(count)]
        lines += [f"REPEAT {point.rounds - 1} {{", *cycle, *changes, tick, "}"]
    lines.append(f"M({point.error_rate}) {data}")
    lines += [detector(i, [*(checks[i][1] - qubits), i - count - qubits]) for i in z_indices]
    for i, logical in enumerate(codes.qecsim_code(point.code, point.distance).logical_zs):
        support = np.flatnonzero(logical[qubits:])
        lines.append(f"OBSERVABLE_INCLUDE({i}) {_records(support - qubits)}")
    return library("stim").Circuit("\n".join(lines))


def _records(offsets: Iterable[int]) -> str:
    return " ".join(f"rec[{offset}]" for offset in offsets)


def _colors(faces: np.ndarray) -> np.ndarray:
    """Three faces that meet at a qubit differ in colour, so one such qubit settles them all."""
    corners = [np.flatnonzero(column) for column in faces.T if column.sum() == 3]
    colors = np.full(len(faces), -1)
    colors[corners[0]] = range(3)
    for _ in faces:
        for corner in corners:
            known = colors[corner] >= 0
            if known.sum() == 2:
                colors[corner[~known]] = 3 - colors[corner[known]].sum()
    return colors


def sampler(circuit: Any) -> Callable[[np.random.Generator, int], np.ndarray]:
    """Draws a circuit's detection events."""

    def draw(generator: np.random.Generator, shots: int) -> np.ndarray:
        seed = int(generator.integers(2**63))
        return circuit.compile_detector_sampler(seed=seed).sample(shots).view(np.uint8)

    return draw
