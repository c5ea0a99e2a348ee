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
from sqec_jax.analysis.loads import mean_times, stage_rates, steady_of
from sqec_jax.arrays.plan import CYCLE
from sqec_jax.plan.build import build

FEATURES = (
    *("fixed", "histogram", "batching", "wired lanes", "chains", "profiles", "measured times"),
    *("effects", "transfers", "long programs"),
)
# Each with whether it speculates.
_WINDOWINGS = (*itertools.product(("sliding", "parallel"), (False, True)), ("none", False))
_OF_TRANSFERS = {"controller", "uplink", "downlink"}
_DECODERS: dict[str, Any] = {
    "fixed": "1 us",
    "histogram": {"edges": ["0.4 us", "1.2 us", "2.5 us", "9 us"], "counts": [80, 19, 1]},
}


def scheduled(qubits: int, gates: int, seed: int) -> sq.Program:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "program.lss")
        path.write_text("".join(random_schedule(qubits, gates, seed)), "utf-8")
        return sq.read_program(path)


def running(program: sq.Program, qec: Any) -> sq.Scenario:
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
        "narrow schedule": scheduled(int(narrow), 250, seed),
        "wide schedule": scheduled(int(wide), 300, seed),
        **{
            name: sq.read_program(circuit.measure_all(inplace=False), 0.1)
            for name, circuit in circuits.items()
        },
    }


def _measured(random: np.random.Generator) -> sq.Distribution:
    """Replayed times of one round, with a mean of about 1 us and a long tail."""
    samples = random.lognormal(-0.32, 0.8, 200).round(3) * 1e-6
    return sq.Distribution(samples=samples.tolist(), per="round", replay=True)


def _with_feature(
    feature: str, random: np.random.Generator, apart: int, qec: Any, table: pd.DataFrame
) -> None:
    """Adds to the settings, and to the candidates' columns. Windows are `apart` cycles apart."""
    size, stride = len(table), apart * 1e-6
    if feature == "batching":
        qec["batching"] = sq.Batching(int(random.choice([2, 4, 8, 16])), "1 us")
        table["qec.batching.wait"] = _times(random, 0.05 * stride, 1.5 * stride, size)
    elif feature == "wired lanes":
        qec["assignment"] = "patch"
    elif feature == "chains":
        qec["then"] = [sq.Step("strong", "1 us", str(random.choice(["cpu", "decoder"])))]
        share = _times(random, 0.01, 1, size).round(3)
        table["qec.then.strong.probability"] = share
        table["qec.then.strong.speedup"] = (share / _times(random, 0.1, 1, size)).round(6)
        table["qec.then.strong.latency"] = _times(random, 0.01 * stride, 0.3 * stride, size)
    elif feature == "profiles":
        qec["decoder"] = str(random.choice(["measured/surface-mwpm", "paper/surface-mwpm"]))
    elif feature == "measured times":
        qec["decoder"] = _measured(random)
    elif feature == "effects":
        qec["effects"] = [
            sq.Effect("fault", probability=0.01, delay="1 us"),
            sq.Effect("tail", probability=0.01, delay="1 us"),
            sq.Effect("machine", slowdown=0.05, drift=0.2, ramp=5000),
        ]
        for index in range(2):
            share = table[f"qec.effects.{index}.probability"] = _times(random, 1e-3, 0.05, size)
            delay = stride * np.minimum(_times(random, 0.01, 0.3, size) / share, 10)
            table[f"qec.effects.{index}.delay"] = delay.round(12)
    elif feature == "transfers":
        qec["transfer"] = str(random.choice(["endpoint", "link"]))
        table["qec.link.latency"] = _times(random, 0.03e-6, 1.5e-6, size)


def _busy_lanes(scenario: sq.Scenario, table: pd.DataFrame) -> pd.DataFrame:
    """For each candidate and resource, the lanes that its mean patches keep busy when idle."""
    rows = []
    for changes in table.to_dict("records"):
        plans, layout = build(scenario.replace(changes))
        pipelines = plans.pipelines
        work = stage_rates(pipelines) * mean_times(plans)[1] * pipelines.patches.item()
        busy = np.bincount(pipelines.resource.ravel(), work.ravel() / pipelines.time[0, 0, CYCLE])
        rows.append(dict(zip(layout.resources, busy, strict=False)))
    return pd.DataFrame(rows)


def design(
    random: np.random.Generator, size: int, program: sq.Program, kind: dict[str, Any]
) -> tuple[sq.Scenario, pd.DataFrame]:
    feature, windowing = kind["feature"], kind["windowing"]
    distance = int(random.choice([7, 11, 15, 21]))
    apart = {"sliding": distance, "parallel": 2 * distance, "none": 1}[windowing]
    qec: Any = {"distance": distance, "windowing": windowing, "decoder": _DECODERS[kind["decoder"]]}
    table = pd.DataFrame({"qec.link.latency": _times(random, 0.1e-6, 10e-6, size)})
    if kind["guesses"]:
        qec["speculation"] = sq.Speculation("1 us", 0.9)
        table["qec.speculation.accuracy"] = random.uniform(0.6, 0.99, size).round(3)
    _with_feature(feature, random, apart, qec, table)
    scenario = running(program, qec)

    # A decode takes from a tenth of the cycles between two windows to `most` times them.
    most = 1.2 if windowing == "sliding" and not kind["guesses"] else 3
    time = steady_of(build(scenario)[0]).decode.item() / 1e6
    table["qec.decode_speedup"] = (time / apart / _times(random, 0.1, most, size)).round(6)

    # The lanes are from 0.8 to 4 times those that are busy. Batches are seldom full, and patches
    # take unequal turns on wired lanes, so those get up to three times as many again.
    busy = _busy_lanes(scenario, table)
    spare = 3 if feature in ("batching", "wired lanes") else 1
    scarce = {"decoder", "cpu"} | (_OF_TRANSFERS if feature == "transfers" else set())
    for name in sorted(scarce & set(busy.columns[busy.any()])):
        lanes = np.ceil(busy[name] * _times(random, 0.8, 4 * spare, size))
        table[f"resources.{name}"] = lanes.astype(int)
    return scenario, table


def program_set(size: int, seed: int) -> Iterator[tuple[dict[str, Any], sq.Scenario, pd.DataFrame]]:
    """`size` candidates for each feature, windowing and use of guesses, on a program by chance."""
    random, short = np.random.default_rng(seed), programs(seed)
    for feature, (windowing, guesses) in itertools.product(FEATURES, _WINDOWINGS):
        name, decoder = (str(random.choice(list(own))) for own in (short, _DECODERS))
        if feature in _DECODERS:
            decoder = feature
        program = short[name]
        if feature == "long programs":
            name, program = "long schedule", scheduled(int(random.integers(4, 10)), 1200, seed)
        kind = {"feature": feature, "program": name, "decoder": decoder}
        kind |= {"windowing": windowing, "guesses": guesses}
        yield kind, *design(random, size, program, kind)


def compared(size: int, seed: int) -> pd.DataFrame:
    """A row for each design. The exact columns' names end in ", exact"."""
    rows = []
    for kind, scenario, candidates in program_set(size, seed):
        ours, exact = (sq.sweep(scenario, candidates, mode) for mode in ("fluid", "recurrence"))
        rows.append(ours.join(exact.add_suffix(", exact")).assign(**kind))
    return pd.concat(rows, ignore_index=True)


def errors(table: pd.DataFrame) -> Iterator[Figure]:
    said, does = (
        table[name].to_numpy(bool, na_value=False) for name in ("keeps_up", "keeps_up, exact")
    )
    parts = {"that keep up": does, "that fluid says keep up": said & does}
    parts["with a load of at most 0.9"] = does & (table["load, exact"] <= 0.9)
    parts |= {f"with {own}": does & (table["feature"] == own) for own in FEATURES}
    for name, chosen in parts.items():
        targets = (10, 25) if chosen is does else ()
        ours, exact = (table[f"program.stretch{side}"][chosen] for side in ("", ", exact"))
        yield from summary(f"stretch of programs {name}", ours, exact, *targets)
    for metric in ("makespan", "program.gate_wait.mean"):
        ours, exact = (table[f"{metric}{side}"][does] for side in ("", ", exact"))
        yield from summary(f"{metric} of programs that keep up", ours, exact)
    yield Figure("designs that do not keep up", (~does).sum())
    yield Figure("of which fluid says that they do", (said & ~does).sum(), at_most=0)
    yield Figure("designs that keep up, and fluid says that they do not", (does & ~said).sum())


def accuracy(size: int = 8, seed: int = SEED) -> Iterator[Figure]:
    """Most of its time goes on compiling each kind of design, in both modes."""
    return errors(compared(size, seed))


def speed(gates: int = 2000) -> Iterator[Figure]:
    """The exact time is that of every 16th candidate, times 16."""
    decoder = {"edges": ["5 us", "12 us", "25 us", "90 us"], "counts": [80, 19, 1]}
    qec: Any = {"distance": 15, "decoder": decoder, "speculation": sq.Speculation("1 us", 0.9)}
    scenario = running(scheduled(28, gates, SEED), qec)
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
