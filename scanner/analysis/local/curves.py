"""One curve of bifurcations in a plane of parameters, and the points of codimension two on it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scanner.analysis.local import classification
from scanner.analysis.local.arclength import Node, Path, Window, follow
from scanner.analysis.local.branches import MarkedPath
from scanner.analysis.local.classification import CODIMENSION_ONE, Bifurcation, classify, plus_one_kind
from scanner.analysis.local.detection import TestFunction, detect_bifurcations, is_undefined, locate_zeros
from scanner.analysis.local.equations import Condition, Equations, null_vectors, nullity
from scanner.analysis.local.family import Cycle, is_continuous, on_border, other_sides
from scanner.analysis.local.multipliers import (
    CRITICAL,
    DOUBLE,
    critical_multipliers,
    neimark_sacker_test,
    neutral_pair,
    real_multiplier_test,
    second_multiplier_test,
)
from scanner.analysis.local.normal_form import NormalForm
from scanner.analysis.results import Criticality

CURVE_STEP = 0.015
"""Short enough for straight segments to stay within about 3e-4 of the curve, in a plane of side 1."""
NEAR_END = 1e-3
"""Within this angle of 0 or π, the Neimark-Sacker coefficient is at its pole and has no reliable sign."""
PLANE = Window(np.zeros(2), np.ones(2), CURVE_STEP)


class CurveType(NamedTuple):
    """The kind of bifurcation that a curve is made of."""

    kind: str
    times: int = 1
    """How many equal multipliers, or pairs, a symmetry puts on the unit circle together."""

    @classmethod
    def of(cls, seed: Bifurcation) -> "CurveType":
        """Find the type of the curve through a point that was met on a line in general position.

        A map's structure can make such a point look rarer than it is: every flip of an area-preserving
        map is a 1:2 resonance.
        """
        if seed.kind in (*CODIMENSION_ONE, "border_collision"):
            return cls(seed.kind)
        plus, minus, angles = critical_multipliers(seed.cycle.multipliers)
        if plus:
            return cls(plus_one_kind(seed.cycle, seed.branching), max(nullity(seed.cycle, 1, DOUBLE), 1))
        if minus:
            return cls("flip", max(nullity(seed.cycle, -1, DOUBLE), 1))
        return cls("NS", sum(angle - angles[0] < DOUBLE for angle in angles))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """What the curve's defining system adds to F^k(x) = x."""
        held = {"flip": Condition.MINUS_ONE, "NS": Condition.PAIR, "border_collision": Condition.BORDER}
        branching = (Condition.BRANCH_POINT,) * (self.kind in ("transcritical", "pitchfork"))
        return (held.get(self.kind, Condition.PLUS_ONE),) * self.times + branching


class BifurcationCurve(MarkedPath):
    """A path of bifurcations of one type, marked with its points of codimension two."""

    def __init__(self, curve_type: CurveType, path: Path, seed: Bifurcation) -> None:
        self.curve_type, self.kind, self.path = curve_type, curve_type.kind, path
        self._cubic_terms: dict[Cycle, tuple[NormalForm, float] | None] = {}
        self.throughout = self._throughout(seed)
        """The kind of codimension two that every point of the curve has, if any."""
        smooth = self.kind != "border_collision"
        marks = detect_bifurcations(path, self._tests(), self.other_multipliers) if smooth else {}
        # Where a transcritical point loses its quadratic term, a fold curve touches it as at a cusp.
        for place, point in marks.items():
            if (self.kind, point.kind) == ("transcritical", "pitchfork"):
                marks[place] = replace(point, kind="cusp", criticality=None)
        common = (*CODIMENSION_ONE, self.throughout)
        self.marks = {
            place: point
            for place, point in marks.items()
            if point.kind not in common or _critical_count(point.cycle) > max(_critical_count(seed.cycle), 2)
        }

    @classmethod
    def through(cls, seed: Bifurcation, curve_type: CurveType) -> "BifurcationCurve | None":
        """Continue a bifurcation through the plane. None if no curve can be followed from it."""
        cycle = seed.cycle.with_exact_zeros()
        border = on_border(cycle) if curve_type.kind == "border_collision" else None
        if border is not None and not border.any():
            return None
        conditions, free = curve_type.conditions, np.ones(len(cycle.u), bool)
        equations = Equations(cycle.family, cycle.period, conditions, free, cycle.itinerary, border)
        trace = 2 * np.cos((*critical_multipliers(cycle.multipliers).angles, 0)[0])
        solution = equations.on_face_of(cycle).solve(cycle.u, trace)
        path = solution and follow(equations, solution, PLANE)
        return cls(curve_type, path, seed) if path else None

    def criticality(self, node: Node) -> Criticality | None:
        """Give the criticality at one of the curve's nodes. Folds and transcritical points have none."""
        cubic = self._cubic_term(node)
        return classification.criticality(*cubic) if cubic else None

    def is_stable(self, node: Node) -> bool:
        """Whether the cycle is stable on one side of the curve, but for the critical multiplier."""
        sides = [self.other_multipliers(node)]
        if self.kind == "border_collision":
            across = [c for c in other_sides(node.cycle)[:1] if c.defined and is_continuous(node.cycle, c)]
            sides += [cycle.multipliers for cycle in across]
        return any((np.abs(multipliers) < 1 + CRITICAL).all() for multipliers in sides)

    def multipliers(self, node: Node) -> np.ndarray:
        """The multipliers that decide the cycle's stability."""
        return node.cycle.multipliers

    def other_multipliers(self, node: Node) -> np.ndarray:
        """The multipliers that the curve does not hold on the unit circle."""
        others = self.multipliers(node)
        for _ in range(self.curve_type.times * (self.kind != "border_collision")):
            if self.kind == "NS":
                held = neutral_pair(others, node.trace)
            else:
                held = [int(np.abs(others - (-1 if self.kind == "flip" else 1)).argmin())]
            others = others.take([k for k in range(len(others)) if k not in held])
        return others

    def resonances(self, longest: int) -> Iterator[tuple[int, int, Cycle]]:
        """Locate the weak resonances, the roots of Arnold tongues, as (p, q, cycle) for q from 5 on."""
        for q in range(5, longest + 1):
            for p in (p for p in range(1, (q + 1) // 2) if math.gcd(p, q) == 1):
                if self.path.equations.family.budget.expired:
                    return
                for place in locate_zeros(self.path, partial(_resonance_test, p / q)):
                    yield p, q, self.path.at(place).cycle

    def _throughout(self, seed: Bifurcation) -> str | None:
        if seed.kind in (*CODIMENSION_ONE, "border_collision"):
            return None
        nodes = self.path.nodes
        others = (classify(nodes[len(nodes) * k // 3].cycle, seed.branching) for k in (1, 2))
        return seed.kind if any(point and point.kind == seed.kind for point in others) else None

    def _tests(self) -> list[TestFunction]:
        """List the test functions whose zeros are the points of codimension two on the curve."""
        kind, dimension = self.kind, self.path.equations.family.dimension
        held = {"flip": -1, "NS": 0}.get(kind, 1)

        def real(value: int, node: Node) -> float:
            if kind == "NS" or self.curve_type.times > 1:
                return real_multiplier_test(self.other_multipliers(node), value)
            test = second_multiplier_test if value == held else real_multiplier_test
            return test(node.cycle.multipliers, value)

        def cubic(node: Node) -> float:
            # The coefficient also changes sign through its poles. These factors cancel them.
            poles = real(1, node) * (real(-1, node) if kind == "flip" and dimension > 1 else 1)
            term = self._cubic_term(node)
            return term[1] * poles if term else np.nan

        tests: list[TestFunction] = [partial(real, 1), partial(real, -1)] if dimension > 1 else []
        tests.append(lambda node: neimark_sacker_test(self.other_multipliers(node)))
        if self.throughout:
            return tests
        if kind == "NS":
            tests += [partial(_resonance_test, 1 / 3), partial(_resonance_test, 1 / 4)]
        return [*tests, _cusp_test if kind in ("fold", "transcritical") else cubic]

    def _cubic_term(self, node: Node) -> tuple[NormalForm, float] | None:
        """The normal form at a node, and its cubic coefficient signed to be positive when supercritical."""
        if node.cycle not in self._cubic_terms:
            self._cubic_terms[node.cycle] = None if self.throughout else _cubic_term(self.kind, node)
        return self._cubic_terms[node.cycle]


def _critical_count(cycle: Cycle) -> int:
    plus, minus, angles = critical_multipliers(cycle.multipliers)
    return plus + minus + 2 * len(angles)


def _resonance_test(turn: float, node: Node) -> float:
    """The test function that is zero where the critical pair turns by this share of a turn."""
    return node.trace - 2 * math.cos(2 * math.pi * turn)


def _cusp_test(node: Node) -> np.ndarray:
    """The test function of a cusp: p ⟨p, B(q, q)⟩, for unit null vectors p and q.

    Unlike the coefficient a, it depends on neither of their signs, and has no pole at a 1:1 resonance.
    """
    n = len(node.cycle.z)
    left, right = null_vectors(node.cycle.matrix - np.eye(n))
    return left * (left @ (node.cycle.hessian()[:, :n, :n] @ right @ right))


def _cubic_term(kind: str, node: Node) -> tuple[NormalForm, float] | None:
    if kind not in ("flip", "pitchfork", "NS") or is_undefined(node.cycle):
        return None
    if kind == "flip":
        return classification.flip_normal_form(node.cycle)
    if kind == "pitchfork":
        return classification.pitchfork_normal_form(node.cycle)
    angle = float(np.arccos(np.clip(node.trace / 2, -1, 1)))
    if not NEAR_END < angle < np.pi - NEAR_END:
        return None
    form, d = classification.neimark_sacker_normal_form(node.cycle, angle)
    return form, -d
