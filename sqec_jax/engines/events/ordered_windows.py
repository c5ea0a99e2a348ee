"""Windows that finish in order, which a few counters for each patch describe whole."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import DECODE, SLIDING, UNBOUNDED
from sqec_jax.engines.events import cycles
from sqec_jax.engines.events.records import DEFERRED, SECOND, Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives import tags

# A wait is long from this many strides on.
_PATIENCE = 8
# A program's token keeps its lifetime's record above these bits of its round. Such a program runs
# its cycles one by one, so it never gets past them.
_ROUND_BITS = 39


def deferred(run: Run, start: Array, token: Token) -> Token:
    """The token that stands for what follows an operation which starts at `start`.

    Operations start in order, however their ends differ. So a long queue's tokens wait in a ring,
    by their starts, and the heap holds only those that are under way.
    """
    if not run.capacity.waiting:
        return token
    comparator, qec = run.comparator, run.settings(token.tag)
    is_free = (qec.limit == UNBOUNDED) & (qec.linked == 0)
    is_long = comparator.less(_PATIENCE * qec.stride * qec.cycle, start - run.now, is_free)
    waits = is_free & is_long & comparator.less(start, token.time, is_free & is_long)
    number = token.number + (qec.is_program * token.load << _ROUND_BITS)
    return token.unless(waits, Token(start, number, token.tag | DEFERRED, token.time))


def resume_deferred(run: Run, token: Token) -> None:
    """Emit the token that was deferred. Its interval runs free, so its cycle's end is known."""
    qec = run.settings(token.tag)
    record = qec.is_program * (token.number >> _ROUND_BITS)
    number = token.number - (record << _ROUND_BITS)
    load = jnp.where(qec.is_program, record, qec.start + (number + 1) * qec.cycle)
    run.emit(Token(token.load, number, token.tag ^ DEFERRED, load))


def collect(run: Run, syndrome: Token) -> tuple[Token, Array]:
    """A syndrome arrives at the token's time. Gives a window's token, and if it is the last."""
    comparator, qec, patch = run.comparator, run.settings(syndrome.tag), run.patch(syndrome.tag)
    sent, arrival, due = patch.read("sent", "arrival", "due")
    arrival = comparator.maximum(arrival, syndrome.time)
    needed = comparator.minimum(
        due + qec.commit + qec.buffer, cycles.total_rounds(run, syndrome.tag)
    )
    completes = ~comparator.less(sent + 1, needed)
    patch.set(sent=sent + 1, arrival=arrival, due=due + completes * qec.stride)
    return syndrome.to(arrival, *cycles.data_event(qec))._replace(number=due), completes


def admit(run: Run, token: Token) -> Array:
    """Whether a sliding window whose data is there is ready: it waits for the one before."""
    comparator, patch = run.comparator, run.patch(token.tag)
    available, unreserved, previous = patch.read("available", "unreserved", "previous")
    patch.available = comparator.maximum(available, token.number + run.settings(token.tag).stride)
    is_next = ~comparator.less(unreserved, token.number)
    is_early = is_next & comparator.less(token.time, previous, is_next)
    run.emit(token.to(previous, tags.STAGE, DECODE), is_early)
    return is_next & ~is_early


def decoded(run: Run, feedback: Token) -> Token:
    """A window's last step is reserved, and ends at its `feedback`'s time. Gives what follows."""
    comparator, qec, patch = run.comparator, run.settings(feedback.tag), run.patch(feedback.tag)
    done, number, slides = feedback.time, feedback.number, qec.windowing == SLIDING
    available, previous = patch.read("available", "previous")
    is_seam = feedback.tag & SECOND != 0
    patch.set(
        unreserved=(number + qec.stride) * slides, previous=jnp.where(is_seam, previous, done)
    )

    following = feedback.to(done, tags.STAGE, DECODE)._replace(number=number + qec.stride)
    run.emit(following, slides & comparator.less(following.number, available, slides))
    joins = ~slides & ~is_seam
    joins &= comparator.positive(number, joins)
    seam = feedback.to(comparator.maximum(done, previous, joins), tags.STAGE, DECODE, SECOND)
    return feedback.unless(joins, seam._replace(number=number - qec.stride + qec.commit))
