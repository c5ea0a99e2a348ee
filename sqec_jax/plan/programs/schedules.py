"""A program as what each instruction waits for, and as the lifetimes of its patches.

Programs reach millions of instructions, so the arrays here are narrow and few exist at once.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sqec_jax.arrays import plan
from sqec_jax.arrays.plan import NONE, WHEN_DECODED, WHEN_ENDED, Schedule
from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_LIFETIMES, MAX_ROUNDS
from sqec_jax.schema.instructions import DISCARD, IDLE, INJECT_T, MERGE, NO_GROUP, Y_MEAS
from sqec_jax.schema.programs import Program
from sqec_jax.schema.spans import (
    NO_INSTRUCTION,
    Ragged,
    distinct,
    expanded_starts,
    most_faces,
    ranges,
    uses_of,
)

# How many instructions back a late start looks for one to count from.
_FORESIGHT = 256
_ACTIONS = {
    MERGE: plan.MERGES,
    IDLE: plan.WAITS,
    INJECT_T: plan.INJECTS,
    Y_MEAS: plan.WAITS,
    DISCARD: plan.DISCARDS,
}


class Scheduled(NamedTuple):
    schedule: Schedule
    # If no group is needed and nothing waits: the cycles, and the patches alive on average.
    least_cycles: int
    mean_patches: float
    most_faces: int
    lifetimes: int


class _Links(NamedTuple):
    source: np.ndarray
    follower: np.ndarray
    lag: np.ndarray


@lru_cache(maxsize=4)
def scheduled(program: Program, distance: int) -> Scheduled:
    size, cycles = len(program), program.cycles(distance)
    if cycles.sum(dtype=float) > MAX_ROUNDS:
        raise InputError("has over 2^60 cycles in all; shorten its instructions", "program")
    cycles = cycles.astype(np.int32 if cycles.max() < 2**31 else np.int64)
    links, births = _links_and_births(program)
    if (lifetimes := int(births.sum())) > MAX_LIFETIMES:
        raise InputError(f"makes {lifetimes:,} patches; make at most {MAX_LIFETIMES:,}", "program")

    uses = np.diff(expanded_starts(program._patch_spans))
    sure = cycles * (program.group == NO_GROUP)
    prepares = (births == uses) & (np.diff(program.decoded.starts) == 0) & (sure > 0)
    links, start = _with_late_starts(links, sure, prepares)
    least = int((start + sure).max())
    # Each birth adds a patch from its start to the program's end, and each discard takes one away.
    change = births - uses * (program.kind == DISCARD)
    alive = float(np.dot(change, (least - start).astype(float))) / max(least, 1)
    del start, change

    is_awaited = np.zeros(size, np.int8)
    is_awaited[program.decoded.values] = 1
    # Groups are numbered in the order of their first members.
    leads = np.diff(np.maximum.accumulate(program.group), prepend=np.int32(NO_GROUP))
    order = np.argsort(links.source, kind="stable")
    schedule = Schedule(
        action=np.array([_ACTIONS[kind] for kind in sorted(_ACTIONS)], np.int8)[program.kind],
        cycles=cycles,
        group=program.group,
        leads_group=leads.astype(np.int8),
        is_awaited=is_awaited,
        needs=np.bincount(links.follower, minlength=size).astype(np.int32),
        first_lifetime=np.cumsum(births, dtype=np.int32) - births,
        first_span=program._patch_spans.starts,
        first_face=program._face_spans.starts,
        first_link=Ragged.of(links.source, links.follower, size).starts,
        spans=program._patch_spans.values,
        faces=program._face_spans.values,
        follower=links.follower[order],
        lag=links.lag[order],
        colour=(program.places.sum(-1) % 2).astype(np.int8),
    )
    return Scheduled(schedule, least, alive, most_faces(program._face_spans), lifetimes)


def with_idle_patches(known: Scheduled, count: int) -> Scheduled:
    """With more patches, which live from the first cycle to the last and never merge.

    One more instruction, of no length, begins their lifetimes.
    """
    if not count:
        return known
    old, patches = known.schedule, len(known.schedule.colour)
    last = {"action": plan.WAITS, "cycles": 0, "group": NONE, "first_lifetime": known.lifetimes}
    last |= {"leads_group": 0, "is_awaited": 0, "needs": 0, "first_span": old.first_span[-1] + 1}
    last |= {"first_face": old.first_face[-1], "first_link": old.first_link[-1]}
    added = {name: [value] for name, value in last.items()}
    added |= {"spans": [[patches, count]], "colour": [0] * count}
    columns = {name: getattr(old, name) for name in added}
    longer = {n: np.concatenate([c, np.array(added[n], c.dtype)]) for n, c in columns.items()}
    if (lifetimes := known.lifetimes + count) > MAX_LIFETIMES:
        raise InputError(
            f"make {lifetimes:,} patches in all; make at most {MAX_LIFETIMES:,}", "factories"
        )
    return known._replace(
        schedule=replace(old, **longer),
        mean_patches=known.mean_patches + count,
        lifetimes=lifetimes,
    )


def _links_and_births(program: Program) -> tuple[_Links, np.ndarray]:
    """The links in the order of their followers, and how many lifetimes each instruction begins."""
    births, parts = np.empty(len(program), np.int32), []

    def keys(follower: np.ndarray, source: np.ndarray, lag: int) -> np.ndarray:
        return (2 * follower + (lag == WHEN_DECODED)) << 32 | source

    def stated(lists: Ragged, block: slice, lag: int) -> np.ndarray:
        starts = lists.starts[block.start : block.stop + 1]
        follower = np.repeat(np.arange(block.start, block.stop), np.diff(starts))
        return keys(follower, lists.values[starts[0] : starts[-1]], lag)

    for block, _, instruction, previous in uses_of(program._patch_spans, len(program.places)):
        follows = previous != NO_INSTRUCTION
        is_birth = ~follows | (program.kind.take(previous) == DISCARD)
        size = block.stop - block.start
        births[block] = np.bincount(instruction[is_birth] - block.start, minlength=size)
        in_turn = keys(instruction[follows], previous[follows], WHEN_ENDED)
        ended = stated(program.ended, block, WHEN_ENDED)
        own = distinct(
            np.concatenate([in_turn, ended, stated(program.decoded, block, WHEN_DECODED)])
        )
        lag = np.where(own >> 32 & 1, np.int32(WHEN_DECODED), np.int32(WHEN_ENDED))
        parts.append(_Links(own.astype(np.int32), (own >> 33).astype(np.int32), lag))
    return _joined(parts), births


def _joined(parts: list[_Links]) -> _Links:
    return _Links._make(map(np.concatenate, zip(*parts, strict=True)))


def _longest_paths(links: _Links, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each instruction's earliest start, and the first of its sources that ends then, or NONE."""
    starts, lasts = np.full(len(lengths), -1), np.full(len(lengths), NONE, np.int32)
    starts[np.bincount(links.follower, minlength=len(lengths)) == 0] = 0
    # Views hand Python plain integers, with none of the memory that lists would take.
    start, latest, length = starts.data, lasts.data, lengths.data
    for source, follower in zip(links.source.data, links.follower.data, strict=True):
        if (end := start[source] + length[source]) > start[follower]:
            start[follower], latest[follower] = end, source
    return starts, lasts


def _with_late_starts(
    links: _Links, sure: np.ndarray, prepares: np.ndarray
) -> tuple[_Links, np.ndarray]:
    """Links that hold each preparation back, and every start if nothing waits and no group runs.

    All that can be foreseen is the work that is sure to come before the prepared patches are used.
    So a preparation counts from the instruction that is at least its own length before that use,
    along each chain that leads there. It can then never delay its user.
    """
    start, latest = _longest_paths(links, sure)
    source, follower = (column[prepares[links.source]] for column in links[:2])
    users = np.full(len(sure), NONE, np.int32)
    users[source] = follower
    users[source[users[source] != follower]] = NONE
    late = np.flatnonzero(users != NONE).astype(np.int32)
    start[late] = start[users[late]] - sure[late]

    first, end = (np.searchsorted(links.follower, users[late], side) for side in ("left", "right"))
    held, other = np.repeat(late, end - first), links.source[ranges(first, end - first)]
    # Two preparations for one user must not wait for each other.
    goes_on = (users[other] != users[held]) | (sure[other] > sure[held])
    lag, parts = -sure[held], [links]
    for _ in range(_FORESIGHT):
        held, other = held[goes_on], other[goes_on]
        if not len(held):
            break
        lag = lag[goes_on] + sure[other]
        parts.append(_Links(other[lag >= 0], held[lag >= 0], lag[lag >= 0]))
        other = latest[other]
        goes_on = (lag < 0) & (other != NONE)
    return _joined(parts), start
