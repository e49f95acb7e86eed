"""The eigenvalues of a graph's Laplacian: all of them for a small graph, and Ritz values for a large one."""

import functools
import threading
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from scanner_kernels.lattice.space import Space

if TYPE_CHECKING:  # SciPy is slow to import, and rings and sheets need none of it.
    from scipy import sparse

MOST_DENSE = 2000
"""Sites. LAPACK takes about a second for so many, and the cube of it for more."""
LANCZOS_STEPS = 1000
"""Enough for the extreme eigenvalues, and those that stand alone, unless the graph is like a long chain."""
SAME = 1e-11
"""Beside the largest eigenvalue: computed eigenvalues this close are one."""
UNSEEN = 1e-14
"""A Ritz value with less of the start vector's weight is made by rounding, or lies in a gap of the spectrum.
A true one has about 1/sites."""

_lock = threading.Lock()
"""A scan and its analysis may ask at once, and the limit on LAPACK's threads is the whole process's."""


class Spectrum(NamedTuple):
    """The distinct eigenvalues from 0 downward, but for the one of the uniform mode."""

    eigenvalues: np.ndarray
    multiplicities: np.ndarray
    """0 where it is not known."""
    errors: np.ndarray
    """A true eigenvalue lies within this of each."""


def grouped(eigenvalues: np.ndarray, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Order eigenvalues from 0 downward, and return that order and where in it each distinct one begins."""
    order = np.argsort(-eigenvalues, kind="stable")
    gaps = -np.diff(eigenvalues[order], prepend=np.inf)
    return order, np.flatnonzero(gaps > within * np.abs(eigenvalues).max(initial=0))


def adjacency_matrix(space: Space) -> "sparse.csr_array":
    from scipy import sparse

    site, neighbour, weight = space.adjacency
    return sparse.csr_array((weight, (site, neighbour)), (space.sites,) * 2)


@functools.lru_cache(maxsize=4)
def graph_spectrum(space: Space, normalised: bool) -> Spectrum:
    """The spectrum of `laplacian(f)` or, if `normalised`, that of `neighbours(f) − f`."""
    from scipy import linalg, sparse
    from scipy.sparse.csgraph import connected_components

    links, degrees = adjacency_matrix(space), space.degrees
    links.eliminate_zeros()
    parts, part = connected_components(links, directed=False)
    matrix, null = links - sparse.diags_array(degrees), np.ones(space.sites)
    if normalised:  # The operator is similar to this symmetric one.
        null = np.sqrt(np.where(degrees > 0, degrees, 1))
        matrix = sparse.diags_array(1 / null) @ matrix @ sparse.diags_array(1 / null)
    with _lock, threadpool_limits(1):  # The last bits would depend on the number of threads.
        if space.sites <= MOST_DENSE:
            values = linalg.eigvalsh(matrix.toarray())
            values = values[np.argsort(np.abs(values))[parts:]]
            order, firsts = grouped(values, SAME)
            found = Spectrum(values[order[firsts]], np.diff(firsts, append=len(order)), 0.0 * firsts)
        else:
            start = np.random.PCG64(0).random_raw(space.sites) * 2.0**-63 - 1
            start -= null * (np.bincount(part, null * start) / np.bincount(part, null**2))[part]
            found = _ritz_values(sparse.csr_array(matrix), start)
    if parts == 1:
        return found
    return Spectrum(
        *(np.append(first, rest) for first, rest in zip((0.0, parts - 1, 0.0), found, strict=True))
    )


def _ritz_values(matrix: "sparse.csr_array", start: np.ndarray) -> Spectrum:
    """Run Lanczos's method without reorthogonalising, and keep one copy of each Ritz value.

    They crowd where the spectrum does, so they stand for its interior too, where a Turing band may lie.
    Methods that restart give only its ends.
    """
    from scipy import linalg

    if not start.any():
        return Spectrum(np.empty(0), np.empty(0, int), np.empty(0))
    previous, vector, size = 0 * start, start / np.linalg.norm(start), np.abs(matrix.diagonal()).max()
    diagonal, beside = [], [0.0]
    for _ in range(LANCZOS_STEPS):
        rest = matrix @ vector - beside[-1] * previous
        diagonal.append(rest @ vector)
        rest -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(rest)))
        if beside[-1] <= SAME * size:  # Every distinct eigenvalue has been found.
            break
        previous, vector = vector, rest / beside[-1]
    values, vectors = linalg.eigh_tridiagonal(diagonal, beside[1:-1])
    order, firsts = grouped(values, SAME)
    seen = np.add.reduceat(vectors[0, order] ** 2, firsts) > UNSEEN
    errors = np.minimum.reduceat(beside[-1] * np.abs(vectors[-1, order]), firsts)
    # A value is repeated only once it has converged.
    errors[(np.diff(firsts, append=len(order)) > 1) | (errors < SAME * size)] = 0
    return Spectrum(values[order[firsts]][seen], np.zeros(seen.sum(), int), errors[seen])
