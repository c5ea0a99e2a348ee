"""What a program's longest path needs to know of the machine. For one candidate."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.analysis.loads import is_decode, mean_draw, miss_rate, reach
from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import (
    APPLY,
    DECODE,
    FEEDBACK,
    NO_SPECULATION,
    PARALLEL,
    Plan,
    on_rows,
)
from sqec_jax.base.limits import MAX_ROUNDS, MAX_TICKS
from sqec_jax.engines.fluid import queueing
from sqec_jax.engines.fluid.points import Points, shuffled
from sqec_jax.engines.fluid.programs.lanes import Batches, Machine, Sharing, gathered, sharing_of
from sqec_jax.engines.fluid.programs.steps import Sizes, Windows
from sqec_jax.engines.fluid.service import NEVER, floats, largest, ratio, service_of
from sqec_jax.engines.fluid.variation import Cumulants, cumulants_of, deviations

# Of equal weight, as the path takes them in turn.
POINTS = Points(512)
# Without windows, so many of an instruction's last rounds may be the last to be applied.
_LAST_ROUNDS = 32
# A program that runs away is cut off this far below the limits on ticks and rounds.
_HEADROOM = 2.0**-10


class Terms(NamedTuple):
    """Of one pipeline."""

    # From a cycle's end to its syndrome's arrival, and from a final window to its apply's end.
    up: Array
    down: Array
    # What random times add to those two. The chance on the way up is summed over all past rounds.
    late_up: queueing.Wait
    late_down: queueing.Wait
    # The same for all the stages together, and for rare steps.
    late: queueing.Wait
    # A decode's mean time at each volume from 1, a factor on it at each point, and its spread.
    by_volume: Array
    factor: Array
    spread: Array
    # For each step of a decode, the share of the decodes that take it.
    shares: Array
    # The spread of what an idle window adds to its chain, and the mean wait that this settles at.
    scatter: Array
    chain_wait: Array
    # Without speculation, a prediction never comes and is always wrong.
    prediction: Array
    miss: Array
    # The hash that, with a group's number, says whether it is needed, and the odds that it is.
    key: Array
    odds: Array
    # No design that keeps up is this far behind. A program that has run away stops at the horizon.
    patience: Array
    horizon: Array
    # With factories: how many there are, and the cycles in which one makes a state.
    factories: Array | None
    production: Array | None


class _Calls(NamedTuple):
    """How each stage's work is gathered into calls, and when a prediction comes."""

    batches: Batches
    # The mean number of members in a call, and whether its timer closes it.
    members: Array
    is_timed: Array
    is_dedicated: Array
    # The mean ticks before a call starts, and the cycles by which the worst wait exceeds the mean.
    before: Array
    gathering: Array
    prediction: Array


def terms_of(plan: Plan, index: int, sizes: Sizes) -> tuple[Machine, Terms]:
    pipelines, programs, service = plan.pipelines, plan.programs, service_of(plan)
    assert programs is not None
    windows, cycle, supply = sizes.windows, service.cycle[index], programs.supply
    rows = np.flatnonzero(is_decode(pipelines))
    shares = (reach(pipelines) * service.present)[index]
    patches, lanes = floats(pipelines.patches[index]), floats(plan.lanes[pipelines.resource[index]])
    miss = (miss_rate(pipelines) * jnp.ones_like(service.cycle))[index]
    calls = _calls_of(plan, index, windows, cycle, shares, miss)

    added = _by_volume(plan, index, sizes, rows, jnp.ceil(calls.members[rows]).astype(int) - 1)
    effects = service.effects[index].sum(-1)
    fixed_time = floats(pipelines.time[index, :-1]) + effects + calls.before
    idle = on_rows(added[:, jnp.minimum(_idle_volume(windows), added.shape[-1]) - 1])
    time = (fixed_time + idle) / cycle
    hold = (pipelines.hold[index, :-1] + (effects + idle) * pipelines.holds_to_end[index]) / cycle
    whole = (shares * time)[rows].sum()

    noise = jax.tree.map(lambda own: own[index], cumulants_of(pipelines, service))
    noise = Cumulants(0 * time, noise.variance / cycle**2, noise.third / cycle**3)
    endless = eqx.tree_at(lambda own: own.steps.rounds, plan, (plan.steps.rounds > 0) * MAX_ROUNDS)
    machine = Machine(
        *(cycle, shares * time, hold, idle, shares, calls.members, lanes),
        *(calls.is_dedicated, calls.batches),
        sharing=_sharing(plan, index, sizes, calls, shares, hold, noise, whole, miss),
        drifted=ratio(service_of(endless).time, service.time)[index],
        gathering=calls.gathering,
    )

    # Each cycle's patches take turns at the stages that every round has.
    in_turns = jnp.maximum(patches * shares / calls.members / lanes - 1, 0) / 2 * hold
    at_once = largest(in_turns[: DECODE if windows.windowing else None])
    off = deviations(pipelines, service, rows, 0 * rows, POINTS)[index] / cycle
    taken = POINTS.levels("step 0") < shares[rows, None]
    own = (taken * jnp.maximum(time[rows, None] + off, 0)).sum(0)
    latest = own = whole * ratio(own, POINTS.mean(own))
    row = np.arange(len(time))
    is_up, is_down = row < DECODE, np.isin(row, (FEEDBACK, APPLY))
    if not windows.windowing:
        # A gate waits for all its rounds, and an earlier one that is slow can be the last to end.
        is_up, is_down = is_up | is_down, row < 0
        ago = jnp.where(np.arange(_LAST_ROUNDS) < windows.distance, np.arange(_LAST_ROUNDS), NEVER)
        others = (shuffled("rounds", len(ago), POINTS.size) * POINTS.size).astype(int)
        latest = largest((own[others] - ago[:, None]).T)
    up, down = _as_delay(noise, is_up), _as_delay(noise, is_down)
    decode = Cumulants.of_moments(*(POINTS.mean(own**power) for power in (1, 2, 3)))
    link = decode.with_chance(miss)
    chain = queueing.on_one_lane(link, jnp.asarray(1.0 * windows.commit), jnp.asarray(NEVER))

    return machine, Terms(
        up=machine.time[:DECODE].sum() + at_once - up.mean,
        down=machine.time[FEEDBACK] + machine.time[APPLY] - down.mean,
        late_up=_of_all_rounds(up),
        late_down=down,
        late=_of_all_rounds(_as_delay(noise._replace(mean=time).with_chance(shares), row >= 0)),
        by_volume=(shares[rows, None] * (fixed_time[rows, None] + added)).sum(0) / cycle,
        factor=ratio(latest, whole),
        spread=jnp.sqrt(decode.variance + queueing.TINY**2),
        shares=shares[rows],
        scatter=jnp.sqrt(2 / jnp.pi * link.variance + queueing.TINY**2),
        chain_wait=chain.mean,
        prediction=calls.prediction,
        miss=miss,
        key=_correction_key(plan, index),
        odds=programs.odds[index],
        patience=floats(programs.patience[index]),
        horizon=lax.stop_gradient(
            _HEADROOM * jnp.minimum(MAX_TICKS / cycle, MAX_ROUNDS / sizes.patches)
        ),
        factories=supply and floats(supply.factories[index]),
        production=supply and supply.time[index] / cycle,
    )


def _calls_of(
    plan: Plan, index: int, windows: Windows, cycle: Array, shares: Array, miss: Array
) -> _Calls:
    pipelines, architecture = plan.pipelines, plan.pipelines.architecture
    if architecture is None:
        one, zero, no = jnp.ones_like(shares), 0 * shares, shares < 0
        return _Calls(Batches(one, zero, zero), one, no, no, zero, zero, jnp.asarray(NEVER))
    patches, lanes = floats(pipelines.patches[index]), floats(plan.lanes[pipelines.resource[index]])
    is_dedicated, most = architecture.dedicated[index] > 0, floats(architecture.batch[index])
    wait = architecture.batch_wait[index] / cycle
    batches = Batches(most.clip(1), wait, shares / jnp.where(is_dedicated, lanes, 1))
    speculates = architecture.prediction_odds[index] != NO_SPECULATION
    members, is_timed, mean, worst = gathered(windows, batches, patches, speculates, miss)
    before = architecture.latency[index] + mean * cycle
    prediction = jnp.where(speculates, architecture.prediction_latency[index] / cycle, NEVER)
    return _Calls(batches, members, is_timed, is_dedicated, before, worst - mean, prediction)


def _sharing(
    plan: Plan,
    index: int,
    sizes: Sizes,
    calls: _Calls,
    shares: Array,
    hold: Array,
    noise: Cumulants,
    decode: Array,
    miss: Array,
) -> Sharing:
    pipelines, windows = plan.pipelines, sizes.windows
    resource, variance = pipelines.resource[index], noise.variance * pipelines.holds_to_end[index]
    lanes = floats(plan.lanes[resource])
    of_a_lane = (resource[:, None] == resource) / lanes[:, None]
    # Calls that close by their timer come no closer than its wait.
    apart = calls.is_timed * calls.batches.wait * jnp.where(calls.is_dedicated, 1, lanes)
    # Without speculation, sinks follow their sources. With them, only second decodes follow others.
    sinks = (windows.windowing == PARALLEL) / 2
    redone = miss * (1 - sinks)
    again = jnp.where(calls.prediction < NEVER, redone / (1 + redone), sinks)
    stages = of_a_lane, shares, calls.members, hold, variance, apart
    return sharing_of(windows, *stages, decode, again, sizes.is_aligned)


def _correction_key(plan: Plan, index: int) -> Array:
    step = jnp.argmax(plan.steps.pipeline == index)
    key = _mixed(plan.seed.astype(jnp.uint64) + np.uint64(fixed.GOLDEN))
    for number in (plan.steps.job[step], plan.steps.interval[step]):
        key = _mixed(key + number.astype(jnp.uint64) * np.uint64(fixed.GOLDEN))
    return _mixed(key ^ np.uint64(fixed.CORRECTION_SALT))


def _by_volume(plan: Plan, index: int, sizes: Sizes, rows: np.ndarray, others: Array) -> Array:
    """For each step of a decode and each volume, the ticks that are added to the plan's time.

    `others` are the members that a call has beside its first.
    """
    pipelines, programs = plan.pipelines, plan.programs
    assert programs is not None
    if not sizes.windows.windowing:
        added = jnp.zeros((len(rows), 1))
        if pipelines.architecture is not None:
            sized = floats(pipelines.architecture.call_time[index])
            added = jnp.take_along_axis(sized, others[:, None], -1, mode="clip")
        if pipelines.draws is not None:
            added += mean_draw(pipelines.draws)[index, rows, None]
        return added
    times = floats(programs.time[index, :, : sizes.volumes])
    added = jnp.take_along_axis(times, others[:, None, None], -1, mode="clip")[..., 0]
    if (draws := programs.draws) is not None:
        odds = jnp.diff(floats(draws.cumulative[index]), prepend=0.0) / 2.0**fixed.UNIFORM_BITS
        means = (odds * (draws.low[index] + draws.width[index] / 2)).sum(-1)
        scale = programs.scale[index, :, : sizes.volumes] / 2.0**fixed.FACTOR_BITS
        added += means[programs.table[index, :, : sizes.volumes]] * scale
    return added


def _idle_volume(windows: Windows) -> Array:
    return windows.commit + windows.buffer * (1 + (windows.windowing == PARALLEL))


def idle_time(windows: Windows, terms: Terms) -> Array:
    return terms.by_volume[jnp.minimum(_idle_volume(windows), len(terms.by_volume)) - 1]


def _as_delay(noise: Cumulants, shares: Array | np.ndarray) -> queueing.Wait:
    """These rows' noise as an exponential delay that strikes by chance, by its two cumulants."""
    _, variance, third = (own.sum() for own in noise.times(floats(shares)))
    some = variance + queueing.TINY**2
    length = jnp.maximum(third / (3 * some), jnp.sqrt(some / 2))
    return queueing.Wait(jnp.maximum(variance / (2 * length**2), 1e-30), length)


def _of_all_rounds(delay: queueing.Wait) -> queueing.Wait:
    return delay._replace(chance=delay.chance / -jnp.expm1(-1 / delay.length))


def _mixed(x: Array) -> Array:
    """`randomness.mix`, on arrays."""
    for shift, factor in ((30, fixed.MIX_FIRST), (27, fixed.MIX_SECOND)):
        x = (x ^ x >> np.uint64(shift)) * np.uint64(factor)
    return x ^ x >> np.uint64(31)


def is_needed(terms: Terms, group: Array) -> Array:
    """The exact engines' own choice, so that the ideal cycles are theirs."""
    word = _mixed(terms.key + group.astype(jnp.uint64) * np.uint64(fixed.GOLDEN))
    return (word >> np.uint64(64 - fixed.UNIFORM_BITS)).astype(int) < terms.odds
