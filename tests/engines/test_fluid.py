"""The approximate modes against closed forms and the explicit engine. Most share one kernel."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fluid_cases import FREE, LONG, ROOMY, US, design, estimate, exact, floats, outcome, rounds
from random_designs import plans_for, reference, uniform_plan

import sqec_jax as sq
from benchmarks.designs import shared_lane_set
from experiments.paper_cells import cells, scenario_for
from sqec_jax.arrays.plan import concatenate, is_shared, take
from sqec_jax.base.precision import x64
from sqec_jax.engines import dispatch, fluid
from sqec_jax.engines.outcome import Options, Status
from sqec_jax.results.columns import columns_of
from sqec_jax.results.totals import totals_of
from sqec_jax.sweeping.planning import batches_of

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")


@pytest.mark.parametrize(
    ("changes", "spacing", "trip"),
    [
        ({}, 1, 1.48),
        ({"decoder": "5 us"}, 5.2, 6.28),
        ({"decoder": "5 us", "transfer": "link"}, 5, 6.28),
        ({"decoder": "5 us", "lanes": {"decoder": 4}}, 6.28 / 2, 6.28),
        ({"decoder": "9 us", "lanes": {"decoder": 4}, "max_outstanding": 8}, 9.2 / 4, 10.28),
        ({"latency": "7 us", "transfer": "pipelined", "max_outstanding": 3}, 15.28 / 3, 15.28),
        ({"decoder": "5 us", "placement": "controller"}, 5.08, 6.08),
        ({"decoder": "5 us", "transfer": "link", **FREE}, 5, 6.28),
    ],
)
def test_one_stream_goes_at_its_cycle_time(changes, spacing, trip):
    assert estimate(design(**changes)).makespan == pytest.approx((trip + 999 * spacing) * US)


def test_a_stream_that_keeps_up_is_exact_in_every_metric():
    scenario = design([sq.Classical("cpu", "3 us"), rounds(500), rounds(7, cycle="3 us")])
    ours, theirs = estimate(scenario), exact(scenario)
    assert ours.stall == 0
    for mine, true in zip(ours, theirs, strict=True):
        assert floats(mine) == pytest.approx(floats(true), abs=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"cycle": "1.1 us", "decoder": "0.89 us", "latency": "0.28 us", "apply": "0.13 us"},
        {"cycle": "0.62 us", "decoder": "0.47 us", "latency": "0.79 us", "apply": "0.18 us"},
        {"decoder": "0.6 us", "readout": "0.4 us", "lanes": {"decoder": 2}},
        {"decoder": "0.7 us", "syndrome_bytes": 20_000, "lanes": {"controller": 2}},
    ],
)
def test_interleaving_explains_what_the_bound_misses(changes):
    scenario = design(**changes)
    makespan = exact(scenario).makespan
    assert fluid.lower_bound(uniform_plan(scenario))[0] < 0.97 * makespan
    assert estimate(scenario).makespan == pytest.approx(makespan, rel=0.002)


@pytest.mark.parametrize(
    ("patches", "lanes", "trip"),
    [(6, 2, 1 + 3 * 5 + 0.08), (24, 24, 1 + 5 + 0.08), (40, 8, 1 + 5 * 5 + 0.08)],
)
def test_one_cycle_in_flight_takes_its_patches_work_on_the_shared_lanes(patches, lanes, trip):
    lanes = {"decoder": lanes, "controller": patches}
    scenario = design(
        patches=patches, lanes=lanes, latency="1 us", decoder="3 us", max_outstanding=1
    )
    assert estimate(scenario).makespan == pytest.approx(1000 * trip * US, rel=0.01)


def test_patches_on_shared_lanes_are_close():
    scenario, candidates = shared_lane_set(60, seed=5)
    scenario = scenario.replace({"jobs.0.stages.0.rounds": 120})
    designs = [scenario.replace(row) for row in candidates.to_dict("records")]
    errors = [estimate(one).makespan / exact(one).makespan - 1 for one in designs]
    assert np.abs(errors).mean() < 0.005
    assert np.abs(errors).max() < 0.04


def convoy(patches, limit, lanes, **changes):
    lanes = dict(zip(("controller", "decoder"), lanes, strict=True))
    return design([rounds(200)], patches=patches, max_outstanding=limit, lanes=lanes, **changes)


SLOW = {"cycle": "4.1 us", "readout": "0.43 us", "latency": "2.7 us", "decoder": "4.5 us"}
CONVOYS = {
    "cycles that never meet": convoy(4, 3, (1, 8), **SLOW),
    "a convoy on the controller": convoy(
        24, 4, (1, 16), cycle="1.49 us", latency="0.3 us", apply="0.28 us", decoder="5.3 us"
    ),
    "a convoy on the decoder": convoy(3, 2, (2, 4), latency="2 us", decoder="3 us"),
    "more rounds in flight than are followed": convoy(150, 2, (100, 200), **SLOW),
}


@pytest.mark.parametrize("name", CONVOYS)
def test_cycles_go_at_the_pace_of_the_order_that_they_lock_into(name):
    assert estimate(CONVOYS[name]).makespan == pytest.approx(
        exact(CONVOYS[name]).makespan, rel=0.015
    )


def test_one_late_stall_does_not_keep_up():
    """The round trip creeps up for over 48 cycles, stalls one, and then fits in the window."""
    scenario, candidates = shared_lane_set(2000, seed=2)
    scenario = scenario.replace(
        {**candidates.to_dict("records")[1989], "jobs.0.stages.0.rounds": 120}
    )
    assert 0 < exact(scenario).stall < 0.1 * US and estimate(scenario).stall > 0
    roomier = scenario.replace({"qec.cycle": "4 us"})
    assert exact(roomier).stall == estimate(roomier).stall == 0


def test_streams_whose_rounds_can_collide_do_not_keep_up():
    """Alone, a round has 0.17 us to spare. The other stream's transfer takes 0.3 us."""
    tight = {"latency": "0.3 us", "decoder": "0.15 us", "transfer": "link", "max_outstanding": 2}
    lanes = {"qpu": 2, "decoder": 2, "controller": 2}
    scenario = design([rounds(100)], [rounds(100)], lanes=lanes, **tight)
    assert exact(scenario).stall > 0 and estimate(scenario).stall > 0
    in_turn = scenario.replace({"resources.qpu": 1})
    assert exact(in_turn).stall == estimate(in_turn).stall == 0


def test_candidates_that_share_measured_times_each_have_their_own_scale():
    decoder = sq.Distribution(edges=["1 us", "3 us", "9 us"], counts=[3, 1])
    speedups = np.array([0.5, 1, 3])
    scenario, grid = design(decoder=decoder, max_outstanding=1), {"qec.decode_speedup": speedups}
    table = sq.sweep(scenario, grid, "fluid", columns=["lower_bound"])
    assert table["makespan"].tolist() == pytest.approx(1e-3 * (1.28 + 3 / speedups))
    assert table["lower_bound"].tolist() == pytest.approx(1e-3 * (1.28 + 1 / speedups), rel=1e-5)


@pytest.mark.parametrize("mode", ["fluid", "staged-fluid", "mean-field-dynamic"])
def test_a_single_interval_needs_no_job_loop(mode):
    plan = uniform_plan(design(sq.Job([rounds(900)], arrival="7 us"), decoder="3 us"))
    assert fluid.shape_of(plan).alone
    direct = dispatch.run(plan, Options(mode))
    for ours, looped in zip(*map(jax.tree.leaves, (direct, outcome(plan, mode))), strict=True):
        assert ours == pytest.approx(looped, rel=1e-12)


def blocker(resource):
    return sq.Job([sq.Classical(resource, "700 us")], arrival="200 us")


CASES = {
    "classical work blocks the lane": design(LONG, blocker("cpu"), placement="cpu"),
    "classical work takes one of two lanes": design(
        LONG, blocker("cpu"), placement="cpu", decoder="4 us", max_outstanding=4, lanes={"cpu": 2}
    ),
    "jobs queue for the QPU": design(sq.Job([rounds(300), sq.Classical("gpu", "1 ms")], count=3)),
    "streams share a lane by their windows": design(
        LONG, [rounds(1000, max_outstanding=6)], decoder="5 us", lanes={"qpu": 2}
    ),
    "a slow stream leaves the rest to a fast one": design(
        LONG, [rounds(100, cycle="40 us")], decoder="3 us", lanes={"qpu": 2}
    ),
    "streams are held by different lanes": design(
        sq.Job(LONG, count=2),
        [rounds(900, placement="gpu", decoder="7 us")],
        decoder="2 us",
        lanes={"qpu": 3},
    ),
    "a cold start is paid once": design(sq.Job(LONG, count=2), cold_start="900 us"),
    "a second lane works through a cold start": design(cold_start="500 us", lanes={"decoder": 2}),
    "a cold start outlasts the rounds": design(cold_start="5 ms", lanes={"decoder": 2}),
    "a backlog catches up": design([rounds(3000)], blocker("cpu"), placement="cpu", **FREE),
    "free streams share a lane": design(
        sq.Job(LONG, count=2), decoder="2 us", transfer="link", lanes={"qpu": 2}, **FREE
    ),
    "patches": design(patches=6, decoder="1 us", lanes={"decoder": 2}, max_outstanding=8),
    "sliding windows": design(windowing="sliding", decoder="9 us", lanes={"decoder": 4}, **FREE),
    "parallel windows": design(windowing="parallel", decoder="20 us", transfer="link", **FREE),
    "gates": design(gate_every=10, decoder="3 us", lanes={"decoder": 8}, max_outstanding=8),
    "gates under backpressure": design(
        gate_every=10, decoder="3 us", transfer="link", max_outstanding=4
    ),
    "gates behind a backlog": design(
        LONG, gate_every=100, decoder="1.2 us", transfer="link", **FREE
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_fluid_follows_the_explicit_engine(name):
    ours, theirs = estimate(CASES[name]), exact(CASES[name])
    assert ours.completion == pytest.approx(floats(theirs.completion), rel=0.025)
    assert ours.busy == pytest.approx(floats(theirs.busy), rel=0.025)


@pytest.mark.parametrize(
    "name", ["streams share a lane by their windows", "free streams share a lane", "patches"]
)
def test_queues_follow_from_littles_law(name):
    ours, theirs = estimate(CASES[name]), exact(CASES[name])
    assert ours.stall == pytest.approx(float(theirs.stall), rel=0.02)
    assert ours.backlog_area == pytest.approx(float(theirs.backlog_area), rel=0.05)
    assert ours.wait.sum() == pytest.approx(float(theirs.wait.sum()), rel=0.1)


def test_a_lane_that_a_backlog_visits_three_times_stretches_time_three_times():
    scenario = design([rounds(1500)], gate_every=500, decoder="1.6 us", **FREE)
    by_the_load_alone = 500 * (1.8**2 + 1.8 + 1)
    ours, theirs = estimate(scenario).rounds, exact(scenario).rounds
    assert theirs > 1.4 * by_the_load_alone
    # The exact count swings about the trend, by a few percent, as the gates move.
    assert ours == pytest.approx(theirs, rel=0.05)


def test_effects_and_drawn_times_count_at_their_means():
    effects = [
        {"kind": "jitter", "sigma": "1 us"},
        {"kind": "tail", "probability": 0.5, "delay": "2 us"},
        {"kind": "retry", "probability": 0.4, "delay": "1 us"},
        {"kind": "machine", "slowdown": 0.25, "drift": 0.5, "ramp": 5000},
    ]
    decoder = sq.Distribution(edges=["1 us", "3 us", "9 us"], counts=[3, 1])
    plan = uniform_plan(design([rounds(8000)], effects=effects, decoder=decoder, max_outstanding=1))
    ours, theirs = take(dispatch.run(plan, Options("fluid")), 0), reference(plan, False)[0]
    assert ours.sampled[0, 2] == pytest.approx(8000 * 3 * US)
    assert ours.effects.sum((0, 1)) == pytest.approx(floats(theirs.effects).sum((0, 1)), rel=0.04)
    assert ours.end.max() == pytest.approx(theirs.end.max(), rel=0.02)


def test_the_papers_makespans():
    rows = cells().query("metric == 'makespan_s'")
    ours = [estimate(scenario_for(row)).makespan / 1e12 for row in rows.itertuples()]
    assert ours == pytest.approx(rows.value.tolist(), rel=0.006)


@pytest.mark.parametrize("hashed", [False, True])
@pytest.mark.parametrize("extended", [False, True])
def test_the_bound_is_never_above_the_exact_makespan(hashed, extended):
    plans = plans_for(range(1000, 1060), hashed=hashed, extended=extended, rounds=60)
    makespans = np.array([exact.end.max() for exact in reference(plans, False)])
    bounds = fluid.lower_bound(plans)
    assert (bounds <= makespans).all()
    assert np.median(bounds[makespans > 0] / makespans[makespans > 0]) > 0.7


@pytest.mark.parametrize(
    "changes", [{}, {"max_outstanding": 1}, {"decoder": "5 us", "lanes": {"decoder": 2}}]
)
def test_the_bound_is_met_where_no_round_waits_for_a_lane(changes):
    scenario = design([sq.Classical("cpu", "9 us"), rounds(101)], **changes)
    bound, makespan = fluid.lower_bound(uniform_plan(scenario))[0], exact(scenario).makespan
    assert makespan * (1 - 1e-8) < bound <= makespan


def test_a_candidates_bound_does_not_depend_on_its_batch():
    values = {"qec.decoder": np.linspace(1e-6, 9e-5, 200).round(12)}
    [batch], _ = batches_of(sq.load("example:mixed-4"), values)
    for plans in (batch.plans, plans_for(range(1000, 1020), hashed=True, extended=True)):
        alone = [fluid.lower_bound(take(plans, slice(row, row + 1)))[0] for row in range(20)]
        assert fluid.lower_bound(plans)[:20].tolist() == alone


def test_random_designs_are_finite_and_mostly_close():
    plans = plans_for(range(2000, 2060), extended=True, rounds=150)
    outcomes = concatenate([outcome(take(plans, slice(row, row + 1))) for row in range(60)])
    assert all(np.isfinite(a).all() and (a >= 0).all() for a in jax.tree.leaves(outcomes))
    makespans = np.array([exact.end.max() for exact in reference(plans, False)])
    errors = np.abs(outcomes.end.max(-1) - makespans) / np.maximum(makespans, 1)
    assert errors.mean() < 0.03


def test_hundreds_of_jobs_keep_their_order():
    random = np.random.default_rng(0)
    jobs = [
        sq.Job([sq.Classical("cpu", f"{length} us"), rounds(3)], arrival=f"{arrival} us")
        for length, arrival in random.integers(1, 40, (200, 2))
    ]
    scenario = design(*jobs, lanes={"cpu": 5})
    ours, theirs = (sq.simulate(scenario, mode).to_dict()["jobs"] for mode in ("fluid", "explicit"))
    for key in ("completion", "wait"):
        assert [job[key] for job in ours] == pytest.approx([job[key] for job in theirs])


def test_a_runaway_backlog_is_too_long():
    runaway = design([rounds(10**6)], gate_every=10, decoder="2 us", **FREE)
    assert outcome(uniform_plan(runaway)).status[0] == Status.TOO_LONG


def test_a_sweep_in_chunks_gives_what_the_pure_function_does():
    scenario = design(sq.Job([sq.Classical("cpu", "0.4 ms"), *LONG], count=3), placement="cpu")
    grid = {"qec.decoder": np.linspace(0.1e-6, 9e-6, 1700).round(12), "resources.cpu": [1, 2, 3]}
    table = sq.sweep(scenario, grid, "fluid")
    assert (table["lower_bound"] <= table["makespan"]).all()
    for _, row in table.iloc[::-250].iterrows():
        alone = estimate(scenario.replace(row[list(grid)].to_dict()))
        for metric in ("makespan", "stall", "backlog_area"):
            assert row[metric] == pytest.approx(getattr(alone, metric) / 1e12, rel=1e-9)


def test_gradients_match_differences_and_are_never_nan():
    def traced(time, duration, plan):
        pipelines = replace(plan.pipelines, time=time, hold=time)
        steps = replace(plan.steps, duration=duration, rounds=1.0 * plan.steps.rounds)
        return replace(plan, pipelines=pipelines, steps=steps)

    def everything(*arguments):
        plan = traced(*arguments)
        totals = totals_of(plan, fluid.outcome(plan, "fluid", ROOMY))
        return totals.makespan[0] + 0 * (totals.stall + totals.backlog_area)[0]

    def slopes(scenario):
        plan = uniform_plan(scenario)
        return plan, gradient(1.0 * plan.pipelines.time, 1.0 * plan.steps.duration, plan)

    gradient, zero = jax.jit(jax.grad(everything, (0, 1))), "0 s"
    with x64():
        scenario = CASES["streams share a lane by their windows"]
        _, (by_time, _) = slopes(scenario)
        slower = estimate(scenario.replace({"qec.decoder": "5.001 us"})).makespan
        difference = (slower - estimate(scenario).makespan) / 1000
        assert by_time[0, :, 2].sum() == pytest.approx(difference, rel=1e-6)

        _, (by_time, by_duration) = slopes(CASES["classical work blocks the lane"])
        assert by_time[0, 0].tolist() == pytest.approx([1, 1, 1, 1, 1, 1000])
        assert by_duration[0, 1] == pytest.approx(1)

        scenario = CONVOYS["a convoy on the decoder"]
        _, (by_time, _) = slopes(scenario)
        slower = exact(scenario.replace({"qec.decoder": "3.001 us"})).makespan
        difference = (slower - exact(scenario).makespan) / 1000
        assert by_time[0, 0, 2] == pytest.approx(difference, rel=0.02)

        nothing = {"decoder": zero, "readout": zero, "apply": zero, "latency": zero}
        awkward = [design(decoder="0.8 us"), design(**nothing), design(**nothing, **FREE)]
        for scenario in [*awkward, *CASES.values(), *CONVOYS.values()]:
            assert all(jnp.isfinite(slope).all() for slope in slopes(scenario)[1])


def test_the_pure_function_says_what_it_needs():
    plan = uniform_plan(design())
    with pytest.raises(RuntimeError, match="enable_x64"):
        fluid.outcome(plan)
    with x64(), pytest.raises(sq.InputError, match="approximate mode"):
        fluid.outcome(plan, "scan")


def test_shared_arrays_give_the_same_table_as_copies():
    """Many candidates take shortcuts through the arrays that they all share."""
    scenario, size = sq.load("example:mixed-4"), 300
    values = {"qec.decoder": np.linspace(1e-6, 9e-5, size).round(12)}
    [batch], _ = batches_of(scenario, values)
    outcome = dispatch.run(batch.plans, Options("fluid"))
    copies = jax.tree.map(np.array, batch.plans)
    assert is_shared(batch.plans.steps.resource) and not is_shared(copies.steps.resource)
    ours, theirs = (columns_of(plans, outcome, batch.layout) for plans in (batch.plans, copies))
    np.testing.assert_equal(ours, theirs)
