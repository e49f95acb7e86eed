"""Turing points: where, on a branch of uniform cycles, another mode's multiplier meets the unit circle."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scanner.analysis.lattice.family import LatticeFamily, multipliers_of
from scanner.analysis.local.arclength import Node, Path
from scanner.analysis.local.classification import Bifurcation
from scanner.analysis.local.continua import transverse_multipliers
from scanner.analysis.local.detection import LASTING, is_undefined, locate_zeros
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


class Mode(NamedTuple):
    """One mode at one cycle."""

    number: int
    multipliers: np.ndarray
    multiplicity: int
    """With its twins. 0 if it is not known."""
    critical: complex
    """The multiplier that is nearest to turning stable or unstable."""

    @property
    def kind(self) -> str:
        if abs(self.critical.imag) > DOUBLE:
            return "turing_NS"
        return "turing" if self.critical.real > 0 else "turing_flip"


@dataclass(frozen=True, eq=False, kw_only=True)
class TuringPoint(Bifurcation):
    mode: Mode


def mode_at(
    family: LatticeFamily, x: np.ndarray, p: np.ndarray, period: int, number: int, level: float = 0
) -> Mode:
    """Describe a mode, under the number of the first of its twins. `level` is as in `Watch`."""
    modes, n = family.modes, family.dimension
    eigenvalues = np.nan_to_num(modes.eigenvalues)
    alike = np.flatnonzero(np.abs(eigenvalues - eigenvalues[number]) <= TWINS * abs(eigenvalues[number]))
    [matrices] = family.matrices(x[None], p[None], period, modes.symbols[alike])
    matrix = matrices[alike == number][0]
    rounding = TWINS * np.abs(matrix).max()
    is_twin = (alike == number) | (np.abs(matrices - matrix).max(axis=(1, 2)) <= rounding)
    if modes.parts == 2 and modes.operator:  # The matrix is complex, and its conjugate is a twin's.
        signs = np.repeat([1, -1], n)
        is_twin |= np.abs(matrices - matrix * np.outer(signs, signs)).max(axis=(1, 2)) <= rounding
        if np.abs(matrix[n:, :n]).max() <= rounding:
            matrix = matrix[:n, :n]
    twins, multipliers = alike[is_twin], multipliers_of(matrix)
    critical = multipliers[np.abs(np.abs(multipliers) - 1 - level).argmin()]
    return Mode(int(twins[0]), multipliers, int(modes.multiplicities[twins].sum()), complex(critical))


def uniform_multipliers(cycle: Cycle, section: Section | None) -> np.ndarray:
    """The multipliers of the uniform mode. On a continuum, those across it."""
    return transverse_multipliers(cycle, section) if section else cycle.multipliers


def uniform_excess(cycle: Cycle, section: Section | None) -> float:
    """By how much the largest of them exceeds 1."""
    return float(np.abs(uniform_multipliers(cycle, section)).max() - 1)


class Watch:
    """The least stable mode along a path and, with `every_mode`, each multiplier of each mode."""

    def __init__(self, family: LatticeFamily, path: Path, every_mode: bool = False) -> None:
        self.family, self.path = family, path
        cycles, symbols = (
            [node.cycle for node in path.nodes],
            family.modes.symbols[: None if every_mode else 0],
        )
        x, p = np.array([cycle.x for cycle in cycles]), np.array([cycle.p for cycle in cycles])
        greatest = family.excess(x, p, path.period)[0]
        self._known = dict(zip(cycles, greatest.tolist(), strict=True))
        self._excesses = np.sort(np.abs(multipliers_of(family.matrices(x, p, path.period, symbols)))) - 1
        watched = np.column_stack([greatest, self._excesses.reshape(len(x), -1)])
        self.level = CRITICAL if (np.abs(watched) < ON_CIRCLE).sum(axis=0).max() > LASTING else 0.0
        """The excess over 1 at which a multiplier is unstable. It is not 0 if some stay on the circle."""

    def changes(self) -> list[tuple[float, int]]:
        """Locate where the least stable mode is neutral, on a cycle that is otherwise stable."""
        if not (self.family.has_modes and any(map(self._is_otherwise_stable, self._known))):
            return []
        places = locate_zeros(self.path, self._of_least_stable)
        return [self._checked(s) for s in places if self._is_otherwise_stable(self.path.at(s).cycle)]

    def steps_with_crossings(self) -> list[tuple[int, int, int]]:
        """List the step, the mode and the rank of each crossing. Multipliers that cross together have one."""
        values = self._excesses - self.level
        changed = (values[:-1] * values[1:] <= 0) & (values[1:] != 0)
        changed[:, self.family.like_uniform[: values.shape[1]]] = False
        together = np.abs(np.diff(values, axis=2)) < ON_CIRCLE
        changed[..., :-1] &= ~(together[:-1] & together[1:])
        return [(step, number, rank) for step, number, rank in np.argwhere(changed).tolist()]

    def of_mode(self, number: int, rank: int, node: Node) -> float:
        """The test function of one mode's multiplier, by its place among them in order of modulus."""
        cycle, symbols = node.cycle, self.family.modes.symbols[[number]]
        [[matrix]] = self.family.matrices(cycle.x[None], cycle.p[None], cycle.period, symbols)
        return float(np.nan_to_num(np.sort(np.abs(multipliers_of(matrix)))[rank] - 1 - self.level))

    def point(self, place: float, number: int) -> TuringPoint | None:
        """Classify a mode's crossing. None if its multiplier jumps there, or is the uniform mode's too.

        That of a variable that does not spread may be the same on every mode.
        """
        cycle = self.path.at(place).cycle
        mode = mode_at(self.family, cycle.x, cycle.p, cycle.period, number, self.level)
        gap = np.abs(uniform_multipliers(cycle, self.path.equations.section) - mode.critical).min()
        if not (abs(abs(mode.critical) - 1) < NEUTRAL and gap > ON_CIRCLE) or is_undefined(cycle):
            return None
        angle = {"theta": abs(float(np.angle(mode.critical)))} if mode.kind == "turing_NS" else {}
        return TuringPoint(mode.kind, cycle, angle, mode=mode)

    def _is_otherwise_stable(self, cycle: Cycle) -> bool:
        """Whether the uniform mode is stable, but for any multiplier that the path holds on the circle."""
        equations = self.path.equations
        return uniform_excess(cycle, equations.section) < (DOUBLE if equations.conditions else ON_CIRCLE)

    def _of_least_stable(self, node: Node) -> float:
        known = self._known.get(node.cycle)
        excess = np.nan_to_num(self.family.excess_at(node.cycle)[0]) if known is None else known
        return min(excess, 1) - self.level

    def _checked(self, place: float) -> tuple[float, int]:
        """Try every mode at a zero, and move it if the search had passed over one that crosses sooner."""
        family, step = self.family, min(int(place), len(self.path.nodes) - 2)
        tried = [family.excess_at(self.path.at(place).cycle)[1]]
        while True:
            node = self.path.at(place)
            radii = family.every_radius(node.cycle.x, node.cycle.p, node.cycle.period)
            number = int(np.where(family.like_uniform, 0, radii).argmax())
            test = partial(self.of_mode, number, -1)
            stable = [end for end in (step, step + 1) if test(self.path.nodes[end]) < 0]
            if number in tried or not (stable and test(node) > 0):
                return place, number
            place = self.path.root(test, *sorted((stable[0], place)))
            tried.append(number)


def turing_points(family: LatticeFamily, path: Path) -> tuple[list[tuple[float, TuringPoint]], int]:
    """Locate the Turing points of a branch, with their places, and count those known to be left out."""
    watch = Watch(family, path, every_mode=len(family.modes) <= MOST_MODES)
    places, steps = watch.changes(), watch.steps_with_crossings()
    omitted = len(steps) - len(places) if len(steps) > MOST_CROSSINGS else 0
    for step, number, rank in [] if omitted else steps:
        places.append((path.root(partial(watch.of_mode, number, rank), step, step + 1), number))
    found: list[tuple[float, TuringPoint]] = []
    for place, number in places:
        if (point := watch.point(place, number)) and not any(_are_one(point, other) for _, other in found):
            found.append((place, point))
    return found, omitted


def _are_one(point: TuringPoint, other: TuringPoint) -> bool:
    return (point.mode.number, point.kind) == (other.mode.number, other.kind) and point.cycle.coincides(
        other.cycle
    )
