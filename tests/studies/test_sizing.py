"""Sizing, against trying every setting; and the two published laws, from the simulation alone."""

import io
import math
import random

import numpy as np
import pandas as pd
import pytest

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.studies.size.bisection import in_step, least_passing
from sqec_jax.studies.size.search import size

ONLY_DECODING = {
    "distance": 3,
    "cycle": "1 us",
    "readout": 0,
    "apply": 0,
    "link": {"latency": 0},
    "syndrome_bytes": 0,
    "feedback_bytes": 0,
    "transfer": "pipelined",
    "max_outstanding": "unbounded",
}


def design(rounds=120, lanes=None, count=1, **qec):
    jobs = [sq.Job([sq.Protected(rounds=rounds)], count=count)]
    return sq.Scenario(qec={**ONLY_DECODING, **qec}, jobs=jobs, resources=lanes or {})


def sized(scenario, **how):
    return size(scenario, mode="explicit", **how).iloc[0]


def test_the_search_finds_any_boundary_from_any_guess():
    cases = [(boundary, guess) for boundary in range(1, 42) for guess in range(1, 41)]
    searches = {n: least_passing(1, 40, guess, 3) for n, (_, guess) in enumerate(cases)}
    answers = in_step(searches, lambda asked: {n: v >= cases[n][0] for n, v in asked.items()})
    assert [answers[n] or 41 for n in range(len(cases))] == [boundary for boundary, _ in cases]


@pytest.mark.parametrize("seed", range(10))
def test_lanes_are_the_fewest_that_a_full_sweep_finds(seed):
    choose = random.Random(seed).choice
    scenario = design(
        decoder=f"{choose([700, 1900, 2600])} ns",
        patches=choose([1, 3]),
        transfer=choose(["endpoint", "pipelined"]),
        link={"latency": "200 ns"},
        effects=choose([[], ["thermal"]]),
        **choose([{}, {"max_outstanding": 6}, {"windowing": "parallel"}, {"windowing": "sliding"}]),
    )
    every = sq.sweep(scenario, {"resources.decoder": range(1, 16)}, "explicit", reaction=True)
    every = every.set_index("resources.decoder")
    target = every["reaction.max"].min() * 1.02
    meets = (every["reaction.max"] <= target) & (every["backlog.growth"] == 0)
    for passes, how in [(every["keeps_up"], {}), (meets, {"target": target, "statistic": "max"})]:
        row, fewest = sized(scenario, **how), every.index[passes][0]
        assert (row["lanes"], row["makespan"]) == (fewest, every["makespan"][fewest])
        assert fewest == 1 or row[["failing.lanes", "failing.by"]].tolist() == [
            fewest - 1,
            "exact run",
        ]


def test_designs_are_sized_together_and_keep_their_index():
    designs = pd.DataFrame(
        {"qec.decoder": ["2.5 us", "-1 us", "4 us"], "qec.placement": ["gpu", "gpu", "fpga"]},
        index=["a", "b", "c"],
    )
    table = size(design(decoder=0, patches=2), designs, mode="explicit")
    assert table["lanes"].dropna().to_dict() == {"a": 5, "c": 8}
    assert table["status"]["b"].startswith("invalid: qec.decoder")


def test_the_slowest_decoder_to_four_digits():
    row = sized(design(decoder="9 us", patches=3, lanes={"decoder": 7}), find="decoder")
    assert (row["decode_time"], row["failing.decode_time"]) == (2.333e-6, 2.334e-6)
    row = sized(
        design(decoder="9 us", lanes={"decoder": 9}, link={"latency": "1 us"}),
        find="decoder",
        target="6.5 us",
        statistic="max",
    )
    assert row["decode_time"] == 4.5e-6 and row["decode_speedup"] == 2
    assert row["reaction.max"] <= 6.5e-6 < row["failing.reaction.max"]


def test_a_histogram_keeps_its_shape_when_scaled():
    decoder = sq.Distribution(samples=["1 us", "9 us"], counts=[3, 1])
    scenario = design(decoder=decoder, lanes={"decoder": 20})
    row = sized(scenario, find="decoder", target="18 us", statistic="max")
    assert row["decode_time"] == 6e-6


def test_concurrent_intervals_share_the_lanes():
    assert sized(design(decoder="1.4 us", count=3, lanes={"qpu": 3}))["lanes"] == 5


@pytest.mark.parametrize(
    ("qec", "how", "reason"),
    [
        ({"windowing": "sliding", "rounds": 10**12}, {}, "the window chain needs 1.33 cycles"),
        ({"readout": "2 us", "rounds": 10**12}, {"find": "decoder"}, "the controller needs 2"),
        ({"max_outstanding": 2}, {}, "the round trip under max_outstanding needs 2.5"),
        ({}, {"target": "3 us", "statistic": "max"}, "at best reaction.max is 4 us"),
    ],
)
def test_a_hopeless_design_says_why(qec, how, reason):
    row = sized(design(decoder="4 us", **qec), **how)
    assert row["status"].startswith("none: ") and reason in row["status"]
    assert math.isnan(row["makespan"])


def test_a_long_gated_design_is_never_run_where_it_falls_behind():
    # With one lane fewer the waits at these gates would grow by a quarter, a billion times.
    row = size(design(10**10, decoder="2.5 us", gate_every=10)).iloc[0]
    assert (row["lanes"], row["failing.load"]) == (3, 1.25)
    assert row["failing.by"] == "shortened exact run"
    assert row["makespan"] == pytest.approx(1e4 + (10**9 - 1) * 3e-6 + 2.5e-6, abs=1e-9)


def test_effects_that_tip_the_load_over_are_seen_before_a_whole_run():
    # On paper two lanes do. The slowdown would have them fall behind at each of 150 gates.
    slow = [{"kind": "machine", "slowdown": 0.25}]
    row = sized(design(1500, decoder="2 us", gate_every=10, effects=slow))
    assert (row["lanes"], row["failing.load"]) == (3, 1.25)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"find": "lane"}, "find: .*did you mean 'lanes'"),
        ({"statistic": "p95"}, "statistic: unknown"),
        ({"mode": "fluid"}, "mode: unknown mode for sizing"),
        ({"target": "10"}, "target: '10' has no unit"),
        ({"designs": {"resources.decoder": [1]}}, "is what sizing varies"),
        ({"designs": {"qec.placement": ["gpuu"]}}, "did you mean 'gpu'"),
        ({"designs": {"qec.distnce": [1]}}, "did you mean 'distance'"),
    ],
)
def test_a_bad_question_is_refused(how, message):
    with pytest.raises(sq.InputError, match=message):
        size(design(decoder="1 us"), **how)


def test_the_command(tmp_path, capsys):
    design(decoder="2.5 us").save(path := tmp_path / "design.toml")
    command = ["size", str(path), "--mode", "explicit"]
    assert main([*command, "--grid", "qec.patches=1,2", "--csv"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["lanes"].tolist() == [3, 5]
    assert main([*command, "--find", "decoder"]) == 0
    printed = capsys.readouterr().out
    assert printed.split()[:3] == ["decode_time", "1", "us"] and "nearest setting" in printed
    assert main([*command, "--find", "decoder", "--set", "qec.decoder=0s"]) == 2


@pytest.mark.parametrize(
    ("commit", "buffer", "window_us"), [(3, 3, 10), (3, 3, 30), (3, 3, 31), (5, 2, 45), (2, 4, 50)]
)
def test_parallel_windows_need_the_published_worker_count(commit, buffer, window_us):
    """Skoric et al. Keeping up is read off the backlog, and not off the load's formula."""
    scenario = design(decoder=f"{window_us} us", windowing="parallel", commit=commit, buffer=buffer)
    grid = {"resources.decoder": range(1, 11), "jobs.0.stages.0.rounds": [1260, 2520]}
    peaks = sq.sweep(scenario, grid, "explicit")["backlog.peak_rounds"].to_numpy().reshape(-1, 2)
    bounded = peaks[:, 1] <= peaks[:, 0]
    workers = math.ceil(2 * window_us / (commit + (commit + 2 * buffer)))
    assert bounded.tolist() == [lanes >= workers for lanes in range(1, 11)]


def waits_at_gates(f, gates, every=50):
    grid = {"jobs.0.stages.0.rounds": [every * (n + 1) for n in range(gates + 1)]}
    table = sq.sweep(design(decoder=f * 1e-6, gate_every=every), grid, "explicit")
    return np.diff(table["idle_rounds"].to_numpy(float))


@pytest.mark.parametrize(("f", "gates"), [(1.25, 16), (1.5, 9), (2, 7)])
def test_the_wait_at_the_nth_blocking_gate_grows_as_f_to_the_n(f, gates):
    """Terhal. Each gate's wait adds to the 50 rounds that the decoder owes at the next one."""
    waits = waits_at_gates(f, gates)
    assert waits[-1] / waits[-2] == pytest.approx(f, rel=0.02)
    slope = np.polyfit(np.arange(gates), np.log(waits + 50), 1)[0]
    assert math.exp(slope) == pytest.approx(f, rel=0.01)


def test_a_decoder_that_keeps_up_waits_the_same_at_every_gate():
    assert waits_at_gates(0.9, 8).tolist() == [1] * 8
