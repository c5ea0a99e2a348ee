"""The report's verdict, the fixes that it advises, and what a result warns of."""

import re
import warnings

import pytest

import sqec_jax as sq
from sqec_jax.cli.common import value_of

ONE_STREAM = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 400})
FREE = {"qec.max_outstanding": "unbounded", "qec.transfer": "pipelined"}


def run(changes):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = sq.simulate(ONE_STREAM.replace(changes), "explicit")
    return result, [str(warning.message) for warning in caught]


def rows(result):
    return {line[:13].strip(): line[13:] for line in str(result).split("\n\n")[0].splitlines()}


def test_the_report_leads_with_the_pace_and_not_the_busiest_resource():
    result, _ = run({})
    assert list(rows(result))[:3] == ["Keeps up", "Pace", "Fix"]
    assert rows(result)["Pace"].startswith("set by the round trip")
    # A round takes 15.132 + 2 x 3.84 us on a cpu lane, and 1.265 us more in all.
    assert [limit["needs"] for limit in result.limits.values()] == [25, 23, 1]
    assert result.bottleneck == "cpu"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"qec.transfer": "pipelined"},
        {**FREE, "qec.patches": 5},
        {**FREE, "qec.windowing": "parallel", "qec.decoder": "40 us"},
        {**FREE, "qec.decoder": {"samples": ["1 us", "1 s"], "counts": [99_999, 1]}},
    ],
)
def test_the_advised_fix_keeps_up(changes):
    result, _ = run(changes)
    advised = re.findall(r"([\w.]+) = (\S+) or more", rows(result)["Fix"])
    assert advised and not result.keeps_up
    fixed = {key: value_of(text) for key, text in advised}
    assert run(changes | fixed)[0].keeps_up
    for key, value in fixed.items():
        assert not run(changes | fixed | {key: value - 1})[0].keeps_up


def test_a_chain_of_windows_is_fixed_by_speed_and_not_by_lanes():
    changes = {**FREE, "qec.windowing": "sliding", "resources.cpu": 1}
    fix = rows(run(changes)[0])["Fix"]
    assert fix.startswith("a decoder 5.05x as fast") and "resources" not in fix
    assert run(changes | {"qec.decode_speedup": 5.05})[0].keeps_up


def test_a_result_with_other_stages_and_no_limits_prints():
    record = run({})[0].to_dict()
    del record["limits"]
    record["stages"]["matching"] = record["stages"]["decode"]
    text = sq.Result(record | {"paced_by": "fullest lane"}).report(details=True)
    assert "set by fullest lane" in text and "matching" in text


TAIL = {"samples": ["0.5 us", "100 us"], "counts": [999, 1]}
FAULT = [{"kind": "fault", "probability": 1e-4, "delay": "1 ms"}]


@pytest.mark.parametrize(
    ("changes", "words", "enough"),
    [
        ({"qec.decoder": TAIL}, "too short for its tail", 10_000),
        ({"qec.decoder": {"samples": ["1 us", "2 us"]}}, "p99 and p99.9", 10_000),
        ({"qec.decoder": {"samples": ["1 us"] * 500, "replay": True}}, "400 of 500", 10_000),
        ({"qec.decoder": "0.5 us", "qec.effects": FAULT}, "too short for the effect", None),
    ],
)
def test_a_short_run_says_so(changes, words, enough):
    result, said = run(FREE | changes)
    assert words in " ".join(said) and words in " ".join(result.notes)
    if enough:
        assert run(FREE | changes | {"jobs.0.stages.0.rounds": enough})[1] == []


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"qec.window": 9, "qec.charge": "share"}, "qec.window and qec.charge"),
        ({"qec.batch": 9}, "qec.batch"),
        ({"qec.error_rate": 0.01}, "qec.error_rate"),
        ({"qec.commit": 3, "qec.buffer": 3}, "qec.commit and qec.buffer"),
        ({"qec.cold_start": True}, "qec.cold_start"),
        ({"qec.decoder": {"samples": ["1 us"]}, "qec.batch": 9}, "qec.batch"),
        ({"qec.decoder": "generic", "qec.batch": 9}, "qec.batch"),
        ({"qec.decoder": "paper/surface-mwpm", "qec.device": "gpu"}, "qec.device"),
        ({"qec.placement": "controller", "qec.link": "nvlink"}, "qec.link"),
        ({"qec.placement": "controller", "qec.effects": ["link-tail"]}, "qec.effects.link-tail"),
        ({"qec.link.control_latency": "1 s"}, "qec.link.control_latency"),
        ({"qec.syndrome_bytes": 9, "qec.syndrome_bits": 8}, "qec.syndrome_bits"),
        ({"qec.controller": "asic", "qec.readout": "1 us", "qec.apply": "1 us"}, "qec.controller"),
        ({"seed": 7}, "seed"),
    ],
)
def test_an_idle_key_is_named_and_is_indeed_idle(changes, names):
    result, said = run(changes)
    assert [text.partition(" ha")[0] for text in said] == [names]
    assert f"{said[0]}." in result.notes
    idle = tuple(name.removesuffix(".link-tail") for name in names.split(" and "))
    without = {key: value for key, value in changes.items() if key not in idle}
    assert run(without)[0].makespan == result.makespan


def test_a_key_that_acts_in_one_interval_is_not_idle():
    stages = [{"rounds": 9}, {"rounds": 9, "windowing": "sliding"}]
    assert run({**FREE, "qec.commit": 2, "jobs.0.stages": stages})[1] == []
    assert "'gpu' and 'GPU'" in run({"resources.GPU": 2})[1][0]
