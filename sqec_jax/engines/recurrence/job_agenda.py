"""The jobs' next steps, kept so that the earliest is quick to find."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from sqec_jax.engines.native import computed_once
from sqec_jax.engines.primitives.indexing import ALL, get, put


class Agenda(NamedTuple):
    """The jobs' next steps."""

    # EMPTY while a job waits for a QPU lane or runs on one, and when it is done.
    # It is stored in blocks, as XLA copies the whole of a table that is reshaped in a loop.
    ready: Int[Array, "variants blocks jobs/blocks"]
    # The least ready time of each block of jobs, so that finding the next reads few of them.
    earliest: Int[Array, " blocks"]
    step: Int[Array, " jobs"]
    # The QPU lane that the job's next step releases, or -1, or GRANTED if its turn has come.
    slot: Int[Array, " jobs"]
    # The requests for a QPU lane: a ring, with the counts made and granted.
    requests: Int[Array, " jobs"]
    made: Int[Array, ""]
    granted: Int[Array, ""]


def block_size(jobs: int) -> int:
    return min(jobs, max(16, 1 << jobs.bit_length() // 2))


def place_of(agenda: Agenda, job: Array) -> tuple[Array, Array]:
    size = jnp.int64(agenda.ready.shape[-1])
    return lax.div(job, size), lax.rem(job, size)


def schedule_step(agenda: Agenda, job: Array, ready: Array, when: Array) -> Agenda:
    block, place = place_of(agenda, job)
    times = put(agenda.ready, ready, ALL, block, place, when=when)
    earliest = put(agenda.earliest, computed_once(lambda: get(times, 0, block).min()), block)
    return agenda._replace(ready=times, earliest=earliest)


def first_least(values: Array) -> Array:
    return jnp.where(values == values.min(), jnp.arange(len(values)), len(values)).min()


def next_job(agenda: Agenda) -> Array:
    block = first_least(agenda.earliest)
    return block * agenda.ready.shape[-1] + first_least(get(agenda.ready, 0, block))
