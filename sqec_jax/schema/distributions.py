"""Decode times that follow measurements: samples, a histogram or a few quantiles."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from sqec_jax.base.errors import InputError, located
from sqec_jax.base.limits import MAX_BINS, MAX_DISTANCE, MAX_PARTS, MAX_REPLAYED
from sqec_jax.base.units import Duration, time_unit_of
from sqec_jax.schema import effects, parsers
from sqec_jax.schema.table import Table, key, keys_of
from sqec_jax.timing.bins import Bins, bins_from
from sqec_jax.timing.measurements import entries_of, read_measurements
from sqec_jax.timing.reader.headings import heading_of
from sqec_jax.timing.reader.request import Request
from sqec_jax.timing.summaries import Spread, spread_of

_time = parsers.fixed(parsers.duration)
_times = parsers.list_of(_time, '["1 us", "2 us"]')
_counts = parsers.list_of(parsers.fixed(parsers.Whole(0, 2**62)), "[90, 10]")
_size = parsers.fixed(parsers.Whole(1, 10**12))
_per = parsers.choice("unit of work", ("round", "shot", "window", "call"))
_distance = parsers.fixed(parsers.Whole(1, MAX_DISTANCE))
_parts = parsers.list_of(
    lambda given: Distribution._parse(given), '[{ distance = 5, samples = ["1 us"] }]'
)
_sentences = parsers.list_of(parsers.sentence, '["..."]')
_TIMES = ("samples", "edges", "quantiles", "parts")
_READING = ("unit", "column", "columns", "where", "levels", "encoding", "decimal", "sum")
# What a file leaves beside its times.
_READ = ("counts", "source", "origin", "stated", "remarks", "doubts")


def _level(name: Any) -> float | None:
    """That of a key such as p99 or max."""
    heading = heading_of(str(name))
    return None if heading.subject or heading.unit or heading.per else heading.statistic


@parsers.fixed
def _quantiles(given: Any) -> dict[str, Duration]:
    times = parsers.table_of(_time, '{ p50 = "1 us", max = "9 us" }')(given)
    levels = [_level(name) for name in times]
    for name, level in zip(times, levels, strict=True):
        if level is None or levels.count(level) > 1:
            problem = "is no statistic, or is given twice; use min, p50, p99, p99_9, max or mean"
            raise InputError(problem, name)
    return times


@parsers.fixed
def _wanted(given: Any) -> str | tuple[str, ...]:
    if isinstance(given, list | tuple) and given:
        return tuple(map(_text, given))
    return _text(given)


def _text(given: Any) -> str:
    return parsers.name(str(given) if isinstance(given, int | float) else given)


parse_where = parsers.table_of(_wanted, "{ p = 0.001 }")


@dataclass(frozen=True, repr=False, kw_only=True)
class Work(Table):
    """What a file says its times are the times of."""

    per: str | None = key(_per, None)
    rounds: int | None = key(_size, None)
    batch: int | None = key(_size, None)
    distance: int | None = key(_distance, None)
    error_rate: float | None = key(parsers.fixed(parsers.Ratio(0, 1)), None)


@dataclass(frozen=True, repr=False)
class Distribution(Table):
    """Measured decode times, from which each decode's time is sampled or replayed.

    Give the times in one of five ways: as `samples`, as a histogram's `edges` and `counts`, as
    `quantiles`, as `parts`, or as a `file` that holds any of these. A time is text with a unit or a
    number of seconds. Use `per` to say what one time covers, so that a decode is charged for its
    own rounds. The scenario's `seed` fixes the sampled times.

    A file is read at once. The distribution then holds the times and not the path, and reading
    fills in `source`, `origin`, `stated`, `remarks` and `doubts`.

    Args:
        samples: Single times. They are equally likely unless they have `counts`.
        edges: The edges of a histogram's bins, from the least up. Times are spread evenly within
            each bin.
        counts: How often each sample, or each bin, was seen.
        period: The number of rounds after which the sampled times repeat, which lets a long run
            skip ahead. By default they never repeat.
        file: The path of a table of timings, or of a benchmark tool's output.
        unit: The unit of the file's bare numbers, such as `"us"`, or a clock's period or frequency,
            such as `"4 ns"` or `"250 MHz"`.
        column: The name of the file's column of times, by default found from the headings.
        encoding: The encoding of a file that is not Unicode, such as `"cp1252"`.
        decimal: The decimal mark, `"."` or `","`, if the file's numbers could be read either way.
        source: The name by which reports refer to these times. For a file, it is the file's name.
        per: Whether one time covers a `"round"`, a `"shot"`, a `"window"` or a `"call"`. If neither
            the arguments nor the file say, a time is that of one decode of any size.
        rounds: The number of rounds in the shot or window that was timed. By default a shot has as
            many rounds as its distance, and a window is the scenario's.
        batch: The number of shots in one call, which share its time.
        distance: The code distance at which the times were measured.
        replay: Whether to take the samples in their recorded order, which keeps bursts, and to
            start again after the last. By default each time is sampled independently.
        parts: Several distributions, each with its own `distance` or `rounds`.
        quantiles: Summary statistics, as in `{"p50": "1 us", "p99": "4 us"}`. The keys may be
            `min`, `max`, `mean`, `median` and any percentile.
        columns: The file's column for each role, as in `{"count": "hits"}`, where the usual names
            do not apply. `"none"` leaves a role without a column.
        where: The value, or list of values, that a column must have for a row to be read.
        levels: The names of the keys of nested JSON, from the outside in.
        stated: What the file said of its times' `per`, `rounds`, `batch`, `distance` and
            `error_rate`.
        remarks: Sentences on how the file was read.
        sum: The column that tells apart the rows of one decode, such as its kernels, whose times
            are then added.
        origin: The column from which the times were read.
        doubts: Reasons to distrust the times. Every run that uses them warns of each.

    Raises:
        InputError: If the arguments conflict, or the file is unreadable or ambiguous.

    Examples:
        One decode in a hundred is slow, so the mean is 0.7 us.

        >>> import sqec_jax as sq
        >>> times = sq.Distribution(samples=["0.5 us", "20.5 us"], counts=[99, 1], per="round")
        >>> scenario = sq.load("example:one-stream").replace(
        ...     {"qec.decoder": times, "jobs.0.stages.0.rounds": 2000}
        ... )
        >>> decodes = sq.simulate(scenario, "explicit").stages.loc["decode"]
        >>> print(f"{decodes['service'] / decodes['count']:.2g} s")
        6.8e-07 s

    **Summary statistics.** Times are spread evenly between two quantiles. Times below the first
    quantile equal it, and so do times above the last, with a warning if there is neither a `max`
    nor a `mean`. A few quantiles of a skewed distribution therefore overstate its mean, so give the
    `mean` if you have it. The distribution then has that mean and keeps the quantiles, because part
    of every bin moves to one of its ends or, with no `max`, the tail grows.

    **Sizes that were not measured.** The times of the nearest size are scaled, and the result says
    so.

    - Between two sizes, the mean follows the power law through them. Beyond the ends it follows the
      trend of all sizes, and never falls as the size grows.
    - If a distance was timed with only one number of rounds, time is proportional to rounds.
    - One distance alone does not show how time grows. A round then takes as long at any other
      distance, with a warning.

    **Ambiguous columns.** The distance d, the rounds r and the error rate p may also stand inside a
    label or the file's name, as in `surface_d5_p0.001.stim`. Where a column's name is ambiguous,
    its values settle the matter. If they do not, the reader asks, which means that it raises an
    error that lists the options.

    - **Among several times,** a mean is preferred to a quantile. A time that is said to be of
      decoding, or of one shot, is preferred to one that is not. Deviations, time stamps and the
      times of sampling or set-up are never taken. A rate is preferred to a bare time that disagrees
      with it, since that time is then a latency.
    - **A total** is divided by `shots`, and a time per shot is never divided again. A bare time or
      a total latency beside `shots`, or a total beside `count`, could be either, so the reader
      asks.
    - **Rounds that differ from d** make the reader ask if their column is `num_cycles`, if they
      change from shot to shot, or if they fall as the time rises. A `num_cycles` that equals the
      time over a clock's period is ignored. Rounds above 4d may be a count of repeats. The reader
      asks about them if they stand beside a deviation, a minimum or iterations with no count of
      shots, or if they are a constant `r` or `window`. Any other such constant is recorded as a
      doubt.
    - **`rounds`, `shots` or `batch`** makes the reader ask if it leaves a round less than 10 ns.
    - **`error_rate`** makes the reader ask if it looks like an outcome, since it may then be the
      logical error rate.
    - **A time beside a time per round** gives the rounds that were timed. The file is refused if
      their ratio is not the number of rounds.
    - **A time that grows with `batch`,** at least as its square root, is that of a whole call.
    - **`count` and `weight`** beside numbered shots may describe a shot, so the reader asks. It
      also asks about an unknown column beside sorted times. A `window` or `batch` that counts 0, 1,
      2 is taken for a row number.
    - **Any other column is a setting** if each of its values was tried at several distances, about
      equally often. A fit gives each value a profile. A scenario asks for `where`, as it does for
      several error rates. Rows that differ in some other way are pooled with a warning, unless the
      column is a repeat's number, a seed, or an outcome such as `defects`. A label that only
      follows d does not split the rows.

    **sinter's CSV.** The rows of a task are summed before dividing. The values of d, r and p come
    from `json_metadata`, whose other keys may be settings.

    - `seconds` normally includes sampling and so overstates the decode time. Results say so.
    - `seconds` is divided by the shots that were not among the `discards`, with a warning. If
      discarded shots were decoded too, `columns={"shots": "shots"}` divides by all of them. The
      flag for that is `--column shots=shots`.
    - A warning counts the tasks in which the rounding of `seconds` may change it by over 5%.
    """

    samples: Sequence[Any] | None = key(_times, None)
    edges: Sequence[Any] | None = key(_times, None)
    counts: Sequence[int] | None = key(_counts, None)
    period: int | None = key(parsers.fixed(effects.period), None)
    file: str | os.PathLike[str] | None = key(parsers.parse_path, None)
    unit: str | None = key(parsers.fixed(time_unit_of), None)
    column: str | None = key(parsers.name, None)
    encoding: str | None = key(parsers.name, None)
    decimal: str | None = key(parsers.parse_decimal, None)
    source: str | None = key(parsers.name, None)
    per: str | None = key(_per, None)
    rounds: int | None = key(_size, None)
    batch: int | None = key(_size, None)
    distance: int | None = key(_distance, None)
    replay: bool = key(parsers.flag, False)
    parts: Sequence[Any] | None = key(_parts, None)
    quantiles: Mapping[str, Any] | None = key(_quantiles, None)
    columns: Mapping[str, str] | None = key(parsers.table_of(parsers.name, '{ count = "n" }'), None)
    where: Mapping[str, Any] | None = key(parse_where, None)
    levels: Sequence[str] | None = key(parsers.list_of(parsers.name, '["distance"]'), None)
    stated: Any = key(Work._parse, None)
    remarks: Sequence[str] | None = key(_sentences, None)
    sum: str | None = key(parsers.name, None)
    origin: str | None = key(parsers.sentence, None)
    doubts: Sequence[str] | None = key(_sentences, None)

    @classmethod
    def _parse(cls, given: Any) -> Self:
        if isinstance(given, Mapping):
            loose = {
                n: v for n, v in given.items() if n not in keys_of(cls) and _level(n) is not None
            }
            if loose:
                # TOML reads p99.9 = ... as a table p99.
                for name in [name for name, value in loose.items() if isinstance(value, Mapping)]:
                    loose |= {f"{name}_{rest}": value for rest, value in loose.pop(name).items()}
                others = {n: v for n, v in given.items() if n in keys_of(cls) or _level(n) is None}
                known = others.get("quantiles")
                given = others | {
                    "quantiles": {**(known if isinstance(known, Mapping) else {}), **loose}
                }
        return super()._parse(given)

    def _read_file(self, file: str) -> None:
        if self.source is None and any(getattr(self, n) is not None for n in (*_TIMES, "counts")):
            raise InputError(
                "stands in for samples, edges and counts; give one or the other", "file"
            )
        columns = {role: None if n == "none" else n for role, n in (self.columns or {}).items()}
        request = Request(
            for_fit=False,
            columns=columns | ({"time": self.column} if self.column else {}),
            where=self.where or {},
            levels=self.levels or (),
            per=self.per,
            time_unit=self.unit,
            sum=self.sum,
            encoding=self.encoding,
            decimal=self.decimal,
        )
        with located("file"):
            entries = read_measurements(file, request, self.replay)
            for name in (*_TIMES, *_READ, "file", *_READING):
                value = entries.get(name)
                self._set(
                    name,
                    None if value is None else keys_of(type(self))[name].metadata["parser"](value),
                )
        if self.per == "round" and self.stated and self.stated.per == "shot":
            # Times a round, beside their rounds, are now held as those of the shots.
            self._set("per", None)

    def _check(self) -> None:
        if self.file is not None:
            self._read_file(os.fspath(self.file))
        for name in _READING:
            if getattr(self, name) is not None:
                raise InputError("says how to read a file; give it together with file", name)
        if sum(getattr(self, name) is not None for name in _TIMES) != 1:
            raise InputError(
                "give one of samples, a histogram's edges and counts, quantiles such as p50, or "
                "a file"
            )
        if self.counts is not None and (self.samples, self.edges) == (None, None):
            raise InputError("goes with samples or edges; remove it", "counts")
        if self.replay and self.period:
            raise InputError("does not go with replay, which repeats anyway; remove it", "period")
        if self.parts is None:
            self._check_times()
        else:
            self._check_parts(self.parts)
        self._check_work()

    def _check_parts(self, parts: Sequence[Distribution]) -> None:
        if not 0 < len(parts) <= MAX_PARTS:
            raise InputError(f"has {len(parts):,} entries; give 1 to {MAX_PARTS:,}", "parts")
        own = {"samples", "edges", "counts", "quantiles", "distance", "rounds", "batch", "replay"}
        for index, part in enumerate(parts):
            for name in part._entries().keys() - own:
                raise InputError("belongs beside parts, for all of them", f"parts.{index}.{name}")
        sizes = [(part.distance, part.rounds) for part in parts]
        if len(set(sizes)) < len(sizes) or len({(d is None, r is None) for d, r in sizes}) > 1:
            raise InputError("must each give their own distance, or rounds, or both", "parts")
        with located("parts"):
            alike = [
                p if p.replay == self.replay else replace(p, replay=self.replay) for p in parts
            ]
        self._set("parts", tuple(alike))

    def _check_work(self) -> None:
        for name in ("per", "rounds", "batch", "distance"):
            told = {getattr(other, name) for other in (self.stated or Work(), *(self.parts or ()))}
            given = getattr(self, name)
            is_same = told - {None} <= {given}
            if given is not None and not is_same:
                listed = ", ".join(map(str, sorted(told - {None})))
                raise InputError(f"is {given}, but the times say {listed}; remove it", name)
        for part in parts_of(self):
            per, rounds, batch, _ = timed_in(self, part)
            if per == "round" and rounds not in (None, 1):
                raise InputError('is more than a round; remove it, or say per = "shot"', "rounds")
            if per != "call" and batch not in (None, 1):
                raise InputError(
                    'counts the shots of a call; remove it, or say per = "call"', "batch"
                )

    def _check_times(self) -> None:
        if self.replay and (self.samples is None or self.counts is not None):
            problem = "needs single times in their order; give it together with their file"
            raise InputError(problem, "replay")
        if self.edges is not None and self.counts is None:
            raise InputError("is missing; give one count for each bin between the edges", "counts")
        expected = len(self.samples) if self.samples is not None else len(self.edges or ()) - 1
        if self.counts is not None and len(self.counts) != expected:
            raise InputError(f"has {len(self.counts)} entries; give {expected}", "counts")
        if any(low.value > high.value for low, high in pairwise(self.edges or ())):
            raise InputError("are out of order; list them from the least up", "edges")
        if self.quantiles == {} or not (size := len(self._bins.counts)):
            raise InputError("holds no decode time; give at least one sample or count")
        if self.replay and size > MAX_REPLAYED:
            raise InputError(f"has {size:,} times; replay at most {MAX_REPLAYED:,}")
        if not self.replay and size > MAX_BINS:
            raise InputError(f"has {size:,} distinct times; bin them into at most {MAX_BINS:,}")

    @cached_property
    def _spread(self) -> Spread | None:
        pairs = [
            (_level(name) or 0.0, float(time)) for name, time in (self.quantiles or {}).items()
        ]
        return spread_of(pairs) if pairs else None

    @cached_property
    def _bins(self) -> Bins:
        times = {"samples": self.samples, "edges": self.edges, "counts": self.counts}
        if self._spread:
            times = entries_of(*np.array(self._spread.bins).T)[0]
        edges = times.get("edges")
        return bins_from(
            edges or times.get("samples") or (), times["counts"], bool(edges), self.replay
        )

    @cached_property
    def _mean(self) -> float:
        return float(self._bins.mean)

    def __hash__(self) -> int:
        # Every plan looks its distribution up, and hashing all the times would be slow.
        return hash(tuple(part._mean for part in parts_of(self)))

    def __repr__(self) -> str:
        bins = sum(len(part._bins.counts) for part in parts_of(self))
        return f"Distribution({bins} bin{'s' * (bins != 1)})"


class Timed(NamedTuple):
    """What one measurement covered, as far as anything says."""

    per: str | None
    rounds: int | None
    batch: int | None
    distance: int | None


def timed_in(distribution: Distribution, part: Distribution) -> Timed:
    sources = (distribution.stated or Work(), part, distribution)
    per, *sizes = (
        next(filter(None, (getattr(s, n) for s in sources)), None) for n in Timed._fields
    )
    rounds, batch, distance = sizes
    return Timed(per or ("call" if batch else "shot" if rounds else None), rounds, batch, distance)


def parts_of(distribution: Distribution) -> Sequence[Distribution]:
    """The times of each size that was measured."""
    return distribution.parts or (distribution,)
