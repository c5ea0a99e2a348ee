"""The result of one simulation, in any mode."""

from __future__ import annotations

import copy
import json
import math
import os
from typing import TYPE_CHECKING, Any

from sqec_jax.base.errors import InputError, require_version
from sqec_jax.base.units import Duration
from sqec_jax.files.text import read_text, write_text
from sqec_jax.report.html.notebook import cell_of
from sqec_jax.report.text import as_text
from sqec_jax.results.record import FORMAT

if TYPE_CHECKING:
    import pandas as pd

    from sqec_jax.scenario.scenario import Scenario

_LEDGER = (
    "job",
    "stage",
    "start",
    "end",
    "rounds",
    "rounds_run",
    "rounds_contracted",
    "period",
    "path",
    "reason",
)


def _entry(name: str, about: str) -> Any:
    return property(lambda self: copy.deepcopy(self._record.get(name)), doc=about)


def _or_infinite(value: float | None) -> float:
    return math.inf if value is None else value


def _require_an_end(record: dict[str, Any]) -> None:
    """Only a run that was stopped has none."""
    if not math.isfinite(_or_infinite(record["makespan"])) and not record["program"]["unstarted"]:
        raise ValueError


def _frame(rows: Any, index: str) -> pd.DataFrame:
    import pandas as pd

    if isinstance(rows, dict):
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(index)
    return pd.DataFrame(rows).set_index("name").rename_axis(index)


class Result:
    """The verdict and the metrics of one simulation. Print it for a short report.

    Get one from `simulate` or `Result.from_file`. Times are in seconds, except in `exact`.

    Args:
        record: The result as plain data, as `to_dict` returns it.

    Attributes:
        mode: The mode that was asked for. The `ledger` says which engine ran.
        keeps_up: Whether no QPU stalls and no backlog grows without limit.
        load: The cycles that the slowest limit needs for one round, at the expected stage times.
            Above 1, the classical side sets the pace.
        paced_by: What sets the pace of rounds: `"cycle"`, `"round trip"`, `"window chain"` or the
            name of a resource.
        limits: The `load` of every limit, from the heaviest down, with the lanes or the
            `max_outstanding` that it `has` and that it `needs`. It is `None` in a result that was
            saved without it.
        bottleneck: The resource with the highest utilisation. A stalled QPU is held but is not the
            cause, so only its cycles count. If the round trip sets the pace, even the bottleneck
            may be mostly idle; then raise `max_outstanding` or shorten any stage.
        pressure: The StreamingQEC paper's class of the design. Service plus wait is summed for the
            decode (`"decoder"`), the two transfers (`"link"`), and readout and apply
            (`"controller"`). The largest share wins, and the class is `"mixed"` if the first two
            are within 10 percentage points. With `transfer="endpoint"`, transfers queue behind
            decodes, and that wait counts for the link.
        rounds: The number of rounds of all patches, idle rounds included.
        stall: The total time for which QPUs paused between cycles, at the backlog limit.
        payload: The `syndrome_bytes`, the `feedback_bytes` and the jobs' `sent_bytes`, in all.
        reaction: The `mean`, `max`, `p50`, `p99` and `p99_9` of the reaction times, and the share
            that `missed` the deadline. A reaction time runs from the end of the last cycle that a
            decode needs to the end of its apply. The quantiles are within 1/128. Mode `fluid` gives
            only `mean` and `p99`. It is `None` if they were not recorded.
        backlog: The most rounds that were measured and not yet applied (`peak_rounds`), their size
            (`peak_bytes`), and the backlog's `growth` in rounds a second. It is `None` unless an
            exact mode recorded reaction times.
        failure: The chance that the run fails, which is 1 - exp(-`expected_errors`). It is `None`
            without `Qec.logical_error`.
        physical_qubits: The most physical qubits in use at one time, or `None` likewise.
        seeds: The `mean` over several seeds, and the `low` and `high` ends of its 95% interval, for
            the makespan and the reaction times. Its `keeps_up` is the share of seeds that keep up.
            It is `None` after a single seed.
        notes: Sentences that say which inputs are inferred, assumed or extrapolated.
        exact: The metrics in whole ticks, or `None` in an approximate mode.

    Examples:
        >>> import sqec_jax as sq
        >>> scenario = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 1000})
        >>> result = sq.simulate(scenario, "explicit")
        >>> result.keeps_up, result.paced_by
        (False, 'round trip')
        >>> cpu = result.limits["cpu"]
        >>> cpu["has"], cpu["needs"]
        (4, 23)
    """

    # The scenario that ran, for the HTML page. It is no part of what is saved.
    _scenario: Scenario | None = None

    def __init__(self, record: dict[str, Any]) -> None:
        self._record = record

    mode: str = _entry("mode", "The mode that was asked for.")
    rounds: int = _entry("rounds", "The number of rounds of all patches.")
    stall: float = _entry("stall", "The seconds for which QPUs paused between cycles.")
    keeps_up: bool = _entry("keeps_up", "Whether no QPU stalls and no backlog grows for ever.")
    load: float = _entry("load", "The cycles that the slowest limit needs for one round.")
    paced_by: str = _entry("paced_by", "What sets the pace of rounds.")
    limits: dict[str, Any] | None = _entry("limits", "Each limit's load, and what it needs.")
    bottleneck: str = _entry("bottleneck", "The busiest resource; only cycles count for the QPU.")
    pressure: str = _entry("pressure", "The paper's class: decoder, link, controller or mixed.")
    payload: dict[str, int] = _entry(
        "payload", "Bytes of syndromes, of feedback, and sent by jobs."
    )
    reaction: dict[str, Any] | None = _entry("reaction", "Reaction times in seconds, if recorded.")
    backlog: dict[str, Any] | None = _entry("backlog", "Backlog peak and growth, if recorded.")
    seeds: dict[str, Any] | None = _entry("seeds", "Error bars, if several seeds were run.")
    notes: list[str] = _entry("notes", "Which inputs are inferred, assumed or extrapolated.")
    exact: dict[str, Any] | None = _entry("exact", "The metrics in whole ticks, in an exact mode.")
    failure: float | None = _entry("failure", "The chance of failure, with `logical_error`.")
    physical_qubits: int | None = _entry("physical_qubits", "The most qubits in use at one time.")

    @property
    def expected_errors(self) -> float | None:
        """The expected number of logical errors, or `None` without `Qec.logical_error`.

        It is the sum, over the rounds of all patches, of the chance that a round fails.
        """
        return None if self.failure is None else _or_infinite(self._record["expected_errors"])

    @property
    def makespan(self) -> float:
        """The time at which the last job ends, in seconds.

        It is infinite if a program was stopped because its waits grew without limit.
        """
        return _or_infinite(self._record["makespan"])

    @property
    def program(self) -> dict[str, Any] | None:
        """How much the programs were slowed, or `None` if the scenario has no program.

        `cycles` is their length, `ideal_cycles` is their length with no waiting, and `stretch` is
        the ratio of the two. `gate_wait` has statistics, in seconds, of the waits for decodes at
        the conditional `groups`. `peak_decoders` is the most decodes under way at once. With
        factories, `state_wait` has statistics of the waits for magic states.
        """
        program = copy.deepcopy(self._record.get("program"))
        return program and program | {"stretch": _or_infinite(program["stretch"])}

    @property
    def stages(self) -> pd.DataFrame:
        """A table of each stage's `count` of operations and their total `service` and `wait`.

        The times are in seconds, and `wait` is the time spent in the queue.
        """
        return _frame(self._record["stages"], "stage")

    @property
    def resources(self) -> pd.DataFrame:
        """A table with a row for each resource that was used.

        It has the resource's `lanes`, the seconds for which they were `busy`, the seconds that work
        had to `wait` for them, and their `utilisation` from 0 to 1.
        """
        return _frame(self._record["resources"], "resource")

    @property
    def jobs(self) -> pd.DataFrame:
        """A table of each job's `arrival`, `completion` and `wait` for lanes, in seconds."""
        jobs = [
            job | {"completion": _or_infinite(job["completion"])} for job in self._record["jobs"]
        ]
        return _frame(jobs, "job")

    @property
    def effects(self) -> pd.DataFrame:
        """A table of each effect's `kind` and the seconds it added, by stage and in `total`."""
        stages = list(self._record["stages"])
        table = _frame(self._record["effects"], "effect").reindex(columns=["kind", *stages])
        return table.assign(total=table[stages].sum(axis=1))

    @property
    def ledger(self) -> pd.DataFrame:
        """A table that says how each protected interval was simulated.

        A row has the interval's `job` and `stage`, and its `start` and `end` in seconds. Its
        `rounds` are split into `rounds_run`, which were simulated one by one, and
        `rounds_contracted`, which were proved periodic and skipped. `period` is in cycles, `path`
        names the engine, and `reason` says why more rounds were not skipped.
        """
        import pandas as pd

        return pd.DataFrame(self._record["ledger"], columns=list(_LEDGER)).astype(
            {"period": "Int64"}
        )

    def report(self, *, details: bool = False) -> str:
        """Return the text that `print(result)` and `sqec run` show.

        Args:
            details: Whether to add the tables and every note, as `sqec run --details` does. The
                short report has the verdict, the main figures, the warnings, and one line that
                names the assumed inputs.
        """
        return as_text(self._record, details)

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the whole result as plain data, as `sqec run --json` prints it."""
        return copy.deepcopy(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which `from_file` reads back.

        Args:
            path: The file to write.
        """
        write_text(path, json.dumps(self._record, indent=2) + "\n")

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Result:
        """Read a result that `save` or `sqec run --json` wrote.

        Args:
            path: The JSON file.

        Returns:
            The result. It does not hold the scenario that was run.

        Raises:
            InputError: If the file is not a whole result in a format that this release reads.
        """
        file = os.fspath(path)
        try:
            record = json.loads(read_text(file))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"is not JSON ({error}); give a saved result", file=file) from None
        if isinstance(record, dict) and "format" in record:
            require_version(record["format"], FORMAT, "format", file)
        try:
            for details in (False, True):
                as_text(record, details)
            _require_an_end(record)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            problem = "is not a whole result; give what `sqec run --json` or Result.save wrote"
            raise InputError(problem, file=file) from None
        return cls(record)

    def __repr__(self) -> str:
        return (
            f"Result(keeps_up={self.keeps_up}, load={self.load:.4g}, paced_by={self.paced_by}, "
            f"makespan={Duration.rounded(self.makespan, 6)}, mode={self.mode})"
        )

    def __str__(self) -> str:
        return self.report()

    def _repr_html_(self) -> str:
        return cell_of(self._record)
