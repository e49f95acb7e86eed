"""A GPU for the tests: it executes the product's real PTX on the CPU, in warps of 32 threads.

`translation` turns the PTX into LLVM IR, one instruction at a time, and `runtime.ll` has what that calls.
Every access to memory is checked, and so is every shuffle. Times mean nothing here, but counts do: of
launches, of bytes moved, and of lanes that idle.
"""

import ctypes
import functools
import threading
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from string import Template
from types import SimpleNamespace
from unittest import mock

import jax
import numpy as np

from scanner_kernels.backends import nvidia
from scanner_kernels.backends.ptx import BLOCK, WARP
from scanner_kernels.backends.selection import CHECKED_JOBS
from scanner_kernels.compiler import targets
from simulated_gpu.translation import DISTANCE, ENDED, RESUME, SHUFFLED, Translation

GARBAGE = 0xDE
"""Fills all memory that nothing has written."""
RESIDENT = 8 * BLOCK
"""Threads that exist at once."""
MOST_ARGUMENTS = 8


class DeviceFault(Exception):
    """The code did what a real card would not allow, or leaves undefined."""


class Card:
    """Stands for a `jax.Device`. `edit` changes the PTX before it is loaded, to plant a fault."""

    platform, device_kind, client = "gpu", "simulated", SimpleNamespace(platform_version="cuda")

    def __init__(self, edit=lambda ptx: ptx):
        self.edit = edit
        self.counts = Counter()
        """Of launches, bytes moved, instructions that warps issued, and instructions that lanes executed."""

    def __repr__(self):
        return "the simulated GPU"

    @property
    def idle_share(self):
        return 1 - self.counts["executed"] / (WARP * self.counts["issued"])


class DeviceArray:
    def __init__(self, values, card):
        self.values, self._card = values, card

    def __array__(self, dtype=None, copy=None):
        self._card.counts["bytes"] += self.values.nbytes
        fetched = self.values.copy()
        fetched.flags.writeable = False  # as JAX's are
        return fetched


class SimulatedPtx:
    """Stands for `LoadedPtx`."""

    def __init__(self, ptx, card):
        self._ptx, self._card = card.edit(ptx), card

    def upload(self, array):
        self._card.counts["bytes"] += array.nbytes
        return DeviceArray(array.copy(), self._card)

    def allocate(self, size, dtype):
        return DeviceArray(
            np.full(size * np.dtype(dtype).itemsize, GARBAGE, np.uint8).view(dtype), self._card
        )

    def launch(self, threads, results, *arguments):
        made = [self.allocate(*each) for each in results]
        counts = _module(self._ptx).launch(threads, [x.values for x in arguments], [x.values for x in made])
        self._card.counts.update(counts)
        return made


class InstantPtx(SimulatedPtx):
    """A card on which every job of a large call ends at once, so that only the host's work is left."""

    def launch(self, threads, results, *arguments):
        if threads <= CHECKED_JOBS:
            return super().launch(threads, results, *arguments)
        return [self.allocate(*each) for each in results]

    def allocate(self, size, dtype):
        return DeviceArray(
            np.broadcast_to(dtype(0), size) if size > 2**16 else np.zeros(size, dtype), self._card
        )


@contextmanager
def installed(*cards, loaded=SimulatedPtx):
    """Let the product see these cards, and no other GPU."""
    real = jax.local_devices

    def visible(backend=None):
        if backend == "gpu" and not cards:
            raise RuntimeError("Unknown backend: 'gpu' requested")
        return list(cards) if backend == "gpu" else real(backend=backend)

    with (
        mock.patch.object(jax, "local_devices", visible),
        mock.patch.object(nvidia, "LoadedPtx", loaded),
        mock.patch("scanner.cuda.is_installed", return_value=True),
    ):
        yield


class _Module:
    """Some PTX as machine code, with the arrays through which it is watched."""

    def __init__(self, ptx):
        self._code = code = Translation(ptx)
        self._lock = threading.Lock()
        self._arguments = np.zeros(MOST_ARGUMENTS, np.uint64)
        self._regions = np.zeros((MOST_ARGUMENTS + 1, 3), np.uint64)  # first byte, end, writable
        self._tally = np.zeros(3, np.uint64)  # a faulty address or 0, issued, executed
        arrays = {"arguments": self._arguments, "regions": self._regions, "tally": self._tally}
        runtime = Template(Path(__file__).with_name("runtime.ll").read_text("utf-8")).substitute(
            {name: f"inttoptr (i64 {array.ctypes.data} to ptr)" for name, array in arrays.items()},
            region_count=len(self._regions),
            block_count=code.blocks,
            counter_bytes=4 * code.blocks,
            thread_bytes=code.thread_bytes,
            local_offset=code.local_offset,
            local_bytes=code.thread_bytes - code.local_offset,
            block_size=BLOCK,
            entry=code.entry,
        )
        target = targets.this_processor()
        # The tests' grids are so small that optimising would take longer than it saves.
        to_code = targets.quick_object_code if target.triple.startswith("x86") else targets.object_code
        machine_code = to_code(target.module([runtime], code.lines), target)
        self._loaded = targets.Loaded(machine_code, "advance")
        self._advance = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)(
            self._loaded.address
        )

    def launch(self, threads, arguments, results):
        arrays = [*arguments, *results, self._code.constants]
        with self._lock:
            self._tally[:] = self._regions[:] = 0
            for k, array in enumerate(arrays):
                self._regions[k] = (
                    array.ctypes.data,
                    array.ctypes.data + array.nbytes,
                    len(arguments) <= k < len(arrays) - 1,
                )
            self._arguments[:] = self._regions[:-1, 0]
            for first in range(0, threads, RESIDENT):
                self._run(first, min(RESIDENT, threads - first))
            return {"launches": 1, "issued": int(self._tally[1]), "executed": int(self._tally[2])}

    def _run(self, first, count):
        """Take these threads from one shuffle to the next, until all have ended."""
        threads = np.full((count, self._code.thread_bytes), GARBAGE, np.uint8).view(np.int64)
        threads[:, RESUME] = 0
        while (threads[:, RESUME] != ENDED).any():
            self._advance(threads.ctypes.data, first, count)
            if self._tally[0]:
                raise DeviceFault(f"an access at {int(self._tally[0]):#x} is out of bounds or misaligned")
            places = threads[:, RESUME].reshape(-1, WARP)
            if (places != places[:, :1]).any():
                raise DeviceFault("the threads of a warp did not all reach one shuffle")
            threads[:, SHUFFLED] = threads[np.arange(count) ^ (threads[:, DISTANCE] % WARP), SHUFFLED]


_module = functools.lru_cache(maxsize=16)(_Module)
