"""The edge of the region of a plane in which a uniform cycle is stable, where another mode sets it.

The edge has a corner wherever one mode takes over from another, and a large space has thousands of them. So
it is followed without derivatives: each node lies on a small circle about the last, on the surface of the
cycles, at the angle where the least stable mode is neutral.
"""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanner.analysis.continuation import End, PathFollower, follow_both_ways
from scanner.analysis.lattice.crossings import Mode, mode_at, uniform_excess
from scanner.analysis.lattice.family import LatticeFamily
from scanner.analysis.local.arclength import MAX_TURN, MOST_STEPS, NEARLY_OUT, STATE_STEP
from scanner.analysis.local.curves import CURVE_STEP
from scanner.analysis.local.equations import Equations, Solution
from scanner.analysis.local.family import Cycle
from scanner.analysis.local.linalg import largest, length, singular_vectors
from scanner.analysis.local.multipliers import CRITICAL, ON_CIRCLE, multiplier_distance
from scanner.analysis.roots import find_root

CORNER_STEP = 1e-3
"""A step this short may turn by any angle, and so cut a corner by less than a line's width."""
KIND_STEP = 1e-5
"""A step this short may pass from one kind of curve to another."""
SHORTEST = 3 * KIND_STEP
"""Of a curve. Where many multipliers are critical together, rounding gives single nodes another kind."""
TURNS = (0, MAX_TURN, *np.arange(0.5, 2 * np.pi, 0.5).tolist())
"""The angles at which the circle about a node is tried, until the edge lies between two."""
LOCATED = 1e-11
"""In chart coordinates: how well a node is located on the edge, and an end on its boundary."""
ON_EDGE = 2e-3
"""In a plane of side 1: a point this near the segments of an edge lies on it."""


class EdgeNode(NamedTuple):
    cycle: Cycle
    mode: Mode
    frame: np.ndarray
    """Two unit vectors in the surface: the heading, and the direction towards the unstable side."""


class Edge(NamedTuple):
    """One connected part of the edge."""

    nodes: list[EdgeNode]
    ends: tuple[End, End]

    def holds(self, cycle: Cycle) -> bool:
        """Whether a cycle lies on the edge, from whichever of its points, or is the twin of one that does."""
        own = [node.cycle for node in self.nodes]
        t = np.array([each.t for each in own])
        chords, offsets = np.diff(t, axis=0), cycle.t - t[:-1]
        along = np.clip(np.nan_to_num((offsets * chords).sum(axis=1) / (chords**2).sum(axis=1)), 0, 1)
        near = np.linalg.norm(offsets - along[:, None] * chords, axis=1) < ON_EDGE
        return cycle.period == own[0].period and any(
            multiplier_distance(own[k].multipliers, cycle.multipliers)
            < multiplier_distance(own[k].multipliers, own[k + 1].multipliers) + ON_EDGE**0.5
            for k in np.flatnonzero(near)
        )

    def by_kind(self) -> list["Edge"]:
        """Cut the edge where its kind changes."""

        def runs_of(nodes: Iterable[EdgeNode]) -> list[list[EdgeNode]]:
            return [list(run) for _, run in itertools.groupby(nodes, lambda node: node.mode.kind)]

        lasting = (
            run for run in runs_of(self.nodes) if np.ptp([n.cycle.u for n in run], axis=0).max() > SHORTEST
        )
        if len(runs := runs_of(itertools.chain(*lasting))) < 2:
            return [Edge(run, self.ends) for run in runs]
        ends = [self.ends[0], *[End.CORNER] * (len(runs) - 1), self.ends[1]]
        if self.ends[0] is End.CLOSED:
            runs, ends = [*runs[1:-1], runs[-1] + runs[0][1:]], [End.CORNER] * len(runs)
        return [Edge(*each) for each in zip(runs, itertools.pairwise(ends), strict=True)]


def edge_through(equations: Equations, cycle: Cycle, mode: Mode, level: float) -> Edge | None:
    """Follow the edge both ways from a Turing point on a path of these equations, at its `Watch.level`."""
    surface = replace(equations, conditions=(), free=np.ones(len(cycle.u), bool), pieces=None, border=None)
    surface = surface.on_face_of(cycle)
    if not (solution := surface.solve(cycle.u)):
        return None
    plane = _tangent_plane(surface, solution)

    def follow(way: int) -> tuple[list[EdgeNode], End]:
        return _EdgeFollower(surface, EdgeNode(cycle, mode, plane * [[1], [way]]), level).run()

    nodes, ends = follow_both_ways(follow)
    return Edge(nodes, ends) if len(nodes) > 1 else None


def _tangent_plane(surface: Equations, solution: Solution) -> np.ndarray:
    plane = np.zeros((2, len(surface.free)))
    plane[:, surface.free] = singular_vectors(solution.gradients)[1][-2:]
    return plane


class _OffSurface(Exception):
    """Newton's method has found no cycle near a point of the circle."""


class _EdgeFollower(PathFollower[EdgeNode, float]):
    """Follows the edge with the stable region on one hand. A guess is the radius of the circle."""

    shortest = 1e-8

    def __init__(self, surface: Equations, first: EdgeNode, level: float) -> None:
        super().__init__(first, CORNER_STEP / 4)
        assert isinstance(surface.family, LatticeFamily)
        self.surface, self.family, self.level = surface, surface.family, level
        self._overshot, self._steps = False, itertools.count()

    def predictor(self, last: EdgeNode) -> list[float] | End:
        if (steps := next(self._steps)) == MOST_STEPS or self.family.budget.expired:
            return End.LENGTH if steps == MOST_STEPS else End.TIME
        n, heading = self.family.dimension, last.frame[0]
        self.step = min(
            self.step, 1 / max(largest(heading[:n]) / STATE_STEP, largest(heading[n:]) / CURVE_STEP)
        )
        return [self.step]

    def corrector(self, last: EdgeNode, guess: float) -> EdgeNode | None:
        """Turn from the heading towards the other side until the edge is passed, and then locate it."""
        tried: dict[float, tuple[Solution, float, int]] = {}

        def excess(angle: float) -> float:
            if angle not in tried:
                point = last.cycle.u + guess * np.array([np.cos(angle), np.sin(angle)]) @ last.frame
                solution = self.surface.solve(point)
                if not solution or length(solution.cycle.u - point) > MAX_TURN * guess + LOCATED:
                    raise _OffSurface
                tried[angle] = solution, *self.family.excess_at(solution.cycle)
            if np.isnan(tried[angle][1]):
                raise _OffSurface
            return min(tried[angle][1], 1) - self.level

        try:
            way = -1 if excess(0.0) > 0 else 1
            turns = [way * turn for turn in TURNS[: 2 if guess > CORNER_STEP else None]]
            passed = next((pair for pair in itertools.pairwise(turns) if way * excess(pair[1]) > 0), None)
            if passed is None:
                return None
            # A multiplier that was on the unit circle leaves it as the square root of the distance.
            within = self.level**2 / 1000 if self.level else LOCATED / 10
            angle = find_root(excess, min(passed), max(passed), within / guess)
            if abs(excess(angle)) > CRITICAL:  # The multipliers jump here, at a corner of the map.
                return None
        except _OffSurface:
            return None
        solution, _, number = tried[angle]
        cycle, plane = solution.cycle, _tangent_plane(self.surface, solution)
        turned = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ last.frame
        left, right = singular_vectors(turned @ plane.T)
        return EdgeNode(
            cycle,
            mode_at(self.family, cycle.x, cycle.p, cycle.period, number, self.level),
            left @ right @ plane,
        )

    def accept(self, last: EdgeNode, guess: float, node: EdgeNode) -> End | None:
        """Close in on a boundary by the secant method, and on a change of kind by shortening the step."""
        before, after = self._margins(last.cycle), self._margins(node.cycle)
        if crossed := [end for end in after if after[end] < -LOCATED]:
            end = min(crossed, key=lambda end: before[end] / (before[end] - after[end] or 1))
            if before[end] <= LOCATED or guess < LOCATED:
                return end
            self.step *= min(before[end] / (before[end] - after[end]), 0.5 if self._overshot else 1)
            self._overshot = True
            return None
        if node.mode.kind != last.mode.kind and guess > KIND_STEP:
            self.step /= 4
            return None
        first, self._overshot = self.nodes[0], False
        if len(self.nodes) > 8 and self._passes(first.cycle, last.cycle, node.cycle):
            self.nodes.append(first)
            return End.CLOSED
        # The nodes by which a boundary or a corner was closed in on show nothing.
        is_inner = len(self.nodes) > 1 and self.nodes[-2].mode.kind == last.mode.kind == node.mode.kind
        if is_inner and length(node.cycle.u - self.nodes[-2].cycle.u) < CORNER_STEP / 2:
            self.nodes.pop()
        self.nodes.append(node)
        self.step *= 2 if node.frame[0] @ last.frame[0] > np.cos(MAX_TURN / 2) else 1
        return next((end for end in after if after[end] <= LOCATED < before[end]), None)

    def why_stalled(self, last: EdgeNode) -> End:
        reached = [end for end, margin in self._margins(last.cycle).items() if margin < NEARLY_OUT]
        return reached[0] if reached else End.BORDER if self.family.piecewise else End.STALLED

    def _margins(self, cycle: Cycle) -> dict[End, float]:
        """How far inside each boundary a cycle is."""
        family, points = self.family, cycle.points
        return {
            End.AXIS: float(np.minimum(cycle.t, 1 - cycle.t).min()),
            End.DOMAIN: float(points[(points != 0) & family.confined].min(initial=np.inf)),
            End.REGION: float(np.minimum(points - family.region[0], family.region[1] - points).min()),
            End.UNIFORM: (self.level or -ON_CIRCLE) - uniform_excess(cycle, self.surface.section),
        }

    def _passes(self, first: Cycle, last: Cycle, cycle: Cycle) -> bool:
        """Whether the step from `last` to `cycle` goes past the first node."""
        chord, offset = cycle.u - last.u, self.family.chart.shortest(first.u - last.u)
        along = offset @ chord / (chord @ chord)
        return bool(0 < along <= 1 and length(offset - along * chord) < MAX_TURN * length(chord))
