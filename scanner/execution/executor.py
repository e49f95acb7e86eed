"""The executor, which computes the tiles: this machine's threads here, or a cluster."""

import functools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

import jax

from scanner import cuda
from scanner.description.scan import Scan
from scanner.engine.tiles import Tile, tile_limits, tile_size
from scanner.errors import ScannerError
from scanner.execution.devices import DeviceLike, find_devices, first_devices, kinds_of, slots
from scanner.execution.gpu_choice import EITHER, GpuChoice
from scanner.execution.threads import Job
from scanner.execution.work_queue import WorkQueue
from scanner.execution.worker import Worker
from scanner_kernels.maps.system import System


class ExecutorLostError(ScannerError):
    """The executor cannot be reached, so any other scan would fail too."""


class Executor(Protocol):
    home: jax.Device
    """The device of this process, for what is computed once every cell is done."""
    allows_other_work: bool
    """Whether another thread of this process may use JAX and a core while the tiles are computed."""

    def connected(self, say: Callable[[str], None]) -> AbstractContextManager[str]:
        """Get ready, and give the kinds of device that will compute."""

    def describe(self) -> str:
        """Who computes, for a person."""

    def jobs(self, pending: WorkQueue, deliver: Callable[[Tile], None], stop: threading.Event) -> list[Job]:
        """A job for each thread. They compute what is pending, but end early to move to another device."""


class LocalExecutor:
    """A thread for each core, each taking the next tile as it comes free. With GPUs, they share those."""

    def __init__(self, scan: Scan, system: System, device: DeviceLike, threads: int | None) -> None:
        self._scan, self._system, self._threads = scan, system, threads
        self._choice = GpuChoice(scan, system, device)
        self._choice.open &= cuda.is_installed()
        self._slots = slots(first_devices(device), threads)
        self._moving = threading.Event()
        self.home = self._slots[0]
        # A move to the GPU starts JAX's back ends anew.
        self.allows_other_work = len(self._slots) > 1 and not self._choice.open

    def connected(self, say: Callable[[str], None]) -> AbstractContextManager[str]:
        return nullcontext(EITHER if self._choice.open else kinds_of(self._slots))

    def describe(self) -> str:
        on_cpu = self._slots[0].platform == "cpu"
        count, unit = (len(self._slots), "thread") if on_cpu else (len(set(self._slots)), "device")
        return f"{kinds_of(self._slots)}, {count} {unit}{'s' * (count > 1)}"

    def jobs(self, pending: WorkQueue, deliver: Callable[[Tile], None], stop: threading.Event) -> list[Job]:
        # No thread is at work, so JAX may start its back ends anew.
        if self._moving.is_set():
            self._choice.open = False
            self._moving.clear()
            self._slots = slots(find_devices("auto"), self._threads)

        threads, width = len(self._slots), tile_limits(self._scan, self._slots[0].platform).width
        size = tile_size(self._scan, self._slots[0].platform, threads)

        def work(device: jax.Device) -> None:
            worker = Worker(self._scan, self._system, device, stop, size)
            while not self._moving.is_set() and (
                units := pending.take(pending.share(worker.size, threads, width, worker.least))
            ):
                for tile in worker.compute(units):
                    deliver(tile)
                    if self._choice.should_move(tile, len(pending), threads):
                        self._moving.set()

        return [functools.partial(work, device) for device in self._slots[: len(pending)]]
