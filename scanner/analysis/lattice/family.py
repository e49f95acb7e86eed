"""`LatticeFamily`: the uniform map of a lattice, with the multipliers that its cycles have on each mode."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scanner.analysis.local.family import Cycle, Family
from scanner.analysis.local.multipliers import ON_CIRCLE, TYPES
from scanner.analysis.time_budget import TimeBudget
from scanner.description.scan import Scan
from scanner.errors import InputError
from scanner.models.tracing import trace
from scanner_kernels.backends.pointwise import pointwise
from scanner_kernels.lattice.mode_search import greatest
from scanner_kernels.lattice.modes import NoSharedModes, modes_of, uniform_symbols
from scanner_kernels.lattice.uniform import ModeMap, carried, uniform_image, why_not_uniform
from scanner_kernels.matrices import log_spectral_radius

WIDE, NARROW = 48, 8
"""The width of a search for the least stable mode: at one point, where each call counts, and at many."""
ENTRIES_AT_ONCE = 2**16
"""Of the modes' matrices, so that their table stays in the processor's cache."""
SINK, SOURCE, SADDLE, NONHYPERBOLIC = map(TYPES.index, ("sink", "source", "saddle", "nonhyperbolic"))


class NoTheory(InputError):
    """A lattice has no uniform state, or no modes by which to judge it."""


def uniform_scan(scan: Scan) -> Scan:
    """The scan of the ordinary map that a lattice follows while all its sites are alike."""
    model, system = scan.model, trace(scan.model)
    if reason := why_not_uniform(system):
        raise NoTheory(f"{model.name} has no uniform state to analyse, since {reason}.")
    names, traced = [*model.parameters, *model.drivers], system.traced

    def function(*state: Any, **values: Any) -> Any:
        given = [jnp.asarray(each, float) for each in (*state, *(values[name] for name in names))]
        return tuple(uniform_image(traced, given))

    uniform = replace(model, function=function, space=None, recipe=None)
    return replace(scan, model=uniform, start_formulas={}, start_patterns={}, measures=None)


class LatticeFamily(Family):
    """The family of a lattice's uniform map.

    Its further methods take states x and parameters p as rows, and a `period` as `Family` counts it.
    """

    def __init__(self, scan: Scan, budget: TimeBudget | None = None) -> None:
        self.scan, self.lattice = uniform_scan(scan), trace(scan.model)
        super().__init__(self.scan, budget)
        try:
            self.modes = modes_of(self.lattice)
        except NoSharedModes as cause:
            raise NoTheory(f"The uniform state cannot be analysed mode by mode: {cause}") from None
        self.mode_map = ModeMap.of(self.lattice)
        self.like_uniform = self.modes.like_uniform(self.mode_map.couplings)
        self.has_modes = not self.like_uniform.all()

    def matrices(self, x: np.ndarray, p: np.ndarray, period: int, symbols: np.ndarray) -> np.ndarray:
        """The Jacobian of F^period on the modes with these symbols, as [point, mode, row, column].

        The symbols are [point, mode, …], or the same for every point. Each variable is in units of its size.
        """
        parts, n = symbols.shape[-1], self.dimension
        unit = np.tile(self.chart.size, parts)
        if self.lattice.forcing:
            p = np.pad(p, ((0, 0), (0, 1)))
        shape = len(x), symbols.shape[-4], parts * n
        given = x[:, None, None], p[:, None, None], period * self.stride, np.diag(unit).reshape(-1, parts, n)
        columns = carried(self.mode_map, shape, *given, symbols[..., None, :, :, :])
        return (columns.reshape(*shape, parts * n) / unit).swapaxes(2, 3)

    def radii(
        self, x: np.ndarray, p: np.ndarray, period: int, numbers: np.ndarray, sign: int = 1
    ) -> np.ndarray:
        """The `radius` of the modes with these numbers, which are [point, choice]."""
        found, size = np.empty(numbers.shape), self.modes.parts * self.dimension
        most = max(ENTRIES_AT_ONCE // size**2, 1)
        rows = max(most // max(numbers.shape[1], 1), 1)
        for first in range(0, len(x), rows):
            for column in range(0, numbers.shape[1], most):
                block = slice(first, first + rows), slice(column, column + most)
                matrices = self.matrices(x[block[0]], p[block[0]], period, self.modes.symbols[numbers[block]])
                found[block] = self.radius(matrices, sign)
        return found

    def radius(self, matrices: np.ndarray, sign: int = 1) -> np.ndarray:
        """The spectral radius of each matrix, or with `sign` −1 that of its inverse."""
        if matrices.shape[-1] == 1:
            return np.abs(matrices[..., 0, 0]) ** sign
        if matrices.shape[-1] == 2:
            (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
            discriminant, determinant = ((a - d) / 2) ** 2 + b * c, a * d - b * c
            radius = np.where(
                discriminant < 0, np.sqrt(determinant), np.abs(a + d) / 2 + np.sqrt(discriminant)
            )
            return radius if sign > 0 else np.where(determinant == 0, np.inf, radius / np.abs(determinant))
        if sign < 0:
            regular = np.abs(np.linalg.det(matrices)) > 0
            inverses = np.linalg.inv(np.where(regular[..., None, None], matrices, np.eye(matrices.shape[-1])))
            return np.where(regular, self.radius(inverses), np.inf)
        if self.modes.operator is None:  # Too large to be worth compiling for.
            return np.abs(multipliers_of(matrices)).max(axis=-1)
        return np.exp(_log_radius(self.mode_map, matrices.shape[:-2], matrices))

    def excess(
        self, x: np.ndarray, p: np.ndarray, period: int, sign: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """By how much the greatest of `radii` exceeds 1, and its mode. Those `like_uniform` do not count."""
        if not (self.has_modes and len(x)):
            return np.full(len(x), -1.0), np.zeros(len(x), int)

        def score(numbers: np.ndarray) -> np.ndarray:
            return np.where(self.like_uniform[numbers], 0, self.radii(x, p, period, numbers, sign))

        radius, number = greatest(self.modes, score, len(x), WIDE if len(x) == 1 else NARROW)
        return radius - 1, number

    def excess_at(self, cycle: Cycle) -> tuple[float, int]:
        [excess], [number] = self.excess(cycle.x[None], cycle.p[None], cycle.period)
        return float(excess), int(number)

    def uniform_radius(self, x: np.ndarray, p: np.ndarray, period: int) -> np.ndarray:
        symbols = uniform_symbols(self.mode_map.couplings, self.modes.parts)
        return self.radius(self.matrices(x, p, period, symbols[None]))[:, 0]

    def every_radius(self, x: np.ndarray, p: np.ndarray, period: int) -> np.ndarray:
        """The `radii` of every mode at one point."""
        return self.radii(x[None], p[None], period, np.arange(len(self.modes))[None])[0]

    def with_modes(self, codes: np.ndarray, x: np.ndarray, p: np.ndarray, period: int) -> np.ndarray:
        """Turn the types of cycles of the uniform map, as indices into `TYPES`, into those on the lattice."""
        found = codes.copy()
        for code, sign in (SINK, 1), (SOURCE, -1):
            excess = self.excess(x[rows := codes == code], p[rows], period, sign)[0]
            found[rows] = np.select([excess < -ON_CIRCLE, excess <= ON_CIRCLE], [code, NONHYPERBOLIC], SADDLE)
        return found

    def types(self, z: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self.with_modes(super().types(z, t), self.chart.to_state(z), self.parameters(t), 1)


def multipliers_of(matrices: np.ndarray) -> np.ndarray:
    """The eigenvalues of each matrix, or NaN for one that is not finite."""
    finite = np.isfinite(matrices).all(axis=(-2, -1))[..., None]
    return np.where(finite, np.linalg.eigvals(np.where(finite[..., None], matrices, 0)), np.nan + 0j)


@pointwise(2)
def _log_radius(_: ModeMap, matrix: Array) -> Array:
    return log_spectral_radius(matrix, jnp.ones(len(matrix)))
