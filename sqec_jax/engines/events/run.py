"""One step's view of a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from sqec_jax.engines.events.layout import Layout
from sqec_jax.engines.events.memory import Memory, Out, whole
from sqec_jax.engines.events.records import (
    Alignment,
    Counters,
    Index,
    Lifetime,
    Patch,
    Progress,
    Request,
    Row,
    Settings,
    Token,
    Window,
)
from sqec_jax.engines.outcome import Operation
from sqec_jax.engines.primitives import tags, trace_log
from sqec_jax.engines.primitives.comparator import Comparator, first
from sqec_jax.engines.primitives.indexing import ALL, get
from sqec_jax.engines.primitives.state import COUNTS, OUT_OF_TOKENS, Context, Flow

# The low bits of a window's reference are the index of its record.
WINDOW_INDEX_BITS = 26


def window_index(reference: Array) -> Array:
    return first(reference) & (1 << WINDOW_INDEX_BITS) - 1


class Moving(NamedTuple):
    now: Int[Array, " variants"]
    # The least token, but for its tag.
    due: Int[Array, " variants"]
    number: Int[Array, " variants"]
    load: Int[Array, " variants"]
    words: Int[Array, "variants words"]
    settings: Int[Array, "variants settings"]


class Pattern(NamedTuple):
    # The least token's tag, and the queue that holds it.
    tag: Int[Array, ""]
    source: Int[Array, ""]
    cold_group: Int[Array, " slots"] | None


class Run(Memory):
    """A flow as tables that the rules read and write. `flow` gives it back."""

    def __init__(
        self, layout: Layout, comparator: Comparator, context: Any, flow: Flow, active: Any = True
    ) -> None:
        self.layout, self.capacity, self._flow = layout, layout.capacity, flow
        self.context: Context = context
        self.variants = len(flow.moving.now)
        tables = {"words": flow.moving.words, "sums": flow.totals}
        tables |= {"scratch": flow.scratch, "extremes": flow.extremes}
        values = {"log": flow.log, "cold_group": flow.pattern.cold_group}
        super().__init__(comparator, tables, values, active)
        self.constants["settings"] = flow.moving.settings
        # The halt also carries the order of reads and writes from one run to the next.
        self.follow(flow.halt)
        self.now = self.number(flow.moving.now)

    def flow(self, halt: Any = None) -> Flow:
        """`halt` replaces the flow's own, unless the run has outgrown its room."""
        flow, tables, values = self._flow, self.tables, self.values
        halt = flow.halt if halt is None else halt
        halt = self.ordered(jnp.where(self.counters.has_overflowed, OUT_OF_TOKENS, halt))
        return Flow(
            flow.moving._replace(words=tables["words"], settings=self.constants["settings"]),
            flow.pattern._replace(cold_group=values["cold_group"]),
            *(tables["sums"], halt, tables["extremes"], tables["scratch"], values["log"]),
        )

    @property
    def has_rings(self) -> bool:
        return self.tables["scratch"].shape[-1] > self.layout.outbox.end

    @property
    def has_any_windows(self) -> bool:
        return self.capacity.has_windows or self.capacity.linked > 0

    def least_token(self) -> Token:
        moving, number = self._flow.moving, self.number
        return Token(
            number(moving.due), number(moving.number), self._flow.pattern.tag, number(moving.load)
        )

    def number(self, value: Any) -> Array:
        """`value` in the shape that a Number has."""
        if self.variants == 1:
            return whole(value).reshape(())
        return jnp.broadcast_to(whole(value), (self.variants,))

    def timing(self, table: Array, *index: Any) -> Array:
        return self.number(get(table, ALL, *index))

    @property
    def counters(self) -> Counters:
        return self.layout.counters.at(self)

    def slot(self, tag: Array) -> Any:
        return tags.slot_of(tag) if self.layout.shape.slots > 1 else 0

    def settings(self, tag: Array) -> Settings:
        return self.layout.settings.at(self, self.slot(tag))

    def progress(self, tag: Array) -> Progress:
        return self.layout.progress.at(self, self.slot(tag))

    def row(self, tag: Array, row: Any) -> Row:
        return self.layout.table.at(self, self.slot(tag) * self.layout.rows + row)

    def patch(self, tag: Array, patch: Any = None) -> Patch:
        patch = tags.patch_of(tag) if patch is None else patch
        return self.layout.patches.at(self, self.slot(tag) * self.capacity.patches + patch)

    def window(self, reference: Array) -> Window:
        return self.layout.windows.at(self, window_index(reference))

    def lifetime(self, record: Array) -> Lifetime:
        return self.layout.lifetimes.at(self, record)

    def request(self, index: Any) -> Request:
        return self.layout.requests.at(self, index)

    def alignment(self, lifetime: Array) -> Alignment:
        return self.layout.alignments.at(self, lifetime)

    def is_aligned(self, tag: Array) -> Array:
        assert self.context.programs is not None
        return get(self.context.programs.is_aligned, self.settings(tag).pipeline) != 0

    def place(self, tag: Array, patch: Array) -> Index:
        return self.layout.places.at(self, self.slot(tag) * self.capacity.places + patch)

    def scheduled(self, column: str, *index: Any) -> Array:
        """An entry of the programs' schedule."""
        assert self.context.programs is not None
        return whole(get(getattr(self.context.programs.schedule, column), *index))

    def by_kind(
        self, tag: Array, interval: Callable[[], Out], program: Callable[[], Out], like: Any = None
    ) -> Out:
        """Call the function for an interval of fixed patches, or that for a program."""
        if self.capacity.lifetimes and self.capacity.has_intervals:
            return self.either(self.settings(tag).is_program, program, interval, like)
        return program() if self.capacity.lifetimes else interval()

    def add(self, tag: Array, row: Any, column: Any, amount: Any, times: Any = None) -> None:
        """Add to a sum of a row's, or with no row to one over results. `times` is not negative."""
        layout, amount = self.layout, whole(amount)
        width = layout.columns + COUNTS
        place = layout.sums_a_slot if row is None else row * width
        place += column + (
            width if row is not None and isinstance(column, int) and column < 0 else 0
        )
        total = layout.sums.at(self, self.slot(tag) * layout.sums_a_slot + place)
        above = amount >> 63 if times is None else lax.mulhi(*jnp.broadcast_arrays(amount, times))
        amount = (amount if times is None else amount * times).astype(jnp.uint64)
        low, high = total.read("low", "high")
        total.set(low=low + amount, high=high + (above + (low + amount < low)).astype(jnp.uint64))

    def by_window(
        self, tag: Array, counted: Callable[[], Out], linked: Callable[[], Out], like: Any = None
    ) -> Out:
        """Call the function for the kind of window that the token's interval has."""
        if self.capacity.linked and self.capacity.has_windows:
            return self.either(self.settings(tag).linked, linked, counted, like)
        return linked() if self.capacity.linked else counted()

    def emit(self, token: Token, when: Any = True) -> None:
        """Leave a token in the outbox, from which one piece of code sorts them all."""
        sent = self.layout.sent.at(self)
        count = sent.value
        self.layout.outbox.at(self, count).hold(token)
        sent.value = count + when

    def overflow(self, when: Array) -> None:
        self.counters.has_overflowed |= when

    def log(self, tag: Array, number: Array, stage: Any, *times: Array, patch: Any = 0) -> None:
        if self.values["log"] is not None:
            operation = Operation(self.settings(tag).step, patch, number, stage, *times)
            self.values["log"] = trace_log.logged(self.comparator, self.values["log"], operation)
