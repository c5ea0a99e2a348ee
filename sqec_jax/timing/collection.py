"""Several profiles, by name: what a fit returns and what a profile file holds."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from sqec_jax.base.errors import unknown
from sqec_jax.timing import storage
from sqec_jax.timing.evidence import COEFFICIENTS, DIMENSIONS
from sqec_jax.timing.profile import Profile

if TYPE_CHECKING:
    import pandas as pd


class Profiles(Mapping[str, Profile]):
    """Several profiles, by name or by position, as `fit` and `load_profiles` return them.

    Attributes:
        data: The rows that were fitted, each with its `profile`, its time in `seconds` and, if the
            rows differ in it, its `weight`. It is `None` for profiles that were read from a file.
        dropped: The number of rows that were left out, for each reason.
    """

    def __init__(
        self,
        profiles: Iterable[Profile],
        data: pd.DataFrame | None = None,
        dropped: Mapping[str, int] | None = None,
    ) -> None:
        self._by_name = {profile.name: profile for profile in profiles}
        self.data = data
        self.dropped = dict(dropped or {})

    def __getitem__(self, name: str | int) -> Profile:
        if isinstance(name, int):
            return list(self._by_name.values())[name]
        if name not in self._by_name:
            raise KeyError(unknown("profile", name, self._by_name).problem)
        return self._by_name[name]

    def __contains__(self, name: object) -> bool:
        return name in self._by_name

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        names = [*list(self)[:6], *(["..."] if len(self) > 6 else [])]
        return f"Profiles({len(self)}: {', '.join(names)})"

    @property
    def table(self) -> pd.DataFrame:
        """A table with a row for each profile.

        It has the profile's `name`, key and `unit`, its coefficients with `alpha` and `floor` in
        seconds, and its errors as factors. Columns that end in `_low` and `_high` give each
        coefficient's 95% interval and each dimension's measured range.
        """
        import pandas as pd

        rows = [table_row(profile) for profile in self.values()]
        return pd.DataFrame(
            [{k: math.nan if v is None else v for k, v in row.items()} for row in rows]
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the profiles to one TOML file.

        Args:
            path: The file to write. A scenario names one of its profiles as `"FILE.toml#NAME"`.
        """
        storage.write(Profile, self.values(), path)


def load_profiles(path: str | os.PathLike[str]) -> Profiles:
    """Read the decoder profiles in a file.

    Args:
        path: A TOML file, as `Profile.save`, `Profiles.save` and `sqec fit --out` write it.

    Returns:
        The profiles, by name or by position.

    Raises:
        InputError: If the file is unreadable, or a value in it is invalid.
    """
    return Profiles(storage.read(Profile, path).values())


def table_row(profile: Profile) -> dict[str, Any]:
    """One profile, flat. What is not known is None."""
    row: dict[str, Any] = {"name": profile.name, **profile.key._asdict(), "unit": profile.unit}
    row["form"] = "floor" if profile.floor else "power"
    row |= {name: getattr(profile, name) for name in (*COEFFICIENTS, "beta_floor", "load")}
    row |= profile.errors._asdict()
    row["tied"] = "; ".join(map(str, profile.ties))
    for names, known in ((COEFFICIENTS, profile.intervals), (DIMENSIONS, profile.measured)):
        ends = {entry[0]: entry[1:] for entry in known}
        for name in names:
            row[f"{name}_low"], row[f"{name}_high"] = ends.get(name, (None, None))
    return row
