"""The exponents of a lattice's cycles, with no Jacobian of a large system.

A small system has its monodromy matrix formed. A uniform cycle of a ring or a sheet has a small matrix for
each Fourier mode. Both are exact. Any other cycle gets its largest exponent by Arnoldi's method. In an open
flow, that is checked against the plain growth of a tangent.
"""

import functools
import math
from typing import Any

import numpy as np

from scanner_kernels.classify.cycles import LAST_BITS, may_be_superstable
from scanner_kernels.classify.plan import Round
from scanner_kernels.lattice.classify import krylov
from scanner_kernels.lattice.classify.cells import parts, push_each
from scanner_kernels.lattice.classify.distances import deviations, length, reduced
from scanner_kernels.lattice.operators import INDEX, SHIFT
from scanner_kernels.lattice.space import Space
from scanner_kernels.lattice.stepper import Orbits, Stepper
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.tolerances import TOLERANCES

SMALL = 32
"""The most numbers in a state whose monodromy matrix is formed. Arnoldi's method is faster above."""

PRODUCT_STEPS = 192
"""The steps in a product of Arnoldi's method. Neighbouring modes have almost equal multipliers. A power of
the monodromy matrix parts them, and its steps cost less than a wider Krylov space would. Most periods divide
this number, so that their cells can share the calls of a stepper."""

STRETCHES, STRETCH_PRODUCTS = 4, 8
"""The plain growth of a tangent is taken over so many stretches, each of so many products."""

SAME_GROWTH = 5.0
"""In e-folds over the last stretch. An exponent that is further from that growth was made by rounding."""


@functools.lru_cache(maxsize=8)
def generic_tangents(system: LatticeSystem, count: int = 1) -> np.ndarray:
    """Directions with a part in every mode: (tangent, variable, site).

    The first has a large uniform part too. Else it would take long to show a uniform mode's exponent.
    """
    draws = Space((count * system.state_size,)).draws(0).reshape(count, system.dimension, -1)
    draws[0] += np.cos(1 + math.sqrt(2) * np.arange(system.dimension))[:, None]
    draws.flags.writeable = False
    return draws


def whole_laps(period: np.ndarray, budget: Round) -> np.ndarray:
    """The steps in a product. A short budget has shorter ones, so that the method costs little beside it."""
    span = PRODUCT_STEPS >> ((PRODUCT_STEPS - 1) // int(budget.length)).bit_length()
    return period * -(-max(span, 1) // np.maximum(period, 1))


def largest_exponents(
    stepper: Stepper, cycles: Orbits, period: np.ndarray, scale: np.ndarray, budget: Round
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cycle's largest exponent and its uncertainty, or NaN where the period is 0.

    It is −∞ where the multiplier is rounding error, which shows when the point's last bits change it.
    """
    system, steps = stepper.system, whole_laps(period, budget)

    def largest(points: Orbits, rows: np.ndarray) -> np.ndarray:
        found = np.zeros((2, len(period)))
        found[0] = np.nan
        found[0, rows] = exact_exponents(stepper, points.take(rows), period[rows], scale[rows], 1)[:, 0]
        for some in parts(rows[np.isnan(found[0, rows])], krylov.CHECKS[-1] * system.state_size):
            found[:, some] = _by_arnoldi(stepper, points.take(some), steps[some], scale[some])
        return found

    exponent, error = largest(cycles, np.flatnonzero(period))
    if len(rows := np.flatnonzero(may_be_superstable(exponent.astype(system.dtype), period))):  # type: ignore[arg-type]
        moved = reduced(system, cycles.states * float(1 + LAST_BITS * np.finfo(system.dtype).eps))
        rows = abs(largest(cycles._replace(states=moved), rows)[0] - exponent) * period > math.log(2)
        exponent[rows], error[rows] = -math.inf, 0
    return exponent, error


def exact_exponents(
    stepper: Stepper, cycles: Orbits, period: np.ndarray, scale: np.ndarray, count: int
) -> np.ndarray:
    """Return the leading exponents of the cycles that are small or uniform, and NaN for the others."""
    system, exponents = stepper.system, np.full((len(period), count), np.nan)
    if system.state_size <= SMALL:
        rows, method = np.arange(len(period)), _of_monodromy
    elif system.space.edges is None:
        uniform = length(deviations(system, cycles.states), 1 / scale) <= TOLERANCES[system.dtype].same_point
        rows, method = np.flatnonzero(uniform), _of_modes
    else:
        return exponents
    for some in parts(rows, SMALL * system.state_size):
        moduli, doublings = method(stepper, cycles.take(some), period[some], scale[some])
        leading = moduli.max(axis=1, keepdims=True) if count == 1 else -np.sort(-moduli, axis=1)[:, :count]
        exponents[some] = (np.log(leading) + doublings[:, None] * math.log(2)) / period[some, None]
    return exponents


def _lap(
    stepper: Stepper, cycles: Orbits, tangents: np.ndarray, period: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take the same tangents round every cycle. Return them in one unit, and its power of two."""
    every = np.broadcast_to(tangents, (len(period), *tangents.shape))
    images, doublings = push_each(stepper, cycles, every, scale, period)
    unit = doublings.max(axis=1)
    return images * np.exp2(doublings - unit[:, None])[..., None, None], unit


def _of_monodromy(
    stepper: Stepper, cycles: Orbits, period: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The moduli of all the multipliers, and the power of two that is their unit."""
    n = stepper.system.state_size
    images, doublings = _lap(stepper, cycles, np.eye(n).reshape(n, *cycles.states.shape[1:]), period, scale)
    return krylov.moduli(images.reshape(-1, n, n)), doublings


def _of_modes(
    stepper: Stepper, cycles: Orbits, period: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for uniform cycles, from the Fourier transform of the response to an impulse at one site.

    That presumes that the modes do not mix. A generic tangent tests it, and a cycle that fails gets NaN.
    """
    system = stepper.system
    n, space = system.dimension, system.space
    tangents = np.concatenate(
        [np.eye(n)[..., None] * (np.arange(space.sites) == 0), generic_tangents(system)]
    )
    uniform = cycles._replace(states=np.broadcast_to(cycles.states[..., :1], cycles.states.shape))
    images, doublings = _lap(stepper, uniform, tangents, period, scale)
    before, after = _transform(space, tangents), _transform(space, images)
    responses = after[:, :n] / before[0, 0]
    mixing = np.abs((responses * before[n][:, None]).sum(axis=1) - after[:, n]).max(axis=(1, 2))
    apart = mixing <= TOLERANCES[system.dtype].newton * np.abs(after[:, n]).max(axis=(1, 2))
    moduli = krylov.moduli(np.moveaxis(responses, -1, 1)).reshape(len(period), -1)
    return np.where(apart[:, None], moduli, np.nan), doublings


def _transform(space: Space, fields: np.ndarray) -> np.ndarray:
    """Take the last axis from the sites to the modes. Beyond a no-flux edge lies the mirror image."""
    grid, axes = fields.reshape(*fields.shape[:-1], *space.shape), range(-len(space.shape), 0)
    for axis in axes if not space.periodic else ():
        grid = np.concatenate([grid, np.flip(grid, axis)], axis)
    modes: Any = (..., *map(slice, space.shape))
    return np.fft.fftn(grid, axes=axes)[modes].reshape(fields.shape)


def _by_arnoldi(
    stepper: Stepper, cycles: Orbits, steps: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The largest exponents and their uncertainties, from products of so many steps."""
    system = stepper.system
    tangents, unit = _lap(stepper, cycles, generic_tangents(system), steps, scale)
    # That plain product has rid the vector of all but the leading modes. Its growth is the others' unit.
    first = tangents.reshape(len(steps), -1)

    def product(rows: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        given = vectors.reshape(len(rows), *tangents.shape[1:])
        images, doublings = push_each(stepper, cycles.take(rows), given, scale[rows], steps[rows])
        return images.reshape(vectors.shape) * np.exp2(doublings - unit[rows, None])

    precision, tolerance = np.finfo(system.dtype).eps, TOLERANCES[system.dtype].same_point
    logs, change = krylov.spectral_radii(product, first, float(precision), tolerance)
    exponent = np.where((first == 0).all(axis=1), -math.inf, (logs + unit * math.log(2)) / steps)
    if _may_be_open_flow(system):
        rate, error = _by_growth(stepper, cycles, steps, scale)
        spurious = abs(exponent - rate) * steps * STRETCH_PRODUCTS > SAME_GROWTH
        return np.where(spurious, rate, exponent), np.where(spurious, error, change / steps)
    return exponent, change / steps


def _may_be_open_flow(system: LatticeSystem) -> bool:
    """Whether shifts may carry a disturbance one way, to an edge or a site at which it leaves."""
    return SHIFT in system.operations and (not system.space.periodic or INDEX in system.operations)


def _by_growth(
    stepper: Stepper, cycles: Orbits, steps: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The largest exponents and their uncertainties, from a tangent that is only ever multiplied.

    In an open flow the leading mode is many powers of ten smaller upstream than downstream. A sum of vectors
    puts rounding errors there, which grow on their way and pass for a larger multiplier. A product does not.
    """
    tangents = np.repeat(generic_tangents(stepper.system)[None], len(steps), axis=0)
    logs = np.zeros((STRETCHES, len(steps)))
    for product in range(STRETCHES * STRETCH_PRODUCTS):
        tangents, doublings = push_each(stepper, cycles, tangents, scale, steps)
        size = abs(tangents).max(axis=(1, 2, 3), keepdims=True)
        logs[product // STRETCH_PRODUCTS] += np.log(size.ravel()) + doublings[:, 0] * math.log(2)
        tangents /= size
    rates = logs / (steps * STRETCH_PRODUCTS)
    # Along a chain of equal multipliers, the excess falls only as 1/time.
    return rates[-1], STRETCHES * abs(rates[-1] - rates[-2])
