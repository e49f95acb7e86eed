"""Proposing the periods of a lattice's orbits, and giving the verdicts of the cycles that are confirmed."""

from typing import NamedTuple

import numpy as np

from scanner_kernels.classify import verdicts
from scanner_kernels.classify.classifier import LOOSE, PROPOSAL
from scanner_kernels.classify.cycles import CLOSE, CREEP, LAST_BITS, REST_STEPS, Relation
from scanner_kernels.classify.plan import Round
from scanner_kernels.lattice.classify.cells import Cells, advance_each, all_populations
from scanner_kernels.lattice.classify.cycles import SLIDING, Cycles, Proposal, nearby_cycles
from scanner_kernels.lattice.classify.distances import (
    deviations,
    difference,
    distance_weights,
    length,
    reduced,
    scales,
    sizes,
)
from scanner_kernels.lattice.classify.growth import Measurement
from scanner_kernels.lattice.classify.multipliers import SMALL, whole_laps
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.regimes import Doubt, Regime
from scanner_kernels.tolerances import TOLERANCES


class Returns(NamedTuple):
    """How near each orbit comes back to its state, within some steps."""

    lag: np.ndarray
    """The shortest after which it comes about as near as after any, or 0 if the map can have no cycles."""
    gap: np.ndarray
    spread: np.ndarray
    """The widest gap at any lag."""
    loose: np.ndarray
    """The first lag after which a slow spiral has come round, or 0."""


class Ends(NamedTuple):
    """Orbits at the end of a round, and what it showed of them."""

    rows: np.ndarray
    measured: Measurement
    returns: Returns
    heading: np.ndarray
    """For each variable, 1 if its envelope rose in every quarter, −1 if it fell, and else 0."""
    travelled: np.ndarray
    """The distance from where the measured steps began."""

    def take(self, some: np.ndarray) -> "Ends":
        returns = Returns(*(field[some] for field in self.returns))
        return Ends(
            self.rows[some], self.measured.take(some), returns, self.heading[some], self.travelled[some]
        )


def look_for_returns(stepper: Stepper, orbits: Orbits, peak: np.ndarray, lags: int) -> tuple[Orbits, Returns]:
    """Take up to `lags` steps, and look for a return to the present state. Gaps are in units of `peak`."""
    system = stepper.system
    if not (stride := system.base_period) or lags < stride:
        nothing, unknown = np.zeros(len(peak), int), np.full(len(peak), np.nan)
        return orbits, Returns(nothing, unknown, unknown, nothing)
    after, gaps = stepper.gaps(orbits, orbits.states, distance_weights(system, peak), lags // stride, stride)
    best = (gaps <= 2 * gaps.min(axis=1, keepdims=True) + TOLERANCES[system.dtype].rounding).argmax(axis=1)
    near = gaps < LOOSE.tolerance
    loose = near.any(axis=1) * (near.argmax(axis=1) + 1) * stride
    return after, Returns((best + 1) * stride, gaps[np.arange(len(best)), best], gaps.max(axis=1), loose)


def settle(
    stepper: Stepper, cells: Cells, rows: np.ndarray, cycles: Cycles, chosen: np.ndarray, end: int
) -> None:
    """Give the chosen rows the verdict of their cycles: periodic, or extinct if there is no population."""
    system, rows, cycles = stepper.system, rows[chosen], Cycles(*(field[chosen] for field in cycles))
    points = cells.orbits(rows)._replace(states=cycles.points)
    cells.states[rows] = advance_each(stepper, points, (end - points.clock) % cycles.period).states
    cells.regime[rows], cells.doubt[rows], cells.clock[rows] = Regime.PERIODIC, Doubt.NONE, end
    cells.period[rows], cells.lost[rows] = cycles.period, (sizes(cycles.points) == 0) & system.populations
    # A neutral cycle's exponent is given as 0. What a sliding pattern has beyond rounding is its uncertainty.
    neutral, size = cycles.relation == Relation.NEUTRAL, abs(cycles.exponent)
    cells.mle[rows] = np.where(neutral, 0, cycles.exponent)
    cells.mle_error[rows] = cycles.error + np.where(
        neutral & (size > TOLERANCES[system.dtype].neutral), size, 0
    )
    cells.end_as_extinct(rows[all_populations(system, cells.lost[rows])], system)


def confirm_cycles(stepper: Stepper, cells: Cells, ends: Ends, budget: Round) -> np.ndarray:
    """Try the periods that the orbits propose at the end of a round. Mark those near a neutral cycle."""
    system, scale = stepper.system, scales(stepper.system, cells.peak[ends.rows])
    marginal, found = np.zeros((2, len(ends.rows)), bool)
    for proposal in _proposals(stepper, ends, scale, cells.gap[ends.rows], budget):
        if len(some := np.flatnonzero((proposal.lag > 0) & ~found)):
            own = ends.take(some)
            cycles = nearby_cycles(stepper, own.measured.orbits, proposal.take(some), scale[some], budget)
            marginal[some] |= cycles.marginal
            found[some] = _weigh(stepper, cells, own, cycles, int(budget.end))
    creeping = (
        marginal & ~found & verdicts.converges_as_a_power(ends.measured.estimate, cells.clock[ends.rows])
    )
    cells.doubt[ends.rows[creeping]] = Doubt.CREEPING
    if system.unbounded:
        resting = ends.returns.gap <= TOLERANCES[system.dtype].drift
        _confirm_drifting_cycles(
            stepper, cells, ends.take(resting & ~found), min(REST_STEPS, int(budget.measured))
        )
    return marginal


def _proposals(
    stepper: Stepper, ends: Ends, scale: np.ndarray, earlier_gap: np.ndarray, budget: Round
) -> list[Proposal]:
    """List the attempts of Newton's method, in each of which an orbit with the lag 0 takes no part."""
    system, own, (lag, gap, spread, loose) = stepper.system, ends.measured.estimate, ends.returns
    states, shortest = ends.measured.orbits.states, system.base_period
    closed, near = gap <= TOLERANCES[system.dtype].rounding, gap < PROPOSAL.tolerance
    lags = [
        lag * (closed | (near | own.contracting) & ~own.chaotic),
        shortest * ((own.contracting | (spread <= 2 * CLOSE)) & ~own.chaotic & (lag > shortest)),
        loose * (own.contracting & (loose != lag) & (loose > shortest)),
    ]
    far = np.full(len(lag), CREEP)
    if system.state_size <= SMALL:
        return [Proposal(states, each, each, far) for each in lags]
    # The method keeps a uniform state uniform, so there it is as cheap as on a single site.
    offsets = deviations(system, states)
    flat = (length(offsets, 1 / scale) <= CLOSE) & ~closed
    uniform = np.broadcast_to(reduced(system, states - offsets)[..., :1], states.shape)
    # Elsewhere it may cost as much as the round. So the orbit must slow down as if its cycle were close.
    slowing = ~(gap * own.steps > CLOSE * lag * np.log(earlier_gap / gap))
    slowing |= (lag > loose) & (spread <= 2 * CLOSE) & (gap < earlier_gap)  # as a small spiral does
    last = lags[0] * (closed | near & slowing | (gap <= SLIDING * lag))
    costly = Proposal(states, last, whole_laps(last, budget), np.full(len(lag), CLOSE))
    return [*(Proposal(uniform, each * flat, each, far) for each in lags), costly]


def _weigh(stepper: Stepper, cells: Cells, ends: Ends, cycles: Cycles, end: int) -> np.ndarray:
    """Accept the cycles that the orbits reach, and note the doubts that others raise. Mark those that end."""
    rows, own, relation = ends.rows, ends.measured.estimate, cycles.relation
    nearby, pinned = relation == Relation.NEARBY, relation == Relation.PINNED
    stable = cycles.exponent + cycles.error < -TOLERANCES[stepper.system.dtype].neutral
    slow = nearby & stable & verdicts.converges_slowly(own, cycles.exponent)
    accepted = slow | (relation == Relation.ATTRACTED) | (relation == Relation.NEUTRAL)
    cells.doubt[rows[nearby & (abs(own.mle - cycles.exponent) <= own.error)]] = Doubt.TOO_FEW_STEPS
    # An orbit is not stuck if it has begun to leave, by more than the last bits could show.
    least = LAST_BITS * np.finfo(stepper.system.dtype).eps
    cells.doubt[rows[pinned]] = np.where(
        ends.returns.gap > cells.gap[rows] + least, Doubt.UNSETTLED, Doubt.PINNED
    )[pinned]
    cells.mle[rows[pinned]], cells.mle_error[rows[pinned]] = cycles.exponent[pinned], cycles.error[pinned]
    settle(stepper, cells, rows, cycles, accepted, end)
    return accepted | pinned


def _confirm_drifting_cycles(stepper: Stepper, cells: Cells, ends: Ends, steps: int) -> None:
    """Accept the cycles along which unbounded variables drift, if the others repeat for more steps."""
    system, rows, lag = stepper.system, ends.rows, ends.returns.lag
    orbits, own = ends.measured.orbits, ends.measured.estimate
    later = advance_each(stepper, orbits, lag * (1 + steps // lag))
    moved = length(
        difference(system, later.states, orbits.states), distance_weights(system, cells.peak[rows])
    )
    at_rest = moved <= TOLERANCES[system.dtype].drift
    cells.doubt[rows[at_rest & own.chaotic]] = Doubt.PINNED
    some = rows[chosen := at_rest & ~own.chaotic]
    cells.regime[some], cells.doubt[some], cells.period[some] = Regime.PERIODIC, Doubt.NONE, lag[chosen]
    cells.mle[rows[chosen & own.neutral]] = 0
