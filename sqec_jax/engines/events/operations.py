"""Following the table of operations: reserving a row, gathering batches, and what comes next."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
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
from sqec_jax.engines.events.batches import gather_into_batch, leave_batch
from sqec_jax.engines.events.programs import program_windows
from sqec_jax.engines.events.records import DROPPED, LANE_FREE, LEADS, SECOND, Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.events.scheduling import queues
from sqec_jax.engines.events.scheduling.queues import NO_BATCH, Call, Queue
from sqec_jax.engines.events.service import (
    has_one_end,
    lane_number,
    serve_row,
)
from sqec_jax.engines.primitives import hashed_times, tags
from sqec_jax.engines.primitives.comparator import first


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
    if run.capacity.requests:
        call, row, ready, queue = _through_queue(run, token, ready)
    else:
        call, queue = _call_of(run, token), None
    token, served = call.token, _serve_in_order(run, call, row, ready)
    if queue is not None:
        queues.watch(run, queue, run.now)

    _note_lead_start(run, call, row, served, leads)
    # An apply that nothing can pass is counted now, and needs no token of its own.
    is_counted = (served.row == APPLY) & (run.settings(token.tag).counts_early != 0)
    _follow_each(run, call, served, call.is_made & ~is_counted)
    return token.unless(is_counted, token.to(served.done, tags.BOOKKEEPING, APPLIED))


def _note_lead_start(run: Run, call: Call, row: Array, served: _Served, leads: Array) -> None:
    """Cycles that can only queue behind this round need not be run before it has started."""
    at, in_order = run.progress(call.token.tag), run.row(call.token.tag, row).in_order != 0
    at.latest_start = jnp.where(call.is_made & leads & in_order, served.start, at.latest_start)


def _through_queue(run: Run, token: Token, ready: Array) -> tuple[Call, Array, Array, Queue]:
    """The call that starts now, if any; its row; when it was ready; and the queue to look after."""
    row, one = tags.event_of(token.tag), jnp.int64(1)
    nothing = Call(jnp.bool_(False), jnp.int64(NO_BATCH), one, one, token)
    no_queue = Queue(jnp.int64(QPU), jnp.int64(lanes.ANY_LANE))

    def submit() -> tuple[Call, Array, Array, Queue]:
        call = _call_of(run, token)
        waits = call.is_made & (queues.order_of(run, token.tag, row) != UNQUEUED)
        place = jnp.int64(lane_number(run, call.token, row))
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

    one, has_volumes = jnp.int64(1), run.capacity.lifetimes and run.capacity.linked
    volume = run.window(token.load).volume if has_volumes else one
    alone = Call(is_ready, jnp.int64(NO_BATCH), one, volume, token)
    if not run.capacity.members:
        return alone
    is_batched = is_ready & (closes | (run.row(token.tag, row).batch > 0))
    return run.maybe(is_batched, partial(gather_into_batch, run, token, volume, closes), alone)


def _serve_in_order(run: Run, call: Call, row: Array, ready: Array) -> _Served:
    """Reserve the row, and those after it that nothing can come before. Gives the last of them."""

    def serve(row: Array, ready: Array, *_: Array) -> tuple[Any, ...]:
        start, hold, done = serve_row(run, call.token, row, ready, (call.members, call.volume))
        own = run.row(call.token.tag, row)
        goes_on = own.then_in_order != 0
        if run.capacity.has_irregular_programs and run.capacity.linked:
            goes_on = program_windows.sends_early(run, call.token.tag, done, goes_on)
        done = jnp.where(goes_on, tags.later(done, own.then_latency), done)
        return goes_on, jnp.where(goes_on, own.then, row), done, ready, start, hold

    return _Served(*run.loop(call.is_made, serve, row, *[ready] * 4))


def _follow_each(run: Run, call: Call, served: _Served, when: Array) -> None:
    """Send each member of the call on to what follows its row."""
    # An apply that takes no time is not counted before its own turn.
    is_apply = served.row == APPLY
    is_timed = is_apply & run.comparator.less(served.ready, served.done, is_apply)

    def follow(member: Token) -> None:
        share = lax.div(first(served.hold), call.members)
        _follow(run, member, served._replace(hold=share), is_timed)

    if not run.capacity.members:
        run.when(when)(lambda: follow(call.token))
        return

    @run.each(call.members * when)
    def _(index: Array) -> None:
        leave = partial(leave_batch, run, call.batch, index, served.row)
        follow(run.maybe(call.batch != NO_BATCH, leave, call.token))


def _follow(run: Run, token: Token, served: _Served, is_timed: Array) -> None:
    """Make the token's next operation known, unless that must first wait for a window."""
    then, waits_for, ready = _next_row(run, token, served)
    rank = jnp.where(is_timed, tags.BOOKKEEPING, tags.STAGE)
    following = token.to(ready, rank, then, token.tag & SECOND)
    after, is_sent = run.by_kind(
        token.tag,
        partial(_collect_in_interval, run, following, waits_for),
        partial(_collect_in_program, run, following, served.row, waits_for),
        (following, jnp.bool_(True)),
    )
    if run.has_any_windows:
        after = run.maybe(
            waits_for == WINDOW_FINAL, partial(_decoded, run, following, served), after
        )
    run.emit(ordered_windows.deferred(run, served.start, after), is_sent)


def _next_row(run: Run, token: Token, served: _Served) -> tuple[Array, Array, Array]:
    """The row that follows, what it waits for, and when it is ready. A step may be left out."""
    own, qec = run.row(token.tag, served.row), run.settings(token.tag)
    then, waits_for = own.then, own.then_waits_for
    if run.context.pipelines.architecture is None:
        return then, waits_for, served.done
    if run.capacity.linked:
        is_window = (decoder_of(served.row) >= 0) & (qec.linked != 0)
        run.when(is_window)(lambda: linked_windows.spend(run, token, served.hold))
    key, salt = (word.astype(jnp.uint64) for word in (qec.key, own.then_salt))
    chance = hashed_times.uniform(key, salt, first(token.number), tags.patch_of(token.tag))
    run.comparator.same_phase(token.number, qec.repeat, jnp.bool_(True))
    is_taken = chance < own.then_odds
    return (
        jnp.where(is_taken, then, FEEDBACK),
        jnp.where(is_taken, waits_for, run.row(token.tag, FEEDBACK).waits_for),
        tags.later(served.done, is_taken * own.then_latency),
    )


def _collect_in_interval(run: Run, following: Token, waits_for: Array) -> tuple[Token, Array]:
    """A syndrome goes to its window. Gives the token to send, and whether there is one."""
    unchanged = following, jnp.bool_(True)
    if not run.has_any_windows:
        return unchanged
    collect = partial(ordered_windows.collect, run, following)
    return run.maybe(waits_for == WINDOW_DATA, collect, unchanged)


def _collect_in_program(
    run: Run, following: Token, row: Array, waits_for: Array
) -> tuple[Token, Array]:
    """The same in a program, where an injection's syndromes are dropped and not decoded."""
    if not run.capacity.has_irregular_programs:
        return following, jnp.bool_(True)
    decoded_from = run.lifetime(first(following.load)).decoded_from
    is_dropped = (row == SYNDROME) & (first(following.number) < decoded_from)
    if run.capacity.linked:
        run.when(waits_for == WINDOW_DATA)(lambda: program_windows.collect(run, following))
    dropped = following.to(following.time, tags.STAGE, DROPPED)
    return following.unless(is_dropped, dropped), is_dropped | (waits_for != WINDOW_DATA)


def _decoded(run: Run, feedback: Token, served: _Served) -> Token:
    """A window's last step is reserved. Gives the token for what comes of that."""
    in_program = run.settings(feedback.tag).is_program != 0
    ends_decode = in_program & (served.hold > 0) & has_one_end(run, feedback, served.row)
    return run.by_window(
        feedback.tag,
        partial(ordered_windows.decoded, run, feedback),
        partial(linked_windows.decoded, feedback, ends_decode),
        feedback,
    )
