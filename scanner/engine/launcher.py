"""Running kernels for one map on one device, by the fastest path that can."""

import copy
import functools
import threading
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from scanner.status import stage
from scanner_kernels.backends.nvidia import FEWEST_JOBS
from scanner_kernels.backends.program import CellLayout, Fields, Monitor, Work, flattened
from scanner_kernels.backends.selection import Backend, backend_for
from scanner_kernels.classify.classifier import classifier_kernel
from scanner_kernels.kernel import Kernel
from scanner_kernels.maps import noise
from scanner_kernels.maps.replicates import with_replicates
from scanner_kernels.maps.system import System

COMPILING_SHOWN_AFTER = 0.3
"""Seconds."""


class Stopped(Exception):
    """The caller asked for the work to stop."""


def monitor_of(name: str, stop: threading.Event | None) -> Monitor:
    """The hooks that raise `Stopped` once `stop` is set, and show that the map of this name is compiling."""

    def check_stop() -> None:
        if stop is not None and stop.is_set():
            raise Stopped

    return Monitor(check_stop, lambda: stage(f"Compiling {name}", COMPILING_SHOWN_AFTER))


@functools.lru_cache(maxsize=256)
def _kernel(
    factory: Callable[..., Kernel], system: System, replicated: bool, *options: Any
) -> tuple[Kernel, CellLayout]:
    kernel = factory(system, *options)
    kernel = with_replicates(kernel) if replicated else kernel
    return kernel, CellLayout(kernel)


class Launcher:
    """Runs kernels for one map on one device. Not to be shared between threads.

    If it is `replicated`, the last row of `parameters` is the number of each cell's replicate.
    """

    def __init__(
        self,
        system: System,
        device: Any,
        stop: threading.Event | None = None,
        seed: int = 0,
        name: str = "the map",
        fewest_on_gpu: int = FEWEST_JOBS,
        replicated: bool = False,
    ) -> None:
        self.system, self.device, self._replicated = system, device, replicated
        self.steps = 0
        """Cell-steps that the kernels have taken so far."""
        self.used: set[str] = set()
        """The back ends that have taken them, in words."""
        self._counted_in = self
        self._monitor, self._key, self._fewest_on_gpu = (
            monitor_of(name, stop),
            noise.key_of(seed),
            fewest_on_gpu,
        )

    @functools.cached_property
    def backend(self) -> Backend:
        """The back end for this map, chosen by whether it compiles the classifier."""
        classifier, _ = _kernel(classifier_kernel, self.system, self._replicated, False)
        return backend_for(classifier, self.device, self._monitor)

    def of(self, system: System) -> "Launcher":
        """Return a launcher of another map, whose steps and back ends count as this one's."""
        if system is self.system:
            return self
        other = copy.copy(self)
        other.system = system
        vars(other).pop("backend", None)
        return other

    def __call__(
        self,
        factory: Callable[..., Kernel],
        given: Mapping[str, Any],
        controls: Any = (),
        *,
        options: tuple[Any, ...] = (),
        argument: Any = 0,
        visits: int = 1,
        jobs: int | None = None,
        without: Collection[str] = (),
    ) -> Fields:
        """The fields that the kernel finds from those given, `without` some. Cells run along the last axis.

        Visit v of job j is cell v × jobs + j. Without `jobs`, each cell given is one, with the same for all
        its visits.
        """
        kernel, words = _kernel(factory, self.system, self._replicated, *options)
        columns = given["parameters"].shape[-1]
        wanted = tuple(name for name in kernel.found if name not in without)
        if not columns:
            return words.outputs(wanted, np.empty((len(words.of(wanted)), 0)))
        inputs = words.inputs(given, argument, columns)
        work = Work(inputs, flattened(controls, self._key), jobs or columns, visits, wanted)
        backend = self.backend.for_call(kernel, work, self._monitor, self._fewest_on_gpu)
        fields, steps = backend.program(kernel).run(work, self._monitor)
        self._counted_in.steps += steps
        self._counted_in.used.add(str(backend))
        return fields
