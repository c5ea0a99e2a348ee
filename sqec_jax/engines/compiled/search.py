"""Running rounds up to the next job step, and guessing periods on the way.

A state that moves by the same δ in every period is linear in time, and so is any linear hash of
it. The search anchors a state and hashes each later one with the same pattern; where the m-th and
the 2m-th hash lie on a line with the anchor's, it hands half the distance to the certificate.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from sqec_jax.engines.compiled import certificate, queues
from sqec_jax.engines.compiled.indexing import fetch, get, put
from sqec_jax.engines.compiled.judge import Judge
from sqec_jax.engines.compiled.rules import Rules
from sqec_jax.engines.compiled.state import Context, Flow, Moving, can_step
from sqec_jax.engines.outcome import Obstacle
from sqec_jax.plan.arrays import NEVER_REPEATS

FIRST_WINDOW = 8
_LAST_WINDOW = 2**18
_HISTORY = 2048
# Shorter windows are the pipeline filling, which the ledger does not call a failure.
_FAIR_WINDOW = 256
_STEPS_WHEN_HOPELESS = 1024


class Search(NamedTuple):
    """The search's progress since the last job step, and each slot's entry in the ledger."""

    # The landmarks to watch before anchoring anew. It doubles, to outlast any transient.
    window: Int[Array, ""]
    # Rounds run in a row with no contraction and no job step.
    streak: Int[Array, ""]
    contracted: Int[Array, " slots"]
    longest_jump: Int[Array, " slots"]
    period: Int[Array, " slots"]
    obstacles: Int[Array, " slots"]


class _Watch(NamedTuple):
    flow: Flow
    steps: Array
    landmarks: Array
    matches: Array
    history: Array
    found: Array


def run_plainly(rules: Rules, context: Context, flow: Flow, fuel: Array) -> tuple[Flow, Array]:
    """Every step, until the next job step or for `fuel` steps. Also gives the fuel left."""
    return lax.while_loop(
        lambda run: can_step(Judge(), context, run[0]) & (run[1] > 0),
        lambda run: (rules.step(Judge(), context, run[0])[0], run[1] - 1),
        (flow, fuel),
    )


def run_contracting(
    rules: Rules, context: Context, flow: Flow, search: Search, fuel: Array, budget: Array
) -> tuple[Flow, Search, Array]:
    """As `run_plainly`, but jumping where it can. Also stops at a streak over `budget`."""

    def goes_on(run: tuple[Flow, Search, Array]) -> Array:
        return can_step(Judge(), context, run[0]) & (run[1].streak <= budget) & (run[2] > 0)

    def attempt(run: tuple[Flow, Search, Array]) -> tuple[Flow, Search, Array]:
        anchor, search, fuel = run
        running = context.slots.job >= 0
        repeat = jnp.where(running, context.pipelines.repeat[context.slots.pipeline], 1)
        hopeless = jnp.any(repeat == NEVER_REPEATS)
        watch = _watch(rules, context, anchor, search, repeat, budget)

        drift = jax.tree.map(lambda x, a: x - a >> 1, watch.flow.moving, anchor.moving)
        steps = jnp.where(watch.found, watch.steps >> 1, 0)
        flow, _, repeats = certificate.run_and_jump(rules, context, watch.flow, drift, steps)
        repeats = jnp.where(watch.found, repeats, 0)

        before, watched, after = (rules.cycles_run(context, f) for f in (anchor, watch.flow, flow))
        period = watched - before >> 1
        jumped = repeats * period
        stuck = can_step(Judge(), context, flow) & (repeats == 0) & (search.window >= _FAIR_WINDOW)
        obstacle = jnp.where(watch.found, Obstacle.ORDER_CHANGES.value, Obstacle.NO_PERIOD.value)
        obstacle = jnp.where(hopeless, Obstacle.NEVER_REPEATS.value, stuck * obstacle)
        wider = jnp.maximum(2 * search.window, 2 * repeat.max() * running.sum() + FIRST_WINDOW)
        search = Search(
            window=jnp.where(repeats > 0, FIRST_WINDOW, jnp.minimum(wider, _last_window(flow))),
            streak=jnp.where(repeats > 0, 0, search.streak + (after - before).sum()),
            contracted=search.contracted + jumped,
            longest_jump=jnp.maximum(search.longest_jump, jumped),
            period=jnp.where(jumped > search.longest_jump, period, search.period),
            obstacles=search.obstacles | obstacle,
        )
        return flow, search, fuel - watch.steps - 3 * steps

    return lax.while_loop(goes_on, attempt, (flow, search, fuel))


def _last_window(flow: Flow) -> int:
    """A window cannot be interrupted, so it is shorter where steps are dearer."""
    return max(_LAST_WINDOW * 16 // max(len(flow.pattern.tags), 16), _FAIR_WINDOW)


def _watch(
    rules: Rules, context: Context, anchor: Flow, search: Search, repeat: Array, budget: Array
) -> _Watch:
    """Run from `anchor` until a period shows, or the window or the rounds end."""
    hashed = context.pipelines.effects is not None or context.pipelines.draws is not None
    hopeless = jnp.any(repeat == NEVER_REPEATS)
    least_steps = jnp.where(hopeless, _STEPS_WHEN_HOPELESS, 1) if hashed else 1
    window = jnp.where(hopeless, 1, search.window)

    def signature(flow: Flow) -> list:
        phases = rules.phase(context, flow)
        if hashed:
            every, head = jnp.maximum(repeat, 1), flow.head
            phases.append(rules.cycles_run(context, flow) % every)
            phases.append(head.numbers[0, queues.ROUND] % get(every, queues.slot_of(head.tag)))
        return [flow.pattern, phases]

    anchor_signature, anchor_hash = signature(anchor), _hash(anchor.moving)
    last_cycle = rules.cycles_run(context, anchor).sum() + budget - search.streak

    def goes_on(watch: _Watch) -> Array:
        in_budget = rules.cycles_run(context, watch.flow).sum() <= last_cycle
        in_window = (watch.landmarks < window) & ~watch.found
        return can_step(Judge(), context, watch.flow) & in_window & in_budget

    def to_next_landmark(watch: _Watch) -> _Watch:
        flow, steps = lax.while_loop(
            lambda run: (
                can_step(Judge(), context, run[0])
                & ((run[1] < watch.steps + least_steps) | ~rules.at_landmark(run[0]))
            ),
            lambda run: (rules.step(Judge(), context, run[0])[0], run[1] + 1),
            (watch.flow, watch.steps),
        )
        matched = certificate.same(signature(flow), anchor_signature)
        matches, moved = watch.matches + matched, _hash(flow.moving) - anchor_hash
        # The history's last place takes the hashes that it has no use or no room for.
        history = put(watch.history, moved, jnp.where(matched, matches, _HISTORY))
        halfway = fetch(history, matches >> 1)
        found = matched & (matches & 1 == 0) & (matches < 2 * _HISTORY) & (moved == 2 * halfway)
        return _Watch(flow, steps, watch.landmarks + 1, matches, history, found)

    zero, history = jnp.int64(0), jnp.zeros(_HISTORY + 1, jnp.int64)
    begun = _Watch(anchor, zero, zero, zero, history, jnp.bool_(False))
    return lax.while_loop(goes_on, to_next_landmark, begun)


def _hash(moving: Moving) -> Array:
    weights = np.random.default_rng(0)
    leaves = jax.tree.leaves(moving)
    return jnp.stack(
        [(x * (weights.integers(2**63, size=x.shape) | 1)).sum() for x in leaves]
    ).sum()
