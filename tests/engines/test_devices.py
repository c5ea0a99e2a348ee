"""Several devices, and lowering for a GPU. Nothing here runs on one."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
import random_designs as designs

import sqec_jax as sq
from benchmarks.designs import mixed, sweep_set
from sqec_jax.arrays.plan import take
from sqec_jax.base.names import APPROXIMATE_MODES
from sqec_jax.engines import devices, fluid
from sqec_jax.engines.passes import batches, chunks
from sqec_jax.engines.passes.intervals import Intervals
from sqec_jax.engines.recurrence import job_loop, kernel
from sqec_jax.plan.build import build

ON_THREE_DEVICES = """
import jax, json, sqec_jax as sq
from benchmarks.designs import mixed, sweep_set
from sqec_jax.engines.recurrence import kernel
used, advance = set(), kernel.advance_batch
def watched(*arguments):
    states = advance(*arguments)
    used.update(device.id for device in states.status.devices())
    return states
kernel.advance_batch = watched
print(json.dumps([sq.sweep(mixed(4), sweep_set(600)).to_csv(), sorted(used)]))
"""


@pytest.mark.large
def test_several_devices_give_the_same_table():
    output = subprocess.check_output(
        [sys.executable, "-c", ON_THREE_DEVICES],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
        cwd=Path(__file__).parents[2],
    )
    table, used = json.loads(output)
    assert used == [0, 1, 2]
    assert table == sq.sweep(mixed(4), sweep_set(600)).to_csv()


def assert_lowers_for_cuda(function, *arguments):
    with jax.enable_x64(True):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    module = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "callback" not in module and "xla_cpu" not in module


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(devices, "on_cpu", lambda: False)


def flat(function, *trees):
    """`function` on lists of arrays, which is what jax.export takes."""
    leaves, structure = jax.tree.flatten(trees)
    return (lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves)))), *leaves


@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize("mode", ["scan", "recurrence"])
def test_the_exact_kernels_lower_for_cuda(as_on_a_gpu, mode, extended):
    plans = designs.plans_for(range(2), hashed=True, extended=extended, architecture=extended)
    # With a log, as for a trace.
    shape = designs.shape(mode, extended, extended)._replace(log=16 * (mode == "scan"))
    with jax.enable_x64(True):
        layout = kernel.state_layout(shape, take(plans, 0))
    states = jax.tree.map(lambda array: np.zeros((2, *array.shape), array.dtype), layout)
    limits = job_loop.Limits(*np.ones(3, np.int64))
    advance = partial(kernel.advance_batch, shape, True)
    assert_lowers_for_cuda(*flat(advance, plans, states, np.True_, np.int64(2), limits))


@pytest.mark.parametrize(
    "changes",
    [
        {"qec.windowing": "parallel", "qec.gate_every": 9, "qec.effects": ["link-jitter"]},
        {"qec.windowing": "none", "qec.then": [sq.Step("hard", "3 us", "gpu", probability=0.1)]},
        {"qec.assignment": "patch"},
    ],
    ids=["parallel", "chain", "sliding"],
)
@pytest.mark.parametrize("candidates", [1, 8])
def test_the_array_passes_lower_for_cuda(as_on_a_gpu, changes, candidates):
    scenario = sq.load(Path(__file__).parents[1] / "data" / "machine" / "small_00.toml")
    plans = build(scenario.replace({"qec.windowing": "sliding"} | changes))[0]
    intervals = Intervals(take(plans, np.zeros(candidates, int)))
    [group] = batches.groups_of(intervals, np.arange(candidates), in_lockstep=True)
    batch = batches.batch_of(intervals, group)
    with jax.enable_x64(True):
        passes = chunks.Passes(batch, None)

    def one_chunk(interval, decoding, applying):
        if decoding.collected is None:
            decoding, done = passes.first_half(interval, decoding)
        else:
            decoding, done = passes.next_windows(
                interval, passes.next_syndromes(interval, decoding)[0]
            )
        return decoding, passes.second_half(interval, applying, done)

    assert batch.shape.in_lockstep == (candidates > 1)
    assert_lowers_for_cuda(*flat(one_chunk, batch.interval, *passes.initial()))


def test_the_other_kernels_lower_for_cuda(as_on_a_gpu):
    plans = designs.plans_for(range(2), hashed=True, extended=True)
    for mode in APPROXIMATE_MODES:
        assert_lowers_for_cuda(
            *flat(partial(fluid.outcome, mode=mode, shape=fluid.shape_of(plans)), plans)
        )
    design = sq.Design(sq.load("example:one-stream").replace({"seed": 99}), ["qec.decoder"])
    assert_lowers_for_cuda(
        *flat(jax.grad(lambda d: sq.metrics(d, "recurrence")["makespan"]), design)
    )
