"""Choosing an engine for each candidate of a batch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import jax
import numpy as np

from sqec_jax.analysis.loads import (
    expected_cycles,
    lane_loads,
    least_cycles,
    least_holds,
    queue_lengths,
    stage_rates,
)
from sqec_jax.arrays.plan import (
    CYCLE,
    DECODE,
    NEVER_REPEATS,
    Plan,
    concatenate,
    pick,
    take,
)
from sqec_jax.base.errors import SqecWarning
from sqec_jax.base.limits import MAX_BACKLOG, MAX_TICKS, MAX_WAITING
from sqec_jax.base.names import APPROXIMATE_MODES
from sqec_jax.engines.compilations import Compilation
from sqec_jax.engines.explicit.simulation import Simulation
from sqec_jax.engines.outcome import Obstacle, Options, Outcome, Status
from sqec_jax.engines.passes import runner as passes
from sqec_jax.engines.passes import selection
from sqec_jax.engines.recurrence import runner

# Called with how many candidates are done, counting parts of one.
Progress = Callable[[float], None]
Piece = tuple[np.ndarray, Outcome]

_EVENTS_A_SLICE, _EVENTS_A_TRY = 100_000, 1000
# Rough rounds a second on one core. They only decide whether to warn of a long run.
_PLAIN_RATES = {"explicit": 1.2e5, "scan": 3e6}
_HASHED_SLOWDOWN = 4
_LONG_SECONDS = 1800
# What an operation costs in the event engine and in the array passes, in the paper's rounds.
_EVENT_COST, _PASS_COST = 0.3, 0.1
# A window that keeps a record of its own takes this many times the events of one that does not.
_LINKED_COST = 4

TOO_MANY_WAIT = (
    "qec.decoder: the design falls behind until more operations wait at once than the engine holds "
    f"({MAX_WAITING:,}, or {MAX_BACKLOG:,} in mode explicit); add lanes or speed, try parallel "
    "windows, shorten the run, or use mode fluid"
)


def run(plans: Plan, options: Options, progress: Progress = lambda done: None) -> Outcome:
    """The outcome of every candidate, in order."""
    [(_, outcome)] = run_in_lots(plans, options, len(plans.seed), progress)
    return outcome


def run_soonest(plans: Plan, options: Options, progress: Progress, compiled: bool) -> Outcome:
    """As `run`, but unless `compiled`, `recurrence` is explicit where that is quicker."""
    if options.mode in (*APPROXIMATE_MODES, "explicit"):
        return run(plans, options, progress)
    compilation = Compilation(plans, options)
    if options.mode == "recurrence" and not compiled and (allowed := compilation.events_instead()):
        outcome, events = _explicit_within(plans, options, allowed)
        compilation.note_avoided(events)
        if outcome is not None:
            return outcome
    outcome = run(plans, options, progress)
    if (outcome.status == Status.DONE).any():
        compilation.note_done()
    return outcome


def _explicit_within(plans: Plan, options: Options, allowed: int) -> tuple[Outcome | None, int]:
    """Also gives roughly the events taken. No outcome if they run out, or a candidate fails."""
    pieces, events = [], 0
    for row in range(len(plans.seed)):
        simulation = Simulation(take(plans, row), options.reactions)
        while (status := simulation.run(_EVENTS_A_TRY)) == Status.RUNNING and events < allowed:
            events += _EVENTS_A_TRY
        if status != Status.DONE:
            return None, events
        pieces.append(_as_piece(row, simulation.outcome(status), options))
    return _joined(pieces)[1], events


def run_in_lots(plans: Plan, options: Options, least: int, progress: Progress) -> Iterator[Piece]:
    """Rising rows and their outcome, whenever `least` have finished. The others run meanwhile."""
    lot, size = [], 0
    for rows, outcome in _finishing(plans, options, progress):
        if len(rows):
            lot.append((rows, outcome))
            size += len(rows)
        if size >= least:
            yield _joined(lot)
            lot, size = [], 0
    if lot:
        yield _joined(lot)


def _joined(pieces: list[Piece]) -> Piece:
    rows, outcome = concatenate(pieces)
    return (rows, outcome) if (np.diff(rows) > 0).all() else take((rows, outcome), rows.argsort())


def _finishing(plans: Plan, options: Options, progress: Progress) -> Iterator[Piece]:
    if options.mode in APPROXIMATE_MODES:
        from sqec_jax.engines import fluid

        yield from fluid.pieces(plans, options)
        return

    shares = np.zeros(len(plans.seed))
    rounds = np.maximum(expected_cycles(plans).sum(-1), 1)

    def under_way(rows: np.ndarray, cycles: np.ndarray) -> None:
        shares[rows] = np.minimum(cycles / rounds[rows], 1)
        progress(float(shares.sum()))

    left = np.ones(len(shares), bool)
    # Each takes the candidates that suit it, from those that the ones before have left.
    for engine in (_sure_to_fail, _array_passes, _compiled, _explicit):
        rows = np.flatnonzero(left)
        if not len(rows):
            break
        batch = plans if left.all() else take(plans, rows)
        if engine is _array_passes:
            warn_if_long(expected_seconds(batch, options.mode), advice_for(batch, options))
        for done, outcome in engine(batch, options, lambda r, c, rows=rows: under_way(rows[r], c)):
            left[rows[done]] = False
            under_way(rows[done], rounds[rows[done]])
            yield rows[done], outcome


def _sure_to_fail(plans: Plan, options: Options, progress: Callable) -> Iterator[Piece]:
    """Candidates that need no run: they are sure to pass a limit, or to be refused."""
    pipelines, index = plans.pipelines, plans.steps.pipeline
    load = lane_loads(plans, least_holds(pipelines)).max(-1) * (pipelines.windowing == 0)
    least = pick(load * pipelines.time[..., CYCLE], index) * least_cycles(plans)
    # The margin is for the floats; a run that ends within it is left to the engines.
    too_long = least.max(-1) > MAX_TICKS * (1 + 1e-9)
    never = pick(pipelines.repeat == NEVER_REPEATS, index).astype(bool)
    refused = never.any(-1) & (options.mode == "certified")
    # The estimate counts operations that may not exist yet, up to as many again.
    too_many = (queue_lengths(plans).max(-1) > 2 * MAX_WAITING) & (options.mode != "explicit")
    if too_many.any():
        # The passes hold no such queue. Behind gates, though, it grows exponentially.
        too_many &= ~selection.suits(plans, options) | (pipelines.gate_every < MAX_TICKS).any(-1)
    for row in np.flatnonzero(too_long | refused | too_many):
        status = Status.REFUSED if refused[row] else Status.OUT_OF_TOKENS
        status = Status.TOO_LONG if too_long[row] else status
        obstacles = never[row] * (Obstacle.NEVER_REPEATS | Obstacle.REFUSED).value
        yield _unrun(plans, int(row), options, status, obstacles)


def _unrun(plans: Plan, row: int, options: Options, status: Status, obstacles: np.ndarray) -> Piece:
    outcome = Simulation(take(plans, row), options.reactions).outcome(status)
    return _as_piece(row, outcome._replace(obstacles=obstacles), options)


def _as_piece(row: int, outcome: Outcome, options: Options) -> Piece:
    def batched(array: np.ndarray) -> np.ndarray:
        as_floats = array.dtype == object and not options.integers
        return (array.astype(float) if as_floats else array)[None]

    return np.array([row]), jax.tree.map(batched, outcome)


def _array_passes(plans: Plan, options: Options, progress: Callable) -> Iterator[Piece]:
    rows = np.flatnonzero(selection.suits(plans, options))
    if len(rows):
        own = take(plans, rows)
        for done, outcome in passes.run(own, options, lambda r, c: progress(rows[r], c)):
            yield rows[done], outcome


def _compiled(plans: Plan, options: Options, progress: Callable) -> Iterator[Piece]:
    return iter(()) if options.mode == "explicit" else runner.run(plans, options, progress)


def _explicit(plans: Plan, options: Options, progress: Callable) -> Iterator[Piece]:
    for row in range(len(plans.seed)):
        simulation = Simulation(take(plans, row), options.reactions)
        while (status := simulation.run(_EVENTS_A_SLICE)) == Status.RUNNING:
            progress(np.array([row]), np.array([float(simulation.cycles_run())]))
            if simulation.in_flight() > MAX_BACKLOG:
                status = Status.OUT_OF_TOKENS
                break
        yield _as_piece(row, simulation.outcome(status), options)


def expected_seconds(plans: Plan, mode: str, has_passes: bool = True) -> float:
    """Roughly how long one core takes over the rounds that are sure not to be contracted."""
    if mode in (*APPROXIMATE_MODES, "certified"):
        return 0.0
    pipelines = plans.pipelines
    never = pipelines.repeat == NEVER_REPEATS
    cost = np.where(never, _HASHED_SLOWDOWN, mode != "recurrence")
    if not cost.any():
        return 0.0
    on_passes = selection.suits(plans, Options(mode))[:, None] & has_passes
    if mode != "explicit" and (on_passes.any() or (pipelines.patches > 1).any()):
        rates = stage_rates(pipelines)
        skipped = (pipelines.regular_after > 0) * rates[..., :DECODE].sum(-1)
        cost = (cost > 0) * np.where(on_passes, _PASS_COST, _EVENT_COST) * (rates.sum(-1) - skipped)
        cost = cost * np.where(pipelines.linked, _LINKED_COST, 1)
    cost = cost * pipelines.patches
    plain = expected_cycles(plans) * pick(cost, plans.steps.pipeline)
    return float(plain.sum()) / _PLAIN_RATES.get(mode, _PLAIN_RATES["scan"])


def advice_for(plans: Plan, options: Options) -> str:
    """What would shorten a long run of these."""
    pipelines = plans.pipelines
    if pipelines.is_program.any():
        return "a program is run in full, so use mode fluid, a part of it, or a coarser precision"
    if pipelines.linked.any():
        return "windows that can finish out of order are run in full, so use mode fluid"
    if pipelines.queues is not None and pipelines.queues.order.any():
        return 'scheduled decodes are run in full, so shorten the run or use scheduling = "arrival"'
    if options.contracts:
        return "give the hashed effects a period so that they contract, or use mode fluid"
    return "mode recurrence gives the same answer, and skips the rounds that repeat"


def warn_if_long(seconds: float, advice: str) -> None:
    if seconds >= _LONG_SECONDS:
        hours = f"{seconds / 3600:,.1f} hours" if seconds < 2e5 else f"{seconds / 86400:,.0f} days"
        warnings.warn(f"this run may take about {hours}; {advice}", SqecWarning, stacklevel=2)
