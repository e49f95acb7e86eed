"""Fixed points that are not isolated: a line of them, or a continuum of more dimensions.

A memristor's flux gives one, and so does a conserved quantity. Each dimension adds a multiplier of 1. The
others, across the continuum, decide its stability, which may change along it. So it is studied where it meets
a `Section` through the start: the level of each linear conserved quantity, or else the start's own value of
a variable that is free.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scanner.analysis.local.arclength import UNRESOLVED, Node, Path, Window, follow
from scanner.analysis.local.branches import MOST_PATHS, Diagram, MarkedPath, branch_equations
from scanner.analysis.local.classification import Bifurcation, plus_one_kind
from scanner.analysis.local.curves import PLANE, BifurcationCurve, CurveType
from scanner.analysis.local.detection import CROSSING_ERROR, TestFunction, critical_places
from scanner.analysis.local.equations import Equations, Section, null_spaces, nullity
from scanner.analysis.local.family import Cycle, Family
from scanner.analysis.local.multipliers import (
    DOUBLE,
    TYPES,
    critical_multipliers,
    neimark_sacker_test,
    real_multiplier_test,
    type_codes,
)
from scanner.analysis.local.search import is_admissible
from scanner.analysis.results import CycleType

SEEDS = 8
"""Of the singular fixed points at one set of parameters, so many are carried to the section."""
ASIDE = 0.05
"""In chart coordinates. Unlike a multiple root, a continuum also meets the section this far off."""
PREFERENCE = 1e6
"""A variable that is unbounded, or free elsewhere, is taken as free unless it moves this many times less."""
CONSERVED = 1e-11
"""The most that a conserved quantity changes in a step, beside the changes of the variables."""


class ContinuumPoint(NamedTuple):
    """A fixed point, and the section on which it stands for a continuum."""

    cycle: Cycle
    section: Section


def transverse_multipliers(cycle: Cycle, section: Section) -> np.ndarray:
    """The multipliers across a continuum, on the quotient by its tangent space.

    Unlike the eigenvalues of A, they keep all their digits as one passes 1.
    """
    across = np.linalg.svd(cycle.matrix - np.eye(len(cycle.z)))[2][: -len(section.free)]
    return np.linalg.eigvals(across @ cycle.matrix @ across.T).astype(complex)


def transverse_type(cycle: Cycle, section: Section) -> CycleType:
    """The type of a fixed point across its continuum."""
    return TYPES[int(type_codes(transverse_multipliers(cycle, section)))]


def continuum_points(singular: Iterable[Cycle]) -> Iterator[ContinuumPoint]:
    """Carry some of these fixed points along their continua to the section. Each result is yielded once."""
    # The continua on which different variables are zero each get their share of the seeds.
    groups: dict[tuple[float, ...], list[Cycle]] = defaultdict(list)
    for cycle in singular:
        if cycle.period == 1 and 0 < nullity(cycle, 1, UNRESOLVED) < len(cycle.z):
            groups[*cycle.t, *(cycle.z == 0)].append(cycle)
    if not groups:
        return
    family = next(iter(groups.values()))[0].family
    conserved, start = _conserved_quantities(family), family.chart.from_state(family.start)
    preferred, found = family.unbounded.copy(), list[Cycle]()

    def remoteness(cycle: Cycle) -> float:
        levels = conserved @ ((cycle.x - family.start) / family.chart.size)
        return float(np.abs(levels).max()) if len(levels) else cycle.distance(start)

    for cycles in sorted(
        (sorted(group, key=remoteness) for group in groups.values()), key=lambda g: remoteness(g[0])
    ):
        # Half of them are the nearest, from which Newton's method has least far to go.
        for cycle in [*cycles[: SEEDS // 2], *cycles[SEEDS // 2 :: max(2 * len(cycles) // SEEDS, 1)]]:
            if family.budget.expired:
                return
            if point := _on_section(cycle, _section_for(cycle, conserved, preferred), found):
                found.append(point.cycle)
                preferred[list(point.section.free)] = True
                yield point


def _conserved_quantities(family: Family) -> np.ndarray:
    """Rows c, in units of each variable's size, for which the map conserves c x at all parameters."""
    random, n = np.random.default_rng(0), family.dimension
    moves = []
    for t in random.random((4, len(family.spans))):
        x = family.start + family.chart.size * random.uniform(0, 0.5, (2 * n, n))
        moves.append((family.images(x, t, 1) - x) / family.chart.size)
    defined = np.array([move for move in np.vstack(moves) if np.isfinite(move).all()])
    if len(defined) < 2 * n:
        return np.empty((0, n))
    return _null_space(defined / np.maximum(np.abs(defined).max(axis=1, keepdims=True), 1), CONSERVED).T


def _section_for(cycle: Cycle, conserved: np.ndarray, preferred: np.ndarray) -> Section:
    """Choose the section for the continuum through a point: by conserved quantities, then by variables."""
    n = len(cycle.z)
    tangents = null_spaces(cycle.matrix - np.eye(n), nullity(cycle, 1, UNRESOLVED))[1]
    normals = conserved / cycle.family.chart.size
    if not 0 < len(normals) <= tangents.shape[1]:
        normals = normals[:0]
    level = tangents @ _null_space(normals * cycle.unit @ tangents) if len(normals) else tangents
    weights = np.where(preferred, PREFERENCE, 1)[:, None]
    return Section(
        np.vstack([normals, np.eye(n)[_leading(weights * level)]]), tuple(_leading(weights * tangents))
    )


def _null_space(matrix: np.ndarray, tolerance: float | None = None) -> np.ndarray:
    """An orthonormal basis, as columns. `tolerance` is relative to the largest singular value."""
    return np.linalg.svd(matrix)[2][np.linalg.matrix_rank(matrix, rtol=tolerance) :].T


def _leading(tangents: np.ndarray) -> list[int]:
    """The variables that move most independently along these columns, by QR with pivoting."""
    from scipy.linalg import qr  # which is slow to import, and needed only for a continuum

    count = tangents.shape[1]
    return sorted(qr(tangents.T, pivoting=True)[2][:count].tolist()) if count else []


def _on_section(cycle: Cycle, section: Section, known: list[Cycle]) -> ContinuumPoint | None:
    """Solve for the point of a continuum on its section. None if there is none, or it is `known`."""
    family, n = cycle.family, len(cycle.z)
    equations = Equations(family, 1, (), np.arange(len(cycle.u)) < n, section=section)
    held = section.normals[np.count_nonzero(section.normals, axis=1) == 1].any(axis=0)
    guess = np.concatenate([np.where(held, family.chart.from_state(family.start), cycle.z), cycle.t])
    if not (solution := equations.solve(guess)) or any(map(solution.cycle.coincides, known)):
        return None
    point = solution.cycle.with_exact_zeros()
    if nullity(point, 1, UNRESOLVED) != len(section.free) or not is_admissible(point):
        return None
    beside = (replace(equations, section=section._replace(level=level)) for level in (ASIDE, -ASIDE))
    return ContinuumPoint(point, section) if any(each.solve(point.u) for each in beside) else None


def trace_continua(
    singular: Iterable[Cycle],
    axis: int,
    window: Window,
    diagram: Diagram,
    mark: Callable[[Path], MarkedPath] | None = None,
) -> list[MarkedPath]:
    """Follow along one axis each continuum through these fixed points. Add the branches, and return them."""
    known = len(diagram.traced)
    for cycle, section in continuum_points(singular):
        if diagram.holds(cycle):
            continue
        if len(diagram.traced) == MOST_PATHS:
            diagram.complete = False
            break
        equations = replace(branch_equations(cycle.family, 1, axis), section=section)
        solution = equations.on_face_of(cycle).solve(cycle.u)
        if path := solution and follow(equations, solution, window):
            diagram.add(mark(path) if mark else MarkedPath(path, transverse_bifurcations(path, section)))
    return diagram.traced[known:]


def transverse_bifurcations(path: Path, section: Section) -> dict[float, Bifurcation]:
    """Locate where a multiplier across the continuum meets the unit circle. There are no coefficients."""

    def across(node: Node) -> np.ndarray:
        return transverse_multipliers(node.cycle, section)

    def real(value: int, node: Node) -> float:
        return real_multiplier_test(across(node), value)

    tests: list[TestFunction] = [
        partial(real, 1),
        partial(real, -1),
        lambda node: neimark_sacker_test(across(node)),
    ]
    marks: dict[float, Bifurcation] = {}
    for place in critical_places(path, tests, across):
        node = path.at(place)
        plus, minus, angles = critical_multipliers(across(node))
        if not (plus or minus or angles) or any(
            node.cycle.coincides(m.cycle, CROSSING_ERROR) for m in marks.values()
        ):
            continue
        kinds = {(1, 0, 0): _plus_one_kind(path, place, section), (0, 1, 0): "flip", (0, 0, 1): "NS"}
        kind = kinds.get((plus, minus, len(angles)), "degenerate")
        marks[place] = Bifurcation(kind, node.cycle, {"theta": angles[0]} if kind == "NS" else {})
    return marks


def _plus_one_kind(path: Path, place: float, section: Section) -> str:
    """Name a further multiplier of 1.

    Where the branch goes on and no other continuum crosses it, the state drifts along the continuum. That is
    known as a transcritical bifurcation without parameters.
    """
    cycle = path.at(place).cycle
    if nullity(cycle, 1, DOUBLE) > len(section.free):
        left = null_spaces(cycle.matrix - np.eye(len(cycle.z)), len(section.free) + 1)[0]
        push = cycle.jacobian[:, len(cycle.z) :]
        return plus_one_kind(
            cycle, bool(np.linalg.norm(left @ push) <= CROSSING_ERROR * (1 + np.linalg.norm(push)))
        )
    before, after = (
        path.nodes[k].cycle.t
        for k in (max(int(np.ceil(place)) - 1, 0), min(int(place) + 1, len(path.nodes) - 1))
    )
    return "fold" if (before - cycle.t) @ (after - cycle.t) > 0 else "transcritical"


class ContinuumCurve(BifurcationCurve):
    """A curve on which a continuum changes its stability. It has no criticality and no special points."""

    def __init__(self, kind: str, path: Path) -> None:
        self.curve_type, self.kind, self.path, self.marks = CurveType(kind), kind, path, {}
        self.throughout = None

    @classmethod
    def starting(cls, seed: Bifurcation, section: Section) -> "ContinuumCurve | None":
        """Continue a bifurcation of a continuum through the plane. None if that fails."""
        cycle = seed.cycle.with_exact_zeros()
        if seed.kind == "degenerate":
            return None
        kind, angles = seed.kind, critical_multipliers(cycle.multipliers).angles
        conditions, free = CurveType(kind).conditions[:1], np.ones(len(cycle.u), bool)
        equations = Equations(cycle.family, 1, conditions, free, section=section)
        solution = equations.on_face_of(cycle).solve(cycle.u, 2 * np.cos((*angles, 0)[0]))
        path = solution and follow(equations, solution, PLANE)
        return cls(kind, path) if path else None

    def criticality(self, node: Node) -> None:
        return None

    def multipliers(self, node: Node) -> np.ndarray:
        assert self.path.equations.section
        return transverse_multipliers(node.cycle, self.path.equations.section)
