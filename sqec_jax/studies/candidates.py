"""The designs of a sweep: a grid, or a table with one a row."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.errors import InputError, shown
from sqec_jax.limits import MAX_CANDIDATES
from sqec_jax.scenario.keys import parts_of


def _as_column(values: Any) -> np.ndarray:
    """Numbers in a numeric array; anything else, mixtures included, as objects."""
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.tolist()
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "iuf":
        return values
    values = list(values)
    if all(type(value) in (int, float, np.int64, np.float64) for value in values):
        numbers = np.array(values)
        if numbers.dtype.kind == "i" or (
            numbers.dtype.kind == "f" and not (np.abs(numbers) > 2**53).any()
        ):
            return numbers
    return np.fromiter(values, object, len(values))


class Candidates:
    """A grid is never expanded as a whole: `rows` works out the ones that are asked for."""

    def __init__(self, given: Mapping[str, Any] | pd.DataFrame) -> None:
        if not isinstance(given, Mapping | pd.DataFrame):
            problem = 'give a grid such as {"qec.distance": [5, 7]}, or a DataFrame'
            raise InputError(f"got {shown(given)}; {problem}", "candidates")
        self.is_grid = isinstance(given, Mapping)
        keys = list(given.keys())
        paths = [tuple(parts_of(key)) for key in keys]
        if not keys or len(set(paths)) < len(paths):
            raise InputError("name each key once, and at least one", "candidates")
        lists = {key: given[key] for key in keys}
        for key, values in lists.items():
            if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
                raise InputError(f"got {shown(values)}; give a list of values", key)
            lists[key] = values if hasattr(values, "__len__") else list(values)
            if not len(lists[key]):
                raise InputError("has no values; give at least one", key)
        sizes = [len(values) for values in lists.values()]
        self.size = math.prod(sizes) if self.is_grid else sizes[0]
        if self.size > MAX_CANDIDATES:
            problem = f"{self.size:,} is past the limit of {MAX_CANDIDATES:,}; split the sweep"
            raise InputError(problem, "candidates")
        self.values = {key: _as_column(values) for key, values in lists.items()}
        self.index = given.index if isinstance(given, pd.DataFrame) else pd.RangeIndex(self.size)

    def rows(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """Each key's values for these candidates. In a grid, the last key changes fastest."""
        if not self.is_grid:
            return {key: values[start:stop] for key, values in self.values.items()}
        sizes = [len(values) for values in self.values.values()]
        places = np.unravel_index(np.arange(start, min(stop, self.size)), sizes)
        return {
            key: values[at] for (key, values), at in zip(self.values.items(), places, strict=True)
        }
