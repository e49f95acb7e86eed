"""The sites that a map lives on, and the links between them."""

import functools
import hashlib
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Links(NamedTuple):
    """Undirected links, each listed once."""

    ends: np.ndarray
    """The numbers of its two sites, in a row for each link."""
    weights: np.ndarray


class Adjacency(NamedTuple):
    """Every link in both directions, ordered by its site and then by the neighbour."""

    site: np.ndarray
    neighbour: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Space:
    """A ring, a sheet or a graph. Its sites are numbered in C order."""

    shape: tuple[int, ...]
    periodic: bool = True
    """If not, no flux crosses the edges."""
    radius: int = 1
    """A ring links each site to so many on either side."""
    seed: int = 0
    """Of the numbers that are drawn once for each site."""
    edges: Links | None = field(default=None, compare=False, repr=False)
    """A graph's links, in place of the lattice's."""
    edges_digest: str = field(init=False, default="")

    def __post_init__(self) -> None:
        if self.edges is not None:
            content = self.edges.ends.astype("<i8").tobytes() + self.edges.weights.astype("<f8").tobytes()
            object.__setattr__(self, "edges_digest", hashlib.sha256(content).hexdigest())

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def has_stencil(self) -> bool:
        """Whether a site's neighbours are the next ones along each axis."""
        return self.edges is None and self.radius == 1

    @property
    def unit_offsets(self) -> list[tuple[int, ...]]:
        """To those sites: backward and forward along the first axis, and then along any second."""
        units = np.eye(len(self.shape), dtype=int)
        return [tuple((sign * unit).tolist()) for unit in units for sign in (-1, 1)]

    @functools.cached_property
    def links(self) -> Links:
        """The graph's links, or the lattice's. A ring of two has the same link twice, once each way round."""
        if self.edges is not None:
            return self.edges
        pairs, numbers = [], np.arange(self.sites)
        for axis, unit in enumerate(np.eye(len(self.shape), dtype=int)):
            for distance in range(1, self.radius + 1):
                inside = self.periodic | (self.index(axis) + distance < self.shape[axis])
                pairs.append(np.stack([numbers, self.shifted(tuple(distance * unit))], axis=1)[inside])
        ends = np.concatenate(pairs)
        return Links(ends, np.ones(len(ends)))

    @functools.cached_property
    def adjacency(self) -> Adjacency:
        ends, weights = self.links
        site, neighbour = np.concatenate([ends, ends[:, ::-1]]).T
        order = np.lexsort((neighbour, site))
        return Adjacency(site[order], neighbour[order], np.tile(weights, 2)[order])

    @functools.cached_property
    def degrees(self) -> np.ndarray:
        """The sum of the weights of each site's links."""
        return np.bincount(self.adjacency.site, self.adjacency.weight, self.sites).astype(float)

    @functools.cached_property
    def first_neighbours(self) -> np.ndarray:
        """For each site, the first to which a link with any weight leads, or else the site itself."""
        site, neighbour, _ = (column[self.adjacency.weight != 0] for column in self.adjacency)
        linked, places = np.unique(site, return_index=True)
        first = np.arange(self.sites)
        first[linked] = neighbour[places]
        return first

    def index(self, axis: int) -> np.ndarray:
        """Each site's place along an axis, from 0."""
        return np.unravel_index(np.arange(self.sites), self.shape)[axis]

    def shifted(self, offset: tuple[int, ...]) -> np.ndarray:
        """For each site, the number of the one at this offset from it.

        Beyond a no-flux edge lies the lattice's mirror image, so that f[i-1] − 2 f + f[i+1] is the Laplacian.
        """
        places = []
        for axis, (size, distance) in enumerate(zip(self.shape, offset, strict=True)):
            place = (self.index(axis) + distance) % (size if self.periodic else 2 * size)
            places.append(np.where(place < size, place, 2 * size - 1 - place))
        return np.ravel_multi_index(tuple(places), self.shape)

    def draws(self, stream: int) -> np.ndarray:
        """A number for each site, drawn evenly from −1 to 1. Each stream is independent of the others.

        They are made from a bit generator's words, which NumPy promises to keep from release to release.
        """
        words = np.random.PCG64([self.seed, stream]).random_raw(self.sites)
        return (words >> np.uint64(11)) * 2.0**-52 - 1
