"""Hardware effects: deterministic, hashed additions to the times of a round's stages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sqec_jax.base.errors import InputError, located, unknown
from sqec_jax.base.limits import MAX_EFFECTS
from sqec_jax.base.names import STAGES
from sqec_jax.base.units import Duration
from sqec_jax.schema import parsers
from sqec_jax.schema.table import Table, key, keys_of, parse_key

_TRANSFERS = ("syndrome", "feedback")


class Kind(NamedTuple):
    stages: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


KINDS = {
    "jitter": Kind(_TRANSFERS, ("sigma",)),
    "tail": Kind(_TRANSFERS, ("probability", "delay")),
    "retry": Kind(_TRANSFERS, ("probability",), ("delay",)),
    "machine": Kind(("decode",), (), ("slowdown", "drift", "ramp", "delay", "probability")),
    "fault": Kind(("decode",), ("probability", "delay")),
}


def _fault(probability: float, delay: str, **more: Any) -> dict[str, Any]:
    return {"kind": "fault", "probability": probability, "delay": delay, **more}


# The paper names these effects and prints no values: every number here is assumed.
PRESETS: dict[str, dict[str, Any]] = {
    "link-jitter": {"kind": "jitter", "sigma": "35 ns"},
    "link-tail": {"kind": "tail", "probability": 1e-3, "delay": "8 us"},
    "link-retry": {"kind": "retry", "probability": 2e-4, "delay": "10 us"},
    "performance-drift": {"kind": "machine", "drift": 0.02, "ramp": 100_000},
    "thermal": {"kind": "machine", "slowdown": 0.05, "stages": STAGES},
    "os-noise": {"kind": "machine", "probability": 2e-3, "slowdown": 0.5, "delay": "5 us"},
    "campaign-efficiency": {"kind": "machine", "slowdown": 0.02, "drift": 0.03, "ramp": 10**9},
    "semiconductor-exposure": {"kind": "machine", "drift": 0.01, "ramp": 10**9, "stages": STAGES},
    "correctable-memory": _fault(1e-4, "20 us"),
    "uncorrectable-gpu-memory": _fault(1e-11, "30 s"),
    "xid-reset": _fault(1e-10, "5 s"),
    "nvlink-error": _fault(1e-5, "200 us", stages=_TRANSFERS),
    "job-failure": _fault(1e-12, "120 s"),
    "host-dram": _fault(1e-6, "100 us"),
    "storage-artifact": _fault(1e-9, "50 ms"),
    "node-drain": _fault(1e-13, "600 s"),
}
COMBINATIONS = {
    "stress": (
        "link-jitter",
        "link-tail",
        "link-retry",
        "performance-drift",
        "thermal",
        "os-noise",
        "correctable-memory",
        "nvlink-error",
    )
}

period = parsers.Whole(1, 2**31)
_stages = parsers.list_of(parsers.choice("stage", STAGES), '["decode"]')


def _preset_name(given: Any) -> str:
    if isinstance(given, str) and given in COMBINATIONS:
        raise InputError(
            f"{given!r} is several effects; list it by name, as in effects = [{given!r}]"
        )
    if not isinstance(given, str) or given not in PRESETS:
        raise unknown("effect", given, [*COMBINATIONS, *PRESETS])
    return given


@dataclass(frozen=True, repr=False)
class Effect(Table):
    """A source of hardware noise or faults that lengthens some of a round's stages.

    Give a `kind` and the arguments of that kind, or start from a `preset`. The scenario's `seed`
    fixes every random delay. With T as the stage's own time, the kinds add these delays:

    - `"jitter"` adds `sigma` times the magnitude of a standard normal variable.
    - `"tail"` adds, with `probability`, an exponential time whose mean is `delay`.
    - `"retry"` adds T + `delay` for each retry. Each attempt fails with `probability`, up to eight
      times.
    - `"machine"` adds T × (`slowdown` + the drift so far) + `delay`. It does so always, or with
      `probability` if that is given.
    - `"fault"` adds `delay` with `probability`.

    Args:
        kind: One of the five kinds above, by default the preset's.
        name: The effect's name in results, by default that of its preset or its kind.
        stages: The stages that it delays, from `"readout"`, `"syndrome"`, `"decode"`, `"feedback"`
            and `"apply"`. Unless a preset says otherwise, jitter, tails and retries delay both
            transfers, and the other kinds delay the decode.
        probability: The probability that it strikes one stage of one round.
        delay: The delay, as text with a unit or in seconds.
        sigma: The scale of the jitter, as text with a unit or in seconds.
        slowdown: The fraction of T that is added, so 0.05 makes a stage 5% slower.
        drift: A further fraction of T, which grows linearly from zero in each interval.
        ramp: The number of rounds after which the whole `drift` is reached.
        period: The number of rounds after which the delays repeat, which lets a long run skip
            ahead. By default they never repeat.
        preset: The name of a preset, such as `"link-tail"`, whose values are the defaults. They are
            assumed and not measured. `sqec list effects` shows them all.
    """

    kind: str | None = key(parsers.choice("kind of effect", KINDS), None)
    name: str | None = key(parsers.name, None)
    stages: tuple[str, ...] | None = key(_stages, None)
    probability: float | None = key(parsers.Ratio(0, 1), None)
    delay: Duration | str | float | None = key(parsers.duration, None)
    sigma: Duration | str | float | None = key(parsers.duration, None)
    slowdown: float | None = key(parsers.Ratio(0, 100), None)
    drift: float | None = key(parsers.Ratio(0, 100), None)
    ramp: int | None = key(parsers.Whole(1, 2**32), None)
    period: int | None = key(parsers.fixed(period), None)
    preset: str | None = key(parsers.fixed(_preset_name), None)

    @classmethod
    def _parse(cls, given: Any) -> Self:
        return cls(preset=_preset_name(given)) if isinstance(given, str) else super()._parse(given)

    def _defaults(self) -> dict[str, Any]:
        preset = PRESETS[self.preset] if self.preset else {}
        values = {name: parse_key(Effect, name, value) for name, value in preset.items()}
        kind = self.kind or values.get("kind")
        if kind is None:
            raise InputError(f"is missing; give one of {', '.join(KINDS)}, or a preset", "kind")
        blank = dict.fromkeys(keys_of(Effect))
        return {**blank, "name": self.preset or kind, "stages": KINDS[kind].stages, **values}

    def _check(self) -> None:
        for name, value in self._defaults().items():
            if getattr(self, name) is None:
                self._set(name, value)
        kind = KINDS[str(self.kind)]
        own = (*kind.required, *kind.optional)
        for name in ("probability", "delay", "sigma", "slowdown", "drift", "ramp"):
            if getattr(self, name) is None and name in kind.required:
                raise InputError(f"is missing; a {self.kind} effect needs it", name)
            if getattr(self, name) is not None and name not in own:
                raise InputError(f"has no meaning here; a {self.kind} takes {', '.join(own)}", name)
        if not self.stages:
            raise InputError(f"is empty; list some of {', '.join(STAGES)}", "stages")
        if (self.drift is None) != (self.ramp is None):
            raise InputError("give drift and ramp together: the drift is reached after ramp rounds")
        if self.kind == "machine" and (self.slowdown, self.drift, self.delay) == (None,) * 3:
            raise InputError("does nothing; give a machine effect a slowdown, a drift or a delay")

    def _brief(self) -> Any:
        entries = self._entries()
        return self.preset if list(entries) == ["preset"] else entries


def _expand(given: Any) -> list[Effect]:
    table = {"preset": given} if isinstance(given, str) else given
    preset = table.get("preset") if isinstance(table, Mapping) else None
    if not isinstance(preset, str) or preset not in COMBINATIONS:
        return [Effect._parse(given)]
    for name in table:
        if name not in ("preset", "period"):
            raise InputError(f"only period can be set on all of {preset!r}; remove this key", name)
    return [Effect._parse({**table, "preset": member}) for member in COMBINATIONS[preset]]


@parsers.fixed
def parse_effects(given: Any) -> tuple[Effect, ...]:
    """A list of presets and tables. One name alone is a list of one, and "none" of none."""
    if isinstance(given, str | Effect):
        given = [] if given == "none" else [given]
    groups = parsers.list_of(_expand, '["stress"]')(given)
    effects = [effect for group in groups for effect in group]
    if len(effects) > MAX_EFFECTS:
        raise InputError(f"has {len(effects)} effects; give at most {MAX_EFFECTS}")
    names = [effect.name for effect in effects]
    for index, name in enumerate(names):
        if name in names[:index]:
            with located(str(index)):
                raise InputError(f"two effects are called {name!r}; give one another name", "name")
    return tuple(effects)
