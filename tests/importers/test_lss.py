"""Schedules, against Python's own reading of their lists and against SWIPER's figures."""

import ast
import gzip
import pickle
import random

import numpy as np
import pytest

import sqec_jax as sq
from benchmarks.programs import random_schedule
from experiments import swiper_programs
from sqec_jax.base import limits
from sqec_jax.files import streams
from sqec_jax.schema.instructions import INJECT_T, KINDS, MERGE, Y_MEAS

T_GATE = """\
INJECT_T 0 [(0,0)] D [] [] [] [] [] [] none
MERGE 1 [(1,0),(0,0)] D [] [4,5,6,3] [] [] [((1,0),(0,0))] [] none
DISCARD 2 [(0,0)] 0 [] [] [] [] [] [] none
MERGE 3 [(0,0),(1,0)] D [1] [] [] [] [((0,0),(1,0))] [4,5,6,3] CONDITIONAL_S
Y_MEAS 4 [(0,0)] HALF_D_PLUS_2 [1] [] [] [] [] [4,5,6,3] CONDITIONAL_S
IDLE 5 [(1,0)] HALF_D_PLUS_2 [1] [] [] [] [] [4,5,6,3] CONDITIONAL_S
DISCARD 6 [(0,0)] 0 [1] [] [] [] [] [4,5,6,3] CONDITIONAL_S
"""


@pytest.fixture
def read(write):
    return lambda text, encoding="utf-8": sq.read_program(write(text, "p.lss", encoding))


def critical_path(program, distance):
    ends, free = [], {}
    for index, cycles in enumerate(program.cycles(distance)):
        patches = program.patches.row(index).tolist()
        waits = [*program.decoded.row(index), *program.ended.row(index)]
        ends.append(cycles + max([free.get(p, 0) for p in patches] + [ends[w] for w in waits]))
        free |= dict.fromkeys(patches, ends[-1])
    return max(ends)


@pytest.mark.parametrize("block", [100, 2**21])
def test_every_field_is_read(read, monkeypatch, block):
    monkeypatch.setattr(streams, "_BLOCK", block)
    lines = [*random_schedule(12, 60, seed=block)]
    program, groups = read("".join(lines)), {}
    assert len(program) == len(lines)
    for index, line in enumerate(lines):
        name, _, patches, length, decoded, _, _, _, faces, members, _ = line.split()
        assert KINDS[program.kind[index]] == name
        assert program.cycles(9)[index] == {"D": 9, "HALF_D_PLUS_2": 6, "0": 0}[length]
        places = program.places[program.patches.row(index)].tolist()
        assert [*map(tuple, places)] == sorted(ast.literal_eval(patches))
        assert program.decoded.row(index).tolist() == ast.literal_eval(decoded)
        found = [[*map(tuple, face)] for face in program.places[program.faces.row(index)].tolist()]
        assert found == sorted(map(sorted, ast.literal_eval(faces)))
        group = -1 if members == "[]" else groups.setdefault(members, len(groups))
        assert program.group[index] == group


def test_the_builder_makes_the_same_program(read):
    builder = sq.ProgramBuilder()
    builder.t_gate((1, 0), (0, 0))
    assert builder.build() == read(T_GATE) != read(T_GATE.replace("(0,0)] D", "(0,0)] 7"))
    assert hash(builder.build()) == hash(read(T_GATE))


def test_a_program_cannot_change(read):
    program = pickle.loads(pickle.dumps(read(T_GATE)))
    assert program == read(T_GATE)
    with pytest.raises(ValueError, match="read-only"):
        program.patches.values[0] = 1
    with pytest.raises(AttributeError):
        program.kind = None


def test_cycles_follow_the_distance(read):
    lengths = ["D", "HALF_D", "HALF_D_PLUS_2", "0", "1000000000000"]
    program = read(
        "".join(f"IDLE {i} [(-3,2)] {n} [] [] [] [] []\n" for i, n in enumerate(lengths))
    )
    assert program.cycles([1, 15]).tolist() == [[1, 0, 2, 0, 10**12], [15, 7, 9, 0, 10**12]]
    assert program.places.tolist() == [[-3, 2]]


def test_a_link_counts_from_either_end(read):
    assert read(T_GATE.replace(" [1] ", " [] ")) == read(T_GATE)
    assert read(T_GATE.replace("D [] [4,5,6,3]", "D [] []")) == read(T_GATE)
    program = read("IDLE 0 [(0,0)] D [] [] [] [1] []\nIDLE 1 [(0,1)] D [] [] [] [] []")
    assert program.ended.row(1).tolist() == [0] and not len(program.decoded.values)


def test_a_group_is_conditional_only_if_it_waits_for_a_decode(read):
    plain = read(T_GATE.replace(" [1] ", " [] ").replace("D [] [4,5,6,3]", "D [] []"))
    assert (plain.group == -1).all() and "always run: 1." in plain.notes[0]
    program = read(
        "MERGE 0 [(0,0),(0,1)] D [] [] [] [] [((0,0),(0,1))]\n"
        "CONDITIONAL_S 1 [(0,0)] HALF_D_PLUS_2 [] [] [] [] []\n"
        "CONDITIONAL_S 2 [(0,0)] HALF_D_PLUS_2 [0] [] [] [] []\n"
        "Y_MEAS 3 [(0,1)] HALF_D_PLUS_2 [0] [] [] [] [] [] CONDITIONAL_S\n"
        "IDLE 4 [(0,1)] D [0] [] [] [] [] [] none"
    )
    assert program.group.tolist() == [-1, -1, 0, 1, -1]
    assert program.kind[1:4].tolist() == [Y_MEAS] * 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_marks_line_ends_and_blank_lines(read, tmp_path, encoding):
    text = "\n \n" + T_GATE.replace("\n", " \r\n\r\n").replace(" D ", "\tD  ")
    assert read(text, encoding) == read(T_GATE.strip())
    (tmp_path / "p.LSS.gz").write_bytes(gzip.compress(text.encode(encoding)))
    assert sq.read_program(tmp_path / "p.LSS.gz") == read(T_GATE)


@pytest.mark.parametrize(
    ("old", "new", "line", "fix"),
    [
        ("Y_MEAS", "YMEAS", 5, "did you mean 'Y_MEAS'"),
        ("[(1,0),(0,0)]", "[(1,0), (0,0)]", 2, "12 fields.*no space"),
        ("[(1,0),(0,0)]", "__import__('os')", 2, r"field 3 .* write patches as"),
        ("[(1,0),(0,0)]", "[(1,0),(0,0),(1,0)]", 2, r"\(1,0\) twice at once"),
        ("2 [(0,0)]", "2 []", 3, "has no patch"),
        ("2 [(0,0)]", "2 [(0,12345678901)]", 3, "field 3"),
        ("DISCARD 2", "DISCARD 3", 3, "so write 2"),
        ("2 [(0,0)] 0", "2 [(0,0)] D", 3, "takes no time"),
        ("0 [(0,0)] D", "0 [(0,0)] -1", 1, "field 4"),
        ("0 [(0,0)] D", "0 [(0,0)] 9999999999999", 1, "give it 0 to"),
        ("2 [(0,0)] 0 []", "2 [(0,0)] 0 [4]", 3, "only for earlier"),
        ("2 [(0,0)] 0 [] [] []", "2 [(0,0)] 0 [] [] [2]", 3, "only for earlier"),
        ("D [] [4,5,6,3]", "D [] [0]", 2, "only a later"),
        ("D [] [4,5,6,3]", "D [] [7]", 2, "cut off"),
        ("[((1,0),(0,0))]", "[((1,0),(2,0))]", 2, r"\(2,0\) of a face is not among"),
        ("[((1,0),(0,0))]", "[((1,0),(1,0))]", 2, "to itself"),
        ("MERGE 1", "IDLE 1", 2, "only a MERGE has faces"),
        ("0 [1] [] [] [] [] [4,5,6,3]", "0 [1] [] [] [] [] []", 4, "disagrees"),
        ("IDLE 5", "INJECT_T 5", 6, "in use; DISCARD it first"),
        ("Y_MEAS 4 [(0,0)] HALF_D_PLUS_2", "DISCARD 4 [(0,0)] 0", 7, "again"),
    ],
)
def test_a_fault_has_its_file_line_and_mend(read, monkeypatch, old, new, line, fix):
    monkeypatch.setattr(streams, "_BLOCK", 150)
    with pytest.raises(sq.InputError, match=rf"p\.lss: line {line + 2}: .*{fix}"):
        read("\n\n" + T_GATE.replace(old, new, 1))


def test_no_damage_ends_in_another_kind_of_error(read):
    rng, refused = random.Random(0), 0
    for _ in range(300):
        at = rng.randrange(len(T_GATE))
        try:
            read(T_GATE[:at] + rng.choice(["", *"[](),-09 \n\0é٣"]) + T_GATE[at + 1 :])
        except sq.InputError as error:
            refused += error.key.startswith("line ")
    assert refused > 200


def test_files_that_hold_no_schedule(read, tmp_path, monkeypatch):
    (tmp_path / "cut.lss.gz").write_bytes(gzip.compress(T_GATE.encode())[:-9])
    for name, fix in (
        ("cut.lss.gz", "cut-off"),
        ("no.lss", "the path"),
        ("a.txt", "end its name"),
    ):
        with pytest.raises(sq.InputError, match=fix):
            sq.read_program(tmp_path / name)
    with pytest.raises(sq.InputError, match="has no instructions"):
        read("\n")
    monkeypatch.setattr(limits, "MAX_INSTRUCTIONS", 6)
    with pytest.raises(sq.InputError, match=r"p\.lss: is past the limit of 6 instructions"):
        read(T_GATE)


@pytest.mark.parametrize(
    ("call", "fix"),
    [
        (lambda b: b.idle([(0, 0), (0, 1)]), "row, column"),
        (lambda b: b.idle((0, 0.5)), "whole numbers"),
        (lambda b: b.idle((0, 0), cycles=-1), "from 0"),
        (lambda b: b.idle((0, 0), cycles="d"), "did you mean 'D'"),
        (lambda b: b.merge((0, 0), (0, 2)), "add a route"),
        (lambda b: b.conditional(()).__enter__(), "name an instruction"),
    ],
)
def test_a_refused_call_adds_nothing_to_the_builder(call, fix):
    builder = sq.ProgramBuilder()
    builder.idle((0, 0))
    before = builder.build()
    with pytest.raises(sq.InputError, match=f"instruction 1: .*{fix}"):
        call(builder)
    assert builder.build() == before


@pytest.mark.parametrize(
    ("program", "published"),
    [
        (swiper_programs.memory(10_000), (1, 10_000, 10_000, 0, 0)),
        (swiper_programs.regular_t(1000), (3, 54_021, 129_000, 1000, 2000)),
        (swiper_programs.distillation(), (32, 158, 2499, 15, 20)),
    ],
    ids=repr,
)
def test_the_rebuilt_schedules_have_swipers_figures(program, published):
    """Patches, cycles, volume, T gates and merges in its artifact/data/benchmark_info.csv."""
    volume = program.cycles(21) @ np.diff(program.patches.starts)
    counts = [np.count_nonzero(program.kind == kind) for kind in (INJECT_T, MERGE)]
    assert (len(program.places), critical_path(program, 21), volume, *counts) == published
