"""A plan and its slopes, with no compilation: JAX differentiates, and NumPy does the sums.

A plan takes a few hundred operations on tiny arrays, and which ones depends on the scenario. XLA
would spend a thousand times longer compiling them than NumPy spends running them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from sqec_jax.arrays.plan import Plan
from sqec_jax.base.units import Duration
from sqec_jax.plan.build import Layout, build
from sqec_jax.plan.key_values import changes_for
from sqec_jax.plan.smooth import SmoothClock
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.schema.swept import Column

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "add", "ceil", "exp", "floor", "log", "sign")},
    **{"sub": np.subtract, "mul": np.multiply, "neg": np.negative, "add_any": np.add},
    **{"pow": np.power, "max": np.maximum, "min": np.minimum, "rem": np.fmod},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "and": np.bitwise_and, "or": np.bitwise_or},
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
    # The cast and the reshaping that follow every operation are all that these need.
    **dict.fromkeys(("stop_gradient", "convert_element_type", "squeeze", "copy"), np.asarray),
}


def built_at(
    scenario: Scenario, keys: Sequence[str], rounds: str, inputs: Any
) -> tuple[Plan, Layout]:
    """With the keys' values, which may be tracers, set to `inputs`."""
    changes = changes_for(scenario, dict(zip(keys, inputs[:, None], strict=True)))
    changed = scenario.replace({key: Column(key, value) for key, value in changes.items()})
    clock = SmoothClock(Duration.of(scenario.tick), rounds == "continuous")
    return build(changed, clock=clock)


def plans_at(scenario: Scenario, keys: Sequence[str], rounds: str, inputs: Any) -> Plan:
    return jax.tree.map(jnp.asarray, built_at(scenario, keys, rounds, inputs)[0])


def plan_and_slopes(plans_of: Callable[[Any], Plan], inputs: np.ndarray) -> tuple[Plan, Plan]:
    """The slopes have the inputs along a last axis, and are None for arrays of integers."""

    def moving(inputs: Any) -> tuple[Plan, Plan]:
        return eqx.filter(plans := plans_of(inputs), eqx.is_inexact_array), plans

    def along(inputs: Any, direction: Any) -> tuple[Plan, Plan]:
        return jax.jvp(moving, (inputs,), (direction,), has_aux=True)[1:]

    program, shapes = jax.make_jaxpr(along, return_shape=True)(inputs, inputs)
    with np.errstate(all="ignore"):
        runs = [_evaluated(program, [inputs, direction]) for direction in np.eye(len(inputs))]
    slopes, plans = zip(*map(jax.tree.structure(shapes).unflatten, runs), strict=True)
    return plans[0], jax.tree.map(lambda *each: np.stack(each, -1), *slopes)


def _evaluated(program: Any, arguments: Sequence[Any]) -> list[np.ndarray]:
    jaxpr = program.jaxpr
    given = zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True)
    known = dict(given)

    def read(atom: Any) -> np.ndarray:
        dtype = atom.aval.dtype
        return np.asarray(atom.val if isinstance(atom, Literal) else known[atom], dtype)

    for equation in _needed(jaxpr):
        results = _applied(equation, [read(atom) for atom in equation.invars])
        for name, result in zip(equation.outvars, results, strict=True):
            known[name] = np.asarray(result).astype(name.aval.dtype).reshape(name.aval.shape)
    return [read(atom) for atom in jaxpr.outvars]


def _needed(jaxpr: Any) -> list[Any]:
    wanted, equations = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if not wanted.isdisjoint(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            equations.append(equation)
    return equations[::-1]


def _applied(equation: Any, operands: list[np.ndarray]) -> Sequence[Any]:
    """What is not known here is left to JAX, which gives the same result after compiling it."""
    name, options, first = equation.primitive.name, equation.params, next(iter(operands), None)
    if name in _ELEMENTWISE:
        return [_ELEMENTWISE[name](*operands)]
    if name == "jit":
        return _evaluated(options["jaxpr"], operands)
    if first is not None and (result := _rearranged(name, options, first, operands)) is not None:
        return [result]
    result = equation.primitive.bind(*operands, **options)
    return result if equation.primitive.multiple_results else [result]


def _rearranged(name: str, options: Any, first: np.ndarray, operands: list[np.ndarray]) -> Any:
    match name:
        case "div" if first.dtype.kind == "f":
            return first / operands[1]
        case "integer_pow":
            return first ** options["y"]
        case "round" if not options["rounding_method"]:
            return np.trunc(first) + np.trunc(2 * (first - np.trunc(first)))
        case "reshape" if options["dimensions"] is None:
            return first
        case "concatenate":
            return np.concatenate(operands, options["dimension"])
        case "slice" if options["strides"] is None:
            return first[tuple(map(slice, options["start_indices"], options["limit_indices"]))]
        case "broadcast_in_dim":
            shape, kept = options["shape"], options["broadcast_dimensions"]
            added = [axis for axis in range(len(shape)) if axis not in kept]
            return np.broadcast_to(np.expand_dims(first, added), shape)
        case "gather" if first.ndim == 1 and options["slice_sizes"] == (1,):
            return first[operands[1]]
    return None
