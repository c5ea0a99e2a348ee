"""What the engine's metrics cost, beside its makespan."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import numpy as np

import sqec_jax as sq
from experiments.stopwatch import timed
from sqec_jax.arrays.plan import Plan, take
from sqec_jax.base.precision import x64
from sqec_jax.engines.native import as_one_kernel
from sqec_jax.engines.recurrence import job_loop, shapes
from sqec_jax.plan.build import build


def makespan_only_share(scenario: sq.Scenario) -> float:
    """The paper's ablation: the kernel's time without the sums of waits, over that with them."""
    plans, _ = build(scenario)
    shape = shapes.shape_for(plans, int(shapes.tokens_needed(plans, False)[0]), False, True)

    def finish(with_sums: bool, plan: Plan, limits: job_loop.Limits) -> Any:
        timing = job_loop.plain_timing(plan)
        end = job_loop.advance(shape, plan, timing, job_loop.initial(shape, plan, timing), limits)
        # XLA drops from the loops whatever no output needs.
        return end.records if with_sums else end.records.times

    def seconds(with_sums: bool) -> float:
        kernel = jax.jit(partial(as_one_kernel, partial(finish, with_sums)))
        given = jax.device_put((take(plans, 0), job_loop.Limits(*np.full(3, 2**62))))
        return timed(lambda: jax.block_until_ready(kernel(*given)), 20).seconds

    with x64():
        return seconds(False) / seconds(True)
