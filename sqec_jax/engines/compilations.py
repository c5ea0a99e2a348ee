"""Whether compiling is worth it: what it would still cost, against the explicit engine's time.

The seconds are rough figures for one core. They scale together from one machine to another, and
only choose between engines that give equal integers. No clock is read, so a choice is repeatable.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import jax
import numpy as np

from sqec_jax import __version__
from sqec_jax.analysis.loads import expected_cycles, stage_rates
from sqec_jax.arrays.plan import Plan, on_rows, pick
from sqec_jax.engines.outcome import Options
from sqec_jax.engines.passes import selection
from sqec_jax.engines.recurrence import shapes

_EVENT_SECONDS, _HASH_SECONDS, _START_SECONDS = 1.1e-6, 3e-6, 1e-3
_PAPER_SECONDS, _EVENTS_SECONDS = 1.5, 2.8
# What JAX's cache on disk does not spare.
_TRACING_SECONDS = 0.8
# The explicit engine is given up once it has cost this many compilations.
_PATIENCE = 1.5
_MARK = "sqec-shape-"

# For each shape, what the explicit engine has spent on it in this process.
_spent: defaultdict[str, float] = defaultdict(float)
_compiled: set[str] = set()


def explicit_work(plans: Plan) -> tuple[float, float]:
    """The events that the explicit engine is expected to take on a batch, and their seconds."""
    pipelines, index = plans.pipelines, plans.steps.pipeline
    rates = stage_rates(pipelines) * pipelines.patches[..., None]
    hashes = np.zeros(rates.shape)
    if pipelines.effects is not None:
        hashes += (pipelines.effects.odds[..., 0] > 0).sum(-1)
    if pipelines.draws is not None:
        hashes += on_rows(pipelines.draws.scale > 0)
    cycles = expected_cycles(plans)
    a_cycle = 1 + pipelines.patches + rates.sum(-1)
    events = float((cycles * pick(a_cycle, index)).sum()) + 10 * index.size
    hashed = float((cycles * pick((rates * hashes).sum(-1), index)).sum())
    return events, events * _EVENT_SECONDS + hashed * _HASH_SECONDS + len(index) * _START_SECONDS


class Compilation:
    """The one that a batch would need first."""

    def __init__(self, plans: Plan, options: Options) -> None:
        tokens = int(shapes.tokens_needed(plans, options.reactions).max())
        shape = shapes.shape_for(plans, tokens, options.reactions, options.contracts)
        shape = shapes.common_if_short(shape, plans) if options.alone else shape
        as_arrays = selection.suits(plans, options).all()
        leaves, structure = jax.tree.flatten(plans)
        sizes = [leaf.shape[1:] for leaf in leaves]
        facts = (__version__, jax.__version__, shape, bool(as_arrays), options.alone, sizes)
        self._name = hashlib.sha256(f"{facts}{structure}".encode()).hexdigest()[:32]
        self._whole = _PAPER_SECONDS if shape.capacity is None else _EVENTS_SECONDS
        self._plans = plans

    @cached_property
    def _work(self) -> tuple[float, float]:
        return explicit_work(self._plans)

    def events_instead(self) -> int:
        """How many events the explicit engine may take in its place: none if that is slower.

        Earlier runs of the shape count too, so a loop of short runs soon compiles.
        """
        cost = self._seconds_left()
        if not cost or _spent[self._name] + self._work[1] >= cost:
            return 0
        events, seconds = self._work
        return int(_PATIENCE * cost * events / seconds)

    def note_avoided(self, taken: int) -> None:
        events, seconds = self._work
        _spent[self._name] += seconds * max(taken / events, 1)

    def note_done(self) -> None:
        if self._name not in _compiled and (mark := self._mark()):
            with contextlib.suppress(OSError):
                mark.touch()
        _compiled.add(self._name)

    def _seconds_left(self) -> float:
        if self._name in _compiled:
            return 0.0
        with contextlib.suppress(OSError):
            if (mark := self._mark()) and mark.exists():
                return _TRACING_SECONDS
        return self._whole

    def _mark(self) -> Path | None:
        """An empty file beside JAX's cache entries, whose own names only tracing would tell."""
        settings = jax.config.values
        folder = settings["jax_compilation_cache_dir"]
        is_on = folder and settings["jax_enable_compilation_cache"]
        return Path(folder, _MARK + self._name) if is_on else None
