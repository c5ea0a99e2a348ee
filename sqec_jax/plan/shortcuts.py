"""Where an engine may leave the strict order of time, because nothing can come between.

Each condition is sufficient. Where one fails, operations go through the queue of events.

- In order. An operation whose resource serves nothing else, and whose ready times cannot pass each
  other, is reserved at once, with no event of its own.
- Regular rounds. If readouts and transfers have constant times on resources of their own, and a
  cycle's have cleared before the next's, every cycle repeats the first. A window's data then
  arrives at a known time, and only decodes cost anything. In a program, a round's waits follow
  from its patch's rank among those that are alive.
- Early results. Applies that end in the order of their reservations are counted at once. With
  rounds in order, a backlog that grows for ever is then a few numbers, and can be contracted.
- Own resources. If no two rows share a resource, each can be served apart, as array passes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sqec_jax.arrays.plan import (
    APPLY,
    CYCLE,
    DECODE,
    NO_WINDOWS,
    PREVIOUS,
    READOUT,
    SYNDROME,
    namespace,
)
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.plan import hashed
from sqec_jax.plan.architecture import is_sized
from sqec_jax.plan.operations import Row, route_of
from sqec_jax.scenario.scenario import Scenario, jobs_of, lanes_of
from sqec_jax.schema.jobs import Protected, resource_of
from sqec_jax.schema.qec import Qec, has_two_layers
from sqec_jax.schema.swept import plain, varies

_EXACT_FLOATS = 2**52


def isolated_resources(scenario: Scenario) -> dict[str, Any]:
    """Whether a running interval has each resource to itself."""
    jobs, lanes = jobs_of(scenario), lanes_of(scenario)
    if len(jobs) == 1 and jobs[0].count == 1:
        return dict.fromkeys(lanes, True)
    shared = {resource_of(s) for job in jobs for s in job.stages if not isinstance(s, Protected)}
    return {name: name not in shared and lanes["qpu"] == 1 for name in lanes}


def shortcuts_of(
    qec: Qec,
    rows: list[Row],
    entry: dict[str, Any],
    lanes: dict[str, Any],
    isolated: dict[str, Any],
    unordered: set[str | None],
    orders: list[int],
) -> dict[str, Any]:
    """The columns of the pipeline `entry` that say so. `Pipelines` describes them.

    Operations can pass each other on the `unordered` resources. `orders` is as in `Queues`.
    """
    varying = [hashed.varies_by_event(qec, row) for row in rows]
    constant: list[Any] = [not (v or is_sized(row)) for v, row in zip(varying, rows, strict=True)]
    constant[DECODE] = constant[DECODE] & (entry["cold_start"] == 0)
    in_order = _in_order(rows, entry, constant, lanes, isolated, unordered)

    # A patch's windows reach the last step in order if every step before it keeps their order.
    steps = route_of(rows)[DECODE:-2]
    keeps_order: Any = not any(_is_skipped(rows[step]) for step in steps)
    # A queue keeps it too, unless they wait there in batches.
    keeps_order &= not any(orders[step] and _is_batched(rows[step]) for step in steps)
    for step in steps[:-1]:
        keeps_order = keeps_order & constant[step]
    linked = (qec.speculation is not None) | has_two_layers(qec) & (keeps_order ^ True)
    applying, time = rows[APPLY].resource, entry["time"]

    used = [row.resource for row in rows if row.resource is not None]
    has_own: Any = len(set(used)) == len(used) and not any(orders)
    for resource in used:
        has_own = has_own & isolated[resource]
    return {
        "has_own_resources": has_own,
        "counts_early": (applying not in unordered and constant[APPLY]) & (time[APPLY] > 0),
        "in_order": in_order,
        "regular_after": _regular_after(qec, rows, entry, in_order, lanes),
        "linked": linked,
    }


def _is_batched(row: Row) -> bool:
    return row.decoder is not None and row.decoder.batching is not None


def _is_skipped(row: Row) -> bool:
    return row.step is not None and (varies(row.step.probability) or row.step.probability < 1)


def _in_order(
    rows: list[Row],
    entry: dict[str, Any],
    constant: list[Any],
    lanes: dict[str, Any],
    isolated: dict[str, Any],
    unordered: set[str | None],
) -> list[Any]:
    users = [row.resource for row in rows]
    flags: list[Any] = [False] * len(rows)
    ordered: Any = True
    for index in route_of(rows):
        row = rows[index]
        if row.waits_for != PREVIOUS or row.resource in unordered:
            break
        if _is_batched(row) or _is_skipped(row):
            break
        if row.resource is not None:
            flags[index] = ordered & isolated[row.resource] & (users.count(row.resource) == 1)
            one_at_a_time = bool(entry["holds_to_end"][index]) and lanes[row.resource] == 1
            ordered = ordered & (constant[index] | one_at_a_time)
    return flags


def _has_a_plain_front(qec: Qec, rows: list[Row]) -> bool:
    """Whether there is a readout and a transfer, and no effect acts on either."""
    is_varied = any(hashed.has_effects(qec, rows[index]) for index in (READOUT, SYNDROME))
    return rows[SYNDROME].resource is not None and not is_varied


def _regular_after(
    qec: Qec, rows: list[Row], entry: dict[str, Any], in_order: list[Any], lanes: dict[str, Any]
) -> Any:
    """A start follows from the start one lane-count earlier, so that many settle all the rest."""
    front = (READOUT, SYNDROME)
    if qec.max_outstanding != "unbounded" or not _has_a_plain_front(qec, rows):
        return 0
    patches, hold, cycle = plain(qec.patches), entry["hold"], entry["time"][CYCLE]
    xp = namespace(cycle, hold[READOUT], hold[SYNDROME])
    needed, fits = 1.0 * patches, True
    for index in front:
        # Lanes beyond those that one hold can overlap are never waited for.
        overlapped = patches * (hold[index] // xp.maximum(cycle, 1) + 2.0)
        needed = xp.maximum(needed, xp.minimum(lanes[str(rows[index].resource)], overlapped))
        # One cycle's waits are summed in 64 bits.
        fits = fits & (4.0 * patches * patches * hold[index] < MAX_TICKS)
    return xp.asarray(needed * (in_order[READOUT] & in_order[SYNDROME] & fits)).astype(np.int64)[()]


def for_a_program(
    qec: Qec, rows: list[Row], entry: dict[str, Any], lanes: dict[str, Any], patches: int
) -> dict[str, Any]:
    """Its patches come and go, and what it does next depends on when applies are done."""
    in_order = [flag & (index <= SYNDROME) for index, flag in enumerate(entry["in_order"])]
    linked, regular = entry["windowing"] != NO_WINDOWS, 0
    if linked and _has_a_plain_front(qec, rows):
        own = [lanes[str(rows[index].resource)] for index in (READOUT, SYNDROME)]
        regular = in_order[READOUT] & in_order[SYNDROME] & _collects_early(entry, own[0], patches)
        regular = 1 * (regular & _clears(entry, own, patches))
    return {"in_order": in_order, "regular_after": regular, "counts_early": 0, "linked": linked}


def _collects_early(entry: dict[str, Any], lanes: Any, patches: int) -> Any:
    """Whether every round's windows can be cut as its cycle ends, before its readout is done.

    The readouts must end strictly inside the next cycle, where no instruction can start. And a
    transfer must take time, or decodes that tie would be ordered by their transfers.
    """
    time = entry["time"]
    last_readout = 1.0 * time[READOUT] * ((patches - 1) // lanes + 1)
    is_inside = (time[READOUT] > 0) & (last_readout < time[CYCLE]) & (time[CYCLE] < _EXACT_FLOATS)
    return is_inside & (time[SYNDROME] > 0)


def _clears(entry: dict[str, Any], lanes: list[Any], patches: int) -> Any:
    """Whether one cycle's transfers never hold up the next's, whichever patches are alive."""
    readout, transfer = (1.0 * entry["hold"][index] for index in (READOUT, SYNDROME))
    cycle, xp = 1.0 * entry["time"][CYCLE], namespace(readout, transfer, entry["time"][CYCLE])
    readout_turns, transfer_turns = ((patches - 1) // count for count in lanes)
    spread = readout_turns * readout
    # Two bounds on the longest wait of a round, for its readout and its transfer together.
    longest = xp.minimum(
        spread + transfer_turns * transfer,
        (patches - 1) * xp.maximum(readout / lanes[0], transfer / lanes[1]),
    )
    never_waits = lanes[1] >= patches * ((spread + transfer) // xp.maximum(cycle, 1) + 1)
    # One cycle's waits are summed in 64 bits.
    fits = (patches * cycle < MAX_TICKS) & (transfer < _EXACT_FLOATS)
    return fits & ((longest + transfer < cycle) | never_waits)
