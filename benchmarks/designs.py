"""The designs that the benchmarks and the accuracy studies run.

In the random sets, times are log-uniform and whole picoseconds, and choices are equally likely.
"""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sqec_jax as sq

_CASES = Path(__file__).parents[1] / "tests" / "data"
_LANES = {"controller": 251, "frame": 251, "uplink": 11, "downlink": 11, "decoder": 801}


def mixed(jobs: int) -> sq.Scenario:
    """The mixed workloads of 4, 16 and 256 jobs."""
    return sq.load(_CASES / "scale" / f"mixed_{jobs}.toml")


def one_stream(rounds: int) -> sq.Scenario:
    return sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": rounds})


def machine(name: str, rounds: int, patches: int = 1000) -> sq.Scenario:
    """One of the machines of 1,000 patches, with its lanes in proportion to `patches`."""
    lanes = {f"resources.{key}": math.ceil(n * patches / 1000) for key, n in _LANES.items()}
    changes = {"jobs.0.stages.0.rounds": rounds, "qec.patches": patches, **lanes}
    return sq.load(_CASES / "machine" / f"{name}_1000.toml").replace(changes)


def _times(random: np.random.Generator, least: float, most: float, size: int | None = None) -> Any:
    picoseconds = np.rint(1e12 * np.exp(random.uniform(np.log(least), np.log(most), size)))
    return picoseconds / 1e12


def sweep_set(size: int, seed: int = 0) -> pd.DataFrame:
    """Candidates over `mixed(4)`."""
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "qec.distance": random.choice([3, 7, 13], size),
            "qec.cycle": _times(random, 0.8e-6, 5e-6, size),
            "qec.decoder": _times(random, 0.5e-6, 200e-6, size),
            "qec.placement": random.choice(["cpu", "gpu", "decoder"], size),
            "qec.max_outstanding": random.choice([1, 2, 4], size),
            "resources.cpu": random.choice([2, 4, 8], size),
        }
    )


def machine_set(size: int, seed: int = 0) -> pd.DataFrame:
    """Candidates over a `machine` of 20 patches."""
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "qec.windowing": random.choice(["sliding", "parallel"], size),
            "qec.decode_speedup": _times(random, 0.8, 2, size),
            "qec.link.latency": _times(random, 0.2e-6, 5e-6, size),
            "resources.decoder": random.integers(12, 33, size),
        }
    )


def shared_lane_set(size: int, seed: int = 0) -> tuple[sq.Scenario, pd.DataFrame]:
    """Several patches under a backlog limit, whose transfers and decodes share one resource."""
    random = np.random.default_rng(seed)
    candidates = {
        "qec.patches": random.choice([2, 3, 4, 6, 10, 24], size),
        "qec.max_outstanding": random.choice([1, 2, 3, 4, 8], size),
        "qec.cycle": _times(random, 0.5e-6, 5e-6, size),
        "qec.decoder": _times(random, 0.3e-6, 40e-6, size),
        "qec.link.latency": _times(random, 0.05e-6, 8e-6, size),
        "qec.readout": _times(random, 50e-9, 500e-9, size),
        "qec.apply": _times(random, 20e-9, 300e-9, size),
        "resources.controller": random.choice([1, 2, 4], size),
        "resources.decoder": random.choice([1, 2, 3, 4, 8, 16], size),
    }
    qec = sq.Qec(distance=5, cycle="1 us", decoder="1 us", transfer="endpoint")
    return sq.Scenario(qec, [sq.Job([sq.Protected(rounds=2000)])]), pd.DataFrame(candidates)


def small_machines(size: int, seed: int = 0) -> list[sq.Scenario]:
    """Short runs of all kinds. Most share a resource between stages, and so run on events."""
    random = np.random.default_rng(seed)

    def one_of(*options: Any) -> Any:
        return options[random.integers(len(options))]

    def scenario() -> sq.Scenario:
        patches, time = one_of(1, 2, 3, 7, 20), _times(random, 0.3e-6, 4e-6)
        windowing = one_of("none", "sliding", "parallel")
        limit = one_of(5, "unbounded") if windowing == "none" else "unbounded"
        edges = [round(time * share, 12) for share in (0.5, 1, 2, 4)[: one_of(2, 3, 4)]]
        qec = sq.Qec(
            distance=one_of(3, 5, 11),
            cycle="1 us",
            patches=patches,
            windowing=windowing,
            commit=one_of(3, 4, 5, 6),
            buffer=one_of(1, 2, 4, 6),
            decoder=one_of(
                time,
                sq.Distribution(samples=edges),
                sq.Distribution(edges=edges, counts=[9, 3, 1][: len(edges) - 1]),
            ),
            readout=_times(random, 200e-9, 600e-9),
            apply=_times(random, 200e-9, 600e-9),
            link=sq.Link(latency=_times(random, 0.25e-6, 4e-6)),
            apply_on=one_of("controller", "controller", "frame"),
            transfer=one_of("endpoint", "link", *["pipelined"] * 4),
            placement=one_of("cpu", "decoder"),
            max_outstanding=limit,
            gate_every=one_of(None, int(random.integers(20, 40))),
        )
        lanes = {name: patches * one_of(1, 2) for name in ("controller", "frame")}
        lanes |= {name: patches * one_of(1, 4) for name in ("uplink", "downlink")}
        lanes |= {name: patches * one_of(4, 10) for name in ("cpu", "decoder")}
        return sq.Scenario(qec, [sq.Job([sq.Protected(rounds=one_of(12, 40, 100))])], lanes)

    return [scenario() for _ in range(size)]


def drift_set(size: int, seed: int = 0) -> list[tuple[sq.Scenario, pd.DataFrame]]:
    """1, 2 or 4 concurrent intervals of 10 million rounds: a scenario and candidates for each."""
    random = np.random.default_rng(seed)
    jobs = random.choice([1, 2, 4], size)
    candidates = pd.DataFrame(
        {
            "qec.cycle": _times(random, 0.5e-6, 10e-6, size),
            "qec.readout": _times(random, 50e-9, 500e-9, size),
            "qec.apply": _times(random, 20e-9, 300e-9, size),
            "qec.link.latency": _times(random, 0.05e-6, 30e-6, size),
            "qec.decoder": _times(random, 0.3e-6, 300e-6, size),
            "resources.decoder": random.choice([1, 2, 4, 8], size),
            "qec.max_outstanding": random.choice([1, 2, 4, 8], size),
        }
    )

    def scenario(count: int) -> sq.Scenario:
        stages = [sq.Protected(rounds=10_000_000)]
        return sq.Scenario(
            sq.Qec(distance=3, cycle="1 us", decoder="1 us"),
            [sq.Job(stages, arrival=f"{777_777 * job} ps") for job in range(count)],
            {"qpu": count},
        )

    return [(scenario(count), candidates.loc[jobs == count]) for count in (1, 2, 4)]


def contention_set(size: int, seed: int = 0) -> list[sq.Scenario]:
    """A few jobs of classical and protected stages that contend for every resource."""
    random = np.random.default_rng(seed)

    def one_of(*options: Any) -> Any:
        return options[random.integers(len(options))]

    def between(least: int, most: int) -> int:
        return int(random.integers(least, most + 1))

    def settings() -> dict[str, Any]:
        return {
            "code": one_of("surface", "surface-unrotated", "toric", "color", "hgp"),
            "distance": one_of(3, 5, 7, 9, 11, 13),
            "cycle": _times(random, 0.5e-6, 5e-6),
            "decoder": _times(random, 0.3e-6, 40e-6),
            "max_outstanding": between(1, 8),
            "placement": one_of("cpu", "gpu", "decoder", "controller"),
        }

    def stage() -> sq.Classical | sq.Protected:
        if random.random() < 0.5:
            return sq.Classical(one_of("cpu", "gpu", "controller"), _times(random, 10e-6, 24e-3))
        own = settings() if random.random() < 0.2 else {}
        return sq.Protected(_times(random, 0.4e-3, 12e-3), **own)

    def job() -> sq.Job:
        stages = [*(stage() for _ in range(between(1, 4))), sq.Protected(rounds=between(1, 8000))]
        return sq.Job(stages, arrival=_times(random, 1e-6, 8e-3), count=between(1, 2))

    def scenario() -> sq.Scenario:
        qec = sq.Qec(
            **settings(),
            readout=_times(random, 50e-9, 500e-9),
            apply=_times(random, 20e-9, 300e-9),
            link=sq.Link(latency=_times(random, 0.05e-6, 8e-6)),
            transfer=one_of("endpoint", "link", "pipelined"),
        )
        lanes = {name: between(1, 3) for name in ("qpu", "controller", "gpu", "decoder")}
        return sq.Scenario(
            qec, [job() for _ in range(between(1, 4))], {**lanes, "cpu": one_of(1, 2, 3, 8)}
        )

    return [scenario() for _ in range(size)]


def free_running_set(size: int, seed: int = 0) -> list[tuple[str, sq.Scenario, pd.DataFrame]]:
    """Single free-running intervals: `size` candidates for each windowing and law of decode times.

    The busiest resource or chain has a load from 0.2 to 0.95, set by the cycle.
    """
    random, levels = np.random.default_rng(seed), (np.arange(1000) + 0.5) / 1000
    laws = {
        "fixed": "10 us",
        "exponential": sq.Distribution(samples=(-1e-5 * np.log(levels)).round(12).tolist()),
        "rare slow": sq.Distribution(samples=["7 us", "107 us"], counts=[97, 3]),
    }
    found = []
    for (name, law), windowing in itertools.product(laws.items(), ("none", "sliding", "parallel")):
        qec = sq.Qec(
            distance=3, cycle="1 us", decoder=law, max_outstanding="unbounded", windowing=windowing
        )
        scenario = sq.Scenario(qec, [sq.Job([sq.Protected(rounds=30_000)])])
        table = pd.DataFrame(
            {
                "qec.patches": random.choice([1, 2, 4, 10, 24], size),
                "qec.distance": random.choice([3, 5, 7], size),
                "qec.decode_speedup": _times(random, 0.5, 10, size),
                "qec.link.latency": _times(random, 0.05e-6, 2e-6, size),
                "qec.readout": _times(random, 20e-9, 200e-9, size),
                "qec.apply": _times(random, 20e-9, 200e-9, size),
                "qec.transfer": random.choice(["endpoint", "link", "pipelined"], size),
                "resources.controller": random.choice([1, 2, 4], size),
                "resources.decoder": random.choice([1, 2, 4, 8, 16], size),
            }
        )
        load = sq.sweep(scenario, table, "fluid")["load"]
        table["qec.cycle"] = (1e-6 * load / random.uniform(0.2, 0.95, size)).round(12)
        found.append((name, scenario, table))
    return found
