"""Why a candidate has no design, with the key to change."""

from __future__ import annotations

import math

import numpy as np

from sqec_jax.base.limits import MAX_SEARCHED_DISTANCE
from sqec_jax.results.verdict import WINDOW_CHAIN
from sqec_jax.schema.factories import is_preset
from sqec_jax.studies.estimate.costs import Demand, costs_of
from sqec_jax.studies.estimate.machines import Machines
from sqec_jax.studies.estimate.stretches import Wait


def obstacle_of(machines: Machines) -> str:
    algorithm = machines.problem.algorithm
    budget = f"algorithm.failure = {algorithm.failure:g}"
    if (least := machines.kinds.errors.min()) > algorithm.failure:
        alone = f"the factories alone give {least:.3g} expected errors, which is over {budget}"
        return f"{alone}; {_fix_for_factories(machines)}"

    # With an assumed wait, or with none at all, the distances that would be enough.
    demands, wait = Demand._make(c[:, None] for c in machines.demands), algorithm.gate_wait or 0
    errors = costs_of(demands, machines.supplies, float(wait)).expected_errors
    enough = np.flatnonzero(errors.min(-1) <= algorithm.failure)
    is_given = "distance" in machines.problem.given["qec"]
    if not len(enough):
        at = f"distance {machines.distances[-1]} gives {errors[-1].min():.3g} expected errors"
        fix = "raise qec.distance, or leave it out" if is_given else "lower qec.error_rate"
        return f"even {at} with {'that' if wait else 'no'} wait, which is over {budget}; {fix}"

    for level in enough.tolist():
        if behind := [w for w in machines.waits.get(level, {}).values() if math.isinf(w.seconds)]:
            return _falling_behind(machines, int(machines.distances[level]), behind[0])
    fix = "raise qec.distance, or leave it out" if is_given else "give a faster qec.decoder"
    at = "at that distance" if is_given else f"at every distance up to {MAX_SEARCHED_DISTANCE}"
    return f"the waits for decodes put the errors over {budget} {at}; {fix}"


def _fix_for_factories(machines: Machines) -> str:
    factories = machines.problem.factories
    if not is_preset(factories):
        return "lower factories.error, or raise the budget"
    if factories.distances:
        return "raise factories.distances, or leave them out to be searched"
    return "two levels cannot do better, so lower qec.error_rate, or give factories of your own"


def _falling_behind(machines: Machines, distance: int, wait: Wait) -> str:
    if math.isnan(wait.load):
        return f"distance {distance} or more is needed, but {wait.limit}"
    problem = machines.problem
    if wait.limit == WINDOW_CHAIN:
        limit = "the chain of sliding windows"
        fix = 'set qec.windowing = "parallel", or give a faster qec.decoder'
    else:
        limit, fix = f"the resource {wait.limit}", f"raise resources.{wait.limit}"
        if wait.limit == problem.scenario.qec.placement:
            fix = f"{fix}, or " * problem.has_its_lanes + "give a faster qec.decoder"
    return (
        f"decoding does not keep up at any distance that is enough: at distance {distance}, "
        f"{limit} needs {wait.load:,.3g} cycles a round; {fix}"
    )
