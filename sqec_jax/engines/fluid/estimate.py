"""From a plan to its approximate outcome, as a pure function."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.analysis.loads import reach
from sqec_jax.arrays.plan import DECODE, QPU, SLIDING, UNBOUNDED, Plan, is_shared
from sqec_jax.base.errors import unknown
from sqec_jax.base.limits import MAX_ROUNDS, MAX_TICKS
from sqec_jax.base.names import APPROXIMATE_MODES
from sqec_jax.base.precision import require_x64
from sqec_jax.engines.fluid import mean_field, staged, stalls
from sqec_jax.engines.fluid.flow import Flow
from sqec_jax.engines.fluid.pace import (
    Pace,
    Stations,
    intervals_of,
    pace_of,
    stations_of,
    window_wait,
    with_path,
)
from sqec_jax.engines.fluid.programs.estimate import Run, runs_of
from sqec_jax.engines.fluid.reaction import reaction_times
from sqec_jax.engines.fluid.schedule import Model, Schedule, schedule
from sqec_jax.engines.fluid.service import (
    Service,
    by_pipeline,
    counts_in,
    floats,
    ratio,
    results_in,
    service_of,
    total,
)
from sqec_jax.engines.fluid.trimming import Shape, shape_of, shares_draws, trimmed
from sqec_jax.engines.fluid.variation import at_stations, cumulants_of, is_random, longest_delay
from sqec_jax.engines.outcome import Outcome, Path, ProgramSums, StateSums, Status

# A stall below this share of the clock is the rounding of floats.
_NOISE = 1e-12
# A stall counts if it would come once in so many runs.
_RUNS = 100
_BY_STEP = ("start", "end", "cycles", "stall", "contracted", "period", "regular", "obstacles")
_IN_BRIEF = ("status", "path", "count", "estimates")


def outcome(plans: Plan, mode: str = "fluid", shape: Shape | None = None) -> Outcome:
    """The outcomes of a batch, in float64 ticks. It can be traced, and differentiated both ways.

    Under a caller's `jit`, a `shape` from `shape_of` on concrete plans keeps the loop small.
    """
    require_x64("fluid.outcome")
    if mode not in APPROXIMATE_MODES:
        raise unknown("approximate mode", mode, APPROXIMATE_MODES)
    shape = shape or shape_of(plans)
    plans, runs = _with_one_copy(plans), None
    if plans.programs is not None:
        plans = replace(plans, programs=replace(plans.programs, schedule=None))
        if mode == "fluid" and any(shape.walks):
            runs = runs_of(plans, shape.walks)
        plans = replace(plans, programs=None)
    return _outcomes(plans, runs, mode, shape._replace(walks=()))


def _with_one_copy(plans: Plan) -> Plan:
    """The long tables that all candidates share are sent once, and worked on once."""
    tables, draws = jax.tree.leaves((plans.steps, plans.jobs)), plans.pipelines.draws
    if draws is not None and shares_draws(plans):
        tables += [draws.cumulative, draws.low, draws.width]
    shared = {id(table) for table in tables if is_shared(table)}
    return jax.tree.map(lambda array: array[:1] if id(array) in shared else array, plans)


@partial(jax.jit, static_argnums=(2, 3))
def _outcomes(plans: Plan, runs: Run | None, mode: str, shape: Shape) -> Outcome:
    padding = ((0, 0), (0, plans.steps.job.shape[-1] - shape.steps))
    plans, size = trimmed(plans, shape.steps, shape.jobs), len(plans.seed)
    own, common = eqx.partition((plans, runs), lambda array: len(array) == size)
    common = jax.tree.map(lambda array: array[0], common)

    def of_one(candidate: tuple[Plan, Run | None]) -> Outcome:
        return _outcome(*eqx.combine(candidate, common), mode, shape)

    if (chunks := size // (shape.at_once or size)) > 1:
        own = jax.tree.map(lambda a: a.reshape(chunks, size // chunks, *a.shape[1:]), own)
        short = jax.tree.map(lambda a: lax.collapse(a, 0, 2), lax.map(jax.vmap(of_one), own))
    else:
        short = jax.vmap(of_one)(own)
    if shape.brief:
        return short
    if (sums := short.programs) is not None:
        short = short._replace(programs=sums._replace(rounds=jnp.pad(sums.rounds, padding)))
    return short._replace(**{name: jnp.pad(getattr(short, name), padding) for name in _BY_STEP})


def _outcome(plan: Plan, run: Run | None, mode: str, shape: Shape) -> Outcome:
    service, stations = service_of(plan), stations_of(plan, shape.stations)
    pace = pace_of(plan, service, stations, shape)
    intervals = intervals_of(plan, pace, stations, shape)
    index, is_program = plan.steps.pipeline, plan.pipelines.is_program > 0
    of_program = is_program[index] & (index >= 0)
    if run is not None:
        pace, own = with_path(pace, stations, is_program, run.work, run.cycles, run.tail)
        intervals = jax.tree.map(lambda a, b: jnp.where(of_program, a[index], b), own, intervals)
    # The paper's models know no gates.
    cycles = intervals.cycles if mode == "fluid" else floats(plan.steps.rounds)
    # Only streams that run free can have windows.
    amounts = (floats(index >= 0), cycles, results_in(plan, cycles, shape.free))
    sums = [by_pipeline(plan, amount) for amount in amounts]
    count = counts_in(plan, service, jnp.arange(len(is_program)), *sums)
    if run is not None:
        count = jnp.where(is_program[:, None], sums[0][:, None] * run.calls, count)

    model: Model
    if mode == "fluid":
        pipelines, work = plan.pipelines, None
        if is_random(pipelines):
            work = at_stations(
                pipelines, service, stations.serves, cumulants_of(pipelines, service)
            )
            trials = _RUNS * sums[1] * pace.patches
            delay = longest_delay(pipelines, service, trials)
            unlucky = stalls.by_luck(pace, work, stations.lanes, delay, trials)
            pace = pace._replace(least_stall=jnp.maximum(pace.least_stall, unlucky))
        if shape.streams > 1:
            streams = jnp.minimum(plan.lanes[QPU], (plan.jobs.end > plan.jobs.first).sum())
            collided = stalls.by_collision(pace, stations, floats(streams))
            pace = pace._replace(least_stall=jnp.maximum(pace.least_stall, collided))
        model = Flow(plan, shape, stations, pace, intervals, work)
    elif mode == "staged-fluid":
        counts = counts_in(plan, service, index, *amounts)
        model = staged.Staged(plan, shape, staged.terms_of(plan, service, counts))
    else:
        counts, dynamic = counts_in(plan, service, index, *amounts), mode == "mean-field-dynamic"
        times = service.time if dynamic else mean_field.static_estimate(plan, service, counts)
        work = counts * times[plan.steps.pipeline]
        model = mean_field.MeanField(plan, shape, stations, service.cycle, work)
    steps = schedule(plan, shape, model, stations.resource)

    stall, queued = _stall_and_queue(plan, pace, steps, cycles)
    if mode == "fluid":
        queued = steps.report
        least = (cycles > pace.window[index]) * pace.least_stall[index]
        stall = jnp.where(stall > 0, stall, least)
    else:
        busiest = jnp.argmax(pace.work / stations.lanes, -1)
        queued = by_pipeline(plan, queued)[:, None] * jax.nn.one_hot(busiest, shape.stations)
    # Under a backlog limit, the few rounds that go to a station make up all of its queue.
    queued = ratio(
        queued, jnp.where((pace.window == UNBOUNDED)[:, None], pace.visitors > 0, pace.visitors)
    )
    wait, backlog_area = _waits(plan, service, stations, pace, queued, count[:, 0])
    end, makespan, cold_start = steps.end, steps.makespan, steps.cold_start
    if mode == "staged-fluid":
        held = (count * service.hold).at[:, DECODE].add(cold_start)
        end = staged.with_conservation_floor(plan, end, held)
        makespan = end.max()

    estimates = None
    if shape.reactions:
        a_round = ratio(queued, sums[1][:, None])
        estimates = reaction_times(plan, service, stations, pace, count, a_round, shape)
    too_long = (makespan > MAX_TICKS) | (count[:, 0].sum() > 4.0 * MAX_ROUNDS)
    none = jnp.zeros(len(end), jnp.int8)
    whole = Outcome(
        status=jnp.where(too_long, Status.TOO_LONG.value, Status.DONE.value),
        path=jnp.asarray(Path.FLUID.value),
        start=steps.start,
        end=end,
        cycles=cycles,
        stall=stall,
        contracted=none,
        period=none,
        regular=none,
        obstacles=none,
        count=count,
        wait=wait,
        effects=count[..., None] * service.effects,
        cold_start=cold_start,
        sampled=count * service.sampled,
        backlog_area=backlog_area + cold_start,
        estimates=estimates,
    )
    if run is not None:
        whole = _with_programs(plan, whole, run, of_program * run.calls[index, 0])
    if not shape.brief:
        return whole
    left_out: dict[str, Any] = {name: None for name in whole._fields if name not in _IN_BRIEF}
    return whole._replace(**left_out)._replace(span=makespan[None])


def _with_programs(plan: Plan, whole: Outcome, run: Run, rounds: Array) -> Outcome:
    """`run` is that of one interval of each pipeline, and `rounds` are each step's."""
    is_program = plan.pipelines.is_program > 0
    intervals = is_program * by_pipeline(plan, jnp.ones_like(rounds))
    none = jnp.zeros(len(intervals), int)
    sums: dict[str, Any] = dict.fromkeys(ProgramSums._fields) | {"rounds": rounds}
    sums |= {name: intervals * getattr(run, name) for name in ("ideal_cycles", "groups", "waited")}
    sums |= {"stopped": none, "stalled": none}
    sums["least_loads"] = (intervals > 0)[:, None] * run.load
    if run.states is not None and run.state_waits is not None:
        sums |= {"supply": StateSums(intervals * run.states, intervals * run.state_waits)}
    return whole._replace(
        sampled=jnp.where(is_program[:, None], intervals[:, None] * run.sampled, whole.sampled),
        # Both have the queue of a program that falls behind.
        wait=jnp.maximum(whole.wait, intervals[:, None] * run.wait),
        programs=ProgramSums(**sums),
    )


def _stall_and_queue(plan: Plan, pace: Pace, steps: Schedule, cycles: Array) -> tuple[Array, Array]:
    """For each step: its stall, and the integral of its queue had it been slowed evenly."""
    index = plan.steps.pipeline
    cycle, trip, window = pace.cycle[index], pace.trip[index], pace.window[index]
    duration = steps.end - steps.start
    excess = duration - (cycles - 1) * cycle - trip
    excess = jnp.where((index >= 0) & (excess > _NOISE * steps.end), excess, 0)
    # The last rounds' wait comes after the last cycle, so it is no stall.
    spacing = cycle + ratio(excess, cycles - 1)
    queueing = jnp.clip(window * spacing - trip, 0, excess)
    held_back = (window != UNBOUNDED) & (cycles > window)
    return (
        jnp.where(held_back, excess - queueing, 0),
        cycles * jnp.where(held_back, queueing, excess / 2),
    )


def _waits(
    plan: Plan, service: Service, stations: Stations, pace: Pace, queued: Array, rounds: Array
) -> tuple[Array, Array]:
    """For each pipeline: its stages' waits, and its backlog area.

    `queued` is what each station's queue would be if every round waited as its visitors do.
    """
    pipelines, patches = plan.pipelines, floats(plan.pipelines.patches)
    # A station's queue is split evenly among the stages that it serves.
    calls = (stations.serves * reach(pipelines)[..., None]).sum(1)
    a_call = ratio(queued * pace.visitors, calls)
    of_stages = total(stations.serves * a_call[:, None]) * patches[:, None]
    # A chain passes a wait on to every window.
    held_up = total(queued * jnp.where((pipelines.windowing == SLIDING)[:, None], 1, pace.visitors))
    # The trip is the last patch's, and the mean patch waits half as long for the others.
    plain = service.time.sum(-1)
    reaction = (plain + pace.trip - pace.cycle) / 2 + window_wait(plan) * pace.cycle
    return of_stages * service.rates, rounds * reaction + held_up * patches
