"""A report starts with what a decode was taken to cost, and doubts stay with their times."""

import warnings
from pathlib import Path

import pytest
from timing.test_reading_for_runs import design, run

import sqec_jax as sq
from sqec_jax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.base.errors.SqecWarning")

BENCH = Path(__file__).parents[1] / "data" / "timings" / "bench-repeats-named-rounds.json"
FAILED = "d,us_per_shot,status\n5,2.5,ok\n7,6.86,ok\n9,14.58,ok\n9,900,timeout\n"


def first(result, name):
    lines = str(result).partition("Makespan")[0].splitlines()
    return [line.removeprefix(name).strip() for line in lines if line.startswith(name)]


@pytest.mark.parametrize(
    ("decoder", "qec", "said"),
    [
        (
            {"file": BENCH, "per": "shot"},
            {},
            f"14.58 us a shot of 9 rounds, from 'stats.mean' of test_shot in {BENCH.name}; "
            "charged 1.62 us a round",
        ),
        ("2 us", {}, "2 us a round, as given"),
        ("2 us", {"decode_speedup": 4}, "2 us a round, as given, before a speedup of 4"),
        (
            {"samples": ["9 us"], "per": "shot"},
            {"windowing": "sliding"},
            "9 us a shot of 9 rounds, from the times given; charged 18 us a window of 18 rounds",
        ),
        (
            {"samples": ["9 us"]},
            {},
            "9 us a decode (assumed), from the times given; charged 9 us a round",
        ),
        (
            sq.Profile("mine", 1e-6, "shot", beta_d=1),
            {},
            "9 us a shot of 9 rounds, from mine; charged 1 us a round",
        ),
    ],
)
def test_the_first_lines_give_the_cost(decoder, qec, said, tmp_path):
    run(decoder, **qec).save(tmp_path / "result.json")
    assert first(sq.Result.from_file(tmp_path / "result.json"), "Decode") == [said]


def test_an_implausibly_short_decode_is_warned_of(write):
    decoder = {"samples": ["81 ns"], "per": "shot"}
    with pytest.warns(sq.SqecWarning, match="a round only 9 ns, which is implausibly short"):
        assert "implausibly short" in first(run(decoder), "Doubt")[0]
    assert not first(run(decoder, distance=7), "Doubt")
    table = sq.sweep(design(decoder), {"qec.distance": [7, 9, 0]}, "explicit")
    assert ["implausibly short" in tags for tags in table["caveats"][:2]] == [False, True]
    with pytest.warns(sq.SqecWarning, match="implausibly short"):
        profile = sq.fit(write("d,ns\n5,1\n9,2\n", "t.csv"), resamples=0)[0]
    assert "implausibly short" in first(run(profile), "Doubt")[0]


@pytest.mark.parametrize("kind", ["times", "profile"])
def test_every_later_run_repeats_a_doubt(write, tmp_path, kind):
    file = write(FAILED, "t.csv")
    design({"file": file} if kind == "times" else sq.fit(file)[0]).save(tmp_path / "saved.toml")
    file.unlink()
    saved = sq.load(tmp_path / "saved.toml")
    with pytest.warns(sq.SqecWarning, match="1 status 'timeout'"):
        assert "1 status 'timeout'" in first(sq.simulate(saved, "explicit"), "Doubt")[0]
    with pytest.warns(sq.SqecWarning, match="1 status 'timeout'"):
        assert "doubtful times" in sq.sweep(saved, {"seed": [1]}, "explicit")["caveats"][0]
    with pytest.warns(sq.SqecWarning, match="1 status 'timeout'"):
        sq.size(saved, mode="explicit")


def test_the_command_says_a_doubt_once(write, tmp_path, capsys):
    design("1 us").save(path := tmp_path / "design.toml")
    with warnings.catch_warnings(action="always"):
        main(["run", str(path), "--mode=explicit", f"--set=qec.decoder={write(FAILED, 't.csv')}"])
    assert capsys.readouterr().err.count("status 'timeout'") == 1


def test_times_of_another_distance_are_a_doubt(write):
    assert "distance 5 alone" in first(run(write("d,us_per_shot\n5,1\n", "t.csv")), "Doubt")[0]
