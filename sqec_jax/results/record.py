"""One design's result as plain data: what `--json` prints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sqec_jax.arrays.plan import FEEDBACK, SYNDROME, Plan, sum_by, take
from sqec_jax.base.names import EXACT_MODES
from sqec_jax.engines import histogram
from sqec_jax.engines.outcome import Options, Outcome
from sqec_jax.plan.build import Layout
from sqec_jax.results.calls import call_columns
from sqec_jax.results.diagnosis import PRESSURES, diagnose
from sqec_jax.results.failures import failure_columns
from sqec_jax.results.ledger import ledger_of
from sqec_jax.results.programs import program_columns
from sqec_jax.results.reactions import estimated_columns, reaction_columns
from sqec_jax.results.totals import Totals, totals_of
from sqec_jax.results.verdict import close_calls, limits_of

FORMAT = 1


def record_of(
    plans: Plan, outcomes: Outcome, layout: Layout, options: Options, notes: list[str]
) -> dict[str, Any]:
    """`plans` and `outcomes` are batches of one."""
    batch_totals = totals_of(plans, outcomes)
    diagnoses = diagnose(plans, outcomes, batch_totals, layout.resources)
    plan, outcome, totals, diagnosis = take((plans, outcomes, batch_totals, diagnoses), 0)
    is_exact = options.mode in EXACT_MODES
    ticks = _in_ticks(outcome, totals, layout, int if is_exact else float)
    numerator, denominator = layout.tick.value.as_integer_ratio()

    def seconds(amount: Any) -> float:
        return (int(amount) if is_exact else float(amount)) * numerator / denominator

    queued = sum_by(batch_totals.queued, plans.steps.job, len(plan.jobs.first))[0]
    moved = (outcome.count[:, [SYNDROME, FEEDBACK]] * layout.payloads[0]).sum(0)
    record: dict[str, Any] = {
        "format": FORMAT,
        "mode": options.mode,
        "approximate": not is_exact,
        "tick": str(layout.tick),
        "makespan": seconds(ticks["makespan"]),
        "rounds": round(ticks["rounds"]),
        "stall": seconds(ticks["stall"]),
        "backlog_area": seconds(ticks["backlog_area"]),
        "keeps_up": bool(diagnosis.keeps_up),
        "load": float(diagnosis.load),
        "paced_by": diagnosis.paced_by,
        "bottleneck": diagnosis.bottleneck,
        "pressure": diagnosis.pressure,
        "pressure_shares": dict(zip(PRESSURES, diagnosis.shares.tolist(), strict=True)),
        "stages": {
            name: {
                "count": round(s["count"]),
                "service": seconds(s["service"]),
                "wait": seconds(s["wait"]),
            }
            for name, s in ticks["stages"].items()
        },
        "resources": {
            name: {
                "lanes": int(plan.lanes[index]),
                **{key: seconds(amount) for key, amount in ticks["resources"][name].items()},
                "utilisation": float(diagnosis.utilisation[index]),
            }
            for index, name in enumerate(layout.resources)
            if name in ticks["resources"]
        },
        "jobs": [
            {
                "name": name,
                "arrival": seconds(plan.jobs.arrival[job]),
                "completion": seconds(totals.completion[job]),
                "wait": seconds(queued[job]),
            }
            for job, name in enumerate(layout.jobs)
        ],
        "payload": {
            "syndrome_bytes": round(moved[0]),
            "feedback_bytes": round(moved[1]),
            "sent_bytes": round(layout.sent_bytes),
        },
        "effects": {
            name: {
                "kind": layout.effects[name],
                **{stage: seconds(t) for stage, t in added.items()},
            }
            for name, added in ticks.get("effects", {}).items()
        },
    }
    if outcome.reactions is not None:
        record |= nested(reaction_columns(plans, outcomes, layout, diagnoses.keeps_up))
        record["reaction"]["quantile_error"] = histogram.RELATIVE_ERROR
    record |= nested(estimated_columns(outcomes, denominator / numerator))
    record |= nested(call_columns(plans, outcomes, layout))
    record |= nested(program_columns(plans, outcomes, layout))
    record |= nested(failure_columns(plans, outcomes, layout.costs))
    record["limits"] = limits_of(plans, outcomes, layout)
    notes = [*notes, *close_calls(record["limits"], layout)]
    record |= {"ledger": ledger_of(plan, outcome, layout, options), "notes": notes}
    if outcome.was_stopped:
        _without_an_end(record, ticks)
    return {**record, "exact": ticks} if is_exact else record


def _without_an_end(record: dict[str, Any], ticks: dict[str, Any]) -> None:
    """A run that was stopped must not pass for a short one. JSON has no infinity, only null."""
    unstarted = record["program"]["unstarted"]
    ticks["program"] |= {"unstarted": unstarted, "stopped_at": ticks["makespan"]}
    ticks |= {"makespan": None, "job_completion": [None] * len(record["jobs"])}
    record["makespan"] = None
    for job in record["jobs"]:
        job["completion"] = None
    record["notes"].insert(
        0,
        f"The run was stopped with {unstarted:,} instructions not started, as the waits for "
        "decodes were running away. Its counts, waits and reaction times are of the part that ran.",
    )


def _in_ticks(outcome: Outcome, totals: Totals, layout: Layout, number: type) -> dict[str, Any]:
    columns = {"count": outcome.count, "service": totals.service, "wait": outcome.wait}
    ticks = {
        **{
            name: number(getattr(totals, name))
            for name in ("makespan", "rounds", "stall", "backlog_area")
        },
        "job_completion": [number(end) for end in totals.completion[: len(layout.jobs)]],
        "stages": {
            stage: {name: number(column[:, index].sum()) for name, column in columns.items()}
            for index, stage in enumerate(layout.stages)
        },
        "resources": {
            name: {"busy": number(totals.busy[index]), "wait": number(totals.wait[index])}
            for index, name in enumerate(layout.resources)
            if totals.uses[index]
        },
    }
    if outcome.calls is not None and any(qec.speculation for qec in layout.settings):
        calls = outcome.calls
        counts = {"guesses": calls.predictions, "misses": calls.misses, "wasted": calls.wasted}
        ticks["speculation"] = {name: number(own.sum()) for name, own in counts.items()}
    if (sums := outcome.programs) is not None and number is int:
        ticks["program"] = {
            "ideal_cycles": number(sums.ideal_cycles.sum()),
            "groups": number(sums.groups.sum()),
            "cycles_waited": number(sums.waited.sum()),
            "peak_decoders": number(sums.peak_decoders),
        }
        if (supply := sums.supply) is not None:
            ticks["program"]["states"] = number(supply.states.sum())
            ticks["program"]["cycles_waited_for_states"] = number(supply.waited.sum())
    if layout.effects:
        added = outcome.effects.sum(0)
        ticks["effects"] = {
            name: dict(zip(layout.stages, map(number, added[:, column]), strict=True))
            for column, name in enumerate(layout.effects)
        }
    return ticks


def nested(columns: dict[str, np.ndarray]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for name, column in columns.items():
        *groups, last = name.split(".")
        value, node = column[0].item(), tree
        for group in groups:
            node = node.setdefault(group, {})
        node[last] = value if math.isfinite(value) else None
    return tree
