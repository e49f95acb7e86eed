"""Finding every bifurcation curve in a plane: where to pick curves up, and which of them are new."""

import itertools
from collections import deque
from collections.abc import Collection, Iterable
from typing import NamedTuple, cast

import numpy as np

from scanner.analysis.continuation import End
from scanner.analysis.local.arclength import Path
from scanner.analysis.local.branches import MOST_PATHS, Diagram, MarkedPath, sample_points, trace_branches
from scanner.analysis.local.classification import CODIMENSION_ONE, Bifurcation
from scanner.analysis.local.continua import ContinuumCurve, trace_continua
from scanner.analysis.local.curves import PLANE, BifurcationCurve, CurveType
from scanner.analysis.local.detection import CROSSING_ERROR
from scanner.analysis.local.equations import Section
from scanner.analysis.local.family import Cycle, Family
from scanner.analysis.local.search import find_cycles, is_singular, search
from scanner.analysis.local.symmetry import are_symmetric, has_symmetric_copy, remove_retracing

LINES = 9
"""Curves are picked up where they cross this many lines in each direction, the plane's edges included."""
SAMPLES = 5
SEEDS = 96
"""Fixed points are searched for at this many samples on each line, from this many seeds per variable."""
LINE_STEP = 0.06
"""The longest step along those lines, whose branches only give seeds and are never drawn."""
SQUARES = (0.01, 0.05, 0.002)
"""Half the sides of the squares searched around a point of codimension two, until its curves are found."""
TOUCHING = 0.03
"""A curve this near a point leaves it. One of a longer cycle cannot be followed all the way."""
SINGULAR_ENDS = (End.MERGED, End.RESONANCE, End.STALLED, End.DOMAIN)
"""How such a curve can end there."""
SEEDING = PLANE._replace(step=LINE_STEP, largest_multiplier=1.1, first_step=LINE_STEP / 4)
"""For the branches that give seeds. Those of cycles are wanted only until they are clearly unstable."""
PLUS_ONE = ("fold", "transcritical", "pitchfork")
CURVES_THROUGH: dict[str, list[tuple[str, ...]]] = {
    "R1": [PLUS_ONE, ("NS",)],
    "R2": [("flip",), ("NS",)],
    "cusp": [("fold",)],
}
"""The curves through each kind of point whose name does not list them."""


class ExpectedCurve(NamedTuple):
    """A curve that leaves a point, by the point's normal form."""

    origin: str
    cycle: Cycle
    kinds: tuple[str, ...]
    """The curve has one of these."""
    period: int


def emanating_curves(point: Bifurcation) -> list[ExpectedCurve]:
    """List the curves that must leave a point of codimension two, by its kind and its coefficients.

    Kuznetsov, Elements of Applied Bifurcation Theory, chapter 9, has the unfoldings.
    """
    value = point.coefficients.get
    named = [(part,) for part in point.kind.split("_") if part in CODIMENSION_ONE]
    doubled: dict[str, list[tuple[str, ...]]] = {
        "generalized_flip": [PLUS_ONE],
        "transcritical_flip": [PLUS_ONE] * bool(value("e")),
        "pitchfork_flip": [PLUS_ONE] * bool(value("b")),
        "flip_NS": [("NS",)],
        "R2": [("NS",)] * bool(value("c", 0) < 0),
        "fold_flip": [("NS",)] * bool(value("b", 0) * value("e", 0) > 0),
    }
    cycle = point.cycle
    return [
        ExpectedCurve(point.kind, cycle, kinds, factor * cycle.period)
        for factor, curves in ((1, CURVES_THROUGH.get(point.kind, named)), (2, doubled.get(point.kind, [])))
        for kinds in curves
    ]


class Plane:
    """The curves found so far, of the fixed points and of the cycles that have these `periods`."""

    def __init__(self, family: Family, periods: Collection[int]) -> None:
        self.family, self.periods, self.diagram = family, periods, Diagram()
        self.missing: list[ExpectedCurve] = []
        """Curves that should exist and were not found."""
        self.unasked: list[ExpectedCurve] = []
        """Curves that exist and have a period that was not asked for."""
        self.singular: list[Cycle] = []
        """Cycles that could not be followed, because of a multiplier of 1."""
        self.continua: list[MarkedPath] = []
        """The branches, along the lines, of the fixed points that are not isolated."""
        self._expected: deque[ExpectedCurve] = deque()
        self._corners: deque[Cycle] = deque()

    @property
    def curves(self) -> list[BifurcationCurve]:
        return cast(list[BifurcationCurve], self.diagram.traced)

    def trace_from_lines(self, period: int) -> None:
        """Trace the curves of one period that cross a grid of lines."""
        family = self.family
        for axis in (0, 1):
            samples = _on_lines(axis, sample_points(SAMPLES), sample_points(LINES)).reshape(-1, 2)
            found = self._search(period, samples, SEEDS * min(family.dimension, 8))
            self.singular += filter(is_singular, itertools.chain(*found))
            for first in range(0, len(found), SAMPLES):
                seeds = filter(_is_wanted, itertools.chain(*found[first : first + SAMPLES]))
                self.trace_through(self._branches(seeds, axis))
            self._trace_continua(filter(is_singular, itertools.chain(*found)), axis)

    def _trace_continua(self, singular: Iterable[Cycle], axis: int) -> None:
        """Trace the curves of the continua through these cycles, from their branches along one axis."""
        branches = self._continua(singular, axis)
        self.continua += branches
        for branch in branches:
            section = branch.path.equations.section
            assert section
            for seed in branch.marks.values():
                if self.diagram.holds(seed.cycle) or self.family.budget.expired:
                    continue
                if curve := self._continuum_curve(seed, section):
                    self.diagram.add(curve)
                else:
                    self.diagram.lost.append(seed.cycle)

    def trace_from_cycles(self, cycles: Iterable[Cycle]) -> None:
        """Trace the curves that are met from each cycle, along either axis."""
        for cycle, axis in itertools.product(cycles, (0, 1)):
            self.trace_through(self._branches([cycle], axis))

    def trace_emanating(self) -> None:
        """Trace the curves that leave the points found so far, those that leave their points, and so on."""
        while (self._expected or self._corners) and not self.family.budget.expired:
            if self._corners:
                cycle = self._corners.popleft()
                self._search_around(cycle, cycle.period, SQUARES[0])
                continue
            expected = self._expected.popleft()
            if expected.period != expected.cycle.period and expected.period not in self.periods:
                self.unasked.append(expected)
                continue
            for half_side in SQUARES:
                if not self.has_curve(expected):
                    self._search_around(expected.cycle, expected.period, half_side, expected.kinds)
            if not self.has_curve(expected) and not self.family.budget.expired:
                self.missing.append(expected)

    def has_curve(self, expected: ExpectedCurve) -> bool:
        """Whether a curve that has been traced is the expected one."""
        return any(
            curve.kind in expected.kinds
            and curve.path.period == expected.period
            and _touches(curve.path, expected)
            for curve in self.curves
        )

    def trace_through(self, line: Diagram, kinds: Collection[str] = ()) -> None:
        """Trace the new curves through the points of a line. Those of these `kinds` need not be stable."""
        diagram, budget = self.diagram, self.family.budget
        diagram.complete &= line.complete
        for seed in line.points:
            if budget.expired:
                return
            sides = [seed.cycle, *([seed.across] if seed.across and seed.across.defined else [])]
            if not (seed.kind in kinds or any(map(_is_wanted, sides))):
                continue
            if self._is_known(seed, curve_type := CurveType.of(seed)):
                continue
            if len(diagram.traced) == MOST_PATHS:
                diagram.complete = False
                return
            period = seed.cycle.period * self.family.stride
            budget.progress(f"{len(diagram.traced)} done, now {curve_type.kind} of period {period}")
            if curve := self._curve(seed, curve_type):
                self._add(curve)
            elif not budget.expired:
                diagram.lost.append(seed.cycle)

    # What depends on the kind of map. `fractional.curves.LimitPlane` has its own.

    def _search(self, period: int, samples: np.ndarray, count: int) -> list[list[Cycle]]:
        return search(self.family, period, samples, count)

    def _branches(self, seeds: Iterable[Cycle], axis: int) -> Diagram:
        return trace_branches(seeds, axis, SEEDING)

    def _continua(self, singular: Iterable[Cycle], axis: int) -> list[MarkedPath]:
        return trace_continua(singular, axis, SEEDING, Diagram())

    def _curve(self, seed: Bifurcation, curve_type: CurveType) -> BifurcationCurve | None:
        return BifurcationCurve.through(seed, curve_type)

    def _continuum_curve(self, seed: Bifurcation, section: Section) -> BifurcationCurve | None:
        return ContinuumCurve.starting(seed, section)

    def _is_known(self, seed: Bifurcation, curve_type: CurveType) -> bool:
        """Whether a known curve passes through the seed, or through a symmetric copy of it."""
        rare = seed.kind != curve_type.kind
        paths = [c.path for c in self.curves if rare or c.curve_type.conditions == curve_type.conditions]
        if any(path.passes_through(seed.cycle) for path in paths):
            return True
        twin = any(has_symmetric_copy(path, seed.cycle, seed.across) for path in paths)
        self.diagram.has_twins |= twin
        return twin

    def _add(self, curve: BifurcationCurve) -> None:
        """Take in a curve, and queue the curves and corners that its new points lead to."""
        diagram = self.diagram
        diagram.has_twins |= remove_retracing(curve)
        known = list(diagram.points)
        for point in diagram.add(curve):
            if any(other.kind == point.kind and are_symmetric(other.cycle, point.cycle) for other in known):
                diagram.points.remove(point)
                diagram.has_twins = True
            elif _is_wanted(point.cycle):
                known.append(point)
                self._expected.extend(emanating_curves(point))
                if point.kind == "degenerate":
                    self._corners.append(point.cycle)
        self._corners += filter(_is_wanted, curve.path.ending(End.BORDER).values())

    def _search_around(
        self, cycle: Cycle, period: int, half_side: float, kinds: Collection[str] = ()
    ) -> None:
        """Follow the branches on the sides of a small square, which every curve from the point must cross."""
        square = SEEDING._replace(
            low=np.maximum(cycle.t - half_side, 0),
            high=np.minimum(cycle.t + half_side, 1),
            largest_multiplier=np.inf,
            first_step=PLANE.first_step,
        )
        # Cycles born in a fold lie at the square root of the distance from it.
        random = np.random.default_rng(0)
        offsets = random.normal(size=(32, len(cycle.z))) * half_side ** random.uniform(0.25, 1, (32, 1))
        seeds = np.vstack([cycle.z, cycle.z + offsets, np.where(cycle.z == 0, 0, cycle.z + offsets)])
        corners = square.low + np.outer(sample_points(2), square.high - square.low)
        for axis in (0, 1):
            for side in _on_lines(axis, corners[:, axis], corners[:, 1 - axis]):
                near = [
                    found
                    for length in {cycle.period, period}
                    for cycles in find_cycles(self.family, length, side, np.array([seeds] * len(side)))
                    for found in cycles
                    if found.distance(cycle.z) < 5 * half_side**0.5
                ]
                self.trace_through(trace_branches(near, axis, square, {period}), kinds)


def _touches(path: Path, expected: ExpectedCurve) -> bool:
    """Whether a curve comes to a point, or to its twin."""
    cycle = expected.cycle
    if expected.period == cycle.period:
        return any(True for _ in path.places_near(cycle, CROSSING_ERROR)) or has_symmetric_copy(path, cycle)
    return any(np.abs(last.t - cycle.t).max() < TOUCHING for last in path.ending(*SINGULAR_ENDS).values())


def _is_wanted(cycle: Cycle) -> bool:
    """Whether to trace a cycle's curves. Of longer cycles, only those that are stable show in a scan."""
    return cycle.period == 1 or not cycle.unstable_count()


def _on_lines(axis: int, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Samples t, as [line, sample, axis], on lines that run parallel to one axis."""
    samples = np.stack(np.meshgrid(along, across), axis=-1)
    return samples if axis == 0 else samples[..., ::-1]
