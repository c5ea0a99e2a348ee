"""The campaign's machinery, on toy decoders that need none of the real ones."""

import csv
import math
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fits import campaign, codes, corpus, quiet, trial
from fits.__main__ import main
from fits.families import FAMILIES, Family
from fits.manifest import DEFAULT, read_manifest
from fits.trial import Measurement, Trial
from fits.worker import Worker

# Real timings differ from run to run, and so do the doubts about them.
pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")

HEAD = 'format = "sqec-campaign"\nversion = 1\n'
HANGS, CRASHES, PANICS, MISFITS, UNBUILDABLE = range(11, 16)


class Panic(BaseException):
    pass


def toy(point):
    """The correction is the syndrome itself. Some distances misbehave after the warm-up."""
    if point.distance == UNBUILDABLE:
        raise ValueError("no such code,\nreally")
    calls = []

    def decode(syndrome):
        calls.append(None)
        fault = point.distance if len(calls) > 1 else None
        if fault == HANGS:
            time.sleep(600)
        if fault == CRASHES:
            os._exit(7)
        if fault == PANICS:
            raise Panic("unwound")
        return syndrome ^ (fault == MISFITS)

    return Trial(
        lambda generator, shots: generator.random((shots, 4)) < point.error_rate,
        list,
        decode,
        lambda syndromes, answers: (syndromes == answers).all(axis=1),
    )


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command on a toy manifest, and gives its exit code."""
    family = Family("toy", "numpy", "round", ("toric",), ("error_rate",), ("numpy",), toy)
    monkeypatch.setitem(FAMILIES, "toy", family)
    monkeypatch.setattr(quiet, "_LOOK_SECONDS", 0.001)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)

    def run(distance=(3, 5), top="", repeats=2, max_load="inf"):
        Path("toy.toml").write_text(
            f'{HEAD}measure_for = "2 ms"\n{top}\n[[case]]\nfamily = "toy"\ncode = "toric"\n'
            f"distance = {list(distance)}\nerror_rate = 0.1\nrepeats = {repeats}\n"
        )
        return main(["run", "toy.toml", "--out", "out.csv", "--max-load", max_load])

    return run


def rows(path="out.csv"):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def scripted(monkeypatch):
    """Replaces the subprocess by a list of other processes' loads, and notes each seed."""
    loads, seeds = [], []

    def measure(self, seed, duration):
        seeds.append(seed)
        return Measurement(len(seeds), None, None, 1, 1, 1, 0, 1.0, loads.pop(0) if loads else 0.0)

    monkeypatch.setattr(Worker, "build", lambda self, point: None)
    monkeypatch.setattr(Worker, "measure", measure)
    monkeypatch.setattr(quiet, "wait_for_quiet", lambda max_load, patience: None)
    return loads, seeds


@pytest.mark.filterwarnings("ignore:.*as many coefficients as points")
def test_a_run_writes_rows_that_the_fit_reads(run):
    import sqec_jax as sq

    assert run() == 0
    assert [row["distance"] + row["repeat"] for row in rows()] == ["30", "31", "50", "51"]
    assert all(row["checked"] == row["shots"] != "0" for row in rows())
    assert f'numpy = "{np.__version__}"' in Path("out.hosts.toml").read_text()
    profile = sq.fit("out.csv", resamples=0, held_out=False)[0]
    assert (profile.unit, profile.key.decoder, profile.errors.rows) == ("round", "toy", 4)


def test_a_faulty_decoder_costs_only_its_own_rows(run, capsys):
    assert run([CRASHES, PANICS, MISFITS, UNBUILDABLE, 3], repeats=1) == 1
    *failed, last = rows()
    assert [(row["status"], row["seconds"]) for row in failed] == [("failed", "")] * 4
    assert failed[0]["reason"] == "crashed with exit code 7"
    assert failed[1]["reason"] == "Panic: unwound"
    assert "corrections do not fit their syndromes" in failed[2]["reason"]
    assert failed[3]["reason"] == "setting up: ValueError: no such code, really"
    assert last["status"] == "ok"
    assert "1 failed: Panic: unwound" in capsys.readouterr().out


def test_a_hang_is_stopped_and_not_tried_again(run):
    assert run([HANGS], 'time_limit = "2 s"', repeats=1) == 1
    assert rows()[0]["reason"].endswith("no answer in 2 s")
    assert run([HANGS], 'time_limit = "2 s"', repeats=1) == 1
    assert len(rows()) == 1


def test_resuming_measures_only_what_is_missing(run, scripted):
    run([3])
    before = Path("out.csv").read_bytes()
    assert run([3, 5]) == run([5, 3]) == 0
    assert Path("out.csv").read_bytes().startswith(before)
    assert len(rows()) == len(scripted[1]) == 4
    assert Path("out.hosts.toml").read_text().count("[[host]]") == 1


@pytest.mark.parametrize("lost", [1, 2, 40])
def test_a_torn_last_row_is_measured_again_with_its_seed(run, scripted, capsys, lost):
    run()
    Path("out.csv").write_bytes(Path("out.csv").read_bytes()[:-lost])
    assert run() == 0
    assert [row["seconds"] for row in rows()] == ["1", "2", "3", "5"]
    assert scripted[1][4] == scripted[1][3]
    assert len(set(scripted[1])) == 4
    assert "cut short" in capsys.readouterr().err


def test_another_seed_is_not_mixed_in(run, scripted, capsys):
    run()
    assert run(top="seed = 1") == 2
    assert "another seed" in capsys.readouterr().err
    Path("out.csv").unlink()
    run(top="seed = 1")
    assert len(set(scripted[1])) == 8


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"my notes, with no line end", "is not a file of this campaign"),
        (lambda data: data.replace(b",ok,", b",", 1), "line 2 is no row"),
        (lambda data: data.replace(b",1\n", b",2\n"), "of format 1"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(run, scripted, capsys, damage, message):
    run()
    damaged = damage(Path("out.csv").read_bytes())
    Path("out.csv").write_bytes(damaged)
    assert run() == 2
    assert message in capsys.readouterr().err
    assert Path("out.csv").read_bytes() == damaged


@pytest.mark.skipif(sys.platform == "win32", reason="files are not locked on Windows")
def test_two_campaigns_cannot_share_a_file(tmp_path):
    script = "import sys, pathlib, fits.corpus as c\nwith c.opened(pathlib.Path(sys.argv[1])): pass"
    command = [sys.executable, "-c", script, tmp_path / "out.csv"]
    with corpus.opened(tmp_path / "out.csv"):
        second = subprocess.run(command, cwd=DEFAULT.parents[1], capture_output=True)
    assert b"another campaign is writing" in second.stderr


def test_a_disturbed_measurement_is_redone_on_the_same_shots(run, scripted):
    loads, seeds = scripted
    loads += [0.9, 0.3, 0.1]
    assert run([3], repeats=1, max_load="0.25") == 0
    assert [(r["seconds"], r["attempts"], r["other_load"]) for r in rows()] == [("3", "3", "0.10")]
    assert len(set(seeds)) == 1


def test_a_row_that_stays_disturbed_is_excluded_and_tried_again_later(run, scripted):
    scripted[0].extend([1.0] * campaign.MAX_ATTEMPTS)
    assert run([3], repeats=1, max_load="0.25") == 1
    assert run([3], repeats=1, max_load="0.25") == 0
    assert [row["status"] for row in rows()] == ["excluded", "ok"]


def test_a_stricter_guard_replaces_only_the_rows_above_it(run, scripted):
    scripted[0].extend([0.9, 0.1])
    assert run([3], max_load="1") == run([3], max_load="0.25") == run([3], max_load="0.25") == 0
    found = [(row["repeat"], row["seconds"], row["status"]) for row in rows()]
    assert found == [("0", "1", "excluded"), ("1", "2", "ok"), ("0", "3", "ok")]


def test_a_busy_process_is_seen_and_stops_the_campaign(run, monkeypatch, capsys):
    monkeypatch.setattr(quiet, "_LOOK_SECONDS", 0.3)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            assert run(top='patience = "1 ms"', max_load="0.25") == 1
        finally:
            busy.kill()
    assert "raise --max-load" in capsys.readouterr().err
    assert rows() == []


def test_the_meter_leaves_out_its_own_process(monkeypatch):
    clocks = iter([(10.0, 100.0, 1.0), (12.0, 104.0, 4.0)])
    monkeypatch.setattr(quiet.LoadMeter, "_clocks", lambda self: next(clocks))
    meter = quiet.LoadMeter()
    meter._cores = 4
    assert meter.read() == (1.5, 0.5)


@pytest.fixture
def clocked(monkeypatch):
    """A decoder on a false clock: a call costs 1 us and a defect 1 ms more; the rest is slow."""
    now = [0.0]
    for clock in ("perf_counter", "thread_time"):
        monkeypatch.setattr(trial, clock, lambda: now[0])

    def spend(seconds, result=None):
        now[0] += seconds
        return result

    def make(p, batch=1):
        return Trial(
            lambda generator, shots: spend(1e-3, generator.random((shots, 1)) < p),
            lambda syndromes: trial.batches(syndromes, batch),
            lambda shots: spend(1e-6 + 1e-3 * shots.sum()),
            lambda syndromes, answers: spend(1e-3, ~syndromes[:, 0]),
            units_per_call=batch,
            may_misfit=True,
        )

    return make


@pytest.mark.parametrize("batch", [1, 100])
def test_only_decoding_is_timed_and_rare_defects_are_waited_for(clocked, batch):
    found = trial.measure(clocked(0.01, batch), batch, 0, 0.1)
    assert found.defects >= trial.ENOUGH_DEFECTS
    assert (found.checked, found.misfits) == (found.shots, found.defects)
    assert found.seconds == pytest.approx(1e-6 / batch + 1e-3 * found.defects / found.shots)
    assert found.seconds == pytest.approx(1e-6 / batch + 1e-5, rel=0.2)


def test_a_seed_fixes_the_shots_and_no_defects_still_ends(clocked):
    first, again, other = (trial.measure(clocked(0.01), 1, seed, 0.1)[3:5] for seed in (1, 1, 2))
    assert first == again != other
    assert trial.measure(clocked(0.0), 1, 0, 0.01).seconds == pytest.approx(1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has only the wall clock")
def test_time_off_the_core_counts_only_for_decoders_that_may_use_other_threads():
    sleeper = replace(toy(trial.Point("toric", 3, 1, 1, 0.1)), check=lambda *given: [])
    sleeper = replace(sleeper, decode=lambda syndrome: time.sleep(0.02))
    assert trial.measure(sleeper, 1, 0, 0.001).seconds < 0.01
    assert trial.measure(replace(sleeper, one_thread=False), 1, 0, 0.001).seconds > 0.019


def test_a_load_is_timed_apart(clocked):
    found = trial.measure(replace(clocked(0.0), load=lambda: time.sleep(0.02)), 1, 0, 0.001)
    assert found.load_seconds >= 0.019
    assert found.seconds == pytest.approx(1e-6)


CASE = '[[case]]\nfamily = "bp"\ncode = "color"\ndistance = 3\nerror_rate = 0.01\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE, 'begin the file with format = "sqec-campaign"'),
        (HEAD, "case: add at least one"),
        (HEAD + "sed = 1\n" + CASE, "sed: unknown key 'sed'; did you mean 'seed'"),
        (HEAD + "time_limit = 5\n" + CASE, "time_limit: '5' has no unit"),
        (HEAD + "[grid]\nbatch = [0]\n" + CASE, "grid.batch: got 0"),
        (HEAD + "[grid]\nrepeats = [1, 2]\n" + CASE, "repeats: got [1, 2]"),
        (HEAD + CASE + "batch = 128\n", "case[0].batch: changes nothing for bp"),
        (HEAD + CASE.replace('"bp"', '"bp-lsd"'), "did you mean 'bplsd'"),
        (HEAD + CASE.replace("color", "surface"), "case[0].code: bp cannot decode 'surface'"),
        (HEAD + CASE.replace("color", "bivariate-bicycle"), "choose from [6, 10, 12]"),
        (HEAD + CASE.replace("= 3", "= 4"), "needs an odd one"),
        (HEAD + CASE.replace("= 3", "= []"), "distance: is empty"),
        (HEAD + CASE.replace("0.01", "nan"), "error_rate: got nan"),
        (HEAD + CASE.replace("distance = 3\n", ""), "distance: is missing"),
    ],
)
def test_a_bad_manifest_names_the_file_and_key(tmp_path, capsys, text, message):
    (tmp_path / "bad.toml").write_text(text)
    assert main(["run", str(tmp_path / "bad.toml"), "--out", str(tmp_path / "out.csv")]) == 2
    said = capsys.readouterr().err
    assert "bad.toml" in said
    assert message in said
    assert not (tmp_path / "out.csv").exists()


def test_a_missing_library_says_what_to_install(run, capsys):
    FAMILIES["toy"] = FAMILIES["toy"]._replace(libraries=("an-absent-decoder",))
    assert run() == 2
    assert 'pip install ".[decoders]"' in capsys.readouterr().err


def rank(matrix):
    basis = []
    for row in matrix:
        value = int("".join(map(str, row)), 2)
        for known in basis:
            value = min(value, value ^ known)
        basis += [value] if value else []
    return len(basis)


@pytest.mark.parametrize(
    ("code", "distance", "qubits", "logical"),
    [
        ("hgp", 3, 72, 1),
        ("bivariate-bicycle", 6, 72, 12),
        ("bivariate-bicycle", 10, 108, 8),
        ("bivariate-bicycle", 12, 144, 12),
    ],
)
def test_codes_have_their_published_sizes(code, distance, qubits, logical):
    x_checks, z_checks = codes.sectors(code, distance)
    assert not (x_checks @ z_checks.T % 2).any()
    assert (x_checks.shape[1], qubits - rank(x_checks) - rank(z_checks)) == (qubits, logical)


def test_the_default_manifest_lists_every_family():
    assert {case.name for case in read_manifest(DEFAULT).cases} == FAMILIES.keys()


def test_the_committed_corpus_is_large_and_checked():
    measured = rows(DEFAULT.with_name("corpus.csv"))
    fitted = [row for row in measured if row["status"] == "ok"]
    assert len(set(map(corpus.identity, fitted))) == len(fitted) >= 5000
    assert len({tuple(row[part] for part in corpus.KEY) for row in fitted}) >= 30
    assert all(0 < float(row["seconds"]) < math.inf for row in fitted)
    assert {row["decoder"] for row in fitted if row["misfits"] != "0"} <= {"bp", "relay-bp"}
    assert {row["decoder"] for row in fitted if row["checked"] == "0"} <= {"chromobius", "ising"}
    assert all(row["reason"] for row in measured if row["status"] != "ok")
