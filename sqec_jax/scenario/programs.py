"""Programs in a scenario: reading them, and what is assumed for one that comes with no machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sqec_jax.base.errors import located
from sqec_jax.base.units import Duration
from sqec_jax.importers.programs import each_program_once, program_of
from sqec_jax.schema.estimate import FRAME
from sqec_jax.schema.jobs import Job, Protected, Stage
from sqec_jax.schema.program_source import ProgramSource
from sqec_jax.schema.programs import Program
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.swept import plain, require

# The `[qec]` keys of a program that is a workload, unless they are set.
ASSUMED: dict[str, Any] = {
    "distance": 15,
    "cycle": Duration.of("1 us"),
    "windowing": "sliding",
    "max_outstanding": "unbounded",
    "transfer": "pipelined",
    "apply_on": FRAME,
}


def programs_in(jobs: Sequence[Job]) -> list[Program]:
    """Each distinct one."""
    held = (getattr(stage, "program", None) for job in jobs for stage in job.stages)
    return list(dict.fromkeys(program for program in held if program is not None))


def has_only_programs(jobs: Sequence[Job]) -> bool:
    """Whether there is a protected interval, and each is a program."""
    stages = (stage for job in jobs for stage in job.stages if isinstance(stage, Protected))
    is_program = (stage.program is not None for stage in stages)
    return next(is_program, False) and all(is_program)


def with_programs_read(jobs: Sequence[Job]) -> Sequence[Job]:
    def is_unread(stage: Stage) -> bool:
        return isinstance(stage, Protected) and isinstance(stage.program, ProgramSource)

    def read(stage: Any, place: str) -> Stage:
        with located(f"{place}.program"):
            return Protected(**{**stage._entries(), "program": program_of(stage.program)})

    def job_read(job: Job, place: str) -> Job:
        numbered = enumerate(job.stages)
        stages = [read(s, f"{place}.stages.{n}") if is_unread(s) else s for n, s in numbered]
        return replace(job, stages=stages)

    with each_program_once():
        return tuple(
            job_read(job, f"jobs.{n}") if any(map(is_unread, job.stages)) else job
            for n, job in enumerate(jobs)
        )


def check_shared_settings(qec: Qec, jobs: Sequence[Job]) -> None:
    """`[qec]` keys that a program would have to ignore."""
    if programs_in(jobs):
        fix = "remove it, or move it to the stages that are not programs"
        require(plain(qec.patches) == 1, "qec.patches", f"a program has its own patches; {fix}")
        require(qec.gate_every is None, "qec.gate_every", f"a program has its own gates; {fix}")
        runs_free = qec.max_outstanding == "unbounded" or not has_only_programs(jobs)
        require(runs_free, "qec.max_outstanding", "a program runs free; remove it")
