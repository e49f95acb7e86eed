"""Following cycles along one parameter, and locating their bifurcations."""

import heapq
import itertools
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field

import numpy as np

from scanner.analysis.continuation import End
from scanner.analysis.local.arclength import Path, Window, follow
from scanner.analysis.local.branch_switching import (
    SWITCHING_DISTANCE,
    continue_across_border,
    switch_branch,
)
from scanner.analysis.local.classification import Bifurcation
from scanner.analysis.local.detection import (
    CROSSING_ERROR,
    TestFunction,
    detect_bifurcations,
    is_beside_branch_point,
)
from scanner.analysis.local.equations import Equations
from scanner.analysis.local.family import ON_EDGE, SAME, Cycle, Family, other_sides
from scanner.analysis.local.multipliers import neimark_sacker_test, real_multiplier_test
from scanner.analysis.local.search import is_admissible, is_singular

MOST_PATHS = 200
"""A map with an endless row of fixed points has to be cut off somewhere."""
OFFSET = (5**0.5 - 1) / 2
"""Samples are offset by an irrational share of their spacing, since round values are often degenerate."""

TEST_FUNCTIONS: tuple[TestFunction, ...] = (
    lambda node: neimark_sacker_test(node.cycle.multipliers),
    lambda node: real_multiplier_test(node.cycle.multipliers, 1),
    lambda node: real_multiplier_test(node.cycle.multipliers, -1),
)


@dataclass(eq=False)
class MarkedPath:
    """A path with the bifurcations on it, each by its place."""

    path: Path
    marks: dict[float, Bifurcation]


@dataclass(eq=False)
class Diagram:
    """Paths, and the distinct bifurcations on them."""

    traced: list[MarkedPath] = field(default_factory=list)
    points: list[Bifurcation] = field(default_factory=list)
    complete: bool = True
    """False if there were more paths than `MOST_PATHS`."""
    lost: list[Cycle] = field(default_factory=list)
    """Seeds from which no path could be followed."""
    outward: list[Cycle] = field(default_factory=list)
    """The points whose new branches lie outside the domain or the axes."""
    has_twins: bool = False
    """Whether a path or a point was left out because it is the mirror image of another."""

    def add(self, traced: MarkedPath) -> list[Bifurcation]:
        """Take in a path, and return those of its bifurcations that are new."""
        self.traced.append(traced)
        known = len(self.points)
        for point in traced.marks.values():
            # A degenerate point has no regular equations, so each path places it a little differently.
            within = CROSSING_ERROR if point.kind == "degenerate" else SAME
            if not any(p.kind == point.kind and p.cycle.coincides(point.cycle, within) for p in self.points):
                self.points.append(point)
        return self.points[known:]

    def holds(self, cycle: Cycle) -> bool:
        """Whether the cycle lies on a path that is already known."""
        return any(known.path.passes_through(cycle) for known in self.traced)


def sample_points(count: int) -> np.ndarray:
    """Spread values of t over [0, 1], the first and last of them close to its ends."""
    return np.concatenate([[OFFSET / 500], (np.arange(count - 2) + OFFSET) / (count - 2), [1 - OFFSET / 500]])


def marked_branch(path: Path) -> MarkedPath:
    """Locate the bifurcations of a branch."""
    return MarkedPath(path, detect_bifurcations(path, TEST_FUNCTIONS) | _collisions(path))


def trace_branches(
    seeds: Iterable[Cycle],
    axis: int,
    window: Window,
    doubled: Container[int] = (),
    diagram: Diagram | None = None,
    mark: Callable[[Path], MarkedPath] = marked_branch,
    switch: Callable[..., Iterable[list[Cycle]]] = switch_branch,
) -> Diagram:
    """Follow the branches through the seeds along one axis, and switch to those that leave them.

    At a flip the new branch is followed if its period is among `doubled`. All go into any given `diagram`.
    """
    diagram, order = diagram or Diagram(), itertools.count()
    # The most stable go first, since they are what a scan shows, and the time may not reach to all.
    waiting = sorted((seed.unstable_count(), next(order), seed) for seed in seeds)
    while waiting:
        seed = heapq.heappop(waiting)[-1]
        family = seed.family
        if family.budget.expired:
            break
        if diagram.holds(seed):
            continue
        if len(diagram.traced) == MOST_PATHS:
            diagram.complete = False
            break
        if len(family.spans) == 1:
            family.budget.progress(f"{len(diagram.traced)} done, period {seed.period * family.stride}")
        equations = branch_equations(family, seed.period, axis).on_pieces(seed.itinerary)
        solution = None if is_singular(seed) else equations.on_face_of(seed).solve(seed.u)
        if not (path := solution and follow(equations, solution, window)):
            diagram.lost.append(seed)
            continue
        traced = mark(path)
        known = [*diagram.points, *traced.marks.values()]
        traced.marks = {
            place: point for place, point in traced.marks.items() if not is_beside_branch_point(point, known)
        }
        new = diagram.add(traced)
        for place, point in traced.marks.items():
            if point.kind == "border_collision":
                for cycle in continue_across_border(point.cycle, equations):
                    heapq.heappush(waiting, (-1, next(order), cycle))
            if point not in new or family.budget.expired:
                continue
            for born in switch(point, path.at(place), equations, window, doubled):
                inside = [cycle for cycle in born if _is_inside(cycle, window)]
                if born and not inside:
                    diagram.outward.append(point.cycle)
                for cycle in inside:
                    heapq.heappush(waiting, (cycle.unstable_count(), next(order), cycle))
    return diagram


def branch_equations(family: Family, period: int, axis: int) -> Equations:
    """The equations of a branch, on which only this axis moves."""
    free = np.concatenate([np.ones(family.dimension, bool), np.arange(len(family.spans)) == axis])
    return Equations(family, period, (), free)


def _collisions(path: Path) -> dict[float, Bifurcation]:
    """The border collisions in which a branch ends."""
    return {
        place: Bifurcation("border_collision", cycle, across=next(iter(other_sides(cycle)), None))
        for place, cycle in path.ending(End.BORDER).items()
        if cycle.separation > SWITCHING_DISTANCE / 10
    }


def _is_inside(cycle: Cycle, window: Window) -> bool:
    between = (cycle.t >= window.low - ON_EDGE) & (cycle.t <= window.high + ON_EDGE)
    return bool(between.all()) and is_admissible(cycle)
