"""Why each operation of a run started when it did.

An operation starts when it is ready or when its lane comes free, so each start has one cause. The
causes form a forest whose roots are the ends of cycles. Along it, every time is a sum of durations.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sqec_jax.arrays.plan import APPLY, DECODE, NO_WINDOWS, PARALLEL, take
from sqec_jax.engines.passes.batches import Batch
from sqec_jax.engines.passes.chunks import Reserved
from sqec_jax.engines.passes.lanes import Choice
from sqec_jax.engines.passes.shapes import Interval

# The cause of an operation that waited only for its cycle.
NO_CAUSE = -1


class Causes(NamedTuple):
    """One row's operations, in the order of their reservations.

    Operations are numbered through all rows, and this row's numbers begin at `first`.
    """

    row: int
    first: int
    label: np.ndarray
    done: np.ndarray
    service: np.ndarray
    cause: np.ndarray
    # Whether it started when its cause freed a lane. Otherwise it started when its cause was done.
    waited_for_lane: np.ndarray
    # The cycles between its cause and its start, which only a round's first operation has.
    cycles: np.ndarray

    @property
    def numbers(self) -> slice:
        return slice(self.first, self.first + len(self.label))


class _Input(NamedTuple):
    """What made each of some operations ready."""

    cause: np.ndarray
    cycles: np.ndarray


def causes_of(batch: Batch, chunks: Iterable[Reserved], lanes_win_ties: bool) -> list[Causes]:
    """For a batch of one interval, from all its chunks. The applies come last.

    `lanes_win_ties` chooses the cause of an operation that is ready just as its lane comes free.
    """
    interval, parts = take(batch.interval, 0), defaultdict(list)
    for chunk in chunks:
        parts[chunk.row].append(chunk[1:])
    rows = _first_cycle(batch, lanes_win_ties)
    # The last of each round's operations so far. Readouts and transfers may be in closed form.
    latest = None
    for stage in batch.shape.stages:
        label, ready, start, done = _in_reserved_order(parts.pop(stage.row))
        first, place = rows[-1].numbers.stop if rows else 0, _place(interval, label)
        if stage.row == DECODE and batch.shape.windowing != NO_WINDOWS:
            given, latest = _of_windows(batch, rows, label, ready, done)
        else:
            if latest is None:
                given = _after_cycles(interval, rows, label, interval.index_of(label) + 1)
                latest = np.empty(len(label), np.int64)
            else:
                given = _Input(latest[place], np.zeros_like(place))
            latest[place] = first + np.arange(len(label))

        own = take(batch.stages[stage.row], 0)
        free = done if own.holds_to_end else start + own.hold
        is_dedicated = stage.choice == Choice.BY_PATCH
        before = (
            _before_on_own_lane(interval.patch_of(label) % own.lanes)
            if is_dedicated
            else _before_in_pool(free, int(own.lanes))
        )
        waited = _waited(ready, free, before, lanes_win_ties)
        rows.append(_chosen(stage.row, first, label, (start, done), given, before, waited))
    assert rows[-1].row == APPLY
    return rows


def _waited(ready: np.ndarray, free: np.ndarray, before: np.ndarray, at_ties: bool) -> np.ndarray:
    return (before != NO_CAUSE) & (free[before] + at_ties > ready)


def _chosen(
    row: int,
    first: int,
    label: np.ndarray,
    times: tuple[np.ndarray, np.ndarray],
    given: _Input,
    before: np.ndarray,
    waited: np.ndarray,
) -> Causes:
    cause, (start, done) = np.where(waited, first + before, given.cause), times
    return Causes(row, first, label, done, done - start, cause, waited, given.cycles * ~waited)


def _first_cycle(batch: Batch, lanes_win_ties: bool) -> list[Causes]:
    """The rows in closed form. Every cycle repeats the first, which so stands for all."""
    patch, rows = np.arange(batch.interval.patches[0]), list[Causes]()
    for row, regular in enumerate(batch.regular):
        ready, free, times = regular.ready[0], regular.free[0], (regular.start[0], regular.done[0])
        cause = rows[-1].first + patch if rows else np.full_like(patch, NO_CAUSE)
        before = _before_in_pool(free, int(regular.lanes[0]))
        given, waited = _Input(cause, 0 * patch), _waited(ready, free, before, lanes_win_ties)
        rows.append(_chosen(row, row * len(patch), patch, times, given, before, waited))
    return rows


def _in_reserved_order(chunks: list[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    label, ready, start, done = map(np.concatenate, zip(*chunks, strict=True))
    # Only the decodes of windows come in another order, that of their table.
    is_sorted = (ready[1:] >= ready[:-1] + (label[1:] < label[:-1])).all()
    order = slice(None) if is_sorted else np.lexsort((label, ready))
    return [column[order] for column in (label, ready, start, done)]


def _before_in_pool(free: np.ndarray, lanes: int) -> np.ndarray:
    """A pool gives up its frontiers in order, and its first `lanes` operations find idle ones."""
    taken = free.argsort(kind="stable")[: max(len(free) - lanes, 0)]
    return np.concatenate([np.full(len(free) - len(taken), NO_CAUSE), taken])


def _before_on_own_lane(lane: np.ndarray) -> np.ndarray:
    order, before = lane.argsort(kind="stable"), np.full_like(lane, NO_CAUSE)
    before[order[1:]] = np.where(np.diff(lane[order]) == 0, order[:-1], NO_CAUSE)
    return before


def _place(interval: Interval, label: np.ndarray) -> np.ndarray:
    """In a table that has a row of all patches for each round or window."""
    return interval.index_of(label) * interval.patches + interval.patch_of(label)


def _after_cycles(
    interval: Interval, regular: list[Causes], label: np.ndarray, cycles: np.ndarray
) -> _Input:
    """For operations that are ready once so many cycles and the rows in closed form are over."""
    if not regular:
        return _Input(np.full_like(label, NO_CAUSE), cycles)
    return _Input(regular[-1].first + interval.patch_of(label), cycles)


def _of_windows(
    batch: Batch, earlier: list[Causes], label: np.ndarray, ready: np.ndarray, done: np.ndarray
) -> tuple[_Input, np.ndarray]:
    """Also gives the decode that each window's feedback follows, by `_place`."""
    interval, first = take(batch.interval, 0), earlier[-1].numbers.stop
    number, patch = interval.index_of(label), interval.patch_of(label)
    window, is_seam = -(-number // interval.stride), number % interval.stride > 0
    place, own = window * interval.patches + patch, np.arange(len(label))
    windows = np.empty(place.max() + 1, np.int64)
    windows[place[~is_seam]] = own[~is_seam]

    previous = windows[np.maximum(place - interval.patches, 0)]
    has_previous = is_seam if batch.shape.windowing == PARALLEL else window > 0
    follows_previous, read = has_previous & (done[previous] == ready), interval.rounds_read(window)
    if len(batch.regular) == len(earlier):
        data = _after_cycles(interval, earlier, label, read)
    else:
        data = _last_to_arrive(interval, earlier[-1], patch, read)
    decode = first + np.where(follows_previous, previous, windows[place])
    follows_decode = follows_previous | is_seam
    given = _Input(np.where(follows_decode, decode, data.cause), data.cycles * ~follows_decode)
    windows[place[is_seam]] = own[is_seam]
    return given, first + windows


def _last_to_arrive(
    interval: Interval, sent: Causes, patch: np.ndarray, read: np.ndarray
) -> _Input:
    """Of the first `read` syndrome transfers of each patch."""
    by_patch = interval.patch_of(sent.label).argsort(kind="stable").reshape(interval.patches, -1)
    arrival = sent.done[by_patch]
    is_latest = arrival == np.maximum.accumulate(arrival, axis=1)
    latest = np.maximum.accumulate(np.where(is_latest, by_patch, 0), axis=1)
    return _Input(sent.first + latest[patch, read - 1], 0 * read)
