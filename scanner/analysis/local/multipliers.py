"""What a cycle's multipliers say: its type, and test functions that change sign at its bifurcations."""

import itertools
import math
import operator
from functools import cache
from typing import NamedTuple, get_args

import numpy as np

from scanner.analysis.results import CycleType

TYPES: tuple[CycleType, ...] = get_args(CycleType)

ON_CIRCLE = 1e-9
"""A simple multiplier this near the unit circle is on it."""
CRITICAL = 1e-6
"""The same for a multiplier near +1, where the state itself is a double root and has half its digits,
and for the second critical multiplier of a located point."""
DOUBLE = 1e-5
"""Two multipliers this close are one double multiplier, which rounding splits by its own square root."""
AT_ONE = 1e-12
"""A simple multiplier of a regular solution is known this well, so that one further from 1 is not at it."""
FEW = 6
"""Up to so many multipliers, Python's own arithmetic is faster than NumPy's."""


class CriticalMultipliers(NamedTuple):
    """The multipliers on the unit circle."""

    plus: int
    minus: int
    angles: tuple[float, ...]
    """In (0, π), one for each complex pair."""


def type_codes(multipliers: np.ndarray) -> np.ndarray:
    """The index into `TYPES` of each row of multipliers."""
    excess = np.abs(multipliers) - 1
    neighbours = (np.abs(multipliers[..., :, None] - multipliers[..., None, :]) < DOUBLE).sum(axis=-1)
    sensitive = (neighbours > 1) | (np.abs(multipliers - 1) < CRITICAL)
    neutral = np.abs(excess) <= np.where(sensitive, CRITICAL, ON_CIRCLE)
    return np.where(neutral.any(-1), 3, np.where((excess < 0).all(-1), 0, 2 - (excess > 0).all(-1)))


def critical_multipliers(multipliers: np.ndarray, weak: bool = False) -> CriticalMultipliers:
    """Sort the multipliers on the unit circle by where they lie.

    `weak` says that the branch keeps a multiplier close to 1, which then counts only if it is `AT_ONE`.
    """
    if all(abs(abs(multiplier) - 1) > 2 * DOUBLE for multiplier in multipliers.tolist()):
        return CriticalMultipliers(0, 0, ())
    if weak:
        offsets = np.abs(multipliers - 1)
        multipliers = multipliers[(offsets < AT_ONE) | (offsets > DOUBLE)]
    plus, minus = _at(multipliers, 1), _at(multipliers, -1)
    pairs = ~plus & ~minus & (multipliers.imag > 0) & (np.abs(np.abs(multipliers) - 1) < CRITICAL)
    angles = tuple(sorted(np.angle(multipliers[pairs]).tolist()))
    return CriticalMultipliers(int(plus.sum()), int(minus.sum()), angles)


def _at(multipliers: np.ndarray, value: int) -> np.ndarray:
    near = np.abs(multipliers - value) < DOUBLE
    if near.sum() > 1 and abs((multipliers[near] - value).sum()) < CRITICAL:
        return near
    return np.abs(multipliers - value) < CRITICAL


def distance_from_one(multipliers: np.ndarray) -> float:
    """How near the nearest multiplier is to +1."""
    return min([abs(multiplier - 1) for multiplier in multipliers.tolist()], default=math.inf)


def real_multiplier_test(multipliers: np.ndarray, value: int) -> float:
    """The test function of a fold (`value` 1) or a flip (−1). It has the sign of det(A − value)."""
    return _signed_least([multiplier - value for multiplier in multipliers.tolist()])


def second_multiplier_test(multipliers: np.ndarray, value: int) -> float:
    """The test function of a second multiplier at `value`, on a curve that holds one there."""
    offsets = multipliers - value
    offsets = offsets[np.argsort(np.abs(offsets))]
    # The sum of two colliding multipliers keeps all its digits, although each alone loses half.
    return _signed_least([*offsets[2:].tolist(), complex(offsets[:2].sum())])


def neimark_sacker_test(multipliers: np.ndarray) -> float:
    """The test function that changes sign as a pair's product passes 1, neutral saddles included."""
    if len(multipliers) <= FEW:
        return _signed_least([a * b - 1 for a, b in itertools.combinations(multipliers.tolist(), 2)])
    first, second = _pairs(len(multipliers))
    return _signed_least((multipliers[first] * multipliers[second] - 1).tolist())


@cache
def _pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)


def _signed_least(factors: list[complex]) -> float:
    """A continuous function with the sign and zeros of the factors' product, which cannot underflow."""
    sizes = list(map(abs, factors))
    least = min([1.0, *sizes])
    return least and math.copysign(least, math.prod(map(operator.truediv, factors, sizes)).real)


def neutral_pair(multipliers: np.ndarray, trace: float) -> list[int]:
    """The two multipliers whose product is nearest to 1 and whose sum is nearest to `trace`."""
    if len(multipliers) == 2:
        return [0, 1]
    first, second = _pairs(len(multipliers))
    a, b = multipliers[first], multipliers[second]
    best = np.argmin(np.abs(a * b - 1) + np.abs(a + b - trace))
    return [int(first[best]), int(second[best])]


def multiplier_distance(before: np.ndarray, after: np.ndarray) -> float:
    """The Hausdorff distance between two sets of multipliers, in which large ones count for little."""
    old, new = ([value / (1 + abs(value)) for value in each.tolist()] for each in (before, after))
    if len(old) > FEW:
        distances = np.abs(np.subtract.outer(old, new))
        return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))
    rows = [[abs(a - b) for b in new] for a in old]
    return max(*map(min, rows), *map(min, zip(*rows, strict=True)))
