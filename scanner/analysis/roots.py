"""A root or a minimum of a function of one number, within a bracket.

SciPy has both, but importing `scipy.optimize` takes as long as the whole analysis of a bifurcation diagram.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

ROUNDING = 4 * sys.float_info.epsilon
"""Relative to a root: no bracket can be asked to be narrower."""
FLAT = math.sqrt(sys.float_info.epsilon)
"""Relative to a minimum's place: nearer than this, a smooth function differs only by rounding."""
MOST_EVALUATIONS = 200
"""Bisection alone would need half of them. Only a function that is mostly NaN gets so far."""
GOLDEN = (3 - math.sqrt(5)) / 2


class _Point(NamedTuple):
    x: float
    value: float


def find_root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Locate a change of sign between `low` and `high`, to within `tolerance`, by Brent's method.

    That is inverse interpolation through the last points, or bisection if that leaves the bracket or the
    steps fail to shrink.
    """
    last = other = _Point(low, function(low))
    best = _Point(high, function(high))
    if not (best.value <= 0 <= other.value or other.value <= 0 <= best.value):
        raise ValueError(
            f"The function has the values {other.value} and {best.value}, which bracket no root."
        )
    step = earlier_step = high - low
    for _ in range(MOST_EVALUATIONS):
        if abs(other.value) < abs(best.value):
            last, best, other = best, other, best
        least, half = (tolerance + ROUNDING * abs(best.x)) / 2, (other.x - best.x) / 2
        if not best.value or abs(half) < least:
            break
        promising = abs(earlier_step) > least and abs(best.value) < abs(last.value)
        shift = _shift_to_zero(best, last, other) if promising else math.nan
        if 2 * abs(shift) < min(abs(earlier_step), 3 * abs(half) - least) and shift / half >= 0:
            earlier_step, step = step, shift
        else:
            earlier_step = step = half
        x = best.x + math.copysign(max(abs(step), least), half)
        last, best = best, _Point(x, function(x))
        if math.isnan(best.value):
            raise ValueError(f"The function is NaN at {x}.")
        if (best.value > 0) == (other.value > 0):
            other, step, earlier_step = last, x - last.x, x - last.x
    return best.x


def _shift_to_zero(a: _Point, b: _Point, c: _Point) -> float:
    """From `a` to the zero of the secant through `b`, or with a third value of the inverse parabola."""
    secant = (b.x - a.x) * (a.value / (a.value - b.value))
    if c.value == b.value:
        return secant
    # Neville's scheme.
    return secant + ((c.x - a.x) * (a.value / (a.value - c.value)) - secant) * (b.value / (b.value - c.value))


def find_minimum(
    function: Callable[[float], float], low: float, high: float, tolerance: float
) -> tuple[float, float]:
    """Locate a minimum between `low` and `high`, and return its place and value.

    This is Brent's method: the vertex of a parabola through the three lowest points, or a golden section if
    that leaves the bracket or the steps fail to shrink.
    """
    first = low + GOLDEN * (high - low)
    lowest, step, earlier_step = [(function(first), first)], 0.0, 0.0
    for _ in range(MOST_EVALUATIONS):
        value, x = lowest[0]
        least = tolerance / 2 + FLAT * abs(x)
        if max(x - low, high - x) <= 2 * least:
            break
        room, shift = max(low - x, high - x, key=abs), _vertex(lowest) - x
        if abs(shift) < abs(earlier_step) / 2 and low < x + shift < high:
            at_edge = min(x + shift - low, high - x - shift) < 2 * least
            earlier_step, step = step, math.copysign(least, room) if at_edge else shift
        else:
            earlier_step, step = room, GOLDEN * room
        trial = x + math.copysign(max(abs(step), least), step)
        if (found := function(trial)) <= value:
            low, high = (x, high) if trial > x else (low, x)
            lowest = [(found, trial), *lowest[:2]]
        else:
            low, high = (low, trial) if trial > x else (trial, high)
            lowest[1:] = sorted([*lowest[1:], (found, trial)])[:2]
    return lowest[0][1], lowest[0][0]


def _vertex(points: list[tuple[float, float]]) -> float:
    """Where the parabola through three points (value, place) is least, or NaN if it has no minimum."""
    if len({place for _, place in points}) < 3:
        return math.nan
    (fa, a), (fb, b), (fc, c) = points
    slope = (fb - fa) / (b - a)
    curvature = ((fc - fa) / (c - a) - slope) / (c - b)
    return (a + b - slope / curvature) / 2 if curvature > 0 else math.nan
