"""Small designs for the approximate modes, and one kernel that fits them all."""

import jax
import numpy as np
from random_designs import reference, uniform_plan

import sqec_jax as sq
from sqec_jax.arrays.plan import take
from sqec_jax.base.precision import x64
from sqec_jax.engines import fluid
from sqec_jax.engines.fluid.trimming import Shape
from sqec_jax.results.totals import totals_of

ROOMY = Shape(streams=4, lanes=8, stations=8, cold=True, gates=True, free=True, steps=32)
US = 10**6
FREE = {"max_outstanding": "unbounded"}


def design(*jobs, lanes=None, latency="0.1 us", **qec):
    """Each job is a list of stages, or a Job. By default, a stream that keeps up."""
    base = {"cycle": "1 us", "decoder": "0.2 us", "readout": "0.05 us", "apply": "0.03 us"}
    empty = {"syndrome_bytes": 0, "feedback_bytes": 0, "link": sq.Link(latency=latency)}
    jobs = [job if isinstance(job, sq.Job) else sq.Job(job) for job in jobs or [[rounds(1000)]]]
    return sq.Scenario(sq.Qec(distance=3, **(base | empty | qec)), jobs, lanes or {})


def rounds(count, **qec):
    return sq.Protected(rounds=count, **qec)


def outcome(plan, mode="fluid"):
    with x64():
        return jax.tree.map(np.asarray, fluid.outcome(plan, mode, ROOMY))


def estimate(scenario, mode="fluid"):
    plan = uniform_plan(scenario)
    return take(totals_of(plan, outcome(plan, mode)), 0)


def exact(scenario):
    plan = uniform_plan(scenario)
    return take(totals_of(plan, jax.tree.map(lambda a: a[None], reference(plan, False)[0])), 0)


def floats(values):
    return np.asarray(values, float)


LONG = [rounds(1000)]
