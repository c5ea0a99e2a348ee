"""The jobs of one candidate, step by step, with a model in place of the intervals' rounds.

Classical stages and QPU lanes follow the exact rules. The loop has a fixed length, so that it
can be differentiated in reverse.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.arrays.plan import CLASSICAL, DECODE, QPU, Plan
from sqec_jax.engines.fluid.service import NEVER, entry, floats
from sqec_jax.engines.fluid.tables import Agenda, put, reserve
from sqec_jax.engines.fluid.trimming import Shape

# Intervals that end within the rounding of floats end together, and go in their jobs' order.
_TIED = 1 + 1e-15


class Moment(NamedTuple):
    """What a model sees of the schedule."""

    now: Array
    # For each stream: the step that it runs, or -1.
    running: Array
    # The jobs that hold or await a lane: of each station, and of the QPU.
    demand: Array
    asking: Array
    # The integral of the queue for the QPU.
    queue_area: Array


class Grant(NamedTuple):
    """An interval starts. Its cold start, if it pays one, frees its lane at `loaded`."""

    step: Array
    cold_start: Array
    loaded: Array


class Forecast(NamedTuple):
    """If no job takes a step: when each stream ends, and when the model changes by itself."""

    end: Array
    change: Array
    detail: Any = None


class Model(Protocol):
    """How intervals progress. A state is a pytree; its `streams` has one row for each stream."""

    # The most changes that a run's forecasts name.
    changes: int
    # Whether a cold start takes a lane from classical work.
    loads_on_a_lane: bool

    def initial(self) -> Any: ...

    def forecast(self, state: Any, moment: Moment) -> Forecast: ...

    def advanced(self, state: Any, moment: Moment, forecast: Forecast, then: Array) -> Any: ...

    def admitted(self, state: Any, moment: Moment, grant: Grant) -> Any:
        """The row of a stream that starts now."""

    def report(self, state: Any) -> Array:
        """For each stream, figures to keep when it ends."""
        ...


class Schedule(NamedTuple):
    # For each step.
    start: Array
    end: Array
    # For each pipeline.
    cold_start: Array
    report: Array
    makespan: Array


class _Places(NamedTuple):
    # For each resource, its row of the frontiers; and for each station, its resource.
    hosts: Array
    stations: Array


class _State(NamedTuple):
    moment: Moment
    # For each job.
    ready: Agenda
    next_step: Array
    # The soonest job, its time and its step. Reading a table before writing it would copy it.
    upcoming: tuple[Array, Array, Array]
    # For each host and lane.
    frontiers: Array
    # A ring of the steps that await the QPU.
    requests: Array
    asked: Array
    granted: Array
    # For each pipeline.
    warm: Array
    paid: Array
    report: Array
    model: Any


class _Event(NamedTuple):
    """Step numbers are -1 where there is none."""

    now: Array
    ended: Array
    reserved: Array
    start: Array
    granted: Array


def _upcoming(ready: Agenda, next_step: Array) -> tuple[Array, Array, Array]:
    job, time = ready.first()
    return job, time, next_step[job]


def schedule(plan: Plan, shape: Shape, model: Model, stations: Array) -> Schedule:
    """`stations` are the resources that rounds use."""
    if shape.alone and not shape.cold:
        return _alone(plan, shape, model)
    jobs, zero, none = plan.jobs, jnp.zeros(()), jnp.zeros((), int)
    ready = Agenda.of(jnp.where(jobs.end > jobs.first, floats(jobs.arrival), NEVER))
    hosts = _hosts(plan, shape)
    rows = len(hosts) if shape.cold or not shape.hosts else shape.hosts
    lanes = plan.lanes[jnp.argmax(hosts == jnp.arange(rows)[:, None], -1)]
    count = len(plan.pipelines.time)
    state = _State(
        moment=_opening(shape),
        ready=ready,
        next_step=jobs.first,
        upcoming=_upcoming(ready, jobs.first),
        frontiers=jnp.where(jnp.arange(shape.lanes) < lanes[:, None], zero, NEVER),
        requests=jnp.zeros_like(jobs.first),
        asked=none,
        granted=none,
        warm=jnp.zeros(count, bool),
        paid=jnp.zeros(count),
        report=jnp.zeros((count, model.report(model.initial()).shape[-1])),
        model=model.initial(),
    )
    size, places = len(plan.steps.job), _Places(hosts, stations)
    state, events = lax.scan(
        # Recomputing an event for the reverse pass takes far less memory than keeping its values.
        jax.checkpoint(
            lambda state, _: _event(plan, shape, model, places, state), prevent_cse=False
        ),
        state,
        length=size + len(jobs.first) + model.changes,
    )

    def at_steps(steps: Array, values: Array) -> Array:
        return jnp.zeros(size).at[steps].add(values, mode="drop", wrap_negative_indices=False)

    return Schedule(
        start=at_steps(events.reserved, events.start) + at_steps(events.granted, events.now),
        end=at_steps(events.ended, events.now),
        cold_start=state.paid,
        report=state.report,
        makespan=state.moment.now,
    )


def _opening(shape: Shape) -> Moment:
    zero, none = jnp.zeros(()), jnp.zeros((), int)
    return Moment(zero, jnp.full(shape.streams, -1), jnp.zeros(shape.stations, int), none, zero)


def _hosts(plan: Plan, shape: Shape) -> Array:
    """Each resource's number among those that classical work or a cold start holds, or -1."""
    steps, each = plan.steps, jnp.arange(len(plan.lanes))
    held = jnp.where((steps.pipeline == CLASSICAL) & (steps.job >= 0), steps.resource, -1)
    if shape.cold:
        held = jnp.concatenate([held, plan.pipelines.resource[:, DECODE]])
    is_host = (held[:, None] == each).any(0)
    return jnp.where(is_host, jnp.cumsum(is_host) - 1, -1)


def _alone(plan: Plan, shape: Shape, model: Model) -> Schedule:
    """The first step is an interval and there is no other, so only the model has events."""
    arrival, step = floats(plan.jobs.arrival[0]), jnp.zeros((), int)
    moment, state = _opening(shape)._replace(now=arrival, asking=step + 1), model.initial()
    row = model.admitted(state, moment, Grant(step, 0 * arrival, 0 * arrival))
    state = state._replace(streams=jax.tree.map(lambda own: own[None], row))
    moment = moment._replace(running=step[None])
    for _ in range(model.changes + 1):
        forecast = model.forecast(state, moment)
        then = jnp.minimum(forecast.end[0], forecast.change)
        state, moment = model.advanced(state, moment, forecast, then), moment._replace(now=then)
    start, end = (jnp.zeros(shape.steps).at[0].set(own) for own in (arrival, moment.now))
    is_own = floats(jnp.arange(len(plan.pipelines.time)) == plan.steps.pipeline[0])
    return Schedule(start, end, 0 * is_own, is_own[:, None] * model.report(state), moment.now)


def _event(
    plan: Plan, shape: Shape, model: Model, places: _Places, state: _State
) -> tuple[_State, _Event]:
    """Go to the next job step or change of the model, whichever is first."""
    moment, steps = state.moment, plan.steps
    forecast = model.forecast(state.model, moment)
    ends = jnp.where(moment.running >= 0, forecast.end, NEVER)
    owners = steps.job[moment.running]
    stream = jnp.argmin(jnp.where(ends <= ends.min() * _TIED, owners, len(state.next_step)))
    job, then, step = state.upcoming
    releases = (entry(ends, stream) < then) | (
        (entry(ends, stream) == then) & (entry(owners, stream) < job)
    )
    job, then = (
        jnp.where(releases, entry(owners, stream), job),
        jnp.where(releases, entry(ends, stream), then),
    )
    step = jnp.where(releases, entry(moment.running, stream) + 1, step)
    takes_step = (then < NEVER) & (then <= forecast.change)
    then = jnp.where(takes_step, then, forecast.change)
    then = jnp.where(then < NEVER, then, moment.now)

    progress = model.advanced(state.model, moment, forecast, then)
    waiting = floats(state.asked - state.granted)
    moment = moment._replace(
        now=then,
        running=put(moment.running, stream, -1, takes_step & releases),
        queue_area=moment.queue_area + waiting * (then - moment.now),
    )
    pipeline = steps.pipeline[step - 1]
    report = entry(state.report, pipeline) + entry(model.report(progress), stream)
    report = put(state.report, pipeline, report, takes_step & releases)
    state = state._replace(moment=moment, model=progress, report=report)
    state, ended, reserved, start = _take_step(plan, places, state, job, step, takes_step)
    state = state._replace(upcoming=_upcoming(state.ready, state.next_step))
    state, granted = _grant(plan, shape, model, places, state)
    return state, _Event(then, ended, reserved, start, granted)


def _take_step(
    plan: Plan, places: _Places, state: _State, job: Array, step: Array, when: Array
) -> tuple[_State, Array, Array, Array]:
    """Also gives the step that ended, and the classical step that was reserved with its start."""
    steps, moment = plan.steps, state.moment
    leaves, goes_on = when & (step > plan.jobs.first[job]), when & (step < plan.jobs.end[job])
    classical = goes_on & (steps.pipeline[step] == CLASSICAL)
    asks = goes_on & ~classical
    resource, duration = steps.resource[step], floats(steps.duration[step])
    host = places.hosts[steps.resource][step]
    frontiers, start = reserve(state.frontiers, host, moment.now, duration, classical)
    entered, left = (
        jnp.where(goes_on, resource, -1),
        jnp.where(leaves, steps.resource[step - 1], -1),
    )

    def joining(resource: Any) -> Array:
        return (entered == resource).astype(int) - (left == resource).astype(int)

    state = state._replace(
        moment=moment._replace(
            demand=moment.demand + joining(places.stations), asking=moment.asking + joining(QPU)
        ),
        ready=state.ready.put(job, jnp.where(classical, start + duration, NEVER), when),
        next_step=put(state.next_step, job, step + 1, when),
        frontiers=frontiers,
        requests=put(state.requests, state.asked % len(state.requests), step, asks),
        asked=state.asked + asks.astype(int),
    )
    return state, jnp.where(leaves, step - 1, -1), jnp.where(classical, step, -1), start


def _grant(
    plan: Plan, shape: Shape, model: Model, places: _Places, state: _State
) -> tuple[_State, Array]:
    """Give a free QPU lane to the oldest request. Also gives its step."""
    moment, pipelines = state.moment, plan.pipelines
    grants = (state.asked > state.granted) & ((moment.running >= 0).sum() < plan.lanes[QPU])
    step = state.requests[state.granted % len(state.requests)]
    stream, grant = jnp.argmin(moment.running), Grant(step, jnp.zeros(()), jnp.zeros(()))
    if shape.cold:
        pipeline = plan.steps.pipeline[step]
        group, cold_start = pipelines.cold_group[pipeline], floats(pipelines.cold_start[pipeline])
        pays = grants & (cold_start > 0) & ~state.warm[group]
        resource, takes_lane = pipelines.resource[pipeline, DECODE], pays & model.loads_on_a_lane
        frontiers, start = reserve(
            state.frontiers, places.hosts[resource], moment.now, cold_start, takes_lane
        )
        warm, paid = put(state.warm, group, True, pays), put(state.paid, pipeline, cold_start, pays)
        state = state._replace(frontiers=frontiers, warm=warm, paid=paid)
        grant = Grant(step, jnp.where(pays, cold_start, 0), jnp.where(pays, start + cold_start, 0))
    streams = jax.tree.map(
        lambda rows, row: put(rows, stream, row, grants),
        state.model.streams,
        model.admitted(state.model, moment, grant),
    )
    state = state._replace(
        moment=moment._replace(running=put(moment.running, stream, step, grants)),
        granted=state.granted + grants.astype(int),
        model=state.model._replace(streams=streams),
    )
    return state, jnp.where(grants, step, -1)
