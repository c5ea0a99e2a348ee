"""An apply that is done: the rounds that it commits, its reaction time, and the backlog."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.arrays.plan import UNBOUNDED
from sqec_jax.engines.events import cycles
from sqec_jax.engines.events.records import NEXT_CYCLE, Index, Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.histogram import BIN_BITS
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.state import AREA, LEFT_OUT, MISSES, REACTION


def bin_of(ticks: Array) -> Array:
    """As `engines.histogram` has it."""
    shift = jnp.maximum(63 - BIN_BITS - lax.clz(ticks), 0)
    return (shift << BIN_BITS) + (ticks >> shift)


def _bin_start(index: Array) -> Array:
    shift = jnp.maximum((index >> BIN_BITS) - 1, 0)
    return index - (shift << BIN_BITS) << shift


def count_result(run: Run, token: Token) -> Array:
    """Gives whether it is the interval's last. The token's time can lie ahead of the run's."""
    comparator, qec, at = run.comparator, run.settings(token.tag), run.progress(token.tag)
    number, total = token.number, cycles.total_rounds(run, token.tag)
    size, newest, measured = jnp.int64(1), token.load, token.load
    if run.has_any_windows:
        is_window = qec.windowing != 0
        end = number + jnp.where(comparator.positive(number, is_window), qec.stride, qec.commit)
        is_last = ~comparator.less(end + qec.buffer, total, is_window)
        end, read = jnp.where(is_last, total, end), jnp.where(is_last, total, end + qec.buffer)
        size = run.once(comparator.fixed(end - number))
        # Windows run free, so the end of any of their cycles is known from its number.
        newest = jnp.where(is_window, qec.start + end * qec.cycle, newest)
        measured = run.once(jnp.where(is_window, qec.start + read * qec.cycle, measured))
    add_area(run, token, newest, size)
    record(run, token, measured, _backlog(run, token, total))

    committed, covered, mark, left = at.read("committed", "covered", "mark", "left")
    is_gated = comparator.positive(left)
    before_gate = comparator.minimum(number + size, mark, is_gated) - number
    covers = is_gated & comparator.positive(before_gate, is_gated)
    at.set(committed=committed + size, covered=covered + covers * before_gate)

    @run.when(at.is_paused)
    def _() -> None:
        at.is_paused = 0
        tag = tags.changed(token.tag, tags.NEW_CYCLE, NEXT_CYCLE, 0)
        run.emit(Token(token.time, at.issued, tag, run.number(0)))

    return ~is_gated & ~comparator.less(committed + size, qec.patches * mark, ~is_gated)


def add_area(run: Run, applied: Token, newest: Array, size: Array) -> None:
    """Of `size` rounds, a cycle apart, of which the last was measured at `newest`."""
    if not run.has_any_windows:
        run.add(applied.tag, None, AREA, applied.time - newest)
        return
    run.add(applied.tag, None, AREA, applied.time - newest, times=size)
    run.add(applied.tag, None, AREA, run.settings(applied.tag).cycle, times=size * (size - 1) >> 1)


def record(run: Run, applied: Token, measured: Array, backlog: Array) -> None:
    """Count one result, and its like in every period that the comparator jumps over."""
    comparator, layout, qec = run.comparator, run.layout, run.settings(applied.tag)
    raise_to(layout.peak_backlog.at(run, qec.pipeline), backlog)
    counts = comparator.less(qec.warm_up, measured - qec.start)
    reaction = run.once(jnp.where(counts, applied.time - measured, 0))
    run.add(applied.tag, None, REACTION, reaction)
    is_rare = ~counts | comparator.less(qec.deadline, reaction)
    run.when(is_rare)(lambda: run.add(applied.tag, None, jnp.where(counts, MISSES, LEFT_OUT), 1))

    now, drift = first(reaction), comparator.drift(reaction)
    last, gap = now + comparator.jumped * drift, jnp.abs(drift)
    raise_to(layout.longest.at(run), jnp.maximum(now, last))

    def fill_bin(least: Array, left: Array) -> tuple[Any, ...]:
        fit = lax.div(_bin_start(bin_of(least) + 1) - 1 - least, jnp.maximum(gap, 1)) + 1
        count = jnp.where(gap == 0, left, jnp.minimum(left, fit))
        layout.histogram.at(run, bin_of(least)).value += count
        return left > count, least + count * gap, left - count

    if comparator.certifies:
        run.loop(counts, fill_bin, jnp.minimum(now, last), comparator.jumped + 1)
    else:
        layout.histogram.at(run, run.once(bin_of(now))).value += counts


def raise_to(extreme: Index, value: Array) -> None:
    extreme.value = jnp.maximum(extreme.value, value)


def _backlog(run: Run, applied: Token, total: Array) -> Array:
    """Rounds measured but not applied just before this one is: the most over the periods jumped."""
    comparator, qec, now = run.comparator, run.settings(applied.tag), applied.time
    issued, cycle_end, committed, left = run.progress(applied.tag).read(
        "issued", "cycle_end", "committed", "left"
    )
    is_free, is_final = qec.limit == UNBOUNDED, ~comparator.positive(left)
    counted = issued - 1 + comparator.less(cycle_end, now, ~is_free)
    # Free cycles may be run late, or several at once, so their count comes from the clock.
    elapsed, cycle = now - qec.start, first(qec.cycle)
    is_over = is_final & comparator.less(total * cycle, elapsed, is_free & is_final)

    def after(periods: Any) -> Array:
        def then(value: Array) -> Array:
            return first(value) + periods * comparator.drift(value)

        by_clock = jnp.where(is_over, then(total), lax.div(then(elapsed) - 1, cycle))
        return qec.patches * jnp.where(is_free, by_clock, then(counted)) - then(committed)

    return jnp.maximum(after(0), after(comparator.jumped)) if comparator.certifies else after(0)
