"""SWIPER's lattice-surgery schedules. Each block of lines is read a column at a time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sqec_jax.base.errors import InputError, located, shown, unknown
from sqec_jax.base.limits import MAX_SCHEDULE_BYTES
from sqec_jax.files.streams import text_blocks
from sqec_jax.schema.instructions import (
    KINDS,
    LENGTHS,
    NO_GROUP,
    Y_MEAS,
    InstructionError,
    Instructions,
    refuse,
    require_room,
)
from sqec_jax.schema.programs import Program

_OLD_FIELDS, _FIELDS = 9, 11
# The old layout's whole correction, in one instruction.
_OLD_S, _UNNAMED = "CONDITIONAL_S", "none"
_KINDS = {name: kind for kind, name in enumerate(KINDS)} | {_OLD_S: Y_MEAS}
_PUNCTUATION = str.maketrans("[](),", "     ")


class _Form(NamedTuple):
    """A kind of field: a pattern for a column of them, and the numbers in each of its items."""

    column: re.Pattern[str]
    width: int
    mend: str


def _form(pattern: str, width: int, mend: str) -> _Form:
    return _Form(re.compile(rf"(?:(?:{pattern})\n)*+", re.ASCII), width, mend)


def _list_of(item: str, width: int, mend: str) -> _Form:
    return _form(rf"\[(?:{item}(?:,{item})*+)?\]", width, mend)


_PLACE = r"\(-?\d{1,9},-?\d{1,9}\)"
_INDEX = _form(r"\d{1,9}", 1, "the instruction's index, from 0")
_LENGTH = _form("|".join([*LENGTHS, r"\d{1,18}"]), 1, f"a whole number, {', '.join(LENGTHS)}")
_INDICES = _list_of(r"\d{1,9}", 1, "instructions as [4,7], or []")
# By their places in a line, from 0.
_LISTS = {
    "patches": (2, _list_of(_PLACE, 2, "patches as [(0,1),(1,1)]")),
    "decoded": (4, _INDICES),
    "decoded_for": (5, _INDICES),
    "ended": (6, _INDICES),
    "ended_for": (7, _INDICES),
    "faces": (8, _list_of(rf"\({_PLACE},{_PLACE}\)", 4, "faces as [((0,1),(1,1))], or []")),
    "members": (9, _INDICES),
}


def read_lss(file: str) -> Program:
    """A schedule in either layout, compressed or not."""
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    line, count, entries = 1, 0, 0
    with located(file=file):
        for text in text_blocks(file, MAX_SCHEDULE_BYTES):
            if not text.isspace():
                block = _block(text, line, count)
                for name, values in block.items():
                    parts[name].append(values)
                count += len(block["kind"])
                entries += sum(len(block[name]) for name in _LISTS)
                require_room(count, entries)
            line += text.count("\n")
        if not count:
            raise InputError("has no instructions; write one a line")
        found = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        try:
            return _program(found, Path(file).name)
        except InstructionError as error:
            raise InputError(error.problem, f"line {found['line'][error.index]}") from None


def _block(text: str, first_line: int, first_index: int) -> dict[str, np.ndarray]:
    every = text.split("\n")
    sizes = np.fromiter(map(len, map(str.split, every)), int, len(every))
    lines, sizes = np.flatnonzero(sizes) + first_line, sizes[sizes > 0]
    for at in np.flatnonzero((sizes != _FIELDS) & (sizes != _OLD_FIELDS))[:1]:
        problem = f"write {_FIELDS} (or the older {_OLD_FIELDS}), with no space inside a list"
        raise InputError(f"has {sizes[at]} fields; {problem}", f"line {lines[at]}")
    words, starts = np.array([*text.split(), "[]", _UNNAMED], object), np.cumsum(sizes) - sizes

    def field(place: int) -> list[str]:
        """The last two words stand in for the fields that an old line lacks."""
        return words[np.where(place < sizes, starts + place, place - _FIELDS)].tolist()

    names = field(0)
    kind = np.array([_KINDS.get(name, -1) for name in names], np.int8)
    for at in np.flatnonzero(kind < 0)[:1]:
        raise unknown("instruction", names[at], KINDS, f"line {lines[at]}")
    indices = np.arange(first_index, first_index + len(lines), dtype=np.int32)
    given = _numbers(_joined(field(1), 1, _INDEX, lines))
    for at in np.flatnonzero(given != indices)[:1]:
        problem = f"has the index {given[at]}; instructions count from 0, so write {indices[at]}"
        raise InputError(problem, f"line {lines[at]}")
    _joined(lengths := field(3), 3, _LENGTH, lines)
    block = {
        "line": lines,
        "kind": kind,
        "lengths": np.array([LENGTHS.get(length) or int(length) for length in lengths], np.int64),
        "is_old_s": words[starts] == _OLD_S,
        "is_named": np.array(field(10), object) != _UNNAMED,
    }
    for name, (place, form) in _LISTS.items():
        block[name] = _rows(_joined(field(place), place, form, lines), form.width, indices)
    return block


def _joined(fields: Sequence[str], place: int, form: _Form, lines: np.ndarray) -> str:
    column = "\n".join([*fields, ""])
    good = form.column.match(column)
    if good and good.end() < len(column):
        at = column.count("\n", 0, good.end())
        problem = f"field {place + 1} is {shown(fields[at])}; write {form.mend}"
        raise InputError(problem, f"line {lines[at]}")
    return column


def _numbers(column: str) -> np.ndarray:
    spaced = column.translate(_PUNCTUATION).strip()
    return np.fromstring(spaced, np.int32, sep=" ") if spaced else np.zeros(0, np.int32)


def _rows(column: str, width: int, indices: np.ndarray) -> np.ndarray:
    """Each item of each list, behind the index of its instruction."""
    codes = np.frombuffer(column.encode(), np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    commas = np.diff(np.searchsorted(np.flatnonzero(codes == ord(",")), ends), prepend=0)
    items = np.where(codes[ends - 2] == ord("["), 0, (commas + 1) // width)
    return np.column_stack([np.repeat(indices, items), _numbers(column).reshape(-1, width)])


def _program(found: dict[str, np.ndarray], name: str) -> Program:
    decoded = _both_ways(found["decoded"], found["decoded_for"], len(found["kind"]))
    ended = _both_ways(found["ended"], found["ended_for"], len(found["kind"]))
    group, always = _groups(found, decoded)
    notes = []
    if always:
        notes.append(f"Groups that wait for no decode, and so always run: {always:,}.")
    if found["is_old_s"].any():
        notes.append(f"Each {_OLD_S} is one instruction on its data patch, with no merge.")
    parts = (found["kind"], found["lengths"], group, found["patches"], decoded, ended)
    return Program(Instructions(*parts, found["faces"]), name, notes)


def _both_ways(waits: np.ndarray, waited_for: np.ndarray, size: int) -> np.ndarray:
    """A link counts if either end has it."""
    owner, waiter = waited_for.T
    _require_there(waited_for, size)
    mend = "only a later instruction can, so reorder them or mend the index"
    refuse(waiter <= owner, owner, lambda at: f"has {waiter[at]} waiting for it; {mend}")
    return np.concatenate([waits, waited_for[:, ::-1]])


def _require_there(rows: np.ndarray, size: int) -> None:
    owner, named = rows.T
    mend = f"the last is {size - 1}; mend the index, or see whether the file is cut off"
    refuse(named >= size, owner, lambda at: f"names instruction {named[at]}, but {mend}")


def _groups(found: dict[str, np.ndarray], decoded: np.ndarray) -> tuple[np.ndarray, int]:
    """Each instruction's group, by its first member, and how many groups are not conditional.

    SWIPER writes a plain S gate as it does a correction, but with no decode to wait for.
    """
    size, (owner, member) = len(found["kind"]), found["members"].T
    _require_there(found["members"], size)
    first = np.arange(size)
    np.minimum.at(first, owner, member)
    mend = "in its group, and that one disagrees; list the same members on each of their lines"
    refuse(first[member] != first[owner], owner, lambda at: f"has instruction {member[at]} {mend}")
    grouped = found["is_named"] | found["is_old_s"]
    grouped[owner] = grouped[member] = True
    waits = np.zeros(size, bool)
    waits[first[decoded[:, 0]]] = True
    always = np.count_nonzero(grouped & ~waits & (first == np.arange(size)))
    return np.where(grouped & waits[first], first, NO_GROUP), int(always)
