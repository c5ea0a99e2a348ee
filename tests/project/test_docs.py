"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.schema.qec import Qec
from sqec_jax.schema.table import keys_of

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES += [ROOT / "fits/README.md", ROOT / "experiments/paper.md"]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def with_examples():
    for page in (page for page in PAGES if blocks(page, "python")):
        # Real timings differ from run to run, and so do the doubts about them.
        is_timed = any("sq.measure(" in block for block in blocks(page, "python"))
        marks = [pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")] * is_timed
        yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", list(with_examples()))
@pytest.mark.filterwarnings(
    "ignore:the run is too short",
    "ignore:.*the fit has r = d",
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "examples.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    assert "sq" in runpy.run_path(str(script))
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        # MkDocs checks the anchors that it makes from docstrings.
        if heading and linked.name != "reference.md":
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert heading in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_commands_print_what_is_shown(page, capsys):
    for block in blocks(page, "console"):
        command, _, output = block.partition("\n")
        assert main(shlex.split(command.removeprefix("$ sqec "))) == 0
        assert capsys.readouterr().out == output


def test_the_reference_has_every_key_and_its_example_loads(write):
    page = ROOT / "docs/scenarios.md"
    assert [key for key in keys_of(Qec) if f"`{key}`" not in page.read_text("utf-8")] == []
    assert sq.load(write(blocks(page, "toml")[0])).qec.distance == 13


def test_every_public_name_is_in_the_reference():
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    # The types that functions return are listed too, under their modules.
    listed = re.findall(r"^::: sqec_jax\.((?:plot\.)?\w+)$", page, re.M)
    names = {*sq.__all__, *(f"plot.{name}" for name in sq.plot.__all__)} - {"plot"}
    assert sorted(listed) == sorted(names)
