"""Derivatives against finite differences of the explicit engine, and what is built on them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sqec_jax as sq
from sqec_jax.plan.key_values import changes_for, value_of

QEC = sq.Qec(
    distance=5,
    cycle="1.13 us",
    decoder="paper/surface-mwpm",
    link=sq.Link("0.41 us", "0.1 GB/s"),
    cold_start="31 us",
)
CONTENDED = sq.Scenario(
    QEC,
    [
        sq.Job([sq.Classical("cpu", "0.1 ms"), sq.Protected(rounds=900), sq.Send("1 kB")]),
        sq.Job([sq.Classical("decoder", "0.7 ms"), sq.Protected(rounds=500)], arrival="1.0037 ms"),
    ],
    tick="1 fs",
)
KEYS = [
    *("qec.cycle", "qec.decoder", "qec.readout", "qec.link.latency", "qec.link.bandwidth"),
    *("qec.decoder.beta_d", "qec.cold_start", "qec.transfer_speedup", "jobs.1.stages.0.duration"),
]
STREAM = sq.Scenario(
    sq.Qec(distance=3, cycle="1 us", decoder="5 us", transfer="pipelined", max_outstanding=4),
    [sq.Job([sq.Protected("1 s")])],
)
STREAM_KEYS = ["qec.cycle", "qec.decoder", "qec.link.latency"]


def central_difference(scenario, key, measure, step=1e-5):
    value = value_of(scenario, key).number
    low, high = (
        measure(
            sq.simulate(scenario.replace(changes_for(scenario, {key: value * factor})), "explicit")
        )
        for factor in (1 - step, 1 + step)
    )
    return (high - low) / (2 * step * value)


@pytest.mark.parametrize(
    ("metric", "measure"),
    [
        ("makespan", lambda r: r.makespan),
        ("stages.syndrome.wait", lambda r: r.stages.loc["syndrome", "wait"]),
    ],
)
def test_exact_gradients_match_finite_differences(metric, measure):
    slopes = sq.sensitivity(CONTENDED, KEYS, metric=metric)
    expected = [central_difference(CONTENDED, key, measure) for key in KEYS]
    assert slopes["gradient"].tolist() == pytest.approx(expected, rel=1e-3, abs=0)
    assert np.count_nonzero(expected) >= 7
    base = measure(sq.simulate(CONTENDED, "explicit"))
    assert np.allclose(slopes["elasticity"], slopes["gradient"] * slopes["value"] / base)


@pytest.mark.filterwarnings("ignore:the run is too short")
def test_gradients_pass_through_windows_patches_and_effects():
    changes = {
        "max_outstanding": "unbounded",
        "windowing": "sliding",
        "patches": 2,
        "cold_start": 0,
    }
    changes["effects"] = [{"kind": "machine", "slowdown": 0.3}]
    scenario = CONTENDED.replace({f"qec.{key}": value for key, value in changes.items()})
    scenario = scenario.replace({"jobs.1.stages.0.duration": "0.1 ms", "qec.transfer": "pipelined"})
    keys = ["qec.cycle", "qec.decoder", "qec.link.latency"]
    expected = [central_difference(scenario, key, lambda r: r.makespan, 1e-6) for key in keys]
    slopes = sq.sensitivity(scenario, keys, metric="makespan")
    assert slopes["gradient"].tolist() == pytest.approx(expected, rel=1e-3)


def test_whole_numbers_get_exact_differences():
    scenario = CONTENDED.replace({"qec.code": "color"})
    slopes = sq.sensitivity(scenario, ["resources.decoder", "qec.distance"])
    base, lanes, distance = (
        sq.simulate(scenario.replace(change), "explicit").makespan
        for change in ({}, {"resources.decoder": 2}, {"qec.distance": 7})
    )
    assert slopes["gradient"].tolist() == [lanes - base, (distance - base) / 2]
    assert slopes["method"].iloc[1] == "difference of recurrence to 7"


@pytest.mark.parametrize("mode", ["recurrence", "fluid"])
def test_the_pure_function_under_jit_vmap_and_grad(mode):
    design = sq.Design(STREAM, STREAM_KEYS)
    # Paced by the decoder; by the round trip; saturated exactly; at zero times; out of range.
    points = [
        (1e-6, 5e-6, 1e-6),
        (1e-6, 1e-6, 9e-6),
        (1e-6, 1e-6, 1e-7),
        (1e-6, 0, 0),
        (0, 1e-6, 0),
    ]
    with jax.enable_x64(True):
        batch = design.replace(dict(zip(STREAM_KEYS, jnp.array(points).T, strict=True)))
        run = jax.jit(jax.vmap(jax.value_and_grad(lambda d: sq.metrics(d, mode)["makespan"])))
        makespans, slopes = jax.device_get(run(batch))
    slopes = np.array([slopes.values[key] for key in STREAM_KEYS]).T
    # T / cycle rounds, each of which takes the decode time, or a quarter of the round trip.
    assert makespans[:4] == pytest.approx([5, 20.26506 / 4, 1, 1], rel=1e-4)
    assert slopes[0] == pytest.approx([-5e6, 1e6, 2], rel=1e-3)
    assert slopes[1] == pytest.approx([-19.26506e6 / 4, 0.25e6, 0.5e6], rel=1e-3)
    assert np.isfinite(slopes[:4]).all() and np.isnan(makespans[4])
    if mode == "recurrence":
        assert makespans[0] == sq.simulate(STREAM.replace({"qec.link.latency": 1e-6})).makespan


def test_fixed_rounds_leave_out_the_ceiling():
    slopes = sq.sensitivity(STREAM, ["qec.cycle"], rounds="fixed")
    # Only the first cycle is on the critical path.
    assert slopes["gradient"].iloc[0] == pytest.approx(1)


def test_what_cannot_be_differentiated_is_refused():
    with pytest.raises(RuntimeError, match="enable_x64"):
        sq.metrics(sq.Design(STREAM, STREAM_KEYS))
    for keys, message in (
        (["qec.placement"], "holds no number"),
        (["qec.link.latencyy"], "did you mean 'latency'"),
        (["qec.cycle", "qec.cycle"], "once"),
        (["tick"], "not continuous"),
    ):
        with pytest.raises(sq.InputError, match=message):
            sq.sensitivity(STREAM, keys)
    with pytest.raises(sq.InputError, match="use recurrence or fluid"):
        sq.sensitivity(STREAM, ["qec.cycle"], "staged-fluid", metric="reaction.mean")


BOUNDS = {"qec.decoder": ("0.5 us", "20 us"), "qec.link.latency": (2e-7, 1e-5)}


def price(values):
    return 30e-6 / values["qec.decoder"] + 8e-6 / values["qec.link.latency"]


@pytest.fixture(scope="module")
def dense_grid():
    grid = {
        "qec.decoder": np.geomspace(5e-7, 2e-5, 120),
        "qec.link.latency": np.geomspace(2e-7, 1e-5, 120),
    }
    table = sq.sweep(STREAM, grid)
    return table.assign(cost=price(table))


@pytest.mark.long_runs
def test_the_least_makespan_for_a_budget(dense_grid):
    best = sq.optimize(STREAM, BOUNDS, price, budget=20)
    assert best.cost <= 20 and best.cost == pytest.approx(price(best.values))
    assert best.makespan == sq.simulate(STREAM.replace(best.values)).makespan
    assert best.makespan <= 1.01 * dense_grid.query("cost <= 20")["makespan"].min()


@pytest.mark.long_runs
def test_the_cheapest_design_for_a_deadline(dense_grid):
    best = sq.optimize(STREAM, BOUNDS, price, deadline="3 s")
    assert best.makespan <= 3
    assert best.cost <= 1.01 * dense_grid.query("makespan <= 3")["cost"].min()


def test_bad_searches_are_refused():
    for arguments, message in (
        ({"cost": price}, "either a budget or a deadline"),
        ({"cost": lambda values: values["typo"], "budget": 1}, "cost: .* KeyError"),
        ({"cost": price, "budget": 1, "bounds": {"qec.cycle": (2e-6, 1e-6)}}, "out of order"),
    ):
        with pytest.raises(sq.InputError, match=message):
            sq.optimize(STREAM, **{"bounds": BOUNDS, **arguments})


def test_a_profiles_uncertainty_reaches_the_makespan():
    covariance = np.diag([0.03**2, (0.04 / np.log(3)) ** 2, 0, 0, 0])
    profile = sq.Profile(
        "fitted", 2e-6, "round", beta_d=1.0, covariance=tuple(map(tuple, covariance))
    )
    interval = sq.uncertainty(STREAM.replace({"qec.decoder": profile}), draws=4000)
    # The decoder sets the pace, and the logarithm of its time has a deviation of 0.05.
    expected = [6 * np.exp(z * 0.05) for z in (0, -1.96, 1.96)]
    assert interval[:3] == pytest.approx(expected, rel=0.007)
    with pytest.raises(sq.InputError, match="no fitted uncertainty"):
        sq.uncertainty(STREAM)


def test_another_scenario_of_the_same_shape_compiles_nothing():
    keys, compiled = ["qec.cycle", "qec.decoder", "resources.cpu"], []
    first = sq.load("example:mixed-4")
    second = first.replace({"qec.cycle": "1.3 us", "qec.decoder": "3 us", "qec.distance": 7})
    sq.sensitivity(first, keys, "fluid")

    def listen(event, seconds, **about):
        compiled.extend([about] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        table = sq.sensitivity(second, keys, "fluid")
        assert not compiled
        with jax.enable_x64(True):
            slopes = jax.jacfwd(lambda d: sq.metrics(d)["makespan"])(sq.Design(second, keys[:2]))
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert table["gradient"].tolist()[:2] == pytest.approx(
        [float(slopes.values[k]) for k in keys[:2]]
    )
