"""How fast a stream of rounds goes when it is alone: its max-plus cycle time. For one candidate."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.analysis.loads import is_decode, miss_rate, reach
from sqec_jax.arrays.plan import DECODE, PARALLEL, READOUT, SLIDING, UNBOUNDED, Plan
from sqec_jax.engines.fluid import convoys
from sqec_jax.engines.fluid.interleaving import Interleaving, interleaving_of
from sqec_jax.engines.fluid.patches import last_patch
from sqec_jax.engines.fluid.service import (
    Service,
    floats,
    largest,
    ratio,
    results_in,
    rounded_up,
    total,
)
from sqec_jax.engines.fluid.trimming import Shape

# Past e^48 cycles a run is too long whatever its tick, and the floats stay finite.
_MOST_GROWTH = 48.0
_ITERATIONS = 32


class Stations(NamedTuple):
    """The resources that rounds use, side by side."""

    resource: Array
    lanes: Array
    # For each pipeline, stage and station: 1 where the stage runs.
    serves: Array


class Pace(NamedTuple):
    """For each pipeline. A round is one cycle's work on all patches."""

    cycle: Array
    patches: Array
    # The backlog limit, or 0.
    window: Array
    # From a cycle's start to its last apply, with no other round in the way.
    trip: Array
    # What the order on shared lanes adds to it: with several patches, and with one.
    convoy: Array
    interleaving: Interleaving
    # A stall that no spacing shows: while the cycles find that order, or when a round is unlucky.
    least_stall: Array
    # The spacing that a chain of sliding windows sets.
    chain: Array
    # For each stage, a round's lane time.
    stage_work: Array
    # For each station: a round's lane time and its operations, and 1 if it reads or decodes.
    work: Array
    visits: Array
    reads_at: Array
    decodes_at: Array
    # For each station, the share of rounds that go there: below 1 if it serves only rare steps.
    visitors: Array


class Intervals(NamedTuple):
    """For each step. Alone, an interval takes `delay` and then `flow` rounds at its spacing."""

    cycles: Array
    delay: Array
    flow: Array


def stations_of(plan: Plan, size: int) -> Stations:
    stages, each = plan.pipelines.resource, jnp.arange(len(plan.lanes))
    used = (stages[..., None] == each).any((0, 1)) & (each < len(each) - 1)
    chosen = used & (jnp.cumsum(used) - 1 == jnp.arange(size)[:, None])
    # Spare stations fall on the QPU, which serves no stage.
    resource = jnp.argmax(chosen, -1)
    return Stations(resource, floats(plan.lanes[resource]), floats(stages[..., None] == resource))


def pace_of(plan: Plan, service: Service, stations: Stations, shape: Shape) -> Pace:
    pipelines, serves = plan.pipelines, stations.serves
    patches, decode = (
        floats(pipelines.patches)[:, None],
        (service.time * is_decode(pipelines)).sum(-1),
    )
    seam = jnp.where(pipelines.windowing == PARALLEL, decode, 0)
    lanes, window = floats(plan.lanes)[pipelines.resource], floats(pipelines.max_outstanding)
    trip = service.cycle + total(service.time) + seam
    held_up = early_stall = jnp.zeros_like(seam)
    if shape.bursts:
        way = (pipelines.resource, lanes, service.time, service.hold)
        trip += jax.vmap(last_patch)(patches * reach(pipelines), *way)
    stage_work = patches * service.rates * service.hold
    pooled = stage_work
    if (architecture := pipelines.architecture) is not None:
        # Dedicated lanes go at the pace of the fullest.
        stage_work *= jnp.where(
            architecture.dedicated, jnp.ceil(patches / lanes) * lanes / patches, 1
        )
    work = (serves * stage_work[..., None]).sum(1)
    if shape.convoys:
        limit = jnp.where((patches[:, 0] > 1) & (window <= convoys.MOST_CYCLES), window, 0)
        way = (pipelines.resource, lanes, service.time, pooled, service.cycle, patches[:, 0])
        period, early_stall = jax.vmap(convoys.period)(*way, limit).T
        # Where the cycle or a full resource sets the pace, the trip is only known to fit in a lap.
        least = jnp.maximum(largest(work / stations.lanes), service.cycle)
        is_held = period > least
        lap = jnp.where(is_held, window * period, jnp.minimum(window * least, trip))
        held_up = jnp.where(limit > 0, lap - trip, 0)
    return Pace(
        cycle=service.cycle,
        patches=patches[:, 0],
        window=window,
        trip=trip,
        convoy=held_up,
        interleaving=interleaving_of(pipelines, service),
        least_stall=early_stall,
        chain=jnp.where(
            pipelines.windowing == SLIDING,
            miss_rate(pipelines) * decode / floats(pipelines.stride),
            0,
        ),
        stage_work=stage_work,
        work=work,
        visits=serves.sum(1),
        reads_at=serves[:, READOUT],
        decodes_at=serves[:, DECODE],
        visitors=largest(jnp.swapaxes(serves * reach(pipelines)[..., None], 1, 2)),
    )


def trip_on(pace: Pace, lanes: Array) -> Array:
    """The round trip, when the stations have this many lanes."""
    controller, endpoint = (total(at * lanes) == 1 for at in (pace.reads_at, pace.decodes_at))
    return pace.trip + pace.convoy + pace.interleaving.added(controller, endpoint)


def own_limit(pace: Pace, trip: Array) -> Array:
    """The least spacing whatever the load. A stream that runs free can catch up on its cycles."""
    held_back = jnp.maximum(pace.cycle, ratio(trip, pace.window))
    return jnp.where(pace.window == UNBOUNDED, pace.chain, held_back)


def spacing_alone(pace: Pace, stations: Stations) -> Array:
    """The least spacing on idle lanes. It can be below the cycle for a stream that runs free."""
    load = largest(pace.work / stations.lanes)
    return jnp.maximum(load, own_limit(pace, trip_on(pace, stations.lanes)))


def with_path(
    pace: Pace, stations: Stations, is_program: Array, work: Array, cycles: Array, tail: Array
) -> tuple[Pace, Intervals]:
    """A program's pace and its interval, for each pipeline, from each row's `work` on its path."""
    stage_work = jnp.where(is_program[:, None], ratio(work, cycles[:, None]), pace.stage_work)
    pace = pace._replace(
        stage_work=stage_work, work=(stations.serves * stage_work[..., None]).sum(1)
    )
    # The path's tail has the backlog that the flow would add a second time.
    behind = cycles * jnp.maximum(spacing_alone(pace, stations) - pace.cycle, 0)
    return pace, Intervals(cycles, jnp.maximum(tail - behind, 0), cycles)


def intervals_of(plan: Plan, pace: Pace, stations: Stations, shape: Shape) -> Intervals:
    pipelines, index = plan.pipelines, plan.steps.pipeline
    service = spacing_alone(pace, stations)
    spacing = jnp.maximum(service, pace.cycle)
    cycles = (
        _with_idle_rounds(plan, pace, stations, spacing)
        if shape.gates
        else floats(plan.steps.rounds)
    )

    first = jnp.minimum(floats(pipelines.commit + pipelines.buffer)[index], cycles)
    later = (results_in(plan, cycles, shape.free) - 1) * (floats(pipelines.stride) * service)[index]
    cycle, reaction = pace.cycle[index], (pace.trip - pace.cycle)[index]
    alone = jnp.maximum(cycles * cycle, first * cycle + later) + reaction
    flow = jnp.minimum(cycles, alone / spacing[index])
    return Intervals(cycles, alone - flow * spacing[index], flow)


def window_wait(plan: Plan) -> Array:
    """For each pipeline, the mean cycles from a round to the last round that its window reads."""
    return floats(plan.pipelines.buffer) + (floats(plan.pipelines.stride) - 1) / 2


def _with_idle_rounds(plan: Plan, pace: Pace, stations: Stations, spacing: Array) -> Array:
    """A gate waits for its result, and the QPU runs idle rounds meanwhile.

    Where results lag by a factor g, the count at a gate follows n' = g n + every + idle.
    """
    pipelines, index, rounds = plan.pipelines, plan.steps.pipeline, floats(plan.steps.rounds)
    every, stride = floats(pipelines.gate_every), floats(pipelines.stride)
    free, lags = pace.window == UNBOUNDED, spacing > pace.cycle
    reaction = jnp.maximum(pace.trip - spacing, 0) / pace.cycle + floats(pipelines.buffer)
    # Gates settle at the same place in their windows, a whole number of strides apart.
    into_stride = floats(pipelines.gate_every % pipelines.stride)
    idle = rounded_up((into_stride + reaction) / stride) * stride - into_stride
    idle = jnp.where(free | ~lags, idle, pace.window - 1)[index]
    lag = jnp.where(free & lags, _lag_factor(pace, stations) - 1, 0)[index]

    every = every[index]
    gates = jnp.where(rounds > every, rounded_up(rounds / every) - 1, 0)
    growth = jnp.expm1(jnp.minimum(gates * jnp.log1p(lag), _MOST_GROWTH))
    geometric_sum = jnp.where(lag > 0, ratio(growth, lag), gates)
    return rounds + (growth + geometric_sum - gates) * every + geometric_sum * idle


def _lag_factor(pace: Pace, stations: Stations) -> Array:
    """While cycles run free, a round measured at time t is applied at this many times t.

    Each visit to an overloaded station stretches time by that station's factor, and so thins
    the flow to the later stages. A station's factor is the load that then reaches it.
    """
    loads = (
        pace.stage_work[..., None] * stations.serves / (stations.lanes * pace.cycle[:, None, None])
    )

    def improved(logs: Array, _: None) -> tuple[Array, None]:
        of_stages = (stations.serves * logs[:, None]).sum(-1)
        thinning = jnp.exp(of_stages - jnp.cumsum(of_stages, -1))
        reached = jnp.log(jnp.maximum((loads * thinning[..., None]).sum(1), 1))
        # A full step would overshoot, by up to the number of earlier visits.
        return logs + (reached - logs) / jnp.maximum((pace.visits + 1) / 2, 1), None

    logs, _ = lax.scan(improved, jnp.zeros_like(pace.work), length=_ITERATIONS)
    return jnp.maximum(jnp.exp((pace.visits * logs).sum(-1)), pace.chain / pace.cycle)
