"""The steady load that one running interval puts on its resources."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sqec_jax.arrays import randomness
from sqec_jax.arrays.plan import (
    APPLY,
    CYCLE,
    DECODE,
    NO_SPECULATION,
    NO_WINDOWS,
    PARALLEL,
    QPU,
    SLIDING,
    UNBOUNDED,
    Array,
    Draws,
    Effects,
    Pipelines,
    Plan,
    decoder_of,
    namespace,
    on_rows,
    once,
    pick,
    sum_by,
)
from sqec_jax.base.limits import MAX_TICKS, TOLERATED_STRIDES
from sqec_jax.base.names import STAGES

# A load is a ratio of floats, and exactly 1 keeps up.
SATURATED = 1 + 1e-12
# The means of a constant, a half-normal and an exponential size.
_MEAN_SIZES = np.array([1.0, math.sqrt(2 / math.pi), 1.0])
# Measured times are scaled this many at a time.
_BINS_IN_CACHE = 2**15


# A queue of more operations than this is not searched for a period.
LONG_QUEUE = 2048


class Seen(NamedTuple):
    """What only a run can tell of batches and speculation."""

    # For each pipeline and row: a call's mean members, what its size adds to its time, and the
    # mean time that a member spends before its call is ready.
    members: np.ndarray
    call_time: np.ndarray
    gathering: np.ndarray
    # For each pipeline: the predictions that a decode starts on, if it waits for other windows.
    predictions: np.ndarray


def ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a / b, and 0 where b is."""
    a, b = np.broadcast_arrays(np.asarray(a, float), np.asarray(b, float))
    return np.divide(a, b, out=np.zeros(a.shape), where=b != 0)


def is_decode(pipelines: Pipelines) -> np.ndarray:
    return decoder_of(np.arange(pipelines.resource.shape[-1])) >= 0


def reach(pipelines: Pipelines) -> Array:
    """For each row, the share of rounds or windows that get to it: below 1 for a rare step."""
    rows = np.arange(pipelines.resource.shape[-1])
    if (architecture := pipelines.architecture) is None or len(rows) == len(STAGES):
        return np.ones(len(rows))
    taken = (rows > APPLY) * architecture.odds / 2.0**randomness.UNIFORM_BITS
    onward = (pipelines.then[..., None] == rows) * taken[..., None, :]
    reached, latest = 1.0 * (rows <= APPLY), 1.0 * (rows == DECODE)
    for _ in rows[len(STAGES) :]:
        latest = (latest[..., None] * onward).sum(-2)
        reached = reached + latest
    return reached


def miss_rate(pipelines: Pipelines) -> Array:
    """The share of predictions that are wrong. Without speculation, all count as wrong."""
    if (architecture := pipelines.architecture) is None:
        return 1.0
    odds = architecture.prediction_odds
    return 1 - (odds != NO_SPECULATION) * odds / 2.0**randomness.UNIFORM_BITS


def decode_time(pipelines: Pipelines, time: Array) -> Array:
    """A whole decode's mean time, from its rows' times."""
    return (is_decode(pipelines) * reach(pipelines) * time).sum(-1)


def sure_predictions(pipelines: Pipelines, time: Array) -> Array:
    """The predictions that a window which follows others starts on, even with lanes to spare."""
    if (architecture := pipelines.architecture) is None:
        return 0
    lead = decode_time(pipelines, time)
    lag = lead - 1.0 * pipelines.stride * pipelines.time[..., CYCLE]
    of_seam = 1 * (lead > architecture.prediction_latency) + (lag > architecture.prediction_latency)
    xp, speculates = namespace(lag), architecture.prediction_odds != NO_SPECULATION
    return speculates * xp.where(pipelines.windowing == PARALLEL, of_seam, lag > 0)


def stage_rates(pipelines: Pipelines, predictions: Array = 0) -> Array:
    """How often a patch goes through each row in one cycle. `predictions` is as in `Seen`."""
    xp, row = namespace(pipelines.stride), np.arange(pipelines.resource.shape[-1])
    right = 1 - miss_rate(pipelines)
    redone = (predictions > 0) * (1 - right) + (predictions > 1) * right * (1 - right)
    more = (pipelines.windowing == PARALLEL) + redone
    per_result = reach(pipelines) * (1 + more[..., None] * is_decode(pipelines))
    return xp.where(row < DECODE, 1.0, per_result / pipelines.stride[..., None])


def mean_draw(draws: Draws) -> Array:
    """For each pipeline and row, the mean of its sampled times."""
    xp = namespace(draws.cumulative, draws.low, draws.scale)
    cumulative, low, width = map(once, (draws.cumulative, draws.low, draws.width))
    shares = xp.diff(1.0 * cumulative, axis=-1, prepend=0.0) / 2.0**randomness.UNIFORM_BITS
    middles, scale = low + width / 2, draws.scale[..., None] / 2.0**randomness.FACTOR_BITS
    if xp is np:
        return on_rows(_rounded_means(shares, middles, width == 0, scale))
    return on_rows((shares * (middles * scale)).sum(-1))


def _rounded_means(
    shares: np.ndarray, middles: np.ndarray, is_point: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The engines round each time, so a share such as 1/7 leaves a load of exactly 1 as it is."""
    all_points = bool(is_point.all())
    shares, middles, is_point, halves, scale = np.broadcast_arrays(
        shares, middles, is_point, is_point / 2, scale
    )
    means, step = np.empty(scale.shape[:-1]), max(_BINS_IN_CACHE // math.prod(scale.shape[1:]), 1)
    for rows in (slice(at, at + step) for at in range(0, len(means), step)):
        times = middles[rows] * scale[rows]
        times += halves[rows]
        # A mask makes the rounding several times slower.
        np.floor(times, out=times, where=all_points or is_point[rows])
        times *= shares[rows]
        means[rows] = times.sum(-1)
    return means


def _mean_phase(plans: Plan, effects: Effects, cycles: np.ndarray) -> np.ndarray:
    """How far up its ramp each drift is, on average over all the rounds of a pipeline."""
    index, size = plans.steps.pipeline, effects.ramp.shape[1]
    rounds, means = 1.0 * cycles, []
    for column in range(effects.ramp.shape[-1]):
        ramp, period = (pick(table[..., column], index) for table in (effects.ramp, effects.period))
        phases = np.minimum(rounds, period)
        rising = np.minimum(phases, ramp)
        mean = (rising * (rising - 1) / 2 + (phases - rising) * ramp) / np.maximum(phases, 1)
        means.append(sum_by(rounds * mean, index, size))
    return np.stack(means, -1) / np.maximum(sum_by(rounds, index, size), 1)[..., None]


def _mean_effects(effects: Effects, phase: np.ndarray, base: np.ndarray) -> np.ndarray:
    """What all effects are expected to add to each stage, whose own mean time is `base`."""
    strikes = effects.odds.sum(-1, float) / 2.0**randomness.UNIFORM_BITS
    drift = phase * effects.slope / 2.0**randomness.SLOPE_BITS
    factor = effects.slowdown / 2.0**randomness.FACTOR_BITS + drift
    slowed = np.floor(base[..., None] * factor[..., None, :] + 0.5)
    return (strikes * (slowed + (effects.delay * _MEAN_SIZES[effects.shape])[..., None, :])).sum(-1)


def least_calls(pipelines: Pipelines) -> tuple[Array, Array, Array]:
    """For each row, at best: a call's members, and what its size adds to its time and its hold."""
    if (architecture := pipelines.architecture) is None:
        return 1, 0, 0
    xp, size = (
        namespace(architecture.call_time, architecture.batch),
        architecture.call_time.shape[-1],
    )
    most, members = xp.maximum(architecture.batch, 1), np.arange(1, size + 1)[:, None]
    times = on_rows(xp.swapaxes(architecture.call_time, -1, -2))
    times = xp.where(members <= most[..., None, :], times, 1e80)
    return most, times.min(-2), (times / members).min(-2) * most


def least_holds(pipelines: Pipelines) -> Array:
    """The lane time that each round or window is sure to take at each row that is never skipped."""
    is_sure = (reach(pipelines) == 1) & (pipelines.is_program[..., None] == 0)
    return is_sure * pipelines.hold[..., :CYCLE] / least_calls(pipelines)[0]


def mean_times(
    plans: Plan, cycles: np.ndarray | None = None, seen: Seen | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The expected time that a round or a window spends at each row, and its share of a lane.

    No run's luck changes them. `cycles`, for each step, tell how far a drift gets; they are by
    default the program's rounds. Without what was `seen` of batches, those do their best.
    """
    pipelines, effects = plans.pipelines, plans.pipelines.effects
    time, hold = pipelines.time[..., :CYCLE], pipelines.hold[..., :CYCLE]
    members, in_time, in_hold = least_calls(pipelines)
    before = 0 if pipelines.architecture is None else pipelines.architecture.latency
    if seen is not None:
        members, in_time, in_hold = seen.members, seen.call_time, seen.call_time
        before = before + seen.gathering
    extra = 0.0 if pipelines.draws is None else mean_draw(pipelines.draws)
    if effects is not None:
        phase = _mean_phase(plans, effects, plans.steps.rounds if cycles is None else cycles)
        extra = extra + _mean_effects(effects, phase, time + in_time + extra)
    held = hold + in_hold + extra * pipelines.holds_to_end
    return before + time + in_time + extra, held / members


def is_hashed(pipelines: Pipelines) -> np.ndarray:
    """For each pipeline, whether sampled times, effects or rare steps act on it."""
    hashed = np.zeros(pipelines.stride.shape, bool)
    if pipelines.draws is not None:
        hashed |= (pipelines.draws.scale > 0).any(-1)
    if pipelines.architecture is not None:
        hashed |= (pipelines.architecture.odds % 2**randomness.UNIFORM_BITS > 0).any(-1)
    if pipelines.effects is not None:
        hashed |= (pipelines.effects.odds > 0).any((-3, -2, -1))
    return hashed


def lane_work(plans: Plan, hold: Array) -> Array:
    """For each pipeline, stage a and stage b: what b, on every patch, puts on each of a's lanes."""
    pipelines, resource = plans.pipelines, plans.pipelines.resource
    lanes = pick(plans.lanes, resource.reshape(len(resource), -1)).reshape(resource.shape)
    shares = resource[..., None] == resource[..., None, :]
    return shares * (1.0 * hold * pipelines.patches[..., None])[..., None, :] / lanes[..., None]


def lane_loads(plans: Plan, hold: Array, predictions: Array = 0) -> Array:
    """For each pipeline and row, the share of its resource's fullest lane that keeping up takes."""
    pipelines = plans.pipelines
    work = lane_work(plans, stage_rates(pipelines, predictions) * hold)
    fullest = work.sum(-1)
    if (architecture := pipelines.architecture) is not None:
        lanes = pick(plans.lanes, pipelines.resource.reshape(len(work), -1)).reshape(fullest.shape)
        patches = pipelines.patches[..., None]
        dedicated = (work * architecture.dedicated[..., None, :]).sum(-1)
        fullest = np.maximum(fullest, dedicated * (-(-patches // lanes) * lanes / patches))
    return fullest / pipelines.time[..., CYCLE, None]


def chain_load(pipelines: Pipelines, time: np.ndarray) -> np.ndarray:
    """Each sliding window adds its decode to the chain, unless a right prediction has spared it."""
    strides = 1.0 * pipelines.stride * pipelines.time[..., CYCLE]
    chained = (pipelines.windowing == SLIDING) * miss_rate(pipelines)
    return chained * decode_time(pipelines, time) / strides


def all_loads(
    plans: Plan, time: np.ndarray, hold: np.ndarray, predictions: Array = 0
) -> np.ndarray:
    """For each pipeline, the load of each row's lanes, of the round trip and of the windows."""
    pipelines, cycle = plans.pipelines, 1.0 * plans.pipelines.time[..., CYCLE]
    limit, trip = pipelines.max_outstanding, cycle + (reach(pipelines) * time).sum(-1)
    # K rounds in flight hide a round trip of K - 1 cycles.
    round_trip = (limit != UNBOUNDED) * trip / cycle / np.maximum(limit, 1)
    lanes = lane_loads(plans, hold, np.maximum(predictions, sure_predictions(pipelines, time)))
    return np.concatenate([lanes, np.stack([round_trip, chain_load(pipelines, time)], -1)], axis=-1)


def _with_gates(plans: Plan, load: np.ndarray) -> np.ndarray:
    """Behind a load f > 1, each gate of a free-running interval multiplies its cycles by f."""
    pipelines, steps = plans.pipelines, plans.steps
    load = np.maximum(load * (pipelines.max_outstanding == UNBOUNDED), 1)
    if (load == 1).all():
        return steps.rounds.astype(float)
    apart = np.clip(pick(pipelines.gate_every, steps.pipeline), 1, np.maximum(steps.rounds, 1))
    gates = np.maximum(steps.rounds - 1, 0) // apart
    growth = np.exp(np.minimum(gates * pick(np.log(load), steps.pipeline), 100))
    return np.maximum(steps.rounds, apart * growth * (steps.rounds > 0))


def _has_no_gates(plans: Plan) -> bool:
    return bool((plans.pipelines.gate_every == MAX_TICKS).all())


def least_cycles(plans: Plan) -> np.ndarray:
    """For each step, no more cycles than it will run, as floats."""
    if _has_no_gates(plans):
        return plans.steps.rounds.astype(float)
    load = lane_loads(plans, least_holds(plans.pipelines)).max(-1)
    return _with_gates(plans, load * (plans.pipelines.windowing == NO_WINDOWS))


def expected_cycles(plans: Plan) -> np.ndarray:
    """For each step, roughly the cycles that it will run, idle ones included."""
    pipelines, steps = plans.pipelines, plans.steps
    if _has_no_gates(plans):
        return steps.rounds.astype(float)
    time, hold = mean_times(plans)
    trip = (reach(pipelines) * time).sum(-1)
    trip = trip + (pipelines.windowing == PARALLEL) * decode_time(pipelines, time)
    idle = trip / pipelines.time[..., CYCLE] + pipelines.buffer + pipelines.stride / 2
    waiting = steps.rounds * pick(idle / pipelines.gate_every, steps.pipeline)
    return _with_gates(plans, all_loads(plans, time, hold).max(-1)) + np.floor(waiting)


def queue_lengths(plans: Plan) -> np.ndarray:
    """For each pipeline, roughly the most operations that an engine must hold while they wait."""
    pipelines, index = plans.pipelines, plans.steps.pipeline
    runs_free = pipelines.max_outstanding == UNBOUNDED
    if not runs_free.any():
        return np.zeros(runs_free.shape)
    time, hold = mean_times(plans)
    loads = all_loads(plans, time, hold)
    # Rounds that wait in order, and windows that wait in a chain, are held as a count.
    in_order = np.cumprod(pipelines.in_order[..., : len(STAGES)], -1)
    in_order = np.pad(in_order, ((0, 0), (0, 0), (0, hold.shape[-1] - len(STAGES))))
    is_counted = (in_order != 0) & (pipelines.gate_every == MAX_TICKS)[..., None]
    is_chained = (pipelines.windowing == SLIDING) & (pipelines.linked == 0)
    is_counted |= is_chained[..., None] & is_decode(pipelines)
    load = np.maximum(
        loads[..., :-2], (pipelines.linked * loads[..., -1])[..., None] * is_decode(pipelines)
    )
    growth = (~is_counted * stage_rates(pipelines) * (1 - 1 / np.maximum(load, 1))).max(-1)
    cycles, rows = np.zeros(growth.shape), np.arange(len(index))[:, None]
    np.maximum.at(cycles, (rows, np.maximum(index, 0)), expected_cycles(plans))
    queues = runs_free * growth * pipelines.patches * cycles
    if plans.programs is None:
        return queues
    # Each of a program's gates may multiply its backlog by the load, until it is stopped.
    gates, stopped = (
        plans.programs.awaited,
        TOLERATED_STRIDES * (1 + (pipelines.windowing == PARALLEL)),
    )
    grown = queues * np.exp(np.minimum(gates * np.log(np.maximum(load.max(-1), 1)), 100))
    return np.where(gates > 0, np.minimum(grown, stopped), queues)


class Steady(NamedTuple):
    """For each candidate. Loads are cycles a round, at the mean times and without contention."""

    load: np.ndarray
    # The same over the intervals that run free, and 0 if there are none.
    free_load: np.ndarray
    runs_free: np.ndarray
    has_gates: np.ndarray
    # Whether concurrent intervals, part-filled batches, predictions or a chain's queues may add to
    # it.
    understated: np.ndarray
    # The mean ticks of a decode, in the first interval and without effects.
    decode: np.ndarray


def steady_of(plans: Plan) -> Steady:
    pipelines = plans.pipelines
    time, hold = mean_times(plans)
    sized = np.broadcast_to(least_calls(pipelines)[1], time.shape)[:, 0, DECODE]
    sampled = 0 if pipelines.draws is None else mean_draw(pipelines.draws)[:, 0, DECODE]
    free = pipelines.max_outstanding == UNBOUNDED
    load = all_loads(plans, time, hold).max(-1)
    concurrent = (plans.lanes[:, QPU] > 1) & ((plans.jobs.first < plans.jobs.end).sum(-1) > 1)
    return Steady(
        load=load.max(-1),
        free_load=(load * free).max(-1),
        runs_free=free.any(-1),
        has_gates=(pipelines.gate_every < MAX_TICKS).any(-1),
        understated=concurrent | (pipelines.architecture is not None),
        decode=1.0 * pipelines.time[:, 0, DECODE] + sampled + sized,
    )
