"""What the job loop and the certificate need from a set of rules for rounds."""

from __future__ import annotations

from typing import Protocol

from jax import Array

from sqec_jax.engines.compiled import extended_rules, paper_rules
from sqec_jax.engines.compiled.judge import Judge
from sqec_jax.engines.compiled.state import Context, Flow, Shape


class Rules(Protocol):
    """`paper_rules` describes each of these."""

    TOKEN_ROWS: int
    COUNTERS: int

    def begin(self, context: Context, flow: Flow, slot: Array) -> Flow: ...
    def step(self, judge: Judge, context: Context, flow: Flow) -> tuple[Flow, Array, Array]: ...
    def at_landmark(self, flow: Flow) -> Array: ...
    def phase(self, context: Context, flow: Flow) -> list[Array]: ...
    def cycles_run(self, context: Context, flow: Flow) -> Array: ...


def rules_for(shape: Shape) -> Rules:
    return extended_rules if shape.extended else paper_rules
