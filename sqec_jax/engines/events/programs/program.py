"""A program's cycles and results, by the rules of `explicit.program`. None is ever contracted.

At the start of a cycle, a roll call goes through the lifetimes. With regular rounds it is held only
where some lifetime has news, and the readouts and transfers since the last are counted in closed
form.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.analysis.runaway import LONGEST_LAG, STRIDES_A_LOOK
from sqec_jax.arrays.plan import READOUT, SYNDROME
from sqec_jax.engines.events import results
from sqec_jax.engines.events.free_lists import LIFETIMES, WINDOWS
from sqec_jax.engines.events.programs import factories, instructions, lifetimes, program_windows
from sqec_jax.engines.events.records import (
    DECODE_ENDS,
    DECODE_STARTS,
    DROPPED,
    ENDS,
    ROLL_CALL,
    STARTS,
    Progress,
    Rank,
    Settings,
    Token,
)
from sqec_jax.engines.events.run import Run, window_index
from sqec_jax.engines.outcome import CYCLING
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.comparator import FOREVER, first
from sqec_jax.engines.primitives.state import (
    CALLS,
    DECODING,
    IDEAL_CYCLES,
    STALLED,
    STOPPED,
    UNSTARTED,
    WAIT,
)


def begin(run: Run, tag: Array) -> None:
    at, qec = run.progress(tag), run.settings(tag)
    at.set(first_ready=-1, next_roll_call=FOREVER, last_arrival=qec.start)
    lifetimes.open_ring(run, tag)
    if run.capacity.has_regular_programs:
        run.each(qec.regular_after * qec.places)(lambda rank: _fill_rank(run, tag, rank))
    instructions.begin(run, tag)


def _rank(run: Run, tag: Array, rank: Array) -> Rank:
    return run.layout.ranks.at(run, run.slot(tag) * run.capacity.places + rank)


def _fill_rank(run: Run, tag: Array, rank: Array) -> None:
    """The lanes are free when a cycle ends, and its rounds take them in order of rank."""
    readout, syndrome = run.row(tag, READOUT), run.row(tag, SYNDROME)
    readout_lanes, lanes = (run.layout.pools.at(run, r.resource).count for r in (readout, syndrome))
    readout_wait = lax.div(rank, readout_lanes) * readout.hold
    ready = readout_wait + readout.time
    free = _rank(run, tag, rank - lanes).arrival - syndrome.time + syndrome.hold
    start = jnp.where(rank < lanes, ready, run.comparator.maximum(ready, free))
    before = _rank(run, tag, rank - 1)
    _rank(run, tag, rank).set(
        arrival=start + syndrome.time,
        readout_waits=(rank > 0) * before.readout_waits + readout_wait,
        syndrome_waits=(rank > 0) * before.syndrome_waits + start - ready,
    )


def handle(run: Run, token: Token, event: Array) -> None:
    tag, at = token.tag, run.progress(token.tag)
    is_counted = (event == DECODE_STARTS) | (event == DECODE_ENDS)
    run.when(is_counted)(lambda: count_decodes(run, jnp.where(event == DECODE_STARTS, 1, -1)))

    @run.when(event == DROPPED)
    def _() -> None:
        at.dropping -= 1
        lifetimes.count_applied(run, first(token.load), 1)

    @run.when((event >= STARTS) & (event <= ENDS))
    def _() -> None:
        instructions.handle(run, token, event)
        _call_roll_by(run, tag, first(token.load))

    run.when((event == ROLL_CALL) & _is_due(run, token))(lambda: _call_roll(run, token))


def _call_roll_by(run: Run, tag: Array, cycle: Array) -> None:
    at = run.progress(tag)

    @run.when(cycle < at.next_roll_call)
    def _() -> None:
        at.next_roll_call = cycle
        time, step = instructions.time_of(run, tag, cycle), run.number(run.settings(tag).step)
        run.emit(
            Token(time, run.number(cycle), tags.changed(tag, tags.NEW_CYCLE, ROLL_CALL, 0), step)
        )


def _is_due(run: Run, roll_call: Token) -> Array:
    """One that was brought forward leaves its token behind, even past the end of its program."""
    is_own = first(roll_call.load) == run.settings(roll_call.tag).step
    return is_own & (first(roll_call.number) == run.progress(roll_call.tag).next_roll_call)


def _call_roll(run: Run, token: Token) -> None:
    tag, cycle, at, qec = token.tag, first(token.number), *_records(run, token.tag)
    is_regular, end = qec.regular_after != 0, tags.later(token.time, qec.cycle)
    _count_cycles(run, token)

    def call(record: Array, rank: Array, soonest: Array) -> tuple[Any, ...]:
        """`rank` counts the lifetimes before it that gave a round in the last cycle."""
        lifetime = run.lifetime(record)
        due, younger = lifetime.read("due", "younger")
        news = run.maybe(
            due <= cycle, lambda: _take_news(run, token, record, rank), (due, np.int64(1))
        )
        if run.capacity.has_irregular_programs:

            @run.when(~is_regular & (lifetime.end > cycle))
            def _() -> None:
                readout = tags.changed(lifetime.tag, tags.STAGE, READOUT)
                run.emit(Token(end, token.number, readout, run.number(record)))

        return younger != ring, younger, rank + news[1], jnp.minimum(soonest, news[0])

    ring, oldest = at.ring, run.lifetime(at.ring).younger
    *_, soonest = run.loop(oldest != ring, call, oldest, np.int64(0), np.int64(FOREVER))
    at.next_roll_call = FOREVER

    def go_on() -> None:
        run.log(tag, token.number, CYCLING, token.time, token.time, end, end)
        results.raise_to(run.layout.peak_patches.at(run, qec.pipeline), at.alive)
        at.dropping += ~is_regular * (at.alive - at.decoded)
        run.when(cycle == at.next_look)(lambda: _look_at_backlog(run, tag, cycle))
        _call_roll_by(
            run, tag, jnp.where(is_regular, jnp.minimum(soonest, at.next_look), cycle + 1)
        )

    run.either(at.has_ended, lambda: _finish(run, token), go_on)


def _records(run: Run, tag: Array) -> tuple[Progress, Settings]:
    return run.progress(tag), run.settings(tag)


def _count_cycles(run: Run, token: Token) -> None:
    """Those since the last roll call, in each of which the same lifetimes gave rounds."""
    tag, at = token.tag, run.progress(token.tag)
    cycles, alive = first(token.number - at.issued), at.alive
    at.set(
        issued=token.number,
        cycle_end=token.time,
        rounds=at.rounds + cycles * alive,
        to_decode=at.to_decode + cycles * at.decoded,
    )
    if not run.capacity.has_regular_programs:
        return

    @run.when((run.settings(tag).regular_after != 0) & (alive > 0))
    def _() -> None:
        last = _rank(run, tag, alive - 1)
        run.add(tag, READOUT, WAIT, last.readout_waits, times=cycles)
        run.add(tag, SYNDROME, WAIT, last.syndrome_waits, times=cycles)
        at.last_arrival = tags.later(token.time, last.arrival)


def _take_news(run: Run, token: Token, record: Array, rank: Array) -> tuple[Array, Array]:
    """Gives when the lifetime is next due, and 1 if it gave a round in the last cycle."""
    cycle, lifetime, (at, qec) = first(token.number), run.lifetime(record), _records(run, token.tag)
    born, decoded_from, end = lifetime.read("born", "decoded_from", "end")
    is_regular, is_old, ends = qec.regular_after != 0, born < cycle, end <= cycle
    at.set(alive=at.alive + ~is_old - ends, decoded=at.decoded + (decoded_from == cycle) - ends)
    lifetime.due = jnp.where(decoded_from > cycle, decoded_from, FOREVER)

    def collect() -> None:
        arrival = tags.later(token.time, _rank(run, token.tag, rank).arrival)
        lifetime.set(sent=cycle, last_arrival=arrival)
        program_windows.cut(run, record, cycle, program_windows.NO_MERGE)

    if run.capacity.has_regular_programs:
        run.when(is_regular & (is_old | ~ends))(collect)
    due = jnp.where(ends, FOREVER, lifetime.due)
    rounds = end - jnp.where(is_regular, decoded_from, born)
    run.when(ends)(lambda: lifetimes.leave_ring(run, record, rounds))
    return due, is_old.astype(jnp.int64)


def _look_at_backlog(run: Run, tag: Array, cycle: Array) -> None:
    """Stop the program if its waits are running away."""
    at, qec = _records(run, tag)
    at.next_look = cycle + STRIDES_A_LOOK * jnp.minimum(qec.stride, LONGEST_LAG)
    backlog, alive = at.to_decode - first(at.committed), at.alive
    grows = (alive > qec.sustained) | (backlog > qec.patience * jnp.maximum(alive, qec.patches))

    @run.when((at.last_end <= cycle) & grows & (backlog > qec.tolerated))
    def _() -> None:
        at.is_stopped = 1
        for column, amount in ((STOPPED, 1), (UNSTARTED, at.unstarted), (STALLED, alive)):
            run.add(tag, None, column, amount)
        instructions.at_cycle(run, tag, cycle + 1, 0, ENDS)


def _finish(run: Run, token: Token) -> None:
    tag, (at, qec) = token.tag, _records(run, token.tag)
    at.is_over = 1
    run.add(tag, None, IDEAL_CYCLES, at.ideal_end)
    if run.capacity.factories:
        run.add(tag, None, DECODING, -factories.finish(run, tag).credit)
    LIFETIMES.release(run, at.ring)

    def count_regular_rounds() -> None:
        at.regular_cycles = token.number
        for row in (READOUT, SYNDROME):
            run.add(tag, row, CALLS, at.rounds)
        # The last syndrome may be an injection's, which no decode waits for.
        last = token.to(at.last_arrival, tags.STAGE, DROPPED)._replace(load=run.number(0))
        at.dropping = is_under_way = run.comparator.less(token.time, last.time)
        run.emit(last, is_under_way)

    if run.capacity.has_regular_programs:
        run.when(qec.regular_after != 0)(count_regular_rounds)


def count_decodes(run: Run, change: Any) -> None:
    run.counters.decoding = decoding = run.counters.decoding + change
    results.raise_to(run.layout.peak_decoders.at(run), decoding)


def start_decode(run: Run, token: Token, start: Array, done: Array, needs_an_end: Any) -> None:
    """The peak at one time follows all its ends, so a start that is now is counted at once."""
    is_now = (first(start) == first(run.now)) & (run.values["log"] is None)
    count_decodes(run, is_now)
    run.when(~is_now)(lambda: run.emit(token.to(start, tags.NEW_CYCLE, DECODE_STARTS)))
    tag = tags.changed(token.tag, tags.BOOKKEEPING, DECODE_ENDS, 0)
    run.when(needs_an_end)(lambda: run.emit(Token(done, run.number(0), tag, run.number(0))))


def count_result(run: Run, token: Token) -> None:
    tag, number, (at, qec) = token.tag, first(token.number), _records(run, token.tag)
    record, end, read = first(token.load), number + 1, number + 1

    def of_window() -> tuple[Array, ...]:
        record, end, read = run.window(token.load).read("lifetime", "end", "read_to")
        WINDOWS.release(run, window_index(token.load))
        last = run.lifetime(record).end
        return record, jnp.minimum(end, last), jnp.minimum(read, last)

    if run.capacity.linked:
        record, end, read = run.maybe(qec.windowing, of_window, (record, end, read))
    # The cycles that have ended before now. The same lifetimes gave all since the last roll call.
    ended = run.once(lax.div(first(token.time - qec.start) - 1, first(qec.cycle)))
    measured = at.to_decode + at.decoded * (ended - first(at.issued))
    results.add_area(run, token, qec.start + end * qec.cycle, end - number)
    results.record(run, token, qec.start + read * qec.cycle, measured - first(at.committed))
    at.committed += end - number
    lifetimes.apply_to_awaited(
        run,
        record,
        number,
        end,
        lambda index: instructions.count_applied(run, tag, index, ended + 1),
    )
    lifetimes.count_applied(run, record, end - number)


def is_done(run: Run, tag: Array) -> Array:
    """Whether the program has just got the last that it waited for."""
    at = run.progress(tag)
    is_over, to_decode, committed, dropping = at.read(
        "is_over", "to_decode", "committed", "dropping"
    )
    is_done = (is_over != 0) & (to_decode == first(committed)) & (dropping == 0)
    at.is_over = is_over * ~is_done
    return is_done
