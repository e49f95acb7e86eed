"""Which program steps a lattice, and why if it is not the fastest."""

import functools
from typing import Any

from scanner_kernels.backends.program import Monitor
from scanner_kernels.backends.selection import THROUGH_XLA
from scanner_kernels.lattice.stepper import Program, Stepper
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.lattice.xla import XlaProgram


def stepper_for(
    system: LatticeSystem,
    device: Any,
    monitor: Monitor = Monitor(),  # noqa: B008
    seed: int = 0,
    replicated: bool = False,
) -> Stepper:
    """A stepper for one thread. Those of equal systems share their compiled code."""
    return Stepper(system, *_chosen(system, device), monitor, seed, replicated)


@functools.lru_cache(maxsize=32)
def _chosen(system: LatticeSystem, device: Any) -> tuple[Program, str]:
    return XlaProgram(system, device), THROUGH_XLA
