"""Seeded random designs and programs with queues, factories and aligned windows."""

import random_designs as designs
import random_programs as programs

import sqec_jax as sq


class Scheduling:
    """Makes any designer's lanes scarce, and draws their orders of service."""

    def calls(self):
        return super().calls() | {"scheduling": self.pick("arrival", "oldest", "gates", "gates")}

    def settings(self):
        settings = super().settings() | {"priority": self.chance(0.5)}
        if settings["windowing"] == "parallel" and self.chance(0.7):
            settings["windowing"] = "aligned"
        return settings


class IntervalDesigner(Scheduling, designs.Designer):
    def __init__(self, seed):
        super().__init__(seed, hashed=True, extended=True, rounds=40, architecture=True)


class PriorityDesigner(designs.Designer):
    """Fixed times and long intervals, which contract while classical work waits for them."""

    def __init__(self, seed):
        super().__init__(seed, extended=True, rounds=600)

    def settings(self):
        return super().settings() | {"priority": self.chance(0.9)}


def gate_program(random, length):
    """As compiled circuits are: only merges are awaited, by corrections that may be skipped."""
    builder, data = sq.ProgramBuilder(), [(0, column) for column in range(3)]
    for _ in range(length + 1):
        column, kind = random.randrange(3), random.choice(["t", "t", "idle", "merge"])
        if kind == "t":
            builder.t_gate(data[column], (1, column))
        elif kind == "idle":
            builder.idle(data[column], cycles=random.choice([1, 2, 3, 7, 12]))
        else:
            builder.merge(*data[column // 2 :][:2], cycles=random.choice(["D", 1, 7]))
    return builder.build()


class WithFactories(Scheduling):
    def settings(self):
        settings = super().settings()
        return settings | ({"windowing": "aligned"} if self.chance(0.4) else {})

    def interval(self, rounds, settings):
        stage = super().interval(rounds, settings)
        if stage.program is None or self.chance(0.4):
            return stage
        program = gate_program(self.random, self.pick(2, 5, 9))
        return sq.Protected(**stage._entries() | {"program": program})

    def scenario(self):
        supply = {"count": self.pick(1, 1, 2, 5), "cycles": self.pick(0.5, 4, 12.25, 30)}
        supply |= {"qubits": 7} if self.chance(0.3) else {}
        return super().scenario().replace({"factories": supply})


class ProgramDesigner(WithFactories, programs.ProgramDesigner):
    pass


class RegularDesigner(WithFactories, programs.RegularDesigner):
    pass


def with_queues(shape, requests=4096):
    capacity = shape.capacity._replace(requests=requests, serves_gates_first=True)
    if capacity.lifetimes:
        capacity = capacity._replace(factories=8, has_aligned_windows=True)
    return shape._replace(capacity=capacity)
