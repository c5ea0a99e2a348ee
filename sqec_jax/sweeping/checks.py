"""What holds for a sweep as a whole, so that no row depends on how the sweep is cut up."""

from __future__ import annotations

import numpy as np

from sqec_jax.base.errors import BadKeyError, InputError, unknown
from sqec_jax.base.names import EXACT_MODES
from sqec_jax.base.progress import progress_bar
from sqec_jax.engines import dispatch
from sqec_jax.engines.outcome import Options
from sqec_jax.scenario.keys import parts_of
from sqec_jax.scenario.scenario import Scenario, lanes_of
from sqec_jax.sweeping.candidates import Candidates, each_once, reading
from sqec_jax.sweeping.planning import in_parts
from sqec_jax.sweeping.running import block_size


def survey(
    scenario: Scenario, designs: Candidates, options: Options, progress: bool
) -> tuple[Options, np.ndarray, str]:
    """The options, with reaction times on if any candidate needs them, and each one's seconds.

    The seconds are a rough figure for one core. Every candidate is planned, and none is run. The
    text says what would shorten the longest runs.
    """
    seconds, reactions = np.zeros(designs.size), options.reactions
    if options.mode not in EXACT_MODES:
        return options, seconds, ""
    longest, advice = 0.0, ""
    size = block_size(scenario, options)
    with reading(designs.folder), progress_bar(designs.size, "Checking", progress) as advance:
        for start in range(0, designs.size, size):
            for first, batches, _ in in_parts(scenario, designs.rows(start, start + size)):
                for batch in batches:
                    reactions |= batch.layout.extended
                    total = dispatch.expected_seconds(batch.plans, options.mode) * options.seeds
                    seconds[start + first + batch.rows] = total / len(batch.rows)
                    if total > longest:
                        longest, advice = total, dispatch.advice_for(batch.plans, options)
            advance(start + size)
    return options._replace(reactions=reactions), seconds, advice


def check_keys(scenario: Scenario, designs: Candidates, options: Options) -> None:
    """Refuse a key that no candidate has. The first candidate nearly always settles it."""
    _check_resources(scenario, designs)
    if options.seeds > 1 and any([*parts_of(key)] == ["seed"] for key in designs.values):
        raise InputError("sets the key seed, which is swept too; leave out one of them", "seeds")
    errors, size = [], block_size(scenario, options)
    with reading(designs.folder):
        for start, stop in [(0, 1), *((at, at + size) for at in range(0, designs.size, size))]:
            try:
                next(in_parts(scenario, designs.rows(start, stop), strict=True))
            except BadKeyError as error:
                errors.append(error)
            else:
                return
    raise errors[0]


def _check_resources(scenario: Scenario, designs: Candidates) -> None:
    """`resources.cpuu` would declare a resource that nothing uses, and so change nothing."""
    known = lanes_of(scenario)
    for key in designs.values:
        table, *names = parts_of(key)
        if table != "resources" or len(names) != 1 or names[0] in known:
            continue
        # A swept workload brings resources of its own.
        used = any(other.startswith("workload") for other in designs.values) or any(
            each_once(lambda value, name=names[0]: name in str(value), column).any()
            for column in designs.values.values()
            if column.dtype == object
        )
        if not used:
            problem = unknown("resource", names[0], known).problem
            raise BadKeyError(f"{problem} (no candidate uses it)", key, scenario._file)
