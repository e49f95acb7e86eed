"""Several starts in each cell: which distinct attractors they reach, and how many reach each."""

import warnings

import numpy as np

from scanner.description.scan import Scan
from scanner.engine.attractor_matching import (
    NO_ATTRACTOR,
    NO_CYCLE,
    is_transient,
    kind_of,
    lies_on,
    probe_attractors,
)
from scanner.engine.classification import Verdicts, classify
from scanner.engine.invariant_sets import logarithmic_launcher, review
from scanner.engine.launcher import Launcher
from scanner_kernels.indicators.samples import attractor_samples
from scanner_kernels.maps.logarithmic import from_logarithms, logged
from scanner_kernels.regimes import Regime, is_among

MOST_APERIODIC = 32
"""In one cell. More mean a continuum of invariant sets, as in an area-preserving map, and to compare every
orbit with each of them would take a time that grows as the square of the starts."""


def coexisting_attractors(launch: Launcher, scan: Scan, parameters: np.ndarray) -> dict[str, np.ndarray]:
    """Return the `attractor_*` fields and the shares, with cells along the last axis."""
    starts = np.stack(list(scan.further_starts(parameters)), axis=1)
    n, count, cells = starts.shape
    orbit = scan.orbit
    # Orbit s × cells + c is that of start s in cell c.
    found = classify(launch, orbit, np.tile(parameters, count), starts.reshape(n, -1))
    review(launch, scan, found, starts.reshape(n, -1))
    kind, size = kind_of(found.regime, found.period), np.fmax.reduce(np.abs(starts), axis=1)
    # Where one orbit of a cell underflows, all are compared in logarithms, which have no unit.
    deep = np.tile(found.underflow.reshape(count, cells).any(axis=0), count)
    reached = _grouped(launch, found, np.where(deep, NO_ATTRACTOR, kind), size)
    if deep.any():
        wide, size = logarithmic_launcher(launch, scan), np.where(logged(launch.system)[:, None], 1, size)
        reached += _grouped(wide, found.in_logarithms(), np.where(deep, kind, NO_ATTRACTOR), size)
    reached = reached.reshape(count, cells)
    escaped = is_among(found.regime, Regime.DIVERGED, Regime.INFEASIBLE).reshape(count, cells).sum(axis=0)

    ranking = np.argsort(-reached, axis=0, kind="stable")[: scan.attractors.keep]
    firsts, dtype = ranking * cells + np.arange(cells), launch.system.dtype
    shares = np.take(reached, firsts)
    used = shares > 0
    values = {
        "attractor_count": np.count_nonzero(reached, axis=0).astype(np.int32),
        "attractor_share": (shares / count).astype(dtype),
        "escaped_share": (escaped / count).astype(dtype),
        "undecided_share": ((count - escaped - reached.sum(axis=0)) / count).astype(dtype),
        "attractor_regime": (np.take(found.regime, firsts) * used).astype(np.uint8),
        "attractor_period": np.take(found.period, firsts) * used,
        "attractor_mle": np.where(used, np.take(found.mle, firsts), np.nan),
        "attractor_state": np.where(used, np.take(found.state, firsts, axis=1), np.nan).swapaxes(0, 1),
    }
    if orbit.samples:
        samples = np.full((orbit.samples, n, *used.shape), np.nan, dtype)
        samples[..., used] = attractor_samples(launch, found, orbit.samples, firsts[used])
        if (used := used & found.underflow[firsts]).any():
            logarithms = attractor_samples(wide, found.in_logarithms(), orbit.samples, firsts[used])
            samples[..., used] = from_logarithms(launch.system, logarithms)
        values["attractor_samples"] = np.moveaxis(samples, 2, 0)
    return values


def _grouped(launch: Launcher, found: Verdicts, kind: np.ndarray, size: np.ndarray) -> np.ndarray:
    """For the first orbit of a cell to reach each attractor, how many reach it. For any other, 0.

    In each pass, every cell's first unplaced orbit is probed, and the others are compared with it.
    """
    cells = size.shape[-1]
    reached, waiting = np.zeros(len(kind), np.int32), np.flatnonzero(kind != NO_ATTRACTOR)
    aperiodic = np.zeros(cells, int)
    while len(waiting):
        cell, first_of_cell = waiting % cells, np.full(cells, -1)
        first_of_cell[cell[::-1]] = waiting[::-1]
        firsts = first_of_cell[first_of_cell >= 0]
        attractors = probe_attractors(launch, found.orbits(firsts), kind[firsts], size[:, firsts % cells])
        place = (np.cumsum(first_of_cell >= 0) - 1)[cell]

        placed = waiting == firsts[place]
        alike = np.flatnonzero(~placed & (kind[waiting] == attractors.kind[place]))
        same = alike[lies_on(launch, found.orbits(waiting[alike]), attractors.pick(place[alike]))]
        reached[firsts] = (attractors.kind != NO_ATTRACTOR) + np.bincount(place[same], minlength=len(firsts))
        placed[same] = True
        aperiodic[firsts % cells] += attractors.kind == NO_CYCLE
        if (given_up := ~placed & (kind[waiting] == NO_CYCLE) & (aperiodic[cell] >= MOST_APERIODIC)).any():
            warnings.warn(
                f"In some cells the starts reach more than {MOST_APERIODIC} curves and chaotic sets. "
                "The starts beyond those are counted as undecided.",
                stacklevel=1,
            )
        waiting = waiting[~placed & ~given_up]
    rivals = np.flatnonzero((reached > 0) & (kind == NO_CYCLE) & np.resize(aperiodic > 1, len(kind)))
    reached[rivals[is_transient(launch, found.orbits(rivals))]] = 0
    return reached
