"""1,000 profiles in one batched fit, against a pandas group-by loop over numpy.linalg.lstsq."""

from __future__ import annotations

import itertools
import warnings

import numpy as np
import pandas as pd

from benchmarks.harness import Figure
from experiments.stopwatch import once, timed
from sqec_jax.base.errors import SqecWarning
from sqec_jax.timing.evidence import DIMENSIONS, EXPONENTS
from sqec_jax.timing.fit.fitting import fit

PROFILES = 1000
_REPEATS = 7


def _timings() -> pd.DataFrame:
    """The paper's grid of 96 points for each profile, under a random power law with noise."""
    grid = itertools.product((3, 5, 7, 9, 11, 13), (1, 2), (1, 128), (3e-4, 1e-3, 3e-3, 1e-2))
    points = np.array([(d, k * d, b, p) for d, k, b, p in grid])
    random = np.random.default_rng(0)
    logs = random.uniform((1, 0, -1, 0), (3, 1, 0, 1), (PROFILES, 4)) @ np.log(points).T
    return pd.DataFrame(np.tile(points, (PROFILES, 1)), columns=list(DIMENSIONS)).assign(
        decoder=np.repeat([f"decoder{index:04}" for index in range(PROFILES)], len(points)),
        unit="shot",
        seconds=1e-7 * np.exp(random.normal(logs, 0.2)).ravel(),
    )


def _loop(timings: pd.DataFrame) -> np.ndarray:
    """What the paper reports of each profile: coefficients, R², and median and p95 error."""
    fits = []
    for _, rows in timings.groupby(["decoder", "unit"]):
        design = np.column_stack([np.ones(len(rows)), np.log(rows[list(DIMENSIONS)].to_numpy())])
        target = np.log(rows["seconds"].to_numpy())
        coefficients = np.linalg.lstsq(design, target)[0]
        residual = target - design @ coefficients
        r2 = 1 - residual @ residual / np.sum((target - target.mean()) ** 2)
        fits.append([*coefficients, r2, *np.quantile(np.exp(np.abs(residual)), [0.5, 0.95])])
    return np.array(fits)


def run() -> list[Figure]:
    timings = _timings()
    loop = timed(lambda: _loop(timings), _REPEATS)
    with warnings.catch_warnings(action="ignore", category=SqecWarning):
        batched = timed(lambda: fit(timings, resamples=0, held_out=False), _REPEATS)
        in_full, _ = once(lambda: fit(timings))
    table = batched.result.table
    columns = [*EXPONENTS, "r2", "median_error", "p95_error"]
    found = np.column_stack([np.log(table.alpha), table[columns]])
    return [
        Figure("group-by loop over lstsq", loop.seconds, "s"),
        Figure("sq.fit, for the same figures", batched.seconds, "s"),
        Figure("its compilation", batched.compile_seconds, "s"),
        Figure("speed-up", loop.seconds / batched.seconds, "x", at_least=5),
        Figure("largest difference", float(np.abs(found - loop.result).max()), at_most=1e-8),
        Figure("sq.fit with intervals, held-out errors and floors, compiling", in_full, "s"),
    ]
