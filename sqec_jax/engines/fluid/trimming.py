"""The static sizes and parts of the fluid loop. More of them give the same answer, more slowly."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.core import Tracer

from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.plan.arrays import QPU, UNBOUNDED, Plan, padded

_LEAST_LANES, _LEAST_STATIONS, _LEAST_STEPS = 8, 4, 16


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
    # Whether there may be more than one patch.
    bursts: bool = True


def _known(*arrays: Any) -> bool:
    return not any(isinstance(array, Tracer) for array in arrays)


def _all_are(array: Any, value: int) -> bool:
    return _known(array) and bool((np.asarray(array) == value).all())


def streams_of(plans: Plan) -> np.ndarray:
    """For each candidate: 1, or a power of two from 4 up, so that few shapes are compiled."""
    jobs = (np.asarray(plans.jobs.end) > np.asarray(plans.jobs.first)).sum(-1)
    most = np.minimum(np.asarray(plans.lanes)[:, QPU], jobs)
    return np.where(most > 1, 2 ** np.ceil(np.log2(np.maximum(most, 4))), 1).astype(int)


def shape_of(plans: Plan) -> Shape:
    """What a batch needs. Where its values are traced, what any plan of its sizes could need."""
    pipelines, jobs, resources = plans.pipelines, plans.jobs.first.shape[-1], plans.lanes.shape[-1]
    cold = not _all_are(pipelines.cold_start, 0)
    gates = not _all_are(pipelines.gate_every, MAX_TICKS)
    limits = pipelines.max_outstanding
    free = not _known(limits) or bool((np.asarray(limits) == UNBOUNDED).any())
    streams, lanes, stations = jobs, jobs, min(resources, math.prod(pipelines.resource.shape[-2:]))
    if _known(plans.lanes, plans.jobs.first, plans.jobs.end):
        streams = int(streams_of(plans).max())
        lanes = min(jobs, padded(np.asarray(plans.lanes)[:, QPU + 1 :].max(), _LEAST_LANES))
    if _known(pipelines.resource):
        index = np.asarray(pipelines.resource)
        used = np.zeros((len(index), resources), bool)
        used[np.arange(len(index))[:, None, None], index] = True
        stations = min(resources, padded(used[:, :-1].sum(-1).max(), _LEAST_STATIONS))
    bursts = not _all_are(pipelines.patches, 1)
    return Shape(streams, lanes, stations, cold, gates, free, steps_of(plans), bursts=bursts)


def steps_of(plans: Plan) -> int:
    """Up to half of a plan's steps are padding. This leaves at most an eighth."""
    size = plans.steps.job.shape[-1]
    if not _known(plans.jobs.end):
        return size
    grain = max(size // 8, _LEAST_STEPS)
    return min(size, -(-int(np.asarray(plans.jobs.end).max()) // grain) * grain)


def trimmed(plans: Plan, steps: int) -> Plan:
    return replace(plans, steps=jax.tree.map(lambda array: array[..., :steps], plans.steps))
