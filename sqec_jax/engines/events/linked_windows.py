"""Windows that can finish out of order, each with a record and a list of those that wait for it.

These are the rules of `explicit.windows`. Records are reused, so a token names its window by a
reference, which holds the record's index and is never given out twice. None of this is ever
contracted.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import DECODE, FEEDBACK, NO_SPECULATION, SLIDING
from sqec_jax.engines.events.free_lists import EDGES, WINDOWS
from sqec_jax.engines.events.records import DECODED, ENDS_DECODE, PREDICTED, SECOND, Token, Window
from sqec_jax.engines.events.run import WINDOW_INDEX_BITS, Run, window_index
from sqec_jax.engines.events.scheduling import urgency
from sqec_jax.engines.primitives import hashed_times, tags
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.state import MISPREDICTIONS, PREDICTIONS, WASTED


def new_window(run: Run, number: Array, tag: Array, **fields: Any) -> Array:
    index, made = WINDOWS.allocate(run), run.counters.windows_made + 1
    run.counters.windows_made = made
    reference = (made & (1 << 62 - WINDOW_INDEX_BITS) - 1) << WINDOW_INDEX_BITS | index
    own = {"reference": reference, "number": number, "tag": tag, "prediction_time": tags.EMPTY}
    run.layout.windows.at(run, index).reset(**own, **fields)
    if run.capacity.has_urgent_windows:
        urgency.of_window(run, reference).reset()
    return reference


def link(run: Run, earlier: Array, later: Array) -> None:
    before, after = run.window(earlier), run.window(later)

    @run.when((before.reference == earlier) & (earlier != 0))
    def _() -> None:
        index, is_first = EDGES.allocate(run), before.first_edge == 0
        run.layout.edges.at(run, index).set(follower=later, next_edge=before.first_edge)
        due = before.prediction_time
        is_made = is_first & ~run.comparator.less(run.now, due)
        before.set(first_edge=index, has_predicted=before.has_predicted | is_made)
        after.set(unsettled=after.unsettled + 1, blockers=after.blockers + 1 - before.has_predicted)
        is_coming = is_first & ~is_made & (first(due) != tags.EMPTY)
        run.when(is_coming)(lambda: run.emit(_prediction_of(run, before, due)))
        if run.capacity.has_urgent_windows:
            urgency.note_need(run, earlier, later)


def _prediction_of(run: Run, window: Window, time: Array) -> Token:
    """The order of simultaneous predictions does not matter, so this token has no round."""
    tag = tags.changed(window.tag, tags.BOOKKEEPING, PREDICTED)
    return Token(time, run.number(0), tag, run.number(window.reference))


def token_of(run: Run, window: Window, time: Array, rank: int, event: Any, flags: Any = 0) -> Token:
    tag = tags.changed(window.tag, rank, event) | flags
    return Token(time, run.number(window.number), tag, run.number(window.reference))


def make_windows(run: Run, token: Token) -> Array:
    """The data of a patch's next window is there. Gives the reference to it."""
    qec, patch, number = run.settings(token.tag), run.patch(token.tag), first(token.number)
    slides, previous = qec.windowing == SLIDING, first(patch.previous)
    window = new_window(run, number, token.tag, is_fed_back=slides | (number == 0), blockers=1)
    patch.previous = window

    def seam() -> Array:
        return new_window(run, number - qec.stride + qec.commit, token.tag, is_fed_back=True)

    @run.when(number > 0)
    def _() -> None:
        later = run.maybe(~slides, seam, window)
        run.each(2 - slides)(lambda side: link(run, jnp.where(side, window, previous), later))

    return window


def arrive(run: Run, reference: Array, time: Array) -> None:
    """The window's data is there at `time`, which may lie ahead."""
    window = run.window(reference)
    qec = run.settings(window.tag)
    predictions, due = (
        qec.prediction_odds != NO_SPECULATION,
        tags.later(time, qec.prediction_latency),
    )
    window.set(data_time=time, prediction_time=jnp.where(predictions, due, tags.EMPTY))
    is_awaited = predictions & (window.first_edge != 0)
    run.when(is_awaited)(lambda: run.emit(_prediction_of(run, window, due)))
    unblock(run, window)


def unblock(run: Run, window: Window) -> None:
    window.blockers = blockers = window.blockers - 1

    @run.when(blockers == 0)
    def _() -> None:
        window.decodes += 1
        ready = run.comparator.maximum(run.now, window.data_time)
        run.emit(token_of(run, window, ready, tags.STAGE, DECODE))


def start(run: Run, token: Token) -> Array:
    run.window(token.load).has_started = 1
    return jnp.bool_(True)


def spend(run: Run, token: Token, hold: Array) -> None:
    run.window(token.load).held += jnp.where(token.tag & SECOND, 0, hold)


def decoded(feedback: Token, ends_decode: Array) -> Token:
    return feedback.to(feedback.time, tags.BOOKKEEPING, DECODED, ends_decode * ENDS_DECODE)


def notice(run: Run, token: Token) -> None:
    """A window has predicted, or one of its decodes is done. Either can free those that follow."""
    window, predictions = run.window(token.load), tags.event_of(token.tag) == PREDICTED

    def prediction() -> Array:
        # A prediction can come after its window is final, and then it means nothing.
        is_open = window.reference == first(token.load)
        window.has_predicted |= is_open
        return is_open

    has_news = run.either(predictions, prediction, lambda: _settle(run, window), predictions)

    def tell(index: Array) -> tuple[Any, ...]:
        edge = run.layout.edges.at(run, index)
        follower, following = run.window(edge.follower), edge.next_edge
        has_used = ~predictions & (follower.has_started != 0)
        run.when(has_used)(lambda: _check_prediction(run, window, follower))
        run.when(predictions | (window.has_predicted == 0))(lambda: unblock(run, follower))

        @run.when(~predictions)
        def _() -> None:
            follower.unsettled -= 1
            EDGES.release(run, index)

        return following != 0, following

    run.loop(has_news & (window.first_edge != 0), tell, window.first_edge)

    @run.when(has_news & ~predictions)
    def _() -> None:
        window.reference = 0
        if run.capacity.has_urgent_windows:
            urgency.forget(run, token.load)
        # A program reads its window's record once more, when that is applied.
        is_kept = run.settings(token.tag).is_program & window.is_fed_back
        run.when(is_kept == 0)(lambda: WINDOWS.release(run, window_index(token.load)))


def _settle(run: Run, window: Window) -> Array:
    """Gives whether the window is now final."""
    is_settled = window.unsettled == 0
    repeats = is_settled & (window.was_misled > window.is_redone)
    decodes = window.decodes - 1 + repeats
    window.set(decodes=decodes, is_redone=window.is_redone | repeats)
    is_final = is_settled & (decodes == 0)
    event, flags = jnp.where(repeats, DECODE, FEEDBACK), repeats * SECOND
    token = token_of(run, window, run.now, tags.STAGE, event, flags)
    run.emit(token, repeats | is_final & (window.is_fed_back != 0))
    run.add(window.tag, None, WASTED, is_final * window.is_redone * window.held)
    return is_final


def _check_prediction(run: Run, window: Window, follower: Window) -> None:
    qec = run.settings(window.tag)
    ends = window.number, tags.patch_of(window.tag), follower.number, tags.patch_of(follower.tag)
    is_wrong = (
        hashed_times.prediction_uniform(qec.key.astype(jnp.uint64), *ends) >= qec.prediction_odds
    )
    run.add(window.tag, None, PREDICTIONS, 1)
    run.add(window.tag, None, MISPREDICTIONS, is_wrong)
    # As if one more decode had ended, so that it looks again at what it waits for.
    follower.set(was_misled=follower.was_misled | is_wrong, decodes=follower.decodes + 1)
    run.emit(token_of(run, follower, run.now, tags.BOOKKEEPING, DECODED))
