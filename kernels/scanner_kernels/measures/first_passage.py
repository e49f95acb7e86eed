"""First passage times: the first step of an orbit at which a condition holds."""

import math
from enum import IntEnum
from functools import partial, singledispatch
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.kernel import (
    DONE,
    Kernel,
    Stage,
    Transition,
    choose,
    integer,
    orbit_kernel,
    real,
    repeat,
)
from scanner_kernels.maps.system import System
from scanner_kernels.measures.observables import Observables
from scanner_kernels.measures.windows import REPEATING, Orbits
from scanner_kernels.norms import smaller
from scanner_kernels.regimes import Regime

BLOCKS = 16, 1024
"""The steps of the first block, and of the longest. Each is as long as all before it."""

_NEVER = np.int32(2**31 - 1)


class _Watch(IntEnum):
    """The stages after the first, by what each looks for besides the conditions."""

    NOTHING, ESCAPE, CYCLE = 1, 2, 3


@singledispatch
def first_passages(orbits: Orbits, conditions: Observables) -> np.ndarray:
    """Return a row of steps for each condition, which is infinite where it never holds.

    An orbit that has come to within rounding of its cycle can bring nothing new after one more lap.
    """
    watch, end = np.full(len(Regime), _Watch.NOTHING, np.int32), orbits.clock.copy()
    watch[[Regime.DIVERGED, Regime.INFEASIBLE]] = _Watch.ESCAPE
    if conditions.repeat and not orbits.launch.system.memory_size:
        watch[list(REPEATING)] = _Watch.CYCLE
    end[orbits.among(Regime.DIVERGED, Regime.INFEASIBLE)] = orbits.escaped_by
    given = {"parameters": orbits.parameters, "state": orbits.start, "clock": end}
    given |= {"cycle": orbits.state, "period": orbits.period, "watch": watch.take(orbits.regime)}
    steps = orbits.launch(first_passage_kernel, given, options=(conditions,))["steps"]
    return np.where(steps <= end, steps, np.inf)


def first_passage_kernel(system: System, conditions: Observables) -> Kernel:
    """Follow the orbit from `state`, at step 0, until each condition has held or `clock` is passed.

    `watch` is the stage that does so, and `cycle` a point of any cycle that the orbit will reach. The `steps`
    found may lie beyond `clock`.
    """
    vector = real(system, system.dimension)
    return orbit_kernel(
        f"first passages of {conditions}",
        system,
        Stage(_begin),
        *(Stage(partial(_follow, conditions=conditions, watch=each), carried=2) for each in _Watch),
        given={"state": vector, "cycle": vector, "period": integer(), "watch": integer()},
        kept={"carry": real(system, system.state_size), "seen": vector},
        found={"steps": integer(conditions.count)},
    )


def _begin(f: Any, cell: Any, *_: Any) -> Any:
    begun = cell._replace(carry=f.begin(cell.state), seen=cell.state)
    return begun._replace(steps=_NEVER, transition=Transition(cell.watch))


def _kept_above_zero(f: Any, x: Array, before: Array) -> Array:
    """The state as conditions see it. A population that has dwindled to 0 has only underflowed."""
    if not f.system.populations.any():
        return x
    dwindled = (x == 0) & (before > 0) & (before < f.tolerances.vanished) & f.system.populations
    return jnp.where(dwindled, np.finfo(x.dtype).tiny, x)


def _follow(f: Any, cell: Any, _: Any, done: Array, conditions: Observables, watch: _Watch) -> Any:
    """Take one block of steps, and note the first of them at which each condition holds."""
    steps, number = jnp.clip(done, *BLOCKS), np.dtype(f.system.dtype).type
    reach = f.tolerances.rounding * abs(cell.cycle)

    def look(t: Array, now: Any) -> Any:
        # `count` is that of the steps in this block, and is infinite once the orbit has escaped.
        carry, seen, count, firsts = now
        x = f.position(carry)
        seen = _kept_above_zero(f, x, seen)
        holds = [value > 0 for value in conditions.at(f, seen, t)]
        holds.append((abs(x - cell.cycle) <= reach).all())
        firsts = [
            smaller(first, jnp.where(held, count, math.inf))
            for first, held in zip(firsts, holds, strict=True)
        ]
        if watch is _Watch.ESCAPE:
            count = jnp.where((lax.is_finite(x) & ~((x < 0) & f.system.populations)).all(), count, math.inf)
        return f.step(carry, t), seen, count + 1, firsts

    begun = cell.carry, cell.seen, number(0), [number(math.inf)] * (conditions.count + 1)
    carry, seen, count, firsts = repeat(done + steps, look, begun, done)
    *held, arrived = (
        jnp.where(first < math.inf, done + jnp.minimum(first, BLOCKS[1]).astype(np.int32), _NEVER)
        for first in firsts
    )
    found, last = jnp.minimum(cell.steps, jnp.stack(held)), cell.clock
    if watch is _Watch.CYCLE:
        last = jnp.minimum(last, jnp.minimum(arrived, last) + cell.period)
    ended = (count == math.inf) | (found < _NEVER).all() | (done + steps > last)
    transition = Transition(choose(ended, DONE, watch), done + steps, steps)
    return cell._replace(carry=carry, seen=seen, steps=found, clock=last, transition=transition)
