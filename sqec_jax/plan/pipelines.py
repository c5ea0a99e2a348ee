"""The times, resources and rules of one set of QEC settings."""

from __future__ import annotations

from typing import Any

from sqec_jax.arrays.plan import (
    APPLY,
    DECODE,
    FEEDBACK,
    NO_WINDOWS,
    PARALLEL,
    READOUT,
    SLIDING,
    SYNDROME,
    UNBOUNDED,
)
from sqec_jax.base.limits import MAX_STAGE_TICKS, MAX_TICKS
from sqec_jax.plan.clock import Clock
from sqec_jax.plan.decoding import Decoding
from sqec_jax.plan.operations import Row
from sqec_jax.plan.windows import windows_of
from sqec_jax.schema import codes
from sqec_jax.schema.links import Link, path_of
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.swept import plain, require

_WINDOWING = {"none": NO_WINDOWS, "sliding": SLIDING, "parallel": PARALLEL, "aligned": PARALLEL}
_KEYS = {"syndrome": "link", "feedback": "link"}


def payloads(qec: Qec) -> tuple[Any, Any]:
    """The bytes of one syndrome and of one feedback."""
    checks, data_qubits = codes.counts(qec.code, plain(qec.distance))
    return (
        _bytes(qec.syndrome_bytes, checks * plain(qec.syndrome_bits)),
        _bytes(qec.feedback_bytes, data_qubits * plain(qec.feedback_bits)),
    )


def _bytes(given: Any, bits: Any) -> Any:
    return (bits + 7) // 8 if given is None else plain(given)


def pipeline_of(
    qec: Qec,
    place: str,
    rows: list[Row],
    decodings: list[Decoding | None],
    resources: dict[str | None, int],
    clock: Clock,
) -> dict[str, Any]:
    """One entry of `Pipelines`, as far as it follows from these settings alone."""

    def sped_up(seconds: Any, speedup: Any) -> Any:
        return clock.ticks(lambda seconds, speedup: seconds / speedup, seconds, speedup)

    assert isinstance(qec.link, Link)
    latency, bandwidth = path_of(qec.link, "host")

    def transfer(size: Any, latency: Any) -> Any:
        return clock.ticks(
            lambda size, latency, bandwidth, speedup: (latency + size / bandwidth) / speedup,
            *(size, latency, bandwidth, qec.transfer_speedup),
        )

    local, pipelined = qec.placement == "controller", qec.transfer == "pipelined"
    up, down = (0 if local else transfer(size, latency) for size in payloads(qec))
    time: list[Any] = [0] * len(rows) + [clock.ticks_in(qec.cycle)]
    time[SYNDROME], time[FEEDBACK] = up, down
    time[READOUT] = sped_up(qec.readout, qec.controller_speedup)
    time[APPLY] = sped_up(qec.apply, qec.controller_speedup)
    for index, (row, decoding) in enumerate(zip(rows, decodings, strict=True)):
        if row.decoder and decoding:
            time[index] = sped_up(decoding.seconds, row.decoder.decode_speedup)
    hold = list(time)
    if pipelined and not local:
        hold[SYNDROME], hold[FEEDBACK] = (transfer(size, 0) for size in payloads(qec))
    cold, first = qec.cold_start, decodings[DECODE]
    assert first is not None
    cold = clock.ticks_in((first.load if cold else 0) if isinstance(cold, bool) else cold)
    keys = [row.key or _KEYS.get(row.name, row.name) for row in rows]
    for ticks, key in (*zip(time, [*keys, "cycle"], strict=True), (cold, "cold_start")):
        require_stage_fits(ticks, f"{place}.{key}")

    windows = windows_of(qec)
    return {
        "resource": [resources[row.resource] for row in rows],
        "time": time,
        "hold": hold,
        "holds_to_end": [int(not (pipelined and row.name in _KEYS)) for row in rows],
        "then": [row.then for row in rows],
        "waits_for": [row.waits_for for row in rows],
        "max_outstanding": UNBOUNDED if qec.max_outstanding == "unbounded" else qec.max_outstanding,
        "cold_start": cold,
        "patches": qec.patches,
        "windowing": _WINDOWING[qec.windowing],
        "commit": windows.commit,
        "buffer": windows.buffer,
        "stride": windows.stride,
        "gate_every": MAX_TICKS if qec.gate_every is None else qec.gate_every,
        "deadline": MAX_TICKS if qec.deadline is None else clock.ticks_in(qec.deadline),
        "warm_up": clock.ticks_in(qec.warm_up),
    }


def require_stage_fits(ticks: Any, key: str) -> None:
    problem = "one stage of a round may last at most 2^58 ticks; shorten it, or coarsen `tick`"
    require(ticks <= MAX_STAGE_TICKS, key, problem)
