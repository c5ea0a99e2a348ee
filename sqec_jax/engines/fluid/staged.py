"""Mode `staged-fluid`: the auto staged-fluid model of the StreamingQEC paper's fluid appendix.

Names follow the paper's symbols, and the constants are its own. The manual's page on the fluid
modes lists the choices that it leaves open.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import (
    APPLY,
    CPU,
    DECODE,
    DECODER,
    FEEDBACK,
    GPU,
    QPU,
    READOUT,
    SYNDROME,
    Plan,
)
from sqec_jax.engines.fluid.schedule import Forecast, Grant, Moment
from sqec_jax.engines.fluid.service import NEVER, Service, floats, largest, ratio
from sqec_jax.engines.fluid.trimming import Shape

THETA, KAPPA, LAMBDA = 1.5, 6.4, 1.1
OMEGA_CPU, OMEGA_GPU = 0.10, 0.28
GPU_WEIGHT, OTHER_WEIGHT = 0.5, 0.25
# Not printed. Coupling and backpressure together then serialise a GPU lane exactly once.
GPU_GAMMA = 1 / (1 + GPU_WEIGHT)
_MIDDLE = slice(SYNDROME, FEEDBACK + 1)


class Terms(NamedTuple):
    """For each step: what is known of its duration before it starts."""

    # T_fluid + Delta_l + Delta_h.
    settled: Array
    # The two arguments of Delta_chunk's minimum, the second without phi_Q and phi_D.
    chunk_cap: Array
    chunk: Array


class _Stream(NamedTuple):
    end: Array


class _State(NamedTuple):
    streams: _Stream


def terms_of(plan: Plan, service: Service, counts: Array) -> Terms:
    index = plan.steps.pipeline
    resource, c = plan.pipelines.resource[index], service.cycle[index]
    rounds = jnp.where(index < 0, 1, floats(plan.steps.rounds))
    # A round's stage times, over all its patches.
    times = service.time[index] * counts / rounds[:, None]
    s = times / floats(plan.lanes[resource])
    decode, transfers = times[:, DECODE], times[:, SYNDROME] + times[:, FEEDBACK]
    on_gpu = resource[:, DECODE] == GPU
    shared = on_gpu | (resource[:, DECODE] == CPU)
    light = shared & (decode <= 0.5 * transfers)
    endpoint = resource[:, SYNDROME] == resource[:, DECODE]

    gamma = jnp.where(endpoint & ~light, jnp.where(on_gpu, GPU_GAMMA, 1.0), 0)
    w = jnp.where(gamma > 0, jnp.where(on_gpu, GPU_WEIGHT, OTHER_WEIGHT * gamma), 0)
    slowest, middle = largest(s[:, _MIDDLE]), s[:, _MIDDLE].sum(-1)
    tandem = jnp.maximum(jnp.maximum(c, largest(s)), jnp.where(light & endpoint, middle, 0))
    e = slowest + gamma * (middle - slowest)
    b = jnp.maximum(jnp.maximum(c, s[:, READOUT] + s[:, APPLY]), e)
    t_uncoupled = c + s.sum(-1) + (rounds - 1) * tandem
    t_coupled = c + s.sum(-1) + (rounds - 1) * jnp.where(gamma > 0, b, tandem)

    t_nom = rounds * c
    extension = jnp.maximum(t_coupled - t_nom, 0)
    guard = t_nom + extension
    alpha = jnp.clip((rounds * s.sum(-1) / t_nom - 0.5) / 4, 0, 1)
    delta_ep = jnp.maximum(t_coupled - t_uncoupled, 0)
    t_fluid = t_coupled + alpha * (guard - t_coupled) + w * delta_ep

    s_qec = rounds * times.sum(-1)
    jobs = floats((plan.jobs.end > plan.jobs.first).sum())
    nu = jnp.maximum(jobs / floats(jnp.maximum(plan.lanes[QPU], plan.job_classes)), 1)
    delta_light = jnp.where(light & (nu == 1), 0.10 * rounds * transfers, 0)
    omega = jnp.where(on_gpu, OMEGA_GPU, OMEGA_CPU)
    kappa_h = 0.08 + omega * ratio(decode, decode + transfers)
    heavy = jnp.minimum(0.40, kappa_h * (nu - 1) / nu) * s_qec
    delta_heavy = jnp.where(shared & ~light, heavy, 0)

    chi = 1 + LAMBDA * (1 - 1 / nu) / (1 + (s_qec / (2 * t_nom)) ** 2)
    phi_a, phi_n = (rounds - 1) / rounds, jnp.minimum(nu - 1, 1)
    phi_drain = 1 / (1 + (extension / t_nom) ** 2)
    return Terms(
        settled=t_fluid + delta_light + delta_heavy,
        chunk_cap=0.95 * chi * s_qec,
        chunk=KAPPA * s_qec * phi_a * phi_n * phi_drain,
    )


class Staged:
    """An interval's whole duration is fixed when it starts, from the QPU's queue so far."""

    changes, loads_on_a_lane = 0, False

    def __init__(self, plan: Plan, shape: Shape, terms: Terms) -> None:
        self.lanes, self.shape, self.terms = floats(plan.lanes[QPU]), shape, terms

    def initial(self) -> _State:
        return _State(_Stream(jnp.zeros(self.shape.streams)))

    def admitted(self, state: _State, moment: Moment, grant: Grant) -> _Stream:
        settled, cap, chunk = (term[grant.step] for term in self.terms)
        phi_q = jnp.clip((floats(moment.asking) / self.lanes - 1) / 3, 0, 1)
        density = ratio(moment.queue_area, moment.now * self.lanes)
        phi_d = jnp.clip((density - THETA) / 1.5, 0, 1)
        delta_chunk = jnp.minimum(cap, chunk * phi_q * phi_d)
        return _Stream(moment.now + grant.cold_start + settled + delta_chunk)

    def forecast(self, state: _State, moment: Moment) -> Forecast:
        return Forecast(state.streams.end, jnp.asarray(NEVER))

    def advanced(self, state: _State, moment: Moment, forecast: Forecast, then: Array) -> _State:
        return state

    def report(self, state: _State) -> Array:
        return jnp.zeros((self.shape.streams, 0))


def with_conservation_floor(plan: Plan, end: Array, held: Array) -> Array:
    """The steps' ends, with the last delayed until the dedicated lanes can have done their work."""
    work = jnp.where(plan.pipelines.resource == DECODER, held, 0).sum()
    floor = work / floats(plan.lanes[DECODER])
    # Of steps that end together, the later one may be its job's last.
    last = len(end) - 1 - jnp.argmax(jnp.where(plan.steps.job >= 0, end, -1)[::-1])
    return jnp.where(jnp.arange(len(end)) == last, jnp.maximum(end, floor), end)
