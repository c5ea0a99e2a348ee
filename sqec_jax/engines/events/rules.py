"""The event engine, as the job loop and the certificate see it."""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.arrays.plan import APPLIED, DECODE, UNBOUNDED, Plan
from sqec_jax.engines.events import (
    agenda,
    cycles,
    heap,
    lanes,
    linked_windows,
    operations,
    ordered_windows,
)
from sqec_jax.engines.events.layout import Layout
from sqec_jax.engines.events.programs import program
from sqec_jax.engines.events.records import (
    ARRIVED,
    DECODED,
    DEFERRED,
    ENDS_DECODE,
    LANE_FREE,
    LEADS,
    NEXT_CYCLE,
    PREDICTED,
    STARTS,
    Progress,
    Settings,
    Token,
)
from sqec_jax.engines.events.results import count_result
from sqec_jax.engines.events.run import Moving, Pattern, Run
from sqec_jax.engines.events.scheduling import queues, urgency
from sqec_jax.engines.events.settings import load_settings
from sqec_jax.engines.native import computed_once
from sqec_jax.engines.primitives import tags, trace_log
from sqec_jax.engines.primitives.comparator import Comparator
from sqec_jax.engines.primitives.indexing import ALL, get
from sqec_jax.engines.primitives.state import (
    FLOWING,
    GRANTED,
    Context,
    Flow,
    Shape,
)
from sqec_jax.engines.primitives.tags import EMPTY, TOO_LATE

# Gates at most this many rounds apart are taken as part of a period; others as its end.
_NEAR_GATE = 1024


def _keep_books(run: Run, token: Token, event: Array) -> None:
    if run.capacity.has_intervals:
        run.when(event == NEXT_CYCLE)(lambda: cycles.start_cycle(run, token))
    if run.capacity.waiting:
        run.when(event == tags.NO_EVENT)(lambda: ordered_windows.resume_deferred(run, token))
    if run.capacity.linked:
        if run.capacity.has_intervals:
            run.when(event == ARRIVED)(
                lambda: linked_windows.arrive(run, linked_windows.make_windows(run, token), run.now)
            )
        run.when((event == PREDICTED) | (event == DECODED))(
            lambda: linked_windows.notice(run, token)
        )
    if run.capacity.lifetimes:
        run.when((event == DECODED) & (token.tag & ENDS_DECODE != 0))(
            lambda: program.count_decodes(run, -1)
        )
        run.when(event >= STARTS)(lambda: program.handle(run, token, event))


def _count(run: Run, result: Token) -> Array:
    """Gives whether an interval of fixed patches is over."""
    no = jnp.bool_(False)
    kinds = partial(count_result, run, result), lambda: (program.count_result(run, result), no)[1]
    return run.by_kind(result.tag, *kinds, no)


def _take(run: Run, token: Token) -> tuple[Array, Array]:
    """Do all that a token asks for. Gives the time after that, and the halt."""
    run.now, event = token.time, tags.event_of(token.tag)
    if run.capacity.waiting:
        event = jnp.where(token.tag & DEFERRED, tags.NO_EVENT, event)
    operates = (
        (event < APPLIED) | (event == LANE_FREE) if run.capacity.requests else event < APPLIED
    )
    result = run.maybe(operates, lambda: operations.operate(run, token), token)
    is_result = (event <= APPLIED) & (tags.event_of(result.tag) == APPLIED)
    ends = run.maybe(is_result, lambda: _count(run, result), jnp.bool_(False))
    run.when(event > APPLIED)(lambda: _keep_books(run, token, event))
    if run.capacity.lifetimes:
        ends |= program.is_done(run, token.tag)
    if run.capacity.serves_gates_first:
        urgency.spread(run)
    agenda.deliver(run)
    now = jnp.where(ends, result.time, run.now)
    halt = jnp.where(ends, tags.slot_of(token.tag), FLOWING)
    if run.capacity.requests:
        is_of_a_job = tags.event_of(result.tag) == tags.NO_EVENT
        halt = jnp.where(is_of_a_job, GRANTED - tags.job_of(result.tag), halt)
    return now, halt


class EventRules:
    """`Rules` describes each method."""

    def __init__(self, shape: Shape, plan: Plan) -> None:
        self.shape, self.layout = shape, Layout(shape, plan)

    def initial(self, plan: Plan, variants: int) -> Flow:
        shape, layout = self.shape, self.layout

        def zeros(*size: int) -> Array:
            return jnp.zeros(size, jnp.int64)

        parts = [
            zeros(variants, layout.pools.base),
            lanes.pools_of(layout, plan, variants),
            zeros(variants, layout.heap.base - layout.pools.end),
            heap.empty(layout, variants),
            zeros(variants, layout.sizes["words"] - layout.heap.end),
        ]
        now, words = zeros(variants), jnp.concatenate(parts, axis=1)
        groups = zeros(shape.slots) - 1 if shape.cold_starts else None
        return Flow(
            Moving(now, now + EMPTY, now, now, words, zeros(variants, layout.sizes["settings"])),
            Pattern(zeros(), zeros() + agenda.heap_source(layout), groups),
            jnp.zeros((variants, layout.sizes["sums"]), jnp.uint64),
            zeros() + FLOWING,
            zeros(1, layout.sizes["extremes"]),
            agenda.empty_scratch(layout, variants, jnp.minimum(plan.seed, 0)),
        )

    def begin(self, context: Context, flow: Flow, slot: Array) -> Flow:
        run = Run(self.layout, Comparator(), context, flow)
        load_settings(run, slot)
        tag = tags.make(tags.NEW_CYCLE, get(context.slots.job, slot), slot, 0, NEXT_CYCLE)
        cycle = Token(run.settings(tag).start, run.number(0), tag, run.number(0))
        run.by_kind(tag, partial(run.emit, cycle), partial(program.begin, run, tag))
        agenda.deliver(run)
        return agenda.closed(run)

    def can_step(self, comparator: Comparator, context: Context, flow: Flow) -> Array:
        is_next = tags.comes_before(comparator, flow.moving.due, flow.pattern.tag, context.horizon)
        return is_next & trace_log.flows(flow)

    def is_prepared(self, flow: Flow) -> None:
        return None

    def prepared(self, context: Context, flow: Flow) -> Flow:
        return flow

    def step(self, comparator: Comparator, context: Context, flow: Flow) -> Flow:
        run = Run(
            self.layout, comparator, context, flow, self.can_step(Comparator(), context, flow)
        )
        agenda.remove(run, flow.pattern.source)
        token = run.least_token()
        if run.capacity.has_intervals:
            run.when(token.tag & LEADS)(lambda: run.emit(*cycles.next_lead(run, token)))
        run.now, halt = _take(run, token)
        return agenda.closed(run, halt=halt)

    def reserve(
        self, flow: Flow, resource: Array, now: Array, duration: Array, when: Array
    ) -> tuple[Flow, Array, Array]:
        run = Run(self.layout, Comparator(), None, flow)
        ready, hold = run.number(now), run.number(duration)
        start = run.maybe(when, lambda: lanes.reserve(run, resource, ready, hold), ready)
        start = jnp.broadcast_to(start, now.shape)
        return run.flow(), start, start + jnp.minimum(duration, TOO_LATE - start)

    def enqueue(self, flow: Flow, job: Array, resource: Array, now: Array, when: Array) -> Flow:
        run = Run(self.layout, Comparator(), None, flow)
        run.when(when)(lambda: queues.join_job(run, job, resource, run.number(now)))
        agenda.deliver(run)
        return agenda.closed(run)

    def _of_slots(self, flow: Flow, name: str) -> Array:
        if name in Progress.FIELDS:
            return computed_once(lambda: self.layout.progress.column(flow.moving.words, name))
        return self.layout.settings.column(flow.moving.settings, name)

    def last_cycle_end(self, flow: Flow, slot: Array) -> Array:
        return get(self._of_slots(flow, "cycle_end"), ALL, slot)

    def cycles_run(self, context: Context, flow: Flow) -> Array:
        return self._of_slots(flow, "issued")[0]

    def counts(self, flow: Flow, slot: Array) -> list[Array]:
        return [get(self._of_slots(flow, name), 0, slot) for name in ("regular_cycles", "rounds")]

    def at_landmark(self, flow: Flow) -> Array:
        event, is_first = tags.event_of(flow.pattern.tag), tags.patch_of(flow.pattern.tag) == 0
        slot = tags.slot_of(flow.pattern.tag)
        issued, mark = (get(self._of_slots(flow, name), 0, slot) for name in ("issued", "mark"))
        # A backlog that drains has no cycles left, and its applies may have no tokens.
        drains = (event == DECODE) & (issued >= mark)
        return (event == NEXT_CYCLE) | ((event == APPLIED) | drains) & is_first

    def spacing(self, flow: Flow) -> Array:
        words, layout = flow.moving.words[0], self.layout
        tokens = layout.counters.column(words, "heap_size")[0]
        lanes = layout.pools.column(words, "count").sum()
        return tokens + (lanes >> 2) + len(words) // 256

    def cost(self, flow: Flow) -> Array:
        return 4 * self.spacing(flow)

    def settled(self, comparator: Comparator, flow: Flow) -> Flow:
        run = Run(self.layout, comparator, None, flow)
        agenda.settle(run, flow.pattern.source)
        lanes.settle(run)
        return agenda.closed(run, jnp.int64(agenda.heap_source(self.layout)))

    def for_certificate(self, flow: Flow) -> Flow:
        outbox = jnp.zeros((len(flow.moving.now), self.layout.outbox.end), jnp.int64)
        return flow._replace(scratch=outbox)

    def phase(self, context: Context, flow: Flow) -> list[Array]:
        issued, mark, left, apart = (
            self._of_slots(flow, name)[0] for name in ("issued", "mark", "left", "gate_every")
        )
        is_gated = (apart <= _NEAR_GATE) & (left > 0)
        phases = [jnp.where(is_gated, jnp.maximum(mark - issued, -_NEAR_GATE), 0)]
        if self.layout.capacity.has_windows:
            due = self.layout.patches.column(flow.moving.words[0], "due")[
                :: self.layout.capacity.patches
            ]
            phases.append(jnp.where(self._of_slots(flow, "windowing")[0], issued - due, 0))
        return phases

    def head_round(self, flow: Flow) -> tuple[Array, Array]:
        return tags.slot_of(flow.pattern.tag), flow.moving.number[0]

    def progress(self, flows: Flow) -> np.ndarray:
        issued, applied, patches = (
            np.asarray(self._of_slots(flows, name)[:, 0], float)
            for name in ("issued", "committed", "patches")
        )
        # The work of a round that queues is done partly when it is made, and partly when it ends.
        cycles = (issued + applied / np.maximum(patches, 1)) / 2
        # A program's length is not known, so it counts the share of its instructions instead.
        left, mark, is_program = (
            np.asarray(self._of_slots(flows, name)[:, 0], float)
            for name in ("unstarted", "mark", "is_program")
        )
        size = np.asarray(self._of_slots(flows, "instructions")[:, 0], float)
        return np.where(is_program, mark * (1 - left / np.maximum(size, 1)), cycles)

    def backlog(self, flow: Flow, running: np.ndarray, time: int) -> int:
        rounds = 0
        for slot in np.flatnonzero(running):
            names = (*Settings.FIELDS, *Progress.FIELDS)
            own = SimpleNamespace(
                **{name: int(self._of_slots(flow, name)[0, slot]) for name in names}
            )
            is_cycling, by_clock = own.cycle_end >= time, max(time - own.start - 1, 0) // own.cycle
            if own.is_program:
                rounds += own.to_decode + own.decoded * (by_clock - own.issued)
            elif own.limit == UNBOUNDED:
                rounds += own.patches * (by_clock if own.left else min(by_clock, own.mark))
            else:
                rounds += own.patches * max(own.issued - is_cycling, 0)
            rounds -= own.committed
        return rounds

    def lags(self, flow: Flow, running: np.ndarray, time: int) -> bool:
        is_lazy, end = (self._of_slots(flow, name)[0] for name in ("is_lazy", "cycle_end"))
        return bool(
            (running & (is_lazy != 0) & (end <= time + self._of_slots(flow, "cycle")[0])).any()
        )
