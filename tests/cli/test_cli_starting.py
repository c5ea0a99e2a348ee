"""`sqec list` and `sqec init`."""

import re
import subprocess
import sys

import pytest

import sqec_jax as sq
from sqec_jax.base.names import MODES
from sqec_jax.cli import main
from sqec_jax.scenario import storage, workloads
from sqec_jax.schema import codes, effects, links
from sqec_jax.timing.catalog import shipped_profiles


def listed(capsys, topic):
    assert main(["list", topic]) == 0
    return {line.split()[0].rstrip(":"): line for line in capsys.readouterr().out.splitlines()}


@pytest.mark.parametrize(
    ("topic", "names"),
    [
        ("links", links.LINKS),
        ("controllers", links.CONTROLLERS),
        ("codes", codes.CODES),
        ("effects", [*effects.PRESETS, "stress"]),
        ("profiles", shipped_profiles()),
        ("workloads", workloads.WORKLOADS),
        ("examples", [f"example:{name}" for name in storage.examples()]),
        ("modes", MODES),
    ],
)
def test_every_name_is_listed(capsys, topic, names):
    assert set(names) <= set(listed(capsys, topic))


def test_each_link_value_is_marked_as_sourced_or_assumed(capsys):
    rows = listed(capsys, "links")
    marks = {name: re.findall(r"s \((assumed|source)", rows[name]) for name in links.LINKS}
    assert {len(found) for found in marks.values()} == {4}
    assert marks["coax"] == ["source", "source", "assumed", "assumed"]


def test_a_wrong_topic_is_refused(capsys):
    assert main(["list", "link"]) == 2
    assert "did you mean 'links'" in capsys.readouterr().err


def test_listing_does_not_load_jax():
    code = "import sys; from sqec_jax.cli import main; main(['list']); exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.filterwarnings("ignore:the run is too short")
def test_the_starter_runs_and_so_does_each_line_that_it_offers(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    text, short = (tmp_path / "design.toml").read_text(), {"jobs.0.stages.1.protected": "1 ms"}
    assert sq.simulate(sq.load("design.toml").replace(short), "explicit").keeps_up
    switched_on, count = re.subn(r"(?m)^# (\w+ = )", r"\1", text)
    result = sq.simulate(sq.load(write(switched_on, "all.toml")).replace(short), "explicit")
    assert count == 7 and result.rounds == 2 * 2 * 2000


def test_init_overwrites_nothing(write, tmp_path, capsys):
    path = write("mine")
    assert main(["init", str(path)]) == main(["init", str(tmp_path / "no" / "d.toml")]) == 2
    assert path.read_text() == "mine"
    assert "exists already" in capsys.readouterr().err
