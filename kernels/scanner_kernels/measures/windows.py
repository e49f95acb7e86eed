"""The steps of each orbit that a measure covers, and the stages that bring a kernel's cell to them.

An orbit's window is its last `steps` steps, or one lap of its cycle. The kernels work that out themselves,
since on a fast map a few passes of NumPy over a tile would cost as much as they do. Of the bound map they
call only `begin`, `step`, `position` and `inputs`, so they serve a map with memory too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.indicators import Launcher
from scanner_kernels.kernel import (
    DONE,
    LONGEST_RUN,
    Kernel,
    Shapes,
    Stage,
    Transition,
    byte,
    choose,
    integer,
    orbit_kernel,
    real,
    repeat,
)
from scanner_kernels.maps.system import System
from scanner_kernels.regimes import BOUNDED, Regime, is_among

MEASURED = (*BOUNDED, Regime.EXTINCT)
"""The regimes of the orbits that have not escaped."""
REPEATING = Regime.PERIODIC, Regime.EXTINCT

SHORT_LAP = 64
"""A cycle of up to so many steps is measured in the first stage, while any other cells of its batch wait."""

_BEGIN, _SKIP, _MEASURE = range(1, 4)
"""The stages after the first."""


@dataclass(frozen=True)
class Orbits:
    """Classified orbits of one map, with cells along the last axis of every array."""

    launch: Launcher
    steps: int
    max_period: int
    parameters: np.ndarray
    regime: np.ndarray
    period: np.ndarray
    start: np.ndarray
    checkpoint: np.ndarray
    """A state from before the measured steps, at the step `checkpoint_clock`. With memory it is the start."""
    checkpoint_clock: np.ndarray
    state: np.ndarray
    """The state at the last step, which is `clock`."""
    clock: np.ndarray
    escaped_by: int
    """A step by which every orbit that escaped had done so."""

    def among(self, *regimes: Regime) -> np.ndarray:
        """Return the numbers of the cells that are in one of these regimes."""
        return np.flatnonzero(is_among(self.regime, *regimes))

    def is_still(self, cells: np.ndarray) -> np.ndarray:
        """Return which of these orbits are at a fixed point, or extinct."""
        return lap_of(self.regime.take(cells), self.period.take(cells)) == 1

    def given(self, cells: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Return what a kernel of `window_kernel` is given of these orbits, or of all."""
        names = "parameters", "regime", "period", "checkpoint", "checkpoint_clock", "state", "clock"
        fields = {name: getattr(self, name) for name in names}
        return fields if cells is None else {name: x.take(cells, axis=-1) for name, x in fields.items()}

    def measured(self, factory: Callable[..., Kernel], *options: Any) -> np.ndarray:
        """Return the `values` that a kernel of `window_kernel` finds over the measured steps."""
        return self.launch(factory, self.given(), self.steps, options=options)["values"]


def lap_of(regime: Any, period: Any) -> Any:
    """The period of a cycle, 1 for an extinct orbit, and else 0."""
    return period * (regime == Regime.PERIODIC.value) + (regime == Regime.EXTINCT.value)


def span_of(regime: Any, period: Any, length: Any, one_lap: bool, xp: Any = np) -> Any:
    """The steps in a window of this length. A cycle has one lap, or else the most whole laps that fit."""
    lap = lap_of(regime, period)
    return xp.where(lap > 0, lap if one_lap else lap * xp.maximum(length // xp.maximum(lap, 1), 1), length)


def window_kernel(
    name: str,
    system: System,
    measure: Stage,
    values: Any,
    *,
    one_lap: bool,
    regimes: tuple[Regime, ...] | None = None,
    kept: Shapes | None = None,
    prepare: Callable[[Any, Any], Any] = lambda _, cell: cell,
) -> Kernel:
    """Build a kernel over the steps after `opening`, up to and with `clock`. Its control is their number.

    Args:
        measure: The stage that takes the orbit on from `carry`. Its argument is the number of that step.
        values: The shape of what it finds. They are NaN for an orbit that is in none of the `regimes`,
            if those are given.
        one_lap: Whether one lap of a cycle, from its own point, is enough. If not, its orbit is followed
            again from the checkpoint, as any other is.
        prepare: Takes the bound map and the cell at the step `opening`, and sets the fields that are `kept`.
    """

    from_its_point = one_lap and not system.memory_size
    has_lap = from_its_point and Regime.PERIODIC in (regimes or ())

    def dispatch(f: Any, cell: Any, length: Array, _: Array) -> Any:
        opening = cell.clock - span_of(cell.regime, cell.period, length, one_lap, jnp)
        cell = cell._replace(opening=opening)
        if regimes is None:  # In a chain of visits the orbit goes on from the last one.
            return cell._replace(
                transition=choose(cell.visit > 0, Transition(_MEASURE, opening), Transition(_BEGIN))
            )
        wanted = is_among(cell.regime, *regimes)
        cell = cell._replace(transition=choose(wanted, Transition(_BEGIN), Transition(DONE)), values=math.nan)
        return lap(f, cell, length) if has_lap else cell

    def begin(f: Any, cell: Any, *_: Any) -> Any:
        state, clock = choose(
            _is_cycle(cell) & from_its_point | _is_extinct(cell),
            (cell.state, cell.opening),
            (cell.checkpoint, jnp.minimum(cell.checkpoint_clock, cell.opening)),
        )
        return go_on(f, cell._replace(carry=f.begin(state)), clock, 0)

    def go_on(f: Any, cell: Any, clock: Array, cost: Any) -> Any:
        transition = Transition(choose(clock < cell.opening, _SKIP, _MEASURE), clock, cost)
        return prepare(f, cell._replace(transition=transition))

    def lap(f: Any, cell: Any, length: Array) -> Any:
        """Do all for a short cycle at once. Waiting for another stage would take longer than its steps."""
        short = _is_cycle(cell) & (cell.period <= SHORT_LAP)
        begun = cell._replace(carry=f.begin(cell.state), clock=choose(short, cell.clock, cell.opening))
        after = measure.run(f, jax.tree.map(jnp.asarray, prepare(f, begun)), length, cell.opening)
        values, transition = choose(short, (after.values, after.transition), (cell.values, cell.transition))
        return cell._replace(values=values, transition=transition)

    def skip(f: Any, cell: Any, _: Array, clock: Array) -> Any:
        last = stretch_end(clock, cell.opening)
        carry = repeat(last, lambda t, now: f.step(now, t), cell.carry, clock)
        return go_on(f, cell._replace(carry=carry), last, last - clock)

    vector = real(system, system.dimension)
    given = {"state": vector, "checkpoint": vector, "checkpoint_clock": integer()}
    return orbit_kernel(
        name,
        system,
        *(Stage(dispatch), Stage(begin), Stage(skip), measure),
        given=given | {"regime": byte(), "period": integer()},
        kept={"carry": real(system, system.state_size), "opening": integer(), **(kept or {})},
        found={"values": values},
        controls=integer(),
    )


def _is_cycle(cell: Any) -> Array:
    return cell.regime == Regime.PERIODIC.value


def _is_extinct(cell: Any) -> Array:
    return cell.regime == Regime.EXTINCT.value


def stretch_end(clock: Array, end: Array, longest: Any = LONGEST_RUN) -> Array:
    """The step at which one call of a stage stops, on the way from `clock` to `end`."""
    return clock + jnp.minimum(end - clock, longest)


def advanced(f: Any, cell: Any, carry: Array, t: Array) -> Array:
    """Take the step `t` in a cell's window. An extinct orbit stays put, as the map may be 0/0 there."""
    after = f.step(carry, t)
    return choose(_is_extinct(cell), carry, after) if f.system.can_go_extinct else after


def onward(clock: Array, last: Any, done: Any) -> Transition:
    """The transition of a measuring stage that has gone from the step `clock` to `last`."""
    return Transition(choose(done, DONE, _MEASURE), last, last - clock)
