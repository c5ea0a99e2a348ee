"""Reserving a lane, in at most logarithmic time.

While frontiers are made in order, as where every hold is the same, a resource's lanes are a sorted
ring. A sorted ring is also a heap, so the first that comes out of order only changes the method.
Dedicated lanes keep their places, under a tree that knows which is free first.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays.plan import QPU, Plan
from sqec_jax.engines.events.layout import ARITY, Layout
from sqec_jax.engines.events.memory import Region
from sqec_jax.engines.events.records import Cell, Index, Pool
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.primitives.tags import EMPTY, TOO_LATE

ANY_LANE = -1


def pools_of(layout: Layout, plan: Plan, variants: int) -> Array:
    resources = jnp.arange(len(plan.lanes))
    counts = jnp.where(resources == QPU, 1, plan.lanes)
    leaves = jnp.zeros_like(counts)
    if layout.capacity.dedicated and (architecture := plan.pipelines.architecture) is not None:
        dedicated = jnp.where(architecture.dedicated != 0, plan.pipelines.resource, -1).ravel()
        leaves = (dedicated[:, None] == resources).any(0) << 64 - lax.clz(counts - 1)

    def starts(sizes: Array) -> Array:
        return jnp.where(resources[:, None] > resources, sizes, 0).sum(-1)

    base, tree = starts(2 * counts + ARITY), starts(2 * leaves)
    return layout.pools.block(
        variants, len(counts), base=base, count=counts, tree=tree, leaves=leaves
    )


def reserve(run: Run, resource: Array, ready: Array, hold: Array, place: Any = ANY_LANE) -> Array:
    """Gives the start. On dedicated lanes, `place` is the number that picks one."""
    pool = run.layout.pools.at(run, resource)

    def held_from(frontier: Array) -> tuple[Array, Array]:
        start = run.comparator.maximum(ready, frontier)
        # Classical work can be long enough for its end to wrap around.
        return start, start + jnp.minimum(hold, TOO_LATE - start)

    def in_pool() -> Array:
        return _replace_least(run, pool, held_from)

    def on_own_lane() -> Array:
        lane = jnp.where(place == ANY_LANE, _node(run, pool, 1).value, lax.rem(place, pool.count))
        frontier = run.layout.lanes.at(run, pool.base + lane)
        start, frontier.value = held_from(frontier.value)
        _climb(run, pool, lane)
        return start

    if not run.capacity.dedicated:
        return in_pool()
    place = jnp.int64(place)
    return run.either(pool.leaves > 0, on_own_lane, in_pool, ready)


def next_free(run: Run, resource: Array, lane: Array) -> tuple[Array, Array]:
    """That lane, or for ANY_LANE the one that is free first; and its frontier.

    Lanes have no numbers unless they are dedicated, and the lane is then ANY_LANE.
    """
    pool = run.layout.pools.at(run, resource)
    place = pool.cursor
    if run.capacity.dedicated:
        is_dedicated = pool.leaves > 0
        lane = jnp.where(is_dedicated & (lane == ANY_LANE), _node(run, pool, 1).value, lane)
        place = jnp.where(is_dedicated, lane, place)
    return lane, run.layout.lanes.at(run, pool.base + place).value


def _replace_least(run: Run, pool: Pool, change: Callable[[Array], tuple[Array, Array]]) -> Array:
    """`change` takes the least frontier, and gives a result and the frontier to put back."""
    comparator, lanes = run.comparator, run.layout.lanes
    base, count, cursor, is_heap = pool.read("base", "count", "cursor", "is_heap")
    root = base + cursor
    result, free = change(lanes.at(run, root).value)
    is_ring = is_heap == 0
    is_ring = run.once(
        is_ring & ~comparator.less(free, lanes.at(run, root + count - 1).value, is_ring)
    )
    # A ring is held twice over, so that it lies in one piece wherever it starts.
    lanes.at(run, root).value = free
    lanes.at(run, root + count).value = jnp.where(is_ring, free, EMPTY)
    pool.cursor = jnp.where(is_ring & (cursor + 1 == count), 0, cursor + is_ring)

    def sink(index: Array) -> tuple[Any, ...]:
        below = ARITY * index + 1
        values = run.load(lanes, root + below, [(side, True) for side in range(ARITY)])
        child, value = below, values[0]
        for side, rival in enumerate(values[1:], 1):
            wins = comparator.less(rival, value)
            child, value = jnp.where(wins, below + side, child), jnp.where(wins, rival, value)
        sinks = comparator.less(value, free)
        lanes.at(run, root + index).value = jnp.where(sinks, value, free)
        child = run.once(jnp.where(sinks, child, index))
        return (child != index) & (ARITY * child + 1 < count), child

    @run.when(~is_ring)
    def _() -> None:
        pool.is_heap = 1
        lanes.fill(run, root + count, ARITY, value=EMPTY)
        lanes.at(run, root + run.loop(count > 1, sink, np.int64(0))[0]).value = free

    return result


def _node(run: Run, pool: Pool, index: Any) -> Index:
    """Holds the lane that is free first below it, counted from the first of them."""
    return run.layout.trees.at(run, pool.tree + index)


def _climb(run: Run, pool: Pool, lane: Array) -> None:
    base, count, leaves = pool.base, pool.count, pool.leaves

    def up(level: Array, best: Array) -> tuple[Any, ...]:
        sibling = lane >> level ^ 1
        rival = (sibling << level) + _node(run, pool, (leaves >> level) + sibling).value
        theirs, ours = (run.layout.lanes.at(run, base + index).value for index in (rival, best))
        is_lane = rival < count
        best = jnp.where(
            is_lane & run.comparator.less(theirs, ours + (rival < best), is_lane), rival, best
        )
        _node(run, pool, leaves + lane >> level + 1).value = best & (2 << level) - 1
        return leaves >> level > 2, level + 1, best

    run.loop(leaves > 1, up, np.int64(0), lane)


def settle(run: Run) -> None:
    """Sort each pool, so that a period does not multiply by the number of its lanes."""
    lanes = run.layout.lanes
    in_order = Region(Cell, "sorted", 0, lanes.length)
    run.tables["sorted"] = jnp.zeros((run.variants, lanes.length), jnp.int64)

    @run.each(jnp.int64(run.layout.pools.length))
    def _(resource: Array) -> None:
        pool = run.layout.pools.at(run, resource)

        def take_least() -> Array:
            return _replace_least(run, pool, lambda frontier: (frontier, run.number(EMPTY)))

        @run.each(pool.count)
        def _(index: Array) -> None:
            in_place = lanes.at(run, pool.base + index).value
            in_order.at(run, pool.base + index).value = run.maybe(
                pool.leaves == 0, take_least, in_place
            )

        pool.set(cursor=0, is_heap=0)

    run.store_block(lanes, 0, run.tables.pop("sorted"))
