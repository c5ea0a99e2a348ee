"""The compiled event engine against the explicit one, on random programs and orders of service.

These have the largest kernels. In one module, they never compile at the same time.
"""

import numpy as np
import pytest
import random_designs as designs
import random_programs
import random_scheduling as scheduling
from compiling import free_garbage

from sqec_jax.arrays.plan import concatenate, take
from sqec_jax.engines.explicit.simulation import Simulation
from sqec_jax.engines.outcome import Status
from sqec_jax.plan.build import build

pytestmark = pytest.mark.filterwarnings("ignore:this design (will|may) fall behind")


def finishing(plans):
    """The plans that the explicit engine soon finishes, and its outcomes."""
    expected = {}
    for row in range(len(plans.seed)):
        simulation = Simulation(take(plans, row), True)
        if simulation.run(40_000) == Status.DONE:
            expected[row] = simulation.outcome(Status.DONE)
    return take(plans, np.array(list(expected))), list(expected.values())


def compared(plans, expected, mode, shape):
    free_garbage()
    outcomes = designs.compiled(plans, mode, True, sizes=shape)
    assert designs.differences(expected, outcomes) == {}
    return [outcome for outcome in outcomes if outcome.status == Status.DONE]


def with_queues(designers):
    plans = (build(designer.scenario())[0] for designer in designers)
    return [plan for plan in plans if plan.pipelines.queues]


@pytest.mark.large
def test_programs_give_equal_integers():
    # In the last three, windows tie behind transfers that take no time.
    plans, expected = finishing(random_programs.plans_for(range(48), [*range(48), 115, 183, 220]))
    outcomes = compared(plans, expected, "scan", random_programs.shape_for(plans))
    assert len(outcomes) == len(expected) > 80
    assert sum(outcome.programs.waited.sum() > 0 for outcome in outcomes) > 30
    assert sum(outcome.was_stopped for outcome in outcomes) > 5
    regular = [o for o in outcomes if (o.regular * o.programs.rounds).any()]
    assert sum(outcome.wait[:, :2].all(-1).any() for outcome in regular) > 3


@pytest.mark.large
def test_programs_and_intervals_with_queues_give_equal_integers():
    kinds = (scheduling.ProgramDesigner, scheduling.RegularDesigner)
    designers = (kind(seed) for kind in kinds for seed in range(60))
    plans, expected = finishing(random_programs.batch_of(with_queues(designers)))
    shape = scheduling.with_queues(random_programs.shape_for(plans))
    outcomes = compared(plans, expected, "scan", shape)
    assert len(outcomes) > 90
    assert sum(outcome.programs.supply.waited.sum() > 0 for outcome in outcomes) > 20
    assert sum(outcome.programs.supply.decoding.sum() > 0 for outcome in outcomes) > 20
    assert sum(outcome.regular.any() for outcome in outcomes) > 20


def test_priority_gives_equal_integers_and_still_contracts():
    chosen = with_queues(map(scheduling.PriorityDesigner, range(100)))
    plans, expected = finishing(concatenate([designs.made_uniform(plan) for plan in chosen]))
    shape = scheduling.with_queues(designs.shape("", True), 256)
    outcomes = compared(plans, expected, "recurrence", shape)
    assert len(outcomes) > 25 and sum(outcome.contracted.any() for outcome in outcomes) > 8
