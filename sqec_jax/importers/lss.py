"""SWIPER's lattice-surgery schedules.

A schedule's lines have few shapes once their numbers are left out. So each shape is parsed once,
and the numbers of all lines are read as one array.
"""

from __future__ import annotations

import re
from collections import defaultdict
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
    require_within_limits,
)
from sqec_jax.schema.programs import Program
from sqec_jax.schema.spans import ranges

_OLD_FIELDS, _FIELDS = 9, 11
# The old layout's whole correction, in one instruction.
_OLD_S, _UNNAMED = "CONDITIONAL_S", "none"
_KINDS = {name: kind for kind, name in enumerate(KINDS)} | {_OLD_S: Y_MEAS}
_DIGITS, _MOST_DIGITS = b"0123456789", 9
# Stands for a number in a line's shape. It is no ASCII character.
_NUMBER = b"\x80"
_WITH_A_DIGIT = "HALF_D_PLUS_2"


class _Form(NamedTuple):
    """A kind of field: its pattern, and the numbers in each of its items."""

    pattern: re.Pattern[str]
    width: int
    fix: str


def _form(pattern: str, width: int, fix: str) -> _Form:
    return _Form(re.compile(pattern, re.ASCII), width, fix)


def _list_of(item: str, width: int, fix: str) -> _Form:
    return _form(rf"\[(?:{item}(?:,{item})*+)?\]", width, fix)


_PLACE = r"\(-?\d{1,9},-?\d{1,9}\)"
_INDICES = _list_of(r"\d{1,9}", 1, "instructions as [4,7], or []")
# The fields between a line's kind and its group's name.
_FORMS = {
    "index": _form(r"\d{1,9}", 1, "the instruction's index, from 0"),
    "patches": _list_of(_PLACE, 2, "patches as [(0,1),(1,1)]"),
    "length": _form("|".join([*LENGTHS, r"\d{1,18}"]), 1, f"a whole number, {', '.join(LENGTHS)}"),
    "decoded": _INDICES,
    "decoded_for": _INDICES,
    "ended": _INDICES,
    "ended_for": _INDICES,
    "faces": _list_of(rf"\({_PLACE},{_PLACE}\)", 4, "faces as [((0,1),(1,1))], or []"),
    "members": _INDICES,
}
_LISTS = [name for name in _FORMS if name not in ("index", "length")]
# The columns of a table of shapes. The others count the numbers in each of `_FORMS`.
_KIND, _IS_OLD_S, _IS_NAMED, _NAMED_LENGTH, _ALL_NUMBERS, _COUNTS = range(6)
_BLANK, _MALFORMED = -1, -2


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
                require_within_limits(count, entries)
            line += text.count("\n")
        if not count:
            raise InputError("has no instructions; write one a line")
        found = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        try:
            return _program(found, Path(file).name)
        except InstructionError as error:
            raise InputError(error.problem, f"line {found['line'][error.index]}") from None


def _fields(line: str) -> list[str]:
    """All of a line's, with those that an old line lacks. A fault raises an error."""
    fields = line.split()
    if len(fields) not in (_FIELDS, _OLD_FIELDS):
        problem = f"write {_FIELDS} (or the older {_OLD_FIELDS}), with no space inside a list"
        raise InputError(f"has {len(fields)} fields; {problem}")
    if fields[0] not in _KINDS:
        raise unknown("instruction", fields[0], KINDS)
    fields += ["[]", _UNNAMED] * (len(fields) == _OLD_FIELDS)
    for place, form in enumerate(_FORMS.values(), 1):
        if not form.pattern.fullmatch(fields[place]):
            raise InputError(f"field {place + 1} is {shown(fields[place])}; write {form.fix}")
    return fields


def _parsed(shape: bytes) -> list[int]:
    """A row of the table of shapes."""
    # Any number passes for a 2, which is also the one in a length's name.
    line = shape.replace(_NUMBER, b"2").decode()
    try:
        kind, *fields, name = _fields(line)
    except InputError:
        return [
            _MALFORMED if line.strip() else _BLANK,
            0,
            0,
            0,
            line.count("2"),
            *[0] * len(_FORMS),
        ]
    about = [_KINDS[kind], kind == _OLD_S, name != _UNNAMED, LENGTHS.get(fields[2], 0)]
    return [*about, line.count("2"), *(field.count("2") for field in fields)]


def _shapes_and_numbers(text: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each line's row of the table of shapes; and every number, with how many digits it has."""
    plain = text if text.isascii() else re.sub(r"[^\S\n]", " ", text)
    raw = bytearray(b"\n" + plain.encode("ascii", "replace"))
    codes = np.frombuffer(raw, np.uint8)
    digit = codes - np.uint8(ord("0"))
    is_digit = digit < 10
    edges = np.flatnonzero(is_digit[1:] != is_digit[:-1]) + 1
    starts, digits = edges[::2].copy(), edges[1::2] - edges[::2]

    numbers, longer = digit.take(starts).astype(np.int64), np.flatnonzero(digits > 1)
    for place in range(1, min(digits.max(initial=0), 2 * _MOST_DIGITS)):
        numbers[longer] = 10 * numbers.take(longer) + digit.take(starts.take(longer) + place)
        longer = longer[digits.take(longer) > place + 1]
    if b"-" in raw:
        numbers[codes.take(starts - 1) == ord("-")] *= -1

    codes[starts] = ord(_NUMBER)
    shapes = bytes(raw).translate(None, _DIGITS).split(b"\n")[1:-1]
    known = {shape: row for row, shape in enumerate(set(shapes))}
    rows = np.fromiter(map(known.__getitem__, shapes), np.intp, len(shapes))
    return np.array([*map(_parsed, known)], np.int32).T.take(rows, 1), numbers, digits


def _block(text: str, first_line: int, first_index: int) -> dict[str, np.ndarray]:
    shapes, numbers, digits = _shapes_and_numbers(text)
    ends = np.cumsum(shapes[_ALL_NUMBERS])
    at = ends - shapes[_ALL_NUMBERS]

    # What a shape cannot tell is checked on the line itself.
    is_doubted = shapes[_KIND] == _MALFORMED
    is_doubted[np.searchsorted(ends, np.flatnonzero(digits > _MOST_DIGITS), "right")] = True
    named = np.flatnonzero(shapes[_NAMED_LENGTH] == LENGTHS[_WITH_A_DIGIT])
    in_name = at[named] + shapes[_COUNTS : _COUNTS + 2, named].sum(0)
    is_doubted[named] |= (numbers[in_name] != 2) | (digits[in_name] != 1)
    every = text.split("\n") if is_doubted.any() else []
    for line in np.flatnonzero(is_doubted).tolist():
        with located(f"line {first_line + line}"):
            _fields(every[line])

    lines = np.flatnonzero(shapes[_KIND] != _BLANK)
    shapes, at = shapes.take(lines, 1), at[lines]
    indices = np.arange(first_index, first_index + len(lines), dtype=np.int32)
    block = {
        "line": lines + first_line,
        "kind": shapes[_KIND].astype(np.int8),
        "is_old_s": shapes[_IS_OLD_S] != 0,
        "is_named": shapes[_IS_NAMED] != 0,
    }
    for bad in np.flatnonzero(numbers[at] != indices)[:1]:
        problem = f"instructions count from 0, so write {indices[bad]}"
        raise InputError(
            f"has the index {numbers[at[bad]]}; {problem}", f"line {block['line'][bad]}"
        )
    for (name, form), counts in zip(_FORMS.items(), shapes[_COUNTS:], strict=True):
        if name == "length":
            given = numbers.take(at, mode="clip")
            block["lengths"] = np.where(shapes[_NAMED_LENGTH], shapes[_NAMED_LENGTH], given)
        elif name in _LISTS:
            own = np.flatnonzero(counts)
            block[name] = rows = np.empty((counts.sum() // form.width, 1 + form.width), np.int32)
            rows[:, 0] = np.repeat(indices[own], counts[own] // form.width)
            rows[:, 1:] = numbers.take(ranges(at[own], counts[own])).reshape(-1, form.width)
        at = at + counts
    return block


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
    fix = "only a later instruction can, so reorder them or fix the index"
    refuse(waiter <= owner, owner, lambda at: f"has {waiter[at]} waiting for it; {fix}")
    return np.concatenate([waits, waited_for[:, ::-1]])


def _require_there(rows: np.ndarray, size: int) -> None:
    owner, named = rows.T
    fix = f"the last is {size - 1}; fix the index, or see whether the file is cut off"
    refuse(named >= size, owner, lambda at: f"names instruction {named[at]}, but {fix}")


def _groups(found: dict[str, np.ndarray], decoded: np.ndarray) -> tuple[np.ndarray, int]:
    """Each instruction's group, by its first member, and how many groups are not conditional.

    SWIPER writes a plain S gate as it does a correction, but with no decode to wait for.
    """
    size, (owner, member) = len(found["kind"]), found["members"].T
    _require_there(found["members"], size)
    first = np.arange(size)
    np.minimum.at(first, owner, member)
    fix = "in its group, and that one disagrees; list the same members on each of their lines"
    refuse(first[member] != first[owner], owner, lambda at: f"has instruction {member[at]} {fix}")
    grouped = found["is_named"] | found["is_old_s"]
    grouped[owner] = grouped[member] = True
    waits = np.zeros(size, bool)
    waits[first[decoded[:, 0]]] = True
    always = np.count_nonzero(grouped & ~waits & (first == np.arange(size)))
    return np.where(grouped & waits[first], first, NO_GROUP), int(always)
