"""Lyapunov exponents of an orbit that is not a cycle.

The measured steps are cut into equal segments. With G(t) the log of a tangent's growth, each pair of
neighbouring segments gives a slope: the difference of their means of G, over their length. The exponent is
the mean slope, and the slopes' scatter is its uncertainty. On an invariant curve G only oscillates, and the
means cancel that far better than G's two end values would.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.classify.frames import Frame, SingleTangent, Units
from scanner_kernels.classify.orbits import Orbit
from scanner_kernels.classify.plan import Round
from scanner_kernels.kernel import choose, repeat
from scanner_kernels.maps.bound_map import BoundMap
from scanner_kernels.norms import first_word, greater_words, larger, split_binary

QUARTERS = 4
"""Parts of the measurement whose envelopes are compared, to tell steady growth or decay."""

STRIDE = 16
"""Steps between rescalings. In float64 a tangent may then grow or shrink by e^44 in each step."""


class Growth(NamedTuple):
    """A measurement in progress. `tails` and `slopes` have an entry for each growth rate."""

    state: Array
    frame: Any
    tails: Any
    """The part of G that was scaled away in the last segment, less the mean of G there."""
    slopes: Any
    """The sum of the slopes so far."""
    squares: Any
    """The sum of the squares of the first rate's slopes."""
    latest: Any
    """The last of those slopes."""
    jumps: Any
    """The sum of the squares of the differences between each of them and the next."""
    envelope: tuple[Any, ...]
    """The largest size of each variable, in each quarter."""

    @classmethod
    def first(cls, kind: type[Frame], state: Any, scale: Any) -> "Growth":
        zero, zeros = state.dtype.type(0), np.zeros(len(state), state.dtype)
        rates = zeros[:1] if kind is SingleTangent else zeros
        return cls(state, kind.first(scale), rates, rates, zero, zero, zero, (zeros,) * QUARTERS)

    @classmethod
    def shapes(cls, kind: type[Frame], dimension: int, dtype: str) -> "Growth":
        ones = np.ones(dimension, dtype)
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), cls.first(kind, ones, ones))


class _Carry(NamedTuple):
    orbit: Orbit
    frame: Any
    highest: Any


class _Logs(NamedTuple):
    """Within a segment, G = doublings ln 2 + ln(size), and the sum of G = summed ln 2 + ln(product).

    So a segment takes one logarithm, and no division.
    """

    doublings: Any
    summed: Any
    product: Any


def measure_growth(
    f: BoundMap, growth: Growth, units: Units, budget: Round, clock: Array, longest: int, fast: bool = False
) -> tuple[Growth, Array, Array]:
    """Run segments from `clock` on, for about `longest` steps. Return the growth, any escape and the clock.

    A `fast` run rescales the frame only now and then. If that overflows or flushes to zero, the slopes are
    not finite. And a population that was ever −0, huge or undefined makes the escape `INFEASIBLE`, as a
    negative one does. In either case the run must be repeated with care.
    """
    real, populations = growth.state.dtype, f.system.populations
    f, stride = (f.fast(), STRIDE) if fast else (f, 1)
    strides = lax.div(budget.length + (stride - 1), np.int32(stride))

    def step(t: Array, now: _Carry) -> _Carry:
        state, frame = now.frame.pushed(f, now.orbit.state, t, units)
        # A population can peak for only a few steps, so none is skipped.
        if fast:
            highest, orbit = greater_words(now.highest, state), now.orbit._replace(state=state)
        else:
            highest, orbit = larger(now.highest, state), now.orbit.moved(f, state)
        return _Carry(orbit, frame, jnp.where(populations, highest, now.highest))

    def one_segment(j: Array, carry: tuple[Growth, Array]) -> tuple[Growth, Array]:
        growth, begin = carry[0], budget.settled + j * budget.length

        def one_stride(k: Array, carry: tuple[_Carry, _Logs]) -> tuple[_Carry, _Logs]:
            first, logs = begin + k * stride, carry[1]
            now = repeat(lax.min(first + stride, begin + budget.length), step, carry[0], first)
            product = logs.product * now.frame.sizes(units)
            doublings, shrink = split_binary(product)
            doublings += logs.doublings
            highest = jnp.where(populations, now.highest, larger(now.highest, abs(now.orbit.state)))
            return (
                _Carry(now.orbit, now.frame.scaled(shrink), highest),
                _Logs(doublings, logs.summed + doublings, product * shrink),
            )

        zeros = np.zeros(growth.slopes.shape, real)
        start = _Carry(Orbit(growth.state, carry[1]), growth.frame, np.zeros(len(populations), real))
        now, logs = repeat(strides, one_stride, (start, _Logs(zeros, zeros, zeros + 1)))
        highest, lowest = now.highest, now.orbit.lowest
        if fast and populations.any():
            rough, unsigned = first_word(highest)
            proper = (unsigned | ~populations).all() & f.is_moderate(rough) & f.is_moderate(growth.state)
            highest = jnp.where(populations, larger(rough, now.orbit.state), highest)
            lowest = jnp.where(proper, lowest, -1)
        means = (logs.summed * math.log(2) + lax.log(logs.product)) / strides.astype(real)
        slopes = jnp.where(j == 0, 0, (growth.tails + means) / budget.length.astype(real))
        quarter = lax.div(j * QUARTERS, budget.segments)
        return Growth(
            state=now.orbit.state,
            frame=now.frame,
            tails=logs.doublings * math.log(2) - means,
            # Once G is −inf it stays so, where the difference would be NaN.
            slopes=jnp.where(means == -math.inf, means, growth.slopes + slopes),
            squares=growth.squares + slopes[0] ** 2,
            latest=slopes[0],
            jumps=growth.jumps + jnp.where(j < 2, 0, (slopes[0] - growth.latest) ** 2),
            envelope=tuple(
                choose(quarter == q, larger(e, highest), e) for q, e in enumerate(growth.envelope)
            ),
        ), lowest

    first = lax.div(clock - budget.settled, budget.length)
    # A step is about as much longer as the frame has entries.
    longest //= max(leaf.size for leaf in jax.tree.leaves(growth.frame))
    last = lax.min(first + 1 + lax.div(np.int32(longest), budget.length), budget.segments)
    growth, lowest = repeat(last, one_segment, (growth, Orbit.at(f, growth.state).lowest), first)
    return growth, Orbit(growth.state, lowest).escape, budget.settled + last * budget.length
