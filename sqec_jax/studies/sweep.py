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
    """Run every combination of a grid's values, or every row of a DataFrame or a CSV file.

    Keys are dotted paths into the scenario. The table keeps the candidates' order, and `status`
    is "ok" or says why a row has no metrics. `client` is a Dask client to run on. With `out`, a
    .csv or .parquet path, rows are saved as they finish and the same call resumes, as does one with
    more candidates. `columns` names the only metrics to keep beside `makespan`, `caveats` and
    `status`; an approximate mode then skips the work of the others. The other arguments are those
    of `simulate`.

    **Saving.** Rows run in chunks of about 10 s, sized by how long the last one took. A chunk that
    turns out far slower is given up after 30 to 60 s and run again in parts. A single candidate is
    never split, so one that takes an hour starts again if it is interrupted. Writing the table
    takes room for it and its chunks at once. These are refused:

    - **Changed inputs:** a candidate changed or removed; another scenario, mode, option or release;
      or other contents in a profile or data file. The message says which. Files count by their
      contents, so a study's folder can move, and a sweep can be started here and finished on a
      cluster.
    - **A second writer,** while the first is running. On a network file system, this needs one that
      supports locks.
    - **Any other file under that name,** including a finished table that has been edited since. An
      empty file, or a table in which no candidate ran, is replaced.

    **On a cluster:**

    - Workers can join and leave. A dead worker's chunks run on another, and whenever no worker is
      left the sweep waits and says so. It keeps two chunks waiting for each thread, so an adaptive
      cluster doubles while there is work.
    - A chunk on which Dask gives up, because its workers keep dying, is run alone and in ever
      smaller parts. The candidate at fault gets a `failed` row, and the others finish. After eight
      such candidates in a row, the sweep stops.
    - Warnings and progress come back to you. When you interrupt the sweep, the workers drop its
      chunks.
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
