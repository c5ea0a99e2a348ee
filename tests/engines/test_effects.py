"""Hardware effects against their stated distributions."""

import hashlib
import math

import numpy as np
import pytest

import sqec_jax as sq
from sqec_jax.arrays import randomness
from sqec_jax.schema.effects import PRESETS

BASE = 1_000_000


def scenario(*effects, rounds=20_000, seed=0, intervals=1, **qec):
    settings = sq.Qec(**{"distance": 3, "cycle": "1 ms", "decoder": "1 us", **qec}, effects=effects)
    return sq.Scenario(settings, [sq.Job([sq.Protected(rounds=rounds)] * intervals)], seed=seed)


def added(effect, **options):
    """The ticks that the effect added to each decode."""
    design = scenario({**effect, "stages": ["decode"]}, placement="controller", **options)
    decodes = sq.trace(design, 0, "1 h", mode="explicit").table.query("stage == 'decode'")
    return (decodes["end_ticks"] - decodes["start_ticks"]).to_numpy() - BASE


def largest_gap(samples, cumulative):
    """The Kolmogorov-Smirnov statistic, scaled so that 1.95 is the 0.1% level."""
    expected = np.array([cumulative(value) for value in np.sort(samples)])
    return np.abs(expected - np.arange(0.5, len(samples)) / len(samples)).max() * math.sqrt(
        len(samples)
    )


def test_jitter_is_half_normal():
    samples = added({"kind": "jitter", "sigma": "100 ns"}) / 1e5
    assert largest_gap(samples, lambda x: math.erf(x / math.sqrt(2))) < 1.95
    assert abs(np.corrcoef(samples[1:], samples[:-1])[0, 1]) < 0.03


def test_a_tail_is_rare_and_exponential():
    samples = added({"kind": "tail", "probability": 0.2, "delay": "3 us"}) / 3e6
    assert (samples > 0).mean() == pytest.approx(0.2, abs=0.01)
    assert largest_gap(samples[samples > 0], lambda x: 1 - math.exp(-x)) < 1.95


def test_retries_are_geometric_and_repeat_the_stage():
    retries, rest = np.divmod(
        added({"kind": "retry", "probability": 0.4, "delay": "2 us"}), 3 * BASE
    )
    assert not rest.any() and retries.max() == 8
    assert [(retries >= n).mean() for n in (1, 2, 3)] == pytest.approx(
        [0.4, 0.16, 0.064], abs=0.012
    )


def test_a_fault_is_a_fixed_delay():
    samples = added({"kind": "fault", "probability": 0.05, "delay": "7 us"})
    assert set(samples) == {0, 7 * BASE}
    assert (samples > 0).mean() == pytest.approx(0.05, abs=0.005)


def test_a_machine_regime_slows_drifts_and_delays():
    regime = {"kind": "machine", "slowdown": 0.1, "drift": 0.2, "ramp": 10, "delay": "5 ps"}
    assert added(regime, rounds=14).tolist() == [100_005 + 20_000 * min(k, 10) for k in range(14)]


def test_a_period_repeats_and_seeds_and_intervals_differ():
    jitter = {"kind": "jitter", "sigma": "100 ns", "period": 5}
    first, second = added(jitter, rounds=10, intervals=2).reshape(2, 10)
    assert first[:5].tolist() == first[5:].tolist() and len(set(first)) == 5
    assert not set(first) & {*second, *added(jitter, rounds=10, seed=1)}


def test_every_maths_library_gives_the_same_quantile_table():
    scaled = np.ldexp(randomness.exact_quantiles(), randomness.QUANTILE_BITS)
    assert np.abs(scaled % 1 - 0.5).min() > 1e-6


def test_draws_stay_the_same_from_release_to_release():
    """Users' stored results depend on the hash. This pins it; the tests above show it right."""
    samples = added({"kind": "jitter", "sigma": "100 ns"}, rounds=200, seed=7)
    assert hashlib.sha256(str(samples.tolist()).encode()).hexdigest()[:16] == "c1ce20db3fbb2e6e"


def test_each_effects_contribution_adds_up_to_the_extra_service():
    plain, loud = (
        sq.simulate(scenario(*effects, rounds=500), "explicit") for effects in ((), PRESETS)
    )
    for stage, row in loud.exact["stages"].items():
        extra = sum(effect[stage] for effect in loud.exact["effects"].values())
        assert row["service"] - plain.exact["stages"][stage]["service"] == extra > 0
    assert set(loud.effects["kind"]) == {"jitter", "tail", "retry", "machine", "fault"}
    assert "assumed" in loud.notes[-1]


@pytest.mark.parametrize("decoder", ["surface-mwpm", "hgp-bplsd", "color-bplsd", "surface-ising"])
def test_stress_is_within_the_papers_range(decoder):
    designs = (
        scenario(*e, rounds=200_000, distance=5, decoder=f"paper/{decoder}")
        for e in ((), ["stress"])
    )
    plain, stressed = (sq.simulate(design).stages["service"].sum() for design in designs)
    assert 1.06 <= stressed / plain <= 1.11


def test_effects_that_never_repeat_are_scanned_and_not_certified():
    design = scenario("stress", rounds=3000)
    ledger = sq.simulate(design).ledger.iloc[0]
    assert (ledger["path"], ledger["rounds_contracted"]) == ("scan", 0)
    assert "never repeat" in ledger["reason"]
    with pytest.raises(sq.CertificateError, match=r"stage 0 of job-0: .* never repeat"):
        sq.simulate(design, "certified")


def test_effects_with_a_period_are_certified():
    design = scenario({"preset": "stress", "period": 100}, rounds=10**9)
    result = sq.simulate(design, "certified")
    one_period = sq.simulate(design.replace({"jobs.0.stages.0.rounds": 100}), "explicit")
    assert result.ledger.loc[0, "period"] == 100
    decode = [r.exact["stages"]["decode"]["service"] for r in (result, one_period)]
    assert decode[0] == 10**7 * decode[1]


def test_a_sweep_over_seeds_equals_single_runs():
    design = scenario("stress", rounds=200, cycle="1 us")
    swept = sq.sweep(design, {"seed": [0, 1, 2**63 - 1]})["exact.makespan"].tolist()
    single = [sq.simulate(design.replace({"seed": seed}), "explicit") for seed in (0, 1, 2**63 - 1)]
    assert swept == [result.exact["makespan"] for result in single] and len(set(swept)) == 3


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        ("stres", "did you mean 'stress'"),
        ({"kind": "jiter"}, "effects.0.kind: .* 'jitter'"),
        ({"sigma": "1 ns"}, "effects.0.kind: is missing"),
        ({"kind": "jitter"}, "effects.0.sigma: is missing"),
        ({"kind": "jitter", "sigma": "1 ns", "slowdown": 1}, "effects.0.slowdown: has no meaning"),
        ({"kind": "fault", "probability": 1.5, "delay": "1 s"}, "effects.0.probability: .* 0 to 1"),
        ({"kind": "fault", "probability": 0.5, "delay": "-1 s"}, "effects.0.delay: .* negative"),
        ({"kind": "machine", "drift": 0.1}, "drift and ramp together"),
        ({"preset": "thermal", "stages": ["decod"]}, "effects.0.stages.0: .* 'decode'"),
        ({"preset": "thermal", "period": 0}, "effects.0.period: is 0"),
        ({"preset": "stress", "sigma": "1 ns"}, "effects.0.sigma: only period"),
        ({"kind": "tail", "probability": 0.5, "delay": "1 day"}, r"effects: .* 2\^58 ticks"),
    ],
)
def test_bad_effects_are_refused_by_name(effect, message):
    with pytest.raises(sq.InputError, match=message):
        sq.simulate(scenario(effect), "explicit")
