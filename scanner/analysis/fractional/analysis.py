"""The analysis of a fractional map: what to search for and trace with no axis, on a line and in a plane."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from scanner.analysis.fractional import records
from scanner.analysis.fractional.branches import trace_branches, trace_continua
from scanner.analysis.fractional.curves import LimitCurve, LimitPlane
from scanner.analysis.fractional.family import LimitCycle, LimitFamily
from scanner.analysis.fractional.seeds import (
    LimitGrid,
    attracting_cycles,
    search,
    spread_cycles,
    with_ancestors,
)
from scanner.analysis.local import omissions
from scanner.analysis.local.analysis import (
    LINE,
    LINE_SAMPLES,
    LINE_SEEDS,
    LONG_CYCLE,
    MOST_SEEDS,
    SEEDS,
    worth_listing,
)
from scanner.analysis.local.branches import Diagram, sample_points
from scanner.analysis.local.coexistence import coexistence_map
from scanner.analysis.local.continua import continuum_points
from scanner.analysis.local.family import Cycle
from scanner.analysis.local.period_grid import coarse_grid, grids_of
from scanner.analysis.local.search import cut_off_share, is_singular
from scanner.analysis.local.symmetry import without_twins
from scanner.analysis.results import Analysis, FixedPoint, empty_analysis
from scanner.analysis.scan_result import ScanResult
from scanner.description.scan import Scan
from scanner.limits import MAX_LIMIT_CYCLE

LIMITS = (
    "The map has memory. These are the limits that its orbits near as a power of the time, so beside a "
    "bifurcation a finite orbit may show another period."
)
NO_NORMAL_FORMS = (
    "No normal forms are computed for it, and so no criticality and no points of codimension two."
)
EIGENVALUES = (
    "The map has memory. The eigenvalues are those of the increment F that is summed, with any factor of the "
    "step. The multipliers follow from the orders too, and any outside the unit circle is unstable."
)
CORNERS = (
    "The map has corners. Border collisions are not located, and a path may stall or change type at one."
)


def fractional_analysis(family: LimitFamily, scan: Scan, result: ScanResult | None) -> Analysis:
    """Find the fixed points and limit cycles, or their branches or curves. Any `result` gives seeds."""
    periods, analysis = scan.analysis.cycle_periods(scan.model), empty_analysis()
    if not family.spans:
        for k, period in enumerate([1, *periods]):
            found, name = (analysis["cycles"], "cycles") if k else (analysis["fixed_points"], "fixed points")
            with family.budget.task(f"searching for {name}", 1 / (1 + len(periods) - k)):
                found += limit_records(family, period, analysis["notes"])
        analysis["notes"].append(EIGENVALUES)
        return analysis

    analysis["notes"] += [LIMITS, NO_NORMAL_FORMS, *[CORNERS] * family.has_corners]
    grids = _grids(family, scan, periods, result)
    if len(family.spans) == 1:
        _along_line(analysis, family, periods, scan.analysis.doublings, grids)
    else:
        _in_plane(analysis, family, periods, grids)
    return analysis


def limit_records(family: LimitFamily, period: int, notes: list[str]) -> list[FixedPoint]:
    """List the limit cycles of one period of a family that has no axis. Omissions are added to `notes`."""
    cycles, steps = _search(family, period, np.empty((1, 0)), SEEDS), period * family.stride
    continua = list(continuum_points(filter(is_singular, cycles))) if steps == 1 else []
    notes += (omissions.of_continuum(point, records.transverse_type(point)) for point in continua)
    cycles = worth_listing(cycles, bool(continua), notes)
    if period > LONG_CYCLE:
        notes.append(f"Unstable cycles of period {steps} may be missing. In chaos they are too many to find.")
    if period > 1:
        attracting = attracting_cycles(family, np.empty(0), [period])
        cycles += [cycle for cycle in attracting if not any(map(cycle.coincides, cycles))]
    found = (records.cycle_record(cast(LimitCycle, cycle)) for cycle in cycles)
    return sorted(
        [*found, *map(records.continuum_record, continua)], key=lambda record: tuple(record["state"].values())
    )


def _search(family: LimitFamily, period: int, samples: np.ndarray, seeds: int) -> list[Cycle]:
    count = min(seeds * min(len(family.variables), 8) * min(period, LONG_CYCLE), MOST_SEEDS)
    return [cycle for found in search(family.of_period(period), samples, count) for cycle in found]


def _grids(family: LimitFamily, scan: Scan, periods: list[int], result: ScanResult | None) -> list[LimitGrid]:
    """Read the periods that a result shows, and run a coarse scan for those that it cannot."""
    grids = [] if result is None or not periods else grids_of(family, result)
    unscanned = periods and (not grids or max(periods) * family.stride > scan.orbit.max_period)
    if unscanned and not cut_off_share(family):
        with family.budget.task("scanning for cycles", 0.25):
            grids.append(coarse_grid(family, scan, periods))
    return [LimitGrid(family, grid.ticks, grid.periods, grid.states) for grid in grids]


def _along_line(
    analysis: Analysis, family: LimitFamily, periods: list[int], doublings: int, grids: list[LimitGrid]
) -> None:
    """Add the branches along one axis, and their bifurcation points."""
    budget, samples = family.budget, sample_points(LINE_SAMPLES)[:, None]
    doubled = {base << k for base in (1, *periods) for k in range(doublings + 1)}
    wanted = {period for period in doubled if period <= family.longest_period}
    with budget.task("searching for fixed points", 0.3):
        seeds = _search(family, 1, samples, LINE_SEEDS)
    with budget.task("searching for cycles", 0.3):
        seeds += [cycle for grid in grids for period in periods for cycle in grid.cycles(period)]
        seeds += [cycle for period in periods for cycle in _search(family, period, samples[::4], LINE_SEEDS)]
        # A cascade may have begun before the axis does, and then no flip on the axis leads to its cycles.
        cascade = [2 << k for k in range(doublings) if 2 << k in wanted]
        for t in samples[[0, -1]]:
            seeds += [
                each for cycle in attracting_cycles(family, t, cascade) for each in with_ancestors(cycle)
            ]
    with budget.task("following branches", 0.85):
        diagram = trace_branches([seed for seed in seeds if not is_singular(seed)], 0, LINE, wanted)
        continua = trace_continua(singular := [*filter(is_singular, seeds)], 0, LINE, diagram)
    points = sorted(
        without_twins(diagram.points), key=lambda point: (point.cycle.period, *point.cycle.u[::-1])
    )
    diagram.has_twins |= len(points) < len(diagram.points)
    analysis["points"] = [records.point_record(point) for point in points]
    analysis["branches"] = sorted(map(records.branch_record, diagram.traced), key=lambda each: each["period"])
    analysis["notes"] += [
        *omissions.of_paths(family, diagram, periods),
        *omissions.of_singular(singular, continua, diagram),
        *([] if budget.cut_short else _of_doubled_cycles(diagram, doubled, wanted)),
    ]


def _of_doubled_cycles(diagram: Diagram, asked: set[int], wanted: set[int]) -> Iterator[str]:
    """Name the flips whose doubled cycles are not among the branches."""
    ends = [node.cycle for traced in diagram.traced for node in (traced.path.nodes[0], traced.path.nodes[-1])]
    reasons: dict[str, list[Cycle]] = {}
    for cycle in (point.cycle for point in diagram.points if point.kind == "flip"):
        if cast(LimitCycle, cycle).family.continuum:  # Its own note says that nothing born there is followed.
            continue
        period, twice = 2 * cycle.period, np.tile(cycle.z, 2)
        if period not in asked:
            reason = "[analysis] doublings ends before the cycles that are born at"
        elif period not in wanted:
            reason = (
                f"Cycles of more than {MAX_LIMIT_CYCLE} numbers are not followed, as those that are born at"
            )
        elif cycle in diagram.outward or any(
            end.period == period and max(*np.abs(end.t - cycle.t), end.distance(twice)) < omissions.MERGING
            for end in ends
        ):
            continue
        else:
            reason = "A branch should leave each of these points, and was not found"
        reasons.setdefault(reason, []).append(cycle)
    yield from (f"{reason}: {omissions.places_of(cycles)}." for reason, cycles in reasons.items())


def _in_plane(analysis: Analysis, family: LimitFamily, periods: list[int], grids: list[LimitGrid]) -> None:
    """Add the curves of the fixed points and of each period, and the map of types."""
    budget, plane = family.budget, LimitPlane(family, periods)
    with budget.task("tracing the curves of fixed points", 0.5 if periods else 0.8):
        plane.trace_from_lines(1)
    for k, period in enumerate(periods):
        with budget.task("tracing the curves of cycles", 0.8 / (len(periods) - k)):
            plane.trace_from_cycles(cycle for grid in grids for cycle in grid.cycles(period))
            plane.trace_from_lines(period)
    curves = sorted(cast(list[LimitCurve], plane.curves), key=lambda curve: (curve.path.period, curve.kind))
    analysis["curves"] = [records.curve_record(curve) for curve in curves]
    with budget.task("mapping the types of fixed points"):
        analysis["coexistence"] = coexistence_map(family.of_period(1), spread_cycles)
    analysis["notes"] += omissions.of_paths(family, plane.diagram, periods)
    analysis["notes"] += omissions.of_singular(plane.singular, plane.continua, plane.diagram)
