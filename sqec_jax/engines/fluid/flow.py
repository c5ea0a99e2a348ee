"""Mode `fluid`: between job steps, each running interval is a steady flow of rounds."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import UNBOUNDED, Plan
from sqec_jax.base.names import STAGES
from sqec_jax.engines.fluid import sharing, stalls
from sqec_jax.engines.fluid.pace import Intervals, Pace, Stations, own_limit, trip_on
from sqec_jax.engines.fluid.schedule import Forecast, Grant, Moment
from sqec_jax.engines.fluid.service import NEVER, entry, floats, largest, ratio
from sqec_jax.engines.fluid.trimming import Shape
from sqec_jax.engines.fluid.variation import Cumulants

# A spacing counts as longer than the cycle only past the rounding of floats.
_LONGER = 1 + 1e-12


class _Stream(NamedTuple):
    # When its rounds begin to flow, and when the last could if only the cycle set their pace.
    begins: Array
    issued: Array
    left: Array
    # When its cold start is over, or 0.
    loaded: Array
    # For each station, the integral of the rounds that queue there.
    queued: Array


class _State(NamedTuple):
    streams: _Stream


class _Rates(NamedTuple):
    """For each stream."""

    pace: Pace
    # In rounds a tick, and 0 when blocked.
    rate: Array
    window: Array
    is_full: Array
    # The station where its rounds queue.
    bottleneck: Array


class Flow:
    loads_on_a_lane = True

    def __init__(
        self,
        plan: Plan,
        shape: Shape,
        stations: Stations,
        pace: Pace,
        intervals: Intervals,
        work: Cumulants | None,
    ) -> None:
        self.plan, self.shape, self.stations = plan, shape, stations
        # For each pipeline and station: how a round's work varies, if any does.
        self.pace, self.intervals, self.work = pace, intervals, work
        self.changes = len(pace.cycle) if shape.cold else 0

    def initial(self) -> _State:
        zeros = jnp.zeros(self.shape.streams)
        queued = jnp.zeros((self.shape.streams, self.shape.stations))
        return _State(_Stream(zeros, zeros, zeros, zeros, queued))

    def admitted(self, state: _State, moment: Moment, grant: Grant) -> _Stream:
        delay, flow = self.intervals.delay[grant.step], self.intervals.flow[grant.step]
        begins, cycle = (
            moment.now + delay,
            entry(self.pace.cycle, self.plan.steps.pipeline[grant.step]),
        )
        loaded = jnp.where(grant.cold_start > 0, grant.loaded + delay, 0)
        return _Stream(begins, begins + flow * cycle, flow, loaded, jnp.zeros(self.shape.stations))

    def forecast(self, state: _State, moment: Moment) -> Forecast:
        streams, running = state.streams, moment.running >= 0
        pipeline = self.plan.steps.pipeline[moment.running]
        pace = jax.tree.map(lambda column: entry(column, pipeline), self.pace)
        # A cold start keeps one lane and one round, and the next window of a chain, waiting.
        loading = running & (streams.loaded > moment.now) & self.shape.cold
        taken = floats(moment.demand)
        free = self.stations.lanes - taken - (floats(loading)[:, None] * pace.decodes_at).sum(0)
        bounded = pace.window != UNBOUNDED
        window = pace.window - floats(loading & bounded)
        shut = (pace.visits > 0) & (free <= 0)
        stuck = loading & jnp.where(bounded, window == 0, pace.chain > 0)
        flowing = running & ~shut.any(-1) & ~stuck

        lanes = jnp.maximum(free, 1)
        load, trip = pace.work / lanes, trip_on(pace, lanes)
        limit = own_limit(pace._replace(window=window), trip)
        if self.shape.streams > 1:
            least = jnp.maximum(limit, pace.cycle)
            # Streams that run free crowd out the others, and share by their rates of arrival.
            horizon = largest(jnp.where(running, streams.left * least + trip, 0)) + least
            in_flight = jnp.where(bounded, jnp.maximum(window, 1), horizon / least)
            share = sharing.shares(flowing, least, in_flight, trip, pace.visits, load)
            # Scaling by the fullest station leaves none overfull, however far the steps got.
            load = ratio(floats(pace.visits > 0) * (share[:, None] * load).sum(0), share[:, None])
        spacing = jnp.maximum(largest(load), limit)
        # With nothing to limit it, a backlog clears at once.
        spacing = jnp.maximum(spacing, pace.cycle * 1e-9)
        # Random times stall the rounds now and then, and do not keep the window full.
        is_full = ~flowing | (spacing > pace.cycle * _LONGER)
        if self.work is not None:
            work = jax.tree.map(lambda column: entry(column, pipeline), self.work)
            now = pace._replace(window=flowing * window, trip=trip)
            spacing += stalls.of_streams(now, work, lanes, load, limit, spacing)
            if self.plan.pipelines.resource.shape[-1] > len(STAGES):
                spacing = jnp.maximum(spacing, stalls.at_rare_steps(now, work, lanes, load))

        end = jnp.maximum(streams.begins, moment.now) + streams.left * spacing
        end = jnp.where(flowing | (streams.left <= 0), end, NEVER)
        end = jnp.where(bounded, end, jnp.maximum(end, streams.issued))
        end = jnp.where(loading, NEVER, end)
        pressure = jnp.where(shut, NEVER, load) + floats(stuck)[:, None] * pace.decodes_at * NEVER
        rate = jnp.where(flowing, 1 / spacing, 0)
        rates = _Rates(pace, rate, window, is_full, jnp.argmax(pressure, -1))
        return Forecast(end, jnp.where(loading, streams.loaded, NEVER).min(), rates)

    def advanced(self, state: _State, moment: Moment, forecast: Forecast, then: Array) -> _State:
        streams, rates = state.streams, forecast.detail
        pace, rate = rates.pace, rates.rate
        since = jnp.maximum(streams.begins, moment.now)
        span = jnp.where(then >= streams.begins, then - since, 0)
        left = jnp.maximum(streams.left - rate * span, 0)
        # Little's law: of a full window, what is not in service is in the queue.
        queue = jnp.clip(rates.window - rate * pace.trip, 0, streams.left)
        queued = jnp.where(rates.is_full, queue * span, 0)
        if self.shape.free:
            free = pace.window == UNBOUNDED
            unissued = (streams.issued - since - span) / pace.cycle
            left = jnp.where(free, jnp.maximum(left, unissued), left)
            queued = jnp.where(free, _backlog_area(streams, since, span, pace.cycle, rate), queued)
        where = floats(rates.bottleneck[:, None] == jnp.arange(self.shape.stations))
        return _State(
            streams._replace(
                left=jnp.where(forecast.end <= then, 0, left),
                queued=streams.queued + queued[:, None] * where,
            )
        )

    def report(self, state: _State) -> Array:
        return state.streams.queued


def _backlog_area(streams: _Stream, since: Array, span: Array, cycle: Array, rate: Array) -> Array:
    """The integral of a free-running stream's queue, which fills while cycles run."""
    issuing = jnp.maximum(streams.issued - since, 0)
    backlog = jnp.maximum(streams.left - issuing / cycle, 0)
    gain = rate - 1 / cycle
    caught_up = jnp.where(gain > 0, ratio(backlog, gain), NEVER)
    span = jnp.minimum(span, caught_up)
    issuing = jnp.minimum(issuing, span)
    area = backlog * span + issuing * (span - issuing / 2) / cycle - rate * span**2 / 2
    return jnp.maximum(area, 0)
