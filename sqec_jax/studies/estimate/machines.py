"""One candidate's designs, and what is known so far of their waits."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sqec_jax.analysis.loads import SATURATED
from sqec_jax.arrays.plan import Array, take
from sqec_jax.base.errors import InputError
from sqec_jax.base.limits import MAX_ESTIMATED_PATCHES
from sqec_jax.base.precision import x64
from sqec_jax.plan.operations import resources_of
from sqec_jax.schema import codes
from sqec_jax.schema.estimate import lanes_for
from sqec_jax.schema.logical_error import law_of
from sqec_jax.schema.qec import decoders_of
from sqec_jax.studies.estimate.costs import Demand, Supply, costs_of, decoded_patches
from sqec_jax.studies.estimate.coverage import unknown_beyond
from sqec_jax.studies.estimate.problems import Problem
from sqec_jax.studies.estimate.stretches import Size, Steady, Stretches, Wait
from sqec_jax.studies.estimate.supplies import ODD_DISTANCES, single_factories, supplies_of

# The kernel always takes this many of each, so one compilation serves every search.
_DISTANCES, _SUPPLIES = len(ODD_DISTANCES), 512
# A part of a machine has this many patches, and at most so many results in a part of its stretch.
_SMALLEST_PART, _LARGEST_PART, _RESULTS_A_PART = 16, 4096, 2**18


class Designs(NamedTuple):
    """Designs within the budget. `level` and `supply` index distances and supplies."""

    candidate: Array
    level: Array
    supply: Array
    physical_qubits: Array
    runtime: Array
    expected_errors: Array
    # Whether its wait is that of a run, or is assumed. Otherwise it is only a lower bound.
    is_confirmed: Array


@jax.jit
def _worth_keeping(demand: Demand, supply: Supply, wait: Array, budget: Array) -> Array:
    """Whether each design is within the budget, and quicker than any at a smaller distance."""
    costs = costs_of(demand, supply, wait)
    runtime = jnp.where(costs.expected_errors <= budget, costs.runtime, jnp.inf)
    quickest = jax.lax.cummin(runtime, axis=0)
    return runtime < jnp.pad(quickest[:-1], ((1, 0), (0, 0)), constant_values=jnp.inf)


class Machines:
    """More patches never shorten a wait, so each run raises the bound for all larger machines."""

    def __init__(self, candidate: int, problem: Problem) -> None:
        self.candidate, self.problem, self.stretches = candidate, problem, Stretches(problem)
        qec = problem.scenario.qec
        distances = (
            np.array([qec.distance]) if "distance" in problem.given["qec"] else ODD_DISTANCES
        )
        self.distances = distances
        self.demands = self.demand_at(distances)
        # For each level: the waits that are known, by the machine's patches.
        self.waits: dict[int, dict[int, Wait]] = defaultdict(dict)
        # With a lane of everything for each patch and no batches, patches do not meet.
        is_batched = any(own.batching for own in decoders_of(qec))
        scaled = {*lanes_for(1), qec.placement, None} - problem.given["resources"]
        self.has_any_size = scaled.issuperset(resources_of(qec)) and not is_batched
        self.least_waits = self._least_waits()
        self.kinds = single_factories(problem)
        quickest = (self.demands.gate_cycles + self.least_waits / float(qec.cycle)).min()
        self.supplies = supplies_of(problem, self.kinds, quickest)

    def demand_at(self, distance: Array, sign: int = 0) -> Demand:
        algorithm, qec = self.problem.algorithm, self.problem.scenario.qec
        law = law_of(qec.logical_error)
        columns = np.broadcast_arrays(
            algorithm.patches,
            float(algorithm.sequential_gates),
            float(qec.cycle),
            1.0 * algorithm.cycles_a_gate(distance),
            np.maximum(2 * codes.counts(qec.code, distance)[1], 1),
            law.per_round(distance, qec.error_rate) * law.margin(distance) ** sign,
        )
        return Demand._make(columns)

    def _least_waits(self) -> np.ndarray:
        """For each level, with no factories to decode. It is infinite where none can keep up."""
        algorithm = self.problem.algorithm
        patches = _SMALLEST_PART if self.has_any_size else algorithm.patches
        sizes = [Size(int(distance), patches) for distance in self.distances]
        found, waits = self.stretches.steady(sizes), np.full(len(sizes), np.inf)
        if all(isinstance(steady, InputError) for steady in found):
            raise found[0]  # pyright: ignore[reportGeneralTypeIssues]
        for level, (size, steady) in enumerate(zip(sizes, found, strict=True)):
            if isinstance(steady, InputError):
                self.waits[level][0] = Wait(math.inf, 0.0, math.nan, str(steady))
            elif problem := unknown_beyond(self.problem.scenario.qec, size.distance):
                self.waits[level][0] = Wait(math.inf, 0.0, math.nan, problem)
            elif steady.load > SATURATED:
                self.waits[level][0] = Wait(math.inf, 0.0, steady.load, steady.limit)
            else:
                assumed = algorithm.gate_wait
                waits[level] = steady.least_wait if assumed is None else float(assumed)
        return waits

    def size_of(self, level: int, supply: int) -> Size:
        patches = decoded_patches(take(self.demands, level), take(self.supplies, supply))
        return Size(int(self.distances[level]), int(patches))

    def _bounds(self, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each level and size of machine: its least wait, and whether that is confirmed."""
        waits = np.repeat(self.least_waits[:, None], patches.shape[1], 1)
        is_confirmed = np.zeros(patches.shape, bool)
        for level, known in self.waits.items():
            sizes = np.array(sorted(known))
            seconds = np.maximum.accumulate([0.0, *(known[size].seconds for size in sizes)])
            below = np.searchsorted(sizes, patches[level], "right")
            stands_for_all = self.has_any_size and math.isfinite(seconds[1])
            waits[level] = np.maximum(waits[level], seconds[np.maximum(below, stands_for_all)])
            is_confirmed[level] = stands_for_all | np.isin(patches[level], sizes)
        return waits, is_confirmed

    def designs(self) -> Designs:
        """Those that may be on the front, as far as is known."""
        demands, levels, parts = (
            Demand._make(c[:, None] for c in self.demands),
            len(self.distances),
            [],
        )
        budget = self.problem.algorithm.failure
        all_levels = take(demands, np.arange(_DISTANCES) % levels)
        for start in range(0, total := len(self.supplies.cycles), _SUPPLIES):
            places = np.minimum(start + np.arange(_SUPPLIES), total - 1)
            supplies = take(self.supplies, places)
            waits, is_confirmed = self._bounds(decoded_patches(demands, supplies))
            all_waits = np.pad(waits, ((0, _DISTANCES - levels), (0, 0)), constant_values=np.inf)
            with x64():
                kept = np.asarray(_worth_keeping(all_levels, supplies, all_waits, budget))
            level, at = np.nonzero(kept[:levels, : total - start])
            costs = costs_of(take(self.demands, level), take(supplies, at), waits[level, at])
            own = np.full(len(level), self.candidate), level, start + at
            parts.append(Designs(*own, *costs[:3], is_confirmed[level, at]))
        return Designs._make(map(np.concatenate, zip(*parts, strict=True)))

    def _part_to_run(self, size: Size) -> Size:
        """The whole machine, unless that is slow to run and a part of it behaves the same."""
        if not self.has_any_size:
            return size
        if not self.problem.is_simulated:
            return size._replace(patches=min(size.patches, MAX_ESTIMATED_PATCHES))
        strides = self.stretches.strides_to_fill(size._replace(patches=_SMALLEST_PART))
        most = min(_LARGEST_PART, max(_RESULTS_A_PART // strides, _SMALLEST_PART))
        return size._replace(patches=min(size.patches, most))

    def to_run(self, sizes: Sequence[Size]) -> list[Size]:
        """These machines or parts of them, with so many decoder lanes that more would not help."""

        def ample(size: Size, steady: Steady | InputError) -> Size:
            if self.problem.has_its_lanes or isinstance(steady, InputError):
                return size
            # One for each patch and layer at once, and room for a spell of slow decodes.
            lanes = size.patches + (not steady.is_dedicated) * (size.patches + 32)
            lanes += (not steady.is_dedicated) * math.ceil(1.5 * steady.busy_lanes)
            return size._replace(lanes=min(lanes, size.lanes))

        parts = list(map(self._part_to_run, sizes))
        return list(map(ample, parts, self.stretches.steady(parts)))

    def confirm(self, designs: Designs) -> None:
        """Find these designs' waits, with as many decoder lanes as they can use."""
        pairs = zip(designs.level.tolist(), designs.supply.tolist(), strict=True)
        asked = sorted({(self.size_of(level, supply), level) for level, supply in pairs})
        if self.has_any_size:
            # The smallest machine of each distance stands for all.
            asked = list({level: (size, level) for size, level in reversed(asked)}.values())
        sizes = self.to_run([size for size, _ in asked])
        for (size, level), wait in zip(asked, self.waits_of(sizes), strict=True):
            self.waits[level][size.patches] = wait

    def waits_of(self, sizes: Sequence[Size], least_strides: Sequence[int] = ()) -> list[Wait]:
        """An assumed wait is not simulated, but its decoder must still bear the load."""
        if (assumed := self.problem.algorithm.gate_wait) is None:
            return self.stretches.settled(sizes, least_strides)
        waits = []
        for steady in self.stretches.steady(sizes):
            if isinstance(steady, InputError):
                waits.append(Wait(math.inf, 0.0, math.nan, str(steady)))
            else:
                seconds = float(assumed) if steady.load <= SATURATED else math.inf
                waits.append(Wait(seconds, 0.0, steady.load, steady.limit))
        return waits
