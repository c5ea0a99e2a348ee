"""Rounds under the paper's rules: one patch, a backlog limit K, and a decode for every round.

K tokens circle through the five stages and the cycle. A token can start a cycle only when its
apply is done, which is the backpressure. Each step takes one token and gives one back.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from sqec_jax.engines.compiled import queues, service
from sqec_jax.engines.compiled.indexing import ALL, fetch, get, put
from sqec_jax.engines.compiled.judge import Judge
from sqec_jax.engines.compiled.queues import ROUND, TURN, Token
from sqec_jax.engines.compiled.state import FLOWING, ISSUED, Context, Flow
from sqec_jax.plan.arrays import CYCLE, READOUT

TOKEN_ROWS: int = 2
COUNTERS: int = 1


def _token_count(context: Context, slot: Array) -> Array:
    limit = get(context.pipelines.max_outstanding, get(context.slots.pipeline, slot))
    return jnp.minimum(limit, get(context.slots.rounds, slot))


def begin(context: Context, flow: Flow, slot: Array) -> Flow:
    """Start the slot's interval."""
    start, count = get(context.slots.start, ALL, slot), _token_count(context, slot)
    tag = queues.make_tag(queues.BOOKKEEPING, get(context.slots.job, slot), slot, 0, CYCLE)

    def add_token(index: Array, tokens: Token) -> Token:
        numbers = jnp.stack([start, jnp.full_like(start, index)], axis=1)
        return queues.insert(Judge(), tokens, Token(numbers, tag))

    counters = put(flow.moving.counters, 0, ALL, slot)
    flow = flow._replace(moving=flow.moving._replace(counters=counters))
    return flow.with_tokens(lax.fori_loop(0, count, add_token, flow.tokens))


def step(judge: Judge, context: Context, flow: Flow) -> tuple[Flow, Array, Array]:
    """Take the least token. Also gives the start and the end of what it reserved."""
    head = flow.tokens.at(0)
    slot, stage = queues.slot_of(head.tag), queues.event_of(head.tag)
    ready, rounds = head.numbers[:, TURN], get(context.slots.rounds, slot)

    # ISSUED counts on past the last round, once for each token that retires.
    issued = fetch(flow.moving.counters, ALL, slot, ISSUED)
    cycles = stage == CYCLE
    retires = cycles & ~judge.less(issued, rounds, cycles)
    ends = retires & ~judge.less(issued + 1, rounds + _token_count(context, slot), retires)

    flow, start, done = service.serve(judge, context, flow, head, stage, ready, ~retires)
    following = jnp.where(cycles, READOUT, stage + 1)
    rank = jnp.where(following == CYCLE, queues.BOOKKEEPING, queues.STAGE)
    number = jnp.where(cycles, issued, head.numbers[:, ROUND])
    token = Token(jnp.stack([done, number], axis=1), queues.retag(head.tag, rank, following))

    counters = put(flow.moving.counters, issued + cycles, ALL, slot, ISSUED)
    flow = flow._replace(
        moving=flow.moving._replace(now=ready, counters=counters),
        halt=jnp.where(ends, slot, FLOWING),
    )
    tokens = queues.replace_head(judge, flow.tokens, token.only_if(~retires))
    return flow.with_tokens(tokens), start, done


def at_landmark(flow: Flow) -> Array:
    """Whether to look for a period here. Every period has such a point."""
    return queues.event_of(flow.head.tag) == CYCLE


def phase(context: Context, flow: Flow) -> list[Array]:
    """Values that a period is expected to bring back, beyond the pattern. They only guide."""
    return []


def cycles_run(context: Context, flow: Flow) -> Array:
    """Each slot's rounds so far."""
    return jnp.minimum(flow.moving.counters[0, :, ISSUED], context.slots.rounds)
