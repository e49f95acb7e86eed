"""Successive states of a lattice's orbits: samples of the attractor, and whole trajectories."""

import numpy as np

from scanner_kernels.lattice.classify.cells import Cells
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.regimes import Regime


def record(stepper: Stepper, orbits: Orbits, count: int) -> np.ndarray:
    """Return `count` states of each orbit, from the present one on: (cell, count, variable, site).

    An orbit's states are NaN from the step at which it leaves the domain.
    """
    states = np.concatenate([orbits.states[:, None], stepper.record(orbits, count - 1)[1]], axis=1)
    negative = (states.min(axis=3)[..., stepper.system.populations] < 0).any(axis=2)
    outside = ~np.isfinite(states).all(axis=(2, 3)) | negative | orbits.infeasible[:, None]
    states[np.logical_or.accumulate(outside, axis=1)] = np.nan
    return states


def attractor_samples(stepper: Stepper, cells: Cells, count: int) -> np.ndarray:
    """Return the points from each final state on. An extinct orbit stays where it is."""
    samples = np.repeat(cells.states[:, None], count, axis=1)
    rows = np.flatnonzero(np.isfinite(cells.states).all(axis=(1, 2)) & (cells.regime != Regime.EXTINCT))
    samples[rows] = record(stepper, cells.orbits(rows), count)
    # An orbit that escapes only now was on no attractor, and its last points would swamp a diagram.
    samples[rows[np.isnan(samples[rows, -1, 0, 0])]] = np.nan
    return samples


def trajectories(stepper: Stepper, cells: Cells, first: int, count: int) -> np.ndarray:
    """Return each orbit's own states, from the step `first` on."""
    return record(stepper, stepper.advance(Orbits.starting(cells.parameters, cells.start), first), count)
