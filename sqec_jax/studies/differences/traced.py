"""Exact runs and their differences as a function that JAX can transform."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.base.errors import InputError
from sqec_jax.plan.arrays import Plan
from sqec_jax.plan.build import Layout, build
from sqec_jax.plan.key_values import changes_for
from sqec_jax.results.reactions import QUANTILES
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.studies.differences.runs import Runs
from sqec_jax.studies.differences.slopes import Differences

_REACTIONS = tuple(f"reaction.{name}" for name in ("mean", *QUANTILES))
_OF_PROGRAMS = ("program.stretch", "program.cycles", "program.gate_wait.mean")


def metrics_by_callback(
    scenario: Scenario, keys: Sequence[str], reaction: bool, holds_rounds: bool, inputs: Array
) -> dict[str, Array]:
    """The metrics at `inputs`, and NaN for a design that is refused or that has no end."""
    plans, layout = build(scenario)
    shapes = _shapes_of(plans, layout, reaction)
    sizes = [math.prod(shape) for shape in shapes.values()]
    wanted = ["makespan", *_REACTIONS * reaction]

    def evaluated(with_slopes: bool, inputs: np.ndarray) -> np.ndarray:
        """A row of values, and one of slopes for each key."""
        changes = changes_for(scenario, dict(zip(keys, inputs.tolist(), strict=True)))
        runs = Runs(scenario.replace(changes), reaction, holds_rounds)
        if not with_slopes:
            values = runs.own()[0]
            return np.hstack([values[name] for name in shapes])
        found = Differences(runs, keys, wanted)
        slopes = [[found.slope(key, name).gradient for name in shapes] for key in keys]
        return np.array([*map(np.hstack, [[found.values[name] for name in shapes], *slopes])])

    @jax.custom_jvp
    def run(inputs: Array) -> Array:
        return _on_host(partial(evaluated, False), (sum(sizes),), inputs)

    @run.defjvp
    def run_with_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        rows = _on_host(partial(evaluated, True), (1 + len(keys), sum(sizes)), *primals)
        return rows[0], tangents[0] @ rows[1:]

    parts = jnp.split(run(inputs), np.cumsum(sizes)[:-1])
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


def _shapes_of(plans: Plan, layout: Layout, reaction: bool) -> dict[str, tuple[int, ...]]:
    names = ["makespan", "rounds", "stall", "backlog_area"]
    names += [f"stages.{stage}.{part}" for stage in layout.stages for part in ("service", "wait")]
    names += [f"resources.{r}.{part}" for r in layout.resources for part in ("utilisation", "wait")]
    names += [*_REACTIONS * reaction, *_OF_PROGRAMS * (plans.programs is not None)]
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
