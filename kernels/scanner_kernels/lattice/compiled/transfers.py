"""Copying between the caller's arrays, which hold one cell after another, and the lanes of a group.

NumPy could do it, but would take longer than a short call's steps, and hold Python's lock meanwhile.
"""

from collections.abc import Callable, Sequence

from scanner_kernels.compiler.graph import Node
from scanner_kernels.lattice.compiled.sweeps import Array, Sweeps

Rows = Callable[[Node], Node]
"""For each of a group's cells, its row in one of the caller's arrays."""


class Transfers:
    """The copies to and from the rows of one array that a group's cells have."""

    def __init__(self, sweeps: Sweeps, array: Array, rows: Rows) -> None:
        self._sweeps, self._array, self._rows = sweeps, array, rows

    def numbers(self, count: int) -> list[Node]:
        """Read rows of so many numbers."""
        sweeps, cells = self._sweeps, self._sweeps.lanes.cells
        staged = sweeps.room(count * cells, self._array.buffer.type)
        self._each_number(staged, count, lambda own, given: own.set_scalar(given.scalar()))
        return [sweeps.of_cell(staged + k * cells) for k in range(count)]

    def set_numbers(self, values: Sequence[Node]) -> None:
        sweeps, cells = self._sweeps, self._sweeps.lanes.cells
        staged = sweeps.room(len(values) * cells)
        for k, value in enumerate(values):
            sweeps.set_of_cell(staged + k * cells, value)
        self._each_number(staged, len(values), lambda own, given: given.set_scalar(own.scalar()))

    def read_fields(self, staged: Array, count: int) -> None:
        """Read rows of so many fields, which get no halos."""
        self._each_site(staged, count, lambda own, given: own.set_scalar(given.scalar()))

    def set_fields(self, staged: Array, count: int) -> None:
        self._each_site(staged, count, lambda own, given: given.set_scalar(own.scalar()))

    def _each_number(self, staged: Array, count: int, copy: Callable[[Array, Array], None]) -> None:
        def one_cell(cell: Node) -> None:
            row = self._array + self._rows(cell) * count
            for k in range(count):
                copy(staged + cell + k * self._sweeps.lanes.cells, row + k)

        self._sweeps.repeat(self._sweeps.lanes.cells, one_cell)

    def _each_site(self, staged: Array, count: int, copy: Callable[[Array, Array], None]) -> None:
        sweeps, lanes, sites = self._sweeps, self._sweeps.lanes, self._sweeps.layout.space.sites

        def one_field(k: Node) -> None:
            cell, field = k.apply("urem", lanes.cells), k.apply("udiv", lanes.cells)
            own = staged + cell + field * lanes.vectors * lanes.count
            given = self._array + (self._rows(cell) * count + field) * sites

            def one_vector(vector: Node) -> None:
                first = (sweeps.table("first_sites") + vector).index()
                for strip, further in enumerate(lanes.sites[0].tolist()):
                    copy(own + vector * lanes.count + strip, given + first + further)

            sweeps.repeat(lanes.vectors, one_vector)

        sweeps.repeat(count * lanes.cells, one_field)
