"""The loads that say whether a program keeps up. They err upwards, so the verdict errs to "no"."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import PARALLEL, SLIDING
from sqec_jax.engines.fluid.programs.lanes import Machine, Offered, members_of
from sqec_jax.engines.fluid.programs.path import Totals
from sqec_jax.engines.fluid.programs.queues import Waits
from sqec_jax.engines.fluid.programs.steps import Counts, Windows
from sqec_jax.engines.fluid.programs.terms import Terms, idle_time
from sqec_jax.engines.fluid.service import NEVER, ratio

# A program is said to keep up only if it could take this much of whatever is estimated.
_MARGIN = 1.1
# Nor if a delay that would count as a backlog has more than this chance to come at its end.
_UNLUCKY = 0.01


def lane_loads(
    windows: Windows,
    counts: Counts,
    machine: Machine,
    terms: Terms,
    totals: Totals,
    offered: Offered,
) -> Array:
    """For each row."""
    # Patches come and go. As many rounds, as widely spread but evenly, would take this long.
    middle = ratio(totals.moment, totals.rounds)
    spread = jnp.maximum(ratio(totals.second_moment, totals.rounds) - middle**2, 1 / 12)
    busy_span = jnp.minimum(jnp.sqrt(12 * spread), jnp.maximum(totals.cycles, 1))

    # Behind a backlog, all patches idle and every window takes predictions.
    miss, is_parallel = (terms.prediction < NEVER) * terms.miss, windows.windowing == PARALLEL
    decodes = offered.rounds / windows.spacing * (1 + miss * (1 - is_parallel * miss / 2))
    idling = offered._replace(decodes=decodes, work=decodes * idle_time(windows, terms))
    work = jnp.maximum(*map(machine.sharing.lane_time, (offered, idling)))
    # Nor do merges then help to fill a batch.
    patches, batches = jnp.maximum(ratio(offered.rounds, offered.time), 1), machine.batches
    members = jnp.minimum(
        batches.members((patches - 1) / windows.spacing, 1),
        members_of(windows, batches, patches / windows.spacing, patches),
    )
    work *= machine.drifted * machine.members / members
    # As in the exact verdict, all the patches of a dedicated lane are taken to live at once.
    fullest = ratio(work * machine.lanes * jnp.ceil(counts.patches / machine.lanes), offered.rounds)
    return _MARGIN * jnp.where(machine.is_dedicated, fullest, work / busy_span)


def chain_load(windows: Windows, machine: Machine, terms: Terms, waits: Array) -> Array:
    """Of an idle patch's sliding windows, with each row's mean wait for a lane."""
    more = _MARGIN * waits + machine.gathering
    time = (machine.time * machine.drifted + machine.reach * more)[machine.is_step].sum(0)
    time *= jnp.where(terms.prediction < NEVER, _MARGIN, 1)
    return (windows.windowing == SLIDING) * terms.miss * time / windows.commit


def backlog_load(
    windows: Windows, counts: Counts, terms: Terms, totals: Totals, waits: Waits, tail: Array
) -> Array:
    """An exact run is behind if its `tail` outlasts a result's time to cross all its patches.

    A wait that has grown in a busy phase may come down again here, and not there.
    """
    decode, trip = idle_time(windows, terms), terms.up + terms.down
    half = (counts.patches / 2 + 1) * (trip + (1 + (windows.windowing == PARALLEL)) * decode)
    unlucky = terms.late.at(jnp.log(_UNLUCKY / counts.patches)[None])[..., 0]
    unlucky += (waits.length * jnp.maximum(waits.log_chance - jnp.log(_UNLUCKY), 0)).sum(0)
    by_luck = (unlucky > 0) * (tail + unlucky - (counts.patches + 2) * (trip + decode))
    late = jnp.maximum(jnp.maximum(tail - half, by_luck), totals.longest_wait - terms.patience)
    return 1 + ratio(jnp.maximum(late, 0), totals.cycles)
