"""Rounds under the paper's rules: its five rows, one patch, and a backlog limit K.

K tokens circle through the five stages and the cycle. A token can start a cycle only when its
apply is done, which is the backpressure. Each step takes one token and gives one back. Tokens and
lanes are so few that sorted arrays serve them faster than the event engine would.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from sqec_jax.arrays.plan import APPLY, DECODE, READOUT, Plan
from sqec_jax.engines.native import computed_once, in_kernel
from sqec_jax.engines.outcome import CYCLING, Operation
from sqec_jax.engines.primitives import hashed_times, int128, tags, trace_log
from sqec_jax.engines.primitives.comparator import Comparator
from sqec_jax.engines.primitives.indexing import ALL, fetch, get, put
from sqec_jax.engines.primitives.state import (
    EFFECTS,
    FLOWING,
    WAIT,
    Context,
    Flow,
    Shape,
    total_columns,
)
from sqec_jax.engines.primitives.tags import EMPTY, TOO_LATE
from sqec_jax.engines.scan import hashed_blocks, sorted_arrays
from sqec_jax.engines.scan.sorted_arrays import ROUND, TURN, Token

# The cycle is a sixth stage, on a lane of the slot's own.
_CYCLE = APPLY + 1
# What is hashed: the interval's key, the round and the patch.
_Event = tuple[Array, Array, Array]
# The time added to a stage, and the flow's totals.
_Sums = tuple[Array, Array]


class Moving(NamedTuple):
    now: Int[Array, " variants"]
    tokens: Int[Array, "variants 2 tokens"]
    # Each slot's cycle has a private resource, after the plan's own.
    lanes: Int[Array, "variants resources lanes"]
    # It counts on past the last round, once for each token that retires.
    issued: Int[Array, "variants slots"]


class Pattern(NamedTuple):
    tags: Int[Array, " tokens"]
    cold_group: Int[Array, " slots"] | None


def _tokens(flow: Flow) -> Token:
    return Token(flow.moving.tokens, flow.pattern.tags)


def _with_tokens(flow: Flow, tokens: Token) -> Flow:
    return flow._replace(
        moving=flow.moving._replace(tokens=tokens.numbers),
        pattern=flow.pattern._replace(tags=tokens.tag),
    )


def _token_count(context: Context, slot: Array) -> Array:
    limit = get(context.pipelines.max_outstanding, get(context.slots.pipeline, slot))
    return jnp.minimum(limit, get(context.slots.rounds, slot))


def _cycle_resource(flow: Flow, slot: Array) -> Array:
    return flow.moving.lanes.shape[1] - flow.moving.issued.shape[1] + slot


class PaperRules:
    """`Rules` describes each method."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape

    def initial(self, plan: Plan, variants: int) -> Flow:
        shape = self.shape
        counts = jnp.concatenate([plan.lanes, jnp.ones(shape.slots, jnp.int64)])
        lanes = jnp.where(jnp.arange(shape.lanes)[None] < counts[:, None], 0, EMPTY)
        moving = Moving(
            now=jnp.zeros(variants, jnp.int64),
            tokens=jnp.full((variants, 2, shape.tokens), EMPTY, jnp.int64),
            lanes=jnp.broadcast_to(lanes, (variants, *lanes.shape)).astype(jnp.int64),
            issued=jnp.zeros((variants, shape.slots), jnp.int64),
        )
        groups = jnp.full(shape.slots, -1, jnp.int64) if shape.cold_starts else None
        stages = int128.zeros(
            variants, shape.slots, _CYCLE + 1, total_columns(shape, plan.pipelines)
        )
        pattern = Pattern(jnp.zeros(shape.tokens, jnp.int64), groups)
        blocks = hashed_blocks.empty(shape.slots) if shape.hashes_ahead else None
        return Flow(moving, pattern, stages, jnp.int64(FLOWING), scratch=blocks)

    def begin(self, context: Context, flow: Flow, slot: Array) -> Flow:
        start, count = get(context.slots.start, ALL, slot), _token_count(context, slot)
        tag = tags.make(tags.BOOKKEEPING, get(context.slots.job, slot), slot, 0, _CYCLE)

        def add_token(index: Array, tokens: Token) -> Token:
            numbers = jnp.stack([start, jnp.full_like(start, index)], axis=1)
            return sorted_arrays.insert(Comparator(), tokens, Token(numbers, tag))

        issued = put(flow.moving.issued, 0, ALL, slot)
        blocks = flow.scratch and flow.scratch.emptied(slot)
        flow = flow._replace(moving=flow.moving._replace(issued=issued), scratch=blocks)
        return _with_tokens(flow, lax.fori_loop(0, count, add_token, _tokens(flow)))

    def can_step(self, comparator: Comparator, context: Context, flow: Flow) -> Array:
        due, tag = flow.moving.tokens[:, TURN, 0], flow.pattern.tags[0]
        return tags.comes_before(comparator, due, tag, context.horizon) & trace_log.flows(flow)

    def is_prepared(self, flow: Flow) -> Array | None:
        if flow.scratch is None:
            return None
        return self.at_landmark(flow) | flow.scratch.has(*self.head_round(flow))

    def prepared(self, context: Context, flow: Flow) -> Flow:
        blocks, totals = hashed_blocks.hashed_around(
            context, flow.scratch, flow.totals, *self.head_round(flow)
        )
        return flow._replace(scratch=blocks, totals=totals)

    def step(self, comparator: Comparator, context: Context, flow: Flow) -> Flow:
        head = _tokens(flow).at(0)
        slot, stage = tags.slot_of(head.tag), tags.event_of(head.tag)
        ready, rounds = head.numbers[:, TURN], get(context.slots.rounds, slot)

        issued = fetch(flow.moving.issued, ALL, slot)
        cycles = stage == _CYCLE
        retires = cycles & ~comparator.less(issued, rounds, cycles)
        ends = retires & ~comparator.less(issued + 1, rounds + _token_count(context, slot), retires)
        flow, start, free, done = _serve(comparator, context, flow, head, ~retires)
        number = jnp.where(cycles, issued, head.numbers[:, ROUND])
        if flow.log is not None:
            kind, since = jnp.where(cycles, CYCLING, stage), jnp.where(cycles, start, ready)
            times = (since, start, free, done)
            operation = Operation(get(context.slots.step, slot), 0, number, kind, *times)
            flow = flow._replace(log=trace_log.logged(comparator, flow.log, operation, ~retires))

        following = jnp.where(cycles, READOUT, stage + 1)
        rank = jnp.where(following == _CYCLE, tags.BOOKKEEPING, tags.STAGE)
        token = Token(jnp.stack([done, number], axis=1), tags.changed(head.tag, rank, following))
        issued = put(flow.moving.issued, issued + cycles, ALL, slot)
        flow = flow._replace(
            moving=flow.moving._replace(now=ready, issued=issued),
            halt=jnp.where(ends, slot, FLOWING),
        )
        tokens = sorted_arrays.replace_head(comparator, _tokens(flow), token.only_if(~retires))
        return _with_tokens(flow, tokens)

    def reserve(
        self, flow: Flow, resource: Array, now: Array, duration: Array, when: Array
    ) -> tuple[Flow, Array, Array]:
        # Unlike a round's stage, classical work can be long enough for its end to wrap around.
        capacity = TOO_LATE - jnp.maximum(now, fetch(flow.moving.lanes, ALL, resource, 0))
        duration = jnp.minimum(duration, capacity)
        start, lanes = sorted_arrays.reserve(
            Comparator(), flow.moving.lanes, resource, now, duration, when
        )
        return flow._replace(moving=flow.moving._replace(lanes=lanes)), start, start + duration

    def enqueue(self, flow: Flow, job: Array, resource: Array, now: Array, when: Array) -> Flow:
        raise AssertionError("a plan with queues runs on the event engine")

    def last_cycle_end(self, flow: Flow, slot: Array) -> Array:
        return fetch(flow.moving.lanes, ALL, _cycle_resource(flow, slot), 0)

    def cycles_run(self, context: Context, flow: Flow) -> Array:
        return jnp.minimum(flow.moving.issued[0], context.slots.rounds)

    def counts(self, flow: Flow, slot: Array) -> list[Array]:
        return [jnp.int64(0)] * 2

    def at_landmark(self, flow: Flow) -> Array:
        return tags.event_of(flow.pattern.tags[0]) == _CYCLE

    def spacing(self, flow: Flow) -> int:
        return 0

    def cost(self, flow: Flow) -> int:
        return self.shape.tokens

    def settled(self, comparator: Comparator, flow: Flow) -> Flow:
        return flow

    def for_certificate(self, flow: Flow) -> Flow:
        return flow

    def phase(self, context: Context, flow: Flow) -> list[Array]:
        return []

    def head_round(self, flow: Flow) -> tuple[Array, Array]:
        return tags.slot_of(flow.pattern.tags[0]), flow.moving.tokens[0, ROUND, 0]

    def progress(self, flows: Flow) -> np.ndarray:
        return flows.moving.issued[:, 0]

    def backlog(self, flow: Flow, running: np.ndarray, time: int) -> int:
        present = flow.moving.tokens[0, TURN] != EMPTY
        return int((present & (tags.event_of(flow.pattern.tags) != READOUT)).sum())

    def lags(self, flow: Flow, running: np.ndarray, time: int) -> bool:
        return False


def _serve(
    comparator: Comparator, context: Context, flow: Flow, head: Token, when: Array
) -> tuple[Flow, Array, Array, Array]:
    """Reserve the token's stage, if `when`. Gives its start, its lane's release and its end."""
    pipelines, timing = context.pipelines, context.timing
    slot, stage, ready = tags.slot_of(head.tag), tags.event_of(head.tag), head.numbers[:, TURN]
    pipeline = get(context.slots.pipeline, slot)
    time = get(timing.time, ALL, pipeline, stage)
    hold = get(timing.hold, ALL, pipeline, stage)

    added, cold, groups = [], jnp.zeros_like(time), flow.pattern.cold_group
    if groups is not None:
        group = jnp.where(when & (stage == DECODE), get(groups, slot), -1)
        cold = jnp.where(group >= 0, get(timing.cold_start, ALL, pipeline), 0)
        added, groups = [cold[:, None]], jnp.where(groups == group, -1, groups)
    sampled, totals = jnp.zeros_like(time), flow.totals
    event = (get(context.slots.event_key, slot), head.numbers[0, ROUND], jnp.int64(0))
    if pipelines.effects is not None or pipelines.draws is not None:
        comparator.same_phase(head.numbers[:, ROUND], get(pipelines.repeat, pipeline), when)
    if pipelines.draws is not None and flow.scratch is None:
        sampled = computed_once(lambda: _sampled_time(context, pipeline, stage, event))
        added = [cold[:, None], sampled[:, None]]
    extra = cold + sampled
    if flow.scratch is not None:
        extra += flow.scratch.time_added(slot, stage, event[1])
    elif pipelines.effects is not None:
        row = jnp.where(when, stage, _CYCLE)
        extra, totals = _with_effects(context, slot, row, event, time + sampled, (extra, totals))
    if pipelines.effects is None:
        hold = hold + extra
    else:
        hold = hold + extra * get(pipelines.holds_to_end, pipeline, stage)

    resource = jnp.where(
        stage == _CYCLE, _cycle_resource(flow, slot), get(pipelines.resource, pipeline, stage)
    )
    start, lanes = sorted_arrays.reserve(comparator, flow.moving.lanes, resource, ready, hold, when)
    amounts = jnp.where(when, jnp.concatenate([(start - ready)[:, None], *added], axis=1), 0)
    flow = flow._replace(
        moving=flow.moving._replace(lanes=lanes),
        pattern=flow.pattern._replace(cold_group=groups),
        totals=_added(totals, slot, stage, jnp.int64(WAIT), amounts),
    )
    return flow, start, start + hold, tags.later(start, time + extra)


def _added(totals: Array, slot: Array, stage: Array, column: Array, amounts: Array) -> Array:
    """`amounts` has a row for each variant, and is added from `column` on."""
    zero, size = jnp.int64(0), (len(totals), 1, 1, amounts.shape[-1], 2)
    place = (zero, slot, stage, column, zero)
    old = computed_once(
        lambda: lax.dynamic_slice(totals, place, size, allow_negative_indices=False)
    )
    new = int128.add(old, int128.widen(amounts).reshape(size))
    return lax.dynamic_update_slice(totals, new, place, allow_negative_indices=False)


def _sampled_time(context: Context, pipeline: Array, stage: Array, event: _Event) -> Array:
    draws, scales = context.pipelines.draws, context.timing.draw_scale
    assert draws is not None and scales is not None
    sample = hashed_times.sampled_time(draws, pipeline, 0, *event)
    return jnp.where(stage == DECODE, hashed_times.scale(sample, get(scales, ALL, pipeline, 0)), 0)


def _with_effects(
    context: Context, slot: Array, stage: Array, event: _Event, base: Array, sums: _Sums
) -> _Sums:
    effects, pipeline = context.pipelines.effects, get(context.slots.pipeline, slot)
    assert effects is not None

    def add(sums: _Sums, column: Array, delays: Array) -> _Sums:
        delays = delays.reshape(len(base), -1)
        return sums[0] + delays.sum(1), _added(sums[1], slot, stage, EFFECTS + column, delays)

    if in_kernel():
        return hashed_times.each_strike(effects, pipeline, stage, event, base, add, sums)
    delays = hashed_times.effect_delays(effects, pipeline, stage, *event, base)
    return add(sums, jnp.int64(0), jnp.where(stage == _CYCLE, 0, delays))
