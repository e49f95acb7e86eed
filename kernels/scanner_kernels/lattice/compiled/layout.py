"""Where the sites of a space lie in memory, and the tables that lead compiled code through them."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from scanner_kernels.lattice.space import Space

VECTOR_BYTES = 64
"""On every processor, so that a sum over the sites has one order. Narrower registers take it in parts."""

MOST_SITES_ACROSS_CELLS = 64
"""On a smaller lattice each step would wait for the last one's stores, were its sites a vector's lanes."""

MOST_UNROLLED = 4
"""The most vectors that a loop takes at once. The tables of vectors are padded for that."""

Offset = tuple[int, ...]


def lanes_of(dtype: str) -> int:
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def has_stencil(space: Space) -> bool:
    """Whether a site's neighbours are the next ones along each axis."""
    return space.edges is None and space.radius == 1


def cells_at_once(space: Space, dtype: str) -> int:
    """1 if a vector's lanes are sites in a row. Otherwise they are so many cells, all at one site.

    Then a neighbour is a whole vector wherever it lies, so a graph needs no gather.
    """
    along_rows = has_stencil(space) and space.sites > MOST_SITES_ACROSS_CELLS
    return 1 if along_rows and space.shape[-1] >= lanes_of(dtype) else lanes_of(dtype)


def unit_offsets(space: Space) -> list[Offset]:
    """To the next sites: backward and forward along the first axis, and then along any second."""
    units = np.eye(len(space.shape), dtype=int)
    return [tuple((sign * unit).tolist()) for unit in units for sign in (-1, 1)]


class Layout:
    """A field holds one number for each site, with a halo of ghost sites wherever these offsets lead.

    A site's *place* is that of its number in a field. Its *number* counts the sites alone, as states do.
    """

    def __init__(self, space: Space, dtype: str, offsets: Iterable[Sequence[int]]) -> None:
        self.space, self.dtype, self.lanes = space, dtype, lanes_of(dtype)
        self.cells = cells_at_once(space, dtype)
        self._offsets = sorted({self._nearest(offset) for offset in offsets})
        self._reach = np.abs([(0,) * len(space.shape), *self._offsets]).max(axis=0).tolist()
        self._across = self.lanes // self.cells
        """The sites in a vector."""
        padded = [size + 2 * reach for size, reach in zip(space.shape, self._reach, strict=True)]
        padded[-1] = self._aligned(padded[-1])
        self._strides = [math.prod(padded[axis + 1 :]) * self.cells for axis in range(len(padded))]
        self._margin = self._aligned(self._reach[-1]) * self.cells
        self.field_size = self._margin + math.prod(padded) * self.cells
        self.vectors = space.sites // space.shape[-1] * -(-space.shape[-1] // self._across)

    def distance(self, offset: Sequence[int]) -> int:
        """From a site's place to that of the one at this offset."""
        return int(np.dot(self._nearest(offset), self._strides))

    @functools.cached_property
    def _places(self) -> np.ndarray:
        indices = np.stack([self.space.index(axis) for axis in range(len(self._strides))], axis=1)
        return self._margin + np.add(indices, [*self._reach[:-1], 0]) @ self._strides

    @property
    def first_place(self) -> int:
        return int(self._places[0])

    def table(self, name: str, *arguments: object) -> np.ndarray:
        """The table that the method of this name makes, flat. Stored code lists those that it reads."""
        return np.ravel(getattr(self, name)(*arguments))

    def vector_table(self) -> np.ndarray:
        """For each vector: its place, its first site's number, and how many of its lanes are new.

        A row's last vector ends with the row, and so may begin by repeating sites. Hence no lane ever holds
        anything but a site's true value. The padding repeats whole vectors.
        """
        length, across = self.space.shape[-1], self._across
        starts = np.arange(0, length, across)
        columns = np.minimum(starts, length - across)
        numbers = (np.arange(0, self.space.sites, length)[:, None] + columns).ravel()
        new = np.resize((across - starts + columns) * self.cells, len(numbers))
        rows = np.stack([self._places[numbers], numbers, new], axis=1)
        # The first vector reads a ghost that was stored a moment ago, so others go ahead of it.
        rows = np.insert(rows[1:], min(len(rows) // 2, 4 * MOST_UNROLLED), rows[0], axis=0)
        return np.concatenate([rows, np.tile(rows[-1] * [1, 1, 0], (MOST_UNROLLED - 1, 1))])

    def lane_masks(self) -> np.ndarray:
        """The vector that begins at k is 1 in its last k lanes, and else 0."""
        return np.repeat([0.0, 1.0], self.lanes)

    def ghosts(self) -> np.ndarray:
        """The place of each ghost, and that of the site which it copies."""
        pairs = [np.empty((0, 2), int)]
        for offset in self._offsets:
            ends = self._places + self.distance(offset), self._places[self.space.shifted(offset)]
            pairs.append(np.stack(ends, axis=1)[ends[0] != ends[1]])
        return np.unique(np.concatenate(pairs), axis=0)

    def ring_places(self) -> np.ndarray:
        """The places of a ring's sites, three times round."""
        return np.tile(self._places, 3)

    def graph_rows(self) -> np.ndarray:
        """For each site: its place, its number, its first neighbour's place, and the ends of its links' list.

        They are in order of degree, so that a processor foresees the end of each list.
        """
        numbers = np.arange(self.space.sites)
        ends = np.searchsorted(self.space.adjacency.site, [numbers, numbers + 1])
        rows = np.stack([self._places, numbers, self._places[self.space.first_neighbours], *ends], axis=1)
        return rows[np.argsort(ends[1] - ends[0], kind="stable")]

    def link_places(self) -> np.ndarray:
        return self._places[self.space.adjacency.neighbour]

    def link_weights(self) -> np.ndarray:
        return self.space.adjacency.weight.astype(float)

    def inverse_degrees(self) -> np.ndarray:
        return 1 / np.where(self.space.degrees == 0, 1, self.space.degrees)

    def has_neighbour(self, axis: int, sign: int) -> np.ndarray:
        """1 at each site that has a next one in this direction, and 0 at that edge."""
        return (self.space.index(axis) != (0 if sign < 0 else self.space.shape[axis] - 1)).astype(float)

    def indices(self, axis: int) -> np.ndarray:
        return self.space.index(axis).astype(float)

    def draws(self, stream: int) -> np.ndarray:
        return self.space.draws(stream)

    def _nearest(self, offset: Sequence[int]) -> Offset:
        """The shortest offset that leads to the same sites."""
        periods = (size * (1 if self.space.periodic else 2) for size in self.space.shape)
        return tuple((k + n // 2) % n - n // 2 for k, n in zip(offset, periods, strict=True))

    def _aligned(self, sites: int) -> int:
        return -(-sites // self._across) * self._across
