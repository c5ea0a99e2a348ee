"""From the uncertainty of fitted decoder profiles to an interval on the makespan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from sqec_jax.base.errors import InputError, checked
from sqec_jax.scenario.scenario import Scenario, settings_of
from sqec_jax.schema import parsers
from sqec_jax.schema.decoders import tuned
from sqec_jax.schema.jobs import Protected
from sqec_jax.schema.qec import Qec, profile_of
from sqec_jax.studies.simulate import require_scenario, simulate
from sqec_jax.studies.sweep import sweep
from sqec_jax.sweeping.running import OK
from sqec_jax.timing.profile import Profile

# The order of a profile's covariance. Alpha and the floor vary as their logarithms.
_COEFFICIENTS = ("alpha", "beta_d", "beta_r", "beta_b", "beta_p", "floor")
_LOGARITHMS = ("alpha", "floor")


class MakespanInterval(NamedTuple):
    """A confidence interval on the makespan, as `uncertainty` returns it.

    Attributes:
        makespan: The makespan with the fitted coefficients, in seconds.
        low: The interval's lower end, in seconds.
        high: Its upper end, in seconds.
        confidence: The share of the samples that it covers.
        notes: Sentences that say what was assumed.
        draws: The table of the sweep over the sampled coefficients.
    """

    makespan: float
    low: float
    high: float
    confidence: float
    notes: list[str]
    draws: pd.DataFrame

    def __repr__(self) -> str:
        ends = f"{self.low:.6g} to {self.high:.6g} s at {100 * self.confidence:g}%"
        return f"MakespanInterval({self.makespan:.6g} s, {ends})"


def _decoders(scenario: Scenario) -> dict[str, Qec]:
    """Each key that names a decoder, with the settings in which it does."""
    settings, places = settings_of(scenario), {"qec.decoder": scenario.qec}
    base = profile_of(scenario.qec)[0]
    for j, job in enumerate(scenario.jobs):
        for s, stage in enumerate(job.stages):
            qec = settings[stage.overrides][1] if isinstance(stage, Protected) else scenario.qec
            if "decoder" in dict(getattr(stage, "overrides", ())) or profile_of(qec)[0] != base:
                places[f"jobs.{j}.stages.{s}.decoder"] = qec
    return places


def uncertainty(
    scenario: Scenario,
    mode: str = "recurrence",
    *,
    confidence: float = 0.95,
    draws: int = 1000,
    seed: int = 0,
) -> MakespanInterval:
    """Find how uncertain the makespan is, given the uncertainty of the fitted decoder profiles.

    Coefficients are sampled from each profile's covariance, and each sample is simulated. The
    interval covers the error of the fitted mean time, and not any error in the form of the fit.

    Args:
        scenario: A scenario whose decoder is a measured profile, or one from `fit`.
        mode: How to simulate, as for `simulate`.
        confidence: The share of the samples that the interval covers.
        draws: The number of samples, at least 20.
        seed: The seed of the samples.

    Returns:
        The `makespan` and the `low` and `high` ends of its interval, in seconds.

    Raises:
        InputError: If no decoder has a covariance, or a sample cannot be run.
    """
    require_scenario(scenario)
    confidence = checked("confidence", parsers.Ratio(0.01, 0.9999), confidence)
    draws = checked("draws", parsers.Whole(20, 10**6), draws)
    random = np.random.default_rng(checked("seed", parsers.Whole(0, 2**63 - 1), seed))
    shifts: dict[Profile, np.ndarray] = {}
    candidates, certain = {}, []
    for key, qec in _decoders(scenario).items():
        profile = profile_of(qec)[0]
        if profile is None or profile.covariance is None:
            certain.append(key)
            continue
        if profile not in shifts:
            centre = np.zeros(len(profile.covariance))
            shifts[profile] = random.multivariate_normal(centre, profile.covariance, draws).T
        for name, shift in zip(_COEFFICIENTS, shifts[profile], strict=False):
            value = getattr(tuned(profile, qec.decoder), name)
            candidates[f"{key}.{name}"] = (
                value * np.exp(shift) if name in _LOGARITHMS else value + shift
            )
    if not candidates:
        problem = "has no fitted uncertainty; name a measured profile, or one from sq.fit"
        raise InputError(problem, "qec.decoder", scenario._file)

    result, table = simulate(scenario, mode), sweep(scenario, pd.DataFrame(candidates), mode)
    if len(failed := table.loc[table["status"] != OK, "status"]):
        problem = f"{len(failed):,} draws of the profile could not run; the first is"
        raise InputError(f"{problem} {failed.iloc[0]}", "qec.decoder", scenario._file)
    low, high = np.quantile(table["makespan"], [(1 - confidence) / 2, (1 + confidence) / 2])
    notes = [
        *result.notes,
        *(f"{key} has no fitted uncertainty and is taken as certain." for key in certain),
    ]
    return MakespanInterval(result.makespan, float(low), float(high), confidence, notes, table)
