"""The applies that are done: reaction times, the backlog, and the gates that they open."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int, UInt

from sqec_jax.arrays.plan import Array
from sqec_jax.engines import histogram
from sqec_jax.engines.events.results import bin_of
from sqec_jax.engines.passes import streams
from sqec_jax.engines.passes.batching import When, array_pass, load, reduced, run_over, store
from sqec_jax.engines.passes.shapes import Interval
from sqec_jax.engines.passes.streams import Stream
from sqec_jax.engines.primitives import int128


class Results(NamedTuple):
    # The rounds that have been applied, over all patches.
    committed: Int[Array, ""]
    end: Int[Array, ""]
    peak_backlog: Int[Array, ""]
    # Of the reaction times; and of the ends of all applies, of the first windows' and of the last.
    sums: UInt[Array, "4 2"]
    # Reaction times are those after the warm-up.
    misses: Int[Array, ""]
    longest: Int[Array, ""]
    histogram: Int[Array, " bins"]


def no_results(intervals: int) -> Results:
    none, sums = np.zeros(intervals, np.int64), np.zeros((intervals, 4, 2), np.uint64)
    return Results(
        none, none, none, sums, none, none, np.zeros((intervals, histogram.BINS), np.int64)
    )


def committed_by(interval: Interval, window: Array) -> Array:
    """The rounds that a window's apply commits."""
    is_last = interval.rounds_read(window) == interval.rounds
    end = jnp.where(is_last, interval.rounds, interval.first_round(window + 1))
    return end - interval.first_round(window)


def _prefix_sums(amounts: Array, count: Array) -> Array:
    """Of the amounts before each place, up to place `count`. The later ones are 0."""

    def step(amounts: Array, sums: Array, index: Array, when: When) -> Array:
        return store(sums, index + 1, load(sums, index) + load(amounts, index), when)

    return run_over(count, step, amounts, jnp.zeros(len(amounts) + 1, jnp.int64))[:-1]


@array_pass
def count(
    interval: Interval,
    warm_up: Array,
    deadline: Array,
    results: Results,
    applied: Stream,
    *,
    has_windows: bool,
    held: int,
) -> tuple[Results, Stream]:
    """Count those of the sorted applies that are before the horizon. Also gives the others."""
    is_due, window = applied.is_due, interval.index_of(applied.label)
    read, time = interval.rounds_read(window), jnp.where(is_due, applied.time, 0)
    is_first, is_last = (window == 0) & (read < interval.rounds), read == interval.rounds
    due, uneven, end = reduced([is_due, is_due & (is_first | is_last)], maxima=[time])
    counts = is_due & (read * interval.cycle > warm_up)
    reaction = jnp.where(counts, time - read * interval.cycle, 0)

    rounds, before, ends = is_due, jnp.arange(len(time)), [time]
    if has_windows:
        rounds = committed_by(interval, window) * is_due
        # Only first and last applies commit other than a stride, so most chunks need no loop.
        beyond_strides = _prefix_sums(rounds - interval.stride, due * (uneven > 0))
        before = before * interval.stride + beyond_strides
        ends += [time * is_first, time * is_last]
    cycles_ended = jnp.minimum(lax.div(time - 1, interval.cycle), interval.rounds)
    backlog = interval.patches * cycles_ended - results.committed - before
    committed, misses, *sums, peak, longest = reduced(
        [
            rounds,
            reaction > deadline,
            *(h for own in (reaction, *ends) for h in int128.halves(own)),
        ],
        maxima=[backlog, reaction],
    )
    sums = int128.from_halves(*jnp.pad(jnp.stack(sums), (0, 8 - len(sums))).reshape(4, 2).T)
    results = Results(
        committed=results.committed + committed,
        end=jnp.maximum(results.end, end),
        peak_backlog=jnp.maximum(results.peak_backlog, peak),
        sums=int128.add(results.sums, sums),
        misses=results.misses + misses,
        longest=jnp.maximum(results.longest, longest),
        histogram=results.histogram.at[jnp.where(counts, bin_of(reaction), histogram.BINS)].add(
            1, mode="drop", wrap_negative_indices=False
        ),
    )
    return results, streams.held_back(applied, due, held)


def backlog_area(interval: Interval, ends: np.ndarray) -> np.ndarray:
    """For a batch, in Python's integers. `ends` are the last three of `Results.sums`."""
    cycle, rounds, patches, _, commit, buffer, stride = (
        np.asarray(column).astype(object) for column in interval
    )
    windows_before = np.maximum(-((commit + buffer - rounds) // stride), 0)
    in_last = rounds - (windows_before > 0) * (commit + (windows_before - 1) * stride)
    every, first, last = ends.T
    applied = (every - first - last) * stride + first * commit + last * in_last
    return applied - patches * cycle * (rounds * (rounds + 1) // 2)


class Gates(NamedTuple):
    """Idle rounds are decoded like any other, so gates only decide where the interval ends."""

    every: Int[Array, ""]
    # The round count at the next gate (or at the end), and the program's rounds after it.
    mark: Int[Array, ""]
    left: Int[Array, ""]
    # The applies so far, and those of them that commit a round before the mark.
    applies: Int[Array, ""]
    covered: Int[Array, ""]


def first_gates(every: np.ndarray, rounds: np.ndarray) -> Gates:
    mark = np.minimum(every, rounds)
    return Gates(every, mark, rounds - mark, 0 * mark, 0 * mark)


@array_pass
def pass_gates(interval: Interval, gates: Gates, applied: Stream) -> Gates:
    def step(given: tuple[Interval, Array, Array], at: Gates, index: Array, when: When) -> Gates:
        interval, cycles, first = given[0], load(given[1], index), load(given[2], index)
        counts = (at.left > 0) if when is None else (at.left > 0) & when
        applies, covered = at.applies + counts, at.covered + (counts & (first < at.mark))
        beyond_first = jnp.maximum(at.mark - interval.commit, 0)
        needed = 1 + lax.div(beyond_first + interval.stride - 1, interval.stride)
        opens, rounds = (
            counts & (covered == interval.patches * needed),
            jnp.minimum(at.every, at.left),
        )
        return Gates(
            at.every,
            jnp.where(opens, cycles + rounds, at.mark),
            at.left - opens * rounds,
            applies,
            jnp.where(opens, applies, covered),
        )

    cycles = lax.div(applied.time + interval.cycle - 1, interval.cycle)
    given = interval, cycles, interval.first_round(interval.index_of(applied.label))
    return run_over(applied.is_due.sum(), step, given, gates)
