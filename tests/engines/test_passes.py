"""The array passes against the explicit engine, and against closed forms."""

from collections import Counter
from functools import cache
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import random_designs as designs
from random_machines import machine_plan

import sqec_jax as sq
from sqec_jax.analysis.loads import steady_of
from sqec_jax.arrays.plan import DECODE, FEEDBACK, padded, take
from sqec_jax.engines import dispatch, inspection
from sqec_jax.engines.outcome import Options, Status
from sqec_jax.engines.passes import batches, capacity, runner, selection
from sqec_jax.engines.passes.run import Ending
from sqec_jax.plan.build import build

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")

MACHINES = Path(__file__).parents[1] / "data" / "machine"
OPTIONS = Options("scan", reactions=True, integers=True)
CHUNK, US = 32, 10**6


@pytest.fixture
def tiny_chunks(monkeypatch):
    """So that short runs cross many boundaries. One size for the other arrays spares compiling."""
    monkeypatch.setattr(batches, "_IN_TURN", batches.Layout(CHUNK, 4))
    monkeypatch.setattr(batches, "_IN_LOCKSTEP", batches.Layout(CHUNK, 4))
    monkeypatch.setattr(batches, "_LONG", batches.Layout(CHUNK, 1))
    monkeypatch.setattr(batches, "_ALONE", batches.Layout(CHUNK, 1))
    monkeypatch.setattr(batches, "padded", lambda size, least: padded(size, CHUNK))


@pytest.fixture
def endings(monkeypatch):
    """How each try of each interval ended."""
    seen, with_more_capacity = Counter(), runner._with_more_capacity

    def watched(intervals, run):
        seen.update(map(Ending, run.ending[: len(run.batch.members)]))
        return with_more_capacity(intervals, run)

    monkeypatch.setattr(runner, "_with_more_capacity", watched)
    return seen


@cache
def random_machines():
    plans = [machine_plan(seed, rounds=90) for seed in range(70)]
    plans = [plan for plan in plans if selection.suits(plan, OPTIONS)[0]]
    pairs = [(plan, designs.reference(plan, True)[0]) for plan in plans]
    return [(plan, outcome) for plan, outcome in pairs if outcome.cycles.sum() < 2000]


def on_the_passes(plans, options=OPTIONS):
    found = {}
    for rows, outcome in runner.run(plans, options, lambda *_: None):
        found |= {row: jax.tree.map(lambda a, i=i: a[i], outcome) for i, row in enumerate(rows)}
    return [found[row] for row in range(len(plans.seed))]


def machine(rounds, lanes=None, **qec):
    """Five patches on resources of their own, with sampled decode times."""
    settings = {
        "distance": 3,
        "cycle": "1 us",
        "patches": 5,
        "decoder": sq.Distribution(edges=["0.2 us", "1 us", "4 us"], counts=[9, 1]),
        "max_outstanding": "unbounded",
        "transfer": "pipelined",
        "apply_on": "frame",
    }
    resources = {"frame": 2, "decoder": 6, "controller": 2} | (lanes or {})
    return sq.Scenario(sq.Qec(**settings | qec), [sq.Job([sq.Protected(rounds=rounds)])], resources)


def assert_equals_explicit(scenario, path="array-passes"):
    fast, slow = (sq.simulate(scenario, mode) for mode in ("recurrence", "explicit"))
    assert (fast.exact, fast.reaction, fast.backlog) == (slow.exact, slow.reaction, slow.backlog)
    assert set(fast.ledger["path"]) == {path}


def test_traces_and_backlogs_equal_explicit(tiny_chunks, monkeypatch):
    monkeypatch.setattr(inspection, "_runs_as_passes", lambda plans: True)
    monkeypatch.setattr(inspection, "_replayed", lambda *_: pytest.fail("the passes gave up"))
    random, operations = np.random.default_rng(0), 0
    for plans, outcome in random_machines()[:24]:
        end = int(outcome.end.max())
        start = int(random.integers(end + 1))
        stop = start + 1 + int(random.integers(end // 3 + 1))
        want, got = (
            sorted(inspection.operations(plans, True, slow, start, stop, 10**6))
            for slow in (True, False)
        )
        assert got == want
        operations += len(want)
        times = sorted(random.integers(end + 1, size=20).tolist())
        want, got = (inspection.backlog(plans, True, slow, times) for slow in (True, False))
        assert np.array_equal(got, want)
    assert operations > 1000


def test_random_machines_equal_explicit(tiny_chunks):
    found = {}
    for index, (plans, expected) in enumerate(random_machines()):
        if wrong := designs.differences([expected], on_the_passes(plans)):
            found[index] = wrong
    assert found == {}


def test_the_random_machines_have_every_feature():
    seen = Counter()
    for plans, outcome in random_machines():
        qec = take(plans.pipelines, (0, 0))
        features = {
            "gates": outcome.cycles.sum() > plans.steps.rounds.sum(),
            "overload": steady_of(plans).free_load[0] > 1,
            "effects": qec.effects is not None and qec.effects.odds[:DECODE].any(),
            "dedicated lanes": qec.architecture is not None and qec.architecture.dedicated.any(),
            "replay": qec.draws is not None and qec.draws.replay is not None,
            "zero times": (qec.time[:FEEDBACK] == 0).any(),
        }
        seen.update((int(qec.windowing), name) for name, has in features.items() if has)
        seen["chain"] += qec.then[DECODE] != FEEDBACK
        seen["cold start"] += qec.cold_start > 0
        seen["jobs"] += plans.steps.job.max() > 0
    assert len(+seen) == 3 * 6 + 3


@pytest.mark.parametrize("windowing", ["none", "sliding", "parallel"])
def test_a_run_may_end_anywhere_in_a_chunk(tiny_chunks, windowing):
    for rounds in range(1, 40):
        plans = build(machine(rounds, windowing=windowing, commit=1, buffer=1, gate_every=13))[0]
        assert designs.differences(designs.reference(plans, True), on_the_passes(plans)) == {}


@pytest.mark.parametrize("in_lockstep", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {"windowing": "parallel", "gate_every": 20, "effects": ["link-jitter"]},
        {"windowing": "sliding", "assignment": "patch"},
        {"then": [sq.Step("hard", "3 us", "gpu", probability=0.05)], "gate_every": 50},
    ],
    ids=["parallel", "sliding", "chain"],
)
def test_a_batch_of_unlike_members_equals_explicit(tiny_chunks, monkeypatch, settings, in_lockstep):
    monkeypatch.setattr(batches, "_LONG", batches.Layout(2**20, 1))
    monkeypatch.setattr(batches, "_ALONE", batches.Layout(2**10, 1))
    plans = take(build(machine(150, **settings))[0], np.zeros(7, int))
    plans = eqx.tree_at(
        lambda plans: (plans.seed, plans.pipelines.patches, plans.steps.rounds),
        plans,
        (
            np.arange(7),
            np.array([[5], [4], [2], [3], [5], [2], [4]]),
            plans.steps.rounds - 13 * np.arange(7)[:, None] * (plans.steps.rounds > 0),
        ),
    )
    widths, batch_of = set(), runner.batch_of
    monkeypatch.setattr(runner, "batch_of", lambda i, g: widths.add(g.width) or batch_of(i, g))
    outcomes = on_the_passes(plans, OPTIONS._replace(in_lockstep=in_lockstep))
    assert designs.differences(designs.reference(plans, True), outcomes) == {}
    assert 4 in widths


@pytest.mark.parametrize("period", [None, 7])
@pytest.mark.parametrize("times", [8, 300])
def test_small_and_large_tables_of_times_equal_explicit(times, period):
    decoder = sq.Distribution(samples=[f"{100 + 9 * n} ns" for n in range(times)], period=period)
    jitter = sq.Effect("jitter", sigma="50 ns", period=period)
    scenario = machine(200, decoder=decoder, effects=[jitter])
    fast, slow = (sq.simulate(scenario, mode) for mode in ("scan", "explicit"))
    assert (fast.exact, fast.reaction) == (slow.exact, slow.reaction)
    assert set(fast.ledger["path"]) == {"array-passes"}


def stall(stage, delay):
    return [sq.Effect("fault", probability=0.004, delay=delay, stages=[stage])]


OUTGROWN = {
    Ending.NEEDS_MORE_CHAINS: machine(
        400, windowing="parallel", commit=1, buffer=0, effects=stall("decode", "40 us")
    ),
    # One patch lags behind the others by more windows than the ring of arrivals holds.
    Ending.NEEDS_LARGER_CHUNK: machine(
        400, windowing="sliding", commit=2, effects=[*stall("decode", "60 us"), "link-jitter"]
    ),
    # The lane of three patches falls behind, and that of two does not.
    Ending.HOLDS_BACK_TOO_MUCH: machine(300, {"decoder": 2}, assignment="patch"),
    # A stall of the one controller lane lets many rounds go at once.
    Ending.NEEDS_MORE_LANES: machine(
        400, {"controller": 1, "decoder": 10**6}, readout="1 ns", effects=stall("readout", "50 us")
    ),
}


@pytest.mark.parametrize("ending", OUTGROWN, ids=lambda ending: ending.name)
def test_a_run_that_outgrows_its_room_gets_more(tiny_chunks, endings, ending):
    assert_equals_explicit(OUTGROWN[ending])
    assert endings[ending] and endings[Ending.DONE] == 1


def test_a_run_that_outgrows_all_room_goes_to_the_event_engine(tiny_chunks, monkeypatch, endings):
    monkeypatch.setattr(capacity, "LARGEST_CHUNK", CHUNK)
    assert_equals_explicit(OUTGROWN[Ending.HOLDS_BACK_TOO_MUCH], "events, regular")
    assert set(endings) == {Ending.HOLDS_BACK_TOO_MUCH}


def test_a_time_too_long_for_its_key_goes_to_the_event_engine(endings):
    # So rare that the mean load hides it, and this seed has one.
    fault = sq.Effect("fault", probability=1e-5, delay="2 days", stages=["decode"])
    assert_equals_explicit(machine(20_000, effects=[fault]), "events, regular")
    assert set(endings) == {Ending.OUT_OF_RANGE}


def test_a_fault_that_is_long_and_rare_stays_on_the_passes(tiny_chunks):
    assert_equals_explicit(machine(300, windowing="parallel", effects=["node-drain"]))


@pytest.mark.parametrize("windowing", ["none", "sliding"])
def test_a_machine_with_slow_cycles_equals_explicit(tiny_chunks, windowing):
    slow = sq.Distribution(edges=["2 ms", "10 ms", "40 ms"], counts=[9, 1])
    assert_equals_explicit(machine(500, cycle="10 ms", decoder=slow, windowing=windowing))


@pytest.mark.parametrize(
    "changes",
    [
        {"apply_on": "controller"},
        {"transfer": "endpoint"},
        {"max_outstanding": 4},
        {"batching": sq.Batching(2, "1 us")},
        {"windowing": "sliding", "speculation": sq.Speculation("1 us", 0.9)},
        {"windowing": "parallel", "then": [sq.Step("hard", "3 us", "gpu")]},
        {"then": [sq.Step("hard", "0.1 us")]},
        {"decoder": "0.5 us"},
    ],
    ids=str,
)
def test_what_feeds_back_or_repeats_is_left_to_the_event_engine(changes):
    default = Options("recurrence")
    assert selection.suits(build(machine(10**6))[0], default)[0]
    assert not selection.suits(build(machine(10**6, **changes))[0], default)[0]


@pytest.mark.long_runs
def test_a_backlog_past_any_queue_takes_no_room(endings):
    # Two equal samples never repeat as far as the plan knows, and give a closed form.
    instant = {
        "readout": 0,
        "apply": 0,
        "link": sq.Link(0),
        "syndrome_bytes": 0,
        "feedback_bytes": 0,
    }
    rounds, decoder = 36_000_000, sq.Distribution(samples=["100 us"] * 2)
    scenario = machine(rounds, {"decoder": 1}, patches=1, decoder=decoder, **instant)
    reports = []
    outcome = dispatch.run(build(scenario)[0], OPTIONS._replace(mode="recurrence"), reports.append)
    assert outcome.status == Status.DONE and endings == {Ending.DONE: 1}
    assert outcome.end.max() == US + rounds * 100 * US
    # Round k waits 99 k us, so the sum passes 64 bits.
    assert outcome.wait[0, 0, DECODE] == 99 * US * rounds * (rounds - 1) // 2 > 2**64
    assert reports == sorted(reports) and sum(0 < done < 1 for done in reports) > 3


def test_an_interrupt_ends_a_long_run():
    def interrupt(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dispatch.run(build(machine(10**10))[0], OPTIONS, interrupt)


def test_sweeps_seeds_and_sizing_equal_explicit(endings):
    scenario, grid = machine(300, windowing="sliding"), {"resources.decoder": [1, 2, 3, 4]}
    fast, slow = (sq.sweep(scenario, grid, mode, seeds=3) for mode in ("recurrence", "explicit"))
    assert fast.equals(slow) and endings == {Ending.DONE: 12}
    fast, slow = (
        sq.size(scenario, target="12 us", mode=mode) for mode in ("recurrence", "explicit")
    )
    assert fast.equals(slow) and endings[Ending.DONE] > 12
