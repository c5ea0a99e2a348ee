"""A result's figures, each as a label and one line of text."""

from __future__ import annotations

import math
from typing import Any

from sqec_jax.base.names import QUICKER
from sqec_jax.base.units import Duration, Size
from sqec_jax.engines.histogram import RELATIVE_ERROR
from sqec_jax.report.values import counted
from sqec_jax.results.reactions import QUANTILES

Record = dict[str, Any]
Rows = list[list[str]]

_MOST_READINGS = 4


def time_text(seconds: float | None, digits: int = 4) -> str:
    """A job that has no end has no time."""
    return Duration.rounded(math.inf if seconds is None else seconds, digits)


def _spread(times: dict[str, Any]) -> str:
    """A quantile is the middle of a bin. It moves up in it if the mean and max prove it low."""
    shown, mean, longest = dict(times), times.get("mean"), times.get("max")
    if mean is not None and longest is not None:
        for name in QUANTILES.keys() & times.keys():
            least = longest - (longest - mean) / QUANTILES[name]
            shown[name] = min(max(times[name], least), times[name] * (1 + RELATIVE_ERROR))
    return ", ".join(f"{name.replace('_', '.')} {time_text(t)}" for name, t in shown.items())


def chance(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-5 else f"{share:.3g}"


def end_of(record: Record) -> float:
    """The makespan, or the end of the last interval if the run was stopped."""
    if record["makespan"] is None:
        return max(row["end"] for row in record["ledger"])
    return record["makespan"]


def uncontracted(record: Record) -> list[dict[str, Any]]:
    """The ledger's intervals in which something kept the engine from skipping rounds."""
    ordinary = ("", "too few rounds between job steps", QUICKER, f"mode {record['mode']}")
    return [row for row in record["ledger"] if row["reason"] not in ordinary]


def main_figures(record: Record) -> Rows:
    parts = (_decode_cost, _makespan, _failure, _program, _magic_states, _reaction)
    return [row for part in parts for row in part(record)]


def further_figures(record: Record) -> Rows:
    return [row for part in (_speculation, _batches, _work) for row in part(record)]


def _decode_cost(record: Record) -> Rows:
    """What a decode was taken to cost, and the doubts about that. A saved result may lack them."""
    rows = []
    for name, key in (("Decode", "costs"), ("Doubt", "doubts")):
        texts = record.get("decoder", {}).get(key, [])
        more = len(texts) - _MOST_READINGS
        rows += [[name, text] for text in texts[:_MOST_READINGS]]
        rows += [[name, f"and {more:,} more"]] * (more > 0)
    return rows


def _makespan(record: Record) -> Rows:
    if record["makespan"] is None:
        return [["Makespan", f"unbounded; the run was stopped at {time_text(end_of(record))}"]]
    how = "approximate" if record["approximate"] else f"exact to {record['tick']}"
    if uncontracted(record):
        is_partly = any(row["rounds_contracted"] for row in record["ledger"])
        how += f"; {'partly ' * is_partly}simulated round by round"
    return [["Makespan", f"{time_text(record['makespan'], 6)} ({record['mode']}, {how})"]]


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


def _program(record: Record) -> Rows:
    if not (program := record.get("program")):
        return []
    cycles = f"{program['cycles']:,} cycles, against {program['ideal_cycles']:,} with no waits"
    most = "estimates"
    if not record["approximate"]:
        most = f"at most {counted(program['peak_decoders'], 'decode')} at once"
    stretch = (
        "unbounded, and so far" if program["stretch"] is None else f"{program['stretch']:.4g}x:"
    )
    rows = [["Stretch", f"{stretch} {cycles}; {most}"]]
    if program["groups"]:
        waits = _spread(program["gate_wait"])
        rows.append(["Gate wait", f"{waits}, over {counted(program['groups'], 'group')}"])
    return rows


def _magic_states(record: Record) -> Rows:
    if "state_wait" not in (program := record.get("program") or {}):
        return []
    waits = _spread(program["state_wait"])
    rows = [["State wait", f"{waits}, over {counted(program['states'], 'magic state')}"]]
    if any((added := program.get("added_cycles", {})).values()):
        more, less = sorted(("factories", "decoders"), key=added.get, reverse=True)
        sizes = f"they add {counted(added[more], 'cycle')}, and the {less} {added[less]:,}"
        how = "equally" if added[more] == added[less] else "more"
        rows.append(["Cause", f"the {more} stretch the program {how}: {sizes}"])
    return rows


def _reaction(record: Record) -> Rows:
    if (reaction := record.get("reaction")) and record["approximate"]:
        times = f"mean {time_text(reaction['mean'])}, p99 {time_text(reaction['p99'])}"
        return [["Reaction", f"{times} (estimates)"]]
    if not reaction or reaction["mean"] is None:
        return []
    text = _spread({name: reaction[name] for name in ("mean", *QUANTILES, "max")})
    if reaction["missed"] is not None:
        text += f"; {100 * reaction['missed']:.4g}% miss the deadline"
    peak = record["backlog"]
    return [
        ["Reaction", text],
        ["Peak backlog", f"{peak['peak_rounds']:,} rounds, {Size.rounded(peak['peak_bytes'])}"],
    ]


def _speculation(record: Record) -> Rows:
    if not (counts := record.get("speculation")):
        return []
    used, wrong = (
        counted(counts["guesses"], "prediction"),
        counted(counts["misses"], "misprediction"),
    )
    wasted = f"{time_text(counts['wasted'])} of decoder time"
    return [["Speculation", f"{used} used; {wrong}, which wasted {wasted}"]]


def _batches(record: Record) -> Rows:
    rows = []
    for name, calls in record.get("batching", {}).items():
        if calls["mean_size"] is not None:
            mean = (
                f"{calls['mean_size']:.4g} decodes per call, after {time_text(calls['mean_wait'])}"
            )
            rows.append(["Batches", f"{name}: {mean} on average"])
    return rows


def _work(record: Record) -> Rows:
    rounds = [f"{record['rounds']:,} in {counted(len(record['ledger']), 'interval')}"]
    run = sum(row["rounds_run"] for row in record["ledger"])
    if not record["approximate"] and run < record["rounds"]:
        rounds.append(f"{run:,} simulated, and the rest skipped as exact repeats")
    if record.get("idle_rounds"):
        rounds.append(f"{record['idle_rounds']:,} idle at gates")
    sizes = (
        f"{Size.rounded(n)} {key.removesuffix('_bytes')}" for key, n in record["payload"].items()
    )
    return [["Rounds", "; ".join(rounds)], ["Payload", ", ".join(sizes)]]
