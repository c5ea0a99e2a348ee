"""A decoder's time as a function of distance, rounds, batch and error rate."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sqec_jax.base.errors import unknown
from sqec_jax.timing import storage
from sqec_jax.timing.evidence import DIMENSIONS, Errors, Interval, Key, Span, Tie

UNITS = ("shot", "round", "window", "batch")
# A decode stage is one round. It pays its "share" of a measured unit, or a "whole" one.
CHARGES = ("share", "whole")

_ORIGINS = {
    "measured": "",
    "printed": "is as printed in the StreamingQEC paper, not measured by this project",
    "inferred": "is inferred from the StreamingQEC paper's result tables, not measured",
    "generic": "is a generic preset: its times are assumed, not measured",
}
PROVENANCES = tuple(_ORIGINS)
# The errors past which a fit is poor.
_POOR = {"median_error": 1.5, "p95_error": 3.0, "held_out_error": 2.0}


@dataclass(frozen=True)
class Profile:
    """A decoder's mean time as a function of the size of its problem.

    With the distance d, the rounds r, the batch size b and the physical error rate p, one `unit` of
    work takes this many seconds:

        alpha * d^beta_d * r^beta_r * b^beta_b * p^beta_p + floor * b^beta_floor

    Get a profile from `fit`, `load_profiles` or `shipped_profiles`, or write your own. The
    arithmetic uses plain operators, so arguments and coefficients may be NumPy arrays or JAX
    tracers. For that reason, only `from_dict` checks the numbers.

    Args:
        name: The profile's name in files and results.
        alpha: The power law's prefactor, in seconds.
        unit: What one time covers: a `"shot"`, `"round"`, `"window"` or `"batch"`.
        beta_d: The exponent of the distance.
        beta_r: The exponent of the rounds.
        beta_b: The exponent of the batch size.
        beta_p: The exponent of the error rate.
        floor: A cost that does not shrink with the problem, in seconds.
        beta_floor: 0 if each unit pays the floor, or -1 if the shots of one call share it.
        setup: A set-up time that is added to every decode, in seconds.
        fixed: A further fixed time that is added to every decode, in seconds.
        load: The time to load the decoder's model, in seconds, which `Qec.cold_start` can charge.
        charge: Whether a round pays its `"share"` of a unit or a `"whole"` one, unless `Qec.charge`
            says otherwise.
        commit_fraction: The fraction of its rounds by which a timed window advances. The rest are
            decoded again.
        provenance: Whether the times are `"measured"`, `"printed"` in the StreamingQEC paper,
            `"inferred"` from its tables, or `"generic"` assumptions. Results say which.
        key: What was measured: its provider, allocation, code, decoder, back end, device and
            version.
        measured: The least and the greatest value that was measured in each dimension.
        ties: The dimensions that only varied together with others, as with r = d.
        remarks: Statements about the profile that every result repeats.
        errors: How well the fit matches the measurements, in-sample and held out.
        intervals: The 95% confidence interval of each coefficient.
        covariance: The covariance of (log alpha, beta_d, beta_r, beta_b, beta_p), followed by log
            floor in a profile that has one. `uncertainty` samples from it.
        origin: The column of times that was fitted.
        doubts: Reasons to distrust the times. Every run that uses the profile warns of each.
    """

    name: str
    alpha: float
    unit: str
    beta_d: float = 0.0
    beta_r: float = 0.0
    beta_b: float = 0.0
    beta_p: float = 0.0
    floor: float = 0.0
    # 0 where each unit pays the floor, and -1 where the shots of one call share it.
    beta_floor: float = 0.0
    setup: float = 0.0
    fixed: float = 0.0
    load: float = 0.0
    charge: str = "share"
    # The fraction of its rounds by which a window advances; the rest are decoded again.
    commit_fraction: float = 1.0
    provenance: str = "generic"
    key: Key = field(default=Key(), repr=False)
    measured: tuple[Span, ...] = field(default=(), repr=False)
    ties: tuple[Tie, ...] = field(default=(), repr=False)
    remarks: tuple[str, ...] = field(default=(), repr=False)
    errors: Errors = field(default=Errors(), repr=False)
    intervals: tuple[Interval, ...] = field(default=(), repr=False)
    covariance: tuple[tuple[float, ...], ...] | None = field(default=None, repr=False)
    # The column that was fitted, and what may make its times wrong, of which every run warns.
    origin: str = field(default="", repr=False, compare=False)
    doubts: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for key, choices in (("unit", UNITS), ("charge", CHARGES), ("provenance", PROVENANCES)):
            if getattr(self, key) not in choices:
                raise unknown(key, getattr(self, key), choices, key)

    def unit_seconds(self, distance: Any, window: Any, batch: Any, error_rate: Any) -> Any:
        """Evaluate the time of one measured unit, such as a shot.

        Args:
            distance: The code distance d.
            window: The number of rounds r in a shot or a window.
            batch: The batch size b.
            error_rate: The physical error rate p.

        Returns:
            The time in seconds. Arrays of arguments give an array.
        """
        d, r, b, p = (1.0 * value for value in (distance, window, batch, error_rate))
        power_law = self.alpha * d**self.beta_d * r**self.beta_r * b**self.beta_b * p**self.beta_p
        return power_law + self.floor * b**self.beta_floor

    def units(
        self, window: Any, batch: Any, charge: str | None = None, *, distance: Any = None
    ) -> Any:
        """Find how many measured units the decode of one round is charged.

        Args:
            window: The number of rounds r in a shot or a window.
            batch: The batch size b.
            charge: `"share"` or `"whole"`, by default the profile's own.
            distance: The code distance, by default equal to `window`.

        Returns:
            The number of units, such as 1 / r for a round's share of a shot.
        """
        if self._charge(charge) == "whole" or self.unit == "round":
            return 1.0 + 0.0 * window * batch
        point = (1.0 * (window if distance is None else distance), 1.0 * window, 1.0 * batch, 1.0)
        rounds = self._timed_at("rounds", point) * self.commit_fraction
        shots = self._timed_at("batch", point) if self.unit == "batch" else 1.0
        return 1.0 / (rounds * shots) + 0.0 * window * batch

    def stage_seconds(
        self, distance: Any, window: Any, batch: Any, error_rate: Any, charge: str | None = None
    ) -> Any:
        """Evaluate the time that the decode of one round is charged, without the `load` time.

        Args:
            distance: The code distance d.
            window: The number of rounds r in a shot or a window.
            batch: The batch size b.
            error_rate: The physical error rate p.
            charge: `"share"` or `"whole"`, by default the profile's own.

        Returns:
            `setup` + `units` × `unit_seconds` + `fixed`, in seconds.
        """
        units = self.units(window, batch, charge, distance=distance)
        each = self.unit_seconds(distance, window, batch, error_rate)
        return self.setup + units * each + self.fixed

    def outside_range(self, distance: Any, window: Any, batch: Any, error_rate: Any) -> np.ndarray:
        """Find where using the profile would be an extrapolation.

        Args:
            distance: The code distance d.
            window: The number of rounds r in a shot or a window.
            batch: The batch size b.
            error_rate: The physical error rate p.

        Returns:
            A Boolean array in the arguments' broadcast shape. It is true beyond the measured range,
            and off any relation, such as r = d, that all the measurements kept to.
        """
        given = (distance, window, batch, error_rate)
        point = np.broadcast_arrays(*(np.asarray(value, float) for value in given))
        outside = np.zeros(point[0].shape, bool)
        for span in self.measured:
            outside |= span.excludes(point[DIMENSIONS.index(span.dimension)])
        for tie in self.ties:
            outside |= tie.excludes(point)
        return outside

    def notes(
        self,
        distance: float,
        window: float,
        batch: float,
        error_rate: float,
        charge: str | None = None,
    ) -> list[str]:
        """List the caveats that a result gives when it uses the profile at one point.

        Args:
            distance: The code distance d.
            window: The number of rounds r in a shot or a window.
            batch: The batch size b.
            error_rate: The physical error rate p.
            charge: `"share"` or `"whole"`, by default the profile's own.

        Returns:
            Sentences on what a round is charged, where the times come from, and any extrapolation
            or doubt.
        """
        point = (distance, window, batch, error_rate)
        said = [self._charge_note(point, charge), _ORIGINS[self.provenance], *self.remarks]
        said += [*(f"is in doubt: {doubt}" for doubt in self.doubts), poor_fit(self)]
        if self.provenance == "measured" and self.key.device:
            said.append(f"has times measured on {self.key.device}, wherever it is placed")
        for span in self.measured:
            value = point[DIMENSIONS.index(span.dimension)]
            if span.excludes(value):
                said.append(
                    f"is extrapolated to {span.dimension} {value:g}, outside its range ({span})"
                )
        said += [
            f"is used off the line {tie}, along which the exponents could not be told apart"
            for tie in self.ties
            if tie.excludes(point)
        ]
        recorded = [span.dimension for span in self.measured]
        if self.provenance == "measured" and not self.beta_p and "error_rate" not in recorded:
            said.append("ignores error_rate, which its timings did not record")
        return [f"{self.name} {predicate}." for predicate in said if predicate]

    def to_dict(self) -> dict[str, Any]:
        """Return the profile as plain data, as it stands in a profile file."""
        return storage.encode(self)

    @staticmethod
    def from_dict(table: Mapping[str, Any]) -> Profile:
        """Make a profile from plain data, and check every value.

        Args:
            table: What `to_dict` returns. Only `name`, `alpha` and `unit` are required.

        Returns:
            The profile.

        Raises:
            InputError: If a key is unknown or missing, or a value is invalid.
        """
        return storage.decode(Profile, table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML file that a scenario can name as its decoder.

        Args:
            path: The file to write.
        """
        storage.write(Profile, [self], path)

    def _charge(self, charge: str | None) -> str:
        if charge is not None and charge not in CHARGES:
            raise unknown("charge", charge, CHARGES, "charge")
        return charge or self.charge

    def _timed_at(self, dimension: str, point: tuple[Any, ...]) -> Any:
        """The size of the unit whose time the formula gives.

        A size that never varied on its own has no exponent. The formula then gives the time of
        the measured size whatever is asked for, and that is the size to share it over.
        """
        for tie in self.ties:
            if tie.dimension == dimension:
                return tie.value_at(point)
        for span in self.measured:
            if span.dimension == dimension and span.low == span.high:
                return span.low
        return point[DIMENSIONS.index(dimension)]

    def _charge_note(self, point: tuple[float, ...], charge: str | None) -> str:
        if self.unit == "round":
            return "times one round, and each decode stage is charged 1 of them"
        rounds = f"{self._timed_at('rounds', point):.6g} rounds"
        if self.unit == "batch":
            rounds = f"{self._timed_at('batch', point):.6g} x {rounds}"
        timed = f"times a {self.unit} of {rounds}, and each decode stage (one round) is charged"
        if self._charge(charge) == "whole":
            return f"{timed} 1 whole {self.unit}"
        units = self.units(point[1], point[2], charge, distance=point[0])
        return f"{timed} 1/{1 / units:.6g} of it"


def poor_fit(profile: Profile) -> str:
    """What to say of a measured profile that is far from its own timings, or ""."""
    words = ("a median error", "a 95th-percentile error", "a median error at held-out distances")
    for (name, most), said in zip(_POOR.items(), words, strict=True):
        if (
            profile.provenance == "measured"
            and (error := getattr(profile.errors, name) or 0) > most
        ):
            return (
                f"is a poor fit, with {said} of {error:.2g}x, so a load may be off by as much; fit "
                "only the rows near your design, or use the timings themselves"
            )
    return ""


def window_units(profile: Profile, distance: Any, rounds: Any, batch: Any) -> Any:
    """How many of the profile's units the decode of a window of `rounds` is charged.

    That is one where the formula follows the rounds, and else in proportion to those timed.
    """
    if profile.unit == "round":
        return rounds
    point = (1.0 * distance, 1.0 * rounds, 1.0 * batch, 1.0)
    is_recorded = any(known.dimension == "rounds" for known in (*profile.ties, *profile.measured))
    timed = profile._timed_at("rounds", point)
    if not (is_recorded or profile.beta_r or profile.unit == "window"):
        timed = distance
    units = rounds / timed
    is_shared = profile.unit == "batch" and profile.charge == "share"
    return units / profile._timed_at("batch", point) if is_shared else units
