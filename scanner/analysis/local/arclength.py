"""Pseudo-arclength continuation: following the solutions of `Equations` through their turning points.

The predictor steps along the tangent, and the corrector is Newton's method in the hyperplane square to it
(Kuznetsov, Elements of Applied Bifurcation Theory, chapter 10).
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from scanner.analysis.continuation import End, PathFollower, follow_both_ways
from scanner.analysis.local.equations import Condition, Equations, Solution
from scanner.analysis.local.family import ON_EDGE, SAME, Cycle, agree_smoothly, is_smooth_across, on_border
from scanner.analysis.local.linalg import largest, length
from scanner.analysis.local.multipliers import AT_ONE, CRITICAL, distance_from_one, multiplier_distance
from scanner.analysis.roots import find_root

FIRST_STEP = 2e-3
SHORTEST_STEP = 1e-8
"""Steps are lengths in chart coordinates, in which each axis has length 1."""
STATE_STEP = 0.1
"""The longest step in any variable: a tenth of its size."""
MAX_TURN = 0.15
"""The most that the tangent may turn in one step, in radians. More risks a jump to another branch."""
INTERPOLATION_ERROR = MAX_TURN**3
"""As a share of a step, the most by which the path can differ from the cubic through its ends."""
MULTIPLIER_STEP = 0.06
"""The most that the multipliers may move in one step, so that bifurcations fall in different steps."""
LEAP = 3
"""The most by which the points of a cycle may speed up from one step to the next."""
MOST_STEPS = 2000
"""In one direction. A path that winds for ever has to be cut off."""
MERGED = 2e-4
"""A cycle whose points are this close to repeating has met the shorter cycle that it was born from."""
NEARLY_MERGED = 1e-2
"""At a resonance the equations become singular some way before that."""
NARROWEST_TONGUE = 1e-6
"""Where its cycle has the size r, a tongue of period q is about r^(q − 2) wide. Rounding hides its tip."""
NEARLY_OUT = 1e-5
"""A path that can go no further this close to a boundary has reached it."""
LARGEST_MULTIPLIER = 1e6
"""Beyond this, rounding in the iterated map hides the smaller multipliers of a cycle."""
REGULAR = 1e-9
"""With a second singular value below this, the solutions form a surface and have no one tangent."""
PLATEAU = 0.5
"""A path that keeps a further multiplier of 1 while its state moves this far has lost its isolation."""
FAR = 1.5
"""Twice a variable's typical size. Within it, a multiplier that stays near 1 is no sign of underflow."""
WEAK_STRETCH = 0.02
"""A multiplier that stays within `CRITICAL` of 1 for this length of a branch is weak, and not critical."""
UNRESOLVED = 10 * AT_ONE
"""With a weak multiplier this near 1, rounding moves the state more than a step does."""
LOCATED = 1e-14
"""The tolerance of a root: as a fraction of one step, and in the function, whose rounding is this large."""
SIMPLE_ROOT = 8
"""Evaluations that are ample for a simple root of a smooth function, within one step."""


class Node(NamedTuple):
    """A solution on a path, with the path's unit tangent there."""

    cycle: Cycle
    tangent: np.ndarray
    trace: float
    """As in `Solution`."""


class Window(NamedTuple):
    """The part of the parameters' ranges to stay in, and the longest step to take across it."""

    low: np.ndarray
    high: np.ndarray
    step: float
    largest_multiplier: float = LARGEST_MULTIPLIER
    """Of a cycle. Fixed points are followed however unstable they are."""
    first_step: float = FIRST_STEP


@dataclass(frozen=True, eq=False)
class Path:
    """A connected set of solutions. A place on it is a node's index plus a fraction of the next step."""

    equations: Equations
    nodes: list[Node]
    ends: tuple[End, End] = (End.AXIS, End.AXIS)

    @property
    def period(self) -> int:
        return self.equations.period

    def ending(self, *reasons: End) -> dict[int, Cycle]:
        """The cycles at those ends that stop for one of these reasons, by place."""
        places = zip((0, len(self.nodes) - 1), self.ends, strict=True)
        return {place: self.nodes[place].cycle for place, end in places if end in reasons}

    def at(self, place: float) -> Node:
        """Solve for the point at a place between the nodes, from a cubic Hermite interpolant."""
        index = min(int(place), len(self.nodes) - 2)
        a, b, s = self.nodes[index], self.nodes[index + 1], place - index
        if s in (0, 1):
            return b if s else a
        chord = b.cycle.u - a.cycle.u
        ahead, behind = (length(chord) * node.tangent - chord for node in (a, b))
        bulge = s * (1 - s) * ((1 - s) * ahead - s * behind)
        # Hermite's cubic, kept square to the chord so that a place is also a projection on the chord.
        guess = a.cycle.u + s * chord + bulge - chord * (bulge @ chord) / (chord @ chord)
        trace, tangent = a.trace + s * (b.trace - a.trace), a.tangent + s * (b.tangent - a.tangent)
        pieces = a.cycle.pieces
        if pieces is not None:  # They differ across a border, where the map itself is smooth.
            pieces = np.where(pieces == b.cycle.pieces, pieces, np.nan)
        solution = self.equations.on_pieces(pieces).solve(guess, trace, chord / length(chord))
        if solution and length(solution.cycle.u - guess) < INTERPOLATION_ERROR * length(chord) + ON_EDGE:
            return Node(solution.cycle, tangent, solution.trace)
        # Right on a crossing of two branches Newton fails or strays, and the cubic is the better estimate.
        cycle = self.equations.family.cycle(self.equations.period, guess, pieces)
        return Node(cycle, tangent, trace) if cycle.defined else a

    def root(
        self, function: Callable[[Node], float], low: float, high: float, noise: float = LOCATED
    ) -> float:
        """Locate the place between two others at which a function changes sign.

        If that takes longer than a simple root does, any value within the function's `noise` is taken for 0.
        """
        evaluations = itertools.count(1)

        def value(place: float) -> float:
            found = function(self.at(place))
            return found if abs(found) > (LOCATED if next(evaluations) <= SIMPLE_ROOT else noise) else 0.0

        return find_root(value, low, high, LOCATED)

    def is_weak_at(self, place: float) -> bool:
        """Whether a branch keeps a multiplier close to 1 around a place.

        A pattern on a ring does: only terms of high degree stop it from turning round the ring.
        """
        before, after = self.nodes[int(place) :: -1], self.nodes[math.ceil(place) :]
        stretch = [*_near_one(before, CRITICAL)[::-1], *_near_one(after, CRITICAL)]
        return not (self.equations.conditions or self.equations.section) and _extent(stretch) > WEAK_STRETCH

    def passes_through(self, cycle: Cycle) -> bool:
        """Whether the cycle lies on this path, from whichever of its points."""
        if cycle.period != self.period or len(self.nodes) < 2:
            return False
        return any(self.at(place).cycle.coincides(cycle) for place in self.places_near(cycle, SAME))

    def places_near(self, cycle: Cycle, within: float) -> Iterator[float]:
        """The places at which the path may come this close to a point of the cycle, whatever its period."""
        starts, chords, lengths = self._chords
        points = np.empty((len(cycle.points), 1, len(cycle.u)))
        points[:, 0, : len(cycle.z)], points[:, 0, len(cycle.z) :] = cycle.points, cycle.t
        every = cycle.family.chart.shortest(points - starts)
        in_reach = np.vecdot(every, every) < ((1 + MAX_TURN) * lengths + within) ** 2
        for offsets in every[in_reach.any(axis=1)]:
            along = np.clip((offsets * chords).sum(axis=1) / lengths**2, 0, 1)
            near = np.linalg.norm(offsets - along[:, None] * chords, axis=1) < MAX_TURN * lengths + within
            yield from (k + along[k] for k in np.flatnonzero(near))

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The u of each node, as rows."""
        return np.array([node.cycle.u for node in self.nodes])

    @cached_property
    def _chords(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their starts, the chords themselves, and their lengths."""
        chords = self.coordinates[1:] - self.coordinates[:-1]
        return self.coordinates[:-1], chords, np.sqrt(np.einsum("ij,ij->i", chords, chords))


def follow(equations: Equations, seed: Solution, window: Window) -> Path | None:
    """Continue a solution both ways to the ends of its path. None if it has no one direction to take."""
    equations = equations.on_face_of(seed.cycle).on_pieces(seed.cycle.itinerary)
    solution = equations.solve(seed.cycle.u, seed.trace)
    if solution is None:
        return None
    unknowns = int(equations.free.sum())
    if unknowns > 1 and np.linalg.svd(solution.gradients, compute_uv=False)[unknowns - 2] < REGULAR:
        return None
    first = _node(equations, solution, np.arange(len(seed.cycle.u)) >= len(seed.cycle.z))
    if min(_margins(equations, first, window).values()) < -ON_EDGE:
        return None
    nodes, ends = follow_both_ways(partial(_follow_one_way, equations, first, window))
    return Path(equations, nodes, ends) if len(nodes) > 1 else None


def _follow_one_way(equations: Equations, first: Node, window: Window, way: int) -> tuple[list[Node], End]:
    """Follow the path along the first tangent or against it, and cut off any plateau at its end."""
    nodes, end = _PseudoArclength(equations, _oriented(first, way), window).run()
    flat = _plateau(equations, nodes)
    if end is End.INFINITY or (end is not End.CLOSED and _growth(nodes[flat:]) > PLATEAU / 2):
        nodes, end = nodes[: max(flat, 1)], End.INFINITY
    elif end is End.STALLED and Path(equations, nodes).is_weak_at(len(nodes) - 1):
        nodes = nodes[: max(len(nodes) - len(_near_one(nodes[::-1], UNRESOLVED)), 1)]
    return [_oriented(node, way) for node in nodes], end


def _near_one(nodes: Iterable[Node], within: float) -> list[Node]:
    """The leading nodes that have a multiplier this near 1."""
    return list(itertools.takewhile(lambda node: distance_from_one(node.cycle.multipliers) < within, nodes))


def _extent(nodes: list[Node]) -> float:
    """The greatest range of a variable over the nodes."""
    return float(np.ptp([node.cycle.z for node in nodes], axis=0).max()) if nodes else 0.0


def _plateau(equations: Equations, nodes: list[Node]) -> int:
    """Find the node from which on there is a multiplier of 1 that the first node lacks.

    Far out a map often underflows, so that every state seems fixed, and rounding passes for bifurcations.
    """

    def ones(node: Node) -> int:
        return sum(abs(multiplier - 1) < CRITICAL for multiplier in node.cycle.multipliers.tolist())

    usual, first = max(ones(nodes[0]), equations.conditions.count(Condition.PLUS_ONE)), len(nodes)
    while ones(nodes[first - 1]) > usual:
        first -= 1
    return first


def _growth(nodes: list[Node]) -> float:
    """How much further from the origin the last node's state is than the first's, counted from `FAR` on."""
    if not nodes:
        return 0.0
    first, last = (np.maximum(np.abs(nodes[k].cycle.z), FAR) for k in (0, -1))
    return float((last - first).max())


class _Guess(NamedTuple):
    """A point this far along the tangent, to be corrected within the hyperplane that has this normal."""

    length: float
    normal: np.ndarray
    on_edge: bool


class _PseudoArclength(PathFollower[Node, _Guess]):
    """Continuation of a branch of cycles, or of a curve of their bifurcations, within a window."""

    shrink, shortest = 2, 2 * SHORTEST_STEP

    def __init__(self, equations: Equations, first: Node, window: Window) -> None:
        super().__init__(first, min(window.first_step, first.cycle.separation / 4))
        self.equations, self.window = equations, window
        self._usage = 0.0
        """The `_step_usage` of the last node that was corrected."""

    def predictor(self, last: Node) -> list[_Guess] | End:
        """Step along the tangent. Try first to land on an edge in reach: the map may be undefined beyond."""
        family, window = self.equations.family, self.window
        if len(self.nodes) == MOST_STEPS or family.budget.expired:
            return End.LENGTH if len(self.nodes) == MOST_STEPS else End.TIME
        n, tangent = family.dimension, last.tangent
        longest = 1 / max(largest(tangent[:n]) / STATE_STEP, largest(tangent[n:]) / window.step)
        self.step = min(self.step, longest)
        guesses = [_Guess(self.step, tangent, on_edge=False)]
        heading = zip(
            tangent[n:].tolist(),
            last.cycle.t.tolist(),
            window.low.tolist(),
            window.high.tolist(),
            strict=True,
        )
        rooms = [((high if v > 0 else low) - t) / v if v else np.inf for v, t, low, high in heading]
        if SHORTEST_STEP < (room := min(rooms)) <= self.step:
            guesses.insert(0, _Guess(room, np.eye(len(tangent))[n + rooms.index(room)], on_edge=True))
        return guesses

    def corrector(self, last: Node, guess: _Guess) -> Node | None:
        """Apply Newton's method within the guess's hyperplane, and refuse a step that changes too much."""
        solution = self.equations.solve(last.cycle.u + guess.length * last.tangent, last.trace, guess.normal)
        if solution is None or _collapses(last.cycle, solution.cycle) or self._leaps(solution.cycle):
            return None
        node = _node(self.equations, solution, last.tangent)
        self._usage = _step_usage(last, node, guess.length)
        return node if self._usage <= 1 else None

    def accept(self, last: Node, guess: _Guess, node: Node) -> End | None:
        """End the path at a boundary or on its own start. At a smooth border, retry on the next piece."""
        equations, nodes, cycle = self.equations, self.nodes, node.cycle
        if last.cycle.pieces is not None and np.isnan(last.cycle.pieces).any():
            last = last._replace(cycle=Cycle(equations.family, cycle.period, last.cycle.u, equations.pieces))
        # The guards inside `mod` switch where a remainder comes round, which on a circle is no border.
        if equations.pieces is not None and equations.family.chart.wrapped.any():
            passed = (cycle.clearance < -ON_EDGE) & ~_held_switches(equations)
            if passed.any() and agree_smoothly(cycle, Cycle(equations.family, cycle.period, cycle.u)):
                self.equations = equations.on_pieces(np.where(passed, np.nan, equations.pieces))
                return None
        segment = Path(equations, [last, node])
        if leaving := _first_exit(segment, self.window):
            edge = segment.at(leaving[0])
            if leaving[1] is End.BORDER and is_smooth_across(edge.cycle):
                assert equations.pieces is not None
                passed = on_border(edge.cycle) & (cycle.clearance < 0) & ~_held_switches(equations)
                if passed.any():
                    self.equations = equations.on_pieces(np.where(passed, np.nan, equations.pieces))
                    return None
            nodes += [edge] * (not edge.cycle.coincides(last.cycle, ON_EDGE))
            return leaving[1]
        may_close = largest(cycle.t - nodes[0].cycle.t) < 2 * length(cycle.u - last.cycle.u) + SAME
        if len(nodes) > 2 and may_close and segment.passes_through(nodes[0].cycle):
            nodes.append(_closing_node(segment, nodes[0]))
            return End.CLOSED
        nodes.append(node)
        self.equations = equations.on_pieces(cycle.itinerary)
        if _growth(nodes[_plateau(equations, nodes) :]) > PLATEAU:
            return End.INFINITY
        if len(_near_one(nodes[:-4:-1], UNRESOLVED)) == 3 and self._is_lost_in_rounding():
            return End.STALLED
        if guess.on_edge:
            return End.AXIS
        self.step *= min(2, 0.7 / max(self._usage, 0.1))
        if cycle.period > 1 and cycle.separation < min(MERGED, last.cycle.separation):
            return End.MERGED
        if cycle.period > 1 and np.abs(cycle.multipliers).max() > self.window.largest_multiplier:
            return End.UNSTABLE
        return None

    def _leaps(self, cycle: Cycle) -> bool:
        """Whether some point of a cycle moves much faster than any did in the last step.

        A long cycle has neighbours that differ from it in only a few of its points.
        """
        if cycle.period == 1 or len(self.nodes) < 2:
            return False
        before, last = (node.cycle for node in self.nodes[-2:])
        expected = _spread(before, last) * length(cycle.u - last.u) / length(last.u - before.u)
        return _spread(last, cycle) > LEAP * expected + FIRST_STEP

    def _is_lost_in_rounding(self) -> bool:
        """Whether a branch has a weak multiplier, other than that of a plateau on the way to infinity."""
        nodes, equations = self.nodes, self.equations
        outward = _growth(nodes[_plateau(equations, nodes) :]) > PLATEAU / 2
        return not outward and Path(equations, nodes).is_weak_at(len(nodes) - 1)

    def why_stalled(self, last: Node) -> End:
        """Name a boundary or a shorter cycle close by. The equations are often singular right on them."""
        equations = self.equations
        margins = _margins(equations, last, self.window)
        if reached := [end for end, margin in margins.items() if margin < NEARLY_OUT]:
            return reached[0]
        tip = NARROWEST_TONGUE ** (1 / max(equations.period - 2, 1)) if equations.conditions else 0
        return End.MERGED if last.cycle.separation < max(NEARLY_MERGED, tip) else End.STALLED


def _step_usage(last: Node, node: Node, step: float) -> float:
    """Measure a step as the largest share that it used of any limit. Above 1 it was too long."""
    correction = length(node.cycle.u - last.cycle.u - step * last.tangent)
    turn = max(length(node.tangent - last.tangent), 2 * correction / step)
    moved = multiplier_distance(last.cycle.multipliers, node.cycle.multipliers)
    # Two long cycles can pass very close in one of their points, and only the others tell them apart.
    spread = _spread(last.cycle, node.cycle)
    # Multipliers jump where a map has a corner, and no step is short enough to follow them there.
    smooth = step > 10 * SHORTEST_STEP
    return max(turn / MAX_TURN, spread / (2 * STATE_STEP), moved / MULTIPLIER_STEP * smooth)


def _spread(before: Cycle, after: Cycle) -> float:
    """The furthest that any point of a cycle has moved."""
    return largest(after.family.chart.shortest(after.points - before.points))


def _collapses(before: Cycle, after: Cycle) -> bool:
    """Whether a step lands on a shorter cycle, or jumps over one. Beyond it a path would repeat itself."""
    if before.period == 1:
        return False
    small = np.abs(before.gaps).max(axis=(1, 2)) < 1  # Half a turn round a circle also reverses a gap.
    kept = (before.gaps * after.gaps).sum(axis=(1, 2)) / (before.gaps**2).sum(axis=(1, 2))
    return bool((small & (kept < 0.2)).any())


def _node(equations: Equations, solution: Solution, heading: np.ndarray) -> Node:
    """Give a solution its tangent: the null vector of its gradients that agrees with `heading`."""
    tangent = equations.null_direction(solution.gradients)
    return Node(solution.cycle, tangent if tangent @ heading >= 0 else -tangent, solution.trace)


def _oriented(node: Node, way: int) -> Node:
    return node if way > 0 else node._replace(tangent=-node.tangent)


def _margins(equations: Equations, node: Node, window: Window) -> dict[End, float]:
    """How far inside each boundary the node is."""
    family, cycle = equations.family, node.cycle
    free, points = equations.free.tolist(), cycle.points
    axes = zip(
        cycle.t.tolist(), window.low.tolist(), window.high.tolist(), free[family.dimension :], strict=True
    )
    lowest = points.min(axis=0).tolist() if len(points) > 1 else points[0].tolist()
    highest = points.max(axis=0).tolist() if len(points) > 1 else lowest
    region = zip(lowest, highest, *family.region.tolist(), strict=True)
    # A zero that is held, or that a later point of the cycle inherits from one, is on its face for good.
    populations = [
        z
        for column, confined, moves in zip(points.T.tolist(), family.confined.tolist(), free, strict=False)
        if confined
        for z in (*column[: int(moves)], *filter(None, column[1:]))
    ]
    return {
        End.AXIS: min([min(t - low, high - t) for t, low, high, moves in axes if moves]),
        End.DOMAIN: min(populations, default=np.inf),
        End.BORDER: cycle.clearance[~_held_switches(equations)].min(initial=np.inf)
        if family.piecewise
        else np.inf,
        End.REGION: min([min(least - low, high - most) for least, most, low, high in region]),
        End.RESONANCE: 2 - abs(node.trace) if Condition.PAIR in equations.conditions else np.inf,
    }


def _held_switches(equations: Equations) -> np.ndarray:
    """The switches that the equations keep on a border."""
    switches = len(equations.family.rounds) * (equations.pieces is not None)
    return np.zeros((equations.period, switches), bool) if equations.border is None else equations.border


def _first_exit(segment: Path, window: Window) -> tuple[float, End] | None:
    """Where and why a single step first crosses a boundary, if it does."""
    margins = _margins(segment.equations, segment.nodes[1], window)
    if min(margins.values()) >= -ON_EDGE:
        return None

    def crossing(end: End) -> float:
        def margin(node: Node) -> float:
            if end is End.BORDER:
                passed = (segment.nodes[1].cycle.clearance < -ON_EDGE) & ~_held_switches(segment.equations)
                return node.cycle.clearance[passed].min()
            return _margins(segment.equations, node, window)[end]

        # A path meets a face where another crosses it, and there its points have only half their digits.
        noise = ON_EDGE if end is End.DOMAIN else LOCATED
        return segment.root(margin, 0, 1, noise) if margin(segment.nodes[0]) > 0 else 0.0

    places = {end: crossing(end) for end, margin in margins.items() if margin < -ON_EDGE}
    # max(0, x) has a corner on the edge of the domain, and there the domain's end is the one to report.
    first = min(places, key=lambda end: places[end] + SAME * (end is End.BORDER), default=None)
    return None if first is None else (places[first], first)


def _closing_node(segment: Path, first: Node) -> Node:
    """Find the first node again in a loop's last step, at whichever point of its cycle the path is on."""
    a, b = (node.cycle for node in segment.nodes)
    candidates = np.array([np.concatenate([z, first.cycle.t]) for z in first.cycle.points])
    offsets = a.family.chart.shortest(candidates - a.u)
    chord = b.u - a.u
    fraction = offsets[np.argmin(np.linalg.norm(offsets, axis=1))] @ chord / (chord @ chord)
    return segment.at(float(np.clip(fraction, SAME, 1)))
