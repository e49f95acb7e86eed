"""The analysis of a lattice: that of its uniform map, with what the other modes add to each part of it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import cast

from scanner.analysis.continuation import End
from scanner.analysis.lattice import records
from scanner.analysis.lattice.crossings import (
    MOST_CROSSINGS,
    MOST_MODES,
    TuringPoint,
    Watch,
    turing_points,
)
from scanner.analysis.lattice.edge import Edge, edge_through
from scanner.analysis.lattice.family import LatticeFamily, NoTheory
from scanner.analysis.local import omissions
from scanner.analysis.local.analysis import LineAnalysis, PlaneAnalysis, cycle_records, local_analysis
from scanner.analysis.local.arclength import Path
from scanner.analysis.local.branches import Diagram
from scanner.analysis.local.classification import Bifurcation
from scanner.analysis.local.family import Cycle
from scanner.analysis.local.plane import Plane
from scanner.analysis.local.symmetry import without_twins
from scanner.analysis.results import Analysis, FixedPoint, empty_analysis
from scanner.analysis.time_budget import TimeBudget
from scanner.description.scan import Scan
from scanner_kernels.lattice.uniform import has_corner_when_uniform

UNIFORM = (
    "These are the uniform states, with every mode counted in their stability. Patterns are not followed."
)


def lattice_analysis(scan: Scan, budget: TimeBudget) -> Analysis:
    """Find the uniform states, or their branches or curves, and count every mode in their stability.

    No result is read: most of its cycles may be patterns, of which this theory says nothing.
    """
    try:
        family = LatticeFamily(scan, budget)
    except NoTheory as reason:  # The scan beside it is still worth having.
        return empty_analysis() | {"notes": [str(reason)]}
    analysis = local_analysis(family, family.scan, None, (_Line, _Plane))
    for found in analysis["fixed_points"], analysis["cycles"]:
        found[:] = [records.with_dispersion(family, record) for record in found]
    for point in analysis["points"]:
        assert "connection" not in point
        records.judge_point(family, point)
    if len(family.spans) == 1:
        analysis["points"].sort(key=lambda point: (point["period"], *point["parameters"].values()))
    modes = family.modes
    analysis["modes"] = {"operator": modes.operator, "count": len(modes), "complete": modes.errors is None}
    analysis["notes"][:0] = [UNIFORM, *_of_modes(family)]
    analysis["notes"] += omissions.of_limits(family, budget, scan.analysis.time_limit)
    return analysis


def uniform_cycles(scan: Scan, period: int) -> list[FixedPoint]:
    """List the uniform cycles of one period of a scan that has no axis."""
    family = LatticeFamily(scan)
    return [records.with_dispersion(family, record) for record in cycle_records(family, period, notes=[])]


def _of_modes(family: LatticeFamily) -> Iterator[str]:
    """Say what a reader might not expect of the space's modes."""
    modes = family.modes
    if modes.operator is None:
        yield "The couplings share no modes here. All patterns were taken at once, with no eigenvalue."
    elif modes.operator != "laplacian(f)" and family.has_modes:
        yield f"A mode's eigenvalue is that of {modes.operator}."
    if family.like_uniform.any():
        count = int(modes.multiplicities[family.like_uniform].sum())
        yield (
            f"The map leaves its sites in {count + 1:,} groups that are not coupled. The modes in which "
            "they differ have the uniform one's multipliers, and its bifurcations."
        )
    if has_corner_when_uniform(family.lattice):
        yield (
            "The coupling has a corner where sites are alike, as abs(laplacian(x)) has. Its slope there was "
            "taken from one side, or as the mean of both, so the other modes' multipliers may mislead."
        )
    if modes.errors is not None:
        values, doubtful = modes.eigenvalues, modes.eigenvalues[modes.errors > 0]
        told = (
            f"The space is too large to find all its eigenvalues. Lanczos's method gave {len(values):,}, "
            f"from {values[-1]:.7g} to {values[0]:.7g}, with no multiplicities."
        )
        if len(doubtful):
            told += (
                f" Those from {doubtful[-1]:.4g} to {doubtful[0]:.4g} are only a sample, each within "
                f"{modes.errors.max():.1g} of a true one, so a Turing point of theirs is approximate."
            )
        yield told
    if not family.spans and len(modes) > records.MOST_DISPERSED:
        yield (
            f"Each dispersion relation has {records.MOST_DISPERSED} of the {len(modes):,} distinct modes, "
            "and the least stable one. The type counts them all."
        )


class _Line(LineAnalysis):
    """The branches of uniform cycles, with their Turing points."""

    family: LatticeFamily
    omitted = 0

    def records(self) -> Analysis:
        family, by_mode = self.family, defaultdict[int, list[Bifurcation]](list)
        with family.budget.task("locating Turing points"):
            for traced in self.diagram.traced:
                if family.budget.expired:
                    break
                found, omitted = turing_points(family, traced.path)
                self.omitted += omitted
                for place, point in found:
                    traced.marks.setdefault(place, point)
                    by_mode[point.mode.number].append(point)
        every = cast(list[TuringPoint], [point for points in by_mode.values() for point in points])
        kept = cast(
            list[TuringPoint], [point for points in by_mode.values() for point in without_twins(points)]
        )
        self.diagram.has_twins |= len(kept) < len(every)
        branches = super().records()["branches"]
        for branch in branches:
            records.judge_branch(family, branch, every)
        return {"branches": branches, "points": [records.point_record(family, point) for point in kept]}

    def notes(self) -> Iterator[str]:
        yield from super().notes()
        listed = "only those at which a uniform state gains or loses stability are listed"
        count = len(self.family.modes)
        if count > MOST_MODES:
            some = "" if self.family.modes.errors is None else "at least "
            yield f"The space has {some}{count:,} distinct modes. Of their Turing points, {listed}."
        elif self.omitted:
            yield (
                f"Where a branch has more than {MOST_CROSSINGS} Turing points, {listed}. That leaves out "
                f"{self.omitted:,}, of states that are already unstable. A narrower axis has fewer."
            )


class _SeededPlane(Plane):
    """A plane that keeps the branches on which its curves were picked up."""

    def __init__(self, family: LatticeFamily, periods: list[int]) -> None:
        super().__init__(family, periods)
        self.lines: list[Path] = []

    def _branches(self, seeds: Iterable[Cycle], axis: int) -> Diagram:
        line = super()._branches(seeds, axis)
        self.lines += [traced.path for traced in line.traced]
        return line


class _Plane(PlaneAnalysis):
    """The curves of the uniform mode, and the edge that the other modes give the stable region."""

    family: LatticeFamily
    plane: _SeededPlane

    def __init__(self, family: LatticeFamily, periods: list[int]) -> None:
        super().__init__(family, periods)
        self.plane = _SeededPlane(family, periods)
        self.diagram = self.plane.diagram
        self.edges: list[Edge] = []
        self.lost: list[Cycle] = []

    def records(self) -> Analysis:
        family, plane = self.family, self.plane
        with family.budget.task("tracing the edge of the stable region", 0.8):
            for path in [*plane.lines, *(traced.path for traced in plane.continua)]:
                self.lost += self._trace_from(path)[1]
            # The edge may also begin on a curve of the uniform mode, which gets a node there.
            for curve in (curve for curve in plane.curves if curve.kind != "border_collision"):
                for place, cycle in self._trace_from(curve.path)[0].items():
                    curve.marks.setdefault(place, Bifurcation(curve.kind, cycle))
        found = super().records()
        for record in found["curves"]:
            records.judge_curve(family, record)
        found["curves"] += [
            records.curve_record(family, part) for edge in self.edges for part in edge.by_kind()
        ]
        found["curves"].sort(key=lambda curve: (curve["period"], curve["kind"]))
        return found

    def _trace_from(self, path: Path) -> tuple[dict[float, Cycle], list[Cycle]]:
        """Follow each new edge that a path crosses. Return the crossings by place, and those that failed."""
        family, crossings, lost = self.family, {}, []
        if family.budget.expired:
            return {}, []
        for place, number in (watch := Watch(family, path)).changes():
            crossings[place] = cycle = path.at(place).cycle
            if not any(edge.holds(cycle) for edge in self.edges) and (point := watch.point(place, number)):
                edge = edge_through(path.equations, cycle, point.mode, watch.level)
                self.edges += [edge] if edge else []
                lost += [] if edge else [cycle]
        return crossings, lost

    def notes(self) -> Iterator[str]:
        yield from super().notes()
        if self.family.has_modes:
            yield "Turing curves are traced only where they are the edge of a uniform state's stable region."
        given_up = [
            edge.nodes[end].cycle
            for edge in self.edges
            for end in (0, -1)
            if edge.ends[end] in (End.STALLED, End.LENGTH)
        ]
        given_up += [cycle for cycle in self.lost if not any(edge.holds(cycle) for edge in self.edges)]
        if given_up:
            places = omissions.places_of(given_up)
            yield f"The edge of the stable region could not be followed on from: {places}."
