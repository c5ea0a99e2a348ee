"""The paper's workload families. Their stage order is the paper's; all their times are chosen."""

from __future__ import annotations

import random
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self

from sqec_jax.scenario import parsers
from sqec_jax.scenario.jobs import Classical, Job, Protected, Send, Stage
from sqec_jax.scenario.qec import Time
from sqec_jax.scenario.table import Table, key
from sqec_jax.units import Duration

ANNEALER = "annealer"


class _Sizes:
    """One job's seeded sizes: each is its typical value, give or take a quarter."""

    def __init__(self, seed: int, family: str, replica: int) -> None:
        # Python promises the same random() for the same seed in every version.
        self.uniform = random.Random(f"{seed} {family} {replica}").random

    def _around(self, typical: int) -> int:
        return round(typical * (0.75 + 0.5 * self.uniform()))

    def _time(self, milliseconds: int) -> Duration:
        return Duration(Fraction(self._around(1000 * milliseconds), 10**6))

    def on(self, resource: str, milliseconds: int) -> Stage:
        return Classical(resource, self._time(milliseconds))

    def anneal(self, milliseconds: int) -> list[Stage]:
        return [Send(self._around(200_000)), self.on(ANNEALER, milliseconds)]

    def execute(self, milliseconds: int) -> list[Stage]:
        """Submit a circuit, run it under protection, and return its results."""
        submit = Send(self._around(50_000), "control")
        run = Protected(self._time(milliseconds))
        return [submit, run, Send(self._around(100_000), resource="downlink")]

    def repeats(self, least: int, most: int) -> range:
        return range(least + int(self.uniform() * (most - least + 1)))


def _pipeline(size: _Sizes) -> list[Stage]:
    prepare = [size.on("cpu", 260), *size.anneal(120), size.on("gpu", 90), size.on("cpu", 60)]
    return [*prepare, *size.execute(800), size.on("cpu", 200)]


def _job_shop(size: _Sizes) -> list[Stage]:
    prepare = [size.on("cpu", 340), size.on("cpu", 120), size.on("cpu", 50)]
    return [*prepare, *size.execute(1000), size.on("cpu", 120)]


def _unit_commitment(size: _Sizes) -> list[Stage]:
    prepare = [size.on("cpu", 280), *size.anneal(160), size.on("cpu", 110), size.on("cpu", 60)]
    return [*prepare, *size.execute(950), size.on("cpu", 140)]


def _vqe(size: _Sizes) -> list[Stage]:
    stages = [size.on("cpu", 220), *size.anneal(80)]
    for _ in size.repeats(14, 18):
        stages += [size.on("cpu", 115), size.on("cpu", 30), *size.execute(110)]
    return [*stages, size.on("cpu", 140)]


def _portfolio(size: _Sizes) -> list[Stage]:
    stages = [size.on("cpu", 180), size.on("gpu", 70), *size.anneal(100)]
    for _ in size.repeats(3, 5):
        stages += [size.on("cpu", 40), *size.execute(220), size.on("gpu", 50)]
    return [*stages, size.on("cpu", 100)]


_FAMILIES: dict[str, Callable[[_Sizes], list[Stage]]] = {
    "pipeline": _pipeline,
    "job-shop": _job_shop,
    "unit-commitment": _unit_commitment,
    "vqe": _vqe,
    "portfolio": _portfolio,
}
WORKLOADS = {
    "pipeline": "preprocess, anneal, process on a GPU, transform, one protected run, postprocess",
    "job-shop": "preprocess, process, transform, one protected run, postprocess",
    "unit-commitment": "preprocess, anneal, process, transform, one protected run, postprocess",
    "vqe": "preprocess, annealer warm start, 14 to 18 optimiser steps with a protected run each",
    "portfolio": "preprocess, anneal, 3 to 5 protected runs scored on a GPU (order chosen by us)",
    "mixed": "pipeline, job-shop, unit-commitment and vqe, `replicas` of each",
}
_workload_name = parsers.choice("workload", WORKLOADS)


@dataclass(frozen=True, repr=False)
class Workload(Table):
    """Generated jobs: `replicas` of each family, which arrive at random within `spread`."""

    name: str = key(_workload_name, example='name = "mixed"')
    replicas: int = key(parsers.fixed(parsers.Whole(1, 4096)), 1)
    seed: int = key(parsers.fixed(parsers.Whole(0, 2**63 - 1)), 0)
    spread: Time = key(parsers.fixed(parsers.duration), "100 ms")

    @classmethod
    def _parse(cls, given: Any) -> Self:
        return cls(_workload_name(given)) if isinstance(given, str) else super()._parse(given)

    def jobs(self) -> tuple[Job, ...]:
        """The jobs. More replicas add jobs and leave the earlier ones as they were."""
        return _generate(self)


@lru_cache(maxsize=16)
def _generate(workload: Workload) -> tuple[Job, ...]:
    families = list(_FAMILIES)[:4] if workload.name == "mixed" else [workload.name]
    jobs = []
    for replica in range(workload.replicas):
        for family in families:
            size = _Sizes(workload.seed, family, replica)
            share = Fraction(int(size.uniform() * 10**4), 10**4)
            arrival = Duration(Duration.of(workload.spread).value * share)
            jobs.append(Job(_FAMILIES[family](size), f"{family}-{replica}", arrival))
    return tuple(jobs)
