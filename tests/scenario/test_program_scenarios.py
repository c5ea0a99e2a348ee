"""Programs in scenarios and sweeps: their keys, saving them, and reading each once."""

import contextvars
import pickle
from pathlib import Path

import pandas as pd
import pytest

import sqec_jax as sq
from benchmarks.programs import random_schedule
from sqec_jax.importers import programs
from sqec_jax.report.caveats.inputs import caveats_of
from sqec_jax.scenario.scenario import jobs_of, lanes_of, load_changed, settings_of
from sqec_jax.sweeping import chunks, planning

QEC = {"distance": 5, "cycle": "1 us", "decoder": "2 us"}
KEY = "jobs.0.stages.0.program"


@pytest.fixture
def files(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [write("".join(random_schedule(3, n)), f"{n}.lss") for n in (4, 9)]


def scenario_of(*stages, **qec):
    return sq.Scenario(QEC | qec, [{"stages": stages}])


def held(scenario):
    return jobs_of(scenario)[0].stages[0].program


def test_every_way_in_gives_one_scenario(files, write, monkeypatch):
    expected = scenario_of(sq.Protected(program=sq.read_program(files[0])))
    assert sq.Scenario(sq.Qec(**QEC), [sq.Job([sq.Protected(program=files[0])])]) == expected
    assert scenario_of({"program": {"file": "4.lss"}}) == expected
    assert scenario_of({"rounds": 5}).replace({KEY: "4.lss"}) == expected
    text = '[qec]\ndistance = 5\ncycle = "1 us"\ndecoder = "2 us"\n[[jobs]]\n'
    path = write(text + 'stages = [{ program = "4.lss" }]')
    (elsewhere := path.parent / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    assert sq.load(path) == expected and hash(sq.load(path)) == hash(expected)
    for key in (KEY, f"{KEY}.file"):
        assert held(load_changed(path, {key: "../9.lss"})) == sq.read_program(files[1])
        assert held(expected.replace({key: files[1]})) == sq.read_program(files[1])
    assert held(expected.replace({"jobs.0.stages.0.rounds": 5})) is None


def test_a_program_runs_free_and_other_intervals_need_not(files):
    assert scenario_of({"program": files[0]}, windowing="sliding").qec.windowing == "sliding"
    mixed = scenario_of({"program": files[0], "windowing": "parallel"}, {"rounds": 5})
    assert [qec.max_outstanding for _, qec in settings_of(mixed).values()] == ["unbounded", 2]


@pytest.mark.parametrize("name", ["patches", "gate_every", "max_outstanding"])
def test_keys_that_a_program_would_ignore_are_refused(files, name):
    with pytest.raises(sq.InputError, match=rf"^jobs.0.stages.0.{name}: a program .*; remove it"):
        scenario_of({"program": files[0], name: 4})
    with pytest.raises(sq.InputError, match=rf"^qec.{name}: a program .*; remove it"):
        scenario_of({"program": files[0]}, **{name: 4})


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"program": "4.lss", "rounds": 5}, "sets its own length"),
        ({"program": 5}, "give a path"),
        ({"program": "lost.lss"}, r"lost\.lss: cannot be read"),
        ({"program": {"file": "4.lss", "precision": 1e-3}}, "this is a schedule"),
        ({"program": {"file": "4.lss", "precison": 1e-3}}, "did you mean 'precision'"),
        ({"program": {"data": "schedule-1 AAAA"}}, "is damaged"),
        ({"program": {"data": "schedule-2 AAAA"}}, "upgrade"),
    ],
)
def test_a_bad_program_is_refused_at_its_key(files, stage, message):
    with pytest.raises(sq.InputError, match=rf"^{KEY}.*{message}"):
        scenario_of(stage)


def test_a_saved_scenario_needs_no_other_file(files, tmp_path):
    builder = sq.ProgramBuilder()
    builder.idle((-999_999_999, 999_999_999), (999_999_999, 0), cycles=10**12)
    own = {"program": builder.build("mine", ['a "note"\n']), "distance": 7}
    scenarios = [scenario_of({"program": files[0]}, own), sq.Scenario(QEC, workload=files[1])]
    for file in files:
        file.unlink()
    for scenario in scenarios:
        scenario.save(tmp_path / "saved.toml")
        loaded = sq.load(tmp_path / "saved.toml")
        assert loaded == scenario and loaded.to_toml() == scenario.to_toml()


def test_a_file_alone_needs_only_a_decoder(files):
    with pytest.raises(sq.InputError, match=r"qec\.decoder: is missing"):
        sq.load("4.lss")
    changes = {"qec.decoder": "2 us", "qec.distance": 7, "resources.decoder": 2}
    scenario = load_changed("4.lss", changes)
    qec, patches = scenario.qec, len(held(scenario).places)
    assert (qec.distance, qec.windowing, qec.max_outstanding) == (7, "sliding", "unbounded")
    assert [lanes_of(scenario)[name] for name in ("decoder", "uplink")] == [2, patches]
    *_, settings, lanes = caveats_of(scenario, [qec]).notes
    assert "cycle 1 us, windowing sliding" in settings and "distance" not in settings
    assert lanes.endswith("of controller, uplink, downlink, frame.")
    for key in ("workload", "workload.file", "workload.program"):
        assert scenario.replace({key: "9.lss"}) == load_changed("9.lss", changes)


@pytest.fixture
def reads(monkeypatch):
    """The files that are read. Each program is planned as one round for each instruction."""
    names, read, build = [], programs.read_lss, planning.build
    monkeypatch.setattr(programs, "read_lss", lambda file: names.append(file) or read(file))

    def as_rounds(scenario, size):
        return build(scenario.replace({"jobs.0.stages.0.rounds": len(held(scenario))}), size)

    monkeypatch.setattr(planning, "build", as_rounds)
    monkeypatch.setattr(chunks, "FIRST_ROWS", 1)
    return names


def test_a_sweep_reads_each_file_once_and_knows_when_it_has_changed(files, reads):
    scenario = scenario_of({"program": files[0]})
    grid = {"seed": [0, 1], KEY: ["4.lss", "9.lss", "lost.lss"]}
    for options in ({}, {"out": "table.csv"}):
        reads.clear()
        table = sq.sweep(scenario, grid, "explicit", **options)
        assert len(reads) == 3 and table[KEY].tolist() == grid[KEY] * 2
        assert table["rounds"][:2].tolist() == [len(f.read_text().splitlines()) for f in files]
        assert "lost.lss: cannot be read" in table["status"][2]
    pd.testing.assert_frame_equal(sq.sweep(scenario, grid, "explicit", out="table.csv"), table)
    with pytest.raises(sq.InputError, match="different scenario"):
        sq.sweep(scenario.replace({KEY: "9.lss"}), grid, "explicit", out="table.csv")
    files[1].write_text(files[0].read_text())
    with pytest.raises(sq.InputError, match="different profile, program or data file"):
        sq.sweep(scenario, grid, "explicit", out="table.csv")


def test_a_chunk_carries_its_programs_to_a_worker(files, reads, monkeypatch):
    scenario, grid, run = scenario_of({"program": files[0]}), {KEY: files}, chunks.Study.run
    expected = sq.sweep(scenario, grid, "explicit")

    def elsewhere(study, values, progress):
        for file in files:
            file.unlink(missing_ok=True)
        return contextvars.Context().run(
            run, *pickle.loads(pickle.dumps((study, values))), progress
        )

    monkeypatch.setattr(chunks.Study, "run", elsewhere)
    pd.testing.assert_frame_equal(sq.sweep(scenario, grid, "explicit", out="t.csv"), expected)


def test_circuits_and_their_precision_can_be_swept(files, reads):
    circuits = [pytest.importorskip("qiskit").QuantumCircuit(1) for _ in range(2)]
    circuits[0].rz(0.3, 0)
    circuits[1].t(0)
    stage = sq.Protected(program=circuits[0])
    circuits[0].t(0)
    scenario = scenario_of(stage)
    table = sq.sweep(scenario, {f"{KEY}.precision": [1e-3, 1e-6]}, "explicit")
    assert table["rounds"].tolist() == [1 + 7 * 30, 1 + 7 * 60]
    table = sq.sweep(scenario, {KEY: circuits}, "explicit", out="table.csv")
    assert table["rounds"].tolist() == [1 + 7 * 101, 1 + 7]
    assert sq.read_sweep("table.csv")[KEY][1] == "Program('circuit', 8 instructions, 2 patches)"


def test_programs_stored_in_format_1_open(write):
    stored = Path(__file__).parents[1] / "data/programs-format-1.toml"
    schedule, circuit = (stage.program for stage in sq.load(stored).jobs[0].stages)
    assert schedule == sq.read_program(write("".join(random_schedule(3, 8, 4)), "same.lss"))
    # Nine rotations of 30 T gates, and one T gate.
    assert circuit.notes[0] == "The circuit has 2 qubits in use and 271 T gates."
