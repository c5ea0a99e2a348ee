"""What a result must say about its decoder: what was timed, and what a decode is charged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.base.limits import SHORTEST_ROUND
from sqec_jax.base.units import Duration
from sqec_jax.plan.decoding import part_for, profile_point, profile_seconds, rounds_timed
from sqec_jax.plan.windows import windows_of
from sqec_jax.schema.decoders import TunedProfile, tuned
from sqec_jax.schema.distributions import Distribution, parts_of, timed_in
from sqec_jax.schema.qec import Qec, profile_of
from sqec_jax.schema.swept import plain, varies
from sqec_jax.timing.fit.statements import too_short
from sqec_jax.timing.profile import Profile, poor_fit, window_units


class Caveats(NamedTuple):
    # Sentences, for one design's result.
    notes: list[str]
    # A few words for a table's row, and the candidates to which they apply.
    tags: dict[str, Any]
    warnings: list[str]
    # For the report's first lines: what a decode was taken to cost, and what may make that wrong.
    costs: list[str]
    doubts: list[str]

    def tag(self, words: str, where: Any = True) -> None:
        self.tags[words] = np.logical_or(self.tags.get(words, False), where)

    def warn(self, warning: str) -> None:
        """A warning is gone once it is shown, so the result keeps it as a note."""
        self.warnings.append(warning)
        self.notes.append(as_sentence(warning))

    def doubt(self, source: str, doubt: str) -> None:
        self.warnings.append(f"{source}: {doubt}")
        self.doubts.append(f"{source}: {doubt}")
        self.notes.append(f"Of {source}: {doubt}.")


def as_sentence(text: str) -> str:
    """A key or a name keeps its own letters."""
    is_word = text.partition(" ")[0].isalpha() and not text.startswith("seed")
    return f"{text[0].upper() if is_word else text[0]}{text[1:]}."


def add_decoder_caveats(qec: Qec, caveats: Caveats) -> None:
    profile, warning = profile_of(qec)
    if warning:
        caveats.warn(warning)
    size = windows_of(qec).size
    if profile is not None:
        _of_profile(qec, profile, caveats)
    elif isinstance(qec.decoder, Distribution):
        _of_times(qec, qec.decoder, caveats)
    elif isinstance(qec.decoder, Duration) and not varies(size):
        _say_cost(qec, "", float(qec.decoder), size, caveats)
        if qec.windowing != "none":
            note = f"The fixed decode time is that of a whole window of {size} rounds."
            caveats.notes.append(note)


def _say_cost(qec: Qec, timed: str, seconds: float, size: int, caveats: Caveats) -> None:
    """`timed` is what was measured, if anything was, and `seconds` what one decode is charged."""
    each = "round" if qec.windowing == "none" else f"window of {size} rounds"
    charged, speedup = f"{Duration.rounded(seconds)} a {each}", plain(qec.decode_speedup)
    cost = timed or f"{charged}, as given"
    cost += f"; charged {charged}" * (not cost.startswith(charged))
    is_plain = varies(speedup) or speedup == 1
    caveats.costs.append(cost if is_plain else f"{cost}, before a speedup of {speedup:g}")


def _raise_doubts(
    qec: Qec, source: str, doubts: Sequence[str], seconds: Any, caveats: Caveats
) -> None:
    """`seconds` is what one decode is charged, for one design or for each candidate."""
    rounds = 1 if qec.windowing == "none" else np.maximum(windows_of(qec).size, 1)
    a_round = np.asarray(seconds / rounds)
    caveats.tag("doubtful times", bool(doubts))
    caveats.tag("implausibly short", a_round < SHORTEST_ROUND)
    for doubt in filter(None, [too_short(a_round.min()), *doubts]):
        caveats.doubt(source, doubt)


def _of_profile(qec: Qec, profile: Profile, caveats: Caveats) -> None:
    if profile.provenance != "measured":
        caveats.tag(f"{profile.provenance} profile")
    if poor := poor_fit(profile):
        caveats.tag("poor fit")
        caveats.warnings.append(f"{profile.name} {poor}")
        caveats.doubts.append(f"{profile.name} {poor}")
    point, seconds = profile_point(qec), profile_seconds(qec, profile)
    # An assumed time may be as short as its author likes.
    measured = seconds if profile.provenance == "measured" else np.inf
    _raise_doubts(qec, profile.name, profile.doubts, measured, caveats)
    caveats.tag("extrapolated", profile.outside_range(*point))
    if not any(map(varies, point)):
        if not np.ndim(seconds):
            each = Duration.rounded(np.ravel(tuned(profile, qec.decoder).unit_seconds(*point))[0])
            rounds = f" of {profile._timed_at('rounds', point):g} rounds" * (
                profile.unit != "round"
            )
            source = profile.name + f", fitted to {profile.origin}" * bool(profile.origin)
            timed = f"{each} a {profile.unit}{rounds}, from {source}"
            _say_cost(qec, timed, seconds, point[1], caveats)
        notes = replace(profile, doubts=()).notes(*point, charge=qec.charge)
        if qec.windowing != "none":
            count = window_units(profile, *point[:3])
            unit = profile.unit if count == 1 else f"{profile.unit}s".replace("chs", "ches")
            charged = f"is charged {count:.6g} {unit} for each window of {point[1]} rounds"
            notes[0] = f"{profile.name} {charged}."
        caveats.notes.extend(notes)
    if isinstance(qec.decoder, TunedProfile):
        replaced = ", ".join(name for name in qec.decoder._entries() if name != "profile")
        caveats.notes.append(f"{profile.name} has its {replaced} replaced.")


def _of_times(qec: Qec, times: Distribution, caveats: Caveats) -> None:
    each, source = "round" if qec.windowing == "none" else "window", times.source or "the times"
    how = "the next in order of" if times.replay else "an independent draw from"
    if times.source or times.replay:
        caveats.notes.append(f"Each {each}'s decode time is {how} {source}.")
    caveats.notes.extend(f"Of {source}: {remark}." for remark in times.remarks or ())
    for spread in filter(None, (part._spread for part in parts_of(times))):
        if spread.remark:
            caveats.notes.append(f"The distribution of decode times {spread.remark}.")
        if spread.doubt:
            caveats.warn(f"the decoder {spread.doubt}; give its mean or max")
            caveats.doubts.append(caveats.warnings[-1])
    if times.stated and times.stated.error_rate:
        caveats.notes.append(
            f"The times are those of an error rate of {times.stated.error_rate:g}."
        )

    timed, distance = [timed_in(times, part) for part in parts_of(times)], plain(qec.distance)
    if timed[0].per is None:
        caveats.tag("assumed one decode")
        caveats.notes.append(
            f"Nothing says what was timed, so one measurement is charged to each {each}; give "
            'the decoder per = "round", "shot" or "window" if it is of something else.'
        )
    if measured := sorted({part.distance for part in timed if part.distance}):
        unmeasured = ~np.isin(distance, measured)
        caveats.tag("unmeasured distance", unmeasured)
        if len(measured) == 1 and unmeasured.any():
            caveats.warn(
                f"the decode times are of distance {measured[0]} alone, which does not show how "
                "they grow, so a round takes as long at another; measure that distance too"
            )
            caveats.doubts.append(caveats.warnings[-1])
    size = windows_of(qec).size
    if not (varies(distance) or varies(size)):
        seconds = _charge(qec, times, int(distance), int(size), caveats)
    else:
        # Candidates that have been refused are still in the columns.
        sizes = np.nan_to_num(np.broadcast_arrays(distance, size)).clip(1, 1e12)
        points, places = np.unique(sizes, axis=1, return_inverse=True)
        unsaid = Caveats([], {}, [], [], [])
        charges = [_charge(qec, times, int(d), int(rounds), unsaid) for d, rounds in points.T]
        seconds = np.array(charges)[places.ravel()]
    _raise_doubts(qec, source, times.doubts or (), seconds, caveats)


def _charge(qec: Qec, times: Distribution, distance: int, size: int, caveats: Caveats) -> float:
    """Say what one decode is charged, and give its mean."""
    index, factor = part_for(times, distance, size, size)
    part = parts_of(times)[index]
    timed, rounds = timed_in(times, part), rounds_timed(times, part, distance, size)
    notes, at = [], f" at distance {timed.distance}" if timed.distance else ""
    sizes = [timed_in(times, other) for other in parts_of(times)]
    distances = {other.distance for other in sizes}
    lengths = {other.rounds for other in sizes if other.distance == timed.distance}
    if (len(distances) > 1 and distance not in distances) or (
        len(lengths) > 1 and size not in lengths
    ):
        notes.append(
            f"Distance {distance} with {size} rounds was not measured, so the nearest times are "
            f"scaled by {factor:.4g}, following the growth of the measured means."
        )
    shots, by_round = timed.batch or 1, qec.windowing == "none"
    share = factor / shots / (size if by_round else 1)
    if rounds is None or (by_round and qec.charge == "whole"):
        share = factor if times.parts else 1
    covered = f"{rounds} round{'s' * (rounds != 1)}"
    if timed.per != "round":
        covered = f"a {timed.per} of {f'{shots} x ' * (shots > 1)}{covered}"
    if rounds is not None:
        decode = "each round" if by_round else f"each window of {size} rounds"
        caveats.notes.append(
            f"One measurement is of {covered}{at}, and {decode} is charged {share:.4g} of it: "
            f"{Duration.rounded(share * part._mean)} on average."
        )
    caveats.notes.extend(notes)
    work = {None: "a decode (assumed)", "round": "a round"}.get(timed.per, covered)
    work += at * (timed.distance != distance)
    source = " in ".join(filter(None, [times.origin, times.source])) or "the times given"
    cost = f"{Duration.rounded(part._mean)} {work}, from {source}"
    _say_cost(qec, cost, share * part._mean, size, caveats)
    return share * part._mean
