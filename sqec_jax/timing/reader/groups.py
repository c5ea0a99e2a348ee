"""Which rows are of one decoder in one setting, and what each such group is called."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from sqec_jax.base.errors import shown, unknown
from sqec_jax.files.cells import look_alikes, number_in, plain_name
from sqec_jax.files.grid import folded
from sqec_jax.timing.evidence import Key
from sqec_jax.timing.reader.request import Request
from sqec_jax.timing.reader.roles import is_index, is_outcome, names_a_setting, without_dimensions

# A name has the code and decoder where they vary, and later parts where they tell profiles apart.
LABELS = ("code", "decoder", "backend", "device", "unit", "provider", "allocation", "version")
# The label of the file that a row came from.
FILE = "file"
_MOST_SETTINGS = 64
_ON_OR_OFF = {"true", "false", "yes", "no", "on", "off"}


class Label(NamedTuple):
    """Each row's index into a column's distinct texts."""

    codes: np.ndarray
    texts: list[str]

    def mapped(self, texts: Sequence[str]) -> Label:
        """With new texts. Those that differ only in letter case or Unicode form are one."""
        first: dict[str, int] = {}
        same = [first.setdefault(plain_name(text), code) for code, text in enumerate(texts)]
        return Label(np.array(same, int)[self.codes], list(texts))

    def is_numeric(self) -> bool:
        return all(number_in(text) is not None for text in self.present()[:100] if text)

    def present(self) -> list[str]:
        return [self.texts[code] for code in np.flatnonzero(np.bincount(self.codes)).tolist()]


class Group(NamedTuple):
    name: str
    key: Key
    # "" if nothing says what was timed.
    unit: str
    # The value of each label that sets it apart.
    values: dict[str, str]


def combined(codes: Sequence[np.ndarray]) -> np.ndarray:
    """One small index for each combination of labels."""
    combined = np.zeros_like(codes[0])
    for code in (code for code in codes if code.any()):
        combined = combined * (code.max() + 1) + code
        if combined.max() > len(combined):
            combined = _ranks(combined)
    return combined


def _ranks(values: np.ndarray) -> np.ndarray:
    """Each value's place among the distinct ones, with NaN last. Only those are sorted."""
    if values.dtype.kind == "i" and 0 <= values.min() <= values.max() <= len(values):
        return (np.cumsum(np.bincount(values) > 0) - 1)[values]
    return pd.factorize(values, sort=True, use_na_sentinel=False)[0]


def numbered(*columns: np.ndarray) -> np.ndarray:
    """The combinations of any values, counted from 0."""
    return _ranks(combined([_ranks(column) for column in columns]))


def centred(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return values - (np.bincount(group, values) / np.bincount(group))[group]


def kinds(*codes: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(combined(codes))))


def grouped(
    labels: dict[str, Label], point: np.ndarray, request: Request, stem: str, is_sinter: bool
) -> tuple[list[Group], np.ndarray, list[str], list[str]]:
    """The groups, each row's group, what was done, and what of that may be wrong.

    `labels` has the parts of the key by role, and then the columns that have no role.
    """
    said, doubts, blank = list[str](), list[str](), Label(np.zeros(len(point), int), [""])
    known = {folded(name): name for name in labels}
    for name in (name for name in (*request.by, *request.pool) if folded(name) not in known):
        raise unknown("column", name, labels, "by" if name in request.by else "pool")
    by, pool = ([known[folded(name)] for name in names] for names in (request.by, request.pool))
    distance, points = numbered(point[:, 0]), cache(lambda: numbered(*point.T))
    parts = {role: blank if role in pool else labels.get(role, blank) for role in LABELS}
    parts |= {name: labels[name] for name in by}
    for name, label in parts.items():
        doubts += [f"{name}s {pair}, and are taken as one" for pair in look_alikes(label.present())]
        parts[name] = label.mapped(label.texts)
    for role in (role for role in LABELS if role not in by and parts[role].codes.any()):
        others = combined([label.codes for name, label in parts.items() if name != role])
        if (plain := _apart_from_size(role, parts[role], others, distance)) is not None:
            said.append(f"{role} only follows the distance, so it sets no rows apart")
            parts[role] = plain

    group = combined([label.codes for label in parts.values()])
    for name, label in labels.items():
        if name in parts or name in pool or is_index(name) or is_outcome(name):
            continue
        is_number = label.is_numeric()
        label = label if is_number else label.mapped(list(map(without_dimensions, label.texts)))
        values = label.present()
        if len(values) < 2:
            continue
        # Files with different p add up to one study, but noise models with different p do not.
        cell = combined([group, points() if is_number or name == FILE else distance])
        if kinds(cell, label.codes) == kinds(cell):
            if name != FILE and _differs_unseen(label, group, distance, is_number):
                doubts.append(_pooled(name, values, request))
            continue
        readings = [label, *(_in_distances(label, point[:, 0]) if is_number else ())]
        settings = (r for r in readings if _is_setting(name, r, cell, distance, is_sinter))
        if setting := next(settings, None):
            is_bare = (is_number and not is_sinter) or {*map(str.lower, values)} <= _ON_OR_OFF
            texts = [f"{name}={text}" if is_bare else text for text in setting.texts]
            parts[name], group = Label(setting.codes, texts), combined([group, setting.codes])
            like = f", as by --by {folded(name)}" * (setting is label)
            said.append(f"rows that differ in {shown(name)} are kept apart{like}")
        elif len(values) <= _MOST_SETTINGS:
            doubts.append(_pooled(name, values, request))
    _, first, group = np.unique(group, return_index=True, return_inverse=True)
    texts = {name: [own[c] for c in codes[first]] for name, (codes, own) in parts.items()}
    return _named(texts, stem), group, said, doubts


def _pooled(name: str, values: list[str], request: Request) -> str:
    where = f'where = {{ "{name}" = "{values[0]}" }}'
    advice = f"--by {folded(name)}" if request.for_fit else where
    return f"rows that differ in {shown(name)} are taken together; if it is a setting, say {advice}"


def _apart_from_size(
    role: str, label: Label, others: np.ndarray, distance: np.ndarray
) -> Label | None:
    """The label without the size that it spells out, if each of its values has one distance."""
    values = kinds(others, label.codes)
    if values < kinds(others, label.codes, distance) or kinds(others, distance) == kinds(others):
        return None
    plain = label.mapped(list(map(without_dimensions, label.texts)))
    if kinds(others, plain.codes) < values:
        return plain
    # A family's codes have names such as [[72,12,6]]. Two decoders are never one for all that.
    is_family = role == "code" and values == kinds(others, distance) and values > 2 * kinds(others)
    return Label(0 * label.codes, [""]) if is_family else None


def _in_distances(label: Label, distance: np.ndarray) -> list[Label]:
    """A size such as a buffer is often set as a multiple of the distance."""
    values = np.array([float(number_in(text) or 0) for text in label.texts])[label.codes]
    multiples, codes = np.unique(values / distance, return_inverse=True)
    is_few = len(multiples) <= _MOST_SETTINGS and np.isfinite(multiples).all()
    return [Label(codes, [f"{multiple:g}d" for multiple in multiples])] if is_few else []


def _is_setting(
    name: str, label: Label, cell: np.ndarray, distance: np.ndarray, is_summed: bool
) -> bool:
    """A setting is tried on purpose: at several sizes, and about as often as its other values.

    What a shot happened to give is lopsided, and a number of repeats counts up from 0.
    """
    values = label.present()
    is_text = not all(number_in(text.removesuffix("d")) is not None for text in values if text)
    if name == FILE or (is_summed and is_text):
        return name == FILE or kinds(label.codes, distance) > len(values) or not distance.any()
    counts_up = len(values) > 4 and set(values) == set(map(str, range(len(values))))
    if (len(values) > _MOST_SETTINGS or counts_up) and not (is_summed or names_a_setting(name)):
        return False
    if distance.any() and kinds(label.codes, distance) < 1.5 * len(values):
        return False
    _, first, sizes = np.unique(numbered(cell, label.codes), return_index=True, return_counts=True)
    usual = sizes - centred(sizes, numbered(cell[first]))
    is_repeated = distance.any() or sizes.min() > 1 or (is_text and len(values) <= 8)
    return bool(is_repeated and (is_text or (sizes >= 0.7 * usual).all()))


def _differs_unseen(label: Label, group: np.ndarray, distance: np.ndarray, is_number: bool) -> bool:
    """Whether the label changes within a group, though one value serves several distances.

    So it is with a machine, or a number of threads, that was changed for the larger codes.
    """
    values, groups = kinds(group, label.codes), kinds(group)
    both = kinds(group, label.codes, distance)
    is_by_distance = not is_number or both == kinds(group, distance)
    return groups < values <= 3 * groups and both >= 2 * values and is_by_distance


def _named(parts: dict[str, list[str]], stem: str) -> list[Group]:
    varying: dict[str, list[str]] = {}
    for place, (name, part) in enumerate(parts.items()):
        others = varying.values() if place > 1 else ()
        if len({*zip(*others, part, strict=True)}) > max(len({*zip(*others, strict=True)}), 1):
            varying[name] = part
    groups: dict[str, Group] = {}
    for row, unit in enumerate(parts["unit"]):
        values = {label: part[row] for label, part in varying.items()}
        name = "-".join(filter(None, values.values())) or stem
        while name in groups:
            name += "+"
        groups[name] = Group(name, Key(*(parts[part][row] for part in Key._fields)), unit, values)
    return list(groups.values())
