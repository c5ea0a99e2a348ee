"""A program's windows, by the rules of `explicit.lives`."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.engines.compiled.events import linked
from sqec_jax.engines.compiled.events.layout import Token
from sqec_jax.engines.compiled.events.run import Run
from sqec_jax.engines.compiled.judge import FOREVER, first
from sqec_jax.plan.arrays import PARALLEL, SYNDROME

# Asks `cut` for no window of a merge.
NO_MERGE = 0


def sends_early(run: Run, tag: Array, read_out: Array, is_in_order: Array) -> Array:
    """Whether a transfer is reserved along with its readout, which is ready now.

    Its windows are then cut early. That is the same only if no instruction can start meanwhile, and
    if no decode ties with a transfer.
    """
    qec, at, less = run.settings(tag), run.progress(tag), run.judge.less
    is_inside = less(read_out, run.now + qec.cycle) & less(0, run.row(tag, SYNDROME).time)
    is_safe = (is_inside | ~less(run.now, read_out)) & ~less(run.now, at.last_sent)
    waits = run.once(is_in_order & ((qec.is_program & qec.linked) != 0) & ~is_safe)
    at.last_sent = jnp.where(waits, read_out, at.last_sent)
    return is_in_order & ~waits


def collect(run: Run, syndrome: Token) -> None:
    """Most syndromes complete nothing, and cost only this."""
    qec, life = run.settings(syndrome.tag), run.life(record := first(syndrome.load))
    sent, arrival, start, lacking = life.read("sent", "last_arrival", "first", "first_lacking")
    life.set(sent=sent + 1, last_arrival=run.judge.maximum(arrival, syndrome.time))
    need = jnp.where(lacking == 0, start + qec.commit, run.window(lacking).need)
    has_news = sent + 1 >= jnp.minimum(need, life.end)
    run.when(has_news)(lambda: cut(run, record, FOREVER, NO_MERGE))


def cut(run: Run, record: Array, cycle: Any, merge_end: Any) -> None:
    """Cut the life's idle rounds into windows, and add a merge's, from `cycle` to `merge_end`."""
    life = run.life(record)
    qec = run.settings(life.tag)
    merges = merge_end != NO_MERGE
    merge = jnp.where(merges, cycle, FOREVER)
    life.has_merged |= merges

    def next_end() -> tuple[Array, Array]:
        """Whether another window is due, and where it ends."""
        start, end, after_source = life.read("first", "end", "after_source")
        length = qec.commit + 2 * qec.buffer * after_source
        reach, stop = start + length + qec.buffer * (1 - after_source), jnp.minimum(merge, end)
        owes_a_source = (life.after_sink != 0) & (end != FOREVER) & (life.has_merged == 0)
        is_idle = ((start < stop) | owes_a_source) & ((stop != FOREVER) | (life.sent >= reach))
        is_last = (reach >= end) & (after_source == 0)
        idle_end = jnp.where(is_last, jnp.maximum(end, start), jnp.minimum(start + length, merge))
        return is_idle | merges & (start == cycle), jnp.where(is_idle, idle_end, merge_end)

    def add(end: Array) -> tuple[Array, Array]:
        _add_window(run, record, end)
        return next_end()

    is_due, end = next_end()
    run.loop(is_due, add, end)

    @run.when((life.after_sink != 0) & (life.first >= life.end))
    def _() -> None:
        life.after_sink = 0
        run.window(life.previous).unsettled -= 1
        linked.unblock(run, run.window(life.previous))

    def has_data() -> Array:
        lacking, sent, end = life.read("first_lacking", "sent", "end")
        return (lacking != 0) & (sent >= jnp.minimum(run.window(lacking).need, end))

    def note_data() -> tuple[Array]:
        window = run.window(life.first_lacking)
        life.first_lacking = window.next_lacking
        volume = window.volume + jnp.minimum(window.need, life.end) - window.number
        usual = qec.commit + qec.buffer * (1 + (qec.windowing == PARALLEL))
        window.volume = jnp.where(life.has_merged, volume, usual)
        linked.arrive(run, window.reference, run.judge.maximum(life.last_arrival, run.now))
        return (has_data(),)

    run.loop(has_data(), note_data)
    if run.room.has_regular_programs:
        lacking, start, after_source = life.read("first_lacking", "first", "after_source")
        reach = start + qec.commit + qec.buffer * (1 + after_source)
        life.due = jnp.minimum(life.due, jnp.where(lacking, run.window(lacking).need, reach))


def _add_window(run: Run, record: Array, end: Array) -> None:
    life = run.life(record)
    qec = run.settings(life.tag)
    before, is_sink, after_sink = life.read("previous", "after_source", "after_sink")
    read = end + qec.buffer * (1 - is_sink)
    reference = linked.new_window(
        *(run, life.first, life.tag),
        life=record,
        is_fed_back=1 - after_sink,
        blockers=1 + is_sink,
        unsettled=is_sink,
        end=end,
        read_to=read,
        need=read,
        volume=qec.buffer * after_sink,
    )

    @run.when(after_sink)
    def _() -> None:
        sink = run.window(before)
        sink.set(unsettled=sink.unsettled - 1, blockers=sink.blockers - 1, end=end, read_to=read)

    earlier, later = (
        jnp.where(after_sink, *pair) for pair in ((reference, before), (before, reference))
    )
    linked.link(run, earlier, later)
    is_first = life.first_lacking == 0
    run.window(jnp.where(is_first, 0, life.last_lacking)).next_lacking = reference
    life.set(
        after_source=(qec.windowing == PARALLEL) & (is_sink == 0),
        first=end,
        previous=reference,
        after_sink=is_sink,
        first_lacking=jnp.where(is_first, reference, life.first_lacking),
        last_lacking=reference,
    )


def join_across(run: Run, tag: Array, patches: tuple[Array, Array], rounds: Array) -> None:
    """Link the latest windows on a face's two patches, the higher first. They are `rounds` long."""
    qec, sides = run.settings(tag), [run.place(tag, patch).value for patch in patches]
    layers = [
        2 * run.life(side).after_sink + run.scheduled("colour", qec.first_patch + patch)
        for side, patch in zip(sides, patches, strict=True)
    ]
    swaps = (qec.windowing == PARALLEL) & (layers[0] > layers[1])
    earlier, later = (run.life(jnp.where(swaps, *pair)).previous for pair in (sides[::-1], sides))
    linked.link(run, earlier, later)
    run.window(earlier).volume += lax.div(rounds * qec.buffer + qec.distance - 1, qec.distance)
