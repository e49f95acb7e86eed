"""Cutting a scan into tiles, and computing one.

A tile is a range of units. A unit is a cell or, in a sweep, a whole line of cells along the swept axis.
Lines that hold too much for one tile are delivered as several, each with a piece of every line.
"""

import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from scanner.description.layout import DIRECTIONS, layout_of
from scanner.description.scan import Scan
from scanner.engine import sweeps
from scanner.engine.cells import compute_cells
from scanner.engine.launcher import Launcher
from scanner.models.tracing import trace
from scanner_kernels.backends.nvidia import FEWEST_JOBS
from scanner_kernels.maps.system import System


class TileLimits(NamedTuple):
    """The tiles that suit a kind of device."""

    width: int
    """The units that it needs to be kept busy."""
    steps: int
    """The most steps in a tile's budget: a second or two of work."""
    bytes: int
    """The most memory that a tile may take."""


CPU_TILES = TileLimits(width=64, steps=2**30, bytes=2**24)
GPU_TILES = TileLimits(width=2**18, steps=0, bytes=2**27)
"""Its tiles have one size, however long they take, since each shape is compiled anew."""

LATTICE_TILES = {
    "cpu": TileLimits(width=2**15, steps=2**31, bytes=2**26),
    "gpu": TileLimits(width=2**20, steps=0, bytes=2**28),
}
"""With a width and steps in variables of single sites. A narrower tile would spend its time on the host."""

STATES_IN_TILE = 16
"""About how many states of each cell a lattice's classifier holds at once."""
LONGEST_SERIES = 2**11
"""And how many other numbers, such as the gaps at each lag."""

MEMORY_PER_STEP = 8
"""Updating so many numbers of a memory takes about as long as a step of a plain map."""

TILES_PER_WORKER = 4
"""Tiles differ in cost, so each worker should get several."""


class Tile(NamedTuple):
    cells: np.ndarray
    """The numbers of the tile's cells in the result's grid, ascending."""
    values: dict[str, np.ndarray]
    """Each field of the result, with cells along the first axis."""
    steps: int
    """Cell-steps that were iterated."""
    backends: set[str]
    """How they were computed, in words."""
    units: float
    seconds: float
    """For a piece of some lines, both are its share of the whole."""


def unit_count(scan: Scan) -> int:
    return scan.cells // sweeps.line_length(scan) if scan.sweep else scan.cells


def cells_of(scan: Scan, units: range) -> np.ndarray:
    """The numbers of the units' cells in the result's grid, ascending."""
    numbers = np.arange(units.start, units.stop)
    if not scan.sweep:
        return numbers
    return np.sort(sweeps.result_cells(scan, numbers, np.arange(sweeps.line_length(scan))), axis=None)


def tile_limits(scan: Scan, platform: str) -> TileLimits:
    """Choose the CPU's limits or the GPU's. A sweep of few lines is computed by the CPU on any device."""
    if scan.space:
        width, steps, memory = LATTICE_TILES["cpu" if platform == "cpu" else "gpu"]
        return TileLimits(max(1, width // scan.state_size), steps // scan.state_size, memory)
    on_gpu = platform != "cpu" and unit_count(scan) >= fewest_on_gpu(scan)
    return GPU_TILES if on_gpu else CPU_TILES


def total_steps(scan: Scan) -> int:
    """The budget of all the scan's orbits together."""
    orbits = layout_of(scan).cells * (1 + scan.attractors.start_count)
    return orbits * (scan.orbit.transient + scan.orbit.steps)


def fewest_on_gpu(scan: Scan) -> int:
    """The fewest jobs in a call that a GPU takes. One that was asked for gets even a small grid, if whole."""
    return min(FEWEST_JOBS, scan.cells)


def tile_size(scan: Scan, platform: str, workers: int) -> int:
    """The number of units that suits a tile."""
    limits, layout, units = tile_limits(scan, platform), layout_of(scan), unit_count(scan)
    if scan.space:
        # A sweep holds only some cells of each line. However narrow that makes a tile, every core gets two.
        size = min(limits.steps * units // total_steps(scan), units // (workers * TILES_PER_WORKER))
        shares = workers * (2 if platform == "cpu" and not scan.sweep else 1)
        return min(max(size, limits.width), -(-units // shares), cells_in_tile(scan, platform))
    orbits = 1 + scan.attractors.start_count
    for_memory = limits.bytes * units // (layout.cells * _bytes_in_tile(scan))
    for_time = limits.steps * units // (total_steps(scan) * (1 + scan.memory_size // MEMORY_PER_STEP))
    for_balance = -(-units // (workers * TILES_PER_WORKER))
    # A sweep needs many lines at once even if that takes more memory.
    least = min(limits.width, 8 * for_memory if scan.sweep else for_memory, -(-limits.width // orbits))
    size = max(1, least, min(for_memory, for_time, for_balance))
    # A GPU pads each call to a power of two.
    return 1 << (size.bit_length() - 1) if limits is GPU_TILES else size


def cells_in_tile(scan: Scan, platform: str) -> int:
    """The most cells that a tile has memory for."""
    return max(1, tile_limits(scan, platform).bytes // _bytes_in_tile(scan))


def _bytes_in_tile(scan: Scan) -> int:
    """The memory that one cell of a tile takes."""
    if scan.space:
        series = max(LONGEST_SERIES, scan.orbit.max_period * scan.orbit.patience)
        return 3 * layout_of(scan).bytes_per_cell + 8 * (STATES_IN_TILE * scan.state_size + series)
    n, orbits = len(scan.start), 1 + scan.attractors.start_count
    # Each orbit's rows in the kernels' tables, and for a spectrum its matrix.
    rows = 8 + len(scan.parameters) + 4 * (n + scan.memory_size)
    working = 8 * (orbits * rows + n * n * bool(scan.orbit.spectrum))
    return layout_of(scan).bytes_per_cell + working


class TileEngine:
    """Computes the tiles of one scan on one device. Not to be shared between threads."""

    def __init__(
        self,
        scan: Scan,
        device: jax.Device,
        stop: threading.Event | None = None,
        system: System | None = None,
    ) -> None:
        self._scan = scan
        system = system or trace(scan.model, scan.orbit.precision)
        self.launch = Launcher(
            system.lasting(scan.orbit.longest),
            device,
            stop,
            scan.seed,
            scan.model.name,
            fewest_on_gpu(scan),
            bool(scan.replicates),
        )

    def compute(self, units: range) -> Tile:
        """Compute these units as one tile. Raise `Stopped` soon after `stop` is set."""
        if self._scan.sweep:
            return next(self._sweep(units, sweeps.line_length(self._scan)))
        began, cells = time.perf_counter(), cells_of(self._scan, units)
        return self._tile(cells, compute_cells(self.launch, self._scan, cells), len(units), began)

    def tiles(self, units: range) -> Iterator[Tile]:
        """Compute these units: as one tile, or as several if they are lines that hold too much."""
        scan = self._scan
        if scan.sweep:
            cells = cells_in_tile(scan, self.launch.device.platform)
            if (length := max(1, cells // (len(DIRECTIONS) * len(units)))) < sweeps.line_length(scan):
                yield from self._sweep(units, length)
                return
        yield self.compute(units)

    def _sweep(self, lines: range, length: int) -> Iterator[Tile]:
        """Sweep the lines, and yield them in pieces of this length."""
        began, whole = time.perf_counter(), sweeps.line_length(self._scan)
        swept = sweeps.SweptLines(self.launch, self._scan, np.arange(lines.start, lines.stop))
        classifying = time.perf_counter() - began
        for first in range(0, whole, length):
            places = np.arange(first, min(first + length, whole))
            share = len(places) / whole
            began = time.perf_counter() - share * classifying
            yield self._tile(*swept.piece(places), share * len(lines), began)

    def _tile(self, cells: np.ndarray, values: dict[str, np.ndarray], units: float, began: float) -> Tile:
        """Make a tile of computed values, with the steps and the back ends since the last one."""
        launch, fields = (
            self.launch,
            {name: x.transpose(-1, *range(x.ndim - 1)) for name, x in values.items()},
        )
        steps, used, launch.steps, launch.used = launch.steps, launch.used, 0, set()
        return Tile(cells, fields, steps, used, units, time.perf_counter() - began)
