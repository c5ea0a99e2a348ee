"""Reserving one row of the table: its lane, its time, and what is counted of it."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays.plan import (
    DECODE,
    SYNDROME,
    WINDOW_FINAL,
    decoder_of,
)
from sqec_jax.engines.events import cycles, lanes
from sqec_jax.engines.events.programs import lifetimes, program
from sqec_jax.engines.events.records import Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives import hashed_times, tags
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.indexing import get
from sqec_jax.engines.primitives.state import (
    CALLS,
    COLD_START,
    EFFECTS,
    SAMPLED,
    WAIT,
)


def patch_on_chip(run: Run, token: Token, row: Array) -> Array:
    """A program's tag names a lifetime, and this is the patch on which that is."""
    patch = tags.patch_of(token.tag)
    if not run.capacity.lifetimes:
        return patch
    of_lifetime = run.lifetime(lifetimes.record_of(run, token, row)).patch
    return jnp.where(run.settings(token.tag).is_program, of_lifetime, patch)


def lane_number(run: Run, token: Token, row: Array) -> Any:
    """The number that picks a dedicated row's lane."""
    if not run.capacity.dedicated:
        return np.int64(lanes.ANY_LANE)
    return jnp.where(
        run.row(token.tag, row).is_dedicated, patch_on_chip(run, token, row), lanes.ANY_LANE
    )


def has_one_end(run: Run, token: Token, row: Array) -> Array:
    """Whether the end of a program's decode on this row is also its window's DECODED."""
    own = run.row(token.tag, row)
    return (own.then_waits_for == WINDOW_FINAL) & (own.batch == 0)


def serve_row(
    run: Run, token: Token, row: Array, ready: Array, call: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Reserve a row. Gives its start, how long it holds its lane, and its end."""
    own = run.row(token.tag, row)
    time, hold, extra = own.time, own.hold, run.number(0)
    if run.layout.columns > COLD_START:
        extra = run.maybe(own.varies, lambda: _added_time(run, token, row, time, *call), extra)
        hold += extra * own.holds_to_end
    start = lanes.reserve(run, own.resource, ready, hold, lane_number(run, token, row))
    done = tags.later(start, time + extra)
    run.add(token.tag, row, CALLS, 1)
    run.add(token.tag, row, WAIT, start - ready)
    if run.values["log"] is not None:
        times = ready, start, start + hold, done
        run.log(token.tag, token.number, row, *times, patch=patch_on_chip(run, token, row))
    if run.capacity.lifetimes:
        is_decode = (
            (decoder_of(row) >= 0) & (first(hold) > 0) & (run.settings(token.tag).is_program != 0)
        )
        run.when(is_decode)(
            lambda: program.start_decode(run, token, start, done, ~has_one_end(run, token, row))
        )
    if run.capacity.has_regular_rounds:
        is_watched = (row <= SYNDROME) & (run.settings(token.tag).regular_after > 0)
        run.when(is_watched)(lambda: cycles.note_wait(run, token.tag, row, start - ready))
    return start, hold, done


def _added_time(
    run: Run, token: Token, row: Array, time: Array, members: Array, volume: Array
) -> Array:
    """What sampled times, a call's size, effects and a cold start add to the row's own time."""
    pipelines, timing, qec = run.context.pipelines, run.context.timing, run.settings(token.tag)
    index, pipeline, decoder = tags.slot_of(token.tag), qec.pipeline, decoder_of(row)
    event = qec.key.astype(jnp.uint64), first(token.number), tags.patch_of(token.tag)
    run.comparator.same_phase(token.number, qec.repeat, jnp.bool_(True))

    extra = run.number(0)
    if pipelines.draws is not None and timing.draw_scale is not None:
        sample = hashed_times.sampled_time(pipelines.draws, pipeline, decoder, *event)
        extra += hashed_times.scale(sample, run.timing(timing.draw_scale, pipeline, decoder))
    if run.capacity.members and timing.architecture is not None:
        extra += run.timing(timing.architecture.call_time, pipeline, decoder, members - 1)
    if (programs := run.context.programs) is not None and timing.volumes is not None:
        size = pipeline, decoder, volume - 1
        by_volume = run.timing(timing.volumes[0], *size, members - 1)
        if programs.draws is not None:
            sample = hashed_times.sampled_time(
                programs.draws, pipeline, get(programs.table, *size), *event
            )
            by_volume += hashed_times.scale(sample, run.timing(timing.volumes[1], *size))
        extra = jnp.where(qec.is_program * qec.windowing, by_volume, extra)
    if run.layout.columns > SAMPLED:
        extra = jnp.where(decoder >= 0, extra, 0)
        run.add(token.tag, row, SAMPLED, extra)
    if pipelines.effects is not None:
        delays = hashed_times.effect_delays(pipelines.effects, pipeline, row, *event, time + extra)
        extra += delays.sum(-1)

        @run.each(jnp.int64(delays.shape[-1]))
        def _(column: Array) -> None:
            delay = lax.dynamic_index_in_dim(delays, column, -1, keepdims=False)
            run.add(token.tag, row, EFFECTS + column, delay)

    if (groups := run.values["cold_group"]) is not None:
        group = jnp.where(row == DECODE, get(groups, index), -1)
        cold = jnp.where(group >= 0, run.timing(timing.cold_start, pipeline), 0)
        run.values["cold_group"] = jnp.where(groups == group, -1, groups)
        run.add(token.tag, row, COLD_START, cold)
        extra += cold
    return extra
