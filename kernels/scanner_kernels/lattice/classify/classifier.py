"""Classifying a block of a lattice's orbits, which take their steps together.

    run_transient ⇄ closed_cycles → measure → confirm_cycles → confirm_chaos, confirm_curves → review

An orbit leaves the block as soon as it escapes or its cycle is confirmed. One that is undecided begins again
at `run_transient`, if the plan has another round. docs/method.md gives the criteria.
"""

import math
from typing import Any

import numpy as np

from scanner_kernels.classify import verdicts
from scanner_kernels.classify.classifier import FIRST_BLOCK, PROPOSAL, RECURRENCE_SHARE
from scanner_kernels.classify.cycles import Relation
from scanner_kernels.classify.plan import Plan, Round
from scanner_kernels.kernel import LONGEST_RUN
from scanner_kernels.lattice.classify import invariant_sets
from scanner_kernels.lattice.classify.cells import Cells, advance_each, all_populations
from scanner_kernels.lattice.classify.curves import confirm_curves
from scanner_kernels.lattice.classify.cycles import closed_cycles
from scanner_kernels.lattice.classify.distances import (
    difference,
    distance_weights,
    length,
    reduced,
    scales,
    sizes,
)
from scanner_kernels.lattice.classify.growth import Measurement, measure
from scanner_kernels.lattice.classify.multipliers import generic_tangents
from scanner_kernels.lattice.classify.periods import Ends, confirm_cycles, look_for_returns, settle
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.maps.system import System
from scanner_kernels.regimes import Doubt, Regime
from scanner_kernels.tolerances import TOLERANCES

LONGEST_BLOCK = 1024
"""An orbit that has closed takes about half a block more. Longer ones would save no time on the host."""

GROWN = 1.25
"""A variable that rises by this factor may have no bound. One in proportion to time gives 1.6 by default."""

DEPARTURE = 36.0
"""The e-folds from rounding error to a full pattern. A tangent grows by no more while one pattern forms."""


def classify(stepper: Stepper, plan: Plan, parameters: np.ndarray, start: np.ndarray) -> Cells:
    """Give the verdict on the orbit from each start."""
    system = stepper.system
    with np.errstate(all="ignore"):
        cells = Cells.starting(parameters, reduced(system, start))
        rows, clock = np.arange(len(start)), 0
        negative: Any = (cells.start[:, system.populations] < 0).any(axis=(1, 2))
        rows = rows[cells.move(rows, cells.orbits(rows)._replace(infeasible=negative))]
        for budget in map(Round, *plan.rounds):
            if len(rows) and budget.end > clock:
                cells.regime[rows], cells.doubt[rows] = Regime.PENDING, Doubt.NONE
                if len(going := _run_transient(stepper, cells, rows, clock, budget)):
                    _judge(stepper, cells, _measure(stepper, cells, going, budget), budget)
                # No step can free an orbit that is pinned.
                rows = rows[(cells.regime[rows] == Regime.UNDECIDED) & (cells.doubt[rows] != Doubt.PINNED)]
                clock = int(budget.end)
        invariant_sets.review(stepper, cells, int(plan.rounds.measured[0]))
    return cells


def inherited_start(
    stepper: Stepper, before: Cells, parameters: np.ndarray, start: np.ndarray, nudge: float
) -> np.ndarray:
    """The starts of a sweep's next cells: the attractors `before` them, or `start` for an orbit that escaped.

    Each is moved off any cycle or axis that has since lost its stability, and off the uniform state.
    """
    system = stepper.system
    rows = np.flatnonzero(np.isfinite(before.states).all(axis=(1, 2)))
    states, start = before.states[rows], start.astype(system.dtype)
    scale = np.where(sizes(start[rows]) > 0, sizes(start[rows]), sizes(states).max(axis=1, keepdims=True))
    # A population is moved in proportion, because it may be passing through 1e-30 on its way back.
    living = (system.populations & ~before.lost[rows])[..., None]
    scale = np.where(living, states, np.where(scale > 0, scale, 1)[..., None])
    moved = Orbits.starting(
        parameters[rows], states + nudge * scale * abs(generic_tangents(system)), before.clock[rows]
    )
    # On to the season in which every orbit starts.
    start[rows] = advance_each(stepper, moved, -moved.clock % max(system.base_period, 1)).states
    return start


def _run_transient(stepper: Stepper, cells: Cells, rows: np.ndarray, clock: int, budget: Round) -> np.ndarray:
    """Take the transient in blocks, whose last steps look for a return. Give the rows that are still open."""
    system, tolerances = stepper.system, TOLERANCES[stepper.system.dtype]
    refused = np.zeros(len(cells.regime), bool)
    while len(rows) and (left := int(budget.settled) - clock) > 0:
        longest = min(max(LONGEST_BLOCK, clock // 8, RECURRENCE_SHARE * int(budget.max_period)), LONGEST_RUN)
        steps = min(max(FIRST_BLOCK, 2 * clock), longest)
        steps = left if left < steps + steps // 2 else steps
        lags = min(int(budget.max_period), steps // RECURRENCE_SHARE)
        lags = lags - lags % system.base_period if system.base_period else 0
        begun = cells.orbits(rows)
        orbits = stepper.advance(begun, steps - lags)
        # The measured steps begin before `settled`, by those that do not fill a segment.
        for each, before in (begun, left), (orbits, left - steps + lags):
            if budget.segments <= before < 2 * longest + budget.segments:
                cells.checkpoint[rows], cells.checkpoint_clock[rows] = each.states, each.clock
        cells.peak[rows] = np.fmax(cells.peak[rows], np.nan_to_num(sizes(orbits.states), posinf=0))
        orbits, returns = look_for_returns(stepper, orbits, cells.peak[rows], lags)
        cells.gap[rows], clock = returns.gap, clock + steps
        closed = cells.move(rows, orbits) & (returns.gap <= tolerances.rounding) & ~refused[rows]
        if len(some := rows[closed]):
            scale = scales(system, cells.peak[some])
            cycles = closed_cycles(stepper, orbits.take(closed), returns.lag[closed], scale, budget)
            settle(stepper, cells, some, cycles, cycles.relation == Relation.ATTRACTED, int(budget.end))
            refused[some] = cycles.relation == Relation.PINNED
        rows = cells.pending(rows)
    return rows


def _measure(stepper: Stepper, cells: Cells, rows: np.ndarray, budget: Round) -> Ends:
    """Take the measured steps, and look once more for a return. Give the orbits that have not ended."""
    system, peak = stepper.system, cells.peak[rows]
    origins, scale = cells.orbits(rows), scales(system, peak)
    measured = measure(stepper, origins, generic_tangents(system) * scale[:, None, :, None], scale, budget)
    states, envelope = measured.orbits.states, list(measured.envelope.swapaxes(0, 1))
    kept = cells.move(rows, measured.orbits)
    _read_envelopes(system, cells, rows[kept], measured.take(kept))
    heading = (1 * verdicts.growing(envelope, peak, 1) - verdicts.shrinking(envelope)) * system.must_not_grow
    cells.peak[rows[kept]] = np.fmax.reduce([peak, sizes(states), *envelope])[kept]
    after, returns = look_for_returns(stepper, measured.orbits, cells.peak[rows], int(budget.max_period))
    escaped = (cells.regime[rows] == Regime.PENDING) & (after.infeasible | ~after.finite)
    cells.move(rows[escaped], after.take(escaped))
    travelled = length(difference(system, states, origins.states), distance_weights(system, cells.peak[rows]))
    return Ends(rows, measured, returns, heading, travelled).take(cells.regime[rows] == Regime.PENDING)


def _read_envelopes(system: System, cells: Cells, rows: np.ndarray, measured: Measurement) -> None:
    """Note the exponents, and which variables grow or die. End the orbits that have gone far that way."""
    own, peak, envelope = measured.estimate, cells.peak[rows], list(measured.envelope.swapaxes(0, 1))
    lost = verdicts.dying(envelope, peak, TOLERANCES[system.dtype].tiny) & system.populations
    growing = verdicts.growing(envelope, peak) & system.must_not_grow
    cells.mle[rows], cells.mle_error[rows], cells.lost[rows] = own.mle, own.error, lost
    cells.doubt[rows[all_populations(system, lost)]] = Doubt.TOO_FEW_STEPS  # Their ratio may be chaotic.
    cells.doubt[rows[~(own.mle < math.inf)]] = Doubt.PINNED  # The slope is infinite or undefined somewhere.
    cells.doubt[rows[growing.any(axis=1)]] = Doubt.GROWING
    cells.end(rows[(growing & (envelope[-1] * verdicts.GONE > peak)).any(axis=1)], Regime.DIVERGED)
    # An origin that repels is left to the review.
    gone = all_populations(system, lost & (envelope[-1] <= verdicts.GONE * peak))
    cells.end_as_extinct(rows[gone & ~own.chaotic], system)


def _judge(stepper: Stepper, cells: Cells, ends: Ends, budget: Round) -> None:
    """Give the verdicts at the end of a round."""
    system, marginal = stepper.system, confirm_cycles(stepper, cells, ends, budget)
    aperiodic = cells.regime[ends.rows] == Regime.PENDING
    ends, marginal = ends.take(aperiodic), marginal[aperiodic]
    rows, own, (_, gap, spread, _) = ends.rows, ends.measured.estimate, ends.returns
    filling = gap * own.steps > verdicts.COVER * np.fmax(spread, ends.travelled)
    regime = np.where(own.chaotic, Regime.CHAOTIC, Regime.UNDECIDED)
    regime[own.neutral & filling & (gap > TOLERANCES[system.dtype].rounding)] = Regime.QUASIPERIODIC
    regime[own.stable & (system.base_period == 0)] = Regime.ENTRAINED
    doubt = np.where(ends.measured.changing, Doubt.UNSETTLED, Doubt.TOO_FEW_STEPS)
    doubt[own.stable & ~(gap < PROPOSAL.tolerance)] = Doubt.LONGER_CYCLE
    doubted = cells.doubt[rows] != Doubt.NONE
    cells.regime[rows] = np.where(doubted, Regime.UNDECIDED, regime)
    cells.doubt[rows] = np.where(doubted, cells.doubt[rows], doubt * (regime == Regime.UNDECIDED))
    _confirm_chaos(stepper, cells, ends.take(cells.regime[rows] == Regime.CHAOTIC), budget)
    confirm_curves(stepper, cells, ends, budget, marginal)
    envelope = ends.measured.envelope
    grown = ((ends.heading > 0) & (envelope[:, -1] > GROWN * envelope[:, 0])).any(axis=1)
    cells.doubt[rows[grown & np.isin(cells.doubt[rows], (Doubt.UNSETTLED, Doubt.TOO_FEW_STEPS))]] = (
        Doubt.GROWING
    )


def _confirm_chaos(stepper: Stepper, cells: Cells, ends: Ends, budget: Round) -> None:
    """Withdraw the verdict `chaotic` from a pattern that is still forming, which stretches a tangent too.

    Such an orbit leaves its cycle as fast as the tangent grows, or it has a trend, or the growth ends with
    it. If either of the last two may be so, the orbit is measured once more.
    """
    rows, measured = ends.rows, ends.measured
    growth = measured.mle * measured.steps
    forming = np.log(ends.returns.gap / cells.gap[rows]) > growth / 2
    if len(doubted := np.flatnonzero(~forming & (measured.changing | (growth < DEPARTURE)))):
        # Segments of another length do not see a rotation as the same false trend.
        longer = budget._replace(length=budget.length + 1, end=budget.end + budget.segments)
        first, scale = measured.take(doubted), scales(stepper.system, cells.peak[rows[doubted]])
        again = measure(stepper, first.orbits, first.tangents, scale, longer)
        forming[doubted] = (again.changing & first.changing) | ~(again.mle > again.estimate.shear / 2)
    cells.mle_error[rows] = measured.widened_error
    cells.leave_undecided(rows[forming], Doubt.UNSETTLED)
