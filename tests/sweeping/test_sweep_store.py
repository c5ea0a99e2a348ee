"""Saved sweeps: nothing is lost, doubled or overwritten."""

import errno
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

import sqec_jax as sq
from sqec_jax.sweeping import chunks, store
from sqec_jax.sweeping.store import read_sweep

SCENARIO = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 5})
# Only the last rows turn reaction times on, and only some have an effect's column.
GRID = {
    "qec.max_outstanding": [2, 0, "unbounded"],
    "qec.effects": [[], ["thermal"]],
    "qec.decoder": [1e-6, 7.3e-6],
}
FORMATS = pytest.mark.parametrize("name", ["table.csv", "table.parquet"])


class StopError(Exception):
    pass


def run(out=None, candidates=GRID, scenario=SCENARIO, **options):
    return sq.sweep(scenario, candidates, "explicit", out=out, **options)


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


@pytest.fixture(scope="module")
def whole():
    return run()


@pytest.fixture
def ran(monkeypatch):
    """Cuts sweeps into chunks of four rows, and lists the size of each chunk that runs."""
    sizes, evaluate = [], chunks.evaluate

    def counting(scenario, values, *rest):
        sizes.append(len(next(iter(values.values()))))
        return evaluate(scenario, values, *rest)

    monkeypatch.setattr(chunks, "evaluate", counting)
    monkeypatch.setattr(chunks, "FIRST_ROWS", 4)
    monkeypatch.setattr(chunks.Pacer, "note", lambda *_: None)
    return sizes


def stop_after_one_chunk(monkeypatch, out, **arguments):
    with monkeypatch.context() as patch, pytest.raises(StopError):
        patch.setattr("sqec_jax.sweeping.tabulating.Assembly.add", stop)
        run(out, **arguments)


def stop(*_):
    raise StopError


@FORMATS
def test_chunks_add_up_to_the_whole_and_read_back(tmp_path, name, whole, ran):
    assert_same(run(tmp_path / name), whole)
    assert_same(read_sweep(tmp_path / name), whole)
    assert_same(run(tmp_path / name), whole)
    assert ran == [4, 4, 4]
    assert sorted(os.listdir(tmp_path)) == [name, f"{name}.sqec"]
    assert not list(tmp_path.glob("*/rows-*"))


@FORMATS
def test_a_kill_at_any_step_loses_no_saved_row(tmp_path, name, whole, ran, monkeypatch):
    """The disk is copied as a kill would leave it, before each rename and removal."""
    live, moments = tmp_path / "live", []
    live.mkdir()

    def copying_first(call):
        def step(*arguments, **options):
            moments.append(shutil.copytree(live, tmp_path / str(len(moments))))
            return call(*arguments, **options)

        return step

    with monkeypatch.context() as patch:
        for call in ("replace", "unlink"):
            patch.setattr(os, call, copying_first(getattr(os, call)))
        run(live / name)
    rows_run = set()
    for moment in moments:
        for draft in moment.glob("*/draft"):
            draft.write_bytes(draft.read_bytes()[:99])
        saved = 12 if (moment / name).exists() else 4 * len(list(moment.glob("*/rows-*")))
        ran.clear()
        assert_same(run(moment / name), whole)
        assert sum(ran) == 12 - saved
        assert (moment / name).read_bytes() == (live / name).read_bytes()
        rows_run.add(sum(ran))
    assert rows_run == {12, 8, 4, 0}


def test_a_full_disk_at_any_write_is_reported_and_resumed(tmp_path, whole, ran, monkeypatch):
    sync, failures = os.fsync, 0
    for room in range(99):
        out, writes = tmp_path / f"{room}.csv", iter(range(room))

        def filling(descriptor, writes=writes):
            if os.path.isfile(descriptor) and next(writes, None) is None:
                os.ftruncate(descriptor, 10)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", filling)
            try:
                run(out)
                break
            except sq.InputError as error:
                assert "No space left" in str(error) and out.name in str(error)
        failures += 1
        assert not out.exists()
        assert_same(run(out), whole)
    assert failures >= 6


@FORMATS
def test_a_damaged_chunk_is_run_again(tmp_path, name, whole, ran, monkeypatch):
    stop_after_one_chunk(monkeypatch, tmp_path / name)
    with pytest.raises(sq.InputError, match="4 of 12 rows"):
        read_sweep(tmp_path / name)
    (chunk,) = tmp_path.glob("*/rows-*")
    chunk.write_bytes(chunk.read_bytes()[:-20])
    assert_same(run(tmp_path / name), whole)
    assert ran == [4] * 4


@pytest.mark.parametrize("finished", [False, True])
def test_changed_inputs_are_refused(tmp_path, finished, ran, monkeypatch):
    out = tmp_path / "table.csv"
    run(out) if finished else stop_after_one_chunk(monkeypatch, out)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}
    for what, change in [
        ("scenario", {"scenario": SCENARIO.replace({"qec.readout": "132.501 ns"})}),
        ("candidates", {"candidates": GRID | {"qec.decoder": [1e-6, 7.3000001e-6]}}),
        ("candidates", {"candidates": dict(reversed(GRID.items()))}),
        ("option", {"reaction": True}),
    ]:
        with pytest.raises(sq.InputError, match=f"different .*{what}"):
            run(out, **change)
    with pytest.raises(sq.InputError, match="different mode"):
        sq.sweep(SCENARIO, GRID, "scan", out=out)
    monkeypatch.setattr("sqec_jax.sweeping.fingerprints.__version__", "99")
    with pytest.raises(sq.InputError, match="different release"):
        run(out)
    assert all(path.read_bytes() == data for path, data in before.items())


def test_a_sweep_of_the_last_release_goes_on_with_a_warning(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sqec_jax.sweeping.fingerprints.__version__", "0.1.0")
        saved = run(out := tmp_path / "table.csv")
    with pytest.warns(sq.SqecWarning, match="started with sqec_jax 0.1.0"):
        assert run(out).equals(saved)


def test_deleting_the_table_frees_its_name(tmp_path):
    run(out := tmp_path / "table.csv")
    out.unlink()
    assert len(run(out, {"qec.distance": [3]})) == len(pd.read_csv(out)) == 1


@pytest.mark.parametrize("swept", [False, True])
def test_a_profile_counts_by_its_contents(tmp_path, swept, ran):
    def sweep_in(folder):
        decoder = str(folder / "mine.toml")
        if swept:
            return run(folder / "table.csv", {"qec.decoder": [decoder, "1 us"]})
        scenario = SCENARIO.replace({"qec.decoder": decoder})
        return run(folder / "table.csv", {"qec.distance": [3, 5]}, scenario)

    (first := tmp_path / "first").mkdir()
    sq.Profile("mine", 2e-6, "round").save(first / "mine.toml")
    assert sweep_in(first)["stages.decode.service"][0] == pytest.approx(5 * 2e-6)
    moved = first.rename(tmp_path / "moved")
    sweep_in(moved)
    assert ran == [2]
    sq.Profile("mine", 3e-6, "round").save(moved / "mine.toml")
    with pytest.raises(sq.InputError, match="different profile"):
        sweep_in(moved)


def test_a_second_writer_is_refused(tmp_path, whole, monkeypatch):
    out, evaluate, refusals = tmp_path / "table.csv", chunks.evaluate, []

    def with_a_rival(*arguments):
        with pytest.raises(sq.InputError, match="another sweep is writing") as refusal:
            run(out)
        refusals.append(refusal)
        return evaluate(*arguments)

    monkeypatch.setattr(chunks, "evaluate", with_a_rival)
    assert_same(run(out), whole)
    assert refusals


@FORMATS
def test_no_unrelated_file_is_touched(tmp_path, name, monkeypatch):
    out = tmp_path / name
    out.write_text("my notes")
    with pytest.raises(sq.InputError, match="exists"):
        run(out)
    assert os.listdir(tmp_path) == [name] and out.read_text() == "my notes"

    out.unlink()
    (folder := tmp_path / f"{name}.sqec").mkdir()
    (folder / "notes").write_text("mine")
    with pytest.raises(sq.InputError, match="is not a sweep's"):
        run(out)
    assert os.listdir(folder) == ["notes"]

    (folder / "notes").unlink()
    evaluate = chunks.evaluate
    monkeypatch.setattr(chunks, "evaluate", lambda *a: out.write_text("new") and evaluate(*a))
    with pytest.raises(sq.InputError, match="exists"):
        run(out)
    assert out.read_text() == "new"


def test_an_edited_table_is_neither_replaced_nor_trusted(tmp_path):
    run(out := tmp_path / "table.csv")
    out.write_text(edited := out.read_text() + "my total\n")
    with pytest.raises(sq.InputError, match="exists"):
        run(out)
    with pytest.raises(sq.InputError, match="has changed"):
        read_sweep(out)
    assert out.read_text() == edited


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 3}', "format 3"), ("{", "damaged"), ("[1]", "damaged")]
)
def test_another_format_is_refused(tmp_path, text, message):
    run(out := tmp_path / "table.csv")
    manifest = tmp_path / "table.csv.sqec" / "manifest.json"
    assert json.loads(manifest.read_text())["format"] == 1
    manifest.write_text(text)
    for attempt in (run, read_sweep):
        with pytest.raises(sq.InputError, match=message):
            attempt(out)


@pytest.mark.parametrize(
    ("out", "message"), [("table.xlsx", "end the name"), ("no/table.csv", "folder"), (3, "a path")]
)
def test_a_bad_path_is_refused_before_any_work(tmp_path, monkeypatch, ran, out, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sq.InputError, match=message):
        run(out)
    assert not ran and not os.listdir()


def test_a_parquet_file_stands_alone(tmp_path, whole):
    run(tmp_path / "table.parquet")
    alone = (tmp_path / "table.parquet").rename(tmp_path / "sent.parquet")
    assert_same(read_sweep(alone), whole)
    assert_same(pd.read_parquet(alone).iloc[:, 2:], whole.iloc[:, 2:])


@FORMATS
def test_awkward_values_read_back(tmp_path, name):
    texts = ["=1+1", "@x", "-cpu", "+a", " =b", "a;=c", "'q", 'x,"y"', "NA", "1", "", "é\r\nz"]
    labels = pd.MultiIndex.from_arrays([texts, range(12)], names=["=name", None])
    candidates = pd.DataFrame(
        {
            "qec.placement": texts,
            "qec.cycle": ["1000.000000000001 s"] * 12,
            "qec.max_outstanding": [2, "3", "unbounded"] + [1] * 9,
            "qec.readout": np.random.default_rng(0).random(12) * 1e-7,
        },
        labels,
    )
    scenario = SCENARIO.replace(
        {"resources": dict.fromkeys(texts[:10], 1), "jobs.0.stages.0.rounds": 11}
    )
    table = run(tmp_path / name, candidates, scenario)
    assert (table["status"] == "ok").sum() == 9 and table["exact.makespan"].max() > 2**53
    assert_same(read_sweep(tmp_path / name), table)
    assert_same(run(tmp_path / name, candidates, scenario), table)


def test_formulas_stay_text(tmp_path):
    names = ["=1+1", "@SUM(A1)", "-2+3", "+cpu", "a;=1"]
    scenario = SCENARIO.replace({"resources": dict.fromkeys(names, 1)})
    run(out := tmp_path / "table.csv", {"qec.placement": names, "qec.distance": [3, -1]}, scenario)
    plain = pd.read_csv(out)
    escaped = ["'=1+1", "'@SUM(A1)", "'-2+3", "'+cpu", "a;=1"]
    assert plain["qec.placement"][::2].tolist() == plain["bottleneck"][::2].tolist() == escaped
    assert plain["qec.distance"][1] == -1
    assert '"a;=1"' in out.read_text()


def test_a_key_that_only_some_candidates_have(tmp_path, ran):
    grid = {"qec.decoder": ["1 us", "paper/surface-mwpm"], "qec.decoder.beta_d": [0.5, 1, 2, 3]}
    table = run(tmp_path / "table.csv", grid)
    assert ran == [4, 4] and (table["status"] == "ok").tolist() == [False] * 4 + [True] * 4
    assert_same(table, run(None, grid))


MORE = GRID | {"qec.max_outstanding": [3, 2, 0, "unbounded"], "qec.decoder": [1e-6, "2 us", 7.3e-6]}


@FORMATS
@pytest.mark.parametrize("finished", [False, True])
def test_more_candidates_reuse_the_rows(tmp_path, name, finished, ran, monkeypatch):
    out, expected = tmp_path / name, run(None, MORE)
    run(out) if finished else stop_after_one_chunk(monkeypatch, out)
    ran.clear()
    assert_same(run(out, MORE), expected)
    assert sum(ran) == 24 - (12 if finished else 4)
    assert_same(read_sweep(out), expected)
    assert json.loads((tmp_path / f"{name}.sqec/manifest.json").read_text())["format"] == 1
    with pytest.raises(sq.InputError, match="not changed or removed"):
        run(out, MORE | {"qec.decoder": [1e-6, 3e-6, 4e-6, 5e-6]})


@pytest.mark.parametrize("step", range(8))
def test_adding_candidates_can_stop_at_any_write(tmp_path, whole, step, monkeypatch):
    run(out := tmp_path / "table.csv")
    rename, steps = store.rename, iter(range(99))

    def stopping(*files):
        if next(steps) == step:
            raise StopError
        rename(*files)

    with monkeypatch.context() as patch, pytest.raises(StopError):
        patch.setattr(store, "rename", stopping)
        patch.setattr(chunks, "FIRST_ROWS", 4)
        patch.setattr(chunks.Pacer, "note", lambda *_: None)
        run(out, MORE)
    assert_same(read_sweep(out), whole)
    most = MORE | {"qec.effects": [["thermal"], "link-jitter", []]}
    assert_same(run(out, most), run(None, most))


def test_added_rows_may_repeat_and_may_bring_reaction_columns(tmp_path, ran):
    out = tmp_path / "table.csv"
    for limits, new in ([2, 2], 2), ([2, 1, 2, 2], 2), ([2, "unbounded", 2, 1, 2], 5):
        designs = pd.DataFrame({"qec.max_outstanding": limits}, [*"abcde"][: len(limits)])
        expected = run(None, designs)
        ran.clear()
        assert_same(run(out, designs), expected)
        assert sum(ran) == new


def test_a_sweep_without_a_roster_gets_one(tmp_path, whole):
    run(out := tmp_path / "table.csv")
    next(tmp_path.glob("*/roster-*")).unlink()
    with pytest.raises(sq.InputError, match="once as it was"):
        run(out, MORE)
    assert_same(run(out), whole)
    assert_same(run(out, MORE), run(None, MORE))
