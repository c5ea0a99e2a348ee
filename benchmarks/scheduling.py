"""What orders of service, factories and aligned windows cost to run, and fluid's errors on them."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sqec_jax as sq
from benchmarks import fluid_programs
from benchmarks.accuracy import SEED, summary
from benchmarks.harness import Figure
from experiments.stopwatch import taking_turns

_OPTIONS: dict[str, dict[str, Any]] = {
    "aligned windows": {"qec.windowing": "aligned"},
    "factories": {"factories": {"count": 8, "cycles": 100}},
    'scheduling = "gates"': {"qec.scheduling": "gates"},
}


def speed() -> Iterator[Figure]:
    machine = sq.load("example:machine")
    decoder = {"edges": ["5 us", "12 us", "25 us", "90 us"], "counts": [80, 19, 1]}
    qec: Any = {"decoder": decoder, "windowing": "parallel"}
    program = fluid_programs.running(fluid_programs.scheduled(28, 5000, SEED), qec)
    program = program.replace({"resources.decoder": 24})
    for what, plain, options in (
        ("1,000 patches", machine, {'scheduling = "oldest"': {"qec.scheduling": "oldest"}}),
        ("a program of 5,000 gates", program, _OPTIONS),
    ):
        designs = [plain, *map(plain.replace, options.values())]
        without, *times = taking_turns([partial(sq.simulate, d, compiled=True) for d in designs], 3)
        yield Figure(what, without, "s")
        for name, time in zip(options, times, strict=True):
            yield Figure(f"the same with {name}, over that", time / without, "x")


def _accepted(size: int, seed: int) -> Iterator[dict[str, Any]]:
    """Each design that fluid says keeps up, with its exact answer."""
    random = np.random.default_rng(seed)
    programs = fluid_programs.programs(seed).values()
    for program, speculates in itertools.product(programs, (False, True)):
        kind = {"feature": str(random.choice(["fixed", "profiles", "transfers"]))}
        kind |= {"decoder": str(random.choice(["fixed", "histogram"])), "windowing": "parallel"}
        plain, table = fluid_programs.design(random, size, program, kind | {"guesses": speculates})
        supplies = {"factories.count": (1, 9), "factories.cycles": (20, 200)}
        supplied = table.assign(**{k: random.integers(*v, size) for k, v in supplies.items()})
        for name, changes in _OPTIONS.items():
            scenario, candidates = (
                plain.replace(changes),
                supplied if name == "factories" else table,
            )
            ours = sq.sweep(scenario, candidates, "fluid")
            for row in np.flatnonzero(ours["keeps_up"]):
                exact = sq.sweep(scenario, candidates.iloc[[row]], "explicit").iloc[0]
                stretches = ours["program.stretch"].iloc[row], exact["program.stretch"]
                yield dict(zip(("ours", "exact"), stretches, strict=True)) | {
                    "option": name,
                    "keeps_up": exact["keeps_up"],
                }


def accuracy(size: int = 4, seed: int = SEED) -> Iterator[Figure]:
    table = pd.DataFrame(_accepted(size, seed))
    for name, own in table[table["keeps_up"]].groupby("option"):
        yield Figure(f"designs with {name} that keep up, as fluid says", len(own))
        yield from summary("their stretch in fluid", own["ours"], own["exact"])
    wrong = np.count_nonzero(~table["keeps_up"].to_numpy(bool))
    yield Figure("designs that fluid wrongly says keep up", float(wrong), at_most=0)


def run() -> list[Figure]:
    with warnings.catch_warnings(action="ignore", category=sq.SqecWarning):
        return [*speed(), *accuracy()]
