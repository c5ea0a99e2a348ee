"""The records of patch lifetimes. Each is kept until its last round is applied.

Those that give rounds are listed in the order of their numbers, in a ring around a blank record.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.arrays.plan import NONE, SYNDROME
from sqec_jax.engines.events.free_lists import AWAITED, LIFETIMES
from sqec_jax.engines.events.records import Chain, Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.comparator import FOREVER, first


def open_ring(run: Run, tag: Array) -> None:
    run.progress(tag).ring = blank = LIFETIMES.allocate(run)
    run.lifetime(blank).set(tag=0, older=blank, younger=blank)


def begin(
    run: Run, tag: Array, number: Array, patch: Array, cycle: Array, decoded: Array, older: Array
) -> Array:
    """Gives its record. `older` is that of the lifetime before it, or 0 if that is not known."""
    own, record = tags.changed(tag, 0, 0, number), LIFETIMES.allocate(run)

    def step_back(older: Array) -> tuple[Array, Array]:
        further = run.lifetime(older).older
        return run.lifetime(further).tag > own, further

    is_unknown = older == 0
    [older] = run.loop(is_unknown, step_back, jnp.where(is_unknown, run.progress(tag).ring, older))
    younger = run.lifetime(older).younger
    run.lifetime(record).reset(
        tag=own,
        patch=patch,
        born=cycle,
        due=cycle,
        sent=cycle,
        decoded_from=decoded,
        first=decoded,
        end=FOREVER,
        unapplied=FOREVER,
        older=older,
        younger=younger,
    )
    if run.capacity.has_aligned_windows:
        run.alignment(record).reset()
    run.lifetime(older).younger = run.lifetime(younger).older = run.place(tag, patch).value = record
    return record


def end(run: Run, tag: Array, record: Array, cycle: Array) -> None:
    run.lifetime(record).set(end=cycle, due=cycle)
    run.place(tag, run.lifetime(record).patch).value = 0


def leave_ring(run: Run, record: Array, rounds: Array) -> None:
    """It has ended, and has `rounds` in all that are to be applied or dropped."""
    older, younger = run.lifetime(record).read("older", "younger")
    run.lifetime(older).younger, run.lifetime(younger).older = younger, older
    count_applied(run, record, FOREVER - rounds)


def count_applied(run: Run, record: Array, rounds: Any) -> None:
    run.lifetime(record).unapplied = left = run.lifetime(record).unapplied - rounds
    run.when(left == 0)(lambda: LIFETIMES.release(run, record))


def record_of(run: Run, token: Token, row: Array) -> Array:
    """A round's token carries its lifetime's record, and a window's its reference."""
    if not run.capacity.linked:
        return first(token.load)
    is_window = (row > SYNDROME) & (run.settings(token.tag).windowing != 0)
    return jnp.where(is_window, run.window(token.load).lifetime, first(token.load))


def add_awaited(run: Run, record: Array, instruction: Array, began: Array, ended: Array) -> Array:
    """Gives the index of the new record."""
    lifetime, index = run.lifetime(record), AWAITED.allocate(run)
    own = {"instruction": instruction, "began": began, "ended": ended, "unapplied": ended - began}
    run.layout.awaited.at(run, index).reset(**own)
    is_first = lifetime.first_awaited == 0
    run.layout.awaited.at(run, jnp.where(is_first, 0, lifetime.last_awaited)).next_awaited = index
    lifetime.set(
        first_awaited=jnp.where(is_first, index, lifetime.first_awaited), last_awaited=index
    )
    return index


def apply_to_awaited(
    run: Run, record: Array, start: Array, end: Array, is_applied: Callable[[Array], None]
) -> None:
    """Rounds from `start` up to `end` are applied. `is_applied` gets what they complete."""
    lifetime, awaited = run.lifetime(record), run.layout.awaited

    def matters(index: Array) -> Array:
        """Applies can pass each other, so one that is complete can wait behind one that is not."""
        began, unapplied = awaited.at(run, index).read("began", "unapplied")
        return (index != 0) & ((began < end) | (unapplied == 0))

    def apply(index: Array, *are_earlier_applied: Array) -> tuple[Array, ...]:
        own = awaited.at(run, index)
        instruction, following = own.read("instruction", "next_awaited")
        rounds = jnp.maximum(jnp.minimum(own.ended, end) - jnp.maximum(own.began, start), 0)
        own.unapplied = left = own.unapplied - rounds
        if are_earlier_applied:
            includes_earlier, follows_skipped = run.layout.chains.at(run, index).read(*Chain.FIELDS)
            are_earlier_applied = ((are_earlier_applied[0] | (follows_skipped != 0)) & (left == 0),)
            is_done = jnp.where(includes_earlier, *are_earlier_applied, left == 0)
            is_done &= instruction != NONE
            own.instruction = jnp.where(is_done, NONE, instruction)
        else:
            is_done = (rounds > 0) & (left == 0)
        run.when(is_done)(lambda: is_applied(instruction))

        @run.when((index == lifetime.first_awaited) & (left == 0))
        def _() -> None:
            lifetime.first_awaited = following
            AWAITED.release(run, index)

        return matters(following), following, *are_earlier_applied

    chain = [np.bool_(True)] * run.capacity.has_aligned_windows
    run.loop(matters(lifetime.first_awaited), apply, lifetime.first_awaited, *chain)
