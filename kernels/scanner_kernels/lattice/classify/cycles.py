"""Confirming a proposed period of a lattice: Newton's method by GMRES, then the cycle's exponent.

The criteria are those of `scanner_kernels.classify.cycles`. A lattice adds the neutral directions that a
pattern has where it can slide, or the map conserves something.
"""

from typing import Any, NamedTuple

import numpy as np

from scanner_kernels.classify.cycles import CLOSE, CREEP, LINEAR, MARGINAL, Relation
from scanner_kernels.classify.plan import Round
from scanner_kernels.lattice.classify import krylov
from scanner_kernels.lattice.classify.cells import advance_each, groups, parts, push_each
from scanner_kernels.lattice.classify.distances import deviations, difference, length, reduced, sizes
from scanner_kernels.lattice.classify.multipliers import largest_exponents, whole_laps
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.tolerances import TOLERANCES

NEWTON_STEPS = 24
"""Beside a bifurcation the root is almost triple, and each step gains only a factor of 2/3."""
SLOWEST = 0.8, 0.25
"""A Newton step that is longer than this share of the last ends the attempt: on one lap, and on many."""

SLIDING = 1e-8
"""In units of the peak, for each step. The lattice pulls on a wide pattern, and distant walls on each other,
so weakly that they would take millions of steps to arrive. A pattern that slides no faster is at rest."""

LOOKS = 4
"""An orbit must be nearer to a neutral cycle in each of so many stretches than in the last."""


class Cycles(NamedTuple):
    relation: np.ndarray
    period: np.ndarray
    """The minimal period, or 0 where there is no cycle."""
    exponent: np.ndarray
    error: np.ndarray
    points: np.ndarray
    """At the step that the orbit is at."""
    marginal: np.ndarray
    """Whether a multiplier has modulus 1 as at a bifurcation, and not for a symmetry or a conserved sum."""


def closed_cycles(
    stepper: Stepper, orbits: Orbits, lag: np.ndarray, scale: np.ndarray, budget: Round
) -> Cycles:
    """Judge the cycles of orbits that have closed after `lag` steps, to within rounding of their peaks."""
    system, tolerances = stepper.system, TOLERANCES[stepper.system.dtype]
    lapse = difference(system, advance_each(stepper, orbits, lag).states, orbits.states)
    points, period, vanishing, _ = _lap(stepper, orbits, lag, scale)
    # A variable may be far below its peak, and must then have closed in its own units too.
    settled = (sizes(lapse) <= tolerances.newton * sizes(orbits.states)) | vanishing | ~system.unwrapped
    period[~settled.all(axis=1)] = 0
    exponent, error = largest_exponents(stepper, points, period, scale, budget)
    # Just below a flip, the orbit closes after two laps while it is still far from closing after one.
    arrived = length(lapse, 1 / scale) <= tolerances.same_point / 2 * -np.expm1(exponent * lag)
    attracted = arrived & (exponent + error < -tolerances.neutral)
    pinned = (exponent + error >= -tolerances.neutral) & ~vanishing.any(axis=1)
    relation = np.select([attracted, pinned], [Relation.ATTRACTED, Relation.PINNED], Relation.NONE)
    return Cycles(relation, period, exponent, error, points.states, np.zeros_like(pinned))


class Proposal(NamedTuple):
    """One attempt of Newton's method for each orbit."""

    guess: np.ndarray
    lag: np.ndarray
    steps: np.ndarray
    """Of the map that it solves: whole laps of `lag`."""
    reach: np.ndarray
    """A first step that is longer ends the attempt."""

    def take(self, rows: np.ndarray) -> "Proposal":
        return Proposal(*(field[rows] for field in self))


def nearby_cycles(
    stepper: Stepper, orbits: Orbits, proposal: Proposal, scale: np.ndarray, budget: Round
) -> Cycles:
    """Find a cycle from each guess, and judge whether the orbit is converging to it."""
    system, tolerances, weights = stepper.system, TOLERANCES[stepper.system.dtype], 1 / scale
    (_, lag, steps, _), roots, converged = proposal, np.empty_like(orbits.states), np.empty(len(scale), bool)
    for rows in parts(np.arange(len(lag)), krylov.CHECKS[-1] * system.state_size):
        roots[rows], converged[rows] = _newton(stepper, orbits.take(rows), proposal.take(rows), scale[rows])
    lag = np.where(converged, lag, 0)
    points, period, _, slide = _lap(stepper, orbits._replace(states=roots), lag, scale)
    before = difference(system, orbits.states, points.states)
    offset, at_rest = length(before, weights), length(slide, weights) <= tolerances.rounding * steps
    patterned = length(deviations(system, points.states), weights) > CLOSE
    speed, laps = length(slide, weights) / lag, whole_laps(lag, budget)
    period[~((at_rest | (speed <= SLIDING)) & (offset <= CREEP))] = 0
    exponent, error = largest_exponents(stepper, points, period, scale, budget)

    motion = _motion(stepper, orbits, points, lag * (period > 0), exponent, scale)
    # In one lap, the curve of the path by which a slow mode arrives can outweigh its contraction.
    if len(rows := np.flatnonzero(~motion.attracted & (period > 0) & (exponent <= error + MARGINAL))):
        given = orbits.take(rows), points.take(rows), laps[rows], exponent[rows], scale[rows]
        for holds, at_length in zip(motion, _motion(stepper, *given), strict=True):
            holds[rows] |= at_length
    close = (period > 0) & (offset <= CLOSE) & (at_rest | patterned)
    attracted = close & at_rest & (exponent + error < -tolerances.neutral) & motion.attracted
    neutral = (
        close & ~attracted & (abs(exponent) <= error + np.maximum(tolerances.neutral, MARGINAL * patterned))
    )
    if len(rows := np.flatnonzero(neutral & (offset > tolerances.newton + speed * laps))):
        nearing = _is_nearing(
            stepper, orbits.take(rows), points.states[rows], lag[rows], weights[rows], budget
        )
        neutral[rows] = nearing & motion.shrinking[rows]
    nearby = at_rest & motion.linear & (exponent < tolerances.neutral)
    relation = np.select(
        [period == 0, attracted, neutral, motion.still, nearby],
        [Relation.NONE, Relation.ATTRACTED, Relation.NEUTRAL, Relation.PINNED, Relation.NEARBY],
        Relation.NONE,
    )
    # Newton's method stops where the exponent is `MARGINAL`, so it may leave one that is a little more.
    marginal = (abs(exponent) <= 2 * MARGINAL) & ~patterned & ~motion.shrinking
    return Cycles(relation, period, exponent, error, points.states, marginal)


class _Motion(NamedTuple):
    """With e an orbit's offset from its cycle, some whole laps give e' = M e + nonlinear terms."""

    attracted: np.ndarray
    """Those terms are small beside the contraction that the cycle's exponent gives."""
    shrinking: np.ndarray
    """They are small beside the orbit's own approach."""
    linear: np.ndarray
    """They are small beside its move."""
    still: Any
    """It has not moved at all."""


def _motion(
    stepper: Stepper,
    orbits: Orbits,
    cycles: Orbits,
    steps: np.ndarray,
    exponent: np.ndarray,
    scale: np.ndarray,
) -> _Motion:
    system, tolerances, weights = stepper.system, TOLERANCES[stepper.system.dtype], 1 / scale
    before = difference(system, orbits.states, cycles.states)
    images = advance_each(stepper, orbits, steps).states
    after = difference(system, images, advance_each(stepper, cycles, steps).states)
    linear, doublings = push_each(stepper, cycles, (before * weights[..., None])[:, None], scale, steps)
    nonlinear = after - linear[:, 0] * (np.exp2(doublings) * scale)[..., None]
    margin, lapse = LINEAR * -np.expm1(exponent * steps), difference(system, images, orbits.states)

    def contracts(members: np.ndarray) -> np.ndarray:
        offset = length(before, members * weights)
        return (length(nonlinear, members * weights) <= margin * offset) | (offset <= tolerances.newton)

    # A vanishing variable is always its whole size away from the cycle, which would mask the others.
    absent, terms = sizes(cycles.states) == 0, length(nonlinear, weights)
    # A population that is on its way up from almost nothing, at any site, has moved.
    units = np.where(system.populations[:, None], abs(orbits.states), sizes(orbits.states)[..., None])
    return _Motion(
        contracts(absent) & contracts(~absent),
        terms <= LINEAR * (length(before, weights) - length(after, weights)),
        terms <= LINEAR * length(lapse, weights),
        (abs(lapse) <= tolerances.rounding * units).all(axis=(1, 2)),
    )


def _newton(
    stepper: Stepper, orbits: Orbits, proposal: Proposal, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve F^steps(x) = x. Return the roots, and whether the method converged."""
    system, tolerances, steps = stepper.system, TOLERANCES[stepper.system.dtype], proposal.steps
    points, longest, converged = proposal.guess.copy(), proposal.reach.copy(), np.zeros(len(steps), bool)
    rows, shape, precision = np.arange(len(steps)), points.shape[1:], float(np.finfo(system.dtype).eps)

    def product(some: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        own, tangents = rows[some], vectors.reshape(-1, 1, *shape)
        images, doublings = push_each(stepper, now.take(some), tangents, scale[own], steps[own])
        return images.reshape(vectors.shape) * np.exp2(doublings)

    for _ in range(NEWTON_STEPS):
        now = orbits.take(rows)._replace(states=points[rows])
        residual = difference(system, advance_each(stepper, now, steps[rows]).states, now.states)
        residual = residual / scale[rows, :, None]
        gap = np.abs(residual).max(axis=(1, 2))
        converged[rows] = gap <= tolerances.rounding
        if not len(going := np.flatnonzero(~converged[rows] & (gap <= 2 * CREEP))):
            break
        rows, now, residual = rows[going], now.take(going), residual[going].reshape(len(going), -1)
        step = krylov.newton_steps(product, residual, precision, MARGINAL * steps[rows], longest[rows])
        moved = reduced(system, now.states + step.reshape(-1, *shape) * scale[rows, :, None])
        points[rows] = np.where(system.populations[:, None], np.maximum(moved, 0), moved)
        size = np.abs(step).max(axis=1)
        # A step that leaves most of a small residual has left a slide.
        slides = (gap[going] <= SLIDING * steps[rows]) & (size < gap[going] / 2)
        converged[rows], hopeful = slides | (size <= tolerances.newton), size <= longest[rows]
        longest[rows] = np.where(steps[rows] > proposal.lag[rows], SLOWEST[1], SLOWEST[0]) * size
        rows = rows[hopeful & ~converged[rows]]
    return points, converged


def _lap(
    stepper: Stepper, cycles: Orbits, lag: np.ndarray, scale: np.ndarray
) -> tuple[Orbits, np.ndarray, np.ndarray, np.ndarray]:
    """Go round each cycle that has a lag.

    Returns the points, the minimal periods, which variables were set to zero, and the move in a lap. A
    variable that is on its way to zero goes there exactly, so that its axis stays invariant.
    """
    system, tolerances = stepper.system, TOLERANCES[stepper.system.dtype]
    size = sizes(cycles.states)
    vanishing = (size > 0) & (size <= tolerances.same_point * scale) & system.unwrapped
    if len(rows := np.flatnonzero(vanishing.any(axis=1))):
        # One that comes back from zero, or that has closed in its own units, is only small. But below `tiny`
        # it sticks, where its losses in a step are flushed to zero.
        some, states = cycles.take(rows), cycles.states.copy()
        lapse = advance_each(stepper, some, lag[rows]).states - some.states
        stuck = size[rows] <= tolerances.tiny
        vanishing[rows] &= (sizes(lapse) > tolerances.same_point * size[rows]) | stuck
        without = some._replace(states=np.where(vanishing[rows, :, None], 0, some.states))
        vanishing[rows] &= sizes(advance_each(stepper, without, lag[rows]).states) == 0
        states[vanishing] = 0
        cycles = cycles._replace(states=states)
    period, move, stride = np.zeros_like(lag), np.zeros_like(cycles.states), system.base_period
    for steps, rows in groups(lag):
        points = cycles.states[rows]
        after, gaps = stepper.gaps(cycles.take(rows), points, 1 / scale[rows], steps // stride, stride)
        first = (gaps <= np.maximum(tolerances.same_point, gaps[:, -1:])).argmax(axis=1)
        closes = after.finite & (gaps[:, -1] <= max(tolerances.same_point, SLIDING * steps))
        period[rows], move[rows] = closes * (first + 1) * stride, difference(system, after.states, points)
    return cycles, period, vanishing, move


def _is_nearing(
    stepper: Stepper, orbits: Orbits, points: np.ndarray, lag: np.ndarray, weights: np.ndarray, budget: Round
) -> np.ndarray:
    """Whether each orbit closes in on a neutral cycle. One that only swings about it does not."""
    nearing, rest = np.empty(len(lag), bool), TOLERANCES[stepper.system.dtype].newton
    for steps, rows in groups(lag):
        laps = -(-int(budget.length) // steps)
        gaps = stepper.gaps(orbits.take(rows), points[rows], weights[rows], LOOKS * laps, steps)[1]
        widest = gaps.reshape(len(rows), LOOKS, laps).max(axis=2)
        fallen = widest[:, 1:] <= (1 - CLOSE) * widest[:, :-1] + rest + SLIDING * laps * steps
        nearing[rows] = fallen.all(axis=1)
    return nearing
