"""The plan: a scenario as arrays of ticks. It is all that an engine sees.

Shapes are those of one candidate. A batch has one more axis in front of every array.
"""

from __future__ import annotations

from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, UInt

Tree = TypeVar("Tree")
# NumPy arrays on the host, JAX arrays inside an engine.
Array = Any

# The rows of a pipeline's table of operations. A decode's later steps come after these five.
READOUT, SYNDROME, DECODE, FEEDBACK, APPLY = range(5)
# What follows an apply: no row, but the rounds' commitment.
APPLIED = 16
# The QPU's cycle is the last of a pipeline's times, after every row's.
CYCLE = -1
# What a row waits for: the row that it follows, all of a window's data, or its being final.
PREVIOUS, WINDOW_DATA, WINDOW_FINAL = range(3)
# The first resources of every plan.
QPU, CONTROLLER, CPU, GPU, FPGA, DECODER = range(6)
CLASSICAL = -1
UNBOUNDED = 0
NO_WINDOWS, SLIDING, PARALLEL = range(3)
# How a row's operations get a lane: reserved when they are ready, or from a queue in some order.
UNQUEUED, BY_ARRIVAL, BY_ROUND, BY_GATE = range(4)
CONSTANT, HALF_NORMAL, EXPONENTIAL = range(3)
NEVER_REPEATS = 0
NO_SPECULATION = -1
# From so many candidates on, a loop over columns is quicker than a scatter.
_MANY_ROWS = 256
# No instruction or group; and what a pipeline that runs no program has for one.
NONE = -1
# What an instruction does to its patches.
WAITS, MERGES, INJECTS, DISCARDS = range(4)
# The lags of a link that counts from its instruction's end, or from its being decoded.
WHEN_ENDED, WHEN_DECODED = -1, -2


class Effects(eqx.Module):
    """Hardware effects, one column for each name, in the fixed-point units of `randomness`."""

    salt: UInt[Array, "pipelines rows effects"]
    # An effect strikes once for each of these that its uniform number falls below.
    odds: Int[Array, "pipelines rows effects attempts"]
    shape: Int[Array, "pipelines effects"]
    delay: Int[Array, "pipelines effects"]
    slowdown: Int[Array, "pipelines effects"]
    slope: Int[Array, "pipelines effects"]
    ramp: Int[Array, "pipelines effects"]
    period: Int[Array, "pipelines effects"]


class Draws(eqx.Module):
    """Times that follow a histogram, for each step of a decode. `scale` is 0 where none do."""

    salt: UInt[Array, "pipelines decoders"]
    cumulative: Int[Array, "pipelines decoders bins"]
    low: Int[Array, "pipelines decoders bins"]
    width: Int[Array, "pipelines decoders bins"]
    scale: Int[Array, "pipelines decoders"]
    period: Int[Array, "pipelines decoders"]
    # None where nothing is replayed.
    replay: Replay | None


class Replay(eqx.Module):
    """Recorded times. A replay's salt is the first interval's key, so that it starts at time 0."""

    # How many of `low` are replayed in order, or 0 where times are drawn at random.
    recorded: Int[Array, "pipelines decoders"]
    # How many times apart one patch starts from the next.
    spacing: Int[Array, "pipelines decoders"]
    # A patch has one decode in each `stride` rounds, and `seams` more: 1 with parallel windows.
    stride: Int[Array, " pipelines"]
    seams: Int[Array, " pipelines"]


class Architecture(eqx.Module):
    """The table's columns for chains, batches, dedicated lanes and speculation."""

    # A row is taken if its uniform number is below its odds. Otherwise the feedback follows.
    odds: Int[Array, "pipelines rows"]
    salt: UInt[Array, "pipelines rows"]
    latency: Int[Array, "pipelines rows"]
    # 0 where each operation is a call of its own.
    batch: Int[Array, "pipelines rows"]
    batch_wait: Int[Array, "pipelines rows"]
    # What a call of 1, 2, ... members takes beyond its row's time.
    call_time: Int[Array, "pipelines decoders members"]
    # 1 where patch p always takes lane p mod L.
    dedicated: Int[Array, "pipelines rows"]
    prediction_latency: Int[Array, " pipelines"]
    # That a prediction is right, or NO_SPECULATION.
    prediction_odds: Int[Array, " pipelines"]


class Queues(eqx.Module):
    """The table's columns for resources that are not first come, first served."""

    order: Int[Array, "pipelines rows"]
    # 1 where a row goes before the work that has no priority.
    priority: Int[Array, "pipelines rows"]
    # 1 where its resource has a queue, in which classical work then waits too.
    has_queue: Int[Array, "pipelines rows"]


class Pipelines(eqx.Module):
    """Each distinct set of QEC settings: its table of operations, and the rules of its rounds."""

    # A row that does not take place has the last resource, which nothing else uses.
    resource: Int[Array, "pipelines rows"]
    time: Int[Array, "pipelines rows+1"]
    hold: Int[Array, "pipelines rows+1"]
    # 1 where a row's lane is held to its end, hardware effects included.
    holds_to_end: Int[Array, "pipelines rows"]
    # The row that comes next, and what this one waits for.
    then: Int[Array, "pipelines rows"]
    waits_for: Int[Array, "pipelines rows"]
    # 1 where a row has its resource to itself and gets its rounds in order. Such an operation can
    # be reserved as soon as it is known, as nothing can come before it.
    in_order: Int[Array, "pipelines rows"]
    # Once this many readouts and transfers in a row have waited as in the cycle before, all later
    # ones will. 0 where that does not follow. A program has 1 if its cycles' rounds never meet.
    regular_after: Int[Array, " pipelines"]
    # 1 where every row has a resource to itself while the interval runs.
    has_own_resources: Int[Array, " pipelines"]
    # 1 where applies that are reserved in order also end in order.
    counts_early: Int[Array, " pipelines"]
    # 1 where windows can finish out of order, so that each needs a record of its own.
    linked: Int[Array, " pipelines"]
    max_outstanding: Int[Array, " pipelines"]
    cold_start: Int[Array, " pipelines"]
    # Pipelines with the same resource and decoder share one cold start.
    cold_group: Int[Array, " pipelines"]
    # The rounds after which all stage times repeat.
    repeat: Int[Array, " pipelines"]
    # 1 for a program. Its `patches` are those alive on average, and its `rounds` the fewest cycles.
    is_program: Int[Array, " pipelines"]
    patches: Int[Array, " pipelines"]
    windowing: Int[Array, " pipelines"]
    commit: Int[Array, " pipelines"]
    buffer: Int[Array, " pipelines"]
    # The rounds from one result's start to the next: 1 without windows.
    stride: Int[Array, " pipelines"]
    gate_every: Int[Array, " pipelines"]
    deadline: Int[Array, " pipelines"]
    warm_up: Int[Array, " pipelines"]
    effects: Effects | None
    draws: Draws | None
    architecture: Architecture | None
    queues: Queues | None = None


class Schedule(eqx.Module):
    """Every program's instructions, one program after the other, in narrow integers.

    A lifetime is a patch from one first use to its DISCARD. Lifetimes are numbered by the
    instruction that begins them, and then by patch. What an instruction has several of runs from
    its own entry in `first_span`, `first_face` or `first_link` up to the next one's. Patches,
    lifetimes, instructions and groups are numbered within their program where a value names one.
    """

    action: Int[Array, " instructions"]
    cycles: Int[Array, " instructions"]
    group: Int[Array, " instructions"]
    # 1 for the first member of a group, and for one whose decoding another waits for.
    leads_group: Int[Array, " instructions"]
    is_awaited: Int[Array, " instructions"]
    # The links that lead to it, and the lifetimes that earlier instructions begin.
    needs: Int[Array, " instructions"]
    first_lifetime: Int[Array, " instructions"]
    first_span: Int[Array, " instructions+1"]
    first_face: Int[Array, " instructions+1"]
    first_link: Int[Array, " instructions+1"]

    # Rows of (patch, width), which stand for that many consecutive patches.
    spans: Int[Array, "spans 2"]
    # Rows of (patch, higher patch, width). Both patches count up from one face to the next.
    faces: Int[Array, "faces 3"]
    # A link frees its follower this many cycles after its own start, or as a negative lag says.
    follower: Int[Array, " links"]
    lag: Int[Array, " links"]
    # The parity of a patch's coordinates, in which neighbours differ.
    colour: Int[Array, " patches"]


class Supply(eqx.Module):
    """Each program's magic-state factories."""

    factories: Int[Array, " pipelines"]
    # The ticks in which one of them makes a state.
    time: Int[Array, " pipelines"]


class Programs(eqx.Module):
    """What each pipeline knows of the program that it runs."""

    schedule: Schedule
    # Where its entries begin in the schedule, and how many there are: 0 with no program.
    first_instruction: Int[Array, " pipelines"]
    instructions: Int[Array, " pipelines"]
    first_patch: Int[Array, " pipelines"]
    patches: Int[Array, " pipelines"]
    # The backlog in rounds with which no program is stopped; the most idle patches that the design
    # keeps up with; and the cycles by which a design that keeps up is never behind.
    tolerated: Int[Array, " pipelines"]
    sustained: Int[Array, " pipelines"]
    patience: Int[Array, " pipelines"]
    has_merges: Int[Array, " pipelines"]
    # The instructions whose decoding another waits for.
    awaited: Int[Array, " pipelines"]
    distance: Int[Array, " pipelines"]
    # That a conditional group is needed.
    odds: Int[Array, " pipelines"]
    # What a window of each volume takes beyond its row's time, and its table and scale in `draws`.
    time: Int[Array, "pipelines decoders volumes members"]
    table: Int[Array, "pipelines decoders volumes"]
    scale: Int[Array, "pipelines decoders volumes"]
    draws: Draws | None
    # 1 for aligned windows, whose `windowing` is PARALLEL.
    is_aligned: Int[Array, " pipelines"]
    # None where magic states never run short.
    supply: Supply | None


class Steps(eqx.Module):
    """Every job's stages, one job after the other. Padding belongs to no job."""

    job: Int[Array, " steps"]
    pipeline: Int[Array, " steps"]
    resource: Int[Array, " steps"]
    duration: Int[Array, " steps"]
    rounds: Int[Array, " steps"]
    # The interval's number within its job, which keys its hardware effects.
    interval: Int[Array, " steps"]


class Jobs(eqx.Module):
    """A job runs the steps from `first` up to `end`. Padding has none."""

    arrival: Int[Array, " jobs"]
    first: Int[Array, " jobs"]
    end: Int[Array, " jobs"]


class Plan(eqx.Module):
    """One candidate design, or a batch of them, in whole ticks."""

    seed: Int[Array, ""]
    # How many kinds of job there are, which the paper's staged fluid model asks.
    job_classes: Int[Array, ""]
    lanes: Int[Array, " resources"]
    pipelines: Pipelines
    steps: Steps
    jobs: Jobs
    programs: Programs | None = None


def take(batch: Tree, rows: int | np.integer | slice | np.ndarray) -> Tree:
    """Some candidates of a batch. What they all share stays one view."""

    def taken(array: Array) -> Array:
        if is_shared(array) and isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
            return np.broadcast_to(array[0], (*rows.shape, *array.shape[1:]))
        return array[rows]

    return jax.tree.map(taken, batch)


def is_shared(array: Array) -> bool:
    """Whether a batch's array is a view that repeats one candidate's."""
    return isinstance(array, np.ndarray) and array.strides[:1] == (0,) and len(array) > 1


def once(array: Array) -> Array:
    """One row for all the candidates, if they share it."""
    return array[:1] if is_shared(array) else array


def concatenate(batches: list[Tree]) -> Tree:
    """Batches of one shape, as one."""
    if len(batches) == 1:
        return batches[0]

    def joined(*arrays: Array) -> Array:
        first = arrays[0]
        if all(is_shared(array) and np.array_equal(array[0], first[0]) for array in arrays):
            return np.broadcast_to(first[0], (sum(map(len, arrays)), *first.shape[1:]))
        return np.concatenate(arrays)

    return jax.tree.map(joined, *batches)


def namespace(*arrays: Array) -> Any:
    """jax.numpy if any of the arrays is JAX's, and else NumPy."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def decoder_of(row: Any) -> Any:
    """Which step of a decode a row is, or -1."""
    return (row == DECODE) + (row > APPLY) * (row - APPLY + 1) - 1


def on_rows(of_decoders: Array) -> Array:
    """Values for each step of a decode, along the last axis, as values for each row."""
    steps = decoder_of(np.arange(APPLY + of_decoders.shape[-1]))
    return of_decoders[..., np.maximum(steps, 0)] * (steps >= 0)


def pick(table: Array, index: Array) -> Array:
    """For each candidate of a batch, its table's entries at its indices. A negative one gives 0."""
    xp = namespace(table, index)
    if xp is np and is_shared(index) and index.ndim == table.ndim == 2:
        own = table[:1] if is_shared(table) else table
        picked = own.take(np.maximum(index[0], 0), -1)
        picked[:, index[0] < 0] = 0
        return np.broadcast_to(picked, index.shape) if own is not table else picked
    if table.shape[-1] == 1:
        # Most scenarios have one pipeline, and this is several times faster.
        return xp.where(index < 0, 0, table)
    return xp.where(index < 0, 0, xp.take_along_axis(table, xp.maximum(index, 0), axis=-1))


def sum_by(values: Array, index: Array, size: int) -> Array:
    """For each candidate of a batch, its values summed by index. A negative one is left out."""
    xp, rows = namespace(values, index), len(values)
    if xp is np and is_shared(index) and rows >= _MANY_ROWS:
        return by_shared_index(np.add, 0, values, index, size)
    starts = np.arange(rows).reshape(rows, *[1] * (index.ndim - 1)) * (size + 1)
    places = starts + xp.where(index < 0, size, index)
    sums = xp.zeros(rows * (size + 1), values.dtype)
    if xp is np:
        np.add.at(sums, places.ravel(), values.ravel())
    else:
        sums = sums.at[places.ravel()].add(values.ravel())
    return sums.reshape(rows, size + 1)[:, :size]


def by_shared_index(
    combine: np.ufunc, blank: float, values: np.ndarray, index: np.ndarray, size: int
) -> np.ndarray:
    """Values combined by an index that all candidates share, a whole column at a time."""
    rows = 1 if is_shared(values) else len(values)
    columns = values[:rows].reshape(rows, -1).T
    totals = np.full((size, rows), blank, values.dtype)
    for column, place in zip(columns, index[0].ravel().tolist(), strict=True):
        if place >= 0:
            combine(totals[place], column, out=totals[place])
    return np.array(np.broadcast_to(totals.T, (len(values), size)), order="C")


def padded(size: int, least: int = 1) -> int:
    """Sizes go up in powers of two, so that similar scenarios share a compilation."""
    return max(least, 1 << (max(int(size), 1) - 1).bit_length())
