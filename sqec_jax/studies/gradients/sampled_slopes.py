"""Slopes from exact runs: by the backward pass where there is one, and otherwise by differences."""

from __future__ import annotations

from collections.abc import Sequence

from sqec_jax.plan.key_values import value_of
from sqec_jax.studies.differences.notes import if_shortened, if_unsure, notes_on
from sqec_jax.studies.differences.runs import Runs
from sqec_jax.studies.differences.slopes import Differences, Slope
from sqec_jax.studies.gradients.pathwise import SPEEDUP, pathwise_of


class SampledSlopes:
    """The metrics that are `wanted` decide the methods and the runs.

    Where all of those are reaction times, no other metric has a slope.
    """

    def __init__(self, runs: Runs, keys: Sequence[str], wanted: Sequence[str]) -> None:
        for name in wanted:
            runs.require(name)
        self._runs, self._pathwise = runs, pathwise_of(runs, keys, wanted)
        self._derived: dict[str, dict[str, Slope]] = {}
        if self._pathwise is None:
            self._differences = Differences(runs, keys, wanted)
            return
        others = [key for key in keys if key not in self._pathwise.keys]
        moved = list(dict.fromkeys([*others, SPEEDUP]))
        self._differences = Differences(runs, moved, wanted, self._pathwise.zeros())
        self._derived = self._pathwise.slopes([self.slope(SPEEDUP, name) for name in wanted])

    def slope(self, key: str, name: str) -> Slope:
        if key in self._derived:
            return self._derived[key][name]
        return self._differences.slope(key, name)

    def notes(self, name: str) -> list[str]:
        notes = notes_on(self._differences, name)
        if self._pathwise and self._derived:
            notes += if_shortened(self._pathwise.runs, name)
        for key, slopes in self._derived.items():
            if value := value_of(self._runs.scenario, key).number:
                unit_elasticity = abs(float(self._runs.values[name]) / value)
                notes += filter(None, [if_unsure(key, slopes[name], unit_elasticity)])
        return list(dict.fromkeys(notes))
