"""The protected intervals of some candidates, and what each needs of the passes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sqec_jax.analysis.loads import expected_cycles
from sqec_jax.arrays.plan import (
    APPLIED,
    CLASSICAL,
    CYCLE,
    DECODE,
    NO_WINDOWS,
    READOUT,
    SYNDROME,
    Plan,
    on_rows,
    take,
)
from sqec_jax.engines.passes import capacity, readouts
from sqec_jax.engines.passes.capacity import Capacity, rounded_up
from sqec_jax.engines.passes.lanes import Choice
from sqec_jax.engines.passes.shapes import Stage, StageShape

_PATCHES_AT_ONCE = 2**20


class StageKinds(NamedTuple):
    """For each candidate, pipeline and row: what decides how its passes are compiled."""

    choice: np.ndarray
    has_draws: np.ndarray
    has_cold_start: np.ndarray
    # A bit for each effect that acts on it.
    effects: np.ndarray


class Intervals:
    """Each runs alone, and so from idle lanes. `members` are places in these arrays."""

    def __init__(self, plans: Plan) -> None:
        self.plans, qec = plans, plans.pipelines
        self.candidate, self.step = at = np.nonzero(plans.steps.pipeline != CLASSICAL)
        self.pipeline, self.rounds = plans.steps.pipeline[at], plans.steps.rounds[at]
        every, (first_capacity, widest_chunk) = (
            np.arange(len(self.step)),
            capacity.first_capacity(plans),
        )
        self.capacity, self.widest_chunk = (
            Capacity._make(a[at] for a in first_capacity),
            widest_chunk[at],
        )
        self.patches = self.own(qec.patches, every)
        self.results = expected_cycles(plans)[at] * self.patches / self.own(qec.stride, every)
        self.has_gates = self.own(qec.gate_every, every) < self.rounds
        self._lanes = capacity.usable_lanes(plans)
        self.kinds = _stage_kinds(plans, self._lanes)
        # How many of its first two stages each has in closed form.
        self.regular = self._count_regular()

    def own(self, column: np.ndarray, members: np.ndarray, *index: int | slice) -> np.ndarray:
        """These intervals' entries of an array over candidates and pipelines."""
        return column[self.candidate[members], self.pipeline[members], *index]

    def enlarge(self, members: np.ndarray, outgrown: Capacity) -> np.ndarray:
        """Give them more of what they have outgrown. Gives those for which there is more."""
        grown = take(self.capacity, members).grown(self.patches[members], outgrown)
        for column, values in zip(self.capacity, grown, strict=True):
            column[members] = values
        return members[np.any(outgrown, 0) & (grown.chunk <= capacity.LARGEST_CHUNK)]

    def route(self, member: np.ndarray) -> tuple[StageShape, ...]:
        """One interval's stages that are not in closed form, in order."""
        then, stages = self.own(self.plans.pipelines.then, member).tolist(), []
        row = int(self.regular[member])
        while row != APPLIED:
            choice, *flags, bits = (self.own(kind, member, row).item() for kind in self.kinds)
            effects = tuple(column for column in range(bits.bit_length()) if bits >> column & 1)
            stages.append(StageShape(row, Choice(choice), flags[0], flags[1], effects))
            row = then[row]
        return tuple(stages)

    def stage(self, members: np.ndarray, row: int) -> Stage:
        qec = self.plans.pipelines
        columns = qec.time, qec.hold, qec.holds_to_end, self._lanes
        time, hold, holds_to_end, lanes = (self.own(column, members, row) for column in columns)
        cold_start = self.own(qec.cold_start, members) * (row == DECODE)
        return Stage(time, hold, holds_to_end, lanes, cold_start)

    def first_cycle(self, members: np.ndarray) -> list[readouts.FirstCycle]:
        """Of the readouts and of the transfers, if they had constant times."""
        patches, cycle = self.patches[members], self.own(self.plans.pipelines.time, members, CYCLE)
        ready, found = np.zeros((len(members), patches.max()), np.int64), []
        for row in (READOUT, SYNDROME):
            found.append(readouts.first_cycle(ready, self.stage(members, row), patches, cycle))
            ready = found[-1].done
        return found

    def _count_regular(self) -> np.ndarray:
        settings = self.candidate * self.plans.pipelines.patches.shape[-1] + self.pipeline
        _, firsts, copies = np.unique(settings, return_index=True, return_inverse=True)
        repeats = self.own(self.kinds.effects, firsts, slice(DECODE)) == 0
        widths = rounded_up(self.patches[firsts])
        for width in np.unique(widths):
            alike, most = np.flatnonzero(widths == width), max(_PATCHES_AT_ONCE // width, 1)
            for part in np.split(alike, range(most, len(alike), most)):
                repeats[part] &= np.transpose([c.repeats for c in self.first_cycle(firsts[part])])
        return np.cumprod(repeats, 1).sum(1)[copies]


def _stage_kinds(plans: Plan, lanes: np.ndarray) -> StageKinds:
    qec, is_decode = plans.pipelines, np.arange(lanes.shape[-1]) == DECODE
    has_draws, effects = np.zeros(lanes.shape, bool), np.zeros(lanes.shape, np.int64)
    if qec.draws is not None:
        has_draws = on_rows(qec.draws.scale) > 0
    if qec.effects is not None:
        acts = qec.effects.odds[..., 0] > 0
        effects = (acts << np.arange(acts.shape[-1])).sum(-1)
    is_cold = is_decode & (qec.cold_start[..., None] > 0)

    holds_vary = (has_draws | (effects > 0) | is_cold) & (qec.holds_to_end != 0)
    # A rotation needs its ready times beforehand, and windows find theirs as they go.
    is_windowed = is_decode & (qec.windowing[..., None] != NO_WINDOWS)
    choice = np.where(holds_vary & (lanes > 1) | is_windowed, Choice.FREE_FIRST, Choice.IN_ROTATION)
    if qec.architecture is not None:
        choice = np.where((qec.architecture.dedicated != 0) & (lanes > 1), Choice.BY_PATCH, choice)
    return StageKinds(choice, has_draws, is_cold, effects)
