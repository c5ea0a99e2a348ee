"""The mean and the p99 of reaction times, from queueing theory. For one candidate.

A result's time is the sum of its own stage times, its patch's place in the burst that each cycle
releases, what earlier rounds have left on the lanes, and the fluid model's queue. Each has a law in
closed form. The mean is the sum of their means, and the p99 is taken over weighted points.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.analysis.loads import is_decode, miss_rate, reach
from sqec_jax.arrays.plan import (
    APPLY,
    DECODE,
    FEEDBACK,
    PARALLEL,
    READOUT,
    SLIDING,
    SYNDROME,
    UNBOUNDED,
    Pipelines,
    Plan,
)
from sqec_jax.engines.fluid import queueing
from sqec_jax.engines.fluid.burst import Way, waits_in
from sqec_jax.engines.fluid.pace import Pace, Stations, spacing_alone
from sqec_jax.engines.fluid.points import Points, quantile
from sqec_jax.engines.fluid.service import NEVER, Service, floats, ratio, total
from sqec_jax.engines.fluid.trimming import Shape
from sqec_jax.engines.fluid.variation import (
    Cumulants,
    at_stations,
    cumulants_of,
    deviations,
    is_random,
)

# So many patches stand for all.
_PLACES = 64


class _Part(NamedTuple):
    """Of a result's time, for each pipeline. No set of points has the mean of what is rare."""

    mean: Array
    at_points: Array


def points_for(pipelines: Pipelines, shape: Shape) -> Points:
    """One is enough if a pipeline's results all take the same time."""
    vary = is_random(pipelines) or shape.bursts or shape.free
    return Points.of(pipelines) if vary else Points(1)


def reaction_times(
    plan: Plan,
    service: Service,
    stations: Stations,
    pace: Pace,
    count: Array,
    queued: Array,
    shape: Shape,
) -> Array:
    """In ticks. `count` has each pipeline's operations, and `queued` the mean wait, in each
    station's fluid queue, of a round that goes there.
    """
    pipelines, points = plan.pipelines, points_for(plan.pipelines, shape)
    noise, results = cumulants_of(pipelines, service), count[:, APPLY]
    # Where rounds fall behind, the fluid queue holds all that they wait for each other.
    cycle = jnp.where(spacing_alone(pace, stations) > pace.cycle, NEVER, pace.cycle)
    places = _PLACES if shape.bursts else 1
    own = _without_backlog(
        pipelines, service._replace(cycle=cycle), stations, noise, points, places
    )

    visits = _visits(pipelines, pace, points)
    # A chain passes a backlog on to every window, whether or not that goes to the station.
    is_chained = (pipelines.windowing == SLIDING)[:, None]
    fluid = _Part(
        total(queued * jnp.where(is_chained, 1, visits.mean)),
        total(queued[..., None] * (is_chained[..., None] | visits.at_points), 1),
    )
    waits = _Part(0 * own.mean, 0 * own.at_points)
    if is_random(pipelines):
        intervals = (plan.steps.pipeline == jnp.arange(len(results))[:, None]).sum(-1)
        periods = ratio(results, floats(intervals * pipelines.patches))
        on_lanes = _left_on_lanes(pipelines, service, stations, pace, noise, periods)
        waits = _longer(on_lanes, visits, _in_the_chain(pipelines, service, noise, periods), points)

    # A backlog that grows does so evenly. One at its limit stays as it is, takes in the random
    # waits, and leaves only so much room for them.
    free = pace.window == UNBOUNDED
    room = jnp.maximum((pace.window - 1) * pace.cycle - own.mean, 0) + fluid.mean
    kept = jnp.where(free | (waits.mean <= room), 1, ratio(room, waits.mean))
    rest = jnp.where(free, 1, ratio(jnp.maximum(fluid.mean - waits.mean, 0), fluid.mean))
    growth = jnp.where(free[:, None], 2 - 2 * points.levels("wait"), rest[:, None])
    times = own.at_points + kept[:, None] * waits.at_points + growth * fluid.at_points

    shares = ratio(results, results.sum())
    mean = (shares * (own.mean + kept * waits.mean + rest * fluid.mean)).sum()
    return jnp.stack([mean, quantile(times, shares[:, None] * points.weights, 0.99)])


def _visits(pipelines: Pipelines, pace: Pace, points: Points) -> _Part:
    """For each station, whether a result goes there. A parallel window's has two chances."""
    share, twice = pace.visitors, (pipelines.windowing == PARALLEL)[:, None]
    if is_decode(pipelines).sum() == 1:
        # With no later step, all the points go the same way.
        return _Part(share, (share > 0)[..., None])
    first, seam = (points.levels(f"step {layer}") < share[..., None] for layer in range(2))
    return _Part(share + twice * share * (1 - share), first | twice[..., None] & seam)


def _without_backlog(
    pipelines: Pipelines,
    service: Service,
    stations: Stations,
    noise: Cumulants,
    points: Points,
    places: int,
) -> _Part:
    """The time if random times never left work over from one cycle to the next."""
    steps = np.flatnonzero(is_decode(pipelines)).tolist()
    # A parallel window's decode is followed by its seam's.
    rows = np.array([READOUT, SYNDROME, *steps, *steps, FEEDBACK, APPLY])
    is_seam = np.repeat([0, 1, 0], [2 + len(steps), len(steps), 2])
    happens = jnp.where(is_seam, (pipelines.windowing == PARALLEL)[:, None], True)
    variance, hold = noise.variance[:, rows], service.hold[:, rows]
    holds_noise = floats(pipelines.holds_to_end)[:, rows]
    way = Way(
        station=pipelines.resource[:, rows],
        lanes=jnp.maximum(total(stations.serves * stations.lanes), 1)[:, rows],
        time=ratio(service.time, reach(pipelines))[:, rows],
        hold=hold,
        share=(reach(pipelines) * service.present)[:, rows] * happens,
        period=service.cycle[:, None] * jnp.where(rows < DECODE, 1, pipelines.stride[:, None]),
        randomness=jnp.minimum(ratio(holds_noise * variance, hold**2), 1),
    )
    patches = floats(pipelines.patches)
    ranks = jnp.floor((np.arange(places) + 0.5) / places * patches[:, None])
    wait, turns = jax.vmap(waits_in)(way, patches, ranks)
    share, time = way.share[..., None], way.time[..., None]
    if not is_random(pipelines):
        spent = total(share * (time + wait), 1)
        return _Part(spent.mean(-1), jnp.repeat(spent, points.size // places, -1))

    # Random times spread a burst out, so that less of it queues at other stations later.
    elsewhere = (way.station[..., None] != way.station[:, None]) & np.tri(len(rows), dtype=bool)
    scatter = (elsewhere * (way.share * variance)[:, None]).sum(-1)
    length = patches[:, None] * hold / way.lanes
    wait *= ratio(length**2, length**2 + scatter)[..., None] + (length == 0)[..., None]
    spent = share * (time + wait)

    # Without effects only decodes vary, and the other visits need no more than the places.
    varies = np.isin(rows, steps) | (pipelines.effects is not None)
    steady = jnp.repeat(total(jnp.where(varies[:, None], 0, spent), 1), points.size // places, -1)
    rows, is_seam, own = rows[varies], is_seam[varies], np.flatnonzero(varies)
    share, time, wait, turns = (
        jnp.stack([a[:, i] for i in own], 1) for a in (share, time, wait, turns)
    )
    # The turns before it are random too. By Cornish and Fisher, a sum of like times is as skewed as
    # one of them, and the others add a normal part at the same level. Effects have other levels.
    alike, others = pipelines.effects is None, turns * (holds_noise / way.lanes)[:, own, None]
    spread = jnp.sqrt(alike + others + 1e-30) - alike
    spread *= jnp.sqrt(variance[:, own, None] + queueing.TINY**2)
    wait, spread = (jnp.repeat(a, points.size // places, -1) for a in (wait, spread))
    normals = np.stack([points.normals(f"draw {layer}") for layer in is_seam])
    off = deviations(pipelines, service, rows, is_seam, points)
    # One level decides all the steps of a decode, as each is reached only through the one before.
    taken = np.stack([points.levels(f"step {layer}") for layer in is_seam]) < share
    varying = jnp.where(taken, time + off + jnp.maximum(wait + spread * normals, 0), 0)
    return _Part(total(spent, 1).mean(-1), steady + total(varying, 1))


def _left_on_lanes(
    pipelines: Pipelines,
    service: Service,
    stations: Stations,
    pace: Pace,
    noise: Cumulants,
    periods: Array,
) -> queueing.Wait:
    """For each pipeline and station: a visitor's wait for what random times have left undone."""
    stride, patches = floats(pipelines.stride)[:, None], floats(pipelines.patches)[:, None]
    work = at_stations(pipelines, service, stations.serves, noise).times(stride)
    # Lanes that outnumber a burst's patches take turns at the bursts.
    sharers = jnp.minimum(stations.lanes, patches)
    turns = stations.lanes / sharers
    alone = queueing.on_one_lane(
        work.times(1 / sharers), turns * stride * pace.cycle[:, None], periods[:, None] / turns
    )
    wait = queueing.pooled(alone, stations.lanes)
    # The backlog is met once. On its way back, a result meets what has got ahead of it meanwhile.
    load = jnp.minimum(pace.work / stations.lanes / pace.cycle[:, None], 1)
    returns = stations.serves[:, [FEEDBACK, APPLY]].sum(1) * pace.decodes_at
    return wait._replace(length=(1 + returns * load / 2) * wait.length)


def _in_the_chain(
    pipelines: Pipelines, service: Service, noise: Cumulants, periods: Array
) -> queueing.Wait:
    """For each pipeline: a sliding window's wait for the one before."""
    shares = reach(pipelines) * jnp.ones_like(service.time)
    steps = noise._replace(mean=ratio(service.time, shares)).with_chance(shares)
    decode = Cumulants(*((own * is_decode(pipelines)).sum(-1) for own in steps))
    work = decode.with_chance(miss_rate(pipelines) * jnp.ones_like(periods))
    wait = queueing.on_one_lane(work, floats(pipelines.stride) * service.cycle, periods)
    return wait._replace(length=(pipelines.windowing == SLIDING) * wait.length)


def _longer(on_lanes: queueing.Wait, visits: _Part, chain: queueing.Wait, points: Points) -> _Part:
    """Of the waits at the stations that a result visits, and its wait in the chain."""
    waits = jax.tree.map(lambda a, b: jnp.concatenate([a, b[:, None]], -1), on_lanes, chain)
    means = waits.mean * jnp.pad(visits.mean, ((0, 0), (0, 1)), constant_values=1)
    # The wait that does most to make the tail gets the level with the most points there.
    each = means.shape[-1]
    is_main = jnp.argmax(means * waits.length, -1)[:, None] == np.arange(each)
    logs = jnp.where(
        is_main[..., None], np.log(points.levels("wait")), np.log(points.levels("waits", each))
    )
    sampled = waits.at(logs)
    lanes, chained = (sampled[:, :-1] * visits.at_points).sum(1), sampled[:, -1]
    # The points only have to tell how much of the shorter wait the longer one hides.
    of_lanes, of_chain = means[:, :-1].sum(-1), means[:, -1]
    hidden = jnp.minimum(points.mean(jnp.minimum(lanes, chained)), jnp.minimum(of_lanes, of_chain))
    return _Part(of_lanes + of_chain - hidden, jnp.maximum(lanes, chained))
