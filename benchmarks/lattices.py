"""Planes of lattices, beside the loops that a careful Numba user writes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numba
import numpy as np
from jax.numpy import exp

import scanner
from benchmarks.hand_maps import FAST
from benchmarks.planes import MAX_PERIOD, RECURRENCE, SAME_EXPONENT, STEPS, TRANSIENT, Setup, table
from benchmarks.whole_job import SHIFTS, agreement, timed

PREY_DISPERSAL, CONVERSION = 0.02, 2.5


@scanner.model
def quadratic(x, *, a=1.5, e=0.1):
    f = 1 - a * x**2
    return f + e / 2 * scanner.laplacian(f)


@scanner.model(nonnegative=("x", "y"))
def predator_prey(x, y, *, r=2.0, d=0.1):
    f, g = x * exp(r * (1 - x) - y), CONVERSION * x * (1 - exp(-y))
    return f + PREY_DISPERSAL * scanner.laplacian(f), g + d * scanner.laplacian(g)


# The baseline's state has a row of sites for each variable, and then one for each of the tangent's.


@numba.njit(**FAST)
def react_quadratic(state: np.ndarray, image: np.ndarray, a: float, tangent: bool) -> None:
    x, dx, f, df = state[0], state[1], image[0], image[1]
    if tangent:
        for i in range(len(x)):
            f[i], df[i] = 1 - a * x[i] * x[i], -2 * a * x[i] * dx[i]
    else:
        for i in range(len(x)):
            f[i] = 1 - a * x[i] * x[i]


@numba.njit(**FAST)
def react_predator_prey(state: np.ndarray, image: np.ndarray, r: float, tangent: bool) -> None:
    for i in range(state.shape[1]):
        x, y = state[0, i], state[1, i]
        growth, escape = math.exp(r * (1 - x) - y), math.exp(-y)
        image[0, i], image[1, i] = x * growth, CONVERSION * x * (1 - escape)
        if tangent:
            dx, dy = state[2, i], state[3, i]
            image[2, i] = growth * ((1 - r * x) * dx - x * dy)
            image[3, i] = CONVERSION * ((1 - escape) * dx + x * escape * dy)


@numba.njit(inline="always", **FAST)
def spread_on_ring(f: np.ndarray, x: np.ndarray, d: float, _: int) -> None:
    x[0], x[-1] = (1 - 2 * d) * f[0] + d * (f[-1] + f[1]), (1 - 2 * d) * f[-1] + d * (f[-2] + f[0])
    for i in range(len(f) - 2):
        x[i + 1] = (1 - 2 * d) * f[i + 1] + d * (f[i] + f[i + 2])


@numba.njit(inline="always", **FAST)
def spread_on_sheet(field: np.ndarray, state: np.ndarray, d: float, side: int) -> None:
    rows = field.reshape(side, side)
    for row, x in enumerate(state.reshape(side, side)):
        up, f, down = rows[row - 1], rows[row], rows[row + 1 - side]
        x[0] = (1 - 4 * d) * f[0] + d * (f[-1] + f[1] + up[0] + down[0])
        x[-1] = (1 - 4 * d) * f[-1] + d * (f[-2] + f[0] + up[-1] + down[-1])
        for i in range(side - 2):
            x[i + 1] = (1 - 4 * d) * f[i + 1] + d * (f[i] + f[i + 2] + up[i + 1] + down[i + 1])


@dataclass(frozen=True)
class Lattice:
    """A plane whose first parameter is the local map's, and whose second sets the dispersal."""

    row: str
    """What `--rows` calls it."""
    name: str
    model: Any
    sites: tuple[int, ...]
    axes: dict[str, tuple[float, float, int]]
    means: tuple[float, ...]
    """Of each variable at the start."""
    react: Callable[..., None]
    dispersal: Callable[[float], list[float]]
    strides: tuple[int, ...] = (16,)
    """The steps after which the baseline rescales its tangent. The product takes 16, the suite's peer 1."""
    multistable: bool = False
    """Whether, in many cells, rounding decides which pattern a chaotic transient ends on."""

    def scan(self, setup: Setup) -> Any:
        number = "i" if len(self.sites) == 1 else f"({self.sites[1]}*i + j)"
        return scanner.scan(
            self.model,
            self.axes,
            start=[f"{mean}*(1 + 0.5*sin({k + 1}*{number}**2))" for k, mean in enumerate(self.means)],
            space={"sites": list(self.sites)},
            transient=TRANSIENT,
            steps=STEPS,
            max_period=MAX_PERIOD,
            device="cpu",
            output=setup.folder / "lattice.h5",
            force=True,
        )

    def with_numba(self) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        """Return what gives each cell's period and exponent, or those of the first few."""
        grid = _grid_for(self.react, spread_on_ring if len(self.sites) == 1 else spread_on_sheet)
        squares = np.arange(math.prod(self.sites)) ** 2
        start = np.array([mean * (1 + 0.5 * np.sin((k + 1) * squares)) for k, mean in enumerate(self.means)])
        values = np.meshgrid(*(np.linspace(*axis) for axis in self.axes.values()), indexing="ij")
        local, rates = values[0].ravel(), np.array(list(map(self.dispersal, values[1].flat)))
        return lambda stride, shift=0, cells=None: grid(
            local[:cells] + shift, rates, start, self.sites[-1], stride
        )


def _grid_for(react: Any, spread: Any) -> Any:
    @numba.njit(**FAST)
    def cell(local: float, rates: np.ndarray, start: np.ndarray, side: int, stride: int) -> tuple[int, float]:
        n = len(start)
        state = np.concatenate((start, np.cos(np.arange(start.size) ** 2).reshape(start.shape)))
        image, tangent, growth = np.empty_like(state), state[n:].reshape(-1), 0.0

        def step(rows: int) -> None:
            react(state, image, local, rows > n)
            for k in range(rows):
                spread(image[k], state[k], rates[k % n], side)

        for _ in range(TRANSIENT):
            step(n)
            if not math.isfinite(state[0, 0]):
                return 0, math.nan
        for done in range(0, STEPS, stride):
            for _ in range(min(stride, STEPS - done)):
                step(2 * n)
            squares = 0.0
            for i in range(len(tangent)):
                squares += tangent[i] * tangent[i]
            shrink = 1 / math.sqrt(squares)
            for i in range(len(tangent)):
                tangent[i] *= shrink
            growth -= math.log(shrink)
        first, now = state[:n].flatten(), state[:n].reshape(-1)
        for lag in range(1, MAX_PERIOD + 1):
            step(n)
            for i in range(len(now)):
                if abs(now[i] - first[i]) >= RECURRENCE:
                    break
            else:
                return lag, growth / STEPS
        return 0, growth / STEPS

    @numba.njit(parallel=True)
    def grid(local: np.ndarray, rates: np.ndarray, start: np.ndarray, side: int, stride: int) -> Any:
        period, mle = np.zeros(len(local), np.int32), np.zeros(len(local))
        for k in numba.prange(len(local)):
            period[k], mle[k] = cell(local[k], rates[k], start, side, stride)
        return period, mle

    return grid


def _predators(row: str, name: str, sites: tuple[int, ...], points: int) -> Lattice:
    axes = {"r": (1.0, 3.5, points), "d": (0.01, 0.24, points)}
    return Lattice(
        row, name, predator_prey, sites, axes, (0.6, 0.6), react_predator_prey, lambda d: [PREY_DISPERSAL, d]
    )


LATTICES = (
    Lattice(
        "quadratic",
        "Quadratic maps on a ring of 256",
        quadratic,
        (256,),
        {"a": (0.5, 2.0, 32), "e": (0.0, 0.6, 32)},
        (0.4,),
        react_quadratic,
        lambda e: [e / 2],
        strides=(1, 16),
        multistable=True,
    ),
    _predators("ring", "Predator and prey on a ring of 256", (256,), 32),
    _predators("sheet", "Predator and prey on 100 × 100 sites", (100, 100), 8),
)


def report(setup: Setup) -> None:
    def rows(lattice: Lattice) -> Iterator[list[str]]:
        baseline = lattice.with_numba()
        result, _ = lattice.scan(setup), baseline(1, cells=1)
        seconds = timed(setup.repeats, partial(lattice.scan, setup))[0]
        for stride in lattice.strides:
            theirs, _, answer = timed(1, partial(baseline, stride))
            steady = np.ones(result.mle.size, bool)
            for shift in SHIFTS if lattice.multistable else ():
                period, mle = baseline(stride, shift)
                steady &= (period == answer[0]) & (abs(mle - answer[1]) < SAME_EXPONENT)
            share = agreement(result, answer, lattice.name, steady)
            share += f" of the {steady.mean():.0%} that rounding does not decide" * lattice.multistable
            times = f"{seconds:.2f}", f"{theirs:.2f}", f"{theirs / seconds:.1f}×"
            yield [lattice.name, str(result.mle.size), str(stride), *times, share]

    header = ["Plane", "Cells", "Numba rescales after", "Seconds", "Numba", "Ratio", "Cells agree"]
    chosen = (each for each in LATTICES if each.row in (setup.rows or [each.row]))
    table("Lattices, warm", header, (row for each in chosen for row in rows(each)))
