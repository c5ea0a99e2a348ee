"""How time and memory grow with cores, candidates, jobs and lanes."""

from __future__ import annotations

import os
from functools import partial

import pandas as pd

import sqec_jax as sq
from benchmarks.designs import mixed, sweep_set
from benchmarks.harness import Figure, Process, in_new_process, once, timed

# Linear is 10; the rest is room for noise.
_LINEAR = 13
_ONLY_CORES = "import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{}])"
_MEASURE = """
import sqec_jax as sq
from benchmarks.designs import *
from benchmarks.harness import timed
from benchmarks.scaling import many_jobs, many_lanes
given = {}
print(timed(lambda: sq.{}(*given), {}).seconds)
"""


def many_jobs(count: int) -> sq.Scenario:
    scenario = mixed(16)
    return scenario.replace({f"jobs.{job}.count": count // 16 for job in range(16)})


def many_lanes(lanes: int) -> sq.Scenario:
    """As many decoder lanes as rounds in flight, all of them busy, for a fixed number of rounds."""
    qec = sq.Qec(
        distance=3, cycle="1 us", decoder=f"{lanes} us", max_outstanding=lanes, transfer="pipelined"
    )
    return sq.Scenario(qec, [sq.Job([sq.Protected(rounds=200_000)])], {"decoder": lanes})


def _measured(function: str, arguments: str, repeats: int = 2, before: str = "") -> Process:
    process = in_new_process(before + _MEASURE.format(arguments, function, repeats))
    return process._replace(seconds=float(process.output))


def _tenfold(name: str, function: str, arguments: str, size: int) -> list[Figure]:
    few, many = (_measured(function, arguments.format(n)) for n in (size, 10 * size))
    sizes = f"{10 * size:,} {name} over {size:,}"
    return [
        Figure(f"time, {sizes}", many.seconds / few.seconds, "x", at_most=_LINEAR),
        Figure(f"peak memory, {sizes}", many.gigabytes / few.gigabytes, "x", at_most=10),
    ]


def _stragglers() -> Figure:
    """Four candidates whose effects never repeat, among 2,000 whose effects do."""
    scenario = mixed(4).replace({"qec.effects": [{"preset": "link-jitter", "period": 1}]})
    quick = sweep_set(2000).assign(**{"qec.effects.0.period": 1})
    slow = sweep_set(4, seed=1).assign(**{"qec.effects.0.period": 2**31})
    apart = (
        timed(partial(sq.sweep, scenario, quick), 1).seconds
        + once(partial(sq.sweep, scenario, slow))[0]
    )
    mixture = pd.concat([quick, slow]).sample(frac=1, random_state=0)
    together = once(partial(sq.sweep, scenario, mixture))[0]
    return Figure(
        "time with 4 uncontracted candidates mixed in, over run apart",
        together / apart,
        "x",
        at_most=1.25,
    )


def run() -> list[Figure]:
    figures = []
    if len(os.sched_getaffinity(0)) > 1:
        one, two = (
            _measured("sweep", "mixed(4), sweep_set(10_000)", 3, _ONLY_CORES.format(cores))
            for cores in (1, 2)
        )
        figures.append(
            Figure("speed of two cores over one", one.seconds / two.seconds, "x", at_least=1.7)
        )
    return [
        *figures,
        _stragglers(),
        *_tenfold("candidates", "sweep", "mixed(4), sweep_set({})", 4000),
        *_tenfold("jobs", "simulate", "[many_jobs({})]", 256),
        *_tenfold("lanes", "simulate", "many_lanes({}), 'scan'", 8),
    ]
