"""The errors and the speed of `fluid` on programs, against the exact modes."""

from __future__ import annotations

import itertools
import math
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sqec_jax as sq
from benchmarks.accuracy import SEED, summary
from benchmarks.designs import _times
from benchmarks.harness import Figure
from benchmarks.programs import random_schedule
from experiments.stopwatch import once, taking_turns
from sqec_jax.plan.build import build

_WINDOWINGS = ("sliding", "parallel", "none")
_DECODERS: dict[str, Any] = {
    "fixed": "1 us",
    "histogram": {"edges": ["0.4 us", "1.2 us", "2.5 us", "9 us"], "counts": [80, 19, 1]},
}


def _scheduled(qubits: int, gates: int, seed: int) -> sq.Program:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "program.lss")
        path.write_text("".join(random_schedule(qubits, gates, seed)), "utf-8")
        return sq.read_program(path)


def _running(program: sq.Program, qec: Any) -> sq.Scenario:
    workload: Any = {"program": program}
    return sq.Scenario(qec, workload=workload)


def programs(seed: int) -> dict[str, sq.Program]:
    """Two random schedules and three circuits, whose sizes follow the seed. They need Qiskit."""
    from qiskit.circuit.library import efficient_su2
    from qiskit.synthesis import adder_ripple_c04, synth_qft_full

    random = np.random.default_rng(seed)
    narrow, wide, bits, qubits, width = random.integers((4, 16, 3, 4, 4), (10, 32, 8, 8, 10))
    ansatz = efficient_su2(int(width), reps=2)
    circuits = {
        "adder": adder_ripple_c04(int(bits)),
        "QFT": synth_qft_full(int(qubits)),
        "ansatz": ansatz.assign_parameters(random.uniform(0, math.tau, ansatz.num_parameters)),
    }
    return {
        "narrow schedule": _scheduled(int(narrow), 250, seed),
        "wide schedule": _scheduled(int(wide), 300, seed),
        **{
            name: sq.read_program(circuit.measure_all(inplace=False), 0.1)
            for name, circuit in circuits.items()
        },
    }


def program_set(size: int, seed: int) -> Iterator[tuple[dict[str, Any], sq.Scenario, pd.DataFrame]]:
    """`size` candidates for each program, windowing, law of decode times and use of guesses."""
    random = np.random.default_rng(seed)
    kinds = itertools.product(programs(seed).items(), _WINDOWINGS, _DECODERS)
    for (name, program), windowing, decoder in kinds:
        for guesses in (False, True)[: 1 + (windowing != "none")]:
            distance = int(random.choice([7, 11, 15, 21]))
            qec: Any = {"distance": distance, "windowing": windowing, "decoder": _DECODERS[decoder]}
            # A decode takes from a tenth of the cycles between two windows to `most` times them.
            apart = {"sliding": distance, "parallel": 2 * distance, "none": 1}[windowing]
            most = 1.2 if windowing == "sliding" and not guesses else 3
            table = pd.DataFrame(
                {
                    "qec.decode_speedup": (1 / apart / _times(random, 0.1, most, size)).round(6),
                    "qec.link.latency": _times(random, 0.1e-6, 10e-6, size),
                }
            )
            if guesses:
                qec["speculation"] = sq.Speculation("1 us", 0.9)
                table["qec.speculation.accuracy"] = random.uniform(0.6, 0.99, size).round(3)
            scenario = _running(program, qec)
            # The lanes are from 0.9 to 5 times what its mean patches would keep busy if idle.
            alive = build(scenario)[0].pipelines.patches.item()
            busy = alive / apart / table["qec.decode_speedup"]
            table["resources.decoder"] = np.ceil(busy * _times(random, 0.9, 5, size)).astype(int)
            kind = {"program": name, "windowing": windowing, "decoder": decoder, "guesses": guesses}
            yield kind, scenario, table


def accuracy(size: int = 2, seed: int = SEED) -> Iterator[Figure]:
    """Each kind of design would take `recurrence` a compilation, so its equal `explicit` runs."""
    rows = []
    for kind, scenario, candidates in program_set(size, seed):
        ours, exact = (sq.sweep(scenario, candidates, mode) for mode in ("fluid", "explicit"))
        rows.append(ours.join(exact, rsuffix=", exact").assign(**kind))
    table = pd.concat(rows, ignore_index=True)
    said, does = (
        table[name].to_numpy(bool, na_value=False) for name in ("keeps_up", "keeps_up, exact")
    )
    parts = {"that keep up": does, "that fluid says keep up": said & does}
    parts |= {f"with windowing {own}": does & (table["windowing"] == own) for own in _WINDOWINGS}
    for name, chosen in parts.items():
        targets = (10, 25) if chosen is does else ()
        ours, exact = (table[f"program.stretch{side}"][chosen] for side in ("", ", exact"))
        yield from summary(f"stretch of programs {name}", ours, exact, *targets)
    ours, exact = (table[f"program.gate_wait.mean{side}"][does] for side in ("", ", exact"))
    yield from summary("mean gate wait of programs that keep up", ours, exact)
    yield Figure("designs that do not keep up", (~does).sum())
    yield Figure("of which fluid says that they do", (said & ~does).sum(), at_most=0)
    yield Figure("designs that keep up, and fluid says that they do not", (does & ~said).sum())


def speed(gates: int = 2000) -> Iterator[Figure]:
    """The exact time is that of every 16th candidate, times 16."""
    decoder = {"edges": ["5 us", "12 us", "25 us", "90 us"], "counts": [80, 19, 1]}
    qec: Any = {"distance": 15, "decoder": decoder, "speculation": sq.Speculation("1 us", 0.9)}
    scenario = _running(_scheduled(28, gates, SEED), qec)
    speedups = np.linspace(1, 2, 1000).round(6)
    runs = [
        partial(sq.sweep, scenario, {"qec.decode_speedup": own}, mode)
        for mode, own in (("fluid", speedups), ("recurrence", speedups[::16]))
    ]
    first = once(runs[0])[0]
    ours, exact = taking_turns(runs, 3)
    yield Figure(f"1,000 fluid candidates of a program of {gates:,} gates", ours, "s")
    yield Figure("their first call's extra time", first - ours, "s")
    yield Figure("their speed over recurrence", exact * 1000 / len(speedups[::16]) / ours, "x", 30)


def run() -> list[Figure]:
    with warnings.catch_warnings(action="ignore", category=sq.SqecWarning):
        return [*speed(), *accuracy()]
