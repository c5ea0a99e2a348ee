"""The campaign's adapters on the real decoders. Skipped without the `decoders` extra."""

import csv
import importlib.util
from pathlib import Path

import numpy as np
import pytest

from fits import circuits
from fits.__main__ import main
from fits.decoders import by_sinter, fusion
from fits.families import FAMILIES
from fits.libraries import library
from fits.trial import Point, measure

# Real timings differ from run to run, and so do the doubts about them.
pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")


def needs(*libraries):
    missing = not all(map(importlib.util.find_spec, libraries))
    return pytest.mark.skipif(missing, reason="needs the decoders extra")


CHECKED = [
    pytest.param(name, code, marks=needs(*family.libraries))
    for name, family in FAMILIES.items()
    for code in family.codes
    if name not in ("ising", "chromobius")
]


def decoded(trial, shots):
    syndromes = trial.draw(np.random.default_rng(1), shots)
    return syndromes, [trial.decode(argument) for argument in trial.split(syndromes)]


@pytest.mark.parametrize(("name", "code"), CHECKED)
def test_corrections_fit_their_own_syndromes_and_no_others(name, code):
    trial = FAMILIES[name].build(Point(code, 6 if "bicycle" in code else 3, 3, 1, 0.02))
    syndromes, answers = decoded(trial, 60)
    assert np.mean(trial.check(syndromes, answers)) >= (0.5 if trial.may_misfit else 1)
    assert not np.all(trial.check(syndromes, answers[1:] + answers[:1]))


@needs("fusion_blossom")
@pytest.mark.parametrize("build", [fusion.partitioned, fusion.windowed, fusion.parallel_window])
def test_split_decoding_finds_corrections_about_as_light_as_one_solver_does(build):
    point = Point("surface", 5, 5, 1, 0.003)
    rounds = {fusion.partitioned: 5, fusion.windowed: 10, fusion.parallel_window: 16}[build]
    whole = point._replace(rounds=rounds)
    weights = fusion._Graph(whole).weights
    split, best = (
        np.array([weights[edges].sum() for edges in decoded(trial, 200)[1]])
        for trial in (build(point), fusion.serial(whole))
    )
    assert (split >= best).all()
    assert split.sum() <= best.sum() * (1 if build is fusion.partitioned else 1.05)


@needs("qecsim")
@pytest.mark.parametrize("make", [circuits.by_products, circuits.by_gates])
def test_toric_circuits_keep_the_codes_distance(make):
    circuit = make(Point("toric", 3, 3, 1, 0.001))
    assert (circuit.num_detectors, circuit.num_observables) == (54, 2)
    assert len(circuit.shortest_graphlike_error()) == 3


@needs("chromobius", "qecsim")
def test_chromobius_protects_the_colour_circuit():
    point = Point("color", 5, 5, 2000, 0.005)
    sampler = circuits.by_products(point).compile_detector_sampler(seed=0)
    events, flips = sampler.sample(point.batch, separate_observables=True)
    trial = by_sinter.chromobius(point)
    assert (trial.decode(trial.split(events)[0]) != flips).mean() < flips.mean() / 5


def test_a_batch_of_shots_is_one_call_of_that_many_units():
    trial = FAMILIES["pymatching"].build(Point("surface", 3, 3, 16, 0.01))
    syndromes, answers = decoded(trial, 32)
    assert (len(answers), trial.units_per_call) == (2, 16)
    assert np.all(trial.check(syndromes, answers))


def test_the_network_keeps_its_volume_and_times_its_load():
    trial = FAMILIES["ising"].build(Point("surface", 3, 6, 2))
    assert decoded(trial, 2)[1][0].shape == (2, 4, 6, 3, 3)
    found = measure(trial, 2, 0, 0.001)
    assert found.load_seconds > 0
    assert (found.checked, trial.units_per_call) == (0, 1)


class OnlyFiles:
    def decode_via_files(self, *, num_shots, obs_predictions_b8_out_path, **others):
        obs_predictions_b8_out_path.write_bytes(bytes(num_shots))


def my_decoders():
    return {"mine": OnlyFiles()}


@pytest.fixture
def time_circuit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("d=3,r=4,p=0.01.stim", "plain.stim"):
        circuits.surface(Point("surface", 3, 4, 1, 0.01)).to_file(name)
    library("stim").Circuit("M 0").to_file("d=3,r=1.stim")
    Path("d=3,r=2.stim").write_text("FROB 0")
    common = ["--out", "out.csv", "--max-load", "inf", "--repeats", "1"]
    return lambda arguments: main(["circuit", *arguments.split(), *common])


def test_a_users_circuit_is_timed_with_any_sinter_decoder(time_circuit, capsys):
    assert time_circuit("d=3,r=4,p=0.01.stim --decoder pymatching --batch 64 --code Mine") == 0
    custom = f"plain.stim --distance 3 --rounds 4 --decoder mine --custom-decoders {__name__}"
    assert time_circuit(f"{custom}:my_decoders") == 0
    columns = ("code", "decoder", "distance", "rounds", "batch", "error_rate")
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert [[row[column] for column in columns] for row in rows] == [
        ["mine", "pymatching", "3", "4", "64", "0.01"],
        ["custom", "mine", "3", "4", "1", ""],
    ]
    circuits.surface(Point("surface", 3, 4, 1, 0.02)).to_file("plain.stim")
    assert time_circuit(f"{custom}:my_decoders") == 2
    assert "another seed, measure_for or circuit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plain.stim --decoder pymatching", "plain.stim: --distance: is missing"),
        ("plain.stim --decoder pymaching", "did you mean 'pymatching'"),
        ("plain.stim --decoder mine --custom-decoders absent:decoders", "give MODULE:FUNCTION"),
        ("absent.stim --decoder pymatching", "absent.stim: cannot be read"),
        ("d=3,r=4,p=0.01.stim --decoder pymatching --rounds 3", "but the name has r=4"),
        ("d=3,r=1.stim --decoder pymatching", "has nothing to decode"),
        ("d=3,r=2.stim --decoder pymatching", "Stim refuses it"),
    ],
)
def test_a_bad_circuit_is_refused_before_anything_is_written(
    time_circuit, capsys, arguments, message
):
    assert time_circuit(arguments) == 2
    assert message in capsys.readouterr().err
    assert not Path("out.csv").exists()
