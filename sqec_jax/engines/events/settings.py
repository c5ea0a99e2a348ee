"""Starting an interval: its settings and its table of operations go into its slot."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.arrays.plan import (
    APPLIED,
    CYCLE,
    DECODE,
    NO_SPECULATION,
    PREVIOUS,
    READOUT,
    UNBOUNDED,
    decoder_of,
)
from sqec_jax.arrays.randomness import UNIFORM_BITS
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives.indexing import ALL, get


def load_settings(run: Run, index: Array) -> None:
    layout, slots, timing = run.layout, run.context.slots, run.context.timing
    run.tables["settings"] = run.constants.pop("settings")
    pipeline, rounds = get(slots.pipeline, index), get(slots.rounds, index)
    qec = dataclasses.replace(run.context.pipelines, draws=None)
    qec = jax.tree.map(lambda column: get(column, pipeline), qec)
    time, hold = (get(table, ALL, pipeline) for table in (timing.time, timing.hold))
    start, mark = get(slots.start, ALL, index)[:, None], jnp.minimum(qec.gate_every, rounds)

    def of_next(column: Array, otherwise: Any) -> Array:
        found = jnp.where(qec.then[:, None] == np.arange(layout.rows), column[..., None, :], 0)
        return jnp.where(qec.then == APPLIED, otherwise, found.astype(jnp.int64).sum(-1))

    optional: dict[str, Any] = {"prediction_odds": NO_SPECULATION}
    chaining: dict[str, Any] = {}
    if (own := qec.architecture) is not None and (times := timing.architecture) is not None:
        times = jax.tree.map(lambda table: get(table, ALL, pipeline), times)
        optional = {
            "prediction_odds": own.prediction_odds,
            "prediction_latency": times.prediction_latency[:, None],
        }
        chaining = {
            "then_odds": of_next(own.odds, 1 << UNIFORM_BITS),
            "then_salt": of_next(own.salt, 0),
            "then_latency": of_next(times.latency, 0),
            "batch": own.batch,
            "batch_wait": times.batch_wait,
            "is_dedicated": own.dedicated,
        }
    if (programs := run.context.programs) is not None:
        names = ("first_instruction", "instructions", "first_patch", "distance", "odds")
        names += ("tolerated", "sustained", "patience")
        optional |= {name: get(getattr(programs, name), pipeline) for name in names}
        optional["places"] = get(programs.patches, pipeline)
    varies = decoder_of(np.arange(layout.rows)) >= 0
    if qec.effects is not None:
        varies |= (qec.effects.odds > 0).any((-2, -1))
    layout.table.fill(
        *(run, index * layout.rows, layout.rows),
        **{name: getattr(qec, name) for name in ("resource", "holds_to_end", "waits_for", "then")},
        **chaining,
        in_order=qec.in_order,
        varies=varies,
        time=time[:, :CYCLE],
        hold=hold[:, :CYCLE],
        then_waits_for=of_next(qec.waits_for, PREVIOUS),
        then_in_order=of_next(qec.in_order, 0),
    )

    same = ("patches", "gate_every", "deadline", "warm_up", "repeat", "linked", "is_program")
    same += ("windowing", "commit", "buffer", "stride")
    is_free = (qec.max_outstanding == UNBOUNDED) & (qec.gate_every == MAX_TICKS)
    is_free &= qec.is_program == 0
    layout.settings.fill(
        *(run, index, 1),
        **{name: getattr(qec, name) for name in same},
        **optional,
        step=get(slots.step, index),
        pipeline=pipeline,
        key=get(slots.event_key, index),
        start=start,
        cycle=time[:, CYCLE:],
        front=time[:, READOUT:DECODE].sum(-1, keepdims=True),
        limit=qec.max_outstanding,
        regular_after=qec.regular_after,
        is_lazy=is_free & (qec.in_order[READOUT] != 0),
        counts_early=is_free & (qec.counts_early != 0),
    )
    run.constants["settings"] = run.tables.pop("settings")
    layout.progress.fill(
        *(run, index, 1),
        cycle_end=start,
        unstarted=optional.get("instructions", 0),
        mark=mark,
        left=rounds - mark,
        readout_waits=-qec.patches,
        syndrome_waits=-qec.patches,
    )

    if layout.capacity.patches:
        has_records = ((qec.windowing != 0) | (qec.regular_after > 0)) & (qec.is_program == 0)

        @run.each(jnp.minimum(has_records * qec.patches, layout.capacity.patches))
        def _(patch: Array) -> None:
            # No wait is negative, so none in the first cycle is taken for a repeat.
            place = index * layout.capacity.patches + patch
            layout.patches.fill(run, place, 1, readout_wait=-1, syndrome_wait=-1)
