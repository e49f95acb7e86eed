"""The modes of a space: the patterns that each coupling of a map only multiplies by a number.

A lattice's are its plane waves, or its cosines if no flux crosses the edges. A graph's are the eigenvectors
of its Laplacian. Near a uniform state the map acts on each mode alone, so no large Jacobian is needed.
"""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from scanner_kernels.lattice.graph_spectrum import adjacency_matrix, graph_spectrum, grouped
from scanner_kernels.lattice.operators import LAPLACIAN, MEAN, NEIGHBOURS, SHIFT
from scanner_kernels.lattice.space import Space
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.lattice.uniform import Coupling, ModeMap, responses

SAME = 1e-13
"""Beside the largest: closed forms of eigenvalues that are this close are one, and symbols likewise."""
MOST_UNSEPARATED = 32
"""Sites. Where the couplings share no modes, all the patterns of up to so many are taken at once."""
PROBES = 64
"""States and parameters, of many sizes, at which a map's symmetries are tried."""
SYMMETRIC = 1e-9
"""Relative: a difference between two tangents that is put down to rounding."""
CURVE_POINTS = 401
"""Of the dispersion relation of an endless space."""


class NoSharedModes(ValueError):
    """The couplings of a map share no modes, on a space too large to do without."""


@dataclass(frozen=True, eq=False)
class Modes:
    """The distinct modes other than the uniform one. Each array has a row for each."""

    operator: str | None
    """The formula whose `eigenvalues` these are. None if all the patterns are taken as one mode."""
    eigenvalues: np.ndarray
    multiplicities: np.ndarray
    """0 where it is not known."""
    symbols: np.ndarray
    """As `ModeMap` takes them."""
    layout: np.ndarray
    """The modes' numbers along a line or over a grid, on which neighbours have nearly the same symbols."""
    wavenumbers: np.ndarray | None = None
    """In radians for each site, along each axis of a lattice."""
    errors: np.ndarray | None = None
    """If the eigenvalues are only a sample of the spectrum: how far each may be from a true one."""
    reach: int = 1
    """How many times a symbol may rise and fall along the layout."""
    curve: tuple[np.ndarray, np.ndarray] | None = None
    """Closely spaced eigenvalues from 0 on, and their symbols, if the modes lie on one such curve."""

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @property
    def parts(self) -> int:
        return self.symbols.shape[-1]

    def like_uniform(self, couplings: tuple[Coupling, ...]) -> np.ndarray:
        """Which modes no coupling tells from the uniform one, as those between the parts of a graph."""
        gaps = self.symbols - uniform_symbols(couplings, self.parts)
        return (np.abs(gaps) <= SAME).all(axis=(1, 2, 3))


def uniform_symbols(couplings: tuple[Coupling, ...], parts: int) -> np.ndarray:
    return np.multiply.outer(np.array([each.on_uniform for each in couplings], float), np.eye(parts))


@functools.lru_cache(maxsize=8)
def modes_of(system: LatticeSystem) -> Modes:
    """Find the modes that the map's couplings share on its space."""
    space, mode_map = system.space, ModeMap.of(system)
    couplings, names = mode_map.couplings, {each.name for each in mode_map.couplings}
    if names <= {MEAN}:
        symbols = np.zeros((1, len(couplings), 1, 1))
        return Modes("site_mean(f) - f", -np.ones(1), np.array([space.sites - 1]), symbols, np.arange(1))
    has_cosines = NEIGHBOURS not in names and (space.radius == 1 or LAPLACIAN not in names)
    if space.edges is None and (space.periodic or has_cosines):
        is_even, is_isotropic = _symmetries(mode_map, space) if SHIFT in names else (True, True)
        if is_even or space.periodic:
            return _waves(space, couplings, is_even, is_even and is_isotropic)
    elif SHIFT not in names and (np.ptp(space.degrees) == 0 or not names >= {LAPLACIAN, NEIGHBOURS}):
        return _eigenvectors(space, couplings, normalised=LAPLACIAN not in names)
    return _unseparated(space, couplings)


def _waves(space: Space, couplings: tuple[Coupling, ...], is_even: bool, is_isotropic: bool) -> Modes:
    """List a lattice's modes: one for each eigenvalue if that is all that matters, or else for each wave."""
    waves, counts, layout = _wave_grid(space, is_even)
    if is_isotropic:
        order, firsts = grouped(_laplacian(space, waves), SAME)
        waves, counts = waves[order[firsts]], np.add.reduceat(counts[order], firsts)
        layout = np.arange(len(counts))
    eigenvalues, symbols = _laplacian(space, waves), _wave_symbols(space, couplings, waves, is_even)
    modes, axes = Modes("laplacian(f)", eigenvalues, counts, symbols, layout, waves), len(space.shape)
    if not (shifts := [abs(step) for each in couplings for step in each.offset]):
        return replace(modes, curve=_line(couplings, eigenvalues, 2 * space.radius * axes))
    diagonal = np.outer(np.linspace(0, np.pi, CURVE_POINTS), np.ones(axes))
    curve = _laplacian(space, diagonal), _wave_symbols(space, couplings, diagonal, is_even)
    return replace(modes, reach=max(space.radius, *shifts), curve=curve if layout.ndim == 1 else None)


def _wave_grid(space: Space, is_even: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the wavenumbers, how many waves each stands for, and their layout.

    A wave stands for its complex conjugate too and, in an even map, for each of its mirror images.
    """
    along = []
    for axis, size in enumerate(space.shape):
        turns = np.fft.fftfreq(size) if space.periodic else np.arange(size) / (2 * size)
        is_folded = is_even or axis == 0
        along.append(np.unique(abs(turns), return_counts=True) if is_folded else (turns, np.ones(size, int)))
    grid, counts = (np.stack(np.meshgrid(*each, indexing="ij"), axis=-1) for each in zip(*along, strict=True))
    # The uniform mode's place in the layout is filled by the next mode.
    layout = np.maximum(np.arange(grid[..., 0].size) - 1, 0).reshape(grid.shape[:-1])
    return 2 * np.pi * grid.reshape(-1, len(along))[1:], counts.prod(axis=-1).ravel()[1:], layout


def _laplacian(space: Space, waves: np.ndarray) -> np.ndarray:
    """The Laplacian's eigenvalue on each wave. A wide ring's is the Dirichlet kernel, less its peak."""
    if space.radius == 1:
        return -4 * (np.sin(waves / 2) ** 2).sum(axis=-1)
    width, turns = 2 * space.radius + 1, waves / (2 * np.pi)
    return width * (np.sinc(width * turns) / np.sinc(turns) - 1).sum(axis=-1)


def _wave_symbols(
    space: Space, couplings: tuple[Coupling, ...], waves: np.ndarray, is_even: bool
) -> np.ndarray:
    """The symbols on each wave. In an even map a shift counts as the mean of it and its mirror images."""
    degree = 2 * space.radius * len(space.shape)
    symbols = _real_symbols(couplings, _laplacian(space, waves), degree).astype(float if is_even else complex)
    for k, each in enumerate(couplings):
        if each.offset:
            angles = waves * each.offset
            symbols[:, k, 0, 0] = np.cos(angles).prod(axis=1) if is_even else np.exp(1j * angles.sum(axis=1))
    return symbols if is_even else np.block([[symbols.real, -symbols.imag], [symbols.imag, symbols.real]])


def _real_symbols(couplings: tuple[Coupling, ...], eigenvalues: np.ndarray, degree: float) -> np.ndarray:
    """The symbols of all but shifts, where every site has this degree. Those of shifts are left 0."""
    values = {LAPLACIAN: eigenvalues, NEIGHBOURS: 1 + eigenvalues / degree}
    return np.stack([values.get(each.name, 0 * eigenvalues) for each in couplings], axis=1)[..., None, None]


def _line(
    couplings: tuple[Coupling, ...], eigenvalues: np.ndarray, degree: float
) -> tuple[np.ndarray, np.ndarray]:
    """The curve of symbols that are linear in the eigenvalue. It is finest near 0, where long waves lie."""
    values = eigenvalues.min(initial=0) * np.linspace(0, 1, CURVE_POINTS) ** 2
    return values, _real_symbols(couplings, values, degree)


def _symmetries(mode_map: ModeMap, space: Space) -> tuple[bool, bool]:
    """Say whether a map with shifts is even along each axis, and whether only a wave's eigenvalue matters.

    The operands must be even too: beyond a no-flux edge each is mirrored, whatever it holds.
    """
    local, axes, random = mode_map.local, len(space.shape), np.random.default_rng(0)
    shape = PROBES, local.dimension + local.parameter_count + bool(local.forcing)
    points = random.uniform(-0.25, 1, shape) * 10 ** (random.normal(size=(PROBES, 1)) * random.random(shape))
    points[::2] = np.abs(points[::2])
    x, p = np.split(points[:, None], [local.dimension], axis=2)
    wave = np.array([0.7, 1.1])[:axes]
    mirrored = wave * np.array(list(itertools.product((1, -1), repeat=axes)))
    along_one_axis = np.eye(axes)[0] * 2 * np.arcsin(np.linalg.norm(np.sin(wave / 2)))
    symbols = _wave_symbols(space, mode_map.couplings, np.vstack([mirrored, along_one_axis]), is_even=False)
    v = np.stack([random.normal(size=x.shape), 0 * x], axis=2)
    found = responses(mode_map, (PROBES, len(symbols)), x, p, v, symbols)
    found = np.where(np.isfinite(found).all(axis=(1, 2), keepdims=True), found, 0)
    alike = np.abs(found - found[:, :1]) <= SYMMETRIC * np.abs(found).max(axis=(1, 2), keepdims=True)
    return bool(alike[:, :-1].all()), bool(alike[:, -1].all()) and space.radius == 1


def _eigenvectors(space: Space, couplings: tuple[Coupling, ...], normalised: bool) -> Modes:
    """List a graph's modes. With `neighbours` alone they are those of the normalised Laplacian."""
    eigenvalues, counts, errors = graph_spectrum(space, normalised)
    degree = 1 if normalised else space.degrees[0] or 1
    modes = Modes(
        "neighbours(f) - f" if normalised else "laplacian(f)",
        eigenvalues,
        counts,
        _real_symbols(couplings, eigenvalues, degree),
        np.arange(len(counts)),
        curve=_line(couplings, eigenvalues, degree),
    )
    return modes if counts.all() else replace(modes, errors=errors)


def _unseparated(space: Space, couplings: tuple[Coupling, ...]) -> Modes:
    """Take all the patterns as one mode, whose symbols are the couplings' matrices on them."""
    if space.sites > MOST_UNSEPARATED:
        if not any(each.offset for each in couplings):
            cause = (
                "laplacian and neighbours share no modes where sites differ in degree. Use only one of them"
            )
        elif any(each.name == NEIGHBOURS for each in couplings) or space.radius > 1:
            cause = (
                "at a no-flux edge, shifts share no modes with neighbours or with a radius. Use only shifts"
            )
        else:
            cause = (
                "a shift that is not paired with its mirror image has no modes at a no-flux edge. Use a ring"
            )
        raise NoSharedModes(f"{cause}, or at most {MOST_UNSEPARATED} sites.")
    links, degrees, identity = adjacency_matrix(space).toarray(), space.degrees[:, None], np.eye(space.sites)
    matrices = {
        LAPLACIAN: links - degrees * identity,
        NEIGHBOURS: np.divide(links, degrees, out=identity.copy(), where=degrees != 0),
        MEAN: 0 * identity,
    }
    each = np.array([identity[space.shifted(c.offset)] if c.offset else matrices[c.name] for c in couplings])
    # A pattern is known by how its sites differ from the first.
    symbols = (each[:, 1:, 1:] - each[:, :1, 1:])[None]
    return Modes(None, np.full(1, np.nan), np.zeros(1, int), symbols, np.arange(1))
