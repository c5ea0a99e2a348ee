"""What each instruction does to each of its patches, as far as a gate's wait depends on it."""

from __future__ import annotations

import numpy as np

from sqec_jax.arrays.plan import (
    DISCARDS,
    INJECTS,
    MERGES,
    NONE,
    Schedule,
    take,
)
from sqec_jax.engines.fluid.programs.steps import (
    _FIRST,
    NOTHING,
    Uses,
    Windows,
)


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    counts = counts.astype(np.int64)
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def _entries_of(starts: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the owners' entries are, and for each of those its owner's place among them."""
    counts = starts[owners + 1] - starts[owners]
    return ranges(starts[owners], counts), np.repeat(np.arange(len(owners)), counts)


def nominal_cycles(schedule: Schedule, chosen: slice | np.ndarray) -> np.ndarray:
    return schedule.cycles[chosen].astype(np.int64) // (1 + (schedule.group[chosen] != NONE))


def uses_of(
    schedule: Schedule,
    chosen: np.ndarray,
    starts: np.ndarray,
    alive: np.ndarray,
    colour: np.ndarray,
    windows: Windows,
) -> tuple[np.ndarray, Uses, int, np.ndarray]:
    """The uses that matter and their instructions, the births, and each instruction's tallies.

    An instruction's higher patches come first, as their windows do. It updates `alive`.
    """
    at, owner = _entries_of(schedule.first_span, chosen)
    first, width = schedule.spans[at].T
    keys = np.sort(np.repeat(owner, width) << 32 | ~ranges(first, width) & 0xFFFFFFFF)
    owner, patch, size = keys >> 32, ~keys & 0xFFFFFFFF, len(keys)
    action, group = schedule.action[chosen][owner], schedule.group[chosen][owner]

    at, of_face = _entries_of(schedule.first_face, chosen)
    *sides, width = schedule.faces[at].T
    low, high = (
        np.searchsorted(keys, np.repeat(of_face, width) << 32 | ~ranges(side, width) & 0xFFFFFFFF)
        for side in sides
    )
    below, faces = (
        np.bincount(high, minlength=size),
        np.bincount(np.append(low, high), minlength=size),
    )
    # On a grid a patch has two higher neighbours; any more are left out. `size` stands for none.
    above = np.full((size, 2), size)
    np.minimum.at(above[:, 0], low, high)
    np.minimum.at(above[:, 1], low, np.where(above[low, 0] == high, size, high))

    in_turn = np.argsort(patch, kind="stable")
    follows, ends = np.diff(patch[in_turn], prepend=-1) == 0, action[in_turn] == DISCARDS
    is_birth, after_merge, rest = np.empty(size, bool), np.empty(size, bool), np.empty(size, int)
    is_birth[in_turn] = np.where(follows, np.roll(ends, 1), ~alive[patch[in_turn]])
    after_merge[in_turn] = follows & (np.roll(action[in_turn], 1) == MERGES)
    is_old = ~is_birth
    is_old[in_turn] &= np.roll(action[in_turn], 1) != INJECTS
    old_faces = np.bincount(np.append(low[is_old[high]], high[is_old[low]]), minlength=size)
    is_latest = ~np.append(follows[1:], False)
    alive[patch[in_turn][is_latest]] = ~ends[is_latest]
    # Another group's wait is taken to outlast a window, and so is a lifetime that outlasts this
    # block.
    far, groups = windows.commit + windows.buffer, group[in_turn]
    length = np.minimum(schedule.cycles[chosen][owner][in_turn], far)
    spent = np.cumsum(np.where((groups != NONE) & (groups != np.roll(groups, 1)), far, length))
    last = np.flatnonzero(ends | is_latest)
    last = last[np.searchsorted(last, np.arange(size))]
    rest[in_turn] = np.where(ends[last], np.minimum(spent[last] - spent, far), far)
    # A lifetime is brief if it ends here, and has stood still for less than a nominal wait takes.
    slack = (
        starts[owner][in_turn]
        - np.append(0, np.cumsum(nominal_cycles(schedule, chosen)[owner][in_turn]))[:-1]
    )
    first = np.maximum.accumulate(np.where(is_birth[in_turn] | ~follows, np.arange(size), 0))
    is_brief = np.empty(size, bool)
    is_brief[in_turn] = (
        is_birth[in_turn][first] & ends[last] & (slack[last] - slack[first] < windows.distance)
    )

    # The inside of a route that is there for this merge alone folds into the patch below it.
    is_route = is_birth & (action == MERGES) & (rest == 0) & (faces == 2) & (below == 1)
    is_route &= np.append(~after_merge[in_turn][1:] | ends[1:], False)[np.argsort(in_turn)]
    continues = is_route & np.roll(is_route, 1) & (above[:, 0] == np.arange(size) - 1)
    folds = continues & np.roll(continues, -1)
    kept_before = np.maximum.accumulate(np.where(folds, 0, np.arange(size)))
    matters = is_birth | (action == MERGES) | (action == DISCARDS) & ~after_merge
    matters = (
        matters & (windows.windowing != 0) | (schedule.is_awaited[chosen][owner] > 0)
    ) & ~folds
    uses = Uses(
        patch=patch + _FIRST,
        above=np.append(patch[kept_before] + _FIRST, NOTHING)[above],
        faces_below=below,
        faces=faces,
        old_faces=old_faces,
        colour=colour[patch],
        is_birth=is_birth,
        is_old=is_old,
        rest=rest,
        rest_above=np.append(rest, 0)[above].max(-1),
        folded=np.roll(np.arange(size) - kept_before, 1),
    )
    change = 1 * is_birth - (action == DISCARDS)
    tallies = [
        np.bincount(owner, own, len(chosen)) for own in (change, change * ~is_brief, is_brief)
    ]
    return owner[matters], take(uses, matters), is_birth.sum(), np.array(tallies, int)
