"""A stretch of a run, operation by operation."""

from __future__ import annotations

import heapq
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.arrays.plan import CLASSICAL, NONE, QPU, Plan
from sqec_jax.base.text_columns import TEXT
from sqec_jax.base.units import Duration
from sqec_jax.engines.outcome import CYCLING, Operation
from sqec_jax.files.text import write_text
from sqec_jax.plan.build import Layout

FORMAT = 1
_TIMES = ("ready", "start", "free", "end")


@dataclass(frozen=True, repr=False, eq=False)
class Trace:
    """The operations during a part of a run, as `trace` returns them.

    Attributes:
        table: A row for each operation, with its `job`, `job_stage`, `patch`, `round`, `stage`,
            `resource` and `lane`. An operation is `ready`, waits until its `start`, holds its lane
            until `free`, and is done at `end`. These times are in seconds, and the columns
            `ready_ticks` and so on give them in whole ticks.
        start: When the part begins, in seconds.
        stop: When it ends, in seconds.
        tick: The length of a tick, in seconds.
    """

    table: pd.DataFrame
    start: float
    stop: float
    tick: float

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a Chrome trace file, which Perfetto opens. Its clock starts near `start`.

        Args:
            path: The JSON file to write.
        """
        write_text(path, json.dumps(_chrome(self), separators=(",", ":")))

    def __repr__(self) -> str:
        stretch = " to ".join(Duration.rounded(time, 10) for time in (self.start, self.stop))
        return f"Trace({len(self.table):,} operations, {stretch})"

    def _repr_html_(self) -> str:
        return self.table.drop(columns=[f"{name}_ticks" for name in _TIMES]).to_html(max_rows=20)


def table_of(operations: list[Operation], plan: Plan, layout: Layout) -> pd.DataFrame:
    ops = Operation._make(np.array(operations, np.int64).reshape(-1, len(Operation._fields)).T)
    steps, classical = plan.steps, ops.stage == CLASSICAL
    staged = plan.pipelines.resource[steps.pipeline[ops.step], np.maximum(ops.stage, 0)]
    resource = np.where(
        classical, steps.resource[ops.step], np.where(ops.stage == CYCLING, QPU, staged)
    )
    job, per_second = steps.job[ops.step], float(1 / layout.tick.value)
    order = np.lexsort((ops.stage % 64, ops.patch, ops.round, job, ops.ready, ops.free, ops.start))
    table = pd.DataFrame(
        {
            "job": pd.array(np.array(layout.jobs, object)[job], TEXT),
            "job_stage": ops.step - plan.jobs.first[job],
            "patch": pd.arrays.IntegerArray(
                np.asarray(ops.patch), np.asarray(classical | (ops.stage == CYCLING))
            ),
            "round": pd.arrays.IntegerArray(np.asarray(ops.round), np.asarray(classical)),
            "stage": pd.array(
                np.array([*layout.stages, "cycle", "classical"], object)[ops.stage], TEXT
            ),
            "resource": pd.array(np.array(layout.resources, object)[resource], TEXT),
            "lane": _lanes(ops, resource, order, _dedicated_lanes(ops, plan, resource)),
            **{name: getattr(ops, name) / per_second for name in _TIMES},
            **{f"{name}_ticks": getattr(ops, name) for name in _TIMES},
        }
    )
    return table.iloc[order].reset_index(drop=True)


def _dedicated_lanes(ops: Operation, plan: Plan, resource: Any) -> np.ndarray:
    """Each operation's own lane, or NONE on a resource that also serves as a pool."""
    if (architecture := plan.pipelines.architecture) is None:
        return np.full(len(resource), NONE)
    dedicated = architecture.dedicated[plan.steps.pipeline[ops.step], np.maximum(ops.stage, 0)]
    is_pool = np.isin(resource, resource[(dedicated == 0) | (ops.stage < 0)])
    return np.where(is_pool, NONE, ops.patch % plan.lanes[resource])


def _lanes(ops: Operation, resource: Any, order: np.ndarray, dedicated: np.ndarray) -> np.ndarray:
    """A pool's lanes are alike, so each operation is sampled on the first that is free."""
    cycles = ops.stage == CYCLING
    # An interval keeps its QPU lane between its cycles.
    released = dict(zip(ops.step[order][cycles[order]], ops.end[order][cycles[order]], strict=True))
    lanes, of_interval = dedicated.astype(np.int64), {}
    busy: dict[int, list[tuple[Any, Any]]] = {}
    idle: dict[int, list[int]] = {}
    for row in order[dedicated[order] == NONE].tolist():
        if cycles[row] and ops.step[row] in of_interval:
            lanes[row] = of_interval[ops.step[row]]
            continue
        held, free = busy.setdefault(resource[row], []), idle.setdefault(resource[row], [])
        while held and held[0][0] <= ops.start[row]:
            heapq.heappush(free, heapq.heappop(held)[1])
        lanes[row] = heapq.heappop(free) if free else len(held)
        if cycles[row]:
            of_interval[ops.step[row]] = lanes[row]
        heapq.heappush(
            held, (released[ops.step[row]] if cycles[row] else ops.free[row], lanes[row])
        )
    return lanes


def _chrome(trace: Trace) -> dict[str, Any]:
    """The Trace Event format: a process for each resource, and a thread for each lane."""
    table = trace.table
    origin = int(min(table["start_ticks"], default=0))

    def microseconds(ticks: int) -> float:
        # Viewers count whole nanoseconds; rounding both ends keeps neighbours from overlapping.
        return round((ticks - origin) * trace.tick * 1e9) / 1000

    processes = {name: number + 1 for number, name in enumerate(table["resource"].unique())}
    tracks = sorted(set(zip(table["resource"], table["lane"].tolist(), strict=True)))
    threads = {track: len(processes) + number + 1 for number, track in enumerate(tracks)}
    events: list[dict[str, Any]] = [
        {"ph": "M", "name": "process_name", "pid": pid, "args": {"name": name}}
        for name, pid in processes.items()
    ]
    for (name, lane), tid in threads.items():
        label = {"name": f"{name} lane {lane}"}
        events.append(
            {"ph": "M", "name": "thread_name", "pid": processes[name], "tid": tid, "args": label}
        )
    for row in table.to_dict("records"):
        start, free = microseconds(row["start_ticks"]), microseconds(row["free_ticks"])
        details = {
            key: row[key] for key in ("job", "job_stage", "patch", "round") if not pd.isna(row[key])
        }
        details["wait"] = Duration.rounded((row["start_ticks"] - row["ready_ticks"]) * trace.tick)
        events.append(
            {
                "ph": "X",
                "name": row["stage"],
                "pid": processes[row["resource"]],
                "tid": threads[row["resource"], row["lane"]],
                "ts": start,
                "dur": round(free - start, 3),
                "args": details,
            }
        )
    about = {"format": FORMAT, "origin_seconds": origin * trace.tick}
    return {"traceEvents": events, "displayTimeUnit": "ns", "otherData": about}
