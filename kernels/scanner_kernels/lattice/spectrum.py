"""The leading Lyapunov exponents of a lattice, by the QR method with a frame of only so many tangents.

The stepper carries the frame, and the host makes it orthonormal again as seldom as accuracy allows. The
exponents of a cycle are exact where `multipliers` has them, and else the Ritz values of a wider frame.
"""

import math

import numpy as np

from scanner_kernels.classify.plan import round_of
from scanner_kernels.indicators.spectrum import attractor_dimension
from scanner_kernels.lattice.classify import krylov
from scanner_kernels.lattice.classify.cells import Cells, advance_each, groups, parts, push_each
from scanner_kernels.lattice.classify.distances import scales
from scanner_kernels.lattice.classify.invariant_sets import DIGITS_LOST, LONGEST_INTERVAL
from scanner_kernels.lattice.classify.multipliers import exact_exponents, generic_tangents
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.regimes import BOUNDED, Regime

FIRST_INTERVAL = 16
"""The steps between two orthonormalisations at first."""

SPARE_TANGENTS = 6
"""A cycle's frame has so many more than are asked for. The last of a frame converge most slowly."""

SAME_EXPONENT = 10.0
"""In e-folds over the measured steps. A Ritz value that is further from its growth rate has not converged."""


def lyapunov_spectra(stepper: Stepper, cells: Cells, count: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's leading exponents, the largest first, and the dimension where they decide it."""
    system, exponents = stepper.system, np.full((len(cells.mle), count), np.nan)
    with np.errstate(all="ignore"):
        cycles = cells.among(Regime.PERIODIC)
        others = np.setdiff1d(cells.among(*BOUNDED), cycles)
        exponents[cycles] = _of_cycles(stepper, cells, cycles, count, steps)
        others = others[~np.isnan(cells.mle[others])]
        exponents[others] = _of_orbits(stepper, cells, others, count, steps, np.ones(system.dimension, bool))
        # In an open flow the rounding errors of each factorisation grow downstream, and pass for exponents.
        bound = cells.mle + cells.mle_error + SAME_EXPONENT / steps
        exponents[(exponents > bound[:, None]).any(axis=1)] = np.nan
        exponents[:, 0] = cells.mle
        exponents = -np.sort(-exponents, axis=1)

        # An orbit that has lost a species lies in the space of the others, and only their exponents count.
        within, surviving = exponents.copy(), (~cells.lost).sum(axis=1) * system.space.sites
        flat = np.intersect1d(cells.among(Regime.CHAOTIC), np.flatnonzero(cells.lost.any(axis=1)))
        for lost in np.unique(cells.lost[flat], axis=0):
            rows = flat[(cells.lost[flat] == lost).all(axis=1)]
            fewer = min(count, surviving[rows[0]])
            within[rows, :fewer] = -np.sort(-_of_orbits(stepper, cells, rows, fewer, steps, ~lost), axis=1)
        within[np.arange(count) >= surviving[:, None]] = -np.inf
        drifting = len(system.unbounded) * system.space.sites
        return exponents, attractor_dimension(system, cells, within.T, surviving, drifting, steps)


def _of_orbits(
    stepper: Stepper, cells: Cells, rows: np.ndarray, count: int, steps: int, kept: np.ndarray
) -> np.ndarray:
    """The growth rates over the last measured steps, in the variables that are kept."""
    rates, measured = np.empty((len(rows), count)), round_of(steps, steps, 0).measured
    for some in parts(np.arange(len(rows)), 4 * count * stepper.system.state_size):
        own = rows[some]
        orbits = Orbits.starting(cells.parameters[own], cells.checkpoint[own], cells.checkpoint_clock[own])
        orbits = advance_each(stepper, orbits, cells.clock[own] - measured - orbits.clock)
        rates[some] = _qr_method(
            stepper, orbits, scales(stepper.system, cells.peak[own]), count, steps, kept
        )[0]
    return rates


def _of_cycles(stepper: Stepper, cells: Cells, rows: np.ndarray, count: int, steps: int) -> np.ndarray:
    system, cycles, period = stepper.system, cells.orbits(rows), cells.period[rows]
    scale, largest = scales(system, cells.peak[rows]), cells.mle[rows, None]
    # A multiplier below √eps times the largest has lost half its digits to rounding.
    least = largest + math.log(np.finfo(system.dtype).eps) / (2 * period[:, None])
    exponents = exact_exponents(stepper, cycles, period, scale, count)
    width, everything = min(count + SPARE_TANGENTS, system.state_size), np.ones(system.dimension, bool)
    unresolved = np.flatnonzero(~(exponents[:, 1:] >= least).all(axis=1))
    for some in parts(unresolved, 4 * width * system.state_size):
        rates, orbits, frames = _qr_method(stepper, cycles.take(some), scale[some], width, steps, everything)
        images, doublings = push_each(stepper, orbits, frames, scale[some], period[some])
        unit = doublings.max(axis=1, keepdims=True)
        images = images.reshape(len(some), width, -1) * np.exp2(doublings - unit)[..., None]
        moduli = krylov.moduli(images @ frames.reshape(images.shape).mT)
        ritz = (np.log(-np.sort(-moduli, axis=1)[:, :count]) + unit * math.log(2)) / period[some, None]
        rates = -np.sort(-rates, axis=1)[:, :count]
        rates = np.where((abs(ritz - rates) * steps <= SAME_EXPONENT) & (ritz >= least[some]), ritz, rates)
        exponents[some] = np.where(exponents[some] >= least[some], exponents[some], rates)
    return np.minimum(exponents, largest)


def _qr_method(
    stepper: Stepper, orbits: Orbits, scale: np.ndarray, count: int, steps: int, kept: np.ndarray
) -> tuple[np.ndarray, Orbits, np.ndarray]:
    """Return the growth rates of a frame, then the orbits and the frames at the end.

    A rate is the mean slope of the log growth's means over the segments, as the largest exponent is. Each
    cell keeps its own interval, and takes a segment again if its tangents came too close together.
    """
    system, budget, cells = stepper.system, round_of(steps, steps, 0), len(scale)
    frames = np.repeat(_orthonormal(generic_tangents(system, count)[None] * kept[:, None])[0], cells, axis=0)
    limit, intervals = DIGITS_LOST * math.log(np.finfo(system.dtype).eps), np.full(cells, FIRST_INTERVAL)
    states, clock = orbits.states.copy(), orbits.clock.copy()
    logs, first, last = np.zeros((3, cells, count))
    for segment in range(budget.segments):
        waiting = np.ones(cells, bool)
        while waiting.any():
            for interval, rows in list(groups(intervals * waiting)):
                now = Orbits.starting(orbits.parameters[rows], states[rows], clock[rows])
                now, pushed, growth, mean, worst = _segment(
                    stepper, now, frames[rows], scale[rows], budget.length, interval, kept
                )
                fitting = np.exp2(
                    np.floor(np.log2(min(interval, budget.length) * limit / np.minimum(worst, -1)))
                )
                taken = ~(worst < limit) | (interval == 1)
                intervals[rows] = np.clip(
                    np.nan_to_num(fitting, nan=1), 1, min(4 * interval, LONGEST_INTERVAL)
                )
                waiting[rows], rows = ~taken, rows[taken]
                states[rows], clock[rows], frames[rows] = now.states[taken], now.clock[taken], pushed[taken]
                last[rows] = logs[rows] + mean[taken]
                logs[rows] += growth[taken]
        first = last.copy() if segment == 0 else first
    rates = np.where(last == -math.inf, last, (last - first) / ((budget.segments - 1) * budget.length))
    return rates, Orbits.starting(orbits.parameters, states, clock), frames


def _segment(
    stepper: Stepper,
    orbits: Orbits,
    frames: np.ndarray,
    scale: np.ndarray,
    steps: int,
    interval: int,
    kept: np.ndarray,
) -> tuple[Orbits, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Carry the frames through one segment.

    Returns the orbits, the frames, each tangent's log growth and its mean, and the log of the least sine.
    """
    unit, worst = scale[:, None, :, None], np.zeros(len(scale))
    logs, area = np.zeros((2, *frames.shape[:2]))
    for done in range(0, steps, interval):
        taken = min(interval, steps - done)
        orbits, growth = stepper.push(orbits, frames * unit, kept / scale, taken)
        frames, lengths, sines = _orthonormal(growth.tangents * (kept[:, None] / unit))
        gained = np.log(lengths) + growth.doublings * math.log(2)
        logs, area = logs + gained, area + (logs + gained / 2) * taken
        worst = np.fmin(worst, np.log(np.nan_to_num(sines)).min(axis=1))
    return orbits, frames, logs, area / steps, worst


def _orthonormal(tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthonormal frames, and the length and the sine of each tangent's part across those before it."""
    q, r = np.linalg.qr(tangents.reshape(*tangents.shape[:2], -1).mT)
    lengths = abs(np.diagonal(r, axis1=1, axis2=2))
    return q.mT.reshape(tangents.shape), lengths, lengths / np.linalg.norm(r, axis=1)
