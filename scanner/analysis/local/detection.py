"""Detecting bifurcations: locating the zeros of test functions along a path, and refining branch points."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from scanner.analysis.continuation import End
from scanner.analysis.local.arclength import UNRESOLVED, Node, Path
from scanner.analysis.local.branch_switching import SWITCHING_DISTANCE
from scanner.analysis.local.classification import Bifurcation, classify
from scanner.analysis.local.equations import Condition, Equations, nullity
from scanner.analysis.local.family import Cycle
from scanner.analysis.local.multipliers import CRITICAL, critical_multipliers, distance_from_one
from scanner.analysis.roots import find_minimum

TestFunction: TypeAlias = Callable[[Node], float | np.ndarray]
"""Changes sign at a bifurcation. A test with no sign of its own returns a vector that reverses."""

NOISE = 1e-9
"""A test that is mostly below this vanishes identically, as det A − 1 does for an area-preserving map."""
GRAZING = 1e-11
"""A test whose extremum is this near zero touches it, once. Further past zero it crosses twice."""
LOWEST_POINT = 1e-9
"""The tolerance of the place of such an extremum, as a fraction of one step."""
NEARLY_ONE = 1e-3
"""With a multiplier this near +1, a point may be a poorly located crossing of two branches."""
CROSSING_ERROR = 1e-4
"""The most by which such a point is misplaced, in chart coordinates."""
SINGULAR = 1e-7
"""At a located fold, the least singular value of A − 1 is below this."""
NO_PUSH = 1e-3
"""With less than this share of ∂F/∂t in the critical direction, a point among weak multipliers is no fold."""
SMALL_AMPLITUDE = 1e-2
"""In chart coordinates. The multiplier of a smaller pattern's amplitude can be within `CRITICAL` of 1."""
LASTING = 4
"""A multiplier that is critical at so many nodes in a row stays so, as those of an elliptic point do."""
EXACT_ENDS = (End.AXIS, End.DOMAIN, End.RESONANCE, End.CLOSED, End.STALLED)
"""The ends at which a path can stop on a bifurcation of its own cycle."""


def detect_bifurcations(
    path: Path,
    tests: Iterable[TestFunction],
    multipliers: Callable[[Node], np.ndarray] = lambda node: node.cycle.multipliers,
) -> dict[float, Bifurcation]:
    """Classify the `critical_places` of a path, and keep those that are bifurcations."""
    marks: dict[float, Bifurcation] = {}
    for place in critical_places(path, tests, multipliers):
        cycle, branching = refine_branch_point(path.equations, path.at(place))
        known = any(cycle.coincides(mark.cycle) for mark in marks.values())
        if known or is_undefined(cycle) or _is_shrinking(cycle):
            continue
        weak = path.is_weak_at(place)
        if (point := classify(cycle, branching, weak)) and not _is_spurious(point, path, place, weak):
            marks[place] = point
    return marks


def critical_places(
    path: Path, tests: Iterable[TestFunction], multipliers: Callable[[Node], np.ndarray]
) -> list[float]:
    """Locate the zeros of the test functions along a path, and add its ends, where no sign can change.

    `multipliers` gives those that the path's equations do not hold on the unit circle.
    """
    places = [place for test in tests for place in locate_zeros(path, test)]
    return [*places, *_circle_crossings(path, multipliers, places), *_critical_ends(path, multipliers)]


def _critical_ends(path: Path, multipliers: Callable[[Node], np.ndarray]) -> list[int]:
    """The ends that may be bifurcations. A multiplier that was already critical on the way does not count."""

    def is_critical(node: Node) -> bool:
        return any(critical_multipliers(multipliers(node)))

    if all(map(is_critical, path.nodes)):
        return []
    inward = {0: path.nodes[1:], len(path.nodes) - 1: path.nodes[-2::-1]}
    lasting = {end for end in path.ending(End.AXIS) if all(map(is_critical, inward[end][:LASTING]))}
    return [end for end in path.ending(*EXACT_ENDS) if end not in lasting]


def _is_shrinking(cycle: Cycle) -> bool:
    """Whether the cycle is merging with a shorter one, to which the bifurcation then belongs.

    One multiplier tends to 1 as the square of the separation. Under a symmetry a second does so at a higher
    power, and so is 1 to rounding much further out.
    """
    near = int(np.sum(np.abs(cycle.multipliers - 1) < NEARLY_ONE))
    return near > 0 and cycle.separation < (SWITCHING_DISTANCE if near == 1 else NEARLY_ONE**0.5)


def is_beside_branch_point(point: Bifurcation, known: Iterable[Bifurcation]) -> bool:
    """Whether it is a pattern so near a known branch point that its amplitude and phase are both neutral.

    Rounding then moves it off its line of symmetry, where it can pass for a fold.
    """
    if point.branching or np.sum(np.abs(point.cycle.multipliers - 1) < CRITICAL) < 2:
        return False
    return any(each.branching and point.cycle.coincides(each.cycle, SMALL_AMPLITUDE) for each in known)


def _is_spurious(point: Bifurcation, path: Path, place: float, weak: bool) -> bool:
    """Whether a point on a branch has a multiplier of 1 only by rounding.

    Near the birth of a pattern, the multiplier of its phase differs from 1 by a high power of its amplitude.
    At a true fold the parameter pushes the state in the critical direction, and just beside a true branch
    point no multiplier is 1.
    """
    cycle, n = point.cycle, len(point.cycle.z)
    doubtful = weak or np.sum(np.abs(cycle.multipliers - 1) < NEARLY_ONE) > 1
    doubtful |= place in path.ending(End.STALLED) and not point.branching
    if path.equations.conditions or not doubtful or not critical_multipliers(cycle.multipliers, weak).plus:
        return False
    if not point.branching:
        left, sizes, _ = np.linalg.svd(cycle.matrix - np.eye(n))
        push = cycle.jacobian[:, n:][:, path.equations.free[n:]]
        critical = left[:, sizes < max(UNRESOLVED, 2 * sizes[-1])]
        return bool(
            sizes[-1] > SINGULAR or np.linalg.norm(critical.T @ push) < NO_PUSH * np.linalg.norm(push)
        )
    index = min(int(place), len(path.nodes) - 2)
    aside = min(CROSSING_ERROR / np.abs(path.nodes[index + 1].cycle.z - path.nodes[index].cycle.z).max(), 1)
    probes = (s for s in (place - aside, place + aside) if 0 <= s <= len(path.nodes) - 1)
    return any(distance_from_one(path.at(s).cycle.multipliers) < UNRESOLVED for s in probes)


def locate_zeros(path: Path, test: TestFunction) -> list[float]:
    """Locate the places at which a test function changes sign or touches zero."""
    values = np.array([test(node) for node in path.nodes]).reshape(len(path.nodes), -1)
    sizes = np.linalg.norm(values, axis=1)
    if not (sizes > NOISE).sum() > np.isfinite(sizes).sum() / 2:
        return []

    def signed_as(index: int) -> Callable[[Node], float]:
        return lambda node: float(np.atleast_1d(test(node)) @ values[index] / sizes[index])

    agreement = (values[:-1] * values[1:]).sum(axis=1)
    places = [float(k) for k in np.flatnonzero(sizes == 0)]
    places += [path.root(signed_as(k), k, k + 1) for k in np.flatnonzero(agreement < 0).tolist()]
    for k in _dips(path, sizes):
        low, high = max(k - 1, 0), min(k + 1, len(sizes) - 1)
        if (agreement[low:high] > 0).all():
            function = signed_as(k)
            bottom, lowest = _lowest_near(path, function, k, low, high)
            if lowest < -GRAZING:
                places += [path.root(function, low, bottom), path.root(function, bottom, high)]
            elif lowest < GRAZING:
                places.append(bottom)
    return places


def _lowest_near(
    path: Path, function: Callable[[Node], float], k: int, low: int, high: int
) -> tuple[float, float]:
    """The place and the value of a function's minimum about node k."""
    # The variable is measured from the node, because the search's tolerance is relative to it.
    offset, value = find_minimum(lambda s: function(path.at(k + s)), low - k, high - k, LOWEST_POINT)
    return k + offset, value


def _circle_crossings(
    path: Path, multipliers: Callable[[Node], np.ndarray], known: list[float]
) -> list[float]:
    """Locate where multipliers cross the unit circle, in the steps that hold no `known` place.

    A symmetry makes several cross together, and an even number of them changes the sign of no test function.
    """

    def excess(node: Node) -> np.ndarray:
        return np.sort(np.abs(multipliers(node))) - 1

    def crossing(step: int) -> float:
        return path.root(lambda node: excess(node)[changed[step].argmax()], step, step + 1)

    values = np.sort(np.abs([multipliers(node) for node in path.nodes])) - 1
    changed = (values[:-1] * values[1:] < 0) & (np.minimum(np.abs(values[:-1]), np.abs(values[1:])) > NOISE)
    steps = np.flatnonzero(changed.any(axis=1)).tolist()
    return [crossing(k) for k in steps if not any(k <= place <= k + 1 for place in known)]


def _dips(path: Path, sizes: np.ndarray) -> Iterable[int]:
    """The nodes near which a test may cross zero and come back: deep local minima of its size."""
    for k in range(1, len(sizes) - 1):
        before, here, after = sizes[k - 1 : k + 2]
        if here < before and here <= after:
            u = [node.cycle.u for node in path.nodes[k - 1 : k + 2]]
            back, ahead = np.linalg.norm(np.diff(u, axis=0), axis=1)
            # A convex function falls no further beyond a node than its slope up to that node would take it.
            if here < max((before - here) * ahead / back, (after - here) * back / ahead):
                yield k


def refine_branch_point(equations: Equations, node: Node) -> tuple[Cycle, bool]:
    """Return the cycle at a located point, and whether it is a branch point, where two branches cross.

    There the path's own equations are singular and give half the digits, so the extended system is solved.
    """
    cycle = node.cycle
    if distance_from_one(cycle.multipliers) > NEARLY_ONE:
        return cycle, False
    held = equations.conditions.count(Condition.PLUS_ONE)
    others = [c for c in equations.conditions if c not in (Condition.PLUS_ONE, Condition.BRANCH_POINT)]
    for times in dict.fromkeys([max(nullity(cycle, 1, NEARLY_ONE), held, 1), max(held, 1)]):
        if times == held and Condition.BRANCH_POINT in equations.conditions:
            return cycle, True
        conditions = (*others, *[Condition.PLUS_ONE] * times, Condition.BRANCH_POINT)
        solution = replace(equations, conditions=conditions, pieces=cycle.pieces).solve(cycle.u, node.trace)
        if solution and solution.cycle.coincides(cycle, CROSSING_ERROR):
            return solution.cycle.with_exact_zeros(), True
    return cycle, False


def is_undefined(cycle: Cycle) -> bool:
    """Whether a path has run into a point at which the map is 0/0, where its derivatives mean nothing."""
    return not cycle.with_exact_zeros(CROSSING_ERROR).defined
