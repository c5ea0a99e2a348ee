"""Workloads. The families have the paper's stage order, and times that are all chosen."""

from __future__ import annotations

import os
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from sqec_jax.base.errors import InputError, located, shown
from sqec_jax.base.units import Duration
from sqec_jax.importers.intervals import holds_intervals, read_intervals
from sqec_jax.importers.programs import program_of
from sqec_jax.importers.qdk import read_estimate
from sqec_jax.schema import parsers
from sqec_jax.schema.estimate import Estimate, lanes_for
from sqec_jax.schema.jobs import Classical, Job, Protected, Send, Stage
from sqec_jax.schema.program_source import names_a_program, parse_program
from sqec_jax.schema.qec import Time
from sqec_jax.schema.table import Table, key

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
    prepare = [size.on("cpu", 110), *size.anneal(120), size.on("gpu", 90), size.on("cpu", 30)]
    return [*prepare, *size.execute(1200), size.on("cpu", 80)]


def _job_shop(size: _Sizes) -> list[Stage]:
    prepare = [size.on("cpu", 140), size.on("cpu", 60), size.on("cpu", 30)]
    return [*prepare, *size.execute(700), size.on("cpu", 60)]


def _unit_commitment(size: _Sizes) -> list[Stage]:
    prepare = [size.on("cpu", 120), *size.anneal(160), size.on("cpu", 50), size.on("cpu", 30)]
    return [*prepare, *size.execute(750), size.on("cpu", 70)]


def _vqe(size: _Sizes) -> list[Stage]:
    stages = [size.on("cpu", 220), *size.anneal(80)]
    for _ in size.repeats(14, 18):
        stages += [size.on("cpu", 115), size.on("cpu", 30), *size.execute(136)]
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
_SOURCES = ("name", "file", "estimate", "program")
_GENERATED = ("replicas", "seed", "spread")
_TABLE_KEYS = ("encoding", "decimal")


@parsers.fixed
def _flag(given: Any) -> bool:
    if not isinstance(given, bool):
        raise InputError(f"got {shown(given)}; write true or false")
    return given


@dataclass(frozen=True, repr=False)
class Workload(Table):
    """Jobs that are generated from a seed, or imported from a file.

    Give exactly one of `name`, `file`, `estimate` and `program`.

    In a generated job, each stage's time is sampled within a quarter of a typical value, which is
    chosen and not measured. An annealing stage sends about 200 kB over the host path and then holds
    `annealer`, a resource that these workloads declare. A quantum run sends about 50 kB over the
    control path, runs a protected interval, and returns about 100 kB over `downlink`.

    Args:
        name: The family of jobs to generate: `"pipeline"`, `"job-shop"`, `"unit-commitment"`,
            `"vqe"` or `"portfolio"`. `"mixed"` has the first four.
        replicas: The number of generated jobs of each family. Raising it adds jobs and leaves the
            earlier ones unchanged.
        seed: The seed of the generated jobs' sizes and arrivals.
        spread: The time within which generated jobs arrive at random, as text with a unit or in
            seconds.
        file: The path of an interval list, as `read_intervals` takes it. It may also be a QDK
            estimate in a .json file, or a program in a .lss or .qasm file. Those are read at once,
            and are then held as `estimate` or `program`.
        encoding: The encoding of an interval list that is not Unicode, such as `"cp1252"`.
        decimal: The decimal mark, `"."` or `","`, if a list's numbers could be read either way.
        entry: Which QDK estimate to take, counted from 0, if the file has several.
        gates: Whether a QDK estimate's T gates wait for their decodes.
        estimate: The figures that were read from a QDK estimate, as a saved scenario holds them.
        program: A program to run as the only job, in any form that `Protected` accepts.
    """

    name: str | None = key(_workload_name, None)
    replicas: int = key(parsers.fixed(parsers.Whole(1, 4096)), 1)
    seed: int = key(parsers.fixed(parsers.Whole(0, 2**63 - 1)), 0)
    spread: Time = key(parsers.fixed(parsers.duration), "100 ms")
    file: str | os.PathLike[str] | None = key(parsers.parse_path, None)
    encoding: str | None = key(parsers.name, None)
    decimal: str | None = key(parsers.parse_decimal, None)
    entry: int | None = key(parsers.fixed(parsers.Whole(0, 2**31)), None)
    gates: bool = key(_flag, False)
    estimate: Estimate | None = key(Estimate._parse, None)
    program: Any = key(parse_program, None)

    @classmethod
    def _parse(cls, given: Any) -> Self:
        if isinstance(given, str | os.PathLike):
            given = {"name": given}
        if isinstance(given, Mapping) and _is_path(given.get("name")):
            given = {"file" if name == "name" else name: value for name, value in given.items()}
        return super()._parse(given)

    def _check(self) -> None:
        if sum(getattr(self, name) is not None for name in _SOURCES) != 1:
            raise InputError('give either name = "mixed" or file = "intervals.csv", and not both')
        if names_a_program(self.file):
            self._set("program", parse_program(self.file))
            self._set("file", None)
        if self.program is not None:
            with located("program"):
                self._set("program", program_of(self.program))
        is_json = self.file is not None and Path(self.file).suffix.lower() == ".json"
        if self.file is not None and is_json and not holds_intervals(os.fspath(self.file)):
            self._set("estimate", read_estimate(self.file, self.entry))
            self._set("file", None)
            self._set("entry", None)
        kind, own = ("an interval list", _TABLE_KEYS) if self.file else ("an estimate", ["gates"])
        if self.name is not None:
            kind, own = "a named workload", _GENERATED
        elif self.program is not None:
            kind, own = "a program", ()
        for name in self._entries():
            if name not in (*_SOURCES, *own):
                raise InputError(f"has no meaning for {kind}; remove it", name)

    def jobs(self) -> tuple[Job, ...]:
        """Return the jobs that the workload generates or imports."""
        if self.file is not None:
            return read_intervals(self.file, encoding=self.encoding, decimal=self.decimal)
        if self.program is not None:
            return (Job([Protected(program=self.program)], "program"),)
        return _generate(self)

    def lanes(self) -> dict[str, int]:
        """Return the resources that the workload declares, each with its default lanes."""
        if self.program is not None:
            return lanes_for(len(self.program.places))
        return self.estimate.lanes() if self.estimate else {ANNEALER: 1}


def _is_path(name: Any) -> bool:
    return isinstance(name, os.PathLike) or (isinstance(name, str) and "." in name)


@lru_cache(maxsize=16)
def _generate(workload: Workload) -> tuple[Job, ...]:
    if workload.estimate:
        return (workload.estimate.job(),)
    families = list(_FAMILIES)[:4] if workload.name == "mixed" else [str(workload.name)]
    jobs = []
    for replica in range(workload.replicas):
        for family in families:
            size = _Sizes(workload.seed, family, replica)
            share = Fraction(int(size.uniform() * 10**4), 10**4)
            arrival = Duration(Duration.of(workload.spread).value * share)
            jobs.append(Job(_FAMILIES[family](size), f"{family}-{replica}", arrival))
    return tuple(jobs)
