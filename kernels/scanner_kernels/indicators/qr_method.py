"""The leading Lyapunov exponents of an orbit, by the QR method.

A frame of tangents is carried along the orbit and made orthonormal now and then. The exponents are the mean
logarithms of R's diagonal (Benettin, Galgani, Giorgilli and Strelcyn, Meccanica, 1980). The factorisation
costs far more than a step, so it is done only as often as the frame's conditioning needs.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels import matrices
from scanner_kernels.classify.lyapunov import STRIDE
from scanner_kernels.classify.plan import Round
from scanner_kernels.indicators import Launcher
from scanner_kernels.kernel import (
    DONE,
    LONGEST_RUN,
    Kernel,
    Stage,
    Transition,
    choose,
    integer,
    orbit_kernel,
    real,
    repeat,
)
from scanner_kernels.maps.bound_map import BoundMap
from scanner_kernels.maps.system import System
from scanner_kernels.norms import generic_vector

INTERVALS = 16, 8, 4, 2, 1
"""The steps between two factorisations. An orbit takes the first at which rounding does no harm."""

MOST_ROUNDING = {"float64": 1e-10, "float32": 1e-4}
"""What a longer interval than 1 may add to the error of an exponent: far below that of any finite orbit."""

FIRST_STRIDES = 4
"""The first call is short, since an interval that is too long mostly shows at once."""

_MEASURE = 1


class _Controls(NamedTuple):
    segments: Any
    length: Any
    interval: Any


def qr_exponents(
    launch: Launcher, orbits: Mapping[str, np.ndarray], scale: np.ndarray, budget: Round, count: int
) -> np.ndarray:
    """Return so many exponents of each orbit, in the order of the frame, with shape (count, cells).

    Args:
        orbits: Their `parameters`, `state` and `clock`, and the steps that are `skipped` from there.
        scale: Of each variable, or 0 for one to leave out.
        budget: Has the segments that are then measured.
    """
    cells = np.arange(scale.shape[-1])
    exponents = np.empty((count, len(cells)), launch.system.dtype)
    for interval in INTERVALS:
        given = {name: x.take(cells, axis=-1) for name, x in {**orbits, "scale": scale}.items()}
        found = launch(
            qr_kernel, given, _Controls(budget.segments, budget.length, interval), options=(count,)
        )
        exponents[:, cells] = found["rates"]
        cells = cells[~(found["rounding"] <= MOST_ROUNDING[launch.system.dtype])]
    return exponents


def qr_kernel(system: System, count: int) -> Kernel:
    """Measure the growth `rates` of so many tangents, with a bound on the error from `rounding`."""
    n = system.dimension
    return orbit_kernel(
        f"QR method with {count} tangents",
        system,
        Stage(begin_frame),
        Stage(carry_frame, 1 + count),
        given={"scale": real(system, n), "skipped": integer()},
        kept={"frame": real(system, count, n)},
        found={"rates": real(system, count), "rounding": real(system)},
        controls=_Controls(integer(), integer(), integer()),
    )


def begin_frame(f: BoundMap, cell: Any, *_: Any) -> Any:
    """Skip to the measured steps, and set out a frame that shares no direction with an invariant subspace.

    Its first tangent is the classifier's. Each other comes from the one before by a chaotic map.
    """
    steps = jnp.minimum(cell.skipped, LONGEST_RUN)
    state = repeat(steps, lambda k, x: f.step(x, cell.clock + k), cell.state)

    def add(k: Array, now: tuple[Array, Any]) -> tuple[Array, Any]:
        return matrices.with_part(now[0], k, now[1] * cell.scale), 2 * now[1] * now[1] - 1

    first = lax.full_like(cell.frame, 0), generic_vector(len(state)).astype(state.dtype)
    return cell._replace(
        transition=Transition(choose(steps < cell.skipped, 0, _MEASURE), 0, steps),
        state=state,
        clock=cell.clock + steps,
        skipped=cell.skipped - steps,
        frame=repeat(len(cell.frame), add, first)[0],
        rates=0,
        rounding=0,
    )


def carry_frame(f: BoundMap, cell: Any, controls: _Controls, done: Array) -> Any:
    """Take some more strides, after those that are `done`. Give up once rounding has grown too large.

    The weight of a stride rises through the first segment, and falls through the last. That gives the mean
    slope of `classify/lyapunov.py`, so the sum of the exponents fits the classifier's largest.
    """
    (segments, length, interval), dtype = controls, cell.state.dtype
    strides = lax.div(length + (STRIDE - 1), np.int32(STRIDE))
    total, unit = segments * strides, 1 / (strides.astype(dtype) * ((segments - 1) * length).astype(dtype))
    f, weights = f.shifted(cell.clock), jnp.where(cell.scale > 0, 1 / cell.scale, 0)

    def place(stride: Array) -> Array:
        return lax.div(stride, strides) * length + lax.rem(stride, strides) * STRIDE

    def step(t: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        state, frame = now
        return f.step(state, t), matrices.each_column(lambda _, v: f.push(state, v, t)[1], frame)

    def one_stride(stride: Array, now: Any) -> Any:
        begin, end = place(stride), place(stride + 1)
        weight = lax.min(lax.min(stride, total - stride), strides).astype(dtype) * unit

        def one_interval(k: Array, now: Any) -> Any:
            first = begin + k * interval
            state, frame = repeat(lax.min(first + interval, end), step, now[:2], first)
            frame, logs, loss = _orthonormal(f, frame, cell.scale, weights)
            return (
                state,
                frame,
                *choose(stride > 0, (now[2] + weight * logs, now[3] + weight * loss), now[2:]),
            )

        return repeat(lax.div(end - begin + interval - 1, interval), one_interval, now)

    longest = max(FIRST_STRIDES, LONGEST_RUN // (STRIDE * len(cell.frame)))
    last = lax.min(done + jnp.clip(2 * done, FIRST_STRIDES, longest), total)
    zeros = lax.full_like(cell.rates, 0)
    state, frame, rates, rounding = repeat(
        last, one_stride, (cell.state, cell.frame, zeros, cell.rounding), done
    )
    hopeful = (rounding <= MOST_ROUNDING[f.system.dtype]) | (interval == 1)
    transition = Transition(choose(hopeful & (last < total), _MEASURE, DONE), last, place(last) - place(done))
    return cell._replace(
        transition=transition, state=state, frame=frame, rates=cell.rates + rates, rounding=rounding
    )


def _orthonormal(f: BoundMap, frame: Array, scale: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Make a frame orthonormal in scaled variables. Also return the logs of R's diagonal, and their error."""
    frame = matrices.each_column(lambda _, v: v * weights, frame)
    rows = repeat(len(frame), lambda k, sums: sums + abs(matrices.part(frame, k)), lax.full_like(scale, 0))
    # A variable that is reset makes the Jacobian singular. What is left of a direction then is rounding.
    singular, size = ((rows == 0) & (scale > 0)).any(), rows.sum()
    frame, logs = matrices.gram_schmidt(frame, jnp.where(singular, f.tolerances.rounding * size, 0))
    loss = np.finfo(scale.dtype).eps * size * lax.exp(-logs.min())
    return matrices.each_column(lambda _, v: v * scale, frame), logs, loss
