"""Permutation entropy (Bandt and Pompe, Physical Review Letters 88, 174102, 2002).

Counting the orderings of a recorded series takes far less time than recording it. So where the counts are few
enough for registers, a kernel keeps them as the orbit goes.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.backends.rowwise import TALLIES, Row, Rowwise
from scanner_kernels.compiler.elementary import log
from scanner_kernels.compiler.graph import Node, for_range, select
from scanner_kernels.kernel import Kernel, Stage, real, repeat
from scanner_kernels.maps.system import System
from scanner_kernels.measures.observables import Observables
from scanner_kernels.measures.standardising import rounding_of
from scanner_kernels.measures.windows import Orbits, advanced, onward, stretch_end, window_kernel

KERNEL_ORDER = 3
"""The order that the kernel serves. The next has 24 orderings."""


def _lehmer_code(window: Sequence[Any], rounding: float, weighted: Callable[[Any, int], Any]) -> Any:
    """The number of the window's ordering. `weighted(flag, n)` is n if the flag is set, and else 0.

    Of two values that are equal but for rounding, the earlier counts as the smaller.
    """
    first, *others = (
        weighted(window[b] < window[a] - abs(window[a]) * rounding, math.factorial(len(window) - 1 - a))
        for a, b in itertools.combinations(range(len(window)), 2)
    )
    return sum(others, first)


def permutation_entropy(series: np.ndarray, order: int = 3) -> np.ndarray:
    """The entropy of the orderings of `order` successive values, as a share of its greatest, ln(order!)."""
    orderings, found = math.factorial(order), np.empty((len(series), 1))
    codes, counts = np.empty(series.shape[1] - order + 1, np.int32), np.empty(TALLIES * orderings, np.int32)
    _entropy(np.ascontiguousarray(series), codes, counts, found, order=order, rounding=rounding_of(series))
    return np.minimum(found[:, 0] / math.log(orderings), 1)


@Rowwise
def _entropy(series: Row, codes: Row, counts: Row, found: Row, *, order: int, rounding: float) -> None:
    def encode(start: Node, finite: Node) -> list[Node]:
        window = [series[start + k] for k in range(order)]
        code = _lehmer_code(window, rounding, lambda flag, n: select(flag, start.like(n * TALLIES), 0))
        codes[start] = (code + (start & TALLIES - 1)).cast("trunc", "i32")
        return [finite & (abs(window[-1]) < math.inf)]

    def add_term(ordering: Node, entropy: Node) -> list[Node]:
        total = sum((counts[ordering * TALLIES + k] for k in range(TALLIES)), counts.constant(0))
        share = total.cast("sitofp", "double") / codes.size.cast("sitofp", "double")
        return [entropy - select(total > 0, share * log(share), 0)]

    finite = abs(series[0]) < math.inf
    for k in range(1, order - 1):
        finite &= abs(series[k]) < math.inf
    [finite] = for_range(0, codes.size, encode, finite)
    counts.fill(0)
    for_range(0, codes.size, lambda start: counts.increment(codes[start]))
    [entropy] = for_range(0, counts.size.like(math.factorial(order)), add_term, found.constant(0))
    found[0] = select(finite, entropy, math.nan)


@singledispatch
def permutation_entropy_along(
    orbits: Orbits, cells: np.ndarray, observable: Observables, length: int
) -> np.ndarray:
    """The entropy of `KERNEL_ORDER` over the last `length` steps of these orbits, which are no cycles."""
    from scipy.special import entr  # which no other measure should wait for

    found = orbits.launch(orderings_kernel, orbits.given(cells), length, options=(observable,))
    counts, expected = found["values"].astype(float), length - KERNEL_ORDER + 1
    entropy = sum(entr(counts / expected)) / math.log(len(counts))
    return np.where(sum(counts) == expected, np.minimum(entropy, 1), np.nan)


def orderings_kernel(system: System, observable: Observables) -> Kernel:
    """Count each ordering in each window. None is counted that begins or ends with what is not finite."""
    number, orderings = np.dtype(system.dtype).type, math.factorial(KERNEL_ORDER)

    def prepare(_: Any, cell: Any) -> Any:
        return cell._replace(recent=[number(math.nan)] * (KERNEL_ORDER - 1), values=number(0))

    def weighted(flag: Array, n: int) -> Array:
        return jnp.where(flag, number(n), number(0))

    def measure(f: Any, cell: Any, _: Array, clock: Array) -> Any:
        def count(t: Array, now: Any) -> Any:
            carry = advanced(f, cell, now[0], t)
            window = [*now[1], *observable.at(f, carry, t + 1)]
            code = _lehmer_code(window, f.tolerances.rounding, weighted)
            code = jnp.where(lax.is_finite(window[0]) & lax.is_finite(window[-1]), code, -1)
            return carry, window[1:], [total + weighted(code == k, 1) for k, total in enumerate(now[2])]

        last = stretch_end(clock, cell.clock)
        carry, recent, counts = repeat(last, count, (cell.carry, cell.recent, [*cell.values]), clock)
        transition = onward(clock, last, last >= cell.clock)
        return cell._replace(carry=carry, recent=recent, values=jnp.stack(counts), transition=transition)

    name, kept = f"orderings of {observable}", {"recent": [real(system)] * (KERNEL_ORDER - 1)}
    stage, values = Stage(measure, carried=3), real(system, orderings)
    return window_kernel(name, system, stage, values, one_lap=False, kept=kept, prepare=prepare)
