"""The steps of a program's walk, and the sizes that its kernel is compiled for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from sqec_jax.arrays.plan import (
    PARALLEL,
    Array,
)

LINKS = 3
# What a slot holds of its instruction.
START, END, DECODED, IDEAL_END, TIMES = range(5)
# The first slot and the first patch stand for none, and the second take what need not be kept.
NOTHING, SCRATCH, _FIRST = range(3)
# A buffer and a decode take about this many distances. It only puts the steps in order.
NOMINAL_WAIT = 2


class Windows(NamedTuple):
    windowing: int
    # Integers, which are traced so that one compilation serves every distance.
    commit: Array
    buffer: Array
    distance: Array

    @property
    def spacing(self) -> Array:
        """The cycles from one decode of an idle patch to the next."""
        return self.commit + self.buffer * (self.windowing == PARALLEL)


class Uses(NamedTuple):
    """A patch in an instruction."""

    patch: Array
    # The higher patches that it shares a face with, and on how many of its faces it is the higher.
    above: Array
    faces_below: Array
    faces: Array
    # Its faces with a patch that has had windows, and so may have a sink now.
    old_faces: Array
    colour: Array
    is_birth: Array
    is_old: Array
    # The cycles from the instruction's end to the patch's, or a window's length if that is less.
    rest: Array
    rest_above: Array
    # The patches of a straight route that it stands for, beside itself.
    folded: Array


class Steps(NamedTuple):
    # For each link: a slot, which of its times counts, and the cycles that are added to that.
    source: Array
    counts_from: Array
    lag: Array
    # Of the instruction. `opens` and `closes` mark its first step and its last.
    slot: Array
    opens: Array
    closes: Array
    action: Array
    cycles: Array
    group: Array
    leads_group: Array
    is_awaited: Array
    # Whether the queues for lanes are brought up to date before it, and its nominal start.
    updates: Array
    nominal: Array
    # The patches that it begins, less those that it ends; and of those, the ones that will wait.
    change: Array
    lasting: Array
    # Its patches that never wait for a decode, such as magic states and routes.
    brief: Array
    # An injection takes one magic state at each of its last steps.
    takes_state: Array
    use: Uses


class Sizes(NamedTuple):
    windows: Windows
    slots: int
    patches: int
    volumes: int
    awaits_idle_rounds: bool
    is_aligned: bool = False
    factories: int = 0


class Counts(NamedTuple):
    # For each patch, whether it lives to the program's end.
    survives: Array
    patches: Array
    lifetimes: Array
    groups: Array


@dataclass(frozen=True, eq=False)
class Walk:
    sizes: Sizes
    steps: Steps
    counts: Counts
