"""The number that a dotted key holds in a scenario, defaults and presets included."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from sqec_jax.base.errors import BadKeyError, InputError, located, unknown_key
from sqec_jax.base.units import Duration, Quantity
from sqec_jax.plan.clock import Clock
from sqec_jax.plan.decoding import decoding_of
from sqec_jax.plan.pipelines import payloads
from sqec_jax.plan.windows import windows_of
from sqec_jax.scenario.keys import index_in, parts_of
from sqec_jax.scenario.scenario import Scenario, lanes_of, settings_of
from sqec_jax.schema.architectures import Step
from sqec_jax.schema.decoders import TunedProfile, tuned
from sqec_jax.schema.distributions import Distribution
from sqec_jax.schema.jobs import Protected
from sqec_jax.schema.links import Link, path_of
from sqec_jax.schema.logical_error import LogicalError, law_of
from sqec_jax.schema.qec import Qec, as_first_step, profile_of
from sqec_jax.schema.table import Table, keys_of

COEFFICIENTS = tuple(name for name in keys_of(TunedProfile) if name != "profile")


class Value(NamedTuple):
    """An int for a whole-number key, and otherwise a float in SI units."""

    number: int | float
    # The QEC settings that the key belongs to, if any.
    qec: Qec | None


def value_of(scenario: Scenario, key: str) -> Value:
    node: Any = scenario
    qec, parts = None, parts_of(key)
    with located(file=scenario._file):
        for depth, part in enumerate(parts):
            if isinstance(node, Protected) and part not in keys_of(Protected):
                node = settings_of(scenario)[node.overrides][1]
            if isinstance(node, Step) and qec is not None and part == "decoder":
                node = as_first_step(qec, node)
            qec = node if isinstance(node, Qec) else qec
            with located(".".join(parts[:depth])):
                node = _child(node, part, parts[depth + 1 :], scenario)
        if isinstance(node, Quantity | float) or type(node) is int:
            return Value(node if isinstance(node, int) else float(node), qec)
        fix = "vary decode_speedup" if isinstance(node, Distribution) else "give it a number first"
        raise InputError(f"holds no number here; {fix}, or compare its values with sweep", key)


def _child(node: Any, part: str, rest: list[str], scenario: Scenario) -> Any:
    if isinstance(node, tuple):
        return node[index_in(list(node), part, "")]
    if isinstance(node, Mapping):
        if part not in node:
            raise unknown_key(part, node)
        return node[part]
    if not isinstance(node, Table):
        raise BadKeyError("is a single value and has no keys inside it")
    if part not in keys_of(type(node)):
        raise unknown_key(part, keys_of(type(node)))
    if node is scenario and part == "resources":
        return lanes_of(scenario)
    if isinstance(node, LogicalError) and part in ("prefactor", "threshold"):
        return getattr(law_of(node), part)
    if isinstance(node, Link) and part.startswith("control_"):
        return path_of(node, "control")[part == "control_bandwidth"]
    return _setting(node, part, rest) if isinstance(node, Qec) else getattr(node, part)


def _setting(qec: Qec, name: str, rest: list[str]) -> Any:
    profile, windows = profile_of(qec)[0], windows_of(qec)
    if name == "decoder" and profile is not None and rest:
        return {key: float(getattr(tuned(profile, qec.decoder), key)) for key in COEFFICIENTS}
    decoding = decoding_of(qec, Clock(Duration.of(1), 1), {})
    implied = {
        "decoder": qec.decoder if profile is None else decoding.seconds,
        "cold_start": float(decoding.load * qec.cold_start)
        if isinstance(qec.cold_start, bool)
        else qec.cold_start,
        **dict(zip(("syndrome_bytes", "feedback_bytes"), payloads(qec), strict=True)),
    }
    if qec.windowing == "none":
        implied["window"] = windows.size
    else:
        implied |= {"commit": windows.commit, "buffer": windows.buffer}
    return implied.get(name, getattr(qec, name))


def changes_for(scenario: Scenario, values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys to set for these values, which may be arrays.

    Where `decoder` is a profile, its value is the decode time, which scales the profile.
    """
    changes = dict(values)
    for key in values:
        if parts_of(key)[-1] != "decoder":
            continue
        seconds, qec = value_of(scenario, key)
        if qec is None or (profile := profile_of(qec)[0]) is None:
            continue
        scaled = seconds - profile.setup - profile.fixed
        if not scaled > 0:
            raise InputError("has no time to scale; vary the profile's alpha", key, scenario._file)
        scale = 1 + (changes.pop(key) - seconds) / scaled
        for name in ("alpha", "floor"):
            now = changes.get(f"{key}.{name}", value_of(scenario, f"{key}.{name}").number)
            changes[f"{key}.{name}"] = now * scale
    return changes
