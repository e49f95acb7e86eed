"""The smaller and the generalised alignment index, SALI and GALI, of tangents that an orbit carries.

SALI is the shorter of the sum and the difference of two unit tangents (Skokos, J. Phys. A 34, 10029, 2001).
GALI is the volume that k of them span (Skokos, Bountis and Antonopoulos, Physica D 231, 30, 2007).
"""

from functools import singledispatch
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels import matrices
from scanner_kernels.classify.cycles import traverse_cycle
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
from scanner_kernels.maps.bound_map import BoundMap
from scanner_kernels.maps.system import System
from scanner_kernels.measures.windows import Orbits, onward, stretch_end, window_kernel
from scanner_kernels.norms import dot, generic_vector, split_binary
from scanner_kernels.regimes import APERIODIC, Regime

ALIGNED = 16
"""In units of the last place. A smaller angle between tangents is rounding, and the indices are then 0."""

BLOCKS = 32, 512
"""The fewest and the most steps between two looks at whether the tangents have aligned."""


@singledispatch
def alignment_indices(orbits: Orbits, count: int) -> np.ndarray:
    """Return a row of SALI and one of GALI, for `count` tangents after the measured steps."""
    values, cycles = orbits.measured(alignment_kernel, count), orbits.among(Regime.PERIODIC)
    given, periods = orbits.given(cycles), orbits.period[cycles]
    found = orbits.launch(cycle_alignment_kernel, given, orbits.steps, options=(count,), argument=periods)
    values[:, cycles] = found["values"]
    return values


def alignment_kernel(system: System, count: int) -> Kernel:
    """Carry the tangents through the window, or until they have aligned."""

    def prepare(f: BoundMap, cell: Any) -> Any:
        return cell._replace(tangents=_first_tangents(system, count), block=BLOCKS[0])

    def measure(f: BoundMap, cell: Any, _: Array, clock: Array) -> Any:
        last = stretch_end(clock, cell.clock, cell.block)
        state, tangents = _carried(f, cell.carry, cell.tangents, clock, last - clock)
        values = _indices(tangents)
        transition = onward(clock, last, (last >= cell.clock) | ~(values > 0).any())
        block = jnp.minimum(2 * cell.block, BLOCKS[1])
        return cell._replace(
            carry=state, tangents=tangents, block=block, values=values, transition=transition
        )

    return window_kernel(
        f"alignment of {count}",
        system,
        Stage(measure, carried=1 + count),
        real(system, 2),
        one_lap=True,
        regimes=(Regime.UNDECIDED, *APERIODIC),
        kept={"tangents": real(system, count, system.dimension), "block": integer()},
        prepare=prepare,
    )


def cycle_alignment_kernel(system: System, count: int) -> Kernel:
    """Carry the tangents round a cycle, whose period is the argument, for as many steps as the control says.

    The whole laps are a power of the monodromy matrix, which repeated squaring gives in a few products.
    """

    def measure(f: BoundMap, cell: Any, steps: Array, period: Array) -> Any:
        def square(now: Any) -> Any:
            laps, power, tangents = now
            mapped = matrices.each_column(lambda _, v: _rescaled(matrices.times(power, v)), tangents)
            squared = matrices.rescaled(matrices.each_column(lambda _, v: matrices.times(power, v), power))[0]
            return laps >> 1, squared, choose(laps & 1 == 1, mapped, tangents)

        lap = traverse_cycle(f, cell.state, cell.clock, cell.state, period, period)
        begun = lax.div(steps, period), lap.monodromy, jnp.asarray(_first_tangents(system, count))
        tangents = lax.while_loop(lambda now: now[0] > 0, square, begun)[2]
        tangents = _carried(f, cell.state, tangents, cell.clock, lax.rem(steps, period))[1]
        return cell._replace(values=_indices(tangents), transition=Transition(DONE, 0, period))

    name, found = f"alignment of {count} on a cycle", {"values": real(system, 2)}
    return orbit_kernel(name, system, Stage(measure), found=found, controls=integer())


def _first_tangents(system: System, count: int) -> np.ndarray:
    """Orthonormal vectors, in no subspace that a symmetric or decoupled map leaves invariant."""
    normal = generic_vector(system.dimension)
    mirrored = np.eye(len(normal)) - 2 * np.outer(normal, normal) / sum(normal**2)
    return mirrored[:count].astype(system.dtype)


def _carried(f: BoundMap, state: Array, tangents: Array, clock: Array, steps: Array) -> tuple[Array, Array]:
    def push(k: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        x, t = now[0], clock + k
        return f.step(x, t), matrices.each_column(lambda _, v: _rescaled(f.push(x, v, t)[1]), now[1])

    return repeat(steps, push, (state, tangents))


def _rescaled(vector: Array) -> Array:
    return vector * split_binary(abs(vector).sum())[1]


def _normalised(vector: Array) -> tuple[Array, Array]:
    """The vector at unit length, or 0, and the length that it had."""
    size = lax.sqrt(dot(vector, vector))
    return vector * jnp.where(size == 0, 0, 1 / size), size


def _indices(tangents: Array) -> Array:
    """SALI of the first two tangents, and GALI of all, by modified Gram-Schmidt."""
    units = matrices.each_column(lambda _, v: _normalised(v)[0], tangents)
    gali = lax.exp(matrices.gram_schmidt(units, ALIGNED * np.finfo(tangents.dtype).eps)[1].sum())
    sali = jnp.minimum(_normalised(units[0] + units[1])[1], _normalised(units[0] - units[1])[1])
    return jnp.stack([jnp.where(gali == 0, 0, sali), gali])
