"""Whole machines: many patches, with decode times that never repeat."""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from unittest import mock

import sqec_jax as sq
from benchmarks import baselines
from benchmarks.designs import machine
from benchmarks.harness import COMMAND, Figure, in_new_process
from experiments.stopwatch import once, taking_turns, timed
from sqec_jax.arrays.plan import CYCLE, DECODE, take
from sqec_jax.arrays.randomness import interval_key
from sqec_jax.engines.passes import capacity
from sqec_jax.plan.build import build

# For each design: its rounds, and its target over SimPy.
_DESIGNS = {
    "parallel": (400_000, 10_000),
    "sliding": (200_000, 5_000),
    "gates": (42_000, 10_000),
    "rounds": (10_000, 400),
}
_APART = (
    "import sqec_jax as sq, benchmarks.designs as d, experiments.stopwatch as s; "
    "t = s.timed(lambda: sq.simulate(d.machine{!r}), 1); print(t.seconds / t.result.rounds)"
)
_ARCHITECTURE = {
    "qec.decoder": {"edges": ["1 us", "3 us"], "counts": [1]},
    "qec.then": [
        sq.Step(
            "matching", sq.Distribution(edges=["5 us", "12 us", "25 us"], counts=[4, 1]), "cpu"
        ),
        sq.Step("hard", "90 us", "gpu", probability=0.01),
    ],
    "qec.speculation": sq.Speculation("1 us", 0.9),
    "resources.cpu": 801,
    "resources.gpu": 101,
}


def _operation_seconds(scenario: sq.Scenario) -> float:
    """Readouts and transfers cost nothing in these designs, and are not counted."""
    timing = timed(partial(sq.simulate, scenario))
    stages = timing.result.exact["stages"]
    return timing.seconds / sum(stages[n]["count"] for n in stages.keys() - {"readout", "syndrome"})


@contextmanager
def _c_loop(scenario: sq.Scenario) -> Iterator[Callable[[], object]]:
    plan = take(build(scenario)[0], 0)
    qec: Any = take(plan.pipelines, 0)
    draws, key = qec.draws, interval_key(scenario.seed, 0, 0) ^ int(qec.draws.salt[0])
    lanes, rounds = plan.lanes[qec.resource], plan.steps.rounds[0]
    numbers = [qec.patches, rounds, qec.time[CYCLE], qec.commit, qec.buffer, lanes[DECODE], key]
    for index in range(3):
        numbers += [draws.cumulative[0, index], draws.low[0, index], draws.width[0, index]]
    for stage in range(DECODE):
        numbers += [qec.time[stage], qec.hold[stage], lanes[stage]]
    with baselines.compiled_c("window_loop.c") as program:
        run = partial(subprocess.check_output, [program, *map(str, numbers)])
        if int(run()) != (sq.simulate(scenario).exact or {})["stages"]["decode"]["wait"]:
            raise RuntimeError("the C loop does not model the same decodes")
        yield run


def _command_seconds() -> float:
    """From start to finish, with nothing in the cache."""
    with tempfile.TemporaryDirectory() as folder:
        machine("parallel", 10**6).save(file := f"{folder}/machine.toml")
        return in_new_process(COMMAND, "run", file, SQEC_CACHE_MB="0").seconds


def _speeds() -> list[Figure]:
    designs = {name: machine(name, rounds) for name, (rounds, _) in _DESIGNS.items()}
    designs["behind"] = machine("parallel", 80_000).replace({"resources.decoder": 300})
    runs = {name: partial(sq.simulate, design) for name, design in designs.items()}
    rates = {name: float(run().rounds) for name, run in runs.items()}
    with _c_loop(designs["sliding"]) as in_c:
        simpy, (c_seconds, *seconds) = baselines.beside_simpy([in_c, *runs.values()])
    c_rate = rates["sliding"] / c_seconds
    rates = {name: rates[name] / own for name, own in zip(runs, seconds, strict=True)}
    figures = [
        Figure(f"{name}_1000 over SimPy", rates[name] / simpy, "x", at_least=target)
        for name, (_, target) in _DESIGNS.items()
    ]
    sliding = machine("sliding", 20_000)
    # Speculation runs on events, so the plain design is kept off the passes too.
    with mock.patch.object(capacity, "LARGEST_CHUNK", 0):
        plain = _operation_seconds(sliding)
    cost = _operation_seconds(sliding.replace(_ARCHITECTURE)) / plain
    return [
        Figure("SimPy", simpy, "rounds/s"),
        *figures,
        *(Figure(f"{name}_1000", rates[name], "rounds/s") for name in _DESIGNS),
        Figure("a C loop over the decodes alone, over sliding", c_rate / rates["sliding"], "x"),
        Figure("a second of parallel_1000, by sqec run", _command_seconds(), "s"),
        Figure(
            "falling behind over keeping up", rates["behind"] / rates["parallel"], "x", at_least=0.5
        ),
        Figure(
            "an event with chain, escalation and speculation, over one without",
            cost,
            "x",
            at_most=2,
        ),
    ]


def _whole_seconds() -> list[Figure]:
    """Each design's million cycles in full, once its passes are compiled."""
    figures = []
    for name in ("parallel", "sliding", "rounds"):
        run = partial(sq.simulate, machine(name, 10**6))
        sq.simulate(machine(name, _DESIGNS[name][0]))
        figures.append(Figure(f"a second of {name}_1000, in full", once(run)[0], "s"))
    return figures


def _sizes() -> list[Figure]:
    runs = [partial(sq.simulate, machine("parallel", 10**8 // n, n)) for n in (100, 25_481)]
    few, many = (10**8 / seconds for seconds in taking_turns(runs, 8))
    short, long, million = (
        in_new_process(_APART.format(("parallel", *size)))
        for size in ((50_000,), (1_000_000,), (400, 10**6))
    )
    return [
        Figure("a round on 25,481 patches over one on 100", few / many, "x", at_most=2),
        Figure("a round on a million patches over one on 100", few * float(million.output), "x"),
        Figure("memory for a million patches", million.gigabytes, "GB", at_most=2),
        Figure("memory for 1,000", long.gigabytes, "GB", at_most=2),
        Figure(
            "that over a run 20 times shorter", long.gigabytes / short.gigabytes, "x", at_most=1.1
        ),
    ]


def _short_runs() -> list[Figure]:
    fixed = machine("parallel", 2_000).replace({"qec.decoder": "19 us"})
    figures = [
        Figure(
            "fixed times, 2,000 cycles", timed(partial(sq.simulate, fixed)).seconds, "s", at_most=1
        )
    ]
    small = machine("sliding", 500, 10)
    ratio = (
        timed(partial(sq.simulate, small, "scan")).seconds
        / once(partial(sq.simulate, small, "explicit"))[0]
    )
    return [*figures, Figure("10 patches for 500 cycles, over explicit", ratio, "x", at_most=1)]


def run() -> list[Figure]:
    with warnings.catch_warnings(action="ignore", category=sq.SqecWarning):
        return [*_speeds(), *_whole_seconds(), *_sizes(), *_short_runs()]
