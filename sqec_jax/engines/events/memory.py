"""Mutable tables, branches and loops, traced into one JAX program that updates them in place.

XLA keeps every intermediate number in memory, tests every index, and copies a table unless it can
tell that each read comes before the next write. The forms here are those that it compiles best.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sqec_jax.engines import native
from sqec_jax.engines.primitives.comparator import Certifier, Comparator

Out = TypeVar("Out")
Kind = TypeVar("Kind", bound="Record")


def whole(value: Any) -> Array:
    return lax.convert_element_type(value, jnp.int64)


class Word:
    """A field of a record. Reading it is a load, and assigning to it a store."""

    moves = False

    def __set_name__(self, owner: type[Record], name: str) -> None:
        self.name, owner.FIELDS = name, {**owner.FIELDS, name: (len(owner.FIELDS), self.moves)}

    def __get__(self, record: Record, owner: type) -> Array:
        return record.read(self.name)[0]

    def __set__(self, record: Record, value: Any) -> None:
        record.set(**{self.name: value})


class Number(Word):
    """A time or a count that has variants. Decisions about it must go through the comparator."""

    moves = True


class Record:
    # Each field's offset, and whether it has variants.
    FIELDS: ClassVar[dict[str, tuple[int, bool]]] = {}

    def __init__(self, memory: Memory, region: Region, index: Any) -> None:
        self.memory, self.region, self.index = memory, region, index

    def read(self, *names: str) -> list[Array]:
        return self.memory.load(self.region, self.index, [self.FIELDS[name] for name in names])

    def set(self, **fields: Any) -> None:
        offsets = {self.FIELDS[name][0]: value for name, value in fields.items()}
        self.memory.store(self.region, self.index, offsets)

    def reset(self, **fields: Any) -> None:
        """Set every field. Those not given are 0."""
        self.set(**dict.fromkeys(self.FIELDS, 0) | fields)


class Region(NamedTuple, Generic[Kind]):
    """Records, side by side in a table."""

    kind: type[Kind]
    table: str
    base: int
    length: int

    @property
    def width(self) -> int:
        return len(self.kind.FIELDS)

    @property
    def end(self) -> int:
        return self.base + self.length * self.width

    def at(self, memory: Memory, index: Any = 0) -> Kind:
        return self.kind(memory, self, index)

    def address(self, index: Any, span: int = 1) -> Any:
        """Of `span` records. One bound here is cheaper than those that XLA would put on each."""
        if isinstance(index, int) or self.length == span:
            return np.int64(self.base + self.width * (index if self.length > span else 0))
        index = lax.min(lax.convert_element_type(index, jnp.uint64), np.uint64(self.length - span))
        return whole(index) * self.width + self.base

    def column(self, words: Any, name: str) -> Any:
        """One field of all the records, in an array whose last axis is the table's."""
        return words[..., self.base + self.kind.FIELDS[name][0] : self.end : self.width]

    def block(self, variants: int, length: int, **columns: Any) -> Array:
        """`length` records as words. A column broadcasts to (variants, length), and is else 0."""
        fields = [
            jnp.broadcast_to(whole(columns.pop(name, 0)), (variants, length))
            for name in self.kind.FIELDS
        ]
        assert not columns
        return jnp.stack(fields, -1).reshape(variants, -1)

    def fill(self, memory: Memory, index: Any, length: int, **columns: Any) -> None:
        block = self.block(len(memory.tables[self.table]), length, **columns)
        memory.store_block(self, index, block)


def _fields(
    region: Region, fields: tuple[tuple[int, bool], ...], fixed: Any, table: Array, *index: Any
) -> list[Array]:
    span = max(offset for offset, _ in fields) // region.width + 1
    address = region.address(index[0] if index else fixed, span)

    def read(offset: int, variants: int) -> Array:
        starts = np.int64(0), address + offset
        value = lax.dynamic_slice(table, starts, (variants, 1), allow_negative_indices=False)
        return value.reshape(variants) if variants > 1 else value.reshape(())

    return [read(offset, len(table) if moves else 1) for offset, moves in fields]


_fields_apart = jax.jit(_fields, static_argnums=(0, 1, 2))


@partial(jax.jit, static_argnums=0)
def _record_apart(region: Region, table: Array, index: Array) -> Array:
    starts, sizes = (np.int64(0), region.address(index)), (len(table), region.width)
    return lax.dynamic_slice(table, starts, sizes, allow_negative_indices=False)


@jax.jit
def _same(value: Array) -> Array:
    # JAX would drop a call that only hands its argument back.
    return native.after(value, [value])


class Memory:
    """Tables by name, each with the variants along its first axis.

    With one variant, numbers are scalars. `values` holds what is replaced whole, and `constants`
    the tables that are only read.
    """

    def __init__(
        self,
        comparator: Comparator,
        tables: dict[str, Array],
        values: dict[str, Any],
        active: Any = True,
    ) -> None:
        self.comparator, self.tables, self.values = comparator, tables, values
        self.constants: dict[str, Array] = {}
        self._reads: dict[str, list[Array]] = {}
        # Under vmap, a branch that is not taken still runs, and its loops must not.
        self._active = None if native.in_kernel() else jnp.asarray(active)

    def load(self, region: Region, index: Any, fields: list[tuple[int, bool]]) -> list[Array]:
        """The words at these offsets from a record's start, which may lie in later records."""
        is_fixed = isinstance(index, int) or region.length == 1
        given = (region, tuple(fields), index if isinstance(index, int) else 0)
        index = [] if is_fixed else [whole(index)]
        if region.table in self.constants:
            return _fields_apart(*given, self.constants[region.table], *index)
        values = native.kept_apart(_fields_apart, *given, self.tables[region.table], *index)
        self._reads.setdefault(region.table, []).append(values[0])
        return values

    def store(self, region: Region, index: Any, values: dict[int, Any]) -> None:
        table = self.tables[region.table]
        address = self._address(region, index, 1)
        for offset, value in values.items():
            value = lax.convert_element_type(value, table.dtype)
            block = lax.broadcast_in_dim(value, (len(table), 1), [0] * value.ndim)
            starts = np.int64(0), address + offset
            table = lax.dynamic_update_slice(table, block, starts, allow_negative_indices=False)
        self.tables[region.table] = table

    def store_block(self, region: Region, index: Any, block: Array) -> None:
        starts = np.int64(0), self._address(region, index, block.shape[1] // region.width)
        self.tables[region.table] = lax.dynamic_update_slice(
            self.tables[region.table], block, starts, allow_negative_indices=False
        )

    def copy(self, region: Region, source: Any, target: Any) -> None:
        """One record onto another, as a whole."""
        block = native.kept_apart(_record_apart, region, self.tables[region.table], source)
        self.store_block(region, target, block)

    def once(self, value: Array) -> Array:
        """`value`, which XLA would otherwise work out again inside everything that uses it."""
        return native.kept_apart(_same, value)

    def _address(self, region: Region, index: Any, span: int) -> Array:
        address = whole(region.address(index, span))
        return native.after(address, self._reads.pop(region.table, []))

    def when(self, condition: Any) -> Callable[[Callable[[], None]], None]:
        """Decorates a function, which then runs here if `condition` holds."""
        return lambda then: self.maybe(condition, then, None)

    def maybe(self, condition: Any, then: Callable[[], Out], otherwise: Out) -> Out:
        """What `then` gives if `condition` holds. Only then does it run."""
        # A loop that ends at once, as XLA copies the tables that pass through a conditional.
        return self.loop(condition, lambda _: (False, then()), otherwise)[0]

    def either(
        self,
        condition: Any,
        then: Callable[[], Out],
        otherwise: Callable[[], Out],
        like: Any = None,
    ) -> Out:
        """Run one of two functions. Each gives something with the types of `like`."""
        condition = jnp.asarray(condition, bool)
        return self.maybe(~condition, otherwise, self.maybe(condition, then, like))

    def loop(self, goes: Any, body: Callable[..., tuple], *carried: Any) -> tuple:
        """While it `goes`. `body` takes the carried values, and gives `goes` and the next ones."""
        outer, goes = self._active, jnp.asarray(goes, bool)

        def run(state: tuple) -> tuple:
            self._enter(state[1], None if outer is None else state[0])
            goes, *carried = body(*state[2:])
            return goes, self._state(), *carried

        goes = self.ordered(goes if outer is None else outer & goes)
        goes, state, *ended = lax.while_loop(lambda s: s[0], run, (goes, self._state(), *carried))
        self._enter(state, outer)
        # The loop may only have read some of the tables.
        self.follow(goes)
        return tuple(ended)

    def each(self, count: Array) -> Callable[[Callable[[Array], None]], None]:
        """Decorates a function, which then runs here for each index below `count`."""

        def run(body: Callable[[Array], None]) -> None:
            self.loop(count > 0, lambda i: (body(i), (i + 1 < count, i + 1))[1], np.int64(0))

        return run

    def follow(self, value: Array) -> None:
        """No table is written until `value` is known."""
        self._reads = {table: [*self._reads.get(table, ()), value] for table in self.tables}

    def ordered(self, value: Any) -> Array:
        """`value`, known only once every read so far is done."""
        reads = {id(read): read for reads in self._reads.values() for read in reads}
        return native.after(jnp.asarray(value), [*reads.values()])

    def _state(self) -> tuple:
        periods = self.comparator.periods if isinstance(self.comparator, Certifier) else None
        return dict(self.tables), dict(self.values), periods

    def _enter(self, state: tuple, active: Array | None) -> None:
        self.tables, self.values, self._reads = dict(state[0]), dict(state[1]), {}
        self._active = active
        if isinstance(self.comparator, Certifier):
            self.comparator.periods = state[2]
