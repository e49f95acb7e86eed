"""How many cells a processor computes at once, and in what order. No bit of a result depends on it."""

import numpy as np

from scanner_kernels.backends.translation import operations
from scanner_kernels.compiler import primitives
from scanner_kernels.compiler.assembly import Batch
from scanner_kernels.compiler.targets import Target
from scanner_kernels.system import System

MOST_PARTS = 6


def batch_for(system: System, carried: int, target: Target) -> Batch:
    """For a stage whose loop carries so many numbers for each variable.

    Several vectors at once hide the latency of a short step. A long one has enough to do meanwhile. The
    numbers were fitted to the loops of twenty maps, on a processor with AVX2.
    """
    width, n, counts = target.lanes(np.dtype(system.dtype).itemsize), system.dimension, operations(system)
    if n > 8 or counts.total() > 400:
        return Batch(width)
    if not carried:
        return Batch(width, 2, lead=12)
    held = carried * n
    if n > 3:
        return Batch(width, 2 if held < target.registers * 5 // 8 else 1, lead=10)
    if not counts.keys().isdisjoint(primitives.FUNCTIONS):
        return Batch(width, MOST_PARTS if held == 1 else 4 if held <= 3 else 3, lead=12, parks=carried == 1)
    # With no polynomial to wait for, spilling the state costs more than it hides.
    parts = min(round(target.registers * 0.65 / held), MOST_PARTS)
    if "div" in counts and carried > 1:  # the divider sets the pace, and two parts keep it busy
        return Batch(width, max(2, parts - 1), lead=35, parks=True)
    return Batch(width, parts, lead=12, parks=True)
