"""The rules beyond the paper's, against answers worked out by hand."""

import numpy as np
import pytest

import sqec_jax as sq
from sqec_jax.engines import dispatch, histogram

US = 1_000_000
IDEAL = {
    "distance": 3,
    "cycle": "1 us",
    "readout": 0,
    "apply": 0,
    "link": sq.Link(0),
    "syndrome_bytes": 0,
    "feedback_bytes": 0,
    "transfer": "pipelined",
    "apply_on": "fpga",
    "max_outstanding": "unbounded",
}


def design(rounds, lanes=1, **qec):
    return sq.Scenario(
        sq.Qec(**IDEAL | qec), [sq.Job([sq.Protected(rounds=rounds)])], {"decoder": lanes}
    )


def decodes(scenario):
    table = sq.trace(scenario, 0, 1, mode="explicit").table.query("stage == 'decode'")
    return list(zip(table["round"], table["start_ticks"] / US, strict=True))


@pytest.mark.filterwarnings("ignore:this design will fall behind")
def test_a_decoder_that_lags_gives_an_arithmetic_series():
    rounds = 10**9
    result = sq.simulate(design(rounds, decoder="1.25 us", deadline="101 us", syndrome_bytes=0))
    # Round k ends at k + 1 us and is applied at 1 + 1.25 (k + 1) us.
    assert result.exact["makespan"] == US + rounds * 5 * US // 4
    assert result.exact["backlog_area"] == rounds * US + rounds * (rounds + 1) // 2 * US // 4
    longest = 1e-6 + 0.25e-6 * rounds
    assert result.reaction["max"] == pytest.approx(longest, rel=1e-12)
    for name, share in (("p50", 0.5), ("p99", 0.99), ("p99_9", 0.999)):
        assert result.reaction[name] == pytest.approx(share * longest, rel=histogram.RELATIVE_ERROR)
    assert result.reaction["missed"] == (rounds - 400) / rounds
    assert (result.keeps_up, result.load, result.paced_by) == (False, 1.25, "decoder")
    assert result.backlog["peak_rounds"] == pytest.approx(rounds / 5, abs=2)
    assert result.backlog["growth"] == pytest.approx(200_000, rel=1e-6)
    assert result.ledger.loc[0, "rounds_run"] < 100


def test_patches_share_the_decoder_pool():
    result = sq.simulate(design(10**9, lanes=2, decoder="0.3 us", patches=6))
    # Six decodes on two lanes end 0.3, 0.6 and 0.9 us after their cycle.
    assert result.exact["makespan"] == 10**9 * US + 900_000
    assert (result.rounds, result.keeps_up, result.backlog["peak_rounds"]) == (6 * 10**9, True, 6)
    assert (result.reaction["mean"], result.load) == pytest.approx((0.6e-6, 0.9))


def test_sliding_windows_wait_for_their_buffer_and_for_each_other():
    sliding = design(11, lanes=4, decoder="4 us", windowing="sliding", commit=3, buffer=2)
    assert decodes(sliding) == [(0, 5), (3, 9), (6, 13)]
    result = sq.simulate(sliding, "explicit")
    assert (result.reaction["max"], result.paced_by) == (6e-6, "window chain")
    # Rounds 1 to 3 are applied at 9 us, 4 to 6 at 13 us, and the last five at 17 us.
    assert result.exact["backlog_area"] == (3 * 9 + 3 * 13 + 5 * 17 - 66) * US


def test_parallel_windows_join_two_neighbours():
    parallel = design(15, lanes=4, decoder="10 us", windowing="parallel", commit=2, buffer=1)
    assert decodes(parallel) == [(0, 3), (6, 9), (12, 15), (2, 19), (8, 25)]
    assert sq.simulate(parallel, "explicit").stages["count"].tolist() == [15, 15, 5, 3, 3]


def test_a_profile_is_evaluated_at_the_windows_size():
    profile = sq.Profile("per-shot", 1e-6, "shot", beta_r=2.0)
    for windowing, size in (("sliding", 5), ("parallel", 7)):
        scenario = design(1, decoder=profile, windowing=windowing, commit=3, buffer=2)
        assert (
            sq.simulate(scenario, "explicit").exact["stages"]["decode"]["service"] == size**2 * US
        )


def test_a_gate_holds_the_program_and_not_the_cycles():
    result = sq.simulate(design(12, lanes=4, decoder="2.5 us", gate_every=4), "explicit")
    # Each of the two gates opens at the third cycle boundary after its last round.
    assert (result.rounds, result.to_dict()["idle_rounds"]) == (18, 6)
    assert result.exact["makespan"] == 18 * US + 2_500_000


def test_a_backlog_that_outgrows_the_tokens_still_gets_an_exact_answer():
    shared = design(40_000, decoder="100 us", transfer="endpoint")
    result = sq.simulate(shared)
    assert result.exact["makespan"] == US + 40_000 * 100 * US
    assert result.ledger.loc[0, "path"] == "events"


def test_too_few_tokens_are_retried_with_more():
    # The first guess knows nothing of the classical work that blocks the decoder.
    scenario = design(300, decoder="0.5 us")
    blocked = scenario.replace(
        {"jobs": [*scenario.jobs, sq.Job([sq.Classical("decoder", "20 us")])]}
    )
    result = sq.simulate(blocked)
    assert result.exact == sq.simulate(blocked, "explicit").exact
    assert result.backlog["peak_rounds"] == 20 and result.ledger.loc[0, "path"] == "recurrence"


def test_jitter_on_single_lanes_runs_as_array_passes():
    scenario = design(20_000, decoder="0.9 us", transfer="link", effects=["link-jitter"])
    fast, slow = (sq.simulate(scenario, mode) for mode in ("recurrence", "explicit"))
    assert fast.ledger.loc[0, "path"] == "array-passes"
    assert (fast.exact, fast.reaction, fast.backlog) == (slow.exact, slow.reaction, slow.backlog)


def test_quantiles_are_within_the_stated_binning_error():
    times = np.random.default_rng(0).lognormal(12, 4, 5000).astype(np.int64)
    counts = np.bincount([histogram.bin_of(int(time)) for time in times], minlength=histogram.BINS)
    for share in (0.01, 0.5, 0.99, 0.999, 1):
        expected = np.quantile(times, share, method="inverted_cdf")
        found = histogram.quantile(counts, times.max(), share)
        assert found == pytest.approx(expected, rel=histogram.RELATIVE_ERROR)
    assert histogram.bin_of(2**62) < histogram.BINS


@pytest.mark.filterwarnings("ignore:the run is too short")
def test_more_lanes_than_tokens_still_count_under_windows():
    # Syndromes in transit hold decoder lanes here, though no token stands for them.
    slow = {"kind": "fault", "probability": 1, "delay": "40 us", "stages": ["syndrome"]}
    windows = {"windowing": "sliding", "commit": 50, "transfer": "endpoint", "effects": [slow]}
    scenario = design(200, lanes=60, decoder="1 us", **windows)
    assert sq.simulate(scenario, "scan").exact["stages"]["syndrome"]["wait"] == 0


@pytest.mark.filterwarnings("ignore:this design will fall behind")
def test_gates_behind_a_decoder_that_lags_are_refused_at_once():
    with pytest.raises(sq.InputError, match=r"gate_every: .* grow exponentially"):
        sq.simulate(design(10_000, decoder="1.5 us", gate_every=100))


@pytest.mark.filterwarnings("ignore:this design will fall behind")
def test_the_explicit_backlog_has_a_limit(monkeypatch):
    monkeypatch.setattr(dispatch, "MAX_BACKLOG", 1000)
    with pytest.raises(sq.InputError, match="operations wait at once"):
        sq.simulate(design(100_000, decoder="2 us"), "explicit")
