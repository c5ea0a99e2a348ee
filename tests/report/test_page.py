"""`sqec run --html`, as headless Chromium shows it."""

import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import pytest

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.report.html.run_page import page_of
from sqec_jax.studies import page_views

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
MARKUP = "<img src=x>&'\"</svg><b>"
SCENARIO = sq.Scenario(
    sq.Qec(distance=5, cycle="1 us", decoder="3 us", placement=MARKUP, transfer="pipelined"),
    [sq.Job([sq.Protected(rounds=60)], MARKUP)],
    {MARKUP: 1},
).replace({"qec.max_outstanding": "unbounded", "qec.deadline": "50 us"})


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, text):
        self.texts.append(text)


def page_for(scenario):
    record = sq.simulate(scenario, "explicit", reaction=True).to_dict()
    return page_of(scenario, record, dict(page_views.growing_views(scenario, record)), "x", 1)


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
@pytest.mark.large
def test_in_a_browser_users_text_stays_text(tmp_path):
    SCENARIO.save(design := tmp_path / "design.toml")
    assert main(["run", str(design), "--mode", "explicit", "--html", str(tmp_path / "r.html")]) == 0
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/u"]
    shown = subprocess.run(
        [*command, (tmp_path / "r.html").as_uri()], capture_output=True, check=True, timeout=120
    )
    page = Page(shown.stdout.decode())
    assert page.tags.count("svg") == 5 and "Does not keep up" in page.texts
    assert MARKUP in page.texts and f"{MARKUP}, round 3: decode" in page.texts
    assert not {"img", "b", "script", "link"} & {*page.tags}
    assert not {"src", "href"} & page.attributes
    assert not [text for text in page.texts if "Left out" in text]


def test_the_backlog_is_drawn_where_it_peaks():
    points = re.search(r'points="([^"]*)"', page_for(SCENARIO))[1].split()
    x, y = zip(*(map(float, point.split(",")) for point in points), strict=True)
    # The cycles end after 60 us, and the decodes after about 189.
    assert (x[y.index(min(y))] - x[0]) / (x[-1] - x[0]) == pytest.approx(60 / 189, abs=0.02)


def test_more_stages_and_lanes_than_fit():
    steps = [{"name": "second", "decoder": "1 us"}, {"name": "third", "decoder": "2 us"}]
    changes = {"qec.then": steps, "qec.patches": 10, "qec.placement": "cpu", "resources.cpu": 40}
    scenario = SCENARIO.replace(changes)
    stages, text = sq.simulate(scenario, "explicit").stages.index, Page(page_for(scenario)).texts
    assert len(stages) > 5 and {*stages} <= {*text}
    assert any("operations on other lanes" in part for part in text)


def test_what_takes_too_long_or_is_approximate_is_said_to_be_left_out(monkeypatch):
    monkeypatch.setattr(page_views, "SECONDS", 0)
    record = sq.simulate(SCENARIO, "explicit").to_dict()
    for approximate, said in ((False, "took over 0 s"), (True, "follows no single round")):
        record["approximate"] = approximate
        views = page_views.views_of(SCENARIO, record)
        assert page_of(SCENARIO, record, views, "x", 1).count(said) == 2


def test_a_long_run_is_first_drawn_in_part():
    scenario = SCENARIO.replace({"jobs.0.stages.0.rounds": 4500})
    record = sq.simulate(scenario, "explicit").to_dict()
    views = {}
    for name, views[name] in page_views.growing_views(scenario, record):
        if name == "backlog":
            break
    assert "The rest is left out" in page_of(scenario, record, views, "x", 1)


def test_a_page_overwrites_no_other_kind_of_file(capsys):
    assert main(["run", "example:one-stream", "--html", "design.toml"]) == 2
    assert "end the name in .html" in capsys.readouterr().err


def test_host_time_goes_to_a_terminal_and_not_into_the_result(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    command = ["run", "example:one-stream", "--set", "jobs.0.stages.0.rounds=9", "--json"]
    runs = [(main([*command, "--mode", "explicit"]), *capsys.readouterr()) for _ in range(2)]
    assert runs[0][:2] == runs[1][:2] and "of host time" in runs[0][2]
