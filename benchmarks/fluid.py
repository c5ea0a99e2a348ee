"""The speed and the memory of `fluid`, on the sweep set."""

from __future__ import annotations

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import sqec_jax as sq
from benchmarks.designs import mixed, sweep_set
from benchmarks.harness import Figure, once, timed

_CANDIDATES, _MANY = 200_000, 1_000_000


def _peak_gigabytes() -> float:
    """In a process of its own, so that the peak is this sweep's."""
    table = sq.sweep(mixed(4), sweep_set(_MANY), "fluid")
    assert len(table) == _MANY and set(table["status"].unique()) == {"ok"}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def run() -> list[Figure]:
    # First, as a new process starts from its parent's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        gigabytes = process.submit(_peak_gigabytes).result()
    scenario, candidates = mixed(4), sweep_set(_CANDIDATES)
    swept = timed(lambda: sq.sweep(scenario, candidates, "fluid"), repeats=1)
    explicit, _ = once(lambda: sq.simulate(scenario, "explicit"))
    return [
        Figure(f"{_CANDIDATES:,} fluid candidates", swept.seconds, "s"),
        Figure("their first call's extra time", swept.compile_seconds, "s"),
        Figure("one explicit run", explicit, "s"),
        Figure("fluid candidates / one explicit run", swept.seconds / explicit, at_most=1),
        Figure(f"peak memory of {_MANY:,} fluid candidates", gigabytes, "GB", at_most=2),
    ]
