"""What could set a design's pace, and what each such limit would need in order to keep up."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sqec_jax.analysis.loads import SATURATED
from sqec_jax.arrays.plan import READOUT, Plan
from sqec_jax.engines.outcome import Outcome
from sqec_jax.plan.build import Layout
from sqec_jax.results.diagnosis import loads_of
from sqec_jax.schema.qec import decoders_of, profile_of

ROUND_TRIP, WINDOW_CHAIN = "round trip", "window chain"
Limits = dict[str, dict[str, Any]]


def limits_of(plans: Plan, outcomes: Outcome, layout: Layout) -> Limits:
    """For a batch of one, from the heaviest down: each limit's `load`.

    A resource also `has` its lanes and `needs` the fewest that bring the load to 1, and the round
    trip likewise for `max_outstanding`.
    """
    pipelines = plans.pipelines
    loads = loads_of(plans, outcomes)[0][0]
    limits: Limits = {}
    for row in np.flatnonzero(outcomes.count[0, :, READOUT] > 0).tolist():
        known = [
            (layout.resources[index], int(plans.lanes[0, index]))
            if index < len(layout.resources)
            else ("", 0)
            for index in pipelines.resource[0, row].tolist()
        ]
        known += [(ROUND_TRIP, int(pipelines.max_outstanding[0, row])), (WINDOW_CHAIN, 0)]
        is_dedicated = [0] * len(known)
        if pipelines.architecture is not None:
            is_dedicated = [*pipelines.architecture.dedicated[0, row].tolist(), 0, 0]
        for (name, has), dedicated, load in zip(
            known, is_dedicated, loads[row].tolist(), strict=True
        ):
            if name and load > limits.get(name, {"load": 0})["load"]:
                patches = int(pipelines.patches[0, row]) * dedicated
                limits[name] = {"load": load, **_needs(has, load / SATURATED, patches)}
    return dict(sorted(limits.items(), key=lambda entry: -entry[1]["load"]))


def _needs(has: int, load: float, assigned_patches: int) -> dict[str, int]:
    if not assigned_patches:
        return {"has": has, "needs": math.ceil(has * load)} if has else {}
    # A dedicated lane takes whole patches, and no number of lanes helps if one is too much for it.
    fitting = math.floor(-(-assigned_patches // has) / load)
    return {"has": has, "needs": -(-assigned_patches // fitting)} if fitting else {"has": has}


def close_calls(limits: Limits, layout: Layout) -> list[str]:
    """A note for each fitted profile whose own error could turn the verdict."""
    heaviest, notes = next(iter(limits), ""), []
    for qec in (own for whole in layout.settings for own in decoders_of(whole)):
        profile = profile_of(qec)[0]
        error = (profile and profile.errors.p95_error) or 1
        if profile and heaviest in (qec.placement, WINDOW_CHAIN):
            load = limits[heaviest]["load"]
            if 1 / error < load < error and error > 1.01:
                notes.append(
                    f"The load is within the error of {profile.name} ({error:.3g}x at the 95th "
                    "percentile), so the verdict could go either way."
                )
    return list(dict.fromkeys(notes))
