"""Refit the shipped `measured/*` profiles from the corpus, and print their errors as Markdown."""

from __future__ import annotations

import argparse
import statistics
import sys
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

from sqec_jax.base.errors import InputError, SqecWarning
from sqec_jax.files.tables import read_table
from sqec_jax.timing.catalog import SHIPPED
from sqec_jax.timing.collection import Profiles
from sqec_jax.timing.evidence import Errors, Key
from sqec_jax.timing.fit.fitting import fit
from sqec_jax.timing.profile import Profile

CORPUS = Path(__file__).with_name("corpus.csv")
# The paper's method, so that the errors compare. Each row is already the mean of many shots.
_MEAN = "geometric"
# These describe how a trial went, and are no settings of the decoder.
_OF_THE_TRIAL = ("checked", "misfits", "own_load", "other_load", "settings", "reason")
# Each with the median error that the paper reports for it, in-sample.
_FAMILIES = (
    ("matrix decoders", "1.05 to 1.15"),
    ("PyMatching on circuits", "1.4 to 1.6"),
    ("Fusion Blossom", "1.05 to 1.15"),
    ("Ising-shaped network", "1.73"),
    ("qecsim and Chromobius", "-"),
)


def refit(corpus: Path = CORPUS) -> tuple[Profiles, Profiles]:
    """The profiles to ship, each in its better form, and the same in the paper's form."""
    header = read_table(corpus, lambda cells: "seconds" in cells, "a seconds column").header
    pool = [name for name in header if name in _OF_THE_TRIAL]
    best = fit(corpus, form="best", mean=_MEAN, pool=pool)
    with warnings.catch_warnings():
        # The first fit has given the same warnings.
        warnings.simplefilter("ignore", SqecWarning)
        power = fit(corpus, resamples=0, mean=_MEAN, pool=pool)
    return _renamed(best), _renamed(power)


def _renamed(profiles: Profiles) -> Profiles:
    keys = [profile.key for profile in profiles.values()]
    renamed = [replace(profile, name=_name(profile.key, keys)) for profile in profiles.values()]
    # The campaign marks the rows that it leaves out, so dropping them casts no doubt on the rest.
    renamed = [replace(profile, origin="", doubts=()) for profile in renamed]
    name, count = Counter(profile.name for profile in renamed).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name} stands for {count} keys; refit one host and version at a time")
    return Profiles(sorted(renamed, key=lambda profile: profile.name), dropped=profiles.dropped)


def _name(key: Key, keys: list[Key]) -> str:
    """Code and decoder, as in the paper's names, and whatever else it takes to tell them apart."""
    alike = [other for other in keys if (other.code, other.decoder) == (key.code, key.decoder)]
    more = [
        getattr(key, part)
        for part in ("backend", "device")
        if len({getattr(other, part) for other in alike}) > 1
    ]
    return "measured/" + "-".join([key.code, key.decoder, *more])


def error_tables(shipped: Profiles, power: Profiles) -> str:
    """Two Markdown tables: the families beside the paper's figures, and then every profile."""
    families: dict[tuple[str, str], list[str]] = {family: [] for family in _FAMILIES}
    for name, profile in shipped.items():
        families[_family(profile)].append(name)
    lines = [
        "| family | profiles | paper, in-sample | power law, in-sample | power law, held out "
        "| as shipped, held out |",
        "|" + " --- |" * 6,
    ]
    for (family, in_the_paper), names in families.items():
        if names:
            spreads = (
                _spread([power[name].errors.median_error for name in names]),
                _spread([power[name].errors.held_out_error for name in names]),
                _spread([shipped[name].errors.held_out_error for name in names]),
            )
            lines.append(_row(family, len(names), in_the_paper, *spreads))
    lines += [
        "",
        "| `measured/` | unit | rows | d | form | R² | in-sample | p95 "
        "| held out | p95 | largest d |",
        "|" + " --- |" * 11,
    ]
    for name, profile in shipped.items():
        rows, r2, *factors = profile.errors[: Errors._fields.index("largest_distance_error") + 1]
        described = (profile.unit, rows, profile.measured[0], "floor" if profile.floor else "power")
        figures = (_spread([figure]) for figure in (r2, *factors))
        lines.append(_row(f"`{name.removeprefix('measured/')}`", *described, *figures))
    return "\n".join(lines)


def _family(profile: Profile) -> tuple[str, str]:
    matrix, matching, fusion, network, other = _FAMILIES
    if profile.unit == "round":
        return other if profile.key.backend == "qecsim" else matrix
    by_decoder = {"mwpm": matching, "fusion-blossom": fusion, "ising": network}
    return by_decoder.get(profile.key.decoder, other)


def _spread(figures: list[float | None]) -> str:
    known = [figure for figure in figures if figure is not None]
    if len(known) < 2:
        return f"{known[0]:.2f}" if known else "-"
    return f"{min(known):.2f} to {max(known):.2f} ({statistics.median(known):.2f})"


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", nargs="?", type=Path, default=CORPUS)
    parser.add_argument("--out", type=Path, default=SHIPPED / "measured.toml")
    args = parser.parse_args()
    try:
        shipped, power = refit(args.corpus)
        shipped.save(args.out)
    except InputError as error:
        parser.exit(2, f"{error}\n")
    print(error_tables(shipped, power))
    print(f"wrote {len(shipped)} profiles to {args.out}", file=sys.stderr)


if __name__ == "__main__":
    main()
