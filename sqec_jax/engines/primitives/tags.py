"""A token's tag, and the order in which tokens are taken.

From its highest bits down, a tag holds the rank, job, slot, patch, event and flags.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines.primitives.comparator import Comparator

# Times stop here, one past the last that is allowed.
TOO_LATE = MAX_TICKS + 1
# An absent token or lane. It leaves room above for a tie-break.
EMPTY = 2**63 - 2**32

# The order of what happens at one time. Jobs take their own steps after the bookkeeping.
BOOKKEEPING, STAGE, CLOSING, NEW_CYCLE = range(4)

_FLAG_BITS, _EVENT_BITS, _PATCH_BITS, _SLOT_BITS, _JOB_BITS = 3, 5, 26, 10, 17
_PATCH_SHIFT = _FLAG_BITS + _EVENT_BITS
_SLOT_SHIFT = _PATCH_SHIFT + _PATCH_BITS
_JOB_SHIFT = _SLOT_SHIFT + _SLOT_BITS
_RANK_SHIFT = _JOB_SHIFT + _JOB_BITS
NO_EVENT = (1 << _EVENT_BITS) - 1
# Adding this to a tag gives the next patch's.
PATCH = 1 << _PATCH_SHIFT


def make(rank: Any, job: Any, slot: Any, patch: Any, event: Any) -> Array:
    owner = job << _JOB_SHIFT | slot << _SLOT_SHIFT
    return owner | rank << _RANK_SHIFT | patch << _PATCH_SHIFT | event << _FLAG_BITS


def changed(tag: Array, rank: Any, event: Any, patch: Any = None) -> Array:
    """The same interval's tag for another event, with no flags."""
    lowest = _PATCH_SHIFT if patch is None else _SLOT_SHIFT
    own = rank << _RANK_SHIFT | event << _FLAG_BITS
    own = own if patch is None else own | patch << _PATCH_SHIFT
    return tag & (1 << _RANK_SHIFT) - (1 << lowest) | own


def event_of(tag: Any) -> Any:
    return tag >> _FLAG_BITS & (1 << _EVENT_BITS) - 1


def patch_of(tag: Array) -> Array:
    return tag >> _PATCH_SHIFT & (1 << _PATCH_BITS) - 1


def slot_of(tag: Array) -> Array:
    return tag >> _SLOT_SHIFT & (1 << _SLOT_BITS) - 1


def job_of(tag: Array) -> Array:
    return tag >> _JOB_SHIFT & (1 << _JOB_BITS) - 1


def rank_of(tag: Array) -> Array:
    return tag >> _RANK_SHIFT


def precedes(comparator: Comparator, a: Sequence[Array], b: Sequence[Array]) -> Array:
    """The model's order of two (time, round, tag): by time, rank, job, round, patch and event."""
    same_job = (a[2] ^ b[2]) >> _JOB_SHIFT == 0
    lower_tag = a[2] < b[2]
    wins_tie = jnp.where(same_job, comparator.less(a[1], b[1] + lower_tag, same_job), lower_tag)
    return comparator.less(a[0], b[0] + wins_tie)


def comes_before(comparator: Comparator, due: Array, tag: Array, job_step: Array) -> Array:
    """Whether a token is taken before a job's step at the time `job_step`."""
    return comparator.less(due, jnp.minimum(job_step + (rank_of(tag) == BOOKKEEPING), TOO_LATE))


def later(time: Array, by: Array) -> Array:
    """A sum that stops at TOO_LATE. `by` is at most a few stage times, so it cannot wrap."""
    return jnp.minimum(time + by, TOO_LATE)
