"""Estimates, against known answers, a search of every design, and long runs of their machines."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from estimate_cases import CASES, ONLY_DECODING, by_hand, per_round, question

import sqec_jax as sq
from sqec_jax.engines import dispatch
from sqec_jax.studies.estimate import machines, search

ONE_FACTORY = {"count": 1, "distances": [15, 23]}
RANDOM_TIMES = {"samples": ["4 us", "64 us"], "counts": [4, 1], "per": "window"}
pytestmark = [
    pytest.mark.long_runs,
    pytest.mark.filterwarnings("ignore:qec.decoder keeps up at distance"),
]


@pytest.mark.parametrize("path", sorted(CASES.glob("*.json")), ids=lambda path: path.stem)
def test_known_answers(path):
    expected, table = json.loads(path.read_text()), sq.estimate(path.with_suffix(".toml"))
    row = table.iloc[0]
    if "status" in expected:
        assert len(table) == 1 and row["status"].startswith("none: decoding does not keep up")
        return
    for name in ("distance", "physical_qubits", "limited_by"):
        assert row[name] == expected[name]
    assert row["least_runtime"] == pytest.approx(expected["runtime"], rel=1e-8)
    # Trimming the lanes may add 1%, and only where decoding takes time.
    slack = 0.01 if row["lanes"] > 1 else 1e-12
    for name in ("runtime", "gate_wait", "expected_errors"):
        assert expected[name] * (1 - 1e-8) <= row[name] <= expected[name] * (1 + slack)
    assert row["failure"] == pytest.approx(1 - math.exp(-row["expected_errors"]))


def front_by_hand(wait_of, **counts):
    """`wait_of` takes the distance and the decoded patches."""
    designs, odd = [], range(7, 41, 2)
    for d, d1, d2, count in itertools.product(odd, odd[:8], odd, range(1, 13)):
        patches = 30 + math.ceil(count * (384 * d1**2 + 64 * d2**2) / (2 * d * d))
        qubits, cycles, errors = by_hand(d, d1, d2, count, wait_of(d, patches), **counts)
        designs += [(qubits, cycles)] * bool(errors <= 0.01)
    front = []
    for qubits, cycles in sorted(designs):
        front += [(qubits, cycles)] * bool(not front or cycles < front[-1][1])
    return np.array(sorted(front, key=math.prod), float)


def found(table, runtime="least_runtime"):
    return np.column_stack([table["physical_qubits"].astype(float), table[runtime] * 1e6])


def test_the_front_is_that_of_every_design_with_an_assumed_wait():
    table = sq.estimate(question({"gate_wait": "20 us", "t_gates": 300_001}))
    assert found(table) == pytest.approx(front_by_hand(lambda *_: 20, t_gates=300_001))
    assert len(table) > 5 and set(table["limited_by"]) == {"factories", "reaction"}
    assert table["lanes"].isna().all() and table["caveats"].str.contains("assumed wait").all()


def test_the_front_is_that_of_every_design_when_patches_queue_for_given_lanes():
    def wait(distance, patches):
        # A window's decode waits its turn on 48 lanes, and the buffer comes on top.
        turns = [1 + patch // 48 for patch in range(patches)]
        return distance + 3 * np.mean(turns) if max(turns) * 3 <= distance else math.inf

    table = sq.estimate(question(resources={"decoder": 48}, decoder="3 us"))
    assert found(table, "runtime") == pytest.approx(front_by_hand(wait))
    assert len(table) > 2 and (table["lanes"] == 48).all()


@pytest.mark.parametrize(
    "qec", [{"scheduling": "oldest"}, {"scheduling": "gates"}, {"priority": True}], ids=str
)
@pytest.mark.filterwarnings("ignore:qec.priority has no effect")
def test_no_order_of_service_changes_the_turns_of_windows_that_come_together(qec, monkeypatch):
    # These runs are short, and each order would be a compilation.
    monkeypatch.setattr(dispatch, "_compiled", lambda *_: iter(()))
    asked = question({}, ONE_FACTORY, {"decoder": 48}, decoder="3 us", distance=25, **qec)
    row = sq.estimate(asked).iloc[0]
    turns = 1 + np.arange(row["decoded_patches"]) // 48
    assert turns.max() > 1 and row["gate_wait"] == pytest.approx((25 + 3 * turns.mean()) * 1e-6)


def test_aligned_windows_are_parallel_ones():
    aligned, parallel = (
        sq.estimate(question({}, ONE_FACTORY, decoder="40 us", distance=25, windowing=windowing))
        for windowing in ("aligned", "parallel")
    )
    assert aligned.equals(parallel) and aligned["gate_wait"][0] >= (25 + 2 * 40) * 1e-6


def long_run(row, lanes, strides, seed=0, **qec):
    patches, distance = int(row["decoded_patches"]), int(row["distance"])
    stride = distance * (4 if qec.get("windowing") == "parallel" else 1)
    qec = {"windowing": "sliding", "warm_up": f"{strides // 2 * stride} us"} | qec
    qec |= {"distance": distance, "cycle": "1 us", "patches": patches, "transfer": "pipelined"}
    qec |= {"max_outstanding": "unbounded", "apply_on": "frame"}
    resources = dict.fromkeys(("controller", "uplink", "downlink", "frame"), patches) | {
        "decoder": lanes
    }
    jobs = [sq.Job([sq.Protected(rounds=strides * stride)])]
    result = sq.simulate(sq.Scenario(ONLY_DECODING | qec, jobs, resources, seed=seed), "scan")
    return result.reaction["mean"] + distance * 1e-6 if result.keeps_up else math.inf


def test_the_lanes_are_the_fewest_within_one_per_cent():
    table = sq.estimate(question(factories={"count": 6, "distances": [15, 23]}, decoder="20 us"))
    row = table.iloc[0]
    least = (row["distance"] + 20) * 1e-6
    assert row["least_runtime"] == pytest.approx(10**6 * least) and row["limited_by"] == "reaction"
    enough, fewer = (long_run(row, row["lanes"] - n, 2000, decoder="20 us") for n in (0, 1))
    assert enough == pytest.approx(row["gate_wait"], rel=1e-4) and enough <= 1.01 * least < fewer


def test_a_queue_that_builds_slowly_on_full_lanes_is_not_understated():
    # The factory is so slow that the lanes are trimmed to a load of nearly 1.
    slow = {"qubits": 0, "cycles": 500, "error": 0, "count": 1}
    qec = {"decoder": "124.4 us", "windowing": "parallel", "distance": 33}
    row = sq.estimate(question({"qubits": 200}, slow, **qec)).iloc[0]
    assert 0.995 < row["load"] <= 1 and row["limited_by"] == "factories"
    assert row["gate_wait"] == pytest.approx(long_run(row, row["lanes"], 4000, **qec), rel=2e-3)
    assert row["gate_wait"] > 1.2 * (2 * 124.4 + 33) * 1e-6


def test_a_wait_of_random_times_is_within_its_error_bar_of_a_long_run():
    row = sq.estimate(
        question({"depth": 10**7}, ONE_FACTORY, decoder=RANDOM_TIMES, distance=25)
    ).iloc[0]
    truth = long_run(row, row["lanes"], 40_000, seed=99, decoder=RANDOM_TIMES)
    assert 0 < row["gate_wait_error"] < 0.012 * truth
    assert abs(row["gate_wait"] - truth) <= row["gate_wait_error"]
    # The chain of windows queues, so the mean decode of 16 us is far from all of it.
    assert truth > (row["distance"] + 24) * 1e-6


def test_a_part_of_a_large_machine_stands_for_it(monkeypatch):
    asked = question({"qubits": 400}, {"count": 6, "distances": [15, 23]}, decoder="20 us")
    whole = sq.estimate(asked).iloc[0]
    monkeypatch.setattr(machines, "_LARGEST_PART", 200)
    part = sq.estimate(asked).iloc[0]
    assert "scaled from a part" in part["caveats"] and "scaled" not in whole["caveats"]
    assert whole["lanes"] <= part["lanes"] <= 1.01 * whole["lanes"]
    assert part["gate_wait"] == pytest.approx(whole["gate_wait"], rel=0.003)


def test_a_more_accurate_decoder_can_beat_a_faster_one():
    candidates = pd.DataFrame(
        {
            "qec.decoder": ["2 us", "8 us", "500 us"],
            "qec.logical_error.threshold": [0.006, 0.01, 0.02],
            "qec.link.latency": 1e-6,
        }
    )
    table = sq.estimate(question(factories={"count": 1}, distance=31), candidates)
    assert set(table["qec.decoder"]) == {"8 us"}
    assert table.attrs["summary"].startswith("With qec.decoder = 8 us and")
    beaten, behind = table.attrs["notes"][-2:]
    assert "2 us" in beaten and "matched or beaten" in beaten and "does not keep up" in behind


def test_many_candidates_with_equal_bounds_are_told_apart_by_runs():
    asked = question({"depth": 10**7}, ONE_FACTORY, decoder="3 us")
    table = sq.estimate(asked, {"resources.decoder": [24, 200, 8, 48, 100, 64]})
    assert table["resources.decoder"].tolist() == [200]
    assert table["gate_wait"][0] == pytest.approx((table["distance"][0] + 3) * 1e-6)


def test_a_long_front_is_thinned_and_says_so(monkeypatch):
    asked = question({"gate_wait": "2 us"})
    monkeypatch.setattr(search, "MAX_ROWS", 1000)
    whole = sq.estimate(asked)
    monkeypatch.setattr(search, "MAX_ROWS", 10)
    thin = sq.estimate(asked)
    assert len(thin) <= 10 < len(whole) and f"about {len(whole)} designs" in thin.attrs["notes"][-1]
    assert thin.iloc[0].equals(whole.iloc[0])
    for name in ("physical_qubits", "runtime"):
        assert thin[name].min() == whole[name].min()


def test_a_factory_of_your_own_and_gates_that_take_cycles():
    own = {"qubits": 5000, "cycles": 90.5, "error": 1e-10, "count": 7}
    algorithm = {
        "t_gates": 10**5,
        "routing": 0.1,
        "qubits": 100,
        "gate_wait": "5 us",
        "depth": 10**6,
    }
    for gate_cycles, cycles in (
        (0, math.ceil(4.1e6 * 90.5 / 7)),
        ("2.5 D", 10**6 * (2.5 * 25 + 5)),
    ):
        row = sq.estimate(
            question(algorithm | {"gate_cycles": gate_cycles}, own, distance=25)
        ).iloc[0]
        assert (row["patches"], row["physical_qubits"]) == (110, 110 * 1250 + 35_000)
        assert row["runtime"] == pytest.approx(cycles * 1e-6)
        assert row["expected_errors"] == pytest.approx(4.1e-4 + 110 * cycles * per_round(25))


def test_the_largest_algorithm_needs_no_more_than_floats():
    asked = question({"toffolis": 10**15, "gate_wait": "63 us"}, error_rate=1e-4)
    row = sq.estimate(asked).sort_values("runtime").iloc[0]
    assert row["runtime"] == pytest.approx(63e9) and row["expected_errors"] <= 0.01


def test_a_fitted_law_gives_an_interval():
    counts = pd.DataFrame(
        {"d": [3, 5], "r": 1, "p": 1e-3, "shots": 10**9, "errors": [10**6, 10**5]}
    )
    given, fitted = (
        sq.estimate(question({"gate_wait": "9 us"}, ONE_FACTORY, logical_error=law))
        for law in ({}, counts)
    )
    row = fitted.iloc[0]
    assert row["expected_errors"] == pytest.approx(given["expected_errors"][0])
    assert row["expected_errors_low"] < row["expected_errors"] < row["expected_errors_high"]
    assert "extrapolated error law" in row["caveats"] and "expected_errors_low" not in given


def test_the_table_leads_with_its_sentence():
    table = sq.estimate(CASES / "assumed_wait.toml")
    assert repr(table).startswith(
        "At distance 33, 2.93 million physical qubits and 1 decoder lane run the algorithm in 117 "
        "hours with a 0.78% chance of failure; it is limited by the reaction time, with a wait of "
        "63 us a gate, and with instant decoding and the same factories it would take 89.1 hours"
    )
    assert "At distance 33" in table._repr_html_() and "At distance" not in repr(table.head())
