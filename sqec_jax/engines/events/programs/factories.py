"""Magic states, and the critical path that tells their delay from the decoders'.

The rules are those of `explicit.factories` and `explicit.program`.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.engines.events import results
from sqec_jax.engines.events.records import Moment, Supplied
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives.comparator import first
from sqec_jax.engines.primitives.indexing import get
from sqec_jax.engines.primitives.state import STATE_WAITS, STATES
from sqec_jax.engines.primitives.tags import TOO_LATE


def freed(run: Run, tag: Array, index: Array) -> Supplied:
    """The latest of the moments that the instruction has waited for."""
    return run.layout.freed.at(run, run.slot(tag) * run.capacity.instructions + index)


def finish(run: Run, tag: Array) -> Supplied:
    """The latest end of an instruction so far. Its `states` counts all that have been taken."""
    return run.layout.finishes.at(run, run.slot(tag))


def _later(one: Any, other: Any) -> tuple[Array, Array]:
    wins = (other[0] > one[0]) | (other[0] == one[0]) & (other[1] > one[1])
    return jnp.where(wins, other[0], one[0]), jnp.where(wins, other[1], one[1])


def delay_to(moment: Moment, when: Array, credit: Array) -> None:
    when, credit = _later(moment.read("when", "credit"), (when, credit))
    moment.set(when=when, credit=credit)


def take_states(run: Run, tag: Array, index: Array, count: Array, cycle: Array) -> Array:
    """Gives the cycles that the instruction waits for them. It asks now, as `cycle` starts."""
    supply = run.context.programs and run.context.programs.supply
    assert supply is not None
    qec, own, taken = run.settings(tag), freed(run, tag, index), finish(run, tag)
    factories, time = (get(column, qec.pipeline) for column in (supply.factories, supply.time))
    now, length, before = first(run.now), first(qec.cycle), taken.states
    request = now, own.credit

    def cycles_until(tick: Array) -> Array:
        return lax.div(tick - now + length - 1, length)

    def take(number: Array, *latest: Array) -> tuple[Any, ...]:
        place = run.slot(tag) * run.capacity.factories + lax.rem(number, factories)
        frontier = run.layout.factories.at(run, place)
        when, credit = frontier.read("when", "credit")
        when, credit = _later(request, (jnp.where(number < factories, -1, when), credit))
        frontier.set(when=jnp.minimum(when + time, TOO_LATE), credit=credit)
        latest = _later(latest, (when, credit))
        run.add(tag, None, STATE_WAITS, cycles_until(latest[0]))
        return number + 1 < before + count, number + 1, *latest

    taken.states, when, credit = run.loop(True, take, before, *request)
    wait = cycles_until(when)
    run.add(tag, None, STATES, count)
    results.raise_to(run.layout.longest_state_wait.at(run, qec.pipeline), wait)
    own.set(when=cycle + wait, credit=credit, states=count, wait=wait)
    return wait
