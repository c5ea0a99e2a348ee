"""Files that a release wrote still open whole."""

import json
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import sqec_jax as sq

STORED = Path(__file__).parents[1] / "data" / "stored"


@pytest.fixture(params=sorted(path.name for path in STORED.glob("format-*")))
def folder(request, tmp_path):
    return shutil.copytree(STORED / request.param, tmp_path / "stored")


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {(path, value)}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf for key, item in items for leaf in leaves(item, (*path, key))}


@pytest.mark.parametrize(
    ("name", "load"), [("scenario.toml", sq.load), ("profiles.toml", sq.load_profiles)]
)
def test_opening_and_saving_loses_no_value(folder, name, load):
    load(folder / name).save(folder / "again.toml")
    before, after = (tomllib.loads((folder / n).read_text("utf-8")) for n in (name, "again.toml"))
    versions = {leaf for leaf in leaves(before) if leaf[0] in (("format",), ("version",))}
    assert len(leaves(before)) > 20 and leaves(before) - versions <= leaves(after)


@pytest.mark.filterwarnings("ignore:the run is too short")
def test_a_result_opens_and_its_scenario_gives_the_same_ticks(folder):
    result = sq.Result.from_file(folder / "result.json")
    assert leaves(json.loads((folder / "result.json").read_text("utf-8"))) <= leaves(
        result.to_dict()
    )
    assert "20.6456 ms" in str(result) and len(result.ledger) == len(result.jobs) == 3
    again = sq.simulate(sq.load(folder / "scenario.toml"), "explicit")
    assert leaves(result.exact) <= leaves(again.exact)


@pytest.mark.filterwarnings("ignore:the run is too short")
def test_programs_and_architectures_open_and_give_the_same_ticks(folder):
    result = sq.Result.from_file(folder / "programs.json")
    again = sq.simulate(sq.load(folder / "programs.toml"), "explicit")
    assert leaves(result.exact) <= leaves(again.exact) and result.program["groups"] == 4


def test_a_sweep_opens_from_both_kinds_of_file(folder):
    table = sq.read_sweep(folder / "sweep.csv")
    pd.testing.assert_frame_equal(table, sq.read_sweep(folder / "sweep.parquet"), check_exact=True)
    assert table.index.tolist() == ["=lean", "wide", "broken"]
    assert table["qec.cycle"].tolist() == ["1 us", 2e-6, "1 us"]
    assert table["exact.makespan"].tolist() == [8_672_611_696_661, 210_217_659, pd.NA]


@pytest.mark.parametrize("makespan", [float("inf"), float("nan"), None, "long"])
def test_a_damaged_result_is_refused(folder, makespan):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | {"makespan": makespan}))
    with pytest.raises(sq.InputError, match="not a whole result"):
        sq.Result.from_file(path)
