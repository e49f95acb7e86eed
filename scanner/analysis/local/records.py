"""Cycles, bifurcations, branches and curves as plain JSON data in the model's own units."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scanner.analysis import results
from scanner.analysis.continuation import End
from scanner.analysis.local.branch_switching import heading_from_border
from scanner.analysis.local.branches import MarkedPath, branch_equations
from scanner.analysis.local.classification import Bifurcation, classify
from scanner.analysis.local.continua import ContinuumPoint, transverse_type
from scanner.analysis.local.curves import BifurcationCurve
from scanner.analysis.local.equations import Section
from scanner.analysis.local.family import ROUNDED_ZERO, SAME, Cycle, Family, is_continuous, other_sides
from scanner.analysis.local.multipliers import TYPES, type_codes
from scanner.analysis.local.search import is_singular
from scanner.analysis.local.unfolding import side_of, unfold


def cycle_record(cycle: Cycle) -> results.FixedPoint:
    """Describe a fixed point, or a cycle from its lowest point."""
    states = np.roll(_steps(cycle), -_lowest(cycle) * cycle.family.stride, axis=0)
    record: results.FixedPoint = {
        "state": named(cycle.family, states[0]),
        "type": _type(cycle),
        "multipliers": _multipliers(cycle),
    }
    if len(states) > 1:
        return {"period": len(states), **record, "orbit": named(cycle.family, states.T)}
    return record


def continuum_record(point: ContinuumPoint) -> results.FixedPoint:
    """Describe the fixed point that stands for a continuum."""
    return {**cycle_record(point.cycle), "free": free_variables(point.cycle, point.section)}


def free_variables(cycle: Cycle, section: Section) -> list[str]:
    return [cycle.family.variables[k] for k in section.free]


def point_record(point: Bifurcation) -> results.LocalPoint:
    """Describe a bifurcation, at the lowest point of its cycle, since coefficients differ round it."""
    point = _at_lowest(point)
    cycle, family = point.cycle, point.cycle.family
    record: results.LocalPoint = {
        "kind": point.kind,
        "period": cycle.period * family.stride,
        "parameters": family.axis_values(cycle.t),
        "state": named(family, _states(cycle)[0]),
        "multipliers": _multipliers(cycle),
        "coefficients": {name: plain(value) for name, value in point.coefficients.items()},
        "criticality": point.criticality,
    }
    if record["period"] > 1:
        record["orbit"] = named(family, _steps(cycle).T)
    if point.kind == "border_collision":
        record["sides"] = _sides(point)
    if len(family.spans) == 1 and (unfolding := unfold(point)):
        terms = {name: named(family, term) for name, term in unfolding.manifold.items()}
        manifold: results.CentreManifold = {"state": terms}
        if unfolding.restricted:
            manifold["map"] = {name: plain(value) for name, value in unfolding.restricted.items()}
        record |= {"rate": plain(unfolding.rate), "side": unfolding.side, "centre_manifold": manifold}
    return record


def resonance_record(p: int, q: int, cycle: Cycle) -> results.Resonance:
    """Describe the point of a Neimark-Sacker curve at which the multipliers turn by p/q."""
    state = named(cycle.family, _states(cycle)[0])
    return {"p": p, "q": q, "parameters": cycle.family.axis_values(cycle.t), "state": state}


def branch_records(parts: Sequence[MarkedPath]) -> list[results.Branch]:
    """Describe each whole branch, in order of period. Its smooth parts are joined at the map's corners."""
    waiting, branches = sorted(parts, key=lambda part: part.path.period), []
    while waiting:
        first = waiting.pop(0)
        cycles, ends = _cycles_along(first), list(first.path.ends)
        for side in (0, -1):
            part, end = first, side
            while found := _next_part(part, end, waiting):
                part, near = found
                waiting.remove(part)
                more, end = _cycles_along(part)[:: -1 if near == side else 1], -1 - near
                cycles, ends[side] = cycles + more if side else more + cycles, part.path.ends[end]
        record: results.Branch = {**path_record(cycles, ends), "type": _types(cycles)}
        if section := first.path.equations.section:
            record["type"] = [transverse_type(cycle, section) for cycle in cycles]
            record["free"] = free_variables(cycles[0], section)
        if record["period"] > 1:
            record["orbit"] = named(cycles[0].family, np.array([*map(_steps, cycles)]).transpose(2, 0, 1))
        if len(cycles) > len(first.path.nodes) and _is_loop(record):
            record["ends"] = [str(End.CLOSED)] * 2
        branches.append(record)
    return branches


def _next_part(part: MarkedPath, end: int, others: Sequence[MarkedPath]) -> tuple[MarkedPath, int] | None:
    """The part that begins where this one meets a border, and which of its ends is there."""
    if part.path.ends[end] is not End.BORDER:
        return None
    here = part.path.nodes[end].cycle
    for other in others:
        for near in (0, -1):
            there = other.path.nodes[near].cycle
            if other.path.ends[near] is not End.BORDER or there.period != here.period:
                continue
            gap = np.abs(here.family.chart.shortest(there.u - here.u)).max()
            if gap < SAME and is_continuous(here, there):
                return other, near
    return None


def _is_loop(record: results.Branch) -> bool:
    lists = [*record["parameters"].values(), *record["state"].values()]
    return record["ends"] == [End.BORDER] * 2 and all(np.isclose(values[0], values[-1]) for values in lists)


def _cycles_along(traced: MarkedPath) -> list[Cycle]:
    return [
        traced.marks[s].cycle if s in traced.marks else traced.path.at(s).cycle for s in places_along(traced)
    ]


def curve_record(curve: BifurcationCurve) -> results.Curve:
    """Describe a bifurcation curve, with its criticality and stability at each node."""
    cycles, criticality, stable = [], [], []
    for place in places_along(curve):
        node, point = curve.path.at(place), curve.marks.get(place)
        cycles.append(point.cycle if point else node.cycle)
        criticality.append(None if point else curve.criticality(node))
        stable.append(curve.is_stable(node))
    path = path_record(cycles, curve.path.ends)
    record: results.Curve = {"kind": curve.kind, **path, "criticality": criticality, "stable": stable}
    return {**record, "throughout": curve.throughout} if curve.throughout else record


def _sides(point: Bifurcation) -> list[results.BorderSide]:
    """The cycle at a border collision as each piece of the map has it, and where on the axis it exists so."""
    cycle, across = point.cycle, point.across
    equations = branch_equations(cycle.family, cycle.period, 0)
    sides = [_side(cycle, heading_from_border(equations, cycle))]
    if across and across.defined:
        goes_on = is_continuous(cycle, across) and not is_singular(across)
        sides.append(_side(across, heading_from_border(equations, across) if goes_on else 0))
    return sorted(sides, key=lambda side: ["below", "above", None].index(side["exists"]))


def _side(cycle: Cycle, heading: float) -> results.BorderSide:
    return {"multipliers": _multipliers(cycle), "type": _type(cycle), "exists": side_of(heading)}


def places_along(traced: MarkedPath) -> list[float]:
    """The nodes and the marked points in order, without nodes that merely repeat a marked point."""
    nodes = traced.path.nodes
    repeats = {round(s) for s, point in traced.marks.items() if point.cycle.coincides(nodes[round(s)].cycle)}
    places = sorted({*range(len(nodes))} - repeats | {*traced.marks})
    # What lies between two marked points needs a node to describe it, however short it is.
    between = [(a + b) / 2 for a, b in itertools.pairwise(places) if {a, b} <= traced.marks.keys()]
    return sorted(places + between)


def path_record(cycles: list[Cycle], ends: Sequence[End]) -> results.PathRecord:
    family = cycles[0].family
    return {
        "period": cycles[0].period * family.stride,
        "parameters": parameters_along(family, [cycle.t for cycle in cycles]),
        "state": named(family, np.array([_states(cycle)[0] for cycle in cycles]).T),
        "ends": [str(end) for end in ends],
    }


def parameters_along(family: Family, places: Sequence[np.ndarray]) -> results.Series:
    """List each axis's values at a row of places t."""
    return {span.name: [span.reported(t[k]) for t in places] for k, span in enumerate(family.spans)}


def _states(cycle: Cycle) -> np.ndarray:
    """The cycle's points in the model's units."""
    chart = cycle.family.chart
    points = chart.shortest(cycle.points)
    return chart.to_state(chart.reduced(np.where(np.abs(points) < ROUNDED_ZERO, 0, points)))


def _steps(cycle: Cycle) -> np.ndarray:
    """The cycle's states at every step, those inside each period of a forcing included."""
    chart = cycle.family.chart
    if cycle.family.stride == 1:
        return _states(cycle)
    steps = np.vstack([cycle.family.every_step(x, cycle.t) for x in _states(cycle)])
    return np.where(chart.wrapped, chart.to_state(chart.reduced(chart.from_state(steps))), steps)


def _lowest(cycle: Cycle) -> int:
    """Which point of a cycle has the lowest first variable, and then second, and so on."""
    return int(np.lexsort(_states(cycle).T[::-1])[0])


def _at_lowest(point: Bifurcation) -> Bifurcation:
    """Classify a bifurcation again at its cycle's lowest point, where that gives the same kind."""
    cycle = point.cycle
    if not (index := _lowest(cycle)):
        return point
    moved = cycle.from_point(index)
    if point.kind == "border_collision":
        return replace(point, cycle=moved, across=other_sides(moved)[0]) if other_sides(moved) else point
    again = classify(moved, point.branching)
    # A long cycle can have points at which rounding hides its critical multiplier.
    return again if again and (again.kind, again.criticality) == (point.kind, point.criticality) else point


def _type(cycle: Cycle) -> results.CycleType:
    return TYPES[int(type_codes(cycle.multipliers))]


def _types(cycles: Sequence[Cycle]) -> list[results.CycleType]:
    return [TYPES[code] for code in type_codes(np.array([cycle.multipliers for cycle in cycles]))]


def _multipliers(cycle: Cycle) -> results.Multipliers:
    return largest_first(cycle.multipliers)


def largest_first(values: np.ndarray) -> results.Multipliers:
    """List complex numbers as results have them."""
    return plain(np.array(sorted(values, key=lambda value: (-abs(value), -value.imag))))


def named(family: Family, values: np.ndarray) -> dict[str, Any]:
    return {name: plain(value) for name, value in zip(family.variables, values, strict=True)}


def plain(value: Any) -> Any:
    """Lists for arrays, [real, imaginary] for complex numbers, and None for what is not finite."""
    if isinstance(value, np.ndarray):
        return [plain(item) for item in value.tolist()] if value.ndim == 1 else [plain(v) for v in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    return float(value) + 0.0 if math.isfinite(value) else None
