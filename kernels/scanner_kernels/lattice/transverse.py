"""The largest Lyapunov exponent across the synchronous state.

It is the greatest value that the master stability function takes on the modes of the space (Pecora and
Carroll, Phys. Rev. Lett. 80, 2109, 1998): the growth of each mode's tangent along the orbit of the uniform
map. That orbit is followed here, whatever the lattice itself does.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner_kernels.backends.pointwise import pointwise
from scanner_kernels.lattice.mode_search import greatest
from scanner_kernels.lattice.modes import modes_of
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.lattice.uniform import ModeMap
from scanner_kernels.norms import generic_vector, split_binary

TOGETHER = 8
"""The modes whose tangents share one computation of the orbit."""
TURNING = 256
"""The last steps of the transient, in which each tangent turns to its fastest direction."""
CELLS_AT_ONCE = 64
"""So that the symbols of all their modes stay in the processor's cache."""
WORK_AT_ONCE = 2**22
"""Steps of all the orbits in one call of compiled code, which cannot be interrupted."""


def transverse_exponents(
    system: LatticeSystem, parameters: np.ndarray, start: np.ndarray, transient: int, steps: int
) -> np.ndarray:
    """Return each cell's exponent. It is NaN where the synchronous orbit escapes, or underflow holds it.

    `parameters` and the lattice's `start` have a column for each cell.
    """
    found = np.empty(start.shape[-1])
    for first in range(0, len(found), CELLS_AT_ONCE):
        cells = slice(first, first + CELLS_AT_ONCE)
        p = np.pad(parameters[: system.parameter_count, cells].T, ((0, 0), (0, int(bool(system.forcing)))))
        with np.errstate(all="ignore"):
            found[cells] = _of_cells(
                system, _one_state(system, start[:, cells]), p.astype(float), transient, steps
            )
    return found


def _one_state(system: LatticeSystem, start: np.ndarray) -> np.ndarray:
    """Average each cell's start over the sites, as [cell, variable].

    The weights are uneven. The plain mean of a wave is a round number, whose orbit is often exceptional.
    """
    states = np.ascontiguousarray(start.reshape(system.space.sites, system.dimension, -1).T, float)
    weights = 2 + system.space.draws(0)
    return states[..., 0] + ((states - states[..., :1]) * weights).sum(axis=2) / weights.sum()


def _of_cells(
    system: LatticeSystem, start: np.ndarray, p: np.ndarray, transient: int, steps: int
) -> np.ndarray:
    """Measure the orbits from these uniform states. Those that are lost are spared the tangents."""
    mode_map, modes, turning = ModeMap.of(system), modes_of(system), min(transient, TURNING)
    n, cells, together = system.dimension, len(start), min(len(modes), TOGETHER)
    begun = _watched(mode_map, start, p, 0, transient - turning)
    ended = _watched(mode_map, begun[:, 0], p, transient - turning, turning + steps)
    # A population that has underflowed to 0 stays there, though it would have grown back.
    held = (start > 0) & (ended[:, 0] == 0) & (ended[:, 2] > 0)
    lost = ~np.isfinite(ended[:, 0]) | (system.populations & (held | (begun[:, 1] + ended[:, 1] > 0)))
    alive = np.flatnonzero(~lost.any(axis=1))

    def score(numbers: np.ndarray) -> np.ndarray:
        groups = -(-numbers.shape[1] // together)
        chosen = numbers.take(np.arange(groups * together), axis=1, mode="clip")
        symbols = modes.symbols[chosen].reshape(len(alive), groups, together, *modes.symbols.shape[1:])
        tangents = np.tile(generic_vector(modes.parts * n), (len(alive), groups, together))
        x, own = np.repeat(begun[alive, None, 0], groups, axis=1), p[alive, None]
        now = np.concatenate([x, tangents, np.zeros((len(alive), groups, together))], axis=2)
        turned = _run(_grown, mode_map, now, own, transient - turning, turning, symbols)
        now = _run(_grown, mode_map, turned, own, transient, steps, symbols)
        before, after = (_log_sizes(rows, n, together) for rows in (turned, now))
        growth = np.where(np.isneginf(after), -np.inf, after - before)
        return growth.reshape(len(alive), -1)[:, : numbers.shape[1]] / steps

    found = np.full(cells, np.nan)
    if len(alive):
        found[alive] = greatest(modes, score, len(alive), TOGETHER)[0]
    return found


def _watched(mode_map: ModeMap, x: np.ndarray, p: np.ndarray, clock: int, steps: int) -> np.ndarray:
    """Follow the orbits alone, and return the three rows of `_advanced` for each."""
    now = np.concatenate([x, 0 * x, 0 * x], axis=1)
    return _run(_advanced, mode_map, now, p, clock, steps).reshape(len(x), 3, -1)


def _run(
    kernel: Any, mode_map: ModeMap, now: np.ndarray, p: np.ndarray, clock: int, steps: int, *more: np.ndarray
) -> np.ndarray:
    """Take a kernel's rows on by so many steps from the step `clock`, in short calls."""
    stretch, p = max(WORK_AT_ONCE // math.prod(now.shape[:-1]), 1), p.copy()
    for done in range(0, steps, stretch):
        if mode_map.local.forcing:
            p[..., -1] = clock + done
        now = kernel(mode_map, now.shape[:-1], now, p, min(stretch, steps - done), *more)
    return now


@pointwise(1, 1, 0)
def _advanced(system: ModeMap, now: Array, p: Array, steps: Array) -> Array:
    """Carry on the state, how often each variable was negative, and the log of its growth while it was 0."""

    def step(p: Array, rows: tuple[Array, ...]) -> tuple[Array, ...]:
        x, negative, growth = rows
        image, rates = jax.jvp(partial(system.step, p=p), (x,), ((x == 0).astype(x.dtype),))
        return image, negative + (image < 0), growth + jnp.log(jnp.where(x == 0, abs(rates), 1))

    return jnp.concatenate(system.iterate(p, steps, step, tuple(now.reshape(3, -1))))


@pointwise(1, 1, 0, 4)
def _grown(system: ModeMap, now: Array, p: Array, steps: Array, symbols: Array) -> Array:
    """Carry on the state, a tangent for each of several modes, and the doublings that each has had."""
    n, together, parts = system.local.dimension, len(symbols), symbols.shape[-1]

    def push(x: Array, p: Array, v: Array, doublings: Array, own: Array) -> tuple[Array, Array, Array]:
        image, tangent = system.push(x, p, v, own)
        more, shrink = split_binary(abs(tangent).sum())
        return image, tangent * shrink, doublings + more

    def step(p: Array, rows: tuple[Array, ...]) -> tuple[Array, ...]:
        x, v, doublings = rows
        return jax.vmap(push, (None, None, 0, 0, 0), (None, 0, 0))(x, p, v, doublings, symbols)

    begun = now[:n], now[n:-together].reshape(together, parts, n), now[-together:]
    return jnp.concatenate([each.ravel() for each in system.iterate(p, steps, step, begun)])


def _log_sizes(now: np.ndarray, n: int, together: int) -> np.ndarray:
    """The log of the length of each tangent in the rows of `_grown`."""
    tangents = now[..., n:-together].reshape(*now.shape[:-1], together, -1)
    return now[..., -together:] * math.log(2) + np.log(np.linalg.norm(tangents, axis=-1))
