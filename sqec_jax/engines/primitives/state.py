"""What the running intervals carry from one step to the next, under either set of rules."""

from __future__ import annotations

from typing import Any, NamedTuple

from jax import Array
from jaxtyping import Int, UInt

from sqec_jax.arrays.plan import Pipelines, Programs

# `Flow.halt` is one of these, or else the slot whose interval has just ended.
FLOWING, OUT_OF_TOKENS = -1, -2
# Or it is this less the number of a job, whose classical work has come to the head of its queue.
GRANTED = -3

# Columns of a row's times. Effects have one each.
WAIT, COLD_START, SAMPLED, EFFECTS = range(4)
# In the event engine, a row's times are followed by its counts, which are indexed from the end.
CALLS, MEMBERS, GATHERING = range(-(COUNTS := 3), 0)
# There the rows are followed by the sums over results. LEFT_OUT are those of the warm-up.
RESULT_COLUMNS = 13
AREA, REACTION, MISSES, LEFT_OUT, PREDICTIONS, MISPREDICTIONS, WASTED = range(-7, 0)
IDEAL_CYCLES, GROUPS, WAITED, STOPPED, UNSTARTED, STALLED = range(-RESULT_COLUMNS, -7)
# With factories, three more come before those.
STATES, STATE_WAITS, DECODING = range(-RESULT_COLUMNS - (SUPPLY_COLUMNS := 3), -RESULT_COLUMNS)


class Capacity(NamedTuple):
    """The sizes that only the event engine has. What a design does not use has none."""

    # Events whose operations wait long for a lane.
    waiting: int
    # Of an interval that keeps something for each patch.
    patches: int
    # Records of windows that can finish out of order.
    linked: int
    # The members of a batch, and the batches that one row can have open.
    members: int
    batches: int
    # Nodes of the trees over dedicated lanes.
    dedicated: int
    # Of the other kind, which finish in order.
    has_windows: bool
    has_regular_rounds: bool
    # Whether anything but programs runs, and whether any of those has regular rounds, or has not.
    has_intervals: bool = True
    has_regular_programs: bool = False
    has_irregular_programs: bool = False
    # The instructions and patches of one program, and the records of all the programs' lifetimes.
    instructions: int = 0
    places: int = 0
    lifetimes: int = 0
    # Records of operations that wait in a queue, and of one program's factories.
    requests: int = 0
    factories: int = 0
    serves_gates_first: bool = False
    has_aligned_windows: bool = False

    @property
    def has_urgent_windows(self) -> bool:
        """Whether a program's windows must know that a gate waits for them."""
        return self.serves_gates_first and self.lifetimes > 0 and self.linked > 0


class Shape(NamedTuple):
    """What is fixed when the engine is compiled. Everything else is an array."""

    slots: int
    tokens: int
    # Of one resource under the paper's rules, and of all resources in the event engine.
    lanes: int
    cold_starts: bool = False
    # None for the paper's rules, which record no reaction times.
    capacity: Capacity | None = None
    contracts: bool = True
    # Rows for a trace's operations.
    log: int = 0
    # The hashes that the search keeps: enough for periods of as many landmarks.
    history: int = 2048
    # Under the paper's rules: whether stage times are hashed in blocks, ahead of their rounds.
    hashes_ahead: bool = False


class ArchitectureTiming(NamedTuple):
    """The durations of `Architecture`."""

    latency: Array
    batch_wait: Array
    call_time: Array
    prediction_latency: Array


class Timing(NamedTuple):
    """The plan's durations, with a variant for each direction of differentiation."""

    time: Int[Array, "variants pipelines rows+1"]
    hold: Int[Array, "variants pipelines rows+1"]
    cold_start: Int[Array, "variants pipelines"]
    draw_scale: Int[Array, "variants pipelines decoders"] | None
    architecture: ArchitectureTiming | None
    # The time and the scale of `Programs`.
    volumes: tuple[Array, Array] | None
    duration: Int[Array, "variants steps"]
    arrival: Int[Array, "variants jobs"]
    # Lengthens an interval by a 2^-32 share of itself; 0 in variant 0.
    stretch: Int[Array, "variants steps"]


class Slots(NamedTuple):
    """The interval on each QPU lane. None of this changes between two job steps."""

    job: Int[Array, " slots"]
    step: Int[Array, " slots"]
    pipeline: Int[Array, " slots"]
    rounds: Int[Array, " slots"]
    event_key: UInt[Array, " slots"]
    start: Int[Array, "variants slots"]


class Context(NamedTuple):
    """What a step reads and never writes."""

    pipelines: Pipelines
    programs: Programs | None
    timing: Timing
    slots: Slots
    # The time of the next job step: the paper's external-reservation cursor.
    horizon: Int[Array, ""]


class Log(NamedTuple):
    """The operations that are under way at some time from `stretch[0]` up to `stretch[1]`.

    Where that is no time at all, it is of the programs' instructions instead.
    """

    rows: Int[Array, "log fields"]
    filled: Int[Array, " 1"]
    stretch: Int[Array, " 2"]


class Flow(NamedTuple):
    """All that a step changes. The rules choose the types of the first two."""

    # Numbers that may grow by a fixed amount in each period. One of them is `now`.
    moving: Any
    # What must be the same at both ends of a period. One part is `cold_group`: for each slot, the
    # group whose cold start its next decode pays, or -1.
    pattern: Any
    # 128-bit sums for each slot, as (low, high) pairs. The columns above say of what.
    totals: UInt[Array, "variants ..."]
    halt: Int[Array, ""]
    # Histograms and greatest values, as `events.layout` has them.
    extremes: Int[Array, "1 words"] | None = None
    # What only speeds the run up. The rules choose its type.
    scratch: Any = None
    log: Log | None = None


def total_columns(shape: Shape, pipelines: Pipelines) -> int:
    if pipelines.effects is not None:
        return EFFECTS + pipelines.effects.delay.shape[-1]
    is_sampled = pipelines.draws is not None or pipelines.architecture is not None
    is_sampled |= shape.capacity is not None and shape.capacity.lifetimes > 0
    return EFFECTS if is_sampled else COLD_START + shape.cold_starts
