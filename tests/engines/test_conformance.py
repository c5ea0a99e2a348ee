"""Scenarios whose exact answers come from simulators that share no code with this one."""

import json
from pathlib import Path

import pytest

import sqec_jax as sq

DATA = Path(__file__).parents[1] / "data"
CASES = sorted(DATA.glob("conformance/*.toml")) + sorted(DATA.glob("scale/*.toml"))


def runs():
    for case in CASES:
        long = case.stem.startswith(("huge", "mixed"))
        for mode in ("recurrence", "certified", *(() if long else ("scan", "explicit"))):
            yield pytest.param(case, mode, id=f"{case.stem}-{mode}")


@pytest.mark.parametrize(("case", "mode"), list(runs()))
@pytest.mark.filterwarnings("ignore:qec.link has no effect", "ignore:this design will fall behind")
def test_exact_answer(case, mode):
    try:
        result = sq.simulate(sq.load(case), mode)
    except sq.CertificateError:
        assert mode == "certified" and case.stem.startswith(("contention", "ties"))
    else:
        assert result.exact == json.loads(case.with_suffix(".json").read_text())


def test_an_intervals_work_does_not_depend_on_its_rounds():
    scenario = sq.load(DATA / "conformance/decoder_bound.toml")
    ledgers = [
        sq.simulate(scenario.replace({"jobs.0.stages.0.rounds": rounds})).ledger.iloc[0]
        for rounds in (10**4, 10**10)
    ]
    assert ledgers[0]["rounds_run"] == ledgers[1]["rounds_run"] < 50
    assert ledgers[1]["rounds_run"] + ledgers[1]["rounds_contracted"] == 10**10
    assert (ledgers[1]["path"], ledgers[1]["reason"]) == ("recurrence", "")


def test_slow_drift_is_contracted_before_it_settles():
    ledger = sq.simulate(sq.load(DATA / "conformance/slow_drift.toml")).ledger
    # Backpressure starts only after 100,000 rounds.
    assert ledger["rounds_run"].sum() < 2000


def test_certified_names_the_interval_and_the_reason():
    scenario = sq.load(DATA / "conformance/decoder_bound.toml")
    with pytest.raises(sq.CertificateError, match=r"stage 0 of job-0: over 3 rounds ran in a row"):
        sq.simulate(scenario, "certified", budget=3)


def test_a_short_interval_says_why_it_was_not_contracted():
    ledger = sq.simulate(sq.load(DATA / "conformance/one_round.toml")).ledger
    assert ledger.loc[0, "reason"] == "too few rounds between job steps"


@pytest.mark.parametrize("mode", ["recurrence", "explicit"])
def test_the_clock_reaches_2_to_the_62_and_no_further(mode):
    def ending_at(ticks):
        qec = sq.Qec(
            distance=3, cycle="1 us", decoder="1 us", placement="controller", readout=0, apply=0
        )
        first = sq.Job([sq.Classical("controller", f"{ticks - 2_000_000} ps")])
        return sq.Scenario(qec, [first, sq.Job([sq.Protected(rounds=2)])])

    assert sq.simulate(ending_at(2**62), mode).exact["makespan"] == 2**62
    with pytest.raises(sq.InputError, match=r"2\^62 ticks; coarsen"):
        sq.simulate(ending_at(2**62 + 1), mode)


@pytest.mark.parametrize(
    "changes", [{"qec.decoder": "1 s"}, {"qec.link.latency": "1 s", "qec.transfer": "pipelined"}]
)
def test_a_run_that_only_queueing_makes_too_long_is_refused(changes):
    scenario = sq.load(DATA / "conformance/huge_decoder_bound.toml").replace(changes)
    with pytest.raises(sq.InputError, match="coarsen"):
        sq.simulate(scenario)
