"""The measured steps of a lattice's orbits: a tangent's growth, and the trends of the pattern.

The exponent and its uncertainty are those of `scanner_kernels.classify.lyapunov`.
"""

import math
from typing import NamedTuple

import numpy as np

from scanner_kernels.classify import verdicts
from scanner_kernels.classify.lyapunov import QUARTERS, Growth
from scanner_kernels.classify.plan import SEGMENTS, Round
from scanner_kernels.lattice.classify.distances import deviations
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.maps.system import System
from scanner_kernels.tolerances import TOLERANCES

UNFADED = 0.5
"""A trend counts if it is at least this share as steep in the last quarter as in the first."""


class Measurement(NamedTuple):
    orbits: Orbits
    tangents: np.ndarray
    mle: np.ndarray
    scatter: np.ndarray
    steps: np.ndarray
    widened_error: np.ndarray
    """The uncertainty, if the orbit is chaotic."""
    envelope: np.ndarray
    """The largest size of each variable: (cell, quarter, variable)."""
    changing: np.ndarray
    """Whether the pattern's mean or its contrast had a steady trend."""

    @property
    def estimate(self) -> verdicts.Estimate:
        return verdicts.Estimate(self.mle, self.scatter, self.steps)

    def take(self, rows: np.ndarray) -> "Measurement":
        return Measurement(self.orbits.take(rows), *(field[rows] for field in self[1:]))


def measure(
    stepper: Stepper, orbits: Orbits, tangents: np.ndarray, scale: np.ndarray, budget: Round
) -> Measurement:
    """Carry a tangent along each orbit, through the segments of a round."""
    system, count, segments, steps = stepper.system, len(scale), int(budget.segments), int(budget.length)
    last, growth = stepper.push(orbits, tangents, 1 / scale, steps, segments)
    means, envelope = growth.mean_log_size[..., 0], np.zeros((count, QUARTERS, system.dimension))
    np.fmax.at(
        envelope.swapaxes(0, 1), np.arange(segments) * QUARTERS // segments, growth.highest.swapaxes(0, 1)
    )
    moments, spread = np.zeros((count, SEGMENTS + 1, 2, system.dimension)), deviations(system, orbits.states)
    moments[:, 0] = np.stack([orbits.states.mean(axis=2), np.square(spread).mean(axis=2)], axis=1)
    moments[:, -(-np.arange(1, segments + 1) * SEGMENTS // segments)] = growth.moments
    moments[:, :, 1] **= 0.5
    slopes = np.diff(means, axis=1) / steps
    # Once the tangent is 0 it stays so, and the differences are NaN.
    total = np.where(means[:, -1] == -math.inf, -math.inf, slopes.sum(axis=1))
    squares, jumps = (slopes**2).sum(axis=1), (np.diff(slopes, axis=1) ** 2).sum(axis=1)
    sums = Growth(None, None, None, total[None], squares, None, jumps, ())  # type: ignore[arg-type]
    own = verdicts.estimate(sums, budget)
    error = verdicts.widened_error(own, sums, budget)
    changing = _has_trend(system, moments / scale[:, None, None])
    return Measurement(
        last, growth.tangents, own.mle, own.scatter, np.full(count, own.steps), error, envelope, changing
    )


def _has_trend(system: System, moments: np.ndarray) -> np.ndarray:
    """Whether a mean has moved one way, or a deviation has risen, in every quarter that can be laid out.

    Independent values do so once in a million times.
    """
    stride, tolerances = SEGMENTS // QUARTERS, TOLERANCES[system.dtype]
    changes = moments[:, stride:] - moments[:, :-stride]
    unfaded = abs(changes[:, -1]) >= UNFADED * abs(changes[:, 0])
    of_mean, of_deviation = changes[:, :, 0] * np.sign(changes[:, :1, 0]), changes[:, :, 1]
    moving = (of_mean > tolerances.drift).all(axis=1) & unfaded[:, 0] & system.must_not_grow
    rising = (of_deviation > 0).all(axis=1) & unfaded[:, 1] & (of_deviation[:, -1] > tolerances.rounding)
    return (moving | rising & system.bounded).any(axis=1)
