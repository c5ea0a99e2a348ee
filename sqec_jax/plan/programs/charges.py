"""The programs of a scenario as arrays, with what a window of each volume is charged."""

from __future__ import annotations

import math
import operator
from dataclasses import fields
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sqec_jax.arrays import plan
from sqec_jax.arrays import randomness as fixed
from sqec_jax.arrays.plan import Programs, Schedule, Supply, decoder_of, padded
from sqec_jax.base.errors import InputError, located
from sqec_jax.base.limits import MAX_CHARGES, MAX_PROGRAM_PATCHES, MAX_STAGE_TICKS, MAX_TICKS
from sqec_jax.plan import hashed
from sqec_jax.plan.architecture import is_sized
from sqec_jax.plan.clock import Clock
from sqec_jax.plan.decoding import Sampled, decoding_of
from sqec_jax.plan.operations import Row, Table
from sqec_jax.plan.pipelines import require_stage_fits
from sqec_jax.plan.programs.schedules import Scheduled, scheduled, with_idle_patches
from sqec_jax.plan.windows import windows_of
from sqec_jax.schema.distributions import Distribution
from sqec_jax.schema.factories import count_of, one_t_state, patches_of
from sqec_jax.schema.instructions import MERGE
from sqec_jax.schema.programs import Program
from sqec_jax.schema.qec import profile_of
from sqec_jax.schema.swept import plain, require, require_fixed

# Room for this many volumes, so that a sweep over the distance compiles once.
_FEWEST_VOLUMES = 512
# On a CPU, JAX reads an array in place if it starts at a multiple of this many bytes.
_ALIGNMENT = 64
# A program, its distance and the patches of its factories.
_Key = tuple[Program, int, int]


def schedule_of(table: Table) -> Scheduled | None:
    if table.program is None:
        return None
    for name in ("distance", "commit", "buffer"):
        require_fixed(getattr(table.qec, name))
    extra = patches_of(table.factories, table.qec)
    if (patches := len(table.program.places) + extra) > MAX_PROGRAM_PATCHES:
        problem = f"and the program make {patches:,} patches, past the limit of "
        fix = "give fewer factories, or leave out their qubits"
        raise InputError(f"{problem}{MAX_PROGRAM_PATCHES:,}; {fix}", "factories.count")
    with located(table.place):
        return _scheduled(table.program, table.qec.distance, extra)


@lru_cache(maxsize=4)
def _scheduled(program: Program, distance: int, factory_patches: int) -> Scheduled:
    return with_idle_patches(scheduled(program, distance), factory_patches)


def awaits_more_than_merges(table: Table) -> bool:
    """Whether a gate waits for the decoding of some instruction that is no merge."""
    program = table.program
    return program is not None and bool((program.kind[program.decoded.values] != MERGE).any())


class _Charge(NamedTuple):
    """Of one volume at one step."""

    # For each size of call.
    times: list[Any]
    sampled: Sampled | None


def _largest_volume(table: Table, known: Scheduled) -> int:
    windows = windows_of(table.qec)
    across = -(-windows.commit * windows.buffer // table.qec.distance)
    # An aligned sink can go on through several merges.
    merges = 1 + (table.qec.windowing == "aligned") * (2 * windows.buffer // windows.commit)
    return windows.commit + 3 * windows.buffer + merges * known.most_faces * across


def _charges(table: Table, row: Row, own_time: Any, clock: Clock) -> list[_Charge]:
    """From volume 1 up, and none where the pipeline has no program, no windows or no such step."""
    known, decoder = schedule_of(table), row.decoder
    if known is None or decoder is None or table.qec.windowing == "none":
        return []
    if profile_of(decoder)[0] is None and not isinstance(decoder.decoder, Distribution):
        return [_Charge([0], None)]
    sizes: Any = [1 if decoder.batching else None]
    if decoder.batching and is_sized(row):
        sizes = range(1, decoder.batching.size + 1)
    if (volumes := _largest_volume(table, known)) * len(sizes) > MAX_CHARGES:
        problem = f"has windows of {volumes:,} volumes, in {len(sizes):,} sizes of call"
        fix = f"keep their product within {MAX_CHARGES:,}, by a smaller commit, buffer or batch"
        raise InputError(f"{problem}; {fix}", f"{table.place}.{row.key}")

    def charge(volume: int) -> _Charge:
        each = [decoding_of(decoder, clock, {}, volume, members) for members in sizes]
        ticks = [
            clock.ticks(lambda seconds, by: seconds / by, one.seconds, decoder.decode_speedup)
            for one in each
        ]
        for time in ticks:
            require_stage_fits(time, f"{table.place}.{row.key}")
        return _Charge([time - own_time for time in ticks], each[0].sampled)

    return [charge(volume) for volume in range(1, volumes + 1)]


def _filled(items: list[Any], size: int) -> list[Any]:
    return items + items[-1:] * (size - len(items))


def programs_of(
    tables: list[Table], times: list[list[Any]], seed: Any, clock: Clock
) -> Programs | None:
    """`times` has each pipeline's time of each row."""
    if not any(table.program is not None for table in tables):
        return None
    steps = [index for index in range(len(tables[0].rows)) if decoder_of(index) >= 0]
    charges = [
        [
            _charges(table, table.rows[step], own[step], clock) or [_Charge([0], None)]
            for step in steps
        ]
        for table, own in zip(tables, times, strict=True)
    ]
    volumes = padded(max(len(of_step) for own in charges for of_step in own), _FEWEST_VOLUMES)
    members = padded(max(len(of_step[0].times) for own in charges for of_step in own))
    cells: list[list[hashed.Cell]] = [[] for _ in tables]

    def column(value: Any) -> Any:
        entries = [
            [
                _filled([value(p, step, c) for c in of_step], volumes)
                for step, of_step in zip(steps, own, strict=True)
            ]
            for p, own in enumerate(charges)
        ]
        return clock.table(entries)

    def table_index(pipeline: int, step: int, charge: _Charge) -> int:
        """Volumes that draw from the same measurements share their bins."""
        own, table, sampled = cells[pipeline], tables[pipeline], charge.sampled
        if sampled is None:
            return 0
        for index, (_, row, other) in enumerate(own):
            if row is table.rows[step] and all(map(np.array_equal, other[:3], sampled[:3])):
                return index
        own.append((table.qec, table.rows[step], sampled))
        return len(own) - 1

    indices = column(table_index)
    keys = [
        None if t.program is None else (t.program, t.qec.distance, patches_of(t.factories, t.qec))
        for t in tables
    ]
    distinct = tuple(dict.fromkeys(key for key in keys if key))
    schedule, places = _joined(distinct)
    spans = [places[distinct.index(key)] if key else (0, 0, 0, 0) for key in keys]
    return Programs(
        Schedule(*(clock.shared(getattr(schedule, field.name)) for field in fields(Schedule))),
        *(clock.table(list(column)) for column in zip(*spans, strict=True)),
        # `analysis.runaway` sets these, from the whole plan. Until then, no program is stopped.
        tolerated=clock.table([MAX_TICKS] * len(keys)),
        sustained=clock.table([0] * len(keys)),
        patience=clock.table([0] * len(keys)),
        has_merges=clock.table([int(bool(key) and _has_merges(*key[:2])) for key in keys]),
        awaited=clock.table([_awaited(*key[:2]) if key else 0 for key in keys]),
        distance=clock.table([key[1] if key else 1 for key in keys]),
        odds=clock.table(
            [clock.floor(plain(t.qec.corrections) * 2.0**fixed.UNIFORM_BITS) for t in tables]
        ),
        time=column(lambda p, step, charge: _filled(charge.times, members)),
        table=indices,
        scale=column(lambda p, step, charge: charge.sampled.scale if charge.sampled else 0),
        draws=hashed.draws_in([table.qec for table in tables], cells, seed, clock),
        is_aligned=clock.table([int(table.qec.windowing == "aligned") for table in tables]),
        supply=_supply(tables, clock),
    )


def _supply(tables: list[Table], clock: Clock) -> Supply | None:
    factories = next((table.factories for table in tables if table.factories), None)
    if factories is None:
        return None
    cycles = one_t_state(factories).cycles
    # A whole number of cycles must be just that many of the rounded cycles.
    times = [clock.whole(operator.mul, cycles, clock.ticks_in(t.qec.cycle)) for t in tables]
    for time in times:
        problem = "one state may take at most 2^58 ticks; give fewer cycles, or coarsen `tick`"
        require(time <= MAX_STAGE_TICKS, "factories.cycles", problem)
    return Supply(clock.table([count_of(factories)] * len(tables)), clock.table(times))


def _has_merges(program: Program, distance: int) -> bool:
    schedule = scheduled(program, distance).schedule
    return bool(((schedule.action == plan.MERGES) | (schedule.action == plan.INJECTS)).any())


def _awaited(program: Program, distance: int) -> int:
    return int(np.count_nonzero(scheduled(program, distance).schedule.is_awaited))


@lru_cache(maxsize=4)
def _joined(
    programs: tuple[_Key, ...],
) -> tuple[Schedule, list[tuple[int, ...]]]:
    """One schedule for all, with each one's first instruction and patch, and how many it has."""
    parts = [_scheduled(*key).schedule for key in programs]

    def offsets(name: str) -> list[int]:
        return np.cumsum([0, *(len(getattr(part, name)) for part in parts)]).tolist()

    counted_in = {"first_span": "spans", "first_face": "faces", "first_link": "follower"}
    columns = {}
    for name in (field.name for field in fields(Schedule)):
        pieces = [getattr(part, name) for part in parts]
        if name in counted_in:
            *starts, total = offsets(counted_in[name])
            pieces = [own[:-1] + start for own, start in zip(pieces, starts, strict=True)]
            pieces.append(np.array([total], np.int32))
        columns[name] = _joined_and_padded(pieces)
    instructions, patches = offsets("action"), offsets("colour")
    places = [
        (instructions[i], len(part.action), patches[i], len(part.colour))
        for i, part in enumerate(parts)
    ]
    return Schedule(**columns), places


def _joined_and_padded(pieces: list[np.ndarray]) -> np.ndarray:
    """Joined. Sizes go up in steps of an eighth, so that similar programs share a compilation."""
    size = sum(map(len, pieces))
    spare = -(size + 1) % max(padded(size + 1) // 16, 256) + 1
    dtype, shape = np.result_type(*pieces), (size + spare, *pieces[0].shape[1:])
    length = dtype.itemsize * math.prod(shape)
    memory = np.zeros(length + _ALIGNMENT, np.uint8)
    whole = memory[-memory.ctypes.data % _ALIGNMENT :][:length].view(dtype).reshape(shape)
    np.concatenate(pieces, out=whole[:size])
    return whole
