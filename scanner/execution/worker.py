"""One thread's engine, which halves its tiles when the device runs out of memory."""

import math
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import jax

from scanner.description.scan import Scan
from scanner.engine.tiles import Tile, TileEngine
from scanner.errors import ScannerError
from scanner_kernels.maps.system import System

if TYPE_CHECKING:
    from scanner.engine.lattices import LatticeEngine
    from scanner_kernels.lattice.system import LatticeSystem

SHORTEST_TILE = 0.015
"""Seconds. A tile's fixed cost is a twentieth of this, and up to a fifth with measures."""
IDLE_SHARE = 1 / 25
"""Of a scan's time. The last tiles may be this long, and so may the wait for them."""


class Worker:
    def __init__(
        self, scan: Scan, system: System, device: jax.Device, stop: threading.Event, size: int
    ) -> None:
        self._engine = _engine_for(scan, device, stop, system)
        self._device = device
        self.size = size
        """The units that it takes at a time."""
        self.least: float | None = None
        """The fewest that are worth a tile, at the lowest speed seen so far."""
        self._lowest_speed, self._seconds = math.inf, 0.0

    def compute(self, units: range) -> Iterator[Tile]:
        """Compute the units: as one tile, if that fits."""
        while units:
            try:
                for tile in self._engine.tiles(units[: self.size]):
                    self._lowest_speed = min(self._lowest_speed, tile.units / tile.seconds)
                    self._seconds += tile.seconds
                    self.least = self._lowest_speed * max(SHORTEST_TILE, IDLE_SHARE * self._seconds)
                    yield tile
            except (MemoryError, RuntimeError, ValueError) as error:
                if not _is_out_of_memory(error):
                    raise
                tried = min(self.size, len(units))
                if tried == 1:
                    raise ScannerError(
                        f"{self._device} is out of memory even for the smallest tile.\n"
                        "Free its memory, use another device, or ask for fewer samples."
                    ) from error
                self.size = max(1, tried // 2)
            else:
                units = units[self.size :]


def _engine_for(
    scan: Scan, device: jax.Device, stop: threading.Event, system: System
) -> "TileEngine | LatticeEngine":
    if not scan.space:
        return TileEngine(scan, device, stop, system)
    from scanner.engine.lattices import LatticeEngine

    return LatticeEngine(scan, device, stop, cast("LatticeSystem", system))


def _is_out_of_memory(error: Exception) -> bool:
    # XLA has one exception class for every failure, so only the text tells.
    text = str(error).lower()
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text
