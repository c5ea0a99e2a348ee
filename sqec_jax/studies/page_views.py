"""The page's looks inside a run, within a time limit however large the design is.

They are made in a process of their own, which can be stopped where a compiled loop cannot. It
sends ever larger views, and the page shows the last that arrived.
"""

from __future__ import annotations

import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqec_jax.base.errors import InputError
from sqec_jax.report.html.run_page import MOST_OPERATIONS, POINTS
from sqec_jax.report.text import end_of
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.trace import backlog, trace

SECONDS = 30.0
_NAMES: tuple[str, ...] = ("timeline", "backlog")
_FIRST_ROUNDS, _GROWTH = 1000, 30
# The explicit engine runs this many sooner than the other one compiles.
_EXPLICIT_ROUNDS = 500_000


def views_of(scenario: Scenario, record: dict[str, Any]) -> dict[str, Any]:
    """The "timeline" (a Trace) and the "backlog" (a Series); or for either, why it is missing."""
    if record["approximate"] or not record["ledger"]:
        why = f"mode {record['mode']} follows no single round; use an exact mode"
        return dict.fromkeys(_NAMES, why if record["ledger"] else "no rounds ran")
    views: dict[str, Any] = dict.fromkeys(_NAMES, f"it took over {SECONDS:g} s to work out")
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_send, args=(theirs, scenario, record), daemon=True)
    process.start()
    theirs.close()
    due = time.monotonic() + SECONDS
    try:
        while (left := due - time.monotonic()) > 0 and ours.poll(left):
            if (message := ours.recv()) is None:
                break
            name, view = message
            if isinstance(views[name], str) or not isinstance(view, str):
                views[name] = view
    except EOFError:
        died = "the process that worked it out failed"
        views = {name: died if isinstance(view, str) else view for name, view in views.items()}
    finally:
        process.kill()
        process.join()
        ours.close()
    return views


def _send(pipe: Any, scenario: Scenario, record: dict[str, Any]) -> None:
    def leave_with_parent() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    # The run itself has given its warnings.
    warnings.simplefilter("ignore")
    with suppress(KeyboardInterrupt):
        for message in growing_views(scenario, record):
            pipe.send(message)
        pipe.send(None)


def growing_views(scenario: Scenario, record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each view's name with a larger version of it, or with the reason that there is none."""

    def backlog_of(start: float, span: float) -> tuple[str, Any]:
        is_short = record["rounds"] * span / end_of(record) <= _EXPLICIT_ROUNDS
        mode = "explicit" if is_short else "recurrence"
        return "backlog", backlog(scenario, start, span, points=POINTS, mode=mode)

    first = min(record["ledger"], key=lambda interval: interval["start"])
    start, length = first["start"], first["end"] - first["start"]
    pace = max(length / max(first["rounds"], 1), float(scenario.qec.cycle))
    reaction = (record.get("reaction") or {}).get("p50") or 0
    longest = min(max(12 * pace, 2 * reaction), 100 * pace)
    try:
        for share in (64, 8, 1):
            found = trace(scenario, start, max(longest / share, pace), mode="explicit")
            yield "timeline", found
            if len(found.table) > MOST_OPERATIONS:
                break
    except InputError as error:
        yield "timeline", f"its stretch {error.problem.partition(';')[0]}"
    try:
        span = _FIRST_ROUNDS * pace
        while start + 4 * span < end_of(record):
            yield backlog_of(start, span)
            span *= _GROWTH
        yield backlog_of(0, end_of(record))
    except InputError as error:
        yield "backlog", error.problem
