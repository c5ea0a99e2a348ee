"""Gathering decodes into batches, and letting them go again."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.arrays.plan import (
    decoder_of,
)
from sqec_jax.engines.events.records import Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.events.scheduling.queues import Call
from sqec_jax.engines.events.service import (
    lane_number,
)
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.state import (
    GATHERING,
    MEMBERS,
)


def gather_into_batch(run: Run, token: Token, volume: Array, closes: Array) -> Call:
    """Add the token to its batch, or close that. A call is charged for its largest volume."""
    layout, row = run.layout, tags.event_of(token.tag)
    own, count = (
        run.row(token.tag, row),
        layout.pools.at(run, run.row(token.tag, row).resource).count,
    )
    lane = lax.rem(jnp.maximum(lane_number(run, token, row), 0), count)
    lane = jnp.where(closes, tags.patch_of(token.tag), lane)
    batch = (run.slot(token.tag) * layout.decoders + decoder_of(row)) * run.capacity.batches + lane
    gathered, leader = (
        layout.batches.at(run, batch),
        layout.members.at(run, batch * run.capacity.members),
    )
    size, volume = gathered.size + ~closes, jnp.maximum(gathered.largest_volume, volume * ~closes)

    @run.when(~closes)
    def _() -> None:
        layout.members.at(run, batch * run.capacity.members + size - 1).hold(token)
        tag = tags.changed(token.tag, tags.CLOSING, row, lane)
        step, due = run.number(run.settings(token.tag).step), tags.later(token.time, own.batch_wait)
        run.emit(Token(due, run.number(0), tag, step), (size == 1) & (own.batch > 1))

    # The batch that asked to be closed may have filled, and a later one opened.
    is_own = closes & (size > 0) & (first(token.load) == run.settings(token.tag).step)
    is_due = is_own & ~run.comparator.less(token.time, leader.time + own.batch_wait, is_own)
    is_called = jnp.where(closes, is_due, size == own.batch)
    gathered.set(size=size * ~is_called, largest_volume=volume * ~is_called)
    return Call(is_called, batch, size, volume, leader.token())


def leave_batch(run: Run, batch: Array, index: Array, row: Array) -> Token:
    entry = run.layout.members.at(run, batch * run.capacity.members + index)
    token = entry.token()
    entry.reset()
    run.add(token.tag, row, MEMBERS, 1)
    run.add(token.tag, row, GATHERING, run.now - token.time)
    return token
