"""Decoders beyond one pool: later steps, batched calls, wired lanes and guessed boundaries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqec_jax.base import limits
from sqec_jax.base.errors import InputError, shown
from sqec_jax.base.names import STAGES
from sqec_jax.base.units import Duration
from sqec_jax.schema import parsers
from sqec_jax.schema.decoders import parse_decoder
from sqec_jax.schema.table import Table, key

_SHARE = parsers.Ratio(0, 1)
_STEP_EXAMPLE = '[{ name = "matching", decoder = "221 us", placement = "cpu" }]'
# A trace and a result's effects use these beside the stages' names.
_TAKEN = (*STAGES, "cycle", "classical", "kind", "total")

parse_assignment = parsers.choice("assignment", ["pool", "patch"])
parse_scheduling = parsers.choice("order of service", ["arrival", "oldest", "gates"])
parse_speedup = parsers.Ratio(1e-6, 1e9)


@dataclass(frozen=True, repr=False)
class Batching(Table):
    """Ready decodes gather into one call, until it has `size` or its first has had `wait`."""

    size: int = key(parsers.Whole(1, limits.MAX_BATCH), example="size = 32")
    wait: Duration | str | float = key(parsers.duration, example='wait = "10 us"')


@dataclass(frozen=True, repr=False)
class Speculation(Table):
    """A window guesses its boundaries `latency` after its data, rightly with `accuracy`."""

    latency: Duration | str | float = key(parsers.duration, example='latency = "1 us"')
    accuracy: float = key(_SHARE, example="accuracy = 0.9")


@dataclass(frozen=True, repr=False)
class Step(Table):
    """A decoder that follows the one before it with `probability`, after `latency`.

    `decoder` takes every form that `qec.decoder` does. `placement` is by default the first step's,
    and `speedup` divides its times, on top of `qec.decode_speedup`. `scheduling` is the order in
    which its waiting decodes are served: `"arrival"`, `"oldest"` or `"gates"`.
    """

    name: str = key(parsers.name, example='name = "matching"')
    decoder: Any = key(parse_decoder, example='decoder = "221 us"')
    placement: str | None = key(parsers.name, None)
    probability: float = key(_SHARE, 1.0)
    latency: Duration | str | float = key(parsers.duration, "0 s")
    batching: Batching | None = key(Batching._parse, None)
    assignment: str = key(parse_assignment, "pool")
    speedup: float = key(parse_speedup, 1.0)
    scheduling: str = key(parse_scheduling, "arrival")

    def _check(self) -> None:
        if self.name in _TAKEN:
            raise InputError(f"{shown(self.name)} is a name of ours; choose another", "name")
        if "." in self.name or self.name.isdecimal():
            problem = "cannot stand in a dotted key; use a word, with no full stop"
            raise InputError(f"{shown(self.name)} {problem}", "name")


_steps = parsers.list_of(Step._parse, _STEP_EXAMPLE)


@parsers.fixed
def parse_steps(given: Any) -> Sequence[Step]:
    steps = _steps(given)
    if len(steps) > limits.MAX_LATER_STEPS:
        raise InputError(f"has {len(steps)} steps; give at most {limits.MAX_LATER_STEPS}")
    for index, step in enumerate(steps):
        if any(step.name == other.name for other in steps[:index]):
            problem = f"two steps are called {shown(step.name)}; rename one"
            raise InputError(problem, f"{index}.name")
    return steps
