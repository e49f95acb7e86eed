"""The local analysis of a scan: what to search for and trace with no axis, on a line and in a plane."""

import itertools
from collections.abc import Iterator

import numpy as np

from scanner.analysis.local import omissions, records
from scanner.analysis.local.arclength import Window
from scanner.analysis.local.branches import Diagram, MarkedPath, sample_points, trace_branches
from scanner.analysis.local.coexistence import coexistence_map
from scanner.analysis.local.continua import continuum_points, trace_continua, transverse_type
from scanner.analysis.local.family import Cycle, Family
from scanner.analysis.local.period_grid import Audit, PeriodGrid, audit_scan, coarse_grid, grids_of
from scanner.analysis.local.plane import Plane
from scanner.analysis.local.search import (
    TRUSTED,
    attracting_cycles,
    cut_off_share,
    find_cycles,
    is_singular,
    search,
)
from scanner.analysis.local.symmetry import without_twins
from scanner.analysis.results import Analysis, Coexistence, FixedPoint, empty_analysis
from scanner.analysis.scan_result import PendingResult, ScanResult
from scanner.description.scan import Scan
from scanner.description.settings import MAX_CYCLE_PERIOD

SEEDS = 2048
"""For each variable and each step of the period, when the parameters are given."""
MOST_SEEDS = 2**15
"""Bounds the cost of one search, whatever the period and the dimension."""
LINE_SAMPLES = 21
LINE_SEEDS = 240
"""On one axis the search is repeated at this many samples, from this many seeds for each variable."""
LONG_CYCLE = 8
"""On one axis, longer cycles get no more seeds than this period does. The scan finds the stable ones."""
LINE = Window(np.zeros(1), np.ones(1), step=0.01)
"""The whole of one axis, in at least a hundred steps."""
CONTINUUM = 16
"""More cycles than this with a multiplier of 1, at the same parameters, are taken to be a continuum."""
WEAK_RESONANCES = 12
"""The longest period whose resonances are marked, unless a longer one is asked for."""


def local_analysis(
    family: Family,
    scan: Scan,
    result: ScanResult | None,
    tracers: "tuple[type[LineAnalysis], type[PlaneAnalysis]] | None" = None,
) -> Analysis:
    """Find the fixed points, or the branches or curves with their bifurcations, and check any `result`.

    A kind of map that has more to find along a line and in a plane gives its own `tracers`.
    """
    periods = scan.analysis.cycle_periods(scan.model)
    analysis = empty_analysis()
    if not family.spans:
        for k, period in enumerate([1, *periods]):
            found, name = (analysis["cycles"], "cycles") if k else (analysis["fixed_points"], "fixed points")
            with family.budget.task(f"searching for {name}", 1 / (1 + len(periods) - k)):
                found += cycle_records(family, period, analysis["notes"])
        return analysis

    # Only cycles are seeded from the result. Otherwise it is read last, since its scan may still be running.
    grids = grids_of(family, result) if periods and result is not None else []
    unscanned = periods and (not grids or max(periods) * family.stride > scan.orbit.max_period)
    if unscanned and not cut_off_share(family):  # A scan waits for every loop to end.
        with family.budget.task("scanning for cycles", 0.25):
            grids.append(coarse_grid(family, scan, periods))
    on_line, doublings = len(family.spans) == 1, scan.analysis.doublings
    line, plane = tracers or (LineAnalysis, PlaneAnalysis)
    tracer = line(family, periods, doublings) if on_line else plane(family, periods)
    tracer.trace(grids)
    if isinstance(tracer, PlaneAnalysis) and isinstance(result, PendingResult) and not result.is_ready:
        tracer.map_types(share=0.5)  # in place of waiting
    if not periods and result is not None:
        grids = grids_of(family, result)
    audit = Audit()
    with family.budget.task("checking the scan's borders", 0.6):
        for grid in grids:
            audit_scan(grid, tracer.diagram, {1, *periods}, tracer.add_missing, audit)
    if result is None:  # Nobody sees the coarse scan, so only what it shows to be missing is worth a note.
        audit = Audit(unexplained=audit.unexplained)

    with family.budget.task("writing the results"):
        points = without_twins(tracer.diagram.points) if on_line else list(tracer.diagram.points)
        tracer.diagram.has_twins |= len(points) < len(tracer.diagram.points)
        points.sort(key=lambda point: (point.cycle.period, *point.cycle.u[::-1]))
        analysis |= tracer.records()
        analysis["points"] += [records.point_record(point) for point in points]
        analysis["notes"] += [
            *omissions.of_paths(family, tracer.diagram, periods),
            *tracer.notes(),
            *omissions.of_scan(family, audit),
        ]
    return analysis


def cycle_records(family: Family, period: int, notes: list[str]) -> list[FixedPoint]:
    """List the cycles of one period of a family that has no axis. What is left out is added to `notes`."""
    cycles, steps = _search(family, period, np.empty((1, 0)), SEEDS), period * family.stride
    continua = list(continuum_points(filter(is_singular, cycles)))
    notes += (omissions.of_continuum(point, transverse_type(*point)) for point in continua)
    cycles = worth_listing(cycles, bool(continua), notes)
    if period > LONG_CYCLE:
        notes.append(
            f"Unstable cycles of period {steps} may be missing. In chaos they are too many to find, "
            f"and rounding hides those with a multiplier beyond {TRUSTED:.0e}."
        )
    found = [*map(records.cycle_record, cycles), *map(records.continuum_record, continua)]
    return sorted(found, key=lambda record: tuple(record["state"].values()))


def worth_listing(cycles: list[Cycle], has_continua: bool, notes: list[str]) -> list[Cycle]:
    """Leave out the cycles that are not isolated. One stays, if no continuum has been found for them."""
    singular, regular = [*filter(is_singular, cycles)], [*itertools.filterfalse(is_singular, cycles)]
    if has_continua or len(singular) <= CONTINUUM:
        return regular if has_continua else cycles
    family = singular[0].family
    steps, start = singular[0].period * family.stride, family.chart.from_state(family.start)
    notes.append(f"The points of period {steps} with a multiplier of 1 are not isolated. One is listed.")
    return [min(singular, key=lambda cycle: float(np.linalg.norm(cycle.z - start))), *regular]


def _search(family: Family, period: int, samples: np.ndarray, seeds: int) -> list[Cycle]:
    length = min(period, LONG_CYCLE) if family.spans else period
    count = min(seeds * min(family.dimension, 8) * length, MOST_SEEDS)
    return [cycle for found in search(family, period, samples, count) for cycle in found]


def _with_ancestors(cycle: Cycle) -> list[Cycle]:
    """The cycle, after those of a half, a quarter and so on of its period that it may have doubled from."""
    half, points = cycle.period // 2, cycle.points
    if half < 2:
        return [cycle]
    middles = points[:half] + cycle.family.chart.shortest(points[half:] - points[:half]) / 2
    [parents] = find_cycles(cycle.family, half, cycle.t[None], middles[None])
    return [*(each for parent in parents for each in _with_ancestors(parent)), cycle]


class LineAnalysis:
    """The analysis along one axis."""

    def __init__(self, family: Family, periods: list[int], doublings: int) -> None:
        self.family, self.periods, self.doublings, self.diagram = family, periods, doublings, Diagram()
        doubled = {base << k for base in (1, *periods) for k in range(doublings + 1)}
        self.wanted = {period for period in doubled if period <= MAX_CYCLE_PERIOD}
        self.singular: list[Cycle] = []
        self.continua: list[MarkedPath] = []

    def trace(self, grids: list[PeriodGrid]) -> None:
        """Search for cycles along the axis, and follow the branch through each."""
        family, samples = self.family, sample_points(LINE_SAMPLES)[:, None]
        with family.budget.task("searching for fixed points", 0.3):
            seeds = _search(family, 1, samples, LINE_SEEDS)
        with family.budget.task("searching for cycles", 0.3):
            seeds += [cycle for grid in grids for period in self.periods for cycle in grid.cycles(period)]
            seeds += [c for period in self.periods for c in _search(family, period, samples[::4], LINE_SEEDS)]
            # A cascade may have begun before the axis does, and then no flip on the axis leads to its cycles.
            for t in samples[[0, -1]]:
                for cycle in attracting_cycles(family, t, [2 << k for k in range(self.doublings)]):
                    seeds += _with_ancestors(cycle)
        with family.budget.task("following branches", 0.85):
            regular = [seed for seed in seeds if not is_singular(seed)]
            trace_branches(regular, 0, LINE, self.wanted, self.diagram)
            self.singular = [seed for seed in seeds if is_singular(seed)]
            self.continua = trace_continua(self.singular, 0, LINE, self.diagram)

    def add_missing(self, cycle: Cycle, _: Diagram) -> None:
        """Follow the branch of a cycle whose end in the scan nothing has explained."""
        trace_branches([cycle], 0, LINE, self.wanted, self.diagram)

    def records(self) -> Analysis:
        return {"branches": records.branch_records(self.diagram.traced)}

    def notes(self) -> Iterator[str]:
        yield from omissions.of_singular(self.singular, self.continua, self.diagram)
        yield from omissions.of_missing_branches(self.diagram, self.wanted)


class PlaneAnalysis:
    """The analysis in a plane."""

    def __init__(self, family: Family, periods: list[int]) -> None:
        self.family, self.periods, self.plane = family, periods, Plane(family, periods)
        self.diagram = self.plane.diagram
        self._types: Coexistence | None = None

    def trace(self, grids: list[PeriodGrid]) -> None:
        """Trace the curves of the fixed points, and then those of each period."""
        budget, plane = self.family.budget, self.plane
        with budget.task("tracing the curves of fixed points", 0.5 if self.periods else 0.8):
            plane.trace_from_lines(1)
            plane.trace_emanating()
        for k, period in enumerate(self.periods):
            with budget.task("tracing the curves of cycles", 0.8 / (len(self.periods) - k)):
                plane.trace_from_cycles(cycle for grid in grids for cycle in grid.cycles(period))
                plane.trace_from_lines(period)
                plane.trace_emanating()

    def add_missing(self, _: Cycle, branch: Diagram) -> None:
        """Trace the curves through the bifurcations that the audit met on a short branch."""
        self.plane.trace_through(branch)
        self.plane.trace_emanating()

    def records(self) -> Analysis:
        """Describe the curves, and add the weak resonances and the map of types."""
        family = self.family
        curves = sorted(self.plane.curves, key=lambda curve: (curve.path.period, curve.kind))
        tori = [curve for curve in curves if (curve.kind, curve.path.period) == ("NS", 1)]
        found: Analysis = {"curves": [records.curve_record(curve) for curve in curves]}
        with family.budget.task("locating resonances", 0.5):
            found["resonances"] = [
                records.resonance_record(p, q, cycle)
                for curve in tori
                for p, q, cycle in curve.resonances(max([WEAK_RESONANCES, *self.periods]))
            ]
        return found | {"coexistence": self.map_types()}

    def map_types(self, share: float = 1.0) -> Coexistence:
        """Map the types of the fixed points in this share of the time that is left, unless that is done."""
        with self.family.budget.task("mapping the types of fixed points", share):
            self._types = self._types or coexistence_map(self.family)
        return self._types

    def notes(self) -> Iterator[str]:
        yield from omissions.of_singular(self.plane.singular, self.plane.continua, self.diagram)
        yield from omissions.of_missing_curves(self.plane)
