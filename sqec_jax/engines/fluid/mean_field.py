"""The two mean-field baselines of the StreamingQEC paper.

Each interval offers its work evenly over its nominal time. A resource's backlog follows
q' = max(0, q + arrivals - lanes x dt), and an interval ends once the backlog ahead of its last
round has drained. There is no pipeline fill, no backlog limit and no classical contention.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import Plan
from sqec_jax.engines.fluid.pace import Stations
from sqec_jax.engines.fluid.schedule import Forecast, Grant, Moment
from sqec_jax.engines.fluid.service import NEVER, Service, floats, largest, ratio
from sqec_jax.engines.fluid.trimming import Shape


class _Stream(NamedTuple):
    nominal_end: Array
    # NEVER until the nominal end.
    end: Array
    # For each station, the lane time that it offers in a tick.
    offered: Array


class _State(NamedTuple):
    streams: _Stream
    # For each station, in lane time.
    backlog: Array


def static_estimate(plan: Plan, service: Service, counts: Array) -> Array:
    """For each pipeline and stage, one time for the whole run: its mean, with no effects."""
    plain = service.time - service.effects.sum(-1)
    mean = ratio((counts * plain[plan.steps.pipeline]).sum(0), counts.sum(0))
    return jnp.broadcast_to(mean, plain.shape)


class MeanField:
    loads_on_a_lane = False

    def __init__(
        self, plan: Plan, shape: Shape, stations: Stations, cycle: Array, work: Array
    ) -> None:
        """`work` is each step's service at each stage."""
        index = plan.steps.pipeline
        self.shape, self.lanes, self.changes = shape, stations.lanes, len(index)
        self.nominal = floats(plan.steps.rounds) * cycle[index]
        at_stations = (work[..., None] * stations.serves[index]).sum(1)
        self.offered = ratio(at_stations, self.nominal[:, None])
        self.uses = stations.serves.sum(1)[index] > 0

    def initial(self) -> _State:
        zeros = jnp.zeros((self.shape.streams, self.shape.stations))
        return _State(_Stream(zeros[:, 0], zeros[:, 0], zeros), zeros[0])

    def admitted(self, state: _State, moment: Moment, grant: Grant) -> _Stream:
        nominal = self.nominal[grant.step]
        # A cold start lengthens the interval, over which its work is then spread.
        span = nominal + grant.cold_start
        offered = self.offered[grant.step] * ratio(nominal, span)
        return _Stream(moment.now + span, jnp.asarray(NEVER), offered)

    def forecast(self, state: _State, moment: Moment) -> Forecast:
        streams = state.streams
        offering = (moment.running >= 0) & (streams.end == NEVER)
        return Forecast(
            streams.end, jnp.where(offering, streams.nominal_end, NEVER).min(), offering
        )

    def advanced(self, state: _State, moment: Moment, forecast: Forecast, then: Array) -> _State:
        streams, offering = state.streams, forecast.detail
        arrivals = (floats(offering)[:, None] * streams.offered).sum(0)
        backlog = jnp.maximum(state.backlog + (arrivals - self.lanes) * (then - moment.now), 0)
        drain = largest(jnp.where(self.uses[moment.running], backlog / self.lanes, 0))
        end = jnp.where(offering & (streams.nominal_end <= then), then + drain, streams.end)
        return _State(streams._replace(end=end), backlog)

    def report(self, state: _State) -> Array:
        return jnp.zeros((self.shape.streams, 0))
