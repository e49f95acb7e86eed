"""The functions of a whole orbit that a measure may call: their arguments, their limits, and their numerics.

To add one that works on a recorded series, write it in `scanner_kernels/measures/`, and give it a row in
`FUNCTIONS`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scanner.limits import MAX_DIMENSION
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.measures import bands
from scanner_kernels.measures.alignment import alignment_indices
from scanner_kernels.measures.correlation_dimension import correlation_dimension
from scanner_kernels.measures.first_passage import first_passages
from scanner_kernels.measures.observables import Observables
from scanner_kernels.measures.peaks import peaks
from scanner_kernels.measures.permutation_entropy import (
    KERNEL_ORDER,
    permutation_entropy,
    permutation_entropy_along,
)
from scanner_kernels.measures.power_spectrum import c0, spectral_entropy
from scanner_kernels.measures.recording import series_in_blocks
from scanner_kernels.measures.statistics import statistics
from scanner_kernels.measures.template_entropy import approximate_entropy, sample_entropy
from scanner_kernels.measures.windows import MEASURED, REPEATING, Orbits
from scanner_kernels.measures.zero_one import zero_one
from scanner_kernels.regimes import APERIODIC, Regime

LONGEST_SERIES = 10**6
LONGEST_FOR_PAIRS = 50_000
"""Comparing pairs of steps costs the square of the length: at this one, tenths of a second a cell."""
SHORTEST_SERIES = 100
"""With fewer steps an entropy says more of the length than of the orbit."""


class Call(NamedTuple):
    """One use of a function."""

    function: str
    formulas: tuple[int, ...]
    """The positions of its arguments in the program of the measures."""
    options: tuple[float, ...]
    """The numbers that follow them, with the defaults filled in."""

    def series_length(self, steps: int) -> int:
        return min(steps, FUNCTIONS[self.function].longest)


Observe = Callable[[Sequence[int]], Observables]
"""Gives the observables for some formulas."""
Compute = Callable[[Orbits, Sequence[Call], Observe], Sequence[np.ndarray]]
"""Gives each call's value in each cell. It gets all the calls that it can compute together."""


class Option(NamedTuple):
    """A plain number among a function's arguments."""

    default: float | None
    low: float
    high: float = math.inf
    whole: bool = True
    """If not, it must lie above `low`."""


def _formulas_of(calls: Sequence[Call]) -> list[int]:
    return list(dict.fromkeys(formula for call in calls for formula in call.formulas))


def _statistics(orbits: Orbits, calls: Sequence[Call], observe: Observe) -> list[np.ndarray]:
    formulas = _formulas_of(calls)
    wanted = [(call.function, formulas.index(*call.formulas)) for call in calls]
    return list(statistics(orbits, observe(formulas), wanted))


def _first(orbits: Orbits, calls: Sequence[Call], observe: Observe) -> list[np.ndarray]:
    return list(first_passages(orbits, observe(_formulas_of(calls))))


def _peaks(orbits: Orbits, calls: Sequence[Call], observe: Observe) -> list[np.ndarray]:
    return [peaks(orbits, observe(call.formulas)) for call in calls]


def _alignment(orbits: Orbits, calls: Sequence[Call], _: Observe) -> list[np.ndarray]:
    counts = [int(call.options[0]) if call.options else 2 for call in calls]
    indices = {count: alignment_indices(orbits, count) for count in set(counts)}
    return [indices[count][int(call.function == "gali")] for call, count in zip(calls, counts, strict=True)]


def _transverse(orbits: Orbits, calls: Sequence[Call], _: Observe) -> list[np.ndarray]:
    from scanner_kernels.lattice.measures import LatticeOrbits
    from scanner_kernels.lattice.transverse import transverse_exponents

    assert isinstance(orbits, LatticeOrbits)
    assert isinstance(orbits.exact, LatticeSystem)
    found = transverse_exponents(
        orbits.exact, orbits.parameters, orbits.start, orbits.transient, orbits.steps
    )
    return [found] * len(calls)


def _permutation_entropies(orbits: Orbits, calls: Sequence[Call], observe: Observe) -> list[np.ndarray]:
    """Use the kernel where it serves. A cycle is still recorded, so that its ties are exact."""
    recorded = [call for call in calls if call.options != (KERNEL_ORDER,)]
    values = dict(zip(recorded, _of_series(orbits, recorded, observe), strict=True))
    cells = np.setdiff1d(orbits.among(*MEASURED), orbits.among(*REPEATING), assume_unique=True)
    for call in set(calls) - set(recorded):
        [values[call]] = _of_series(orbits, [call], observe, only=REPEATING)
        length = call.series_length(orbits.steps)
        values[call][cells] = permutation_entropy_along(orbits, cells, observe(call.formulas), length)
    return [values[call] for call in calls]


def _dimensions(orbits: Orbits, calls: Sequence[Call], observe: Observe) -> list[np.ndarray]:
    """In float32 rounding soon closes an orbit that has no period. The 0 of that cycle is not the map's."""
    values, cells = _of_series(orbits, calls, observe), orbits.among(*APERIODIC)
    if orbits.launch.system.dtype == "float32":
        for each in values:
            each[cells[each[cells] == 0]] = np.nan
    return values


def _of_series(
    orbits: Orbits, calls: Sequence[Call], observe: Observe, only: tuple[Regime, ...] = ()
) -> list[np.ndarray]:
    """Record each series once for all the calls that take the same length of the same regimes."""

    def needs(call: Call) -> tuple[int, tuple[Regime, ...]]:
        return call.series_length(orbits.steps), only or FUNCTIONS[call.function].regimes

    values = {call: np.full(len(orbits.regime), np.nan) for call in calls}
    for length, regimes in dict.fromkeys(map(needs, calls)):
        own = [call for call in calls if needs(call) == (length, regimes)]
        formulas = _formulas_of(own)
        observables, cells = observe(formulas), orbits.among(*regimes)
        # One value says all of a fixed point's series, and most cells of many planes are fixed points.
        still = orbits.is_still(cells) & observables.repeat
        for group, steps in (cells[still], 1), (cells[~still], length):
            for block, series in series_in_blocks(orbits, group, observables, steps):
                for call in own:
                    rows = [series[formulas.index(each)] for each in call.formulas]
                    values[call][block] = _of_block(call, rows, orbits.max_period)
    return list(values.values())


def _of_block(call: Call, series: list[np.ndarray], max_period: int) -> np.ndarray:
    function = FUNCTIONS[call.function]
    assert function.of_series is not None
    if series[0].shape[1] == 1:
        return np.where(np.isfinite(series).all(axis=(0, 2)), 0, np.nan)
    return function.of_series(*series, *call.options, *[max_period] * function.takes_max_period)


class Function(NamedTuple):
    """A function of a whole orbit."""

    example: str
    compute: Compute = _of_series
    of_series: Callable[..., np.ndarray] | None = None
    """Takes an array (cells, steps) for each formula, then the options, and returns one of cells. That is NaN
    for a series that is not finite, and is taken to be 0 at a fixed point."""
    formulas: tuple[int, int] = (1, 1)
    """The fewest and the most among its arguments. They come first."""
    options: Mapping[str, Option] = {}
    fewest: Callable[..., int] = lambda *_: 1
    """The steps that it needs, from its options."""
    longest: int = LONGEST_SERIES
    """Of a longer series, it takes the last so many steps."""
    regimes: tuple[Regime, ...] = MEASURED
    """Of the orbits whose series it takes. The others get NaN."""
    takes_max_period: bool = False
    """Whether the scan's `max_period` follows its options."""
    tangents: bool = False
    """Whether it carries tangents along the orbit."""
    pools_sites: bool = False
    """Whether it takes the values at all sites of a space together. If not, they must be the same."""


FUNCTIONS: dict[str, Function] = {
    **{name: Function(f"{name}(x)", _statistics, pools_sites=True) for name in ("mean", "std", "min", "max")},
    "first": Function("first(x > 2)", _first, pools_sites=True),
    "peaks": Function("peaks(x)", _peaks),
    "bands": Function(
        "bands(x)",
        of_series=lambda *given: bands.bands(given[:-1], most=given[-1]),
        formulas=(1, MAX_DIMENSION),
        fewest=lambda: 8 * bands.FEWEST_LAPS,
        regimes=(Regime.CHAOTIC,),
        takes_max_period=True,
    ),
    "zero_one": Function("zero_one(x)", of_series=zero_one, fewest=lambda: SHORTEST_SERIES),
    "permutation_entropy": Function(
        "permutation_entropy(x, 3)",
        _permutation_entropies,
        of_series=permutation_entropy,
        options={"order": Option(3, 2, 8)},
        fewest=lambda order: max(SHORTEST_SERIES, math.factorial(order) + order - 1),  # one of each ordering
    ),
    "spectral_entropy": Function(
        "spectral_entropy(x)", of_series=spectral_entropy, fewest=lambda: SHORTEST_SERIES
    ),
    "c0": Function(
        "c0(x)", of_series=c0, options={"r": Option(1.0, 0, whole=False)}, fewest=lambda _: SHORTEST_SERIES
    ),
    **{
        entropy.__name__: Function(
            f"{entropy.__name__}(x, 2, 0.2)",
            of_series=entropy,
            options={"m": Option(2, 1, 10), "r": Option(0.2, 0, whole=False)},
            fewest=lambda *_: SHORTEST_SERIES,
            longest=LONGEST_FOR_PAIRS,
        )
        for entropy in (approximate_entropy, sample_entropy)
    },
    "correlation_dimension": Function(
        "correlation_dimension(x, y)",
        _dimensions,
        of_series=correlation_dimension,
        formulas=(1, MAX_DIMENSION),
        fewest=lambda: 1000,  # which leave a scaling range for dimensions up to about 1.6
        longest=LONGEST_FOR_PAIRS,
    ),
    "sali": Function("sali()", _alignment, formulas=(0, 0), tangents=True),
    "gali": Function("gali(2)", _alignment, formulas=(0, 0), options={"k": Option(None, 2)}, tangents=True),
    "transverse_exponent": Function("transverse_exponent()", _transverse, formulas=(0, 0)),
}
