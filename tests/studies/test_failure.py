"""The chance of failure and the qubits of a scenario: its results, sweeps, sizing and slopes."""

import json
import math

import jax
import numpy as np
import pytest

import sqec_jax as sq
from sqec_jax.cli import main

LAW = {"prefactor": 0.1, "threshold": 0.01}
ONLY_DECODING = {
    "distance": 5,
    "cycle": "1 us",
    "decoder": "0.5 us",
    "readout": 0,
    "apply": 0,
    "link": {"latency": 0},
    "syndrome_bytes": 0,
    "feedback_bytes": 0,
    "transfer": "pipelined",
    "max_outstanding": "unbounded",
    "logical_error": LAW,
}
COUNTS = "d,r,p,shots,errors\n3,1,0.001,100000000,{}\n5,1,0.001,100000000,{}\n7,1,0.001,1000,0\n"


def per_round(distance, error_rate=1e-3):
    return 0.1 * (error_rate / 0.01) ** ((distance + 1) / 2)


def design(*jobs, rounds=100, lanes=None, **qec):
    jobs = [sq.Job(stages) for stages in jobs or [[sq.Protected(rounds=rounds)]]]
    return sq.Scenario(ONLY_DECODING | qec, jobs, {"decoder": 64, **(lanes or {})})


@pytest.mark.parametrize("mode", ["explicit", "fluid"])
def test_errors_are_the_rounds_of_all_patches_times_the_law(mode):
    result = sq.simulate(design(patches=3), mode)
    assert result.expected_errors == pytest.approx(300 * 1e-4)
    assert result.failure == pytest.approx(1 - math.exp(-0.03))
    assert result.physical_qubits == 3 * 2 * 25
    assert "Failure      2.96% (0.03 expected errors)" in str(result)


def test_without_the_key_nothing_is_added():
    result = sq.simulate(design(logical_error=None), "explicit")
    assert result.expected_errors is result.failure is result.physical_qubits is None
    assert "failure" not in result.to_dict()


def test_idle_rounds_count():
    # A decode of 2.5 cycles holds each of the 9 gates back for 3.
    result = sq.simulate(design(decoder="2.5 us", gate_every=10), "explicit")
    assert result.expected_errors == pytest.approx((100 + 9 * 3) * 1e-4)


def test_each_interval_has_its_own_code_and_only_concurrent_ones_add_their_qubits():
    small, large = sq.Protected(rounds=10, patches=4), sq.Protected(rounds=20, distance=7)
    toric = sq.Protected(rounds=5, code="toric", error_rate=0.002)
    table = sq.sweep(design([small, large], [toric]), {"resources.qpu": [1, 2]}, "explicit")
    errors = 40 * per_round(5) + 20 * per_round(7) + 5 * per_round(5, 0.002)
    assert table["expected_errors"].tolist() == pytest.approx([errors, errors])
    assert table["physical_qubits"].tolist() == [4 * 50, 4 * 50 + 100]


def test_a_program_counts_the_patches_that_are_alive_together():
    builder = sq.ProgramBuilder()
    builder.idle((0, 0), cycles=4)
    for column in (1, 2, 3):
        builder.merge((0, 0), (0, column), faces=[], cycles=2)
        builder.discard((0, column))
    result = sq.simulate(design([sq.Protected(program=builder.build())]), "explicit")
    assert result.physical_qubits == 2 * 50
    assert result.expected_errors == pytest.approx((10 + 3 * 2) * 1e-4)


def test_a_sweep_varies_the_law_and_refuses_only_the_rows_above_threshold():
    grid = {"qec.error_rate": [1e-3, 2e-3, 0.02], "qec.logical_error.prefactor": [0.1, 0.03]}
    table = sq.sweep(design(), grid, "fluid", columns=["expected_errors"])
    assert table["expected_errors"][:4].tolist() == pytest.approx([1e-2, 3e-3, 8e-2, 2.4e-2])
    assert table["status"][4:].str.contains("not below logical_error's threshold of 0.01").all()
    assert not table["caveats"][:4].str.contains("ignored").any()


def test_a_law_on_one_stage_alone_is_refused():
    stages = [sq.Protected(rounds=5, logical_error=LAW), sq.Protected(rounds=5)]
    with pytest.raises(sq.InputError, match=r"qec\.logical_error: is missing, though a stage"):
        sq.simulate(design(stages, logical_error=None))


@pytest.mark.parametrize("given", [0.001, True, [0.1, 0.01], {"treshold": 0.01}, {"threshold": 0}])
def test_a_bad_law_names_its_key(given):
    with pytest.raises(sq.InputError, match=r"^qec\.logical_error"):
        design(logical_error=given)


def test_a_fitted_law_has_an_interval_and_says_when_it_is_extrapolated(write, tmp_path):
    scenario = design(logical_error=write(COUNTS.format(100_000, 10_000), "counts.csv"))
    table = sq.sweep(scenario, {"qec.distance": [5, 11]}, "explicit")
    assert table["expected_errors"].tolist() == pytest.approx([1e-2, 1e-5], rel=1e-3)
    # 10,000 errors are known to 1.96 per cent.
    assert table["expected_errors_high"][0] / 1e-2 == pytest.approx(1.0196, abs=5e-4)
    assert table["caveats"].str.contains("extrapolated error law").tolist() == [False, True]

    scenario.save(tmp_path / "saved.toml")
    (tmp_path / "counts.csv").unlink()
    result = sq.simulate(sq.load(tmp_path / "saved.toml").replace({"qec.distance": 11}), "explicit")
    assert result.expected_errors == table["expected_errors"][1]
    assert "The law is extrapolated to distance 11" in str(result)


def test_a_saved_sweep_follows_the_counts_in_its_folders(tmp_path):
    for name, errors in (("good", 10_000), ("poor", 20_000)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "errors.csv").write_text(COUNTS.format(100_000, errors))
    grid, out = {"qec.logical_error": [tmp_path / "good", tmp_path / "poor"]}, tmp_path / "out.csv"
    table = sq.sweep(design(), grid, "explicit", out=out)
    assert table["expected_errors"].tolist() == pytest.approx([0.01, 0.02], rel=1e-3)
    (tmp_path / "poor" / "errors.csv").write_text(COUNTS.format(100_000, 30_000))
    with pytest.raises(sq.InputError, match="data file"):
        sq.sweep(design(), grid, "explicit", out=out)


SLOW_WITH_SIZE = sq.Profile("cubic", 1e-8, "round", beta_d=3)
SIZED = {
    "plain": design(patches=3),
    "gates": design(decoder=SLOW_WITH_SIZE, gate_every=5, lanes={"decoder": 999}),
    "windows": design(decoder="8 us", windowing="sliding", gate_every=25),
    "program": sq.load("example:small-program").replace({"qec.logical_error": LAW}),
}


@pytest.mark.filterwarnings("ignore:the design does not keep up")
@pytest.mark.parametrize("name", SIZED)
def test_the_distance_is_the_least_of_all_that_are_within_the_budget(name):
    table = sq.sweep(SIZED[name], {"qec.distance": range(3, 21, 2)}, "explicit")
    for budget in (0.05, 1e-3, 2e-7):
        least = table[table["expected_errors"] <= budget].iloc[0]
        row = sq.size(SIZED[name], find="distance", failure=budget, mode="explicit").iloc[0]
        assert (row["distance"], row["status"]) == (least["qec.distance"], "ok")
        assert row["expected_errors"] == least["expected_errors"]
        assert row["failing.distance"] == row["distance"] - 2
        assert row["failing.expected_errors"] > budget


def test_a_distance_at_which_decoding_falls_behind_says_so():
    scenario = design(rounds=10**9, decoder=SLOW_WITH_SIZE, lanes={"decoder": 1})
    with pytest.warns(sq.SqecWarning, match="does not keep up at the distance found"):
        row = sq.size(scenario, find="distance", failure=0.02).iloc[0]
    assert (row["distance"], row["keeps_up"]) == (19, False)
    assert row["load"] == pytest.approx(0.01 * 19**3)
    gated = sq.size(scenario.replace({"qec.gate_every": 100}), find="distance", failure=0.02)
    assert "decoding falls behind from distance 19" in gated["status"][0]


def test_sizing_a_distance_refuses_what_it_cannot_use():
    with pytest.raises(sq.InputError, match=r"qec\.logical_error: is missing"):
        sq.size(design(logical_error=None), find="distance")
    with pytest.raises(sq.InputError, match="failure: is the budget of"):
        sq.size(design(), failure=0.01)
    with pytest.raises(sq.InputError, match="failure: is 0;"):
        sq.size(design(), find="distance", failure=0)
    near = sq.size(design(error_rate=0.0099), find="distance", failure=1e-6)
    assert near["status"][0].startswith("none: no distance up to 201")


def test_the_commands_print_failure_and_find_a_distance(tmp_path, capsys):
    design(patches=3).save(file := tmp_path / "design.toml")
    assert main(["run", str(file), "--mode=explicit", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["physical_qubits"] == 150
    flags = ["--find=distance", "--failure=1e-4", "--mode=explicit", "--grid=qec.patches=1,20"]
    assert main(["size", str(file), *flags, "--set=qec.logical_error.prefactor=0.03", "--csv"]) == 0
    rows = capsys.readouterr().out.splitlines()
    assert [row.split(",")[:2] for row in rows[1:]] == [["1", "9"], ["20", "11"]]


KEYS = ["qec.error_rate", "qec.logical_error.threshold", "qec.logical_error.prefactor"]


def test_the_laws_slopes_are_exact_however_high_its_power():
    scenario = design([sq.Protected("100 us")], distance=33, error_rate=0.008)
    keys = [*KEYS, "qec.cycle", "qec.distance"]
    slopes = sq.sensitivity(scenario, keys, "fluid", metric="expected_errors")
    errors = 100 * per_round(33, 0.008)
    assert slopes.attrs["value"] == pytest.approx(errors)
    assert slopes["elasticity"].tolist() == pytest.approx([17, -17, 1, -1, 33 * (0.8**0.5 - 1)])
    failure = sq.sensitivity(scenario, keys, "fluid", metric="failure")["gradient"]
    assert failure.iloc[0] == pytest.approx(slopes["gradient"].iloc[0] * math.exp(-errors))
    assert failure.iloc[-1] == pytest.approx(math.exp(-errors) - math.exp(-errors * 0.8**0.5))


def test_a_slower_decoder_adds_idle_rounds_and_so_errors():
    scenario = design(rounds=1000, lanes={"decoder": 32}, decoder="20.5 us", gate_every=10)
    slopes = sq.sensitivity(scenario, ["qec.decoder", KEYS[0]], metric="expected_errors")
    # Each of 99 gates waits one more cycle for each microsecond.
    assert slopes["gradient"].iloc[0] == pytest.approx(99 * 1e-4 / 1e-6, rel=0.05)
    assert slopes["elasticity"].iloc[1] == pytest.approx(3)


def test_failure_can_be_traced():
    base = sq.Design(design(), [KEYS[0]])

    def failure(error_rate):
        return sq.metrics(base.replace({KEYS[0]: error_rate}))["failure"]

    with jax.enable_x64(True):
        value, slope = jax.value_and_grad(failure)(2e-3)
    assert np.array([value, slope]) == pytest.approx([1 - math.exp(-0.08), 120 * math.exp(-0.08)])
