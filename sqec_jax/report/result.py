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
    """Times are in seconds, except in `exact`. `print` it for a short report.

    - `limits` gives every limit's `load`, from the heaviest down, with the lanes or the
      `max_outstanding` that it `has` and that it `needs`. It is `None` in a result saved without
      it.
    - `bottleneck` is the resource with the highest utilisation. A stalled QPU is held but is not
      the cause, so only its cycles count here. If the pace is set by the round trip, even the
      bottleneck may be mostly idle: raise `max_outstanding` or shorten any stage.
    - `pressure` is the paper's class. Service plus wait is summed for the decode (`decoder`), the
      two transfers (`link`) and readout and apply (`controller`). The largest share wins, or
      `mixed` if the first two are within 10 points. With `transfer = "endpoint"`, transfers queue
      behind decodes, and that wait counts for the link.
    """

    # The scenario that ran, for the HTML page. It is no part of what is saved.
    _scenario: Scenario | None = None

    def __init__(self, record: dict[str, Any]) -> None:
        self._record = record

    mode: str = _entry("mode", "The mode that ran.")
    rounds: int = _entry("rounds", "QEC rounds in all.")
    stall: float = _entry("stall", "The time that backpressure added between cycles.")
    keeps_up: bool = _entry("keeps_up", "Whether no QPU stalls and no backlog grows for ever.")
    load: float = _entry("load", "The cycles that the slowest limit needs for one round.")
    paced_by: str = _entry("paced_by", "What sets the pace of rounds.")
    limits: dict[str, Any] | None = _entry("limits", "Each limit's load, and what it needs.")
    bottleneck: str = _entry("bottleneck", "The busiest resource; only cycles count for the QPU.")
    pressure: str = _entry("pressure", "The paper's class: decoder, link, controller or mixed.")
    payload: dict[str, int] = _entry(
        "payload", "Bytes of syndromes, of feedback, and sent by jobs."
    )
    reaction: dict[str, Any] | None = _entry("reaction", "Reaction times, if they were recorded.")
    backlog: dict[str, Any] | None = _entry("backlog", "The backlog's peak and growth, likewise.")
    seeds: dict[str, Any] | None = _entry("seeds", "Error bars, if several seeds were run.")
    notes: list[str] = _entry("notes", "Which inputs are inferred, assumed or extrapolated.")
    exact: dict[str, Any] | None = _entry("exact", "The metrics in whole ticks, in an exact mode.")
    failure: float | None = _entry("failure", "With `logical_error`: 1 - exp(-expected_errors).")
    physical_qubits: int | None = _entry("physical_qubits", "With `logical_error`: their peak.")

    @property
    def expected_errors(self) -> float | None:
        """With `logical_error`: the rounds of all patches, times the chance that one fails."""
        return None if self.failure is None else _or_infinite(self._record["expected_errors"])

    @property
    def makespan(self) -> float:
        """When the last job ends. It is infinite if a program was stopped as its waits ran away."""
        return _or_infinite(self._record["makespan"])

    @property
    def program(self) -> dict[str, Any] | None:
        """How far decoding stretched any programs."""
        program = copy.deepcopy(self._record.get("program"))
        return program and program | {"stretch": _or_infinite(program["stretch"])}

    @property
    def stages(self) -> pd.DataFrame:
        """Each stage's count, service and wait."""
        return _frame(self._record["stages"], "stage")

    @property
    def resources(self) -> pd.DataFrame:
        """Each used resource's lanes, busy time, wait and utilisation."""
        return _frame(self._record["resources"], "resource")

    @property
    def jobs(self) -> pd.DataFrame:
        """Each job's arrival, completion, and time queued for lanes."""
        jobs = [
            job | {"completion": _or_infinite(job["completion"])} for job in self._record["jobs"]
        ]
        return _frame(jobs, "job")

    @property
    def effects(self) -> pd.DataFrame:
        """Each hardware effect's kind, and the time that it added to each stage and in `total`."""
        stages = list(self._record["stages"])
        table = _frame(self._record["effects"], "effect").reindex(columns=["kind", *stages])
        return table.assign(total=table[stages].sum(axis=1))

    @property
    def ledger(self) -> pd.DataFrame:
        """For each interval: the rounds run and contracted, the period, and any obstacle."""
        import pandas as pd

        return pd.DataFrame(self._record["ledger"], columns=list(_LEDGER)).astype(
            {"period": "Int64"}
        )

    def report(self, *, details: bool = False) -> str:
        """The text that `print(result)` and `sqec run` show.

        Args:
            details: whether to give the tables and every note, as `sqec run --details` does. The
                short report has the verdict, the main figures, the warnings, and one line that
                names the assumed inputs.
        """
        return as_text(self._record, details)

    def to_dict(self) -> dict[str, Any]:
        """What `sqec run --json` prints."""
        return copy.deepcopy(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict()` as JSON."""
        write_text(path, json.dumps(self._record, indent=2) + "\n")

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Result:
        """Read what `save` or `sqec run --json` wrote."""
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
