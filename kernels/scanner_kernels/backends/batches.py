"""How many cells a processor computes at once, and in what order. No bit of a result depends on it."""

from collections import Counter
from functools import partial

import numpy as np

from scanner_kernels.compiler import primitives
from scanner_kernels.compiler.codegen import Batch
from scanner_kernels.compiler.targets import Target
from scanner_kernels.kernel import Map

MOST_PARTS = 6
FUNCTION_SIZE = 20
"""About how many operations an elementary function takes. A power is two of them."""
SHORT_STEP, LONG_STEP = 64, 120
"""In operations."""


def operation_size(counts: Counter[str]) -> int:
    """About how many operations so many of JAX's primitives take."""
    return counts.total() + FUNCTION_SIZE * sum(counts[name] for name in (*primitives.FUNCTIONS, "pow"))


def step_size(system: Map) -> int:
    """About how many operations one step of the map takes."""
    return operation_size(system.operations) + 2 * (system.state_size - system.dimension)


def batch_for(system: Map, carried: int, target: Target) -> Batch:
    """For a stage whose loop carries so many numbers for each variable.

    Several vectors at once hide the latency of a short step. A long one has enough to do meanwhile, and more
    would only be spilt. The numbers were fitted to the loops of two dozen maps, on a processor with AVX2,
    and those for AVX-512 to the benchmark's, on Ice Lake.
    """
    n, counts = system.dimension, system.operations
    batch, held = partial(Batch, target.lanes(np.dtype(system.dtype).itemsize)), carried * n
    size = step_size(system)
    functions = size > counts.total()
    if system.state_size > 8 or counts.total() > 400:
        return batch()
    if not carried:
        return batch(2, lead=12)
    if carried > 2:  # a whole frame, whose QR is one long chain
        return batch(4 if n <= 4 and functions else 2)
    if n > 3:
        return batch(2 if size <= SHORT_STEP or held < target.registers * 5 // 8 else 1, lead=10)
    if size > LONG_STEP:
        return batch(2, lead=60, reloads=True)
    if target.vector_bytes == 64 and held > 1 and size <= SHORT_STEP and (functions or carried > 1):
        return batch(4 if held <= (3 if functions else 4) else 3, lead=12)  # The constants fit in registers.
    if not functions:  # With no polynomial to wait for, spilling the state costs more than it hides.
        parts = 2 if size > 32 else min(round(target.registers * 0.65 / held), MOST_PARTS)
        return batch(parts, lead=max(12, 2 * size), reloads=True)
    if size > SHORT_STEP:
        return batch(4, lead=4)
    return batch(MOST_PARTS if held == 1 else 4 if held <= 3 else 3, lead=12, reloads=carried == 1)
