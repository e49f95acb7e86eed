"""The outcomes that a cell can have. The codes are part of the result format."""

import operator
from enum import IntEnum
from functools import reduce
from typing import Any


class _Code(IntEnum):
    @property
    def label(self) -> str:
        """Its word in a result's flags, and wherever it is shown."""
        return self.name.lower()


class Regime(_Code):
    """What an orbit does in the long run."""

    PENDING = 0
    PERIODIC = 1
    QUASIPERIODIC = 2
    CHAOTIC = 3
    UNDECIDED = 4
    DIVERGED = 5
    INFEASIBLE = 6
    EXTINCT = 7
    ENTRAINED = 8
    """It forgets its start, and follows a forcing that does not repeat."""


APERIODIC = Regime.QUASIPERIODIC, Regime.CHAOTIC, Regime.ENTRAINED
BOUNDED = Regime.PERIODIC, Regime.UNDECIDED, *APERIODIC
"""The regimes whose orbit has a state to go on from, and an exponent."""


def is_among(regime: Any, *regimes: Regime) -> Any:
    """Whether each code in an array is that of one of these regimes."""
    return reduce(operator.or_, (regime == each.value for each in regimes))


class Doubt(_Code):
    """Why a cell is `UNDECIDED`."""

    NONE = 0
    LONGER_CYCLE = 1
    """Its exponent is clearly negative, but no cycle up to `max_period` was found."""
    TOO_FEW_STEPS = 2
    PINNED = 3
    """It sits exactly on an unstable cycle, a corner or a repelling invariant set, and has its exponent."""
    GROWING = 4
    """It is still growing, perhaps without bound."""
    UNDERFLOW = 5
    """A population fell out of the range of floats, and the map could not be followed beyond it."""
    CREEPING = 6
    """It creeps toward a cycle whose multiplier has modulus 1."""
    UNSETTLED = 7
    """Its exponent is zero, but it does not recur as on a curve: a slow transient, or intermittency."""
