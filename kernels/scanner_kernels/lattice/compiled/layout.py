"""Where the sites of a space lie in memory, and the tables that lead compiled code through them.

A vector's lanes are never neighbours. On a large lattice they are strips of one cell, which lie side by side;
on a small one, or on a graph, they are several cells. So the neighbours of a vector's sites are again one
whole vector, which is read with no gather, no shuffle and no load across two cache lines.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from scanner_kernels.lattice.space import Space

VECTOR_BYTES = 64
"""On every processor, so that a sum over the sites has one order. Narrower registers take it in parts."""

MOST_SITES_ACROSS_CELLS = 128
"""The strips of a smaller lattice would be mostly edge. The cells of a larger would not fit the cache."""

MOST_UNROLLED = 4
"""The most vectors that a loop takes at once."""

FIRST_VECTOR = 12
"""Where a sweep of long rows begins, so as not to wait for the ghosts that were stored a moment ago. Every
number of vectors at once divides it, so their order is always the same."""

Offset = tuple[int, ...]


class Lanes:
    """Which site, and which cell of a group, each lane of each vector holds.

    If the strips do not divide the lattice, the last ones overlap. So no lane ever holds anything but the
    true value of some site.
    """

    def __init__(self, space: Space, dtype: str) -> None:
        self.count, shape = VECTOR_BYTES // np.dtype(dtype).itemsize, space.shape
        self.cells = 1 if space.has_stencil and space.sites > MOST_SITES_ACROSS_CELLS else self.count
        strips = self.count // self.cells
        axis = min(range(len(shape)), key=lambda axis: -shape[axis] % strips / shape[axis])
        width = -(-shape[axis] // strips)
        self.shape = (*shape[:axis], width, *shape[axis + 1 :])
        """Of one strip."""
        self.vectors = math.prod(self.shape)
        self.indices = np.indices(self.shape).reshape(len(shape), -1).T
        """Of each vector, in a strip."""
        evenly = np.arange(strips) * width
        starts = np.minimum(evenly, shape[axis] - width)
        first = np.asarray(np.ravel_multi_index(tuple(self.indices.T), shape))
        self.sites = first[:, None] + starts * math.prod(shape[axis + 1 :])
        """The site in each vector and strip."""
        self.new = (self.indices[:, axis, None] + starts >= evenly).sum(axis=1) * self.cells
        """For each vector, how many of its first lanes hold what no earlier lane does."""


class Layout:
    """A field holds a number in each lane, with a halo of ghost vectors wherever these offsets lead.

    A vector's *place* is that of its first number in a field.
    """

    def __init__(self, space: Space, dtype: str, offsets: Iterable[Sequence[int]]) -> None:
        self.space, self.dtype, self.lanes = space, dtype, Lanes(space, dtype)
        self._offsets = sorted({self._nearest(offset) for offset in offsets})
        reach = np.abs([(0,) * len(space.shape), *self._offsets]).max(axis=0)
        padded, count = (self.lanes.shape + 2 * reach).tolist(), self.lanes.count
        self._strides = [math.prod(padded[axis + 1 :]) * count for axis in range(len(padded))]
        # A load that moves lanes reads up to a vector beyond the halo.
        self._places = count + (self.lanes.indices + reach) @ self._strides
        self.first_place, self.field_size = int(self._places[0]), (math.prod(padded) + 2) * count

    def distance(self, offset: Sequence[int]) -> int:
        """From a vector's place to that of the one at this offset."""
        return int(np.dot(self._nearest(offset), self._strides))

    @functools.cached_property
    def ghosts(self) -> dict[int, np.ndarray]:
        """How the ghosts are filled. Each is made of runs of lanes, which come from one load each.

        For each number of runs, there is a row for each such ghost: its place, and then each run's first lane
        and the place of its load.
        """
        lanes, strips = self.lanes, self.lanes.sites.shape[1]
        vector, strip = np.divmod(np.unique(lanes.sites, return_index=True)[1], strips)
        homes = self._places[vector] + strip
        rows = [np.empty((0, 1 + strips), int)]
        for offset in self._offsets:
            reached = lanes.indices + offset
            beyond = ((reached < 0) | (reached >= lanes.shape)).any(axis=1)
            loads = homes[self.space.shifted(offset)[lanes.sites[beyond]]] - np.arange(strips)
            rows.append(np.column_stack([self._places[beyond] + self.distance(offset), loads]))
        places, loads = np.hsplit(np.unique(np.concatenate(rows), axis=0), [1])
        begins = np.diff(loads, prepend=-1) != 0
        found = {}
        for runs in np.unique(begins.sum(axis=1)).tolist():
            chosen = begins.sum(axis=1) == runs
            pairs = np.column_stack([np.nonzero(begins[chosen])[1], loads[chosen][begins[chosen]]])
            found[runs] = np.hstack([places[chosen], pairs.reshape(-1, 2 * runs)])
        return found

    def table(self, name: str, *arguments: object) -> np.ndarray:
        """The table that the method of this name makes, flat. Stored code lists those that it reads."""
        return np.ravel(getattr(self, name)(*arguments))

    def rounds(self, unrolled: int) -> tuple[int, int]:
        """How many vectors in a row a loop that may take so many at once should take, and how often."""
        length = self.lanes.shape[-1]
        in_a_row = math.ceil(length / unrolled)
        return math.ceil(length / in_a_row), self.lanes.vectors // length * in_a_row

    def round_rows(self, unrolled: int) -> np.ndarray:
        """For each round of a loop: where its first vector is, with and without halos, and how many lanes
        of each vector are new. A row's last round ends with the row, and so may repeat vectors.
        """
        lanes, length = self.lanes, self.lanes.shape[-1]
        evenly = np.arange(0, length, unrolled)
        columns = np.minimum(evenly, length - unrolled)[:, None] + np.arange(unrolled)
        vectors = np.arange(0, lanes.vectors, length)[:, None, None] + columns
        new = (lanes.new[vectors] * (columns >= evenly[:, None])).reshape(-1, unrolled)
        first = vectors[..., 0].ravel()
        rows = np.column_stack([self._places[first], first * lanes.count, new])
        return np.roll(rows, -(FIRST_VECTOR // unrolled) * (length > FIRST_VECTOR + MOST_UNROLLED), axis=0)

    def first_sites(self) -> np.ndarray:
        return self.lanes.sites[:, 0]

    def ghost_rows(self, runs: int) -> np.ndarray:
        return self.ghosts[runs]

    def lane_masks(self) -> np.ndarray:
        """Vector k is 1 in its first k lanes, and else 0."""
        return np.tri(self.lanes.count + 1, self.lanes.count, -1)

    def ring_places(self) -> np.ndarray:
        """The places of a ring's sites, three times round."""
        return np.tile(self._places, 3)

    def graph_rows(self) -> np.ndarray:
        """For each site: its place with and without halos, its first neighbour's, and where its links lie.

        They are in order of degree, so that a processor foresees the end of each site's links.
        """
        numbers = np.arange(self.space.sites)
        ends = np.searchsorted(self.space.adjacency.site, [numbers, numbers + 1])
        rows = np.column_stack(
            [self._places, numbers * self.lanes.count, self._places[self.space.first_neighbours], *ends]
        )
        return rows[np.argsort(ends[1] - ends[0], kind="stable")]

    def link_places(self) -> np.ndarray:
        return self._places[self.space.adjacency.neighbour]

    def link_weights(self) -> np.ndarray:
        return self.space.adjacency.weight.astype(float)

    def inverse_degrees(self) -> np.ndarray:
        return self._in_lanes(1 / np.where(self.space.degrees == 0, 1, self.space.degrees))

    def has_neighbour(self, axis: int, sign: int) -> np.ndarray:
        """1 at each site that has a next one in this direction, and 0 at that edge."""
        return self._in_lanes(self.space.index(axis) != (0 if sign < 0 else self.space.shape[axis] - 1))

    def indices(self, axis: int) -> np.ndarray:
        return self._in_lanes(self.space.index(axis))

    def draws(self, stream: int) -> np.ndarray:
        return self._in_lanes(self.space.draws(stream))

    def _in_lanes(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values[self.lanes.sites], (self.lanes.vectors, self.lanes.count)).astype(float)

    def _nearest(self, offset: Sequence[int]) -> Offset:
        """The shortest offset that leads to the same sites."""
        periods = (size * (1 if self.space.periodic else 2) for size in self.space.shape)
        return tuple((k + n // 2) % n - n // 2 for k, n in zip(offset, periods, strict=True))
