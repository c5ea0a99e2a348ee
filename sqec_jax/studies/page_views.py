"""The page's looks inside a run, within a time limit however large the design is.

They are made in a process of their own, which can be stopped where a compiled loop cannot. It
sends ever larger views, and the page shows the last that arrived.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import IO, Any

from sqec_jax.base.errors import InputError
from sqec_jax.report.figures import end_of
from sqec_jax.report.html.run_page import MOST_OPERATIONS, POINTS
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.trace import backlog, trace

SECONDS = 30.0
_NAMES: tuple[str, ...] = ("timeline", "backlog")
_FIRST_ROUNDS, _GROWTH = 1000, 30
# The explicit engine runs this many sooner than the other one compiles.
_EXPLICIT_ROUNDS = 500_000


def views_of(scenario: Scenario | None, record: dict[str, Any]) -> dict[str, Any]:
    """The "timeline" (a Trace) and the "backlog" (a Series); or for either, why it is missing."""
    if scenario is None:
        return dict.fromkeys(_NAMES, "a saved result does not hold its scenario; simulate it again")
    if record["approximate"] or not record["ledger"]:
        why = f"mode {record['mode']} follows no single round; use an exact mode"
        return dict.fromkeys(_NAMES, why if record["ledger"] else "no rounds ran")
    views: dict[str, Any] = {}
    why = f"it took over {SECONDS:g} s to work out"
    try:
        for name, view in _from_a_worker(pickle.dumps((scenario, record))):
            if isinstance(views.get(name, ""), str) or not isinstance(view, str):
                views[name] = view
    except EOFError:
        why = "the process that worked it out failed"
    return {name: views.get(name, why) for name in _NAMES}


def _from_a_worker(question: bytes) -> Iterator[tuple[str, Any]]:
    """The views that arrive in time. It raises EOFError if the worker dies."""
    # multiprocessing would run the caller's script again in the worker, unless it had a guard.
    worker = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    relay = threading.Thread(target=_relay, args=(question, worker, messages), daemon=True)
    due = time.monotonic() + SECONDS
    try:
        relay.start()
        with suppress(queue.Empty):
            while message := messages.get(timeout=max(due - time.monotonic(), 0)):
                if isinstance(message, Exception):
                    raise EOFError from message
                yield message
    finally:
        worker.kill()
        relay.join()
        worker.communicate()


def _relay(question: bytes, worker: Any, messages: queue.SimpleQueue[Any]) -> None:
    """A pipe has no timeout on every system, and a queue has."""
    try:
        worker.stdin.write(question)
        worker.stdin.flush()
        while True:
            messages.put(pickle.load(worker.stdout))
    except (EOFError, OSError, pickle.UnpicklingError) as error:
        messages.put(error)


def _work(questions: IO[bytes], answers: IO[bytes]) -> None:
    def leave_with_parent() -> None:
        os.read(questions.fileno(), 1)
        os._exit(1)

    # The run itself has given its warnings.
    warnings.simplefilter("ignore")
    scenario, record = pickle.load(questions)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    for message in chain(growing_views(scenario, record), [None]):
        pickle.dump(message, answers)
        answers.flush()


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


if __name__ == "__main__":
    # Whatever a library prints must stay out of the answers.
    _answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(KeyboardInterrupt, EOFError, BrokenPipeError):
        _work(sys.stdin.buffer, _answers)
