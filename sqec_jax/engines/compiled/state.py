"""What the running intervals carry from one step to the next."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int, UInt

from sqec_jax.engines.compiled import queues
from sqec_jax.engines.compiled.judge import Judge
from sqec_jax.engines.compiled.queues import Token
from sqec_jax.plan.arrays import Pipelines

# `Flow.halt` is one of these, or else the slot whose interval has just ended.
FLOWING, OUT_OF_TOKENS = -1, -2

# Columns of a slot's counters. Only the first exists in the paper's rules.
ISSUED, MARK, LEFT, COMMITTED, COVERED = range(5)
# Columns of a patch's counters.
SENT, DUE, ARRIVAL, AVAILABLE, NEXT, PREVIOUS = range(6)
# Columns of the totals over results.
AREA, REACTION, MISSES = range(3)


class Shape(NamedTuple):
    """What is fixed when the engine is compiled. Everything else is an array."""

    slots: int
    tokens: int
    lanes: int
    # Counters for this many patches an interval; 0 without decoding windows.
    windowed_patches: int = 0
    cold_starts: bool = False
    # The rules beyond the paper's, and reaction times.
    extended: bool = False
    contracts: bool = True


class Timing(NamedTuple):
    """The plan's durations, with a copy for each direction of differentiation."""

    time: Int[Array, "copies pipelines 6"]
    hold: Int[Array, "copies pipelines 6"]
    cold_start: Int[Array, "copies pipelines"]
    draw_scale: Int[Array, "copies pipelines"]
    duration: Int[Array, "copies steps"]
    arrival: Int[Array, "copies jobs"]
    # Lengthens an interval by a 2^-32 share of itself; 0 in copy 0.
    stretch: Int[Array, "copies steps"]


class Slots(NamedTuple):
    """The interval on each QPU lane. None of this changes between two job steps."""

    job: Int[Array, " slots"]
    step: Int[Array, " slots"]
    pipeline: Int[Array, " slots"]
    rounds: Int[Array, " slots"]
    event_key: UInt[Array, " slots"]
    start: Int[Array, "copies slots"]


class Context(NamedTuple):
    """What a step reads and never writes."""

    pipelines: Pipelines
    timing: Timing
    slots: Slots
    # The time of the next job step: the paper's external-reservation cursor.
    horizon: Int[Array, ""]


class Moving(NamedTuple):
    """Numbers that may grow by a fixed amount in each period."""

    now: Int[Array, " copies"]
    tokens: Int[Array, "copies rows tokens"]
    # Each slot's cycle has a private resource, after the plan's own.
    lanes: Int[Array, "copies resources lanes"]
    counters: Int[Array, "copies slots counters"]
    patches: Int[Array, "copies slots patches 6"] | None


class Pattern(NamedTuple):
    """What must be the same at both ends of a period."""

    tags: Int[Array, " tokens"]
    # The group whose cold start the slot's next decode pays, or -1.
    cold_group: Int[Array, " slots"] | None
    paused: Bool[Array, " slots"] | None


class Totals(NamedTuple):
    """128-bit sums. A stage's columns are its wait, its cold start, and its drawn times."""

    stages: UInt[Array, "copies slots 6 columns 2"]
    results: UInt[Array, "copies slots 3 2"] | None


class Extremes(NamedTuple):
    """Statistics of reaction time and backlog that are not plain sums."""

    histogram: Int[Array, " bins"]
    longest: Int[Array, ""]
    peak_backlog: Int[Array, " pipelines"]


class Flow(NamedTuple):
    """All that a step changes."""

    moving: Moving
    pattern: Pattern
    totals: Totals
    extremes: Extremes | None
    halt: Int[Array, ""]

    @property
    def tokens(self) -> Token:
        return Token(self.moving.tokens, self.pattern.tags)

    @property
    def head(self) -> Token:
        return Token(self.moving.tokens[..., 0], self.pattern.tags[0])

    def with_tokens(self, tokens: Token) -> Flow:
        return self._replace(
            moving=self.moving._replace(tokens=tokens.numbers),
            pattern=self.pattern._replace(tags=tokens.tag),
        )


def can_step(judge: Judge, context: Context, flow: Flow) -> Array:
    """Whether the least token comes before the next job step."""
    head = flow.head
    goes_first = queues.rank_of(head.tag) == queues.BOOKKEEPING
    bound = jnp.minimum(context.horizon + goes_first, queues.TOO_LATE)
    return judge.less(head.numbers[:, queues.TURN], bound) & (flow.halt == FLOWING)
