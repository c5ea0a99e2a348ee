"""One stage's reservation, with its cold start and its hashed times. Both rule sets share it."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from sqec_jax.engines.compiled import perturbation, queues, wide
from sqec_jax.engines.compiled.indexing import ALL, fetch, get, put
from sqec_jax.engines.compiled.judge import Judge
from sqec_jax.engines.compiled.native import computed_once
from sqec_jax.engines.compiled.queues import Token
from sqec_jax.engines.compiled.state import Context, Flow, Shape
from sqec_jax.plan.arrays import CYCLE, DECODE, Pipelines

WAIT, COLD_START, DRAWN, EFFECTS = range(4)


def total_columns(shape: Shape, pipelines: Pipelines) -> int:
    if pipelines.effects is not None:
        return EFFECTS + pipelines.effects.delay.shape[-1]
    return EFFECTS if pipelines.draws is not None else COLD_START + shape.cold_starts


def cycle_resource(flow: Flow, slot: Array) -> Array:
    return flow.moving.lanes.shape[1] - flow.moving.counters.shape[1] + slot


def serve(
    judge: Judge,
    context: Context,
    flow: Flow,
    head: Token,
    stage: Array,
    ready: Array,
    when: Array,
) -> tuple[Flow, Array, Array]:
    """Reserve `stage` for the token `head`, if `when`. Gives its start (or -1) and its end."""
    pipelines, timing = context.pipelines, context.timing
    slot = queues.slot_of(head.tag)
    pipeline = get(context.slots.pipeline, slot)
    time = get(timing.time, ALL, pipeline, stage)
    hold = get(timing.hold, ALL, pipeline, stage)

    added, cold, groups = [], jnp.zeros_like(time), flow.pattern.cold_group
    if groups is not None:
        group = jnp.where(when & (stage == DECODE), get(groups, slot), -1)
        cold = jnp.where(group >= 0, get(timing.cold_start, ALL, pipeline), 0)
        added, groups = [cold[:, None]], jnp.where(groups == group, -1, groups)
    if pipelines.effects is not None or pipelines.draws is not None:
        judge.same_phase(head.numbers[:, queues.ROUND], get(pipelines.repeat, pipeline), when)
        hashed = computed_once(lambda: _hashed_times(context, head, stage, time))
        added = [cold[:, None], hashed]
    extra = computed_once(lambda: sum(part.sum(1) for part in added)) if added else 0
    if pipelines.effects is None:
        held = extra
    else:
        held = extra * get(pipelines.holds_to_end, pipeline, stage)

    resource = jnp.where(
        stage == CYCLE, cycle_resource(flow, slot), get(pipelines.resource, pipeline, stage)
    )
    start, lanes = queues.reserve(judge, flow.moving.lanes, resource, ready, hold + held, when)

    amounts = jnp.where(when, jnp.concatenate([(start - ready)[:, None], *added], axis=1), 0)
    totals = wide.add(fetch(flow.totals.stages, ALL, slot, stage), wide.widen(amounts))
    flow = flow._replace(
        moving=flow.moving._replace(lanes=lanes),
        pattern=flow.pattern._replace(cold_group=groups),
        totals=flow.totals._replace(stages=put(flow.totals.stages, totals, ALL, slot, stage)),
    )
    return flow, jnp.where(when, start, -1), queues.later(start, time + extra)


def _hashed_times(context: Context, head: Token, stage: Array, time: Array) -> Array:
    pipelines = context.pipelines
    slot, patch = queues.slot_of(head.tag), queues.patch_of(head.tag)
    pipeline, key = get(context.slots.pipeline, slot), get(context.slots.event_key, slot)
    number = head.numbers[0, queues.ROUND]

    drawn = jnp.zeros_like(time)
    if pipelines.draws is not None:
        sample = perturbation.drawn_time(pipelines.draws, pipeline, key, number, patch)
        scaled = perturbation.scale(sample, get(context.timing.draw_scale, ALL, pipeline))
        drawn = jnp.where(stage == DECODE, scaled, 0)
    if pipelines.effects is None:
        return drawn[:, None]
    delays = perturbation.effect_delays(
        pipelines.effects, pipeline, stage, key, number, patch, time + drawn
    )
    return jnp.concatenate([drawn[:, None], jnp.where(stage == CYCLE, 0, delays)], axis=1)
