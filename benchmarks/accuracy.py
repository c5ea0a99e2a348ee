"""The errors of the approximate modes against `recurrence`, and what screening keeps."""

from __future__ import annotations

import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import sqec_jax as sq
from benchmarks.designs import (
    _times,
    contention_set,
    free_running_set,
    mixed,
    one_stream,
    shared_lane_set,
    sweep_set,
)
from benchmarks.harness import Figure
from experiments import paper_cells
from sqec_jax.arrays.plan import CLASSICAL, QPU, Plan, Steps, concatenate
from sqec_jax.base.names import APPROXIMATE_MODES
from sqec_jax.engines import dispatch, fluid
from sqec_jax.engines.outcome import Options
from sqec_jax.plan.build import build
from sqec_jax.results.reactions import ESTIMATED
from sqec_jax.results.totals import Totals, totals_of
from sqec_jax.studies.screen import screen

# The model was developed on seeds below 10.
SEED = 2027

_FREE = {"qec.max_outstanding": "unbounded"}
_FEATURES: dict[str, dict[str, Any]] = {
    "cold starts": {"qec.cold_start": "5 ms"},
    "stress effects": {"qec.effects": ["stress"]},
    "drawn decode times": {"qec.decoder": sq.Distribution(samples=["1 us"] * 9 + ["21 us"])},
    "4 patches": {"qec.patches": 4},
    "gates": {"qec.gate_every": 20},
    "unbounded backlog": _FREE,
    "sliding windows": {**_FREE, "qec.windowing": "sliding"},
    "parallel windows": {**_FREE, "qec.windowing": "parallel"},
}
_HELD = ("drawn decode times", "4 patches", "gates", "sliding windows", "parallel windows")


def run() -> list[Figure]:
    with warnings.catch_warnings(action="ignore", category=sq.SqecWarning):
        return [
            *paper(),
            *contention(),
            *one_stream_sets(),
            *features(),
            *shared_lanes(),
            *reactions(),
            *screening(),
        ]


def summary(
    name: str, ours: Any, exact: Any, mean: float | None = None, worst: float | None = None
) -> Iterator[Figure]:
    errors = 100 * np.abs(np.asarray(ours) / np.asarray(exact) - 1)
    yield Figure(f"{name}, mean error of {len(errors):,}", errors.mean(), "%", at_most=mean)
    yield Figure(f"{name}, p95 error", np.quantile(errors, 0.95), "%")
    yield Figure(f"{name}, worst error", errors.max(), "%", at_most=worst)


def wrong_verdicts(ours: pd.DataFrame, exact: pd.DataFrame) -> Iterator[Figure]:
    said, does = (table["keeps_up"].to_numpy(bool, na_value=False) for table in (ours, exact))
    yield Figure("of which do not keep up", (~does).sum())
    yield Figure("and fluid says that they do", (said & ~does).sum(), at_most=0)
    yield Figure("that keep up, and fluid says that they do not", (does & ~said).sum())


def _batch(scenarios: list[sq.Scenario]) -> Plan:
    """Plans padded to one shape, so that few kernels are compiled."""
    plans = [build(scenario)[0] for scenario in scenarios]
    pipelines = max(plan.pipelines.time.shape[1] for plan in plans)
    steps = max(plan.steps.job.shape[1] for plan in plans)

    def widened(array: np.ndarray, size: int, **how: Any) -> np.ndarray:
        return np.pad(array, [(0, (size - n) * (i == 1)) for i, n in enumerate(array.shape)], **how)

    def padded(plan: Plan) -> Plan:
        blank = {"job": -1, "pipeline": CLASSICAL, "resource": plan.lanes.shape[1] - 1}
        columns = {
            name: widened(array, steps, constant_values=blank.get(name, 0))
            for name, array in vars(plan.steps).items()
        }
        wide = jax.tree.map(lambda array: widened(array, pipelines, mode="edge"), plan.pipelines)
        return replace(plan, pipelines=wide, steps=Steps(**columns))

    return concatenate([padded(plan) for plan in plans])


def _totals(plans: Plan, mode: str, reactions: bool = False) -> Totals:
    return totals_of(plans, dispatch.run(plans, Options(mode, reactions)))


def paper() -> Iterator[Figure]:
    rows = paper_cells.cells().query("metric == 'makespan_s'").itertuples()
    # The exact results need only two lanes, and the paper's models err least with the fewest.
    plans = _batch([paper_cells.scenario_for(row).replace({"resources.cpu": 2}) for row in rows])
    exact = _totals(plans, "recurrence").makespan
    for mode in APPROXIMATE_MODES:
        targets = (0.6, 6.45) if mode == "fluid" else ()
        yield from summary(f"paper cells, {mode}", _totals(plans, mode).makespan, exact, *targets)


def contention() -> Iterator[Figure]:
    plans = _batch(contention_set(1000, SEED))
    exact, one = _totals(plans, "recurrence"), plans.lanes[:, QPU] == 1
    totals = {mode: _totals(plans, mode) for mode in APPROXIMATE_MODES}
    bound = fluid.lower_bound(plans)
    for lanes, rows, target in (("one QPU lane", one, 2), ("several QPU lanes", ~one, 5)):
        makespans = {**{mode: t.makespan for mode, t in totals.items()}, "lower bound": bound}
        for mode, makespan in makespans.items():
            mean = target if mode == "fluid" else None
            yield from summary(f"{lanes}, {mode}", makespan[rows], exact.makespan[rows], mean)
    yield Figure("bounds above the exact makespan", (bound > exact.makespan).sum(), at_most=0)
    stalls, is_said_to = exact.stall > 0, totals["fluid"].stall > 0
    yield Figure("stalls that fluid misses", (stalls & ~is_said_to).sum(), at_most=0)
    yield Figure(
        f"stalls that it adds to the other {(~stalls).sum()}", (is_said_to & ~stalls).sum()
    )
    for metric in ("stall", "backlog_area"):
        ours, theirs = getattr(totals["fluid"], metric), getattr(exact, metric)
        yield from summary(f"fluid's {metric}", ours[theirs > 0], theirs[theirs > 0])


def one_stream_sets() -> Iterator[Figure]:
    """Single streams whose stage times are all close to the cycle."""
    random, size = np.random.default_rng(SEED), 2000
    near = pd.DataFrame(
        {
            "qec.decoder": _times(random, 0.3e-6, 3e-6, size),
            "qec.link.latency": _times(random, 0.05e-6, 1e-6, size),
            "qec.readout": _times(random, 50e-9, 500e-9, size),
            "qec.apply": _times(random, 20e-9, 300e-9, size),
            "qec.max_outstanding": random.choice([2, 3, 4], size),
            "resources.cpu": random.choice([1, 2, 3], size),
        }
    )
    exact, ours = (sq.sweep(one_stream(100_000), near, mode) for mode in ("recurrence", "fluid"))
    yield from summary("near saturation, fluid", ours["makespan"], exact["makespan"])
    yield from wrong_verdicts(ours, exact)
    yield from summary("near saturation, lower bound", ours["lower_bound"], exact["makespan"])

    gated = {**_FREE, "qec.gate_every": 50, "qec.link.latency": "0.1 us", "resources.cpu": 1}
    lagging = {"qec.decoder": np.linspace(0.5e-6, 1e-6, 100).round(12)}
    scenario = one_stream(500).replace(gated)
    exact, ours = (sq.sweep(scenario, lagging, mode) for mode in ("recurrence", "fluid"))
    yield from summary("gates behind a backlog, fluid", ours["makespan"], exact["makespan"])


def features() -> Iterator[Figure]:
    """100 scenarios of the contention set with no settings of a stage's own, and one change."""
    uniform = (s for s in contention_set(400, SEED + 1) if len(build(s)[1].settings) == 1)
    scenarios = list(itertools.islice(uniform, 100))
    for name, changes in _FEATURES.items():
        changed = [scenario.replace(changes) for scenario in scenarios]
        plans = _batch(changed)
        # Short runs with long backlogs are quickest in the reference, whose answers are the same.
        mode = "explicit" if _FREE.items() <= changes.items() else "recurrence"
        exact = _totals(plans, mode, reactions=build(changed[0])[1].extended).makespan
        targets = (0.6, 4) if name in _HELD else ()
        yield from summary(f"{name}, fluid", _totals(plans, "fluid").makespan, exact, *targets)
        if name == "drawn decode times":
            other = _totals(replace(plans, seed=plans.seed + 1), mode).makespan
            yield from summary(f"{name}, the exact run of another seed", other, exact)


def shared_lanes() -> Iterator[Figure]:
    scenario, candidates = shared_lane_set(2000, SEED)
    run = partial(sq.sweep, scenario, candidates)
    ours, exact = run("fluid"), run()
    yield from summary("patches on shared lanes", ours["makespan"], exact["makespan"], 0.6, 4)
    yield from wrong_verdicts(ours, exact)

    few, times = candidates[:200], sq.Distribution(edges=["0.8 us", "1.2 us"], counts=[1])
    speedups = {"qec.decode_speedup": (1e-6 / few["qec.decoder"]).round(4)}
    scaled = ("qec.patches", "resources.controller", "resources.decoder")
    variants = {
        "20 times the patches and lanes": (
            {},
            few.assign(**{key: 20 * few[key] for key in scaled}),
        ),
        "dedicated decoders": ({"qec.assignment": "patch"}, few),
        "random decode times": (
            {"qec.decoder": times},
            few.drop(columns="qec.decoder").assign(**speedups),
        ),
    }
    for name, (changes, rows) in variants.items():
        run = partial(sq.sweep, scenario.replace({"jobs.0.stages.0.rounds": 500, **changes}), rows)
        ours, exact = run("fluid"), run()
        yield from summary(f"with {name}", ours["makespan"], exact["makespan"])
        yield from wrong_verdicts(ours, exact)


def reactions() -> Iterator[Figure]:
    """Fluid's reaction times, and how many of the ten least p99s screening finds."""
    tables, kept, ran = defaultdict(list), [], []
    for law, scenario, candidates in free_running_set(100, SEED):
        run = partial(sq.sweep, scenario, candidates, reaction=True)
        tables[f"free running, {law} times"].append((run("fluid"), exact := run()))
        table = screen(scenario, candidates, metric="reaction.p99")
        kept.append((table["reaction.p99"][:10] == np.sort(exact["reaction.p99"])[:10]).sum())
        ran.append((table["mode"] != "fluid").sum())
    run = partial(sq.sweep, mixed(4), sweep_set(300, SEED), reaction=True)
    tables["sweep set"].append((run("fluid"), run()))
    for name, pairs in tables.items():
        ours, exact = (pd.concat(side) for side in zip(*pairs, strict=True))
        for metric in ESTIMATED:
            yield from summary(f"{name}, {metric}", ours[metric], exact[metric])
    yield Figure("of the 10 least p99s in 100, screening keeps on average", float(np.mean(kept)))
    yield Figure("for which it runs exactly", float(np.mean(ran)))


def screening() -> Iterator[Figure]:
    scenario, candidates = mixed(4), sweep_set(10_000, SEED)
    best = np.sort(sq.sweep(scenario, candidates)["makespan"].to_numpy())[:10]
    table = screen(scenario, candidates)
    kept = (table["makespan"].to_numpy()[:10] == best).sum()
    yield Figure("of the best 10 in 10,000, screening keeps", kept, at_least=10)
    ran = 100 * (table["mode"].to_numpy() != "fluid").mean()
    yield Figure("screening runs exactly", ran, "%", at_most=5)
    proven = 100 * (table["screening"].to_numpy() == "dominated").mean()
    yield Figure("screening rules out by the bound", proven, "%")
