"""One block of candidates, from their values to their rows of the table."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.arrays.plan import concatenate, padded, take
from sqec_jax.base.errors import SqecWarning
from sqec_jax.base.names import EXACT_MODES
from sqec_jax.base.text_columns import TEXT
from sqec_jax.engines import dispatch
from sqec_jax.engines.fluid.trimming import BRIEF
from sqec_jax.engines.outcome import Options, Outcome, Status
from sqec_jax.plan.architecture import has_architecture
from sqec_jax.report.caveats.scheduling import is_reordered
from sqec_jax.results.columns import columns_of
from sqec_jax.results.ledger import failure_of
from sqec_jax.results.spread import TRIALS, trials_of
from sqec_jax.scenario.programs import programs_in
from sqec_jax.scenario.scenario import Scenario, jobs_of, settings_of
from sqec_jax.sweeping import seeds
from sqec_jax.sweeping.candidates import Values
from sqec_jax.sweeping.planning import Batch, in_parts
from sqec_jax.sweeping.tabulating import blank

OK = "ok"
# A block's plans and outcomes take about 200 bytes for each stage of each candidate.
_STAGES_A_BLOCK = 2**21
_MOST_ROWS = 16_384
# A few approximate columns take a fraction of that, and planning a block has a fixed cost.
_BRIEF_BLOCKS = 4
# A program's table of charges takes as much as this many stages do.
_CHARGES = 512
# A histogram of reaction times is 30 kB for each candidate.
_MOST_ROWS_WITH_REACTIONS = 2048
# Finished candidates are turned into metrics this many at a time, to spread a fixed cost.
_ROWS_A_LOT, _FLUID_ROWS_A_LOT = 512, 4096
_WITH_GAPS = {"b": pd.arrays.BooleanArray, "i": pd.arrays.IntegerArray, "u": pd.arrays.IntegerArray}


def block_size(scenario: Scenario, options: Options) -> int:
    """How many candidates to evaluate at once, so that memory stays flat."""
    stages = padded(sum(job.count * len(job.stages) for job in jobs_of(scenario)))
    programs = programs_in(jobs_of(scenario))
    # The approximate modes keep one copy of a program, and only its charges for each candidate.
    stages += sum(map(len, programs)) if options.mode in EXACT_MODES else _CHARGES * len(programs)
    has_histograms = options.reactions and options.mode in EXACT_MODES
    most = _MOST_ROWS_WITH_REACTIONS if has_histograms else _MOST_ROWS
    rows = min(most, _STAGES_A_BLOCK // stages)
    is_brief = options.columns is not None and BRIEF.issuperset(options.columns)
    # A batch's times, like a program's, are a table for each candidate.
    has_tables = programs or any(has_architecture(qec) for _, qec in settings_of(scenario).values())
    if is_brief and options.mode not in EXACT_MODES and not has_tables:
        rows *= _BRIEF_BLOCKS
    return max(2, rows // options.seeds)


def evaluate(
    scenario: Scenario, values: Values, options: Options, progress: dispatch.Progress
) -> pd.DataFrame:
    """The metrics, `caveats` and `status`. A failed candidate has no metrics."""
    if (count := options.seeds) == 1:
        table = _evaluated(scenario, values, options, progress)
    else:
        copies = seeds.repeated(scenario, values, count)
        table = _evaluated(scenario, copies, options, lambda done: progress(done / count))
        table = seeds.folded(table, count)
    if options.columns is None:
        return table
    kept = {"makespan", *options.columns, "caveats", "status"}
    return table.drop(columns=[name for name in table.columns if name not in kept])


def _evaluated(
    scenario: Scenario, values: Values, options: Options, progress: dispatch.Progress
) -> pd.DataFrame:
    size, finished = len(next(iter(values.values()))), 0
    status, caveats = np.full(size, OK, object), np.full(size, "", object)
    pieces: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    for alike in _alike(scenario, values, options, status):
        for part, outcome in _run(alike, options, lambda done, at=finished: progress(at + done)):
            done = _note_failures(part, outcome, options, status)
            caveats[part.rows] = part.caveats
            columns = columns_of(part.plans, outcome, part.layout, options.columns or ())
            if options.seeds > 1:
                columns[TRIALS] = trials_of(part.plans, outcome)
            for name, column in columns.items():
                pieces[name].append((part.rows[done], column[done]))
        finished += sum(len(batch.rows) for batch in alike)

    metrics = {name: _assembled(pieces[name], size) for name in pieces if name not in values}
    if options.mode not in EXACT_MODES:
        codes, texts = pd.factorize(caveats)
        tagged = [f"approximate; {text}" if text else "approximate" for text in texts]
        caveats = np.array(tagged, object)[codes]
    return _rows(metrics, caveats, status)


def without_metrics(status: str) -> pd.DataFrame:
    """The row of a candidate that gave no answer at all."""
    return _rows({}, [""], [status])


def _rows(metrics: dict[str, Any], caveats: Any, status: Any) -> pd.DataFrame:
    texts = {"caveats": pd.array(caveats, TEXT), "status": pd.array(status, TEXT)}
    return pd.DataFrame({"makespan": np.nan, **metrics, **texts})


def _alike(
    scenario: Scenario, values: Values, options: Options, status: np.ndarray
) -> Iterator[list[Batch]]:
    """The batches of each shape. Candidates that are invalid get their `status` instead."""
    said: set[str] = set()
    is_approximate = options.mode not in EXACT_MODES
    for start, batches, problems in in_parts(scenario, values, one_copy=is_approximate):
        bad = np.flatnonzero(problems != "")
        status[start + bad] = "invalid: " + problems[bad]
        by_shape: dict[Any, list[Batch]] = defaultdict(list)
        for number, batch in enumerate(batches):
            # Joining would copy each one's programs for all its candidates.
            is_apart = batch.is_apart or (batch.plans.programs is not None and is_approximate)
            by_shape[number if is_apart else batch.shape].append(
                batch._replace(rows=start + batch.rows)
            )
            own = batch.warnings
            if is_approximate and is_reordered(batch.layout.settings):
                left_out = f"mode {options.mode} leaves out scheduling and priority"
                own = [*own, f"{left_out}; compare them in an exact mode"]
            for warning in (warning for warning in own if warning not in said):
                said.add(warning)
                warnings.warn(warning, SqecWarning, stacklevel=2)
        yield from by_shape.values()


def _run(
    alike: list[Batch], options: Options, progress: dispatch.Progress
) -> Iterator[tuple[Batch, Outcome]]:
    """Parts of the batches as they finish, so that no core waits while their metrics are made."""
    plans = concatenate([batch.plans for batch in alike])
    starts = np.cumsum([0, *(len(batch.rows) for batch in alike)])
    lot = _ROWS_A_LOT if options.mode in EXACT_MODES else _FLUID_ROWS_A_LOT
    for rows, outcomes in dispatch.run_in_lots(plans, options, lot, progress):
        edges = np.searchsorted(rows, starts)
        for index in np.flatnonzero(np.diff(edges)):
            own = slice(edges[index], edges[index + 1])
            yield alike[index].only(rows[own] - starts[index]), take(outcomes, own)


def _note_failures(
    batch: Batch, outcome: Outcome, options: Options, status: np.ndarray
) -> np.ndarray:
    done = outcome.status == Status.DONE
    for row in np.flatnonzero(~done):
        kind = "refused" if outcome.status[row] == Status.REFUSED else "invalid"
        failure = failure_of(*take((batch.plans, outcome), row), batch.layout, options)
        status[batch.rows[row]] = f"{kind}: {failure}"
    return done


def _assembled(parts: list[tuple[np.ndarray, np.ndarray]], size: int) -> Any:
    """One column from its pieces, with a missing value wherever no piece has one."""
    column, missing = blank(parts[0][1], size), np.ones(size, bool)
    for rows, values in parts:
        column[rows], missing[rows] = values, np.ma.getmaskarray(values)
    if masked := _WITH_GAPS.get(column.dtype.kind):
        return masked(column, missing)
    return pd.array(column, TEXT) if column.dtype == object else column
