"""Computing tiles on Dask distributed. Workers send their tiles back, and this process alone writes."""

import queue
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from typing import Any

from scanner.description.scan import Scan
from scanner.engine.tiles import Tile, tile_limits, tile_size
from scanner.errors import InputError, ScannerError
from scanner.execution import remote
from scanner.execution.devices import DeviceLike, device_names, find_devices, is_auto
from scanner.execution.executor import ExecutorLostError
from scanner.execution.gpu_choice import EITHER, GpuChoice
from scanner.execution.threads import TICK_SECONDS, Job
from scanner.execution.work_queue import WorkQueue
from scanner.storage.provenance import library_versions
from scanner_kernels.maps.system import System

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError(
        'A cluster needs Dask. Install the extra: pip install ".[cluster]" in the clone.'
    ) from None

CONNECT_SECONDS = 5
TILES_PER_THREAD = 2
"""In flight: one being computed and one waiting, so that a thread is not idle while its last tile travels."""
RECOUNT_SECONDS = 1.0
"""Between counts of the workers, which come and go."""


class ClusterExecutor:
    """Computes tiles on Dask. `client` is a `Client`, which is left open, or a scheduler's address."""

    def __init__(self, scan: Scan, system: System, device: DeviceLike, client: Any) -> None:
        if not (isinstance(client, distributed.Client) or (isinstance(client, str) and client.strip())):
            raise InputError(f"client must be a Dask Client or a scheduler's address; found {client!r}.")
        if not isinstance(device, str):
            raise InputError(
                "On a cluster, device must be a name, such as 'gpu', for each worker to look up."
            )
        device_names(device)
        self._scan, self._fingerprint, self._device, self._given = scan, system.fingerprint, device, client
        self._choice = GpuChoice(scan, system, device)
        self.home, self.allows_other_work = find_devices("cpu")[0], True

    @contextmanager
    def connected(self, say: Callable[[str], None]) -> Iterator[str]:
        self._client = _connect(self._given) if isinstance(self._given, str) else self._given
        try:
            with self._explained():
                if not self._count_threads():
                    say("Waiting for the cluster's first worker.")
                self._ask_for_devices(first=True)
            yield EITHER if self._choice.open else self._kinds
        finally:
            if self._client is not self._given:
                with suppress(OSError):
                    self._client.close(timeout=1)

    def describe(self) -> str:
        return f"{self._kinds}, {self._workers} Dask worker{'s' * (self._workers != 1)}"

    def jobs(self, pending: WorkQueue, deliver: Callable[[Tile], None], stop: threading.Event) -> list[Job]:
        def relay() -> None:
            with closing(self._tiles(pending, stop)) as tiles:
                for tile in tiles:
                    deliver(tile)

        # It has a thread, because a call to a scheduler that has gone can block for a long time.
        return [relay]

    def _tiles(self, pending: WorkQueue, stop: threading.Event) -> Generator[Tile, None, None]:
        client, run = self._client, uuid.uuid4().hex
        in_flight: set[distributed.Future] = set()
        completed: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        try:
            with self._explained():
                threads, counted = max(1, self._count_threads()), time.monotonic()
                size, moving = tile_size(self._scan, self._platform, threads), False
                width = tile_limits(self._scan, self._platform).width
                # A task and not scattered data, so that Dask can make it again if its holders die.
                payload = client.submit(bytes, self._payload(size), key=f"scan-{run}")
                while (in_flight or (len(pending) and not moving)) and not stop.is_set():
                    if time.monotonic() - counted >= RECOUNT_SECONDS:
                        threads, counted = max(1, self._count_threads()), time.monotonic()
                    while len(in_flight) < TILES_PER_THREAD * threads and len(pending) and not moving:
                        units = pending.take(pending.share(size, threads, width))
                        key = f"tile-{run}-{units.start}"
                        future = client.submit(
                            remote.compute, run, payload, library_versions(), units, key=key
                        )
                        future.add_done_callback(completed.put)
                        in_flight.add(future)
                    with suppress(queue.Empty):
                        future = completed.get(timeout=TICK_SECONDS)
                        for tile in future.result():
                            moving |= self._choice.should_move(tile, len(pending), threads)
                            yield tile
                        in_flight.remove(future)
                        future.release()
                if moving:
                    self._choice.open = False
                    self._ask_for_devices(first=False)
        finally:
            if in_flight and client.status == "running":
                with suppress(OSError, RuntimeError, CancelledError):
                    client.cancel(list(in_flight))
                    client.run(remote.cancel, run, on_error="ignore")

    def _ask_for_devices(self, first: bool) -> None:
        """Ask one worker what it would compute on, at first or after a move. It speaks for all."""
        describe_devices = self._client.submit(
            remote.describe_devices, self._device, first, library_versions(), pure=False
        )
        self._platform, self._kinds, has_cuda = describe_devices.result()
        self._choice.open &= has_cuda

    def _payload(self, size: int) -> bytes:
        device = self._platform if is_auto(self._device) else self._device
        try:
            return cloudpickle.dumps((self._scan, self._fingerprint, device, size))
        except Exception as error:
            raise InputError(f"{self._scan.model.name} cannot be sent to the workers: {error}") from error

    def _count_threads(self) -> int:
        """Count the workers, and return their threads."""
        threads = self._client.nthreads()
        self._workers = len(threads)
        return sum(threads.values())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        again = "Finished tiles of an output file are kept: repeat the same command to go on."
        try:
            yield
        except ScannerError:
            raise
        except distributed.KilledWorker as error:
            raise ScannerError(f"Several workers died on one tile. Do they lack memory?\n{again}") from error
        except Exception as error:
            if self._client.status != "running" or isinstance(
                error, CancelledError | distributed.comm.CommClosedError
            ):
                raise ExecutorLostError(f"The connection to the Dask scheduler is lost.\n{again}") from error
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise ScannerError(
                f"The cluster failed with {cause}\nDo its scheduler and workers have map-scanner?"
            ) from error


def _connect(address: str) -> distributed.Client:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"'{address}' is not a scheduler's address, such as tcp://host:8786: {error}"
        ) from None
    except (OSError, RuntimeError) as error:
        raise ExecutorLostError(
            f"No Dask scheduler answered at {address} within {CONNECT_SECONDS} s.\n"
            "Check the address that 'dask scheduler' printed, and that this machine can reach it."
        ) from error
