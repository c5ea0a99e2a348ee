"""Many designs, as one table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.base.errors import SqecWarning
from sqec_jax.base.names import DEFAULT_BUDGET
from sqec_jax.base.progress import progress_bar
from sqec_jax.base.warning_filters import each_warning_once
from sqec_jax.engines.dispatch import warn_if_long
from sqec_jax.importers.programs import each_program_once
from sqec_jax.results.columns import checked_columns, needs_reactions
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.simulate import options_for, require_scenario
from sqec_jax.sweeping import chunks, cluster
from sqec_jax.sweeping.candidates import Candidates, Given
from sqec_jax.sweeping.checks import check_keys, survey
from sqec_jax.sweeping.fingerprints import Files, fingerprints
from sqec_jax.sweeping.row_index import row_index_of
from sqec_jax.sweeping.running import OK
from sqec_jax.sweeping.store import Store
from sqec_jax.sweeping.tabulating import Assembly, in_order, tabulate


@each_program_once()
def sweep(
    scenario: Scenario,
    candidates: Given,
    mode: str = "recurrence",
    *,
    reaction: bool = False,
    budget: int = DEFAULT_BUDGET,
    progress: bool = False,
    client: Any = None,
    out: str | os.PathLike[str] | None = None,
    seeds: int = 1,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Simulate many variations of a scenario, and return one row for each.

    Args:
        scenario: The design that the candidates vary.
        candidates: The variations, by dotted keys such as `"qec.distance"`. A dictionary of lists
            gives every combination of their values. A DataFrame or a table's file gives one
            candidate in each row.
        mode: How to simulate, as for `simulate`.
        reaction: Whether to add the reaction times and the peak backlog, as for `simulate`.
        budget: The most rounds in a row that mode `"certified"` runs without skipping any.
        progress: Whether to show a progress bar.
        client: A Dask client on whose cluster to run. By default the sweep runs in this process.
        out: A .csv or .parquet path to which rows are saved as they finish. The same call then
            resumes a stopped sweep, and a call with more candidates runs only the new ones.
        seeds: The number of seeds to run for each candidate. Several add `seeds.*` error bars.
        columns: The only metrics to keep beside `makespan`, `caveats` and `status`. An approximate
            mode then skips the work of the others. By default all are kept.

    Returns:
        A table in the candidates' order, with their keys and then their metrics. A metric is named
        by its dotted path in `Result.to_dict`, as in `makespan`, `keeps_up`, `load`, `paced_by` and
        `reaction.p99`, and times are in seconds. `caveats` says what a row assumes or approximates.
        `status` is `"ok"`, or says why the row has no metrics, so one bad candidate does not stop
        the others.

    Raises:
        InputError: If a key is unknown, an argument is invalid, or `out` cannot be resumed.

    Examples:
        >>> import sqec_jax as sq
        >>> scenario = sq.load("example:one-stream").replace(
        ...     {"jobs.0.stages.0.rounds": 1000, "qec.max_outstanding": 32}
        ... )
        >>> table = sq.sweep(scenario, {"resources.cpu": [8, 16, 24]}, "explicit")
        >>> table[["resources.cpu", "keeps_up", "load"]].round(2)
           resources.cpu  keeps_up  load
        0              8     False  2.85
        1             16     False  1.43
        2             24      True  0.95

    **Saving.** Rows run in chunks of about 10 s, sized by how long the last one took. A chunk that
    turns out far slower is abandoned after 30 to 60 s and run again in parts. A single candidate is
    never split, so one that takes an hour starts again if it is interrupted. Writing the table
    needs disk space for both the table and its chunks. A sweep refuses `out` in three cases:

    - **The inputs have changed.** A candidate was changed or removed; the scenario, the mode, an
      option or the release differs; or a profile or data file has other contents. The message says
      which. Files are compared by their contents, so a study's folder can move, and a sweep can be
      started on one machine and finished on a cluster. A sweep that release 0.1.0 began is
      continued, with a warning.
    - **Another sweep is writing to it.** On a network file system, this check needs locks.
    - **Some other file has that name,** which includes a finished table that was edited since. An
      empty file, or a table in which no candidate ran, is replaced.

    **On a cluster.**

    - Workers can join and leave. A dead worker's chunks run on another, and if no worker is left,
      the sweep waits and says so. It keeps two chunks waiting for each thread, so an adaptive
      cluster doubles in size while there is work.
    - If Dask gives up on a chunk because its workers keep dying, the chunk is run alone and in ever
      smaller parts. The candidate at fault gets a `failed` row, and the others finish. After eight
      such candidates in a row, the sweep stops.
    - Warnings and progress come back to your process. When you interrupt the sweep, the workers
      drop its chunks.
    """
    # Expand.
    require_scenario(scenario)
    asked = checked_columns(columns)
    options = options_for(mode, reaction or needs_reactions(asked or ()), budget, seeds)
    options, designs = options._replace(columns=asked), Candidates(candidates)

    # Check the arguments and the keys, and that `out` holds nothing but this sweep.
    store = None if out is None else Store(out)
    if client is not None:
        cluster.require_client(client)
    check_keys(scenario, designs, options)
    files, paced = Files(designs), store is not None or client is not None
    if paced:
        files.gather(scenario, designs)
    opened = nullcontext()
    if store:
        inputs = fingerprints(scenario, designs, options, files)
        opened = store.opened(inputs, row_index_of(designs, files), [*designs.values])
    with opened, each_warning_once():
        if store and store.finished:
            return tabulate(designs, {str(name): kept.array for name, kept in store.read().items()})
        places = store.places if store else None
        queue = designs if places is None else designs.only(places)

        # Plan. Whole blocks are fastest; smaller chunks are for saving early, and for sharing out.
        options, seconds, advice = survey(scenario, queue, options, progress)
        has_reactions = options.reactions and asked is None
        assembly = store.resumed(progress, has_reactions) if store else Assembly(designs.size)
        workers = 1 if client is None else max(len(client.nthreads()), 1)
        resumable = "" if store else "; with an output file, a stopped sweep can resume"
        warn_if_long(seconds[assembly.to_do].sum() / workers, advice + resumable)
        study = chunks.Study(scenario, options, designs.folder, files, paced)
        pacer = chunks.Pacer(study, assembly.to_do, seconds)

        # Run.
        run = chunks.run_here if client is None else partial(cluster.run_on, client)
        left, finished = pacer.rows_left(), 0
        resuming = f"Resuming, {left:,} of {designs.size:,} to go:"
        with (
            progress_bar(left, resuming if left < designs.size else "Sweeping", progress) as show,
            closing(run(study, queue, pacer, lambda done: show(finished + done))) as results,
        ):
            for rows, chunk in results:
                if store:
                    store.save(rows, chunk)
                assembly.add(rows.start, chunk)
                show(finished := finished + len(rows))

        # Tabulate, and save.
        found = assembly.columns()
        if places is not None:
            back = np.argsort(places)
            for name, column in found.items():
                found[name] = column[back]
        table = tabulate(designs, {name: found[name] for name in in_order(found)})
        if store:
            store.finish(table, progress)
    if (absent := [name for name in asked or () if name not in table]) and OK in found["status"]:
        problem = f"no candidate has {', '.join(absent)} in mode {mode}"
        warnings.warn(f"columns: {problem}; leave it out to see what they have", SqecWarning, 3)
    return table
