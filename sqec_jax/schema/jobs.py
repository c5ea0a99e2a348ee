"""Jobs and their stages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from sqec_jax.base import limits
from sqec_jax.base.errors import InputError, shown, unknown_key
from sqec_jax.base.units import Size
from sqec_jax.schema import parsers
from sqec_jax.schema.program_source import parse_program
from sqec_jax.schema.qec import Qec, Time
from sqec_jax.schema.swept import require_fixed
from sqec_jax.schema.table import Table, key, keys_of, parse_key

_STAGE_EXAMPLE = '{ resource = "cpu", duration = "20 ms" } or { protected = "120 ms" }'
# Among the overrides of every program.
FREE_RUNNING = (("max_outstanding", "unbounded"),)


@dataclass(frozen=True, repr=False)
class Classical(Table):
    """A stage of a job that holds one lane of a classical resource for a fixed time.

    Args:
        resource: The name of the resource, such as `"cpu"`. It cannot be `"qpu"`.
        duration: How long the work takes, as text with a unit or in seconds.
    """

    resource: str = key(parsers.name, example='resource = "cpu"')
    duration: Time = key(parsers.duration, example='duration = "20 ms"')


@dataclass(frozen=True, repr=False)
class Send(Table):
    """A stage of a job that sends data over the link.

    It holds one lane of a resource for the path's latency plus the size over the bandwidth.

    Args:
        send: The size of the data, as text such as `"4 kB"` or in bytes.
        path: The path of `Qec.link` to use, `"host"` or `"control"`.
        resource: The name of the resource to hold. By default it is `uplink` for the host path and
            `controller` for the control path.
    """

    send: Size | str | int = key(parsers.size, example='send = "4 kB"')
    path: str = key(parsers.choice("path", ["host", "control"]), "host")
    resource: str | None = key(parsers.name, None)


@dataclass(frozen=True, repr=False, init=False)
class Protected(Table):
    """A stage of a job that holds a lane of the QPU and runs under error correction.

    Give exactly one of `protected`, `rounds` and `program`.

    Args:
        protected: The interval's duration, as text with a unit or in seconds. It is rounded up to
            whole cycles.
        rounds: The interval's length in rounds of each patch.
        program: A lattice-surgery program to run, as a `Program`, a Qiskit circuit or the path of a
            .lss or OpenQASM file. A scenario reads it at once, and then holds a `Program`. A
            program runs free and has its own patches and gates.
        **qec: Any arguments of `Qec`, which override the scenario's for this interval.
    """

    protected: Time | None = key(parsers.positive_duration, None)
    rounds: int | None = key(parsers.Whole(1, limits.MAX_ROUNDS), None)
    program: Any = key(parse_program, None)
    overrides: tuple[tuple[str, Any], ...] = ()

    def __init__(
        self,
        protected: Time | None = None,
        rounds: int | None = None,
        *,
        program: Any = None,
        **qec: Any,
    ) -> None:
        for name in qec:
            if name not in keys_of(Qec):
                raise unknown_key(name, [*keys_of(Protected), *keys_of(Qec)])
        if program is not None:
            qec = _for_a_program(qec)
        given = (
            [(name, qec[name]) for name in keys_of(Qec) if qec.get(name) is not None] if qec else []
        )
        self._set("overrides", tuple((name, parse_key(Qec, name, value)) for name, value in given))
        self._set("protected", protected)
        self._set("rounds", rounds)
        self._set("program", program)
        self.__post_init__()

    def _check(self) -> None:
        if self.program is None:
            if (self.protected is None) == (self.rounds is None):
                raise InputError('give either protected = "120 ms" or rounds = 1000, and not both')
        elif self.protected is not None or self.rounds is not None:
            raise InputError("sets its own length; remove protected and rounds", "program")

    @classmethod
    def _parse(cls, given: Any) -> Self:
        return cls(**given)

    def _entries(self) -> dict[str, Any]:
        implied = () if self.program is None else FREE_RUNNING
        return {**super()._entries(), **dict(o for o in self.overrides if o not in implied)}


def _for_a_program(qec: Mapping[str, Any]) -> dict[str, Any]:
    for name, what in (("patches", "patches"), ("gate_every", "gates")):
        if qec.get(name) is not None:
            raise InputError(f"a program has its own {what}; remove it", name)
    if qec.get("max_outstanding") not in (None, "unbounded"):
        raise InputError("a program runs free; remove it", "max_outstanding")
    return {**qec, **dict(FREE_RUNNING)}


Stage = Classical | Send | Protected


def resource_of(stage: Classical | Send) -> str:
    if isinstance(stage, Send):
        return stage.resource or ("uplink" if stage.path == "host" else "controller")
    return stage.resource


def _stage(given: Any) -> Stage:
    if isinstance(given, Stage):
        return given
    require_fixed(given)
    if not isinstance(given, Mapping):
        raise InputError(f"got {shown(given)}; write a table, such as {_STAGE_EXAMPLE}")
    for kind in (Protected, Send, Classical):
        if given.keys() & (keys_of(kind).keys() - ({"resource"} if kind is Send else set())):
            return kind._parse(given)
    known = [*keys_of(Protected), *keys_of(Classical), *keys_of(Send)]
    for name in given.keys() - keys_of(Qec).keys():
        raise unknown_key(name, known)
    raise InputError(f"says no work to do; write a stage such as {_STAGE_EXAMPLE}")


@dataclass(frozen=True, repr=False)
class Job(Table):
    """A sequence of stages that run one after the other.

    Args:
        stages: The stages, each a `Classical`, a `Send` or a `Protected`.
        name: The job's name in results and dotted keys.
        arrival: When the job starts, as text with a unit or in seconds.
        count: The number of identical copies of the job, which all arrive at that time.
    """

    stages: Sequence[Stage] = key(
        parsers.list_of(_stage, f"[{_STAGE_EXAMPLE}]"),
        example='stages = [{ protected = "120 ms" }]',
    )
    name: str | None = key(parsers.name, None)
    arrival: Time = key(parsers.duration, "0 s")
    count: int = key(parsers.fixed(parsers.Whole(1, limits.MAX_JOBS)), 1)

    def _check(self) -> None:
        if not self.stages:
            raise InputError(f"is empty; add a stage such as {_STAGE_EXAMPLE}", "stages")

    def _brief(self) -> Any:
        entries = self._entries()
        entries["stages"] = entries.pop("stages")
        return entries
