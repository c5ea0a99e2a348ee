"""A program's windows, by the rules of `explicit.lifetimes`."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.arrays.plan import PARALLEL, SYNDROME
from sqec_jax.engines.events import linked_windows
from sqec_jax.engines.events.programs.urgent_windows import hurry_owed, note_gates
from sqec_jax.engines.events.records import Token
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives.comparator import FOREVER, first

# Asks `cut` for no window of a merge.
NO_MERGE = 0


def sends_early(run: Run, tag: Array, read_out: Array, is_in_order: Array) -> Array:
    """Whether a transfer is reserved along with its readout, which is ready now.

    Its windows are then cut early. That is the same only if no instruction can start meanwhile, and
    if no decode ties with a transfer.
    """
    qec, at, less = run.settings(tag), run.progress(tag), run.comparator.less
    is_inside = less(read_out, run.now + qec.cycle) & less(0, run.row(tag, SYNDROME).time)
    is_safe = (is_inside | ~less(run.now, read_out)) & ~less(run.now, at.last_sent)
    waits = run.once(is_in_order & ((qec.is_program & qec.linked) != 0) & ~is_safe)
    at.last_sent = jnp.where(waits, read_out, at.last_sent)
    return is_in_order & ~waits


def collect(run: Run, syndrome: Token) -> None:
    """Most syndromes complete nothing, and cost only this."""
    qec, lifetime = run.settings(syndrome.tag), run.lifetime(record := first(syndrome.load))
    sent, arrival, start, lacking = lifetime.read("sent", "last_arrival", "first", "first_lacking")
    lifetime.set(sent=sent + 1, last_arrival=run.comparator.maximum(arrival, syndrome.time))
    need = jnp.where(lacking == 0, start + qec.commit, run.window(lacking).need)
    if run.capacity.has_aligned_windows:
        is_open = run.alignment(record).sink_capacity != 0
        need = jnp.where(is_open, jnp.minimum(need, start + qec.commit), need)
    has_news = sent + 1 >= jnp.minimum(need, lifetime.end)
    run.when(has_news)(lambda: cut(run, record, FOREVER, NO_MERGE))


def cut(run: Run, record: Array, cycle: Any, merge_end: Any, is_awaited: Any = False) -> None:
    """Cut the idle rounds into windows, and add a merge's, from `cycle` to `merge_end`."""
    lifetime, merges = run.lifetime(record), merge_end != NO_MERGE
    lifetime.has_merged |= merges
    merge_start = jnp.where(merges, cycle, FOREVER)

    def add(end: Array) -> tuple[Array, Array]:
        if run.capacity.has_aligned_windows or run.capacity.has_urgent_windows:
            _add_rounds(run, record, end, is_awaited & (lifetime.first == merge_start))
        else:
            _add_window(run, record, end)
        return _next_window(run, record, merge_start, merge_end)

    is_due, end = _next_window(run, record, merge_start, merge_end)
    run.loop(is_due, add, end)

    @run.when((lifetime.after_sink != 0) & (lifetime.first >= lifetime.end))
    def _() -> None:
        # No source will follow the last sink.
        lifetime.after_sink = 0
        run.window(lifetime.previous).unsettled -= 1
        linked_windows.unblock(run, run.window(lifetime.previous))

    _note_data(run, record)
    if run.capacity.has_regular_programs:
        lifetime.due = jnp.minimum(lifetime.due, _next_news(run, record))


def _next_window(
    run: Run, record: Array, merge_start: Array, merge_end: Any
) -> tuple[Array, Array]:
    """Whether another window is due, and where it ends. The idle ones come before the merge's."""
    lifetime = run.lifetime(record)
    qec = run.settings(lifetime.tag)
    start, end, is_sink = lifetime.read("first", "end", "after_source")
    length = qec.commit + 2 * qec.buffer * is_sink
    if run.capacity.has_aligned_windows:
        left_in_sink = run.alignment(record).sink_capacity
        length = jnp.where(left_in_sink, left_in_sink, length)
        is_sink |= left_in_sink != 0
    reach, stop = start + length + qec.buffer * (1 - is_sink), jnp.minimum(merge_start, end)
    owes_a_source = (lifetime.after_sink != 0) & (end != FOREVER) & (lifetime.has_merged == 0)
    is_idle = ((start < stop) | owes_a_source) & ((stop != FOREVER) | (lifetime.sent >= reach))
    is_last = (reach >= end) & (is_sink == 0)
    idle_end = jnp.where(is_last, jnp.maximum(end, start), jnp.minimum(start + length, merge_start))
    return is_idle | (start == merge_start), jnp.where(is_idle, idle_end, merge_end)


def _note_data(run: Run, record: Array) -> None:
    """Each window whose syndromes have all been sent gets its volume, and its time of arrival."""
    lifetime = run.lifetime(record)
    qec = run.settings(lifetime.tag)

    def has_data() -> Array:
        lacking, sent, end = lifetime.read("first_lacking", "sent", "end")
        return (lacking != 0) & (sent >= jnp.minimum(run.window(lacking).need, end))

    def note() -> tuple[Array]:
        window = run.window(lifetime.first_lacking)
        lifetime.first_lacking = window.next_lacking
        volume = window.volume + jnp.minimum(window.need, lifetime.end) - window.number
        usual = qec.commit + qec.buffer * (1 + (qec.windowing == PARALLEL))
        window.volume = jnp.where(lifetime.has_merged, volume, usual)
        arrival = run.comparator.maximum(lifetime.last_arrival, run.now)
        linked_windows.arrive(run, window.reference, arrival)
        return (has_data(),)

    run.loop(has_data(), note)


def _next_news(run: Run, record: Array) -> Array:
    """With regular rounds, the next cycle in which a window is cut or gets its data."""
    lifetime = run.lifetime(record)
    qec = run.settings(lifetime.tag)
    lacking, start, after_source = lifetime.read("first_lacking", "first", "after_source")
    reach, need = start + qec.commit + qec.buffer * (1 + after_source), run.window(lacking).need
    if run.capacity.has_aligned_windows:
        left_in_sink = run.alignment(record).sink_capacity
        reach = jnp.where(left_in_sink, start + left_in_sink, reach)
        need = jnp.where(need == FOREVER, reach, need)
    return jnp.where(lacking, need, reach)


def _add_rounds(run: Run, record: Array, end: Array, is_awaited: Array) -> None:
    """`is_awaited` says that they are those of a merge which a gate waits for."""
    lifetime = run.lifetime(record)
    start, before = lifetime.read("first", "previous")
    if run.capacity.has_aligned_windows:
        _add_aligned(run, record, end, is_awaited & run.is_aligned(lifetime.tag))
    else:
        _add_window(run, record, end)
    if run.capacity.has_urgent_windows:
        commits = jnp.where(run.window(lifetime.previous).is_fed_back, lifetime.previous, before)
        note_gates(run, record, commits, start, end)
        if run.capacity.has_aligned_windows:
            run.when(is_awaited)(lambda: hurry_owed(run, record))


def _add_aligned(run: Run, record: Array, end: Array, is_awaited: Array) -> None:
    lifetime, own = run.lifetime(record), run.alignment(record)
    qec, left_in_sink = run.settings(lifetime.tag), own.sink_capacity
    start, after_sink = lifetime.read("first", "after_sink")
    before, extends = run.window(lifetime.previous), (left_in_sink != 0) & ~is_awaited

    is_aligned, rounds = run.is_aligned(lifetime.tag), end - start
    is_short = is_aligned & (rounds < jnp.minimum(qec.commit, qec.buffer))

    @run.when(is_short & (lifetime.previous != 0) & (lifetime.after_sink == 0))
    def _() -> None:
        # The latest window reads ahead only as far as this region.
        before.set(need=end, read_to=end)
        run.window(own.sink).read_to = end

    @run.when(left_in_sink)
    def _() -> None:
        last = jnp.where(extends, end, start)
        before.set(end=last, read_to=last, need=last)
        lifetime.first = last

    run.when(~extends)(lambda: _add_window(run, record, end, is_awaited))
    # A sink holds three regions, of which one that a merge cuts short is still one.
    left_in_sink = jnp.where(extends, left_in_sink, qec.commit + 2 * qec.buffer)
    left = left_in_sink - lax.div(rounds + qec.commit - 1, qec.commit) * qec.commit
    is_sink = (lifetime.after_sink != 0) & is_aligned
    is_open = run.once(is_sink & (left >= qec.commit) & (end < lifetime.end))
    own.set(
        sink_capacity=left * is_open,
        sink=jnp.where(is_sink, lifetime.previous, own.sink * after_sink),
        last_region=lax.rem(rounds, qec.commit) * (is_sink & (rounds < left_in_sink)),
    )
    run.window(jnp.where(is_open, lifetime.previous, 0)).need = FOREVER


def _add_window(run: Run, record: Array, end: Array, is_awaited: Any = None) -> None:
    """`is_awaited` is given only with aligned windows."""
    lifetime = run.lifetime(record)
    qec = run.settings(lifetime.tag)
    before, is_sink, after_sink = lifetime.read("previous", "after_source", "after_sink")
    # A sink's result also commits the source after it.
    is_fed_back, sink_end, behind = 1 - after_sink, end, qec.buffer
    if is_awaited is not None:
        is_sink, is_fed_back = is_sink * ~is_awaited, is_fed_back | is_awaited
        sink_end = jnp.where(is_awaited, lifetime.first, end)
        region = run.alignment(record).last_region
        behind = jnp.where(region, jnp.minimum(region, behind), behind)
    read = end + qec.buffer * (1 - is_sink)
    reference = linked_windows.new_window(
        *(run, lifetime.first, lifetime.tag),
        lifetime=record,
        is_fed_back=is_fed_back,
        blockers=1 + is_sink,
        unsettled=is_sink,
        end=end,
        read_to=read,
        need=read,
        volume=behind * after_sink,
    )

    @run.when(after_sink)
    def _() -> None:
        sink = run.window(before)
        unsettled, blockers = sink.read("unsettled", "blockers")
        sink.set(unsettled=unsettled - 1, blockers=blockers - 1, end=sink_end, read_to=read)

    earlier, later = (
        jnp.where(after_sink, *pair) for pair in ((reference, before), (before, reference))
    )
    linked_windows.link(run, earlier, later)
    is_first = lifetime.first_lacking == 0
    run.window(jnp.where(is_first, 0, lifetime.last_lacking)).next_lacking = reference
    lifetime.set(
        after_source=(qec.windowing == PARALLEL) & (is_sink == 0),
        first=end,
        previous=reference,
        after_sink=is_sink,
        first_lacking=jnp.where(is_first, reference, lifetime.first_lacking),
        last_lacking=reference,
    )


def join_across(run: Run, tag: Array, patches: tuple[Array, Array], rounds: Array) -> None:
    """Link the latest windows on a face's two patches, the higher first. They are `rounds` long."""
    qec, sides = run.settings(tag), [run.place(tag, patch).value for patch in patches]
    layers = [
        2 * run.lifetime(side).after_sink + run.scheduled("colour", qec.first_patch + patch)
        for side, patch in zip(sides, patches, strict=True)
    ]
    if run.capacity.has_aligned_windows:
        for index, lifetime in enumerate(map(run.lifetime, sides)):
            is_old = run.is_aligned(tag) & (
                run.window(lifetime.previous).number > lifetime.decoded_from
            )
            layers[index] += 2 * (lifetime.after_sink + is_old)
    swaps = (qec.windowing == PARALLEL) & (layers[0] > layers[1])
    earlier, later = (
        run.lifetime(jnp.where(swaps, *pair)).previous for pair in (sides[::-1], sides)
    )
    linked_windows.link(run, earlier, later)
    run.window(earlier).volume += lax.div(rounds * qec.buffer + qec.distance - 1, qec.distance)
