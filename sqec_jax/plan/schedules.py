"""A program as what each instruction waits for, and as the lives of its patches."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_LIVES, MAX_ROUNDS
from sqec_jax.plan import arrays
from sqec_jax.plan.arrays import NONE, WHEN_DECODED, WHEN_ENDED, Schedule
from sqec_jax.schema.instructions import DISCARD, INJECT_T, MERGE, NO_GROUP
from sqec_jax.schema.programs import Program

# How many instructions back a late start looks for one to count from.
_FORESIGHT = 256


class Scheduled(NamedTuple):
    schedule: Schedule
    # If no group is needed and nothing waits: the cycles, and the patches alive on average.
    least_cycles: int
    mean_patches: float
    most_faces: int


class _Links(NamedTuple):
    source: np.ndarray
    follower: np.ndarray
    lag: np.ndarray


def _starts(owners: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=size))])


@lru_cache(maxsize=4)
def scheduled(program: Program, distance: int) -> Scheduled:
    size, cycles = len(program), program.cycles(distance)
    if cycles.sum(dtype=float) > MAX_ROUNDS:
        raise InputError("has over 2^60 cycles in all; shorten its instructions", "program")
    patch, owner = program.patches.values, program.patches.owners()
    by_patch = np.argsort(patch, kind="stable")
    follows = np.diff(patch[by_patch], prepend=-1) == 0
    is_birth = np.empty(len(patch), bool)
    is_birth[by_patch] = ~follows | (np.roll(program.kind[owner[by_patch]], 1) == DISCARD)
    if (lives := int(is_birth.sum())) > MAX_LIVES:
        raise InputError(f"makes {lives:,} patches; make at most {MAX_LIVES:,}", "program")
    life = np.empty(len(patch), np.int64)
    latest_birth = np.maximum.accumulate(np.where(is_birth[by_patch], np.arange(len(patch)), 0))
    life[by_patch] = (np.cumsum(is_birth) - 1)[by_patch[latest_birth]]

    in_turn = np.roll(owner[by_patch], 1)[follows], owner[by_patch][follows]
    links = _links(program, *in_turn)
    sure = cycles * (program.group == NO_GROUP)
    prepares = np.bincount(owner, ~is_birth, size) + np.diff(program.decoded.starts) == 0
    links, start = _with_late_starts(links, sure, prepares & (sure > 0))

    is_awaited = np.bincount(program.decoded.values, minlength=size) > 0
    next_awaited, first_awaited = _awaited(life, is_awaited[owner], lives)
    uses = owner * len(program.places) + patch
    sides = program.faces.owners()[:, None] * len(program.places) + program.faces.values[:, ::-1]
    faces = life[np.searchsorted(uses, sides)]
    actions = {MERGE: arrays.MERGES, INJECT_T: arrays.INJECTS, DISCARD: arrays.DISCARDS}
    leads = np.zeros(size, bool)
    leads[np.unique(program.group, return_index=True)[1]] = True
    order = np.argsort(links.source, kind="stable")
    schedule = Schedule(
        action=np.select(
            [program.kind == kind for kind in actions], [*actions.values()], arrays.WAITS
        ),
        cycles=cycles,
        group=program.group,
        leads_group=leads & (program.group != NO_GROUP),
        is_awaited=is_awaited,
        needs=np.bincount(links.follower, minlength=size),
        first_use=program.patches.starts,
        first_face=program.faces.starts,
        first_link=_starts(links.source, size),
        life=life,
        owner=owner,
        next_awaited=next_awaited,
        faces=faces,
        follower=links.follower[order],
        lag=links.lag[order],
        patch=patch[is_birth],
        colour=program.places.sum(-1)[patch[is_birth]] % 2,
        birth=owner[is_birth],
        first_awaited=first_awaited,
    )
    least = int((start + sure).max())
    ends, discards = np.full(lives, least), program.kind[owner] == DISCARD
    ends[life[discards]] = start[owner[discards]]
    alive = (ends - start[owner[is_birth]]).sum(dtype=float) / max(least, 1)
    most_faces = np.unique(program.faces.owners()[:, None] * lives + faces, return_counts=True)[1]
    return Scheduled(schedule, least, alive, int(most_faces.max(initial=0)))


def _links(program: Program, before: np.ndarray, after: np.ndarray) -> _Links:
    """In the order of their followers. `before` and `after` follow each other on a patch."""
    size, ended, decoded = len(program), program.ended, program.decoded
    pairs = np.unique(np.concatenate([after * size + before, ended.owners() * size + ended.values]))
    source = np.concatenate([pairs % size, decoded.values])
    follower = np.concatenate([pairs // size, decoded.owners()])
    lag = np.repeat([WHEN_ENDED, WHEN_DECODED], [len(pairs), len(decoded.values)])
    order = np.argsort(follower, kind="stable")
    return _Links(source[order], follower[order], lag[order])


def _with_late_starts(
    links: _Links, sure: np.ndarray, prepares: np.ndarray
) -> tuple[_Links, np.ndarray]:
    """Links that hold each preparation back, and every start if nothing waits and no group runs.

    All that can be foreseen is the work that is sure to come before the prepared patches are used.
    So a preparation counts from the instruction that is at least its own length before that use,
    along each chain that leads there. It can then never delay its user.
    """
    size = len(sure)
    lengths, sources = sure.tolist(), links.source.tolist()
    bounds = _starts(links.follower, size).tolist()
    start, end, latest = [0] * size, [0] * size, [NONE] * size
    for index in range(size):
        if before := sources[bounds[index] : bounds[index + 1]]:
            latest[index] = last = max(before, key=end.__getitem__)
            start[index] = end[last]
        end[index] = start[index] + lengths[index]

    first_user, last_user = np.full(size, size), np.full(size, NONE)
    np.minimum.at(first_user, links.source, links.follower)
    np.maximum.at(last_user, links.source, links.follower)
    is_late = prepares & (first_user == last_user)
    users, added = np.where(is_late, last_user, NONE).tolist(), []
    for index in np.flatnonzero(is_late).tolist():
        user, length = users[index], lengths[index]
        for other in sources[bounds[user] : bounds[user + 1]]:
            # Two preparations for one user must not wait for each other.
            if users[other] == user and lengths[other] <= length:
                continue
            ahead = 0
            for _ in range(_FORESIGHT):
                if (ahead := ahead + lengths[other]) >= length:
                    added.append((other, index, ahead - length))
                    break
                if (other := latest[other]) == NONE:
                    break
        start[index] = start[user] - length
    more = np.array(added, np.int64).reshape(-1, 3).T
    return _Links._make(map(np.concatenate, zip(links, more, strict=True))), np.array(start)


def _awaited(life: np.ndarray, is_awaited: np.ndarray, lives: int) -> tuple[np.ndarray, np.ndarray]:
    """The awaited uses of each life, as a list: each one's next, and each life's first."""
    uses = np.flatnonzero(is_awaited)
    uses = uses[np.argsort(life[uses], kind="stable")]
    following, first = np.full(len(life), NONE), np.full(lives, NONE)
    goes_on = np.diff(life[uses]) == 0
    following[uses[:-1][goes_on]] = uses[1:][goes_on]
    first[life[uses[::-1]]] = uses[::-1]
    return following, first
