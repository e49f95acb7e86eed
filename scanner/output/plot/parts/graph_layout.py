"""Where to draw the sites of a graph. A place is a complex number, and a link is about 1 long.

Each connected part is laid out by pivot MDS (Brandes and Pich, 2006), and refined by stress majorisation
over its links and its distances to the pivots, much as in the sparse stress model (Ortmann, Klimenta and
Brandes, 2016). So the work grows with the links, and not with the square of the sites. Weights are ignored.
"""

import functools
import math

import numpy as np
from scipy.sparse import csgraph, csr_array

from scanner_kernels.lattice.space import Space

PIVOT_DISTANCES = 250_000
"""Kept for one part. Up to 500 sites every site is then a pivot, and the stress is the full one."""
LEAST_PIVOTS = 24
STRESS_TERMS = 15_000_000
"""Evaluated over all the iterations of a graph: about a second."""
ITERATIONS = (10, 300)
SETTLED = 2e-3
"""In links. The iteration ends when no site moves further."""
MOST_PARTS = 100
"""The largest parts are laid out. Any others are too small on the page to show a shape, and are circles."""
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@functools.lru_cache(maxsize=2)
def site_places(space: Space) -> np.ndarray:
    """Return the place of each site. Nothing is random, so a graph always looks the same."""
    site, neighbour, _ = space.adjacency
    graph = csr_array((np.ones(len(site)), (site, neighbour)), shape=(space.sites,) * 2)
    _, labels = csgraph.connected_components(graph, directed=False)
    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    parts.sort(key=len, reverse=True)
    shapes = [
        _lay_out(graph[part][:, part], space.sites)
        if rank < MOST_PARTS and len(part) > 3
        else _circle(len(part))
        for rank, part in enumerate(parts)
    ]
    places = np.empty(space.sites, complex)
    places[np.concatenate(parts)] = _packed(shapes)
    return places


def _circle(sites: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.arange(sites) / sites) * math.sqrt(sites) / 3


def _lay_out(graph: csr_array, all_sites: int) -> np.ndarray:
    """Place one connected part, of a graph that has `all_sites`."""
    sites = graph.shape[0]
    pivots, distances = _pivots(graph, min(sites, max(LEAST_PIVOTS, PIVOT_DISTANCES // sites)))
    places = _pivot_mds(distances)
    places *= distances.sum() / np.abs(places - places[pivots, None]).sum()
    # Sites with the same neighbours start in one place, which no force would make them leave.
    places += 0.1 * np.exp(1j * _GOLDEN_ANGLE * np.arange(sites))

    # A pivot stands for the sites that are nearest to it, but for no more than half the way would hold.
    region = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[:, None]
    weights = np.minimum(region, distances) / np.maximum(distances, 1) ** 2 * (distances > 1)
    site, neighbour = graph.nonzero()
    degrees = np.bincount(site)
    total, first_links = weights.sum(axis=0) + degrees, np.cumsum(degrees) - degrees
    terms = (distances.size + len(site)) * all_sites // sites
    for _ in range(np.clip(STRESS_TERMS // terms, *ITERATIONS)):
        wanted = (weights * _at_distance(places, places[pivots, None], distances)).sum(axis=0)
        wanted += np.add.reduceat(_at_distance(places[site], places[neighbour], 1), first_links)
        # All sites move at once. A whole step would make those of a tree swing to and fro.
        step = 0.8 * (wanted / total - places)
        places += step
        if np.abs(step).max() < SETTLED:
            break
    return places


def _pivots(graph: csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose sites that lie far from each other. Return them, and a row of distances for each."""
    if count == graph.shape[0]:
        return np.arange(count), csgraph.dijkstra(graph, unweighted=True)
    pivots, distances, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        distances.append(csgraph.dijkstra(graph, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, distances[-1])
    return np.array(pivots), np.array(distances)


def _pivot_mds(distances: np.ndarray) -> np.ndarray:
    """Project the sites on the two leading axes of their doubly centred, squared distances to the pivots."""
    centred = distances**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T)
    # An axis's sign is the library's choice. A chain has no second axis.
    axes = axes[:, :-3:-1] * np.where(axes[0, :-3:-1] < 0, -1, 1)
    across, up = axes.T @ centred / np.maximum(variances[:-3:-1, None], 1) ** 0.25
    return across + 1j * up


def _at_distance(places: np.ndarray, others: np.ndarray, distance: np.ndarray | float) -> np.ndarray:
    """The points at this distance from the others, towards the places."""
    apart = places - others
    return others + apart * (distance / np.maximum(np.abs(apart), np.finfo(float).eps))


def _packed(shapes: list[np.ndarray]) -> np.ndarray:
    """Set the shapes in lines, a link apart, that fill about a square. Return all their places, in order."""
    corners = [complex(shape.real.min(), shape.imag.max()) for shape in shapes]
    sizes = np.array([(np.ptp(shape.real), np.ptp(shape.imag)) for shape in shapes]) + 1
    room = max(sizes[:, 0].max(), math.sqrt(sizes.prod(axis=1).sum()))
    moved, across, top, foot = [], 0.0, 0.0, 0.0
    for shape, corner, (width, height) in zip(shapes, corners, sizes, strict=True):
        if across + width / 2 > room:
            across, top = 0.0, foot
        moved.append(shape - corner + complex(across, top))
        across, foot = across + width, min(foot, top - height)
    return np.concatenate(moved)
