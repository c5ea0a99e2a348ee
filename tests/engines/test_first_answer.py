"""The default mode takes the explicit engine while that is quicker than compiling."""

import pytest

import sqec_jax as sq
from sqec_jax.arrays.plan import take
from sqec_jax.engines import compilations
from sqec_jax.engines.explicit.simulation import Simulation
from sqec_jax.plan.build import build

pytestmark = [
    pytest.mark.usefixtures("first_answer"),
    pytest.mark.filterwarnings("ignore:the run is too short"),
]


def stream(rounds):
    return sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": rounds})


def windows(**changes):
    sampled = sq.Distribution(samples=["4 us", "6 us", "15 us"])
    given = {"jobs.0.stages.0.protected": "500 us", "qec.decoder": sampled}
    return sq.load("example:free-running").replace(
        given | {f"qec.{key}": value for key, value in changes.items()}
    )


def path_of(result):
    return result.ledger["path"].item()


def without_ledger(result):
    return {key: value for key, value in result.to_dict().items() if key != "ledger"}


@pytest.mark.parametrize("scenario", [stream(500), windows()], ids=["paper", "events"])
def test_a_short_run_is_explicit_until_its_shape_is_compiled(scenario):
    first = sq.simulate(scenario)
    assert (path_of(first), first.ledger["reason"].item()) == ("explicit", "quicker than compiling")
    assert "Not fully contracted" not in str(first)

    assert path_of(sq.simulate(scenario, compiled=True)) != "explicit"
    later = sq.simulate(scenario)
    assert path_of(later) != "explicit"
    assert without_ledger(later) == without_ledger(first)


def test_a_long_run_compiles():
    assert path_of(sq.simulate(stream(10**9))) == "recurrence"


def test_short_runs_add_up_to_a_compilation(monkeypatch):
    seconds = compilations.explicit_work(build(stream(500))[0])[1]
    monkeypatch.setattr(compilations, "_PAPER_SECONDS", 2.5 * seconds)
    paths = [path_of(sq.simulate(stream(500))) for _ in range(4)]
    assert paths == ["explicit", "explicit", "recurrence", "recurrence"]


def test_a_run_that_outlasts_its_estimate_starts_again_compiled(monkeypatch):
    monkeypatch.setattr(compilations, "explicit_work", lambda plans: (1000.0, 1.0))
    result = sq.simulate(stream(10**9))
    assert (path_of(result), result.rounds) == ("recurrence", 10**9)


@pytest.mark.parametrize(
    "scenario", [stream(3000), windows(), windows(gate_every=30), windows(windowing="parallel")]
)
def test_the_estimate_is_near_the_events_taken(scenario):
    plans, _ = build(scenario)
    simulation, taken = Simulation(take(plans, 0)), 0
    while not simulation.run(100):
        taken += 100
    assert 0.5 < compilations.explicit_work(plans)[0] / taken < 2
