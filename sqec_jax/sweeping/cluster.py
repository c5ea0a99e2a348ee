"""Chunks on a Dask cluster. A task carries only its rows, and any worker can run it again."""

from __future__ import annotations

import contextlib
import math
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import pandas as pd

import sqec_jax
from sqec_jax.base.errors import InputError, SqecWarning, optional_import, shown
from sqec_jax.base.warning_filters import kept_warnings
from sqec_jax.engines.dispatch import Progress
from sqec_jax.sweeping.candidates import Candidates, Values
from sqec_jax.sweeping.chunks import Done, Pacer, Study, in_parts
from sqec_jax.sweeping.running import without_metrics

_REPORT_SECONDS = 1.0
_SECONDS_WITHOUT_WORKERS = 10.0
# An adaptive cluster asks for a thread for each task, so it grows only if tasks outnumber threads.
_CHUNKS_A_THREAD = 2
# A chunk that has waited this long for its turn goes back, since another worker may be free.
_SECONDS_IN_LINE = 5.0
# When this many candidates in a row kill their workers, the fault is likely the cluster's.
_MOST_KILLERS = 8
_KILLED = "failed: every worker that ran it died; see their logs, and give them more memory or time"
# A chunk uses all of its process's cores, and the warning filters are the whole process's.
_one_at_a_time = threading.Lock()


def require_client(client: Any) -> None:
    if not isinstance(client, optional_import("distributed", "dask").Client):
        problem = f"got {shown(client)}; give a Dask client, as from distributed.Client(address)"
        raise InputError(problem, "client")
    if client.status != "running" or client.asynchronous:
        raise InputError("is closed or asynchronous; give an open, ordinary client", "client")


class _Staffing:
    """Says once, each time, that the cluster has been without workers for a while."""

    def __init__(self) -> None:
        self._due, self._had_workers = time.monotonic() + _SECONDS_WITHOUT_WORKERS, False

    def news(self, has_workers: bool, to_go: int) -> list[str]:
        if has_workers:
            self._due, self._had_workers = time.monotonic() + _SECONDS_WITHOUT_WORKERS, True
        if has_workers or time.monotonic() < self._due:
            return []
        self._due = math.inf
        if not self._had_workers:
            return ["the cluster has no workers; the sweep waits until one joins"]
        return [
            f"the cluster's workers have all gone, with {to_go:,} rows to go; the sweep waits "
            "until one joins. If their jobs have expired, start more, or use cluster.adapt()"
        ]


def run_on(
    client: Any, study: Study, designs: Candidates, pacer: Pacer, under_way: Progress
) -> Generator[tuple[range, pd.DataFrame]]:
    """As `chunks.run_here`, in the order in which chunks finish. A warning can come many times."""
    distributed = optional_import("distributed", "dask")
    from sqec_jax.sweeping.shared_study import Shared

    topic, staffing = f"sqec-{uuid.uuid4().hex}", _Staffing()
    shared, sending = Shared(topic, study, designs), contextlib.ExitStack()
    # Dask blames every task of a dead worker, so a chunk is only guilty if it ran alone.
    suspects: deque[range] = deque()
    alone, killers = None, 0
    pending: dict[Any, range] = {}
    reports: dict[str, tuple[float, list[str]]] = {}

    def pass_on(messages: list[str]) -> None:
        for message in messages:
            warnings.warn(message, SqecWarning, stacklevel=2)

    def submit(rows: range) -> Any:
        values, key = designs.rows(rows.start, rows.stop), f"{topic}-{uuid.uuid4().hex}"
        task = partial(_work, shared.lightened(values), sqec_jax.__version__, topic, key)
        pending[future := client.submit(task, key=key, priority=-rows.start)] = rows
        return future

    try:
        sending.enter_context(shared.sent(client))
        client.subscribe_topic(topic, lambda event: reports.update(event[1]["report"]))
        while pacer.left or pending or suspects:
            cores = [*client.nthreads().values()]
            to_go = pacer.rows_left() + sum(map(len, [*pending.values(), *suspects]))
            pass_on(staffing.news(bool(cores), to_go))
            if suspects and not pending:
                alone = submit(suspects.popleft())
            slots = 0 if suspects or alone in pending else _CHUNKS_A_THREAD * max(sum(cores), 1)
            while pacer.left and len(pending) < slots:
                submit(pacer.take(study.at_once(max(cores, default=1)), max(len(cores), 1)))
            with client.as_current(), contextlib.suppress(TimeoutError):
                distributed.wait([*pending], _REPORT_SECONDS, return_when="FIRST_COMPLETED")
            for future in [future for future in pending if future.done()]:
                rows = pending.pop(future)
                try:
                    done, messages = future.result()
                except distributed.KilledWorker:
                    if len(rows) > 1 or future is not alone:
                        suspects.extend(in_parts(rows) if future is alone else [rows])
                        continue
                    if (killers := killers + 1) > _MOST_KILLERS:
                        problem = "workers die on every candidate; see their logs, and run again"
                        raise InputError(problem, "client") from None
                    pass_on(["a candidate killed every worker that ran it; its status says so"])
                    yield rows, without_metrics(_KILLED)
                    continue
                killers = 0
                pass_on(messages)
                pacer.note(rows, done)
                if done.table is not None:
                    yield rows, done.table
            news = [reports.get(future.key, (0.0, [])) for future in pending]
            pass_on([message for _, messages in news for message in messages])
            under_way(sum(count for count, _ in news))
    except Exception as error:
        # A lost scheduler shows as one of many errors, whichever call meets it first.
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        reason = getattr(error, "strerror", None) or "its scheduler has gone, or cancelled the work"
        raise InputError(f"the cluster failed: {reason}; fix that and run again") from error
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError):
                client.unsubscribe_topic(topic)
                client.cancel([*pending])
        sending.close()


def _work(values: Values, release: str, topic: str, key: str) -> tuple[Done, list]:
    """On a worker: one chunk, and the warnings that it raised."""
    if release != sqec_jax.__version__:
        problem = f"a worker has sqec_jax {sqec_jax.__version__}; install {release} on every one"
        raise InputError(problem, "client")
    distributed = optional_import("distributed", "dask")
    from sqec_jax.sweeping.shared_study import restored

    worker, due = distributed.get_worker(), 0.0

    def report(done: float) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        due = time.monotonic() + _REPORT_SECONDS
        # Dask cannot stop a thread, so an abandoned chunk would hold its worker to the end.
        if getattr(worker.state.tasks.get(key), "state", None) == "cancelled":
            raise CancelledError
        worker.log_event(topic, {"report": {key: (float(done), [*messages])}})

    if not _one_at_a_time.acquire(timeout=_SECONDS_IN_LINE):
        raise distributed.Reschedule
    try:
        study, values = restored(topic, values)
        with kept_warnings() as messages:
            return study.run(values, report), messages
    finally:
        _one_at_a_time.release()
