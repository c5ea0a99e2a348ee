"""A program as a list of like steps, which all candidates share. In NumPy.

A step follows up to three links into an instruction, and handles one of its patches. Times are kept
in slots that are used again, so a candidate's memory follows the program's width, not its length.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from sqec_jax.arrays.plan import (
    INJECTS,
    MERGES,
    NONE,
    WHEN_DECODED,
    WHEN_ENDED,
    Plan,
    Schedule,
    is_shared,
    padded,
    take,
)
from sqec_jax.engines.fluid.programs.steps import (
    _FIRST,
    DECODED,
    END,
    LINKS,
    NOMINAL_WAIT,
    SCRATCH,
    Counts,
    Sizes,
    Steps,
    Uses,
    Walk,
    Windows,
)
from sqec_jax.engines.fluid.programs.uses import nominal_cycles, ranges, uses_of

_USES_A_BLOCK = 2**20
_KEPT = 4
# The queues are updated at every gate, and at least this often.
_STEPS_AN_UPDATE = 32
# Small programs share a compilation.
_LEAST_ROWS, _LEAST_STEPS, _LEAST_FACTORIES = 256, 1024, 16


_walks: dict[tuple[bytes, Windows], Walk] = {}


def share_programs(plans: Plan) -> bool:
    """Whether one walk for each pipeline serves all the candidates."""
    if (programs := plans.programs) is None:
        return True
    pipelines = plans.pipelines
    given = (pipelines.windowing, pipelines.commit, pipelines.buffer, programs.distance)
    given += (programs.is_aligned,)
    places = (programs.first_instruction, programs.instructions, plans.steps.pipeline)
    is_same = all((column == column[:1]).all() for column in (*given, *places))
    return is_same and all(map(is_shared, jax.tree.leaves(programs.schedule)))


def walks_of(plans: Plan) -> tuple[Walk | None, ...]:
    """For each pipeline, of the first candidate."""
    plan = take(plans, 0)
    programs, pipelines, found = plan.programs, plan.pipelines, []
    assert programs is not None
    schedule, digest = jax.tree.map(np.asarray, programs.schedule), hashlib.sha256()
    for column in jax.tree.leaves(schedule):
        digest.update(np.ascontiguousarray(column).data)
    supply = plans.programs and plans.programs.supply
    factories = 0 if supply is None else padded(supply.factories.max(), _LEAST_FACTORIES)
    for index, size in enumerate(programs.instructions.tolist()):
        if not size or index not in plan.steps.pipeline:
            found.append(None)
            continue
        given = (pipelines.windowing, pipelines.commit, pipelines.buffer, programs.distance)
        windows = Windows(*(int(column[index]) for column in given))
        first, patch = int(programs.first_instruction[index]), int(programs.first_patch[index])
        key = digest.digest() + first.to_bytes(8), windows
        if (walk := _walks.pop(key, None)) is None:
            colour = schedule.colour[patch : patch + programs.patches[index]]
            walk = _walk(schedule, slice(first, first + size), colour, windows)
        _walks[key] = walk
        for old in list(_walks)[:-_KEPT]:
            _walks.pop(old, None)
        is_aligned = bool(programs.is_aligned[index])
        is_plain = not (is_aligned or factories)
        found.append(walk if is_plain else _with_options(walk, is_aligned, factories))
    return tuple(found)


@lru_cache(maxsize=_KEPT)
def _with_options(walk: Walk, is_aligned: bool, factories: int) -> Walk:
    """Walks are told apart by identity, so the same one must come back."""
    return replace(walk, sizes=walk.sizes._replace(is_aligned=is_aligned, factories=factories))


def _walk(schedule: Schedule, own: slice, colour: np.ndarray, windows: Windows) -> Walk:
    size, bounds = own.stop - own.start, schedule.first_link[own.start : own.stop + 1]
    source = np.repeat(np.arange(size, dtype=np.int32), np.diff(bounds))
    follower, lag = (column[bounds[0] : bounds[-1]] for column in (schedule.follower, schedule.lag))
    order = _in_order(source, follower, lag, schedule.cycles[own])
    nominal = _nominal_starts(schedule, own, order, source, follower, lag, windows)
    order = order[np.argsort(nominal[order], kind="stable")]
    place = _places(order)
    source, follower = place[source], place[follower]
    slot = _slots(source, follower, size)
    by_follower = np.argsort(follower, kind="stable")
    source, lag = slot[source[by_follower]], lag[by_follower]
    first_link = np.append(0, np.cumsum(np.bincount(follower, minlength=size)))
    del place, follower, by_follower

    parts, alive, lifetimes = [], np.zeros(len(colour), bool), 0
    for block in _blocks(schedule, order + own.start):
        chosen = order[block] + own.start
        starts = nominal[order[block]]
        owner, uses, births, tallies = uses_of(schedule, chosen, starts, alive, colour, windows)
        links = slice(first_link[block.start], first_link[block.stop])
        needs = np.diff(first_link[block.start : block.stop + 1])
        given = (slot[block], starts, tallies, needs, source[links], lag[links], owner, uses)
        parts.append(jax.tree.map(_narrow, _steps(schedule, chosen, *given)))
        lifetimes += births

    # Sizes go up in steps of an eighth, so that similar programs share a compilation.
    length = sum(len(part.slot) for part in parts)
    parts.append(jax.tree.map(_narrow, _blank(-length % max(padded(length) // 16, _LEAST_STEPS))))
    steps = jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)
    across = -(-windows.commit * windows.buffer // windows.distance)
    sizes = Sizes(
        windows,
        slots=padded(slot.max() + 1, _LEAST_ROWS),
        patches=padded(len(colour) + _FIRST, _LEAST_ROWS),
        volumes=padded(
            windows.commit + 3 * windows.buffer + int(steps.use.faces.max()) * across, _LEAST_ROWS
        ),
        awaits_idle_rounds=bool((steps.is_awaited & (steps.action != MERGES)).any()),
    )
    survives = np.pad(alive, (_FIRST, sizes.patches - _FIRST - len(alive)))
    groups = schedule.leads_group[own].sum(dtype=float)
    return Walk(sizes, steps, Counts(survives, *np.array([len(colour), lifetimes, groups], float)))


def _narrow(column: np.ndarray) -> np.ndarray:
    if column.dtype == bool:
        return column
    # No type is narrower than 16 bits, so that most programs have the same ones.
    return column.astype(np.min_scalar_type(-max(int(np.abs(column).max(initial=0)), 2**8) - 1))


def _in_order(
    source: np.ndarray, follower: np.ndarray, lag: np.ndarray, cycles: np.ndarray
) -> np.ndarray:
    """A late start may count from a later instruction, so it goes just before its own user."""
    is_late, rank = np.zeros(len(cycles), bool), 2 * np.arange(len(cycles), dtype=np.int32)
    is_late[follower[lag >= 0]] = True
    to_user = is_late[source] & (lag < 0)
    rank[source[to_user]] = 2 * follower[to_user] - 1
    return np.lexsort((-cycles, rank))


def _places(order: np.ndarray) -> np.ndarray:
    place = np.empty(len(order), np.int32)
    place[order] = np.arange(len(order))
    return place


def _nominal_starts(
    schedule: Schedule,
    own: slice,
    order: np.ndarray,
    source: np.ndarray,
    follower: np.ndarray,
    lag: np.ndarray,
    windows: Windows,
) -> np.ndarray:
    """The queues must meet the work in about the order of time, which the candidates share.

    These are the starts if half the groups are needed and every gate has the nominal wait.
    """
    cycles = nominal_cycles(schedule, own)
    delay = np.where(
        lag >= 0, lag, cycles[source] + NOMINAL_WAIT * windows.distance * (lag == WHEN_DECODED)
    )
    in_turn = np.argsort(_places(order)[follower], kind="stable")
    starts = np.zeros(len(order), np.int64)
    start: Any = starts.data
    for a, b, more in zip(*(c[in_turn].data for c in (source, follower, delay)), strict=True):
        if (time := start[a] + more) > start[b]:
            start[b] = time
    return starts


def _slots(source: np.ndarray, follower: np.ndarray, size: int) -> np.ndarray:
    """Each instruction has one until its last follower has read it."""
    last = np.arange(size, dtype=np.int32)
    np.maximum.at(last, source, follower)
    leaving = np.argsort(last, kind="stable").astype(np.int32)
    # Slots are taken again in the order in which they were given up.
    freed = np.searchsorted(last[leaving], np.arange(size, dtype=np.int32))
    count = int((np.arange(1, size + 1) - freed).max())
    slot = np.arange(size, dtype=np.int32)
    slot[count:] = leaving[: size - count]
    while (slot >= count).any():
        slot = slot[slot]
    return slot + _FIRST


def _blocks(schedule: Schedule, chosen: np.ndarray) -> Iterator[slice]:
    widths = np.append(0, np.cumsum(schedule.spans[:, 1], dtype=np.int64))
    uses = np.cumsum(widths[schedule.first_span[chosen + 1]] - widths[schedule.first_span[chosen]])
    edges = np.flatnonzero(np.diff(uses // _USES_A_BLOCK)) + 1
    yield from map(slice, [0, *edges], [*edges, len(chosen)])


def _blank(size: int) -> Steps:
    """Steps that do nothing."""
    zero, no, links = np.zeros(size, int), np.zeros(size, bool), np.zeros((size, LINKS), int)
    use = Uses(zero + SCRATCH, links[:, :2], zero, zero, zero, zero, no, no, zero, zero, zero)
    instruction = (zero + SCRATCH, ~no, no, zero, zero, zero + NONE, no, no, no)
    steps = Steps(links, links, links, *instruction, zero, zero, zero, zero, no, use)
    return jax.tree.map(np.array, steps)


def _steps(
    schedule: Schedule,
    chosen: np.ndarray,
    slot: np.ndarray,
    nominal: np.ndarray,
    tallies: np.ndarray,
    needs: np.ndarray,
    source: np.ndarray,
    lag: np.ndarray,
    owner: np.ndarray,
    uses: Uses,
) -> Steps:
    """An instruction's first use shares a step with its last links."""
    early, used = np.maximum(needs - 1, 0) // LINKS, np.bincount(owner, minlength=len(chosen))
    # An injection's patches are all new.
    states = tallies[0] * (schedule.action[chosen] == INJECTS)
    counts = early + np.maximum(np.maximum(used, states), 1)
    first, blank = np.cumsum(counts) - counts, _blank(counts.sum())
    for column, values in zip(blank.use, uses, strict=True):
        column[ranges(first + early, used)] = values
    links = ranges(first * LINKS, needs)
    blank.source.flat[links], blank.lag.flat[links] = source, np.maximum(lag, 0)
    blank.counts_from.flat[links] = np.select(
        [lag == WHEN_ENDED, lag == WHEN_DECODED], [END, DECODED]
    )
    of_step = np.repeat(np.arange(len(chosen)), counts)
    closes, at = np.diff(of_step, append=-1) != 0, chosen[of_step]
    updates = np.roll(closes, 1) & (schedule.is_awaited[at] > 0)
    updates[::_STEPS_AN_UPDATE] = True
    blank.takes_state[ranges(first + early, states)] = True
    return blank._replace(
        slot=slot[of_step],
        opens=np.roll(closes, 1),
        closes=closes,
        action=schedule.action[at],
        cycles=schedule.cycles[at],
        group=schedule.group[at],
        leads_group=closes & (schedule.leads_group[at] > 0),
        is_awaited=schedule.is_awaited[at] > 0,
        updates=updates,
        nominal=nominal[of_step],
        **dict(zip(("change", "lasting", "brief"), closes * tallies[:, of_step], strict=True)),
    )
