"""Running rounds up to the next job step, and guessing periods on the way.

A state that moves by the same δ in every period is linear in time, and so is any linear hash of
it. The search anchors a state and hashes each later one with the same pattern; where the m-th and
the 2m-th hash lie on a line with the anchor's, it hands half the distance to the certificate.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from sqec_jax.arrays.plan import NEVER_REPEATS
from sqec_jax.engines.outcome import Obstacle
from sqec_jax.engines.primitives import hashed_times
from sqec_jax.engines.primitives.comparator import Comparator
from sqec_jax.engines.primitives.indexing import fetch, get, put
from sqec_jax.engines.primitives.state import Context, Flow
from sqec_jax.engines.recurrence import certificate
from sqec_jax.engines.recurrence.rules import Rules

_FIRST_WINDOW = 8
_LAST_WINDOW = 2**18
# Up to this many of a hash's weights are constants of the program.
_FEW_NUMBERS = 4096
# Shorter windows are the pipeline filling, which the ledger does not call a failure.
_FAIR_WINDOW = 256
_STEPS_WITHOUT_REPEATS, _THINNING_WITHOUT_REPEATS = 1024, 64


class Guide(NamedTuple):
    """What the search has learnt since the last job step."""

    # The landmarks to watch before anchoring anew. It grows, to outlast any transient.
    window: Int[Array, ""]
    # Guesses of this many steps or fewer have failed, and would hide a longer period again.
    too_short: Int[Array, ""]
    # The steps of the last period, which often outlives the change of order that ended its jump.
    last_period: Int[Array, ""]
    attempts_since_jump: Int[Array, ""]
    # Rounds run in a row with no contraction.
    streak: Int[Array, ""]


class Entries(NamedTuple):
    """Each slot's entry in the ledger."""

    contracted: Int[Array, " slots"]
    longest_jump: Int[Array, " slots"]
    period: Int[Array, " slots"]
    obstacles: Int[Array, " slots"]


class Search(NamedTuple):
    guide: Guide
    entries: Entries


class _Watch(NamedTuple):
    flow: Flow
    steps: Array
    landmarks: Array
    matches: Array
    history: Array
    # How many periods the watch is taken to have spanned: 0 until it has a guess.
    periods: Array


def first_guide() -> Guide:
    return Guide(*(jnp.int64(value) for value in (_FIRST_WINDOW, 0, 0, 0, 0)))


def run_plainly(rules: Rules, context: Context, flow: Flow, fuel: Array) -> tuple[Flow, Array]:
    """Every step, until the next job step or for `fuel` steps. Also gives the fuel left."""

    def goes_on(run: tuple[Flow, Array]) -> Array:
        return rules.can_step(Comparator(), context, run[0]) & (run[1] > 0)

    def step(run: tuple[Flow, Array]) -> tuple[Flow, Array]:
        return rules.step(Comparator(), context, run[0]), run[1] - 1

    def prepare(run: tuple[Flow, Array]) -> tuple[Flow, Array]:
        """And take the steps that this allows."""
        return while_prepared((rules.prepared(context, run[0]), run[1]))

    def goes_on_prepared(run: tuple[Flow, Array]) -> Array:
        is_prepared = rules.is_prepared(run[0])
        assert is_prepared is not None
        return goes_on(run) & is_prepared

    def while_prepared(run: tuple[Flow, Array]) -> tuple[Flow, Array]:
        return lax.while_loop(goes_on_prepared, step, run)

    if rules.is_prepared(flow) is None:
        return lax.while_loop(goes_on, step, (flow, fuel))
    return lax.while_loop(goes_on, prepare, while_prepared((flow, fuel)))


def run_contracting(
    rules: Rules,
    context: Context,
    flow: Flow,
    search: Search,
    fuel: Array,
    budget: Array,
    history: int,
) -> tuple[Flow, Search, Array]:
    """As `run_plainly`, but jumping where it can. Also stops at a streak over `budget`."""

    def goes_on(run: tuple[Flow, Search, Array]) -> Array:
        return (
            rules.can_step(Comparator(), context, run[0])
            & (run[1].guide.streak <= budget)
            & (run[2] > 0)
        )

    def attempt(run: tuple[Flow, Search, Array]) -> tuple[Flow, Search, Array]:
        anchor, (guide, entries), fuel = run
        running = context.slots.job >= 0
        repeat = jnp.where(running, context.pipelines.repeat[context.slots.pipeline], 1)
        # In lockstep, a candidate that is out of fuel comes here too. It must hold up no other.
        watch = _watch(
            rules, context, anchor, guide, repeat, jnp.where(fuel > 0, budget, -1), history
        )

        found, halved = watch.periods > 0, watch.periods >> 1
        drift = jax.tree.map(lambda x, a: x - a >> halved, watch.flow.moving, anchor.moving)
        steps = jnp.where(found, watch.steps >> halved, 0)
        flow, repeats = certificate.run_and_jump(rules, context, watch.flow, drift, steps)

        before, watched, after = (rules.cycles_run(context, f) for f in (anchor, watch.flow, flow))
        period = watched - before >> halved
        stuck = (
            rules.can_step(Comparator(), context, flow)
            & (repeats == 0)
            & (guide.window >= _FAIR_WINDOW)
        )
        obstacle = jnp.where(found, Obstacle.ORDER_CHANGES.value, Obstacle.NO_PERIOD.value)
        never_repeats = jnp.any(repeat == NEVER_REPEATS)
        obstacle = jnp.where(never_repeats, Obstacle.NEVER_REPEATS.value, stuck * obstacle)
        entries = Entries(
            contracted=entries.contracted + repeats * period,
            longest_jump=jnp.maximum(entries.longest_jump, repeats * period),
            period=jnp.where(repeats * period > entries.longest_jump, period, entries.period),
            obstacles=entries.obstacles | obstacle,
        )

        # After a jump, the first window only lets the change of order pass.
        zero = jnp.int64(0)
        afresh = Guide(watch.landmarks >> halved, zero, steps, zero, zero)
        failed = Guide(
            window=_wider(guide, 2 * repeat.max() * running.sum(), rules.cost(flow)),
            too_short=jnp.maximum(guide.too_short, steps * halved),
            last_period=guide.last_period,
            attempts_since_jump=guide.attempts_since_jump + 1,
            streak=guide.streak + (after - before).sum(),
        )
        guide = jax.tree.map(lambda a, b: jnp.where(repeats > 0, a, b), afresh, failed)
        return flow, Search(guide, entries), fuel - watch.steps - 3 * steps

    return lax.while_loop(goes_on, attempt, (flow, search, fuel))


def _wider(guide: Guide, two_repeats: Array, cost: Array | int) -> Array:
    # Nothing is seen during a window that began too soon, so long ones grow more slowly.
    growth = guide.window >> jnp.where(guide.window < _FAIR_WINDOW, 1, 2)
    # A window cannot be interrupted, so the last is shorter where landmarks are dearer.
    last = jnp.maximum(_LAST_WINDOW * 16 // jnp.maximum(cost, 16), _FAIR_WINDOW)
    return jnp.minimum(jnp.maximum(guide.window + growth, two_repeats + _FIRST_WINDOW), last)


def _watch(
    rules: Rules,
    context: Context,
    anchor: Flow,
    guide: Guide,
    repeat: Array,
    budget: Array,
    room: int,
) -> _Watch:
    """Run from `anchor` until a period shows, or the window or the rounds end."""
    hashed = context.pipelines.effects is not None or context.pipelines.draws is not None
    never_repeats = jnp.any(repeat == NEVER_REPEATS)
    # The longer a search has failed, the less of the run's time its landmarks may take.
    thinning = jnp.where(
        never_repeats, _THINNING_WITHOUT_REPEATS, 1 + jnp.minimum(guide.window >> 6, 7)
    )
    least_steps = 1 + rules.spacing(anchor) * thinning + never_repeats * _STEPS_WITHOUT_REPEATS
    window = jnp.where(never_repeats, 1, guide.window)
    expected = jnp.where(guide.attempts_since_jump == 1, guide.last_period, 0)

    def signature(flow: Flow) -> list:
        phases = rules.phase(context, flow)
        if hashed:
            every, (slot, number) = jnp.maximum(repeat, 1), rules.head_round(flow)
            phases.append(rules.cycles_run(context, flow) % every)
            phases.append(number % get(every, slot))
        return [flow.pattern, phases]

    anchor_signature, anchor_hash = signature(anchor), _hash(anchor.moving)
    last_cycle = rules.cycles_run(context, anchor).sum() + budget - guide.streak

    def goes_on(watch: _Watch) -> Array:
        in_budget = rules.cycles_run(context, watch.flow).sum() <= last_cycle
        in_window = (watch.landmarks < window) & (watch.periods == 0)
        return rules.can_step(Comparator(), context, watch.flow) & in_window & in_budget

    def to_next_landmark(watch: _Watch) -> _Watch:
        flow, steps = lax.while_loop(
            lambda run: (
                rules.can_step(Comparator(), context, run[0])
                & ((run[1] < watch.steps + least_steps) | ~rules.at_landmark(run[0]))
            ),
            lambda run: (rules.step(Comparator(), context, run[0]), run[1] + 1),
            (watch.flow, watch.steps),
        )
        flow = rules.settled(Comparator(), flow)
        matched = certificate.same(signature(flow), anchor_signature)
        matches, moved = watch.matches + matched, _hash(flow.moving) - anchor_hash
        # The history's last place takes the hashes that it has no use or no room for.
        history = put(watch.history, moved, jnp.where(matched, matches, room))
        halfway = fetch(history, matches >> 1)
        in_line = (matches & 1 == 0) & (matches < 2 * room) & (moved == 2 * halfway)
        periods = jnp.where(in_line & (steps > 2 * guide.too_short), 2, steps == expected) * matched
        return _Watch(flow, steps, watch.landmarks + 1, matches, history, periods)

    zero, history = jnp.int64(0), jnp.zeros(room + 1, jnp.int64)
    begun = _Watch(anchor, zero, zero, zero, history, zero)
    return lax.while_loop(goes_on, to_next_landmark, begun)


def _hash(moving: Any) -> Array:
    def weights(number: int, array: Array) -> Any:
        if array.size <= _FEW_NUMBERS:
            return np.random.default_rng(number).integers(2**63, size=array.shape) | 1
        places = jnp.arange(array.size, dtype=jnp.uint64).reshape(array.shape) + (number << 32)
        return hashed_times.mix(places).astype(jnp.int64) | 1

    sums = [(x * weights(number, x)).sum() for number, x in enumerate(jax.tree.leaves(moving))]
    return jnp.stack(sums).sum()
