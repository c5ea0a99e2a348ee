"""Machines of many patches, against a simulator that shares no code with this one."""

import json
from pathlib import Path

import pytest

import sqec_jax as sq
from sqec_jax.engines.passes import capacity
from sqec_jax.engines.recurrence import shapes
from sqec_jax.plan.build import build

DATA = Path(__file__).parents[1] / "data" / "machine"
RUNS = [(case, "explicit") for case in sorted(DATA.glob("small_*.toml"))]
RUNS += [(case, "scan") for case in sorted(DATA.glob("*_1000.toml"))]
pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")


@pytest.mark.parametrize(("case", "mode"), RUNS, ids=[case.stem for case, _ in RUNS])
def test_exact_answer(case, mode):
    expected = json.loads(case.with_suffix(".json").read_text())
    exact = sq.simulate(sq.load(case), mode).exact
    exact["resources"].pop("qpu")
    assert {key: exact[key] for key in expected} == expected


@pytest.mark.parametrize("name", ["sliding_1000", "gates_1000"])
def test_the_event_engine_gives_the_same_answer(name, monkeypatch):
    scenario = sq.load(DATA / f"{name}.toml")
    on_passes = sq.simulate(scenario)
    monkeypatch.setattr(capacity, "LARGEST_CHUNK", 0)
    on_events = sq.simulate(scenario)
    paths = [result.ledger["path"].item() for result in (on_passes, on_events)]
    assert paths == ["array-passes", "events, regular"]
    assert (on_passes.exact, on_passes.reaction) == (on_events.exact, on_events.reaction)
    assert on_passes.backlog == on_events.backlog


def test_short_runs_of_small_machines_share_their_shapes():
    found = set()
    for case in DATA.glob("small_*.toml"):
        plans = build(sq.load(case))[0]
        shape = shapes.shape_for(plans, int(shapes.tokens_needed(plans, True)[0]), True, True)
        found.add(shapes.common_if_short(shape, plans)._replace(contracts=False))
    assert len(found) == 1


def test_hundreds_of_patches_on_shared_resources_equal_explicit():
    changes = {
        "jobs": [sq.Job([sq.Protected(rounds=30), sq.Classical("decoder", "7 us")], count=2)],
        "resources.qpu": 2,
        "qec.patches": 300,
        "qec.distance": 5,
        "qec.apply_on": "controller",
        "qec.effects": ["link-jitter"],
    }
    scenario = sq.load(DATA / "parallel_1000.toml").replace(changes)
    fast, slow = (sq.simulate(scenario, mode) for mode in ("scan", "explicit"))
    assert (fast.exact, fast.reaction, fast.backlog) == (slow.exact, slow.reaction, slow.backlog)
    assert set(fast.ledger["path"]) == {"events"}


def test_an_overloaded_machine_says_so_before_it_runs():
    scenario = sq.load(DATA / "parallel_1000.toml").replace({"resources.decoder": 300})
    with pytest.warns(sq.SqecWarning, match="will fall behind"):
        result = sq.simulate(scenario, "scan")
    assert not result.keeps_up and list(result.ledger["path"]) == ["array-passes"]


@pytest.mark.parametrize("windowing", ["none", "sliding", "parallel"])
@pytest.mark.parametrize("gate_every", [None, 33])
def test_many_patches_with_fixed_times_contract(windowing, gate_every):
    changes = {"qec.windowing": windowing, "qec.gate_every": gate_every, "resources.frame": 2}
    changes |= {"qec.decoder": "0.7 us" if windowing == "none" else "8 us"}
    scenario = sq.load("example:free-running").replace(changes)
    entry = sq.simulate(scenario.replace({"jobs.0.stages.0.protected": "1 s"})).ledger.iloc[0]
    assert entry["rounds_contracted"] > 0.99 * entry["rounds"]


@pytest.mark.parametrize(("lanes", "microseconds_a_window"), [(10, 8), (8, 10)])
def test_a_backlog_of_sliding_windows_is_contracted_as_it_drains(lanes, microseconds_a_window):
    def run(rounds, mode):
        jobs = [sq.Job([sq.Protected(rounds=rounds)])]
        changes = {"qec.distance": 5, "resources.decoder": lanes, "jobs": jobs}
        return sq.simulate(sq.load("example:free-running").replace(changes), mode)

    short, hour = 4000, 3600 * 10**6
    fast, slow = run(short, "recurrence"), run(short, "explicit")
    assert (fast.exact, fast.reaction, fast.backlog) == (slow.exact, slow.reaction, slow.backlog)
    # Ten patches' decodes of 8 us follow each other without a gap, on the chain or on the lanes.
    more = (hour - short) // 5 * microseconds_a_window * 1e-6
    assert run(hour, "recurrence").makespan == pytest.approx(slow.makespan + more, abs=1e-9, rel=0)


def test_a_warm_up_leaves_the_first_results_out():
    instant = {"readout": 0, "apply": 0, "placement": "controller", "max_outstanding": "unbounded"}
    qec = sq.Qec(distance=3, cycle="1 us", decoder="0.5 us", cold_start="2 us", **instant)
    scenario = sq.Scenario(qec, [sq.Job([sq.Protected(rounds=100)])], {"controller": 9})
    whole = sq.simulate(scenario, "explicit")
    later = sq.simulate(scenario.replace({"qec.warm_up": "1 us"}), "explicit")
    assert whole.reaction["max"] == pytest.approx(2.5e-6)
    assert later.reaction["max"] == later.reaction["mean"] == pytest.approx(0.5e-6)
    assert later.exact == whole.exact
