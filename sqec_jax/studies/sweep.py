"""Many designs, as one table."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from sqec_jax.modes import DEFAULT_BUDGET
from sqec_jax.progress import progress_bar
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.candidates import Candidates
from sqec_jax.studies.evaluate import block_size, evaluate
from sqec_jax.studies.simulate import options_for, require_scenario


def sweep(
    scenario: Scenario,
    candidates: Mapping[str, Any] | pd.DataFrame,
    mode: str = "recurrence",
    *,
    reaction: bool = False,
    budget: int = DEFAULT_BUDGET,
    progress: bool = False,
    client: Any = None,
) -> pd.DataFrame:
    """Run every combination of a grid's values, or every row of a DataFrame.

    Keys are dotted paths into the scenario. The table keeps the candidates' order, and `status`
    is "ok" or says why a row has no metrics. `client` is a Dask client to run on. The other
    arguments are those of `simulate`.
    """
    require_scenario(scenario)
    options, designs = options_for(mode, reaction, budget), Candidates(candidates)
    size, blocks = block_size(scenario, options), []
    if client is not None:
        parts = (designs.rows(start, start + size) for start in range(0, designs.size, size))
        futures = [client.submit(partial(evaluate, scenario, part, options)) for part in parts]
        return joined(client.gather(futures)).set_axis(designs.index)
    with progress_bar(designs.size, "Sweeping", progress) as advance:
        for start in range(0, designs.size, size):
            values = designs.rows(start, start + size)
            blocks.append(evaluate(scenario, values, options, lambda n, at=start: advance(at + n)))
    return joined(blocks).set_axis(designs.index)


def joined(blocks: list[pd.DataFrame]) -> pd.DataFrame:
    """Blocks as one table. They can differ in their columns, as candidates can in resources."""
    table = pd.concat(blocks, ignore_index=True)
    last = ["caveats", "status"]
    return table[[*table.columns.drop(last), *last]]
