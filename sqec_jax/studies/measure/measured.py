"""A decoder's measured times: as tables, as a profile, and as a scenario that is ready to run."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from sqec_jax.base.errors import InputError, SqecWarning
from sqec_jax.base.limits import MAX_BINS
from sqec_jax.base.units import Duration
from sqec_jax.files.text import write_text
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.schema.codes import CODES
from sqec_jax.schema.qec import Time
from sqec_jax.timing.collection import Profiles
from sqec_jax.timing.fit.fitting import fit
from sqec_jax.timing.reader.error_counts import COUNTS_FILE

TIMES, PROFILE, DESIGN = "times.csv", "profile.toml", "design.toml"
FILES = TIMES, COUNTS_FILE, PROFILE, DESIGN
_ROUNDS = 200_000
_HEADER = f"""\
# One patch that cannot pause, decoded in the measured times. Any lane may take any round.
# The cycle, the link and the lanes are assumptions: make them yours.
# For a distance that was not timed, set decoder = "{PROFILE}".
# For the chance of failure, set logical_error = "{COUNTS_FILE}" and an error_rate.
"""


class Timed(NamedTuple):
    distance: int
    rounds: int
    error_rate: float | None
    checks: int
    data_qubits: int
    nanoseconds: np.ndarray
    logical_errors: int
    # In nanoseconds, what one call from Python costs whatever it decodes.
    call: int = 0
    doubts: tuple[str, ...] = ()
    discards: int = 0

    def sizes(self) -> dict[str, Any]:
        rate = {} if self.error_rate is None else {"error_rate": self.error_rate}
        return {"distance": self.distance, "rounds": self.rounds, **rate}


class Measured:
    """The decode times that `measure` recorded. Each is the time of one whole shot."""

    def __init__(self, decoder: str, code: str, timed: list[Timed]) -> None:
        self._decoder, self._code, self._timed = decoder, code, timed

    @property
    def times(self) -> pd.DataFrame:
        """A table with a row for each shot, in the order in which the shots ran.

        It has the `distance`, the `rounds`, any `error_rate`, and the time in nanoseconds as
        `ns_per_shot`. Any doubts about a circuit's times are in its first row, under `doubt`.
        """
        tables = [pd.DataFrame({**t.sizes(), "ns_per_shot": t.nanoseconds}) for t in self._timed]
        if any(one.doubts for one in self._timed):
            for table, one in zip(tables, self._timed, strict=True):
                table["doubt"] = [" | ".join(one.doubts), *[""] * (len(table) - 1)]
        return pd.concat(tables, ignore_index=True)

    @property
    def summary(self) -> pd.DataFrame:
        """A table with a row for each circuit, whose times are in seconds.

        It has the circuit's size, its `checks` in each round, its `data_qubits`, its `shots` and
        its `logical_errors`. `mean_time`, `p99_time` and `max_time` are those of a shot, and
        `round_time` is the mean for one round. `call_time` is the cost of one call from Python,
        whether or not the other times include it.
        """
        return pd.DataFrame(
            {
                **one.sizes(),
                "checks": one.checks,
                "data_qubits": one.data_qubits,
                "shots": len(one.nanoseconds),
                "logical_errors": one.logical_errors,
                "mean_time": one.nanoseconds.mean() / 1e9,
                "p99_time": np.quantile(one.nanoseconds, 0.99, method="inverted_cdf") / 1e9,
                "max_time": one.nanoseconds.max() / 1e9,
                "round_time": one.nanoseconds.mean() / 1e9 / one.rounds,
                "call_time": one.call / 1e9,
            }
            for one in self._timed
        )

    @property
    def error_counts(self) -> pd.DataFrame:
        """A table of each circuit's size, `shots`, logical `errors` and `discards`."""
        return pd.DataFrame(
            {
                **one.sizes(),
                "shots": len(one.nanoseconds),
                "errors": one.logical_errors,
                "discards": one.discards,
            }
            for one in self._timed
        )

    def fit(self) -> Profiles:
        """Fit a profile to these times, and return it as `sq.fit` does."""
        constants = {"code": self._code, "decoder": self._decoder, "device": "cpu"}
        with warnings.catch_warnings():
            # The profile keeps the doubts, and the measurement has warned of them already.
            warnings.filterwarnings("ignore", r"at distance \d+ with ", SqecWarning)
            return fit(self.times, constants=constants, unit="shot", resamples=200)

    def scenario(self, cycle: Time, **sizes: Any) -> Scenario:
        """Make a scenario of one free-running patch with a circuit's times and message sizes.

        If there are over 65,536 distinct times, they are rounded up to four significant digits.

        Args:
            cycle: The duration of one QEC cycle, as text with a unit or in seconds.
            **sizes: The `distance`, `rounds` or `error_rate` of the circuit to take. The largest
                circuit that matches is used.

        Returns:
            A scenario of 200,000 rounds, with one decoder lane and pipelined transfers.

        Raises:
            InputError: If no circuit has those sizes.
        """
        one = self._largest(sizes)
        times, counts = np.unique(one.nanoseconds, return_counts=True)
        if len(times) > MAX_BINS:
            step = 10 ** np.maximum(np.log10(one.nanoseconds).astype(int) - 3, 0)
            times, counts = np.unique(-(-one.nanoseconds // step) * step, return_counts=True)
        decoder = {"samples": [f"{time} ns" for time in times], "counts": counts.tolist()}
        work = {"per": "shot", "rounds": one.rounds, "distance": one.distance}
        work |= {"source": f"the times of {self._decoder}", "doubts": list(one.doubts) or None}
        return Scenario._parse(self._entries(one, cycle, decoder | work))

    def save(self, folder: str | os.PathLike[str], cycle: Time = "1 us") -> None:
        """Write the times, the error counts, a fitted profile and a scenario to a folder.

        The files are times.csv, errors.csv, profile.toml and design.toml. The scenario in
        design.toml is that of the largest circuit.

        Args:
            folder: The folder, which is made if its parent exists.
            cycle: The scenario's QEC cycle, as text with a unit or in seconds.

        Raises:
            InputError: If the folder cannot be made, or already has one of these files.
        """
        path, one = require_unused(folder), self._largest({})
        decoder: dict[str, Any] = {"file": TIMES}
        if len({other.error_rate for other in self._timed}) > 1:
            decoder["where"] = {"error_rate": one.error_rate}
        entries = self._entries(one, cycle, decoder)
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot be made ({error.strerror})", file=str(path)) from None
        for name, table in ((TIMES, self.times), (COUNTS_FILE, self.error_counts)):
            write_text(path / name, table.to_csv(index=False, lineterminator="\n"))
        write_text(path / DESIGN, _HEADER + tomli_w.dumps({"format": 1, **entries}))
        self.fit().save(path / PROFILE)

    def _largest(self, sizes: dict[str, Any]) -> Timed:
        fitting = [one for one in self._timed if sizes.items() <= one.sizes().items()]
        if not fitting:
            raise InputError(f"no circuit was timed with {sizes}; choose a row of the summary")
        return max(fitting, key=lambda one: [*one.sizes().values()])

    def _entries(self, one: Timed, cycle: Time, decoder: dict[str, Any]) -> dict[str, Any]:
        # A built-in code's payload follows the distance, so it is named where it is the circuit's.
        counts = (one.checks, one.data_qubits)
        is_built_in = self._code in CODES and CODES[self._code](one.distance) == counts
        own = {"name": self._code, "checks": one.checks, "data_qubits": one.data_qubits}
        qec = {
            "code": self._code if is_built_in else own,
            "distance": one.distance,
            "cycle": str(Duration.of(cycle)),
            "max_outstanding": "unbounded",
            "transfer": "pipelined",
            "decoder": decoder,
        }
        jobs = [{"name": "memory", "stages": [{"rounds": _ROUNDS}]}]
        return {"resources": {"decoder": 1}, "qec": qec, "jobs": jobs}

    def __repr__(self) -> str:
        return (
            f"{self._decoder} on {self._code}, in seconds:\n{self.summary.to_string(index=False)}"
        )


def require_unused(folder: str | os.PathLike[str]) -> Path:
    """A measurement takes time to repeat, and its scenario may have been edited."""
    path = Path(folder).expanduser()
    if not path.absolute().parent.is_dir() or path.is_file():
        raise InputError("give a folder, inside one that exists", file=os.fspath(folder))
    for name in FILES:
        if (path / name).exists():
            raise InputError(f"already has {name}; choose another folder", file=os.fspath(folder))
    return path
