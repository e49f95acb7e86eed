"""What the measurements of an orbit say, where it is not on a confirmed cycle.

The criteria take JAX's arrays in a kernel, and NumPy's where a lattice is classified on the host.
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from scanner_kernels.classify.lyapunov import Growth
from scanner_kernels.classify.plan import Round

Array: TypeAlias = Any

STANDARD_ERRORS = 3.0
"""Student's t for 15 slopes at about 99%."""

STEADY = 2.0
"""The factor by which an envelope must change in every quarter for the change to count as steady."""

FADED = 1e-2
"""A steadily falling variable is lost once this far below its peak."""

GONE = 1e-12
"""Extinction, and escape short of overflow, are declared only this far from the peak."""

WIDEST = 0.9
"""The most that widening makes of the uncertainty, as a share of the exponent, whose sign is not in doubt."""

POWERS = 0.1, 20.0
"""The range of k in an exponent −k/t, wide enough for the mean over any stretch that ends at t."""

COVER = 2.0
"""An orbit that fills a curve must drift past its own earlier points, over the measured steps, by this many
times its extent. One that drifts less is creeping toward or away from a cycle."""


class Estimate(NamedTuple):
    """The largest exponent, as measured over `steps` steps."""

    mle: Array
    scatter: Array
    """The part of the uncertainty that comes from disagreement between parts of the orbit."""
    steps: Array

    @property
    def error(self) -> Array:
        """The half-width of the uncertainty. Less than one e-fold in all is never told from none."""
        return self.scatter + 1 / self.steps

    @property
    def shear(self) -> Array:
        """The exponent that growth in proportion to time would mimic."""
        return self.steps.__array_namespace__().log(self.steps) / self.steps

    @property
    def chaotic(self) -> Array:
        return (self.mle > self.error) & (self.mle > self.shear)

    @property
    def neutral(self) -> Array:
        return (abs(self.mle) <= self.error) & (abs(self.mle) <= self.shear)

    @property
    def sheared(self) -> Array:
        """Whether the tangent has grown by an e-fold, as it does if neighbours turn at other rates."""
        return self.mle * self.steps > 1

    @property
    def contracting(self) -> Array:
        return self.mle + self.scatter < 0

    @property
    def stable(self) -> Array:
        return self.mle + self.error < 0


def rates_of(growth: Growth, budget: Round) -> Array:
    """The mean of the slopes."""
    return growth.slopes / (budget.segments - 1).astype(growth.slopes.dtype)


def estimate(growth: Growth, budget: Round) -> Estimate:
    mle = rates_of(growth, budget)[0]
    count, xp = (budget.segments - 1).astype(mle.dtype), mle.__array_namespace__()
    variance = xp.maximum(growth.squares - count * mle**2, 0) / (count - 1)
    # Neighbouring slopes share a segment. That makes each vary by 2/3 of what a plain batch mean would.
    scatter = STANDARD_ERRORS * xp.sqrt(1.5 * variance / count)
    return Estimate(mle, xp.where(mle == -math.inf, 0, scatter), budget.measured.astype(mle.dtype))


def widened_error(own: Estimate, growth: Growth, budget: Round) -> Array:
    """The uncertainty of a chaotic orbit's exponent, allowing for correlation between its segments.

    Half the mean square of successive differences, over the variance, is 1 less the correlation of
    neighbours. Their shared segment alone makes that 3/4, give or take one over the root of their number.

    If correlations faded exponentially, the scatter would grow as the square root of the shortfall. But the
    times for which orbits stick to islands follow a power law. The square is fitted: it gives nearly three
    times the scatter of runs of 2 × 10⁶ steps on the standard map at K = 1.
    """
    count, xp = (budget.segments - 1).astype(own.mle.dtype), own.mle.__array_namespace__()
    independence = growth.jumps / (2 * (growth.squares - count * own.mle**2))
    excess = xp.fmax(1, (0.75 - 1 / xp.sqrt(count)) / independence)
    # At worst the whole orbit is one sample.
    factor = xp.fmin(xp.sqrt(count / 1.5), excess**2)
    return xp.fmax(own.error, xp.fmin(own.error + (factor - 1) * own.scatter, WIDEST * own.mle))


def converges_as_a_power(measured: Estimate, clock: Array) -> Array:
    """Whether an orbit contracts as it would on its way to a cycle of multiplier 1, at step `clock`.

    Its distance falls as a power of the time t, so its exponent is −k/t, with k from about 1/4 to 2.
    """
    time = clock.astype(measured.mle.dtype)
    return ((measured.mle + measured.scatter) * time < -POWERS[0]) & (measured.mle * time > -POWERS[1])


def converges_slowly(measured: Estimate, exponent: Array) -> Array:
    """Whether an orbit that is near a stable cycle contracts as that cycle would make it.

    Nonlinear terms add a contraction that falls off as 1/t, or take away a part of the linear one.
    An orbit on an invariant curve round the cycle does not contract at all.
    """
    in_keeping = (measured.mle <= exponent / 2) & (measured.mle >= exponent - 2 * measured.shear)
    return measured.contracting & in_keeping


def dying(envelope: Sequence[Array], peak: Array, tiny: float) -> Array:
    """Which variables fall steadily. Below `tiny` one can stick, where subnormal numbers are kept."""
    falling = envelope[-1] <= FADED * peak
    for before, after in pairwise(envelope):
        falling &= after <= before / STEADY + tiny
    return falling


def shrinking(envelope: Sequence[Array]) -> Array:
    """Which variables are smaller in each quarter than in the last, by however little."""
    return reduce(operator.and_, (after < before for before, after in pairwise(envelope)))


def growing(envelope: Sequence[Array], peak: Array, factor: float = STEADY) -> Array:
    """Which variables rise steadily past every size that they had before."""
    rising = envelope[-1] > peak
    for before, after in pairwise(envelope):
        rising &= after / factor > before
    return rising
