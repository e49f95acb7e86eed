"""The product against itself: typed equations, threads, and what each further result costs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.planes import PLANES, SUITE, Plane, Setup, require, side_by_side, table
from scanner_kernels.regimes import Regime


def report_equations(setup: Setup) -> None:
    def rows() -> Iterator[list[str]]:
        for plane in PLANES:
            jobs = partial(setup.scan, plane), partial(setup.scan, plane, plane.typed)
            built_in, equations = side_by_side(5, *jobs)
            share = require(np.mean(jobs[0]().period.values == jobs[1]().period.values), 0.99, plane.name)
            yield [f"`{plane.name}`", f"{equations / built_in:.2f}", share]

    table("Typed equations", ["Plane", "Time ÷ that of the built-in", "Periods agree"], rows())


def report_threads(setup: Setup) -> None:
    def rows() -> Iterator[list[str]]:
        for plane in SUITE:
            # A grid that takes one thread about a second.
            [seconds] = side_by_side(1, partial(setup.scan, plane, device="cpu", threads=1))
            points = round(setup.points / plane.coarser / seconds**0.5)
            jobs = [
                partial(setup.scan, plane, None, points, device="cpu", threads=threads) for threads in (1, 2)
            ]
            one, two = side_by_side(5, *jobs)
            require(float(jobs[0]().equals(jobs[1]())), 1, f"{plane.name} on two threads")
            yield [f"`{plane.name}`", f"{one:.3f}", f"{two:.3f}", f"{one / two:.2f}×"]

    table("Threads, in seconds", ["Plane", "One", "Two", "Gain"], rows())


def features(plane: Plane, points: int) -> dict[str, dict[str, Any]]:
    """The options of each kind of scan. All have the same number of cells."""
    variables = list(plane.equations)
    box = {name: [x / 2, 2 * x] for name, x in zip(variables, plane.start, strict=True)}
    three_axes = {variables[0]: (*box[variables[0]], 4), **plane.axes(points // 2)}
    return {
        "Spectrum and dimension": {"spectrum": True},
        "Rotation number": {"rotation": True},
        "Four more starts in each cell": {"attractors": {"box": box, "count": 4}},
        "Sweep up and down": {"sweep": next(iter(plane.ranges))},
        "Three axes": {"axes": three_axes},
        "Basins": {"axes": {name: (*ends, points) for name, ends in box.items()}, "parameters": plane.inside},
        "float32": {"precision": "float32"},
    }


def report_features(setup: Setup) -> None:
    points = setup.points

    def ratio(plane: Plane, feature: str) -> str:
        plain = partial(setup.scan, plane, points=points)
        without, with_it = side_by_side(3, plain, partial(plain, **features(plane, points)[feature]))
        return f"{with_it / without:.2f}"

    rows = ([name, *(ratio(plane, name) for plane in PLANES)] for name in features(PLANES[0], points))
    header = ["Scan", *(f"`{plane.name}`" for plane in PLANES)]
    table(f"Time ÷ that of the plain plane, {points} × {points}", header, rows)


def report_patience(setup: Setup) -> None:
    def rows() -> Iterator[list[str]]:
        for plane in SUITE:
            jobs = [partial(setup.scan, plane, patience=patience) for patience in (1, 16)]
            without, with_it = side_by_side(3, *jobs)
            shares = (f"{np.mean(job().regime.values == Regime.UNDECIDED):.2%}" for job in jobs)
            yield [plane.name, *shares, f"{with_it / without:.2f}"]

    table("Patience", ["Plane", "`undecided`", "… with a patience of 16", "Time ÷ that without"], rows())
