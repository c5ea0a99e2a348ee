"""Every sort of value reads as words, with nothing of Python in it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sqec_jax as sq
from sqec_jax.report.values import described

COUNTS = [
    {"distance": d, "rounds": d, "error_rate": p, "shots": 10**12, "errors": round(errors)}
    for d in (3, 5, 7)
    for p in (0.001, 0.002)
    for errors in [1e9 * d * (p / 0.01) ** ((d + 1) / 2)]
]
PARTS = [{"distance": 3, "samples": ["1 us"]}, {"distance": 5, "samples": ["2 us", "4 us"]}]
PROFILE = sq.Profile("mine", 1e-6, "round")
STEP = {"name": "b", "decoder": {"samples": ["9 us"]}, "batching": {"size": 4, "wait": "1 us"}}
CASES = [
    ("decoder", {"samples": ["1 us", "3 us"]}, "random times, with a mean of 2 us"),
    (
        "decoder",
        {"samples": ["1 us"], "replay": True, "source": "t.csv", "per": "round"},
        "recorded times from t.csv, with a mean of 1 us, each of one round",
    ),
    (
        "decoder",
        {"edges": ["1 us", "3 us"], "counts": [5], "period": 8},
        "random times, with a mean of 2 us, repeating every 8 rounds",
    ),
    ("decoder", {"p50": "1 us", "max": "2 us"}, "random times, with p50 = 1 us, max = 2 us"),
    ("decoder", {"parts": PARTS}, "random times, with means of 1 us to 3 us over 2 measured sizes"),
    ("decoder", PROFILE, "the profile mine"),
    ("decoder", {"profile": PROFILE, "beta_d": 2}, "profile = the profile mine, beta_d = 2"),
    (
        "then",
        [STEP],
        "(name = b, decoder = (random times, with a mean of 9 us), "
        "batching = (size = 4, wait = 1 us))",
    ),
    (
        "effects",
        ["thermal", {"kind": "jitter", "sigma": "5 ns", "stages": ["decode"]}],
        "thermal, (kind = jitter, stages = decode, sigma = 5 ns)",
    ),
    ("link", "nvlink", "nvlink"),
    ("link", {"latency": "1 us", "bandwidth": "1 GB/s"}, "latency = 1 us, bandwidth = 1 GB/s"),
    ("code", {"checks": 8, "data_qubits": 9}, "checks = 8, data_qubits = 9"),
    ("speculation", {"latency": "1 us", "accuracy": 0.9}, "latency = 1 us, accuracy = 0.9"),
    ("cold_start", True, "true"),
    ("logical_error", {}, "prefactor = 0.1, threshold = 0.01"),
    (
        "logical_error",
        {"counts": COUNTS, "prefactor": 0.5},
        "prefactor = 0.5, threshold = 0.01, partly fitted to 6 experiments",
    ),
]


@pytest.mark.parametrize(("key", "value", "words"), CASES)
def test_a_setting_in_words(key, value, words):
    scenario = sq.load("example:free-running").replace({f"qec.{key}": value})
    assert described(getattr(scenario.qec, key)) == words


def test_a_program_and_what_a_candidate_may_hold():
    builder = sq.ProgramBuilder()
    builder.idle((0, 0))
    assert described(builder.build("mine")) == "mine, with 1 instruction on 1 patch"
    assert described(pd.DataFrame(COUNTS)) == "the counts given"
    assert described([np.array([3, 5]), np.float64(0.5), Path("a.csv")]) == "(3, 5), 0.5, a.csv"
    assert described(object()) == "the object given"
    assert described([*range(20)]).endswith("14, 15, and 4 more")
