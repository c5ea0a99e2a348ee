"""`sqec sensitivity`, `screen` and `trace`, ranges, and a sweep on a terminal."""

import io
import json
import sys

import pandas as pd
import pytest

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.cli.ranges import range_of

SHORT = ["example:one-stream", "--set", "jobs.0.stages.0.rounds=20"]
SCENARIO = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 20})


@pytest.fixture
def sqec(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda command, *more: (main([command, *SHORT, *more]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("3:9:2", [3, 5, 7, 9]),
        ("1:3", [1, 2, 3]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("-1:1:1", [-1, 0, 1]),
        ("500ns:1.5 us:0.5us", ["500 ns", "1 us", "1.5 us"]),
        ("1:16:x4", [1, 4, 16]),
        ("1GB/s:100GB/s:x10", ["1 GB/s", "10 GB/s", "100 GB/s"]),
        ("1us:10us:log3", ["1 us", "3.16228 us", "10 us"]),
        ("1e-4:1e-2:log3", [1e-4, 1e-3, 1e-2]),
        ("1:4:log6", [1, 2, 3, 4]),
        ("cpu", None),
        ("5", None),
        ("C:/times.csv", None),
    ],
)
def test_ranges(text, values):
    assert repr(range_of(text)) == repr(values)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("3:10:2", "end it at 9"),
        ("1:10:x2", "end it at 8"),
        ("9:3", "backwards"),
        ("1:5:0", "never ends"),
        ("1us:5us", "units on all"),
        ("1:5:log", "FIRST:LAST:STEP"),
        ("1us:5GB/s:1us", "duration unit"),
        ("0:8:x2", "above zero"),
        ("1:8:x1", "too slowly"),
        ("1:8:log1", "two ends"),
        ("1:1e30:1", "100,000"),
        ("1:2:3:4", "cannot read"),
    ],
)
def test_bad_ranges_name_the_key(sqec, text, said):
    status, _, error = sqec("sweep", "--grid", f"qec.distance={text}")
    assert status == 2 and "qec.distance: " in error and said in error


def test_a_terminal_gets_a_short_table_and_a_pipe_gets_all(sqec, monkeypatch):
    command = ["sweep", "--mode", "explicit", "--grid", "resources.cpu=0,1:3:2,8"]
    piped = sqec(*command)[1]
    assert pd.read_csv(io.StringIO(piped))["resources.cpu"].tolist() == [0, 1, 3, 8]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = sqec(*command)[1].splitlines()
    assert " ".join(lines[0].split()) == "resources.cpu keeps_up load paced_by makespan status"
    assert "invalid: resources.cpu" in lines[1] and " us " in lines[2]
    assert sqec(*command, "--csv")[1] == piped


def test_sensitivity_is_the_difference_of_two_runs(sqec):
    keys = ["--key", "resources.qpu", "--key", "qec.max_outstanding"]
    table = pd.read_csv(io.StringIO(sqec("sensitivity", *keys, "--csv")[1]))
    limit = SCENARIO.qec.max_outstanding
    runs = sq.sweep(SCENARIO, {"qec.max_outstanding": [limit, limit + 1]}, "explicit")
    assert table["key"].tolist() == ["qec.max_outstanding", "resources.qpu"]
    assert table["gradient"].tolist() == pytest.approx([runs["makespan"].diff()[1], 0])
    assert sqec("sensitivity", *keys)[1].startswith("makespan is ")


def test_screen_shows_the_leaders(sqec):
    grid = ["--grid", "qec.decoder=64us,1us:16us:x4", "--set", "qec.max_outstanding=2"]
    lines = sqec("screen", *grid, "--top", "2")[1].splitlines()
    assert [line.split()[:3] for line in lines[1:3]] == [[n, "us", "recurrence"] for n in "14"]
    assert lines[-1].startswith("The best 2 of 4")
    assert len(pd.read_csv(io.StringIO(sqec("screen", *grid, "--csv")[1]))) == 4


def test_trace_prints_and_saves_the_same_operations(sqec, tmp_path):
    stretch = ["--mode", "explicit", "--start", "30us", "--duration", "20us"]
    expected = sq.trace(SCENARIO, "30 us", "20 us", mode="explicit").table
    table = pd.read_csv(io.StringIO(sqec("trace", *stretch, "--csv")[1]))
    assert table["end_ticks"].tolist() == expected["end_ticks"].tolist()
    assert len(sqec("trace", *stretch)[1].splitlines()) == len(expected) + 2
    assert sqec("trace", *stretch, "--out", "t.json")[0] == 0
    events = json.loads((tmp_path / "t.json").read_text())["traceEvents"]
    assert sum(event["ph"] == "X" for event in events) == len(expected)
    assert "end the name in .json" in sqec("trace", *stretch, "--out", "design.toml")[2]
    assert "nothing is under way" in sqec("trace", *stretch, "--start", "1h")[2]


@pytest.mark.filterwarnings("ignore:this design will fall behind")
def test_a_key_that_is_swept_or_sought_counts_as_given(write, capsys):
    program = str(write("IDLE 0 [(0,0)] 300 [] [] [] [] []\n", "idle.lss"))
    write("qec.decoder\n2 us\n5 us\n", "designs.csv")

    def table(*arguments):
        assert main([arguments[0], program, *arguments[1:], "--csv"]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    explicit = ("--mode", "explicit")
    swept = table("sweep", "--grid", "qec.decoder=soon,2us,5us", *explicit)
    assert swept["status"].str[:7].tolist() == ["invalid", "ok", "ok"]
    assert swept["load"][1:].tolist() == pytest.approx([2 / 15, 5 / 15], rel=0.01)
    listed = table("sweep", "--candidates", program.replace("idle.lss", "designs.csv"), *explicit)
    assert listed["makespan"].tolist() == swept["makespan"][1:].tolist()
    assert len(table("size", "--grid", "qec.decoder=2us,5us", *explicit)) == 2
    # A window of 15 new rounds may take 15 cycles.
    assert table("size", "--find", "decoder", *explicit)["decode_time"][0] == pytest.approx(15e-6)

    assert main(["sweep", program, "--grid", "qec.distance=3,5"]) == 2
    assert "qec.decoder" in capsys.readouterr().err
    assert main(["sweep", program, "--grid", "qec.decodr=2us"]) == 2
    assert "did you mean 'decoder'" in capsys.readouterr().err
