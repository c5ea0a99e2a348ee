"""Fit decoder profiles to a table of timings."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.base.errors import InputError, SqecWarning, checked, located, shown, unknown
from sqec_jax.base.units import time_unit_of
from sqec_jax.timing.collection import Profiles
from sqec_jax.timing.evidence import COEFFICIENTS, DIMENSIONS, Errors, Interval, Span, Tie
from sqec_jax.timing.fit import regression, ties
from sqec_jax.timing.fit.averages import MEANS, averaged, widen
from sqec_jax.timing.fit.regression import Form, quantiles
from sqec_jax.timing.fit.statements import ASSUMED_ROUNDS, origin_of, remarks_of, statements
from sqec_jax.timing.profile import Profile
from sqec_jax.timing.reader.request import Request
from sqec_jax.timing.reader.timings import Timings, read_timings

Source = str | os.PathLike[str] | pd.DataFrame

FORMS = ("power", "floor", "best")
MAX_RESAMPLES = 2000
# A floor costs a coefficient, so it must take a tenth off the median held-out log error.
_CLEARLY_BETTER = 0.9
# Profile files hold durations between 1e-60 and 1e60 seconds.
_MAX_LOG_SECONDS = 130
# Alpha and, where there is one, the floor are fitted as their logarithms.
_LOGARITHMS = slice(0, None, COEFFICIENTS.index("floor"))


def fit(
    source: Source | Sequence[Source],
    *,
    columns: Mapping[str, str | None] | None = None,
    constants: Mapping[str, str | float] | None = None,
    by: str | Sequence[str] = (),
    unit: str | None = None,
    form: str = "power",
    resamples: int = 1000,
    held_out: bool = True,
    encoding: str | None = None,
    decimal: str | None = None,
    where: Mapping[str, Any] | None = None,
    pool: str | Sequence[str] = (),
    levels: str | Sequence[str] = (),
    mean: str = "arithmetic",
    time_unit: str | None = None,
    sum: str | None = None,
) -> Profiles:
    """Fit a power law to measured decode times, so that other sizes can be simulated.

    The law is t = alpha d^beta_d r^beta_r b^beta_b p^beta_p, in the distance d, the rounds r, the
    batch size b and the physical error rate p. Each decoder, code, device or other setting in the
    table gets a profile of its own.

    Args:
        source: A DataFrame, a table's file or sinter's CSV, or a list of these.
        columns: The column for each role, where the usual names do not apply. The role of a time is
            its unit, as in `{"distance": "L", "microseconds": "elapsed"}`. `None` in place of a
            name ignores that role's column.
        constants: The value of each role that the table leaves out, as in `{"code": "surface"}`.
        by: Further columns whose values each get a profile.
        unit: What one time covers: a `"shot"`, `"round"`, `"window"` or `"batch"`. By default the
            table says, or else shots are assumed.
        form: `"power"` for the StreamingQEC paper's power law, `"floor"` for a power law above a
            floor, or `"best"` for a floor only where it clearly predicts held-out distances better.
        resamples: The number of bootstrap samples behind the intervals and the covariance. With 0,
            those are left out.
        held_out: Whether to find each form's error on distances that are left out of the fit.
        encoding: The encoding of a file that is not Unicode, such as `"cp1252"`.
        decimal: The decimal mark, `"."` or `","`, if the numbers could be read either way.
        where: The value, or list of values, that a column must have for a row to be fitted.
        pool: Columns, or `"file"`, whose values must not get separate profiles.
        levels: The names of the keys of nested JSON, from the outside in.
        mean: How to average the rows at one point. Queues follow the `"arithmetic"` mean, and
            `"geometric"` is the paper's least squares on the logarithm of every row.
        time_unit: The unit of the times' bare numbers, such as `"us"`, or the period or frequency
            of a clock or an iteration, such as `"4 ns"` or `"250 MHz"`.
        sum: The column that tells apart the rows of one decode, such as its kernels, whose times
            are then added.

    Returns:
        The profiles, by name or by position. Their `table` has the coefficients and the errors.

    Raises:
        InputError: If a table is unreadable, ambiguous or has nothing to fit.

    **Method.**

    - **A point** is one (d, r, b, p), and counts once. Its time is the arithmetic mean of its
      shots, bins or summary, since the mean is what a queue follows.
    - **The coefficients** come from least squares on the logarithms of those times, which is solved
      for all profiles in one JAX call.
    - **A dimension that does not vary** gets the exponent 0. Where dimensions move together, as
      with r = d, r = 4d or r = d + 1, the first in the order d, r, b, p takes the joint exponent,
      and the column `tied` gives the relation.
    - **An error** is the ratio of a point's fitted and measured times, with the larger on top. `r2`
      (of the logarithms), `median_error` and `p95_error` are in-sample, as in the paper.
    - **Held-out errors** predict each distance from a fit without it, and need three distances.
      More than eight distances share eight folds. `largest_distance_error` is the median error at
      the largest distance, and is the best guide to extrapolation.
    - **Intervals** are at 95%, from a studentised wild bootstrap over distinct points, so repeating
      a measurement does not narrow them. They are too narrow if there are very few points, and say
      nothing of another machine. They are never narrower than the spread of single shots implies.
      The same samples give the `covariance` that is saved with a profile.
    - **The floor** is a cost that does not shrink with the problem. It is paid by each unit
      (`beta_floor = 0`) or by each call (`beta_floor = -1`), whichever fits better. It is fitted by
      optax's L-BFGS, and its intervals come from linearising the form. It counts as better if it
      takes a tenth off the median logarithm of the held-out errors.

    Rows that are incomplete, or have a negative, missing or unreadable value, are dropped with a
    warning that gives their count and lines. So is a time of zero, unless it is in a histogram or
    among ten rows or more. A row that was cut inside its last number cannot be told from a whole
    one. A profile has at most 32,768 distinct points.
    """
    _check_options(form, resamples, held_out, mean)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("is an empty list; give a file of timings", "source")
    by, pool, levels = ([n] if isinstance(n, str) else list(n) for n in (by, pool, levels))
    request = Request(
        for_fit=True,
        columns=columns or {},
        constants=constants or {},
        where=where or {},
        levels=levels,
        by=by,
        pool=pool,
        per=unit,
        time_unit=None if time_unit is None else checked("time_unit", time_unit_of, time_unit),
        sum=sum,
        encoding=encoding,
        decimal=decimal,
    )
    timings = read_timings(sources, request)
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    file = os.fspath(sources[0]) if len(sources) == 1 and isinstance(sources[0], str) else file
    with located(file=file):
        fitter = _Fitter(timings, mean, origin_of(timings, request))
        profiles, advice = fitter.run(form, resamples, held_out)
    for place, message in [
        *timings.accounts,
        *((file, m) for m in statements(timings, profiles, advice)),
    ]:
        warnings.warn(f"{place}: {message}" if place else message, SqecWarning, stacklevel=2)
    data = pd.DataFrame(fitter.given, columns=list(DIMENSIONS)).assign(seconds=timings.seconds)
    data = data if (timings.weight == 1).all() else data.assign(weight=timings.weight)
    names = pd.Index([profile.name for profile in profiles])
    data.insert(0, "profile", pd.Categorical.from_codes(timings.group, names))
    return Profiles(profiles, data, timings.dropped)


def _check_options(form: str, resamples: int, held_out: bool, mean: str) -> None:
    if mean not in MEANS:
        raise unknown("mean", mean, MEANS, "mean")
    if form not in FORMS:
        raise unknown("form", form, FORMS, "form")
    if not isinstance(resamples, int) or not (resamples == 0 or 100 <= resamples <= MAX_RESAMPLES):
        raise InputError(f"got {shown(resamples)}; give 0, or 100 to {MAX_RESAMPLES}", "resamples")
    if form == "best" and not held_out:
        raise InputError("the best form is chosen on held-out distances; leave them on", "form")


class _Fitter:
    def __init__(self, timings: Timings, mean: str, origin: str) -> None:
        self.timings, self.count, self.origin = timings, len(timings.groups), origin
        self.remarks = [remarks_of(group, timings) for group in timings.groups]
        self.recorded = np.ones((self.count, len(DIMENSIONS)), bool)
        missing = np.isnan(timings.point)
        self.recorded[timings.group] = ~missing
        self.values = np.where(missing, 1.0, timings.point)
        # A shot with no count of rounds is taken for the usual one, of d rounds.
        self.spans_rounds = np.array([group.unit != "round" for group in timings.groups])
        assumed = self.spans_rounds & ~self.recorded[:, 1]
        self.values[:, 1] = np.where(assumed[timings.group], self.values[:, 0], self.values[:, 1])
        self.recorded[assumed, 1] = True
        self.given = np.where(self.recorded[timings.group], self.values, np.nan)
        for index in np.flatnonzero(assumed):
            self.remarks[index] += (ASSUMED_ROUNDS,)
        self.points, self.group, self.log_seconds, self.noise = averaged(timings, self.values, mean)

    def run(
        self, form: str, resamples: int, held_out: bool
    ) -> tuple[list[Profile], list[tuple[int, str]]]:
        points = self.points
        offset_ties = ties.tie_offset_rounds(points)
        power, relations, lengths = regression.fit_power(points, held_out)
        self.free = lengths > 0
        spare = points.counts - (lengths > 0).sum(axis=1)
        # Each fit that leaves a distance out must still have a point for every coefficient.
        floor_fits = (points.distances >= 3) & (spare - points.counts / points.distances >= 1)
        tried = floor_fits & (held_out or form == "floor")
        floor = regression.fit_floor(points, tried, lengths) if tried.any() else None
        errors = self._errors(power)
        floor_errors = self._errors(floor) if floor else np.full_like(errors, np.nan)
        score = Errors._fields.index("held_out_error")
        scores = np.column_stack([errors[:, score], floor_errors[:, score]])
        usable = tried & self._representable(floor) if floor else tried
        better = usable & (np.log(scores[:, 1]) < _CLEARLY_BETTER * np.log(scores[:, 0]) - 1e-6)
        floored = {"power": np.zeros_like(usable), "floor": usable, "best": better}[form]
        errors = np.hstack([np.where(floored[:, None], floor_errors, errors), scores])
        if not (fine := floored | self._representable(power)).all():
            raise InputError(
                f"{shown(self.timings.groups[fine.argmin()].name)} fits a scale beyond 1e±56 s; "
                "check the times, and that each dimension varies by more than rounding"
            )
        fields = self._coefficients(power, ~floored, spare > 0, resamples)
        if floor and floored.any():
            fields |= self._coefficients(floor, floored, spare > 1, resamples)
        for index, remark in ties.nearly_tied(points, lengths).items():
            self.remarks[index] += (remark,)
        low = np.minimum.reduceat(points.values, points.starts)
        high = np.maximum.reduceat(points.values, points.starts)
        found = ties.find_ties(offset_ties, low < high, relations, lengths)
        advice = [
            (index, text)
            for rows, text in (
                (better & ~floored, "predicts held-out distances better with a floor (form best)"),
                (~usable & (form == "floor"), "could not be given a floor, and has none"),
                (spare == 0, "has as many coefficients as points, so nothing tests the fit"),
            )
            for index in np.flatnonzero(rows).tolist()
        ]
        return self._profiles(fields, errors, low, high, found), advice

    def _representable(self, form: Form) -> np.ndarray:
        return np.abs(form.coefficients[:, _LOGARITHMS]).max(axis=1) < _MAX_LOG_SECONDS

    def _errors(self, form: Form) -> np.ndarray:
        """The fields of `Errors` that describe one form, a row a profile."""
        group, of_row, count = self.group, self.points.of_row, self.count
        rows = np.bincount(group)
        residual = self.log_seconds - form.fitted[of_row]
        centred = self.log_seconds - (np.bincount(group, self.log_seconds) / rows)[group]
        total = np.bincount(group, centred**2)
        r2 = 1 - np.bincount(group, residual**2) / np.where(total > 1e-20 * rows, total, np.nan)
        unseen = np.exp(np.minimum(np.abs(self.log_seconds - form.held_out[of_row]), 700))
        largest = np.where(self.points.fold[of_row] == 0, unseen, np.nan)
        return np.column_stack(
            [
                np.bincount(self.timings.group),
                r2,
                *quantiles(group, np.exp(np.abs(residual)), count, 0.5, 0.95),
                *quantiles(group, unseen, count, 0.5, 0.95),
                *quantiles(group, largest, count, 0.5),
            ]
        )

    def _coefficients(
        self, form: Form, chosen: np.ndarray, has_spare: np.ndarray, resamples: int
    ) -> dict[int, dict[str, Any]]:
        """The fields that the form decides, for each chosen profile."""
        size, indices = form.jacobian.shape[1], np.flatnonzero(chosen)
        names = (*COEFFICIENTS, "beta_floor")
        values = _from_logs(form.coefficients[indices]).tolist()
        fields: dict[int, dict[str, Any]] = {
            index: dict(zip(names, row, strict=False))
            for index, row in zip(indices.tolist(), values, strict=True)
        }
        if resamples:
            only = chosen & has_spare
            covariance, half_width = regression.uncertainty(self.points, form, only, resamples)
            widen(self.points, form, self.noise, self.free, only, covariance, half_width)
            centre = form.coefficients[:, :size]
            lows, highs = _from_logs(centre - half_width), _from_logs(centre + half_width)
            for index in np.flatnonzero(only).tolist():
                ends = zip(names, lows[index].tolist(), highs[index].tolist(), strict=False)
                fields[index]["intervals"] = tuple(map(Interval._make, ends))
                fields[index]["covariance"] = tuple(map(tuple, covariance[index].tolist()))
        return fields

    def _profiles(
        self,
        fields: dict[int, dict[str, Any]],
        errors: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        found: dict[int, tuple[Tie, ...]],
    ) -> list[Profile]:
        timings = self.timings
        commits = np.clip(timings.commit_rounds / self.values[:, 1], 0, 1)
        loads, commits = (
            quantiles(timings.group, np.where(values > 0, values, np.nan), self.count, 0.5)[0]
            for values in (timings.load_seconds, commits)
        )
        # Where every round is decoded alone, there is no window to be in or out of range.
        ranged = self.recorded.copy()
        ranged[:, 1] &= self.spans_rounds | (high[:, 1] > 1)
        lows, highs, recorded = low.tolist(), high.tolist(), ranged.tolist()
        known_errors = np.where(np.isnan(errors), np.array(None), errors).tolist()
        profiles = []
        for index, (name, key, unit, _) in enumerate(timings.groups):
            remarks, commit = self.remarks[index], float(commits[index])
            if unit == "window" and math.isnan(commit):
                remarks += ("is assumed to commit all of a window's rounds, with no overlap",)
            elif unit == "window":
                remarks += (f"commits {commit:.0%} of a window's rounds, its measurements' median",)
            spans = map(Span, DIMENSIONS, lows[index], highs[index])
            rows, *rest = known_errors[index]
            profiles.append(
                Profile(
                    name=name,
                    unit=unit or "shot",
                    load=0.0 if math.isnan(loads[index]) else float(loads[index]),
                    commit_fraction=commit if unit == "window" and commit > 0 else 1.0,
                    provenance="measured",
                    key=key,
                    measured=tuple(compress(spans, recorded[index])),
                    ties=found.get(index, ()),
                    remarks=remarks,
                    origin=self.origin,
                    doubts=(*timings.doubts, *(account for _, account in timings.accounts)),
                    errors=Errors(int(rows), *rest),
                    **fields[index],
                )
            )
        return profiles


def _from_logs(coefficients: np.ndarray) -> np.ndarray:
    values = coefficients + 0.0
    values[:, _LOGARITHMS] = np.exp(np.clip(values[:, _LOGARITHMS], -700, 700))
    return values
