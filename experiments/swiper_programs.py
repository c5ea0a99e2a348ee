"""The schedules for which SWIPER (Viszlai et al., ISCA 2025) publishes figures, rebuilt."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

import sqec_jax as sq

# The five parity checks of its 15-to-1 factory: the columns that each takes from rows 0 and 2.
_CHECKS = (
    ((0, 1, 2, 3), (0, 1, 2, 4)),
    ((0, 1, 4, 5), (0, 1, 3, 5)),
    ((0, 2, 4, 6), (0, 2, 3, 6)),
    ((0, 3, 5, 6), (1, 2, 3, 7)),
    (range(8), ()),
)
_OUTPUT = (0, 7)


def memory(rounds: int) -> sq.Program:
    builder = sq.ProgramBuilder()
    builder.idle((0, 0), cycles=rounds)
    builder.discard((0, 0))
    return builder.build(f"memory of {rounds} rounds")


def regular_t(gates: int, idle: int = 0) -> sq.Program:
    """T gates on one qubit, each after `idle` cycles, from two magic patches in turn."""
    builder = sq.ProgramBuilder()
    for gate in range(gates):
        if idle:
            builder.idle((0, 0), cycles=idle)
        builder.t_gate((0, 0), (0, 1) if gate % 2 else (1, 0))
    builder.discard((0, 0))
    return builder.build(f"{gates} T gates")


def random_t(gates: int = 1000) -> sq.Program:
    """Its `random_t_1000_200_0`, with the corrections that its seed 0 needs.

    Run it with `corrections = 0`: only the corrections that it skips are conditional here.
    """
    idles = np.random.default_rng(0).integers(0, 201, gates).tolist()
    are_needed = np.random.default_rng(0).random(gates) >= 0.5
    builder, data = sq.ProgramBuilder(), (0, 0)
    for gate, (idle, is_needed) in enumerate(zip(idles, are_needed, strict=True)):
        magic = (0, 1) if gate % 2 else (1, 0)
        if idle:
            builder.idle(data, cycles=idle)
        if not is_needed:
            builder.t_gate(data, magic)
            continue
        builder.inject(magic)
        merge = builder.merge(data, magic)
        builder.discard(magic)
        builder.merge(data, magic, decoded=merge)
        builder.measure_y(magic)
        builder.idle(data, cycles="HALF_D_PLUS_2")
        builder.discard(magic)
    builder.discard(data)
    return builder.build(f"{gates} T gates at random times")


def short_t_gate() -> sq.Program:
    """As in its tests, the correction is one instruction on the data patch."""
    builder = sq.ProgramBuilder()
    builder.inject((1, 0))
    merge = builder.merge((0, 0), (1, 0))
    builder.discard((1, 0))
    with builder.conditional(merge):
        builder.measure_y((0, 0))
    builder.discard((0, 0))
    return builder.build("one T gate")


def distillation() -> sq.Program:
    """15-to-1 on 4 by 8 patches: data in rows 0 and 2, and routes and magic states below each."""
    builder = sq.ProgramBuilder()
    for upper, lower in _CHECKS:
        data = [*((0, column) for column in upper), *((2, column) for column in lower)]
        route = [(1, column) for column in range(max(*upper, *lower) + 1)]
        faces = [*pairwise(route), *((patch, (1, patch[1])) for patch in data)]
        builder.merge(*data, *route, faces=faces)
        for patch in route:
            builder.discard(patch)

    data = [(row, column) for row in (0, 2) for column in range(8) if (row, column) != _OUTPUT]
    magic = [(row + 1, column) for row, column in data]
    for patch in magic:
        builder.inject(patch)
    merges = [builder.merge(*pair, cycles="HALF_D") for pair in zip(data, magic, strict=True)]
    for patch in magic:
        builder.discard(patch)
    for patch in data:
        builder.idle(patch, cycles="HALF_D")
    corrections = []
    for patch, merge in zip(data, merges, strict=True):
        with builder.conditional(merge):
            corrections.append(builder.measure_y(patch))
    for patch in data:
        builder.discard(patch)
    builder.discard(_OUTPUT, ended=corrections)
    return builder.build("15-to-1 distillation")
