"""Batches of intervals that share a shape, with the arrays that the passes read."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from sqec_jax.arrays import randomness
from sqec_jax.arrays.plan import APPLY, CYCLE, Draws, Effects, decoder_of, padded
from sqec_jax.engines import devices
from sqec_jax.engines.passes.capacity import LARGEST_CHUNK, rounded_up
from sqec_jax.engines.passes.durations import Hashed
from sqec_jax.engines.passes.intervals import Intervals
from sqec_jax.engines.passes.readouts import FirstCycle
from sqec_jax.engines.passes.shapes import Interval, Shape, Stage, StageShape
from sqec_jax.engines.passes.stages import LaterStep

Periodic = TypeVar("Periodic", Draws, Effects)


class Layout(NamedTuple):
    chunk: int
    width: int


# Each call takes about 2^17 operations, which spreads its cost and still fits in a CPU's cache.
_IN_TURN, _IN_LOCKSTEP, _LONG = Layout(2**12, 32), Layout(2**10, 128), Layout(2**17, 1)
# For a short interval with too few like it to fill a batch.
_ALONE = Layout(2**14, 1)
# A chunk ends when any patch has used up its share, so each needs more than a few decodes in it.
_MANY_PATCHES = 2**13
_FEWEST_IN_A_BATCH, _WIDER_ON_A_GPU = 6, 8
# The only chunks there are when shapes are to be few.
_COARSE_CHUNKS = np.array([2**14, 2**17, 2**20, LARGEST_CHUNK])


class Group(NamedTuple):
    """Intervals that run as one batch."""

    shape: Shape
    members: np.ndarray
    width: int


class Batch(NamedTuple):
    """The arrays may be longer than `members`, with intervals of no rounds at their end."""

    shape: Shape
    members: np.ndarray
    interval: Interval
    chains: np.ndarray
    gate_every: np.ndarray
    warm_up: np.ndarray
    deadline: np.ndarray
    # The readouts and transfers that are in closed form, and when each patch is through them.
    regular: list[FirstCycle]
    offsets: np.ndarray
    # By row.
    stages: dict[int, Stage]
    hashed: dict[int, Hashed]
    later_steps: dict[int, LaterStep]


def groups_of(
    intervals: Intervals, members: np.ndarray, in_lockstep: bool, few_shapes: bool = False
) -> Iterator[Group]:
    """Members of like length go together, so that few wait for a slower one."""
    qec, results, capacity = (
        intervals.plans.pipelines,
        intervals.results[members],
        intervals.capacity,
    )
    batched = _IN_LOCKSTEP if in_lockstep else _IN_TURN
    batched = batched._replace(width=batched.width * (1 if devices.on_cpu() else _WIDER_ON_A_GPU))
    is_long = results >= 2 * _LONG.chunk
    may_batch = (capacity.chunk[members] < _ALONE.chunk) & (in_lockstep | ~is_long)
    # A batch would hold a large table of times once for each member.
    may_batch &= qec.draws is None or qec.draws.low.shape[-1] <= _IN_TURN.chunk

    def chunks(usual: np.ndarray | int) -> np.ndarray:
        return np.maximum(
            np.minimum(usual, intervals.widest_chunk[members]), capacity.chunk[members]
        )

    long = np.where(intervals.patches[members] > _MANY_PATCHES, 4 * _LONG.chunk, _LONG.chunk)
    alone, together = chunks(np.where(is_long, long, _ALONE.chunk)), chunks(batched.chunk)
    if few_shapes:
        coarse = _COARSE_CHUNKS.take(
            np.searchsorted(_COARSE_CHUNKS, capacity.chunk[members]), mode="clip"
        )
        alone, may_batch = chunks(coarse), np.zeros_like(may_batch)
    facts = [intervals.own(a, members) for a in (qec.then, qec.windowing, *intervals.kinds)]
    facts += [intervals.has_gates[members], intervals.regular[members], is_long, may_batch]
    facts.append(np.where(may_batch, together, alone))
    kinds = np.unique(np.column_stack(facts), axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((-results, kinds))
    for alike in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        is_batched = may_batch[alike[0]] and len(alike) >= _FEWEST_IN_A_BATCH
        chunk, width = (together, batched.width) if is_batched else (alone, 1)
        shape = _shape(
            intervals, members[alike], int(chunk[alike].max()), in_lockstep and width > 1
        )
        if few_shapes:
            shape = shape._replace(lanes=shape.chunk, chains=shape.chunk)
        for start in range(0, len(alike), width):
            yield Group(shape, members[alike[start : start + width]], width)


def _shape(intervals: Intervals, members: np.ndarray, chunk: int, in_lockstep: bool) -> Shape:
    capacity, first = intervals.capacity, members[0]
    chains = rounded_up(intervals.patches[members]) * capacity.chains[members]
    return Shape(
        stages=intervals.route(first),
        windowing=int(intervals.own(intervals.plans.pipelines.windowing, first)),
        has_gates=bool(intervals.has_gates[first]),
        chunk=chunk,
        # Small arrays cost next to nothing, so most designs get one size and share their passes.
        lanes=padded(capacity.lanes[members].max(), max(chunk // 16, 2)),
        chains=padded(chains.max(), max(chunk // 16, 2)),
        in_lockstep=in_lockstep,
    )


def batch_of(intervals: Intervals, group: Group) -> Batch:
    (shape, members, width), plans = group, intervals.plans
    filled = members[np.minimum(np.arange(width), len(members) - 1)]
    qec, patches = plans.pipelines, intervals.patches[filled]

    def own(*columns: np.ndarray, row: int | None = None) -> list[np.ndarray]:
        return [intervals.own(column, filled, *[] if row is None else [row]) for column in columns]

    interval = Interval(
        intervals.own(qec.time, filled, CYCLE),
        intervals.rounds[filled] * (np.arange(width) < len(members)),
        patches,
        np.log2(rounded_up(patches)).astype(np.int64),
        *own(qec.commit, qec.buffer, qec.stride),
    )
    at = intervals.candidate[filled], intervals.step[filled]
    names = (a.tolist() for a in (plans.seed[at[0]], plans.steps.job[at], plans.steps.interval[at]))
    key = np.array(list(map(randomness.interval_key, *names)), np.uint64)

    regular = intervals.first_cycle(filled)[: shape.stages[0].row]
    offsets = np.zeros((width, shape.chains), np.int64)
    if regular:
        offsets[:, : patches.max()] = regular[-1].done
    stages, hashed, later_steps = {}, {}, {}
    for stage in shape.stages:
        stages[stage.row] = intervals.stage(filled, stage.row)
        if stage.has_draws or stage.effects:
            hashed[stage.row] = _hashed(intervals, filled, stage, key)
        if stage.row > APPLY and (table := qec.architecture) is not None:
            columns = own(table.salt, table.odds, table.latency, row=stage.row)
            later_steps[stage.row] = LaterStep(key, *columns)
    gate_every, warm_up, deadline = own(qec.gate_every, qec.warm_up, qec.deadline)
    return Batch(
        *(
            shape,
            members,
            interval,
            intervals.capacity.chains[filled],
            gate_every,
            warm_up,
            deadline,
        ),
        *(regular, offsets, stages, hashed, later_steps),
    )


def _hashed(
    intervals: Intervals, members: np.ndarray, stage: StageShape, key: np.ndarray
) -> Hashed:
    """The plan's tables with one pipeline, one row and one decoder or effect each."""
    qec, row, decoder = intervals.plans.pipelines, stage.row, decoder_of(stage.row)

    def cut(table: np.ndarray, *places: int) -> np.ndarray:
        return intervals.own(table, members, *(slice(at, at + 1) for at in places))[:, None]

    def of_effect(column: int) -> Effects:
        return jax.tree.map(lambda t: cut(t, *[row] * (t.ndim > 3), column), qec.effects)

    draws = (
        jax.tree.map(lambda t: cut(t, *[decoder] * (t.ndim > 2)), qec.draws)
        if stage.has_draws
        else None
    )
    effects = tuple(_without_idle_period(of_effect(column)) for column in stage.effects)
    time = intervals.own(qec.time, members, row)
    return Hashed(key, time, draws and _without_idle_period(draws), effects)


def _without_idle_period(table: Periodic) -> Periodic:
    is_idle = (table.period == randomness.NO_PERIOD).all()
    return dataclasses.replace(table, period=None) if is_idle else table
