"""What the tables of an analysis hold: its local and global parts, its control and its closed forms."""

from collections.abc import Iterator, Mapping, Sequence

from scanner.analysis import results
from scanner.description.scan import Scan
from scanner.models.definition import Model
from scanner.output.tables.table import Formula, Name, Number, Row, Table, number_entries

ENDS = {
    "axis": "edge of the axes",
    "region": "leaves the search region",
    "infinity": "runs off to infinity",
    "domain": "leaves the domain",
    "nonhyperbolic": "its saddle or repeller bifurcates",
    "overtaken": "other manifolds cross first",
    "uniform": "the uniform mode turns unstable",
    "corner": "another kind takes over",
    "closed": "closed loop",
    "resonance": "turns into a neutral saddle",
    "merged": "merges with a shorter cycle",
    "border": "meets a corner of the map",
    "unstable": "too unstable to follow",
    "stalled": "stalled: the map is singular or not smooth",
    "length": "too many steps",
    "mirror": "turns into its mirror image",
    "time": "out of time",
}
"""Why a path stops, in words."""


LIMIT_DIGITS = 7
"""Of the last of many tangencies that accumulate, which is only close to their limit."""

MOST_MODES = 21
"""Rows for the modes of a dispersion relation."""

MOST_VERTICES = 8
"""More than these trace a curve, and the table gives the extent of the region in their place."""


CONDITION_NAMES = {"fold": "multiplier 1", "flip": "flip", "NS": "Neimark-Sacker"}
"""A multiplier of 1 marks a fold, but also a transcritical or pitchfork bifurcation."""


def heading_of(scan: Scan) -> str:
    """The map's name, the ranges and the parameters that are held."""
    axes = [axis for axis in scan.axes if len(axis.values) > 1 and axis.name in scan.parameters]
    values = dict(scan.parameters) | {a.name: a.values[0] for a in scan.axes if a.name in scan.parameters}
    setting = [f"{axis.name} from {axis.values.min():.10g} to {axis.values.max():.10g}" for axis in axes]
    setting += [f"{k} = {v:.10g}" for k, v in values.items() if k not in [axis.name for axis in axes]]
    if scan.model.fractional:
        orders = scan.model.fractional.order
        alike = {"fractional order": next(iter(orders.values()))}
        named = alike if len({*orders.values()}) == 1 else {f"order of {x}": nu for x, nu in orders.items()}
        setting += [f"{what} {nu if isinstance(nu, str) else f'{nu:.10g}'}" for what, nu in named.items()]
    return f"{scan.model.name}: {', '.join(setting)}".removesuffix(": ")


def tables_of(scan: Scan, analysis: results.Analysis) -> list[Table]:
    """Tabulate what `scanner.analysis.api.analyze` found. Its `notes` belong under the tables."""
    axes = sum(len(axis.values) > 1 and axis.name in scan.parameters for axis in scan.axes)
    if scan.space and "modes" not in analysis:  # Nothing was sought, and its note says why.
        return []
    local = (point for point in analysis["points"] if "connection" not in point)
    if axes == 0:
        always = [Table.of("Fixed points", map(_cycle_row, analysis["fixed_points"]))]
        if_any = [Table.of("Cycles", map(_cycle_row, analysis["cycles"]))]
        if_any += (_dispersion_table(each) for each in analysis["fixed_points"] if "dispersion" in each)
    elif axes == 1:
        always = [_points_table(list(local))]
        if_any = [Table.of("Branches", map(_path_row, analysis["branches"]))]
    else:
        always = [Table.of("Bifurcation curves", map(_path_row, analysis["curves"]))]
        if not scan.model.fractional:  # For which they are not sought.
            always.append(Table.of("Points of codimension two", map(_point_row, local)))
        if_any = [Table.of("Weak resonances", map(_resonance_row, analysis["resonances"]))]
    if_any += control_tables(analysis["control"]) if "control" in analysis else []
    if "symbolic" in analysis:
        if_any += formula_tables(scan.model, analysis["symbolic"])
    return always + _global_tables(analysis, axes) + [table for table in if_any if table.rows]


def _points_table(points: list[results.LocalPoint]) -> Table:
    """Tabulate the points on an axis. A crowd of Turing points that change no stability is only counted."""
    kept, title = results.shown_points(points), "Bifurcation points"
    if idle := len(points) - len(kept):
        title += f", less {idle} Turing points of unstable states, which the JSON has"
    return Table.of(title, map(_point_row, kept))


def _cycle_row(cycle: results.FixedPoint) -> Row:
    return [
        ("period", str(cycle.get("period", ""))),
        *number_entries(cycle["state"], 10),
        ("type", cycle["type"]),
        ("eigenvalues of F'", _multipliers(cycle.get("eigenvalues", ()))),
        ("multipliers", _multipliers(cycle["multipliers"])),
        ("any value of", ", ".join(cycle.get("free", ()))),
        *_mode_entries(mode := cycle.get("mode"), "least stable mode"),
        ("its multipliers", _multipliers(mode["multipliers"][:MOST_MODES] if mode else ())),
    ]


def _mode_entries(mode: results.ModeRecord | results.LocalPoint | None, heading: str) -> Row:
    eigenvalue, count = (mode.get("eigenvalue"), mode.get("multiplicity")) if mode else (None, None)
    return [
        (heading, "" if eigenvalue is None else Number(eigenvalue, 10)),
        ("multiplicity", str(count or "")),
    ]


def _dispersion_table(point: results.FixedPoint) -> Table:
    """Tabulate a fixed point's modes. Of many, some that are evenly spread stand beside the least stable."""
    relation = point["dispersion"]
    moduli, count = relation["modulus"], len(relation["modulus"])
    shown = {round(k * (count - 1) / (MOST_MODES - 1)) for k in range(MOST_MODES)}
    shown.add(max(range(count), key=lambda k: moduli[k] or 0))
    rows = (
        [
            *_mode_entries(
                {"eigenvalue": relation["eigenvalue"][k], "multiplicity": relation["multiplicity"][k]},
                "eigenvalue",
            ),
            ("largest modulus", "undefined" if (modulus := moduli[k]) is None else Number(modulus, 10)),
        ]
        for k in sorted(shown)
    )
    some = f", at {len(shown)} of its modes" * (len(shown) < count)
    return Table.of(f"Dispersion relation of {_coordinates(point['state'], 7)}{some}", rows)


def _point_row(point: results.LocalPoint) -> Row:
    coefficients, rate = number_entries(point["coefficients"], 7), point.get("rate")
    sides = [_multipliers(side["multipliers"]) for side in point.get("sides", ())]
    return [
        ("kind", point["kind"]),
        ("period", str(point["period"])),
        *number_entries(point["parameters"], 11),
        *number_entries(point["state"], 7),
        *_mode_entries(point, "eigenvalue"),
        ("other multipliers", {None: "", True: "stable", False: "unstable"}[point.get("stable")]),
        ("coefficients", ", ".join(f"{name} = {text}" for name, text in coefficients)),
        ("criticality", point["criticality"] or ""),
        ("rate", "" if rate is None else Number(rate, 7)),
        ("new orbit", point.get("side") or ""),
        ("multipliers on each side", " | ".join(sides)),
    ]


def _path_row(path: results.Branch | results.Curve) -> Row:
    def place(end: int) -> str:
        numbers = [Number(values[end], 6) for values in path["parameters"].values()]
        return f"{', '.join(numbers)} ({ENDS.get(path['ends'][end], path['ends'][end])})"

    names = ", ".join(path["parameters"])
    return [
        ("kind", "" if "type" in path else path["kind"]),
        ("period", str(path["period"])),
        ("zero", ", ".join(name for name, values in path["state"].items() if not any(values))),
        ("any value of", ", ".join(path.get("free", ())) if "type" in path else ""),
        ("types", _labels_along(path["type"]) if "type" in path else ""),
        ("criticality", _labels_along(path["criticality"]) if "criticality" in path else ""),
        ("eigenvalues", "" if "type" in path else _extent(path.get("eigenvalue", ()))),
        (f"from {names}", place(0)),
        (f"to {names}", place(-1)),
    ]


def _extent(values: Sequence[float | None]) -> str:
    known = [value for value in values if value is not None]
    return " to ".join(dict.fromkeys(Number(end(known), 6) for end in (max, min) if known))


def _resonance_row(resonance: results.Resonance) -> Row:
    return [("p/q", f"{resonance['p']}/{resonance['q']}"), *number_entries(resonance["parameters"], 9)]


def _labels_along(labels: Sequence[str | None]) -> str:
    """The labels met along a path, without the one that its isolated points have."""
    met = [label for label in dict.fromkeys(labels) if label]
    return ", ".join(label for label in met if label != "nonhyperbolic" or len(met) == 1)


def _multipliers(multipliers: Sequence[Sequence[float]]) -> str:
    return ", ".join(f"{re:.8g} ± {im:.8g}i" if im else f"{re:.8g}" for re, im in multipliers if im >= 0)


def _global_tables(analysis: results.Analysis, axes: int) -> list[Table]:
    """Tabulate manifolds, tangencies and snap-backs. What was asked for has a table even if empty."""
    if "snap_backs" not in analysis:
        return []
    tables = []
    if "manifolds" in analysis:
        rows = map(_saddle_row, analysis["manifolds"])
        tables.append(Table.of("Saddles whose manifolds were traced", rows))
    if "connections" in analysis:
        tables.append(Table.of("Crossing manifolds", map(_crossing_row, analysis["connections"])))
    if axes == 1:
        points = (point for point in analysis["points"] if "connection" in point)
        tables.append(Table.of("Tangencies and first snap-backs", map(_onset_row, points)))
    if axes < 2:
        tables.append(Table.of("Snap-back repellers", map(_snap_back_row, analysis["snap_backs"])))
    return tables


def _saddle_row(saddle: results.SaddleManifolds) -> Row:
    return [
        ("period", str(saddle["period"])),
        *number_entries(saddle["state"], 7),
        ("pieces of unstable manifold", str(len(saddle["unstable"]))),
        ("pieces of stable set", str(len(saddle["stable"]))),
    ]


def _crossing_row(crossing: results.Crossing) -> Row:
    return [
        ("kind", crossing["kind"]),
        ("period", str(crossing["period"])),
        *number_entries(crossing["state"], 7),
        ("meets the stable set of", _target(crossing)),
    ]


def _onset_row(point: results.GlobalPoint) -> Row:
    return [
        ("kind", point["kind"]),
        ("period", str(point["period"])),
        *number_entries(point["parameters"], LIMIT_DIGITS if point["limit"] else 10),
        *number_entries(point["state"], 7),
        ("orbit exists", point["side"]),
        ("meets the stable set of", "" if point["kind"] == "snap_back" else _target(point)),
    ]


def _snap_back_row(snap_back: results.SnapBack) -> Row:
    def place(step: int) -> str:
        return _coordinates({name: values[step] for name, values in snap_back["connection"].items()}, 12)

    return [
        ("period", str(snap_back["period"])),
        *number_entries(snap_back["parameters"], 10),
        *number_entries(snap_back["state"], 7),
        ("steps", str(snap_back["steps"])),
        ("determinant", Number(snap_back["determinant"], 7)),
        ("leaves from", place(0)),
        ("snaps back from", place(-2)),
    ]


def _target(record: results.Crossing) -> str:
    if record["kind"].startswith("homoclinic"):
        return "itself"
    target = record["target"]
    return _coordinates(target["state"], 7) + (f", period {target['period']}" if target["period"] > 1 else "")


def _coordinates(state: Mapping[str, float], digits: int) -> str:
    numbers = ", ".join(Number(value, digits) for value in state.values())
    return f"({numbers})" if len(state) > 1 else numbers


def control_tables(control: results.Control) -> list[Table]:
    """Tabulate the target of a control, and the gains at which it is stable."""
    gains, stable, target = control["gains"], control["stable"], control["target"]
    tables = [Table.of("Target of the control", [number_entries(target, 10)] if target else [])]
    if isinstance(stable, list):
        tables.append(Table.of("Stable gains", [_range_row(gains[0], stable[0], stable[1])]))
    elif stable:
        rows = [[("edge", line["kind"]), ("stable where", _condition(line))] for line in stable["lines"]]
        tables.append(Table.of("Straight edges of the stable gains", rows))
        vertices = stable["vertices"]
        if len(vertices) <= MOST_VERTICES:
            tables.append(
                Table.of("Vertices of the stable gains", (number_entries(each, 10) for each in vertices))
            )
        else:
            values = {gain: [vertex[gain] for vertex in vertices] for gain in gains}
            rows = [_range_row(gain, min(k), max(k), digits=4) for gain, k in values.items()]
            tables.append(Table.of("Extent of the stable gains, which also have a curved edge", rows))
    if control["deadbeat"]:
        tables.append(
            Table.of("Gains that make every multiplier 0", [number_entries(control["deadbeat"], 10)])
        )
    return [table for table in tables if table.rows]


def _range_row(gain: str, low: float | None, high: float | None, digits: int = 10) -> Row:
    ends = [("above", low), ("below", high)]
    return [
        ("gain", Name(gain)),
        *((side, "no limit" if k is None else Number(k, digits)) for side, k in ends),
    ]


def _condition(line: results.GainLine) -> str:
    terms = (f"{'-' if c < 0 else '+'} {abs(c):.10g}*{gain}" for gain, c in line["coefficients"].items() if c)
    return " ".join([f"{line['constant']:.10g}", *terms, "> 0"])


def formula_tables(model: Model, forms: results.ClosedForms) -> list[Table]:
    """Tabulate the closed forms: one table for the Jacobian, and one for each fixed point."""
    names = (*model.variables, *model.parameters, *model.drivers)

    def table(title: str, rows: Iterator[tuple[str, str]]) -> Table:
        return Table(title, ["quantity", "formula"], [[what, Formula(text, names)] for what, text in rows])

    tables = [table("Jacobian", _linear_rows(forms))] if forms["jacobian"] else []
    for k, point in enumerate([*forms["fixed_points"], *forms["implicit_points"]], 1):
        what = "Fixed points" if "free" in point else "Fixed point"
        tables.append(table(f"{what} E{k}, in closed form", _exact_point_rows(point)))
    return tables


def _linear_rows(record: results.LinearFormulas) -> Iterator[tuple[str, str]]:
    rows = record.get("jacobian") or {}
    for name, row in rows.items():
        entries = zip(rows, row, strict=True)
        yield from ((f"d{name}'/d{x}", entry) for x, entry in entries if entry != "0" or len(rows) < 4)
    for key in ("trace", "determinant"):
        if key in record:
            yield key, record[key]


def _exact_point_rows(point: results.ExactPoint) -> Iterator[tuple[str, str]]:
    if "short" in point:
        point = {**point, **point["short"]}
    for name, formula in point["state"].items():
        if name not in point.get("free", ()):
            yield Name(name), formula
        elif point["equation"]:
            yield f"{name} is a root of", point["equation"]
        else:
            yield f"{name} is any value", formula
    yield from (("exists if", test) for test in point["exists"])
    yield from _linear_rows(point)
    for kind, condition in point.get("conditions", {}).items():
        yield f"{CONDITION_NAMES[kind]} if zero", condition
        found = [entry for entry in point.get("thresholds", ()) if entry["kind"] == kind]
        shortest = min(found, key=lambda entry: (not entry["certain"], len(entry["value"])), default=None)
        for entry in found:
            if shortest and entry["parameter"] == shortest["parameter"]:
                verb = "at" if entry["certain"] else "may be at"
                yield f"{CONDITION_NAMES[kind]} {verb} {entry['parameter']}", entry["value"]
