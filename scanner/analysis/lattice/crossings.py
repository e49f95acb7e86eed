"""Turing points: where, on a branch of uniform cycles, another mode's multiplier meets the unit circle."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scanner.analysis.lattice.family import LatticeFamily, multipliers_of
from scanner.analysis.local.arclength import Node, Path
from scanner.analysis.local.classification import Bifurcation
from scanner.analysis.local.continua import transverse_multipliers
from scanner.analysis.local.detection import is_undefined, locate_zeros
from scanner.analysis.local.equations import Section
from scanner.analysis.local.family import Cycle
from scanner.analysis.local.multipliers import CRITICAL, DOUBLE, ON_CIRCLE

MOST_MODES = 256
"""Of a space with more distinct modes, only the least stable one is watched."""
MOST_CROSSINGS = 32
"""On one branch. Of more, only those at which its stability changes are listed."""
TWINS = 1e-12
"""Relative: modes whose matrices differ by less are the same but for rounding."""
NEUTRAL = 2 * CRITICAL
"""A located multiplier is this near the unit circle, whatever the `level` of its `Watch`."""
REAL = 1e-7
"""A multiplier on the unit circle whose imaginary part is less is real."""


class Mode(NamedTuple):
    """One mode at one cycle."""

    number: int
    multipliers: np.ndarray
    multiplicity: int
    """With its twins. 0 if it is not known."""

    @property
    def critical(self) -> complex:
        """The multiplier nearest to the unit circle."""
        return complex(self.multipliers[np.abs(np.abs(self.multipliers) - 1).argmin()])

    @property
    def kind(self) -> str:
        return (
            "turing_NS"
            if abs(self.critical.imag) > REAL
            else "turing"
            if self.critical.real > 0
            else "turing_flip"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class TuringPoint(Bifurcation):
    mode: Mode


def mode_at(family: LatticeFamily, x: np.ndarray, p: np.ndarray, period: int, number: int) -> Mode:
    """Describe a mode, under the number of the first of its twins."""
    modes, n = family.modes, family.dimension
    gaps = np.abs(np.nan_to_num(modes.eigenvalues - modes.eigenvalues[number]))
    alike = np.flatnonzero(gaps <= TWINS * abs(np.nan_to_num(modes.eigenvalues[number])))
    [matrices] = family.matrices(x[None], p[None], period, modes.symbols[alike])
    matrix = matrices[alike == number][0]
    rounding = TWINS * np.abs(matrix).max()
    is_twin = (alike == number) | (np.abs(matrices - matrix).max(axis=(1, 2)) <= rounding)
    if modes.parts == 2 and modes.operator:  # The matrix is complex, and its conjugate is a twin's.
        signs = np.repeat([1, -1], n)
        is_twin |= np.abs(matrices - matrix * np.outer(signs, signs)).max(axis=(1, 2)) <= rounding
        if np.abs(matrix[n:, :n]).max() <= rounding:
            matrix = matrix[:n, :n]
    return Mode(
        int(alike[is_twin][0]), multipliers_of(matrix), int(modes.multiplicities[alike[is_twin]].sum())
    )


def uniform_excess(cycle: Cycle, section: Section | None) -> float:
    """By how much the uniform mode's largest multiplier exceeds 1. On a continuum, that across it."""
    return float(np.abs(transverse_multipliers(cycle, section) if section else cycle.multipliers).max() - 1)


class Watch:
    """The least stable mode along a path."""

    def __init__(self, family: LatticeFamily, path: Path) -> None:
        self.family, self.path = family, path
        self.cycles = [node.cycle for node in path.nodes]
        self.x, self.p = np.array([c.x for c in self.cycles]), np.array([c.p for c in self.cycles])
        excess = family.excess(self.x, self.p, path.period)[0]
        self._known = dict(zip(self.cycles, excess.tolist(), strict=True))
        self.level = CRITICAL if (np.abs(excess) < ON_CIRCLE).sum() > 2 else 0.0
        """The excess at which a mode is unstable. It is not 0 if multipliers stay on the unit circle."""

    def changes(self) -> list[tuple[float, int]]:
        """Locate where the least stable mode is neutral, on a cycle that is otherwise stable."""
        if not (self.family.has_modes and any(map(self._is_otherwise_stable, self.cycles))):
            return []
        nodes = {place: self.path.at(place) for place in locate_zeros(self.path, self._test)}
        return [
            self._checked(place)
            for place, node in nodes.items()
            if self._is_otherwise_stable(node.cycle) and abs(self._test(node)) < CRITICAL
        ]

    def _is_otherwise_stable(self, cycle: Cycle) -> bool:
        """Whether the uniform mode is stable, but for any multiplier that the path holds on the circle."""
        equations = self.path.equations
        return uniform_excess(cycle, equations.section) < (DOUBLE if equations.conditions else ON_CIRCLE)

    def _test(self, node: Node) -> float:
        known = self._known.get(node.cycle)
        return min(self.family.excess_at(node.cycle)[0] if known is None else known, 1) - self.level

    def _checked(self, place: float) -> tuple[float, int]:
        """Try every mode at a zero, and move it if the search had passed over one that crosses sooner."""
        while True:
            cycle, low = self.path.at(place).cycle, min(int(place), len(self.cycles) - 2)
            radii = self.family.every_radius(cycle.x, cycle.p, cycle.period)
            number = int(np.where(self.family.like_uniform, 0, radii).argmax())
            test = partial(self.of_mode, number, -1)
            ends = [end for end in (low, low + 1) if test(self.path.nodes[end]) < 0]
            if radii[number] - 1 - self.level < TWINS or not ends:
                return place, number
            if (moved := self.path.root(test, *sorted((ends[0], place)))) == place:
                return place, number
            place = moved

    def of_mode(self, number: int, rank: int, node: Node) -> float:
        """The test function of one mode's multiplier, by its place among them in order of modulus."""
        cycle, symbols = node.cycle, self.family.modes.symbols[[number]]
        [[matrix]] = self.family.matrices(cycle.x[None], cycle.p[None], cycle.period, symbols)
        return float(np.nan_to_num(np.sort(np.abs(multipliers_of(matrix)))[rank] - 1 - self.level))

    def steps_with_crossings(self) -> list[tuple[int, int, int]]:
        """List the step, the mode and the rank of each crossing. Multipliers that cross together have one."""
        family = self.family
        matrices = family.matrices(self.x, self.p, self.path.period, family.modes.symbols)
        values = np.sort(np.abs(multipliers_of(matrices)), axis=2) - 1 - self.level
        changed = (values[:-1] * values[1:] <= 0) & (values[1:] != 0) & ~family.like_uniform[:, None]
        changed &= np.maximum(np.abs(values[:-1]), np.abs(values[1:])) > ON_CIRCLE
        together = np.abs(np.diff(values, axis=2)) < ON_CIRCLE
        changed[..., :-1] &= ~(together[:-1] & together[1:])
        return [(step, number, rank) for step, number, rank in np.argwhere(changed).tolist()]


def turing_points(family: LatticeFamily, path: Path) -> tuple[dict[float, list[TuringPoint]], int]:
    """Locate the Turing points of a branch, by place, and count those that are known to be left out."""
    watch, found = Watch(family, path), dict[float, list[TuringPoint]]()
    places = watch.changes()
    steps = watch.steps_with_crossings() if family.has_modes and len(family.modes) <= MOST_MODES else []
    if is_crowded := len(steps) > MOST_CROSSINGS:
        steps, omitted = [], len(steps) - len(places)
    places += [
        (path.root(partial(watch.of_mode, number, rank), k, k + 1), number) for k, number, rank in steps
    ]
    for place, number in places:
        cycle = path.at(place).cycle
        mode = mode_at(family, cycle.x, cycle.p, cycle.period, number)
        known = (
            (each.mode.number, each.kind) == (mode.number, mode.kind) and each.cycle.coincides(cycle)
            for points in found.values()
            for each in points
        )
        if is_turing(cycle, mode) and not any(known):
            angle = {"theta": abs(float(np.angle(mode.critical)))} if mode.kind == "turing_NS" else {}
            found.setdefault(place, []).append(TuringPoint(mode.kind, cycle, angle, mode=mode))
    return found, omitted if is_crowded else 0


def is_turing(cycle: Cycle, mode: Mode) -> bool:
    """Whether a multiplier is on the unit circle, and has not jumped over it or come with the uniform one.

    The multiplier of a variable that does not spread may be the same on every mode.
    """
    is_own = np.abs(cycle.multipliers - mode.critical).min() > ON_CIRCLE
    return bool(abs(abs(mode.critical) - 1) < NEUTRAL and is_own and not is_undefined(cycle))
