"""What a decode is charged, replay, and loads from expected times."""

import jax
import numpy as np
import pandas as pd
import pytest

import sqec_jax as sq
from sqec_jax.timing.evidence import Span, Tie

pytestmark = pytest.mark.filterwarnings("ignore:the run is too short")


def design(decoder, rounds=200, lanes=1, **qec):
    """Only the decode takes time."""
    idle = {"readout": "0 s", "apply": "0 s", "placement": "controller", "apply_on": "frame"}
    settings = {"distance": 9, "cycle": "1 us", "max_outstanding": "unbounded", **idle, **qec}
    return sq.Scenario(
        qec=sq.Qec(decoder=decoder, **settings),
        resources={"controller": lanes, "frame": 1},
        jobs=[sq.Job([sq.Protected(rounds=rounds)])],
    )


def run(*given, **keys):
    return sq.simulate(design(*given, **keys), "explicit").to_dict()


def decodes(scenario, patch=0):
    """A patch's decode times in microseconds, by round number."""
    rows = sq.trace(scenario, 0, "1 s", mode="explicit").table
    rows = rows[(rows["stage"] == "decode") & (rows["patch"] == patch)].sort_values("round")
    return np.rint((rows["end"] - rows["start"]) * 1e6).astype(int).tolist()


AT_R_EQUALS_D = {"ties": (Tie("rounds", 1.0, (1, 0, 0, 0)),)}
SHOTS = [
    sq.Profile("tied", 1e-8, "shot", beta_d=3, **AT_R_EQUALS_D),
    sq.Profile("bare", 1e-8, "shot", beta_d=3),
    sq.Profile("long", 1e-7, "shot", beta_d=3, measured=(Span("rounds", 90, 90),)),
    sq.Profile("rounds", 1e-8, "round", beta_d=2),
    sq.Profile("follows", 1e-8, "shot", beta_d=2, beta_r=1),
    sq.Profile("calls", 1e-6, "batch", beta_d=3, measured=(Span("batch", 100, 100),)),
    {"samples": ["7.29 us"], "per": "shot"},
    {"samples": ["0.81 us"], "per": "round"},
    {"samples": ["14.58 us"], "per": "window", "rounds": 18},
    {"samples": ["729 us"], "per": "call", "batch": 100},
]


@pytest.mark.parametrize("decoder", SHOTS)
def test_a_decode_pays_for_its_rounds(decoder):
    for windowing, load in (("none", 0.81), ("sliding", 1.62), ("parallel", 1.215)):
        result = run(decoder, windowing=windowing)
        assert result["load"] == pytest.approx(load, rel=1e-6)
        assert result["keeps_up"] == (load < 1)


def test_a_time_of_nothing_stated_is_one_decode():
    assert run({"samples": ["4.5 us"]})["load"] == 4.5
    assert run({"samples": ["4.5 us"]}, windowing="sliding")["load"] == 0.5


def test_a_share_that_fills_the_cycle_exactly_keeps_up():
    result = run({"samples": ["7 us"], "per": "shot"}, distance=7)
    assert (result["load"], result["keeps_up"]) == (1, True)


# 10 ns d^2 r, and 1 ns d^2 r^2.
BY_DISTANCE = {
    "per": "shot",
    "parts": [{"distance": d, "samples": [f"{5 * d**3} ns", f"{15 * d**3} ns"]} for d in (3, 5, 9)],
}
BY_SIZE = {
    "parts": [
        {"distance": d, "rounds": r, "samples": [f"{d * d * r * r} ns"]}
        for d in (3, 9)
        for r in (d, 4 * d)
    ]
}


@pytest.mark.parametrize("d", [3, 7, 9, 13])
def test_times_follow_distance_and_size(d):
    assert run(BY_DISTANCE, distance=d)["load"] == pytest.approx(0.01 * d * d, rel=1e-5)
    assert run(BY_SIZE, distance=d)["load"] == pytest.approx(0.001 * d**3, rel=1e-5)
    sliding = run(BY_SIZE, distance=d, windowing="sliding")
    assert sliding["load"] == pytest.approx(0.004 * d**3, rel=1e-5)


@pytest.mark.parametrize(
    "decoder", [SHOTS[0], SHOTS[6], BY_DISTANCE, {**BY_DISTANCE, "replay": True}, BY_SIZE]
)
@pytest.mark.filterwarnings("ignore:seed has no effect")
def test_a_sweep_gives_the_integers_of_single_runs(decoder):
    scenario = design(decoder, rounds=60, windowing="parallel", patches=2)
    keys = {"qec.distance": [3, 7, 9, 9], "qec.commit": [2, 7, 5, 1], "qec.buffer": [0, 3, 9, 2]}
    keys["seed"] = [0, 1, 2, 3]
    rows = [dict(zip(keys, row, strict=True)) for row in zip(*keys.values(), strict=True)]
    singles = [sq.simulate(scenario.replace(row), "explicit").to_dict() for row in rows]
    table = sq.sweep(scenario, pd.DataFrame(rows), "explicit")
    assert table["exact.makespan"].tolist() == [one["exact"]["makespan"] for one in singles]
    assert table["load"].tolist() == pytest.approx([one["load"] for one in singles], rel=1e-12)


RECORDING = {"samples": [f"{time} us" for time in (5, 1, 4, 4, 2, 3)], "replay": True}


@pytest.mark.parametrize("windowing", ["none", "sliding", "parallel"])
def test_each_patch_replays_in_order_from_its_own_place(windowing):
    scenario = design(RECORDING, distance=3, rounds=70, patches=2, windowing=windowing)
    assert decodes(scenario)[:8] == [5, 1, 4, 4, 2, 3, 5, 1]
    assert decodes(scenario, patch=1)[:8] == [4, 2, 3, 5, 1, 4, 4, 2]


def test_compiled_replay_equals_explicit_and_contracts():
    base = design(RECORDING, distance=3, rounds=2500, lanes=8, patches=2)
    for windowing in ("none", "sliding", "parallel"):
        scenario = base.replace({"qec.windowing": windowing, "qec.decode_speedup": 1.3})
        expected = sq.simulate(scenario, "explicit").to_dict()["exact"]
        assert sq.simulate(scenario, "certified").to_dict()["exact"] == expected
    assert sq.simulate(scenario, "scan").to_dict()["exact"] == expected


RARE_TAIL = {"samples": ["0.5 us", "1 s"], "counts": [999_999, 1]}
RARE_FAULT = [{"kind": "fault", "probability": 1e-6, "delay": "1 s"}]


@pytest.mark.parametrize("limit", ["unbounded", 8])
@pytest.mark.parametrize(("decoder", "effects"), [(RARE_TAIL, []), ("0.5 us", RARE_FAULT)])
@pytest.mark.filterwarnings("ignore:the QPU never stalled")
def test_a_tail_that_the_run_missed_still_counts(decoder, effects, limit):
    scenario = design(decoder, effects=effects, max_outstanding=limit)
    result = sq.simulate(scenario, "explicit").to_dict()
    assert result["stages"]["decode"]["service"] == pytest.approx(100e-6)
    assert result["load"] == pytest.approx(1.5, rel=1e-5)
    assert (result["keeps_up"], result["paced_by"]) == (False, "controller")
    assert sq.size(scenario, mode="explicit")["lanes"][0] == 2


def test_the_speed_up_of_a_share_has_its_gradient():
    scenario = design(SHOTS[6], rounds=900, windowing="sliding")
    with jax.enable_x64():
        varied = sq.Design(scenario, ["qec.decode_speedup"])
        slopes = jax.grad(lambda design: sq.metrics(design)["makespan"])(varied)
    slope = float(slopes.values["qec.decode_speedup"])
    assert slope == pytest.approx(-99 * 14.58e-6, rel=0.02)
