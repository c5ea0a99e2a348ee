"""Sweeps against single runs."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import sqec_jax as sq
from benchmarks.designs import sweep_set
from sqec_jax.engines.recurrence.kernel import advance_batch
from sqec_jax.schema.swept import Column, nearest_whole

SMALL = sq.Scenario(
    sq.Qec(distance=3, cycle="1 us", decoder="2 us", placement="cpu"),
    [
        sq.Job(
            [sq.Classical("cpu", "30 us"), sq.Protected("60 us"), sq.Protected(rounds=9)], count=2
        )
    ],
    {"cpu": 2},
)


def assert_rows_equal_single_runs(table, keys):
    for row in table.to_dict("records"):
        single = sq.simulate(SMALL.replace({key: row[key] for key in keys}), "explicit").to_dict()
        assert row["exact.makespan"] == single["exact"]["makespan"]
        assert row["stages.decode.wait"] == pytest.approx(
            single["stages"]["decode"]["wait"], rel=1e-12
        )
        for name in ("makespan", "rounds", "bottleneck", "pressure", "paced_by", "keeps_up"):
            assert row[name] == single[name]


def test_a_table_of_candidates_keeps_its_order_and_index():
    candidates = sweep_set(150).set_axis([f"design {n}" for n in range(150)])
    table = sq.sweep(SMALL, candidates)
    assert table[candidates.columns].equals(candidates)
    assert_rows_equal_single_runs(table, candidates.columns)


@pytest.mark.parametrize(
    "grid",
    [
        {"qec.decoder": ["paper/hgp-bplsd", "3 us", 4e-6], "qec.distance": [3, 9]},
        {"qec.link": ["nvqlink", "ethernet-100g"], "qec.link.latency": ["1 us", "0.0005 ns"]},
        {
            "qec.decoder": ["paper/surface-ising"],
            "qec.decoder.beta_d": [0.5, 1.5],
            "qec.cold_start": [True, False],
        },
        {"jobs.0.stages.1.protected": [1e-5, 2.05e-5], "jobs.0.stages.2.distance": [5, 7]},
        {"qec.max_outstanding": [1, "unbounded"], "qec.patches": [1, 3], "resources.qpu": [1, 2]},
        {"qec.effects": [[], ["thermal"]], "jobs.0.count": [1, 3], "tick": ["1 ps", "10 ns"]},
        {"qec.effects": [["link-tail"]], "qec.effects.0.probability": [0.0, 0.5, 1.0]},
    ],
    ids=lambda grid: ",".join(grid),
)
def test_any_key_can_be_swept(grid):
    table = sq.sweep(SMALL, grid, "explicit")
    assert (table["status"] == "ok").all() and len(table) == np.prod(
        [len(v) for v in grid.values()]
    )
    assert_rows_equal_single_runs(table, grid)


def test_a_bad_candidate_does_not_sink_the_rest():
    candidates = pd.DataFrame(
        [
            (3, 1e-6, "cpu", 9),
            (4, 1e-6, "cpu", 9),
            (3, -1e-6, "cpu", 9),
            (3, np.nan, "cpu", 9),
            (3, 1e-14, "cpu", 9),
            (3, 1e-6, "nowhere", 9),
            (3, 1e-6, "cpu", 10**12),
            (5, 1e-6, "gpu", 9),
        ],
        columns=["qec.distance", "qec.cycle", "qec.placement", "jobs.0.stages.2.rounds"],
    )
    table = sq.sweep(SMALL.replace({"qec.code": "color"}), candidates)
    expected = [
        "ok",
        "odd distance",
        "negative",
        "not finite",
        "zero ticks",
        "nowhere",
        "2^62",
        "ok",
    ]
    assert all(part in status for part, status in zip(expected, table["status"], strict=True))
    assert table["makespan"].notna().tolist() == [part == "ok" for part in expected]


def test_an_unknown_key_sinks_the_sweep():
    with pytest.raises(sq.InputError, match="did you mean 'distance'"):
        sq.sweep(SMALL, {"qec.distanse": [3, 5]})


def test_one_compilation_serves_every_sweep_of_a_shape():
    sq.sweep(SMALL, sweep_set(40))
    before = advance_batch._cache_size()
    table = sq.sweep(SMALL, sweep_set(300, seed=1))
    assert advance_batch._cache_size() == before and table["makespan"].nunique() > 250


def test_a_slow_candidate_is_continued_in_slices():
    table = sq.sweep(SMALL, {"jobs.0.stages.2.rounds": [5, 500_000, 6]}, "scan")
    single = sq.simulate(SMALL.replace({"jobs.0.stages.2.rounds": 500_000}))
    assert table.loc[1, "exact.makespan"] == single.exact["makespan"]


def test_columns_round_as_the_decimal_text_does():
    random = np.random.default_rng(0)
    halves = [float(f"{n}.5e-12") for n in random.integers(10**9, size=300)]
    values = np.array([*halves, *np.exp(random.uniform(-28, 14, 300))])
    ticks = nearest_whole(lambda s, tick: s / tick, Column("key", values), Fraction(1, 10**12))
    assert ticks.tolist() == [
        int(Fraction(repr(v)) * 10**12 + Fraction(1, 2)) for v in values.tolist()
    ]


def test_caveats_mark_extrapolated_rows():
    table = sq.sweep(
        SMALL, {"qec.decoder": ["paper/hgp-bplsd"], "qec.distance": [5, 99]}, "explicit"
    )
    assert ["extrapolated" in caveats for caveats in table["caveats"]] == [False, True]
    assert all("inferred profile" in caveats for caveats in table["caveats"])


@pytest.mark.filterwarnings("ignore:this run may take")
@pytest.mark.parametrize("lot", [1, 7])
def test_rows_keep_their_places_when_they_finish_in_lots(lot, monkeypatch):
    scenario = sq.load("example:one-stream")
    grid = {
        "qec.decoder": ["12 us", "20 us"],
        # Invalid rows, rows that are given up before the others run, and three batches.
        "resources.cpu": [1, 0, 4],
        "jobs.0.stages.0.rounds": [30, 4 * 10**12, 50],
        "qec.placement": ["cpu", "gpu", "decoder"],
    }
    expected = sq.sweep(scenario, grid, "explicit").drop(columns="contracted")
    monkeypatch.setattr("sqec_jax.sweeping.running._ROWS_A_LOT", lot)
    table = sq.sweep(scenario, grid).drop(columns="contracted")
    assert (table["status"] == "ok").sum() == 24
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
