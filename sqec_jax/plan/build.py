"""From a scenario to its plan, and to the names that a result puts back on the numbers."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.analysis.runaway import with_runaway_limits
from sqec_jax.analysis.worst_case import longest_stage
from sqec_jax.arrays.plan import (
    BY_GATE,
    CYCLE,
    DECODE,
    SYNDROME,
    Pipelines,
    Plan,
    is_shared,
    padded,
    pick,
    sum_by,
)
from sqec_jax.base import limits
from sqec_jax.base.errors import located
from sqec_jax.base.units import Duration
from sqec_jax.plan import hashed
from sqec_jax.plan.architecture import architecture_of, has_architecture, row_decoding
from sqec_jax.plan.clock import TOO_LONG, Clock
from sqec_jax.plan.logical_errors import PatchCosts, patch_costs_of
from sqec_jax.plan.operations import Table, rows_of, stage_names
from sqec_jax.plan.pipelines import (
    payloads,
    pipeline_of,
    require_stage_fits,
)
from sqec_jax.plan.programs.charges import awaits_more_than_merges, programs_of, schedule_of
from sqec_jax.plan.queues import QueuedResources
from sqec_jax.plan.shortcuts import for_a_program, isolated_resources, shortcuts_of
from sqec_jax.plan.steps import kinds_of_interval, steps_of
from sqec_jax.scenario.scenario import Scenario, jobs_of, lanes_of, settings_of
from sqec_jax.scenario.workloads import Workload
from sqec_jax.schema.jobs import Protected, resource_of
from sqec_jax.schema.programs import Program
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.swept import require


class Layout(NamedTuple):
    """What the plan's indices stand for. Arrays have the candidates along their first axis."""

    tick: Duration
    resources: list[str]
    jobs: list[str]
    # The names of the table's rows.
    stages: list[str]
    settings: list[Qec]
    # The kind of each effect, by name.
    effects: dict[str, str]
    # For each pipeline: the bytes of a syndrome and of a feedback.
    payloads: Any
    sent_bytes: Any
    # For each pipeline.
    programs: list[Program | None]
    # Whether the settings go past the paper's rules, so that reaction times are of interest.
    extended: bool
    # None without `logical_error`.
    costs: PatchCosts | None


def build(scenario: Scenario, size: int = 1, clock: Clock | None = None) -> tuple[Plan, Layout]:
    """The plan of `size` candidates: more than one if the scenario holds columns."""
    with located(file=scenario._file):
        return _build(scenario, clock or Clock(Duration.of(scenario.tick), size))


def _build(scenario: Scenario, clock: Clock) -> tuple[Plan, Layout]:
    lanes = lanes_of(scenario)
    resource_count = len(lanes) // 4 * 4 + 4
    resources: dict[str | None, int] = {name: index for index, name in enumerate(lanes)}
    resources[None] = resource_count - 1
    require(lanes["qpu"] <= limits.MAX_QPU_LANES, "resources.qpu", "give at most 1,024 lanes")

    problem = f"have over {limits.MAX_ALL_LANES:,} lanes in all; give fewer"
    require(sum(lanes.values()) <= limits.MAX_ALL_LANES, "resources", problem)

    used = settings_of(scenario) or {(): ("qec", scenario.qec)}
    settings = [qec for _, qec in used.values()]
    effects = hashed.effect_kinds(settings)
    stages = stage_names(settings)
    kinds = {
        kind: number for number, kind in enumerate(kinds_of_interval(scenario) or [((), None)])
    }
    tables = [
        Table(
            *(*used[overrides], rows_of(used[overrides][1], stages), program),
            None if program is None else scenario.factories,
        )
        for overrides, program in kinds
    ]
    settings = [table.qec for table in tables]
    pipelines, times = _pipelines(scenario, tables, resources, list(effects), clock)
    lengths = [known and known.least_cycles for known in map(schedule_of, tables)]
    cycles = [own[CYCLE] for own in times]
    steps, jobs, names, sent = steps_of(scenario, kinds, cycles, lengths, resources, clock)
    plan = Plan(
        seed=clock.table([scenario.seed])[:, 0],
        job_classes=clock.table([_job_classes(scenario)])[:, 0],
        lanes=clock.table([*lanes.values(), *[1] * (resource_count - len(lanes))]),
        pipelines=pipelines,
        steps=steps,
        jobs=jobs,
        programs=programs_of(_padded_list(tables), times, scenario.seed, clock),
    )
    _require_in_range(plan)
    if clock.xp is np:
        plan = with_runaway_limits(plan)
    layout = Layout(
        tick=clock.tick,
        resources=list(lanes),
        jobs=names,
        stages=stages,
        settings=settings,
        effects=effects,
        payloads=clock.table(_padded_list([list(payloads(qec)) for qec in settings])),
        sent_bytes=sent,
        programs=[table.program for table in tables],
        extended=any(map(_is_extended, settings)) or pipelines.queues is not None,
        costs=patch_costs_of(_padded_list(tables), clock),
    )
    return plan, layout


def _job_classes(scenario: Scenario) -> int:
    """Jobs are of one class if they visit the same resources in the same order, loops aside."""
    if isinstance(scenario.workload, Workload):
        return len(jobs_of(scenario)) // scenario.workload.replicas
    visits = (
        ["qpu" if isinstance(stage, Protected) else resource_of(stage) for stage in job.stages]
        for job in scenario.jobs
    )
    return len({frozenset(pairwise(["", *visited, ""])) for visited in visits})


def _is_extended(qec: Qec) -> bool:
    plain_rounds = qec.max_outstanding != "unbounded" and qec.patches == 1
    timed = qec.deadline is not None or qec.warm_up != Duration.of(0)
    return not plain_rounds or timed or qec.gate_every is not None or has_architecture(qec)


def _padded_list(items: list[Any]) -> list[Any]:
    return items + items[-1:] * (padded(len(items)) - len(items))


def _pipelines(
    scenario: Scenario,
    tables: list[Table],
    resources: dict[str | None, int],
    effects: list[str],
    clock: Clock,
) -> tuple[Pipelines, list[Any]]:
    """Also gives each pipeline's times, in ticks."""
    identities: dict[Any, float] = {}
    entries, sampled, decoders, isolated = [], [], [], isolated_resources(scenario)
    dedicated = {row.resource for table in tables for row in table.rows if row.is_dedicated}
    queued = QueuedResources(scenario, tables)
    unordered = dedicated | queued.reordering(tables)
    for table in tables:
        place, qec, rows, *_ = table
        decodings = [row_decoding(row, clock, identities) for row in rows]
        sampled.append([decoding and decoding.sampled for decoding in decodings])
        entry = pipeline_of(qec, place, rows, decodings, resources, clock)
        orders = queued.orders(table)
        entry |= shortcuts_of(qec, rows, entry, lanes_of(scenario), isolated, unordered, orders)
        entry["is_program"] = int((known := schedule_of(table)) is not None)
        if known is not None:
            places = len(known.schedule.colour)
            if BY_GATE in orders and awaits_more_than_merges(table):
                # Cutting such an instruction's window reorders the queue, so it cannot be early.
                entry["in_order"][SYNDROME] = False
            entry |= for_a_program(qec, rows, entry, lanes_of(scenario), places)
            entry["patches"] = max(int(known.mean_patches), 1)
        # Records of windows and of queues have no form in which a period could be recognised.
        entry["repeat"] = hashed.repeat_of(qec, rows, sampled[-1]) * (
            (entry["linked"] | (known is not None) | any(orders)) ^ True
        )
        entry["cold_group"] = 0
        if (first := decodings[DECODE]) and qec.cold_start not in (False, Duration.of(0)):
            decoders.append((len(entries), qec.placement, first.identity))
            entry["cold_group"] = _first_with(decoders, qec.placement, first.identity, clock)
        entries.append(entry)

    entries, tables = _padded_list(entries), _padded_list(tables)
    settings, rows = [table.qec for table in tables], [table.rows for table in tables]
    pipelines = Pipelines(
        effects=hashed.effects_of(settings, rows, effects, clock),
        draws=hashed.draws_of(settings, rows, _padded_list(sampled), scenario.seed, clock),
        architecture=architecture_of(tables, clock),
        queues=queued.columns(tables, clock),
        **{name: clock.table([entry[name] for entry in entries]) for name in entries[0]},
    )
    if pipelines.effects is not None or pipelines.draws is not None:
        longest = longest_stage(pipelines)
        require_stage_fits(longest.max(-1), "qec.effects" if effects else "qec.decoder")
    return pipelines, [entry["time"] for entry in entries]


def _first_with(
    decoders: list[tuple[int, str, Any]], placement: str, identity: Any, clock: Clock
) -> Any:
    first = decoders[-1][0]
    for number, other_placement, other in reversed(decoders[:-1]):
        if other_placement == placement:
            first = clock.xp.where(other == identity, number, first)[()]
    return first


def _require_in_range(plan: Plan) -> None:
    """The engines find the other runs that are too long; this keeps their products in range."""
    steps, pipelines = plan.steps, plan.pipelines
    if is_shared(steps.rounds) and is_shared(steps.duration):
        # Nearly every sweep is far within range, and this shows it without a pass over each step.
        cycles = steps.rounds[0].sum(dtype=float)
        longest = cycles * pipelines.time[..., CYCLE].max() + steps.duration[0].sum(dtype=float)
        in_time = longest + plan.jobs.arrival.max() < limits.MAX_TICKS / 2
        if in_time and cycles * pipelines.patches.max() < limits.MAX_ROUNDS / 2:
            return
    rounds = 1.0 * steps.rounds
    least = rounds * pick(pipelines.time[..., CYCLE], steps.pipeline) + steps.duration
    ends = plan.jobs.arrival + sum_by(least, steps.job, plan.jobs.first.shape[-1])
    require(ends.max(-1) <= limits.MAX_TICKS, "tick", TOO_LONG)
    total = (rounds * pick(pipelines.patches, steps.pipeline)).sum(-1)
    require(total <= limits.MAX_ROUNDS, "jobs", "have over 2^60 rounds in all; give fewer")
