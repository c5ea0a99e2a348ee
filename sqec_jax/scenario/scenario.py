"""The scenario: a machine, its QEC settings and its jobs."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqec_jax.base import limits
from sqec_jax.base.errors import InputError, located, shown, unknown
from sqec_jax.importers.intervals import by_row
from sqec_jax.importers.qdk import read_estimate
from sqec_jax.scenario import keys, programs, storage
from sqec_jax.scenario.workloads import Workload
from sqec_jax.schema import parsers
from sqec_jax.schema.estimate import FACTS, Estimate, lanes_for
from sqec_jax.schema.factories import Factories, check_for_programs, patches_of
from sqec_jax.schema.jobs import FREE_RUNNING, Job, Protected, resource_of
from sqec_jax.schema.qec import Qec, Time, overridden
from sqec_jax.schema.swept import nearest_whole, plain, require, require_fixed
from sqec_jax.schema.table import Table, key, parse_key

BUILT_IN = ("qpu", "controller", "cpu", "gpu", "fpga", "decoder", "uplink", "downlink")


class Resources(Mapping[str, Any]):
    """Lanes by name. Unlike a dictionary it cannot change, so a scenario can be hashed."""

    def __init__(self, given: Any) -> None:
        require_fixed(given)
        if not isinstance(given, Mapping):
            raise InputError(f"got {shown(given)}; write a table of lanes, such as cpu = 8")
        if len(given) > limits.MAX_RESOURCES:
            raise InputError(f"has {len(given)} names; give at most {limits.MAX_RESOURCES}")
        self._lanes = {}
        for name, lanes in given.items():
            with located(str(name)):
                self._lanes[parsers.name(name)] = parsers.Whole(1, limits.MAX_LANES)(lanes)

    def __getitem__(self, name: str) -> Any:
        return self._lanes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lanes)

    def __len__(self) -> int:
        return len(self._lanes)

    def __hash__(self) -> int:
        return hash(frozenset(self._lanes.items()))

    def __repr__(self) -> str:
        return repr(self._lanes)


@dataclass(frozen=True, repr=False)
class Scenario(Table):
    """A machine and the work that it runs, which is the input of every simulation.

    Give either `jobs` or a `workload`. A scenario cannot be changed in place, so use `replace` to
    vary it. Wherever an argument is a class such as `Qec`, a dictionary of its arguments will do.

    Args:
        qec: The QEC settings of every protected interval that does not override them.
        jobs: The jobs to run.
        resources: The number of lanes of each resource, where a lane is one core, GPU stream or
            FPGA. `qpu`, `controller`, `cpu`, `gpu`, `fpga`, `decoder`, `uplink` and `downlink`
            always exist, and have one lane unless this argument or the workload says otherwise. Any
            other resource must be declared here.
        workload: A `Workload` that generates or imports the jobs, or its name or file. An interval
            list is read at once, and becomes the `jobs`.
        tick: The step of the simulation's clock, as text with a unit or in seconds. Every duration
            is rounded to whole ticks.
        seed: The seed of everything that is random in a run, such as hardware effects and sampled
            decode times.
        factories: The `Factories` that supply a program's magic states. By default a magic state is
            always ready.

    Raises:
        InputError: If a value is invalid, there is no work, or a stage names an unknown resource.

    Examples:
        >>> import sqec_jax as sq
        >>> scenario = sq.Scenario(
        ...     qec=sq.Qec(distance=13, cycle="1 us", decoder="2 us"),
        ...     jobs=[sq.Job([sq.Classical("cpu", "20 ms"), sq.Protected(rounds=1000)])],
        ...     resources={"decoder": 4},
        ... )
        >>> scenario.replace({"resources.decoder": 8}).resources
        {'decoder': 8}
    """

    qec: Qec = key(Qec._parse, example="a [qec] table with distance, cycle and decoder")
    jobs: Sequence[Job] = key(parsers.list_of(Job._parse, "a [[jobs]] table for each job"), ())
    resources: Mapping[str, int] = key(Resources, Resources({}))
    workload: Workload | str | None = key(Workload._parse, None)
    tick: Time = key(parsers.fixed(parsers.positive_duration), "1 ps")
    seed: int = key(parsers.Whole(0, 2**63 - 1), 0)
    factories: Factories | None = key(Factories._parse, None)
    # The file that it came from, for messages.
    _file: str = field(default="", compare=False, init=False)

    def __post_init__(self) -> None:
        if self.workload is not None:
            self._set("workload", parse_key(Scenario, "workload", self.workload))
        self._set("jobs", programs.with_programs_read(parse_key(Scenario, "jobs", self.jobs)))
        if isinstance(self.qec, Mapping):
            self._set("qec", {**_implied_settings(self), **self.qec})
        has_only_programs = programs.has_only_programs(self.jobs) or _is_a_program(self.workload)
        if has_only_programs and isinstance(self.qec, Qec | Mapping):
            given = self.qec._entries() if isinstance(self.qec, Qec) else self.qec
            self._set("qec", {**dict(FREE_RUNNING), **given})
        super().__post_init__()

    def replace(self, changes: Mapping[str, Any]) -> Scenario:
        """Make a copy with some values changed.

        Args:
            changes: The new value at each dotted key, as in `{"qec.distance": 5}`. An entry of a
                list is named by its number from 0 or by its name, as in `"jobs.0.count"`.

        Returns:
            The new scenario, which is checked like any other.

        Raises:
            InputError: If a key is unknown, or the new scenario is invalid.
        """
        with located(file=self._file):
            return from_entries(_changed(self._entries(), changes), self._file)

    def to_toml(self) -> str:
        """Return the scenario as the text of a TOML file."""
        return storage.dumps(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML file that `load` reads back as an equal scenario.

        The file holds any measured times, imported jobs and programs, and not their paths.

        Args:
            path: The file to write.
        """
        storage.write(self, path)

    def __repr__(self) -> str:
        jobs = sum(job.count for job in jobs_of(self))
        return f"Scenario({self.qec!r}, {jobs} job{'s' * (jobs != 1)}, resources={self.resources})"

    def _entries(self) -> dict[str, Any]:
        entries = super()._entries()
        if implied := _implied_settings(self):
            # Against the workload's settings, so that another workload brings its own.
            qec = {**{name: getattr(self.qec, name) for name in implied}, **self.qec._entries()}
            entries["qec"] = {
                name: value
                for name, value in qec.items()
                if name not in implied or value != implied[name]
            }
        return entries

    def _check(self) -> None:
        if self.jobs and self.workload:
            raise InputError("stands in for [[jobs]]; remove one of the two", "workload")
        if isinstance(self.workload, Workload) and self.workload.file is not None:
            with located("workload.file"):
                self._set("jobs", self.workload.jobs())
            self._set("workload", None)
        if self.factories is not None:
            check_for_programs(self.factories)
        implied = _implied_settings(self)
        for name in FACTS if estimate_of(self) else ():
            problem = f"the estimate gives {implied[name]}; remove this key"
            require(plain(getattr(self.qec, name)) == plain(implied[name]), f"qec.{name}", problem)
        with by_row(jobs := jobs_of(self)):
            self._check_jobs(jobs)

    def _check_jobs(self, jobs: Sequence[Job]) -> None:
        if not jobs:
            raise InputError('there are none; add a [[jobs]] table, or workload = "mixed"', "jobs")
        for what, count, most in (
            ("jobs", sum(job.count for job in jobs), limits.MAX_JOBS),
            ("stages", sum(job.count * len(job.stages) for job in jobs), limits.MAX_STEPS),
        ):
            problem = f"{count:,} {what} is past the limit; give at most {most:,}"
            require(count <= most, "jobs", problem)
        programs.check_shared_settings(self.qec, jobs)
        names = list(lanes_of(self))
        for place, qec in {"qec": self.qec, **dict(settings_of(self).values())}.items():
            for name in ("placement", "apply_on"):
                _check_resource(getattr(qec, name), names, f"{place}.{name}")
            for index, step in enumerate(qec.then):
                own = step.placement or qec.placement
                _check_resource(own, names, f"{place}.then.{index}.placement")
            ticks = nearest_whole(lambda cycle, tick: cycle / tick, qec.cycle, self.tick)
            problem = f"rounds to zero ticks of {self.tick}; give a longer cycle or a finer tick"
            require(ticks > 0, f"{place}.cycle", problem)
        for j, job in enumerate(jobs):
            for s, stage in enumerate(job.stages):
                if not isinstance(stage, Protected) and resource_of(stage) not in names[1:]:
                    _check_resource(resource_of(stage), names, f"jobs.{j}.stages.{s}.resource")


def _check_resource(name: str, names: list[str], place: str) -> None:
    if name == "qpu":
        raise InputError("only protected intervals use the qpu; name another resource", place)
    if name not in names:
        problem = unknown("resource", name, names[1:]).problem
        raise InputError(f"{problem} (a new name goes in [resources] first)", place)


def estimate_of(scenario: Scenario) -> Estimate | None:
    return scenario.workload.estimate if isinstance(scenario.workload, Workload) else None


def _is_a_program(workload: Any) -> bool:
    return isinstance(workload, Workload) and workload.program is not None


def program_notes(scenario: Scenario) -> list[str]:
    """What was assumed in making the scenario's programs, and for one that is its workload."""
    notes = [note for program in programs.programs_in(jobs_of(scenario)) for note in program.notes]
    if isinstance(scenario.workload, Workload) and scenario.workload.program is not None:
        given = scenario._entries()["qec"]
        usual = [f"{name} {value}" for name, value in programs.ASSUMED.items() if name not in given]
        notes.append(f"Assumed for the program, unless set under qec: {', '.join(usual)}.")
        if own := [name for name in scenario.workload.lanes() if name not in scenario.resources]:
            lanes = f"{lanes_of(scenario)[own[0]]:,} lanes, one for each patch,"
            notes.append(f"Assumed for the program: {lanes} of {', '.join(own)}.")
    return notes


def _implied_settings(scenario: Scenario) -> dict[str, Any]:
    workload = scenario.workload
    if isinstance(workload, Workload) and workload.estimate:
        return workload.estimate.settings(workload.gates)
    return programs.ASSUMED if _is_a_program(workload) else {}


def _changed(entries: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A new workload file or program stands in for whatever the last one gave."""
    result = keys.changed(entries, changes)
    if given := {name for name in ("file", "program") if f"workload.{name}" in changes}:
        if "jobs" not in changes:
            result.pop("jobs", None)
        for name in {"estimate", "file", "program"} - given:
            result["workload"].pop(name, None)
    return result


def from_entries(entries: Mapping[str, Any], file: str) -> Scenario:
    scenario = Scenario._parse(entries)
    scenario._set("_file", file)
    return scenario


def jobs_of(scenario: Scenario) -> Sequence[Job]:
    workload = scenario.workload
    return workload.jobs() if isinstance(workload, Workload) else scenario.jobs


def lanes_of(scenario: Scenario) -> dict[str, Any]:
    """Every resource's lanes, the QPU's first."""
    brought = scenario.workload.lanes() if isinstance(scenario.workload, Workload) else {}
    if _is_a_program(scenario.workload) and scenario.factories is not None:
        brought = lanes_for(brought["decoder"] + patches_of(scenario.factories, scenario.qec))
    given = {name: plain(lanes) for name, lanes in scenario.resources.items()}
    return {**dict.fromkeys(BUILT_IN, 1), **brought, **given}


def settings_of(scenario: Scenario) -> dict[Any, tuple[str, Qec]]:
    """For each distinct set of overrides: the key of its first use, and the settings it gives."""
    settings: dict[Any, tuple[str, Qec]] = {}
    runs_free = scenario.qec.max_outstanding == "unbounded"
    for j, job in enumerate(jobs_of(scenario)):
        for s, stage in enumerate(job.stages):
            if not isinstance(stage, Protected) or stage.overrides in settings:
                continue
            if len(settings) == limits.MAX_SETTINGS:
                problem = f"more than {limits.MAX_SETTINGS:,} different QEC settings; use fewer"
                raise InputError(problem, "jobs")
            if not stage.overrides or (stage.overrides == FREE_RUNNING and runs_free):
                settings[stage.overrides] = ("qec", scenario.qec)
                continue
            with located(place := f"jobs.{j}.stages.{s}"):
                entries = overridden(scenario.qec._entries(), dict(stage.overrides))
                settings[stage.overrides] = (place, Qec(**entries))
    return settings


def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from a file, or take one of the examples that ship with the package.

    Args:
        path: A scenario's TOML file, or `"example:NAME"`. `sqec list examples` shows the names.
            Paths inside the file start from its own folder.

    Returns:
        The scenario.

    Raises:
        InputError: If the file is unreadable or invalid. The message names the file, the key and
            the fix.

    Examples:
        >>> import sqec_jax as sq
        >>> scenario = sq.load("example:one-stream")
        >>> scenario.qec.distance, scenario.resources
        (3, {'cpu': 4})
    """
    return load_changed(path, {})


def from_qdk(
    source: Any, decoder: Any, *, entry: int | None = None, gates: bool = False
) -> Scenario:
    """Turn a resource estimate from Microsoft's QDK into a free-running scenario.

    Every logical qubit is decoded as a patch of its own, and each resource starts with one lane for
    each patch. The notes of a result say what else is assumed.

    For a table or an entry of `qdk.qre`, the distance and the logical cycle are those of its
    lattice surgery, and the depth is the runtime over that cycle. The patches are its logical
    compute and memory qubits, all at that distance, and the T states are its factories' states of
    every kind. This was tried with `qdk` 1.33.1.

    Args:
        source: The estimate, as its JSON file, its JSON text or the parsed form. It may also be a
            table or an entry of `qdk.qre`.
        decoder: How long decoding takes, in any form that `Qec.decoder` accepts.
        entry: Which estimate to take, counted from 0, if the source has several.
        gates: Whether the T gates wait for their decodes.

    Returns:
        The scenario.
    """
    workload = Workload(estimate=read_estimate(source, entry), gates=gates)
    return Scenario._parse({"qec": {"decoder": decoder}, "workload": workload})


def load_changed(path: str | os.PathLike[str], changes: Mapping[str, Any]) -> Scenario:
    """The changes go in before anything is checked, so they can fix the file."""
    file = os.fspath(path)
    entries, folder = storage.read(file)
    with located(file=file):
        changes = {k: keys.anchored(k.rpartition(".")[2], value) for k, value in changes.items()}
        with parsers.as_typed(folder):
            return from_entries(_changed(entries, changes), file)
