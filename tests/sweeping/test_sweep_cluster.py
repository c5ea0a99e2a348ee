"""Sweeps on a real cluster of worker processes, on loopback."""

import io
import os
import pickle
import signal
import time
import warnings

import numpy as np
import pandas as pd
import pytest

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.sweeping import chunks, cluster, store
from sqec_jax.sweeping.candidates import Candidates

# What Dask says as its workers are killed depends on the moment.
pytestmark = [
    pytest.mark.filterwarnings("default", "error::sqec_jax.SqecWarning"),
    pytest.mark.large,
]

distributed = pytest.importorskip("distributed")

SCENARIO = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 20})
GRID = {"qec.max_outstanding": [1, 0, 4, "unbounded"], "qec.decoder": np.geomspace(1e-7, 1e-4, 12)}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path_factory.mktemp("workers")),
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "FIRST_ROWS", 4)
    monkeypatch.setattr(chunks.Pacer, "note", lambda *_: None)


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_the_table_equals_the_local_one(client):
    assert_same(
        sq.sweep(SCENARIO, GRID, "explicit", client=client), sq.sweep(SCENARIO, GRID, "explicit")
    )


def test_a_worker_computes_in_64_bits(client):
    scenario = SCENARIO.replace({"jobs.0.stages.0.rounds": 10**6})
    grid = {"qec.cycle": ["1.000000000001 s"]}
    table = sq.sweep(scenario, grid, client=client)
    # The last round's five stages follow a million cycles that never stall.
    trip = 2 * 132_500 + 2 * 3_840_000 + 20 + 40 + 15_132_000
    assert table["exact.makespan"][0] == 10**6 * (10**12 + 1) + trip


def test_workers_need_none_of_the_users_files(client, tmp_path, monkeypatch):
    (folder := tmp_path / "study").mkdir()
    monkeypatch.chdir(folder)
    for name, alpha in (("base", 2e-6), ("other", 5e-6)):
        sq.Profile(name, alpha, "round").save(f"{name}.toml")
    (folder / "times.csv").write_text("time (us)\n1\n3\n")
    (folder / "designs.csv").write_text(
        "jobs.0.stages.1.decoder\nother.toml\nother.toml#other\nlost.toml\ntimes.csv\n3 us\n3e-6\n"
    )
    stages = [{"rounds": 9}, {"rounds": 9}]
    scenario = SCENARIO.replace({"qec.decoder": "base.toml", "jobs.0.stages": stages})
    expected = sq.sweep(scenario, "designs.csv", "explicit")
    assert (expected["status"] == "ok").tolist() == [True, True, False, True, True, False]
    assert str(folder / "lost.toml") in expected["status"][2]

    submit = client.submit

    def with_the_files_gone(*arguments, **options):
        for file in folder.iterdir():
            file.unlink()
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", with_the_files_gone)
    assert_same(sq.sweep(scenario, "designs.csv", "explicit", client=client), expected)
    assert not os.listdir(folder)


def test_a_workers_warning_reaches_the_user_once(client):
    class Talkative(float):
        """A value that warns when a worker reads it."""

        def __str__(self, home=os.getpid()):  # noqa: B008
            if os.getpid() != home:
                warnings.warn("said by a worker", sq.SqecWarning, stacklevel=1)
            return repr(self)

    grid = {"qec.decoder": [Talkative(n * 1e-6) for n in range(1, 13)]}
    with pytest.warns(sq.SqecWarning) as caught:
        sq.sweep(SCENARIO, grid, "explicit", client=client)
    assert [str(w.message) for w in caught if w.category is sq.SqecWarning] == ["said by a worker"]


def test_the_command_takes_a_scheduler(client, capsys):
    command = ["sweep", "example:one-stream", "--set", "jobs.0.stages.0.rounds=9"]
    command += ["--mode", "explicit", "--grid", "qec.decoder=1us,20us,3"]
    assert main(command) == 0
    local = capsys.readouterr().out
    with distributed.get_task_stream(client) as tasks:
        assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().out == local and tasks.data
    assert len(pd.read_csv(io.StringIO(local))) == 3


def test_losing_the_cluster_is_reported_and_the_sweep_goes_on_here(client, tmp_path, monkeypatch):
    out, save = tmp_path / "table.csv", store.Store.save
    with distributed.Client(client.scheduler.address, set_as_default=False) as brief:
        monkeypatch.setattr(store.Store, "save", lambda *chunk: (save(*chunk), brief.close()))
        with pytest.raises(sq.InputError, match="the cluster failed"):
            sq.sweep(SCENARIO, GRID, "explicit", client=brief, out=out)
    assert list(tmp_path.glob("*/rows-*"))
    assert_same(sq.sweep(SCENARIO, GRID, "explicit", out=out), sq.sweep(SCENARIO, GRID, "explicit"))


def test_something_else_as_the_client_is_refused():
    with pytest.raises(sq.InputError, match="give a Dask client"):
        sq.sweep(SCENARIO, GRID, "explicit", client="my cluster")


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs kill -9")
def test_a_worker_killed_part_way_loses_nothing(client, tmp_path, monkeypatch):
    scenario = SCENARIO.replace({"jobs.0.stages.0.rounds": 800})
    pids, killed, save = client.run(os.getpid), [], store.Store.save

    def save_and_kill(*arguments):
        save(*arguments)
        busy = [worker for worker, tasks in client.processing().items() if tasks]
        if busy and not killed:
            killed.append(pids[busy[0]])
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(store.Store, "save", save_and_kill)
    table = sq.sweep(scenario, GRID, "explicit", client=client, out=tmp_path / "table.csv")
    assert killed
    assert_same(table, sq.sweep(scenario, GRID, "explicit"))
    assert_same(store.read_sweep(tmp_path / "table.csv"), table)


def test_a_candidate_that_kills_its_workers_gets_a_failed_row(client, tmp_path):
    class Deadly(float):
        def __str__(self, home=os.getpid()):  # noqa: B008
            if os.getpid() != home and self == 2e-6:
                os._exit(1)
            return repr(self)

    client.cluster.scheduler.allowed_failures = 0
    grid, out = {"qec.decoder": [Deadly(n / 1e6) for n in (1, 2, 3)]}, tmp_path / "table.csv"
    with pytest.warns(sq.SqecWarning, match="killed every worker"):
        table = sq.sweep(SCENARIO, grid, "explicit", client=client, out=out)
    assert [status.split(":")[0] for status in table["status"]] == ["ok", "failed", "ok"]
    assert_same(table.drop(1), sq.sweep(SCENARIO, grid, "explicit").drop(1))
    assert_same(sq.sweep(SCENARIO, grid, "explicit", client=client, out=out), table)


def test_an_adaptive_cluster_is_asked_to_grow_though_its_worker_has_many_threads(monkeypatch):
    options = {"n_workers": 1, "threads_per_worker": 4, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, set_as_default=False, **options) as client:
        targets, run = [], chunks.Study.run

        def watched(*arguments):
            if not targets:
                time.sleep(0.5)
                targets.append(client.cluster.scheduler.adaptive_target(target_duration="1ms"))
            return run(*arguments)

        monkeypatch.setattr(chunks.Study, "run", watched)
        sq.sweep(SCENARIO, GRID, "explicit", client=client)
    assert targets == [2]


def test_each_wait_for_workers_is_announced_once(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0)
    staffing = cluster._Staffing()
    said = [staffing.news(has, 9 - n) for n, has in enumerate([0, 0, 1, 0, 0, 1, 0])]
    assert [len(news) for news in said] == [1, 0, 0, 1, 0, 0, 1]
    assert "no workers" in said[0][0] and "all gone, with 3 rows" in said[6][0]


def test_programs_are_sent_once_and_then_forgotten(client, write, monkeypatch):
    def program(count):
        lines = (f"IDLE {n} [(1,{n % 9})] 1 [] [] [] [] [] [] none\n" for n in range(count))
        return sq.read_program(write("".join(lines), f"{count}.lss"))

    sizes, submit = [], client.submit

    def weighed(task, **options):
        sizes.append(len(pickle.dumps(task)))
        return submit(task, **options)

    monkeypatch.setattr(client, "submit", weighed)
    scenario = sq.load("example:small-program").replace({"jobs.0.stages.0.program": program(900)})
    decoders = {"qec.decoder": np.linspace(1e-6, 2e-6, 6)}
    for grid in (decoders, decoders | {"jobs.0.stages.0.program": [program(700), program(800)]}):
        table = sq.sweep(scenario, grid, "explicit", client=client)
        assert_same(table, sq.sweep(scenario, grid, "explicit"))
        assert set(table["status"]) == {"ok"}
    assert len(sizes) > 3 and max(sizes) < 2000 < len(pickle.dumps(program(700))) / 10
    assert not [name for name in client.cluster.scheduler.plugins if name.startswith("sqec-")]


def test_the_scheduler_forgets_the_study_of_a_client_that_has_gone(client):
    from sqec_jax.sweeping.shared_study import Shared

    plugins = client.cluster.scheduler.plugins
    with distributed.Client(client.scheduler.address, set_as_default=False) as brief:
        sent = Shared("sqec-brief", None, Candidates(GRID)).sent(brief)
        sent.__enter__()
        assert "sqec-brief" in plugins
    for _ in range(600):
        if "sqec-brief" in plugins:
            time.sleep(0.1)
    assert "sqec-brief" not in plugins
