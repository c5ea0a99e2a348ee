"""Routes, which a program keeps as spans of patches."""

import random
from itertools import pairwise

import numpy as np
import pytest

import sqec_jax as sq
from sqec_jax.schema import spans
from sqec_jax.schema.instructions import DISCARD, IDLE, MERGE, NO_GROUP, Instructions


def table(rows, width):
    return np.array(rows, np.int32).reshape(-1, width)


def program_of(kinds, patches=(), faces=(), routes=()):
    kind, none = np.array(kinds), table([], 2)
    parts = kind, 3 * (kind != DISCARD), np.full(len(kind), NO_GROUP), table(patches, 3)
    return sq.Program(Instructions(*parts, none, none, table(faces, 5), table(routes, 4)))


@pytest.mark.parametrize("spread", [1, 10**8])
@pytest.mark.parametrize("seed", range(10))
def test_a_route_is_its_patches_and_the_faces_between_them(seed, spread, monkeypatch):
    monkeypatch.setattr(spans, "_BLOCK", 7)
    rng, kinds, patches, faces, routes, listed = random.Random(seed), [], [], [], [], []
    for index in range(30):
        kinds.append(rng.choice([MERGE, MERGE, IDLE]))
        own, own_faces = [], []
        for row in rng.sample(range(-1, 2), 2):
            first, middle, last = sorted(rng.sample(range(-4, 8), 3))
            for start, stop in ((first, middle - 1), (middle, last)):
                routes.append((index, row * spread, start, stop))
                own += (route := [(row * spread, column) for column in range(start, stop + 1)])
                own_faces += pairwise(route)
        patches.append((index, *(single := (5 * spread, rng.randrange(3)))))
        more = [sorted(rng.sample([*own, single], 2)) for _ in range(3)] + own_faces[:1]
        faces += [(index, *b, *a) for a, b in more] * (kinds[-1] == MERGE)
        listed.append((sorted([*own, single]), sorted({*map(tuple, own_faces + more)})))
    rng.shuffle(routes)
    program = program_of(kinds, patches, faces, routes)

    for index, (own, own_faces) in enumerate(listed):
        assert [*map(tuple, program.places[program.patches.row(index)].tolist())] == own
        found = [(tuple(a), tuple(b)) for a, b in program.places[program.faces.row(index)].tolist()]
        assert found == own_faces * (kinds[index] == MERGE)
    one_by_one = sq.Program(program._instructions())
    assert one_by_one == program and hash(one_by_one) == hash(program)
    on_a_patch = [
        np.bincount(program.faces.row(index).ravel()).max(initial=0) for index in range(30)
    ]
    assert spans.most_faces(program._face_spans) == max(on_a_patch)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"routes": [(0, 2, 0, 5), (0, 2, 5, 9)]}, r"uses patch \(2,5\) twice"),
        ({"routes": [(0, 2, 0, 5)], "patches": [(0, 2, 3)]}, r"uses patch \(2,3\) twice"),
        ({"routes": [(0, 2, 5, 0)]}, "ends before it starts"),
        ({"routes": [(0, 2, 0, 10**8)]}, "100,000,001 patches"),
        ({"routes": [(0, 2, 0, 5)], "faces": [(0, 2, 5, 2, 6)]}, r"\(2,6\) of a face is not among"),
    ],
)
def test_a_bad_route_is_refused(parts, message):
    with pytest.raises(sq.InputError, match=message):
        program_of([MERGE], **parts)


def test_routes_that_would_take_too_long_to_follow_are_refused():
    with pytest.raises(sq.InputError, match="1,200,000,000 patches in all"):
        program_of([MERGE] * 20_000, routes=[(index, 0, 1, 60_000) for index in range(20_000)])


def test_the_digest_that_saved_sweeps_hold_has_not_changed():
    builder = sq.ProgramBuilder()
    builder.t_gate((1, 0), (0, 0))
    builder.merge((1, 0), (2, 0), (2, 1), (2, 2), (1, 2), ended=0)
    assert (
        builder.build().digest == "0771ae22f18b026d5e0c9f4d14dac03d384067931654b6b184c2d4cf34c284d8"
    )
