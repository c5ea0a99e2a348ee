"""What rounds that follow each other closely add to the round trip, on a lane that they share.

First come, first served can lock them into an order that leaves the lane idle. Each such order
is one more cycle of the max-plus graph; here are its weight and the times at which it persists.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import APPLY, DECODE, READOUT, SYNDROME, Pipelines
from sqec_jax.engines.fluid.service import Service, floats, largest


class Interleaving(NamedTuple):
    """For each pipeline: the added time, by which resources are down to one lane."""

    on_controller: Array
    on_endpoint: Array
    on_both: Array

    def added(self, one_controller: Array, one_endpoint: Array) -> Array:
        each = (
            jnp.where(one_controller, self.on_controller, 0),
            jnp.where(one_endpoint, self.on_endpoint, 0),
            jnp.where(one_controller & one_endpoint, self.on_both, 0),
        )
        return largest(jnp.stack(each, -1))


def interleaving_of(pipelines: Pipelines, service: Service) -> Interleaving:
    resource, window, cycle = pipelines.resource, pipelines.max_outstanding, service.cycle
    readout, syndrome, decode, feedback, apply = service.time.T[: APPLY + 1]
    away, single = syndrome + decode + feedback, pipelines.patches == 1
    controller = single & (window > 1) & (resource[:, APPLY] == resource[:, READOUT])
    endpoint = single & (window == 2) & (resource[:, SYNDROME] == resource[:, DECODE])

    # The window's last readout meets its first apply, and the later one waits for the other.
    late = floats(window - 1) * cycle - away
    clash = jnp.maximum(jnp.where(late < readout, late, readout + apply - late), 0)

    # A follower one cycle behind gets its syndrome, or its decode too, ahead of the leader's
    # feedback. It then leaves the lane `lead` after the leader.
    passes = cycle < syndrome + decode
    passed = jnp.where(cycle < syndrome, syndrome + decode, syndrome)
    lead = away - passed
    # The pair stays that close if the lead is less than the follower's head start. Otherwise it
    # takes the follower's apply to hold up the leader's next readout.
    stays = passes & (feedback < syndrome)
    held_up = passes & (cycle < lead) & (lead < cycle + apply)
    return Interleaving(
        on_controller=jnp.where(controller, clash, 0),
        on_endpoint=jnp.where(endpoint & stays, passed, 0),
        on_both=jnp.where(controller & endpoint & held_up, away - cycle, 0),
    )
