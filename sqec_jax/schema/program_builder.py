"""A program, an instruction at a time."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from operator import index as whole

import numpy as np

from sqec_jax.base.errors import InputError, shown, unknown
from sqec_jax.schema import instructions
from sqec_jax.schema.instructions import LENGTHS, NO_GROUP, Instructions, require_within_limits
from sqec_jax.schema.programs import Program

# Its row and column.
Patch = tuple[int, int]
Indices = int | Iterable[int]

_WIDTHS = {"patches": 3, "decoded": 2, "ended": 2, "faces": 5}


class ProgramBuilder:
    """A builder that writes a lattice-surgery program one instruction at a time.

    A patch is named by its `(row, column)`. An instruction always waits for the previous one on
    each of its patches. Each method that adds an instruction returns its index, which later
    instructions can name in `decoded` or `ended` to wait for it too.

    A length in `cycles` is a whole number, or follows the code distance d. `"D"` is d, `"HALF_D"`
    is d // 2, and `"HALF_D_PLUS_2"` is d // 2 + 2.

    Examples:
        >>> import sqec_jax as sq
        >>> builder = sq.ProgramBuilder()
        >>> builder.idle((0, 0))
        0
        >>> builder.t_gate((0, 0), magic=(0, 1))
        2
        >>> builder.build("one T gate")
        Program('one T gate', 8 instructions, 2 patches)
    """

    def __init__(self) -> None:
        self._columns = {name: array("q") for name in ("kind", "lengths", "group", *_WIDTHS)}
        self._group, self._awaited, self._entries = NO_GROUP, [], 0

    def idle(
        self, *patches: Patch, cycles: int | str = "D", decoded: Indices = (), ended: Indices = ()
    ) -> int:
        """Keep patches in memory, each on its own. A patch that is new is prepared.

        Args:
            *patches: The patches, each a `(row, column)`.
            cycles: The instruction's length in cycles.
            decoded: The index or indices of instructions that must first be decoded and applied.
            ended: The index or indices of instructions that must first have ended.

        Returns:
            The index of the new instruction.
        """
        return self._add(instructions.IDLE, patches, cycles, decoded, ended)

    def merge(
        self,
        *patches: Patch,
        faces: Iterable[tuple[Patch, Patch]] | None = None,
        cycles: int | str = "D",
        decoded: Indices = (),
        ended: Indices = (),
    ) -> int:
        """Join patches by lattice surgery.

        Args:
            *patches: The patches, each a `(row, column)`, including those of the route.
            faces: The pairs of patches that share a merged boundary. By default they are all the
                pairs of neighbours, and every patch must then have a neighbour.
            cycles: The instruction's length in cycles.
            decoded: The index or indices of instructions that must first be decoded and applied.
            ended: The index or indices of instructions that must first have ended.

        Returns:
            The index of the new instruction.
        """
        faces = self._between_neighbours(patches) if faces is None else faces
        return self._add(instructions.MERGE, patches, cycles, decoded, ended, faces)

    def inject(
        self, *patches: Patch, cycles: int | str = "D", decoded: Indices = (), ended: Indices = ()
    ) -> int:
        """Put a magic state into each of some new patches. These rounds are not decoded.

        Args:
            *patches: The patches, each a `(row, column)` that is not in use.
            cycles: The instruction's length in cycles.
            decoded: The index or indices of instructions that must first be decoded and applied.
            ended: The index or indices of instructions that must first have ended.

        Returns:
            The index of the new instruction.
        """
        return self._add(instructions.INJECT_T, patches, cycles, decoded, ended)

    def measure_y(
        self,
        *patches: Patch,
        cycles: int | str = "HALF_D_PLUS_2",
        decoded: Indices = (),
        ended: Indices = (),
    ) -> int:
        """Measure patches in the Y basis. They stay alive until they are discarded.

        Args:
            *patches: The patches, each a `(row, column)`.
            cycles: The instruction's length in cycles.
            decoded: The index or indices of instructions that must first be decoded and applied.
            ended: The index or indices of instructions that must first have ended.

        Returns:
            The index of the new instruction.
        """
        return self._add(instructions.Y_MEAS, patches, cycles, decoded, ended)

    def discard(self, *patches: Patch, decoded: Indices = (), ended: Indices = ()) -> int:
        """End the lifetimes of patches, all at the same moment. This takes no cycles.

        Args:
            *patches: The patches, each a `(row, column)`.
            decoded: The index or indices of instructions that must first be decoded and applied.
            ended: The index or indices of instructions that must first have ended.

        Returns:
            The index of the new instruction.
        """
        return self._add(instructions.DISCARD, patches, 0, decoded, ended)

    @contextmanager
    def conditional(self, decoded: Indices) -> Iterator[None]:
        """Open a `with` block whose instructions are a correction that depends on a decode.

        The instructions form one group, which is needed with the probability `Qec.corrections`. A
        group that is not needed takes no cycles, but still waits for the decode.

        Args:
            decoded: The index or indices of the instructions whose decodes the group waits for.

        Raises:
            InputError: If groups are nested, or `decoded` is empty.
        """
        if self._group != NO_GROUP:
            raise self._error("conditional groups do not nest; close the first one")
        if not (awaited := _listed(decoded)):
            raise self._error("a conditional group waits for a decode; name an instruction")
        self._group, self._awaited = len(self), awaited
        try:
            yield
        finally:
            self._group, self._awaited = NO_GROUP, []

    def s_gate(self, data: Patch, ancilla: Patch) -> int:
        """Add an S gate, which is a merge with a new patch that is then measured in Y.

        Args:
            data: The patch that the gate acts on, as `(row, column)`.
            ancilla: The place of the new patch, which is discarded afterwards.

        Returns:
            The index of the merge.
        """
        merge = self.merge(data, ancilla, faces=[(data, ancilla)])
        self.measure_y(ancilla)
        self.idle(data, cycles="HALF_D_PLUS_2")
        self.discard(ancilla)
        return merge

    def t_gate(self, data: Patch, magic: Patch) -> int:
        """Add a T gate, which is a merge with a magic state and then a conditional S gate.

        The S gate waits for the decode of the merge.

        Args:
            data: The patch that the gate acts on, as `(row, column)`.
            magic: The place where the magic state is injected, which is free again afterwards.

        Returns:
            The index of the merge with the magic state.
        """
        self.inject(magic)
        merge = self.merge(data, magic, faces=[(data, magic)])
        self.discard(magic)
        with self.conditional(merge):
            self.s_gate(data, magic)
        return merge

    def build(self, name: str = "program", notes: Sequence[str] = ()) -> Program:
        """Check the instructions as a whole, and make a program of them.

        Args:
            name: The program's name in messages.
            notes: Sentences, such as your assumptions, that every result will repeat.

        Returns:
            The program, to run with `Protected(program=...)`.

        Raises:
            InputError: If the program is empty or inconsistent, as when it injects into a patch
                that is in use. The message names the instruction at fault.
        """
        notes = [notes] if isinstance(notes, str) else notes
        return Program(self._instructions(), str(name), [str(note) for note in notes])

    def __len__(self) -> int:
        return len(self._columns["kind"])

    def _instructions(self) -> Instructions:
        columns = {name: np.array(column, np.int64) for name, column in self._columns.items()}
        tables = {name: columns[name].reshape(-1, width) for name, width in _WIDTHS.items()}
        return Instructions(**columns | tables)

    def _add(
        self,
        kind: int,
        patches: Sequence[Patch],
        cycles: int | str,
        decoded: Indices,
        ended: Indices,
        faces: Iterable[tuple[Patch, Patch]] = (),
    ) -> int:
        at, length = len(self), self._length(cycles)
        try:
            rows = (
                [kind],
                [length],
                [self._group],
                [n for row, column in patches for n in (at, row, column)],
                [n for other in self._awaited + _listed(decoded) for n in (at, other)],
                [n for other in _listed(ended) for n in (at, other)],
                [n for (a, b), (c, d) in faces for n in (at, a, b, c, d)],
            )
            # Converted first, so that a refused call adds nothing.
            added = [array("q", row) for row in rows]
        except (TypeError, ValueError, OverflowError):
            raise self._malformed() from None
        self._entries += len(patches)
        require_within_limits(at + 1, self._entries)
        for column, numbers in zip(self._columns.values(), added, strict=True):
            column.extend(numbers)
        return at

    def _length(self, cycles: int | str) -> int:
        if isinstance(cycles, str):
            if cycles not in LENGTHS:
                raise self._error(unknown("length", cycles, LENGTHS).problem)
            return LENGTHS[cycles]
        if isinstance(cycles, bool) or not isinstance(cycles, Integral) or cycles < 0:
            raise self._error(f'cycles is {shown(cycles)}; give a whole number from 0, or "D"')
        return cycles

    def _between_neighbours(self, patches: Sequence[Patch]) -> list[tuple[Patch, Patch]]:
        try:
            places = {(whole(row), whole(column)) for row, column in patches}
        except (TypeError, ValueError):
            raise self._malformed() from None
        pairs = (((r, c), other) for r, c in places for other in ((r + 1, c), (r, c + 1)))
        faces = [pair for pair in pairs if pair[1] in places]
        if apart := places.difference(*faces):
            problem = f"{min(apart)} has no neighbour in the merge; add a route, or give faces"
            raise self._error(problem)
        return faces

    def _malformed(self) -> InputError:
        return self._error(
            "give each patch as a (row, column) of whole numbers, each face as two patches, and "
            "each wait as the index that an earlier call gave"
        )

    def _error(self, problem: str) -> InputError:
        return InputError(problem, f"instruction {len(self)}")


def _listed(indices: Indices) -> list[int]:
    return list(indices) if hasattr(indices, "__iter__") else [indices]  # pyright: ignore
