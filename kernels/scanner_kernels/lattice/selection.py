"""Which program steps a lattice, and why if it is not the fastest."""

import functools
import threading
from typing import Any

from scanner_kernels.backends.program import Monitor
from scanner_kernels.backends.selection import ON_CPU, THROUGH_XLA, why_not_compiled
from scanner_kernels.lattice.compiled.program import CompiledProgram
from scanner_kernels.lattice.stepper import Program, Stepper, Task
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.lattice.xla import XlaProgram

ON_ACCELERATOR = "XLA's kernels, spread over the sites"

_lock = threading.Lock()


def stepper_for(
    system: LatticeSystem,
    device: Any,
    monitor: Monitor = Monitor(),  # noqa: B008
    seed: int = 0,
    replicated: bool = False,
) -> Stepper:
    """A stepper for one thread. Those of equal systems share a program, so an orbit rounds alike in all."""
    with _lock:
        known = _known(system, None if device.platform == "cpu" else device)
        if not known:
            known.append(_chosen(system, device, monitor))
    return Stepper(system, *known[0], monitor, seed, replicated)


@functools.lru_cache(maxsize=32)
def _known(system: LatticeSystem, device: Any) -> list[tuple[Program, str]]:
    return []


def _chosen(system: LatticeSystem, device: Any, monitor: Monitor) -> tuple[Program, str]:
    """If a step with a tangent compiles, the other tasks are taken to hold nothing new."""
    if device.platform != "cpu":
        return XlaProgram(system, device), ON_ACCELERATOR
    program = CompiledProgram(system)
    try:
        program.prepare(Task("push"), monitor)
    except Exception as error:
        return XlaProgram(system, device), f"{THROUGH_XLA}, because {why_not_compiled(error)}"
    return program, ON_CPU
