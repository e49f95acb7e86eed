"""Telling an orbit that fills a curve from one that creeps away or spirals in, however slowly.

On a curve the mean of any smooth function is the same over every long stretch. A weight that fades smoothly
at both ends finds such a mean to many digits (Das, Sander, Saiki and Yorke, 2017), and an odd one finds its
slope.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.kernel import repeat
from scanner_kernels.maps.bound_map import BoundMap

ALIKE = 0.15
"""The share by which the slope over the whole stretch may differ from the mean of those over its halves. What
is left of an oscillation is far smaller in the whole than in the halves."""

STRAIGHT = 0.9
"""The least ratio of the halves' slopes, for a mean that moves at a steady rate."""

SLOWING = 0.6
"""The same for a mean square that rises. Growth as ln t gives more, and an approach to a curve gives less."""

OUTGROWN = 10.0
"""No point of a curve is this many times as large as any before. Growth so fast has no steady slope."""

DECAYING = 0.1
"""The same for a `LARGE` trend. A spiral that contracts any faster has a clearly negative exponent."""

LARGE = 1e-3
"""In units of the peak. A smaller trend that fades fast is the end of the approach to a curve."""

PLAIN = 1e-5
"""A smaller change, in units of the peak, may be the slow beat of an orbit that is near a long cycle."""

_MOMENT = 0.03153
"""The integral of s times the weight, from −1 to 1."""


class Trend(NamedTuple):
    """The slopes over a whole stretch and over its halves, each as the change that it makes in one half."""

    change: Any
    early: Any
    late: Any

    @classmethod
    def of(cls, sums: Any, half: Any) -> "Trend":
        """From the three sums with `odd_weight`, and the steps in a half."""
        return cls(*(total * (n / (_MOMENT * half)) for total, n in zip(sums, (1, 4, 4), strict=True)))

    def is_agreed(self, least: Any) -> Any:
        """Whether the change is above `least`, and the halves bear it out."""
        size = abs(self.change)
        return (size > least) & (abs((self.early + self.late) / 2 - self.change) <= ALIKE * size)


class Drift(NamedTuple):
    found: Array
    growing: Array
    """Whether it is large enough to be called growth."""
    fading: Array
    """Whether some trend, however small, fades as slowly as a power of the time does."""


def odd_weight(s: Any) -> Any:
    """The weight that finds a slope, at places from −1 to 1."""
    return s * (1 - s * s) ** 8


def find_drift(f: BoundMap, state: Array, clock: Array, peak: Array, steps: Array, has_risen: Array) -> Drift:
    """Look for a trend in the mean or the mean square of each variable, over the next steps.

    If some size `has_risen` all through the measurement, a rise that gathers pace counts too.
    """
    real, n, half, weights = state.dtype.type, len(state), steps // 2, f.weights(peak)
    origin, zero, width = state * weights, np.zeros(2 * n, real), half.astype(real)

    def one_half(side: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        def add(k: Array, now: tuple[Any, ...]) -> tuple[Any, ...]:
            x, over_all, over_half = now
            offset, s = x * weights - origin, (k.astype(real) + 0.5) * (1 / width)
            y = jnp.concatenate([offset, offset * offset])
            over_all += odd_weight(s + (side - 1).astype(real)) * y
            return f.step(x, clock + side * half + k), over_all, over_half + odd_weight(2 * s - 1) * y

        x, over_all, over_half = repeat(half, add, (*carry[:2], zero))
        return x, over_all, carry[3], over_half

    last, *sums = repeat(half * 0 + 2, one_half, (state, zero, zero, zero))
    # The weights sum to zero, so the squares' sums follow from those about the origin.
    trend = Trend.of([jnp.concatenate([x[:n], x[n:] + 2 * origin * x[:n]]) for x in sums], width)
    drift = judge_trend(trend, ~(abs(last) <= OUTGROWN * peak), has_risen, f.tolerances.drift)
    return Drift(*((each & f.system.must_not_grow).any() for each in drift))


def judge_trend(trend: Trend, outgrown: Any, has_risen: Any, least: float) -> Drift:
    """Judge each variable. Along its first axis the trend has their means, and then their mean squares."""
    (change, early, late), agreed = trend, trend.is_agreed(least)
    ratio, n = late / early, len(outgrown)
    moving = agreed[:n] & (ratio[:n] > STRAIGHT) & (ratio[:n] < 1 / STRAIGHT)
    quickening = has_risen & (early > least) & (early < change) & (change < late)
    rising = (agreed | quickening)[n:] & (ratio[n:] > SLOWING) & (change[n:] > 0)
    plain = abs(change) > PLAIN
    growing = (moving & plain[:n]) | (rising & plain[n:]) | outgrown
    settling = agreed & ((plain & (ratio > SLOWING)) | ((abs(change) > LARGE) & (ratio > DECAYING)))
    fading = agreed & (ratio > SLOWING) & (ratio < 1)
    found = moving | rising | outgrown | settling[:n] | settling[n:]
    return Drift(found, growing, fading[:n] | fading[n:])
