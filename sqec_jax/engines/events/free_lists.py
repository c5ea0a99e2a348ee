"""Records that are handed out and taken back. Each is known by its index, from 1; 0 is none."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sqec_jax.engines.events.run import Run


class FreeList(NamedTuple):
    """The free records of the layout's `region`, which are listed through their field `link`."""

    number: int
    region: str
    link: str

    def allocate(self, run: Run) -> Array:
        region, own = getattr(run.layout, self.region), run.layout.free_lists.at(run, self.number)
        free, used = own.read("first", "used")
        used += free == 0
        run.overflow(used >= region.length)
        index = jnp.where(free == 0, jnp.minimum(used, region.length - 1), free)
        own.set(first=jnp.where(free == 0, 0, getattr(region.at(run, index), self.link)), used=used)
        return index

    def release(self, run: Run, index: Array) -> None:
        region, own = getattr(run.layout, self.region), run.layout.free_lists.at(run, self.number)
        region.at(run, index).set(**{self.link: own.first})
        own.first = index


WINDOWS = FreeList(0, "windows", "first_edge")
EDGES = FreeList(1, "edges", "next_edge")
LIFETIMES = FreeList(2, "lifetimes", "older")
AWAITED = FreeList(3, "awaited", "next_awaited")
REQUESTS = FreeList(4, "requests", "next_member")
