"""The experiments' pure parts, and that the page and the command agree."""

import re

import pandas as pd
import pytest

import sqec_jax as sq
from experiments import (
    cells,
    coverage,
    e2_parity,
    e7_matrix,
    e8_leverage,
    estimates,
    findings,
    paper,
    report,
    scheduling,
    swiper,
)
from experiments.__main__ import COMPARISONS, MODULES, PAGE, experiment, main, page_of

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")

TWO_SECTIONS = (
    "a\n<!-- generated: x -->\nold\n<!-- end -->\nb\n<!-- generated: y -->\n<!-- end -->\n"
)


def test_filling_changes_only_the_named_section():
    page = report.filled(TWO_SECTIONS, {"y": r"new \1"})
    assert report.sections_of(page) == {"x": "old", "y": r"new \1"}
    assert page.startswith(TWO_SECTIONS.removesuffix("<!-- end -->\n"))
    assert report.filled(page, {"y": r"new \1"}) == page
    with pytest.raises(ValueError, match="section z"):
        report.filled(page, {"z": ""})


def test_tables_and_pairs():
    rows = [[report.beside(1234.5, 1234), report.beside(2, None), report.span([3, 1, 2], "g")]]
    assert report.markdown("abc", rows).splitlines()[2] == "| 1,234.50 (1,234.00) | 2.00 | 1 to 3 |"
    with pytest.raises(ValueError, match="does not fit"):
        report.markdown("ab", rows)


def test_the_page_has_the_commands_sections_filled_and_shows_every_figure():
    text = PAGE.read_text("utf-8")
    sections = [
        section
        for name in MODULES
        if page_of(name) == PAGE
        for section in experiment(name).SECTIONS
    ]
    assert sorted(re.findall(r"<!-- generated: (\S+)", text)) == sorted(sections)
    assert all(report.sections_of(text)[section] for section in sections)
    sampled = {f"figures/{path.name}" for path in PAGE.parent.glob("figures/paper-*.png")}
    assert set(re.findall(r"figures/paper-\w+\.png", text)) == sampled


def test_the_command_writes_what_the_page_shows(tmp_path):
    before = PAGE.read_text("utf-8")
    (tmp_path / "paper.md").write_text(report.filled(before, {"cells": "stale"}), "utf-8")
    assert main(["cells", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "paper.md").read_text("utf-8") == before == PAGE.read_text("utf-8")
    roles = pd.read_csv(tmp_path / "tables" / "cells-all.csv")["role"]
    assert roles.value_counts().to_dict() == {"nothing fitted": 64, "used to infer": 60}


def test_the_comparisons_are_those_of_todays_model(tmp_path):
    assert main(["systems", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "comparisons.md").read_text("utf-8") == COMPARISONS.read_text("utf-8")
    table = swiper.exact_table()
    assert report.markdown(list(table), table.to_numpy().tolist()) in COMPARISONS.read_text("utf-8")


@pytest.mark.parametrize(("number", "windowing"), [(272, "sliding"), (23, "aligned")])
def test_swipers_reaction_runs_are_met_within_three_per_cent(number, windowing):
    assert swiper.configuration(number)[1] == windowing
    ours = swiper.reaction_cycles(number)
    assert ours == pytest.approx(swiper.REACTION[number], rel=0.03)
    assert report.beside(ours, swiper.REACTION[number], ",") in COMPARISONS.read_text("utf-8")


def test_an_orders_fewest_lanes_keep_up_and_its_drain_is_counted_apart():
    # Each number of lanes with its stretch, its makespan, and whether it keeps up.
    tried = [(scheduling.AMPLE, 2, 10, True), (9, 2.01, 10, True), (8, 2.01, 12, True)]
    tried += [(7, 2.1, 13, True), (6, 2.1, 20, False)]
    runs = pd.DataFrame(tried, columns=["lanes", "stretch", "makespan", "keeps_up"])
    runs = runs.merge(pd.DataFrame({"order": scheduling.ORDERS}), how="cross")
    found = scheduling.answers(runs.assign(seed=0, load=0.5, drain=0)).query("order == 'gates'")
    assert found[["lanes", "drained_lanes"]].to_numpy().tolist() == [[8, 9], [7, 9]]


def test_a_disagreement_fails_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cells, "run", lambda: report.Report(["text"], {}, None, ["they differ"]))
    assert main(["cells", "--out", str(tmp_path)]) == 1
    assert "they differ" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "said"), [("e9", "no experiment e9"), ("e4", "no generated")])
def test_bad_input_is_refused_before_any_work(name, said, tmp_path, capsys):
    (tmp_path / "paper.md").write_text("my own notes")
    with pytest.raises(SystemExit, match="2"):
        main([name, "--out", str(tmp_path)])
    assert said in capsys.readouterr().err
    assert (tmp_path / "paper.md").read_text() == "my own notes"


def test_makespans_differ_in_per_cent_and_reductions_in_points():
    given = pd.DataFrame({"table": "t", "metric": ["makespan_s", "reduction_percent"], "value": 50})
    assert cells.compared(given, [51, 51])["difference"].tolist() == [2, 1]


def test_the_papers_fluid_errors_have_the_summary_that_it_prints():
    errors = paper.printed("fluid_auto_full_errors")["staged-fluid"].abs()
    assert len(errors) == 17
    assert errors.agg(["mean", "median", "max"]).round(2).tolist() == [2.60, 2.03, 6.45]


def test_parity_covers_the_papers_rows():
    groups = pd.Series([case.group for case in e2_parity.cases()]).value_counts()
    assert groups[["anchor", "single class", "cadence"]].tolist() == [3, 4, 3]
    assert groups["calibrated"] + groups["stress"] == 35


def test_parity_sees_one_tick_and_a_missing_number():
    exact = {"makespan": 2**62, "jobs": [1, 2], "stages": {"decode": {"wait": 3}}}
    assert e2_parity.differing(exact, exact) == []
    other = {**exact, "makespan": 2**62 + 1, "jobs": [1]}
    assert e2_parity.differing(exact, other) == ["jobs.1", "makespan"]


def test_a_smaller_workload_keeps_its_intervals():
    scenario = paper.generated(paper.Design(cycle_us=1000))
    full, tenth = (sq.simulate(s, "explicit") for s in (scenario, paper.scaled(scenario, 0.1)))
    assert tenth.ledger["rounds"].tolist() == [-(-n // 10) for n in full.ledger["rounds"]]
    assert 0 <= full.rounds - e2_parity.rounds_of(scenario) < len(full.ledger)


def test_the_matrix_has_the_papers_proportions_and_shipped_profiles():
    rows = e7_matrix.rows()
    assert rows["axis"].value_counts().to_dict() == {"decoder": 75, "link": 96, "controller": 48}
    assert not rows.duplicated().any()
    for name in set(rows["code"] + "-" + rows["decoder"]) - {"surface-ising"}:
        assert sq.Qec(distance=5, cycle=1e-6, decoder=f"measured/{name}")


def test_speedups_name_their_axes():
    assert e8_leverage.factors("decode+controller:10") == [10, 1, 10]
    assert e8_leverage.factors("") == [1, 1, 1]


def test_the_paper_passes_every_test_of_its_findings_and_ours_can_fail():
    theirs = paper.printed("qec_main_findings")["value"]
    assert list(theirs.index) == list(findings.FINDINGS)
    assert all(finding.holds(theirs[name]) for name, finding in findings.FINDINGS.items())
    table = pd.DataFrame(dict.fromkeys(["paper", *paper.SOURCES], theirs))
    table.loc["transfer", "measured, whole"] = 0.5
    table.loc["slack", ["measured, whole", "measured, share"]] = 90
    text = findings.section(table)
    assert re.findall(r"\| ([^|]*) \|$", text, re.MULTILINE).count("yes") == len(table) - 2
    assert "| **0.5** | 8.67 | only with `share` |" in text
    assert "| **90** | **90** | **no** |" in text


def test_coverage_compares_each_mode_with_the_explicit_one():
    rows = coverage.rows_of("portfolio", ("explicit", "recurrence"), 400)
    assert [(row["error"], row["differing"]) for row in rows] == [(0, "")] * 2


def test_rsa_2048_has_the_published_errors_on_the_published_design():
    """The figures are from Gidney and Ekerå's script, which rounds a step to microseconds."""
    row = sq.estimate(estimates.rsa_questions()["their layout and their design"]).iloc[0]
    assert row["expected_errors"] == pytest.approx(0.14658005 + 0.17672048, rel=1e-5)
    assert row["runtime"] == pytest.approx(5.0461576 * 3600, rel=1e-5)
