"""The table of operations: what a round goes through, where, and what each part waits for."""

from __future__ import annotations

from typing import Any, NamedTuple

from sqec_jax.arrays.plan import (
    APPLIED,
    APPLY,
    DECODE,
    FEEDBACK,
    PREVIOUS,
    READOUT,
    SYNDROME,
    WINDOW_DATA,
    WINDOW_FINAL,
)
from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_LATER_STEPS
from sqec_jax.base.names import STAGES
from sqec_jax.schema.architectures import Step
from sqec_jax.schema.factories import Factories
from sqec_jax.schema.programs import Program
from sqec_jax.schema.qec import Qec, as_first_step


class Row(NamedTuple):
    """One kind of operation."""

    name: str
    # The stage whose hardware effects act on it.
    stage: str
    # None for one that does not take place.
    resource: str | None
    then: int
    waits_for: int = PREVIOUS
    is_dedicated: bool = False
    # For a step of a decode: the settings that say what it is charged, and its key under theirs.
    decoder: Qec | None = None
    key: str = ""
    # For a step after the first.
    step: Step | None = None


class Table(NamedTuple):
    """One pipeline: the key of its first use, its settings, its rows and any program."""

    place: str
    qec: Qec
    rows: list[Row]
    program: Program | None
    # Those that supply its program.
    factories: Factories | None = None


def stage_names(settings: list[Qec]) -> list[str]:
    """The rows' names. Settings that give their steps the same name share that row."""
    later = list(dict.fromkeys(step.name for qec in settings for step in qec.then))
    if len(later) > MAX_LATER_STEPS:
        problem = f"{len(later)} differently named steps; use at most {MAX_LATER_STEPS}"
        raise InputError(problem, "qec.then")
    return [*STAGES, *later]


def rows_of(qec: Qec, names: list[str]) -> list[Row]:
    up = down = None
    if qec.placement != "controller":
        up, down = [qec.placement] * 2 if qec.transfer == "endpoint" else ("uplink", "downlink")
    dedicated = qec.assignment == "patch"
    data, final = (PREVIOUS,) * 2 if qec.windowing == "none" else (WINDOW_DATA, WINDOW_FINAL)
    chain = [*(names.index(step.name) for step in qec.then), FEEDBACK]
    rows = [
        Row("readout", "readout", "controller", SYNDROME),
        Row("syndrome", "syndrome", up, DECODE, PREVIOUS, dedicated and up == qec.placement),
        Row("decode", "decode", qec.placement, chain[0], data, dedicated, qec, "decoder"),
        Row("feedback", "feedback", down, APPLY, final, dedicated and down == qec.placement),
        Row("apply", "apply", qec.apply_on, APPLIED),
        *(Row(name, "decode", None, FEEDBACK) for name in names[len(STAGES) :]),
    ]
    for index, step in enumerate(qec.then):
        own = as_first_step(qec, step)
        rows[chain[index]] = Row(
            *(step.name, "decode", own.placement, chain[index + 1], PREVIOUS),
            *(own.assignment == "patch", own, f"then.{index}.decoder", step),
        )
    return rows


def route_of(rows: list[Row]) -> list[int]:
    """The rows in the order in which a round meets them, if it skips none."""
    route: list[Any] = [READOUT]
    while route[-1] != APPLY:
        route.append(rows[route[-1]].then)
    return route


def resources_of(qec: Qec) -> list[str | None]:
    """The resource of each row, or None for one that does not take place."""
    return [row.resource for row in rows_of(qec, stage_names([qec]))]
