"""Decoders beyond one pool: later steps, batched calls, dedicated decoders and speculation."""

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
    """A rule that gathers several ready decodes into one call of the decoder.

    A batch closes when it is full or when its wait is over, whichever comes first. All its decodes
    finish together.

    Args:
        size: The most decodes in one call.
        wait: The longest time that the first decode of a batch waits for others, as text with a
            unit or in seconds.
    """

    size: int = key(parsers.Whole(1, limits.MAX_BATCH), example="size = 32")
    wait: Duration | str | float = key(parsers.duration, example='wait = "10 us"')


@dataclass(frozen=True, repr=False)
class Speculation(Table):
    """Speculative decoding, in which a window starts on a prediction of its boundaries.

    The window then need not wait for the windows that it depends on. After a misprediction it is
    decoded again.

    Args:
        latency: The time from the arrival of a window's data to the prediction of its boundary, as
            text with a unit or in seconds.
        accuracy: The probability that a prediction is right.
    """

    latency: Duration | str | float = key(parsers.duration, example='latency = "1 us"')
    accuracy: float = key(_SHARE, example="accuracy = 0.9")


@dataclass(frozen=True, repr=False)
class Step(Table):
    """A further decoder in a chain, such as a matching decoder behind a pre-decoder.

    List the steps in `Qec.then`. A decode that skips a step is finished, and skips the rest too.

    Args:
        name: The step's name in results and dotted keys. It cannot be a number, hold a full stop,
            or be the name of a built-in stage.
        decoder: How long the step takes, in any form that `Qec.decoder` accepts.
        placement: The name of the resource that runs it, by default `Qec.placement`.
        probability: The share of the decodes that reach this step and need it.
        latency: The delay between the end of the previous step and this one being ready, as text
            with a unit or in seconds.
        batching: A `Batching`, to serve several decodes with one call.
        assignment: `"pool"` for shared lanes, or `"patch"` for dedicated ones, as in `Qec`.
        speedup: A factor that divides this step's times, on top of `Qec.decode_speedup`.
        scheduling: The order in which its waiting decodes are served: `"arrival"`, `"oldest"` or
            `"gates"`, as in `Qec`.

    Examples:
        A pre-decoder passes about a tenth of its rounds on to a slower decoder.

        >>> import sqec_jax as sq
        >>> matching = sq.Step("matching", "20 us", placement="cpu", probability=0.1)
        >>> qec = sq.Qec(distance=5, cycle="1 us", decoder="300 ns", then=[matching])
        >>> scenario = sq.Scenario(qec, [sq.Job([sq.Protected(rounds=10_000)])])
        >>> sq.simulate(scenario, "explicit").stages.loc[["decode", "matching"], "count"].to_dict()
        {'decode': 10000, 'matching': 1017}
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
