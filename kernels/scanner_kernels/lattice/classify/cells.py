"""What is known of a block of cells, and ways of stepping them that differ from cell to cell."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from scanner_kernels.lattice.classify.distances import sizes
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.maps.system import System
from scanner_kernels.regimes import Doubt, Regime

NUMBERS_AT_ONCE = 2**22
"""The most numbers in one array of tangents or of series, unless a single cell has more."""


@dataclass
class Cells:
    """Orbits and their verdicts. A `row` is a cell's place here."""

    parameters: np.ndarray
    start: np.ndarray
    states: np.ndarray
    clock: np.ndarray
    """The steps from the start to `states`."""
    checkpoint: np.ndarray
    """A state from shortly before the measured steps, so that a measure need not repeat the transient."""
    checkpoint_clock: np.ndarray
    peak: np.ndarray
    """The largest size that each variable has been seen to have, at any site."""
    gap: np.ndarray
    """How nearly the orbit closed at the end of its transient, at any lag."""
    regime: np.ndarray
    doubt: np.ndarray
    period: np.ndarray
    mle: np.ndarray
    mle_error: np.ndarray
    lost: np.ndarray

    @classmethod
    def starting(cls, parameters: np.ndarray, start: np.ndarray) -> "Cells":
        count, peak = len(start), sizes(start).astype(float)
        clock, checkpoint_clock, period = np.zeros((3, count), np.int64)
        gap, mle, error = np.full((3, count), np.nan)
        regime, doubt = np.zeros((2, count), np.uint8)
        orbit = parameters, start, start.copy(), clock, start.copy(), checkpoint_clock, peak, gap
        return cls(*orbit, regime, doubt, period, mle, error, np.zeros(peak.shape, bool))

    def among(self, *regimes: Regime) -> np.ndarray:
        """The rows that are in one of these regimes."""
        return np.flatnonzero(np.isin(self.regime, regimes))

    def pending(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.regime[rows] == Regime.PENDING]

    def orbits(self, rows: np.ndarray) -> Orbits:
        return Orbits.starting(self.parameters[rows], self.states[rows], self.clock[rows])

    def move(self, rows: np.ndarray, orbits: Orbits) -> np.ndarray:
        """Take these rows on to where the orbits are. End any that have escaped, and mark the others."""
        self.states[rows], self.clock[rows] = orbits.states, orbits.clock
        finite = orbits.finite
        self.end(rows[~finite], Regime.DIVERGED)
        self.end(rows[orbits.infeasible], Regime.INFEASIBLE)
        return finite & ~orbits.infeasible

    def end(self, rows: np.ndarray, regime: Regime, doubt: Doubt = Doubt.NONE) -> None:
        """End orbits that have no attractor to describe."""
        self.regime[rows], self.doubt[rows], self.period[rows], self.lost[rows] = regime, doubt, 0, False
        self.states[rows] = self.mle[rows] = self.mle_error[rows] = np.nan

    def end_as_extinct(self, rows: np.ndarray, system: System) -> None:
        species = system.populations & system.bounded
        self.end(rows, Regime.EXTINCT)
        self.states[rows], self.lost[rows] = np.where(species, 0, np.nan)[:, None], species

    def leave_undecided(self, rows: np.ndarray, doubt: Doubt | np.ndarray) -> None:
        self.regime[rows], self.doubt[rows] = Regime.UNDECIDED, doubt


def all_populations(system: System, holds: np.ndarray) -> np.ndarray:
    """Whether the model can go extinct, and `holds` is true of every bounded population."""
    return (holds | ~(system.populations & system.bounded)).all(axis=1) & system.can_go_extinct


def groups(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each positive value, with the rows that have it. A call of a stepper takes one number of steps."""
    for value in np.unique(values[values > 0]).tolist():
        yield value, np.flatnonzero(values == value)


def parts(rows: np.ndarray, numbers: int) -> list[np.ndarray]:
    """Cut the rows into parts that may be worked on at once, if each takes so many numbers."""
    size = max(1, NUMBERS_AT_ONCE // numbers)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def advance_each(stepper: Stepper, orbits: Orbits, steps: np.ndarray) -> Orbits:
    """Take each orbit on by its own number of steps."""
    states, infeasible = orbits.states.astype(stepper.system.dtype), orbits.infeasible.copy()
    for count, rows in groups(steps):
        _, states[rows], _, infeasible[rows] = stepper.advance(orbits.take(rows), count)
    return Orbits(orbits.parameters, states, orbits.clock + steps, infeasible)


def push_each(
    stepper: Stepper, orbits: Orbits, tangents: np.ndarray, scale: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Carry tangents along each orbit for its own number of steps. They are in units of `scale`.

    Returns them in float64, and the powers of two by which they have still to be multiplied.
    """
    pushed, doublings, unit = np.zeros(tangents.shape), np.zeros(tangents.shape[:2]), scale[:, None, :, None]
    for count, rows in groups(steps):
        growth = stepper.push(orbits.take(rows), tangents[rows] * unit[rows], 1 / scale[rows], count)[1]
        pushed[rows], doublings[rows] = growth.tangents / unit[rows], growth.doublings
    return pushed, doublings


def last_while(
    stepper: Stepper, orbits: Orbits, end: np.ndarray, holds: Callable[[np.ndarray, Orbits], np.ndarray]
) -> Orbits:
    """Find by bisection a step before `end` at which something holds, and after which it does not.

    `holds` takes some rows and their orbits. It is true at first, and false at the end.
    """
    states, clock = orbits.states.copy(), orbits.clock.copy()
    for bit in reversed(range(int((end - clock).max(initial=0)).bit_length())):
        if len(rows := np.flatnonzero(clock + 2**bit < end)):
            after = stepper.advance(
                Orbits.starting(orbits.parameters[rows], states[rows], clock[rows]), 2**bit
            )
            kept = holds(rows, after)
            states[rows[kept]], clock[rows[kept]] = after.states[kept], after.clock[kept]
            end = np.where(np.isin(np.arange(len(end)), rows[~kept]), clock + 2**bit, end)
    return Orbits.starting(orbits.parameters, states, clock)
