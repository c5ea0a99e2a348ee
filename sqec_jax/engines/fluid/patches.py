"""What patches that cycle together add to the round trip, as they share lanes. For one pipeline."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.arrays.plan import APPLY, FEEDBACK
from sqec_jax.engines.fluid.service import largest


def last_patch(calls: Array, station: Array, lanes: Array, time: Array, hold: Array) -> Array:
    """How much longer a lone cycle takes than one patch would. Each argument has the rows."""
    # The patches take turns at the slowest stage, and those of its last turn again at another.
    others = jnp.maximum(calls - 1, 0)
    turns = jnp.floor(others / lanes)
    again = jnp.floor((others - turns * lanes)[:, None] / lanes) * hold
    in_turns = largest(turns * hold + largest(again))

    # Or a resource is busy from its first visit to its last. Other stages fill and drain it.
    rows = np.arange(len(time))
    place = np.where(np.isin(rows, (FEEDBACK, APPLY)), rows + len(rows), rows)
    is_same = station[:, None] == station
    is_inside = (is_same[:, None] & (place <= place[:, None])).any(-1)
    is_inside &= (is_same[:, None] & (place >= place[:, None])).any(-1)
    ramp = (jnp.minimum(calls, lanes) - 1)[:, None] * (calls >= calls.max()) * hold / lanes / 2
    busy = (is_same * calls * hold).sum(-1) / lanes + jnp.where(is_inside, -time, ramp).sum(-1)
    # If the last turn leaves lanes free, they end on average half of a last visit apart.
    is_last = is_same & ~(is_same & (place > place[:, None])).any(-1)
    busy += (calls % lanes > 0) * (1 - 1 / lanes) * (is_last * hold).sum(-1) / 2
    return jnp.maximum(
        in_turns, largest(jnp.where((calls > lanes) & (hold > 0) & (is_same.sum(-1) > 1), busy, 0))
    )
