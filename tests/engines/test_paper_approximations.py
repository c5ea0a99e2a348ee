"""The paper's staged-fluid and mean-field models, against their equations."""

import pytest
from fluid_cases import LONG, US, design, estimate, rounds

import sqec_jax as sq

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")


def staged(scenario):
    return estimate(scenario, "staged-fluid").makespan / US


def test_staged_fluid_without_coupling_is_a_tandem_queue():
    scenario = design(decoder="6 us", transfer="link", lanes={"decoder": 2})
    assert staged(scenario) == pytest.approx(1 + 3.28 + 999 * 3)


def test_staged_fluid_goes_no_faster_than_the_cycle():
    assert staged(design(transfer="link")) == pytest.approx(1 + 0.48 + 999)


@pytest.mark.parametrize(("placement", "gamma", "w"), [("cpu", 1, 0.25), ("gpu", 2 / 3, 0.5)])
def test_staged_fluid_couples_the_endpoint(placement, gamma, w):
    scenario = design(decoder="6 us", latency="2 us", placement=placement)
    coupled = 1 + 10.08 + 999 * (6 + gamma * 4)
    assert staged(scenario) == pytest.approx(coupled + w * 999 * gamma * 4)


def test_staged_fluid_drains_a_light_shared_decode_as_one():
    scenario = design(decoder="1 us", latency="2 us", placement="cpu")
    assert staged(scenario) == pytest.approx(1 + 5.08 + 999 * 5 + 0.1 * 1000 * 4)


def test_staged_fluid_keeps_the_dedicated_lanes_work():
    scenario = design(sq.Job(LONG, count=3), decoder="6 us", transfer="link", lanes={"qpu": 3})
    assert staged(scenario) == pytest.approx(3 * 1000 * 6)


@pytest.mark.parametrize("decode", [0.5, 4])
def test_staged_fluid_corrects_for_replicas_by_its_telemetry(decode):
    jobs, service = 7, 1000 * (decode + 0.28)
    base = 1 + decode + 0.28 + 999 * max(1, decode)
    heavy = (0.08 + 0.10 * decode / (decode + 0.2)) * service * (jobs - 1) / jobs
    chi = 1 + 1.1 * (1 - 1 / jobs) / (1 + (service / 2000) ** 2)
    drain = 1 / (1 + ((base - 1000) / 1000) ** 2)
    now, area, chunks = 0.0, 0.0, []
    for demand in range(jobs, 0, -1):
        density = min(1, max(0, area / now - 1.5) / 1.5) if now else 0
        gates = 0.999 * min(1, (demand - 1) / 3) * density * drain
        chunks.append(min(0.95 * chi * service, 6.4 * service * gates))
        now += base + heavy + chunks[-1]
        area += (demand - 1) * (base + heavy + chunks[-1])
    assert max(chunks) > 0
    replicas = sq.Job(LONG, count=jobs)
    scenario = design(replicas, decoder=f"{decode} us", transfer="link", placement="cpu")
    assert staged(scenario) == pytest.approx(now)


def test_the_dynamic_mean_field_drains_the_load():
    def mean_field(scenario):
        return estimate(scenario, "mean-field-dynamic").completion[:2] / US

    assert mean_field(design()) == pytest.approx([1000, 0])
    assert mean_field(design(decoder="5.8 us", lanes={"decoder": 2})) == pytest.approx([3000, 0])
    # By 1,000 us, 4,000 us of work have come; the second interval brings 4,000 us more.
    both = design(LONG, [rounds(3000)], decoder="1.8 us", lanes={"qpu": 2})
    assert mean_field(both) == pytest.approx([4000, 8000])


def test_the_precomputed_mean_field_has_one_service_time():
    mixed = design([rounds(1000, decoder="2.6 us")], [rounds(3000)], decoder="0.2 us")
    assert estimate(mixed, "mean-field-dynamic").makespan == pytest.approx((2800 + 3000) * US)
    assert estimate(mixed, "mean-field-precomputed").makespan == pytest.approx(4000 * US)
