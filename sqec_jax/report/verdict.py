"""The verdict in words: whether a design keeps up, what sets its pace, and what would fix it."""

from __future__ import annotations

import math
from typing import Any

from sqec_jax.analysis.loads import SATURATED
from sqec_jax.base.limits import MAX_LANES, MAX_OUTSTANDING
from sqec_jax.base.names import STAGES
from sqec_jax.base.units import Duration
from sqec_jax.report.figures import Record, Rows
from sqec_jax.results.verdict import ROUND_TRIP, WINDOW_CHAIN, Limits

_NAMES = {ROUND_TRIP: "the round trip under max_outstanding", WINDOW_CHAIN: "the chain of windows"}


def verdict_of(record: Record) -> Rows:
    """The report's first rows."""
    limits = _limits(record)
    over = {name: limit for name, limit in limits.items() if limit["load"] > SATURATED}
    if record["keeps_up"]:
        nearest = [f"the nearest limit is {_with_load(*e)}" for e in list(limits.items())[:1]]
        return [
            ["Keeps up", f"yes, with {max(1 - record['load'], 0):.1%} of each cycle to spare"],
            ["Pace", "; ".join(["set by the QPU's cycle", *nearest])],
        ]
    if over:
        first, *others = (_with_load(*entry) for entry in over.items())
        pace = f"set by {first}" + f"; also overloaded: {', '.join(others)}" * bool(others)
        chain = over.get(WINDOW_CHAIN, {}).get("load")
        # One patch on one lane loads both alike, and no second lane would help it.
        own = (e for e in over.items() if e[0] == WINDOW_CHAIN or e[1]["load"] != chain)
        fix = "; and ".join(_fix(*entry, record) for entry in own)
    else:
        pace, fix = _contention(record)
    return [["Keeps up", f"no: {_symptom(record)}"], ["Pace", pace], ["Fix", fix]]


def _limits(record: Record) -> Limits:
    if "limits" in record:
        return record["limits"]
    # A result saved without them names only the heaviest.
    name = record["paced_by"]
    return {} if name == "cycle" else {name: {"load": record["load"]}}


def _with_load(name: str, limit: dict[str, Any]) -> str:
    load = limit["load"]
    # A load just above 1 must not print as 1.
    digits = max(2, 1 - math.floor(math.log10(load - 1))) if SATURATED < load < 1.1 else 2
    return f"{_NAMES.get(name, name)} (load {load:,.{digits}f})"


def _symptom(record: Record) -> str:
    if record["stall"]:
        return f"the QPU stalls for {Duration.rounded(record['stall'])}"
    if record["makespan"] is None:
        return f"the waits for decodes grow without bound, at a load of {record['load']:,.4g}"
    if record.get("program"):
        return f"the program makes work faster than it is done, at a load of {record['load']:,.4g}"
    if record.get("backlog", {}).get("growth"):
        return f"the backlog grows for ever, at a load of {record['load']:,.4g}"
    return f"the load is {record['load']:,.4g} at the mean stage times"


def _fix(name: str, limit: dict[str, Any], record: Record) -> str:
    needs, faster = limit.get("needs"), f"{math.ceil(limit['load'] * 100 / SATURATED) / 100:,g}x"
    if name == WINDOW_CHAIN:
        # Gathering and latencies are in the chain too, and a faster decoder leaves them.
        has_waits = "batching" in record or len(record["stages"]) > len(STAGES)
        what = "decodes, with all their steps and waits," if has_waits else "a decoder"
        accuracy = ", a higher qec.speculation.accuracy" * ("speculation" in record)
        return f'{what} {faster} as fast{accuracy}, or qec.windowing = "parallel" with enough lanes'
    if name == ROUND_TRIP and needs and needs > MAX_OUTSTANDING:
        return 'qec.max_outstanding = "unbounded"'
    if name == ROUND_TRIP:
        return (
            f"qec.max_outstanding = {needs} or more (now {limit['has']})"
            if needs
            else "a larger qec.max_outstanding"
        )
    if needs and needs <= MAX_LANES:
        return f"resources.{name} = {needs} or more (now {limit['has']})"
    return f"{name} {faster} as fast"


def _contention(record: Record) -> tuple[str, str]:
    """No interval is too much by itself, so the cause is the resource that is waited for."""
    waits = {name: row["wait"] for name, row in record["resources"].items() if name != "qpu"}
    most = max(waits, key=waits.__getitem__, default=None)
    lanes = f"more lanes of {most}" if most and waits[most] else ""
    if record["load"] > SATURATED:
        pace = f"set by intervals that overlap (load {record['load']:,.2f} together)"
        return pace, lanes or "more lanes"
    pace = "set by the QPU's cycle, but a slow stage or a wait for a lane outlasts max_outstanding"
    return pace, ", or ".join(filter(None, ["a larger qec.max_outstanding", lanes]))
