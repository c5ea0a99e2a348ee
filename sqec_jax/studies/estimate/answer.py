"""From an algorithm's counts to the machines that can run it."""

from __future__ import annotations

import warnings
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.arrays.plan import take
from sqec_jax.base.errors import BadKeyError, InputError, SqecWarning, located
from sqec_jax.base.limits import MAX_ESTIMATED_CANDIDATES
from sqec_jax.base.progress import progress_bar
from sqec_jax.importers.programs import each_program_once
from sqec_jax.studies.estimate import wording
from sqec_jax.studies.estimate.lanes import Built, Trimming
from sqec_jax.studies.estimate.machines import Machines
from sqec_jax.studies.estimate.obstacles import obstacle_of
from sqec_jax.studies.estimate.problems import problem_of, question_of
from sqec_jax.studies.estimate.rows import COLUMNS, INTERVAL, row_of
from sqec_jax.studies.estimate.search import confirmed_front, on_the_front
from sqec_jax.sweeping.candidates import Candidates, Given, reading

Choice = dict[str, Any]

_MOST_NAMED = 8


class Estimates(pd.DataFrame):
    """A DataFrame that shows its sentence first. Whatever is made from it is a plain one."""

    def __repr__(self) -> str:
        return f"{self.attrs.get('summary', '')}\n\n{super().__repr__()}"

    def _repr_html_(self) -> str:
        summary = escape(self.attrs.get("summary", ""))
        return f"<p><b>{summary}</b></p>{super()._repr_html_() or ''}"


@each_program_once()
def estimate(
    source: Any, candidates: Given | None = None, *, progress: bool = False
) -> pd.DataFrame:
    """Estimate an algorithm's qubits, decoders, runtime and chance of failure.

    The estimate includes each gate's wait for its decode, which comes from an exact simulation of a
    short part of the run. Whatever the source leaves out of `qec.distance`, `factories.count` and
    `factories.distances` is searched.

    Args:
        source: A TOML file or a mapping, with the tables `algorithm`, `factories`, `qec` and
            `resources`. `algorithm` has the logical `qubits`, the `t_gates` and `toffolis`, and the
            budget for `failure`, which is 0.01 by default. In place of the counts, it may be an
            OpenQASM file, a Qiskit circuit, a QDK estimate or Qualtran's `AlgorithmSummary`. So may
            the whole source, if the candidates give a decoder.
        candidates: Up to 1,000 variations of any keys, as for `sweep`. They compete for one front.
        progress: Whether to show a progress bar.

    Returns:
        The Pareto front of `physical_qubits` and `runtime` within the budget for failure, with the
        least product of the two first. A row also has its `distance`, `factories.count`, decoder
        `lanes`, `gate_wait` and `failure`, and says what it is `limited_by`. Times are in seconds.
        `attrs["summary"]` is the first row in one sentence, and `attrs["notes"]` lists its
        assumptions. If no design is within the budget, the `status` of the only row starts with
        `none:` and says why.

    Examples:
        >>> import sqec_jax as sq
        >>> question = {
        ...     "algorithm": {"qubits": 10, "toffolis": 100_000},
        ...     "factories": {"count": 1},
        ...     "qec": {"decoder": "10 us"},
        ... }
        >>> table = sq.estimate(question)
        >>> table[["distance", "physical_qubits", "lanes", "runtime"]].head(1).round(1)
           distance  physical_qubits  lanes  runtime
        0        19            98830     73     14.8
    """
    question, designs = question_of(source), None if candidates is None else Candidates(candidates)
    choices, folder = (_choices(designs), designs.folder) if designs else ([{}], None)
    with progress_bar(len(choices) + 1, "Estimating", progress) as advance:
        machines, faults = {}, {}
        for number, choice in enumerate(choices):
            try:
                with reading(folder):
                    problem = problem_of(question, choice)
                with located(file=question.file):
                    machines[number] = Machines(number, problem)
            except InputError as fault:
                faults[number] = fault
            advance(number + 1)
        _report_faults(faults, choices)
        with located(file=question.file):
            built, total = _built_front(machines)
    return _table(choices, machines, built, total)


def _choices(designs: Candidates) -> list[Choice]:
    if designs.size > MAX_ESTIMATED_CANDIDATES:
        problem = f"{designs.size:,} is past the limit of {MAX_ESTIMATED_CANDIDATES:,}; split them"
        raise InputError(problem, "candidates")
    columns = {key: column.tolist() for key, column in designs.rows(0, designs.size).items()}
    return [{key: column[row] for key, column in columns.items()} for row in range(designs.size)]


def _named(choice: Choice) -> str:
    return " and ".join(f"{key} = {wording.brief_text(value)}" for key, value in choice.items())


def _report_faults(faults: dict[int, InputError], choices: list[Choice]) -> None:
    """An invalid candidate is left out with a warning, unless all are."""
    if len(faults) == len(choices):
        raise next((own for own in faults.values() if isinstance(own, BadKeyError)), faults[0])
    if faults:
        number, fault = next(iter(faults.items()))
        count = f"{len(faults):,} of {len(choices):,} candidates are invalid, and left out"
        warnings.warn(f"{count}; the first, in row {number + 1:,}: {fault}", SqecWarning, 4)


def _built_front(machines: dict[int, Machines]) -> tuple[list[tuple[int, Built]], int]:
    """Each design to show with its candidate, and how many the whole front has."""
    while True:
        designs, total = confirmed_front(machines)
        built = [
            (number, one)
            for number in np.unique(designs.candidate).tolist()
            for one in Trimming(
                machines[number], take(designs, designs.candidate == number)
            ).built()
        ]
        # A design's own run may be a little worse than the one that stood for it.
        over = [(machines[number], one) for number, one in built if not one.is_within_budget]
        if not over:
            return built, total
        for own, one in over:
            own.waits[one.level][one.size.patches] = one.wait


def _table(
    choices: list[Choice],
    machines: dict[int, Machines],
    built: list[tuple[int, Built]],
    total: int,
) -> pd.DataFrame:
    if built:
        rows = [choices[number] | row_of(machines[number], one) for number, one in built]
        names = ("physical_qubits", "runtime", "expected_errors")
        qubits, runtime, errors = (np.array([row[name] for row in rows]) for name in names)
        # Trimming slows each design by up to 1%, so a close neighbour may now beat it.
        front = on_the_front(qubits, runtime, errors)
        order = front[np.argsort((qubits * runtime)[front], kind="stable")].tolist()
        rows, (number, best) = [rows[at] for at in order], built[order[0]]
        summary = wording.sentence_of(rows[0], _named(choices[number]))
        doubts, notes = wording.doubts_and_notes(machines[number], best, rows[0])
        for doubt in dict.fromkeys(doubts):
            warnings.warn(doubt, SqecWarning, stacklevel=4)
        if total > len(built):
            notes.append(f"The front has about {total:,} designs, and {len(rows)} are shown.")
    else:
        number = next(iter(machines))
        whose = f"with {_named(choices[number])}, " if choices[number] else ""
        whose = f"no candidate has a design; {whose}" if len(machines) > 1 else whose
        obstacle, notes = whose + obstacle_of(machines[number]), [*machines[number].problem.notes]
        rows, summary = [{"status": f"none: {obstacle}"}], f"There is no design: {obstacle}."
    if len(machines) > 1:
        notes += _of_the_others(choices, machines, {number for number, _ in built})

    names = [name for name in COLUMNS if name not in INTERVAL or any(name in row for row in rows)]
    keys = {key: _column([row.get(key) for row in rows]) for key in choices[0] if key not in names}
    found = {
        name: pd.Series([row.get(name) for row in rows], dtype=COLUMNS[name]) for name in names
    }
    table = Estimates(keys | found)
    table.attrs = {"summary": summary, "notes": notes}
    return table


def _column(values: list[Any]) -> pd.Series:
    """A value may be a table of its own, which pandas must not look into."""
    return pd.Series(np.fromiter(values, object, len(values))).infer_objects()


def _of_the_others(
    choices: list[Choice], machines: dict[int, Machines], shown: set[int]
) -> list[str]:
    """What became of the candidates that have no row."""
    absent, notes = [number for number in machines if number not in shown], []
    for number in absent[:_MOST_NAMED]:
        outcome = "every design is matched or beaten by a row that is shown"
        if not len(machines[number].designs().runtime):
            outcome = obstacle_of(machines[number])
        notes.append(f"With {_named(choices[number])}, {outcome}.")
    more = len(absent) - _MOST_NAMED
    return notes + [f"Other candidates that have no row: {more:,}."] * (more > 0)
