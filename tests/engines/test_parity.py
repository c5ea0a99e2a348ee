"""Explicit = scan = recurrence, on seeded random designs."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
import random_designs as designs

import sqec_jax as sq
from sqec_jax.analysis.loads import least_cycles
from sqec_jax.arrays.plan import DECODE, FEEDBACK, PARALLEL, SLIDING, take
from sqec_jax.engines import inspection
from sqec_jax.engines.outcome import Status
from sqec_jax.engines.recurrence import certificate, runner, shapes
from sqec_jax.engines.scan import hashed_blocks

FAMILIES = {
    "paper": (300, {}),
    "effects": (100, {"hashed": True}),
    "extended": (150, {"extended": True}),
    "extended-effects": (80, {"hashed": True, "extended": True, "rounds": 120}),
    "architectures": (120, {"hashed": True, "extended": True, "architecture": True, "rounds": 40}),
}


@cache
def family(name):
    size, kind = FAMILIES[name]
    plans = designs.plans_for(range(size), **kind)
    return plans, designs.reference(plans, "extended" in kind), "extended" in kind


def contracted_share(outcomes):
    return sum(o.contracted.sum() for o in outcomes) / sum(o.cycles.sum() for o in outcomes)


# Random architectures choose by hash and never repeat; test_architectures.py contracts one.
@pytest.mark.parametrize(
    ("name", "mode"),
    [(name, "scan") for name in FAMILIES]
    + [(name, "recurrence") for name in FAMILIES if name != "architectures"],
)
def test_compiled_modes_equal_explicit(name, mode):
    plans, expected, extended = family(name)
    outcomes = designs.compiled(plans, mode, extended)
    assert designs.differences(expected, outcomes) == {}
    assert np.mean([outcome.status == Status.DONE for outcome in outcomes]) > 0.85
    if mode == "scan":
        assert not contracted_share(outcomes)
    else:
        assert contracted_share(outcomes) > 0.15
    assert not extended or any(outcome.regular.any() for outcome in outcomes)


def test_the_random_architectures_combine_every_feature():
    plans, expected, _ = family("architectures")
    pipelines, architecture = plans.pipelines, plans.pipelines.architecture
    features = {
        "chain": pipelines.then[..., DECODE] != FEEDBACK,
        "batching": architecture.batch.any(-1),
        "wired": architecture.dedicated.any(-1),
        "guesses": architecture.prediction_odds >= 0,
        "patches": pipelines.patches > 1,
        "gates": pipelines.gate_every < 1000,
        "effects": pipelines.effects.odds.any((-3, -2, -1)),
    }
    for one, other in combinations(features.values(), 2):
        assert (one & other).any()
    assert sum(outcome.calls.misses.sum() for outcome in expected) > 100


def test_the_random_designs_combine_every_feature():
    pipelines = family("extended")[0].pipelines
    gated, many = pipelines.gate_every < 1000, pipelines.patches > 1
    for windows in (0, SLIDING, PARALLEL):
        for with_gates in (False, True):
            for with_patches in (False, True):
                assert (
                    (pipelines.windowing == windows)
                    & (gated == with_gates)
                    & (many == with_patches)
                ).any()
    assert pipelines.in_order.all(-1).sum() > 10


def test_a_certificate_that_jumps_one_period_too_far_is_caught(monkeypatch):
    jump = certificate._jump

    def too_far(before, after, drift, repeats, variants):
        return jump(before, after, drift, repeats + (repeats > 0), variants)

    monkeypatch.setattr(certificate, "_jump", too_far)
    plans, expected, _ = family("paper")
    # A shape of its own, so that the faulty kernel neither comes from nor stays in JAX's cache.
    outcomes = designs.compiled(take(plans, slice(60)), "certified", False, tokens=33, budget=10**5)
    assert len(designs.differences(expected[:60], outcomes)) > 10


@pytest.mark.parametrize(("name", "mode"), [("effects", "recurrence"), ("extended", "scan")])
def test_the_batching_for_gpus_equals_explicit(name, mode, monkeypatch):
    if mode == "recurrence":
        # So that the slower candidates go on in a second, narrower chunk.
        monkeypatch.setattr(runner, "_FIRST_STEPS", 1500)
        monkeypatch.setattr(runner, "_STEPS_PER_STAGE", 0)
    plans, expected, extended = family(name)
    rows = np.flatnonzero([outcome.cycles.sum() < 450 for outcome in expected])
    rows = rows[: 8 if extended else 32]
    # On a CPU, each step in lockstep copies the tables, so these are no larger than they need be.
    tokens = 256 if extended else None
    outcomes = designs.compiled(take(plans, rows), mode, extended, tokens, in_lockstep=True)
    assert designs.differences([expected[row] for row in rows], outcomes) == {}
    assert all(outcome.status == Status.DONE for outcome in outcomes)
    assert mode == "scan" or contracted_share(outcomes) > 0.15


def test_times_hashed_in_blocks_equal_explicit(monkeypatch):
    # Blocks so short that they run out often, and that a slow round falls behind them.
    monkeypatch.setattr(hashed_blocks, "BLOCK", 8)
    monkeypatch.setattr(hashed_blocks, "_OVERLAP", 2)
    monkeypatch.setattr(shapes, "may_hash_ahead", lambda *_: True)
    plans, expected, _ = family("effects")
    assert designs.differences(expected, designs.compiled(plans, "scan", False)) == {}


@pytest.mark.parametrize("name", ["paper", "extended"])
def test_traces_and_backlogs_equal_explicit(name, monkeypatch):
    plans, expected, extended = family(name)
    # A replay takes fewer shortcuts than a run, and so needs more tokens.
    shape = designs.shape("recurrence", extended)._replace(tokens=1024 if extended else 32)
    monkeypatch.setattr(shapes, "shape_for", lambda *_, **__: shape)
    monkeypatch.setattr(inspection, "_runs_as_passes", lambda _: False)
    monkeypatch.setattr(shapes, "more_tokens", lambda _: pytest.fail("too few tokens"))
    fits = [
        o.status == Status.DONE and o.cycles.sum() < 400
        for o in designs.compiled(plans, "scan", extended)
    ]
    random, operations = np.random.default_rng(0), 0
    for row in np.flatnonzero(fits)[: 24 if extended else 50]:
        one, end = take(plans, slice(row, row + 1)), int(expected[row].end.max())
        start = int(random.integers(end + 1))
        stop = start + 1 + int(random.integers(end // 10 + 1))
        want, got = (
            sorted(inspection.operations(one, extended, slow, start, stop, 10**6))
            for slow in (True, False)
        )
        assert got == want
        operations += len(want)

        times = sorted(random.integers(end + 1, size=5).tolist())
        want, got = (inspection.backlog(one, extended, slow, times) for slow in (True, False))
        assert np.array_equal(got, want)
    assert operations > 1000


def test_no_interval_runs_fewer_cycles_than_its_bound():
    plans, expected, _ = family("extended")
    bound, cycles = least_cycles(plans), np.array([outcome.cycles for outcome in expected])
    # A gate behind a decoder that lags can outlast the reference's budget.
    is_done = np.array([outcome.status == Status.DONE for outcome in expected])
    assert (bound <= cycles)[is_done].all()


@pytest.mark.parametrize(("decoder", "patches", "lanes"), [(1.5, 1, 1), (0.7, 5, 2), (5, 1, 3)])
def test_the_bound_sees_waits_at_gates_grow(decoder, patches, lanes):
    free = {"max_outstanding": "unbounded", "transfer": "pipelined", "gate_every": 10}
    qec = sq.Qec(distance=3, cycle="1 us", decoder=f"{decoder} us", patches=patches, **free)
    scenario = sq.Scenario(
        qec, [sq.Job([sq.Protected(rounds=70)])], {"decoder": lanes, "controller": 9}
    )
    plans = designs.uniform_plan(scenario)
    assert 70 < least_cycles(plans).max() <= designs.reference(plans, False)[0].cycles.max()
