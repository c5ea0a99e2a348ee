"""Which decodes a gate waits for, under `scheduling = "gates"`.

A decode belongs to its window in a program, and otherwise to its interval. Such an owner lists its
requests that are not yet urgent, and the windows that it needs. An owner that becomes urgent goes
on a stack, and `spread` empties that at the end of the step.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.arrays.plan import PARALLEL
from sqec_jax.engines.events.free_lists import EDGES
from sqec_jax.engines.events.records import Token, Urgency
from sqec_jax.engines.events.run import Run, window_index
from sqec_jax.engines.events.scheduling import request_heaps
from sqec_jax.engines.primitives.comparator import first

_NO_OWNER = 0


def of_window(run: Run, reference: Array) -> Urgency:
    return run.layout.urgencies.at(run, window_index(reference))


def _interval_owner(run: Run, tag: Array) -> Array:
    return jnp.int64(max(run.capacity.linked, 1) + run.slot(tag))


def _push(run: Run, owner: Array, when: Any) -> None:
    """The record of no owner holds the top of the stack."""
    top = run.layout.urgencies.at(run, _NO_OWNER)
    below, owner = top.next_on_stack, jnp.where(when, owner, _NO_OWNER)
    run.layout.urgencies.at(run, owner).next_on_stack = below
    top.next_on_stack = jnp.where(when, owner, below)


def hurry(run: Run, reference: Array, when: Any = True) -> None:
    """A gate waits for the window, unless that is final."""
    own, is_open = of_window(run, reference), run.window(reference).reference == reference
    is_new = run.once(when & (reference != 0) & is_open & (own.is_urgent == 0))
    own.is_urgent |= is_new
    _push(run, window_index(reference), is_new)


def hurry_interval(run: Run, tag: Array, when: Array) -> None:
    """A gate has opened, and the next one waits for every decode that is queued."""
    _push(run, _interval_owner(run, tag), when)


def note_need(run: Run, earlier: Array, later: Array) -> None:
    own = of_window(run, later)
    is_urgent = own.is_urgent != 0
    hurry(run, earlier, is_urgent)

    @run.when(~is_urgent)
    def _() -> None:
        index = EDGES.allocate(run)
        run.layout.edges.at(run, index).set(follower=earlier, next_edge=own.first_need)
        own.first_need = index


def forget(run: Run, reference: Array) -> None:
    """The window is final, and so are all that it needs. Spreading then only frees its edges."""
    _push(run, window_index(reference), True)


def is_urgent(run: Run, decode: Token, request: Array) -> Array:
    """If it is not yet, but may become so, its owner lists the request."""
    qec, number = run.settings(decode.tag), first(decode.number)

    def in_interval() -> tuple[Array, Array]:
        left, mark = map(first, run.progress(decode.tag).read("left", "mark"))
        # It is the seam before it that commits a parallel window's rounds.
        has_seam = (qec.windowing == PARALLEL) & (lax.rem(number, qec.stride) == 0)
        committed = number - has_seam * (qec.stride - qec.commit)
        return (left > 0) & (committed < mark), _interval_owner(run, decode.tag)

    def in_program() -> tuple[Array, Array]:
        def look(index: Array, _: Array) -> tuple[Any, ...]:
            fields = run.layout.awaited.at(run, index).read("began", "ended", "next_awaited")
            began, ended, following = fields
            is_past = ended <= number
            return is_past & (following != 0), following, (began <= number) & ~is_past

        has_windows = qec.windowing != 0
        awaited = jnp.where(has_windows, 0, run.lifetime(first(decode.load)).first_awaited)
        is_marked = has_windows & (of_window(run, decode.load).is_urgent != 0)
        _, urgent = run.loop(awaited != 0, look, awaited, is_marked)
        return urgent, jnp.where(has_windows, window_index(decode.load), _NO_OWNER)

    like = jnp.bool_(False), jnp.int64(0)
    urgent, owner = run.by_kind(decode.tag, in_interval, in_program, like)

    @run.when(~urgent & (owner != _NO_OWNER))
    def _() -> None:
        own = run.layout.urgencies.at(run, owner)
        following = own.first_request
        run.request(request).set(owner=owner, next_of_owner=following)
        run.request(following).previous_of_owner = own.first_request = request

    return urgent


def unlist(run: Run, request: Array) -> None:
    """Take the request off its owner's list, if it is on one."""
    fields = run.request(request).read("owner", "previous_of_owner", "next_of_owner")
    owner, previous, following = fields

    @run.when(owner != _NO_OWNER)
    def _() -> None:
        own = run.layout.urgencies.at(run, owner)
        own.first_request = jnp.where(previous, own.first_request, following)
        run.request(previous).next_of_owner = following
        run.request(following).previous_of_owner = previous


def spread(run: Run) -> None:
    """Make urgent the requests of each owner on the stack, and the windows that it needs."""
    top = run.layout.urgencies.at(run, _NO_OWNER)

    def promote(request: Array) -> tuple[Array, Array]:
        leader, following = run.request(request).read("leader", "next_of_owner")
        run.request(request).owner = _NO_OWNER
        run.request(leader).can_wait = 0
        request_heaps.move_up(run, leader)
        return following != 0, following

    def pass_on(index: Array) -> tuple[Array, Array]:
        needed, following = run.layout.edges.at(run, index).read("follower", "next_edge")
        EDGES.release(run, index)
        hurry(run, needed)
        return following != 0, following

    def take() -> tuple[Array]:
        own = run.layout.urgencies.at(run, top.next_on_stack)
        request, need, below = own.read("first_request", "first_need", "next_on_stack")
        own.set(first_request=0, first_need=0)
        top.next_on_stack = below
        run.loop(request != 0, promote, request)
        if run.capacity.has_urgent_windows:
            run.loop(need != 0, pass_on, need)
        return (top.next_on_stack != _NO_OWNER,)

    run.loop(top.next_on_stack != _NO_OWNER, take)
