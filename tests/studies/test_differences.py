"""Slopes of reaction times, programs and gates, against closed forms and sweeps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sqec_jax as sq
from sqec_jax.cli import main
from sqec_jax.engines import dispatch, histogram

pytestmark = pytest.mark.long_runs

REACTIONS = ["reaction.mean", "reaction.p50", "reaction.p99", "reaction.p99_9"]
PROGRAM = sq.load("example:small-program")


@pytest.fixture
def uncompiled(monkeypatch):
    """The explicit engine gives the same ticks, and ends a few short runs before a compilation.

    Every slope is then a difference.
    """
    run = dispatch.run
    monkeypatch.setattr("sqec_jax.studies.gradients.sampled_slopes.pathwise_of", lambda *_: None)
    # It is too slow for the hundreds of pairs that a compiled engine is allowed.
    monkeypatch.setattr("sqec_jax.studies.differences.slopes.COUNTS", (3, 8, 34))
    monkeypatch.setattr(
        dispatch, "run", lambda plans, how: run(plans, how._replace(mode="explicit"))
    )


def stream(decoder, lanes=1, rounds=4000, **more):
    """One patch whose rounds take a link's latency twice, a decode, and nothing else."""
    qec = {
        **{"distance": 3, "cycle": "1 us", "decoder": decoder, "max_outstanding": "unbounded"},
        **{"transfer": "pipelined", "apply_on": "frame", "readout": 0, "apply": 0},
        **{"link": sq.Link("1 us", "1 GB/s"), "syndrome_bytes": 0, "feedback_bytes": 0},
    }
    jobs = [sq.Job([sq.Protected(rounds=rounds)])]
    return sq.Scenario(sq.Qec(**qec | more), jobs, {"decoder": lanes, "frame": 1})


UNIFORM = stream(sq.Distribution(edges=["1 us", "5 us"], counts=[1]), lanes=16)


@pytest.mark.parametrize(
    ("metric", "share"), list(zip(REACTIONS, [0.5, 0.5, 0.99, 0.999], strict=True))
)
def test_with_no_queue_a_quantile_moves_as_the_decode_times_does(metric, share):
    slopes = sq.sensitivity(UNIFORM, ["qec.decode_speedup", "qec.link.latency"], metric=metric)
    assert slopes["gradient"].iloc[0] == pytest.approx(-(1 + 4 * share) * 1e-6, rel=0.05)
    assert slopes["gradient"].iloc[1] == pytest.approx(2, rel=1e-3)
    assert slopes.attrs["value"] == pytest.approx((3 + 4 * share) * 1e-6, rel=0.02)


def test_a_change_far_smaller_than_a_bin_still_has_its_slope(uncompiled):
    short = UNIFORM.replace({"qec.apply": "1 ns", "jobs.0.stages.0.rounds": 300})
    slopes = sq.sensitivity(short, "qec.apply", metric=REACTIONS[2])
    assert slopes["gradient"].item() == pytest.approx(1, rel=0.02)
    assert slopes["method"].item().startswith("difference of reaction.mean")


def test_a_slope_across_a_doubling_of_the_bins_is_not_biased(uncompiled):
    """Every reaction takes 33.5 us, and the bins are twice as wide from 2^25 ps on."""
    scenario = stream("31.5 us", lanes=64, rounds=20)
    slopes = sq.sensitivity(scenario, ["qec.link.latency"], metric="reaction.p50")
    assert slopes["gradient"].item() == pytest.approx(2, rel=0.02)
    counts = np.zeros((2, histogram.BINS), int)
    counts[[0, 1], [histogram.bin_of(2**25 - 1), histogram.bin_of(2**25)]] = 10
    below, above = histogram.interpolated(counts, np.array(2**30), 0.1, histogram.width_at(2**25))
    assert above - below == pytest.approx(2**19)


def test_the_slopes_of_a_queue_are_those_of_its_closed_form():
    """A decode takes no time, or two cycles with probability p. The wait is a random walk."""
    p, fault = 0.3, {"kind": "fault", "probability": 0.3, "delay": "2 us"}
    scenario = stream(0, rounds=20_000, effects=[fault])
    slopes = sq.sensitivity(scenario, ["qec.effects.0.probability"])
    assert slopes.attrs["value"] == pytest.approx((2 + 2 * p + p / (1 - 2 * p)) * 1e-6, rel=0.03)
    assert slopes["gradient"].item() == pytest.approx((2 + (1 - 2 * p) ** -2) * 1e-6, rel=0.1)
    assert 0 < slopes["error"].item() < 0.04 * slopes["gradient"].item()


def test_a_probability_moves_the_makespan_beside_keys_that_have_derivatives():
    fault = {"kind": "fault", "probability": 0.2, "delay": "3 us"}
    scenario = stream("2 us", max_outstanding=1, effects=[fault])
    keys = ["qec.effects.0.probability", "qec.effects.0.delay", "qec.decoder"]
    slopes = sq.sensitivity(scenario, keys)
    assert slopes.attrs["metric"] == "makespan"
    assert slopes["gradient"].tolist() == pytest.approx([4000 * 3e-6, 4000 * 0.2, 4000], rel=0.06)
    assert slopes["method"].str.split().str[0].tolist() == [*["difference"] * 2, "derivative"]


def test_a_share_at_its_limit_moves_one_way_and_a_rare_event_gets_a_note(uncompiled):
    effects = [
        {"kind": "fault", "name": "always", "probability": 1, "delay": "1 us"},
        {"kind": "fault", "name": "rare", "probability": 1e-13, "delay": "1 ms"},
    ]
    keys = ["qec.effects.0.probability", "qec.effects.1.delay"]
    slopes = sq.sensitivity(stream(0, lanes=16, rounds=100, effects=effects), keys)
    assert slopes["gradient"].tolist() == pytest.approx([1e-6, 0], rel=0.1)
    assert "No run changed with qec.effects.1.delay" in " ".join(slopes.attrs["notes"])


def test_both_sides_of_a_tie_are_reported(uncompiled):
    """A decode of exactly one cycle: any longer, and round k waits k times the excess."""
    slopes = sq.sensitivity(stream("1 us", rounds=1001), ["qec.decoder"])
    assert slopes["gradient"].item() == pytest.approx((1 + 501) / 2, rel=0.01)
    assert "is 1 below its value and 501 above it" in " ".join(slopes.attrs["notes"])


def test_a_step_stays_on_its_own_side_of_saturation(uncompiled):
    slopes = sq.sensitivity(stream("0.99 us", rounds=1001), ["qec.decoder"])
    assert slopes["gradient"].item() == pytest.approx(1, rel=1e-3)


def test_a_long_run_is_shortened_only_if_that_changes_nothing():
    long, keys = UNIFORM.replace({"jobs.0.stages.0.rounds": 2_000_000}), ["qec.decode_speedup"]
    settled = sq.sensitivity(long, keys)
    assert settled["gradient"].item() == pytest.approx(-3e-6, rel=0.01)
    assert "% of the rounds" in " ".join(settled.attrs["notes"])
    # The decode time doubles over the run, so its mean is 1.5 times that at the start.
    drift = {"kind": "machine", "drift": 1, "ramp": 2_000_000}
    drifting = sq.sensitivity(long.replace({"qec.effects": [drift]}), keys)
    assert drifting["gradient"].item() == pytest.approx(-4.5e-6, rel=0.01)


def test_each_blocking_gate_waits_once_for_every_delay(uncompiled):
    scenario = stream("6.3 us", lanes=16, rounds=100, gate_every=10, apply="10 ns")
    keys = ["qec.decoder", "qec.link.latency", "qec.apply"]
    slopes = sq.sensitivity(scenario, keys)
    # There are 9 gates, and the last result. A derivative would count only the last.
    assert slopes["gradient"].tolist() == pytest.approx([10, 20, 10], rel=0.05)
    assert slopes["method"].iloc[0].startswith("smoothed difference")


def test_gates_are_not_pushed_past_saturation(uncompiled):
    slopes = sq.sensitivity(stream("1 us", rounds=50, gate_every=5), ["qec.decoder"])
    assert " to 1e-06," in slopes["method"].item()


def chain_of_waits(count):
    builder = sq.ProgramBuilder()
    last = builder.idle((0, 0), cycles=5)
    for _ in range(count):
        last = builder.idle((0, 0), cycles=5, decoded=[last])
    jobs = [sq.Job([sq.Protected(program=builder.build())])]
    return sq.Scenario(stream("6 us").qec, jobs, {"decoder": 16, "frame": 1})


def test_a_programs_stretch_follows_its_waits(uncompiled):
    """Each of 10 waits takes 8 us, and on average half a cycle more, beside 55 cycles of work."""
    keys = ["qec.decoder", "qec.link.latency", "qec.cycle"]
    slopes = sq.sensitivity(chain_of_waits(10), keys, metric="program.stretch")
    expected = np.array([1, 2, -8]) * 10 / 55 / 1e-6
    assert slopes["gradient"].tolist() == pytest.approx(expected, rel=0.05)
    makespan = sq.sensitivity(chain_of_waits(10), keys)["gradient"]
    assert makespan.tolist() == pytest.approx([11, 22, 55 + 10 / 2], rel=0.05)


def test_a_programs_slope_is_that_of_an_explicit_sweep():
    latencies = np.linspace(2e-6, 6e-6, 17)
    table = sq.sweep(PROGRAM, {"qec.link.latency": latencies}, "explicit")
    slopes = sq.sensitivity(PROGRAM, ["qec.link.latency"])
    expected = np.polyfit(latencies, table["makespan"], 1)[0]
    assert slopes["gradient"].item() == pytest.approx(expected, rel=0.15)


def test_a_program_whose_waits_run_away_has_no_slope(uncompiled):
    slow = chain_of_waits(10).replace({"qec.decoder": "1 ms"})
    with pytest.raises(sq.InputError, match=r"grow without bound.*add lanes"):
        sq.sensitivity(slow)
    with jax.enable_x64(True):
        assert np.isnan(sq.metrics(sq.Design(slow, ["qec.decoder"]), "recurrence")["makespan"])


def test_reaction_times_under_jit_vmap_and_grad():
    design = sq.Design(UNIFORM, ["qec.decode_speedup", "qec.link.latency"])

    def p99(speedup):
        changed = design.replace({"qec.decode_speedup": speedup})
        return sq.metrics(changed, "recurrence", reaction=True)["reaction.p99"]

    with jax.enable_x64(True):
        speedups = jnp.array([1.0, 2.0, -1.0])
        values, slopes = jax.device_get(jax.jit(jax.vmap(jax.value_and_grad(p99)))(speedups))
        assert p99(2.0) == values[1]
    explicit = sq.sweep(UNIFORM, {"qec.decode_speedup": [1.0, 2.0]}, "explicit")
    assert values[:2].tolist() == explicit["reaction.p99"].tolist()
    assert slopes[:2] == pytest.approx([-4.96e-6, -4.96e-6 / 4], rel=0.05)
    assert np.isnan([values[2], slopes[2]]).all()


def test_a_programs_stretch_under_grad(uncompiled):
    design = sq.Design(chain_of_waits(10), ["qec.decoder"])
    with jax.enable_x64(True):
        slopes = jax.grad(lambda d: sq.metrics(d, "recurrence")["program.stretch"])(design)
    assert float(slopes.values["qec.decoder"]) == pytest.approx(10 / 55 / 1e-6, rel=0.05)


def test_bad_metrics_are_refused():
    for scenario, metric, message in (
        (UNIFORM, "reaction.p99.9", "did you mean 'reaction.p99_9'"),
        (UNIFORM, "program.stretch", "unknown metric"),
        (UNIFORM, 99, "give a name"),
        (UNIFORM.replace({"qec.warm_up": "1 s"}), None, "check qec.warm_up"),
    ):
        with pytest.raises(sq.InputError, match=message):
            sq.sensitivity(scenario, ["qec.cycle"], metric=metric)


def test_the_command_says_which_metric_it_chose(tmp_path, capsys):
    UNIFORM.save(tmp_path / "design.toml")
    main(["sensitivity", str(tmp_path / "design.toml"), "--key", "qec.link.latency"])
    printed = capsys.readouterr().out
    assert printed.startswith("reaction.mean is ") and "The machine runs free" in printed


def test_interpolated_quantiles_are_close_to_the_samples():
    ticks = np.random.default_rng(0).integers(10**6, 10**7, 100_000)
    counts = np.bincount([histogram.bin_of(int(t)) for t in ticks], minlength=histogram.BINS)
    for share in (0.5, 0.99, 0.999):
        found = histogram.interpolated(counts, ticks.max(), share)
        assert found == pytest.approx(np.quantile(ticks, share), rel=5e-4)
