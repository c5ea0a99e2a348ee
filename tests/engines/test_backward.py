"""The backward pass against the explicit engine, on seeded random machines."""

import dataclasses
from functools import cache

import jax
import numpy as np
import pytest
import random_designs as designs
from random_machines import MachineDesigner

from sqec_jax.arrays.plan import padded
from sqec_jax.engines.passes import backward, batches
from sqec_jax.engines.passes.intervals import Intervals
from sqec_jax.plan.build import build

CHUNK = 32
DURATIONS = ("time", "hold", "cold_start", "draws.scale")


@pytest.fixture(autouse=True)
def tiny_chunks(monkeypatch):
    """As in the passes' own tests, with which these share compilations."""
    monkeypatch.setattr(batches, "_LONG", batches.Layout(CHUNK, 1))
    monkeypatch.setattr(batches, "_ALONE", batches.Layout(CHUNK, 1))
    monkeypatch.setattr(batches, "padded", lambda size, least: padded(size, CHUNK))


def changed(plan, change):
    """`change` takes the name and the array of each duration."""

    def each(path, array):
        name = jax.tree_util.keystr(path).removeprefix(".pipelines.")
        return change(name, array) if name in DURATIONS else array

    return jax.tree.map_with_path(each, plan)


def as_direction(plan):
    pipelines = jax.tree.map(lambda array: 0.0 * array[..., None], plan.pipelines)
    kept = {}
    changed(plan, lambda name, array: kept.setdefault(name, 1.0 * array[..., None]))
    return changed(dataclasses.replace(plan, pipelines=pipelines), lambda name, _: kept[name])


def mean_reaction(plan):
    reactions = designs.reference(plan, True)[0].reactions
    return reactions.total / reactions.count.sum() if reactions.count.sum() else np.nan


class PlainDesigner(MachineDesigner):
    def settings(self):
        return super().settings() | {"effects": [], "then": [], "gate_every": 10**6}


@cache
def machines(count=16):
    plans = [build(PlainDesigner(seed, rounds=40).scenario())[0] for seed in range(count)]
    return [plan for plan in plans if backward.suits(plan) and mean_reaction(plan) > 0]


def coarser(plan, random):
    """Each duration is 10^8 times as many ticks, and a little off, so that no times tie."""
    off = random.integers(1, 10**7, plan.pipelines.time.shape)

    def change(name, array):
        if name in ("time", "hold"):
            return array * 10**8 + off
        return array * 10**8 + (array > 0) * random.integers(10**7, size=array.shape)

    plan = changed(plan, change)
    pipelines = dataclasses.replace(plan.pipelines, warm_up=0 * plan.pipelines.warm_up)
    return dataclasses.replace(plan, pipelines=pipelines)


@pytest.mark.parametrize("number", range(len(machines())))
def test_the_slope_in_a_random_direction_is_the_explicit_engines(number):
    random = np.random.default_rng(number)
    plan = coarser(machines()[number], random)
    stages = random.integers(100, 900, plan.pipelines.time.shape)

    def step(name, array):
        if name in ("time", "hold"):
            return stages
        # A whole factor on the samples adds no rounding.
        return (array > 0) * (2**32 if name == "draws.scale" else random.integers(100, 900))

    steps = {}
    direction = changed(plan, lambda name, array: steps.setdefault(name, step(name, array)))
    moved = changed(plan, lambda name, array: array + steps[name])
    _, [[slope]] = backward.reaction_slopes(plan, as_direction(direction), [None])
    expected = mean_reaction(moved) - mean_reaction(plan)
    assert slope == pytest.approx(expected, rel=1e-6)


def test_the_machines_have_every_feature_of_the_passes():
    pipelines = [plan.pipelines for plan in machines()]
    assert {int(own.windowing[0, 0]) for own in pipelines} == {0, 1, 2}
    assert {Intervals(plan).regular[0] for plan in machines()} == {0, 1, 2}
    assert any(own.draws is not None for own in pipelines)
    assert any(own.cold_start.any() for own in pipelines)
    tables = [own.architecture for own in pipelines if own.architecture is not None]
    assert any(table.dedicated.any() for table in tables)


@pytest.mark.parametrize("lanes_win_ties", [False, True])
def test_scaling_every_duration_scales_the_mean_whichever_cause_wins_a_tie(lanes_win_ties):
    """Euler's identity, on times that tie all over."""
    for plan in machines():
        _, [[slope]] = backward.reaction_slopes(plan, as_direction(plan), [None], lanes_win_ties)
        assert slope == pytest.approx(mean_reaction(plan), rel=1e-9)
