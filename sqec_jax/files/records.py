"""JSON as a table: JSON Lines, lists of records, lists of columns, and nested objects."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sqec_jax.base.errors import InputError, shown
from sqec_jax.files.grid import Grid, Number, require_few_rows

# The column of values that no key names, and those of keys that are themselves values.
VALUE, LEVEL = "value", "level"
MAX_COLUMNS = 1000
_MAX_CELLS = 50_000_000
_MAX_DEPTH = 32
_KEY_VALUE = re.compile(r"(?:([^\W\d_][^\W\d]*?)[ =_:-]*)??(\d+\.?\d*(?:e-?\d+)?%?)", re.IGNORECASE)
_NAMES_ITS_KEYS = re.compile(r"(?:.*_)?(?:by|per)_(\w+)|(?:.*_)?(percentile|quantile)s?.*")

Columns = dict[str, list[str]]


class Nesting(NamedTuple):
    """What a reader makes of values inside values."""

    # Whether the list or object under this dotted name is one cell, and not more rows or columns.
    is_cell: Callable[[str, Any], bool] = lambda name, value: False
    # The names of the outermost levels of keys, where those keys are values.
    levels: Sequence[str] = ()
    # The table of a JSON document, or of a list of its lines, whose layout the reader knows.
    known: Callable[[Any], Grid | None] = lambda document: None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        twice = next(name for name in found if names.count(name) > 1)
        raise InputError(f"an object has the key {shown(twice)} twice; keep one")
    return found


_decode = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=Number, parse_int=Number, parse_constant=Number
).decode


def from_json(text: str, nesting: Nesting, must_be: bool) -> Grid | None:
    """None if the text is not JSON, unless it `must_be`."""
    try:
        document = _decode(text)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if grid := _from_lines(text, nesting):
            return grid
        if must_be:
            raise InputError(f"is not JSON ({error}); fix it there") from None
        return None
    return nesting.known(document) or from_values(document, nesting)


def _from_lines(text: str, nesting: Nesting) -> Grid | None:
    records, lines, torn = [], [], []
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.strip()) or line.startswith("#"):
            continue
        try:
            record = _decode(line.removesuffix(","))
        except (ValueError, RecursionError):
            record = None
        if isinstance(record, dict):
            records.append(record)
            lines.append(number)
        else:
            torn.append(number)
    if len(torn) > len(records) or not records:
        return None
    if not torn and (grid := nesting.known(records)):
        return grid
    parts = [_Flattener(nesting).columns(record, "", 0, 0) for record in records]
    lines = [line for line, part in zip(lines, parts, strict=True) for _ in range(_length(part))]
    columns = _stacked(parts)
    return Grid(list(columns), lines, torn, list(columns.values()))


def from_values(document: Any, nesting: Nesting) -> Grid:
    """Lists and dictionaries, as JSON holds them."""
    columns = _Flattener(nesting).columns(_without_pandas(document), "", 0, 0)
    rows = range(1, _length(columns) + 1)
    return Grid(list(columns), rows, [], list(columns.values()), noun="record")


def _without_pandas(document: Any) -> Any:
    """The layouts of `DataFrame.to_json`, and rows under a header, as records or columns."""
    if isinstance(document, list) and document and all(isinstance(r, list) for r in document):
        is_header = all(type(name) is str for name in document[0])
        document = {"columns": document[0], "data": document[1:]} if is_header else document
    if not isinstance(document, dict) or not document:
        return document
    if document.keys() == {"schema", "data"}:
        return document["data"]
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
            raise InputError(f"has a row without the header's {len(names)} cells; fix it")
        return [_object(list(zip(map(str, names), row, strict=True))) for row in rows]
    values = list(document.values())
    if _is_numbered(document) and all(isinstance(value, dict) for value in values):
        return values
    if all(_is_numbered(value) and len(value) == len(values[0]) for value in values):
        return [{name: column[row] for name, column in document.items()} for row in values[0]]
    return document


def _is_numbered(node: Any) -> bool:
    return isinstance(node, dict) and list(node) == [str(row) for row in range(len(node) or 1)]


def _length(columns: Columns) -> int:
    return max(map(len, columns.values()), default=0)


def _require_small(rows: int, columns: int) -> None:
    require_few_rows(rows)
    if columns > MAX_COLUMNS or rows * columns > _MAX_CELLS:
        problem = f"has over {MAX_COLUMNS:,} different keys or {_MAX_CELLS:,} cells"
        raise InputError(f"{problem}; save a list of records with the same few keys")


def _stacked(parts: list[Columns]) -> Columns:
    names = dict.fromkeys(name for part in parts for name in part)
    lengths = list(map(_length, parts))
    _require_small(sum(lengths), len(names))
    sized = list(zip(parts, lengths, strict=True))
    return {
        name: [cell for part, length in sized for cell in part.get(name) or [""] * length]
        for name in names
    }


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, Number) or type(value) in (int, float):
        return Number(value)
    return value.strip() if isinstance(value, str) else _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, bool) or type(value) is str:
        return json.dumps(value, ensure_ascii=False)
    return str(value)


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | dict)


def _has_rows(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


class _Flattener(NamedTuple):
    nesting: Nesting

    def columns(self, node: Any, name: str, level: int, depth: int) -> Columns:
        if depth > _MAX_DEPTH:
            raise InputError(f"is nested more than {_MAX_DEPTH} deep; save a list of records")
        if not _is_nested(node) or (name and self.nesting.is_cell(name, node)):
            return {name or VALUE: [_cell(node)]}
        if isinstance(node, list):
            if not any(map(_is_nested, node)):
                _require_small(len(node), 1)
                return {name or VALUE: list(map(_cell, node))} if node else {}
            if any(isinstance(item, list) and not _has_rows(item) for item in node):
                problem = "holds lists in a list, whose places have no names; save records"
                raise InputError(problem, name)
            # A record's keys say what they hold, whatever their list is called.
            return _stacked([self.columns(item, "", level, depth + 1) for item in node])
        if keys := self._keys_as_values(node, name, level):
            column, cells = keys
            inner = "" if _NAMES_ITS_KEYS.fullmatch(name) and column in name else name
            if column in ("percentile", "quantile"):
                inner = re.sub(r"(percentile|quantile)s?", VALUE, name)
            parts = [self.columns(child, inner, level + 1, depth + 1) for child in node.values()]
            pairs = zip(cells, parts, strict=True)
            return _stacked([{column: [cell] * _length(part), **part} for cell, part in pairs])
        return self._side_by_side(node, name, level, depth)

    def _keys_as_values(self, node: dict[str, Any], name: str, level: int) -> Any:
        """The column that an object's keys fill and its cells, if they are values and not names."""
        levels, values = self.nesting.levels, list(node.values())
        matches = [_KEY_VALUE.fullmatch(key) for key in node]
        words = {(match[1] or "").rstrip("_") if match else None for match in matches}
        # p50 and p99 name statistics, but d3 and d5 are distances.
        is_statistic = words <= {"p", "q"} and not any(map(_is_nested, values))
        numbered = len(words) == 1 and None not in words and not is_statistic
        nested = bool(values) and all(map(_is_nested, values))
        alike = len(values) > 1 and (
            all(map(_has_rows, values))
            or all(isinstance(v, dict) and v and v.keys() == values[0].keys() for v in values)
            or all(isinstance(v, dict) and v and all(map(_KEY_VALUE.fullmatch, v)) for v in values)
        )
        is_named = level < len(levels) and (numbered or nested)
        if not (numbered or alike or is_named):
            return None
        cells = [match[2] for match in matches if match] if numbered else list(node)
        told = _NAMES_ITS_KEYS.fullmatch(name)
        own = (numbered and words.pop()) or (told and (told[2] or ("by_" in name and told[1])))
        return (levels[level] if is_named else own or f"{LEVEL} {level + 1}"), cells

    def _side_by_side(self, node: dict[str, Any], name: str, level: int, depth: int) -> Columns:
        """An object's single values go with every row of its lists."""
        lists = {key: child for key, child in node.items() if isinstance(child, list)}
        if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
            is_deep = any(isinstance(item, list) for child in lists.values() for item in child)
            if is_deep and not any(self.nesting.is_cell(*entry) for entry in lists.items()):
                # Such as a list of distances, beside a list of times for each.
                each = zip(*lists.values(), strict=True)
                records = [node | dict(zip(lists, row, strict=True)) for row in each]
                return self.columns(records, "", level, depth + 1)
        parts: dict[str, Columns] = {}
        for key, child in node.items():
            parts[key] = self.columns(child, f"{name}.{key}" if name else key, level, depth + 1)
        lengths = {key: _length(part) for key, part in parts.items()}
        rows = max(lengths.values(), default=0)
        long = [key for key in parts if lengths[key] > 1 or _is_list(node[key], parts[key])]
        # A histogram has one edge more than it has counts.
        has_edges = any(re.search("edge|bins|bound", key) and lengths[key] == rows for key in long)
        if any(lengths[key] < rows - has_edges for key in long):
            names = ", ".join(map(shown, long))
            raise InputError(f"has lists of different lengths ({names}); keep those of one table")
        _require_small(rows, sum(map(len, parts.values())))
        columns: Columns = {}
        for key, part in parts.items():
            for column, cells in part.items():
                filled = cells + [""] * (rows - len(cells)) if key in long else cells * rows
                columns[f"{key}.{column}" if column in columns else column] = filled
        return columns


def _is_list(value: Any, columns: Columns) -> bool:
    """Whether a list of one value is a column that came up short."""
    return isinstance(value, list) and columns != {} and list(columns.values()) == [value]
