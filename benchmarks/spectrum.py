"""The spectrum of many variables, beside a plain NumPy loop with LAPACK's QR. Each uses one core."""

import importlib
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import scanner
from benchmarks.planes import SAME_EXPONENT, STEPS, TRANSIENT, Setup, require, ring, table

RING, COUPLING, SLOPES = ring(60), 0.2, (1.2, 2.0)
"""That range of `a` has cycles and chaos."""
ONE_CORE_NO_CACHE = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    "JAX_ENABLE_COMPILATION_CACHE": "false",
}


def with_numpy(cells: int, count: int) -> np.ndarray:
    """Benettin's method as it is usually written. The tangents begin after the transient."""
    identity = np.eye(len(RING.start))
    mixing = (1 - COUPLING) * identity + COUPLING / 2 * (np.roll(identity, 1, 0) + np.roll(identity, -1, 0))
    sums = np.zeros((cells, count))
    for total, a in zip(sums, np.linspace(*SLOPES, cells), strict=True):
        x = np.array(RING.start)
        frame = np.linalg.qr(np.random.default_rng(0).normal(size=(len(x), count)))[0]
        for _ in range(TRANSIENT):
            x = mixing @ (1 - a * x * x)
        for _ in range(STEPS):
            frame, triangle = np.linalg.qr((mixing * (-2 * a * x)) @ frame)
            total += np.log(abs(triangle.diagonal()))
            x = mixing @ (1 - a * x * x)
    return -np.sort(-sums / STEPS)


def with_scanner(cells: int, count: int) -> np.ndarray:
    """From the typed equations to the result, compiling included."""
    axes, parameters = {"a": (*SLOPES, cells)}, {"e": COUPLING}
    options: dict[str, Any] = {"spectrum": count, "samples": 0, "device": "cpu", "threads": 1}
    return scanner.scan(RING.typed, axes, parameters=parameters, start=RING.start, **options).lyapunov.values


def _timed(program: Callable[..., np.ndarray], *arguments: int) -> tuple[float, np.ndarray]:
    # Imports are no part of either time. xarray makes some when it is first used.
    importlib.import_module("scanner.api")
    xr.Dataset({"x": ("i", np.zeros(1))}, {"i": [0]})
    began = time.process_time()
    exponents = program(*arguments)
    return time.process_time() - began, exponents


def in_new_process(
    calls: int, program: Callable[..., np.ndarray], *arguments: int
) -> list[tuple[float, np.ndarray]]:
    """The processor's seconds, and the exponents, of each of so many calls."""
    spawn = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, ONE_CORE_NO_CACHE), ProcessPoolExecutor(1, spawn) as process:
        return [process.submit(_timed, program, *arguments).result() for _ in range(calls)]


def report(_: Setup) -> None:
    def rows() -> Iterator[list[str]]:
        for cells, count in (8, 60), (16, 60), (32, 60), (64, 60), (64, 10):
            (first, found), (again, _) = in_new_process(2, with_scanner, cells, count)
            [(theirs, expected)] = in_new_process(1, with_numpy, cells, count)
            # Rounding soon parts two chaotic orbits, and may take them to different patterns.
            share = require(np.mean(abs(found - expected) < SAME_EXPONENT), 0.9, "The ring's spectrum")
            ours = (f"{seconds:.1f} ({theirs / seconds:.1f}×)" for seconds in (first, again))
            yield [str(cells), str(count), f"{theirs:.1f}", *ours, share]

    header = ["Cells", "Exponents", "NumPy", "With compiling", "Compiled", "Exponents agree"]
    table(f"The spectrum of a {RING.name}, in seconds of one core", header, rows())
