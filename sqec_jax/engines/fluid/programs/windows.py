"""When the windows of one patch in one instruction are final. Times are cycles, for all candidates.

Counts of windows are whole, and have the slopes of the unrounded counts.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.arrays.plan import MERGES, PARALLEL, SLIDING
from sqec_jax.engines.fluid.programs.queues import Waits
from sqec_jax.engines.fluid.programs.steps import Sizes, Steps, Uses, Windows
from sqec_jax.engines.fluid.programs.terms import Terms, idle_time
from sqec_jax.engines.fluid.service import NEVER, floats

# An apply at the very tick at which a cycle starts counts, whatever the floats make of it.
TICK = 1e-9


class Patch(NamedTuple):
    # Its first round that is in no window, and when its latest window is final, or 0 with none.
    first: Array
    final: Array
    # `Waits.so_far` at that window.
    waited: Array
    # With parallel windows: when its last syndrome arrived; 1 if it is a source; its time; and that
    # of the sink that it frees.
    arrived: Any = None
    is_source: Any = None
    time: Any = None
    frees: Any = None


class Window(NamedTuple):
    """What a use makes of its patch."""

    patch: Patch
    # When all that commits the instruction's rounds on this patch, or waits for it, is applied.
    result: Array
    # Beyond those of a patch that idles for as many rounds.
    decodes: Array
    work: Array


class Luck(NamedTuple):
    """For the use's own window, and for the two before it."""

    point: Array
    # Levels that decide on the steps of their decodes.
    step: Array
    # Levels that decide on predictions: in time, across two faces, and for the last idle window.
    level: Array
    # For their waits for a lane, for the chain's backlog, and for delays on the way up and down.
    exponential: Array


class _Idle(NamedTuple):
    """The windows between a patch's latest and the one in hand."""

    windows: Array
    last_rounds: Array
    end: Array


def _mean(terms: Terms, volume: Array | int) -> Array:
    return row(terms.by_volume, jnp.clip(volume, 1, len(terms.by_volume)) - 1)


def _between(terms: Terms, least: Array | int, most: Array, volume: Array) -> Array:
    """The mean time at a volume that differs between candidates."""
    low, high = _mean(terms, least), _mean(terms, most)
    return low + (high - low) * (volume - least) / jnp.maximum(most - least, 1)


def _sampled(terms: Terms, waits: Waits, mean: Array, luck: Luck, window: int) -> Array:
    """A decode's time, with its waits for lanes."""
    time = mean * row(terms.factor, luck.point[window])
    for step, share in enumerate(terms.shares):
        by_chance = jnp.maximum(waits.log_chance[step] + luck.exponential[window], 0)
        time += (luck.step[window] < share) * (waits.steady[step] + waits.length[step] * by_chance)
    return time


def _beyond_idling(
    windows: Windows, terms: Terms, waits: Waits, window: Window, rounds: Array
) -> Window:
    """The queues charge every round as an idle one when it comes, so a window gives the rest."""
    idle = rounds * waits.repeats / windows.spacing
    work = window.work - idle * idle_time(windows, terms)
    return window._replace(decodes=window.decodes - idle, work=work)


def _is_wrong(terms: Terms, level: Array) -> Array:
    """0 or 1, with the slope of its mean."""
    return floats(level < terms.miss) + (terms.miss - lax.stop_gradient(terms.miss))


def _final(
    data: Array, time: Array, before: list[tuple[Array, Array, Array]]
) -> tuple[Array, Array]:
    """When a window is final, and 1 if it is decoded twice.

    For each window that it waits for: when that is final, when its prediction is there, and 1 if
    wrong.
    """
    start, latest, right = data, 0 * data, jnp.ones_like(data)
    for final, prediction, _ in before:
        start, latest = (
            jnp.maximum(start, jnp.minimum(final, prediction)),
            jnp.maximum(latest, final),
        )
    for final, _, is_wrong in before:
        right *= 1 - jnp.where(final > start, is_wrong, 0)
    return jnp.maximum(start + time, latest + (1 - right) * time), 1 - right


def _idle(windows: Windows, patch: Patch, end: Array) -> tuple[Array, Array, Array]:
    """The idle windows up to `end`: how many, and the last one's rounds so far and in all."""
    gap, commit = jnp.maximum(end - patch.first, 0), windows.commit
    if windows.windowing == SLIDING:
        count = jnp.ceil(lax.stop_gradient(gap) / commit - TICK)
        return (
            count + (gap - lax.stop_gradient(gap)) / commit,
            lax.stop_gradient(gap - (count - 1) * commit),
            0 * gap + commit,
        )
    pair = 2 * (commit + windows.buffer)
    ahead = jnp.where(patch.is_source > 0, pair - commit, commit)
    pairs = jnp.ceil(lax.stop_gradient(gap) / pair - TICK) - 1
    into = lax.stop_gradient(gap - pairs * pair)
    is_second = into > ahead
    count = 2 * pairs + 1 + is_second + 2 * (gap - lax.stop_gradient(gap)) / pair
    return count, into - is_second * ahead, jnp.where(is_second, pair - ahead, ahead)


def closed(windows: Windows, terms: Terms, waits: Waits, patch: Patch, end: Array) -> Window:
    """The idle windows of a patch that ends. The last takes in what would be its buffer."""
    if not windows.windowing:
        return Window(patch, *[0 * patch.first] * 3)
    gap = jnp.maximum(end - patch.first, 0)
    count = _idle(windows, patch, end - jnp.clip(gap - 1, 0, windows.buffer))[0]
    is_sliding = windows.windowing == SLIDING
    whole = windows.commit + windows.buffer * (2 - is_sliding)
    rounds = (
        gap + (count - 1) * windows.buffer * is_sliding + count * windows.buffer * (1 - is_sliding)
    )
    time = _between(terms, 1, whole, jnp.minimum(rounds / jnp.maximum(count, 1), whole))
    final = patch.final + is_sliding * count * terms.miss * time + terms.down
    count *= waits.repeats
    return _beyond_idling(windows, terms, waits, Window(patch, final, count, count * time), gap)


def window_of(
    sizes: Sizes,
    terms: Terms,
    waits: Waits,
    step: Steps,
    luck: Luck,
    patch: Patch,
    above: list[Patch],
    start: Array,
    end: Array,
) -> Window:
    """The window that has an instruction's last round, on one of its patches."""
    windows, use = sizes.windows, step.use
    # Of the rounds since the patch's last window, a cycle apart, the last to arrive has Gumbel's
    # law. That window has the earlier ones.
    rounds = end - patch.first + windows.buffer if windows.windowing else end - start
    chance, length = terms.late_up
    # A chain must then decode the windows that were held up, so an old delay fades more slowly.
    busy = terms.miss * idle_time(windows, terms) / windows.commit * (windows.windowing == SLIDING)
    fading = jnp.maximum(1 - busy, 1e-3)
    strikes = chance / fading * -jnp.expm1(-jnp.maximum(rounds, 1) * fading / length)
    late = length * jnp.maximum(jnp.log(strikes) - jnp.log(luck.exponential[4]), 0)
    terms = terms._replace(up=terms.up + waits.up + late)
    if windows.windowing == PARALLEL:
        terms = terms._replace(up=jnp.maximum(terms.up, patch.arrived - end))
    down = terms.down + waits.down + terms.late_down.at(-luck.exponential[5:])[..., 0]
    if not windows.windowing:
        result = end + terms.up + _sampled(terms, waits, terms.by_volume[0], luck, 0) + down
        return Window(patch, result, 0 * end, 0 * end)

    # Of a merge's windows, all but the last count as idle ones do.
    earlier = jnp.where(step.action == MERGES, (step.cycles - 1) // windows.commit, 0)
    rounds = jnp.where(
        step.action == MERGES, step.cycles - earlier * windows.commit, windows.commit
    )
    rest = floats(use.rest) + 0 * end
    if sizes.awaits_idle_rounds:
        # Only a merge cuts windows. Other rounds wait until theirs is whole, or the patch ends.
        _, so_far, whole = _idle(windows, patch, end)
        missing = jnp.where(step.action == MERGES, 0, whole - so_far)
        start = jnp.where(step.action == MERGES, start, end - so_far)
        goes_on = rest >= windows.commit + windows.buffer
        more = jnp.where(goes_on, missing, jnp.minimum(missing, rest))
        end, rest = end + more, jnp.where(goes_on, rest, rest - more)
    count, last, _ = _idle(windows, patch, start)
    idle = _Idle(
        count + earlier,
        jnp.where(earlier > 0, windows.commit, last),
        start + earlier * windows.commit,
    )
    is_awaited = step.is_awaited & (step.action == MERGES) if sizes.is_aligned else None
    kind = _sliding if windows.windowing == SLIDING else partial(_parallel, awaited=is_awaited)
    window = kind(windows, terms, waits, use, luck, patch, above, idle, rounds, end, rest)
    window = window._replace(result=window.result + down)
    return _beyond_idling(
        windows, terms, waits, window, end - patch.first + use.folded * step.cycles
    )


def _across(windows: Windows, rounds: Array) -> Array:
    return -(-rounds * windows.buffer // windows.distance)


def _sliding(
    windows: Windows,
    terms: Terms,
    waits: Waits,
    use: Uses,
    luck: Luck,
    patch: Patch,
    above: list[Patch],
    idle: _Idle,
    rounds: Array,
    end: Array,
    rest: Array,
) -> Window:
    commit, buffer = windows.commit, windows.buffer
    data = end + jnp.minimum(rest, buffer) + terms.up
    # The whole idle windows carry on a backlog, or else leave what their random times have left.
    whole, count = _mean(terms, commit + buffer), jnp.maximum(idle.windows - 1, 0)
    idle_data = jnp.minimum(idle.end + buffer + terms.up, data)
    whole_data = jnp.minimum(idle.end - idle.last_rounds + buffer + terms.up, data)
    left = jnp.minimum(terms.chain_wait, terms.scatter * jnp.sqrt(jnp.maximum(count - 1, 1e-30)))
    fresh = whole_data + _sampled(terms, waits, whole, luck, 2) + left * luck.exponential[3]
    queued = (waits.so_far - patch.waited) / jnp.maximum(end - patch.first, commit)
    link = terms.miss * (whole + queued)
    # Without speculation, the backlog that a queue leaves in the chain is already part of `up`.
    link = jnp.where(terms.prediction < NEVER, link, jnp.minimum(link, jnp.maximum(whole, commit)))
    fresh += (count - 1) * jnp.maximum(link - commit, 0)
    final = jnp.maximum(patch.final + count * link, jnp.where(count > 0.5, fresh, 0))

    short = _between(terms, 1 + buffer, commit + buffer, idle.last_rounds + buffer)
    before = [(final, whole_data + terms.prediction, _is_wrong(terms, luck.level[3]))]
    later, again = _final(idle_data, _sampled(terms, waits, short, luck, 1), before)
    has_idle = idle.windows > 0.5
    final = jnp.where(has_idle, later, patch.final)

    own = _mean(
        terms, rounds + jnp.minimum(use.rest, buffer) + use.faces_below * _across(windows, rounds)
    )
    route = use.folded * terms.miss * (own + waits.mean)
    prediction = end + jnp.minimum(use.rest_above, buffer) + terms.up + terms.prediction
    before = [(final, idle_data + terms.prediction, _is_wrong(terms, luck.level[0]))]
    for other, level in zip(above, luck.level[1:3], strict=True):
        before.append(
            (other.final + route * (other.final > 0), prediction, _is_wrong(terms, level))
        )
    final, twice = _final(data, _sampled(terms, waits, own, luck, 0), before)

    # Windows that follow each other closely start on predictions.
    repeats = jnp.where(terms.prediction < NEVER, 1 + terms.miss, 1)
    count *= waits.repeats
    shorts, owns = has_idle * (1 + again), 1 + twice + use.folded * repeats
    work = count * whole + shorts * short + owns * own
    final = jnp.minimum(final, terms.horizon)
    return Window(Patch(end, final, waits.so_far), final, count + shorts + owns, work)


def _parallel(
    windows: Windows,
    terms: Terms,
    waits: Waits,
    use: Uses,
    luck: Luck,
    patch: Patch,
    above: list[Patch],
    idle: _Idle,
    rounds: Array,
    end: Array,
    rest: Array,
    awaited: Array | None,
) -> Window:
    """With aligned windows, `awaited` says whether it is a merge's that a gate waits for."""
    commit, buffer = windows.commit, windows.buffer
    has_idle, turns = idle.windows > 0.5, patch.is_source + lax.stop_gradient(idle.windows)
    after_source = turns - 2 * jnp.floor(turns / 2) > 0.5
    is_sink = after_source if awaited is None else after_source & ~awaited
    data = end + jnp.where(is_sink, 0, jnp.minimum(rest, buffer)) + terms.up
    whole = _mean(terms, commit + 2 * buffer)
    last = jnp.where(has_idle, idle.last_rounds, commit)
    short = _between(terms, 1, commit + 2 * buffer, last + 2 * buffer * after_source)
    previous = _sampled(terms, waits, short, luck, 1)

    # A sink waits for the source before it, and for the next one, which is taken to be idle.
    earlier_data = jnp.minimum(idle.end + buffer, end + rest) + terms.up
    earlier = jnp.where(has_idle, earlier_data + previous, patch.final)
    next_data = end + rest + terms.up
    next_time = _between(terms, 1, commit + 2 * buffer, rest + buffer)
    later = jnp.where(rest > 0, next_data + _sampled(terms, waits, next_time, luck, 2), 0)
    before = [
        (after_source * earlier, earlier_data + terms.prediction, _is_wrong(terms, luck.level[0])),
        (is_sink * later, next_data + terms.prediction, _is_wrong(terms, luck.level[3])),
    ]
    # Sources go before sinks, and between equals the even patch, or a new one if aligned.
    is_first, is_later = ~has_idle & (patch.final == 0), use.colour > 0
    if awaited is not None:
        meets_new = use.old_faces == 0
        is_later = jnp.where(use.is_old, is_later | meets_new, is_later & meets_new)
    is_ahead = [
        (other.first > 0) & jnp.where((other.is_source > 0) == is_sink, is_sink, is_later)
        for other in above
    ]
    for other, ahead, level in zip(above, is_ahead, luck.level[1:3], strict=True):
        prediction = (
            end
            + other.is_source * jnp.minimum(use.rest_above, buffer)
            + terms.up
            + terms.prediction
        )
        before.append((ahead * other.final, prediction, _is_wrong(terms, level)))
    across = _across(windows, rounds)
    with_sinks = use.old_faces * across // 2
    reads = rounds + jnp.minimum(use.rest, buffer)
    reads += jnp.where(is_later, with_sinks, use.faces * across)
    own = jnp.where(is_first | after_source, _mean(terms, reads), _mean(terms, reads + buffer))
    own = jnp.where(is_sink, _mean(terms, rounds + with_sinks * (1 - use.colour)), own)
    time = _sampled(terms, waits, own, luck, 0)
    final, twice = _final(data, time, before)

    # A source's rounds are committed with the sink before it.
    frees = jnp.where(after_source | is_first, 0, previous)
    prediction = data + terms.prediction
    result, again = _final(0 * data, frees, [(final, prediction, _is_wrong(terms, luck.level[0]))])
    if awaited is not None:
        # The gate also waits for the sink before that source.
        has_sink = awaited & after_source & (idle.windows > 1.5)
        result = jnp.maximum(result, has_sink * (earlier + terms.miss * whole))
    for other, ahead, level in zip(above, is_ahead, luck.level[1:3], strict=True):
        theirs = _final(0 * data, other.time, [(final, prediction, _is_wrong(terms, level))])[0]
        theirs += terms.miss * other.frees
        result = jnp.where(ahead | (other.first == 0), result, jnp.maximum(result, theirs))

    count = jnp.maximum(idle.windows - 1, 0) * waits.repeats
    shorts, owns = has_idle + again * (frees > 0), 1 + twice
    patch = Patch(end, final, patch.waited, end + terms.up, floats(~is_sink), time, frees)
    # Along a route, every other patch goes first on both its faces, and the rest on their
    # predictions.
    folded = use.folded * waits.repeats
    route = folded * (_mean(terms, rounds) + _mean(terms, rounds + 2 * across)) / 2
    work = count * whole + shorts * short + owns * own + route
    return Window(patch, result, count + shorts + owns + folded, work)


def row(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)
