"""Keys that a scenario gives and that change nothing. Such files have always run, and still do."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from sqec_jax.base.names import STAGES
from sqec_jax.plan.operations import resources_of
from sqec_jax.scenario.programs import programs_in
from sqec_jax.scenario.scenario import Scenario, estimate_of, jobs_of
from sqec_jax.schema.decoders import TunedProfile
from sqec_jax.schema.distributions import Distribution, parts_of, timed_in
from sqec_jax.schema.effects import Effect
from sqec_jax.schema.jobs import Send
from sqec_jax.schema.links import Link
from sqec_jax.schema.qec import Qec, decoders_of, profile_of
from sqec_jax.schema.swept import varies
from sqec_jax.timing.profile import Profile

_DECODER_KEYS = ("window", "batch", "error_rate", "charge", "backend", "device")


def ignored_keys(scenario: Scenario, settings: list[Qec]) -> list[str]:
    """A sentence for each reason. A key that acts in any one interval is not ignored."""
    stages = (stage for job in jobs_of(scenario) for stage in job.stages)
    paths = {stage.path for stage in stages if isinstance(stage, Send)}
    reasons: dict[str, str] = {}
    acting = set[str]()
    for qec in settings:
        idle, given = _idle_keys(qec, paths), _given_keys(qec)
        reasons |= {name: idle[name] for name in given if name in idle}
        acting |= {name for name in given if name not in idle}
    if estimate_of(scenario) and "error_rate" not in scenario._entries()["qec"]:
        # It is the estimate's, and not a key that the user gave.
        reasons.pop("error_rate", None)
    by_reason = defaultdict(list)
    for name in (name for name in reasons if name not in acting):
        by_reason[reasons[name]].append(f"qec.{name}")
    has_groups = any((program.group >= 0).any() for program in programs_in(jobs_of(scenario)))
    if not has_groups and any("corrections" in qec._entries() for qec in settings):
        by_reason["without a program that has conditional groups"].append("qec.corrections")
    if (varies(scenario.seed) or scenario.seed) and not (
        has_groups or any(map(is_random, settings))
    ):
        by_reason["with no hardware effects and no measured times"].append("seed")
    return [
        f"{' and '.join(names)} {'has' if len(names) == 1 else 'have'} no effect {reason}"
        for reason, names in by_reason.items()
    ]


def is_random(qec: Qec) -> bool:
    is_sampled = any(isinstance(own.decoder, Distribution) for own in decoders_of(qec))
    is_rare = any(varies(step.probability) or step.probability < 1 for step in qec.then)
    return bool(qec.effects or qec.speculation) or is_sampled or is_rare


def _given_keys(qec: Qec) -> list[str]:
    link = qec.link._entries() if isinstance(qec.link, Link) else {}
    effects = [f"effects.{effect.name}" for effect in qec.effects if isinstance(effect, Effect)]
    return [*qec._entries(), *(f"link.{n}" for n in link if n.startswith("control")), *effects]


def _idle_keys(qec: Qec, paths: set[str]) -> dict[str, str]:
    """The keys that would do nothing in these settings, with the reason for each."""
    idle, given = _idle_for_decoder(qec), qec._entries()
    for later in decoders_of(qec)[1:]:
        own = {*_idle_for_decoder(later), "cold_start", "backend", "device"}
        idle = {name: reason for name, reason in idle.items() if name in own}
    if qec.logical_error is not None:
        idle.pop("error_rate", None)
    if all(own.batching for own in decoders_of(qec)):
        idle["batch"] = "beside batching, which sets each call's size"

    def add(reason: str, *names: str) -> None:
        idle.update(dict.fromkeys(names, reason))

    if qec.windowing == "none":
        add("without qec.windowing", "commit", "buffer")
    if "control" not in paths:
        reason = "where no job sends on the control path"
        add(reason, "link.control_latency", "link.control_bandwidth")
    if qec.placement == "controller":
        taking_place = {s for s, on in zip(STAGES, resources_of(qec), strict=False) if on}
        effects = (effect for effect in qec.effects if isinstance(effect, Effect))
        add(
            'with placement = "controller", which has no transfers',
            *("transfer", "transfer_speedup", "feedback_bits", "feedback_bytes"),
            *(() if paths else ("link",)),
            *(f"effects.{e.name}" for e in effects if not taking_place & set(e.stages or ())),
        )
    for payload in ("syndrome", "feedback"):
        if f"{payload}_bytes" in given:
            add(f"beside qec.{payload}_bytes", f"{payload}_bits")
    if {"readout", "apply"} <= given.keys():
        add("beside both qec.readout and qec.apply", "controller")
    return idle


def _idle_for_decoder(qec: Qec) -> dict[str, str]:
    profile, decoder = profile_of(qec)[0], qec.decoder
    if profile is not None:
        idle = dict.fromkeys(_idle_for_profile(qec, profile), f"on the profile {profile.name}")
        return idle if profile.load else idle | _without_load(qec)
    if not isinstance(decoder, Distribution):
        return dict.fromkeys(_DECODER_KEYS, "beside a fixed decode time") | _without_load(qec)
    timed = timed_in(decoder, parts_of(decoder)[0])
    sizes = {(part.distance, part.rounds) for part in parts_of(decoder)}
    acts = {
        "charge": timed.per not in (None, "round"),
        "window": len(sizes) > len({distance for distance, _ in sizes})
        or (timed.per == "window" and not timed.rounds),
    }
    names = (name for name in _DECODER_KEYS if not acts.get(name))
    return dict.fromkeys(names, "beside these measured times") | _without_load(qec)


def _without_load(qec: Qec) -> dict[str, str]:
    return {"cold_start": "where the decoder has no load time"} if qec.cold_start is True else {}


def _idle_for_profile(qec: Qec, profile: Profile) -> list[str]:
    """A dimension that was measured is left to the notes on the profile's range."""
    is_tuned = isinstance(qec.decoder, TunedProfile)
    replaced: dict[str, Any] = qec.decoder._entries() if is_tuned else {}  # pyright: ignore
    named = replaced.get("profile", qec.decoder)
    recorded = {known.dimension for known in (*profile.measured, *profile.ties)}
    is_shared = (qec.charge or profile.charge) == "share" and profile.unit != "round"

    def follows(dimension: str, exponent: str) -> bool:
        return dimension in recorded or exponent in replaced or bool(getattr(profile, exponent))

    is_looked_up = isinstance(named, str) and named != profile.name and "#" not in named
    acts = {
        "window": follows("rounds", "beta_r") or is_shared,
        "batch": follows("batch", "beta_b")
        or bool(profile.beta_floor)
        or (is_shared and profile.unit == "batch"),
        "error_rate": follows("error_rate", "beta_p"),
        "charge": profile.unit != "round" or qec.charge == profile.charge,
        "backend": is_looked_up or qec.backend == profile.key.backend,
        "device": is_looked_up or qec.device == profile.key.device,
    }
    return [name for name, does in acts.items() if not does]
