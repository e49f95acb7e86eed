"""The analysis of a map: `fixed_points` and `bifurcations`, and `analyze`, which assembles every part."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from scanner.analysis.local import omissions
from scanner.analysis.local.analysis import cycle_records, local_analysis
from scanner.analysis.local.family import Family, numerics
from scanner.analysis.results import Analysis, FixedPoint
from scanner.analysis.scan_result import PendingResult, ScanResult
from scanner.analysis.time_budget import TimeBudget
from scanner.description.scan import Scan
from scanner.description.settings import TIME_LIMIT, require_parameter_axes
from scanner.description.validation import describe
from scanner.errors import InputError
from scanner.models.catalog import ModelLike
from scanner.models.definition import StartLike
from scanner.status import stage

Region = Mapping[str, Sequence[float]]


def fixed_points(
    model: ModelLike,
    *,
    parameters: Mapping[str, float] | None = None,
    start: StartLike | None = None,
    space: Mapping[str, Any] | None = None,
    period: int = 1,
    region: Region | None = None,
    outside_domain: bool = False,
) -> list[FixedPoint]:
    """Find the fixed points of a map, or its cycles of one period, stable or not.

    Args:
        model: A model, a built-in's name or a function.
        parameters: Values over the model's defaults.
        start: A typical state. It is not a guess: its orbit only sets the scale of each variable.
        space: As for `scan`. The uniform states are then found, each with its `dispersion` relation.
        period: The minimal period.
        region: (lowest, highest) for any variable. By default up to 10,000 times its typical size.
        outside_domain: Whether to keep states in which a non-negative variable is negative.

    Returns:
        For each, in order of state: its `state`, its `type`, and its `multipliers` as [real, imaginary].
        A cycle also has its `period` and its whole `orbit`.

    >>> [(round(point["state"]["x"], 9), point["type"]) for point in fixed_points("ricker")]
    [(0.0, 'source'), (1.0, 'source')]
    """
    settings = {"periods": [period], "region": region or {}, "outside_domain": outside_domain}
    scan = describe(model, parameters=parameters, start=start, space=space, analysis=settings)
    with numerics():
        period = max([1, *scan.analysis.cycle_periods(scan.model)])
        if scan.model.fractional:
            from scanner.analysis.fractional.analysis import limit_records
            from scanner.analysis.fractional.family import LimitFamily

            return limit_records(LimitFamily(scan), period, notes=[])
        if scan.space:
            from scanner.analysis.lattice.analysis import uniform_cycles

            return uniform_cycles(scan, period)
        return cycle_records(Family(scan), period, notes=[])


def bifurcations(
    model: ModelLike,
    axes: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    start: StartLike | None = None,
    space: Mapping[str, Any] | None = None,
    periods: Sequence[int] = (),
    doublings: int = 3,
    region: Region | None = None,
    outside_domain: bool = False,
    manifolds: bool = False,
    tangencies: bool = False,
    symbolic: bool = False,
    time_limit: float = TIME_LIMIT,
) -> Analysis:
    """Find the bifurcation points along one parameter, or the curves and their special points in a plane.

    Args:
        axes: One or two parameters, each with a range (from, to) or any axis that `scan` takes.
        space: As for `scan`. The uniform states are then studied, mode by mode.
        periods: Cycles to follow as well as the fixed points. A coarse scan finds them.
        doublings: On one axis, how many flips in a row to follow onto the doubled cycle.
        manifolds: With no axis, also the stable and unstable manifolds of the saddles of a planar map.
        tangencies: Also where those manifolds first cross, and where snap-back repellers appear.
        symbolic: Also the Jacobian, the fixed points and their stability conditions as formulas.
        time_limit: The seconds after which to return what has been found, with a note.

    The other arguments are those of `fixed_points`.

    Returns:
        What `scanner analyze --json` prints, as dictionaries and lists: `points`, `branches`, `curves`
        and more. docs/bifurcations.md gives every key and convention.

    >>> found = bifurcations("logistic", {"r": (2.5, 3.5)})
    >>> [(point["kind"], point["period"], round(point["parameters"]["r"], 6)) for point in found["points"]]
    [('flip', 1, 3.0), ('flip', 2, 3.44949)]
    """
    if isinstance(axes, Mapping):
        axes = {name: (*a, 2) if isinstance(a, tuple) and len(a) == 2 else a for name, a in axes.items()}
    settings = {
        "periods": periods,
        "doublings": doublings,
        "region": region or {},
        "outside_domain": outside_domain,
        "manifolds": manifolds,
        "tangencies": tangencies,
        "symbolic": symbolic,
        "time_limit": time_limit,
    }
    scan = describe(model, axes, parameters=parameters, start=start, space=space, analysis=settings)
    if scan.cells == 1 and not (scan.analysis.wanted or scan.model.control or scan.space):
        raise InputError("bifurcations needs a range for one or two parameters, as in {'r': (2.5, 4.0)}.")
    return analyze(scan)


def analyze(scan: Scan, result: ScanResult | None = None) -> Analysis:
    """Find all that a scan's [analysis] asks for, as strict JSON data.

    If `result` is given, cycles are taken from it, and the theory is checked against it.
    """
    shown_scan, asked, timing = scan, scan.analysis, _time_budget(scan, result)
    if asked.manifolds and set(scan.axis_names) <= set(scan.start):
        # Basins have one map in every cell, and its manifolds are drawn over them.
        scan, result = replace(scan, axes=()), None
    require_parameter_axes(scan.model, list(scan.axis_names))
    with timing as budget, numerics():
        if scan.space:
            return _of_lattice(scan, budget)
        family_of, analysis_of = _local_theory(scan)
        family = family_of(scan, budget)
        with budget.task("", share=0.5 if asked.manifolds or asked.tangencies else 1):
            analysis = analysis_of(family, scan, result)
        if asked.manifolds or asked.tangencies:
            _add_global_analysis(analysis, family, shown_scan)
        if scan.analysis.symbolic:
            _add_closed_forms(analysis, scan, budget)
    analysis["notes"] += omissions.of_limits(family, budget, scan.analysis.time_limit)
    return _with_control(scan, analysis)


def stored_analysis(scan: Scan, result: ScanResult) -> Analysis:
    """Make the analysis that a result keeps, if `scan.stores_analysis`."""
    analysis = analyze(scan, result) if scan.analysis.wanted else _with_control(scan, {"notes": []})
    if scan.space and "modes" not in analysis:
        warnings.warn(f"No bifurcations are stored. {analysis['notes'][0]}", stacklevel=1)
    return analysis


def closed_forms_alone(scan: Scan) -> Analysis:
    """Find only the closed forms, which unlike `analyze` takes any number of axes."""
    analysis: Analysis = {"notes": []}
    with _time_budget(scan, None) as budget, numerics():
        _add_closed_forms(analysis, scan, budget)
    return analysis


@contextmanager
def _time_budget(scan: Scan, result: ScanResult | None) -> Iterator[TimeBudget]:
    if isinstance(result, PendingResult):
        yield TimeBudget(scan.analysis.time_limit, result.shown, result.seconds_since_scan)
    else:
        with stage("Analysing") as shown:
            yield TimeBudget(scan.analysis.time_limit, shown)


def _local_theory(scan: Scan) -> tuple[type[Family], Callable[..., Analysis]]:
    """The family and the local analysis for this kind of map. The rarer kinds are imported only if met."""
    if not scan.model.fractional:
        return Family, local_analysis
    from scanner.analysis.fractional.analysis import fractional_analysis
    from scanner.analysis.fractional.family import LimitFamily

    return LimitFamily, fractional_analysis


def _with_control(scan: Scan, analysis: Analysis) -> Analysis:
    if not scan.model.control:
        return analysis
    from scanner.analysis.control.analysis import control_record

    return {**analysis, "control": control_record(scan, analysis["notes"])}


def _of_lattice(scan: Scan, budget: TimeBudget) -> Analysis:
    from scanner.analysis.lattice.analysis import lattice_analysis

    analysis = lattice_analysis(scan, budget)
    if scan.analysis.symbolic and "modes" in analysis:
        _add_closed_forms(analysis, scan, budget)
    return analysis


def _add_global_analysis(analysis: Analysis, family: Family, scan: Scan) -> None:
    """Add manifolds and tangencies. Their points, curves and notes go after the local ones."""
    from scanner.analysis.manifolds.analysis import global_analysis

    with numerics():  # again, for the LAPACK that SciPy may just have loaded
        found = global_analysis(family, scan)
    analysis["points"] += found.pop("points", [])
    analysis["curves"] += found.pop("curves", [])
    analysis["notes"] += found.pop("notes")
    analysis.update(found)


def _add_closed_forms(analysis: Analysis, scan: Scan, budget: TimeBudget) -> None:
    from scanner.analysis.symbolic.time_limit import start_child

    start_child()
    from scanner.analysis.symbolic.closed_forms import closed_forms

    if scan.space:
        from scanner.analysis.lattice.family import uniform_scan

        scan = uniform_scan(scan)
        analysis["notes"].append("The closed forms are those of the uniform mode. Another may be unstable.")
    budget.stage("Closed forms")
    forms = closed_forms(scan, lambda at: cycle_records(Family(at), 1, []), scan.analysis.time_limit / 4)
    analysis["symbolic"] = forms
    analysis["notes"] += forms["unsolved"]
