"""The static sizes that a batch of candidates needs."""

from __future__ import annotations

import numpy as np

from sqec_jax.analysis.loads import (
    LONG_QUEUE,
    expected_cycles,
    lane_loads,
    mean_times,
    queue_lengths,
    stage_rates,
)
from sqec_jax.arrays.plan import (
    APPLIED,
    BY_GATE,
    CYCLE,
    NEVER_REPEATS,
    QPU,
    UNBOUNDED,
    WINDOW_DATA,
    Plan,
    padded,
    pick,
)
from sqec_jax.base.limits import MAX_TOKENS, MAX_WAITING
from sqec_jax.engines.primitives.state import Capacity, Shape
from sqec_jax.engines.scan.hashed_blocks import BLOCK

# The paper's sorted arrays are the quicker up to this many tokens.
MOST_PAPER_TOKENS = 128
_FEWEST_TOKENS, _FEWEST_LANES = 2, 4
# Small designs share one compilation of the event engine.
_FEWEST_EVENTS, _FEWEST_EVENT_LANES, _FEWEST_PATCHES = 256, 64, 16
_FEWEST_IN_A_PROGRAM, _FEWEST_PLACES = 8192, 256
# Tokens that hold a runaway program's backlog; and rounds that cost far more than that room does.
_AMPLE_IN_A_PROGRAM, _LONG_PROGRAM = 2**18, 2**24
_FEWEST_FACTORIES = 256
_GROWTH = 8
# A short run on its own takes these sizes if it fits, as it is over sooner than a compilation is.
_COMMON_TOKENS, _COMMON_LANES, _COMMON_WAITING, _COMMON_PATCHES = 1024, 1024, 4096, 64
_SHORT_RUN = 2**20


def _jobs(plans: Plan) -> np.ndarray:
    return (plans.jobs.first < plans.jobs.end).sum(-1)


def slots_needed(plans: Plan) -> np.ndarray:
    return np.minimum(plans.lanes[:, QPU], _jobs(plans))


def tokens_needed(plans: Plan, extended: bool) -> np.ndarray:
    """Each candidate's most tokens: a bound under a backlog limit, and else a first guess."""
    pipelines, rounds = plans.pipelines, plans.steps.rounds.max(-1, keepdims=True)
    limit = np.minimum(pipelines.max_outstanding, rounds)
    if not extended:
        return slots_needed(plans) * limit.max(-1)

    # A token stands for an operation from the reservation of the one before it.
    then = np.where(pipelines.then == APPLIED, 0, pipelines.then)
    skipped = pipelines.in_order + (pipelines.waits_for == WINDOW_DATA) * (
        1 - pipelines.linked[..., None]
    )
    has_token = (np.take_along_axis(skipped, then, -1) == 0) | (pipelines.then == APPLIED)
    busy = (has_token * stage_rates(pipelines) * mean_times(plans)[0]).sum(-1)
    flying = (busy + pipelines.cold_start / pipelines.stride) / pipelines.time[..., CYCLE]
    flying = 1.5 * np.minimum(flying + 1 + 2 * pipelines.linked, 2.0 * rounds)
    each = pipelines.patches * np.where(pipelines.max_outstanding == UNBOUNDED, flying, limit)
    each += (pipelines.linked | pipelines.is_program) * 2 * queue_lengths(plans)
    tokens = slots_needed(plans) * (each.max(-1) + 16)
    if plans.programs is None:
        return np.clip(tokens, _FEWEST_EVENTS, MAX_TOKENS).astype(np.int64)
    return np.clip(tokens, *_bounds_for_programs(plans)).astype(np.int64)


def _bounds_for_programs(plans: Plan) -> tuple[np.ndarray, np.ndarray]:
    """A program's bursts do not show in its mean load, and each guess is a compilation."""
    assert plans.programs is not None
    pipelines, has_gates = plans.pipelines, plans.programs.awaited > 0
    rounds = (1.0 * plans.steps.rounds * pick(pipelines.patches, plans.steps.pipeline)).sum(-1)
    load = lane_loads(plans, mean_times(plans)[1]).max(-1)
    # Magic states and ancillas wait too, so waits can double the patches that are alive.
    may_run_away = (has_gates & (2 * load > 1)).any(-1) & (rounds > _AMPLE_IN_A_PROGRAM)
    is_ample = may_run_away | (rounds > _LONG_PROGRAM)
    # One that runs away is stopped with fewer tokens than this.
    most = np.where(has_gates.all(-1), 2 * _AMPLE_IN_A_PROGRAM, MAX_TOKENS)
    return np.where(is_ample, _AMPLE_IN_A_PROGRAM, _FEWEST_IN_A_PROGRAM), most


def more_tokens(tokens: int, has_programs: bool = False) -> int:
    """The room to try next. It grows steeply, as each try compiles and starts again."""
    if has_programs and _GROWTH * tokens < _AMPLE_IN_A_PROGRAM:
        return _AMPLE_IN_A_PROGRAM
    return min(_GROWTH * tokens, MAX_TOKENS) if tokens < MAX_TOKENS else 2 * MAX_TOKENS


def shape_for(plans: Plan, tokens: int, extended: bool, contracts: bool) -> Shape:
    pipelines, slots = plans.pipelines, padded(slots_needed(plans).max())
    cold_starts = bool(pipelines.cold_start.any())
    if not extended and tokens <= MOST_PAPER_TOKENS:
        tokens = padded(tokens, _FEWEST_TOKENS)
        lanes = max(int(plans.lanes[:, QPU + 1 :].max()), _FEWEST_LANES)
        # Every lane in use belongs to a token or to another job, so no more can matter.
        lanes = min(lanes, tokens + int(_jobs(plans).max()) - 1)
        contracts &= bool((pipelines.repeat != NEVER_REPEATS).any())
        return Shape(slots, tokens, padded(lanes), cold_starts, None, contracts)

    # Tokens come and go there: the next cycle's is one more.
    tokens, queues = padded(tokens + 2 * slots * (not extended)), queue_lengths(plans)
    waiting = 1.1 * slots * (queues * (1 - pipelines.linked)).max()
    if tokens > padded(tokens_needed(plans, True).max()):
        # The first guess was too small: the queue is out of order, or the load does not show it.
        tokens = max(tokens, padded(min(waiting, MAX_TOKENS)))
        waiting = max(waiting, 4.0 * tokens * (not pipelines.linked.all()))
    may_repeat = (pipelines.repeat != NEVER_REPEATS) & (queues <= LONG_QUEUE)
    fewest = _FEWEST_EVENT_LANES if plans.programs is None else _COMMON_LANES
    lanes = padded(plans.lanes[:, QPU + 1 :].sum(-1).max() + 1, fewest)
    capacity = _capacity_for(
        plans, tokens, padded(min(waiting, MAX_WAITING)) * (waiting > tokens / 4)
    )
    return Shape(slots, tokens, lanes, cold_starts, capacity, contracts and bool(may_repeat.any()))


def common_if_short(shape: Shape, plans: Plan) -> Shape:
    """For one candidate."""
    if (capacity := shape.capacity) is None or plans.programs is not None:
        return shape
    rounds = (expected_cycles(plans) * pick(plans.pipelines.patches, plans.steps.pipeline)).sum()
    needs = shape.tokens, shape.lanes, capacity.waiting, capacity.patches
    offers = _COMMON_TOKENS, _COMMON_LANES, _COMMON_WAITING, _COMMON_PATCHES
    if rounds > _SHORT_RUN or np.greater(needs, offers).any():
        return shape
    capacity = capacity._replace(
        waiting=_COMMON_WAITING,
        patches=_COMMON_PATCHES,
        linked=_COMMON_TOKENS * bool(capacity.linked),
        has_windows=capacity.has_windows or not capacity.linked,
        has_regular_rounds=True,
        requests=_requests(plans, _COMMON_TOKENS, _COMMON_WAITING),
    )
    return shape._replace(tokens=_COMMON_TOKENS, lanes=_COMMON_LANES, capacity=capacity)


def may_hash_ahead(shape: Shape, plans: Plan) -> bool:
    """Whether a run in turn can hash its times in blocks, and has the rounds to fill them."""
    if shape.capacity is not None or shape.contracts or plans.pipelines.effects is None:
        return False
    rounds = plans.steps.rounds
    return bool(rounds.sum(dtype=float) >= BLOCK / 2 * np.count_nonzero(rounds))


def _requests(plans: Plan, tokens: int, waiting: int) -> int:
    """Each job can wait in a queue, and so can all the operations that would have had tokens."""
    if (queues := plans.pipelines.queues) is None:
        return 0
    operations = tokens + min(waiting, MAX_TOKENS) if queues.order.any() else 0
    return int(operations) + 2 * plans.jobs.first.shape[-1]


def _capacity_for(plans: Plan, tokens: int, waiting: int) -> Capacity:
    pipelines, architecture = plans.pipelines, plans.pipelines.architecture
    has_windows, is_regular = pipelines.windowing != 0, pipelines.regular_after > 0
    is_program, programs = pipelines.is_program != 0, plans.programs
    patches = (pipelines.patches * (has_windows | is_regular) * ~is_program).max()
    places = 0 if programs is None else padded(programs.patches.max(), _FEWEST_PLACES)
    members = batches = dedicated = 0
    queues, supply = pipelines.queues, programs and programs.supply
    if architecture is not None:
        rows = np.arange(len(plans.lanes))[:, None, None]
        lanes = plans.lanes[rows, pipelines.resource] * architecture.dedicated
        if architecture.batch.any():
            members = padded(architecture.batch.max())
            own = np.minimum(
                lanes, np.where(pipelines.is_program, lanes.max(), pipelines.patches)[..., None]
            ) * (architecture.batch > 0)
            batches = padded(own.max())
        if lanes.any():
            of_resources = np.zeros_like(plans.lanes)
            np.maximum.at(of_resources, (rows, pipelines.resource), lanes)
            dedicated = padded(4 * of_resources.sum(-1).max(), _FEWEST_EVENT_LANES)
    return Capacity(
        waiting=int(waiting),
        patches=padded(patches, _FEWEST_PATCHES) if patches else 0,
        linked=tokens * bool(pipelines.linked.any()),
        members=members,
        batches=batches,
        dedicated=dedicated,
        has_windows=bool((has_windows & (pipelines.linked == 0)).any()),
        has_regular_rounds=bool((is_regular & ~is_program).any()),
        has_intervals=not pipelines.is_program.all(),
        has_regular_programs=bool((is_regular & is_program).any()),
        has_irregular_programs=bool((~is_regular & is_program).any()),
        instructions=0 if programs is None else programs.schedule.action.shape[-1],
        places=places,
        # A lifetime that has ended keeps its record while it has operations under way.
        lifetimes=places and padded(slots_needed(plans).max()) * places + tokens // 4,
        requests=_requests(plans, tokens, waiting),
        factories=0 if supply is None else padded(supply.factories.max(), _FEWEST_FACTORIES),
        serves_gates_first=queues is not None and bool((queues.order == BY_GATE).any()),
        has_aligned_windows=programs is not None and bool((programs.is_aligned * is_program).any()),
    )
