"""Classifying a block of a lattice's orbits, which take their steps together.

    run_transient ⇄ closed_cycles → measure → nearby_cycles → confirm_chaos, confirm_curves → review

An orbit leaves the block as soon as it escapes or its cycle is confirmed. One that is undecided begins again
at `run_transient`, if the plan has another round. docs/method.md gives the criteria.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from scanner_kernels.classify import verdicts
from scanner_kernels.classify.classifier import DRIFT_STEPS, FIRST_BLOCK, LOOSE, PROPOSAL, RECURRENCE_SHARE
from scanner_kernels.classify.cycles import CLOSE, MARGINAL, REST_STEPS, Relation
from scanner_kernels.classify.plan import Plan, Round
from scanner_kernels.kernel import LONGEST_RUN
from scanner_kernels.lattice.classify import curves, invariant_sets
from scanner_kernels.lattice.classify.cells import Cells, advance_each
from scanner_kernels.lattice.classify.cycles import SLIDING, Cycles, closed_cycles, nearby_cycles
from scanner_kernels.lattice.classify.distances import (
    deviations,
    difference,
    distance_weights,
    length,
    reduced,
    scales,
    sizes,
)
from scanner_kernels.lattice.classify.growth import Measurement, measure
from scanner_kernels.lattice.classify.multipliers import SMALL, generic_tangents, whole_laps
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.regimes import Doubt, Regime
from scanner_kernels.tolerances import TOLERANCES

LONGEST_BLOCK = 1024
"""An orbit that has closed takes about half a block more. Longer ones would save no time on the host."""

DEPARTURE = 36.0
"""The e-folds from rounding error to a full pattern. A tangent grows by no more while one pattern forms."""


class _Returns(NamedTuple):
    """How near each orbit comes back to its state, within `max_period` steps."""

    lag: np.ndarray
    """The shortest after which it comes about as near as after any."""
    gap: np.ndarray
    spread: np.ndarray
    """The widest gap at any lag."""
    loose: np.ndarray
    """The first lag after which a slow spiral has come round, or 0."""

    def take(self, rows: np.ndarray) -> "_Returns":
        return _Returns(*(field[rows] for field in self))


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
                    _judge(stepper, cells, going, budget)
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
    tried = np.zeros(len(cells.regime), bool)
    while len(rows) and (left := int(budget.settled) - clock) > 0:
        longest = min(max(LONGEST_BLOCK, clock // 8, RECURRENCE_SHARE * int(budget.max_period)), LONGEST_RUN)
        steps = min(max(FIRST_BLOCK, 2 * clock), longest)
        steps = left if left < steps + steps // 2 else steps
        lags = min(int(budget.max_period), steps // RECURRENCE_SHARE)
        lags = lags - lags % system.base_period if system.base_period else 0
        # The measured steps begin before `settled`, by those that do not fill a segment.
        if steps == left and left >= budget.segments:
            cells.checkpoint[rows], cells.checkpoint_clock[rows] = cells.states[rows], clock
        orbits = stepper.advance(cells.orbits(rows), steps - lags)
        if steps == left and lags >= budget.segments:
            cells.checkpoint[rows], cells.checkpoint_clock[rows] = orbits.states, orbits.clock
        cells.peak[rows] = np.fmax(cells.peak[rows], np.nan_to_num(sizes(orbits.states), posinf=0))
        orbits, seen = _look_for_returns(stepper, orbits, cells.peak[rows], lags)
        cells.gap[rows], clock = seen.gap, clock + steps
        closed = cells.move(rows, orbits) & (seen.gap <= tolerances.rounding) & ~tried[rows]
        if len(some := rows[closed]):
            cycles = closed_cycles(
                stepper, orbits.take(closed), seen.lag[closed], scales(system, cells.peak[some])
            )
            _settle(stepper, cells, some, cycles, cycles.relation == Relation.ATTRACTED, int(budget.end))
            tried[some] = cycles.closed & ~(cycles.exponent + cycles.error < -tolerances.neutral)
        rows = cells.pending(rows)
    return rows


def _look_for_returns(
    stepper: Stepper, orbits: Orbits, peak: np.ndarray, lags: int
) -> tuple[Orbits, _Returns]:
    system = stepper.system
    if not (stride := system.base_period) or lags < stride:
        nothing, unknown = np.zeros(len(peak), int), np.full(len(peak), np.nan)
        return orbits, _Returns(nothing, unknown, unknown, nothing)
    after, gaps = stepper.gaps(orbits, orbits.states, distance_weights(system, peak), lags // stride, stride)
    best = (gaps <= 2 * gaps.min(axis=1, keepdims=True) + TOLERANCES[system.dtype].rounding).argmax(axis=1)
    loose = (gaps < LOOSE.tolerance).any(axis=1) * ((gaps < LOOSE.tolerance).argmax(axis=1) + 1)
    return after, _Returns(
        (best + 1) * stride, gaps[np.arange(len(best)), best], gaps.max(axis=1), loose * stride
    )


def _settle(
    stepper: Stepper, cells: Cells, rows: np.ndarray, cycles: Cycles, chosen: np.ndarray, end: int
) -> None:
    """Give the chosen rows the verdict of their cycles: periodic, or extinct if there is no population."""
    system, rows, cycles = stepper.system, rows[chosen], Cycles(*(field[chosen] for field in cycles))
    points = cells.orbits(rows)._replace(states=cycles.points)
    cells.states[rows] = advance_each(stepper, points, (end - points.clock) % cycles.period).states
    cells.regime[rows], cells.doubt[rows], cells.clock[rows] = Regime.PERIODIC, Doubt.NONE, end
    cells.period[rows], cells.lost[rows] = cycles.period, cycles.absent & system.populations
    # A neutral cycle's exponent is given as 0. What a sliding pattern has beyond rounding is its uncertainty.
    neutral, least = cycles.relation == Relation.NEUTRAL, TOLERANCES[system.dtype].neutral
    cells.mle[rows] = np.where(neutral, 0, cycles.exponent)
    cells.mle_error[rows] = cycles.error + np.where(
        neutral & (abs(cycles.exponent) > least), abs(cycles.exponent), 0
    )
    cells.end_as_extinct(
        rows[_all_populations(stepper, cells.lost[rows])], system.populations & system.bounded
    )


def _judge(stepper: Stepper, cells: Cells, rows: np.ndarray, budget: Round) -> None:
    """Measure the orbits that the transient left open, and give their verdicts."""
    system, scale = stepper.system, scales(stepper.system, cells.peak[rows])
    origins = cells.orbits(rows)
    measured = measure(stepper, origins, generic_tangents(system) * scale[:, None, :, None], scale, budget)
    kept = cells.move(rows, measured.orbits)
    kept[kept] = _read_envelopes(stepper, cells, rows[kept], measured.take(kept))
    earlier_peak = cells.peak[rows]
    cells.peak[rows[kept]] = np.fmax(
        earlier_peak, np.fmax(measured.envelope.max(axis=1), sizes(measured.orbits.states))
    )[kept]
    after, seen = _look_for_returns(stepper, measured.orbits, cells.peak[rows], int(budget.max_period))
    cells.move(rows[escaped := kept & (after.infeasible | ~after.finite)], after.take(escaped))
    kept &= ~escaped
    rows, measured, seen, earlier_peak = rows[kept], measured.take(kept), seen.take(kept), earlier_peak[kept]
    marginal = _confirm_cycles(stepper, cells, rows, measured, seen, budget)

    own, weights = measured.estimate, distance_weights(system, cells.peak[rows])
    travelled = length(difference(system, measured.orbits.states, origins.states[kept]), weights)
    filling = seen.gap * own.steps > verdicts.COVER * np.fmax(seen.spread, travelled)
    filling &= seen.gap > TOLERANCES[system.dtype].rounding
    regime = np.where(own.chaotic, Regime.CHAOTIC, Regime.UNDECIDED)
    regime[own.neutral & filling] = Regime.QUASIPERIODIC
    regime[own.stable & (system.base_period == 0)] = Regime.ENTRAINED
    regime[cells.doubt[rows] != Doubt.NONE] = Regime.UNDECIDED
    cells.regime[rows] = np.where(cells.regime[rows] == Regime.PENDING, regime, cells.regime[rows])
    unexplained = (cells.regime[rows] == Regime.UNDECIDED) & (cells.doubt[rows] == Doubt.NONE)
    longer = own.stable & ~(seen.gap < PROPOSAL.tolerance)
    cells.doubt[rows[unexplained]] = np.where(longer, Doubt.LONGER_CYCLE, Doubt.TOO_FEW_STEPS)[unexplained]

    chaotic = cells.regime[rows] == Regime.CHAOTIC
    _confirm_chaos(stepper, cells, rows[chaotic], measured.take(chaotic), seen.take(chaotic), budget)
    rising = verdicts.growing(list(measured.envelope.swapaxes(0, 1)), earlier_peak, 1) & system.must_not_grow
    _confirm_curves(stepper, cells, rows, measured, seen, budget, rising.any(axis=1), marginal)


def _read_envelopes(stepper: Stepper, cells: Cells, rows: np.ndarray, measured: Measurement) -> np.ndarray:
    """Note the exponents, and which variables grow or die. Mark the rows that have not ended by that."""
    system, own, peak = stepper.system, measured.estimate, cells.peak[rows]
    envelope = list(measured.envelope.swapaxes(0, 1))
    cells.mle[rows], cells.mle_error[rows] = own.mle, own.error
    cells.lost[rows] = lost = (
        verdicts.dying(envelope, peak, TOLERANCES[system.dtype].tiny) & system.populations
    )
    growing = verdicts.growing(envelope, peak) & system.must_not_grow
    cells.doubt[rows[_all_populations(stepper, lost)]] = Doubt.TOO_FEW_STEPS  # Their ratio may be chaotic.
    cells.doubt[rows[~(own.mle < math.inf)]] = Doubt.PINNED  # The slope is infinite or undefined somewhere.
    cells.doubt[rows[growing.any(axis=1)]] = Doubt.GROWING
    # An origin that repels is left to the review.
    extinct = _all_populations(stepper, lost & (envelope[-1] <= verdicts.GONE * peak)) & ~own.chaotic
    diverged = (growing & (envelope[-1] * verdicts.GONE > peak)).any(axis=1)
    cells.end(rows[diverged], Regime.DIVERGED)
    cells.end_as_extinct(rows[extinct], system.populations & system.bounded)
    return ~(extinct | diverged)


def _confirm_cycles(
    stepper: Stepper, cells: Cells, rows: np.ndarray, measured: Measurement, seen: _Returns, budget: Round
) -> np.ndarray:
    """Try the periods that the orbits propose at the end of a round. Mark those near a neutral cycle."""
    system, tolerances, own = stepper.system, TOLERANCES[stepper.system.dtype], measured.estimate
    states, scale = measured.orbits.states, scales(system, cells.peak[rows])
    near, closed = seen.gap < PROPOSAL.tolerance, seen.gap <= tolerances.rounding
    hopeful = own.contracting & ~own.chaotic
    lags = [
        seen.lag * (closed | near & ~own.chaotic | hopeful),
        system.base_period
        * ((hopeful | (seen.spread <= 2 * CLOSE) & ~own.chaotic) & (seen.lag > system.base_period)),
        seen.loose * (hopeful & (seen.loose != seen.lag) & (seen.loose > system.base_period)),
    ]
    # Newton's method is cheap from a uniform state, which it keeps uniform, and on a small system.
    spread, small = deviations(system, states), system.state_size <= SMALL
    flat = (length(spread, 1 / scale) <= CLOSE) & ~closed & (not small)
    # Elsewhere it may cost as much as the round, and so needs an orbit that is nearly still, and slowing.
    slowing = (
        closed
        | ~(seen.gap >= cells.gap[rows]) & (seen.gap < PROPOSAL.tolerance)
        | (seen.gap <= SLIDING * seen.lag)
    )
    attempts = [(lag * flat, True) for lag in lags] + [(lag * (small or slowing), False) for lag in lags]
    marginal, found = np.zeros((2, len(rows)), bool)
    for lag, uniform in attempts:
        if not len(some := np.flatnonzero((lag > 0) & ~found)):
            continue
        guess = reduced(system, states[some] - spread[some]) if uniform else states[some]
        guess = np.repeat(guess[..., :1], guess.shape[2], axis=2) if uniform else guess
        steps = lag[some] if uniform or small else whole_laps(lag[some])
        cycles = nearby_cycles(stepper, measured.orbits.take(some), guess, lag[some], steps, scale[some])
        marginal[some] |= abs(cycles.exponent) <= 2 * MARGINAL
        found[some] = _weigh_cycles(stepper, cells, rows[some], measured.take(some).estimate, cycles, budget)
    creeping = marginal & ~found & verdicts.converges_as_a_power(own, cells.clock[rows])
    cells.doubt[rows[creeping]] = Doubt.CREEPING
    if system.unbounded:
        resting = (seen.gap <= tolerances.drift) & ~found
        _confirm_drifting_cycles(stepper, cells, rows[resting], measured.take(resting), seen.lag[resting])
    return marginal


def _weigh_cycles(
    stepper: Stepper, cells: Cells, rows: np.ndarray, own: Any, cycles: Cycles, budget: Round
) -> np.ndarray:
    """Accept the cycles that the orbits reach, and note the doubts that others raise. Mark those that end."""
    relation, least = cycles.relation, TOLERANCES[stepper.system.dtype].neutral
    nearby, pinned = relation == Relation.NEARBY, relation == Relation.PINNED
    slow = (
        nearby & (cycles.exponent + cycles.error < -least) & verdicts.converges_slowly(own, cycles.exponent)
    )
    accepted = slow | (relation == Relation.ATTRACTED) | (relation == Relation.NEUTRAL)
    cells.doubt[rows[nearby & (abs(own.mle - cycles.exponent) <= own.error)]] = Doubt.TOO_FEW_STEPS
    cells.doubt[rows[pinned]] = Doubt.PINNED
    cells.mle[rows[pinned]], cells.mle_error[rows[pinned]] = cycles.exponent[pinned], cycles.error[pinned]
    _settle(stepper, cells, rows, cycles, accepted, int(budget.end))
    return accepted | pinned


def _confirm_drifting_cycles(
    stepper: Stepper, cells: Cells, rows: np.ndarray, measured: Measurement, lag: np.ndarray
) -> None:
    """Accept the cycles along which unbounded variables drift, if the others go on repeating."""
    system, orbits, own = stepper.system, measured.orbits, measured.estimate
    later = advance_each(stepper, orbits, lag * (1 + REST_STEPS // lag))
    moved = length(
        difference(system, later.states, orbits.states), distance_weights(system, cells.peak[rows])
    )
    at_rest = moved <= TOLERANCES[system.dtype].drift
    cells.doubt[rows[at_rest & own.chaotic]] = Doubt.PINNED
    some = rows[chosen := at_rest & ~own.chaotic]
    cells.regime[some], cells.doubt[some], cells.period[some] = Regime.PERIODIC, Doubt.NONE, lag[chosen]
    cells.mle[rows[chosen & own.neutral]] = 0


def _confirm_chaos(
    stepper: Stepper, cells: Cells, rows: np.ndarray, measured: Measurement, seen: _Returns, budget: Round
) -> None:
    """Withdraw the verdict `chaotic` from a pattern that is still forming, which stretches a tangent too.

    Such an orbit leaves its cycle as fast as the tangent grows, or it has a trend, or the growth ends with
    it. If either of the last two may be so, the orbit is measured once more.
    """
    growth = measured.mle * measured.steps
    forming = np.log(seen.gap / cells.gap[rows]) > growth / 2
    if len(doubted := np.flatnonzero(~forming & (measured.changing | (growth < DEPARTURE)))):
        # Segments of another length do not see a rotation as the same false trend.
        longer = budget._replace(length=budget.length + 1, end=budget.end + budget.segments)
        first, scale = measured.take(doubted), scales(stepper.system, cells.peak[rows[doubted]])
        again = measure(stepper, first.orbits, first.tangents, scale, longer)
        forming[doubted] = (again.changing & first.changing) | ~(again.mle > again.estimate.shear / 2)
    cells.mle_error[rows] = measured.widened_error
    cells.leave_undecided(rows[forming], Doubt.UNSETTLED)


def _confirm_curves(
    stepper: Stepper,
    cells: Cells,
    rows: np.ndarray,
    measured: Measurement,
    seen: _Returns,
    budget: Round,
    rising: np.ndarray,
    marginal: np.ndarray,
) -> None:
    """Keep the verdict `quasiperiodic` only for an orbit that has no trend, and that recurs or oscillates.

    A short look clears most cells, and a long one decides. It also finds an orbit that creeps to a cycle.
    """
    curve, oscillating = cells.regime[rows] == Regime.QUASIPERIODIC, np.zeros(len(rows), bool)
    unexplained = cells.doubt[rows] == Doubt.TOO_FEW_STEPS
    suspect = curve & (rising | measured.changing) | unexplained & marginal
    for steps in DRIFT_STEPS[0], int(np.clip(budget.measured, 2 * DRIFT_STEPS[0], DRIFT_STEPS[1])):
        is_short = steps == DRIFT_STEPS[0]
        if not len(some := np.flatnonzero(curve & ~suspect if is_short else suspect)):
            continue
        look = curves.look_for_drift(
            stepper, measured.orbits.take(some), cells.peak[rows[some]], steps, rising[some]
        )
        suspect[some], oscillating[some] = look.drifting, look.oscillating
        if not is_short:
            cells.leave_undecided(rows[some[look.drifting]], Doubt.UNSETTLED)
            cells.doubt[rows[some[unexplained[some] & look.fading]]] = Doubt.CREEPING
            cells.doubt[rows[some[look.growing & rising[some]]]] = Doubt.GROWING
    # A cycle oscillates too, while its pattern slowly changes. Then the orbit almost closes.
    oscillating &= 2 * budget.max_period * seen.gap >= seen.spread
    if len(some := np.flatnonzero(curve & ~suspect & ~oscillating)):
        own, peak = measured.take(some), cells.peak[rows[some]]
        back = curves.recurs(
            stepper, own.orbits, own.tangents, peak, seen.take(some)[:3], int(budget.measured)
        )
        cells.leave_undecided(rows[some[~back]], Doubt.UNSETTLED)
    cells.doubt[rows[(cells.doubt[rows] == Doubt.TOO_FEW_STEPS) & measured.changing]] = Doubt.UNSETTLED


def _all_populations(stepper: Stepper, holds: np.ndarray) -> np.ndarray:
    """Whether the model can go extinct, and `holds` is true of every bounded population."""
    system = stepper.system
    return (holds | ~(system.populations & system.bounded)).all(axis=1) & system.can_go_extinct
