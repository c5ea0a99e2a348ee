"""A program's instructions, by the rules of `explicit.program`.

An instruction's end is known when it starts, so its followers are told then, and only the
program's own end is an event. An instruction's token carries its cycle.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.arrays import plan
from sqec_jax.arrays.plan import NONE, WHEN_DECODED
from sqec_jax.arrays.randomness import CORRECTION_SALT
from sqec_jax.engines.events import results
from sqec_jax.engines.events.programs import factories, lifetimes, program_windows
from sqec_jax.engines.events.programs.program_windows import NO_MERGE
from sqec_jax.engines.events.records import ENDS, MERGES_ON, STARTS, Instruction, Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.outcome import INSTRUCTION, Operation
from sqec_jax.engines.primitives import hashed_times, tags, trace_log
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.state import GROUPS, WAITED
from sqec_jax.engines.primitives.tags import TOO_LATE

# Added to an injection's number, it puts its request for states after all else in that cycle.
_LAST_IN_CYCLE = 2**40


def _instruction(run: Run, tag: Array, index: Array) -> Instruction:
    return run.layout.instructions.at(run, run.slot(tag) * run.capacity.instructions + index)


def time_of(run: Run, tag: Array, cycle: Array) -> Array:
    qec = run.settings(tag)
    is_late = cycle * first(qec.cycle).astype(float) > TOO_LATE - first(qec.start)
    return jnp.where(is_late, TOO_LATE, qec.start + cycle * qec.cycle)


def at_cycle(run: Run, tag: Array, cycle: Array, index: Any, event: Any, when: Any = True) -> None:
    tag = tags.changed(tag, tags.BOOKKEEPING, event, 0)
    run.emit(Token(time_of(run, tag, cycle), run.number(index), tag, run.number(cycle)), when)


def _own_entries(run: Run, tag: Array, index: Array, column: str) -> tuple[Array, Array]:
    place = run.settings(tag).first_instruction + index
    return run.scheduled(column, place), run.scheduled(column, place + 1)


def _each_link(run: Run, tag: Array, index: Array, body: Callable[[Array, Array], None]) -> None:
    """`body` takes a follower and its lag."""

    def follow(link: Array) -> tuple[Array, Array]:
        body(run.scheduled("follower", link), run.scheduled("lag", link))
        return link + 1 < stop, link + 1

    start, stop = _own_entries(run, tag, index, "first_link")
    run.loop(start < stop, follow, start)


def begin(run: Run, tag: Array) -> None:
    @run.each(run.progress(tag).unstarted)
    def _(index: Array) -> None:
        needs = run.scheduled("needs", run.settings(tag).first_instruction + index)
        _instruction(run, tag, index).reset(needs=needs)
        if run.capacity.factories:
            factories.freed(run, tag, index).reset()
        at_cycle(run, tag, jnp.int64(0), index, STARTS, needs == 0)

    if run.capacity.factories:
        factories.finish(run, tag).reset()


def handle(run: Run, token: Token, event: Array) -> None:
    """An instruction starts, a merge makes its next windows, or the program ends.

    Instructions that can then start in the same cycle follow at once, with no token of their own.
    """
    tag, cycle, at = token.tag, first(token.load), run.progress(token.tag)

    def carry_out(index: Array, event: Array) -> None:
        run.when(event == STARTS)(lambda: _start(run, tag, index, cycle))
        _act_on_patches(run, _act_of(run, tag, index, cycle, event))
        run.when(event == STARTS)(lambda: _tell_followers(run, tag, index, cycle))

    def take(index: Array, event: Array) -> tuple[Any, ...]:
        if run.capacity.factories:
            asks = (event == STARTS) & _lacks_states(run, tag, index)
            ask = partial(_ask_for_states, run, tag, index, cycle)
            run.either(asks, ask, partial(carry_out, index, event))
        else:
            carry_out(index, event)
        ready = at.first_ready
        at.first_ready = jnp.where(ready == NONE, NONE, _instruction(run, tag, ready).needs)
        return ready != NONE, ready, np.int64(STARTS)

    at.has_ended |= event == ENDS
    run.loop(True, take, first(token.number), event)


def _is_needed(run: Run, tag: Array, group: Array) -> Array:
    qec = run.settings(tag)
    key, salt = qec.key.astype(jnp.uint64), np.uint64(CORRECTION_SALT)
    return (group == NONE) | (hashed_times.uniform(key, salt, group, jnp.int64(0)) < qec.odds)


def _lacks_states(run: Run, tag: Array, number: Array) -> Array:
    index = number & _LAST_IN_CYCLE - 1
    place = run.settings(tag).first_instruction + index
    injects = run.scheduled("action", place) == plan.INJECTS
    lacks = injects & (factories.freed(run, tag, index).states == 0)
    return run.maybe(lacks, lambda: _is_needed(run, tag, run.scheduled("group", place)), lacks)


def _ask_for_states(run: Run, tag: Array, number: Array, cycle: Array) -> None:
    """An injection first goes behind all else that starts in its cycle, and then takes states."""
    index, at = number & _LAST_IN_CYCLE - 1, run.progress(tag)

    def count(span: Array, patches: Array) -> tuple[Any, ...]:
        return span + 1 < stop, span + 1, patches + run.scheduled("spans", span, 1)

    def take() -> Array:
        _, patches = run.loop(True, count, start, np.int64(0))
        wait = factories.take_states(run, tag, index, patches, cycle)
        # This wait is no gate's, and the program is not stopped during it.
        _instruction(run, tag, index).earliest += wait
        at.last_end = jnp.maximum(at.last_end, cycle + wait)
        return wait

    start, stop = _own_entries(run, tag, index, "first_span")
    wait = run.maybe(number != index, take, jnp.int64(0))
    at_cycle(run, tag, cycle + wait, number ^ _LAST_IN_CYCLE, STARTS)


def _start(run: Run, tag: Array, index: Array, cycle: Array) -> None:
    qec, at, own = run.settings(tag), run.progress(tag), _instruction(run, tag, index)
    place, earliest = qec.first_instruction + index, own.earliest
    length, group = (run.scheduled(name, place) for name in ("cycles", "group"))
    length = run.once(length * _is_needed(run, tag, group))

    @run.when(run.scheduled("leads_group", place))
    def _() -> None:
        run.add(tag, None, GROUPS, 1)
        run.add(tag, None, WAITED, cycle - earliest)
        wait = (cycle - earliest) * first(qec.cycle)
        run.layout.wait_histogram.at(run, results.bin_of(wait)).value += 1
        results.raise_to(run.layout.longest_wait.at(run), wait)

    if (log := run.values["log"]) is not None:
        if run.capacity.factories:
            earliest -= factories.freed(run, tag, index).wait
        ready, end = (time_of(run, tag, when) for when in (earliest, cycle + length))
        times = ready, run.now, end, end
        row = Operation(qec.step, run.counters.decoding, index, INSTRUCTION, *times)
        run.values["log"] = trace_log.with_instruction(log, row)

    ideal_end, last_end = own.ideal + length, jnp.maximum(at.last_end, cycle + length)
    own.set(needs=0, earliest=cycle + length, ideal=ideal_end)
    if run.capacity.factories:
        credit = factories.freed(run, tag, index).credit
        factories.delay_to(factories.finish(run, tag), cycle + length, credit)
    unstarted = at.unstarted - 1
    at.set(unstarted=unstarted, last_end=last_end, ideal_end=jnp.maximum(at.ideal_end, ideal_end))
    run.when(unstarted == 0)(lambda: at_cycle(run, tag, last_end, 0, ENDS))


class _Act(NamedTuple):
    """What an event does to each patch of an instruction."""

    tag: Array
    instruction: Array
    cycle: Array
    action: Array
    # The instruction's end; and that of the merge's next windows, or NO_MERGE.
    end: Array
    merge_end: Array
    # Whether a gate names it as decoded; and whether its rounds are counted until they are applied.
    is_named: Array
    is_tracked: Array
    is_skipped: Any
    # The program's end discards every patch.
    ends_program: Array


def _act_of(run: Run, tag: Array, index: Array, cycle: Array, event: Array) -> _Act:
    qec, end = run.settings(tag), _instruction(run, tag, index).earliest
    place, starts, ends_program = qec.first_instruction + index, event == STARTS, event == ENDS
    action = jnp.where(ends_program, plan.DISCARDS, run.scheduled("action", place))
    merges = (action == plan.MERGES) & (end > cycle) & (qec.windowing != 0)
    merge_end = run.once(jnp.where(merges, jnp.minimum(cycle + qec.commit, end), NO_MERGE))
    is_tracked = is_named = run.scheduled("is_awaited", place) != 0
    is_skipped = False
    if run.capacity.has_aligned_windows:
        is_tracked |= run.is_aligned(tag)
        is_skipped = starts & ~_is_needed(run, tag, run.scheduled("group", place))
    is_tracked = run.once(is_tracked & starts & (end > cycle) & (action != plan.INJECTS))
    flags = is_named, is_tracked, is_skipped, ends_program
    return _Act(tag, index, cycle, action, end, merge_end, *flags)


def _act_on_patches(run: Run, act: _Act) -> None:
    """Begin their lifetimes, end them, or add a merge's windows."""
    qec = run.settings(act.tag)

    def take_span(span: Array, *carried: Array) -> tuple[Any, ...]:
        start = jnp.where(act.ends_program, 0, run.scheduled("spans", span, 0))
        past = start + jnp.where(act.ends_program, qec.places, run.scheduled("spans", span, 1))

        def take_patch(patch: Array, *carried: Array) -> tuple[Any, ...]:
            return patch + 1 < past, patch + 1, *_act_on_patch(run, act, patch, *carried)

        _, *following = run.loop(True, take_patch, start, *carried)
        return ~act.ends_program & (span + 1 < stop), span + 1, *following

    start, stop = _own_entries(run, act.tag, act.instruction, "first_span")
    born = run.scheduled("first_lifetime", qec.first_instruction + act.instruction)
    run.loop(True, take_span, start, born, np.int64(0))
    if run.capacity.linked:
        run.when(act.merge_end != NO_MERGE)(lambda: _join_faces(run, act))


def _act_on_patch(
    run: Run, act: _Act, patch: Array, born: Array, latest: Array
) -> tuple[Array, Array]:
    """`born` is the number of the next lifetime, and `latest` the record of the one before."""
    qec, record = run.settings(act.tag), run.place(act.tag, patch).value
    is_born = (record == 0) & ~act.ends_program
    decoded_from = jnp.where(act.action == plan.INJECTS, act.end, act.cycle)
    birth = born, patch, act.cycle, decoded_from, latest
    record = run.maybe(is_born, lambda: lifetimes.begin(run, act.tag, *birth), record)
    run.when(act.is_tracked)(lambda: _track(run, act, record))
    if run.capacity.has_aligned_windows:
        run.when(act.is_skipped)(lambda: run.alignment(record).set(has_skipped=1, last_owed=0))

    discards = (act.action == plan.DISCARDS) & (record != 0)
    run.when(discards)(lambda: lifetimes.end(run, act.tag, record, act.cycle))
    if run.capacity.linked:
        # With regular rounds, the last windows are cut when the last round is collected.
        closes = discards & (qec.windowing != 0) & (qec.regular_after == 0)
        cut = partial(program_windows.cut, run, record, act.cycle, act.merge_end, act.is_named)
        run.when((act.merge_end != NO_MERGE) | closes)(cut)
    return born + is_born, jnp.where(is_born, record, latest)


def _track(run: Run, act: _Act, record: Array) -> None:
    """Keep count of the lifetime's rounds in this instruction, as a gate may wait for them."""
    own = _instruction(run, act.tag, act.instruction)
    if not run.capacity.has_aligned_windows:
        lifetimes.add_awaited(run, record, act.instruction, act.cycle, act.end)
        own.needs += 1
        return
    named = jnp.where(act.is_named, act.instruction, NONE)
    awaited = lifetimes.add_awaited(run, record, named, act.cycle, act.end)
    own.needs += act.is_named
    run.layout.chains.at(run, awaited).set(
        includes_earlier=run.is_aligned(act.tag) & (act.action == plan.MERGES),
        follows_skipped=run.alignment(record).has_skipped,
    )
    run.alignment(record).has_skipped = 0


def _join_faces(run: Run, act: _Act) -> None:
    """Link the merge's new windows across each face, and come back for the next ones."""
    start, stop = _own_entries(run, act.tag, act.instruction, "first_face")

    @run.each(stop - start)
    def _(offset: Array) -> None:
        low, high, width = (run.scheduled("faces", start + offset, at) for at in range(3))

        @run.each(width)
        def _(along: Array) -> None:
            sides = high + along, low + along
            program_windows.join_across(run, act.tag, sides, act.merge_end - act.cycle)

    at_cycle(run, act.tag, act.merge_end, act.instruction, MERGES_ON, act.merge_end < act.end)


def _tell_followers(run: Run, tag: Array, index: Array, cycle: Array) -> None:
    undecoded, end, ideal_end = _instruction(run, tag, index).read("needs", "earliest", "ideal")
    at = run.progress(tag)

    def tell(number: Array, lag: Array) -> None:
        follower = _instruction(run, tag, number)
        earliest = jnp.maximum(follower.earliest, jnp.where(lag < 0, end, cycle + lag))
        needs = follower.needs - ((lag != WHEN_DECODED) | (undecoded == 0))
        # A log has room for only a few instructions in one step.
        is_ready = (needs == 0) & (earliest <= cycle) & (run.values["log"] is None)
        follower.set(
            earliest=earliest,
            ideal=jnp.maximum(follower.ideal, ideal_end * (lag < 0)),
            needs=jnp.where(is_ready, at.first_ready, needs),
        )
        if run.capacity.factories:
            moment = jnp.where(lag < 0, end, cycle + lag), factories.freed(run, tag, index).credit
            factories.delay_to(factories.freed(run, tag, number), *moment)
        at.first_ready = jnp.where(is_ready, number, at.first_ready)
        start = jnp.maximum(earliest, cycle)
        run.when((needs == 0) & ~is_ready)(lambda: at_cycle(run, tag, start, number, STARTS))

    _each_link(run, tag, index, tell)


def count_applied(run: Run, tag: Array, index: Array, cycle: Array) -> None:
    """All of the instruction's rounds on one of its patches are applied before `cycle` starts."""
    own = _instruction(run, tag, index)
    own.needs = undecoded = own.needs - 1

    def tell(number: Array, lag: Array) -> None:
        follower = _instruction(run, tag, number)
        follower.needs = needs = follower.needs - (lag == WHEN_DECODED)
        start = jnp.maximum(follower.earliest, cycle)
        if run.capacity.factories:
            credit = factories.freed(run, tag, index).credit - (cycle - own.earliest)
            when = jnp.where(lag == WHEN_DECODED, cycle, -1)
            factories.delay_to(factories.freed(run, tag, number), when, credit)
        at_cycle(run, tag, start, number, STARTS, (lag == WHEN_DECODED) & (needs == 0))

    run.when((undecoded == 0) & (run.progress(tag).is_stopped == 0))(
        lambda: _each_link(run, tag, index, tell)
    )
