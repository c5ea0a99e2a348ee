"""The QEC settings of a protected interval."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqec_jax.base import limits
from sqec_jax.base.errors import InputError, located
from sqec_jax.base.units import Duration
from sqec_jax.schema import codes, parsers
from sqec_jax.schema.architectures import (
    Batching,
    Speculation,
    Step,
    parse_assignment,
    parse_scheduling,
    parse_speedup,
    parse_steps,
)
from sqec_jax.schema.codes import Code
from sqec_jax.schema.decoders import TunedProfile, parse_decoder
from sqec_jax.schema.distributions import Distribution
from sqec_jax.schema.effects import Effect, parse_effects
from sqec_jax.schema.links import (
    CONTROLLERS,
    DEFAULT_CONTROLLER,
    DEFAULT_LINK,
    Link,
    given_effects,
    with_noise,
)
from sqec_jax.schema.logical_error import LogicalError, require_below_threshold
from sqec_jax.schema.swept import Column, plain, require, varies
from sqec_jax.schema.table import Table, key
from sqec_jax.timing.catalog import find_profile
from sqec_jax.timing.profile import CHARGES, Profile

Time = Duration | str | float

_BYTES = parsers.Whole(0, 2**50)
_BITS = parsers.Whole(0, 1024)
_WINDOW_ROUNDS = 10**6

_backlog_limit = parsers.number_or(
    parsers.Whole(1, limits.MAX_OUTSTANDING),
    lambda given: isinstance(given, str) and not given.strip().isdigit(),
    parsers.choice("backlog limit (a whole number, or a word)", ["unbounded"]),
)
_windowing = parsers.choice("windowing", ["none", "sliding", "parallel", "aligned"])
_cold_start = parsers.number_or(parsers.duration, lambda v: isinstance(v, bool | np.bool_), bool)


@dataclass(frozen=True, repr=False, kw_only=True)
class Qec(Table):
    """The `[qec]` table. The manual's scenario reference describes every key."""

    code: str | Code = key(codes.parse_code, "surface")
    distance: int = key(parsers.Whole(1, limits.MAX_DISTANCE), example="distance = 13")
    cycle: Time = key(parsers.positive_duration, example='cycle = "1 us"')
    decoder: Time | Profile | Distribution = key(parse_decoder, example='decoder = "12 us"')
    window: int | None = key(parsers.Whole(1, _WINDOW_ROUNDS), None)
    batch: int = key(parsers.Whole(1, 10**9), 1)
    error_rate: float = key(parsers.Ratio(1e-30, 1), 1e-3)
    charge: str | None = key(parsers.choice("charge", CHARGES), None)
    backend: str | None = key(parsers.name, None)
    device: str | None = key(parsers.name, None)
    placement: str = key(parsers.name, "decoder")
    controller: str | None = key(parsers.choice("controller", CONTROLLERS), None)
    readout: Time | None = key(parsers.duration, None)
    apply: Time | None = key(parsers.duration, None)
    apply_on: str = key(parsers.name, "controller")
    link: Link | str = key(Link._parse, DEFAULT_LINK)
    transfer: str = key(parsers.choice("transfer", ["endpoint", "link", "pipelined"]), "endpoint")
    syndrome_bits: int = key(_BITS, 1)
    feedback_bits: int = key(_BITS, 1)
    syndrome_bytes: int | None = key(_BYTES, None)
    feedback_bytes: int | None = key(_BYTES, None)
    max_outstanding: int | str = key(_backlog_limit, 2)
    cold_start: Time | bool = key(_cold_start, "0 s")
    effects: Sequence[Effect | str] = key(parse_effects, ())
    decode_speedup: float = key(parse_speedup, 1.0)
    transfer_speedup: float = key(parse_speedup, 1.0)
    controller_speedup: float = key(parse_speedup, 1.0)
    patches: int = key(parsers.Whole(1, limits.MAX_PATCHES), 1)
    windowing: str = key(_windowing, "none")
    commit: int | None = key(parsers.Whole(1, _WINDOW_ROUNDS), None)
    buffer: int | None = key(parsers.Whole(0, _WINDOW_ROUNDS), None)
    gate_every: int | None = key(parsers.Whole(1, limits.MAX_ROUNDS), None)
    deadline: Time | None = key(parsers.duration, None)
    corrections: float = key(parsers.Ratio(0, 1), 0.5)
    warm_up: Time = key(parsers.duration, "0 s")
    then: Sequence[Step] = key(parse_steps, ())
    batching: Batching | None = key(Batching._parse, None)
    assignment: str = key(parse_assignment, "pool")
    speculation: Speculation | None = key(Speculation._parse, None)
    logical_error: Any = key(LogicalError._parse, None)
    scheduling: str = key(parse_scheduling, "arrival")
    priority: bool = key(parsers.flag, False)

    def _defaults(self) -> dict[str, Any]:
        preset = CONTROLLERS[self.controller] if self.controller else DEFAULT_CONTROLLER
        times = {"readout": Duration.of(preset.readout), "apply": Duration.of(preset.apply)}
        return {**super()._defaults(), **times}

    def _entries(self) -> dict[str, Any]:
        entries = super()._entries() | {"effects": given_effects(self.effects)}
        return {name: value for name, value in entries.items() if name != "effects" or value}

    def _check(self) -> None:
        self._set("effects", with_noise(self.effects, self.link))
        for name in ("readout", "apply"):
            if getattr(self, name) is None:
                self._set(name, self._defaults()[name])
        distance = plain(self.distance)
        if self.code == "color":
            require(distance % 2 == 1, "distance", "a color code has an odd distance; give one")
        if self.code == "bivariate-bicycle":
            problem = "the [[144,12,12]] code has distance 12; give that, or a code of your own"
            require(distance == codes.BICYCLE_DISTANCE, "distance", problem)
        if self.windowing != "none":
            if self.max_outstanding != "unbounded":
                problem = 'decoding windows run free; set it to "unbounded"'
                raise InputError(problem, "max_outstanding")
            for name in ("window", "charge"):
                if getattr(self, name) is not None:
                    raise InputError(
                        "follows from commit and buffer with windowing; remove it", name
                    )
        elif self.speculation is not None:
            problem = 'guesses the boundaries of windows; set windowing = "sliding" or "parallel"'
            raise InputError(problem, "speculation")
        if self.logical_error is not None:
            require_below_threshold(self.logical_error, self.error_rate)
        profile_of(self)
        for index, step in enumerate(self.then):
            with located(f"then.{index}"):
                profile_of(as_first_step(self, step))


def as_first_step(qec: Qec, step: Step) -> Qec:
    """The settings under which a later step would be the only one, to be charged as a first is."""
    speedup: Any = qec.decode_speedup
    if varies(step.speedup) or step.speedup != 1:
        speedup = plain(speedup) * plain(step.speedup)
        speedup = Column("speedup", speedup) if varies(speedup) else speedup
    of_a_step = ("decoder", "batching", "assignment", "scheduling")
    own = {name: getattr(step, name) for name in of_a_step}
    own |= {"placement": step.placement or qec.placement, "decode_speedup": speedup}
    alone = copy.copy(qec)
    for name, value in {**own, "then": (), "backend": None, "device": None}.items():
        alone._set(name, value)
    return alone


def has_two_layers(qec: Qec) -> bool:
    """Whether its windows are parallel ones. Aligned windows differ from those only at merges."""
    return qec.windowing in ("parallel", "aligned")


def decoders_of(qec: Qec) -> list[Qec]:
    """The settings of each step of a decode, the first included."""
    return [qec, *(as_first_step(qec, step) for step in qec.then)]


def overridden(entries: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A table's entries under new ones. A new controller preset brings its own times."""
    replaced = ("readout", "apply") if "controller" in overrides else ()
    return {**{name: v for name, v in entries.items() if name not in replaced}, **overrides}


def profile_of(qec: Qec) -> tuple[Profile | None, str | None]:
    """The decoder's profile before any tuning, and a warning if the generic one stands in."""
    named = qec.decoder.profile if isinstance(qec.decoder, TunedProfile) else qec.decoder
    if not isinstance(named, str):
        return (named if isinstance(named, Profile) else None), None
    with located("decoder"):
        code = codes.code_name(qec.code)
        return find_profile(named, code=code, backend=qec.backend, device=qec.device)
