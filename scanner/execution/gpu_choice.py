"""`device="auto"`: a scan begins on the CPU, and moves to the GPU once that is seen to pay.

Only compiled kernels move. They give the same bits on both, so no byte of a result depends on the timings.
A lattice goes through XLA on a GPU, which rounds otherwise, so it runs there only if the GPU is named.
"""

from scanner.description.scan import Scan
from scanner.engine.tiles import Tile, total_steps, unit_count
from scanner.execution.devices import DeviceLike, is_auto
from scanner_kernels.backends.batches import step_size
from scanner_kernels.backends.nvidia import FEWEST_JOBS, MOST_VARIABLES
from scanner_kernels.backends.selection import ON_CPU
from scanner_kernels.maps.system import System

EITHER = "cpu or gpu"
"""The device that a result records if the timings were to choose."""

FEWEST_OPERATIONS = 2**37
"""In the whole budget. One core does so many in about the time that a GPU needs to start."""

MARGIN = 2
"""The CPU must still need this many times the start-up, since the GPU's share of the work takes time too."""


def startup_seconds(system: System) -> float:
    """About how long it takes to start CUDA, and to compile and check a kernel for the card."""
    return 4 + system.dimension**2 / 20


class GpuChoice:
    """Watches the CPU's tiles, from any thread, for the moment to move."""

    def __init__(self, scan: Scan, system: System, device: DeviceLike) -> None:
        self._fewest_units = FEWEST_JOBS / max(1, scan.attractors.start_count)
        self.open = (
            is_auto(device)
            and not scan.space
            and system.dimension <= MOST_VARIABLES
            and total_steps(scan) * step_size(system) >= FEWEST_OPERATIONS
            and unit_count(scan) >= self._fewest_units
        )
        """Whether the scan may yet move. At first that follows from the scan alone."""
        self._startup = startup_seconds(system)
        self._speeds: list[float] = []

    def should_move(self, tile: Tile, units_left: int, threads: int) -> bool:
        """Take note of a tile, and tell whether the units that are left are worth a GPU."""
        if not self.open or tile.backends != {ON_CPU}:
            return False
        self._speeds.append(tile.units / tile.seconds)
        # The fastest recent tile counts, because a thread's first one waits for the compiler.
        recent = self._speeds[-threads - 1 :]
        seconds = units_left / (max(recent) * threads)
        return len(recent) > threads and seconds > MARGIN * self._startup and units_left >= self._fewest_units
