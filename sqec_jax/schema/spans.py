"""Each instruction's patches and faces, as spans of consecutive patch numbers.

A straight route is one span, however long it is. Spans are as wide as they can be, so a program
has one form however it was written.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_PATCH_USES, MAX_PROGRAM_PATCHES
from sqec_jax.schema.instructions import MERGE, Instructions, refuse, spelled

NO_INSTRUCTION = -1
# An instruction and a patch make one number, in which a gap lies between two instructions' patches.
_BITS = MAX_PROGRAM_PATCHES.bit_length()
_MASK = (1 << _BITS) - 1
# A layout that fits in a rectangle of this area is looked up in a table, and a larger one searched.
_LARGEST_TABLE = 2**22
# Work on single patches is done in blocks of about this many, which stay in the cache.
_BLOCK = 2**17


class Ragged(NamedTuple):
    """A list for each instruction: that of i is `values[starts[i] : starts[i + 1]]`."""

    starts: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, owners: np.ndarray, values: np.ndarray, size: int) -> Ragged:
        """`owners` has each value's instruction, in order."""
        starts = np.zeros(size + 1, np.int32)
        np.cumsum(np.bincount(owners, minlength=size), out=starts[1:])
        return cls(starts, values.astype(np.int32, copy=False))

    def row(self, index: int) -> np.ndarray:
        return self.values[self.starts[index] : self.starts[index + 1]]

    def owners(self) -> np.ndarray:
        """The instruction that each value belongs to."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


def ranges(first: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The `width` numbers from each `first` on, one range after the other."""
    ends = np.cumsum(width)
    return np.repeat(first - (ends - width), width) + np.arange(ends[-1] if len(ends) else 0)


def distinct(numbers: np.ndarray) -> np.ndarray:
    """In order. Several times as fast as `np.unique`, which hashes."""
    numbers = np.sort(numbers)
    is_new = np.ones(len(numbers), bool)
    is_new[1:] = numbers[1:] != numbers[:-1]
    return numbers[is_new]


def _union(first: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ranges that touch or overlap, joined. Their firsts and their ends are each in order."""
    is_apart = np.ones(len(first) + 1, bool)
    is_apart[1:-1] = first[1:] > end[:-1]
    return first[is_apart[:-1]], end[is_apart[1:]]


class Numbering:
    """Numbers a program's patches in the order of their coordinates, which `places` holds."""

    def __init__(self, given: Instructions) -> None:
        patches, routes, faces = given.patches, given.routes, given.faces
        rows = (patches[:, 1], routes[:, 1], faces[:, 1], faces[:, 3])
        columns = (patches[:, 2], routes[:, 2], routes[:, 3], faces[:, 2], faces[:, 4])
        (self._top, bottom), (self._left, right) = map(_extent, (rows, columns))
        self._stride = right - self._left + 1
        area = (bottom - self._top + 1) * self._stride

        first, last = (np.sort(self._keys(routes[:, 1], routes[:, side])) for side in (2, 3))
        first, end = _union(first, last + 1)
        _require_few(int((end - first).sum()))
        keys = np.concatenate(
            [self._keys(patches[:, 1], patches[:, 2]), ranges(first, end - first)]
        )
        self._table = None
        if area <= _LARGEST_TABLE:
            is_used = np.zeros(area, bool)
            is_used[keys] = True
            self._table = np.where(is_used, np.cumsum(is_used, dtype=np.int32) - 1, -1)
            self._used = np.flatnonzero(is_used)
        else:
            self._used = distinct(keys)
        _require_few(len(self._used))
        offsets = np.stack(np.divmod(self._used, self._stride), 1)
        self.places = np.add(offsets, (self._top, self._left)).astype(np.int32)

    def _keys(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        keys = np.subtract(row, self._top, dtype=np.int64)
        keys *= self._stride
        keys += column
        keys -= self._left
        return keys

    def of(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The patches' numbers, and -1 for one that no instruction uses."""
        keys = self._keys(row, column)
        if self._table is not None:
            return self._table[keys]
        found = np.searchsorted(self._used, keys).clip(max=len(self._used) - 1)
        return np.where(self._used[found] == keys, found, -1)


def _extent(columns: tuple[np.ndarray, ...]) -> tuple[int, int]:
    filled = [column for column in columns if len(column)]
    return min(int(c.min()) for c in filled), max(int(c.max()) for c in filled)


def _require_few(patches: int) -> None:
    if patches > MAX_PROGRAM_PATCHES:
        raise InputError(f"has {patches:,} patches; use at most {MAX_PROGRAM_PATCHES:,}")


def _tagged(owners: np.ndarray, patches: np.ndarray) -> np.ndarray:
    return np.left_shift(owners, _BITS, dtype=np.int64) + patches


def _route_ends(routes: np.ndarray, numbering: Numbering) -> list[np.ndarray]:
    return [_tagged(routes[:, 0], numbering.of(routes[:, 1], routes[:, side])) for side in (2, 3)]


def _sorted(*parts: np.ndarray) -> np.ndarray:
    whole = np.concatenate(parts)
    whole.sort()
    return whole


def spans_of(given: Instructions, numbering: Numbering) -> tuple[Ragged, Ragged]:
    """Rows of (patch, width) for the patches, and of (patch, higher patch, width) for the faces.

    A row stands for `width` patches or faces, each with numbers one higher than the one before.
    """
    single = _tagged(given.patches[:, 0], numbering.of(given.patches[:, 1], given.patches[:, 2]))
    route_first, route_last = _route_ends(given.routes, numbering)
    first = _sorted(single, route_first)
    end = (_sorted(single, route_last) if len(route_last) else first) + 1
    del single
    if len(twice := first[1:][first[1:] < end[:-1]]):
        place = spelled(numbering.places[twice[0] & _MASK])
        problem = f"uses patch {place} twice at once; name it once"
        refuse(np.ones(1, bool), twice[:1] >> _BITS, lambda _: problem)
    first, end = _union(first, end)

    spans = np.empty((len(first), 2), np.int32)
    spans[:, 0], spans[:, 1] = first & _MASK, end - first
    if (uses := int(spans[:, 1].sum())) > MAX_PATCH_USES:
        problem = f"its instructions name {uses:,} patches in all, past {MAX_PATCH_USES:,}"
        raise InputError(f"{problem}; shorten its routes, or split it into stages")
    faces = _face_spans(given, numbering, first, end)
    return Ragged.of(first >> _BITS, spans, len(given.kind)), faces


def _face_spans(
    given: Instructions, numbering: Numbering, first: np.ndarray, end: np.ndarray
) -> Ragged:
    """`first` and `end` are those of the instructions' own patches."""
    owners = given.faces[:, 0]
    refuse(given.kind[owners] != MERGE, owners, lambda _: "only a MERGE has faces; remove them")

    def side(coordinates: np.ndarray) -> np.ndarray:
        patch = numbering.of(coordinates[:, 0], coordinates[:, 1])
        wanted = _tagged(owners, patch)
        span = np.searchsorted(first, wanted, "right") - 1
        is_foreign = (patch < 0) | (span < 0) | (wanted >= end[span])
        fix = "is not among its patches; add it, or fix the face"
        refuse(is_foreign, owners, lambda at: f"{spelled(coordinates[at])} of a face {fix}")
        return wanted

    one, other = side(given.faces[:, 1:3]), side(given.faces[:, 3:])
    refuse(one == other, owners, lambda _: "a face joins a patch to itself; name two patches")
    low, high = np.minimum(one, other), np.maximum(one, other)
    is_along, routes = high == low + 1, given.routes
    routes = routes[(given.kind[routes[:, 0]] == MERGE) & (routes[:, 2] < routes[:, 3])]
    route_first, route_last = _route_ends(routes, numbering)
    start, stop = _union(_sorted(low[is_along], route_first), _sorted(high[is_along], route_last))

    across = distinct(low[~is_along] << _BITS | high[~is_along] & _MASK)
    along = start << _BITS | start + 1 & _MASK
    pairs = _sorted(across, along)
    spans = np.ones((len(pairs), 3), np.int32)
    spans[:, 0], spans[:, 1] = pairs >> _BITS & _MASK, pairs & _MASK
    spans[spans[:, 1] == spans[:, 0] + 1, 2] = stop - start
    return Ragged.of(pairs >> 2 * _BITS, spans, len(given.kind))


def expanded(spans: Ragged) -> Ragged:
    """Each instruction's patches, or its faces as pairs, one by one and in order."""
    *firsts, width = spans.values.T
    owners, sides = np.repeat(spans.owners(), width), [ranges(first, width) for first in firsts]
    values = sides[0] if len(sides) == 1 else np.stack(sides, 1)[np.lexsort((*sides[::-1], owners))]
    return Ragged.of(owners, values, len(spans.starts) - 1)


def expanded_starts(spans: Ragged) -> np.ndarray:
    before = np.zeros(len(spans.values) + 1, np.int32)
    np.cumsum(spans.values[:, -1], out=before[1:])
    return before[spans.starts]


def blocks_of(spans: Ragged) -> Iterator[tuple[slice, Ragged]]:
    """Some instructions at a time, so that memory does not grow with the length of the routes."""
    before, start = expanded_starts(spans), 0
    while start < len(before) - 1:
        reach = before[start] + np.int32(_BLOCK)
        stop = max(int(np.searchsorted(before, reach, "right")) - 1, start + 1)
        starts = spans.starts[start : stop + 1]
        yield slice(start, stop), Ragged(starts - starts[0], spans.values[starts[0] : starts[-1]])
        start = stop


def most_faces(faces: Ragged) -> int:
    """The most that one patch has in one instruction."""
    owners, (*sides, width) = faces.owners(), faces.values.T
    starts = [_tagged(owners, side) for side in sides]
    first, end = _sorted(*starts), _sorted(*(start + width for start in starts))
    return int((np.arange(1, len(first) + 1) - np.searchsorted(end, first, "right")).max(initial=0))


class Uses(NamedTuple):
    """The patches of the instructions in `block`, by patch and then by instruction."""

    block: slice
    patch: np.ndarray
    instruction: np.ndarray
    # The instruction before on the same patch, or NO_INSTRUCTION.
    previous: np.ndarray


def uses_of(spans: Ragged, patches: int) -> Iterator[Uses]:
    latest = np.full(patches, NO_INSTRUCTION, np.int32)
    for block, own in blocks_of(spans):
        first, width = own.values.T
        # A stable sort of small integers is a radix sort.
        patch = ranges(first, width).astype(np.uint16)
        order = np.argsort(patch, kind="stable")
        patch, instruction = patch[order], np.repeat(own.owners() + block.start, width)[order]
        lasts = np.append(np.flatnonzero(patch[1:] != patch[:-1]), len(patch) - 1)
        previous = np.roll(instruction, 1)
        previous[np.append(0, lasts[:-1] + 1)] = latest[patch[lasts]]
        latest[patch[lasts]] = instruction[lasts]
        yield Uses(block, patch, instruction, previous)
