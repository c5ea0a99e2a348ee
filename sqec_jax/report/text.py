"""A result for people: as text for a terminal, and as HTML for a notebook."""

from __future__ import annotations

import math
from collections import Counter
from html import escape
from typing import Any

from sqec_jax.base.names import QUICKER
from sqec_jax.base.units import Duration, Size
from sqec_jax.report.verdict import verdict_of

Record = dict[str, Any]
Rows = list[list[str]]

_MOST_JOBS, _MOST_READINGS = 16, 4


def _time(seconds: float | None, digits: int = 4) -> str:
    """A job that has no end has no time."""
    return Duration.rounded(math.inf if seconds is None else seconds, digits)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def end_of(record: Record) -> float:
    """The makespan, or the end of the last interval if the run was stopped."""
    if record["makespan"] is None:
        return max(row["end"] for row in record["ledger"])
    return record["makespan"]


def _rounds(record: Record) -> str:
    parts = [f"{record['rounds']:,} in {_counted(len(record['ledger']), 'interval')}"]
    run = sum(row["rounds_run"] for row in record["ledger"])
    if not record["approximate"] and run < record["rounds"]:
        parts.append(f"{run:,} run, the rest contracted")
    if record.get("idle_rounds"):
        parts.append(f"{record['idle_rounds']:,} idle at gates")
    return "; ".join(parts)


def _reading(record: Record) -> Rows:
    """What a decode was taken to cost, and the doubts about that. A saved result may lack them."""
    rows = []
    for name, key in (("Decode", "costs"), ("Doubt", "doubts")):
        texts = record.get("decoder", {}).get(key, [])
        more = len(texts) - _MOST_READINGS
        rows += [[name, text] for text in texts[:_MOST_READINGS]]
        rows += [[name, f"and {more:,} more"]] * (more > 0)
    return rows


def chance(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-5 else f"{share:.3g}"


def _failure(record: Record) -> Rows:
    if record.get("failure") is None:
        return []
    errors = record["expected_errors"]
    text = "the errors have no bound" if errors is None else f"{errors:.4g} expected errors"
    if record.get("expected_errors_high") is not None:
        low, high = record["expected_errors_low"], record["expected_errors_high"]
        text += f"; {low:.3g} to {high:.3g} within the fit's 95% interval"
    return [
        ["Failure", f"{chance(record['failure'])} ({text})"],
        ["Qubits", f"{record['physical_qubits']:,} physical, at the peak"],
    ]


def facts_of(record: Record) -> Rows:
    bottleneck = record["resources"].get(record["bottleneck"], {"lanes": 1, "utilisation": 0})
    held = f"{bottleneck['utilisation']:.1%} of {_counted(bottleneck['lanes'], 'lane')}"
    shares = ", ".join(f"{name} {share:.0%}" for name, share in record["pressure_shares"].items())
    how = "approximate" if record["approximate"] else f"exact to {record['tick']}"
    sizes = (
        f"{Size.rounded(n)} {key.removesuffix('_bytes')}" for key, n in record["payload"].items()
    )
    makespan = f"{_time(record['makespan'], 6)} ({record['mode']}, {how})"
    if record["makespan"] is None:
        makespan = f"unbounded; the run was stopped at {_time(end_of(record))}"
    facts = [*verdict_of(record), *_reading(record), ["Makespan", makespan], *_failure(record)]
    if program := record.get("program"):
        cycles = f"{program['cycles']:,} cycles, against {program['ideal_cycles']:,} with no waits"
        most = "estimates"
        if not record["approximate"]:
            most = f"at most {_counted(program['peak_decoders'], 'decode')} at once"
        stretch = (
            "unbounded, and so far" if program["stretch"] is None else f"{program['stretch']:.4g}x:"
        )
        facts.append(["Stretch", f"{stretch} {cycles}; {most}"])
        waits = ", ".join(f"{name} {_time(wait)}" for name, wait in program["gate_wait"].items())
        facts += [["Gate wait", f"{waits}, over {_counted(program['groups'], 'group')}"]] * (
            program["groups"] > 0
        )
    if (reaction := record.get("reaction")) and record["approximate"]:
        times = f"mean {_time(reaction['mean'])}, p99 {_time(reaction['p99'])}"
        facts.append(["Reaction", f"{times} (estimates)"])
    elif reaction and reaction["mean"] is not None:
        names = ("mean", "p50", "p99", "p99_9", "max")
        text = ", ".join(f"{name.replace('_', '.')} {_time(reaction[name])}" for name in names)
        if reaction["missed"] is not None:
            text += f"; {100 * reaction['missed']:.4g}% miss the deadline"
        peak = record["backlog"]
        facts.append(["Reaction", text])
        facts.append(
            ["Peak backlog", f"{peak['peak_rounds']:,} rounds, {Size.rounded(peak['peak_bytes'])}"]
        )
    if guessing := record.get("speculation"):
        wrong = (
            f"{guessing['misses']:,} wrong, which wasted {_time(guessing['wasted'])} of lane time"
        )
        facts.append(["Guesses", f"{guessing['guesses']:,} used; {wrong}"])
    for name, calls in record.get("batching", {}).items():
        if calls["mean_size"] is not None:
            mean = f"{calls['mean_size']:.4g} members a call, after {_time(calls['mean_wait'])}"
            facts.append(["Batches", f"{name}: {mean} on average"])
    return [
        *facts,
        ["Rounds", _rounds(record)],
        ["Payload", ", ".join(sizes)],
        ["Busiest", f"{record['bottleneck']} ({held})"],
        ["Stage time", f"{shares}, with waits and latency (pressure class: {record['pressure']})"],
    ]


def _error_bars(record: Record) -> Rows:
    if not (seeds := record.get("seeds")):
        return []
    rows = [[f"over {seeds['count']:,} seeds", "mean", f"{seeds['confidence']:.0%} from", "to"]]
    reactions = {f"reaction {n.replace('_', '.')}": b for n, b in seeds.get("reaction", {}).items()}
    for name, bar in {"makespan": seeds["makespan"], **reactions}.items():
        if bar["mean"] is not None:
            ends, is_share = (bar[end] for end in ("mean", "low", "high")), name.endswith("missed")
            rows.append([name, *(f"{100 * x:.4g}%" if is_share else _time(x, 6) for x in ends)])
    return rows


def tables_of(record: Record) -> list[Rows]:
    """Each table's first row is its header."""
    stages = [["stage", "count", "service", "wait", "service each", "wait each"]]
    for name, stage in record["stages"].items():
        if count := stage["count"]:
            times = (
                stage["service"],
                stage["wait"],
                stage["service"] / count,
                stage["wait"] / count,
            )
            stages.append([name, f"{count:,}", *map(_time, times)])
    resources = [["resource", "lanes", "busy", "wait", "utilisation"]]
    for name, row in record["resources"].items():
        times = map(_time, (row["busy"], row["wait"]))
        resources.append([name, f"{row['lanes']:,}", *times, f"{row['utilisation']:.1%}"])
    effects = [["effect", "kind", "added"]]
    for name, row in record["effects"].items():
        effects.append([name, row["kind"], _time(sum(row[stage] for stage in record["stages"]))])
    jobs = [["job", "arrival", "wait", "completion"]]
    for job in record["jobs"][:_MOST_JOBS]:
        jobs.append([job["name"], *(_time(job[key]) for key in jobs[0][1:])])
    if (more := len(record["jobs"]) - _MOST_JOBS) > 0:
        jobs.append([f"and {more:,} more", "", "", ""])
    return [
        table for table in (_error_bars(record), stages, resources, effects, jobs) if len(table) > 1
    ]


def notes_of(record: Record) -> list[str]:
    ordinary = ("", "too few rounds between job steps", QUICKER, f"mode {record['mode']}")
    reasons = Counter(
        (row["path"], row["reason"]) for row in record["ledger"] if row["reason"] not in ordinary
    )
    return [
        *(
            f"Not fully contracted ({path}) in {_counted(count, 'interval')}: {reason}."
            for (path, reason), count in reasons.items()
        ),
        *record["notes"],
    ]


def aligned(rows: Rows) -> str:
    """Rows as text: the first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        [
            row[0].ljust(widths[0]),
            *(cell.rjust(w) for cell, w in zip(row[1:], widths[1:], strict=True)),
        ]
        for row in rows
    )
    return "\n".join("  ".join(line).rstrip() for line in lines)


def as_text(record: Record) -> str:
    facts = "\n".join(f"{name:<13}{text}" for name, text in facts_of(record))
    notes = "\n".join(f"Note: {note}" for note in notes_of(record))
    return "\n\n".join(filter(None, [facts, *map(aligned, tables_of(record)), notes]))


def as_html(record: Record) -> str:
    def row(cells: list[str], tag: str, style: str = "") -> str:
        return "<tr>" + "".join(f"<{tag}{style}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    facts = "".join(row(fact, "td", ' style="text-align:left"') for fact in facts_of(record))
    tables = (
        row(t[0], "th") + "".join(row(cells, "td") for cells in t[1:]) for t in tables_of(record)
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in notes_of(record))
    return (
        "<div>"
        + "".join(f"<table>{t}</table>" for t in (facts, *tables))
        + f"<ul>{notes}</ul></div>"
    )
