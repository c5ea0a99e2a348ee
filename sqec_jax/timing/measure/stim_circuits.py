"""Stim circuits to time a decoder on: users' own, and Stim's memory experiments."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from sqec_jax.base.errors import InputError, optional_import
from sqec_jax.timing.reader.roles import dimensions_in

MEMORIES = {
    "surface": "surface_code:rotated_memory_z",
    "surface-unrotated": "surface_code:unrotated_memory_z",
    "repetition": "repetition_code:memory",
}
# sinter's convention puts these in a file's name, as in d=5,r=5,p=0.001.stim.
LETTERS = {"distance": "d", "rounds": "r", "error_rate": "p"}


def memory(code: str, distance: int, rounds: int, error_rate: float | None) -> Any:
    """Stim's own circuit, with all four of its noise sources at the error rate."""
    return optional_import("stim", "measure").Circuit.generated(
        MEMORIES[code],
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=error_rate,
        before_round_data_depolarization=error_rate,
        before_measure_flip_probability=error_rate,
        after_reset_flip_probability=error_rate,
    )


def decodable(text: str) -> Any:
    """The circuit, if there is anything in it to decode."""
    try:
        circuit = optional_import("stim", "measure").Circuit(text)
        errors = circuit.detector_error_model(approximate_disjoint_errors=True).num_errors
    except (ValueError, IndexError) as error:
        problem = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"Stim refuses it: {problem}; fix the circuit") from None
    if not (circuit.num_detectors and circuit.num_observables and errors):
        raise InputError("has nothing to decode; it needs noise, detectors and an observable")
    return circuit


def size_of(key: str, given: Any, path: Path, flag: str) -> Any:
    """The distance, rounds or error rate in a file's name, or else the one `given` as `flag`."""
    letter = LETTERS[key]
    parts = [part.strip().partition("=") for part in path.stem.split(",")]
    named = {name: value for name, _, value in parts}
    if letter in named:
        try:
            value = (float if key == "error_rate" else int)(named[letter])
        except ValueError:
            raise InputError(f"cannot read {letter}={named[letter]}; rename the file") from None
        if given not in (None, value):
            raise InputError(f"is {given}, but the name has {letter}={value}; drop one", flag)
        return value
    # Other names, such as color_d5_r10.stim, are no convention, so what is given comes first.
    if given is None and (loose := named.get(key) or dimensions_in(path.stem).get(key)):
        return size_of(key, None, Path(f"{letter}={loose}.stim"), flag)
    if given is None and key != "error_rate":
        raise InputError("is missing; give it, or name the file like d=5,r=5,p=0.001.stim", flag)
    return given


class Readout(NamedTuple):
    """What a circuit's measurements show. Its coordinates may mean anything."""

    # The runs of measurements that a two-qubit gate, or a qubit's being measured again, set apart.
    layers: int
    # The most times that one qubit, or one product, is measured.
    repeats: int
    data_qubits: int


def readout_of(circuit: Any) -> Readout:
    """Data qubits are those of the last layer that are neither reset nor measured before it."""
    gates = optional_import("stim", "measure").gate_data()
    times, noisy, layer = Counter[Any](), set[int](), dict[Any, bool]()
    layers, is_over, last_run, is_after_detector = 0, True, 0, False
    for step in circuit.flattened():
        gate = gates[step.name]
        if step.name == "DETECTOR":
            is_after_detector = True
        elif gate.produces_measurements and not step.name.startswith(("MPAD", "HERALDED")):
            last_run, is_after_detector = 0 if is_after_detector else last_run, False
            for group in step.target_groups():
                product = tuple((target.value, target.pauli_type) for target in group)
                if is_over or product in layer:
                    layers, layer, is_over = layers + 1, {}, False
                times[product], layer[product] = times[product] + 1, gate.is_reset
                last_run += 1
        elif gate.is_two_qubit_gate and gate.is_unitary:
            is_over |= all(target.is_qubit_target for target in step.targets_copy())
        elif gate.is_noisy_gate and layers < 3:
            noisy.update(target.value for target in step.targets_copy())
    single = [product for product in layer if len(product) == 1 and not layer[product]]
    data = sum(times[product] == 1 for product in single)
    if layers == 1:
        data = min(data, last_run)
    # Where checks are measured as products, or the state is kept, the data is never read out.
    data = max(data, len(noisy - {product[0][0] for product in times if len(product) == 1}))
    return Readout(layers, max(times.values(), default=0), data or len(single) or len(layer))
