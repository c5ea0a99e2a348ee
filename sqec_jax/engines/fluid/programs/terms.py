"""What a program's longest path needs to know of the machine. For one candidate."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.base.limits import MAX_ROUNDS, MAX_TICKS
from sqec_jax.engines.fluid import queueing
from sqec_jax.engines.fluid.points import Points, shuffled
from sqec_jax.engines.fluid.programs.walk import Sizes
from sqec_jax.engines.fluid.service import NEVER, floats, largest, ratio, service_of
from sqec_jax.engines.fluid.variation import Cumulants, cumulants_of, deviations
from sqec_jax.plan import randomness as fixed
from sqec_jax.plan.arrays import (
    APPLY,
    DECODE,
    FEEDBACK,
    NO_GUESSES,
    PARALLEL,
    Plan,
    decoder_of,
    on_rows,
)
from sqec_jax.plan.loads import is_decode, mean_draw, miss_rate, reach

# Without windows, so many of an instruction's last rounds may be the last to be applied.
_LAST_ROUNDS = 32
# A program that runs away is cut off this far below the limits on ticks and rounds.
_HEADROOM = 2.0**-12


class Terms(NamedTuple):
    """Of one pipeline."""

    # From a cycle's end to its syndrome's arrival, and from a final window to its apply's end.
    up: Array
    down: Array
    # A decode's mean time at each volume from 1. At each point: a factor on it, and a wait.
    by_volume: Array
    factor: Array
    queued: Array
    mean_queued: Array
    # The spread of what an idle window adds to its chain, and the mean wait that this settles at.
    scatter: Array
    chain_wait: Array
    # Without speculation, a guess never comes and is always wrong.
    guess: Array
    miss: Array
    # The hash that, with a group's number, says whether it is needed, and the odds that it is.
    key: Array
    odds: Array
    # A program that has run away goes no further than this.
    horizon: Array


class Machine(NamedTuple):
    """For each row of one pipeline. Times are cycles."""

    cycle: Array
    patches: Array
    # A call's mean time and hold, for an idle window. `added` is the part that is drawn, in ticks.
    time: Array
    hold: Array
    added: Array
    # The squared coefficient of variation of its hold.
    scatter: Array
    # Its calls for each round or window, and the lanes that they may take.
    calls: Array
    lanes: Array
    is_wired: Array
    shares_with: Array


def terms_of(plan: Plan, index: int, sizes: Sizes, points: Points) -> tuple[Machine, Terms]:
    pipelines, programs, service = plan.pipelines, plan.programs, service_of(plan)
    assert programs is not None
    windows, cycle = sizes.windows, service.cycle[index]
    rows = np.flatnonzero(is_decode(pipelines))
    shares = (reach(pipelines) * service.present)[index]
    patches, lanes = floats(pipelines.patches[index]), floats(plan.lanes[pipelines.resource[index]])
    members, before, is_wired = jnp.ones_like(shares), 0 * shares, shares < 0
    sized, guess = jnp.zeros((len(rows), 1)), jnp.asarray(NEVER)
    if (architecture := pipelines.architecture) is not None:
        # Windows come out of step, so a batch gets those that chance brings while it is open.
        is_wired, most = architecture.wired[index] > 0, jnp.maximum(architecture.batch[index], 1)
        rate = shares * jnp.maximum(patches / jnp.where(is_wired, lanes, 1) - 1, 0) / cycle
        rate *= (1 + (windows.windowing == PARALLEL)) / pipelines.stride[index]
        members = jnp.minimum(1 + rate * architecture.batch_wait[index], most)
        filling = jnp.where(members < most, architecture.batch_wait[index], ratio(most - 1.0, rate))
        before = architecture.latency[index] + filling * (1 + (members < most) / members) / 2
        sized = floats(architecture.call_time[index])
        has_guesses = architecture.guess_odds[index] != NO_GUESSES
        guess = jnp.where(has_guesses, architecture.guess_latency[index] / cycle, NEVER)

    # For each step of a decode and each volume, what is added to the plan's time.
    size = jnp.ceil(members[rows]).astype(int) - 1
    if windows.windowing:
        times = floats(programs.time[index, :, : sizes.volumes])
        added = jnp.take_along_axis(
            times, jnp.minimum(size, times.shape[-1] - 1)[:, None, None], -1
        )
        added = added[..., 0]
        if (draws := programs.draws) is not None:
            odds = jnp.diff(floats(draws.cumulative[index]), prepend=0.0) / 2.0**fixed.UNIFORM_BITS
            means = (odds * (draws.low[index] + draws.width[index] / 2)).sum(-1)
            scale = programs.scale[index, :, : sizes.volumes] / 2.0**fixed.FACTOR_BITS
            added += means[programs.table[index, :, : sizes.volumes]] * scale
    else:
        added = jnp.take_along_axis(sized, jnp.minimum(size, sized.shape[-1] - 1)[:, None], -1)
        if pipelines.draws is not None:
            added += mean_draw(pipelines.draws)[index, rows, None]
    effects = service.effects[index].sum(-1)
    fixed_time = floats(pipelines.time[index, :-1]) + effects + before
    idle = on_rows(added[:, jnp.minimum(_idle_volume(sizes), added.shape[-1]) - 1])
    time = fixed_time + idle
    hold = pipelines.hold[index, :-1] + (effects + idle) * pipelines.holds_to_end[index]
    by_volume = (shares[rows, None] * (fixed_time[rows, None] + added)).sum(0)

    off = deviations(pipelines, service, rows, 0 * rows, points)[index]
    taken = points.levels("step 0") < shares[rows, None]
    at_points = (taken * jnp.maximum(time[rows, None] + off, 0)).sum(0)
    factor = ratio(at_points, points.mean(at_points))
    variance = cumulants_of(pipelines, service).variance[index] * pipelines.holds_to_end[index]
    resource = pipelines.resource[index]
    machine = Machine(
        *(cycle, patches, shares * time / cycle, hold / cycle, idle, ratio(variance, hold**2)),
        *(shares / members, lanes, is_wired, resource[:, None] == resource),
    )

    step = jnp.argmax(plan.steps.pipeline == index)
    key = _mixed(plan.seed.astype(jnp.uint64) + np.uint64(fixed.GOLDEN))
    for number in (plan.steps.job[step], plan.steps.interval[step]):
        key = _mixed(key + number.astype(jnp.uint64) * np.uint64(fixed.GOLDEN))
    return machine, Terms(
        up=machine.time[:DECODE].sum(),
        down=machine.time[FEEDBACK] + machine.time[APPLY],
        by_volume=by_volume / cycle,
        factor=factor,
        queued=0 * factor,
        mean_queued=0 * cycle,
        scatter=0 * cycle,
        chain_wait=0 * cycle,
        guess=guess,
        miss=(miss_rate(pipelines) * jnp.ones_like(service.cycle))[index],
        key=_mixed(key ^ np.uint64(fixed.CORRECTION_SALT)),
        odds=programs.odds[index],
        horizon=lax.stop_gradient(
            _HEADROOM * jnp.minimum(MAX_TICKS / cycle, MAX_ROUNDS / sizes.patches)
        ),
    )


def _idle_volume(sizes: Sizes) -> Array:
    windows = sizes.windows
    return windows.commit + windows.buffer * (1 + (windows.windowing == PARALLEL))


def idle_time(sizes: Sizes, terms: Terms) -> Array:
    return terms.by_volume[jnp.minimum(_idle_volume(sizes), len(terms.by_volume)) - 1]


def is_step(machine: Machine) -> np.ndarray:
    return decoder_of(np.arange(len(machine.time))) >= 0


def with_waits(
    sizes: Sizes, points: Points, machine: Machine, terms: Terms, waits: queueing.Wait
) -> Terms:
    windows, decodes = sizes.windows, is_step(machine)
    mean = waits.mean * jnp.minimum(machine.calls, 1)
    # Each cycle's patches take turns at the stages that every round has.
    in_turns = (
        jnp.maximum(machine.patches * jnp.minimum(machine.calls, 1) / machine.lanes - 1, 0)
        / 2
        * machine.hold
    )
    at_once = in_turns[: DECODE if windows.windowing else None].max()
    drawn = waits.at(jnp.log(points.levels("wait")))
    queued = ((decodes * jnp.minimum(machine.calls, 1))[:, None] * drawn).sum(0)
    queued *= ratio((decodes * mean).sum(), points.mean(queued))
    terms = terms._replace(
        up=terms.up + at_once + mean[:DECODE].sum(),
        down=terms.down + mean[FEEDBACK] + mean[APPLY],
        queued=queued,
        mean_queued=(decodes * mean).sum(),
    )
    time = idle_time(sizes, terms) * terms.factor
    if not windows.windowing:
        # A slow decode of an earlier round can be the last to end.
        back = jnp.where(np.arange(_LAST_ROUNDS) < windows.distance, np.arange(_LAST_ROUNDS), NEVER)
        others = np.searchsorted(
            points.weights.cumsum(), shuffled("rounds", len(back), points.size)
        )
        others[0] = np.arange(points.size)
        latest = largest((time[np.minimum(others, points.size - 1)] - back[:, None]).T)
        return terms._replace(queued=terms.queued + latest - time)
    moments = (points.mean(time**power) for power in (1, 2, 3))
    link = Cumulants.of_moments(*moments).with_chance(terms.miss)
    wait = queueing.on_one_lane(link, jnp.asarray(1.0 * windows.commit), jnp.asarray(NEVER))
    scatter = jnp.sqrt(2 / jnp.pi * link.variance + queueing.TINY**2)
    return terms._replace(scatter=scatter, chain_wait=wait.mean)


def _mixed(x: Array) -> Array:
    """`randomness.mix`, on arrays."""
    for shift, factor in ((30, fixed.MIX_FIRST), (27, fixed.MIX_SECOND)):
        x = (x ^ x >> np.uint64(shift)) * np.uint64(factor)
    return x ^ x >> np.uint64(31)


def is_needed(terms: Terms, group: Array) -> Array:
    """The exact engines' own choice, so that the ideal cycles are theirs."""
    word = _mixed(terms.key + group.astype(jnp.uint64) * np.uint64(fixed.GOLDEN))
    return (word >> np.uint64(64 - fixed.UNIFORM_BITS)).astype(int) < terms.odds
