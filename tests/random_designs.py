"""Seeded random scenarios, and a way to run many of them through one compilation."""

import random

import jax
import numpy as np

import sqec_jax as sq
from sqec_jax.arrays.plan import CLASSICAL, Plan, Steps, concatenate, take
from sqec_jax.engines.explicit.simulation import Simulation
from sqec_jax.engines.outcome import Options, Status
from sqec_jax.engines.primitives.state import Capacity, Shape
from sqec_jax.engines.recurrence import runner
from sqec_jax.plan.build import build

RESOURCES = ("controller", "cpu", "decoder", "uplink", "downlink", "fpga")
STEP_NAMES = ("second", "third")
PROFILE = sq.Profile("made-up", 3e-12, "round", beta_b=-0.5)
STEPS, PIPELINES, BINS = 32, 4, 4
LEDGER_ONLY = ("path", "contracted", "period", "regular", "obstacles")


class Designer:
    """Times sit on a coarse grid, so that ties and zeros abound, or one tick beside it."""

    def __init__(self, seed, hashed=False, extended=False, rounds=200, architecture=False):
        self.architecture = architecture
        self.random, self.hashed, self.extended = random.Random(seed), hashed, extended
        self.grid, self.rounds = self.random.choice([1, 10, 1000]), rounds
        self.feed_forward = extended and self.chance(0.25)
        self.nudge = self.random.choice([0, 0, 1, 1, self.grid // 2])

    def pick(self, *options):
        return self.random.choice(options)

    def chance(self, probability):
        return self.random.random() < probability

    def time(self, most, least=0):
        ticks = self.random.randint(0, most) * self.grid * (not self.chance(0.15))
        return f"{max(least, ticks + self.random.randint(-self.nudge, self.nudge))} ps"

    def effects(self):
        periods = self.pick((None,), (1,), (2, 3), (4,), (5, 1), (6, None))
        tables = [
            {"kind": "jitter", "sigma": self.time(2)},
            {"kind": "tail", "probability": 0.1, "delay": self.time(10)},
            {"kind": "retry", "probability": 0.3, "delay": self.time(2)},
            {"kind": "machine", "slowdown": 0.25, "drift": 0.5, "ramp": self.pick(3, 50)},
            {"kind": "fault", "probability": self.pick(0.05, 1), "delay": self.time(8)},
        ]
        for table in tables:
            table["period"] = self.pick(*periods)
            if self.chance(0.4):
                table["stages"] = self.random.sample(["readout", "syndrome", "decode", "apply"], 2)
        return tables

    def distribution(self):
        times = sorted((self.time(12) for _ in range(4)), key=lambda text: int(text.split()[0]))
        period = self.pick(None, 2, 3, 4)
        if self.chance(0.5):
            return sq.Distribution(samples=times, period=period)
        return sq.Distribution(edges=times, counts=[5, self.pick(0, 2), 1], period=period)

    def beyond_the_paper(self):
        unbounded = self.chance(0.7)
        settings = {
            "max_outstanding": "unbounded" if unbounded else self.pick(1, 2, 3, 6),
            "patches": self.pick(1, 1, 2, 3),
            "windowing": self.pick("none", "none", "sliding", "parallel") if unbounded else "none",
            "commit": self.pick(1, 2, 3, 5),
            "buffer": self.pick(0, 1, 2),
            "deadline": self.time(40),
            "warm_up": self.pick("0 s", self.time(100)),
        }
        if self.feed_forward:
            separate = {
                "placement": "decoder",
                "apply_on": "frame",
                "transfer": self.pick("link", "pipelined"),
            }
            windowing = self.pick("none", "none", "sliding", "parallel")
            settings |= separate | {"max_outstanding": "unbounded", "windowing": windowing}
        if self.architecture:
            settings |= self.decoders(settings["windowing"] != "none")
        if self.chance(0.3):
            # A gate behind a decoder that lags waits exponentially long, so these are few or safe.
            few = self.chance(0.4)
            settings["gate_every"] = self.rounds - 20 if few else self.pick(1, 2, 7, 20)
            if not few:
                slack = (12 if self.hashed else 5) * (1 + 4 * self.architecture)
                settings["cycle"] = f"{slack * 36 * self.grid} ps"
        return settings

    def calls(self):
        batching = {"size": self.pick(1, 2, 3, 4), "wait": self.time(self.pick(2, 20))}
        batching = {"batching": batching} if self.chance(0.3) else {}
        return batching | {"assignment": self.pick("pool", "pool", "patch")}

    def decoders(self, has_windows):
        def step(name):
            sampled = self.hashed and self.chance(0.3)
            return sq.Step(
                name,
                self.distribution() if sampled else self.pick(self.time(8), self.time(8), PROFILE),
                self.pick(None, "cpu", "gpu", "gpu"),
                self.pick(1, 1, 1, 0.5, 0.1, 0),
                self.time(self.pick(0, 4)),
                **self.calls(),
            )

        steps = self.random.sample(STEP_NAMES, self.pick(0, 1, 1, 2))
        settings = {"then": [step(name) for name in steps], **self.calls()}
        if has_windows and self.chance(0.5):
            guess = sq.Speculation(self.time(self.pick(1, 20)), self.pick(0, 0.5, 0.9, 1))
            settings["speculation"] = guess
        return settings

    def settings(self):
        settings = {
            "cycle": self.time(12, least=max(1, self.grid * 3 * self.extended)),
            "decoder": self.time(self.pick(6, 30) if not self.extended else self.pick(6, 12)),
            "readout": self.time(2),
            "apply": self.time(2),
            "link": {
                "latency": self.time(self.pick(2, 10)),
                "bandwidth": f"{1000 // self.grid} GB/s",
            },
            "syndrome_bytes": self.pick(0, 1, 2),
            "feedback_bytes": self.pick(0, 1),
            "placement": self.pick("decoder", "decoder", "cpu", "controller"),
            "transfer": self.pick("endpoint", "link", "pipelined"),
            "apply_on": self.pick("controller", "fpga", "fpga", "decoder"),
            "max_outstanding": self.pick(1, 2, 2, 3, 4, 8),
            "cold_start": self.time(400) if self.chance(0.2) else "0 s",
        }
        if self.hashed and self.chance(0.3):
            settings["decoder"] = self.distribution()
        if self.hashed:
            settings["effects"] = self.random.sample(self.effects(), self.pick(0, 1, 2, 5))
        return settings | (self.beyond_the_paper() if self.extended else {})

    def interval(self, rounds, settings):
        return sq.Protected(rounds=rounds, **settings)

    def first_stages(self, full):
        return [sq.Protected(rounds=1, **full)]

    def scenario(self):
        base = self.settings()
        variants = [{}, {}, {}, self.settings(), {"placement": "cpu", "cold_start": self.time(99)}]
        if "speculation" in base:
            variants[3] |= {
                "max_outstanding": "unbounded",
                "windowing": self.pick("sliding", "parallel"),
            }
        if "gate_every" in base:
            variants[3] = {"gate_every": 10**6} | variants[3]

        def stage():
            if self.chance(0.35):
                return sq.Classical(
                    "cpu" if self.feed_forward else self.pick(*RESOURCES[:3]),
                    self.time(self.pick(3, 200, 3000)),
                )
            rounds = self.pick(1, 2, 5, self.random.randint(1, self.rounds), self.rounds)
            return self.interval(rounds, self.pick(*variants))

        jobs = [
            sq.Job(
                [stage() for _ in range(self.pick(1, 2, 3))],
                arrival=self.time(self.pick(0, 5, 900)),
                count=self.pick(1, 1, 1, 2),
            )
            for _ in range(self.pick(1, 1, 2, 3))
        ]
        if self.hashed or self.architecture:
            # One short interval with everything gives all these plans the same columns.
            full = {"effects": self.effects(), "decoder": self.distribution()}
            full = full if self.hashed else {}
            if self.architecture:
                batching = sq.Batching(4, 0)
                full["then"] = [sq.Step(name, PROFILE, batching=batching) for name in STEP_NAMES]
            jobs[0] = sq.Job([*self.first_stages(full), *jobs[0].stages], arrival=jobs[0].arrival)
        lanes = {name: self.pick(1, 1, 2, 3, 4) for name in (*RESOURCES, "qpu")}
        lanes |= {"gpu": self.pick(1, 2, 3)} if self.architecture else {}
        lanes["frame"] = self.pick(1, 1, 2)
        if self.feed_forward:
            lanes |= dict.fromkeys(["qpu", *(RESOURCES if self.hashed else ())], 1)
        return sq.Scenario(
            sq.Qec(distance=3, **base), jobs, lanes, seed=self.random.getrandbits(63)
        )


def uniform_plan(scenario):
    return made_uniform(build(scenario)[0])


def made_uniform(plan, most_pipelines=PIPELINES):
    """The plan, padded to the sizes that all the random designs share."""

    def widen(array, size, axis=1, **how):
        edges = [(0, size - n if i == axis else 0) for i, n in enumerate(array.shape)]
        return np.pad(array, edges, **(how or {"mode": "edge"}))

    pipelines = jax.tree.map(lambda array: widen(array, most_pipelines), plan.pipelines)
    pipelines = jax.tree.map_with_path(
        lambda path, a: widen(a, BINS, 3) if path[0].name == "draws" and a.ndim == 4 else a,
        pipelines,
    )
    blank = {"job": -1, "pipeline": CLASSICAL, "resource": plan.lanes.shape[1] - 1}
    steps = Steps(
        **{
            name: widen(array, STEPS, constant_values=blank.get(name, 0))
            for name, array in vars(plan.steps).items()
        }
    )
    return Plan(plan.seed, plan.job_classes, plan.lanes, pipelines, steps, plan.jobs, plan.programs)


def plans_for(seeds, **kind):
    return concatenate([uniform_plan(Designer(seed, **kind).scenario()) for seed in seeds])


def reference(plans, reactions):
    outcomes = []
    for row in range(len(plans.seed)):
        simulation = Simulation(take(plans, row), reactions)
        outcomes.append(simulation.outcome(simulation.run(10**6)))
    return outcomes


def shape(mode, extended, architecture=False):
    capacity = Capacity(64, 4, *([512, 4, 4, 128] if architecture else [0] * 4), True, True)
    if not extended:
        return Shape(4, 32, 4, True, None, mode != "scan")
    return Shape(4, 512, 64, True, capacity, mode != "scan")


def compiled(plans, mode, extended, tokens=None, sizes=None, **options):
    sizes = sizes or shape(mode, extended, plans.pipelines.architecture is not None)
    sizes = sizes._replace(tokens=tokens or sizes.tokens)
    options = Options(mode, reactions=extended, integers=True, **options)
    outcomes = {}
    for rows, outcome in runner.run_shape(sizes, plans, options, lambda *_: None):
        outcomes |= {int(row): take(outcome, slice(i, i + 1)) for i, row in enumerate(rows)}
    return [jax.tree.map(lambda array: array[0], outcomes[row]) for row in range(len(outcomes))]


def differences(expected, outcomes):
    """For each design that fitted the tokens and disagrees: its row, and the fields that differ."""

    def equal(a, b):
        return all(map(np.array_equal, jax.tree.leaves(a), jax.tree.leaves(b)))

    found = {}
    for row, (want, got) in enumerate(zip(expected, outcomes, strict=True)):
        names = [
            n
            for n in want._fields
            if n not in LEDGER_ONLY and not equal(getattr(want, n), getattr(got, n))
        ]
        if names and got.status != Status.OUT_OF_TOKENS:
            found[row] = names
    return found
