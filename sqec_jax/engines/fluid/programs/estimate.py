"""A batch's programs: each one's longest path, with the queues for lanes that it meets."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.engines.fluid import queueing
from sqec_jax.engines.fluid.points import Points
from sqec_jax.engines.fluid.programs.path import Totals, longest_path
from sqec_jax.engines.fluid.programs.terms import (
    Machine,
    Terms,
    idle_time,
    is_step,
    terms_of,
    with_waits,
)
from sqec_jax.engines.fluid.programs.walk import Counts, Sizes, Steps, Walk, Windows
from sqec_jax.engines.fluid.service import NEVER, largest, ratio
from sqec_jax.plan.arrays import DECODE, PARALLEL, SLIDING, Plan

# In cycles. Shorter waits for a lane are not worth a second pass.
_NO_WAIT = 0.01
_HALVINGS = 16
# The floats stay finite.
_MOST_GROWTH = 48.0
# A program is said to keep up only if its lanes could take this much of its work.
_MARGIN = 1.1


class Run(NamedTuple):
    """For one pipeline, of each of its intervals."""

    cycles: Array
    ideal_cycles: Array
    groups: Array
    waited: Array
    # In ticks, from the last cycle's end to the last apply's.
    tail: Array
    # For each row: its calls, what their volumes and sizes add to their times, and their waits.
    calls: Array
    drawn: Array
    wait: Array
    # As `all_loads`, where a limit may be passed; and else 0.
    load: Array


def runs_of(plans: Plan, walks: tuple[Walk | None, ...]) -> Run:
    """For each candidate and pipeline. One with no program has another's, which means nothing."""
    runs = {}
    for index, walk in enumerate(walks):
        if walk:
            windowing, *lengths = walk.sizes.windows
            sizes = walk.sizes._replace(windows=Windows(windowing, 0, 0, 0))
            runs[index] = _run_of(plans, index, sizes, lengths, walk.steps, walk.counts)
    each = [runs.get(index, runs[min(runs)]) for index in range(len(walks))]
    return jax.tree.map(lambda *own: jnp.stack(own, 1), *each)


@partial(jax.jit, static_argnums=(1, 2))
def _run_of(
    plans: Plan, index: int, sizes: Sizes, lengths: list[Array], steps: Steps, counts: Counts
) -> Run:
    sizes = sizes._replace(windows=Windows(sizes.windows.windowing, *lengths))
    size, points = len(plans.seed), Points.of(plans.pipelines)
    plans = jax.tree.map(lambda array: jnp.broadcast_to(array, (size, *array.shape[1:])), plans)
    machine, plain = jax.vmap(lambda plan: terms_of(plan, index, sizes, points))(plans)

    def each(function: Callable[..., Any], *arguments: Any) -> Any:
        return jax.vmap(lambda *own: function(sizes, counts, *own))(machine, plain, *arguments)

    def path(waits: queueing.Wait) -> Totals:
        terms = jax.vmap(lambda *own: with_waits(sizes, points, *own))(machine, plain, waits)
        terms = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), terms)
        return longest_path(sizes, points, steps, counts, terms)

    def passed(waits: queueing.Wait, is_first: Array) -> tuple[queueing.Wait, Totals]:
        blank = Totals(*[0 * machine.cycle] * len(Totals._fields))
        totals = lax.cond(is_first | (waits.mean > 0).any(), path, lambda _: blank, waits)
        return jax.tree.map(partial(jnp.where, is_first), each(_waits, totals), waits), totals

    # The waits follow from the windows, and the windows from the waits. Two passes give a line.
    none = queueing.Wait(0 * machine.time, 0 * machine.time)
    waits, both = lax.scan(passed, none, jnp.array([True, False]))
    free = jax.tree.map(lambda own: own[0], both)
    queued = jax.tree.map(lambda own: jnp.where(waits.mean.sum(-1) > 0, own[1], own[0]), both)
    return each(_run, free, queued, waits)


def _calls(sizes: Sizes, counts: Counts, machine: Machine, totals: Totals) -> Array:
    """For each row."""
    results = totals.decodes
    if sizes.windows.windowing == PARALLEL:
        results = jnp.minimum(results, (results + counts.lives) / 2)
    each = jnp.where(is_step(machine), totals.decodes, results)
    return machine.calls * each.at[:DECODE].set(totals.rounds)


def _holds(sizes: Sizes, machine: Machine, terms: Terms, totals: Totals) -> Array:
    """For each row, a call's mean hold at the volumes that the program has."""
    volume = ratio(totals.work, totals.decodes * idle_time(sizes, terms))
    return machine.hold * jnp.where(is_step(machine), volume, 1)


def _busy_span(totals: Totals) -> Array:
    """Patches come and go. As many rounds, as widely spread but evenly, would take this long."""
    middle = ratio(totals.moment, totals.rounds)
    spread = jnp.maximum(ratio(totals.second_moment, totals.rounds) - middle**2, 1 / 12)
    return jnp.minimum(jnp.sqrt(12 * spread), jnp.maximum(totals.cycles, 1))


def _loads(sizes: Sizes, counts: Counts, machine: Machine, terms: Terms, totals: Totals) -> Array:
    """For each row, of its resource, over the busy span."""
    work = _calls(sizes, counts, machine, totals) * _holds(sizes, machine, terms, totals)
    return (machine.shares_with * work).sum(-1) / machine.lanes / _busy_span(totals)


def _waits(
    sizes: Sizes, counts: Counts, machine: Machine, terms: Terms, totals: Totals
) -> queueing.Wait:
    """For each row, its wait for a lane.

    Each patch's windows come regularly, and merges put the patches out of step. This is the nD/G/c
    queue: Sakasegawa's, but N regular sources leave no more work than their Brownian bridge does.
    """
    holds = _holds(sizes, machine, terms, totals)
    load = jnp.clip(_loads(sizes, counts, machine, terms, totals), 1e-30, 1)
    work = _calls(sizes, counts, machine, totals) * holds * machine.shares_with
    # Rounds come in step, and `with_waits` has their turns.
    of_windows = (np.arange(len(holds)) >= DECODE) & (sizes.windows.windowing > 0)
    at_random = of_windows | (machine.calls < 1)
    under_way = ratio((work * holds * (at_random + machine.scatter)).sum(-1), 2 * work.sum(-1))
    lanes = jnp.where(machine.is_wired, 1, machine.lanes)
    sources = jnp.maximum(totals.rounds / _busy_span(totals), 1) * lanes / machine.lanes
    chance = load ** (jnp.sqrt(2 * (lanes + 1)) - 1)
    # A chain has one window under way, so only the patches beyond the lanes can queue.
    if sizes.windows.windowing == SLIDING:
        chance *= jnp.where(terms.guess < NEVER, 1, jnp.maximum(1 - lanes / sources, 1e-30) ** 0.5)
    length = under_way / lanes / (1 - load + jnp.sqrt(2 / jnp.pi / sources))
    return queueing.Wait(chance * (chance * length > _NO_WAIT), length)


def _idling(sizes: Sizes, terms: Terms, totals: Totals) -> Totals:
    """What each further cycle of waiting behind a backlog adds. Every window then takes guesses."""
    windows, zero = sizes.windows, 0 * totals.cycles
    alive, miss = totals.rounds / _busy_span(totals), (terms.guess < NEVER) * terms.miss
    is_parallel = windows.windowing == PARALLEL
    decodes = alive / (windows.commit + windows.buffer * is_parallel)
    decodes *= 1 + miss * (1 - is_parallel * miss / 2)
    waited = ratio(totals.waited, totals.cycles - totals.ideal_cycles)
    work = decodes * idle_time(sizes, terms)
    return Totals(zero + 1, zero, zero + 1, waited, alive, zero, zero, decodes, work)


def _along(start: Totals, slope: Totals, distance: Array) -> Totals:
    return jax.tree.map(lambda a, b: a + b * distance, start, slope)


def _run(
    sizes: Sizes,
    counts: Counts,
    machine: Machine,
    terms: Terms,
    free: Totals,
    queued: Totals,
    assumed: queueing.Wait,
) -> Run:
    slope = jax.tree.map(jnp.subtract, queued, free)

    def follows(share: Array) -> Array:
        """The share of the assumed waits that follows from this share of them."""
        waits = _waits(sizes, counts, machine, terms, _along(free, slope, share))
        return ratio(waits.mean.sum(), assumed.mean.sum())

    share = _fixed_point(follows)
    totals = _along(free, slope, share)

    # The lanes must do all the work that gates wait for. If they cannot, waiting thins it out,
    # unless idle patches alone are too much: then each gate's wait multiplies the cycles.
    idling = _idling(sizes, terms, totals)
    load, of_idling = (
        _loads(sizes, counts._replace(lives=0), machine, terms, own) for own in (totals, idling)
    )
    gates = ratio(totals.cycles - totals.ideal_cycles, ratio(totals.waited, counts.groups))
    excess = jnp.maximum(load - 1, 0) * (counts.groups > 0)
    # A backlog from the busy span is caught up afterwards, so it grows by the mean patches.
    thinned = of_idling * _busy_span(totals) / jnp.maximum(totals.cycles, 1)
    growth = jnp.log(jnp.maximum(thinned, 1e-30))
    growth = jnp.where(jnp.abs(growth) < 1e-9, 1e-9, growth)
    more = excess * jnp.expm1(jnp.minimum(gates * growth, _MOST_GROWTH)) / jnp.expm1(growth)
    more = jnp.minimum(largest(more) * _busy_span(totals), terms.horizon * largest(of_idling))
    # The verdict must err towards "no", so it takes no credit for that thinning, and has a margin.
    doubt = _MARGIN * jnp.maximum(
        _loads(sizes, counts, machine, terms, free), jnp.maximum(load, of_idling)
    )
    totals = _along(totals, idling, more)

    calls = _calls(sizes, counts, machine, totals)
    longer = (_holds(sizes, machine, terms, totals) - machine.hold) * machine.cycle
    plain = terms.up + (1 + (sizes.windows.windowing == PARALLEL)) * idle_time(sizes, terms)
    tail = jnp.maximum(totals.settled - totals.cycles, plain) + terms.down
    # A backlog at the end that outlasts half the time to cross all patches is a chain's.
    late = jnp.maximum(tail - (counts.patches / 2 + 1) * (plain + terms.down), 0)
    doubt = jnp.append(doubt, jnp.stack([0, 1 + ratio(late, totals.cycles)]))
    return Run(
        *(totals.cycles, totals.ideal_cycles, counts.groups, totals.waited, tail * machine.cycle),
        calls=calls,
        drawn=calls * (machine.added + longer),
        wait=calls * share * assumed.mean * machine.cycle,
        load=jnp.where(doubt > 1, doubt, 0),
    )


def _fixed_point(falling: Callable[[Array], Array]) -> Array:
    """Of a function from 0 to 1, or 1 if it has none there. It has the true slope."""

    def halved(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        is_low = falling(middle) > middle
        return jnp.where(is_low, middle, ends[0]), jnp.where(is_low, ends[1], middle)

    found = lax.stop_gradient(lax.fori_loop(0, _HALVINGS, halved, (jnp.zeros(()), jnp.ones(())))[1])
    value, slope = jax.jvp(falling, (found,), (jnp.ones(()),))
    damping = 1 - jnp.minimum(lax.stop_gradient(slope), 0)
    return found + (value - lax.stop_gradient(value)) / damping
