"""The jobs' stages, as rows of ticks and rounds."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from sqec_jax.arrays.plan import CLASSICAL, QPU, Jobs, Steps, padded
from sqec_jax.base.limits import MAX_TICKS
from sqec_jax.plan.clock import TOO_LONG, Clock
from sqec_jax.scenario.scenario import Scenario, jobs_of
from sqec_jax.schema.jobs import Classical, Protected, Send, resource_of
from sqec_jax.schema.links import Link, path_of
from sqec_jax.schema.swept import plain, require

Place = tuple[int, int]


def _kind(stage: Protected) -> tuple[Any, Any]:
    return stage.overrides, stage.program


def kinds_of_interval(scenario: Scenario) -> list[tuple[Any, Any]]:
    """Each distinct set of overrides, with each program that runs under it, has a pipeline."""
    stages = (stage for job in jobs_of(scenario) for stage in job.stages)
    return list(dict.fromkeys(_kind(stage) for stage in stages if isinstance(stage, Protected)))


def steps_of(
    scenario: Scenario,
    pipelines: dict[Any, int],
    cycles: list[Any],
    lengths: list[Any],
    resources: dict[str | None, int],
    clock: Clock,
) -> tuple[Steps, Jobs, list[str], Any]:
    """`lengths` are the programs' fewest cycles. Also gives the jobs' names and bytes sent."""
    amounts = _amounts(scenario, pipelines, cycles, lengths, clock)
    rows: list[tuple[Any, ...]] = []
    jobs: list[tuple[Any, int, int]] = []
    names, sent = [], 0.0
    for entry, job in enumerate(jobs_of(scenario)):
        stages, intervals, arrival = [], 0, _ticks(job.arrival, clock)
        for index, stage in enumerate(job.stages):
            if isinstance(stage, Protected):
                stages.append((pipelines[_kind(stage)], QPU, 0, amounts[entry, index], intervals))
                intervals += 1
            else:
                stages.append(
                    (CLASSICAL, resources[resource_of(stage)], amounts[entry, index], 0, 0)
                )
            if isinstance(stage, Send):
                sent = sent + job.count * plain(stage.send)
        for copy in range(job.count):
            suffix = f"[{copy}]" if job.count > 1 else ""
            names.append(f"{job.name}{suffix}" if job.name else f"job-{len(jobs)}")
            rows += [(len(jobs), *stage) for stage in stages]
            jobs.append((arrival, len(rows) - len(stages), len(rows)))

    rows += [(-1, CLASSICAL, resources[None], 0, 0, 0)] * (padded(len(rows), 16) - len(rows))
    jobs += [(0, 0, 0)] * (padded(len(jobs), 8) - len(jobs))
    steps = Steps(*(clock.table(list(column)) for column in zip(*rows, strict=True)))
    return (
        steps,
        Jobs(*(clock.table(list(column)) for column in zip(*jobs, strict=True))),
        names,
        sent,
    )


def _ticks(duration: Any, clock: Clock) -> Any:
    ticks = clock.ticks_in(duration)
    require(ticks <= MAX_TICKS, "tick", TOO_LONG)
    return ticks


def _amounts(
    scenario: Scenario,
    pipelines: dict[Any, int],
    cycles: list[Any],
    lengths: list[Any],
    clock: Clock,
) -> dict[Place, Any]:
    """Each stage's ticks or rounds. Those that share a cycle or a path are worked out together."""
    amounts: dict[Place, Any] = {}
    protected: dict[int, dict[Place, Any]] = defaultdict(dict)
    sizes: dict[str, dict[Place, Any]] = defaultdict(dict)
    for entry, job in enumerate(jobs_of(scenario)):
        for index, stage in enumerate(job.stages):
            if isinstance(stage, Classical):
                amounts[entry, index] = _ticks(stage.duration, clock)
            elif isinstance(stage, Send):
                sizes[stage.path][entry, index] = stage.send
            elif stage.program is not None:
                amounts[entry, index] = lengths[pipelines[_kind(stage)]]
            elif stage.rounds is not None:
                amounts[entry, index] = stage.rounds
            else:
                ticks = _ticks(stage.protected, clock)
                problem = "rounds to zero ticks; lengthen it, or give a finer `tick`"
                require(ticks > 0, f"jobs.{entry}.stages.{index}.protected", problem)
                protected[pipelines[_kind(stage)]][entry, index] = ticks

    def sending(*inputs: Any) -> Any:
        return clock.ticks(lambda size, latency, bandwidth: latency + size / bandwidth, *inputs)

    link = scenario.qec.link
    assert isinstance(link, Link)
    groups = [(clock.rounds, group, [cycles[number]]) for number, group in protected.items()]
    groups += [(sending, group, path_of(link, path)) for path, group in sizes.items()]
    for function, group, shared in groups:
        amounts |= zip(group, clock.each(function, list(group.values()), *shared), strict=True)
    return amounts
