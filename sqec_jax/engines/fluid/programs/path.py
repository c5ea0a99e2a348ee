"""The longest path through a program. Times are cycles, and the candidates are the last axis.

Each patch keeps the time at which its latest window is final. An instruction's rounds are decoded
once its own windows are, and those wait for their data, for the patch's idle windows, and for the
patches before them across a merge. Random times and mispredictions are sampled, alike for all
candidates, as a longest path over mean times would be too short. The steps come in about the order
of time, so each meets the queues that the earlier ones have left.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays.plan import DISCARDS, INJECTS, MERGES, NONE, PARALLEL, WAITS
from sqec_jax.engines.fluid.points import shuffled
from sqec_jax.engines.fluid.programs.factories import Supply, full_supply, supplied
from sqec_jax.engines.fluid.programs.lanes import Machine, Offered
from sqec_jax.engines.fluid.programs.queues import Queues, advanced, empty
from sqec_jax.engines.fluid.programs.steps import (
    END,
    IDEAL_END,
    NOMINAL_WAIT,
    NOTHING,
    SCRATCH,
    START,
    TIMES,
    Counts,
    Sizes,
    Steps,
)
from sqec_jax.engines.fluid.programs.terms import POINTS, Terms, idle_time, is_needed
from sqec_jax.engines.fluid.programs.windows import (
    TICK,
    Luck,
    Patch,
    Window,
    closed,
    row,
    window_of,
)
from sqec_jax.engines.fluid.service import floats, largest, rounded_up

# The samples repeat after this many steps. It is a prime, so that no gate's steps keep in time.
_SAMPLES = 4093


class Totals(NamedTuple):
    cycles: Array
    ideal_cycles: Array
    # When the last window is applied.
    settled: Array
    # Cycles for which only a decode held a group back: the most, and their sum.
    longest_wait: Array
    waited: Array
    rounds: Array
    # The sums of the rounds' times, and of their squares.
    moment: Array
    second_moment: Array


class _Times(NamedTuple):
    """Of an instruction: its start, the same if no decode held it back, and if none ever had."""

    start: Array
    earliest: Array
    ideal: Array


class _Read(NamedTuple):
    """What a step needs of the tables."""

    times: _Times
    patch: Patch
    above: list[Patch]


class _Clock(NamedTuple):
    """What the queues have yet to learn."""

    # The latest start so far, and the nominal time of their last update.
    front: Array
    nominal: Array
    # The patches that are alive and not brief.
    lasting: Array
    # The rounds of brief patches, and the decodes and work beyond those of idling.
    unseen: list[Array]


class _State(NamedTuple):
    # A table for each time in a slot, and for each field of a patch.
    slots: Array
    patches: Array
    read: _Read
    decoded: Array
    totals: Totals
    clock: _Clock
    queues: Queues
    supply: Supply | None


def longest_path(
    sizes: Sizes, steps: Steps, counts: Counts, machine: Machine, terms: Terms
) -> tuple[Totals, Queues, Supply | None]:
    """Every value here is one row of candidates. XLA vectorises nothing that is stacked."""
    windows, zero = sizes.windows, jnp.zeros_like(terms.up)
    fields = len(Patch._fields) if windows.windowing == PARALLEL else 3
    levels = shuffled("walk", 13, _SAMPLES).T
    chosen = (levels[:, :3] * POINTS.size).astype(int)
    of_steps = POINTS.levels("step 0")[chosen]
    samples = Luck(*map(jnp.asarray, (chosen, of_steps, levels[:, 3:7], -np.log(levels[:, 7:]))))

    def read(slots: Array, patches: Array, times: _Times, step: Steps) -> _Read:
        times = _Times(*(jnp.where(step.opens, 0, time) for time in times))
        for source, kind, lag in zip(step.source, step.counts_from, step.lag, strict=True):
            ideal = jnp.where(kind == START, NOTHING, source) * TIMES + IDEAL_END
            places = (source * TIMES + kind, source * TIMES + jnp.minimum(kind, END), ideal)
            found = (
                row(slots, place) + added
                for place, added in zip(places, (lag, lag, 0), strict=True)
            )
            times = _Times(*map(jnp.maximum, times, found))
        own, *above = (
            Patch(*(row(patches, patch * fields + field) for field in range(fields)))
            for patch in (step.use.patch, *step.use.above)
        )
        return _Read(times, own, above)

    def caught_up(clock: _Clock, queues: Queues, share: Array | int) -> Queues:
        elapsed, (rounds, decodes, work) = (clock.front - queues.total.time) * share, clock.unseen
        new = Offered(elapsed, rounds + clock.lasting * elapsed, decodes, work)
        return advanced(windows, machine, terms, queues, new)

    def taken(state: _State, index: Array) -> tuple[_State, None]:
        step, following = (
            jax.tree.map(lambda column, at=at: _wide(row(column, at)), steps)
            for at in (index, index + 1)
        )
        (start, earliest, ideal), use = state.read.times, step.use
        runs = lax.cond(
            step.group == NONE, lambda: zero + 1, lambda: zero + is_needed(terms, step.group)
        )
        length, supply = floats(step.cycles) * runs, state.supply
        if supply is not None:
            wait, supply = supplied(terms, supply, start, step.takes_state * runs)
            start, earliest = start + wait, earliest + wait
        end = start + length
        front = jnp.maximum(state.clock.front, start)

        def updated() -> Queues:
            # Chains of gates run side by side, and the step of the leading one moves the front for
            # all of them. So the clock takes as long as one gate to catch up.
            gone = (step.nominal - state.clock.nominal) / ((1 + NOMINAL_WAIT) * windows.distance)
            return caught_up(state.clock._replace(front=front), state.queues, jnp.minimum(gone, 1))

        queues = lax.cond(step.updates, updated, lambda: state.queues)
        nominal = jnp.where(step.updates, step.nominal, state.clock.nominal)
        waits = queues.waits
        first = jnp.where(step.action == INJECTS, end, start)
        born = Patch(first, zero, waits.so_far, *[zero] * (fields - 3))
        patch = _either(use.is_birth, born, state.read.patch)
        unchanged = Window(patch, zero, zero, zero)

        def with_window() -> Window:
            luck = jax.tree.map(lambda column: row(column, index % _SAMPLES), samples)
            window = window_of(sizes, terms, waits, step, luck, patch, state.read.above, start, end)
            return _either(length > 0, window, unchanged)

        ends = step.action == DISCARDS
        has_window = (step.action == MERGES) | step.is_awaited & (step.action == WAITS)
        window = lax.switch(
            (use.patch != SCRATCH) * (has_window + 2 * ends),
            [lambda: unchanged, with_window, lambda: closed(windows, terms, waits, patch, start)],
        )
        applied = jnp.minimum(rounded_up(window.result - TICK), terms.horizon)
        decoded = jnp.maximum(jnp.where(step.opens, 0, state.decoded), end)
        decoded = jnp.where((window.result > 0) & ~ends & (applied > decoded), applied, decoded)

        slots = _with_rows(state.slots, step.slot, (start, end, decoded, ideal + length))
        patches = _with_rows(state.patches, use.patch, window.patch[:fields])
        # An injection's rounds are not decoded.
        spared = (step.action == INJECTS) * step.change * length * waits.repeats / windows.spacing
        more = (
            step.brief * length,
            window.decodes - spared,
            window.work - spared * idle_time(windows, terms),
        )
        unseen = [
            ~step.updates * old + new for old, new in zip(state.clock.unseen, more, strict=True)
        ]
        waited = step.leads_group * (start - earliest)
        most = map(jnp.maximum, state.totals[:4], (end, ideal + length, window.result, waited))
        added = (waited, *_ended(-step.change, start))
        totals = Totals(*most, *map(jnp.add, state.totals[4:], added))
        # A step reads for the next one. Reading a table before writing it would copy it.
        ahead = read(slots, patches, _Times(start, earliest, ideal), following)
        clock = _Clock(front, nominal, state.clock.lasting + step.lasting, unseen)
        return _State(slots, patches, ahead, decoded, totals, clock, queues, supply), None

    slots, patches = (
        jnp.zeros((rows, *zero.shape)) for rows in (sizes.slots * TIMES, sizes.patches * fields)
    )
    blank = Patch(*[zero] * fields)
    state = _State(
        slots,
        patches,
        _Read(_Times(zero, zero, zero), blank, [blank] * 2),
        zero,
        Totals(*[zero] * len(Totals._fields)),
        _Clock(zero, jnp.zeros((), int), jnp.zeros((), int), [zero] * 3),
        empty(machine),
        None if terms.factories is None else full_supply(sizes.factories, zero),
    )
    state, _ = lax.scan(taken, state, jnp.arange(len(steps.slot)))

    totals, survives = state.totals, counts.survives[:, None]
    patch = Patch(*(state.patches[field::fields] for field in range(fields)))
    last = closed(windows, terms, state.queues.waits, patch, totals.cycles)
    result, decodes, work = (jnp.where(survives, own, 0) for own in last[1:])
    rounds, moment, second_moment = _ended(survives.sum(), totals.cycles)
    totals = totals._replace(
        settled=jnp.maximum(totals.settled, largest(result.T)),
        rounds=totals.rounds + rounds,
        moment=totals.moment + moment,
        second_moment=totals.second_moment + second_moment,
    )
    unseen = [*map(jnp.add, state.clock.unseen, (zero, decodes.sum(0), work.sum(0)))]
    clock = state.clock._replace(front=totals.cycles, unseen=unseen)
    return totals, caught_up(clock, state.queues, 1), state.supply


def _ended(lifetimes: Array, time: Array) -> tuple[Array, Array, Array]:
    """The rounds of lifetimes from 0 up to `time`, and their moments. A birth takes them off."""
    return lifetimes * time, lifetimes * time**2 / 2, lifetimes * time**3 / 3


def _with_rows(table: Array, place: Array, rows: tuple) -> Array:
    for offset, values in enumerate(rows):
        at = place * len(rows) + offset
        table = lax.dynamic_update_index_in_dim(table, values, at, 0, allow_negative_indices=False)
    return table


def _wide(value: Array) -> Array:
    return value if value.dtype == bool else value.astype(int)


def _either(condition: Array, a: Any, b: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)
