"""Fluid's model of programs, against closed forms and the explicit engine."""

import math
import random
from functools import partial

import jax
import numpy as np
import pytest
from random_programs import random_program

import sqec_jax as sq
from sqec_jax.base.precision import x64
from sqec_jax.engines.fluid.programs import walk
from sqec_jax.plan.build import build

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")
D = 7
SLOW_TAIL = sq.Distribution(edges=["1 us", "3 us", "6 us", "22 us"], counts=[80, 19, 1])


def machine(program, lanes=None, **settings):
    """Outside the decodes, a result takes 1.2 us."""
    link = sq.Link(latency="0.5 us", bandwidth="1e9 GB/s")
    qec = {"distance": D, "decoder": "3 us", "readout": "0.1 us", "apply": "0.1 us", "link": link}
    resources = {} if lanes is None else {"decoder": lanes}
    return sq.Scenario(qec | settings, workload={"program": program}, resources=resources)


def gates(qubits, count, seed=0):
    """T gates at random, and merges of neighbouring qubits."""
    builder, choice = sq.ProgramBuilder(), random.Random(seed)
    builder.idle(*((1, column) for column in range(qubits)))
    for _ in range(count):
        column = choice.randrange(qubits)
        if column and choice.random() < 0.3:
            builder.merge((1, column - 1), (1, column))
        else:
            builder.t_gate((1, column), (0, column))
    return builder.build()


def route(length):
    """A merge along a route, and then a group that waits for it."""
    builder, ends = sq.ProgramBuilder(), [(0, 0), (0, length + 1)]
    builder.idle(*ends)
    between = [(0, column) for column in range(1, length + 1)]
    merge = builder.merge(*ends, *between)
    builder.discard(*between)
    with builder.conditional(merge):
        builder.idle(*ends)
    return builder.build()


def both(scenario):
    return (sq.simulate(scenario, mode) for mode in ("fluid", "explicit"))


@pytest.mark.parametrize("length", [1, 2, 5, 40])
def test_a_gate_waits_for_a_buffer_and_then_for_each_window_across_the_merge(length):
    result = sq.simulate(machine(route(length), corrections=1), "fluid")
    wait = math.ceil(D + 1.2 + 3 * (length + 2))
    assert result.program["gate_wait"]["mean"] == pytest.approx(wait * 1e-6)
    assert (result.program["cycles"], result.program["ideal_cycles"]) == (3 * D + wait, 3 * D)


def test_a_long_route_takes_no_more_steps_than_a_short_one():
    def steps(length):
        [own] = walk.walks_of(build(machine(route(length)))[0])
        return (own.steps.slot != walk.SCRATCH).sum()

    assert steps(200) == steps(4)


def test_a_program_in_several_blocks_takes_the_same_path(monkeypatch):
    scenario = machine(gates(3, 60))
    whole = sq.simulate(scenario, "fluid").program
    monkeypatch.setattr(walk, "_USES_A_BLOCK", 150)
    monkeypatch.setattr(walk, "_walks", {})
    parts = sq.simulate(scenario, "fluid").program
    assert parts["ideal_cycles"] == whole["ideal_cycles"]
    assert parts["cycles"] == pytest.approx(whole["cycles"], rel=0.01)


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({}, 1e-9),
        ({"decoder": "6.5 us"}, 1e-9),
        ({"lanes": 3}, 0.1),
        ({"windowing": "none", "decoder": "0.7 us"}, 1e-9),
        ({"windowing": "parallel", "decoder": "9 us"}, 0.05),
        ({"decoder": SLOW_TAIL, "speculation": sq.Speculation("1 us", 0.8)}, 0.1),
    ],
    ids=["sliding", "a long chain", "few lanes", "no windows", "parallel", "guesses and draws"],
)
def test_it_follows_the_explicit_engine(settings, error):
    ours, exact = both(machine(gates(4, 80), **settings))
    assert exact.keeps_up and exact.program["stretch"] > 1.05
    for name in ("ideal_cycles", "groups"):
        assert ours.program[name] == exact.program[name]
    assert ours.program["stretch"] == pytest.approx(exact.program["stretch"], rel=error)
    assert ours.rounds == pytest.approx(exact.rounds, rel=error)
    assert ours.makespan == pytest.approx(exact.makespan, rel=error + 0.01)


PREDICTIONS = sq.Speculation("1 us", 0.8)
SLOW_LINK = sq.Link(latency="0.25 us", bandwidth="1e9 GB/s")


@pytest.mark.parametrize(
    "settings",
    [
        {"windowing": "parallel", "decoder": "9 us", "lanes": 4},
        {"windowing": "parallel", "decoder": SLOW_TAIL, "lanes": 2, "speculation": PREDICTIONS},
        {"windowing": "none", "decoder": "0.4 us", "lanes": 2},
        {"decoder": SLOW_TAIL, "lanes": 1, "batching": sq.Batching(8, "3 us")},
        {"decoder": SLOW_TAIL, "lanes": 4, "assignment": "patch"},
        {"decoder": "2 us", "lanes": 3, "transfer": "endpoint", "link": SLOW_LINK},
        {"then": [sq.Step("strong", "10 us", probability=0.2, latency="1 us")]},
    ],
    ids=["full", "full, guesses", "full, rounds", "batches", "wired", "endpoint", "then"],
)
def test_it_follows_queues_and_architectures(settings):
    ours, exact = both(machine(gates(4, 80), **settings))
    assert exact.keeps_up
    # The part that decoding adds, as the stretch itself would be near with no model at all.
    assert ours.program["stretch"] - 1 == pytest.approx(exact.program["stretch"] - 1, rel=0.25)


def test_the_makespan_has_the_wait_for_full_lanes_once():
    """The plan's own figure for these lanes is a load of 1.06, and the run's is below 1."""
    scenario = machine(
        gates(4, 80), 4, windowing="parallel", decoder="9 us", speculation=PREDICTIONS
    )
    ours, exact = both(scenario)
    assert exact.keeps_up
    assert ours.makespan == pytest.approx(ours.program["cycles"] * 1e-6, rel=0.02)
    assert ours.makespan == pytest.approx(exact.makespan, rel=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"batching": sq.Batching(2, "0.5 us")},
        {"batching": sq.Batching(4, "0.5 us"), "windowing": "none", "decoder": "0.2 us"},
    ],
    ids=["windows", "rounds"],
)
def test_the_last_batch_of_a_train_is_not_full(settings):
    ours, exact = (result.to_dict() for result in both(machine(gates(4, 80), **settings)))
    work = [result["stages"]["decode"]["service"] / result["rounds"] for result in (ours, exact)]
    assert work[0] == pytest.approx(work[1], rel=0.15)


def test_a_rare_step_that_can_outlast_the_program_does_not_keep_up():
    """Most runs are lucky. In the others, the step strikes one of the last windows."""
    step = sq.Step("strong", "400 us", probability=0.01)
    scenario = machine(gates(4, 4), windowing="parallel", then=[step])
    seeds = {"seed": range(40)}
    assert 20 < sq.sweep(scenario, seeds, "explicit")["keeps_up"].sum() < 40
    assert not sq.sweep(scenario, seeds, "fluid")["keeps_up"].any()


def test_one_late_syndrome_holds_up_all_later_windows_of_its_patch():
    """Each round's mean delay is only 0.3 us. Seeds differ much, so their means are compared."""
    tail = sq.Effect("tail", stages=["syndrome"], probability=0.01, delay="30 us")
    scenario = machine(gates(4, 80), effects=[tail])
    runs = [both(scenario.replace({"seed": seed})) for seed in range(6)]
    ours, exact = np.mean([[own.program["stretch"] for own in pair] for pair in runs], axis=0)
    assert exact > 2.3 and ours == pytest.approx(exact, rel=0.1)


def test_a_busy_phase_that_runs_away_does_not_keep_up():
    """Three lanes are enough for the mean patches, but not for the eight of the first phase."""
    builder = sq.ProgramBuilder()
    builder.idle(*((1, column) for column in range(8)))
    for _ in range(40):
        builder.t_gate((1, 0), (0, 0))
    builder.merge(*((1, column) for column in range(8)))
    builder.discard(*((1, column) for column in range(1, 8)))
    for _ in range(400):
        builder.idle((1, 0))
    result = sq.simulate(machine(builder.build(), lanes=3), "fluid")
    assert not result.keeps_up and result.program["stretch"] > 10
    assert result.to_dict()["paced_by"] == "decoder"


def test_a_batch_that_never_fills_holds_the_chain_up_for_its_whole_wait():
    """A window takes 3.1 us on average, which with the wait is more than the stride of 7 us."""
    scenario = machine(gates(4, 10), decoder=SLOW_TAIL, batching=sq.Batching(8, "4.5 us"))
    ours, exact = both(scenario)
    assert not exact.keeps_up and not ours.keeps_up


def test_any_legal_program_has_the_exact_ideal_and_about_the_exact_stretch():
    errors = []
    for seed in range(40):
        scenario = machine(random_program(random.Random(seed), 30), decoder="1 us")
        ours, exact = (result.program for result in both(scenario.replace({"seed": seed})))
        assert (ours["ideal_cycles"], ours["groups"]) == (exact["ideal_cycles"], exact["groups"])
        errors.append(abs(ours["stretch"] / exact["stretch"] - 1))
    assert np.mean(errors) < 0.05


GRID = {"qec.decoder": [1e-6, 3e-6, 6e-6, 8e-6], "resources.decoder": [1, 2, 3, 5]}


def test_a_design_that_falls_behind_never_looks_as_if_it_kept_up():
    scenario = machine(gates(4, 10))
    ours, exact = (sq.sweep(scenario, GRID, mode) for mode in ("fluid", "explicit"))
    assert (~exact["keeps_up"]).sum() >= 6 and ours["keeps_up"].sum() >= 4
    assert not (ours["keeps_up"] & ~exact["keeps_up"]).any()
    assert (ours["lower_bound"] <= exact["makespan"]).all()
    longer = sq.sweep(machine(gates(4, 80)), GRID, "fluid")
    assert (longer["program.stretch"][exact["load"] > 1.3] > 10).all()


def test_a_runaway_is_a_row_that_does_not_keep_up():
    result = sq.simulate(machine(gates(1, 120), decoder="70 us"), "fluid")
    assert not result.keeps_up and result.program["stretch"] > 1e6


def test_the_result_says_that_it_is_an_estimate():
    result = sq.simulate(machine(gates(4, 14)), "fluid")
    assert "with no waits; estimates" in str(result) and result.to_dict()["approximate"]
    assert "peak_decoders" not in result.program


def test_screening_finds_the_least_stretch(monkeypatch):
    from sqec_jax.studies import screen

    def quickly(scenario, designs, mode="explicit", **options):
        return sq.sweep(scenario, designs, mode, **options)

    monkeypatch.setattr(screen, "sweep", quickly)
    scenario = machine(gates(4, 6))
    table = sq.screen(scenario, GRID, 2, metric="program.stretch")
    least = np.sort(sq.sweep(scenario, GRID, "explicit")["program.stretch"])[:2]
    assert table["program.stretch"].tolist()[:2] == least.tolist()
    assert "dropped" in set(table["screening"]) and "dominated" not in set(table["screening"])


def test_optimisation_spends_the_budget_on_the_least_stretch(monkeypatch):
    from sqec_jax.studies import optimize

    def explicitly(scenario, designs, mode, **options):
        return sq.sweep(scenario, designs, mode.replace("recurrence", "explicit"), **options)

    monkeypatch.setattr(optimize, "sweep", explicitly)
    monkeypatch.setattr(optimize, "simulate", partial(sq.simulate, mode="explicit"))
    scenario, bounds = machine(gates(4, 10)), {"qec.decoder": ("1 us", "6 us")}
    best = sq.optimize(
        scenario,
        bounds,
        lambda values: 6e-6 / values["qec.decoder"],
        budget=3,
        starts=2,
        steps=60,
        metric="program.stretch",
    )
    # A faster decoder is never worse, and the budget buys one of 2 us.
    least = sq.simulate(scenario.replace({"qec.decoder": "2 us"}), "explicit").program["stretch"]
    assert 2e-6 <= best.values["qec.decoder"] < 2.3e-6
    assert best.tried["program.stretch"][0] == best.result.program["stretch"] == least


def test_only_a_program_has_a_stretch():
    with pytest.raises(sq.InputError, match="metric: the scenario has no program"):
        sq.screen(sq.load("example:one-stream"), {"qec.distance": [3]}, metric="program.stretch")


def test_the_slope_of_the_stretch_is_that_of_the_trend():
    scenario = machine(gates(4, 80))
    design = sq.Design(scenario, ["qec.decoder"])
    with x64():
        slope = jax.grad(lambda design: sq.metrics(design)["program.stretch"])(design)
    low, high = (
        sq.simulate(scenario.replace({"qec.decoder": time}), "explicit").program["stretch"]
        for time in ("2 us", "4 us")
    )
    assert float(slope.values["qec.decoder"]) == pytest.approx((high - low) / 2e-6, rel=0.2)
