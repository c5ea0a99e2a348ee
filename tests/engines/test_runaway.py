"""Programs whose decoders cannot keep up: each wait is longer than the last, until they stop."""

import json
import math

import pytest

import sqec_jax as sq
from experiments.swiper_programs import regular_t
from sqec_jax.cli import main
from sqec_jax.engines import dispatch
from sqec_jax.engines.outcome import Options
from sqec_jax.plan.build import build

pytestmark = pytest.mark.filterwarnings("ignore:this design will fall behind")


@pytest.fixture(autouse=True)
def _early_stop(monkeypatch):
    monkeypatch.setattr("sqec_jax.analysis.runaway.TOLERATED_STRIDES", 64)


def scenario_of(program=None, lanes=8, **qec):
    settings = {"distance": 7, "cycle": "1 us", "windowing": "sliding", "decoder": "21 us"}
    settings |= {"transfer": "pipelined", "apply_on": "frame", **qec}
    job = sq.Job([sq.Protected(program=program or regular_t(200)), sq.Classical("cpu", "1 us")])
    return sq.Scenario(settings, [job], {"decoder": lanes, "controller": 4, "frame": 4})


def test_a_runaway_gets_the_verdict_and_no_makespan(tmp_path):
    result = sq.simulate(scenario_of(), "explicit")
    # A window of 7 new rounds takes 21 cycles.
    assert (result.keeps_up, result.paced_by) == (False, "window chain")
    assert result.load == pytest.approx(3)
    assert result.makespan == result.program["stretch"] == math.inf
    assert result.jobs["completion"].tolist() == [math.inf]
    assert result.exact["makespan"] is None and result.program["unstarted"] > 1300
    assert 64 * 7 < result.backlog["peak_rounds"] < 5 * 64 * 7
    text = str(result)
    assert "a decoder 3x as fast" in text and "stopped" in result.notes[0]

    json.dumps(result.to_dict(), allow_nan=False)
    result.save(tmp_path / "result.json")
    again = sq.Result.from_file(tmp_path / "result.json")
    assert (str(again), repr(again), again.makespan) == (text, repr(result), math.inf)


def test_the_advised_lanes_end_a_runaway():
    scarce = scenario_of(lanes=2, windowing="parallel", decoder="35 us")
    result = sq.simulate(scarce, "explicit")
    assert (result.makespan, result.paced_by) == (math.inf, "decoder")
    enough = scarce.replace({"resources.decoder": result.limits["decoder"]["needs"]})
    assert sq.simulate(enough, "explicit").program["unstarted"] == 0


@pytest.mark.parametrize(
    "qec",
    [
        {"decoder": "3 us", "cold_start": "5 ms"},
        {"decoder": "3 us", "link": {"latency": "1 ms", "bandwidth": "1 GB/s"}},
        {"decoder": "700 us", "windowing": "parallel", "lanes": 400},
    ],
    ids=["cold start", "far link", "slow decoders in parallel"],
)
def test_a_design_that_keeps_up_is_not_stopped_by_its_long_waits(qec):
    result = sq.simulate(scenario_of(regular_t(4), **qec), "explicit")
    assert result.backlog["peak_rounds"] > 2 * 64 * 7
    assert result.program["unstarted"] == 0 and math.isfinite(result.makespan)


def test_a_program_that_waits_for_no_decode_is_run_to_its_end():
    builder = sq.ProgramBuilder()
    builder.idle((0, 0), cycles=7 * 500)
    result = sq.simulate(scenario_of(builder.build()), "explicit")
    assert not result.keeps_up and result.makespan == pytest.approx(499 * 21e-6, rel=0.01)


def test_a_stopped_design_never_ranks_before_one_that_ends():
    table = sq.sweep(scenario_of(), {"qec.decoder": ["70 us", "3 us"]}, "explicit")
    assert table["status"].tolist() == ["ok", "ok"] and table["keeps_up"].tolist() == [False, True]
    for column in ("makespan", "program.stretch"):
        assert table[column][0] == math.inf > table[column][1]
    assert table["exact.makespan"].isna().tolist() == [True, False]
    assert sq.simulate(scenario_of(), "explicit", seeds=2).seeds["makespan"]["mean"] is None


def test_the_part_that_ran_can_be_looked_at(tmp_path, capsys):
    scenario = scenario_of()
    result = sq.simulate(scenario, "explicit")
    with pytest.warns(sq.SqecWarning, match="never started"):
        table = sq.instructions(scenario, mode="explicit")
    assert len(table) + result.program["unstarted"] == len(regular_t(200))
    waits = table["wait"][table["wait"] > 0]
    assert len(waits) > 1 and waits.is_monotonic_increasing
    backlog = sq.backlog(scenario, mode="explicit")
    assert backlog.max() == pytest.approx(result.backlog["peak_rounds"], rel=0.05)
    scenario.save(tmp_path / "slow.toml")
    page = tmp_path / "slow.html"
    assert (
        main(["run", str(tmp_path / "slow.toml"), "--mode", "explicit", "--html", str(page)]) == 0
    )
    assert "unbounded" in page.read_text("utf-8") and "Keeps up     no" in capsys.readouterr().out


def test_a_long_program_is_not_told_to_give_effects_a_period():
    plans, _ = build(scenario_of())
    for mode in ("recurrence", "scan"):
        assert "a program is run in full" in dispatch.advice_for(plans, Options(mode))
