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
    """The code, the decoder and the control hardware that run each protected interval.

    This is the `[qec]` table of a scenario file. After each cycle on the QPU, a round passes
    through five stages: readout, syndrome transfer, decode, feedback transfer and apply. Each stage
    runs on one lane of a resource, where a lane is one core, GPU stream or FPGA.

    A duration is text with a unit, such as `"1 us"`, or a number of seconds.

    Args:
        code: The code, which sets the sizes of syndromes and feedback: `"surface"` (rotated),
            `"surface-unrotated"`, `"toric"`, `"color"`, `"hgp"`, `"bivariate-bicycle"` or a `Code`.
        distance: The code distance.
        cycle: The duration of one cycle of syndrome extraction.
        decoder: How long decoding takes. Give the duration of one decode, which covers one round
            or, with `windowing`, one window. Or give measured times as a `Distribution`, or a
            `Profile`, or a profile's name, decoder family or file.
        window: The number of rounds at which a profile is evaluated, by default the distance. It
            cannot be given with `windowing`.
        batch: The batch size at which a profile is evaluated.
        error_rate: The physical error rate, which profiles and `logical_error` use.
        charge: Whether each round pays its `"share"` of a measured shot, window or batch, or a
            `"whole"` one. By default a profile decides, and measured times are shared. It cannot be
            given with `windowing`.
        backend: The back end, to choose among the profiles of a decoder family or a file.
        device: The device, to choose among those profiles likewise.
        placement: The name of the resource that decodes. With `"controller"`, there are no
            transfers.
        controller: A preset for `readout` and `apply`: `"asic"`, `"cryo-cmos"`, `"fpga"` or
            `"real-time-cpu"`.
        readout: The duration of one readout. By default it is the preset's, or else 132.5 ns.
        apply: The duration of applying one correction, with the same default.
        apply_on: The name of the resource that applies corrections.
        link: The link between the controller and the decoder, as a preset's name or a `Link`.
        transfer: What a transfer occupies. `"endpoint"` holds a lane of the decoder, `"link"` holds
            a lane of `uplink` or `downlink`, and `"pipelined"` holds that lane for the time of
            sending the bytes but not for the latency.
        syndrome_bits: The bits that a syndrome has for each check.
        feedback_bits: The bits that a feedback message has for each data qubit.
        syndrome_bytes: The size of one patch's syndrome in bytes, in place of the code's.
        feedback_bytes: The size of one feedback message in bytes, in place of the code's.
        max_outstanding: The most rounds that a patch may have started but not yet had applied. The
            QPU stalls at this limit. With `"unbounded"` it runs free and never pauses, which is the
            default in a scenario whose intervals all run programs.
        cold_start: A duration that is added once, to the first decode of this decoder on its
            resource. `True` takes the profile's load time.
        effects: Hardware noise and faults, each a preset's name or an `Effect`.
        decode_speedup: A factor that divides every decode time.
        transfer_speedup: A factor that divides the times of both transfers.
        controller_speedup: A factor that divides `readout` and `apply`.
        patches: The number of logical qubits. Each gives one round in every cycle.
        windowing: `"none"` decodes each round on its own. With `"sliding"`, each window waits for
            the one before it. With `"parallel"`, independent windows are followed by a second layer
            between them. `"aligned"` is parallel decoding in which a window that a program's gate
            waits for never waits for a later one. Windows need `max_outstanding="unbounded"`.
        commit: The rounds that a window commits, by default the distance.
        buffer: The further rounds that a window reads, by default the distance. A parallel window
            has a buffer on each side.
        gate_every: The number of rounds between blocking gates, each of which waits until all
            earlier rounds have been applied. By default there are no gates.
        deadline: The reaction time past which a result counts as missed.
        corrections: The probability that a conditional group in a program is needed.
        warm_up: The duration at the start of each interval whose reaction times are left out.
        then: Further decoders that follow this one, each a `Step`.
        batching: A `Batching`, to serve several decodes with one call.
        assignment: `"pool"` lets any free lane take a decode. `"patch"` models dedicated decoders,
            where patch p uses only lane p mod n of the n lanes.
        speculation: A `Speculation`, to start windows on predicted boundaries. It needs
            `windowing`.
        logical_error: The law of logical errors, as in `{"prefactor": 0.1, "threshold": 0.01}`, or
            error counts to fit it to. Those may be a file, a DataFrame or the result of `measure`.
            With it, a result gives the chance of failure.
        scheduling: Which waiting decode a free lane takes. `"arrival"` takes the one that was ready
            first, and `"oldest"` the one with the lowest round number. `"gates"` takes those that a
            gate waits for before any others.
        priority: Whether a round's stages go before the classical work and sends that wait for the
            same resource.

    Raises:
        InputError: If a value is out of range, or two values conflict.

    Examples:
        >>> import sqec_jax as sq
        >>> qec = sq.Qec(
        ...     distance=13,
        ...     cycle="1 us",
        ...     decoder="9 us",
        ...     windowing="sliding",
        ...     max_outstanding="unbounded",
        ... )
        >>> float(qec.decoder)
        9e-06
    """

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
            problem = 'needs windows; set windowing = "sliding", "parallel" or "aligned"'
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
