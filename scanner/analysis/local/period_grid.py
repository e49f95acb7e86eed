"""What the theory takes from a scan: cycles as seeds, and an audit of the places where each period ends."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scanner.analysis.continuation import End
from scanner.analysis.local.arclength import Window
from scanner.analysis.local.branches import Diagram, MarkedPath, trace_branches
from scanner.analysis.local.family import Cycle, Family
from scanner.analysis.local.search import find_cycles
from scanner.analysis.scan_result import ScanResult
from scanner.cuda import cpu_device
from scanner.description.axes import read_axis
from scanner.description.scan import Scan
from scanner.description.settings import AttractorSettings, OrbitSettings
from scanner.engine.tiles import TileEngine
from scanner.limits import MAX_PERIOD

MOST_CELLS = 2**18
"""A larger result is read at a stride."""
COARSE_CELLS = 2**14
"""The size of the scan that is run when there is no result to read, for up to `FEW_VARIABLES`."""
FEW_VARIABLES = 4
COARSE_STEPS = 5000
"""Its longest transient, and its longest measurement. Newton's method does the rest."""
COARSE_PARTS = 8
"""It runs in this many parts, so that the time limit can stop it."""
MOST_PATCHES = 8
"""For each period, the largest connected patches of cells that give a seed. Chaos is full of specks."""

CURVE_DISTANCE = 2.5
"""In cells: how far from a curve a period may end. Beside a bifurcation orbits settle slowly."""
GAP = 3
"""Two periods are neighbours across up to this many cells, for the same reason."""
MOST_TRIALS = 48
"""For each period, the cells from which the cycle is followed over the border."""
TRIAL_STEP = 0.02
"""The longest step on the way, as a share of the axes."""


@dataclass(frozen=True, eq=False)
class PeriodGrid:
    """What a scan found, over the family's axes."""

    family: Family
    ticks: list[np.ndarray]
    """The values of t along each axis, ascending."""
    periods: np.ndarray
    """In applications of the family's map, and 0 where the orbit is not periodic."""
    states: np.ndarray
    _near: dict[MarkedPath, np.ndarray] = field(default_factory=dict, init=False)

    def cells_near(self, traced: MarkedPath) -> np.ndarray:
        """The flat indices of the cells near a curve, or near the bifurcations of a branch."""
        if traced not in self._near:
            self._near[traced] = _cells_near(self, traced)
        return self._near[traced]

    def t(self, cells: np.ndarray) -> np.ndarray:
        """The parameters t of cells that are given by their indices, as [cell, axis]."""
        return np.stack([ticks[cells[..., k]] for k, ticks in enumerate(self.ticks)], axis=-1)

    def cycle_at(self, cell: np.ndarray) -> Cycle | None:
        """The cycle that the scan found in a cell."""
        family, t, states = self.family, self.t(cell), [self.states[tuple(cell)]]
        if family.stride > 1:  # The scan may have stopped at any phase of the forcing.
            states.insert(0, family.orbit(family.start, t)[-1])
        seeds = family.chart.from_state(np.array([states], float))
        found = find_cycles(family, int(self.periods[tuple(cell)]), t[None], seeds)[0]
        return next((cycle for cycle in found if not cycle.unstable_count()), None)

    def cycles(self, period: int) -> Iterator[Cycle]:
        """One cycle from deep inside each large patch of cells that has this period."""
        from scipy import ndimage  # which is slow to import, and needed only for cycles

        inside = self.periods == period
        labels, _ = ndimage.label(inside, np.ones((3,) * inside.ndim))
        largest = 1 + np.argsort(-np.bincount(labels.ravel())[1:], kind="stable")[:MOST_PATCHES]
        depth = ndimage.distance_transform_edt(np.pad(inside, 1))[(slice(1, -1),) * inside.ndim]
        cells = ndimage.maximum_position(depth, labels, largest) if len(largest) else []
        yield from filter(None, (self.cycle_at(np.array(cell)) for cell in cells))


def grids_of(family: Family, result: ScanResult) -> list[PeriodGrid]:
    """Read a result's grid, or one for each direction of a sweep."""
    names = [span.name for span in family.spans]
    side = round(MOST_CELLS ** (1 / len(names)))
    strides = {name: slice(None, None, -(-result[name].shape[0] // side)) for name in names}
    values = [np.asarray(result[name][(strides[name],)]) for name in names]
    orders = [np.argsort(each, kind="stable") for each in values]

    def ascending(name: str, *inner: str) -> np.ndarray:
        stored, last = result[name], (*names, *inner)
        part = np.asarray(stored[tuple(strides.get(str(dim), slice(None)) for dim in stored.dims)])
        for axis, order in zip(names, orders, strict=True):
            part = part.take(order, stored.dims.index(axis))
        return np.moveaxis(part, [stored.dims.index(dim) for dim in last], range(-len(last), 0))

    ticks = [np.clip(span.from_value(np.sort(x)), 0, 1) for span, x in zip(family.spans, values, strict=True)]
    periods = ascending("period").reshape(-1, *map(len, ticks)) // family.stride
    states = ascending("final_state", "variable")
    layers = zip(periods, states.reshape(*periods.shape, -1), strict=True)
    return [PeriodGrid(family, ticks, *layer) for layer in layers]


def coarse_grid(family: Family, scan: Scan, periods: Sequence[int]) -> PeriodGrid:
    """Run a quick scan for cycles of up to these periods. Cells that the time does not reach have none."""
    cells = COARSE_CELLS * min(1, FEW_VARIABLES / family.dimension) ** 2
    ticks = np.linspace(0, 1, round(cells ** (1 / len(family.spans))))
    axes = {axis.name: axis.values for axis in scan.axes}
    axes |= {span.name: span.to_value(ticks) for span in family.spans}
    lengths = {name: min(getattr(scan.orbit, name), COARSE_STEPS) for name in ("transient", "steps")}
    lengths["max_period"] = min(max(periods) * family.stride, MAX_PERIOD)
    coarse = replace(
        scan,
        axes=tuple(read_axis(name, values) for name, values in axes.items()),
        orbit=OrbitSettings.model_validate(lengths),
        attractors=AttractorSettings.model_validate({}),
        sweep=None,
        measures=None,
    )
    found, states = np.zeros(coarse.cells, int), np.zeros((coarse.cells, family.dimension))
    engine, size = TileEngine(coarse, cpu_device()), -(-coarse.cells // COARSE_PARTS)
    for first in range(0, coarse.cells, size):
        if family.budget.expired:
            break
        family.budget.progress(f"cell {first:,} of {coarse.cells:,}")
        tile = engine.compute(range(coarse.cells)[first : first + size])
        found[tile.cells], states[tile.cells] = tile.values["period"], tile.values["final_state"]
    shape = [len(ticks)] * len(family.spans)
    return PeriodGrid(
        family, [ticks] * len(shape), found.reshape(shape) // family.stride, states.reshape(*shape, -1)
    )


@dataclass
class Audit:
    """The borders in a scan that no bifurcation explains."""

    jumps: set[tuple[int, int]] = field(default_factory=set)
    """Two periods, where the cycle of the first stays stable and the orbit goes to the second."""
    exits: set[int] = field(default_factory=set)
    """Periods whose cycle leaves the domain or the search region."""
    unexplained: dict[int, np.ndarray] = field(default_factory=dict)
    """For a period, one place t at which it ends for no known reason."""
    unasked: set[int] = field(default_factory=set)
    """Periods that have such borders, and were not to be analysed."""


def audit_scan(
    grid: PeriodGrid,
    diagram: Diagram,
    periods: Collection[int],
    add_missing: Callable[[Cycle, Diagram], None],
    audit: Audit,
) -> None:
    """Follow cycles of these periods over the scan's borders that lie near no known bifurcation.

    Where that meets one, `add_missing` gets the cycle and its short branch, and completes `diagram`.
    """
    for period in np.unique(grid.periods[grid.periods > 0]).tolist():
        inner, outer = _borders(grid, period)
        is_open = _unexplained(grid, diagram, period, inner)
        if period not in periods:
            if (is_open & (grid.periods[tuple(outer.T)] > 0)).any():
                audit.unasked.add(period)
            continue
        # A long border has many cells, so cells drawn at random find every border but the shortest.
        order = np.random.default_rng(0).permutation(len(inner))
        for _ in range(MOST_TRIALS):
            if not is_open.any() or grid.family.budget.expired:
                break
            k = order[is_open[order].argmax()]
            is_open[k] = False
            if found := _follow_across(grid, inner[k], outer[k], audit):
                add_missing(*found)
                still = _unexplained(grid, diagram, period, inner)
                if still[k]:
                    audit.unexplained.setdefault(period, grid.t(inner[k]))
                is_open &= still


def _borders(grid: PeriodGrid, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Cells at the edge of a period, and for each the nearest periodic cell beyond, or else the next."""
    cells, shape = np.argwhere(grid.periods == period), np.array(grid.periods.shape)
    inner, outer = [], []
    for direction in (*np.eye(len(shape), dtype=int), *-np.eye(len(shape), dtype=int)):
        ahead = np.clip(cells + np.arange(1, GAP + 1)[:, None, None] * direction, 0, shape - 1)
        found = grid.periods[tuple(np.moveaxis(ahead, -1, 0))]
        nearest = (found > 0).argmax(axis=0), np.arange(len(cells))
        ends = found[nearest] != period
        inner.append(cells[ends])
        outer.append(ahead[nearest][ends])
    return np.concatenate(inner), np.concatenate(outer)


def _unexplained(grid: PeriodGrid, diagram: Diagram, period: int, cells: np.ndarray) -> np.ndarray:
    """Which cells are near no bifurcation that could end this period, which is one of a divisor of it."""
    explained = np.zeros(grid.periods.size, bool)
    for traced in diagram.traced:
        if period % traced.path.period == 0:
            explained[grid.cells_near(traced)] = True
    return ~explained.reshape(grid.periods.shape)[tuple(cells.T)]


def _cells_near(grid: PeriodGrid, traced: MarkedPath) -> np.ndarray:
    equations, shape, reach = traced.path.equations, grid.periods.shape, CURVE_DISTANCE + GAP / 2
    if equations.conditions:
        points = _resampled_polyline(
            _in_cells(grid, traced.path.coordinates[:, equations.family.dimension :])
        )
    else:
        points = _in_cells(
            grid, np.reshape([point.cycle.t for point in traced.marks.values()], (-1, len(shape)))
        )
    offsets = np.array(list(itertools.product(range(-int(reach), int(reach) + 2), repeat=len(shape))))
    around = points.astype(int)[:, None] + offsets
    near = around[np.square(around - points[:, None]).sum(axis=2) <= reach**2]
    return np.ravel_multi_index(tuple(near.T), shape, mode="clip")


def _in_cells(grid: PeriodGrid, t: np.ndarray) -> np.ndarray:
    return np.column_stack(
        [np.interp(t[:, k], ticks, range(len(ticks))) for k, ticks in enumerate(grid.ticks)]
    )


def _resampled_polyline(line: np.ndarray) -> np.ndarray:
    """A polyline with its points at most a cell apart."""
    along = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    marks = np.linspace(0, along[-1], int(along[-1]) + 2)
    return np.column_stack([np.interp(marks, along, column) for column in line.T])


def _follow_across(
    grid: PeriodGrid, inner: np.ndarray, outer: np.ndarray, audit: Audit
) -> tuple[Cycle, Diagram] | None:
    """Follow a cycle from one cell to another. Return it and its branch, unless it gets there unchanged."""
    period, beyond = int(grid.periods[tuple(inner)]), int(grid.periods[tuple(outer)])
    ends = grid.t(np.array([inner, outer]))
    if not (cycle := grid.cycle_at(inner)):  # The orbit had not settled, and its period is not the last word.
        return None
    window = Window(ends.min(axis=0), ends.max(axis=0), TRIAL_STEP, largest_multiplier=1.1)
    branch = trace_branches([cycle], int(np.abs(outer - inner).argmax()), window)
    reasons = {end for traced in branch.traced for end in traced.path.ends} - {End.AXIS}
    if not branch.points and reasons & {End.DOMAIN, End.REGION, End.INFINITY}:
        audit.exits.add(period)
    elif branch.points or reasons or not branch.traced:
        return cycle, branch
    elif beyond:
        audit.jumps.add((period, beyond))
    return None
