"""Finding every cycle of one period at given parameters, by Newton's method from many seeds."""

from collections.abc import Sequence

import numpy as np

from scanner.analysis.local.chart import coarsened
from scanner.analysis.local.family import ON_EDGE, ORBIT_LENGTH, SAME, Cycle, Family
from scanner.analysis.local.multipliers import CRITICAL, distance_from_one
from scanner_kernels.theory.implicit import PASSES, ImplicitSystem, is_cut_off

RESIDUAL = 1e-12
"""The largest residual of a root, relative to the Jacobian that amplifies its rounding."""
MULTIPLE_ROOT = 1e-4
"""How far rounding scatters the estimates of a triple root."""
ZERO = 1e-7
"""A coordinate this small is tried as an exact zero."""
SMALLEST_SEED = 1e-5
"""Relative to a variable's typical size."""
MOST_ROOTS = 4096
"""At one set of parameters. A map with more has a continuum of them, or an endless row."""
BATCH = 512
"""So many seeds, or roots, are dealt with however little time is left."""
TRUSTED = 1e10
"""Where the iterated map is steeper than this, rounding makes any state look like a root."""
ABSOLUTE_SLOPE = 1e4
"""The most by which a map is taken to amplify the rounding of a variable that is nearly zero."""
WORKING_SET, LARGEST_SET = 2**19, 2**21
"""The entries of the Jacobians that are held at once: by preference, and at most."""
ORBIT_SEEDS = 14
"""States of the start's orbit that are seeds, beside the start itself and a mean."""
CLOUD, CLOUD_WIDTH = 4096, 0.05
"""The orbits that stand in for a chaotic one, and how far beside it they start, in chart coordinates."""
CLOSING = 0.3
"""An orbit that returns this near, in chart coordinates, may be settling on a cycle."""
FULL_SEARCH = 12
"""With more variables than this, the number of seeds falls as the cost of each rises."""


def spread_seeds(family: Family, count: int) -> np.ndarray:
    """Draw states z that cover the region at every scale, and each face where some variables are zero."""
    random = np.random.default_rng(0)
    shape = (count, family.dimension)
    low, high = np.where(family.chart.wrapped, np.array([[0], [2 * np.pi]]), family.region)
    low = np.where(family.confined, np.maximum(low, 0), low)
    fraction = random.random(shape)
    # Half of the seeds lie within a few times the typical size, where most of a model's structure is.
    near_low, near_high = np.clip(-2, low, high), np.clip(2, low, high)
    everywhere = low + (high - low) * fraction
    near = np.where(near_low < near_high, near_low + (near_high - near_low) * fraction, everywhere)
    small = near * SMALLEST_SEED ** random.random(shape)
    style = random.random((count, 1))
    seeds = np.where(style < 0.55, near, np.where(style < 0.8, everywhere, small))
    seeds = np.where(family.chart.wrapped, everywhere, seeds)
    on_face = (random.random((count, 1)) < 0.4) & (random.random(shape) < random.random((count, 1)))
    return np.clip(np.where(on_face, 0, seeds), low, high)


def orbit_seeds(family: Family, samples: np.ndarray) -> np.ndarray:
    """States z from the orbit of the start. In many dimensions they find what spread seeds miss.

    They come from its predictable part, so that rounding does not decide which cycles are found.
    """
    seeds = []
    for orbit, steps in zip(
        family.orbit(family.start, samples), family.predictable_steps(samples), strict=True
    ):
        last = orbit.take(np.arange(steps - ORBIT_SEEDS, steps), axis=0, mode="clip")
        seeds.append([orbit[0], *last, orbit[steps // 2 : steps].mean(axis=0)])
    return family.chart.from_state(coarsened(np.array(seeds)))


def attracting_cycles(family: Family, t: np.ndarray, periods: Sequence[int]) -> list[Cycle]:
    """Find the stable cycles of these periods that the start's orbit comes to, or might with other rounding.

    After a chaotic transient, which attractor an orbit reaches is chance. So a cloud is spread about its
    first states, and followed only for as long as it is predictable. Newton's method does the rest.
    """
    chart, [steps] = family.chart, family.predictable_steps(t[None])
    orbit = coarsened(family.orbit(family.start, t, steps))
    cloud = orbit[-ORBIT_SEEDS:]
    if steps < ORBIT_LENGTH:
        shape = affordable_seeds(family, CLOUD), family.dimension
        centres = chart.from_state(np.resize(orbit[: steps // 2 + 1], shape))
        spread = centres + CLOUD_WIDTH * np.random.default_rng(0).normal(size=shape)
        cloud = family.images(chart.to_state(np.where(family.confined, np.abs(spread), spread)), t, steps)
    found, z = [], chart.from_state(cloud)
    for period in periods:
        later = chart.from_state(family.images(cloud, t, period))
        closing = np.abs(chart.shortest(later - z)).max(axis=1) < CLOSING
        found += find_cycles(family, period, t[None], z[None, closing])[0] if closing.any() else []
    return [cycle for cycle in found if np.abs(cycle.multipliers).max() < 1]


def cut_off_share(family: Family) -> float:
    """The share of a sample of seeds at which a loop in the map does not end within its limit."""
    if not isinstance(family.system, ImplicitSystem):
        return 0.0
    count = max(BATCH * PASSES[0] // family.system.most_passes, ORBIT_SEEDS)
    x = family.chart.to_state(spread_seeds(family, count))
    t = np.random.default_rng(0).random((count, len(family.spans)))
    return float(is_cut_off(family.system, (count,), x, family.parameters(t)).mean())


def affordable_seeds(family: Family, seeds: int) -> int:
    """Reduce a number of seeds for a map of many variables, in which each costs more."""
    return round(seeds * min(1, FULL_SEARCH / family.dimension) ** 2)


def search(family: Family, period: int, samples: np.ndarray, count: int) -> list[list[Cycle]]:
    """Find the cycles at each row t of `samples`, from the start's orbit and `count` spread seeds."""
    spread = spread_seeds(family, affordable_seeds(family, count))
    seeds = np.hstack([orbit_seeds(family, samples), np.tile(spread, (len(samples), 1, 1))])
    return find_cycles(family, period, samples, seeds)


def find_cycles(family: Family, period: int, samples: np.ndarray, seeds: np.ndarray) -> list[list[Cycle]]:
    """For each sample, the cycles of this minimal period in the region that seeds[sample] lead to."""
    roots = distinct(family, solve(family, period, samples, seeds))
    return [_cycles(family, period, t, found) for t, found in zip(samples, roots, strict=True)]


def _cycles(family: Family, period: int, t: np.ndarray, roots: np.ndarray) -> list[Cycle]:
    cycles: list[Cycle] = []
    taken = np.empty((0, family.dimension))
    for z in roots[np.isfinite(roots).all(axis=1)]:
        if (nearest := np.abs(family.chart.shortest(taken - z)).max(axis=1).min(initial=np.inf)) <= SAME:
            continue
        cycle = family.cycle(period, np.concatenate([z, t]))
        if not cycle.defined or not is_admissible(cycle):
            continue
        blur = MULTIPLE_ROOT if is_singular(cycle) else SAME
        if min(cycle.separation, nearest) > blur:
            cycles.append(cycle)
            taken = np.vstack([taken, cycle.points])
    return cycles


def is_admissible(cycle: Cycle) -> bool:
    """Whether the cycle lies in the region, and stays in the domain at every step of a forced map."""
    family = cycle.family
    if not family.contains(cycle.points).all():
        return False
    steps = np.vstack([family.every_step(x, cycle.t) for x in family.chart.to_state(cycle.points)])
    return bool((family.chart.from_state(steps)[:, family.confined] >= -ON_EDGE).all())


def is_singular(cycle: Cycle) -> bool:
    """Whether the cycle is a multiple root, or one of a continuum."""
    return distance_from_one(cycle.multipliers) < CRITICAL


def solve(family: Family, period: int, t: np.ndarray, seeds: np.ndarray, faces: bool = True) -> np.ndarray:
    """The root that each of seeds[cell, seed] leads to at t[cell], or NaN.

    A seed that solves for zero growth rates is not attracted by the roots on the faces, where a species is
    absent. Every other seed does that, or all of them if `faces` is false.
    """
    z = seeds.reshape(-1, family.dimension).copy()
    t = np.repeat(t, seeds.shape[1], axis=0)
    plain = faces & (np.arange(len(z)) % seeds.shape[1] % 2 == 0)
    per_capita = ~plain[:, None] & family.nonnegative
    roots = np.full_like(z, np.nan)
    # The first seeds of every cell go first, so that each cell has had some if the time runs out.
    order = np.arange(len(z)).reshape(seeds.shape[:2]).T.ravel()
    size = BATCH * max(1, WORKING_SET // (BATCH * family.dimension**2 * period))
    size = min(size, LARGEST_SET // family.dimension**2)
    if isinstance(family.system, ImplicitSystem):  # A seed may take as long as thousands of others.
        size = max(BATCH * PASSES[0] // family.system.most_passes, 1)
    for first in range(0, len(z), size):
        if first and family.budget.expired:
            break
        if len(z) > size:
            family.budget.progress(f"period {period * family.stride}, seed {first:,} of {len(z):,}")
        rows = order[first : first + size]
        roots[rows] = _newton(family, period, z[rows], t[rows], per_capita[rows])
    return roots.reshape(seeds.shape)


def _newton(family: Family, period: int, z: np.ndarray, t: np.ndarray, per_capita: np.ndarray) -> np.ndarray:
    ends = family.newton(z, t, period, per_capita)
    z, last_step = ends[:, :-1], ends[:, -1]
    roots = np.full_like(z, np.nan)
    settled = (last_step < MULTIPLE_ROOT) & family.contains(np.where(np.abs(z) < ZERO, 0, z))
    roots[settled] = _confirmed(family, period, z[settled], t[settled])
    return roots


def distinct(family: Family, roots: np.ndarray) -> np.ndarray:
    """Each cell's different roots, as [cell, root, variable] padded with NaN. Exact zeros are preferred."""
    merit = np.where(np.isfinite(roots).all(axis=2), 1 + (roots == 0).sum(axis=2), 0)
    cells = np.arange(len(roots))
    found: list[np.ndarray] = []
    while merit.any() and len(found) < MOST_ROOTS and not (len(found) > BATCH and family.budget.expired):
        best = np.where(merit.max(axis=1, keepdims=True) > 0, roots[cells, merit.argmax(axis=1)], np.nan)
        merit[_largest(np.abs(family.chart.shortest(roots - best[:, None]))) <= SAME] = 0
        found.append(best)
    return np.stack(found, axis=1) if found else roots[:, :0]


def _largest(rows: np.ndarray) -> np.ndarray:
    """The maximum along the last axis. NumPy takes ten times as long over a short one, row by row."""
    return np.ascontiguousarray(np.moveaxis(rows, -1, 0)).max(axis=0)


def _confirmed(family: Family, period: int, z: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The rows of z that are roots, with exact zeros where those are roots too, and NaN for the rest."""

    def error(states: np.ndarray, t: np.ndarray) -> np.ndarray:
        residual, jacobian = family.linearise(states, t, period)
        steepness = np.abs(jacobian).sum(axis=2)
        if period == 1:
            # A variable is rounded in proportion to its size, so a steep slope at zero excuses little.
            relative = (np.abs(jacobian) * np.minimum(np.abs(states), 1)[:, None, :]).sum(axis=2)
            steepness = np.minimum(steepness, relative + ABSOLUTE_SLOPE)
        else:
            steepness = np.where(steepness < TRUSTED, steepness, 0)
        return (np.abs(residual) / (1 + steepness)).max(axis=1, keepdims=True)

    rounded = np.where(np.abs(z) < ZERO, 0, z)
    error_rounded, changed = error(rounded, t), (rounded != z).any(axis=1)
    error_found = error_rounded.copy()
    error_found[changed] = error(z[changed], t[changed])
    # Newton also converges on a point where the map is 0/0. That is a limit, and not a fixed point.
    is_root = (error_found < RESIDUAL) & np.isfinite(error_rounded)
    return np.where(error_rounded < RESIDUAL, rounded, np.where(is_root, z, np.nan))
