"""The number of local maxima in one period, which an isospike diagram shows."""

from functools import singledispatch
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.kernel import Kernel, Stage, first_of, real, repeat
from scanner_kernels.maps.system import System
from scanner_kernels.measures.observables import Observables
from scanner_kernels.measures.windows import REPEATING, Orbits, advanced, onward, window_kernel


@singledispatch
def peaks(orbits: Orbits, observable: Observables) -> np.ndarray:
    """Return the maxima round each cycle: 0 for an orbit at rest, and NaN for one with no period."""
    return orbits.measured(peaks_kernel, observable)[0]


def peaks_kernel(system: System, observable: Observables) -> Kernel:
    """Count the falls that follow a rise, round one lap. A plateau, level to within rounding, counts once."""
    zero = np.dtype(system.dtype).type(0)

    def measure(f: Any, cell: Any, _: Array, clock: Array) -> Any:
        def count(t: Array, now: Any) -> Any:
            carry, before, first_move, last_move, total = now
            carry = advanced(f, cell, carry, t)
            [value] = observable.at(f, carry, t + 1)
            # Products, because a difference of two tiny values would be flushed to zero.
            one, other = before * (1 - f.tolerances.rounding), before * (1 + f.tolerances.rounding)
            rises, falls = value > jnp.maximum(one, other), value < jnp.minimum(one, other)
            move = first_of((rises, zero + 1), (falls, zero - 1), otherwise=last_move)
            total = jnp.where(jnp.isnan(value), value, total + (falls & (last_move > 0)))
            return carry, value, jnp.where(first_move == 0, move, first_move), move, total

        begun = cell.carry, *observable.at(f, cell.carry, clock), zero, zero, zero
        first_move, last_move, total = repeat(cell.clock, count, begun, clock)[2:]
        total += (last_move > 0) & (first_move < 0)
        return cell._replace(values=total[None], transition=onward(clock, cell.clock, np.True_))

    name = f"peaks of {observable}"
    return window_kernel(name, system, Stage(measure), real(system, 1), one_lap=True, regimes=REPEATING)
