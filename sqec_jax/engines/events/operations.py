"""Following the table of operations: reserving a row, gathering batches, and what comes next."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays.plan import (
    APPLIED,
    APPLY,
    DECODE,
    FEEDBACK,
    QPU,
    READOUT,
    SLIDING,
    SYNDROME,
    UNQUEUED,
    WINDOW_DATA,
    WINDOW_FINAL,
    decoder_of,
)
from sqec_jax.engines.events import cycles, lanes, linked_windows, ordered_windows
from sqec_jax.engines.events.layout import DROPPED, LANE_FREE, LEADS, SECOND, Token
from sqec_jax.engines.events.programs import lifetimes, program, program_windows
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.events.scheduling import queues
from sqec_jax.engines.events.scheduling.queues import NO_BATCH, Call, Queue
from sqec_jax.engines.primitives import hashed_times, tags
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.indexing import get
from sqec_jax.engines.primitives.state import (
    CALLS,
    COLD_START,
    DRAWN,
    EFFECTS,
    GATHERING,
    MEMBERS,
    WAIT,
)


class _Served(NamedTuple):
    row: Array
    done: Array
    ready: Array
    start: Array
    hold: Array


def operate(run: Run, token: Token) -> Token:
    """The token's operation is ready; or, if its rank is CLOSING, its batch has waited enough.

    A LANE_FREE token stands for the first operation of its queue.
    Gives a token to be taken at once, which is an APPLIED one, or else the same one.
    """
    row, leads = tags.event_of(token.tag), token.tag & LEADS != 0
    ready = jnp.where(leads, cycles.ready_time(run, token), token.time)
    if run.room.requests:
        call, row, ready, queue = _through_queue(run, token, ready)
    else:
        call, queue = _call_of(run, token), None
    token, served = call.token, _serve_in_order(run, call, row, ready)
    if queue is not None:
        queues.watch(run, queue, run.now)

    at = run.progress(token.tag)
    is_ahead = call.is_made & leads & (run.row(token.tag, row).in_order != 0)
    at.latest_start = jnp.where(is_ahead, served.start, at.latest_start)
    is_counted = (served.row == APPLY) & (run.settings(token.tag).counts_early != 0)
    _follow_each(run, call, served, call.is_made & ~is_counted)
    return token.unless(is_counted, token.to(served.done, tags.BOOKKEEPING, APPLIED))


def _through_queue(run: Run, token: Token, ready: Array) -> tuple[Call, Array, Array, Queue]:
    """The call that starts now, if any; its row; when it was ready; and the queue to look after."""
    row, one = tags.event_of(token.tag), jnp.int64(1)
    nothing = Call(jnp.bool_(False), jnp.int64(NO_BATCH), one, one, token)
    no_queue = Queue(jnp.int64(QPU), jnp.int64(lanes.ANY_LANE))

    def submit() -> tuple[Call, Array, Array, Queue]:
        call = _call_of(run, token)
        waits = call.is_made & (queues.order_of(run, token.tag, row) != UNQUEUED)
        place = jnp.int64(_place(run, call.token, row))
        queue = run.maybe(waits, lambda: queues.join(run, call, row, ready, place), no_queue)
        return call._replace(is_made=call.is_made & ~waits), row, ready, queue

    def dispatch() -> tuple[Call, Array, Array, Queue]:
        call, since = queues.next_call(run, token, nothing)
        own_row = jnp.where(call.is_made, tags.event_of(call.token.tag), READOUT)
        return call, own_row, since, queues.queue_of(token)

    return run.either(row == LANE_FREE, dispatch, submit, (nothing, row, ready, no_queue))


def _call_of(run: Run, token: Token) -> Call:
    """A window may still wait for another, and a decode may wait for its batch."""
    qec, row = run.settings(token.tag), tags.event_of(token.tag)
    closes, is_ready = tags.rank_of(token.tag) == tags.CLOSING, jnp.bool_(True)
    if run.has_any_windows:
        kinds = (
            partial(ordered_windows.admit, run, token),
            partial(linked_windows.start, run, token),
            is_ready,
        )
        may_wait = (row == DECODE) & ((qec.windowing == SLIDING) | (qec.linked != 0)) & ~closes
        is_ready = run.maybe(may_wait, lambda: run.by_window(token.tag, *kinds), is_ready)

    one, has_volumes = jnp.int64(1), run.room.lives and run.room.linked
    volume = run.window(token.load).volume if has_volumes else one
    alone = Call(is_ready, jnp.int64(NO_BATCH), one, volume, token)
    if not run.room.members:
        return alone
    is_batched = is_ready & (closes | (run.row(token.tag, row).batch > 0))
    return run.maybe(is_batched, partial(_gather, run, token, volume, closes), alone)


def _serve_in_order(run: Run, call: Call, row: Array, ready: Array) -> _Served:
    """Reserve the row, and those after it that nothing can come before. Gives the last of them."""

    def serve(row: Array, ready: Array, *_: Array) -> tuple[Any, ...]:
        start, hold, done = _serve(run, call.token, row, ready, (call.members, call.volume))
        own = run.row(call.token.tag, row)
        goes_on = own.then_in_order != 0
        if run.room.has_irregular_programs and run.room.linked:
            goes_on = program_windows.sends_early(run, call.token.tag, done, goes_on)
        done = jnp.where(goes_on, tags.later(done, own.then_latency), done)
        return goes_on, jnp.where(goes_on, own.then, row), done, ready, start, hold

    return _Served(*run.loop(call.is_made, serve, row, *[ready] * 4))


def _follow_each(run: Run, call: Call, served: _Served, when: Array) -> None:
    """Send each member of the call on to what follows its row."""
    # An apply that takes no time is not counted before its own turn.
    is_apply = served.row == APPLY
    is_timed = is_apply & run.judge.less(served.ready, served.done, is_apply)

    def follow(member: Token) -> None:
        share = lax.div(first(served.hold), call.members)
        _follow(run, member, served.row, is_timed, served.start, served.done, share)

    if not run.room.members:
        run.when(when)(lambda: follow(call.token))
        return

    @run.each(call.members * when)
    def _(index: Array) -> None:
        leave = partial(_leave, run, call.batch, index, served.row)
        follow(run.maybe(call.batch != NO_BATCH, leave, call.token))


def _patch(run: Run, token: Token, row: Array) -> Array:
    """A program's tag names a life, and this is the patch on which that is."""
    patch = tags.patch_of(token.tag)
    if not run.room.lives:
        return patch
    of_life = run.life(lifetimes.record_of(run, token, row)).patch
    return jnp.where(run.settings(token.tag).is_program, of_life, patch)


def _place(run: Run, token: Token, row: Array) -> Any:
    """The number that picks a wired row's lane."""
    if not run.room.wired:
        return np.int64(lanes.ANY_LANE)
    return jnp.where(run.row(token.tag, row).is_wired, _patch(run, token, row), lanes.ANY_LANE)


def _has_one_end(run: Run, token: Token, row: Array) -> Array:
    """Whether the end of a program's decode on this row is also its window's DECODED."""
    own = run.row(token.tag, row)
    return (own.then_waits_for == WINDOW_FINAL) & (own.batch == 0)


def _gather(run: Run, token: Token, volume: Array, closes: Array) -> Call:
    """Add the token to its batch, or close that. A call is charged for its largest volume."""
    layout, row = run.layout, tags.event_of(token.tag)
    own, count = (
        run.row(token.tag, row),
        layout.pools.at(run, run.row(token.tag, row).resource).count,
    )
    lane = lax.rem(jnp.maximum(_place(run, token, row), 0), count)
    lane = jnp.where(closes, tags.patch_of(token.tag), lane)
    batch = (run.slot(token.tag) * layout.decoders + decoder_of(row)) * run.room.batches + lane
    gathered, leader = (
        layout.batches.at(run, batch),
        layout.members.at(run, batch * run.room.members),
    )
    size, volume = gathered.size + ~closes, jnp.maximum(gathered.largest_volume, volume * ~closes)

    @run.when(~closes)
    def _() -> None:
        layout.members.at(run, batch * run.room.members + size - 1).hold(token)
        tag = tags.changed(token.tag, tags.CLOSING, row, lane)
        step, due = run.number(run.settings(token.tag).step), tags.later(token.time, own.batch_wait)
        run.emit(Token(due, run.number(0), tag, step), (size == 1) & (own.batch > 1))

    # The batch that asked to be closed may have filled, and a later one opened.
    is_own = closes & (size > 0) & (first(token.load) == run.settings(token.tag).step)
    is_due = is_own & ~run.judge.less(token.time, leader.time + own.batch_wait, is_own)
    is_called = jnp.where(closes, is_due, size == own.batch)
    gathered.set(size=size * ~is_called, largest_volume=volume * ~is_called)
    return Call(is_called, batch, size, volume, leader.token())


def _leave(run: Run, batch: Array, index: Array, row: Array) -> Token:
    entry = run.layout.members.at(run, batch * run.room.members + index)
    token = entry.token()
    entry.reset()
    run.add(token.tag, row, MEMBERS, 1)
    run.add(token.tag, row, GATHERING, run.now - token.time)
    return token


def _serve(
    run: Run, token: Token, row: Array, ready: Array, call: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Reserve a row. Gives its start, how long it holds its lane, and its end."""
    own = run.row(token.tag, row)
    time, hold, extra = own.time, own.hold, run.number(0)
    if run.layout.columns > COLD_START:
        extra = run.maybe(own.varies, lambda: _extra(run, token, row, time, *call), extra)
        hold += extra * own.holds_to_end
    start = lanes.reserve(run, own.resource, ready, hold, _place(run, token, row))
    done = tags.later(start, time + extra)
    run.add(token.tag, row, CALLS, 1)
    run.add(token.tag, row, WAIT, start - ready)
    if run.values["log"] is not None:
        times = ready, start, start + hold, done
        run.log(token.tag, token.number, row, *times, patch=_patch(run, token, row))
    if run.room.lives:
        is_decode = (
            (decoder_of(row) >= 0) & (first(hold) > 0) & (run.settings(token.tag).is_program != 0)
        )
        run.when(is_decode)(
            lambda: program.start_decode(run, token, start, done, ~_has_one_end(run, token, row))
        )
    if run.room.has_regular_rounds:
        is_watched = (row <= SYNDROME) & (run.settings(token.tag).regular_after > 0)
        run.when(is_watched)(lambda: cycles.note_wait(run, token.tag, row, start - ready))
    return start, hold, done


def _extra(run: Run, token: Token, row: Array, time: Array, members: Array, volume: Array) -> Array:
    """What drawn times, a call's size, effects and a cold start add to the row's own time."""
    pipelines, timing, qec = run.context.pipelines, run.context.timing, run.settings(token.tag)
    index, pipeline, decoder = tags.slot_of(token.tag), qec.pipeline, decoder_of(row)
    event = qec.key.astype(jnp.uint64), first(token.number), tags.patch_of(token.tag)
    run.judge.same_phase(token.number, qec.repeat, jnp.bool_(True))

    extra = run.number(0)
    if pipelines.draws is not None and timing.draw_scale is not None:
        sample = hashed_times.drawn_time(pipelines.draws, pipeline, decoder, *event)
        extra += hashed_times.scale(sample, run.timing(timing.draw_scale, pipeline, decoder))
    if run.room.members and timing.architecture is not None:
        extra += run.timing(timing.architecture.call_time, pipeline, decoder, members - 1)
    if (programs := run.context.programs) is not None and timing.volumes is not None:
        size = pipeline, decoder, volume - 1
        by_volume = run.timing(timing.volumes[0], *size, members - 1)
        if programs.draws is not None:
            sample = hashed_times.drawn_time(
                programs.draws, pipeline, get(programs.table, *size), *event
            )
            by_volume += hashed_times.scale(sample, run.timing(timing.volumes[1], *size))
        extra = jnp.where(qec.is_program * qec.windowing, by_volume, extra)
    if run.layout.columns > DRAWN:
        extra = jnp.where(decoder >= 0, extra, 0)
        run.add(token.tag, row, DRAWN, extra)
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


def _follow(
    run: Run, token: Token, row: Array, is_timed: Array, start: Array, done: Array, hold: Array
) -> None:
    own, qec = run.row(token.tag, row), run.settings(token.tag)
    then, waits_for = own.then, own.then_waits_for
    if run.context.pipelines.architecture is not None:
        if run.room.linked:
            is_window = (decoder_of(row) >= 0) & (qec.linked != 0)
            run.when(is_window)(lambda: linked_windows.spend(run, token, first(hold)))
        key, salt = (word.astype(jnp.uint64) for word in (qec.key, own.then_salt))
        chance = hashed_times.uniform(key, salt, first(token.number), tags.patch_of(token.tag))
        run.judge.same_phase(token.number, qec.repeat, jnp.bool_(True))
        is_taken, skip = chance < own.then_odds, run.row(token.tag, FEEDBACK)
        then = jnp.where(is_taken, then, FEEDBACK)
        waits_for = jnp.where(is_taken, waits_for, skip.waits_for)
        done = tags.later(done, is_taken * own.then_latency)

    rank = jnp.where(is_timed, tags.BOOKKEEPING, tags.STAGE)
    following = token.to(done, rank, then, token.tag & SECOND)
    sent = following, jnp.bool_(True)

    def in_interval() -> tuple[Token, Array]:
        if not run.has_any_windows:
            return sent
        return run.maybe(
            waits_for == WINDOW_DATA, partial(ordered_windows.collect, run, following), sent
        )

    def in_program() -> tuple[Token, Array]:
        if not run.room.has_irregular_programs:
            return sent
        decoded_from = run.life(first(token.load)).decoded_from
        is_dropped = (row == SYNDROME) & (first(token.number) < decoded_from)
        if run.room.linked:
            run.when(waits_for == WINDOW_DATA)(lambda: program_windows.collect(run, following))
        dropped = following.unless(is_dropped, token.to(done, tags.STAGE, DROPPED))
        return dropped, is_dropped | (waits_for != WINDOW_DATA)

    after, is_sent = run.by_kind(token.tag, in_interval, in_program, sent)
    if run.has_any_windows:
        ends_decode = (qec.is_program != 0) & (first(hold) > 0) & _has_one_end(run, token, row)
        kinds = (
            partial(ordered_windows.decoded, run, following),
            partial(linked_windows.decoded, following, ends_decode),
            following,
        )
        after = run.maybe(
            waits_for == WINDOW_FINAL, lambda: run.by_window(token.tag, *kinds), after
        )
    run.emit(ordered_windows.put_off(run, start, after), is_sent)
