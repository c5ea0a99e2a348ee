"""Seeded random programs on random machines."""

from itertools import pairwise

import equinox as eqx
import jax
import numpy as np
import random_designs as designs

import sqec_jax as sq
from sqec_jax.arrays.plan import concatenate
from sqec_jax.engines.primitives.state import Capacity, Shape
from sqec_jax.plan.build import build


def random_program(random, length):
    """Any legal use of a grid of 2 by 3 patches, with lengths that cut windows everywhere."""
    builder, alive, done = sq.ProgramBuilder(), set(), []
    grid = [(row, column) for row in range(2) for column in range(3)]

    def waits():
        return {
            name: random.sample(done[-6:], min(len(done), random.choice([0, 0, 0, 1, 2])))
            for name in ("decoded", "ended")
        }

    def cycles():
        return random.choice(["D", "D", "HALF_D", 0, 1, 2, 7])

    def add(kind):
        patch = random.choice(grid)
        if kind == "merge":
            patches = random.sample(grid, random.choice([2, 2, 3]))
            done.append(
                builder.merge(*patches, faces=[*pairwise(patches)], cycles=cycles(), **waits())
            )
            alive.update(patches)
        elif kind == "discard" and patch in alive:
            builder.discard(patch, **waits())
            alive.remove(patch)
        elif kind == "inject" and patch not in alive:
            done.append(builder.inject(patch, cycles=cycles()))
            alive.add(patch)
        else:
            done.append(builder.idle(patch, cycles=cycles(), **waits()))
            alive.add(patch)

    add("idle")
    for _ in range(length):
        kind = random.choice(["idle", "merge", "merge", "discard", "discard", "inject", "group"])
        if kind == "group":
            with builder.conditional(done[-1]):
                for _ in range(random.choice([1, 2])):
                    add(random.choice(["idle", "merge"]))
        else:
            add(kind)
    return builder.build()


class ProgramDesigner(designs.Designer):
    def __init__(self, seed):
        super().__init__(seed, hashed=True, extended=True, rounds=20, architecture=True)

    def settings(self):
        settings = super().settings()
        # Waiting patches give rounds too, so a decoder that lags would make the program run away.
        settings["cycle"] = (
            f"{self.pick(60, 200) * 36 * self.grid} ps" if self.chance(0.5) else settings["cycle"]
        )
        settings = {key: settings[key] for key in settings.keys() - {"gate_every", "patches"}}
        return settings | {"max_outstanding": "unbounded"}

    def interval(self, rounds, settings):
        if self.chance(0.25):
            return super().interval(rounds, settings)
        program = random_program(self.random, self.pick(0, 3, 10, 20))
        settings = {key: value for key, value in settings.items() if key != "gate_every"}
        return sq.Protected(program=program, corrections=self.pick(0, 0.5, 1), **settings)

    def first_stages(self, full):
        program = random_program(self.random, 2)
        windows = {"windowing": "sliding", "commit": 1, "buffer": 1}
        return [*super().first_stages(full), sq.Protected(program=program, **full | windows)]


class RegularDesigner(ProgramDesigner):
    """Most of its readouts and transfers clear within a cycle, though they queue in it."""

    def __init__(self, seed):
        super().__init__(seed)
        self.feed_forward = True

    def effects(self):
        return [table | {"stages": ["decode", "feedback", "apply"]} for table in super().effects()]

    def settings(self):
        own = {"readout": self.time(2, least=1), "windowing": self.pick("sliding", "parallel")}
        own["cycle"] = f"{self.pick(3, 7, 13, 13, 30, 90) * self.grid} ps"
        return super().settings() | own

    def scenario(self):
        lanes = {
            f"resources.{name}": self.pick(1, 2, 3, 6, 30) for name in ("controller", "uplink")
        }
        return super().scenario().replace(lanes | {"resources.decoder": self.pick(1, 3, 9)})


def plans_for(seeds, regular_seeds=()):
    designers = [*map(ProgramDesigner, seeds), *map(RegularDesigner, regular_seeds)]
    return batch_of([build(designer.scenario())[0] for designer in designers])


def batch_of(plans):
    """Their programs are stopped at a small backlog, so that those which run away end too."""
    most = max(plan.pipelines.stride.shape[1] for plan in plans)
    plans = [designs.made_uniform(plan, most) for plan in plans]
    plans = [
        eqx.tree_at(lambda p: p.programs.tolerated, p, replace_fn=lambda t: t >> 11) for p in plans
    ]

    def widened(*arrays):
        sizes = np.max([array.shape for array in arrays], 0)
        return [np.pad(a, [(0, n) for n in sizes - a.shape], mode="edge") for a in arrays]

    leaves, trees = zip(*map(jax.tree.flatten, plans), strict=True)
    rows = zip(*map(widened, *leaves), strict=True)
    return concatenate([tree.unflatten(row) for tree, row in zip(trees, rows, strict=True)])


def shape_for(plans):
    sizes = {
        "instructions": plans.programs.schedule.action.shape[-1],
        "places": 8,
        "lifetimes": 512,
    }
    capacity = Capacity(64, 4, 4096, 4, 16, 256, *[True] * 5, **sizes)
    return Shape(4, 4096, 128, True, capacity, False)
