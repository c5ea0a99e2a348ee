"""An interval's cycles: its gates, its backlog limit, and the rounds that each cycle starts."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import DECODE, READOUT, SYNDROME, UNBOUNDED
from sqec_jax.base.limits import MAX_ROUNDS
from sqec_jax.engines.events.records import ARRIVED, LEADS, NEXT_CYCLE, Settings, Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.events.scheduling import urgency
from sqec_jax.engines.outcome import CYCLING
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.comparator import FOREVER
from sqec_jax.engines.primitives.state import CALLS, WAIT
from sqec_jax.engines.primitives.tags import TOO_LATE


def total_rounds(run: Run, tag: Array) -> Array:
    """The interval's cycles, once its last gate has opened."""
    left, mark = run.progress(tag).read("left", "mark")
    return jnp.where(run.comparator.positive(left), FOREVER, mark)


def data_event(qec: Settings) -> tuple[Array, Array]:
    """The rank and the event with which a decode's data is there."""
    is_linked = qec.linked != 0
    return jnp.where(is_linked, tags.BOOKKEEPING, tags.STAGE), jnp.where(is_linked, ARRIVED, DECODE)


def start_cycle(run: Run, token: Token) -> None:
    comparator, qec, at = run.comparator, run.settings(token.tag), run.progress(token.tag)
    _pass_gate(run, token.tag)
    is_bounded = qec.limit != UNBOUNDED
    needed = qec.patches * (at.issued + 1 - qec.limit)
    pauses = is_bounded & comparator.less(at.committed, needed, is_bounded)
    at.is_paused = pauses

    @run.when(~pauses)
    def _() -> None:
        issued, total = at.issued, total_rounds(run, token.tag)
        begins = jnp.where(is_bounded, token.time, at.cycle_end)
        lead = token.to(begins, tags.STAGE, READOUT, LEADS)._replace(number=issued)
        count, is_led = jnp.int64(1), jnp.bool_(True)
        if run.capacity.has_regular_rounds:
            after = qec.regular_after
            is_regular = (after > 0) & ~comparator.less(at.streak, 2 * after, after > 0)
            plain = count, lead, is_led
            count, lead, is_led = run.maybe(
                is_regular, lambda: _regular(run, plain[1], total), plain
            )

        end = begins + jnp.minimum(count * qec.cycle, TOO_LATE - begins)
        # Gates add rounds without bound, and their count must stay in range as the clock must.
        end = jnp.where(comparator.less(2 * MAX_ROUNDS, at.committed), TOO_LATE, end)
        at.set(issued=issued + count, cycle_end=end)
        run.log(token.tag, issued, CYCLING, begins, begins, end, end)

        # Rounds that can only queue behind earlier ones are not made until those have started.
        is_lazy = qec.is_lazy != 0
        turn = jnp.where(is_lazy, comparator.maximum(end, at.latest_start, is_lazy), end)
        run.emit(_for_patch(run, lead._replace(time=turn, load=end)), is_led)
        following = token.to(turn, jnp.where(is_lazy, tags.STAGE, tags.NEW_CYCLE), NEXT_CYCLE)
        run.emit(following._replace(number=issued + count), comparator.less(issued + count, total))


def _pass_gate(run: Run, tag: Array) -> None:
    """The program goes on if every round before its gate has been applied."""
    comparator, qec, at = run.comparator, run.settings(tag), run.progress(tag)
    left = at.left
    is_gated = comparator.positive(left)

    @run.when(is_gated & ~comparator.less(at.covered, qec.patches * at.mark, is_gated))
    def _() -> None:
        rounds = comparator.minimum(left, run.number(qec.gate_every))
        at.set(mark=at.issued + rounds, left=left - rounds, covered=at.committed)
        if run.capacity.serves_gates_first:
            urgency.hurry_interval(run, tag, comparator.positive(left - rounds))


def _regular(run: Run, lead: Token, total: Array) -> tuple[Array, Token, Array]:
    """Every patch's readout and transfer wait as they did in the cycle before, so none is run.

    Gives the cycles up to the next that matters, the token for its decodes, and whether it has any.
    """
    comparator, qec, at = run.comparator, run.settings(lead.tag), run.progress(lead.tag)
    issued, cursor, is_windowed = at.issued, run.patch(lead.tag, 0), qec.windowing != 0
    first = jnp.where(is_windowed, cursor.due, issued)
    needed = comparator.minimum(first + qec.commit + qec.buffer, total)
    mark = jnp.where(comparator.less(issued, at.mark), at.mark, issued + 1)
    count = comparator.fixed(comparator.minimum(needed, mark) - issued)
    completes = ~comparator.less(issued + count, needed)
    cursor.due += (completes & is_windowed) * qec.stride
    at.regular_cycles += count

    for row, waits in ((READOUT, at.readout_waits), (SYNDROME, at.syndrome_waits)):
        run.add(lead.tag, row, CALLS, count * qec.patches)
        run.add(lead.tag, row, WAIT, waits, times=count)
    return count, lead.to(lead.time, *data_event(qec), LEADS)._replace(number=first), completes


def note_wait(run: Run, tag: Array, row: Array, wait: Array) -> None:
    """Compare a readout's or a transfer's wait with the same patch's in the cycle before."""
    at, patch, reads = run.progress(tag), run.patch(tag), row == READOUT
    of_readout, of_syndrome = patch.read("readout_wait", "syndrome_wait")
    change = wait - jnp.where(reads, of_readout, of_syndrome)
    patch.set(readout_wait=of_readout + reads * change, syndrome_wait=of_syndrome + ~reads * change)
    at.set(
        readout_waits=at.readout_waits + reads * change,
        syndrome_waits=at.syndrome_waits + ~reads * change,
        # Taking a repeat for none is always safe, so this needs no comparator.
        streak=jnp.where(jnp.all(change == 0), at.streak + 1, 0),
    )


def ready_time(run: Run, lead: Token) -> Array:
    """When the operation of a token that leads is ready. Its turn may come later."""
    if not run.capacity.has_regular_rounds:
        return lead.load
    delay = run.settings(lead.tag).front + sum(
        run.patch(lead.tag).read("readout_wait", "syndrome_wait")
    )
    return tags.later(lead.load, jnp.where(tags.event_of(lead.tag) == READOUT, 0, delay))


def _for_patch(run: Run, lead: Token) -> Token:
    return lead._replace(time=run.comparator.maximum(lead.time, ready_time(run, lead)))


def next_lead(run: Run, lead: Token) -> tuple[Token, Array]:
    """The next patch's token, and whether there is such a patch."""
    has_next = tags.patch_of(lead.tag) + 1 < run.settings(lead.tag).patches
    return _for_patch(run, lead._replace(tag=lead.tag + has_next * tags.PATCH)), has_next
