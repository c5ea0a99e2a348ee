"""Fit decoder profiles to a table of timings."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from sqec_jax.base.errors import InputError, optional_import, shown
from sqec_jax.base.units import Duration
from sqec_jax.cli.common import assignments

if TYPE_CHECKING:
    from sqec_jax.timing.collection import Profiles
    from sqec_jax.timing.profile import Profile

_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("timings", nargs="+", help="tables as text, JSON, Parquet or .xlsx, or sinter's CSV")
    add(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="a column under an unusual name; a time's role is its unit: microseconds=elapsed",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="ROLE=VALUE",
        help="what the table leaves out, such as error_rate=0.001 or code=surface",
    )
    add("--by", action="append", default=[], metavar="NAME", help="a profile for each value of it")
    add(
        "--pool",
        action="append",
        default=[],
        metavar="NAME",
        help="a column, or file, whose values go into one profile",
    )
    add(
        "--where",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="fit only those rows; repeat it to allow several values",
    )
    add("--levels", default="", metavar="A,B", help="the keys of nested JSON, from the outside in")
    add("--mean", default="arithmetic", help="of the rows at a point: arithmetic, or geometric")
    add("--unit", help="what one time is the time of: shot, round, window or batch")
    add("--time-unit", metavar="UNIT", help="of bare times: us, or a clock's period, such as 4ns")
    add("--sum", metavar="NAME", help="add the rows of one decode, which differ in this column")
    add("--form", default="power", help="power (the default), floor, or the best of the two")
    add("--encoding", help="of a file that is not Unicode, such as cp1252")
    add("--decimal", help='"." or ",", where numbers could be read either way')
    add("--out", metavar="FILE.toml", help="save the profiles for a scenario to name")
    add("--plot", metavar="FILE", help="save a picture of the fit against the data")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    from sqec_jax.timing.collection import table_row
    from sqec_jax.timing.fit.fitting import fit

    _check_outputs(args)
    columns = assignments(args.column, "--column")
    profiles = fit(
        args.timings,
        where=_where(args.where),
        pool=args.pool,
        levels=[name.strip() for name in args.levels.split(",") if name.strip()],
        mean=args.mean,
        columns={role: None if name == "none" else name for role, name in columns.items()},
        constants=assignments(args.set, "--set"),
        by=args.by,
        unit=args.unit,
        time_unit=args.time_unit,
        sum=args.sum,
        form=args.form,
        encoding=args.encoding,
        decimal=args.decimal,
    )
    if args.out:
        profiles.save(args.out)
    if args.plot:
        _save_plot(profiles, args.plot)
    if args.json:
        rows = [
            table_row(p) | {"remarks": p.remarks, "doubts": p.doubts} for p in profiles.values()
        ]
        document = {"version": _JSON_VERSION, "profiles": rows, "dropped": profiles.dropped}
        print(json.dumps(document, indent=2, allow_nan=False))
    else:
        print("\n\n".join(map(_described, profiles.values())))


def _where(texts: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for text in texts:
        ((name, value),) = assignments([text], "--where").items()
        where.setdefault(name, []).append(value)
    return where


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse before the fit what would fail after it."""
    for flag, path in (("--out", args.out), ("--plot", args.plot)):
        if path and not Path(path).parent.is_dir():
            raise InputError(f"the folder of {shown(path)} does not exist; make it first", flag)
    if args.out and Path(args.out).suffix != ".toml":
        raise InputError(f"got {shown(args.out)}; a profile file's name ends in .toml", "--out")
    if args.plot:
        if Path(args.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"got {shown(args.plot)}; end it in .png, .svg or .pdf", "--plot")
        optional_import("matplotlib", "plot")


def _save_plot(profiles: Profiles, path: str) -> None:
    from sqec_jax.plot.profiles import plot_fit

    figure = optional_import("matplotlib.figure", "plot").Figure(layout="constrained")
    plot_fit(profiles, ax=figure.subplots())
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", file=path) from None


def _described(profile: Profile) -> str:
    from sqec_jax.timing.evidence import EXPONENTS, SYMBOLS

    powers = [
        f"{symbol}^{getattr(profile, name):.4g}"
        for symbol, name in zip(SYMBOLS, EXPONENTS, strict=True)
        if getattr(profile, name)
    ]
    formula = " ".join([Duration.rounded(profile.alpha), *powers])
    if profile.floor:
        formula += f" + {Duration.rounded(profile.floor)}{' / b' if profile.beta_floor else ''}"
    intervals = [
        f"{name} {Duration.rounded(low, 3)} to {Duration.rounded(high, 3)}"
        if name not in EXPONENTS
        else f"{name} {low:.3f} to {high:.3f}"
        for name, low, high in profile.intervals
        if getattr(profile, name)
    ]
    errors = profile.errors
    lines = {
        f"one {profile.unit}": formula,
        "read from": profile.origin,
        "95% intervals": ", ".join(intervals) or "none: too few points",
        "measured": ", ".join(f"{span.dimension} {span}" for span in profile.measured),
        "tied": ", ".join(map(str, profile.ties)),
        "model load": Duration.rounded(profile.load) if profile.load else "",
        "in sample": _factors(median=errors.median_error, p95=errors.p95_error)
        + ("" if errors.r2 is None else f", R^2 {errors.r2:.4f}"),
        "held out": _factors(
            median=errors.held_out_error,
            p95=errors.held_out_p95_error,
            largest_distance=errors.largest_distance_error,
        )
        or "none: that takes 3 distances",
        "forms, held out": _factors(
            power=errors.power_held_out_error, floor=errors.floor_held_out_error
        ),
    }
    body = [f"  {label:<17}{text}" for label, text in lines.items() if text]
    return "\n".join([f"{profile.name} ({errors.rows} rows)", *body])


def _factors(**named: float | None) -> str:
    return ", ".join(
        f"{name.replace('_', ' ')} {value:.3f}x" for name, value in named.items() if value
    )
