"""Slopes from the backward pass, against closed forms and sweeps."""

import jax
import numpy as np
import pytest
from test_differences import UNIFORM, stream

import sqec_jax as sq
from sqec_jax.engines import dispatch

ROUNDS = "jobs.0.stages.0.rounds"
BACKWARD = "derivative by a backward pass"
TIMES = sq.Distribution(edges=["1 us", "3 us", "6 us", "15 us"], counts=[80, 17, 3])
# Ten patches on eight lanes. A window that is late queues behind the next ten.
POOLED = stream(TIMES, lanes=8, rounds=15_000, patches=10, windowing="sliding", commit=5, buffer=0)


def swept(scenario, key, value, metric):
    points = value * 1.06 ** np.linspace(-1, 1, 9)
    table = sq.sweep(scenario, {key: points, "seed": range(1000, 1020)})
    return np.polyfit(np.log(points), table[metric].to_numpy().reshape(9, -1).mean(1), 1)[0] / value


def test_with_no_queue_every_slope_is_exact_and_the_cycle_has_none():
    keys = ["qec.link.latency", "qec.apply", "qec.readout", "qec.cycle"]
    slopes = sq.sensitivity(UNIFORM.replace({"qec.apply": "1 ns"}), keys, metric="reaction.p99")
    assert slopes["gradient"].tolist() == pytest.approx([2, 1, 1, 0], rel=1e-9, abs=0)
    assert slopes["method"].str.startswith(f"smoothed {BACKWARD}").all()


def test_patches_that_take_turns_have_the_slopes_of_their_turns():
    """Six patches on two lanes are done after one, two or three decodes."""
    scenario = stream("0.3 us", lanes=2, rounds=100, patches=6)
    for metric, turns in (("reaction.mean", 2), ("reaction.p99", 3)):
        slopes = sq.sensitivity(scenario, ["qec.decoder", "qec.link.latency"], metric=metric)
        assert slopes["gradient"].tolist() == pytest.approx([turns, 2], rel=1e-9)
        assert slopes["method"].str.endswith(BACKWARD).all() and not slopes["error"].any()


@pytest.mark.long_runs
@pytest.mark.parametrize("metric", ["reaction.mean", "reaction.p99"])
def test_the_jumps_of_windows_that_miss_their_turn_are_counted(metric):
    slopes = sq.sensitivity(POOLED, ["qec.decode_speedup", "qec.cycle"], metric=metric)
    expected = [swept(POOLED, key, row["value"], metric) for key, row in slopes.iterrows()]
    assert slopes["gradient"].tolist() == pytest.approx(expected, rel=0.12)
    assert slopes["method"].str.contains(f"{BACKWARD}.*with the jumps").all()


@pytest.mark.long_runs
def test_more_keys_take_no_more_runs(monkeypatch):
    runs, run = [], dispatch.run
    monkeypatch.setattr(dispatch, "run", lambda p, how: runs.append(len(p.seed)) or run(p, how))
    keys = ["qec.cycle", "qec.decode_speedup", "qec.link.latency", "qec.transfer_speedup"]
    sq.sensitivity(POOLED, keys[:1])
    with_one = sum(runs)
    sq.sensitivity(POOLED, keys)
    assert sum(runs) == 2 * with_one


@pytest.mark.long_runs
def test_an_effect_that_makes_operations_overtake_gets_differences():
    """A late syndrome joins the next burst. A derivative would miss that jump."""
    tail = {"kind": "tail", "probability": 0.03, "delay": "2.5 us"}
    scenario = POOLED.replace({"qec.decoder": "2.5 us", "qec.effects": [tail], ROUNDS: 3000})
    slopes = sq.sensitivity(scenario, ["qec.cycle"])
    assert slopes["method"].item().startswith("difference")
    expected = swept(scenario, "qec.cycle", 1e-6, "reaction.mean")
    assert slopes["gradient"].item() == pytest.approx(expected, rel=0.1)


def test_a_key_at_a_tie_gets_a_difference_and_both_its_sides():
    """Six readouts leave one lane just as fast as their applies can take them."""
    scenario = stream("0.3 us", lanes=6, rounds=100, patches=6, readout="0.1 us", apply="0.1 us")
    slopes = sq.sensitivity(scenario, ["qec.apply", "qec.link.latency"])
    assert slopes["gradient"].tolist() == pytest.approx([(1 + 3.5) / 2, 2], rel=0.03)
    assert slopes["method"].str.split().str[0].tolist() == ["difference", "derivative"]
    assert "is 1 below its value and 3.5 above it" in " ".join(slopes.attrs["notes"])


def test_a_users_gradient_is_the_same_and_drops_the_metrics_that_it_does_not_use(monkeypatch):
    from sqec_jax.studies.gradients import traced_runs

    asked, slopes_of = [], traced_runs.SampledSlopes
    monkeypatch.setattr(
        traced_runs, "SampledSlopes", lambda *a: asked.append(a[2]) or slopes_of(*a)
    )
    design = sq.Design(UNIFORM, ["qec.decode_speedup", "qec.link.latency"])
    with jax.enable_x64(True):
        mean = jax.grad(lambda d: sq.metrics(d, "recurrence", reaction=True)["reaction.mean"])
        slopes = jax.device_get(jax.jit(mean)(design).values)
    assert list(slopes.values()) == pytest.approx([-3e-6, 2], rel=0.01)
    assert len(asked) == 1 and "makespan" not in asked[0]
