"""A lattice-surgery program as arrays, in one form however it was written."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sqec_jax.schema.instructions import (
    DISCARD,
    INJECT_T,
    LENGTHS,
    MERGE,
    NO_GROUP,
    Instructions,
    check_ranges,
    refuse,
    spelled,
)
from sqec_jax.schema.spans import (
    NO_INSTRUCTION,
    Numbering,
    Ragged,
    blocks_of,
    distinct,
    expanded,
    expanded_starts,
    spans_of,
    uses_of,
)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Program:
    """A lattice-surgery program, which is a list of instructions on patches that come and go.

    Make one with `read_program` or `ProgramBuilder`. `len(program)` counts its instructions.
    Patches are numbered in the order of their coordinates, and conditional groups in the order of
    their first members. Every list is sorted, and every array is read-only.

    Args:
        instructions: The tables of instructions that a reader or a builder has collected.
        name: The program's name in messages.
        notes: Sentences on what was assumed in making it, which every result repeats.

    Attributes:
        kind: Each instruction's kind, from 0 to 4 for `MERGE`, `IDLE`, `INJECT_T`, `Y_MEAS` and
            `DISCARD`.
        lengths: Each instruction's length in cycles. A negative code stands for a length that
            follows the distance, which `cycles` works out.
        group: Each instruction's conditional group, or -1 if it has none.
        decoded: The instructions whose decodes each one waits for. `row(i)` gives those of i.
        ended: The instructions whose ends each one waits for, in the same form.
        places: The row and the column of each patch.
    """

    kind: np.ndarray
    lengths: np.ndarray
    group: np.ndarray
    decoded: Ragged
    ended: Ragged
    places: np.ndarray
    name: str
    # What was assumed in making it, for a result to say.
    notes: tuple[str, ...]
    # `spans.spans_of` describes these.
    _patch_spans: Ragged
    _face_spans: Ragged

    def __init__(
        self, instructions: Instructions, name: str = "program", notes: Sequence[str] = ()
    ) -> None:
        given, size = instructions, len(instructions.kind)
        check_ranges(given)
        numbering = Numbering(given)
        patches, faces = spans_of(given, numbering)
        arrays = {
            "kind": given.kind.astype(np.int8),
            "lengths": given.lengths.astype(np.int64),
            "group": _numbered(given.group),
            "decoded": _links(given.decoded, size),
            "ended": _links(given.ended, size),
            "places": numbering.places,
            "_patch_spans": patches,
            "_face_spans": faces,
        }
        self.__setstate__(arrays)
        notes = tuple(dict.fromkeys([*notes, *_check_lifetimes(self), *_faceless(self)]))
        vars(self).update(name=name, notes=notes)

    @cached_property
    def patches(self) -> Ragged:
        """The numbers of each instruction's patches. `row(i)` gives those of instruction i.

        This lists every patch of every route, so it can be large.
        """
        return _read_only(expanded(self._patch_spans))

    @cached_property
    def faces(self) -> Ragged:
        """Each instruction's merged boundaries, as pairs of patch numbers.

        `row(i)` gives those of instruction i. This can be as large as `patches`.
        """
        return _read_only(expanded(self._face_spans))

    @cached_property
    def digest(self) -> str:
        """A SHA-256 hash of the instructions, which leaves out the name and the notes.

        Saved sweeps hold this hash, so the way in which it is computed must not change.
        """
        digest = hashlib.sha256()

        def add(size: int, parts: Iterable[np.ndarray]) -> None:
            digest.update(size.to_bytes(8))
            for part in parts:
                digest.update(part.astype(part.dtype.newbyteorder("<"), copy=False).tobytes())

        for array in (self.kind, self.lengths, self.group, self.places):
            add(array.size, [array])
        for lists in (self._patch_spans, self.decoded, self.ended, self._face_spans):
            if lists.values.ndim == 1:
                for array in lists:
                    add(array.size, [array])
            else:
                starts, sides = expanded_starts(lists), lists.values.shape[1] - 1
                add(starts.size, [starts])
                add(int(starts[-1]) * sides, (expanded(own).values for _, own in blocks_of(lists)))
        return digest.hexdigest()

    def cycles(self, distance: Any) -> np.ndarray:
        """Work out the length of each instruction at a code distance.

        Args:
            distance: The code distance, or an array of distances.

        Returns:
            The cycles of each instruction. An array of distances adds its axes in front.
        """
        d = np.asarray(distance, np.int64)[..., None]
        named = [self.lengths == code for code in LENGTHS.values()]
        return np.select(named, [d, d // 2, d // 2 + 2], self.lengths)

    def _instructions(self) -> Instructions:
        """With no routes."""

        def rows(lists: Ragged, values: np.ndarray) -> np.ndarray:
            return np.column_stack([lists.owners(), values])

        patches, faces = expanded(self._patch_spans), expanded(self._face_spans)
        return Instructions(
            self.kind,
            self.lengths,
            self.group,
            rows(patches, self.places[patches.values]),
            rows(self.decoded, self.decoded.values),
            rows(self.ended, self.ended.values),
            rows(faces, self.places[faces.values].reshape(-1, 4)),
        )

    def _arrays(self) -> list[np.ndarray]:
        lists = (*self._patch_spans, *self.decoded, *self.ended, *self._face_spans)
        return [self.kind, self.lengths, self.group, self.places, *lists]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("patches", "faces")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _read_only(self._arrays())

    def __len__(self) -> int:
        return len(self.kind)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Program) or self.notes != other.notes:
            return False
        return self is other or all(map(np.array_equal, self._arrays(), other._arrays()))

    def __hash__(self) -> int:
        # Comparing arrays is far quicker than hashing them.
        return hash(tuple(array.size for array in self._arrays()))

    def __repr__(self) -> str:
        return f"Program({self.name!r}, {len(self):,} instructions, {len(self.places):,} patches)"


def _read_only(arrays: Any) -> Any:
    for array in arrays:
        array.flags.writeable = False
    return arrays


def _links(rows: np.ndarray, size: int) -> Ragged:
    waiter, awaited = rows.T
    fix = "an instruction can wait only for earlier ones, so reorder them or fix the index"
    bad = (awaited < 0) | (awaited >= waiter)
    refuse(bad, waiter, lambda at: f"waits for instruction {awaited[at]}; {fix}")
    pairs = distinct(np.left_shift(waiter, 32, dtype=np.int64) | awaited)
    return Ragged.of(pairs >> 32, pairs & 0xFFFFFFFF, size)


def _numbered(labels: np.ndarray) -> np.ndarray:
    members, group = np.flatnonzero(labels != NO_GROUP), np.full(len(labels), NO_GROUP, np.int32)
    labels = labels[members]
    if (labels[1:] >= labels[:-1]).all():
        group[members] = np.cumsum(np.diff(labels, prepend=labels[:1]) != 0)
    else:
        _, first, which = np.unique(labels, return_index=True, return_inverse=True)
        group[members] = np.argsort(np.argsort(first))[which]
    return group


def _check_lifetimes(program: Program) -> list[str]:
    """A patch's lifetime runs from its first use, or first after a DISCARD, to the next DISCARD."""
    unused = 0
    for _, patch, owners, previous in uses_of(program._patch_spans, len(program.places)):
        kind, is_first = program.kind.take(owners), previous == NO_INSTRUCTION
        is_alive = ~is_first & (program.kind.take(previous) != DISCARD)
        for bad, problem in (
            (is_alive & (kind == INJECT_T), "injects into {}, which is in use; DISCARD it first"),
            (~is_alive & ~is_first & (kind == DISCARD), "discards {} again; remove one of the two"),
        ):
            refuse(
                bad, owners, lambda at, p=problem, q=patch: p.format(spelled(program.places[q[at]]))
            )
        unused += np.count_nonzero(is_first & (kind == DISCARD))
    return [f"Patches that are discarded before any use: {unused:,}."] if unused else []


def _faceless(program: Program) -> list[str]:
    starts, spans = program._patch_spans
    merges = np.flatnonzero((program.kind == MERGE) & (np.diff(program._face_spans.starts) == 0))
    is_joint = (starts[merges + 1] - starts[merges] > 1) | (spans[starts[merges], 1] > 1)
    count = np.count_nonzero(is_joint)
    note = f"Merges that name no face, so that their patches are decoded apart: {count:,}."
    return [note] if count else []
