"""Telling a lattice's orbit on a curve or a torus from a pattern that is still changing.

The tests are those of `scanner_kernels.classify.drift` and `recurrence`, on the means over the sites and on
the whole state. But a torus of many frequencies never comes back in time, so an orbit also passes if its
means swing to and fro about a steady level.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from scanner_kernels.classify import drift, recurrence
from scanner_kernels.classify.classifier import DRIFT_STEPS, RETURN_BUDGETS, RETURN_STEPS
from scanner_kernels.classify.lyapunov import QUARTERS
from scanner_kernels.classify.plan import Round
from scanner_kernels.lattice.classify.cells import Cells, parts, push_each
from scanner_kernels.lattice.classify.distances import distance_weights, scales
from scanner_kernels.lattice.classify.periods import Ends
from scanner_kernels.lattice.stepper import SUMMARIES, Stepper
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.measures.observables import Observables, trace_observables
from scanner_kernels.regimes import Doubt, Regime
from scanner_kernels.tolerances import TOLERANCES

SWINGS = 8
"""The fewest times that a mean must rise through its own level in a look, to be called oscillating."""

SAME_SWING = 0.01
"""On a curve, long stretches agree to this share in the power of their swings, and in how far they reach."""


class Look(NamedTuple):
    drifting: np.ndarray
    fading: np.ndarray
    """Whether some trend, however small, fades as slowly as a power of the time does."""
    oscillating: np.ndarray
    moving: np.ndarray
    """Whether any mean changes at all."""


def confirm_curves(stepper: Stepper, cells: Cells, ends: Ends, budget: Round, marginal: np.ndarray) -> None:
    """Keep the verdict `quasiperiodic` only for an orbit that has no trend, and that recurs or oscillates.

    A short look clears most cells, and a long one decides. That also tells whether an orbit creeps toward a
    cycle that is `marginal`.
    """
    rows, peak = ends.rows, cells.peak[ends.rows]
    curve, oscillating = cells.regime[rows] == Regime.QUASIPERIODIC, np.zeros(len(rows), bool)
    unexplained = cells.doubt[rows] == Doubt.TOO_FEW_STEPS
    measured = max(int(budget.measured), RETURN_STEPS[0])  # Fewer steps show no trend and no return.
    suspect = curve & (ends.heading.any(axis=1) | ends.measured.changing) | unexplained & marginal
    if len(some := np.flatnonzero(curve & ~suspect)):
        look = look_for_drift(stepper, ends.take(some), peak[some], min(DRIFT_STEPS[0], measured))
        # A few slow swings hide a trend from so short a look.
        suspect[some], oscillating[some] = look.drifting | look.moving & ~look.oscillating, look.oscillating
    if len(some := np.flatnonzero(suspect)):
        look = look_for_drift(stepper, ends.take(some), peak[some], min(DRIFT_STEPS[1], measured))
        suspect[some], oscillating[some] = look.drifting, look.oscillating
        cells.leave_undecided(rows[some[look.drifting]], Doubt.UNSETTLED)
        cells.doubt[rows[some[unexplained[some] & look.fading]]] = Doubt.CREEPING
    # A cycle oscillates too, while its pattern slowly changes. Then the orbit almost closes.
    oscillating &= 2 * budget.max_period * ends.returns.gap >= ends.returns.spread
    if len(some := np.flatnonzero(curve & ~suspect & ~oscillating)):
        back = recurs(stepper, ends.take(some), peak[some], measured)
        cells.leave_undecided(rows[some[~back]], Doubt.UNSETTLED)


def look_for_drift(stepper: Stepper, ends: Ends, peak: np.ndarray, steps: int) -> Look:
    """Look at the means, the variances and the extremes over the sites, in the next steps."""
    system, steps = stepper.system, steps // QUARTERS * QUARTERS
    variables, observables = _features(system)
    unwrapped, looks = system.unwrapped[variables], []
    scale = np.where(unwrapped, scales(system, peak)[:, variables], 1)
    for rows in parts(np.arange(len(peak)), 2 * len(SUMMARIES) * len(variables) * steps):
        summaries = stepper.observe(ends.measured.orbits.take(rows), observables, steps, summarised=True)[1]
        mean, low, high, variance = np.ascontiguousarray(summaries.transpose(3, 2, 0, 1), float)
        unit, heading = scale[rows].T, ends.heading[rows].T[variables]
        mean, variance, size = mean / unit[..., None], variance / unit[..., None] ** 2, np.maximum(-low, high)
        found, fading = _trends(system, mean, variance, size[..., -1] / unit, heading)
        found |= unwrapped[:, None] & (_is_spiral(system, mean) | _is_spiral(system, size / unit[..., None]))
        swing = mean - mean.mean(axis=-1, keepdims=True)
        moving = swing.max(axis=-1) > drift.PLAIN
        oscillating = moving & (((swing[..., :-1] < 0) & (swing[..., 1:] >= 0)).sum(axis=-1) >= SWINGS)

        # The weights cannot resolve a slow and spiky swing. Its envelope still shows where it is heading.
        envelope = size.reshape(*unit.shape, QUARTERS, -1).max(axis=-1) / unit[..., None]
        changes = np.diff(envelope) * heading[..., None]
        found |= (changes > drift.PLAIN).all(axis=-1) & (changes[..., -1] > drift.SLOWING * changes[..., 0])
        halves = envelope.reshape(*unit.shape, 2, -1).max(axis=-1)
        measured = ends.measured.envelope[rows].max(axis=1).T[variables] / unit
        shift = np.minimum(np.ptp(halves, axis=-1), abs(halves.max(axis=-1) - measured))
        found |= unwrapped[:, None] & ~oscillating.any(axis=0) & (shift > SAME_SWING)
        looks.append(np.any([found, fading, oscillating, moving], axis=1))
    return Look(*np.hstack(looks))


def _trends(
    system: LatticeSystem, mean: np.ndarray, variance: np.ndarray, last_size: np.ndarray, heading: np.ndarray
) -> tuple[Any, Any]:
    """Whether each feature of each cell has a trend, and whether one fades as a power of the time."""
    tolerances, half = TOLERANCES[system.dtype], mean.shape[-1] // 2
    places, nothing = (np.arange(half) + 0.5) / half, np.zeros(half)
    whole, within = drift.odd_weight(np.append(places - 1, places)), drift.odd_weight(2 * places - 1)
    weights = np.array([whole, np.append(within, nothing), np.append(nothing, within)])

    def trend(series: np.ndarray) -> drift.Trend:
        sums = np.vecdot((series - series[..., :1])[..., None, :], weights)
        return drift.Trend.of(np.moveaxis(sums, -1, 0), half)

    moments, outgrown = trend(np.concatenate([mean, variance + mean**2])), ~(last_size <= drift.OUTGROWN)
    found, _, fading = drift.judge_trend(moments, outgrown, heading.max(axis=0) > 0, tolerances.drift)
    # A pattern that is born on an oscillation is too faint at first to show but in its own units.
    contrast, least = trend(variance), drift.LARGE * variance.mean(axis=-1) + tolerances.same_point**2
    rising = (contrast.change > 0) & (contrast.late > drift.SLOWING * contrast.early)
    return found | rising & contrast.is_agreed(least), fading


def _is_spiral(system: LatticeSystem, series: np.ndarray) -> np.ndarray:
    """Whether the power of each series' swing rises in every quarter, or falls, however small it is."""
    quarters = series.reshape(*series.shape[:-1], QUARTERS, -1)
    window = np.hanning(quarters.shape[-1]) ** 2
    swings = quarters - np.vecdot(quarters, window / window.sum())[..., None]
    power = np.vecdot(swings**2, window / window.sum())
    changes = np.diff(np.log(power + TOLERANCES[system.dtype].drift ** 2))
    return (changes.min(axis=-1) > SAME_SWING) | (changes.max(axis=-1) < -SAME_SWING)


@functools.lru_cache(maxsize=64)
def _features(system: LatticeSystem) -> tuple[list[int], Observables]:
    """Each bounded variable, or an angle's cosine and sine, and the variable that each comes from."""
    variables = [
        k for k in np.flatnonzero(system.bounded).tolist() for _ in range(2 if system.wrap[k] else 1)
    ]

    def features(_: Any, *given: Any) -> list[Any]:
        values = []
        for k in dict.fromkeys(variables):
            angle = given[k] * (2 * math.pi / (system.wrap[k] or 1))
            values += [jnp.cos(angle), jnp.sin(angle)] if system.wrap[k] else [given[k]]
        return values

    return variables, trace_observables(system, features)


def recurs(stepper: Stepper, ends: Ends, peak: np.ndarray, measured: int) -> np.ndarray:
    """Whether each orbit leaves its state and comes back, with no burst on the way."""
    system, orbits, (lag, gap, spread, _) = stepper.system, ends.measured.orbits, ends.returns
    stride, weights, radius = system.base_period, distance_weights(system, peak), gap.copy()
    left = lag * np.maximum(recurrence.LEAVING_STEPS // lag, recurrence.LEAVING_LAPS)
    wait = min(RETURN_BUDGETS * measured, RETURN_STEPS[2])
    rows, now, done, back = np.arange(len(lag)), orbits, 0, np.zeros_like(lag)
    while len(rows):
        count = -(-int(np.clip(done, RETURN_STEPS[0], DRIFT_STEPS[0])) // stride)
        now, gaps = stepper.gaps(now, orbits.states[rows], weights[rows], count, stride)
        steps = done + stride * np.arange(1, count + 1)
        # An orbit that only moves away from a cycle, or along a line, never halves its distance.
        away = np.where(steps == left[rows, None], gaps, 0).max(axis=1)
        radius[rows] = np.fmax(radius[rows], np.fmin(away / 2, recurrence.NEAR * spread[rows]))
        near = (steps > left[rows, None]) & (gaps <= radius[rows, None])
        back[rows], done = np.where(near.any(axis=1), steps[near.argmax(axis=1)], 0), int(steps[-1])
        waiting = (back[rows] == 0) & (done < left[rows] + wait) & now.finite
        rows, now = rows[waiting], now.take(waiting)
    # Bursts that come several times in the measured steps would have shown in the exponent.
    late, scale = back > measured // QUARTERS, scales(system, peak)
    before = ends.measured.tangents / scale[:, None, :, None]
    after, doublings = push_each(stepper, orbits, before, scale, back * late)
    stretch = np.exp2(doublings[:, 0]) * abs(after).sum(axis=(1, 2, 3)) / abs(before).sum(axis=(1, 2, 3))
    # Shear lengthens a tangent in proportion to its age.
    unstretched = (stretch <= recurrence.STRETCH * (1 + back / measured)) & (
        stretch * recurrence.STRETCH >= 1
    )
    return (back > 0) & (~late | unstretched)
