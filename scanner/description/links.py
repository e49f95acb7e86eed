"""From the rows that list a graph's links to the links themselves, each once and in a fixed order."""

import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from scanner.errors import InputError
from scanner.limits import MAX_LINKS, MAX_SITES
from scanner_kernels.lattice.space import Links

_SAME_WEIGHT = 1e-12
"""Relative. A symmetric matrix that was computed has its two halves equal only to rounding."""


class Graph(NamedTuple):
    links: Links
    sites: int
    first: int
    """The number that the rows have for site 0."""


class Rows(NamedTuple):
    """Links as they were given."""

    values: np.ndarray
    """Two sites and a weight in each row."""
    place: Callable[[int], str]
    """Names a row for a message."""
    first: int | None = None
    """Where the numbers start if they do not show it. None if that cannot be told."""
    sites: int | None = None
    """How many there are, if the rows come from a matrix."""


def graph_of(rows: Rows, sites: int | None) -> Graph:
    """Check the rows and number their sites from 0. A weight of 0 names two sites, and links none."""
    if not len(rows.values):
        raise InputError("there are no links.")
    ends, weights = rows.values[:, :2], rows.values[:, 2]
    is_whole = (ends == np.floor(ends)) & (ends >= 0) & np.isfinite(ends)
    faults = {
        "a site is a whole number, from 0 or from 1": ~is_whole.all(axis=1),
        f"a site's number is beyond the limit of {MAX_SITES:,} sites": (ends > MAX_SITES).any(axis=1),
        "a weight is a finite number, and not negative": ~(np.isfinite(weights) & (weights >= 0)),
        "this links a site to itself. Remove it": ends[:, 0] == ends[:, 1],
    }
    for cause, faulty in faults.items():
        if faulty.any():
            row = int(faulty.argmax())
            raise InputError(f"{rows.place(row)}: {cause}; found {_shown(rows.values[row])}.")
    if rows.sites and sites not in (None, rows.sites):
        raise InputError(f"this is the adjacency matrix of {rows.sites:,} sites, but sites is {sites:,}.")
    sites, first = _numbering(ends.astype(np.int64), rows.sites or sites, rows.first)
    links = _undirected(ends.astype(np.int64) - first, weights, sites, rows)
    if not len(links.weights):
        raise InputError("every weight is 0, so there are no links.")
    if len(links.weights) > MAX_LINKS:
        raise InputError(f"there are {len(links.weights):,} links; the limit is {MAX_LINKS:,}.")
    return Graph(links, sites, first)


def listed_rows(given: Any) -> Rows:
    """The links in a list, an array or a data frame. Unless they show otherwise, they count from 0."""
    example = "as in [[0, 1], [1, 2, 0.5]]"
    given = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    if isinstance(given, dict) or not isinstance(given, Iterable):
        raise InputError(f"give the name of a file, or rows of two sites and any weight, {example}.")
    rows = [list(row) if isinstance(row, list | tuple | np.ndarray) else [row] for row in given]

    def place(row: int) -> str:
        return f"row {row + 1}"

    is_square = all(len(row) == len(rows) and all(map(_is_number, row)) for row in rows)
    if is_square and (matrix := matrix_rows(np.array(rows, float), place)):
        return matrix
    for k, row in enumerate(rows):
        if len(row) not in (2, 3) or not all(map(_is_number, row)):
            raise InputError(f"{place(k)} must be two sites and any weight, {example}; found {row!r:.60}.")
    return Rows(np.array([[*row, 1.0][:3] for row in rows], float), place, first=0)


def matrix_rows(matrix: np.ndarray, place: Callable[[int], str]) -> Rows | None:
    """The links of a square table that is an adjacency matrix. None if it is a short list of links."""
    if len(matrix) == 3 and np.array_equal(matrix, matrix.T) and not matrix.diagonal().any():
        raise InputError(
            "these may be three links, or the adjacency matrix of three sites. List each link once, as its "
            "two sites and any weight."
        )
    if len(matrix) <= 3:
        return None
    # Both entries of a link are kept, so that they are compared.
    sites, others = np.nonzero((matrix != 0) | (matrix.T != 0))
    values = np.stack([sites, others, matrix[sites, others]], axis=1)
    return Rows(values, lambda row: f"the matrix's {place(sites[row])}", 0, len(matrix))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _numbering(ends: np.ndarray, sites: int | None, default: int | None) -> tuple[int, int]:
    """The number of sites, and the number that the first one has."""
    least, most = int(ends.min()), int(ends.max())
    if sites is None:
        first = min(least, 1)
        if len(unlinked := np.setdiff1d(np.arange(first, most + 1), ends)):
            raise InputError(
                f"the sites' numbers run up to {most:,}, but no link has {unlinked[0]:,}. Number them "
                "without gaps, from 0 or from 1. If a site has no links, say how many there are, with sites."
            )
        return most + 1 - first, first
    if most - min(least, 1) >= sites:
        raise InputError(f"the sites' numbers run from {least:,} to {most:,}, but sites is {sites:,}.")
    if least == 0 or most == sites:
        return sites, min(least, 1)
    if default is None:
        raise InputError(
            f"no link has site 0 or site {sites:,}, so the numbers may count from 0 or from 1. Add a link of "
            f"weight 0 that names one of them: 0, 1, 0 or {sites - 1}, {sites}, 0."
        )
    return sites, default


def _undirected(ends: np.ndarray, weights: np.ndarray, sites: int, rows: Rows) -> Links:
    """Each link once, ordered by its sites, so that the order of the rows does not change the scan."""
    low, high = ends.min(axis=1), ends.max(axis=1)
    order = np.lexsort((ends[:, 0], low * sites + high))
    before, after = order[:-1], order[1:]
    is_repeat = (low[before] == low[after]) & (high[before] == high[after])
    faults = {
        "give the same link. Keep one, with the weight that is meant": ends[before, 0] == ends[after, 0],
        "give one link two weights. Links have no direction, so make them equal, or keep one": ~np.isclose(
            weights[before], weights[after], rtol=_SAME_WEIGHT, atol=0
        ),
    }
    for cause, faulty in faults.items():
        for k in np.flatnonzero(is_repeat & faulty)[:1]:
            one, other = sorted((int(before[k]), int(after[k])))
            found = f"{_shown(rows.values[one])} and {_shown(rows.values[other])}"
            raise InputError(f"{rows.place(one)} and {rows.place(other)} {cause}; found {found}.")
    kept = order[np.append(True, ~is_repeat)]
    kept = kept[weights[kept] != 0]
    return Links(np.stack([low[kept], high[kept]], axis=1), weights[kept])


def _shown(row: np.ndarray) -> str:
    return f"[{', '.join(f'{x:.10g}' for x in row)}]"
