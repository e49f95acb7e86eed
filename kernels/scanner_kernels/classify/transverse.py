"""The transverse Lyapunov exponent of an invariant subspace on which an orbit lies exactly.

It is the growth rate of a tangent from which the part along the subspace is removed at every step. Where the
subspace is that of an absent species, it is the species' invasion exponent.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels import matrices
from scanner_kernels.classify.plan import SEGMENTS
from scanner_kernels.classify.verdicts import STANDARD_ERRORS
from scanner_kernels.kernel import (
    DONE,
    LONGEST_RUN,
    Kernel,
    Stage,
    Transition,
    boolean,
    choose,
    integer,
    orbit_kernel,
    real,
    repeat,
)
from scanner_kernels.maps.bound_map import BoundMap
from scanner_kernels.maps.system import System
from scanner_kernels.norms import generic_vector, split_binary

FIRST_SEGMENT = 32
"""Steps. Each further look is four times as long, until the sign is clear or the budget is spent."""

CLEAR = 2.0
"""A look shorter than the budget decides only if the exponent is this many times its uncertainty."""

SHORT_MANTISSA = 8
"""Bits. Rounding brings a variable to rest on a repelling constant only if that is simple, like 0 or 1."""


def may_be_trapped(state: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Say which orbits have variables that are constant, equal or opposite, to the last bit.

    Only so can arithmetic keep an orbit on a set that repels. From any other, rounding frees it.
    """
    sizes = np.sort(np.abs(state), axis=0) if len(state) > 2 else np.abs(state)
    return is_constant(state, start).any(axis=0) | (sizes[1:] == sizes[:-1]).any(axis=0)


def constraints(state: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the P for which P (x − state) = 0 on each such subspace, with shape (columns, rows, cells)."""
    sizes, signs = np.abs(state), np.sign(state)
    leads = np.arange(len(state))[:, None, None] == (sizes[:, None] == sizes[None]).argmax(axis=0)
    return np.eye(len(state))[..., None] - leads * signs[:, None] * signs[None] * ~is_constant(state, start)


def is_constant(state: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Which numbers are as they began, or are so simple that rounding may hold them."""
    last_bits = (1 << np.finfo(state.dtype).nmant - SHORT_MANTISSA) - 1
    return (state == start.astype(state.dtype, copy=False)) | (
        state.view(f"u{state.itemsize}") & last_bits == 0
    )


def transverse_kernel(system: System) -> Kernel:
    """Measure the transverse exponent from `state` on, and find whether the orbit stays `trapped` meanwhile.

    The control is the most steps for one look.
    """
    given, stage = (
        {"projection": real(system, system.dimension, system.dimension)},
        Stage(measure_transverse, 2),
    )
    found = {"trapped": boolean(), "exponent": real(system), "error": real(system)}
    return orbit_kernel("transverse", system, stage, given=given, found=found, controls=integer())


def measure_transverse(f: BoundMap, cell: Any, most_steps: Array, look: Array) -> Any:
    """Take one look, by the method of batch means. An uncounted first segment turns the tangent."""
    origin, longest = cell.state, jnp.minimum(most_steps, LONGEST_RUN) // SEGMENTS
    length = jnp.minimum(FIRST_SEGMENT << 2 * look, longest)

    def across(vector: Array) -> Array:
        return matrices.times(cell.projection, vector)

    def step(t: Array, now: tuple[Any, ...]) -> tuple[Any, ...]:
        state, vector = f.push(now[0], now[1], cell.clock + t)
        doublings, shrink = split_binary(abs(vector := across(vector)).sum())
        return state, vector * shrink, now[2] + doublings

    def segment(j: Array, now: tuple[Any, ...]) -> tuple[Any, ...]:
        state, vector, trapped, total, squares = now
        first = -lax.log(abs(vector).sum()) / math.log(2)
        state, vector, doublings = repeat((j + 1) * length, step, (state, vector, first), j * length)
        rate = (doublings * math.log(2) + lax.log(abs(vector).sum())) / length.astype(origin.dtype)
        rate = jnp.where(j > 0, rate, 0)
        on_it = (across(state) == across(origin)).all()
        return state, vector, trapped & on_it, total + rate, squares + rate**2

    zero = origin.dtype.type(0)
    start = origin, across(jnp.asarray(generic_vector(len(origin)), origin.dtype)), True, zero, zero
    state, vector, trapped, total, squares = repeat(SEGMENTS + 1, segment, start)
    steps, collapsed = (SEGMENTS + 1) * length, (vector == 0).all()
    exponent = jnp.where(collapsed, -math.inf, total / SEGMENTS)
    variance = jnp.maximum(squares - SEGMENTS * exponent**2, 0) / (SEGMENTS - 1)
    error = jnp.where(collapsed, 0, STANDARD_ERRORS * lax.sqrt(variance / SEGMENTS)) + 1 / steps.astype(
        origin.dtype
    )
    again = trapped & (abs(exponent) <= CLEAR * error) & (length < longest)
    transition = Transition(choose(again, 0, DONE), look + 1, steps)
    return cell._replace(
        transition=transition,
        state=state,
        clock=cell.clock + steps,
        trapped=trapped,
        exponent=exponent,
        error=error,
    )
