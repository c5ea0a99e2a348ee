"""Exact runs and their slopes as a function that JAX can transform."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.arrays.plan import Plan
from sqec_jax.base.errors import InputError
from sqec_jax.engines.passes import backward
from sqec_jax.plan.build import Layout, build
from sqec_jax.plan.key_values import changes_for
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.differences.runs import Runs
from sqec_jax.studies.gradients.pathwise import REACTIONS
from sqec_jax.studies.gradients.sampled_slopes import SampledSlopes

_OF_PROGRAMS = ("program.stretch", "program.cycles", "program.gate_wait.mean")


def metrics_by_callback(
    scenario: Scenario, keys: Sequence[str], reaction: bool, holds_rounds: bool, inputs: Array
) -> dict[str, Array]:
    """The metrics at `inputs`, and NaN for a design that is refused or that has no end."""
    plans, layout = build(scenario)
    shapes = _shapes_of(plans, layout, reaction)

    def runs_at(inputs: np.ndarray) -> Runs:
        changes = changes_for(scenario, dict(zip(keys, inputs.tolist(), strict=True)))
        return Runs(scenario.replace(changes), reaction, holds_rounds)

    # Each group has a callback of its own, which a caller's `jit` drops if it is not used.
    groups = [(list(shapes), ["makespan", *REACTIONS * reaction])]
    if reaction and backward.suits(plans):
        others = [name for name in shapes if name not in REACTIONS]
        groups = [(others, ["makespan"]), (list(REACTIONS), list(REACTIONS))]

    def named(names: list[str], row: Array) -> dict[str, Array]:
        parts = jnp.split(row, np.cumsum([math.prod(shapes[name]) for name in names])[:-1])
        return {name: part.reshape(shapes[name]) for name, part in zip(names, parts, strict=True)}

    def size_of(names: Iterable[str]) -> int:
        return sum(math.prod(shapes[name]) for name in names)

    def values_at(inputs: np.ndarray) -> np.ndarray:
        values = runs_at(inputs).values
        return np.hstack([values[name] for name in shapes])

    @jax.custom_jvp
    def run(inputs: Array) -> dict[str, Array]:
        return named(list(shapes), _on_host(values_at, (size_of(shapes),), inputs))

    @run.defjvp
    def run_with_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
        changes = {}
        for names, wanted in groups:
            slopes_at = partial(_slopes, runs_at, keys, names, wanted)
            rows = _on_host(slopes_at, (len(keys), size_of(names)), *primals)
            changes |= named(names, tangents[0] @ rows)
        return run(*primals), changes

    return run(inputs)


def _slopes(
    runs_at: Callable[[np.ndarray], Runs],
    keys: Sequence[str],
    names: list[str],
    wanted: list[str],
    inputs: np.ndarray,
) -> np.ndarray:
    """A row for each key."""
    found = SampledSlopes(runs_at(inputs), keys, wanted)
    return np.array(
        [np.hstack([found.slope(key, name).gradient for name in names]) for key in keys]
    )


def _shapes_of(plans: Plan, layout: Layout, reaction: bool) -> dict[str, tuple[int, ...]]:
    names = ["makespan", "rounds", "stall", "backlog_area"]
    names += [f"stages.{stage}.{part}" for stage in layout.stages for part in ("service", "wait")]
    names += [f"resources.{r}.{part}" for r in layout.resources for part in ("utilisation", "wait")]
    names += [*REACTIONS * reaction, *_OF_PROGRAMS * (plans.programs is not None)]
    return {**dict.fromkeys(names, ()), "job_completion": (len(layout.jobs),)}


def _on_host(function: Callable[[np.ndarray], Any], shape: tuple[int, ...], inputs: Array) -> Array:
    """Floats cross as pairs of words, as 64 bits are not enabled in the callback's thread."""

    def on_words(words: Any) -> np.ndarray:
        try:
            result = function(np.array(words).view(np.float64)[..., 0])
        except InputError:
            result = np.full(shape, np.nan)
        return np.ascontiguousarray(result, np.float64)[..., None].view(np.uint32)

    words = jax.pure_callback(
        on_words,
        jax.ShapeDtypeStruct((*shape, 2), jnp.uint32),
        lax.bitcast_convert_type(inputs, jnp.uint32),
        vmap_method="sequential",
    )
    return lax.bitcast_convert_type(words, jnp.float64)
