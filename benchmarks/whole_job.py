"""Each plane from the call to the finished file, beside the other ways of computing it."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.planes import PLANES, SAME_EXPONENT, SUITE, Plane, Setup, require, table
from scanner.execution.devices import find_devices

Answer = tuple[np.ndarray | None, np.ndarray]
"""Each cell's period, if the program finds periods, and its exponent."""

SMALLER = 4
"""The slowest peers scan the same ranges with this many times fewer points on each axis."""

SHIFTS = 1e-14, -1e-14, 1e-13
"""Changes in the last digits, which an answer that rounding does not decide must survive."""


def agreement(ours: xr.Dataset, theirs: Answer, what: str, steady: Any = True) -> str:
    """The share of cells with the same exponent, or none, and with any period that the peer found.

    It falls short of all, because a plain tolerance doubles the period just below a flip, and because
    rounding decides where a chaotic transient ends.
    """
    period, mle = theirs
    own = ours.mle.values.ravel()
    # A peer may follow an orbit on through negative populations, and a tangent may underflow.
    judged = (ours.regime.values.ravel() < 6) & ~(own < -1) & steady
    with np.errstate(invalid="ignore"):
        same = (abs(own - mle) < SAME_EXPONENT) | (np.isnan(own) & ~np.isfinite(mle))
    if period is not None:
        same &= (period == 0) | (period == ours.period.values.ravel())
    return require(same[judged].mean(), 0.97, what)


def peers(plane: Plane, setup: Setup) -> Iterator[tuple[str, int, Callable[[int], Answer]]]:
    """Each peer's name, the points on each of its axes, and its scanner."""
    from benchmarks import with_plain_jax, with_pynamicalsys

    small = max(2, setup.points // SMALLER)
    yield "plain JAX", small, with_plain_jax.scanner_for(plane, find_devices("cpu")[0], setup.threads)
    exponents = with_pynamicalsys.scanner_for(plane)
    yield "pynamicalsys", small, lambda points: (None, exponents(points))


def timed(repeats: int, job: Callable[[], Any]) -> tuple[float, float, Any]:
    """The median seconds, on the clock and of all processors, and the answer.

    The best of several runs would favour the short job, which can fall between two spells of other work.
    """
    times = []
    for _ in range(repeats):
        began = np.array([time.perf_counter(), time.process_time()])
        answer = job()
        times.append([time.perf_counter(), time.process_time()] - began)
    seconds, processor = np.median(times, axis=0)
    return seconds, processor, answer


def report(setup: Setup) -> None:
    from benchmarks import with_numba

    def rows() -> Iterator[list[str]]:
        ratios = []
        for plane in SUITE:
            points, scan = setup.points // plane.coarser, with_numba.scanner_for(plane)
            result, _ = setup.scan(plane), scan(8)
            ours, theirs = timed(9, partial(setup.scan, plane)), timed(1, partial(scan, points))
            ratios.append(theirs[0] / ours[0])
            steady: Any = True
            if plane.multistable:  # only where Numba's own answer survives a change in the last digits
                for shift in SHIFTS:
                    period, mle = scan(points, shift)
                    steady &= (period == theirs[2][0]) & (abs(mle - theirs[2][1]) < SAME_EXPONENT)
            share = agreement(result, theirs[2], f"{plane.name} with Numba", steady)
            share += f" of the {np.mean(steady):.0%} that rounding does not decide" * plane.multistable
            both = f"{ratios[-1]:.1f}×", f"{theirs[1] / ours[1]:.1f}×"
            yield [plane.name, f"{ours[0]:.3f}", f"{theirs[0]:.1f}", *both, share]
        yield ["Geometric mean", "", "", f"{np.exp(np.mean(np.log(ratios))):.1f}×", "", ""]

    header = ["Plane", "Seconds", "Numba", "Ratio", "In processor time", "Cells agree"]
    table(f"Whole job, {setup.points} × {setup.points}, warm", header, rows())


def report_peers(setup: Setup) -> None:
    def rows() -> Iterator[list[str]]:
        for plane in PLANES:
            setup.scan(plane)
            ours = timed(9, partial(setup.scan, plane))[0]
            for name, points, scan in peers(plane, setup):
                scan(points if name == "plain JAX" else 8)  # which compiles for each size
                seconds, _, answer = timed(1, partial(scan, points))
                share = agreement(setup.scan(plane, points=points), answer, f"{plane.name} with {name}")
                yield [plane.name, name, f"{(setup.points / points) ** 2 * seconds / ours:.0f}×", share]

    table("Other programs", ["Plane", "Program", "Time ÷ map-scanner's", "Cells agree"], rows())
