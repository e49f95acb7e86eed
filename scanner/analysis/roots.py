"""A root or a minimum of a function of one number, within a bracket.

SciPy has both, but importing `scipy.optimize` takes as long as the whole analysis of a bifurcation diagram.
"""

import math
import sys
from collections.abc import Callable

ROUNDING = 4 * sys.float_info.epsilon
"""Relative to a root: no bracket can be asked to be narrower."""
FLAT = math.sqrt(sys.float_info.epsilon)
"""Relative to a minimum's place: nearer than this, a smooth function differs only by rounding."""
MOST_EVALUATIONS = 200
"""Bisection alone would need half of them. Only a function that is mostly NaN gets so far."""
GOLDEN = (3 - math.sqrt(5)) / 2


def find_root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Locate a change of sign between `low` and `high`, to within `tolerance`, by Chandrupatla's method.

    That is inverse quadratic interpolation where the last three values allow it, and bisection elsewhere.
    """
    new, far = low, high
    f_new, f_far = function(low), function(high)
    if not (f_new <= 0 <= f_far or f_far <= 0 <= f_new):
        raise ValueError(f"The function has the values {f_new} and {f_far}, which bracket no root.")
    share = f_new / (f_new - f_far) if f_new else 0.0
    for _ in range(MOST_EVALUATIONS):
        least = (tolerance + ROUNDING * abs(new)) / 2
        if not (f_new and f_far) or abs(far - new) <= 2 * least:
            break
        margin = least / abs(far - new)
        share = min(max(share, margin), 1 - margin) if math.isfinite(share) else 0.5
        x = new + share * (far - new)
        if math.isnan(value := function(x)):
            raise ValueError(f"The function is NaN at {x}.")
        if (value > 0) == (f_new > 0):
            old, f_old = new, f_new
        else:
            old, f_old, far, f_far = far, f_far, new, f_new
        new, f_new = x, value
        position, height = (new - far) / (old - far), (f_new - f_far) / (f_old - f_far)
        share = 0.5
        if height * height < position and (1 - height) * (1 - height) < 1 - position:
            share = f_new / (f_far - f_new) * f_old / (f_far - f_old)
            share += (old - new) / (far - new) * f_new / (f_old - f_new) * f_far / (f_old - f_far)
    return new if abs(f_new) <= abs(f_far) else far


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
