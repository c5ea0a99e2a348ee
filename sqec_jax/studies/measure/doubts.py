"""Reasons to doubt a measurement. They are saved with its times, and every run repeats them."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.base.units import Duration
from sqec_jax.studies.measure.cases import Case
from sqec_jax.timing.measure.sinter_decoders import Compiled, ThroughFiles

_MATCHING = re.compile("(?<!belief)matching|blossom|mwpm", re.IGNORECASE)
# With fewer flipped shots, a good decoder may well get most of them wrong.
_ENOUGH_FLIPS = 30


class Run(NamedTuple):
    """Timed shots, and how many of them were flipped, predicted wrongly, and discarded."""

    nanoseconds: np.ndarray
    flipped: int
    wrong: int
    discarded: int


def about_the_problem(case: Case, model: Any, decode: Compiled | ThroughFiles) -> list[str]:
    """Whether the decoder was given less to do than the circuit's name says."""
    doubts = []
    if _matches(decode.decoder) and (share := _share_of_hyperedges(model)):
        doubts.append(
            f"{100 * share:.3g}% of the errors do not split into edges, and matching ignores "
            "those, so it sees only part of the problem; use a decoder for hypergraphs"
        )
    if case.rounds > 2 * case.readout.repeats + 1:
        doubts.append(
            f"no qubit is measured over {case.readout.repeats} times, so a round may have been "
            "charged too little; check the number of rounds"
        )
    if isinstance(decode, ThroughFiles):
        doubts.append(
            "the decoder has only sinter's file interface, so each time is the mean of many shots "
            "without their set-up, and shows no tail; give it compile_decoder_for_dem"
        )
    return doubts


def about_the_run(run: Run, shots: int, call: int, has_call: bool) -> list[str]:
    """`call` is the nanoseconds of a call from Python, which the times may or may not have."""
    doubts, count, cost = [], len(run.nanoseconds), Duration.rounded(call / 1e9, 3)
    if count < shots:
        doubts.append(f"only {count:,} shots fit in the time limit; raise it to see the tail")
    if run.discarded:
        doubts.append(f"the decoder discarded {run.discarded:,} of the {count:,} shots timed")
    if run.flipped >= _ENOUGH_FLIPS and run.wrong > 0.9 * run.flipped:
        doubts.append(
            f"the decoder got {run.wrong:,} shots wrong, and no decoding at all gets "
            f"{run.flipped:,}; check that it suits the circuit"
        )
    if not has_call:
        doubts.append(f"the times leave out the call from Python, which took {cost}")
    elif call > run.nanoseconds.mean() / 2:
        doubts.append(
            f"most of a time is the call from Python ({cost}); to leave it out, measure with "
            "--no-call-overhead, or call_overhead=False"
        )
    return doubts


def _matches(decoder: Any) -> bool:
    """Whether it is a matching decoder, or holds one, going by the names of their classes."""
    kinds = map(type, (decoder, *getattr(decoder, "__dict__", {}).values()))
    names = [f"{kind.__module__}.{kind.__name__}" for kind in kinds]
    return any(map(_MATCHING.search, names))


def _share_of_hyperedges(model: Any) -> float:
    """By probability, of the errors with a part that is no edge, of one detector or two."""
    total = lost = 0.0
    for error in (step for step in model.flattened() if step.type == "error"):
        parts = [sum(t.is_relative_detector_id() for t in part) for part in error.target_groups()]
        total += (probability := error.args_copy()[0])
        lost += probability * (any(parts) and not {*parts} <= {1, 2})
    return lost and lost / total
