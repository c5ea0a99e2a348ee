"""What the job loop and the certificate need from a way of running rounds."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from jax import Array

from sqec_jax.arrays.plan import Plan
from sqec_jax.engines.events.rules import EventRules
from sqec_jax.engines.primitives.comparator import Comparator
from sqec_jax.engines.primitives.state import Context, Flow, Shape
from sqec_jax.engines.scan.rules import PaperRules


class Rules(Protocol):
    def initial(self, plan: Plan, variants: int) -> Flow:
        """With no interval running and every lane free."""
        ...

    def begin(self, context: Context, flow: Flow, slot: Array) -> Flow:
        """Start the slot's interval."""
        ...

    def can_step(self, comparator: Comparator, context: Context, flow: Flow) -> Array:
        """Whether the least token comes before the next job step."""
        ...

    def is_prepared(self, flow: Flow) -> Array | None:
        """Whether the next step has all that it needs. None where every step always has."""
        ...

    def prepared(self, context: Context, flow: Flow) -> Flow:
        """A flow that was not prepared, made so for its next step and usually for many more."""
        ...

    def step(self, comparator: Comparator, context: Context, flow: Flow) -> Flow:
        """Take the least token."""
        ...

    def reserve(
        self, flow: Flow, resource: Array, now: Array, duration: Array, when: Array
    ) -> tuple[Flow, Array, Array]:
        """Reserve classical work, if `when`. Also gives its start and its end."""
        ...

    def enqueue(self, flow: Flow, job: Array, resource: Array, now: Array, when: Array) -> Flow:
        """Queue a job's classical work, if `when`. Its turn halts the flow."""
        ...

    def last_cycle_end(self, flow: Flow, slot: Array) -> Array: ...

    def cycles_run(self, context: Context, flow: Flow) -> Array:
        """Each slot's rounds so far."""
        ...

    def counts(self, flow: Flow, slot: Array) -> list[Array]:
        """The slot's regular cycles, and its program's rounds."""
        ...

    def at_landmark(self, flow: Flow) -> Array:
        """Whether to look for a period here. Every period has such a point."""
        ...

    def spacing(self, flow: Flow) -> Array | int:
        """How many steps make up for the cost of settling at a landmark."""
        ...

    def cost(self, flow: Flow) -> Array | int:
        """Roughly the work from one landmark to the next, in tokens moved."""
        ...

    def settled(self, comparator: Comparator, flow: Flow) -> Flow:
        """The same state in its one canonical form."""
        ...

    def for_certificate(self, flow: Flow) -> Flow:
        """A settled flow whose variants have been doubled, ready to step."""
        ...

    def phase(self, context: Context, flow: Flow) -> list[Array]:
        """Values that a period is expected to bring back, beyond the pattern. They only guide."""
        ...

    def head_round(self, flow: Flow) -> tuple[Array, Array]:
        """The slot and the round of the least token, in a settled flow."""
        ...

    def progress(self, flows: Flow) -> np.ndarray:
        """On the host, for a batch: roughly how many of its cycles each slot has dealt with."""
        ...

    def backlog(self, flow: Flow, running: np.ndarray, time: int) -> int:
        """On the host: the rounds measured and not applied, in a run that stopped at `time`."""
        ...

    def lags(self, flow: Flow, running: np.ndarray, time: int) -> bool:
        """On the host: whether a cycle that starts before `time` is still to be run."""
        ...


def rules_for(shape: Shape, plan: Plan) -> Rules:
    """`plan` may be a batch. Only its sizes count."""
    return PaperRules(shape) if shape.capacity is None else EventRules(shape, plan)
