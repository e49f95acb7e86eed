"""Which back end runs a call of a kernel, and why if it is not the fastest."""

import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from scanner_kernels.backends import nvidia
from scanner_kernels.backends.cpu import CpuProgram
from scanner_kernels.backends.program import Monitor, Work
from scanner_kernels.backends.ptx import BLOCK
from scanner_kernels.backends.xla import XlaProgram
from scanner_kernels.compiler.graph import Unsupported
from scanner_kernels.kernel import Kernel

ON_CPU, ON_GPU, THROUGH_XLA = "compiled vector code", "one compiled GPU kernel", "the slow, general path"

CHECKED_JOBS = 2 * BLOCK
CHECKED_VISITS = 2

_lock = threading.RLock()


class Backend:
    """One way of running the kernels of one map, with the programs that it has built for them."""

    def __init__(self, name: str, build: Callable[[Kernel], Any], reason: str = "") -> None:
        self.name, self.reason, self._build = name, reason, build
        self._programs: dict[str, Any] = {}

    def __str__(self) -> str:
        return f"{self.name}, because {self.reason}" if self.reason else self.name

    def program(self, kernel: Kernel) -> Any:
        with _lock:
            if kernel.name not in self._programs:
                self._programs[kernel.name] = self._build(kernel)
            return self._programs[kernel.name]

    def for_call(self, kernel: Kernel, work: Work, monitor: Monitor, fewest_jobs: int) -> "Backend":
        """The back end that is to take this call. A GPU takes none that has fewer than `fewest_jobs`."""
        return self


class GpuBackend(Backend):
    """An NVIDIA GPU, with the CPU behind it for small calls and for failure. Both give the same bits."""

    def __init__(self, device: Any, cpu: Backend) -> None:
        super().__init__(ON_GPU, functools.partial(nvidia.NvidiaProgram, device=device))
        self._device, self._cpu = device, cpu
        self._small = Backend(f"{cpu.name} for calls too small to fill the GPU", cpu.program)
        self._fallback: Backend | None = None
        self._checked: set[str] = set()
        self._checking = threading.Lock()

    def for_call(self, kernel: Kernel, work: Work, monitor: Monitor, fewest_jobs: int) -> Backend:
        if work.jobs < fewest_jobs:
            return self._small
        with self._checking:
            if not self._fallback and kernel.name not in self._checked:
                if fault := self._fault(kernel, _sample(kernel, work), monitor):
                    self._fallback = Backend(f"{self._cpu.name} on the CPU", self._cpu.program, fault)
                    warnings.warn(
                        f"In place of {self._device}, the scan takes {self._fallback}.", stacklevel=1
                    )
                self._checked.add(kernel.name)
        return self._fallback or self

    def _fault(self, kernel: Kernel, sample: Work, monitor: Monitor) -> str:
        """The check on first use: why the GPU does not give the CPU's bits for these jobs, if it does not."""
        expected = self._cpu.program(kernel).run(sample, monitor)[0]
        try:
            found = self.program(kernel).run(sample, monitor)[0]
        except Exception as error:
            monitor.check_stop()  # being stopped is no fault
            return f"the GPU's kernel failed ({_first_line(error)})"
        wrong = np.zeros(sample.jobs * sample.visits, bool)
        for name, field in expected.items():
            bits = f"u{field.itemsize}"
            wrong |= (found[name].view(bits) != field.view(bits)).reshape(-1, len(wrong)).any(axis=0)
        return f"the GPU's kernel and the CPU disagree on {wrong.sum()} of {len(wrong)} cells" * bool(
            wrong.any()
        )


def xla_backend(device: Any, reason: str = "") -> Backend:
    return Backend(THROUGH_XLA, functools.partial(XlaProgram, device=device), reason)


def backend_for(probe: Kernel, device: Any, monitor: Monitor) -> Backend:
    """The back end for every kernel of the map that `probe` is a kernel of.

    They all take the same, so that an orbit rounds alike in each. If the busiest stage of `probe` compiles,
    the others are taken to hold nothing new.
    """
    with _lock:
        known = _known(probe.system, None if device.platform == "cpu" else device)
        if not known:
            known.append(_chosen(probe, device, monitor))
        return known[0]


@functools.lru_cache(maxsize=128)
def _known(system: Any, device: Any) -> list[Backend]:
    return []


def _chosen(probe: Kernel, device: Any, monitor: Monitor) -> Backend:
    on_cpu = device.platform == "cpu"
    if not on_cpu and not nvidia.is_nvidia(device):
        return xla_backend(device, "the compiler knows only CPUs and NVIDIA's GPUs")
    if not on_cpu and probe.system.dimension > nvidia.MOST_VARIABLES:
        return xla_backend(device, f"a GPU thread has room for only {nvidia.MOST_VARIABLES} variables")
    cpu = Backend(ON_CPU, CpuProgram)
    try:
        cpu.program(probe).prepare(int(np.argmax([stage.carried for stage in probe.stages])), monitor)
    except Exception as error:
        return xla_backend(device, why_not_compiled(error))
    return cpu if on_cpu else GpuBackend(device, cpu)


def why_not_compiled(error: Exception) -> str:
    if isinstance(error, Unsupported):
        return f"the compiler lacks {error}"
    return (
        f"the compiler failed ({_first_line(error)})"  # as when a new release of JAX has changed an operation
    )


def _sample(kernel: Kernel, work: Work) -> Work:
    """A few jobs from all over the call, with every field that the kernel finds."""
    jobs = np.unique(np.linspace(0, work.jobs - 1, CHECKED_JOBS).astype(int))
    inputs = [row.reshape(-1, work.jobs)[:CHECKED_VISITS, jobs].ravel() for row in work.inputs]
    return Work(inputs, work.controls, len(jobs), min(work.visits, CHECKED_VISITS), kernel.found)


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0][:200]
