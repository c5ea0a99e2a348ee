"""The outer loop: jobs take their steps in order, and rounds run in between."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int, UInt

from sqec_jax.arrays.plan import CLASSICAL, QPU, Plan
from sqec_jax.engines.native import after, computed_once
from sqec_jax.engines.outcome import Status
from sqec_jax.engines.primitives import hashed_times, int128, trace_log
from sqec_jax.engines.primitives.comparator import Comparator
from sqec_jax.engines.primitives.indexing import ALL, fetch, get, put
from sqec_jax.engines.primitives.state import (
    FLOWING,
    GRANTED,
    OUT_OF_TOKENS,
    ArchitectureTiming,
    Context,
    Flow,
    Shape,
    Slots,
    Timing,
)
from sqec_jax.engines.primitives.tags import EMPTY, TOO_LATE
from sqec_jax.engines.recurrence import period_search
from sqec_jax.engines.recurrence.job_agenda import (
    Agenda,
    block_size,
    first_least,
    next_job,
    place_of,
    schedule_step,
)
from sqec_jax.engines.recurrence.period_search import Entries, Search
from sqec_jax.engines.recurrence.rules import Rules, rules_for

# Columns of a step's record, and of its ledger.
START, END, LAST_CYCLE_END = range(3)
CYCLES, CONTRACTED, PERIOD, OBSTACLES, REGULAR, PROGRAM_ROUNDS = range(6)


class Limits(NamedTuple):
    """When to stop early."""

    # Steps to take before handing control back.
    fuel: Int[Array, ""]
    # The longest streak of rounds with no contraction and no job step.
    budget: Int[Array, ""]
    # Nothing that is ready at this time or later is taken.
    until: Int[Array, ""]


class Records(NamedTuple):
    """What has finished. Each table's extra last row takes the writes that do not apply."""

    times: Int[Array, "variants steps+1 3"]
    ledger: Int[Array, "steps+1 6"]
    totals: UInt[Array, "variants pipelines+1 sums 2"]
    warm: Bool[Array, " pipelines+1"]


class Machine(NamedTuple):
    """The whole state of one candidate's run."""

    status: Int[Array, ""]
    agenda: Agenda
    slots: Slots
    flow: Flow
    search: Search
    records: Records


def plain_timing(plan: Plan) -> Timing:
    """The plan's own durations, as the only variant."""
    pipelines, steps, own = plan.pipelines, plan.steps, plan.pipelines.architecture
    timing = Timing(
        pipelines.time,
        pipelines.hold,
        pipelines.cold_start,
        pipelines.draws and pipelines.draws.scale,
        own and ArchitectureTiming._make(getattr(own, name) for name in ArchitectureTiming._fields),
        plan.programs and (plan.programs.time, plan.programs.scale),
        steps.duration,
        plan.jobs.arrival,
        jnp.zeros_like(steps.duration),
    )
    return jax.tree.map(lambda array: array[None], timing)


def initial(shape: Shape, plan: Plan, timing: Timing) -> Machine:
    """The state at time 0."""
    rules, variants, slots = rules_for(shape, plan), len(timing.time), shape.slots
    jobs, steps, pipelines = len(plan.jobs.first), len(plan.steps.job), len(plan.pipelines.time)

    def filled(value: int, *size: int) -> Array:
        return jnp.full(size, value, jnp.int64)

    flow = rules.initial(plan, variants)
    flow = flow._replace(log=trace_log.empty(shape.log) if shape.log else None)
    ready = jnp.where((plan.jobs.first < plan.jobs.end)[None], timing.arrival, EMPTY)
    ready = ready.reshape(variants, -1, block_size(jobs))
    idle = filled(0, slots)
    return Machine(
        filled(Status.RUNNING.value),
        Agenda(
            ready,
            ready[0].min(axis=1),
            plan.jobs.first,
            filled(-1, jobs),
            filled(0, jobs),
            filled(0),
            filled(0),
        ),
        Slots(
            filled(-1, slots), idle, idle, idle, idle.astype(jnp.uint64), filled(0, variants, slots)
        ),
        flow,
        Search(period_search.first_guide(), Entries(idle, idle, idle, idle)),
        Records(
            filled(0, variants, steps + 1, 3),
            filled(0, steps + 1, 6),
            int128.zeros(variants, pipelines + 1, flow.totals[0].size // (2 * slots)),
            jnp.zeros(pipelines + 1, bool),
        ),
    )


def advance(shape: Shape, plan: Plan, timing: Timing, machine: Machine, limits: Limits) -> Machine:
    """Run until the jobs are done or a limit is met. A RUNNING machine can be advanced again."""
    rules = rules_for(shape, plan)

    def take_turn(run: tuple[Machine, Array]) -> tuple[Machine, Array]:
        machine, fuel = run
        context = context_of(plan, timing, machine, limits)
        flow, found = machine.flow, machine.search
        if shape.contracts:
            flow, found, fuel = period_search.run_contracting(
                rules, context, flow, found, fuel, limits.budget, shape.history
            )
        else:
            flow, fuel = period_search.run_plainly(rules, context, flow, fuel)
        machine = machine._replace(search=found)
        return between_rounds(rules, plan, timing, machine, flow, limits), fuel - 8

    def goes_on(run: tuple[Machine, Array]) -> Array:
        has_capacity = run[0].flow.log is None or ~trace_log.is_full(run[0].flow.log)
        return (run[0].status == Status.RUNNING.value) & (run[1] > 0) & has_capacity

    return lax.while_loop(goes_on, take_turn, (machine, limits.fuel))[0]


def context_of(plan: Plan, timing: Timing, machine: Machine, limits: Limits) -> Context:
    horizon = jnp.minimum(machine.agenda.earliest.min(), jnp.minimum(limits.until, TOO_LATE))
    # The jobs' durations are left out, so that the certificate does not copy them.
    nothing = timing.duration[:, :0]
    timing = timing._replace(duration=nothing, arrival=nothing, stretch=nothing)
    return Context(plan.pipelines, plan.programs, timing, machine.slots, horizon)


def between_rounds(
    rules: Rules, plan: Plan, timing: Timing, machine: Machine, flow: Flow, limits: Limits
) -> Machine:
    """Deal with whatever stopped the rounds at `flow`: an interval's end, a job step or a limit."""
    context = context_of(plan, timing, machine, limits)
    machine = _note_cold_starts(machine, flow)._replace(flow=flow)
    idle = ~rules.can_step(Comparator(), context, flow) & trace_log.flows(flow)
    next_step = machine.agenda.earliest.min()
    stuck = idle & (next_step >= jnp.minimum(limits.until, TOO_LATE))
    all_done = (next_step == EMPTY) & jnp.all(machine.slots.job < 0)
    if plan.pipelines.queues is not None:
        all_done &= flow.moving.due[0] == EMPTY
    status = jnp.where(limits.until < TOO_LATE, Status.STOPPED.value, Status.TOO_LONG.value)
    status = jnp.where(stuck, jnp.where(all_done, Status.DONE.value, status), Status.RUNNING.value)
    status = jnp.where(flow.halt == OUT_OF_TOKENS, Status.OUT_OF_TOKENS.value, status)
    status = jnp.where(machine.search.guide.streak > limits.budget, Status.REFUSED.value, status)

    going = status == Status.RUNNING.value
    machine = _end_interval(rules, context, timing, machine, going & (flow.halt >= 0))
    if plan.pipelines.queues is not None:
        machine = _resume_job(machine, going & (flow.halt <= GRANTED))
    machine = _job_step(rules, plan, timing, machine, going & idle)
    return _grant(rules, plan, context, machine)._replace(status=status)


def _row(table: Array, row: Array, when: Array, axis: int = 0) -> Array:
    return jnp.where(when, row, table.shape[axis] - 1)


def _by_slot(totals: Array, slots: Slots) -> Array:
    return totals.reshape(len(totals), len(slots.job), -1, 2)


def _note_cold_starts(machine: Machine, flow: Flow) -> Machine:
    before, records = machine.flow.pattern.cold_group, machine.records
    if before is None:
        return machine
    paid = jnp.where(flow.pattern.cold_group != before, before, -1)
    warm = lax.while_loop(
        lambda left: left[1].max() >= 0,
        lambda left: (
            put(left[0], True, left[1].max()),
            jnp.where(left[1] == left[1].max(), -1, left[1]),
        ),
        (records.warm, paid),
    )[0]
    return machine._replace(records=records._replace(warm=warm))


def _end_interval(
    rules: Rules, context: Context, timing: Timing, machine: Machine, when: Array
) -> Machine:
    """The last apply is done: record the interval, and put its release on the agenda."""
    flow, slots, records, found = (
        machine.flow,
        machine.slots,
        machine.records,
        machine.search.entries,
    )
    slot = jnp.maximum(flow.halt, 0)
    job, step, pipeline = (get(a, slot) for a in (slots.job, slots.step, slots.pipeline))
    start, end = get(slots.start, ALL, slot), flow.moving.now
    cycle_end = rules.last_cycle_end(flow, slot)
    if len(end) > 1:
        longer = hashed_times.scale((end - start)[0], get(timing.stretch, ALL, step))
        end, cycle_end = end + longer, cycle_end + longer

    entry = [rules.cycles_run(context, flow), found.contracted, found.period, found.obstacles]
    entry = [*(get(column, slot) for column in entry), *rules.counts(flow, slot)]
    row = _row(records.ledger, step, when)

    own = computed_once(lambda: get(_by_slot(flow.totals, slots), ALL, slot))
    pipeline = _row(records.totals, pipeline, when, axis=1)
    sums = int128.add(fetch(records.totals, ALL, pipeline), own)

    records = records._replace(
        times=put(records.times, jnp.stack([start, end, cycle_end], axis=1), ALL, row),
        ledger=put(records.ledger, jnp.stack(entry), row),
        totals=put(records.totals, sums, ALL, pipeline),
    )
    agenda = machine.agenda._replace(slot=put(machine.agenda.slot, slot, job, when=when))
    halt = after(jnp.where(when, FLOWING, flow.halt), [cycle_end, own, *entry])
    return machine._replace(
        agenda=schedule_step(agenda, jnp.maximum(job, 0), end, when),
        flow=flow._replace(halt=halt),
        records=records,
    )


def _resume_job(machine: Machine, when: Array) -> Machine:
    """A lane is free for a job that has waited in a queue. The job takes its step again, now."""
    flow, job = machine.flow, jnp.maximum(GRANTED - machine.flow.halt, 0)
    agenda = machine.agenda._replace(slot=put(machine.agenda.slot, GRANTED, job, when=when))
    return machine._replace(
        agenda=schedule_step(agenda, job, flow.moving.now, when),
        flow=flow._replace(halt=jnp.where(when, FLOWING, flow.halt)),
    )


def _job_step(rules: Rules, plan: Plan, timing: Timing, machine: Machine, when: Array) -> Machine:
    """The next job releases its QPU lane, if it has one, and takes its next stage."""
    agenda, flow, records = machine.agenda, machine.flow, machine.records
    job = computed_once(lambda: next_job(agenda))
    now, step, held = (
        fetch(agenda.ready, ALL, *place_of(agenda, job)),
        fetch(agenda.step, job),
        fetch(agenda.slot, job),
    )
    owners = put(machine.slots.job, -1, held, when=when & (held >= 0))

    has_stage = when & (step < get(plan.jobs.end, job))
    classical = has_stage & (get(plan.steps.pipeline, step) == CLASSICAL)
    requests = has_stage & ~classical
    duration, resource = get(timing.duration, ALL, step), get(plan.steps.resource, step)
    if (queues := plan.pipelines.queues) is not None:
        has_queue = ((plan.pipelines.resource == resource) & (queues.has_queue != 0)).any()
        waits = classical & has_queue & (held != GRANTED)
        flow = rules.enqueue(flow, job, resource, now, waits)
        has_stage, classical = has_stage & ~waits, classical & ~waits
    flow, start, end = rules.reserve(flow, resource, now, duration, classical)

    place = agenda.made & len(agenda.requests) - 1
    agenda = agenda._replace(
        step=put(agenda.step, step + has_stage, job),
        slot=put(agenda.slot, -1, job, when=when),
        requests=put(agenda.requests, job, place, when=requests),
        made=agenda.made + requests,
    )
    guide = jax.tree.map(
        partial(jnp.where, when), period_search.first_guide(), machine.search.guide
    )
    row = _row(records.ledger, step, classical)
    times = put(records.times, jnp.stack([start, end, start], axis=1), ALL, row)
    return machine._replace(
        agenda=schedule_step(agenda, job, jnp.where(classical, end, EMPTY), when),
        slots=machine.slots._replace(job=owners),
        flow=flow._replace(moving=flow.moving._replace(now=jnp.where(when, now, flow.moving.now))),
        search=machine.search._replace(guide=guide),
        records=records._replace(times=times),
    )


def _grant(rules: Rules, plan: Plan, context: Context, machine: Machine) -> Machine:
    """Give a free QPU lane to the first request. One job step makes at most one such pair."""

    class Granting(NamedTuple):
        granted: Array
        slots: Slots
        flow: Flow
        entries: Entries

    agenda = machine.agenda

    def free(slots: Slots) -> Array:
        return (slots.job < 0) & (jnp.arange(len(slots.job)) < plan.lanes[QPU])

    def begin(state: Granting) -> Granting:
        flow, slot = state.flow, first_least(~free(state.slots))
        job = get(agenda.requests, state.granted & len(agenda.requests) - 1)
        step = get(agenda.step, job) - 1
        pipeline, now = get(plan.steps.pipeline, step), flow.moving.now
        key = hashed_times.interval_key(plan.seed, job, get(plan.steps.interval, step))
        slots = Slots(
            job=put(state.slots.job, job, slot),
            step=put(state.slots.step, step, slot),
            pipeline=put(state.slots.pipeline, pipeline, slot),
            rounds=put(state.slots.rounds, get(plan.steps.rounds, step), slot),
            event_key=put(state.slots.event_key, key, slot),
            start=put(state.slots.start, now, ALL, slot),
        )
        groups = flow.pattern.cold_group
        if groups is not None:
            group = get(plan.pipelines.cold_group, pipeline)
            cold = (get(plan.pipelines.cold_start, pipeline) > 0) & ~get(
                machine.records.warm, group
            )
            groups = put(groups, jnp.where(cold, group, -1), slot)
        flow = flow._replace(
            pattern=flow.pattern._replace(cold_group=groups),
            totals=put(_by_slot(flow.totals, slots), 0, ALL, slot).reshape(flow.totals.shape),
        )
        entries = jax.tree.map(lambda column: put(column, 0, slot), state.entries)
        flow = rules.begin(context._replace(slots=slots), flow, slot)
        return Granting(state.granted + 1, slots, flow, entries)

    granted, slots, flow, entries = lax.while_loop(
        lambda state: (state.granted < agenda.made) & jnp.any(free(state.slots)),
        begin,
        Granting(agenda.granted, machine.slots, machine.flow, machine.search.entries),
    )
    return machine._replace(
        agenda=agenda._replace(granted=granted),
        slots=slots,
        flow=flow,
        search=machine.search._replace(entries=entries),
    )
