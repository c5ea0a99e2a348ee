"""What every engine is asked, and what it gives back before names and units are put on it."""

from __future__ import annotations

import enum
from typing import Any, NamedTuple

from sqec_jax.arrays.plan import Array

# The stage of an operation that is a cycle of the QPU.
CYCLING = -2
# That of a program's instruction. Its `round` is its index, it is `ready` once only decodes or
# magic states hold it back, and its `patch` is the number of decodes under way as it starts.
INSTRUCTION = -3


class Options(NamedTuple):
    """How to run a batch."""

    mode: str
    # Whether to record reaction times, which takes the event engine.
    reactions: bool = False
    # For `certified`: the most rounds that may run in a row with no contraction and no job step.
    budget: int | None = None
    # Sums as Python integers, and not as floats.
    integers: bool = False
    # One design on its own, which needs no room for a chunk.
    alone: bool = False
    # Batch as for a GPU. None leaves it to the device.
    in_lockstep: bool | None = None
    # For a search of many short runs, which would otherwise compile for longer than they take.
    few_shapes: bool = False
    # How many seeds each candidate of a sweep runs with. The engines see them as candidates.
    seeds: int = 1
    # The columns of a table that were asked for, or None for all.
    columns: tuple[str, ...] | None = None

    @property
    def contracts(self) -> bool:
        return self.mode in ("recurrence", "certified")


class Status(enum.IntEnum):
    RUNNING = 0
    DONE = 1
    TOO_LONG = 2
    REFUSED = 3
    OUT_OF_TOKENS = 4
    STOPPED = 5


class Obstacle(enum.IntFlag):
    """Why some of an interval's rounds were not contracted."""

    NO_PERIOD = 1
    ORDER_CHANGES = 2
    NEVER_REPEATS = 4
    BACKLOG_GROWS = 8
    LINKED = 32
    QUEUED = 64
    # Marks the intervals over which `certified` gave up.
    REFUSED = 16


class Path(enum.IntEnum):
    """What ran a candidate's rounds."""

    EXPLICIT = 0
    SCAN = 1
    ARRAY_PASSES = 2
    FLUID = 3
    EVENTS = 4


class Reactions(NamedTuple):
    """Statistics over results: one result is one apply, after the warm-up."""

    # For each pipeline.
    count: Array
    total: Array
    misses: Array
    longest: Array
    # Counts in the bins of `engines.histogram`.
    histogram: Array
    # The most rounds that one interval had outstanding, for each pipeline.
    peak_backlog: Array


class Calls(NamedTuple):
    """What batching and speculation did."""

    # For each pipeline and stage: the decodes in its calls, and their time until those closed.
    members: Array
    gathering: Array
    # For each pipeline: the predictions used, the wrong ones, and the lane time that they wasted.
    predictions: Array
    misses: Array
    wasted: Array


class StateSums(NamedTuple):
    """For each pipeline, what its programs' factories did. Times are in cycles."""

    states: Array
    # The sum and the longest of the waits for a state. Mode fluid has only the sum.
    waited: Array
    longest: Array | None = None
    # The waits for decodes on the critical path. The factories caused any more of the stretch.
    decoding: Array | None = None


class ProgramSums(NamedTuple):
    # For each step: its rounds over all patches, or 0 if it is no program.
    rounds: Array
    # For each pipeline. `waited` is in cycles, for which only a decode held its groups back.
    ideal_cycles: Array
    groups: Array
    waited: Array
    # For each pipeline: its programs that were stopped as their waits ran away, their instructions
    # that never started, and their patches that were alive.
    stopped: Array
    unstarted: Array
    stalled: Array
    # Of the groups' waits in ticks, with the bins of `engines.histogram`.
    histogram: Array
    longest: Array
    peak_decoders: Array
    # In mode fluid: for each pipeline and limit, a load that the verdict must not go below.
    least_loads: Array | None = None
    # In an exact mode: for each pipeline, the most patches that gave a round in one cycle.
    peak_patches: Array | None = None
    # None without factories.
    supply: StateSums | None = None


class Outcome(NamedTuple):
    """Times are ticks. Shapes are one candidate's; a batch has one more axis in front.

    Sums can pass 64 bits. They are Python integers, in arrays of objects, for an exact result,
    and floats for a table of candidates.
    """

    status: Array
    path: Array
    # For each step: when it got its lane and when it ended.
    start: Array
    end: Array
    # For each step, and 0 for a classical one.
    cycles: Array
    stall: Array
    contracted: Array
    period: Array
    # The cycles whose readouts and transfers were counted in closed form.
    regular: Array
    obstacles: Array
    # For each pipeline and stage. What is sampled, or follows a call's size, adds to the plan's
    # time.
    count: Array
    wait: Array
    sampled: Array
    # For each pipeline, stage and effect.
    effects: Array
    # For each pipeline. Its cold start adds to the plan's decode time.
    cold_start: Array
    backlog_area: Array
    reactions: Reactions | None = None
    calls: Calls | None = None
    # In mode fluid, if reaction times are asked for: their mean and their p99.
    estimates: Array | None = None
    programs: ProgramSums | None = None
    # In an approximate mode, if few columns are asked for: the makespan and its lower bound. Most
    # of the fields above are then None.
    span: Array | None = None

    @property
    def was_stopped(self) -> Array:
        """Whether a program's waits ran away, so that its job has no end."""
        return (self.status < 0) if self.programs is None else self.programs.stopped.sum(-1) > 0


class Operation(NamedTuple):
    """One row of a trace: a round's stage or cycle, or classical work. Times are ticks."""

    step: Any
    patch: Any
    round: Any
    stage: Any
    ready: Any
    start: Any
    # When its lane is free again, and when it is done.
    free: Any
    end: Any
