"""The spacing of cycles whose patches share lanes under a backlog limit. For one pipeline.

First come, first served locks such cycles into convoys, and which order they lock into depends on
every time. So the first few laps of the backlog limit are run, as a max-plus recurrence at the mean
times, and their period is taken. A stage serves its rounds in order and frees its lanes in order,
so only the head of each stage matters and an operation's cost does not grow with the lanes.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from sqec_jax.arrays.plan import APPLY, DECODE, FEEDBACK
from sqec_jax.engines import devices
from sqec_jax.engines.fluid.service import NEVER, floats
from sqec_jax.engines.native import as_one_loop, computed_once

# The most laps, and the most rounds in flight. Beyond those, patches go in groups.
_LAPS, _IN_FLIGHT = 16, 256
# The fullest resource sets the pace once it has been busy for so many laps.
_BUSY_LAPS = _LAPS // 4
# Under a higher backlog limit, one cycle's place in the order hardly changes the spacing.
MOST_CYCLES = 32
# Times differ only past the rounding of floats: of a lap's sum, and of one time.
_ROUNDING, _LATER = 1e-9, 1 + 1e-13


class _Stages(NamedTuple):
    """Times have a last axis: the time itself, which decides the order, and then any slopes."""

    # For each stage: a ring of its rounds' starts, how many it has served, and how many of the
    # lanes that those held have been taken again.
    starts: Array
    served: Array
    retaken: Array
    # The rounds of the cycles that have run, and when the last of those ended.
    measured: Array
    cycled: Array
    # When the latest operation was ready, and the sum of those times over the lap.
    now: Array
    total: Array
    # Whether the cycle or the resource that would set the pace has been idle in the lap.
    has_idled: Array


class _Run(NamedTuple):
    laps: Array
    has_settled: Array
    # The last lap in which what would set the pace was idle.
    idled: Array
    # For each lap, the mean time at which its operations were ready.
    means: Array
    stages: _Stages


def period(
    station: Array,
    lanes: Array,
    time: Array,
    work: Array,
    cycle: Array,
    patches: Array,
    window: Array,
) -> Array:
    """The spacing, or 0 if the cycle or a full resource sets it; and a stall on the way there.

    `work` is each row's lane time for one cycle. A `window` of 0 gives zeros, at no cost.
    """
    order = np.array([*range(DECODE + 1), *range(APPLY + 1, len(time)), FEEDBACK, APPLY])
    groups = jnp.minimum(patches, _IN_FLIGHT // jnp.maximum(window, 1))
    # Groups get their share of the lanes, on which they must take as many turns as the patches do,
    # and keep each lane as busy.
    turns = jnp.ceil(patches / lanes)
    most = jnp.where(turns > 1, jnp.ceil(groups / jnp.maximum(turns - 1, 1)) - 1, NEVER)
    fewer = jnp.round(lanes * groups / patches)
    fewer = jnp.maximum(jnp.minimum(fewer, most), jnp.ceil(groups / turns))
    hold = work / groups * (fewer / lanes)
    load = ((station[:, None] == station) * work).sum(-1) / lanes
    fullest = jnp.where(load.max() > cycle, station[load.argmax()], -1)
    columns = (station[order], jnp.minimum(fewer, _IN_FLIGHT)[order])
    counts = jnp.concatenate(
        [own.astype(int).ravel() for own in (groups, window, fullest, *columns)]
    )
    return _period(jnp.concatenate([cycle[None], time[order], hold[order]]), counts)


@jax.custom_jvp
def _period(durations: Array, counts: Array) -> Array:
    return _in_turn(durations[:, None], counts)[:, 0]


@_period.defjvp
def _with_slope(given: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """In a given order the period is linear in the durations, so the run can count each of them."""
    durations, counts = given
    seeded = jnp.column_stack([lax.stop_gradient(durations), jnp.eye(len(durations))])
    found = _in_turn(seeded, counts)
    slopes = found[:, 1:]
    return found[:, 0] + slopes @ (durations - seeded[:, 0]), slopes @ changes[0]


def _in_turn(durations: Array, counts: Array) -> Array:
    """On a CPU, each candidate of a batch takes only the laps that it needs."""

    def run(durations: Array, counts: Array) -> Array:
        return as_one_loop(_laps, durations, *counts[:3], *jnp.split(counts[3:], 2))

    return (sequential_vmap(run) if devices.on_cpu() else run)(durations, counts)


def _laps(
    durations: Array, patches: Array, window: Array, fullest: Array, station: Array, lanes: Array
) -> Array:
    cycle, (time, hold) = durations[0], jnp.split(durations[1:], 2)
    rows, zero = np.arange(len(time)), jnp.zeros_like(cycle)
    operations, is_same = window * patches * len(rows), station[:, None] == station

    def later(a: Array, b: Array) -> Array:
        return jnp.where(b[0] > a[0], b, a)

    def operate(_: Array, state: _Stages) -> _Stages:
        starts, served, retaken, measured, cycled, _, total, has_idled = state

        # The next readout is of this cycle, or else of one that the backlog limit must allow.
        opens, applies = served[0] == measured, measured - (window - 1) * patches
        numbers = jnp.concatenate([served[1:], applies[None] - 1, retaken])
        places = np.tile(rows, 2) * _IN_FLIGHT + (numbers & (_IN_FLIGHT - 1))
        # Were these reads repeated in their users, each write would copy the rings.
        heads = computed_once(lambda a, at: a.at[at].get(mode="promise_in_bounds"), starts, places)
        done, freed = heads[: len(rows)] + time, heads[len(rows) :] + hold
        next_cycled = jnp.where(served[-1] >= applies, later(cycled, done[-1]) + cycle, NEVER)
        ready = jnp.where(opens, next_cycled, cycled)
        row = jnp.zeros((), int)
        for own in rows[1:]:
            head = done[own - 1]
            # At a tie the older round goes first, and that is the one at the later stage.
            is_first = (served[own] < served[own - 1]) & (head[0] <= ready[0])
            row, ready = jnp.where(is_first, own, row), jnp.where(is_first, head, ready)
        holder, free = row, zero + NEVER
        for own in rows:
            head = freed[own]
            holds = (station[own] == station[row]) & (retaken[own] < served[own])
            is_first = holds & (head[0] < free[0])
            holder, free = jnp.where(is_first, own, holder), jnp.where(is_first, head, free)
        place, opens = row * _IN_FLIGHT + (served[row] & (_IN_FLIGHT - 1)), opens & (row == 0)
        stalls = opens & (fullest < 0) & (done[-1, 0] > cycled[0] * _LATER)
        idles = (station[row] == fullest) & (ready[0] > free[0] * _LATER)
        return _Stages(
            starts=lax.dynamic_update_index_in_dim(starts, later(ready, free), place, 0),
            served=served + (rows == row).astype(int),
            retaken=retaken + (rows == holder).astype(int),
            measured=jnp.where(opens, measured + patches, measured),
            cycled=jnp.where(opens, ready, cycled),
            now=ready,
            total=total + ready,
            has_idled=has_idled | stalls | idles,
        )

    def lap(run: _Run) -> _Run:
        done, _, idled, means, before = run
        begun = before._replace(total=zero, has_idled=np.False_)
        state = lax.fori_loop(0, operations, operate, begun)
        mean = state.total / floats(operations)
        # The order has settled once a lap is the one before, all moved by the same time.
        moves = (state.now - before.now, means[done] - means[jnp.maximum(done - 1, 0)])
        step = mean[0] - means[done, 0]
        settled = jnp.abs(jnp.stack(moves)[:, 0] - step).max() <= _ROUNDING * step
        means = lax.dynamic_update_index_in_dim(means, mean, done + 1, 0)
        return _Run(done + 1, settled, jnp.where(state.has_idled, done + 1, idled), means, state)

    # A resource's lanes begin as if rounds long past had held them, at its first stage.
    is_first = ~(is_same & (rows < rows[:, None])).any(-1)
    past = jnp.full((len(rows) * _IN_FLIGHT, len(zero)), -NEVER)
    none = jnp.zeros((), int)
    retaken = jnp.where(is_first, -lanes, 0)
    idle = _Stages(past, 0 * lanes, retaken, none, zero, zero, zero, jnp.asarray(False))
    # One stall decides the verdict, so only a settled order shows that the cycle sets the pace.
    enough = jnp.where(fullest < 0, _LAPS, _BUSY_LAPS)
    done, settled, idled, means, last = lax.while_loop(
        lambda run: (run.laps < jnp.minimum(run.idled + enough, _LAPS)) & ~run.has_settled,
        lap,
        _Run(none, window == 0, none, jnp.zeros((_LAPS + 1, len(zero))), idle),
    )
    laps = jnp.where(settled, 1, _LAPS // 2)
    is_held = idled > done - jnp.where(settled, 1, _BUSY_LAPS)
    spacing = (means[done] - means[done - laps]) / floats(laps * jnp.maximum(window, 1))
    # A trip that is still changing may yet outgrow the window, so its change counts as a stall.
    drift = means[done] - means[done - 1] - floats(window) * cycle
    stall = jnp.where(idled > 0, last.cycled - floats(done * window) * cycle, 0)
    stall += jnp.where(settled, 0, jnp.sign(drift[0]) * drift)
    return jnp.stack([jnp.where(is_held, spacing, 0), jnp.where(fullest < 0, stall, 0)])
