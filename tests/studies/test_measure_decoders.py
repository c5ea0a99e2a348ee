"""`sq.measure` on other people's circuits and decoders, with clocks that the tests move."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import stim

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.studies.measure import timing
from sqec_jax.timing.measure.sinter_decoders import compiled, error_model
from sqec_jax.timing.measure.stim_circuits import memory

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")
DATA = Path(__file__).parents[1] / "data"
SHORT = {"jobs.0.stages.0.rounds": 30}


def circuit(name):
    (path,) = (DATA / "circuits").glob(f"*c={name}.stim")
    return path


@pytest.fixture
def clock(monkeypatch):
    now = [0]
    monkeypatch.setattr(timing, "perf_counter_ns", lambda: now[0])
    return now


class Built:
    """Predicts no flip. A call takes `call` ns, and each of its shots 600."""

    def __init__(self, clock, call=4000, extra=()):
        self.clock, self.call, self.extra = clock, call, extra

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        self.clock[0] += self.call + 600 * len(bit_packed_detection_event_data)
        return np.array([[0, *self.extra]] * len(bit_packed_detection_event_data), np.uint8)


class ByFiles:
    """Takes 50 us to set up, and 600 ns a shot."""

    def __init__(self, clock):
        self.clock, self.builds = clock, 0

    def decode_via_files(self, *, num_shots, obs_predictions_b8_out_path, **others):
        self.clock[0] += 50_000 + 600 * num_shots
        self.builds += 1
        obs_predictions_b8_out_path.write_bytes(bytes(num_shots))


class Keeping(ByFiles):
    answer = 0

    def decode(self, syndrome):
        assert self.builds and syndrome.shape == (24,)
        self.clock[0] += 600
        return np.array([self.answer])


def doubts_of(scenario):
    with pytest.warns(sq.SqecWarning):
        return " ".join(
            sq.simulate(scenario.replace(SHORT), "explicit").to_dict()["decoder"]["doubts"]
        )


@pytest.mark.parametrize(
    ("name", "rounds"), [("tagged", 8), ("last-round-with-data", 3), ("detectors-at-end", 3)]
)
def test_rounds_and_data_qubits(name, rounds):
    row = sq.measure(circuit(name), shots=5).summary.iloc[0]
    assert (row["rounds"], row["data_qubits"]) == (rounds, 3)


def test_checks_that_are_measured_as_products():
    checks = "X_ERROR(0.1) 0 1 2\nMPP Z0*Z1 Z1*Z2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\n"
    given = stim.Circuit(2 * checks + "MPP Z0*Z3\nOBSERVABLE_INCLUDE(0) rec[-1]")
    measured = sq.measure(given, "vacuous", distance=3, rounds=2, shots=5)
    assert measured.summary["data_qubits"].tolist() == [3]


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("circuit=rep_18_4,distance=3,rounds=8,error_rate=0.01,A=x+1.stim", [3, 8, 0.01]),
        ("r=8,d=3,p=0.01,nkd=[[3,1,3]],q=5.stim", [3, 8, 0.01]),
        ("rep_code_d3_r8_p1000.stim", [3, 8]),
    ],
)
def test_sizes_in_a_files_name(tmp_path, name, sizes):
    times = sq.measure(shutil.copy(circuit("tagged"), tmp_path / name), shots=1).times
    assert times.iloc[0, : list(times).index("ns_per_shot")].tolist() == sizes


def test_too_many_rounds_are_refused_whatever_the_coordinates():
    with pytest.raises(sq.InputError, match="span at most 4"):
        sq.measure(stim.Circuit.from_file(circuit("detectors-at-end")), distance=3, rounds=8)


def test_errors_that_matching_ignores_are_a_doubt_in_all_that_is_saved(tmp_path):
    with pytest.warns(sq.SqecWarning, match=r"94\.3% of the errors do not split into edges"):
        measured = sq.measure(circuit("three-detectors"), shots=50)
    measured.save(tmp_path)
    saved = sq.load(tmp_path / "design.toml")
    refitted = sq.fit(tmp_path / "times.csv")[0]
    others = [saved.replace({"qec.decoder": d}) for d in (str(tmp_path / "profile.toml"), refitted)]
    for scenario in (measured.scenario("1 us"), saved, *others):
        assert "matching ignores" in doubts_of(scenario)
    assert (
        "matching" not in sq.measure(circuit("three-detectors"), "vacuous", shots=5).times.to_csv()
    )


def test_the_call_is_measured_and_can_be_left_out(clock):
    for has_call, time, said in ((True, 4600, "most of a time is"), (False, 600, "leave out")):
        measured = sq.measure(None, Built(clock), distance=3, shots=20, call_overhead=has_call)
        assert measured.summary["call_time"].tolist() == [4e-6]
        assert measured.times["ns_per_shot"].tolist() == [time] * 20
        assert said in doubts_of(measured.scenario("1 us"))


def test_a_long_fixed_cost_is_the_decoders_own(clock):
    measured = sq.measure(None, Built(clock, 10**5), distance=3, shots=5, call_overhead=False)
    assert measured.times["ns_per_shot"].min() >= 10**5


def test_the_byte_of_discards(clock):
    given = {"distance": 3, "error_rate": 0.02, "shots": 200}
    plain, kept, discarded = (
        sq.measure(None, Built(clock, 0, extra), **given) for extra in ([], [0], [1])
    )
    assert plain.summary["logical_errors"][0] == kept.summary["logical_errors"][0] > 30
    assert "no decoding at all gets" in kept.times["doubt"][0]
    assert discarded.summary["logical_errors"][0] == 0
    assert "discarded 200 of the 200" in discarded.times["doubt"][0]
    with pytest.raises(sq.InputError, match="predictions have shape"):
        sq.measure(None, Built(clock, 0, [0, 0]), **given)


def test_a_decoder_of_files_is_built_once_if_it_keeps_what_it_builds(clock):
    measured = sq.measure(None, decoder := Keeping(clock), distance=3, shots=300)
    assert decoder.builds == 1 and "doubt" not in measured.times
    assert measured.times["ns_per_shot"].tolist() == [600] * 300


def test_any_other_is_timed_without_its_set_up(clock):
    other = Keeping(clock)
    other.answer = 1
    for decoder in (ByFiles(clock), other):
        times = sq.measure(None, decoder, distance=3, shots=3000).times
        assert len(times) == 3000 and set(times["ns_per_shot"]) == {599}
        assert decoder.builds < 20 and "shows no tail" in times["doubt"][0]


def test_ldpc_is_built_once_and_really_decodes(monkeypatch):
    ldpc = pytest.importorskip("ldpc.sinter_decoders")
    decoder, builds = ldpc.SinterBpOsdDecoder(max_iter=10, osd_method="osd0"), []
    build = decoder.decode_via_files
    monkeypatch.setattr(decoder, "decode_via_files", lambda **k: builds.append(build(**k)))
    given = {"circuits": memory("surface", 3, 3, 0.003), "distance": 3, "rounds": 3, "shots": 2000}
    good, idle = (sq.measure(decoder=d, **given).summary for d in (decoder, "vacuous"))
    assert len(builds) == 1 and good["logical_errors"][0] < idle["logical_errors"][0] / 4


@pytest.mark.parametrize("module", ["own_decoders", "lib/own_others.py"])
def test_custom_decoders_are_found_from_the_current_folder(tmp_path, monkeypatch, capsys, module):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder not in ("", ".")])
    (path := Path(module).with_suffix(".py")).parent.mkdir(exist_ok=True)
    path.write_text("import sinter\nget = lambda: {'mine': sinter.BUILT_IN_DECODERS['vacuous']}\n")
    flags = ["--custom-decoders", f"{module}:get", "--decoder", "mine", "--no-call-overhead"]
    assert main(["measure", "--distance", "3", "--shots", "9", "--out", "out", *flags]) == 0
    assert "call_time" in capsys.readouterr().out
    assert "leave out the call" in Path("out/times.csv").read_text()


def test_a_folder_of_format_1_opens():
    folder = DATA / "measured-format-1"
    lines = (folder / "times.csv").read_text().splitlines()
    times = [int(line.rpartition(",")[2]) for line in lines if line.startswith("5,20,0.002,")]
    scenario = sq.load(folder / "design.toml").replace(SHORT | {"qec.window": 20})
    load = sq.simulate(scenario, "explicit").limits["decoder"]["load"]
    assert load == pytest.approx(np.mean(times) / 20 / 1000, rel=1e-3)
    saved, again = sq.load_profiles(folder / "profile.toml")[0], sq.fit(folder / "times.csv")[0]
    assert again.alpha == pytest.approx(saved.alpha)


def test_relay_bp_gets_a_check_for_each_bit_that_it_unpacks():
    relay = pytest.importorskip("relay_bp.stim").sinter_decoders()["relay-bp"]
    given = memory("repetition", 5, 4, 0.02)
    decode = compiled(relay, error_model(given), str)
    events, flips = given.compile_detector_sampler(seed=0).sample(
        50, bit_packed=True, separate_observables=True
    )
    assert (given.num_detectors, decode.decoder.check_matrices.check_matrix.shape[0]) == (20, 24)
    assert (decode(events) != flips).sum() <= 2 < flips.sum()
