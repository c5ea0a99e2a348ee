"""The exact modes against SimPy, against C and against each other."""

from __future__ import annotations

from functools import partial

import sqec_jax as sq
from benchmarks import baselines
from benchmarks.designs import mixed, one_stream, sweep_set
from benchmarks.harness import Figure, in_new_process
from experiments.ablation import makespan_only_share
from experiments.stopwatch import once, taking_turns, timed

_ROUNDS, _C_ROUNDS = 1_000_000, 6_000_000


def _single_runs() -> list[Figure]:
    stressed = one_stream(_ROUNDS // 8).replace({"qec.effects": "stress"})
    runs = [
        partial(sq.simulate, one_stream(_ROUNDS), "scan"),
        partial(sq.simulate, mixed(16)),
        partial(sq.simulate, mixed(256)),
        partial(sq.simulate, stressed, "scan"),
    ]
    first = [once(run) for run in runs]
    with baselines.c_loop(_C_ROUNDS) as c_run:
        scan, sixteen, many, stress, c_loop = taking_turns([*runs, c_run], 30)
    rate, c_rate, simpy = _ROUNDS / scan, _C_ROUNDS / c_loop, baselines.simpy_rate()
    gain = first[1][1].rounds / rate / sixteen
    short, long = taking_turns(
        [partial(sq.simulate, one_stream(n), compiled=True) for n in (10**3, 10**11)], 30
    )
    code = "import sqec_jax as sq, benchmarks.designs as d; sq.simulate(d.mixed(256))"
    return [
        Figure("SimPy, one stream", simpy, "rounds/s"),
        Figure("C loop, one stream", c_rate, "rounds/s"),
        Figure("scan, one stream", rate, "rounds/s"),
        Figure("scan, compilation", first[0][0] - scan, "s"),
        Figure("scan over SimPy", rate / simpy, "x", at_least=200),
        Figure("C loop over scan", c_rate / rate, "x", at_most=4),
        Figure("scan under stress over SimPy", _ROUNDS // 8 / stress / simpy, "x", at_least=100),
        Figure("recurrence, mixed 16", 1e3 * sixteen, "ms"),
        Figure("recurrence, compilation", first[1][0] - sixteen, "s"),
        Figure("recurrence over scan at its rate, mixed 16", gain, "x", at_least=1000),
        Figure("recurrence, mixed 256", 1e3 * many, "ms"),
        Figure("time of mixed 256 over mixed 16", many / sixteen, "x", at_most=32),
        Figure("peak memory, mixed 256", in_new_process(code).gigabytes, "GB", at_most=1.5),
        Figure("time of 10^11 rounds over 10^3", long / short, "x", at_most=1.5),
    ]


def _sweeps() -> list[Figure]:
    scenario = mixed(4)
    explicit = baselines.explicit_seconds(scenario)
    few, many = (timed(partial(sq.sweep, scenario, sweep_set(size)), 2) for size in (1000, 10_000))
    rate = sq.simulate(scenario).rounds / explicit
    return [
        Figure("explicit, mixed 4", explicit, "s"),
        Figure("explicit", rate, "rounds/s"),
        Figure("explicit over SimPy, in rounds a second", rate / baselines.simpy_rate(), "x"),
        Figure("sweep, compilation", few.compile_seconds, "s"),
        Figure("1,000 exact candidates over one explicit", few.seconds / explicit, "x", at_most=1),
        Figure("10,000 exact candidates", many.seconds, "s"),
        Figure(
            "10,000 exact candidates over one explicit", many.seconds / explicit, "x", at_most=1
        ),
    ]


def run() -> list[Figure]:
    figures = _single_runs()
    ablation = Figure(
        "kernel time, makespan only over all metrics", makespan_only_share(mixed(16)), "x"
    )
    return [*figures, ablation, *_sweeps()]
