"""The static sizes and parts of the fluid loop. More of them give the same answer, more slowly."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.core import Tracer

from sqec_jax.arrays.plan import CLASSICAL, QPU, UNBOUNDED, Plan, is_shared, once, padded
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.engines.fluid.programs.steps import Walk
from sqec_jax.engines.fluid.programs.walk import walks_of

_LEAST_LANES, _LEAST_STATIONS, _LEAST_HOSTS, _LEAST_JOBS, _LEAST_STEPS = 8, 4, 4, 4, 16

BRIEF = frozenset({"makespan", "lower_bound", "load", "reaction.mean", "reaction.p99"})


class Shape(NamedTuple):
    # Intervals that run at once.
    streams: int
    # Lanes of one resource that classical work and cold starts can hold at once.
    lanes: int
    # Resources that the rounds use.
    stations: int
    # Whether there may be cold starts, gates, and streams with no backlog limit.
    cold: bool
    gates: bool
    free: bool
    # The steps that are not all padding.
    steps: int
    # Whether to estimate reaction times.
    reactions: bool = False
    # Whether there may be more than one patch, and so under a backlog limit.
    bursts: bool = True
    convoys: bool = True
    # Resources that classical work holds. None stands for all.
    hosts: int | None = None
    # The jobs that are not all padding, or None for all.
    jobs: int | None = None
    # Whether there is nothing but one interval. Only without cold starts does that skip the loop.
    alone: bool = False
    # Whether to leave out all that the columns of `BRIEF` do not need.
    brief: bool = False
    # The candidates that go through the loop together, or None for all.
    at_once: int | None = None
    # For each pipeline, its program. With none at all, programs count as plain intervals.
    walks: tuple[Walk | None, ...] = ()


def _known(*arrays: Any) -> bool:
    return not any(isinstance(array, Tracer) for array in arrays)


def _all_are(array: Any, value: int) -> bool:
    return _known(array) and bool((np.asarray(array) == value).all())


def streams_of(plans: Plan) -> np.ndarray:
    """For each candidate: 1, or a power of two from 4 up, so that few shapes are compiled."""
    jobs = (distinct(plans.jobs.end) > distinct(plans.jobs.first)).sum(-1)
    most = np.minimum(np.asarray(plans.lanes)[:, QPU], jobs)
    return np.where(most > 1, 2 ** np.ceil(np.log2(np.maximum(most, 4))), 1).astype(int)


def shape_of(plans: Plan) -> Shape:
    """What a batch needs. Where its values are traced, what any plan of its sizes could need."""
    pipelines, jobs, resources = plans.pipelines, _jobs_of(plans), plans.lanes.shape[-1]
    cold = not _all_are(pipelines.cold_start, 0)
    gates = not _all_are(pipelines.gate_every, MAX_TICKS)
    limits = pipelines.max_outstanding
    free = not _known(limits) or bool((np.asarray(limits) == UNBOUNDED).any())
    streams, lanes, stations = jobs, jobs, min(resources, math.prod(pipelines.resource.shape[-2:]))
    if _known(plans.lanes, plans.jobs.first, plans.jobs.end):
        streams = int(streams_of(plans).max())
        lanes = min(jobs, padded(np.asarray(plans.lanes)[:, QPU + 1 :].max(), _LEAST_LANES))
    if _known(pipelines.resource):
        index = distinct(pipelines.resource)
        used = np.zeros((len(index), resources), bool)
        used[np.arange(len(index))[:, None, None], index] = True
        stations = min(resources, padded(used[:, :-1].sum(-1).max(), _LEAST_STATIONS))
    bursts = not _all_are(pipelines.patches, 1)
    convoys = bursts and not (
        _known(limits, pipelines.patches)
        and ((np.asarray(limits) == UNBOUNDED) | (np.asarray(pipelines.patches) == 1)).all()
    )
    shape = Shape(streams, lanes, stations, cold, gates, free, steps_of(plans), jobs=jobs)
    shape = shape._replace(bursts=bursts, convoys=convoys)
    steps = plans.steps
    if plans.programs is not None and _known(*jax.tree.leaves(plans)):
        shape = shape._replace(walks=walks_of(plans))
    if not _known(steps.job, steps.pipeline, steps.resource):
        return shape
    job, pipeline, resource = (distinct(own) for own in (steps.job, steps.pipeline, steps.resource))
    held = np.unique(np.where((pipeline == CLASSICAL) & (job >= 0), resource, -1))
    alone = (job[:, 1:] < 0).all() and (job[:, 0] == 0).all() and (pipeline[:, 0] >= 0).all()
    return shape._replace(hosts=padded((held >= 0).sum(), _LEAST_HOSTS), alone=bool(alone))


def distinct(array: Any) -> np.ndarray:
    return np.asarray(once(array))


def shares_draws(plans: Plan) -> bool:
    """Whether one table of measured times can serve a batch. Programs have their own."""
    draws = plans.pipelines.draws
    if draws is None or plans.programs is not None:
        return False
    return all(map(is_shared, (draws.cumulative, draws.low, draws.width)))


def steps_of(plans: Plan) -> int:
    """Up to half of a plan's steps are padding. Of a long plan, this leaves at most an eighth."""
    size = plans.steps.job.shape[-1]
    if not _known(plans.jobs.end):
        return size
    grain = size // 16 if size >= 8 * _LEAST_STEPS else _LEAST_STEPS
    return min(size, -(-int(distinct(plans.jobs.end).max()) // grain) * grain)


def _jobs_of(plans: Plan) -> int:
    jobs = plans.jobs
    if not _known(jobs.first, jobs.end):
        return jobs.first.shape[-1]
    real = np.flatnonzero((distinct(jobs.end) > distinct(jobs.first)).any(0))
    return padded(real.max(initial=0) + 1, _LEAST_JOBS)


def trimmed(plans: Plan, steps: int, jobs: int | None = None) -> Plan:
    return replace(
        plans,
        steps=jax.tree.map(lambda array: array[..., :steps], plans.steps),
        jobs=jax.tree.map(lambda array: array[..., :jobs], plans.jobs),
    )
