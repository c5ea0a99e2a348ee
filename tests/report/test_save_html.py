"""The HTML page from Python."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from report.test_page import MARKUP, SCENARIO, Page
from report.test_values import CASES

import sqec_jax as sq
from sqec_jax.studies import page_views

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")

# A call of a class, a dictionary, a list or a tuple of strings, or one of Python's constants.
PYTHON = re.compile(r"\b[A-Z]\w+\(|\w=\S|[{}]|[(\[]['\"]|,\)|\b(None|True|False)\b| at 0x")


@pytest.fixture
def page(tmp_path, monkeypatch):
    """A page as it is parsed, without the views that need a second process."""
    monkeypatch.setattr(page_views, "_from_a_worker", lambda _: ())

    def saved(answer, **more):
        sq.save_html(answer, tmp_path / "page.html", **more)
        return Page((tmp_path / "page.html").read_text("utf-8").partition("</style>")[2])

    return saved


def test_a_script_with_no_main_guard_runs_once_and_gets_every_chart(tmp_path):
    SCENARIO.save(tmp_path / "design.toml")
    (tmp_path / "script.py").write_text(
        "import sqec_jax as sq\n"
        "print('ran')\n"
        "sq.save_html(sq.simulate(sq.load('design.toml'), 'explicit'), 'page.html')\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout) == (0, "ran\n"), done.stderr
    html = (tmp_path / "page.html").read_text("utf-8")
    assert html.count("<svg") == 5 and "Left out" not in html


@pytest.mark.parametrize(("key", "value", "words"), CASES)
def test_no_setting_shows_as_python(key, value, words, page):
    changes = {"jobs.0.stages.0.protected": "30 us", f"qec.{key}": value}
    texts = page(sq.simulate(sq.load("example:free-running").replace(changes), "explicit")).texts
    assert texts[texts.index(f"qec.{key}") + 1] == words
    assert [text for text in texts if PYTHON.search(text)] == []


def test_a_program_is_named(page):
    texts = page(sq.simulate(sq.load("example:small-program"), "explicit")).texts
    assert re.search(r"with \d+ instructions on \d+ patches", texts[texts.index("programs") + 1])
    assert [text for text in texts if PYTHON.search(text)] == []


def test_users_text_stays_text_inside_settings_and_titles(page):
    times = {"samples": ["1 us"], "source": MARKUP}
    changes = {"qec.decoder": times, "qec.then": [{"name": MARKUP, "decoder": times}]}
    result = sq.simulate(SCENARIO.replace(changes), "explicit")
    shown = page(result, title=MARKUP)
    assert f"random times from {MARKUP}, with a mean of 1 us" in shown.texts
    assert not {"img", "b"} & {*shown.tags, *Page(result._repr_html_()).tags}


def test_a_saved_result_says_what_its_page_lacks(page, tmp_path):
    sq.simulate(SCENARIO, "explicit").save(tmp_path / "result.json")
    shown = page(sq.Result.from_file(tmp_path / "result.json"))
    assert sum("does not hold its scenario" in text for text in shown.texts) == 2
    assert shown.tags.count("svg") == 3


def test_a_worker_that_dies_is_reported(monkeypatch):
    monkeypatch.setattr(page_views, "__name__", "no_such_module")
    views = page_views.views_of(SCENARIO, sq.simulate(SCENARIO, "explicit").to_dict())
    assert set(views.values()) == {"the process that worked it out failed"}


def test_an_estimate_describes_its_candidates(page):
    source = Path(__file__).parents[1] / "data/estimate/assumed_wait.toml"
    table = sq.estimate(source, {"qec.decoder": [sq.Distribution(samples=["1 us", "3 us"])]})
    texts = page(table).texts
    assert "random times, with a mean of 2 us" in texts
    assert [text for text in texts if PYTHON.search(text)] == []
    with pytest.raises(sq.InputError, match="the whole table"):
        page(table.head(1))


@pytest.mark.parametrize(
    ("path", "words"),
    [("design.toml", "end the name in .html"), ("no/page.html", "does not exist"), (3, "name")],
)
def test_a_bad_path_is_refused(path, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sq.InputError, match=words):
        sq.save_html(sq.simulate(SCENARIO, "explicit"), path)
    assert not [*tmp_path.iterdir()]
