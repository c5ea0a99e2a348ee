"""A program's instructions as a reader finds them, and the faults that they can have."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqec_jax.base import limits
from sqec_jax.base.errors import InputError

KINDS = ("MERGE", "IDLE", "INJECT_T", "Y_MEAS", "DISCARD")
MERGE, IDLE, INJECT_T, Y_MEAS, DISCARD = range(len(KINDS))
# Lengths that follow the distance. Any other is a number of cycles.
LENGTHS = {"D": -1, "HALF_D": -2, "HALF_D_PLUS_2": -3}
NO_GROUP = -1


class Instructions(NamedTuple):
    """The rows of the last five tables can come in any order."""

    kind: np.ndarray
    lengths: np.ndarray
    # Equal for the members of one conditional group, or else NO_GROUP.
    group: np.ndarray
    # Rows of (instruction, row, column).
    patches: np.ndarray
    # Rows of (instruction, the one that it waits for).
    decoded: np.ndarray
    ended: np.ndarray
    # Rows of (instruction, row, column, row, column).
    faces: np.ndarray
    # Rows of (instruction, row, first column, last column). Each stands for all those patches and,
    # in a MERGE, for the faces between them.
    routes: np.ndarray = np.zeros((0, 4), np.int32)


class InstructionError(InputError):
    """A fault at one instruction, which a reader can turn into a line."""

    index = 0


def refuse(bad: np.ndarray, owners: np.ndarray | None, problem: Callable[[int], str]) -> None:
    """Raise for the earliest instruction with a `bad` entry. `problem` gets that entry's place."""
    if len(places := np.flatnonzero(bad)):
        indices = places if owners is None else owners[places]
        error = InstructionError(
            problem(int(places[indices.argmin()])), f"instruction {indices.min()}"
        )
        error.index = int(indices.min())
        raise error


def spelled(coordinates: np.ndarray) -> str:
    return f"({coordinates[0]},{coordinates[1]})"


def require_within_limits(instructions: int, entries: int = 0) -> None:
    """Readers call this as they go, so that memory stays bounded."""
    for count, most, what in (
        (instructions, limits.MAX_INSTRUCTIONS, "instructions"),
        (entries, limits.MAX_PROGRAM_ENTRIES, "patches, links and faces in its instructions"),
    ):
        if count > most:
            raise InputError(f"is past the limit of {most:,} {what}; split it into stages")


def check_ranges(given: Instructions) -> None:
    size, kind, lengths = len(given.kind), given.kind, given.lengths
    if not size:
        raise InputError("has no instructions; give at least one")
    require_within_limits(size, sum(map(len, given[3:])))
    refuse((kind < 0) | (kind >= len(KINDS)), None, lambda _: "is of no known kind")
    problem = f"give it 0 to {limits.MAX_INSTRUCTION_CYCLES:,} cycles"
    bad = (lengths < min(LENGTHS.values())) | (lengths > limits.MAX_INSTRUCTION_CYCLES)
    refuse(bad, None, lambda at: f"lasts {lengths[at]:,} cycles; {problem}")
    refuse((kind == DISCARD) & (lengths != 0), None, lambda _: "a DISCARD takes no time; write 0")
    most, routes = limits.MAX_COORDINATE, given.routes
    for rows in (given.patches, given.faces, routes):
        if rows.min(initial=0) < -most or rows.max(initial=0) > most:
            far = np.abs(rows[:, 1:].astype(float)).max(1) > most
            refuse(far, rows[:, 0], lambda _: f"keep coordinates within ±{most:,}")
    backwards = routes[:, 3] < routes[:, 2]
    refuse(backwards, routes[:, 0], lambda _: "has a route that ends before it starts")
    is_bare = np.ones(size, bool)
    is_bare[given.patches[:, 0]] = is_bare[routes[:, 0]] = False
    refuse(is_bare, None, lambda _: "has no patch; give at least one, as in [(0,1)]")
