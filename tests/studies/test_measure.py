"""`sq.measure` and `sqec measure`, with real Stim and PyMatching."""

import numpy as np
import pytest
import stim

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.studies.measure import timing
from sqec_jax.studies.measure.measured import Measured, Timed
from sqec_jax.timing.measure.stim_circuits import memory

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")
SHORT = {"jobs.0.stages.0.rounds": 300}


class Clocked:
    """Predicts no flip, and moves a clock of its own: 1 ms the first time, and then 6 us."""

    now, calls = 0, 0

    def compile_decoder_for_dem(self, *, dem):
        self.now += 10**9
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        assert len(bit_packed_detection_event_data) == 1
        self.now, self.calls = self.now + (6000 if self.calls else 10**6), self.calls + 1
        return np.zeros((1, 1), np.uint8)


def test_only_warm_decoding_is_timed_and_a_round_pays_its_share(monkeypatch, tmp_path):
    decoder = Clocked()
    monkeypatch.setattr(timing, "perf_counter_ns", lambda: decoder.now)
    measured = sq.measure(decoder=decoder, distance=3, rounds=4, shots=300)
    assert measured.times["ns_per_shot"].tolist() == [6000] * 300
    measured.save(tmp_path)
    saved = sq.load(tmp_path / "design.toml")
    by_profile = saved.replace({"qec.decoder": str(tmp_path / "profile.toml")})
    for scenario in (measured.scenario("1 us"), saved, by_profile):
        result = sq.simulate(scenario.replace(SHORT), "explicit")
        assert result.load == pytest.approx(1.5) and not result.keeps_up
    with pytest.raises(sq.InputError, match="already has times"):
        measured.save(tmp_path)


def test_pymatching_really_decodes():
    given = {"distance": 5, "error_rate": 0.003, "shots": 1000}
    matched, idle = (
        sq.measure(decoder=name, **given).summary for name in ("pymatching", "vacuous")
    )
    assert matched["logical_errors"][0] < 20 < 80 < idle["logical_errors"][0]
    assert matched[["checks", "data_qubits"]].to_numpy().tolist() == [[24, 25]]


def test_the_payload_is_the_circuits():
    circuit = memory("repetition", 17, 6, 0.01)
    code = sq.measure(circuit, distance=17, rounds=6, shots=20).scenario("1 us").qec.code
    # Sixteen detectors a round, and sixteen more at the end.
    assert (code.checks, code.data_qubits) == (19, 17)


def test_from_the_command_to_a_verdict(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    memory("surface", 3, 3, 0.002).to_file("d=3,r=3,p=0.002.stim")
    assert main(["measure", "d=3,r=3,p=0.002.stim", "--shots", "50", "--out", "own"]) == 0
    assert sq.load("own/design.toml").qec.code.checks == 8
    grid = ["--distance", "3:7:2", "--error-rate", "0.001,0.002", "--shots", "200"]
    assert main(["measure", *grid, "--out", "mine", "--cycle", "1ms"]) == 0
    assert "sqec run mine" in capsys.readouterr().out
    (profile,) = sq.load_profiles("mine/profile.toml").values()
    assert (profile.unit, profile.key.decoder, profile.provenance) == (
        "shot",
        "pymatching",
        "measured",
    )
    for distance in (5, 7):
        scenario = sq.load("mine/design.toml").replace(SHORT | {"qec.distance": distance})
        assert sq.simulate(scenario, "explicit").payload["syndrome_bytes"] == 300 * (
            distance**2 // 8
        )


def test_a_time_limit_is_kept_and_said():
    with pytest.warns(sq.SqecWarning, match="only 1 shots"):
        sq.measure(distance=3, time_limit="1 ns")


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"distance": None}, "distance: is missing"),
        ({"distance": [3, 3]}, "same distance"),
        ({"distance": 999}, "past the limit"),
        ({"code": "toric"}, "give its circuits"),
        ({"decoder": "pymatchng"}, "did you mean 'pymatching'"),
        ({"decoder": "mwpm"}, "'pymatching'"),
        ({"decoder": 3}, "sinter.Decoder"),
        ({"circuits": stim.Circuit("M 0"), "rounds": 1}, "nothing to decode"),
        ({"circuits": memory("surface", 3, 3, 0.01)}, "rounds: is missing"),
        ({"circuits": memory("surface", 3, 3, 0.01), "rounds": 9}, "span at most 4"),
        ({"circuits": "lost.stim"}, "lost.stim"),
    ],
)
def test_bad_input(given, said):
    with pytest.raises(sq.InputError, match=said):
        sq.measure(**{"distance": 3} | given)


@pytest.mark.parametrize("name", ["pymatching", "PyMatching", "pymatchng"])
def test_a_librarys_name_points_to_its_decoder(name):
    with pytest.raises(sq.InputError, match=r"measured/surface-mwpm'.*sqec measure"):
        sq.Qec(distance=5, cycle="1 us", decoder=name)


def test_too_many_distinct_times_are_rounded_up():
    timed = Timed(3, 3, None, 8, 9, np.arange(10**6, 10**6 + 70_000), 0)
    decoder = Measured("slow", "surface", [timed]).scenario("1 us").qec.decoder
    assert (str(decoder.samples[-1]), sum(decoder.counts)) == ("1.07 ms", 70_000)
