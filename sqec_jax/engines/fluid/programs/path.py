"""The longest path through a program. Times are cycles, and the candidates are the last axis.

Each patch keeps the time at which its latest window is final. An instruction's rounds are decoded
once its own windows are, and those wait for their data, for the patch's idle windows, and for the
patches before them across a merge. Random times and mispredictions are sampled, alike for all
candidates, as a longest path over mean times would be too short. The steps come in about the order
of time, so each meets the queues that the earlier ones have left.
"""

from __future__ import annotations

from functools import partial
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


class _Walk(NamedTuple):
    """What stays the same from step to step."""

    sizes: Sizes
    steps: Steps
    machine: Machine
    terms: Terms
    samples: Luck
    # A row of candidates.
    zero: Array

    @property
    def fields(self) -> int:
        """How many of a patch's fields the window scheme uses."""
        return len(Patch._fields) if self.sizes.windows.windowing == PARALLEL else 3


def longest_path(
    sizes: Sizes, steps: Steps, counts: Counts, machine: Machine, terms: Terms
) -> tuple[Totals, Queues, Supply | None]:
    """Every value here is one row of candidates. XLA vectorises nothing that is stacked."""
    levels = shuffled("walk", 13, _SAMPLES).T
    chosen = (levels[:, :3] * POINTS.size).astype(int)
    of_steps = POINTS.levels("step 0")[chosen]
    samples = Luck(*map(jnp.asarray, (chosen, of_steps, levels[:, 3:7], -np.log(levels[:, 7:]))))
    walk = _Walk(sizes, steps, machine, terms, samples, jnp.zeros_like(terms.up))
    state, _ = lax.scan(partial(_take_step, walk), _first_state(walk), jnp.arange(len(steps.slot)))
    return *_close_survivors(walk, state, counts.survives[:, None]), state.supply


def _first_state(walk: _Walk) -> _State:
    sizes, zero = walk.sizes, walk.zero
    slots, patches = (
        jnp.zeros((rows, *zero.shape))
        for rows in (sizes.slots * TIMES, sizes.patches * walk.fields)
    )
    blank = Patch(*[zero] * walk.fields)
    return _State(
        slots,
        patches,
        _Read(_Times(zero, zero, zero), blank, [blank] * 2),
        zero,
        Totals(*[zero] * len(Totals._fields)),
        _Clock(zero, jnp.zeros((), int), jnp.zeros((), int), [zero] * 3),
        empty(walk.machine),
        None if walk.terms.factories is None else full_supply(sizes.factories, zero),
    )


def _take_step(walk: _Walk, state: _State, index: Array) -> tuple[_State, None]:
    """Run one instruction on one of its patches."""
    terms, zero = walk.terms, walk.zero
    step, following = (
        jax.tree.map(lambda column, at=at: _wide(row(column, at)), walk.steps)
        for at in (index, index + 1)
    )
    start, earliest, ideal = state.read.times
    runs = lax.cond(
        step.group == NONE, lambda: zero + 1, lambda: zero + is_needed(terms, step.group)
    )
    length, supply = floats(step.cycles) * runs, state.supply
    if supply is not None:
        wait, supply = supplied(terms, supply, start, step.takes_state * runs)
        start, earliest = start + wait, earliest + wait
    end = start + length
    front = jnp.maximum(state.clock.front, start)
    queues = _queues_at(walk, state, step, front)
    window = _step_window(walk, state.read, queues, step, index, start, length)

    applied = jnp.minimum(rounded_up(window.result - TICK), terms.horizon)
    decoded = jnp.maximum(jnp.where(step.opens, 0, state.decoded), end)
    is_later = (window.result > 0) & (step.action != DISCARDS) & (applied > decoded)
    decoded = jnp.where(is_later, applied, decoded)
    slots = _with_rows(state.slots, step.slot, (start, end, decoded, ideal + length))
    patches = _with_rows(state.patches, step.use.patch, window.patch[: walk.fields])

    waited = step.leads_group * (start - earliest)
    most = map(jnp.maximum, state.totals[:4], (end, ideal + length, window.result, waited))
    totals = Totals(*most, *map(jnp.add, state.totals[4:], (waited, *_ended(-step.change, start))))
    clock = _Clock(
        front,
        jnp.where(step.updates, step.nominal, state.clock.nominal),
        state.clock.lasting + step.lasting,
        _unseen_after(walk, state.clock, queues, step, window, length),
    )
    # A step reads for the next one. Reading a table before writing it would copy it.
    ahead = _read(walk, slots, patches, _Times(start, earliest, ideal), following)
    return _State(slots, patches, ahead, decoded, totals, clock, queues, supply), None


def _read(walk: _Walk, slots: Array, patches: Array, times: _Times, step: Steps) -> _Read:
    times = _Times(*(jnp.where(step.opens, 0, time) for time in times))
    for source, kind, lag in zip(step.source, step.counts_from, step.lag, strict=True):
        ideal = jnp.where(kind == START, NOTHING, source) * TIMES + IDEAL_END
        places = (source * TIMES + kind, source * TIMES + jnp.minimum(kind, END), ideal)
        found = (
            row(slots, place) + added for place, added in zip(places, (lag, lag, 0), strict=True)
        )
        times = _Times(*map(jnp.maximum, times, found))
    own, *above = (
        Patch(*(row(patches, patch * walk.fields + field) for field in range(walk.fields)))
        for patch in (step.use.patch, *step.use.above)
    )
    return _Read(times, own, above)


def _queues_at(walk: _Walk, state: _State, step: Steps, front: Array) -> Queues:
    def updated() -> Queues:
        # Chains of gates run side by side, and the step of the leading one moves the front for
        # all of them. So the clock takes as long as one gate to catch up.
        gate = (1 + NOMINAL_WAIT) * walk.sizes.windows.distance
        share = jnp.minimum((step.nominal - state.clock.nominal) / gate, 1)
        return _caught_up(walk, state.clock._replace(front=front), state.queues, share)

    return lax.cond(step.updates, updated, lambda: state.queues)


def _caught_up(walk: _Walk, clock: _Clock, queues: Queues, share: Array | int) -> Queues:
    elapsed, (rounds, decodes, work) = (clock.front - queues.total.time) * share, clock.unseen
    new = Offered(elapsed, rounds + clock.lasting * elapsed, decodes, work)
    return advanced(walk.sizes.windows, walk.machine, walk.terms, queues, new)


def _step_window(
    walk: _Walk, read: _Read, queues: Queues, step: Steps, index: Array, start: Array, length: Array
) -> Window:
    """A merge or an awaited instruction adds a window, and a discard closes the patch's last."""
    sizes, terms, zero = walk.sizes, walk.terms, walk.zero
    waits, end = queues.waits, start + length
    first = jnp.where(step.action == INJECTS, end, start)
    born = Patch(first, zero, waits.so_far, *[zero] * (walk.fields - 3))
    patch = _either(step.use.is_birth, born, read.patch)
    unchanged = Window(patch, zero, zero, zero)

    def with_window() -> Window:
        luck = jax.tree.map(lambda column: row(column, index % _SAMPLES), walk.samples)
        window = window_of(sizes, terms, waits, step, luck, patch, read.above, start, end)
        return _either(length > 0, window, unchanged)

    has_window = (step.action == MERGES) | step.is_awaited & (step.action == WAITS)
    return lax.switch(
        (step.use.patch != SCRATCH) * (has_window + 2 * (step.action == DISCARDS)),
        [lambda: unchanged, with_window, lambda: closed(sizes.windows, terms, waits, patch, start)],
    )


def _unseen_after(
    walk: _Walk, clock: _Clock, queues: Queues, step: Steps, window: Window, length: Array
) -> list[Array]:
    windows, repeats = walk.sizes.windows, queues.waits.repeats
    # An injection's rounds are not decoded.
    spared = (step.action == INJECTS) * step.change * length * repeats / windows.spacing
    more = (
        step.brief * length,
        window.decodes - spared,
        window.work - spared * idle_time(windows, walk.terms),
    )
    return [~step.updates * old + new for old, new in zip(clock.unseen, more, strict=True)]


def _close_survivors(walk: _Walk, state: _State, survives: Array) -> tuple[Totals, Queues]:
    """The program's end discards the patches that are still alive."""
    totals, fields = state.totals, walk.fields
    patch = Patch(*(state.patches[field::fields] for field in range(fields)))
    last = closed(walk.sizes.windows, walk.terms, state.queues.waits, patch, totals.cycles)
    result, decodes, work = (jnp.where(survives, own, 0) for own in last[1:])
    rounds, moment, second_moment = _ended(survives.sum(), totals.cycles)
    totals = totals._replace(
        settled=jnp.maximum(totals.settled, largest(result.T)),
        rounds=totals.rounds + rounds,
        moment=totals.moment + moment,
        second_moment=totals.second_moment + second_moment,
    )
    unseen = [*map(jnp.add, state.clock.unseen, (walk.zero, decodes.sum(0), work.sum(0)))]
    clock = state.clock._replace(front=totals.cycles, unseen=unseen)
    return totals, _caught_up(walk, clock, state.queues, 1)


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
