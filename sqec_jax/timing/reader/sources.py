"""Any file of timings as a table: the usual kinds, and the layouts that only timings have."""

from __future__ import annotations

import io
import os
import re
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError, located, shown
from sqec_jax.base.units import Duration
from sqec_jax.files.grid import MAX_ROWS, MAX_TITLE_LINES, Grid, folded, require_few_rows
from sqec_jax.files.records import VALUE, Nesting, from_values
from sqec_jax.files.tables import Table, read_table, suffix_of, table_of
from sqec_jax.files.text import read_bytes
from sqec_jax.timing.reader.headings import heading_of
from sqec_jax.timing.reader.request import ROLE_OF, Request
from sqec_jax.timing.reader.roles import BARE, has_more, has_time, names_of
from sqec_jax.timing.reader.tools import tool_of

_MICRO_BLOSSOM = re.compile(
    r"<lower>([^<]+)<upper>([^<]+)<N>(\d{1,9})((?:\[\d{1,9}\]\d{1,18})*)"
    r"\[underflow\](\d{1,18})\[overflow\](\d{1,18})"
)
_HDR_HEADER = re.compile(r"^\s*Value +Percentile +TotalCount\b.*$", re.MULTILINE | re.IGNORECASE)
_HDR_MEAN = re.compile(r"#\[Mean\s*=\s*(\d+(?:[.,]\d+)?)", re.IGNORECASE)


def open_table(source: Any, request: Request) -> Table:
    if isinstance(source, str | os.PathLike) and suffix_of(file := os.fspath(source)) == ".npy":
        with located(file=file):
            return table_of(_array(read_bytes(file)), file, ".")
    named = request.named.get("time")
    time = f"the column {named}" if named else "a time column (time_us, seconds, ...)"
    advice = "" if named else f"; name any other with {request.say_column('time', 'NAME')}"

    def is_cell(name: str, value: Any) -> bool:
        """A list of numbers is a column only if its name has a role."""
        if not isinstance(value, list) or any(isinstance(item, dict) for item in value):
            return False
        heading, names = heading_of(name), names_of(name)
        is_named = names & {*ROLE_OF, *map(str.lower, request.named.values()), *BARE}
        return not (heading.is_time or heading.edge or is_named or not heading.subject)

    return read_table(
        source,
        lambda cells: bool(tool_of(cells)) or has_more(cells, request),
        time + advice,
        encoding=request.encoding,
        decimal=request.decimal,
        nesting=Nesting(is_cell, request.levels, lambda json: _of_a_tool(json, request)),
        or_else=lambda cells: has_time(cells, request),
        own_layout=lambda text: _own_layout(text, request),
    )


def _of_a_tool(document: Any, request: Request) -> Grid | None:
    """A row for each benchmark, without what the tool records of the machine."""
    if isinstance(document, dict):
        document = document.get("benchmarks") or document.get("results") or [document]
    header = list(_flat(document[0])) if isinstance(document, list) and document else []
    if not (tool := tool_of(header)):
        return None
    wanted = request.mentioned | {folded(header[i]) for role, i in tool.roles(header) if role}
    return from_values([*map(_flat, document)], Nesting(lambda name, _: folded(name) not in wanted))


def _flat(node: Any, depth: int = 3) -> dict[str, Any]:
    if not (isinstance(node, dict) and depth):
        return {"": node}
    inner = ((key, _flat(child, depth - 1)) for key, child in node.items())
    return {f"{key}.{rest}".rstrip("."): v for key, flat in inner for rest, v in flat.items()}


def _own_layout(text: str, request: Request) -> Grid | None:
    if text.lstrip().startswith("<lower>"):
        return _micro_blossom(text)
    if header := _HDR_HEADER.search(text[:100_000]):
        return _hdr_histogram(text, header.end())
    if ",HISTF" in text[:100_000]:
        raise InputError("is a packed HdrHistogram log; print its percentiles (.hgrm) first")
    return _plain_list(text, request)


def _array(data: bytes) -> Grid:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False).squeeze()
    except (OSError, ValueError, EOFError, AttributeError, MemoryError):
        raise InputError("cannot be read as an array of numbers; save it again") from None
    if array.ndim > 1 or array.dtype.kind not in "iuf" or array.size > MAX_ROWS:
        raise InputError(f"must hold one list of at most {MAX_ROWS:,} numbers; save the times so")
    cells = [str(value) for value in array.ravel()]
    return Grid([VALUE], range(1, len(cells) + 1), [], [cells], noun="entry")


def _micro_blossom(text: str) -> Grid:
    """Bin i of N starts at lower (upper / lower)^(i / N) seconds. Empty bins are left out."""
    if not (match := _MICRO_BLOSSOM.fullmatch("".join(text.split()))):
        raise InputError("is not one whole Micro Blossom histogram; give <lower> to [overflow]")
    lower, upper = (Duration.of(f"{bound} s").value for bound in match.group(1, 2))
    size, underflow, overflow = int(match[3]), int(match[5]), int(match[6])
    if not (0 < lower < upper and size):
        raise InputError("needs 0 < lower < upper, and at least one bin; fix its first values")
    if overflow:
        raise InputError(f"has {overflow:,} times above <upper>, of unknown length; raise <upper>")

    def edge(index: int) -> str:
        return f"{float(lower) * float(upper / lower) ** (index / size):.8e}"

    bins = [(0, "0", edge(0), str(underflow))] if underflow else []
    for index, count in re.findall(r"\[(\d+)\](\d+)", match[4]):
        if int(index) >= size:
            raise InputError(f"is past the last of <N> = {size} bins; fix it", f"[{index}]")
        bins.append((int(index), edge(int(index)), edge(int(index) + 1), count))
    columns = [[row[side] for row in bins] for side in (1, 2, 3)]
    return Grid(["low_s", "high_s", "count"], [row[0] for row in bins], [], columns, noun="bin")


def _hdr_histogram(text: str, start: int) -> Grid:
    """What `outputPercentileDistribution` prints. Its last row is a cell short."""
    rows = []
    for number, line in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        cells = line.split()
        if mean := _HDR_MEAN.search(line):
            rows.append((mean[1], "mean", number))
        elif _HDR_HEADER.match(line):
            raise InputError("starts a second histogram; keep one", f"line {number}")
        elif len(cells) in (3, 4) and all(cell[0].isdigit() for cell in cells[:3]):
            rows.append((cells[0], cells[1], number))
    if not any(re.fullmatch(r"1[.,]0*", level) for _, level, _ in rows):
        raise InputError("stops before percentile 1.0, so its tail is lost; save all of it")
    columns = [[row[side].replace(",", ".") for row in rows] for side in (0, 1)]
    return Grid([VALUE, "quantile"], [row[2] for row in rows], [], columns)


def _plain_list(text: str, request: Request) -> Grid | None:
    """With no header, only a list is beyond doubt: one time a line, or all on one."""
    rows = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    data = [(n, line) for n, line in rows if not line.startswith("#")]
    if not data or not re.match(r'[\["\s]*[+-]?\.?\d|\[$', data[0][1]):
        return None
    comments = [line for n, line in rows[:MAX_TITLE_LINES] if n < data[0][0]]
    first = (*comments[-1:], *(line for _, line in data[:MAX_TITLE_LINES]))
    tops = [re.split(r"[,;\t]", line.lstrip("# ")) for line in first]
    own = tops[bool(comments) and len(tops[0]) != len(tops[1]) : len(comments[-1:]) + 3]
    if any(has_time(cells, request) for cells in own) or any(map(tool_of, tops)):
        return None
    is_list = len(data) == 1 or data[0][1].startswith("[")
    between = r"[;\t]|\s+(?=[-+.\d])" if request.decimal == "," else r"[,;\t]|\s+(?=[-+.\d])"
    lines, cells = [], []
    for number, line in data:
        parts = [cell for part in re.split(between, line) if (cell := part.strip('[]" '))]
        is_doubtful = request.decimal is None and re.fullmatch(r"\d+,\d+", line)
        if len(parts) > 1 and (is_doubtful or not is_list):
            fix = 'add a header such as time_us,count, or give "," as decimal if it is one number'
            raise InputError(f"{shown(line)} could be several columns; {fix}", f"line {number}")
        lines += [number] * len(parts)
        cells += parts
    require_few_rows(len(cells))
    return Grid([VALUE], lines, [], [cells], ",")
