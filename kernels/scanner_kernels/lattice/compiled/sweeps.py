"""Loops over the sites, and the memory that they work on, as parts of a graph."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scanner_kernels.compiler import dataflow
from scanner_kernels.compiler.graph import Buffer, Graph, Loop, Node, for_range, select
from scanner_kernels.compiler.primitives import type_of
from scanner_kernels.lattice.compiled.layout import Layout


@dataclass(frozen=True)
class Array:
    """An array of the caller's, from some element on. No index is checked."""

    buffer: Buffer
    start: Node
    skipped: int = 0
    """Beyond `start`. It is added last, so that it becomes part of an instruction's address."""

    def __add__(self, elements: Node | int) -> "Array":
        if not isinstance(elements, Node):
            return Array(self.buffer, self.start, self.skipped + elements)
        if elements.op == "add" and elements.args[1].constant:
            return self + elements.args[0] + elements.args[1].constant
        return Array(self.buffer, self.start + elements, self.skipped)

    def vector(self) -> Node:
        return self._access("load")

    def shared(self) -> Node:
        """A vector that the loop does not write. However often a pass of the loop asks, it is loaded once."""
        return self.start.graph.make("load", self.buffer.type, self.start + self.skipped, detail=self.buffer)

    def scalar(self) -> Node:
        return self._access("scalar.load")

    def index(self) -> Node:
        """A scalar integer, as wide as an address."""
        return self.scalar().cast("sext", "i64")

    def set_vector(self, value: Node) -> None:
        self._access("store", value)

    def set_scalar(self, value: Node) -> None:
        self._access("scalar.store", value)

    def _access(self, op: str, *value: Node) -> Node:
        place = self.start + self.skipped
        return place.graph.statement(op, self.buffer.type, place, *value, detail=self.buffer)


class Site(NamedTuple):
    """The sites of one vector."""

    place: Node
    start: Node
    """Its place in a row that has no halo."""
    new: Node
    """1 in the lanes that no other vector has, and else 0."""


class Sweeps:
    """Builds loops over the sites of the cells that are computed at once.

    Its function's first arguments are the tables of integers and of reals, and then room for each.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.graph, self.real = layout, Graph(), type_of(np.dtype(layout.dtype))
        self.lanes, self.arguments = layout.lanes, 0
        self._integers, self._reals = self.argument("i32"), self.argument(self.real)
        self._rooms = {type: self.argument(type) for type in ("i32", self.real)}
        self.tables: dict[tuple[Any, ...], Array] = {}
        """Those of the layout's that are read, in the order in which they are to be joined."""
        self.used = dict.fromkeys(self._rooms, 0)
        """The elements of each room."""
        self._table_ends = {self._integers.buffer: 0, self._reals.buffer: 0}

    def argument(self, type: str) -> Array:
        self.arguments += 1
        return Array(Buffer(type, (), self.arguments - 1), self.integer(0))

    def integer(self, value: int) -> Node:
        return self.graph.constant(value, "i64")

    def constant(self, value: float) -> Node:
        return self.graph.constant(value, self.real)

    def table(self, *call: Any) -> Array:
        if call not in self.tables:
            content = self.layout.table(*call)
            joined = self._reals if content.dtype.kind == "f" else self._integers
            self.tables[call] = joined + self._table_ends[joined.buffer]
            self._table_ends[joined.buffer] += len(content)
        return self.tables[call]

    def room(self, elements: int, type: str = "") -> Array:
        """A new array that begins with a vector. It holds reals, unless a type is given."""
        start = self.used[type := type or self.real]
        self.used[type] += -(-elements // self.lanes.count) * self.lanes.count
        return self._rooms[type] + start

    def field(self) -> Array:
        return self.room(self.layout.field_size)

    def rows(self, count: int) -> Array:
        """Room for so many fields without halos."""
        return self.room(count * self.lanes.vectors * self.lanes.count)

    def row(self, rows: Array, k: int) -> Array:
        return rows + k * self.lanes.vectors * self.lanes.count

    def at(self, site: Site, *table: Any) -> Node:
        """Read one of the layout's tables that are fields without halos."""
        return (self.table(*table) + site.start).vector()

    def first_lanes(self, count: Node) -> Node:
        """1 in so many lanes, and 0 in the rest."""
        return (self.table("lane_masks") + count * self.lanes.count).vector()

    def of_cell(self, array: Array) -> Node:
        """Read one number of each cell."""
        return array.scalar() if self.lanes.cells == 1 else array.vector()

    def set_of_cell(self, array: Array, value: Node) -> None:
        (array.set_scalar if self.lanes.cells == 1 else array.set_vector)(value)

    def joined(self, combine: Callable[[Node, Node], Node], vector: Node) -> Node:
        """One number for each cell, from what a sweep has gathered in each lane."""
        if self.lanes.cells > 1:
            return vector
        parts = [self.graph.make("lane", vector.type, vector, detail=k) for k in range(self.lanes.count)]
        while len(parts) > 1:
            parts = list(map(combine, parts[::2], parts[1::2]))
        return parts[0]

    def added(self, total: Node, term: Node, site: Site) -> Node:
        """A running sum over the sites, in which each counts once."""
        return select(site.new > 0, total + term, total)

    def sweep(self, body: Callable[..., Any], *carried: Node, unrolled: int = 1) -> list[Node]:
        """Call `body(site, *carried)` for every vector. It returns the next values of all that is carried.

        The loop takes up to `unrolled` vectors in a row at once, on which no bit depends. Some may then come
        twice, so the body must not write to an array that it reads.
        """
        unrolled, count = self.layout.rounds(unrolled)
        table, words = self.table("round_rows", unrolled), 2 + unrolled

        def once(values: list[Node]) -> tuple[list[Node], Node]:
            k, *now = values
            place, start, *new = ((table + k + column).index() for column in range(words))
            for part in range(unrolled):
                further = part * self.lanes.count
                now = body(Site(place + further, start + further, self.first_lanes(new[part])), *now) or []
            if unrolled > 1:
                _interleave(k.scope.body)
            return [k + words, *now], k + words < words * count

        return self.graph.loop(self.graph.constant(True, "i1"), [self.integer(0), *carried], once)[1:]

    def repeat(self, count: int, body: Callable[..., Any], *carried: Node) -> list[Node]:
        return for_range(0, self.integer(count), body, *carried)

    def reference(self, first: Array) -> Node:
        """The number from which a field's offsets are taken: its first site's, or 0 if that is not finite."""
        value = self.of_cell(first)
        return select(abs(value) < math.inf, value, 0)

    def added_powers(self, sums: Sequence[Node], offset: Node, site: Site) -> list[Node]:
        """The running sums of a field's offsets from its reference, and of their squares."""
        return [self.added(sums[0], offset, site), self.added(sums[1], offset * offset, site)]

    def moments(self, sums: Sequence[Node], reference: Node) -> tuple[Node, Node]:
        """The mean and the variance, from those sums. For equal numbers both are exact."""
        mean, square = (self.joined(operator.add, each) / self.layout.space.sites for each in sums)
        return reference + mean, abs(square - mean * mean)

    def mean_of(self, field: Array) -> Node:
        first, zero = self.reference(field + self.layout.first_place), self.constant(0)

        def add(site: Site, *sums: Node) -> list[Node]:
            return self.added_powers(sums, (field + site.place).vector() - first, site)

        return self.moments(self.sweep(add, zero, zero), first)[0]


def larger(best: Node, candidate: Node) -> Node:
    return select(candidate > best, candidate, best)


def smaller(best: Node, candidate: Node) -> Node:
    return select(candidate < best, candidate, best)


def branch(condition: Node, body: Callable[[], Sequence[Node] | None], *otherwise: Node) -> list[Node]:
    """What the body returns if the condition holds, which is the same for all cells, and else `otherwise`."""
    return condition.graph.loop(condition, otherwise, lambda _: (body() or (), condition.like(False)))


def _interleave(body: list[Any]) -> None:
    """Put a loop's body in order of time, so that the work on one vector fills the latencies of another.

    That takes no account of the map's own loops, nor of its buffers, which it both writes and reads.
    """
    own = (isinstance(item, Loop) or (isinstance(item.detail, Buffer) and item.detail.shape) for item in body)
    if not any(own):
        body.sort(key=dataflow.schedule(body).__getitem__)
