"""Users' own interval lists: a table with one stage a row."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sqec_jax.base.errors import InputError, SqecWarning, located, shown, unknown
from sqec_jax.files.cells import (
    FOR_PEOPLE,
    look_alikes,
    name_and_unit,
    number_in,
    require_whole_rows,
    with_unit,
)
from sqec_jax.files.grid import TOTALS, folded
from sqec_jax.files.numerals import is_missing
from sqec_jax.files.records import LEVEL, Nesting
from sqec_jax.files.tables import Table, read_table
from sqec_jax.files.text import read_bytes, toml_value
from sqec_jax.schema import parsers
from sqec_jax.schema.jobs import Classical, Job, Protected, Send, Stage
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.table import keys_of, parse_key

_WORK = ("protected", "rounds", "duration", "send")
_WORK_IN_JSON = re.compile(rb'"(protected|(n_|num_)?rounds|duration)[^"]{0,20}"', re.IGNORECASE)
_OWN = ("job", "arrival", "count", *_WORK, "resource", "path")
_ALIASES = {
    **dict.fromkeys(("name", "job_name", "job_id"), "job"),
    **dict.fromkeys(("d", "code_distance"), "distance"),
    **dict.fromkeys(("num_rounds", "n_rounds"), "rounds"),
    # The keys of a JSON object of jobs.
    f"{LEVEL}_1": "job",
    "arrival_time": "arrival",
    "protected_time": "protected",
    "cycle_time": "cycle",
}
_QEC_PARSERS = {name: item.metadata["parser"] for name, item in keys_of(Qec).items()}
_TIMES = {"arrival", "protected", "duration", "decoder", "cold_start"} | {
    name for name, parser in _QEC_PARSERS.items() if isinstance(parser, parsers.Amount)
}
_NUMBERS = {"count", "rounds", "send", "max_outstanding", *_TIMES} | {
    name for name, parser in _QEC_PARSERS.items() if isinstance(parser, parsers.Number)
}
_FLAGS = {"cold_start"} | {name for name, parser in _QEC_PARSERS.items() if parser is parsers.flag}
# For these "none" is a value, and for the others a gap.
_TAKE_NONE = ("windowing", "effects")


class _Column(NamedTuple):
    position: int
    unit: str | None


@dataclass
class _Draft:
    """A job, as far as its rows have come."""

    stages: list[Stage] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    entries: dict[str, Any] = field(default_factory=dict)


def read_intervals(
    source: Any, *, encoding: str | None = None, decimal: str | None = None
) -> tuple[Job, ...]:
    """Read jobs from a table that has one stage in each row.

    Each row fills exactly one of these columns:

    - `protected` or `rounds` makes a protected interval, which may also set any `Qec` key.
    - `duration` makes classical work on the row's `resource`. On `qpu`, or in a table with no such
      column, it makes a protected interval.
    - `send` sends data over the link.

    Rows with the same `job` run in order, from that job's `arrival`. In JSON, a job may also hold
    its `stages`. A time's unit stands in its cell or in its column's name, and only in a DataFrame
    does a bare number mean seconds. A cell may hold a TOML table, such as `{ latency = "2 us" }`
    under `link`, and `effects` takes names separated by spaces or semicolons.

    A list holds at most 100,000 jobs, 2 million stages and 4,096 different sets of `Qec` values.

    Args:
        source: A DataFrame, or the path of a table in delimited text, JSON, Parquet or .xlsx.
        encoding: The encoding of a file that is not Unicode, such as `"cp1252"`.
        decimal: The decimal mark, `"."` or `","`, if the numbers could be read either way.

    Returns:
        The jobs, to give to a `Scenario`.

    Raises:
        InputError: If a column is unknown or a row is bad, since no row is ever skipped. The
            message gives the line and the column.
    """
    expected = "a protected, rounds or duration column"
    table = read_table(
        source, _is_header, expected, encoding=encoding, decimal=decimal, nesting=Nesting(_is_cell)
    )
    require_whole_rows(table)
    columns, drafts = _columns_of(table), dict[Any, _Draft]()
    folder = parsers.as_typed(Path(table.file).parent) if table.file else contextlib.nullcontext()
    with folder:
        for line, cells in table.rows(column.position for column in columns.values()):
            with _at(table, line):
                row = _values(table, columns, line, cells)
                name = row.pop("job", None)
                if name is None and "job" in columns:
                    raise InputError("is empty; name the job in every row", "job")
                # With arrivals and no names, nothing says that two rows belong together.
                identity = name or (line if "arrival" in columns else None)
                draft = drafts.setdefault(identity, _Draft(entries={"name": name}))
                _take_job_keys(draft, row)
                draft.stages.append(_stage(row, "resource" in columns))
                draft.places.append(table.place(line))
        jobs = tuple(Job(draft.stages, **draft.entries) for draft in drafts.values())
    for job, draft in zip(jobs, drafts.values(), strict=True):
        job._set("_rows", (table.file, draft.places))
    for problem in _doubtful_names([job.name for job in jobs if job.name]):
        warnings.warn(": ".join(filter(None, [table.file, problem])), SqecWarning, stacklevel=2)
    return jobs


def _doubtful_names(names: list[str]) -> Iterator[str]:
    for alike in look_alikes(names):
        yield f"the jobs {alike}, and run as separate jobs; spell them alike if they are one"
    for name in names:
        if len(names) > 1 and name.lower() in TOTALS:
            yield f"the row {name!r} runs as a job; delete it if it only sums up the other rows"


def holds_intervals(file: str) -> bool:
    """Whether a JSON file is an interval list, as against a resource estimate."""
    data = read_bytes(file).replace(b"\0", b"")
    return b'"physicalCounts"' not in data and bool(_WORK_IN_JSON.search(data))


@contextlib.contextmanager
def by_row(jobs: Sequence[Job]) -> Iterator[None]:
    """Some faults show only in a whole scenario. Lead them back to the row that they came from."""
    try:
        yield
    except InputError as error:
        stage = re.fullmatch(r"jobs\.(\d+)\.stages\.(\d+)\.?(.*)", error.key)
        rows = getattr(jobs[int(stage[1])], "_rows", None) if stage else None
        if not stage or not rows:
            raise
        file, places = rows
        raise InputError(error.problem, _place(places[int(stage[2])], stage[3]), file) from None


def _place(row: str, column: str) -> str:
    return f"{row}, column {shown(column)}" if column else row


@contextlib.contextmanager
def _at(table: Table, line: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.key.startswith(table.place(line)) and error.file == table.file:
            raise
        problem, column = (str(error), "") if error.file else (error.problem, error.key)
        raise InputError(problem, _place(table.place(line), column), table.file) from None


def _is_cell(name: str, value: Any) -> bool:
    """A link, a decoder or a list of effects is one setting, however it is nested."""
    key = _key_and_unit(name)[0]
    return key == "effects" or (isinstance(value, dict) and key in _QEC_PARSERS)


def _key_and_unit(header: str) -> tuple[str, str | None]:
    name, unit = name_and_unit(header)
    name = name.removeprefix("qec.")
    return _ALIASES.get(name, name), unit


def _is_header(cells: list[str]) -> bool:
    return any(_key_and_unit(cell)[0] in _WORK for cell in cells)


def _columns_of(table: Table) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    known = [*_OWN, *_QEC_PARSERS]
    for position, header in enumerate(table.header):
        name, unit = _key_and_unit(header)
        is_row_number = position == 0 and folded(header) in ("", "unnamed_0", "index")
        if name in FOR_PEOPLE or is_row_number:
            continue
        if name not in known or (unit and name not in _TIMES):
            problem = unknown("column", header, known).problem
            raise InputError(f"{problem} (a column called note is not read)", file=table.file)
        if name in columns:
            both = f"{shown(table.header[columns[name].position])} and {shown(header)}"
            raise InputError(f"columns {both} mean the same; keep one", file=table.file)
        columns[name] = _Column(position, unit or (None if table.file else "s"))
    return columns


def _values(
    table: Table, columns: dict[str, _Column], line: int, cells: tuple[str, ...]
) -> dict[str, Any]:
    row = {}
    for (name, column), text in zip(columns.items(), cells, strict=True):
        is_value = name == "job" or (name in _TAKE_NONE and text.lower() == "none")
        if not text or (is_missing(text) and not is_value):
            continue
        if name in _NUMBERS:
            text = table.plain(text, column.position, line)
        with located(name):
            row[name] = _value(name, text, column.unit)
    return row


def _value(name: str, text: str, unit: str | None) -> Any:
    if name == "job":
        return parsers.name(text)
    if text[0] in "{[":
        if (value := toml_value(text)) is None:
            example = '{ latency = "2 us" }'
            raise InputError(f"cannot read {shown(text)}; write TOML, as in {example}")
        return value
    if name == "effects":
        return [] if text.lower() == "none" else re.split(r"[\s,;+]+", text)
    if name in _FLAGS and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if name in _TIMES:
        return with_unit(text, unit, name)
    number = number_in(text) if name in _NUMBERS else None
    if number is not None:
        return int(number) if number == number.to_integral_value() else float(number)
    if name in _NUMBERS and name not in ("send", "max_outstanding"):
        raise InputError(f"{shown(text)} is not a number; write one")
    return text


def _take_job_keys(draft: _Draft, row: dict[str, Any]) -> None:
    for name in ("arrival", "count"):
        if name not in row:
            continue
        value = parse_key(Job, name, row.pop(name))
        if draft.entries.setdefault(name, value) != value:
            raise InputError(
                f"is {value}, and an earlier row of this job says {draft.entries[name]}; a job "
                "has one, so leave this cell empty or give the row a job of its own",
                name,
            )


def _stage(row: dict[str, Any], names_resources: bool) -> Stage:
    work = [name for name in _WORK if name in row]
    if len(work) != 1:
        found = f"has both {' and '.join(work)}" if work else "says no work to do"
        raise InputError(f"{found}; fill exactly one of {', '.join(_WORK)}")
    own = {name: row.pop(name) for name in _OWN if name in row}
    if "send" in own:
        return Send._parse(own)
    if "path" in own:
        raise InputError("belongs to a row that sends data; leave it empty here", "path")
    resource = own.pop("resource", None)
    if "duration" in own and resource != "qpu" and names_resources:
        if resource is None:
            raise InputError("is empty; name the resource that works, or qpu", "resource")
        return Classical(resource, own["duration"])
    if resource not in (None, "qpu"):
        problem = f"is {shown(resource)}, but an interval runs on the qpu; use a placement column"
        raise InputError(problem, "resource")
    if "duration" in own:
        with located("duration"):
            own = {"protected": parsers.positive_duration(own["duration"])}
    return Protected(**own, **row)
