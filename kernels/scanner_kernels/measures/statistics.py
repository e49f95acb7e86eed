"""The mean, the standard deviation and the extremes of observables, kept as the orbit goes."""

import math
from collections.abc import Sequence
from functools import reduce, singledispatch
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scanner_kernels.kernel import Kernel, Stage, real, repeat
from scanner_kernels.maps.system import System
from scanner_kernels.measures.observables import Observables
from scanner_kernels.measures.windows import MEASURED, Orbits, advanced, onward, stretch_end, window_kernel
from scanner_kernels.norms import larger, smaller

BLOCK = 512
"""The steps whose plain sum is added to a compensated total (Kahan, 1965), so that no length of orbit loses
digits, even in float32."""

GROUP, SHORT_STEP = 4, 16
"""A map of at most so many operations is stepped several times between two updates of the statistics, which
would otherwise crowd its state out of the processor's registers."""

Wanted = tuple[tuple[str, int], ...]
"""Statistics, each as "mean", "std", "min" or "max", and the number of its observable."""


@singledispatch
def statistics(orbits: Orbits, observables: Observables, wanted: Sequence[tuple[str, int]]) -> np.ndarray:
    """Return a row for each wanted statistic. It is NaN if the orbit escaped or a value was undefined."""
    return orbits.measured(statistics_kernel, observables, tuple(wanted))


def statistics_kernel(system: System, observables: Observables, wanted: Wanted) -> Kernel:
    """Find the wanted statistics of each window.

    Deviations are summed about the value before the window, so that a small spread about a large mean does
    not cancel. Every observable has a sum, which also shows whether it was ever NaN.
    """
    varied, lowest, highest = ([i for name, i in wanted if name == each] for each in ("std", "min", "max"))
    number, count = np.dtype(system.dtype).type, observables.count
    group = GROUP if system.operations.total() <= SHORT_STEP else 1
    zeros = [number(0)] * (count + 2 * len(varied))
    first_extremes = [number(math.inf)] * len(lowest), [number(-math.inf)] * len(highest)

    def prepare(f: Any, cell: Any) -> Any:
        values = observables.at(f, cell.carry, cell.opening)
        shifts = [jnp.where(lax.is_finite(values[i]), values[i], 0) for i in varied]
        return cell._replace(totals=zeros, errors=zeros, extremes=first_extremes, shifts=shifts)

    def add_steps(f: Any, cell: Any, t: Array, now: Any, steps: int) -> Any:
        """Take some steps, and combine their values before they join those that the loop carries."""
        (carry, sums, (lows, highs)), rows = now, []
        for k in range(steps):
            carry = advanced(f, cell, carry, t + k)
            rows.append(observables.at(f, carry, t + (k + 1)))
        values = list(zip(*rows, strict=True))
        deviations = [[x - shift for x in values[i]] for i, shift in zip(varied, cell.shifts, strict=True)]
        terms = [*values, *deviations, *([x * x for x in each] for each in deviations)]
        return (
            carry,
            [total + reduce(lax.add, each) for total, each in zip(sums, terms, strict=True)],
            (
                [smaller(low, reduce(smaller, values[i])) for low, i in zip(lows, lowest, strict=True)],
                [larger(high, reduce(larger, values[i])) for high, i in zip(highs, highest, strict=True)],
            ),
        )

    def result(cell: Any, name: str, i: int) -> Array:
        means = [total / (cell.clock - cell.opening).astype(system.dtype) for total in cell.totals]
        if name == "mean":
            return means[i]
        if name == "std":
            mean, square = means[count + varied.index(i) :: len(varied)]
            return lax.sqrt(jnp.maximum(square - mean * mean, 0)) * (cell.clock - cell.opening > 1)
        extreme = cell.extremes[0][lowest.index(i)] if name == "min" else cell.extremes[1][highest.index(i)]
        return jnp.where(jnp.isnan(means[i]), jnp.nan, extreme)

    def measure(f: Any, cell: Any, _: Array, clock: Array) -> Any:
        end = stretch_end(clock, cell.clock)

        def add_block(k: Array, now: Any) -> Any:
            (carry, totals, errors, extremes), first = now, clock + k * BLOCK
            last, now = stretch_end(first, end, BLOCK), (carry, zeros, extremes)
            if group > 1:
                groups = lax.div(last - first, np.int32(group))
                now = repeat(groups, lambda j, now: add_steps(f, cell, first + j * group, now, group), now)
                first += groups * group
            carry, sums, extremes = repeat(last, lambda t, now: add_steps(f, cell, t, now, 1), now, first)
            totals, errors = zip(*map(_compensated, totals, errors, sums), strict=True)
            return carry, list(totals), list(errors), extremes

        carry, totals, errors, extremes = repeat(
            lax.div(end - clock + (BLOCK - 1), np.int32(BLOCK)),
            add_block,
            (cell.carry, cell.totals, cell.errors, cell.extremes),
        )
        cell = cell._replace(carry=carry, totals=totals, errors=errors, extremes=extremes)
        values = jnp.stack([result(cell, name, i) for name, i in wanted])
        return cell._replace(values=values, transition=onward(clock, end, end >= cell.clock))

    scalar = real(system)
    kept = {
        **dict.fromkeys(("totals", "errors"), [scalar] * len(zeros)),
        "extremes": ([scalar] * len(lowest), [scalar] * len(highest)),
        "shifts": [scalar] * len(varied),
    }
    return window_kernel(
        f"statistics {wanted} of {observables}",
        system,
        Stage(measure, carried=2 if group > 1 else 1),
        real(system, len(wanted)),
        one_lap=observables.repeat,
        regimes=MEASURED,
        kept=kept,
        prepare=prepare,
    )


def _compensated(total: Array, error: Array, term: Array) -> tuple[Array, Array]:
    """Add a term to a total, and return that with its new rounding error."""
    term = term - error
    after = total + term
    return after, jnp.where(lax.is_finite(after), (after - total) - term, 0)
