"""Confirming an extinction at an origin that has no multipliers, as a ratio-dependent map's has not.

Once the ratios of the populations have settled, their logarithms fall along a straight line. If the map takes
the same step at points ever further down that line, no population will come back. That costs a few hundred
steps, where following the orbit in logarithms would take its whole budget.
"""

from typing import Any

import numpy as np
from jax import Array

from scanner_kernels.kernel import DONE, Kernel, Stage, Transition, boolean, choose, orbit_kernel, repeat
from scanner_kernels.maps.bound_map import BoundMap
from scanner_kernels.maps.system import System

FIRST_LOOK, LOOKS = 128, 6
"""The steps before the first look. Each later look comes after twice as many more."""

PROBES = 16
"""The points tried lie 1, 4, 16 and so on steps down the line, so the last is 10⁹ steps away."""

SAME_STEP = 1e-3
"""Relative. At the last point, rounding alone has moved the ratios by up to a tenth of this."""


def extinction_kernel(system: System) -> Kernel:
    """Find whether an orbit of an autonomous map in logarithms `dies`. If not, it may yet do so."""
    return orbit_kernel(
        "extinction", system, Stage(extrapolate_decline, carried=1), found={"dies": boolean()}
    )


def extrapolate_decline(f: BoundMap, cell: Any, _: Any, look: Array) -> Any:
    """Follow the orbit further, then test whether its decline goes on unchanged far down its line."""
    steps = FIRST_LOOK << look
    state = repeat(steps, lambda t, u: f.step(u, t), cell.state)
    rate = f.step(state, steps) - state

    def probe(t: Array, now: tuple[Any, Any]) -> tuple[Any, Any]:
        distance, dies = now
        far = state + distance * rate
        return 4 * distance, dies & (abs(f.step(far, t) - far - rate) < -SAME_STEP * rate).all()

    _, dies = repeat(PROBES, probe, (state.dtype.type(1), np.True_))
    transition = Transition(choose(dies | (look == LOOKS - 1), DONE, 0), look + 1, steps + PROBES)
    return cell._replace(transition=transition, state=state, dies=dies)
