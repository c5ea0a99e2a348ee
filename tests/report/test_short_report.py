"""The short report answers the question, and loses nothing that qualifies the answer."""

import pytest
from estimate_cases import CASES

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.report.notes import note_lines, shortened

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")

FREE = sq.load("example:free-running").replace({"jobs.0.stages.0.protected": "100 us"})


def run(changes, mode="explicit"):
    return sq.simulate(FREE.replace(changes), mode)


def row(result, label):
    [text] = (line[13:] for line in str(result).splitlines() if line[:13].strip() == label)
    return text


def test_the_simplest_question_takes_a_few_lines(capsys):
    command = ["run", "example:one-stream", "--set=jobs.0.stages.0.rounds=9", "--mode=explicit"]
    result = sq.simulate(
        sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 9}), "explicit"
    )
    assert main(command) == 0 and capsys.readouterr().out == f"{result}\n"
    *facts, _, last = str(result).splitlines()
    labels = [line[:13].strip() for line in facts]
    assert labels == ["Keeps up", "Pace", "Fix", "Decode", "Makespan", "Assumed"]
    assert "--details" in last and "report(details=True)" in last
    assert main([*command, "--details"]) == 0
    assert capsys.readouterr().out == f"{result.report(details=True)}\n"


def test_equal_waits_print_as_equal_and_the_record_keeps_its_bins():
    program = sq.load("example:small-program")
    result = sq.simulate(program.replace({"resources.decoder": 4}), "explicit")
    assert row(result, "Gate wait").startswith("mean 29 us, p99 29 us, max 29 us")
    assert 29e-6 * (1 - 1 / 128) < result.program["gate_wait"]["p99"] < 29e-6
    unequal = sq.simulate(program.replace({"resources.decoder": 1}), "explicit")
    assert row(unequal, "Gate wait").startswith("mean 104.8 us, p99 164.6 us, max 165 us")


def test_the_details_have_the_tables_and_every_note():
    result = run({"qec.speculation": {"latency": "1 us", "accuracy": 0.5}, "qec.link": "nvlink"})
    full = result.report(details=True)
    assert len(result.notes) > 2 and all(f"Note: {note}" in full for note in result.notes)
    for words in ("utilisation", "service each", "Payload", "mispredictions"):
        assert words in full and words not in str(result)
    assert "Busiest" not in full and "pressure" not in full


@pytest.mark.parametrize(
    ("changes", "topic"),
    [
        ({}, "readout and apply times (inferred)"),
        ({"qec.controller": "fpga", "qec.apply": "1 us"}, "readout time"),
        ({"qec.link": "nvlink"}, "the link's latency and bandwidth"),
        ({"qec.effects": "stress"}, "the sizes of hardware effects"),
        ({"qec.logical_error": {}}, "the logical error law"),
        ({"qec.decoder": "generic"}, "decode times (a generic preset)"),
        ({"qec.decoder": "paper/surface-mwpm"}, "decode times (inferred)"),
        ({"qec.decoder": {"samples": ["1 us"]}}, "that each time given is of one decode"),
        ({"qec.then": [{"name": "b", "decoder": "generic"}]}, "decode times (a generic preset)"),
    ],
)
def test_an_assumed_input_is_named(changes, topic):
    assert topic in row(run(changes), "Assumed").split("; ")


def test_a_program_names_its_assumptions_and_prints_no_routine_note():
    result = sq.simulate(sq.load("example:adder"), "explicit")
    assert "the circuit's layout; default qec settings; a lane for each" in row(result, "Assumed")
    assert "Note" not in str(result)


@pytest.mark.parametrize(
    ("changes", "mode", "words"),
    [
        ({}, "staged-fluid", "is an approximation"),
        ({"qec.decoder": "measured/color-bposd", "qec.distance": 51}, "explicit", "extrapolated"),
        ({"qec.decoder": "chromobius"}, "explicit", "so the generic preset"),
        ({"qec.decoder": {"samples": ["1 us", "2 us"]}}, "explicit", "too short"),
        ({"qec.batch": 9}, "explicit", "has no effect"),
    ],
)
def test_what_qualifies_the_answer_is_printed_in_full(changes, mode, words):
    result = run(changes, mode)
    notes = [note for note in result.notes if words in note]
    assert notes and all(f"Note: {note}" in str(result) for note in notes)


def test_a_doubt_is_printed_once():
    result = run({"qec.decoder": {"samples": ["1 ns"], "per": "window"}})
    assert str(result).count("implausibly short") == 1


def test_a_run_that_could_not_skip_rounds_says_so():
    record = run({}).to_dict()
    assert "round by round" not in row(sq.Result(record), "Makespan")
    record["ledger"][0]["reason"] = "no period was found"
    assert row(sq.Result(record), "Makespan").endswith("; simulated round by round)")
    assert "no period was found" in sq.Result(record).report(details=True)


def test_an_unknown_note_is_never_hidden():
    notes = ["Something new.", "Searched: a key, by an approximate method."]
    assert shortened([*notes, "Searched: a key."]) == (notes, "")
    assert note_lines(notes, details=False) == [f"Note: {note}" for note in notes]


def test_a_saved_result_prints_the_same(tmp_path):
    (result := run({"qec.link": "nvlink"})).save(tmp_path / "result.json")
    assert str(sq.Result.from_file(tmp_path / "result.json")) == str(result)


def test_a_notebook_folds_the_details_away():
    short, details = run({})._repr_html_().split("<details>")
    assert "Keeps up" in short and "utilisation" not in short and "utilisation" in details


@pytest.mark.parametrize(
    ("command", "topic", "note"),
    [
        (
            ["estimate", str(CASES / "assumed_wait.toml")],
            "the factory's design",
            "Gidney and Fowler",
        ),
        (
            ["sensitivity", "example:one-stream", "--mode=fluid", "--key=qec.decoder"],
            "readout and apply times (inferred)",
            "inferred from the paper's tables",
        ),
    ],
    ids=["estimate", "sensitivity"],
)
def test_other_commands_sum_their_notes_up(command, topic, note, capsys):
    assert main(command) == 0
    short = capsys.readouterr().out
    assert main([*command, "--details"]) == 0
    full = capsys.readouterr().out
    assert "Assumed: " in short and topic in short.partition("Assumed: ")[2]
    assert "--details" in short and short.count("Note: ") < full.count("Note: ")
    assert note in full and note not in short
