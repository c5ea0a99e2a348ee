"""What a fit tells its user: its doubts one by one, and its assumptions in one statement."""

from __future__ import annotations

from collections import defaultdict
from itertools import islice

from sqec_jax.base.limits import SHORTEST_ROUND
from sqec_jax.base.units import Duration
from sqec_jax.timing.evidence import DIMENSIONS
from sqec_jax.timing.profile import Profile, poor_fit
from sqec_jax.timing.reader.groups import Group
from sqec_jax.timing.reader.request import Request
from sqec_jax.timing.reader.timings import Timings

ASSUMED_ROUNDS = "is assumed to time d rounds at once, as its table gave none"
_ASSUMED_SHOTS = "is assumed to time whole shots, as its table gave no unit"
_UNTRAINED = (
    "times an untrained network: the forward pass of a decoder's shape, which decodes nothing"
)
_SHORT = {
    _ASSUMED_SHOTS: "a time is assumed to be one shot's (see --unit)",
    ASSUMED_ROUNDS: "d rounds are assumed for each time (see --set rounds=N)",
}
_TABLE = "comes from a table: "


def origin_of(timings: Timings, request: Request) -> str:
    """The column that the times came from, with what the user had done to it."""
    is_period = not (request.unit or "s").isalpha()
    counted = f" x {request.unit}" * is_period
    return timings.origin + counted + f", summed over {request.sum!r}" * bool(request.sum)


def remarks_of(group: Group, timings: Timings) -> tuple[str, ...]:
    """What every result that uses the group's profile will say, after the profile's name."""
    read = [_TABLE + "; ".join(timings.said)] * bool(timings.said)
    untrained = [_UNTRAINED] * ("untrained" in group.key.backend)
    return (*timings.remarks, *read, *[_ASSUMED_SHOTS] * (not group.unit), *untrained)


def too_short(seconds: float) -> str:
    """The doubt about measured times that give a round so many seconds, or ""."""
    if not seconds < SHORTEST_ROUND:
        return ""
    return (
        f"gives a round only {Duration.rounded(seconds, 3)}, which is implausibly short; check the "
        "column, its unit, and what one time is the time of"
    )


def _longest_round(profile: Profile) -> float:
    ends = {span.dimension: span.high for span in profile.measured}
    d, r, b, p = (ends.get(name, 1.0) for name in DIMENSIONS)
    return profile.stage_seconds(d, r, b, p)


def statements(
    timings: Timings, profiles: list[Profile], advice: list[tuple[int, str]]
) -> list[str]:
    """Each thing is said once, however many profiles it concerns."""
    concerned: dict[str, list[str]] = defaultdict(list)
    for profile in profiles:
        ties = [
            f"has {tie} throughout, so {tie.dimension} gets no exponent of its own"
            for tie in profile.ties
            if not (tie.dimension == "rounds" and ASSUMED_ROUNDS in profile.remarks)
        ]
        for text in (*profile.remarks, *ties):
            if not text.startswith(_TABLE):
                concerned[text].append(profile.name)
    for index, text in advice:
        concerned[text].append(profiles[index].name)

    def said(text: str, names: list[str]) -> str:
        if len(names) == len(profiles):
            return _SHORT.get(text, f"{'the' if len(names) == 1 else 'each'} fit {text}")
        return f"{names[0]}{f' (like {len(names) - 1} more)' if names[1:] else ''} {text}"

    poor = [f"{profile.name} {text}" for profile in profiles if (text := poor_fit(profile))]
    poor[3:] = [f"{len(poor) - 3} more profiles are poor fits"] * (len(poor) > 3)
    short = (f"{p.name} {text}" for p in profiles if (text := too_short(_longest_round(p))))
    poor += islice(short, 3)
    assumed = "; ".join([*timings.said, *(said(*entry) for entry in concerned.items())])
    return [*timings.doubts, *poor, *filter(None, [assumed])]
