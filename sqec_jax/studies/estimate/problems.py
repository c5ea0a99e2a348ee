"""An estimate's input: one problem for each candidate."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sqec_jax.base.errors import (
    BadKeyError,
    InputError,
    checked,
    located,
    require_version,
    shown,
    unknown,
    unknown_key,
)
from sqec_jax.files.text import read_toml
from sqec_jax.importers.gate_counts import CountSource, counted, names_counts
from sqec_jax.report.caveats.inputs import unused_resources
from sqec_jax.scenario import keys
from sqec_jax.scenario.programs import ASSUMED
from sqec_jax.scenario.scenario import Resources, Scenario, lanes_of
from sqec_jax.schema import parsers
from sqec_jax.schema.algorithm import Algorithm
from sqec_jax.schema.estimate import lanes_for
from sqec_jax.schema.factories import Factories, check_for_estimate
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.table import Table, keys_of, parse_key

FORMAT = 1
_TABLES = ("algorithm", "factories", "qec", "resources")
_KEYS = (*_TABLES, "tick", "seed")
_NOT_OF_AN_ESTIMATE = {
    "patches": "follows from algorithm.qubits and the factories",
    "gate_every": "has no use, as every gate of algorithm.depth waits",
    "corrections": "has no use; count the corrections in algorithm.gate_cycles",
    "warm_up": "has no use, as the wait is that of the steady state",
    "deadline": "has no use, as only the mean reaction time counts",
}


class Question(NamedTuple):
    """An estimate's tables, with their paths and units settled, and their file if any."""

    entries: dict[str, Any]
    file: str = ""


class Problem(NamedTuple):
    algorithm: Algorithm
    factories: Factories
    # One patch that runs free. The search sets its distance, patches, lanes and rounds.
    scenario: Scenario
    # The keys that the user gave, or that the source of the counts did, by table.
    given: Mapping[str, frozenset[str]]
    notes: tuple[str, ...]

    @property
    def is_simulated(self) -> bool:
        return self.algorithm.gate_wait is None

    @property
    def has_decoder(self) -> bool:
        return "decoder" in self.given["qec"]

    @property
    def has_its_lanes(self) -> bool:
        return self.scenario.qec.placement in self.given["resources"]


def question_of(source: Any, typed: Mapping[str, Any] | None = None) -> Question:
    """`typed` are changes from the command line, which go in before anything is checked."""
    if isinstance(source, Question):
        return source
    if not isinstance(source, str | os.PathLike):
        is_whole = isinstance(source, Mapping) and "physicalCounts" not in source
        if isinstance(source, Scenario):
            problem = "is a scenario; give qec.logical_error and run it, or give an [algorithm]"
            raise InputError(problem, "source")
        return Question(_with_tables(source if is_whole else {"algorithm": {"data": source}}))
    file = os.fspath(source)
    entries = {"algorithm": Path(file).name} if names_counts(file) else read_toml(file)
    with located(file=file):
        changes = {k: keys.anchored(k.rpartition(".")[2], v) for k, v in (typed or {}).items()}
        entries = keys.changed(_with_tables(entries), changes)
        with parsers.as_typed(Path(file).parent):
            return Question(_settled(_with_tables(entries)), file)


def _with_tables(given: Mapping[str, Any]) -> dict[str, Any]:
    """With a dictionary for each table. A source of counts may stand for `algorithm`."""
    entries = dict(given)
    require_version(entries.pop("format", FORMAT), FORMAT, "format")
    for name in entries.keys() - _KEYS:
        if name in ("jobs", "workload"):
            problem = "belongs in a scenario; an estimate has an [algorithm] table in its place"
            raise BadKeyError(f"{problem} (sqec init --estimate writes one)", name)
        raise unknown_key(name, _KEYS)
    algorithm = entries.get("algorithm", {})
    if not isinstance(algorithm, Mapping) or "physicalCounts" in algorithm:
        is_path = isinstance(algorithm, str | os.PathLike)
        entries["algorithm"] = {"file" if is_path else "data": algorithm}
    if isinstance(qec := entries.get("qec"), Qec):
        # Its own defaults are not an estimate's.
        own = {name: getattr(qec, name) for name in ("windowing", "transfer", "apply_on")}
        entries["qec"] = own | qec._entries()
    for name in _TABLES:
        if not isinstance(table := entries.get(name, {}), Mapping):
            raise InputError(f"got {shown(table)}; write a table, as in [{name}]", name)
        entries[name] = dict(table)
    return entries


def _settled(entries: dict[str, Any]) -> dict[str, Any]:
    """Each key parsed on its own, since candidates may yet complete a table."""

    def parsed(place: str, *tables: type[Table]) -> dict[str, Any]:
        owners = {name: table for table in tables for name in keys_of(table)}
        with located(place):
            for name in entries[place].keys() - owners:
                raise unknown_key(name, owners)
            return {name: parse_key(owners[name], name, v) for name, v in entries[place].items()}

    tick = {"tick": parse_key(Scenario, "tick", entries["tick"])} if "tick" in entries else {}
    tables = {"algorithm": parsed("algorithm", Algorithm, CountSource), "qec": parsed("qec", Qec)}
    return entries | tick | tables


def problem_of(question: Question, changes: Mapping[str, Any]) -> Problem:
    with located(file=question.file):
        entries = _with_tables(keys.changed(question.entries, changes))
        # None stands for a key that is left out, as a candidate's empty cell does.
        own = {
            table: {name: value for name, value in entries[table].items() if value is not None}
            for table in _TABLES
        }
        with located("algorithm"):
            source = {
                n: own["algorithm"].pop(n) for n in keys_of(CountSource) if n in own["algorithm"]
            }
            counts = counted(CountSource(**source))
            own["algorithm"], own["qec"] = (
                counts.algorithm | own["algorithm"],
                counts.qec | own["qec"],
            )
            algorithm = Algorithm._parse(own["algorithm"])
        factories = checked("factories", Factories._parse, own["factories"])
        check_for_estimate(factories)
        settings = {name: entries[name] for name in ("tick", "seed") if name in entries}
        scenario = _machine(own["qec"], own["resources"], settings, algorithm)
    given = {table: frozenset(own[table]) for table in _TABLES}
    return Problem(algorithm, factories, scenario, given, counts.notes)


def _machine(
    qec: dict[str, Any], lanes: dict[str, Any], settings: dict[str, Any], algorithm: Algorithm
) -> Scenario:
    for name in qec.keys() & _NOT_OF_AN_ESTIMATE:
        raise InputError(f"{_NOT_OF_AN_ESTIMATE[name]}; remove it", f"qec.{name}")
    if qec.get("max_outstanding", "unbounded") != "unbounded":
        raise InputError("an estimate's machine runs free; remove it", "qec.max_outstanding")
    if "decoder" not in qec and algorithm.gate_wait is None:
        problem = 'is missing; add it, as in decoder = "12 us", or assume algorithm.gate_wait'
        raise InputError(problem, "qec.decoder")
    usual = ASSUMED | {"decoder": "0 s", "logical_error": {}}
    resources = lanes_for(1) | dict(checked("resources", Resources, lanes))
    jobs = [{"stages": [{"rounds": 1}]}]
    scenario = Scenario._parse(
        {**settings, "qec": usual | qec, "resources": resources, "jobs": jobs}
    )
    unused = [*unused_resources(scenario, [scenario.qec])]
    for name in lanes.keys() & unused:
        raise unknown("resource", name, lanes_of(scenario).keys() - unused, f"resources.{name}")
    return scenario
