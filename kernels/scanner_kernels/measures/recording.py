"""Recording the series of observables, for so few cells at a time that memory stays flat."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.backends.rowwise import Row, Rowwise
from scanner_kernels.compiler.graph import Node, for_range
from scanner_kernels.kernel import Kernel, Stage, real, repeat
from scanner_kernels.maps.system import System
from scanner_kernels.matrices import with_part
from scanner_kernels.measures.observables import Observables
from scanner_kernels.measures.windows import Orbits, advanced, onward, span_of, window_kernel

NUMBERS_AT_ONCE = 2**19
"""The most numbers in one block of series, unless a single cell has more."""

_NUMBERS_PER_VISIT = 64
"""A cell of a kernel has a fixed size, so a long record is made by a chain of visits."""
_BLOCKS_PER_CALL = 16
"""No more, since a scan can be interrupted only in a call of a kernel."""
_HEAD = 128
"""About so many values of a repeated lap are looked up one by one. The rest are copies of those."""


def cells_at_once(length: int, count: int) -> int:
    """The cells in a full block of `count` series of this length."""
    return max(1, NUMBERS_AT_ONCE // (length * count))


@singledispatch
def series_in_blocks(
    orbits: Orbits, cells: np.ndarray, observables: Observables, length: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some of these cells at a time, with their last `length` values as (observables, cells, steps).

    The series of a cycle is one lap, repeated exactly, so that no measure mistakes rounding for motion. If
    the observables need not repeat with it, it is followed as any other orbit is.
    """
    if not observables.repeat:
        orbits = replace(orbits, period=np.zeros_like(orbits.period))
    spans = span_of(orbits.regime[cells], orbits.period[cells], length, observables.repeat).astype(np.int64)
    size = cells_at_once(length, observables.count)
    for group in filter(len, (np.flatnonzero(spans == length), np.flatnonzero(spans != length))):
        # Laps are short, so one call of the kernel records those of many blocks.
        longest = max(spans[group].max(), _steps_per_visit(observables))
        for own in _parts(group, min(cells_at_once(longest, observables.count), _BLOCKS_PER_CALL * size)):
            laps = _recorded(orbits, cells[own], spans[own], observables, length)
            if spans[own[0]] == length:
                yield cells[own], laps
                continue
            for block in _parts(np.arange(len(own)), size):
                series = np.empty((observables.count, len(block), length), laps.dtype)
                for each, repeated in zip(laps, series, strict=True):
                    _repeat_laps(each[block], spans[own[block], None], repeated)
                yield cells[own[block]], series


def _parts(cells: np.ndarray, size: int) -> list[np.ndarray]:
    return [cells[first : first + size] for first in range(0, len(cells), size)]


def _recorded(
    orbits: Orbits, cells: np.ndarray, spans: np.ndarray, observables: Observables, length: int
) -> np.ndarray:
    """Return the values in windows of this `length`, which have these `spans`.

    Shorter windows run on to the length of the longest.
    """
    longest, steps = int(spans.max()), _steps_per_visit(observables)
    given, visits = orbits.given(cells), -(-longest // steps)
    values = orbits.launch(recording_kernel, given, length, options=(observables,), visits=visits)["values"]
    series = np.empty((observables.count, len(cells), longest), values.dtype)
    _transpose(values.reshape(1, -1), series.reshape(1, -1), np.array([*series.shape, steps], np.int64))
    return series


@Rowwise
def _transpose(values: Row, series: Row, sizes: Row) -> None:
    """From (steps of a visit, observables, visits, cells) to (observables, cells, all steps).

    The `sizes` are those of the result, and then a visit's steps. One visit at a time stays in the cache.
    """
    count, cells, length, steps = (sizes[k] for k in range(4))
    visits = (length + steps - 1).apply("sdiv", steps)
    stride = count * visits * cells

    def copy_visit(observable: Node, visit: Node) -> None:
        def copy_cell(cell: Node) -> None:
            source = (observable * visits + visit) * cells + cell
            target = (observable * cells + cell) * length + visit * steps
            series.assign(target, target + taken, lambda at: values[source + (at - target) * stride])

        taken = (length - visit * steps).apply("llvm.smin", steps)
        for_range(0, cells, copy_cell)

    for_range(0, count, lambda observable: for_range(0, visits, partial(copy_visit, observable)))


@Rowwise
def _repeat_laps(lap: Row, span: Row, series: Row) -> None:
    """Fill the series with the lap's first `span` values, over and over, so that it ends with the last."""
    period = span[0]
    shift = period - series.size.apply("srem", period)
    head = (period * (_HEAD + period).apply("sdiv", period)).apply("llvm.smin", series.size)
    series.assign(0, head, lambda t: lap[(t + shift).apply("srem", period)])
    series.assign(head, series.size, lambda t: series[t - head])


def _steps_per_visit(observables: Observables) -> int:
    return max(1, _NUMBERS_PER_VISIT // observables.count)


def recording_kernel(system: System, observables: Observables) -> Kernel:
    """Keep the values from the start of each window on, in a chain of visits."""
    steps = _steps_per_visit(observables)

    def record(f: Any, cell: Any, _: Array, clock: Array) -> Any:
        def keep(k: Array, now: Any) -> Any:
            t = clock + cell.visit * steps + k
            carry = advanced(f, cell, now[0], t)
            return carry, with_part(now[1], k, jnp.stack(observables.at(f, carry, t + 1)))

        carry, values = repeat(steps, keep, (cell.carry, lax.full_like(cell.values, 0)))
        return cell._replace(carry=carry, values=values, transition=onward(clock, clock + steps, np.True_))

    values = real(system, steps, observables.count)
    return window_kernel(
        f"series of {observables}", system, Stage(record), values, one_lap=observables.repeat
    )
