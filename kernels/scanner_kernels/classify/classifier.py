"""Classifying one orbit: the stages from its start to its verdict.

    initialise → run_transient ⇄ confirm_period → measure_tangents → estimate_exponent → confirm_period
               → classify_aperiodic → confirm_neutral_cycle → rule_out_drift → confirm_recurrence

An orbit ends as soon as it escapes or its cycle is confirmed. One that is undecided goes back to
`run_transient`, if the plan has another round. docs/method.md gives the criteria.
"""

import math
from enum import IntEnum
from functools import partial, reduce, singledispatch
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.classify import cycles, drift, lyapunov, orbits, recurrence, unbounded, verdicts
from scanner_kernels.classify.cell import PROPOSALS, Cell, cell_shapes
from scanner_kernels.classify.cycles import Relation
from scanner_kernels.classify.frames import Frame, PlanarFrame, SingleTangent
from scanner_kernels.classify.lyapunov import Growth
from scanner_kernels.classify.orbits import Orbit, RecurrenceRule
from scanner_kernels.classify.plan import Plan, Round, plan_shapes
from scanner_kernels.kernel import DONE, LONGEST_RUN, Kernel, Stage, Transition, choose, first_of, repeat
from scanner_kernels.maps.bound_map import BoundMap
from scanner_kernels.maps.system import System
from scanner_kernels.norms import larger, length, split_binary
from scanner_kernels.regimes import Doubt, Regime

FIRST_BLOCK = 48
"""Most orbits that escape do so within this many steps. Each later block is twice as long as all before
it."""

RECURRENCE_SHARE = 8
"""At most one in this many of a block's steps looks for a recurrence, which costs more than a plain step."""

PROPOSAL = RecurrenceRule(1e-3, 1e-3)
"""In the transient. Confirmation decides, so these values affect only speed."""
BEST = RecurrenceRule(1e6, 0.5)
"""The best lag, however wide its gap."""
LOOSE = RecurrenceRule(0.05, 1e-3)
"""A slow spiral into a cycle returns this near to itself after one period, long before it closes."""

NEWTON_STEPS = 6
"""From a proposal's gap, quadratic convergence needs four."""
LAST_NEWTON_STEPS = 24
"""Beside a bifurcation the root is almost triple, and each step gains only a factor of 2/3."""

DRIFT_STEPS = 1024, 4 * LONGEST_RUN
"""The first, short look for drift, and the most that the second takes."""

RETURN_STEPS = 256, 4096, 2**25
"""The first block of the wait for a return, then the least and the most that the whole wait takes."""
RETURN_BUDGETS = 4
"""Between those, it takes this many times the measured steps. `verdicts.COVER` lets a lap take 1.7 times."""

RETRACING = "start", "checkpoint", "checkpoint_clock"
"""The fields from which a measure follows a part of the orbit again."""


class Next(IntEnum):
    """The stages, by their numbers."""

    INITIALISE, TRANSIENT, CONFIRM, SUPERSTABLE, MEASURE, REMEASURE = range(6)
    ESTIMATE, APERIODIC, NEUTRAL, DRIFT, RECURRENCE, NO_ATTRACTOR = range(6, 12)


@singledispatch
def classifier_kernel(system: System, with_area: bool = False) -> Kernel:
    """Build the kernel that gives each cell its verdict. `with_area` gives a planar map both exponents.

    A kind of map that needs other criteria is a subclass of `System`, and registers a kernel of its own here,
    with the same controls and with these fields given and found. If an orbit cannot go on from a state alone,
    it leaves out those of `RETRACING`.
    """
    kind: type[Frame] = PlanarFrame if with_area else SingleTangent
    stages = (
        Stage(initialise),
        Stage(run_transient, carried=1),
        Stage(confirm_period),
        Stage(check_superstable),
        Stage(partial(measure_tangents, fast=True), carried=2),
        Stage(partial(measure_tangents, fast=False)),
        Stage(estimate_exponent),
        Stage(classify_aperiodic),
        Stage(confirm_neutral_cycle),
        Stage(rule_out_drift, carried=2),
        Stage(confirm_recurrence),  # Few cells wait long, and most lanes of a wide batch would idle.
        Stage(end_without_attractor),
    )
    found = "regime", "doubt", "period", "mle", "mle_error", "state", "lost", "clock", "peak", "rates"
    cell, plan = cell_shapes(system, kind), plan_shapes(system)
    name = f"classifier with {kind.__name__}"
    return Kernel(name, system, cell, plan, ("parameters", "start"), (*found, *RETRACING), stages)


def initialise(f: BoundMap, cell: Cell, plan: Plan, _: Array) -> Cell:
    """Set the orbit at its start or, in a sweep, at the last cell's attractor, unless that orbit escaped."""
    state, base_period = cell.state, f.system.base_period
    inherits = (cell.visit > 0) & lax.is_finite(state).all()
    # The state is moved off any cycle or axis that has since lost its stability, and off any diagonal.
    scale = jnp.where(cell.start != 0, abs(cell.start), abs(state).max())
    # A population is moved in proportion, because it may be passing through 1e-30 on its way back.
    scale = jnp.where(f.system.populations & ~cell.lost, state, jnp.where(scale > 0, scale, 1))
    state += plan.nudge * scale / np.sqrt(np.arange(1, len(state) + 1)).astype(state.dtype)
    if base_period > 1:  # on to the season in which every orbit starts
        wait = choose(inherits, -cell.clock % base_period, 0)
        state = repeat(wait, lambda k, x: f.step(x, cell.clock + k), state)
    state, clock = f.reduce(choose(inherits, state, cell.start)), np.int32(0)
    cell = cell._replace(start=state, checkpoint=state, checkpoint_clock=clock)
    return cell._replace(
        state=state, clock=clock, peak=abs(state), transition=_next_block(plan.during(clock), clock, 0)
    )


def run_transient(f: BoundMap, cell: Cell, plan: Plan, clock: Array) -> Cell:
    """Take one block of the transient. Its last steps look for a return, which proposes a period."""
    budget = plan.during(clock)
    steps, left = jnp.maximum(FIRST_BLOCK, 2 * jnp.minimum(clock, LONGEST_RUN // 2)), budget.settled - clock
    steps = choose(left < steps + steps // 2, left, steps)
    lags = jnp.minimum(budget.max_period, steps // RECURRENCE_SHARE)
    lags = lags - lags % f.system.base_period if f.system.base_period else lags * 0

    orbit = orbits.advance(f, Orbit.at(f, cell.state), clock, steps - lags)
    peak = larger(cell.peak, abs(orbit.state))
    seen = orbits.find_recurrence(f, orbit, clock + steps - lags, lags, peak, [PROPOSAL])

    # The measured steps begin before `settled`, by those that do not fill a segment.
    before = budget.settled - budget.segments
    checkpoint, checkpoint_clock = first_of(
        (clock + steps - lags <= before, (orbit.state, clock + steps - lags)),
        (clock <= before, (cell.state, clock)),
        otherwise=(cell.checkpoint, cell.checkpoint_clock),
    )
    cell = cell._replace(checkpoint=checkpoint, checkpoint_clock=checkpoint_clock)
    proposed = jnp.pad(seen.lags, (0, PROPOSALS - 1))
    after = cell._replace(state=seen.orbit.state, clock=clock + steps, peak=peak, lags=proposed)
    return _unless_escaped(
        seen.orbit.escape, cell._replace(clock=clock, lags=proposed), _next_proposal(after, budget, steps)
    )


def confirm_period(f: BoundMap, cell: Cell, plan: Plan, _lag_class: Array) -> Cell:
    """Confirm a proposed period, or refuse it.

    The orbit must have reached a stable cycle of that period, or have a measured exponent that shows it to be
    converging to one. The argument only keeps cells with like lags together.
    """
    budget = plan.during(cell.clock - 1)
    late = cell.clock == budget.end
    iterations = choose(late, LAST_NEWTON_STEPS, NEWTON_STEPS)
    cycle = cycles.find_cycle(
        f, cell.state, cell.clock, cell.peak, cell.lags[0], iterations, budget.end - cell.clock
    )

    own, nearby = _stored_estimate(cell, budget), late & (cycle.relation == Relation.NEARBY.value)
    slow = nearby & (cycle.exponent < -f.tolerances.neutral) & verdicts.converges_slowly(own, cycle.exponent)
    marginal = late & (cell.marginal | cycle.marginal)
    doubt = first_of(
        (marginal & verdicts.converges_as_a_power(own, cell.clock), Doubt.CREEPING),
        ((cycle.relation == Relation.PINNED.value) | (cell.doubt == Doubt.PINNED.value), Doubt.PINNED),
        (nearby & (abs(own.mle - cycle.exponent) <= own.error), Doubt.TOO_FEW_STEPS),
        otherwise=cell.doubt,
    )
    refused = _next_proposal(
        cell._replace(lags=jnp.pad(cell.lags[1:], (0, 1)), doubt=doubt, marginal=marginal), budget, cycle.cost
    )

    periodic = _on_cycle(f, refused, cycle, budget.end)
    return choose((cycle.relation == Relation.ATTRACTED.value) | slow, periodic, refused)


def check_superstable(f: BoundMap, cell: Cell, plan: Plan, _: Array) -> Cell:
    """Set a cycle's exponent to −∞ if its multiplier is only rounding error."""
    superstable = cycles.is_superstable(f, cell.state, cell.clock, cell.peak, cell.period, cell.mle)
    return cell._replace(
        mle=choose(superstable, -math.inf, cell.mle), transition=Transition(DONE, 0, cell.period)
    )


def measure_tangents(f: BoundMap, cell: Cell, plan: Plan, clock: Array, fast: bool) -> Cell:
    """Carry tangents along the orbit. `cell.state` stays where the transient ended."""
    budget, units = plan.during(clock), cell.units(f)
    first = Growth.first(type(cell.growth.frame), cell.state, units.scale)
    before = choose(clock == budget.settled, first, cell.growth)
    longest = LONGEST_RUN if fast else 0  # Many orbits that need care are about to escape.
    growth, escape, reached = lyapunov.measure_growth(f, before, units, budget, clock, longest, fast)

    cost, spoilt = reached - clock, ~lax.is_finite(growth.slopes).all() & fast
    if fast:
        spoilt |= escape == Regime.INFEASIBLE.value
        escape = choose(escape == Regime.INFEASIBLE.value, Regime.PENDING, escape)
    transition = first_of(
        (spoilt, Transition(Next.REMEASURE, budget.settled, cost)),
        (reached < budget.end, Transition(Next.MEASURE if fast else Next.REMEASURE, reached, cost)),
        otherwise=Transition(Next.ESTIMATE, reached, cost),
    )
    cell = cell._replace(growth=growth, transition=transition, clock=clock)
    return _unless_escaped(escape, cell._replace(state=before.state), cell)


def estimate_exponent(f: BoundMap, cell: Cell, plan: Plan, clock: Array) -> Cell:
    """Read the exponent and the envelopes, and search once more for a period."""
    budget, envelope, state = plan.during(clock - 1), cell.growth.envelope, cell.growth.state
    own, watched = verdicts.estimate(cell.growth, budget), f.system.must_not_grow
    lost = verdicts.dying(envelope, cell.peak, f.tolerances.tiny) & f.system.populations
    growing = verdicts.growing(envelope, cell.peak) & watched
    peak = reduce(larger, envelope, larger(cell.peak, abs(state)))

    seen = orbits.find_recurrence(f, Orbit.at(f, state), clock, budget.max_period, peak, [BEST, LOOSE])
    (best, loose), gap, base_period = seen.lags, seen.gaps[0], f.system.base_period
    closed = gap <= f.tolerances.rounding
    tangent = cell.growth.frame.leading(cell.units(f))
    excursion = recurrence.Excursion.first(
        state, tangent / length(tangent, f.weights(peak)), best, gap, seen.spread
    )
    resting = gap < PROPOSAL.tolerance if f.system.unbounded else closed & own.neutral
    best = choose((gap < PROPOSAL.tolerance) | own.contracting, best, 0)
    shortest = choose(~own.chaotic & (best != base_period) & (budget.max_period > 0), base_period, 0)
    loose = choose(own.contracting & (loose != best) & (loose != shortest), loose, 0)
    travelled = length(f.difference(state, cell.state), orbits.distance_weights(f, peak))

    escape = first_of(
        (_all_populations(f, lost & (envelope[-1] <= verdicts.GONE * cell.peak)), Regime.EXTINCT),
        ((growing & (envelope[-1] * verdicts.GONE > cell.peak)).any(), Regime.DIVERGED),
        otherwise=seen.orbit.escape,
    )
    cell = cell._replace(
        state=state,
        clock=clock,
        peak=peak,
        lags=_zeros_last(best, shortest, loose),
        period=choose(resting, best, 0),
        mle=own.mle,
        scatter=own.scatter,
        rates=verdicts.rates_of(cell.growth, budget),
        lost=lost,
        doubt=first_of(
            (growing.any(), Doubt.GROWING),
            (
                ~(own.mle < math.inf),
                Doubt.PINNED,
            ),  # it meets a point where the slope is infinite or undefined
            (_all_populations(f, lost), Doubt.TOO_FEW_STEPS),  # their ratio may be chaotic as they die
            otherwise=Doubt.NONE,
        ),
        filling=(gap * own.steps > verdicts.COVER * larger(seen.spread, travelled)) & ~closed,
        excursion=excursion,
        marginal=False,
        shrinking=(verdicts.shrinking(envelope) & watched).any(),
        rising=(verdicts.growing(envelope, cell.peak, 1) & watched).any(),
    )
    return _unless_escaped(escape, cell, _next_proposal(cell, budget, budget.max_period))


def classify_aperiodic(f: BoundMap, cell: Cell, plan: Plan, _: Array) -> Cell:
    """Give the verdict on a bounded orbit for which no cycle was confirmed."""
    budget = plan.during(cell.clock - 1)
    own, doubted, repeats = (
        _stored_estimate(cell, budget),
        cell.doubt != Doubt.NONE.value,
        f.system.base_period > 0,
    )
    regime = first_of(
        (doubted, Regime.UNDECIDED),
        (own.chaotic, Regime.CHAOTIC),
        (own.neutral & cell.filling, Regime.QUASIPERIODIC) if repeats else (own.stable, Regime.ENTRAINED),
        otherwise=Regime.UNDECIDED,
    )
    doubt = first_of(
        (doubted | (regime != Regime.UNDECIDED.value), cell.doubt),
        (own.stable, Doubt.LONGER_CYCLE),
        otherwise=Doubt.TOO_FEW_STEPS,
    )
    error = choose(own.chaotic, verdicts.widened_error(own, cell.growth, budget), own.error)
    cell = cell._replace(regime=regime, doubt=doubt, mle_error=error)
    after = _look_for_drift(f, cell, plan, 0)
    return cell._replace(transition=choose(cell.period > 0, Transition(Next.NEUTRAL), after))


def confirm_neutral_cycle(f: BoundMap, cell: Cell, plan: Plan, _: Array) -> Cell:
    """Confirm the period of an orbit that has closed with a zero exponent, on one of a family of cycles.

    A map that conserves something, such as the people in an epidemic, has no other kind. A cycle along which
    an unbounded variable drifts is confirmed here too.
    """
    orbit, budget = (cell.state, cell.clock, cell.peak, cell.period), plan.during(cell.clock - 1)
    if f.system.unbounded:
        own = _stored_estimate(cell, budget)
        cycle = unbounded.find_drifting_cycle(f, *orbit, _long_drift_steps(budget) // 2, own)
        pinned = cell._replace(regime=Regime.UNDECIDED, doubt=Doubt.PINNED)
        refused = choose(cycle.relation == Relation.PINNED.value, pinned, cell)
        transition = _look_for_drift(f, refused, plan, cycle.cost)
    else:
        cycle, refused = cycles.find_neutral_cycle(f, *orbit), cell
        transition = _end_or_next_round(cell, plan, cycle.cost)
    refused = refused._replace(period=0, transition=transition)
    return choose(cycle.relation == Relation.NEUTRAL.value, _on_cycle(f, cell, cycle, cell.clock), refused)


def rule_out_drift(f: BoundMap, cell: Cell, plan: Plan, steps: Array) -> Cell:
    """Make the cell undecided if its orbit creeps away or spirals in, which gives a zero exponent too.

    A short look clears most cells, and a long one decides.
    """
    longest = _long_drift_steps(plan.during(cell.clock - 1))
    trend = drift.find_drift(f, cell.state, cell.clock, cell.peak, steps, cell.rising)
    # Round a Neimark-Sacker point, shear hides the contraction from the tangent.
    creeping = cell.marginal & trend.fading & (cell.doubt == Doubt.TOO_FEW_STEPS.value)
    drifting = trend.found | creeping
    doubt = first_of(
        (trend.growing, Doubt.GROWING),
        (creeping, Doubt.CREEPING),
        (cell.doubt == Doubt.NONE.value, Doubt.UNSETTLED),
        otherwise=cell.doubt,
    )
    cell = choose(drifting & (steps == longest), cell._replace(regime=Regime.UNDECIDED, doubt=doubt), cell)
    again = Transition(Next.DRIFT, longest, steps)
    return cell._replace(
        transition=choose(drifting & (steps < longest), again, _await_return(cell, plan, steps))
    )


def confirm_recurrence(f: BoundMap, cell: Cell, plan: Plan, steps: Array) -> Cell:
    """Keep the verdict `quasiperiodic` only if the orbit comes back unstretched. Wait for one more block."""
    measured = plan.during(cell.clock - 1).measured
    excursion, returned = recurrence.await_return(
        f.shifted(cell.clock), cell.excursion, cell.state, cell.peak, steps, measured
    )
    wait = RETURN_BUDGETS * jnp.clip(measured, *(each // RETURN_BUDGETS for each in RETURN_STEPS[1:]))
    waiting = ~returned & (excursion.done < excursion.left + wait)
    cell = cell._replace(excursion=excursion)
    cell = choose(returned | waiting, cell, cell._replace(regime=Regime.UNDECIDED, doubt=Doubt.UNSETTLED))
    again = Transition(Next.RECURRENCE, jnp.minimum(excursion.done, LONGEST_RUN), steps)
    return cell._replace(transition=choose(waiting, again, _end_or_next_round(cell, plan, steps)))


def end_without_attractor(f: BoundMap, cell: Cell, plan: Plan, _: Array) -> Cell:
    """End an orbit with no attractor to describe. Any escape was in the last steps from `cell.state`."""
    extinct = cell.regime == Regime.EXTINCT.value
    if f.system.can_go_extinct:
        # A ratio-dependent map is 0/0 at the origin, so an extinction also ends in NaN.
        undefined = cell.regime == Regime.DIVERGED.value
        last = orbits.last_defined(f, cell.state, cell.clock, choose(undefined, cell.transition.cost, 0))
        extinct |= undefined & _all_populations(f, last <= f.tolerances.vanished * cell.peak)
    lost = extinct & f.system.populations & f.system.bounded
    return cell._replace(
        transition=Transition(DONE),
        regime=choose(extinct, Regime.EXTINCT, cell.regime),
        doubt=Doubt.NONE,
        period=0,
        mle=math.nan,
        mle_error=math.nan,
        rates=math.nan,
        state=jnp.where(lost, 0, math.nan),
        lost=lost,
    )


def _on_cycle(f: BoundMap, cell: Cell, cycle: cycles.Cycle, end: Array) -> Cell:
    """Give the cell the verdict of this cycle: periodic, or extinct if it has no population."""
    lost = cycle.absent & f.system.populations
    extinct, doubtful = _all_populations(f, lost), cycles.may_be_superstable(cycle.exponent, cycle.period)
    return cell._replace(
        transition=Transition(
            first_of((extinct, Next.NO_ATTRACTOR), (doubtful, Next.SUPERSTABLE), otherwise=DONE),
            0,
            cycle.cost,
        ),
        regime=choose(extinct, Regime.EXTINCT, Regime.PERIODIC),
        doubt=Doubt.NONE,
        period=cycle.period,
        mle=cycle.exponent,
        mle_error=0.0,
        rates=math.nan,
        state=cycle.point,
        clock=end,
        lost=lost,
    )


def _next_block(budget: Round, clock: Any, cost: Any) -> Transition:
    """Go on with the transient, or else with the measurement."""
    return Transition(choose(clock < budget.settled, Next.TRANSIENT, Next.MEASURE), clock, cost)


def _next_proposal(cell: Cell, budget: Round, cost: Any) -> Cell:
    """Try the next proposed period, or else go on with the round."""
    late, lag = cell.clock == budget.end, cell.lags[0]
    # Cells whose lags are within a factor of two go together, and before those that have steps to take.
    octave = split_binary((2 * lag - 1).astype(cell.state.dtype))[0].astype(np.int32)
    transition = first_of(
        (lag > 0, Transition(Next.CONFIRM, -2 * octave - late, cost)),
        (late, Transition(Next.APERIODIC, 0, cost)),
        otherwise=_next_block(budget, cell.clock, cost),
    )
    return cell._replace(transition=transition)


def _look_for_drift(f: BoundMap, cell: Cell, plan: Plan, cost: Any) -> Transition:
    """Look for drift if the exponent is zero, or if an undecided orbit has kept rising."""
    budget = plan.during(cell.clock - 1)
    own, curve = _stored_estimate(cell, budget), cell.regime == Regime.QUASIPERIODIC.value
    suspect = own.neutral | (cell.rising & (cell.regime == Regime.UNDECIDED.value))
    # The later doubts name a cause already.
    suspect &= (cell.doubt <= Doubt.TOO_FEW_STEPS.value) & f.system.must_not_grow.any()
    # The short look misses a trend beneath a slow turn, so it is skipped where there is a sign of one.
    steps = choose(
        cell.rising | choose(curve, cell.shrinking | own.sheared, cell.marginal),
        _long_drift_steps(budget),
        DRIFT_STEPS[0],
    )
    return choose(suspect, Transition(Next.DRIFT, steps, cost), _await_return(cell, plan, cost))


def _await_return(cell: Cell, plan: Plan, cost: Any) -> Transition:
    """Test the recurrence of an orbit that seems to be on a curve."""
    wait = Transition(Next.RECURRENCE, RETURN_STEPS[0], cost)
    return choose(cell.regime == Regime.QUASIPERIODIC.value, wait, _end_or_next_round(cell, plan, cost))


def _end_or_next_round(cell: Cell, plan: Plan, cost: Any) -> Transition:
    """End the cell, or begin its next round if it is undecided. A pinned orbit ends: no step can free it."""
    budget = plan.during(cell.clock)
    again = (
        (cell.regime == Regime.UNDECIDED.value)
        & (cell.doubt != Doubt.PINNED.value)
        & (cell.clock < budget.end)
    )
    return choose(again, _next_block(budget, cell.clock, cost), Transition(DONE, 0, cost))


def _unless_escaped(escape: Array, before: Cell, after: Cell) -> Cell:
    """Take the cell `after` a stage or, if its orbit escaped there, end the one from `before` it."""
    leaving = before._replace(
        transition=Transition(Next.NO_ATTRACTOR, 0, after.transition.cost), regime=escape
    )
    return choose(escape != Regime.PENDING.value, leaving, after._replace(regime=escape))


def _zeros_last(*lags: Array) -> Array:
    """List the lags in their order, with the zeros last."""
    line = jnp.zeros(PROPOSALS, np.int32)
    for lag in reversed(lags):
        line = choose(lag > 0, jnp.append(lag, line[:-1]), line)
    return line


def _stored_estimate(cell: Cell, budget: Round) -> verdicts.Estimate:
    return verdicts.Estimate(cell.mle, cell.scatter, budget.measured.astype(cell.mle.dtype))


def _long_drift_steps(budget: Round) -> Array:
    return jnp.clip(budget.measured, 2 * DRIFT_STEPS[0], DRIFT_STEPS[1])


def _all_populations(f: BoundMap, holds: Array) -> Array:
    """Whether the model can go extinct, and `holds` is true of every bounded population."""
    return (holds | ~(f.system.populations & f.system.bounded)).all() & f.system.can_go_extinct
