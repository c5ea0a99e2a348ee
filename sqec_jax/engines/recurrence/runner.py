"""The host's side of a compiled run: chunks, time slices and progress."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from sqec_jax.arrays.plan import Plan, padded, take
from sqec_jax.base.limits import MAX_TOKENS
from sqec_jax.base.precision import x64
from sqec_jax.engines import devices
from sqec_jax.engines.outcome import Obstacle, Options, Outcome, Status
from sqec_jax.engines.primitives import int128
from sqec_jax.engines.primitives.comparator import FOREVER
from sqec_jax.engines.primitives.state import Shape
from sqec_jax.engines.primitives.tags import TOO_LATE
from sqec_jax.engines.recurrence import job_loop, kernel, outcomes, shapes
from sqec_jax.engines.recurrence.job_loop import Limits, Machine
from sqec_jax.engines.recurrence.rules import rules_for

_CHUNK_BYTES = {False: 2**24, True: 2**29}
_ROWS_IN_TURN, _ROWS_IN_LOCKSTEP = 128, 8192
# Steps in a slice of a few tenths of a second, and in a candidate's first try within a chunk.
_SLICE_STEPS = 2**22
_FIRST_STEPS = 2**15
_STEPS_PER_STAGE = 256
# In lockstep every step rewrites the whole history, so the first try looks only for short periods.
_FIRST_HISTORY = 32
# All wait for the slowest there, so that try is also this many times shorter.
_LOCKSTEP_HASTE = 8
# Candidates with up to this many tokens share one shape; larger ones do not slow them down.
_COMMON_TOKENS = 64

Piece = tuple[np.ndarray, Outcome]
_dispatching = threading.Lock()


class _Task(NamedTuple):
    rows: np.ndarray
    # None at time 0.
    states: Machine | None


def run(
    plans: Plan, options: Options, progress: Callable[[np.ndarray, np.ndarray], None]
) -> Iterator[Piece]:
    """Yield (rows, their outcome) as candidates finish."""
    tokens = shapes.tokens_needed(plans, options.reactions)
    left = np.ones(len(tokens), bool)
    while left.any():
        alike = np.flatnonzero(left & (tokens <= max(_COMMON_TOKENS, padded(tokens[left].min()))))
        batch = plans if len(alike) == len(tokens) else take(plans, alike)
        shape = shapes.shape_for(batch, tokens[alike].max(), options.reactions, options.contracts)
        shape = shapes.common_if_short(shape, batch) if options.alone else shape
        # Only the search counts the rounds that `certified` may run.
        shape = shape._replace(contracts=shape.contracts or options.budget is not None)
        left[alike], more = False, shapes.more_tokens(shape.tokens, plans.programs is not None)
        for done, outcome in run_shape(
            shape, batch, options, lambda r, s, a=alike: progress(a[r], s)
        ):
            again = (outcome.status == Status.OUT_OF_TOKENS) & (more <= MAX_TOKENS)
            left[alike[done[again]]], tokens[alike[done[again]]] = True, more
            yield (
                alike[done[~again]],
                take(outcome, np.flatnonzero(~again)) if again.any() else outcome,
            )


class Runner:
    """Calls the kernel of one shape on any number of candidates, up to its chunk size."""

    def __init__(self, shape: Shape, plans: Plan, options: Options) -> None:
        self.in_lockstep = devices.in_lockstep(options.in_lockstep)
        if not self.in_lockstep and shapes.may_hash_ahead(shape, plans):
            shape = shape._replace(hashes_ahead=True)
        self.shape, self.plans, self.options = shape, plans, options
        one = take(plans, 0)
        with x64():
            self.layout = kernel.state_layout(shape, one)
        row_bytes = 8 * sum(array.size for array in jax.tree.leaves((one, self.layout)))
        fitting = padded(_CHUNK_BYTES[self.in_lockstep] // row_bytes + 1) // 2
        # In lockstep, a chunk's empty rows cost as much as its full ones.
        share = padded(-(-len(plans.seed) // devices.worker_count()))
        most = min(share, _ROWS_IN_LOCKSTEP) if self.in_lockstep else _ROWS_IN_TURN
        self.size = 1 if options.alone else max(1, min(most, fitting))
        self.slice_steps = max(_SLICE_STEPS // max(1, (shape.tokens + shape.lanes) // 8), 64)
        if shape.capacity is not None:
            # A step's cost hardly grows there, but each slice copies the state.
            self.slice_steps = max(_SLICE_STEPS, row_bytes // 32)

    def advance(
        self, rows: np.ndarray, states: Machine | None, fuel: int, until: int = TOO_LATE
    ) -> Machine:
        plans, shape, size, fresh = self.plans, self.shape, self.size, states is None
        if self.in_lockstep and not fresh:
            # The slow few go on in a narrower chunk. Few widths are compiled.
            size = min(size, 8 ** -(-(len(rows) - 1).bit_length() // 3))
        elif self.in_lockstep and self.options.budget is None and shape.contracts:
            shape = shape._replace(history=_FIRST_HISTORY)
        if states is None:
            states = jax.tree.map(lambda a: np.zeros((size, *a.shape), a.dtype), self.layout)
        if size > 1 or len(plans.seed) > 1:
            filled = np.minimum(np.arange(size), len(rows) - 1)
            plans, states = take(plans, rows[filled]), states if fresh else take(states, filled)
        budget = FOREVER if self.options.budget is None else self.options.budget
        arguments = (
            *(shape, self.in_lockstep, plans, states),
            *(np.bool_(fresh), np.int64(len(rows)), Limits(*np.array([fuel, budget, until]))),
        )
        # Dispatch does not wait for the result. The lock only makes workers share a compilation.
        with _dispatching:
            advanced = kernel.advance_batch(*arguments)
        return jax.tree.map(lambda array: np.asarray(array)[: len(rows)], advanced)


def run_shape(
    shape: Shape, plans: Plan, options: Options, progress: Callable[[np.ndarray, np.ndarray], None]
) -> Iterator[Piece]:
    runner, total = Runner(shape, plans, options), len(plans.seed)
    numbers = int128.to_integers if options.integers else int128.to_floats
    first_steps = min(
        _FIRST_STEPS + _STEPS_PER_STAGE * plans.steps.job.shape[-1], runner.slice_steps
    )

    def work(task: _Task) -> tuple[tuple[Piece, np.ndarray, np.ndarray], list[_Task]]:
        brief = task.states is None and len(task.rows) > 1
        fuel = first_steps if brief or runner.in_lockstep else runner.slice_steps
        if runner.in_lockstep and task.states is None and shape.contracts:
            fuel //= _LOCKSTEP_HASTE
        states = runner.advance(task.rows, task.states, fuel)
        running = states.status == Status.RUNNING
        left, ended = np.flatnonzero(running), np.flatnonzero(~running)
        batch, final = take(plans, task.rows[ended]), take(states, ended) if len(left) else states
        outcome = _with_refused_interval(
            outcomes.final_outcome(batch, shape, final, numbers), final
        )
        outcome = outcome if options.reactions else outcome._replace(reactions=None)
        # A slow candidate goes on alone, behind the chunks that have not had their turn.
        groups = [left] if runner.in_lockstep and len(left) else left[:, None]
        whole = len(groups) == 1 and not len(ended)
        more = [_Task(task.rows[g], states if whole else take(states, g)) for g in groups]
        return (
            (task.rows[ended], outcome),
            task.rows[left],
            _cycles_run(shape, plans, states)[left],
        ), more

    chunks = max(-(-total // runner.size), min(total, devices.worker_count()))
    tasks = [_Task(rows, None) for rows in np.array_split(np.arange(total), chunks)]
    for piece, unfinished, cycles in devices.work_through(work, tasks):
        progress(unfinished, cycles)
        yield piece


def _cycles_run(shape: Shape, plans: Plan, states: Machine) -> np.ndarray:
    running = np.where(states.slots.job >= 0, rules_for(shape, plans).progress(states.flow), 0)
    return states.records.ledger[:, :-1, job_loop.CYCLES].sum(-1, float) + running.sum(-1, float)


def _with_refused_interval(outcome: Outcome, states: Machine) -> Outcome:
    """Mark the intervals that were running when `certified` gave up."""
    obstacles = outcome.obstacles.copy()
    refused = (outcome.status == Status.REFUSED)[:, None] & (states.slots.job >= 0)
    for row, slot in zip(*np.nonzero(refused), strict=True):
        obstacles[row, states.slots.step[row, slot]] = (
            Obstacle.REFUSED | states.search.entries.obstacles[row, slot]
        )
    return outcome._replace(obstacles=obstacles)
