"""The defining systems of branches of cycles and of their bifurcation curves, and Newton's method on them.

Every system is minimally augmented (Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria):
F^k(x) = x, and one scalar equation for each critical multiplier or pair. Where two branches cross, that
system is singular, so `BRANCH_POINT` adds equations that make it overdetermined but of full rank.
Gauss-Newton converges quadratically on it, because its residual is zero. So it does where a symmetry repeats
a multiplier, which is said by repeating its condition.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from scanner.analysis.local.family import Cycle, Family
from scanner.analysis.local.linalg import largest, least_squares, null_vector, singular_vectors
from scanner.analysis.local.multipliers import neutral_pair
from scanner_kernels.theory.newton import CONVERGED, EXACT

ITERATIONS = 9
"""A guess that needs more is too far away to be trusted to reach the intended branch."""
PARAMETER_ROUNDING = 1e-13
"""Relative to a parameter's value. On a very narrow axis it is coarser than `CONVERGED`."""
RESIDUAL = 1e-10
"""Gauss-Newton also settles where the equations have no solution. This tells the two apart."""
ROUNDED_RESIDUAL = 2e-15
"""A residual this small is all rounding."""
SHRINKING = 0.03
"""A cycle this near a shorter one has a multiplier near 1 too, but there a short residual proves nothing."""


class Condition(Enum):
    """An equation that a defining system adds to F^k(x) = x."""

    PLUS_ONE = auto()
    MINUS_ONE = auto()
    PAIR = auto()
    """Two multipliers have the product 1."""
    BRANCH_POINT = auto()
    """With `PLUS_ONE`: the cycle does not fold, as no parameter pushes it in the critical direction."""
    BORDER = auto()
    """A point of the cycle lies on the border between two pieces of the map."""


Rows: TypeAlias = tuple[np.ndarray, np.ndarray]
"""The values of some equations, and their gradients in u."""


class Section(NamedTuple):
    """The states x with normals (x − start) = level. They cut a continuum of fixed points in one point."""

    normals: np.ndarray
    """A row for each dimension of the continuum, in the model's units."""
    free: tuple[int, ...]
    """Variables that can have any value on the continuum, and that give the others."""
    level: float = 0.0
    """In chart coordinates."""


class Solution(NamedTuple):
    """A cycle that solves a defining system."""

    cycle: Cycle
    gradients: np.ndarray
    """Of each equation, with respect to the free coordinates."""
    trace: float
    """The sum of the two multipliers that `PAIR` holds, 2 cos θ. It tells them from any other pair."""


@dataclass(frozen=True, eq=False)
class Equations:
    """A defining system: F^period(x) = x and the `conditions`, in the `free` coordinates."""

    family: Family
    period: int
    conditions: tuple[Condition, ...]
    free: np.ndarray
    """Which coordinates of u are unknowns."""
    pieces: np.ndarray | None = None
    """As in `Cycle`."""
    border: np.ndarray | None = None
    """For `BORDER`: the switches that stay at the edge of their piece, as [point, switch]."""
    section: Section | None = None
    """Where the cycles are not isolated. `PLUS_ONE` then holds a multiplier across the continuum."""

    def on_pieces(self, pieces: np.ndarray | None) -> "Equations":
        return self if pieces is self.pieces else replace(self, pieces=pieces)

    def on_face_of(self, cycle: Cycle) -> "Equations":
        """Hold at zero the variables that are zero at this cycle and that nothing moves from there."""
        held, n = (cycle.z == 0) & (cycle.residual == 0), len(cycle.z)
        free = self.free.copy()
        for _ in range(held.sum() + 1):
            free[:n] = self.free[:n] & ~held
            held &= ~cycle.jacobian[:, free].any(axis=1)
        return replace(self, free=free)

    def solve(self, u: np.ndarray, trace: float = 0.0, normal: np.ndarray | None = None) -> Solution | None:
        """Correct u by Newton's method, within the hyperplane that has this normal. None if it fails."""
        converged, unknowns = False, self._unknowns
        across = None if normal is None else normal.take(unknowns)[None]
        for _ in range(ITERATIONS):
            cycle = self.family.cycle(self.period, u, self.pieces)
            if not cycle.defined:
                return None
            values, gradients, trace = self._evaluate(cycle, trace)
            if not (error := largest(values)) + largest(gradients) < math.inf:
                return None
            if converged or not error:
                return Solution(cycle, gradients, trace) if error < RESIDUAL else None
            matrix = gradients if across is None else np.concatenate([gradients, across])
            target, step = np.zeros(len(matrix)), np.zeros(len(u))
            target[: len(values)] = -values
            step[unknowns] = least_squares(matrix, target)
            if largest(step) < EXACT or self._is_rounding(cycle, error, step):
                return Solution(cycle, gradients, trace) if error < RESIDUAL else None
            converged, u = self._is_resolved(cycle, step), u + step
        return None

    def null_direction(self, gradients: np.ndarray) -> np.ndarray:
        """The unit vector in u that these gradients, by the free coordinates, change least along."""
        direction = np.zeros(len(self.free))
        direction[self._unknowns] = null_vector(gradients)
        return direction

    def _is_rounding(self, cycle: Cycle, error: float, step: np.ndarray) -> bool:
        """Whether a long step on a branch only amplifies rounding, by way of a multiplier near 1."""
        if self.conditions or error > ROUNDED_RESIDUAL or largest(step) < CONVERGED:
            return False
        return cycle.separation > SHRINKING

    def _is_resolved(self, cycle: Cycle, step: np.ndarray) -> bool:
        n = len(cycle.z)
        if not largest(step[:n]) < CONVERGED:
            return False
        ratios = (cycle.p[span.index] / span.unit(cycle.p[span.index]) for span in self.family.spans)
        return all(
            abs(move) < CONVERGED + PARAMETER_ROUNDING * abs(ratio)
            for move, ratio in zip(step[n:], ratios, strict=True)
        )

    @cached_property
    def _unknowns(self) -> np.ndarray:
        return np.flatnonzero(self.free)

    @cached_property
    def _identity(self) -> np.ndarray:
        return np.eye(self.family.dimension, len(self.free))

    def _evaluate(self, cycle: Cycle, trace: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the equations' values and gradients, scaled row by row, and the critical pair's trace."""
        values, gradients = cycle.residual, cycle.jacobian - self._identity
        if self.conditions or self.section:
            rows, trace = self._conditions(cycle, trace)
            rows += [_section_condition(cycle, self.section)] if self.section else []
            values, gradients = map(np.concatenate, zip((values, gradients), *rows, strict=True))
        gradients = gradients.take(self._unknowns, axis=1)
        # The rows of a long cycle are large, and so is their rounding.
        size = np.maximum.reduce(np.abs(gradients), axis=1, initial=1)
        return values / size, gradients / size[:, None], trace

    def _conditions(self, cycle: Cycle, trace: float) -> tuple[list[Rows], float]:
        n, rows, conditions = len(cycle.z), [], Counter(self.conditions)
        if conditions.keys() - {Condition.BORDER}:
            hessian = cycle.hessian()
        for condition, times in conditions.items():
            if condition is Condition.PAIR:
                pair = cycle.multipliers[neutral_pair(cycle.multipliers, trace)]
                trace = float(pair.sum().real)
                rows.append(_neimark_sacker_condition(cycle, hessian, pair, times))
            elif condition is Condition.BRANCH_POINT:
                columns = n + np.flatnonzero(self.free[n:])
                rows.append(_branch_point_condition(cycle, hessian, columns, conditions[Condition.PLUS_ONE]))
            elif condition is Condition.BORDER:
                assert self.border is not None
                rows.append(_border_condition(cycle, self.border))
            elif condition is Condition.PLUS_ONE and self.section:
                rows.append(_further_one_condition(cycle, hessian, len(self.section.free)))
            else:
                value = 1 if condition is Condition.PLUS_ONE else -1
                rows.append(_real_multiplier_condition(cycle, hessian, value, times))
        return rows, trace


def null_vectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left and right singular vectors of the least singular value."""
    left, _, right = np.linalg.svd(matrix)
    return left[:, -1].conj(), right[-1].conj()


def null_spaces(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For the `count` least singular values, the left vectors as rows and the right ones as columns."""
    left, right = singular_vectors(matrix)
    return left[:, -count:].T, right[-count:].T


def nullity(cycle: Cycle, value: int, within: float) -> int:
    """How many eigenvectors the multiplier `value` has."""
    singular_values = np.linalg.svd(cycle.matrix - value * np.eye(len(cycle.z)), compute_uv=False)
    return int(min((singular_values < within).sum(), (np.abs(cycle.multipliers - value) < within).sum()))


def _real_multiplier_condition(cycle: Cycle, hessian: np.ndarray, value: int, times: int) -> Rows:
    """Hold a multiplier at ±1, by the least singular values of A − value.

    Unlike multipliers, they stay smooth where two collide.
    """
    shifted = cycle.matrix - value * np.eye(len(cycle.z))
    left, right = null_spaces(shifted, times)
    gradients = right.T @ np.einsum("ai,ijk->ajk", left, hessian[:, : len(right)])
    return (left @ shifted @ right).ravel(), gradients.reshape(times**2, -1)


def _neimark_sacker_condition(cycle: Cycle, hessian: np.ndarray, pair: np.ndarray, times: int) -> Rows:
    """Hold a pair's product at 1, by det A on its invariant plane, which is smooth where they collide."""
    a, n = cycle.matrix, len(cycle.z)
    trace, product = pair.sum().real, pair.prod().real
    dual, plane = null_spaces(a @ a - trace * a + product * np.eye(n), 2 * times)
    projection = least_squares(dual @ plane, dual)
    adjugate = trace * np.eye(2 * times) - projection @ a @ plane
    gradient = np.einsum("ji,ijk->k", plane @ adjugate @ projection, hessian[:, :n])
    return np.array([product - 1]), gradient[None] / times


def _branch_point_condition(cycle: Cycle, hessian: np.ndarray, columns: np.ndarray, times: int) -> Rows:
    """Hold ⟨p, ∂F/∂t⟩ at zero, for each free parameter and each left null vector p of A − 1."""
    n = len(cycle.z)
    shifted, by_parameter = cycle.matrix - np.eye(n), cycle.jacobian[:, columns]
    left, right = null_spaces(shifted, times)
    bordered = np.zeros((n + times, n + times))
    bordered[:n, :n], bordered[:n, n:], bordered[n:, :n] = shifted, left.T, right.T
    response = least_squares(bordered, np.concatenate([by_parameter, np.zeros((times, len(columns)))]))[:n]
    curvature = np.einsum("ai,ijk->ajk", left, hessian)
    gradients = curvature[:, columns] - response.T @ curvature[:, :n]
    # On a narrow axis every derivative with respect to t is small, the push at a true fold included.
    size = np.abs(by_parameter).max() + np.abs(hessian[:, :, columns]).max() or 1.0
    return (left @ by_parameter).ravel() / size, gradients.reshape(-1, len(cycle.u)) / size


def _section_condition(cycle: Cycle, section: Section) -> Rows:
    """Hold the state on a section."""
    gradients = np.pad(section.normals * cycle.unit, ((0, 0), (0, len(cycle.t))))
    sizes = np.linalg.norm(gradients, axis=1)
    return section.normals @ (cycle.x - cycle.family.start) / sizes - section.level, gradients / sizes[
        :, None
    ]


def _further_one_condition(cycle: Cycle, hessian: np.ndarray, ones: int) -> Rows:
    """Hold a multiplier at 1 beside so many others, by a coefficient of the characteristic polynomial.

    The Faddeev-LeVerrier recursion gives it for A − 1, together with its derivative by A.
    """
    n = len(cycle.z)
    shifted, by_matrix = cycle.matrix - np.eye(n), np.eye(n)
    for degree in range(1, n - ones):
        product = shifted @ by_matrix
        by_matrix = np.trace(product) / degree * np.eye(n) - product
    gradient = np.einsum("ji,ijk->k", by_matrix, hessian[:, :n])
    size = np.linalg.norm(gradient) or 1.0
    return np.array([np.trace(shifted @ by_matrix) / (n - ones) / size]), gradient[None] / size


def _border_condition(cycle: Cycle, border: np.ndarray) -> Rows:
    """Hold the first of these switches on its border."""
    point, switch = np.argwhere(border)[0]
    argument, gradient = cycle.switches[point, switch, :1], cycle.switches[point, switch, 1:]
    level = np.round(argument) if cycle.family.rounds[switch] else 0
    return (argument - level) / np.linalg.norm(gradient), gradient[None] / np.linalg.norm(gradient)
