"""The measures of a lattice's orbits: what `scanner_kernels.measures` does with kernels, done with a stepper.

An observable has a value at each site. Statistics and first passages take all of them. A series is that of an
observable which is the same at every site.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scanner_kernels.kernel import LONGEST_RUN
from scanner_kernels.lattice import stepper as stepping
from scanner_kernels.lattice.classify.cells import NUMBERS_AT_ONCE, advance_each, groups, last_while, parts
from scanner_kernels.lattice.classify.multipliers import generic_tangents
from scanner_kernels.lattice.stepper import SUMMARIES, Stepper
from scanner_kernels.maps.system import System
from scanner_kernels.measures import alignment, first_passage
from scanner_kernels.measures.observables import Observables
from scanner_kernels.measures.peaks import peaks
from scanner_kernels.measures.permutation_entropy import (
    KERNEL_ORDER,
    permutation_entropy,
    permutation_entropy_along,
)
from scanner_kernels.measures.recording import series_in_blocks
from scanner_kernels.measures.statistics import statistics
from scanner_kernels.measures.windows import MEASURED, REPEATING, Orbits, lap_of, span_of
from scanner_kernels.regimes import BOUNDED, Regime
from scanner_kernels.tolerances import TOLERANCES


@dataclass(frozen=True)
class LatticeOrbits(Orbits):
    """Its `launch` is a stepper. Its states have the variables of the first site first."""

    transient: int
    exact: System
    """The same map in float64, where rounding does not soon close a synchronous orbit."""

    @property
    def stepper(self) -> Stepper:
        assert isinstance(self.launch, Stepper)
        return self.launch

    def at(self, cells: np.ndarray, states: np.ndarray, clock: Any) -> stepping.Orbits:
        """These cells as the stepper takes them, from one of the fields of states."""
        system = self.stepper.system
        by_site = states.T[cells].reshape(len(cells), system.space.sites, system.dimension)
        return stepping.Orbits.starting(self.parameters.T[cells], by_site.mT, clock)

    def before(self, cells: np.ndarray, steps: int, from_its_point: bool) -> stepping.Orbits:
        """The orbits so many steps before their last. A cycle may be taken `from_its_point` instead."""
        clock, orbits = (
            self.clock[cells] - steps,
            self.at(cells, self.checkpoint, self.checkpoint_clock[cells]),
        )
        laps = lap_of(self.regime[cells], self.period[cells])
        if from_its_point and len(rows := np.flatnonzero(laps)):
            orbits.states[rows] = self.at(cells[rows], self.state, 0).states
            orbits.clock[rows] = clock[rows] - -steps % laps[rows]
        return advance_each(self.stepper, orbits, clock - orbits.clock)


def _windows(
    orbits: LatticeOrbits,
    cells: np.ndarray,
    observables: Observables,
    length: int,
    one_lap: bool,
    summarised: bool = True,
) -> Iterator[tuple[np.ndarray, Iterator[np.ndarray]]]:
    """Yield some of the cells at a time, with the values over their windows in successive pieces.

    A piece has the shape (cell, step, observable, summary or site).
    """
    stepper, size = orbits.stepper, orbits.stepper.system.state_size
    numbers = observables.count * (len(SUMMARIES) if summarised else stepper.system.space.sites)
    spans = span_of(orbits.regime[cells], orbits.period[cells], length, one_lap)
    extinct = orbits.regime[cells] == Regime.EXTINCT

    def followed(some: np.ndarray, span: int) -> Iterator[np.ndarray]:
        now, longest = (
            orbits.before(some, span - 1, one_lap),
            min(max(NUMBERS_AT_ONCE // numbers, 1), LONGEST_RUN),
        )
        for done in range(0, span, longest):
            now, values = stepper.observe(now, observables, min(longest, span - done), summarised=summarised)
            yield values

    def at_rest(cell: np.ndarray, span: int) -> Iterator[np.ndarray]:
        """An extinct orbit stays put, as the map may be 0/0 there. So each step is taken as a cell."""
        for steps in parts(np.arange(1 - span, 1), size):
            now = orbits.at(cell.repeat(len(steps)), orbits.state, orbits.clock[cell] + steps)
            yield stepper.observe(now, observables, 1, summarised=summarised)[1].swapaxes(0, 1)

    for span, rows in groups(np.where(extinct & (spans > 1), 0, spans)):
        for some in parts(cells[rows], span * numbers):
            yield some, followed(some, span)
    for row in np.flatnonzero(extinct & (spans > 1)):
        yield cells[row, None], at_rest(cells[row, None], spans[row])


@statistics.register
def _statistics(
    orbits: LatticeOrbits, observables: Observables, wanted: Sequence[tuple[str, int]]
) -> np.ndarray:
    """Take each statistic over all sites and steps. Deviations are summed about the first mean."""
    found = {
        name: np.full((len(orbits.regime), observables.count), np.nan)
        for name in ("mean", "std", "min", "max")
    }
    for cells, pieces in _windows(
        orbits, orbits.among(*MEASURED), observables, orbits.steps, observables.repeat
    ):
        count, shift, totals = 0, np.zeros(0), np.zeros((3, len(cells), observables.count))
        low, high = np.array(math.inf), np.array(-math.inf)
        for piece in pieces:
            mean, least, most, variance = np.ascontiguousarray(piece.transpose(3, 0, 2, 1), float)
            shift = shift if count else np.nan_to_num(mean[..., :1], posinf=0, neginf=0)
            totals += [x.sum(axis=2) for x in (mean - shift, (mean - shift) ** 2, variance)]
            count, low, high = (
                count + piece.shape[1],
                np.minimum(low, least.min(axis=2)),
                np.maximum(high, most.max(axis=2)),
            )
        offset, square, variance = totals / count
        found["mean"][cells], found["std"][cells] = (
            shift[..., 0] + offset,
            np.sqrt(np.maximum(square - offset**2, 0) + variance),
        )
        found["min"][cells], found["max"][cells] = low, high
    return np.array([found[name][:, observable] for name, observable in wanted])


def _series(
    orbits: LatticeOrbits, cells: np.ndarray, observables: Observables, length: int, summarised: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the last `length` values as (observable, cell, step, …). A cycle's are one lap, repeated."""
    numbers = length * observables.count * (1 if summarised else orbits.stepper.system.space.sites)
    if not observables.repeat:
        orbits = replace(orbits, period=np.zeros_like(orbits.period))
    for some, pieces in _windows(orbits, cells, observables, length, observables.repeat, summarised):
        laps = np.concatenate([piece[..., 0] if summarised else piece for piece in pieces], axis=1)
        for rows in parts(np.arange(len(some)), numbers):
            series = laps[rows].take(np.arange(-length, 0), axis=1, mode="wrap")
            yield some[rows], np.ascontiguousarray(np.moveaxis(series, 2, 0))


@series_in_blocks.register
def _common_series(
    orbits: LatticeOrbits, cells: np.ndarray, observables: Observables, length: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return _series(orbits, cells, observables, length, summarised=True)


def patterns_in_blocks(
    orbits: Orbits, cells: np.ndarray, observables: Observables, length: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """As `series_in_blocks`, with the values at every site along the last axes."""
    assert isinstance(orbits, LatticeOrbits)
    for some, series in _series(orbits, cells, observables, length, summarised=False):
        yield some, series.reshape(*series.shape[:3], *orbits.stepper.system.space.shape)


@permutation_entropy_along.register
def _permutation_entropy(
    orbits: LatticeOrbits, cells: np.ndarray, observable: Observables, length: int
) -> np.ndarray:
    values = np.empty(len(orbits.regime))
    for some, series in _common_series(orbits, cells, observable, length):
        values[some] = permutation_entropy(series[0], KERNEL_ORDER)
    return values[cells]


@peaks.register
def _peaks(orbits: LatticeOrbits, observable: Observables) -> np.ndarray:
    """Count the falls that follow a rise, round one lap. A plateau, level to within rounding, counts once."""
    counts, rounding = np.full(len(orbits.regime), np.nan), TOLERANCES[orbits.stepper.system.dtype].rounding
    for cells, pieces in _windows(orbits, orbits.among(*REPEATING), observable, 1, one_lap=True):
        lap = np.concatenate([piece[:, :, 0, 0] for piece in pieces], axis=1)
        changes = np.roll(lap, -1, axis=1) - lap
        moves = np.tile(np.sign(changes) * (abs(changes) > rounding * abs(lap)), 2)
        latest = np.maximum.accumulate((moves != 0) * np.arange(moves.shape[1]), axis=1)
        rose = np.take_along_axis(moves, latest, axis=1)[:, lap.shape[1] - 1 : -1] > 0
        counts[cells] = np.where(
            np.isnan(lap).any(axis=1), np.nan, (rose & (moves[:, lap.shape[1] :] < 0)).sum(axis=1)
        )
    return counts


@first_passage.first_passages.register
def _first_passages(orbits: LatticeOrbits, conditions: Observables) -> np.ndarray:
    """Find the first step at which each condition holds at any site."""
    stepper, cells = orbits.stepper, np.arange(len(orbits.regime))
    now, end = orbits.at(cells, orbits.start, 0), orbits.clock.astype(int)
    escaped = orbits.among(Regime.DIVERGED, Regime.INFEASIBLE)
    inside = now.finite & (now.states[:, stepper.system.populations] >= 0).all(axis=(1, 2))
    last = last_while(stepper, now.take(escaped), end[escaped], lambda _, x: x.finite & ~x.infeasible)
    end[escaped] = (last.clock + 1) * inside[escaped]
    firsts, done = np.full((len(cells), conditions.count), np.inf), 0
    while len(cells):
        steps = int(np.clip(done, *first_passage.BLOCKS))
        now, values = stepper.observe(now, conditions, steps, summarised=True)
        holds = (values[..., SUMMARIES.index("max")] > 0) | (values[..., SUMMARIES.index("mean")] > 0)
        firsts[cells] = np.minimum(
            firsts[cells], np.where(holds.any(axis=1), done + holds.argmax(axis=1), np.inf)
        )
        done += steps
        # An orbit that has come to within rounding of its cycle can bring nothing new after one more lap.
        if conditions.repeat and len(rows := np.flatnonzero(orbits.regime[cells] == Regime.PERIODIC)):
            own, period = cells[rows], orbits.period[cells[rows]]
            cycles = orbits.at(own, orbits.state, orbits.clock[own])
            points = advance_each(stepper, cycles, (done - cycles.clock) % period).states
            reach = TOLERANCES[stepper.system.dtype].rounding * abs(points)
            arrived = (abs(now.states[rows] - points) <= reach).all(axis=(1, 2))
            end[own[arrived]] = np.minimum(end[own], done + period)[arrived]
        going = (done <= end[cells]) & np.isinf(firsts[cells]).any(axis=1)
        cells, now = cells[going], now.take(going)
    return np.where(firsts <= end[:, None], firsts, np.inf).T


@alignment.alignment_indices.register
def _alignment_indices(orbits: LatticeOrbits, count: int) -> np.ndarray:
    """Carry the tangents through the measured steps, or until they have aligned."""
    stepper, system = orbits.stepper, orbits.stepper.system
    values, floor = np.full((2, len(orbits.regime)), np.nan), alignment.ALIGNED * np.finfo(system.dtype).eps
    generic = generic_tangents(system, count)
    first = np.linalg.qr(generic.reshape(count, -1).T)[0].T.reshape(generic.shape)
    for cells in parts(orbits.among(*BOUNDED), count * system.state_size):
        now, done = orbits.before(cells, orbits.steps, from_its_point=True), 0
        tangents = np.broadcast_to(first, (len(cells), *first.shape))
        while len(cells) and done < orbits.steps:
            steps = min(int(np.clip(done, *alignment.BLOCKS)), orbits.steps - done)
            now, growth = stepper.push(now, tangents, np.ones((len(cells), system.dimension)), steps)
            units = growth.tangents.reshape(len(cells), count, -1).astype(float)
            units /= np.maximum(np.linalg.norm(units, axis=2, keepdims=True), np.finfo(float).tiny)
            sines = abs(np.diagonal(np.linalg.qr(units.mT, mode="r"), axis1=1, axis2=2))
            gali = np.where(sines < floor, 0, sines).prod(axis=1)
            sali = np.linalg.norm([units[:, 0] + units[:, 1], units[:, 0] - units[:, 1]], axis=2).min(axis=0)
            values[:, cells] = np.where(gali == 0, 0, sali), gali
            going, done = gali > 0, done + steps
            cells, now, tangents = cells[going], now.take(going), growth.tangents[going]
    return values
