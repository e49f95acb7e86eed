"""Classifying an orbit of a fractional map: the stages from its start to its verdict.

    initialise → iterate ⇄ iterate → classify

No cycle is ever reached, so only an escape ends an orbit early. The tangent is carried from the first step,
since it has a memory too. An undecided orbit goes back to `iterate`, if the plan has another round.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.classify.classifier import FIRST_BLOCK, classifier_kernel
from scanner_kernels.classify.plan import Plan, plan_shapes
from scanner_kernels.fractional import verdicts
from scanner_kernels.fractional.iteration import run_block
from scanner_kernels.fractional.measurement import Measurement
from scanner_kernels.fractional.system import FractionalMap, FractionalSystem
from scanner_kernels.kernel import (
    DONE,
    LONGEST_RUN,
    Kernel,
    Stage,
    Transition,
    boolean,
    byte,
    choose,
    first_of,
    header,
    integer,
    real,
)
from scanner_kernels.norms import generic_vector, larger
from scanner_kernels.regimes import Doubt, Regime


class Next(IntEnum):
    """The stages, by their numbers."""

    INITIALISE, ITERATE, CLASSIFY, ESCAPED = range(4)


class Cell(NamedTuple):
    transition: Transition
    visit: Array
    parameters: Array
    start: Array

    state: Any
    memory: Array
    clock: Any
    tangent: Array
    """With its memory."""
    peak: Array
    """The largest size that each variable had before the measurement: its scale."""
    measurement: Measurement

    regime: Any
    doubt: Any
    period: Any
    mle: Any
    mle_error: Any
    lost: Any
    creep: Any
    """About how far each variable still is from its attractor."""

    @property
    def whole(self) -> Array:
        """The state with its memory."""
        return jnp.concatenate([self.state, self.memory])


@classifier_kernel.register
def fractional_classifier(system: FractionalSystem, with_area: bool = False) -> Kernel:
    number, vector = real(system), real(system, system.dimension)
    transition, visit, parameters = header(system)
    cell = Cell(
        transition,
        visit,
        parameters,
        **dict.fromkeys(("start", "state", "peak", "creep"), vector),
        **dict.fromkeys(("clock", "period"), integer()),
        **dict.fromkeys(("regime", "doubt"), byte()),
        **dict.fromkeys(("mle", "mle_error"), number),
        memory=real(system, system.memory_size),
        tangent=real(system, system.state_size),
        measurement=Measurement.shapes(system),
        lost=boolean(system.dimension),
    )
    stages = Stage(initialise), Stage(iterate, carried=2), Stage(classify), Stage(end_escaped)
    found = "regime", "doubt", "period", "mle", "mle_error", "state", "lost", "clock", "peak"
    given = "parameters", "start"
    return Kernel(
        "fractional classifier", system, cell, plan_shapes(system), given, (*found, "memory", "creep"), stages
    )


def initialise(f: FractionalMap, cell: Cell, plan: Plan, _: Array) -> Cell:
    """Set the orbit and its tangent at the start, with nothing to remember."""
    state, memory = jnp.split(f.begin(cell.start), [f.system.dimension])
    direction = generic_vector(len(state)) * jnp.where(state != 0, abs(state), 1)
    return cell._replace(
        transition=Transition(Next.ITERATE),
        state=state,
        memory=memory,
        tangent=jnp.pad(direction, (0, len(memory))),
        peak=abs(state),
    )


def iterate(f: FractionalMap, cell: Cell, plan: Plan, clock: Array) -> Cell:
    """Take one block of the transient, or one segment of the measurement."""
    budget = plan.during(clock)
    measuring, left = clock >= budget.settled, budget.settled - clock
    steps = jnp.clip(4 * jnp.minimum(clock, LONGEST_RUN), FIRST_BLOCK, LONGEST_RUN)
    steps = choose(measuring, budget.length, jnp.minimum(steps, left))
    block = run_block(f, cell.whole, cell.tangent, clock, steps)

    state, memory = jnp.split(block.state, [f.system.dimension])
    peak = choose(measuring, cell.peak, larger(cell.peak, larger(block.highest, -block.lowest)))
    escape, clock = block.escape(f), clock + steps
    stage = first_of(
        (escape != Regime.PENDING.value, Next.ESCAPED),
        (clock < budget.end, Next.ITERATE),
        otherwise=Next.CLASSIFY,
    )
    segment = lax.div(-left, budget.length)
    return cell._replace(
        transition=Transition(stage, clock, steps),
        state=state,
        memory=memory,
        clock=clock,
        tangent=block.tangent,
        peak=peak,
        measurement=cell.measurement.extended(block, verdicts.weights_for(f, peak), segment, budget),
        regime=escape,
    )


def classify(f: FractionalMap, cell: Cell, plan: Plan, clock: Array) -> Cell:
    """Give the verdict at the end of a round, and begin the next if the orbit is undecided."""
    budget = plan.during(clock - 1)
    verdict = verdicts.verdict_on(f, cell.whole, cell.tangent, cell.peak, cell.measurement, budget)
    again = (
        (verdict.regime == Regime.UNDECIDED.value)
        & (verdict.doubt != Doubt.PINNED.value)
        & (clock < plan.during(clock).end)
    )
    stage = first_of(
        (verdict.regime == Regime.DIVERGED.value, Next.ESCAPED), (again, Next.ITERATE), otherwise=DONE
    )
    return cell._replace(transition=Transition(stage, clock, 2 * budget.max_period), **verdict._asdict())


def end_escaped(f: FractionalMap, cell: Cell, plan: Plan, _: Array) -> Cell:
    """End an orbit that has no attractor to describe."""
    undefined: dict[str, Any] = dict.fromkeys(("state", "mle", "mle_error", "creep"), math.nan)
    return cell._replace(transition=Transition(DONE), doubt=Doubt.NONE, period=0, lost=np.False_, **undefined)
