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
from scanner_kernels.classify.classifier import RETURN_BUDGETS, RETURN_STEPS
from scanner_kernels.kernel import LONGEST_RUN
from scanner_kernels.lattice.classify.cells import parts, push_each
from scanner_kernels.lattice.classify.distances import distance_weights, scales
from scanner_kernels.lattice.stepper import SUMMARIES, Orbits, Stepper
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.measures.observables import Observables, trace_observables
from scanner_kernels.tolerances import TOLERANCES

SWINGS = 8
"""The fewest times that a mean must rise through its own level in a look, to be called oscillating."""


class Look(NamedTuple):
    drifting: np.ndarray
    growing: np.ndarray
    fading: np.ndarray
    """Whether some trend, however small, fades as slowly as a power of the time does."""
    oscillating: np.ndarray


def look_for_drift(
    stepper: Stepper, orbits: Orbits, peak: np.ndarray, steps: int, has_risen: np.ndarray
) -> Look:
    """Look for a trend in the mean, the mean square and the variance over the sites, in the next steps."""
    system, half = stepper.system, steps // 2
    (variables, observables), tolerances = _features(system), TOLERANCES[system.dtype]
    scale, look = (
        np.where(system.unwrapped, scales(system, peak), 1)[:, variables],
        np.zeros((4, len(peak)), bool),
    )
    places = (np.arange(half) + 0.5) / half
    within, nothing = drift.odd_weight(2 * places - 1), np.zeros(half)
    weights = np.block(
        [[drift.odd_weight(places - 1), drift.odd_weight(places)], [within, nothing], [nothing, within]]
    )
    for rows in parts(np.arange(len(peak)), 2 * len(SUMMARIES) * len(variables) * steps):
        summaries = stepper.observe(orbits.take(rows), observables, 2 * half, summarised=True)[1]
        mean, low, high, variance = np.moveaxis(summaries, (3, 2), (0, 1))
        unit = scale[rows].T[..., None]
        mean, variance = mean / unit, variance / unit**2
        series = np.concatenate([mean, variance + mean**2, variance])
        sums = np.moveaxis(np.vecdot((series - series[..., :1])[..., None, :], weights), -1, 0)
        outgrown = ~(np.maximum(-low[..., -1], high[..., -1]) <= drift.OUTGROWN * unit[..., 0])
        usual, contrast = (
            drift.Trend.of(each, half) for each in np.split(sums, [2 * len(variables)], axis=1)
        )
        judged: Any = drift.judge_trend(usual, outgrown, has_risen[rows], tolerances.drift)
        # A pattern that is born on an oscillation is too faint at first to show but in its own units.
        least = drift.LARGE * variance.mean(axis=-1) + tolerances.same_point**2
        forming = (
            contrast.is_agreed(least)
            & (contrast.change > 0)
            & (contrast.late > drift.SLOWING * contrast.early)
        )
        swing = mean - mean.mean(axis=-1, keepdims=True)
        crossings = ((swing[..., :-1] < 0) & (swing[..., 1:] >= 0)).sum(axis=-1)
        oscillating = (crossings >= SWINGS) & (swing.max(axis=-1) > drift.PLAIN)
        growing = judged.growing & system.unwrapped[variables, None]
        look[:, rows] = np.any([judged.found | forming, growing, judged.fading, oscillating], axis=1)
    return Look(*look)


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


def recurs(
    stepper: Stepper,
    orbits: Orbits,
    tangents: np.ndarray,
    peak: np.ndarray,
    nearest: tuple[np.ndarray, np.ndarray, np.ndarray],
    measured: int,
) -> np.ndarray:
    """Whether each orbit leaves its state and comes back, with its tangent about as long as before.

    `nearest` has the lag after which it comes nearest, the gap then, and the widest gap at any lag.
    """
    system, (lag, radius, spread) = stepper.system, nearest
    stride, weights, radius = system.base_period, distance_weights(system, peak), radius.copy()
    left = lag * np.maximum(recurrence.LEAVING_STEPS // lag, recurrence.LEAVING_LAPS)
    wait = int(np.clip(RETURN_BUDGETS * measured, *RETURN_STEPS[1:]))
    rows, now, done, back = np.arange(len(lag)), orbits, 0, np.zeros_like(lag)
    while len(rows):
        count = -(-int(np.clip(done, RETURN_STEPS[0], LONGEST_RUN // 4)) // stride)
        now, gaps = stepper.gaps(now, orbits.states[rows], weights[rows], count, stride)
        steps = done + stride * np.arange(1, count + 1)
        # An orbit that only moves away from a cycle, or along a line, never halves its distance.
        away = np.where(steps == left[rows, None], gaps, 0).max(axis=1)
        radius[rows] = np.fmax(radius[rows], np.fmin(away / 2, recurrence.NEAR * spread[rows]))
        near = (steps > left[rows, None]) & (gaps <= radius[rows, None])
        back[rows], done = np.where(near.any(axis=1), steps[near.argmax(axis=1)], 0), int(steps[-1])
        waiting = (back[rows] == 0) & (done < left[rows] + wait) & now.finite
        rows, now = rows[waiting], now.take(waiting)
    scale = scales(system, peak)
    before = tangents / scale[:, None, :, None]
    after, doublings = push_each(stepper, orbits, before, scale, back)
    stretch = np.exp2(doublings[:, 0]) * abs(after).sum(axis=(1, 2, 3)) / abs(before).sum(axis=(1, 2, 3))
    # Shear lengthens a tangent in proportion to its age.
    longest = recurrence.STRETCH * (1 + back / measured)
    return (back > 0) & (stretch <= longest) & (stretch * recurrence.STRETCH >= 1)
