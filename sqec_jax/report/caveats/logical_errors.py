"""What a result must say about its law of logical errors."""

from __future__ import annotations

from typing import Any

from sqec_jax.report.caveats.decoders import Caveats
from sqec_jax.schema.logical_error import LogicalError, law_of
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.swept import plain, varies
from sqec_jax.timing.error_law import CONFIDENCE, Fit, Law

# Rows that scatter about the law by more than this factor do not follow it.
_POOR_FIT = 1.5


def add_error_caveats(qec: Qec, caveats: Caveats) -> None:
    if not isinstance(table := qec.logical_error, LogicalError):
        return
    law, source = law_of(table), table.source or "the counts given"
    distance, error_rate = plain(qec.distance), plain(qec.error_rate)
    is_one_design = not any(map(varies, (law.prefactor, law.threshold, distance, error_rate)))
    if is_one_design:
        caveats.notes.append(
            f"A patch fails in one round with {law.prefactor:.4g} x ({error_rate:g} / "
            f"{law.threshold:.4g})^((d + 1) / 2), which is "
            f"{law.per_round(distance, error_rate):.3g} at distance {distance}."
        )
    unset = " and ".join(
        name for name in ("prefactor", "threshold") if getattr(table, name) is None
    )
    if table.counts is None and unset:
        caveats.tag("assumed error law")
        caveats.notes.append(f"The law's {unset}: assumed, as is usual for the surface code.")
    elif law.fit is None and unset:
        caveats.notes.append(f"The law's {unset} is fitted to {source}, and the rest is as given.")
    elif law.fit is not None:
        _of_fit(law.fit, source, caveats)
        caveats.tag("extrapolated error law", law.is_extrapolated(distance, error_rate))
        if is_one_design:
            caveats.notes.append(_of_reach(law, distance, error_rate))
    for doubt in table.doubts or ():
        caveats.tag("doubtful error counts")
        caveats.warn(f"{source} {doubt}")


def _span(values: Any) -> str:
    low, high = values.min(), values.max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _of_fit(fit: Fit, source: str, caveats: Caveats) -> None:
    rows, seen = fit.rows, fit.rows.only(fit.rows.errors > 0)
    caveats.notes.append(
        f"The law is fitted to {rows.errors.sum():,.0f} errors in {len(rows.shots):,} experiments "
        f"of {source}, with errors at distances {_span(seen.distance)} and error rates "
        f"{_span(seen.error_rate)}. If those are memory experiments in one basis, a patch fails "
        "about twice as often."
    )
    if fit.left_out:
        caveats.notes.append(
            f"Experiments left out of the fit, as saturated or above the threshold: {fit.left_out}."
        )
    if fit.scatter > _POOR_FIT:
        caveats.tag("poor error law")
        caveats.warn(
            f"the counts of {source} scatter about their law by a factor of {fit.scatter:.2g}; "
            "choose the rows near your error rate with qec.logical_error.where"
        )


def _of_reach(law: Law, distance: int, error_rate: float) -> str:
    interval = f"its {CONFIDENCE:.0%} interval is a factor of {law.margin(distance):.3g} either way"
    if not law.is_extrapolated(distance, error_rate):
        return f"At distance {distance}, {interval}."
    return (
        f"The law is extrapolated to distance {distance} and an error rate of {error_rate:g}. "
        f"There {interval}, if the law's form holds."
    )
