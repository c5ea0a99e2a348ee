"""Sweeps that keep only the columns that were asked for."""

import pandas as pd
import pytest

import sqec_jax as sq

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")
SCENARIO = sq.Scenario(
    sq.Qec(distance=3, cycle="1 us", decoder="1 us", placement="cpu"),
    [sq.Job([sq.Classical("cpu", "30 us"), sq.Protected(rounds=40)], count=2)],
)
GRID = {"qec.decoder": ["0.2 us", "9 us"], "resources.cpu": [0, 1, 3]}


@pytest.mark.parametrize(
    ("mode", "columns"),
    [
        ("fluid", ["lower_bound", "load", "reaction.p99"]),
        ("fluid", ["keeps_up", "reaction.mean"]),
        ("explicit", ["stages.decode.wait", "reaction.max"]),
    ],
)
def test_they_are_those_of_the_whole_table(mode, columns):
    few = sq.sweep(SCENARIO, GRID, mode, columns=columns)
    assert set(few.columns) == {*GRID, "makespan", *columns, "caveats", "status"}
    whole = sq.sweep(SCENARIO, GRID, mode, reaction=True)
    pd.testing.assert_frame_equal(few, whole[few.columns], rtol=1e-9, atol=0)


@pytest.mark.parametrize("example", ["small-program", "one-stream"])
def test_every_column_can_be_asked_for(example):
    more = {"qec.effects": ["stress"]}
    more |= {"qec.batching": {"size": 2, "wait": "1 us"}, "qec.decoder": "1 us"}
    more |= {"jobs.0.stages.0.rounds": 20} if example == "one-stream" else {}
    scenario, grid = sq.load(f"example:{example}").replace(more), {"qec.distance": [3]}
    whole = sq.sweep(scenario, grid, "explicit", seeds=2)
    again = sq.sweep(scenario, grid, "explicit", seeds=2, columns=list(whole.columns[1:]))
    pd.testing.assert_frame_equal(again, whole)


def test_a_saved_sweep_keeps_its_columns(tmp_path):
    out = tmp_path / "rows.csv"
    table = sq.sweep(SCENARIO, GRID, "explicit", out=out, columns="load")
    assert list(sq.read_sweep(out).columns) == list(table.columns)
    with pytest.raises(sq.InputError, match="mode or option"):
        sq.sweep(SCENARIO, GRID, "explicit", out=out)


@pytest.mark.parametrize(
    ("columns", "message"),
    [(["reaction.p9"], "did you mean 'reaction.p99'"), ([], "list of their names"), (3, "got 3")],
)
def test_bad_names_are_refused(columns, message):
    with pytest.raises(sq.InputError, match=f"columns: .*{message}"):
        sq.sweep(SCENARIO, GRID, "fluid", columns=columns)


def test_a_column_that_no_candidate_has_is_reported():
    with pytest.warns(sq.SqecWarning, match=r"no candidate has program\.stretch"):
        sq.sweep(SCENARIO, GRID, "explicit", columns=["program.stretch"])
