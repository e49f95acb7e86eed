"""What the modes add to the records of uniform cycles, and the records of Turing points and curves."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from scanner.analysis import results
from scanner.analysis.lattice.crossings import NEUTRAL, Mode, TuringPoint, mode_at, uniform_excess
from scanner.analysis.lattice.edge import Edge
from scanner.analysis.lattice.family import LatticeFamily
from scanner.analysis.local import records
from scanner.analysis.local.family import PROBE
from scanner.analysis.local.multipliers import DOUBLE, TYPES
from scanner_kernels.norms import generic_vector

MOST_DISPERSED = 512
"""Of more modes, a dispersion relation has so many, evenly spread, and the least stable one."""


def rows_of(
    family: LatticeFamily, state: Mapping[str, Any], parameters: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The states and every parameter of a record, as rows."""
    x = np.column_stack(list(state.values()))
    p = family.parameters(np.zeros((len(x), len(family.spans))))
    for span in family.spans:
        p[:, span.index] = parameters[span.name]
    return x, p


def mode_record(family: LatticeFamily, mode: Mode) -> results.ModeRecord:
    modes = family.modes
    record: results.ModeRecord = {
        "eigenvalue": records.plain(modes.eigenvalues[mode.number]),
        "multiplicity": mode.multiplicity or None,
    }
    if modes.wavenumbers is not None:
        record["wavenumber"] = records.plain(modes.wavenumbers[mode.number])
    return record


def with_dispersion(family: LatticeFamily, record: results.FixedPoint) -> results.FixedPoint:
    """Give a uniform fixed point or cycle its type on the lattice, and its dispersion relation."""
    modes, period = family.modes, record.get("period", 1) // family.stride
    x, p = rows_of(family, record["state"], {})
    [code] = family.with_modes(np.array([TYPES.index(record["type"])]), x, p, period)
    record = {**record, "type": TYPES[code]}
    radii = family.every_radius(x[0], p[0], period)
    mode = mode_at(family, x[0], p[0], period, int(radii.argmax()))
    record["mode"] = {**mode_record(family, mode), "multipliers": records.largest_first(mode.multipliers)}
    order = np.argsort(-modes.eigenvalues, kind="stable")
    spread = np.linspace(0, len(order) - 1, MOST_DISPERSED).round().astype(int)
    shown = order[np.union1d(spread, np.flatnonzero(order == mode.number))]
    record["dispersion"] = {
        "eigenvalue": [0.0, *records.plain(modes.eigenvalues[shown])],
        "multiplicity": [1, *(count or None for count in modes.multiplicities[shown].tolist())],
        "modulus": records.plain(np.append(family.uniform_radius(x, p, period), radii[shown])),
    }
    return record


def point_record(family: LatticeFamily, point: TuringPoint) -> results.LocalPoint:
    """Describe a Turing point, whose multipliers are those of its mode."""
    cycle = records.cycle_record(point.cycle)
    record: results.LocalPoint = {
        "kind": point.kind,
        "period": point.cycle.period * family.stride,
        "parameters": family.axis_values(point.cycle.t),
        "state": cycle["state"],
        "multipliers": records.largest_first(point.mode.multipliers),
        "coefficients": dict(point.coefficients),
        "criticality": None,
        "stable": uniform_excess(point.cycle, None) < NEUTRAL,
        **mode_record(family, point.mode),
    }
    return {**record, "orbit": cycle["orbit"]} if "orbit" in cycle else record


def judge_point(family: LatticeFamily, point: results.LocalPoint) -> None:
    """Say of any bifurcation whether no mode is unstable there."""
    x, p = rows_of(family, point["state"], point["parameters"])
    period = point["period"] // family.stride
    if "sides" not in point:
        is_stable = point.get("stable", abs(complex(*point["multipliers"][0])) < 1 + DOUBLE)
        point["stable"] = bool(is_stable and family.excess(x, p, period)[0] < NEUTRAL)
        return
    x, p = _on_both_sides(family, x, p)
    radii = family.uniform_radius(x, p, period)
    for side in point["sides"]:
        own = [np.abs(radii - abs(complex(*side["multipliers"][0]))).argmin()]
        side["type"] = TYPES[
            family.with_modes(np.array([TYPES.index(side["type"])]), x[own], p[own], period)[0]
        ]
    point["stable"] = any(side["type"] == "sink" for side in point["sides"])


def _on_both_sides(family: LatticeFamily, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move states that lie on a border of the map just off it: all one way, and then all the other."""
    aside = PROBE * family.chart.unit(x) * generic_vector(family.dimension)
    return np.vstack([x + aside, x - aside]), np.vstack([p, p])


def judge_branch(family: LatticeFamily, branch: results.Branch, critical: Collection[TuringPoint]) -> None:
    """Count every mode in the types along a branch."""
    x, p = rows_of(family, branch["state"], branch["parameters"])
    period, [(name, values)] = branch["period"] // family.stride, branch["parameters"].items()
    codes = family.with_modes(np.array([*map(TYPES.index, branch["type"])]), x, p, period)
    marked = {family.axis_values(each.cycle.t)[name] for each in critical if each.cycle.period == period}
    branch["type"] = [
        "nonhyperbolic" if v in marked else TYPES[c] for v, c in zip(values, codes, strict=True)
    ]


def judge_curve(family: LatticeFamily, curve: results.Curve) -> None:
    """Count every mode in the stability along a curve of the uniform mode."""
    stable, (x, p) = np.array(curve["stable"]), rows_of(family, curve["state"], curve["parameters"])
    x, p, period = x[stable], p[stable], curve["period"] // family.stride
    if curve["kind"] == "border_collision":
        x, p = _on_both_sides(family, x, p)
        sides = (family.excess(x, p, period)[0] < NEUTRAL) & (
            family.uniform_radius(x, p, period) < 1 + DOUBLE
        )
        stable[stable] = sides.reshape(2, -1).any(axis=0)
    else:
        stable[stable] = family.excess(x, p, period)[0] < NEUTRAL
    curve["stable"] = stable.tolist()


def curve_record(family: LatticeFamily, edge: Edge) -> results.Curve:
    """Describe a part of the edge that is of one kind, with the critical mode at each node."""
    modes = [mode_record(family, node.mode) for node in edge.nodes]
    return {
        "kind": edge.nodes[0].mode.kind,
        **records.path_record([node.cycle for node in edge.nodes], edge.ends),
        "criticality": [None] * len(modes),
        "stable": [True] * len(modes),
        "eigenvalue": [mode["eigenvalue"] for mode in modes],
        "multiplicity": [mode["multiplicity"] for mode in modes],
    }
