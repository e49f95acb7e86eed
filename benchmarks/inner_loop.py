"""The map and one tangent vector, with no early exit: the product's kernel beside the C loop."""

import dataclasses
import math
import os
import platform
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

import scanner
from benchmarks.planes import PLANES, SAME_EXPONENT, Plane, Setup, best_of, require, table
from scanner.engine.launcher import Launcher
from scanner.models.tracing import trace
from scanner.running.devices import find_devices
from scanner_kernels.kernel import DONE, Kernel, Stage, Turn
from scanner_kernels.life.cell import Cell
from scanner_kernels.life.course import Next, life
from scanner_kernels.life.plan import Plan, plan_for
from scanner_kernels.life.verdicts import rates_of
from scanner_kernels.motion import Motion
from scanner_kernels.system import System

STEPS = 8192
LANES = (16, 32, 64, 128)
"""The C loop is built for each, and the fastest counts."""
TURNS = 3
"""The two programs take turns, so that a drift in the machine's speed is shared."""


def bounded_cells(plane: Plane, count: int) -> np.ndarray:
    """The parameters of cells that neither escape nor contract so hard that a tangent needs special care."""
    mle = scanner.scan(plane.model, plane.axes(128)).mle.values.ravel()
    chosen = np.resize(np.flatnonzero(mle > -1), count)
    return plane.cells(128)[:, chosen]


def in_c(plane: Plane, cells: np.ndarray, threads: int) -> tuple[float, np.ndarray]:
    """The best time, and the exponents. A process of its own keeps fast-math's settings out of this one."""
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp", f"-DMAP={plane.name}"]
    flags += ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
    source, runs = Path(__file__).with_name("loop.c"), []
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "loop")
        for lanes in LANES:
            subprocess.run(["cc", *flags, f"-DLANES={lanes}", source, "-o", program, "-lm"], check=True)
            output = subprocess.run(
                [program, *map(str, (cells.shape[1], STEPS, *plane.start))],
                input=cells.tobytes(),
                env=os.environ | {"OMP_NUM_THREADS": str(threads)},
                capture_output=True,
                check=True,
            ).stdout
            runs.append(np.frombuffer(output))
    best = min(runs, key=lambda run: run[0])
    return float(best[0]), best[1:]


def measuring(system: System) -> Kernel:
    """A cell's life, which ends where it would go on to a verdict."""

    def end(f: Motion, cell: Cell, plan: Plan) -> Cell:
        return cell._replace(mle=rates_of(cell.growth, plan.during(0))[0], turn=Turn(DONE))

    whole = life(system)
    stages = tuple(Stage(end) if k == Next.WEIGH else stage for k, stage in enumerate(whole.stages))
    return dataclasses.replace(whole, name="measuring", found=("mle",), stages=stages)


def in_product(plane: Plane, cells: np.ndarray, threads: int, device: jax.Device) -> tuple[float, np.ndarray]:
    """The best time, and the exponents, of the stage that scans use, with its checks of the domain."""
    system, scanned = trace(plane.model), dict(zip(plane.ranges, cells, strict=True))
    ones = np.ones(cells.shape[1])
    parameters = np.array([scanned.get(name, value) * ones for name, value in plane.model.parameters.items()])
    # With no transient and no period to look for, every cell is measured from its start.
    plan, start = plan_for(system, 0, STEPS, max_period=0), np.array(plane.start)[:, None]

    def part(columns: np.ndarray) -> np.ndarray:
        return Launcher(system, device)(measuring, {"parameters": columns, "start": start}, plan)["mle"]

    with ThreadPoolExecutor(threads) as pool:
        return best_of(
            6, lambda: np.concatenate(list(pool.map(part, np.array_split(parameters, 4 * threads, axis=1))))
        )


def report(setup: Setup) -> None:
    device = find_devices(setup.device)[0]
    on_cpu = device.platform == "cpu"

    def rows() -> Iterator[list[str]]:
        for plane in PLANES:
            cells = bounded_cells(plane, 2**14 * setup.threads if on_cpu else 2**20)
            theirs = ours = math.inf
            for _ in range(TURNS):
                seconds, reference = in_c(plane, cells, setup.threads)
                theirs = min(theirs, seconds)
                seconds, mle = in_product(plane, cells, setup.threads if on_cpu else 1, device)
                ours = min(ours, seconds)
            agreement = require(np.mean(abs(mle - reference) < SAME_EXPONENT), 0.99, f"{plane.name} in C")
            speeds = (f"{mle.size * STEPS / seconds / 1e6:,.0f}" for seconds in (ours, theirs))
            yield [f"`{plane.name}`", *speeds, f"{theirs / ours:.2f}×", agreement]

    header = ["Map", "map-scanner", "C", "Ratio", "Exponents agree"]
    table("Inner loop with no early exit, in millions of steps a second", header, rows())
