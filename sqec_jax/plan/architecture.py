"""Chains, batches, dedicated lanes and speculation, as columns of the table of operations."""

from __future__ import annotations

from typing import Any

import numpy as np

from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import NO_SPECULATION, Architecture, decoder_of, padded
from sqec_jax.plan.clock import Clock
from sqec_jax.plan.decoding import Decoding, decoding_of
from sqec_jax.plan.operations import Row, Table
from sqec_jax.plan.pipelines import require_stage_fits
from sqec_jax.schema.qec import Qec, profile_of
from sqec_jax.schema.swept import plain, require_fixed


def has_architecture(qec: Qec) -> bool:
    return bool(qec.then or qec.batching or qec.speculation) or qec.assignment != "pool"


def is_sized(row: Row) -> bool:
    """Whether a call's time follows its members. A fixed or sampled time is the call's."""
    return bool(row.decoder and row.decoder.batching and profile_of(row.decoder)[0])


def row_decoding(row: Row, clock: Clock, identities: dict[Any, float]) -> Decoding | None:
    """What each of a row's calls is charged, whatever its members."""
    if row.decoder is None:
        return None
    members = 1 if row.decoder.batching else None
    decoding = decoding_of(row.decoder, clock, identities, members=members)
    return decoding._replace(seconds=0) if is_sized(row) else decoding


def _odds(probability: Any, clock: Clock) -> Any:
    return clock.floor(plain(probability) * 2.0**fixed.UNIFORM_BITS)


def _call_times(row: Row, place: str, clock: Clock) -> list[Any]:
    if not (row.decoder and row.decoder.batching and is_sized(row)):
        return []
    require_fixed(size := row.decoder.batching.size)
    times = [
        clock.ticks(
            lambda seconds, speedup: seconds / speedup,
            decoding_of(row.decoder, clock, {}, members=members).seconds,
            row.decoder.decode_speedup,
        )
        for members in range(1, size + 1)
    ]
    for ticks in times:
        require_stage_fits(ticks, f"{place}.{row.key}")
    return times


def _columns(qec: Qec, place: str, rows: list[Row], clock: Clock) -> dict[str, Any]:
    def ticks(duration: Any, key: str) -> Any:
        require_stage_fits(whole := clock.ticks_in(duration), f"{place}.{key}")
        return whole

    keys = [row.key.removesuffix("decoder") for row in rows]
    batches = [row.decoder and row.decoder.batching for row in rows]
    prediction = qec.speculation
    return {
        "odds": [_odds(row.step.probability if row.step else 1, clock) for row in rows],
        "salt": [fixed.salt(row.name, "taken") for row in rows],
        "latency": [
            ticks(row.step.latency, f"{key}latency") if row.step else 0
            for row, key in zip(rows, keys, strict=True)
        ],
        "batch": [batch.size if batch else 0 for batch in batches],
        "batch_wait": [
            ticks(batch.wait, f"{key}batching.wait") if batch else 0
            for batch, key in zip(batches, keys, strict=True)
        ],
        "dedicated": [int(row.is_dedicated) for row in rows],
        "prediction_latency": ticks(prediction.latency, "speculation.latency") if prediction else 0,
        "prediction_odds": _odds(prediction.accuracy, clock) if prediction else NO_SPECULATION,
    }


def architecture_of(tables: list[Table], clock: Clock) -> Architecture | None:
    if not any(has_architecture(table.qec) for table in tables):
        return None
    columns = [_columns(qec, place, rows, clock) for place, qec, rows, *_ in tables]
    calls = [
        [_call_times(row, place, clock) for i, row in enumerate(rows) if decoder_of(i) >= 0]
        for place, _, rows, *_ in tables
    ]
    size = padded(max(len(times) for steps in calls for times in steps))
    return Architecture(
        call_time=clock.table([[t + [0] * (size - len(t)) for t in steps] for steps in calls]),
        **{
            name: clock.table([own[name] for own in columns], np.uint64 if name == "salt" else int)
            for name in columns[0]
        },
    )
