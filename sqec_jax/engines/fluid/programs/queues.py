"""The queues for lanes, as a program's path goes on. Times are cycles, for each row and candidate.

Each resource has a backlog, which grows with the work that the path has met and drains as its clock
advances. A longer wait brings more idle rounds and so more work. That loop decides whether a busy
phase is caught up or runs away, and no mean load shows it.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.arrays.plan import APPLY, DECODE, FEEDBACK, PARALLEL, SLIDING
from sqec_jax.engines.fluid.programs.lanes import Machine, Offered, members_of
from sqec_jax.engines.fluid.programs.steps import Windows
from sqec_jax.engines.fluid.programs.terms import Terms, idle_time
from sqec_jax.engines.fluid.service import NEVER, largest

# The present load is a mean over about this many windows of a patch.
_MEMORY = 8
# In cycles. A shorter mean wait is rare, and must not tip every result that ends on a cycle.
_NO_WAIT = 0.01


class Waits(NamedTuple):
    """What a window meets now."""

    # Before its data is there, and after it is final.
    up: Array
    down: Array
    # For each step of a decode: a wait for all, and with some chance an exponential one.
    steady: Array
    length: Array
    log_chance: Array
    # The mean for a whole decode.
    mean: Array
    # Its integral over the time up to now.
    so_far: Array
    # An idle window's decodes, with second ones after mispredictions.
    repeats: Array


class Queues(NamedTuple):
    total: Offered
    recent: Offered
    # The time that the row's resource needs for its unfinished work: negative with idle lanes.
    backlog: Array
    # The row's wait, summed over all rounds.
    waited: Array
    waits: Waits


def empty(machine: Machine) -> Queues:
    zero, rows = 0 * machine.cycle, 0 * machine.time
    nothing, steps = Offered(zero, zero, zero, zero), rows[machine.is_step]
    waits = Waits(zero, zero, steps, steps, steps, zero, zero, zero + 1)
    return Queues(nothing, nothing, rows, rows, waits)


def advanced(
    windows: Windows, machine: Machine, terms: Terms, queues: Queues, new: Offered
) -> Queues:
    """The queues after more work, whose decodes leave out those that idle patches would have."""
    apart, whole, sharing = windows.spacing, idle_time(windows, terms), machine.sharing
    idle = new.rounds / apart * queues.waits.repeats
    new = new._replace(decodes=new.decodes + idle, work=new.work + idle * whole)
    total = Offered(*map(jnp.add, queues.total, new))
    kept = 1 / (1 + new.time / (_MEMORY * jnp.maximum(apart, windows.distance)))
    recent = Offered(*(kept * old + more for old, more in zip(queues.recent, new, strict=True)))
    span, age = jnp.maximum(recent.time, apart), jnp.maximum(total.time, apart)
    patches = jnp.maximum(recent.rounds / span, 1)

    # A dedicated lane takes whole patches, and batches fill as decodes come faster.
    each, lanes = patches / machine.lanes, jnp.where(machine.is_dedicated, 1, machine.lanes)
    rate = jnp.maximum(recent.decodes, 0) / span
    members = members_of(windows, machine.batches, rate, patches)
    scale = jnp.where(machine.is_dedicated, jnp.maximum(1 / each, 1), 1) * machine.members / members
    sources = jnp.maximum(each * lanes / members, 1)
    load = jnp.clip(scale * sharing.lane_time(recent) / span, 1e-30, 1)
    backlog = queues.backlog + scale * sharing.lane_time(new) - new.time
    # An instruction's work is charged at its start, so the lanes' idle time during it counts too.
    backlog = jnp.clip(backlog, (load - 1) * (machine.hold + windows.distance), terms.horizon)

    # Resources in series pass work on at the slowest one's pace, so only it keeps a queue. Work
    # that must come back to the resource is part of its backlog, but not yet of its queue.
    most = jnp.maximum(largest(backlog.T), 0)
    steady = jnp.where(backlog >= most, backlog, 0) / (1 + sharing.returns * load)

    # Each patch's windows come regularly, and merges put the patches out of step. This is the
    # nD/G/c queue: Sakasegawa's, but N regular sources leave no more work than a Brownian bridge.
    chance = load ** (jnp.sqrt(2 * (lanes + 1)) - 1)
    length = sharing.under_way / (1 - load + jnp.sqrt(2 / jnp.pi / sources))
    # Random times do pile up, but no further than a random walk has got by now.
    so_far = jnp.clip(scale * sharing.lane_time(total) / age, 0, load)
    length += sharing.by_chance / (1 - so_far + jnp.sqrt(2 / jnp.pi * apart / (sources * age)))
    length, held = length / lanes, 0 * most
    if windows.windowing == SLIDING:
        # A chain has one window under way, so only the patches beyond the lanes can queue. The
        # rest of the backlog waits in the chains.
        is_chain = (terms.prediction >= NEVER) & machine.is_step[:, None]
        beyond = jnp.maximum(1 - lanes / sources, 1e-30)
        chance *= jnp.where(is_chain, jnp.sqrt(beyond), 1)
        over = is_chain * jnp.maximum(steady - beyond * sources / lanes * machine.hold, 0)
        steady, held = steady - over, largest(over.T)
    chance *= chance * length > _NO_WAIT
    wait, steps = steady + chance * length, machine.is_step
    mean = (machine.reach * wait)[steps].sum(0)
    waits = Waits(
        up=wait[:DECODE].sum(0) + held,
        down=wait[FEEDBACK] + wait[APPLY],
        steady=steady[steps],
        length=length[steps],
        log_chance=jnp.log(jnp.maximum(chance[steps], 1e-30)),
        mean=mean,
        so_far=queues.waits.so_far + queues.waits.mean * new.time,
        repeats=_repeats(windows, terms, whole + mean),
    )
    return Queues(total, recent, backlog, queues.waited + wait * new.rounds, waits)


def _repeats(windows: Windows, terms: Terms, time: Array) -> Array:
    """A window speculates if the one that it waits for, which takes `time`, is not done."""
    miss = (terms.prediction < NEVER) * terms.miss

    def outlasts(head_start: Array | int) -> Array:
        # The logistic law with the decode's own spread.
        lead = time - jnp.minimum(jnp.maximum(head_start, terms.prediction), terms.horizon)
        return miss * jax.nn.sigmoid(lead * np.pi / np.sqrt(3) / terms.spread)

    if windows.windowing != PARALLEL:
        return 1 + outlasts(windows.commit)
    # Every other window is a sink, between two sources.
    later, earlier = outlasts(0), outlasts(2 * windows.spacing)
    return 1 + (later + earlier - later * earlier) / 2
