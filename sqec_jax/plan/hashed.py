"""Hardware effects and decode-time histograms, in the fixed-point form that the engines draw on."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import (
    CONSTANT,
    EXPONENTIAL,
    HALF_NORMAL,
    NEVER_REPEATS,
    Draws,
    Effects,
    Replay,
    decoder_of,
    padded,
)
from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_EFFECTS, MAX_RETRIES
from sqec_jax.base.names import STAGES
from sqec_jax.plan.clock import Clock
from sqec_jax.plan.decoding import Sampled
from sqec_jax.plan.operations import Row
from sqec_jax.plan.windows import windows_of
from sqec_jax.schema.distributions import Distribution
from sqec_jax.schema.effects import Effect
from sqec_jax.schema.qec import Qec, has_two_layers
from sqec_jax.schema.swept import plain

_SHAPES = {"jitter": HALF_NORMAL, "tail": EXPONENTIAL}
_LONGEST_REPEAT = 2**40
# Small histograms share one compilation.
_FEWEST_BINS = 4
_NOTHING = Sampled._make([*np.zeros((3, 0), np.int64), 0, None, 0])

Cell = tuple[Qec, Row, Sampled]


def _effects(qec: Qec) -> list[Effect]:
    return [effect for effect in qec.effects if isinstance(effect, Effect)]


def effect_kinds(settings: list[Qec]) -> dict[str, str]:
    """The kind of each named effect. Their order is that of the plan's columns."""
    kinds: dict[str, str] = {}
    for effect in (effect for qec in settings for effect in _effects(qec)):
        if kinds.setdefault(str(effect.name), str(effect.kind)) != effect.kind:
            raise InputError(
                f"effects of two kinds are called {effect.name!r}; rename one", "effects"
            )
    if len(kinds) > MAX_EFFECTS:
        raise InputError(
            f"{len(kinds)} differently named effects; use at most {MAX_EFFECTS}", "effects"
        )
    return kinds


def _salt(qec: Qec, row: Row, profile: str) -> int:
    """A stage's source and destination: where its input is, and where its output goes."""
    if row.name not in STAGES:
        return fixed.salt(row.name, str(row.resource), str(row.resource), profile)
    places = ("qpu", "controller", qec.placement, qec.placement, qec.apply_on, "qpu")
    index = STAGES.index(row.name)
    return fixed.salt(row.name, places[index], places[index + 1], profile)


def _acts_on(effect: Effect, row: Row) -> bool:
    return row.stage in (effect.stages or ()) and row.resource is not None


def _varies(effect: Effect) -> bool:
    steady = effect.kind in ("machine", "fault") and effect.probability in (None, 1.0)
    return not (steady and effect.drift is None)


def has_effects(qec: Qec, row: Row) -> bool:
    return any(_acts_on(effect, row) for effect in _effects(qec))


def varies_by_event(qec: Qec, row: Row) -> bool:
    """Whether a row's time differs between rounds or patches."""
    is_sampled = row.decoder is not None and isinstance(row.decoder.decoder, Distribution)
    return is_sampled or any(_varies(effect) and _acts_on(effect, row) for effect in _effects(qec))


def repeat_of(qec: Qec, rows: list[Row], sampled: list[Sampled | None]) -> Any:
    """After how many rounds all stage times, and all choices by hash, repeat."""
    periods = [
        effect.period
        for effect in _effects(qec)
        if _varies(effect) and any(_acts_on(effect, row) for row in rows)
    ]
    replays = [times for times in sampled if times is not None and np.any(times.recorded)]
    periods += [
        times.period for times in sampled if times is not None and not np.any(times.recorded)
    ]
    repeat: Any = math.lcm(*(period or NEVER_REPEATS for period in periods))
    repeat = repeat if repeat <= _LONGEST_REPEAT else NEVER_REPEATS
    stride = windows_of(qec).stride
    if replays and not isinstance(stride, int | np.ndarray | np.integer):
        return NEVER_REPEATS
    for times in replays:
        # Parallel windows take two times in each stride.
        lap = stride * (times.recorded // np.gcd(times.recorded, 1 + has_two_layers(qec)))
        laps = repeat // np.gcd(repeat, lap)
        repeat = np.where(laps <= _LONGEST_REPEAT // lap, laps, NEVER_REPEATS)[()] * lap
    for step in qec.then:
        repeat = repeat * (plain(step.probability) % 1 == 0)
    return repeat


def _effect_column(
    qec: Qec, rows: list[Row], effect: Effect | None, attempts: int, clock: Clock
) -> dict[str, Any]:
    if effect is None:
        zeros = dict.fromkeys(("shape", "delay", "slowdown", "slope", "ramp"), 0)
        return {**zeros, "period": 1, "salt": [0] * len(rows), "odds": [[0] * attempts] * len(rows)}
    probability = 1.0 if effect.probability is None else plain(effect.probability)
    retries = effect.kind == "retry"
    # Products of floats are exactly rounded everywhere, which powers are not.
    chances = accumulate([probability] * (attempts if retries else 1), lambda a, b: a * b)
    odds = [clock.floor(chance * 2.0**fixed.UNIFORM_BITS) for chance in chances]
    odds += [0] * (attempts - len(odds))
    slowdown, ramp = 1 if retries else effect.slowdown or 0, effect.ramp or 1
    return {
        "shape": _SHAPES.get(str(effect.kind), CONSTANT),
        "delay": clock.ticks_in(effect.sigma or effect.delay or 0),
        "slowdown": clock.whole(lambda share: share * 2**fixed.FACTOR_BITS, slowdown),
        "slope": clock.whole(
            lambda drift, ramp: drift * 2**fixed.SLOPE_BITS / ramp, effect.drift or 0, ramp
        ),
        "ramp": ramp,
        "period": effect.period or fixed.NO_PERIOD,
        "salt": [_salt(qec, row, str(effect.name)) for row in rows],
        "odds": [odds if _acts_on(effect, row) else [0] * attempts for row in rows],
    }


def effects_of(
    settings: list[Qec], tables: list[list[Row]], names: list[str], clock: Clock
) -> Effects | None:
    if not names:
        return None
    retries = any(effect.kind == "retry" for qec in settings for effect in _effects(qec))
    columns = [*names, *[None] * (padded(len(names)) - len(names))]
    rows = []
    for qec, table in zip(settings, tables, strict=True):
        by_name = {effect.name: effect for effect in _effects(qec)}
        attempts = MAX_RETRIES if retries else 1
        rows.append(
            [_effect_column(qec, table, by_name.get(name), attempts, clock) for name in columns]
        )

    def by_stage(name: str) -> list[Any]:
        stages = range(len(tables[0]))
        return [[[column[name][stage] for column in row] for stage in stages] for row in rows]

    return Effects(
        salt=clock.table(by_stage("salt"), np.uint64),
        odds=clock.table(by_stage("odds")),
        **{
            name: clock.table([[column[name] for column in row] for row in rows])
            for name in ("shape", "delay", "slowdown", "slope", "ramp", "period")
        },
    )


def draws_of(
    settings: list[Qec],
    tables: list[list[Row]],
    sampled: list[list[Sampled | None]],
    seed: Any,
    clock: Clock,
) -> Draws | None:
    """`sampled` has each row's measured times, for each pipeline."""
    steps = [index for index in range(len(tables[0])) if decoder_of(index) >= 0]
    cells = [
        [(qec, rows[step], times[step] or _NOTHING) for step in steps]
        for qec, rows, times in zip(settings, tables, sampled, strict=True)
    ]
    return draws_in(settings, cells, seed, clock) if any(map(any, sampled)) else None


def draws_in(settings: list[Qec], cells: list[list[Cell]], seed: Any, clock: Clock) -> Draws | None:
    """`cells` has each pipeline's tables of times."""
    if not (count := max(map(len, cells))):
        return None
    spare = next((*own[0][:2], _NOTHING) for own in cells if own)
    cells = [own + [spare] * (count - len(own)) for own in cells]
    every = [times for own in cells for _, _, times in own]
    size = padded(max(times.low.shape[-1] for times in every), _FEWEST_BINS)
    swept = any(times.low.ndim > 1 for times in every)

    def bins(name: str, spare: int) -> np.ndarray:
        table = np.full((clock.size if swept else 1, len(every), size), spare, np.int64)
        for index, times in enumerate(every):
            table[:, index, : times.low.shape[-1]] = getattr(times, name)
        table = table.reshape(len(table), len(cells), count, size)
        return table if len(table) == clock.size else clock.shared(table[0])

    def column(value: Callable[[Qec, Row, Sampled], Any], dtype: type = np.int64) -> Any:
        return clock.table([[value(*cell) for cell in own] for own in cells], dtype)

    def salt(qec: Qec, row: Row, times: Sampled) -> Any:
        if not np.any(times.recorded):
            return _salt(qec, row, "")
        keys = [fixed.interval_key(each, 0, 0) for each in np.ravel(plain(seed)).tolist()]
        return np.array(keys, np.uint64) if np.ndim(plain(seed)) else keys[0]

    def spacing(qec: Qec, _: Row, times: Sampled) -> Any:
        apart = times.recorded // plain(qec.patches)
        return apart + (apart == 0)

    replay = None
    if any(np.any(times.recorded) for times in every):
        replay = Replay(
            recorded=column(lambda qec, row, times: times.recorded),
            spacing=column(spacing),
            stride=clock.table([windows_of(qec).stride for qec in settings]),
            seams=clock.table([int(has_two_layers(qec)) for qec in settings]),
        )
    return Draws(
        salt=column(salt, np.uint64),
        cumulative=bins("cumulative", 1 << fixed.UNIFORM_BITS),
        low=bins("low", 0),
        width=bins("width", 0),
        scale=column(lambda qec, row, times: times.scale),
        period=column(lambda qec, row, times: times.period or fixed.NO_PERIOD),
        replay=replay,
    )
