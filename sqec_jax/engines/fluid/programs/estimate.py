"""A batch's programs: each one's longest path, with the queues for lanes that it meets."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import DECODE, PARALLEL, Plan
from sqec_jax.engines.fluid.programs import verdict
from sqec_jax.engines.fluid.programs.lanes import Machine, Offered
from sqec_jax.engines.fluid.programs.path import longest_path
from sqec_jax.engines.fluid.programs.steps import Counts, Sizes, Steps, Walk, Windows
from sqec_jax.engines.fluid.programs.terms import Terms, idle_time, terms_of
from sqec_jax.engines.fluid.service import largest, ratio


class Run(NamedTuple):
    """For one pipeline, of each of its intervals."""

    cycles: Array
    ideal_cycles: Array
    groups: Array
    waited: Array
    # In ticks, from the last cycle's end to the last apply's.
    tail: Array
    # For each row: its calls, their lane time, what their volumes and sizes add, and their waits.
    calls: Array
    work: Array
    sampled: Array
    wait: Array
    # As `all_loads`, where a limit may be passed; and else 0.
    load: Array
    # With factories: the states taken, and the sum of their waits in cycles.
    states: Array | None
    state_waits: Array | None


def runs_of(plans: Plan, walks: tuple[Walk | None, ...]) -> Run:
    """For each candidate and pipeline. One with no program has another's, which means nothing."""
    runs = {}
    for index, walk in enumerate(walks):
        if walk:
            windowing, *lengths = walk.sizes.windows
            sizes = walk.sizes._replace(windows=Windows(windowing, 0, 0, 0))
            machine, terms = _terms_of(plans, index, sizes, lengths)
            runs[index] = _run_of(sizes, lengths, walk.steps, walk.counts, machine, terms)
    each = [runs.get(index, runs[min(runs)]) for index in range(len(walks))]
    return jax.tree.map(lambda *own: jnp.stack(own, 1), *each)


@partial(jax.jit, static_argnums=(1, 2))
def _terms_of(plans: Plan, index: int, sizes: Sizes, lengths: list[Array]) -> tuple[Machine, Terms]:
    sizes = sizes._replace(windows=Windows(sizes.windows.windowing, *lengths))
    size = len(plans.seed)
    plans = jax.tree.map(lambda array: jnp.broadcast_to(array, (size, *array.shape[1:])), plans)
    return jax.vmap(lambda plan: terms_of(plan, index, sizes))(plans)


@partial(jax.jit, static_argnums=0)
def _run_of(
    sizes: Sizes, lengths: list[Array], steps: Steps, counts: Counts, machine: Machine, terms: Terms
) -> Run:
    """Compiled apart from the terms, so that it serves every kind of decoder and effect."""
    windows = Windows(sizes.windows.windowing, *lengths)
    machine, terms = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), (machine, terms))
    sizes = sizes._replace(windows=windows)
    totals, queues, supply = longest_path(sizes, steps, counts, machine, terms)
    # The queues' count of rounds follows their clock, and is only near the true one.
    seen, whole = queues.total, idle_time(windows, terms)
    more = (totals.rounds - seen.rounds) / windows.spacing
    offered = Offered(totals.cycles, totals.rounds, seen.decodes + more, seen.work + more * whole)

    results, is_parallel = offered.decodes, windows.windowing == PARALLEL
    if is_parallel and not sizes.is_aligned:
        results = jnp.minimum(results, (results + counts.lifetimes) / 2)
    is_step, waits = machine.is_step[:, None], ratio(queues.waited, seen.rounds)
    calls = jnp.where(is_step, offered.decodes, results).at[:DECODE].set(offered.rounds)
    calls *= machine.reach / machine.members
    longer = is_step * machine.hold * (ratio(offered.work, offered.decodes * whole) - 1)
    least = terms.up + (1 + is_parallel) * whole + terms.down
    backlog = jnp.maximum(largest(queues.backlog.T), 0)
    tail = jnp.maximum(totals.settled - totals.cycles, least + backlog)

    of_chain = jnp.maximum(
        verdict.chain_load(windows, machine, terms, waits),
        verdict.backlog_load(windows, counts, terms, totals, queues.waits, tail),
    )
    of_lanes = verdict.lane_loads(windows, counts, machine, terms, totals, offered)
    # Behind a full resource the chain waits too, but it is not the cause.
    of_chain *= largest(of_lanes.T) <= 1
    load = jnp.concatenate([of_lanes, jnp.stack([0 * tail, of_chain])])
    run = Run(
        *(totals.cycles, totals.ideal_cycles, counts.groups + 0 * tail, totals.waited),
        tail=tail * machine.cycle,
        calls=calls,
        work=calls * (machine.hold + longer) * machine.cycle,
        sampled=calls * (machine.added + longer * machine.cycle),
        wait=calls * waits * machine.cycle,
        load=jnp.where(load > 1, load, 0),
        states=supply and supply.states,
        state_waits=supply and supply.waited,
    )
    return jax.tree.map(jnp.transpose, run)
