"""Error bars from several seeds, and sweeps whose measured times are long."""

import json
import statistics

import numpy as np
import pandas as pd
import pytest

import sqec_jax as sq
from sqec_jax.analysis.loads import mean_draw
from sqec_jax.arrays.plan import DECODE, once
from sqec_jax.cli import main
from sqec_jax.engines import dispatch
from sqec_jax.sweeping import planning

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")
# Student's t at 97.5% with four degrees of freedom.
T_4 = 2.776445105


def noisy(**changes):
    given = {
        "jobs.0.stages.0.rounds": 200,
        "qec.decoder": sq.Distribution(samples=["1 us"] * 9 + ["21 us"]),
        "qec.deadline": "15 us",
        "seed": 7,
    }
    return sq.load("example:one-stream").replace(given | changes)


@pytest.mark.parametrize("mode", ["explicit", "recurrence"])
def test_the_bars_are_students_over_single_runs(mode):
    singles = [sq.simulate(noisy(seed=seed), "explicit") for seed in range(7, 12)]
    result = sq.simulate(noisy(), mode, seeds=5)
    assert result.exact == singles[0].exact and result.seeds["count"] == 5
    for bar, values in [
        (result.seeds["makespan"], [single.makespan for single in singles]),
        (result.seeds["reaction"]["missed"], [single.reaction["missed"] for single in singles]),
    ]:
        mean, half = statistics.mean(values), T_4 * statistics.stdev(values) / 5**0.5
        assert half > 0
        assert bar == pytest.approx({"mean": mean, "low": mean - half, "high": mean + half})
    assert "over 5 seeds" in str(result)


def test_a_sweep_has_each_designs_own_bars():
    table = sq.sweep(noisy(), {"resources.cpu": [1, 0, 4]}, "explicit", seeds=4)
    assert table["status"].str.startswith("invalid").tolist() == [False, True, False]
    assert table.filter(like="seeds.").iloc[1].isna().all()
    for row in (0, 2):
        own = table.iloc[row]
        result = sq.simulate(noisy(**{"resources.cpu": own["resources.cpu"]}), "explicit", seeds=4)
        assert own["makespan"] == pytest.approx(result.makespan)
        assert own["seeds.reaction.p50.high"] == result.seeds["reaction"]["p50"]["high"]
        assert own["seeds.makespan.low"] == result.seeds["makespan"]["low"]


def test_no_miss_seen_is_not_no_miss():
    bar = sq.simulate(noisy(**{"qec.deadline": "1 s"}), "explicit", seeds=5).seeds["reaction"]
    assert bar["missed"] == pytest.approx({"mean": 0, "low": 0, "high": 3 / 1000}, rel=0.01)


def test_a_lucky_seed_is_not_taken_for_keeping_up():
    rare = sq.Distribution(samples=["1 us", "900 us"], counts=[199, 1])
    scenario = noisy(**{"qec.decoder": rare, "qec.cycle": "20 us", "qec.max_outstanding": 2})
    verdicts = sq.sweep(scenario, {"seed": range(30)}, "explicit")["keeps_up"].tolist()
    first = verdicts.index(True)
    share, lucky = np.mean(verdicts[first : first + 10]), scenario.replace({"seed": first})
    with pytest.warns(sq.SqecWarning, match="keeps up with only"):
        assert sq.simulate(lucky, "explicit", seeds=10).seeds["keeps_up"] == share < 1
    row = sq.sweep(lucky, {"resources.cpu": [4]}, "explicit", seeds=10).iloc[0]
    assert row["seeds.keeps_up"] == share and "falls behind with some seeds" in row["caveats"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sq.simulate(noisy(), seeds=0), "seeds"),
        (lambda: sq.simulate(noisy(), seeds=1001), "seeds"),
        (lambda: sq.simulate(noisy(), "fluid", seeds=2), "exact mode"),
        (lambda: sq.sweep(noisy(), {"seed": [1, 2]}, seeds=2), "swept too"),
    ],
)
def test_bad_seeds_are_refused(call, words):
    with pytest.raises(sq.InputError, match=words):
        call()


def test_a_saved_sweep_keeps_its_bars_and_refuses_other_seeds(tmp_path):
    arguments = (noisy(), {"resources.cpu": [1, 4]}, "explicit")
    table = sq.sweep(*arguments, seeds=3, out=tmp_path / "t.csv")
    pd.testing.assert_frame_equal(sq.sweep(*arguments, seeds=3, out=tmp_path / "t.csv"), table)
    with pytest.raises(sq.InputError):
        sq.sweep(*arguments, seeds=4, out=tmp_path / "t.csv")


def test_the_commands_take_seeds(capsys):
    shared = ["example:one-stream", "--mode", "explicit", "--seeds", "3"]
    shared += ["--set", "jobs.0.stages.0.rounds=50", "--set", "qec.effects=link-jitter"]
    assert main(["run", *shared, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["seeds"]["count"] == 3
    assert main(["sweep", *shared, "--grid", "resources.cpu=1,2"]) == 0
    assert "seeds.makespan.high" in capsys.readouterr().out


def test_long_recordings_are_planned_a_few_at_a_time(monkeypatch):
    recording = sq.Distribution(samples=[f"{1 + n % 17} us" for n in range(1000)], replay=True)
    grid = {"qec.decoder": ["2 us", recording], "resources.cpu": range(10)}
    whole = sq.sweep(noisy(), grid, "explicit", seeds=2)

    sizes, build = [], planning.build

    def watched(scenario, size):
        plans, layout = build(scenario, size)
        sizes.append(plans.pipelines.draws.low.size if plans.pipelines.draws else 0)
        return plans, layout

    monkeypatch.setattr(planning, "build", watched)
    monkeypatch.setattr(planning, "_BINS_A_PART", 3000)
    pd.testing.assert_frame_equal(sq.sweep(noisy(), grid, "explicit", seeds=2), whole)
    assert max(sizes) == 2048


def spread(count, **stated):
    return sq.Distribution(samples=[f"{1000 + 7 * n} ns" for n in range(count)], **stated)


@pytest.mark.parametrize("by_size", [False, True])
def test_fluid_copies_no_long_table_for_every_candidate(monkeypatch, by_size):
    decoders = [spread(1000), spread(900)]
    if by_size:
        parts = [spread(1000, distance=3, rounds=3), spread(900, distance=5, rounds=5)]
        decoders = [sq.Distribution(parts=parts)]
    grid = {"qec.decoder": decoders, "qec.distance": [3, 5], "qec.decode_speedup": range(1, 21)}
    whole = sq.sweep(noisy(), grid, "fluid")

    counts, bins, run_in_lots = [], [], dispatch.run_in_lots

    def watched(plans, *rest):
        counts.append(len(plans.seed))
        bins.append(once(plans.pipelines.draws.low).size)
        return run_in_lots(plans, *rest)

    monkeypatch.setattr(dispatch, "run_in_lots", watched)
    monkeypatch.setattr(planning, "_BINS_A_PART", 10_000)
    pd.testing.assert_frame_equal(sq.sweep(noisy(), grid, "fluid"), whole)
    assert max(bins) <= 10_000
    assert by_size or counts == [40, 40]


def test_each_candidates_mean_decode_is_that_of_its_rounded_times():
    speedups = 2.0 ** np.resize(np.arange(7), 100)
    scenario = noisy(**{"qec.decoder": spread(1024, per="round"), "tick": "1 ns"})
    [batch], _ = planning.batches_of(scenario, {"qec.decode_speedup": speedups})
    times = np.floor((1000 + 7 * np.arange(1024)) / speedups[:, None] + 0.5)
    means = mean_draw(batch.plans.pipelines.draws)[:, 0, DECODE]
    assert means.tolist() == times.mean(-1).tolist()
