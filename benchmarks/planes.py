"""The benchmark's planes, and the timing and printing that every measure shares."""

import functools
import math
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

import scanner
from scanner.scanfile import read_scan

Answer = TypeVar("Answer")

TRANSIENT = 5000
STEPS = 5000
MAX_PERIOD = 64
RECURRENCE = 1e-8
"""The gap at which the baselines take an orbit to have closed."""
SAME_EXPONENT = 0.03
"""Two chaotic orbits of this length on one attractor differ by less."""


@dataclass(frozen=True, eq=False)
class Plane:
    """A map over two parameters. The equations hold the values of any others."""

    name: str
    equations: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    start: tuple[float, ...]
    nonnegative: bool = False
    coarser: int = 1
    """Its axes have this many times fewer points than the others'."""
    multistable: bool = False
    """Whether, in many cells, rounding decides which attractor a chaotic transient ends on."""

    @property
    def scan_file(self) -> str:
        tables = {
            "map": self.equations,
            "parameters": self.inside,
            "start": dict(zip(self.equations, self.start, strict=True)),
            "domain": {"nonnegative": list(self.equations) if self.nonnegative else []},
        }
        return "".join(
            f"[{name}]\n" + "".join(f"{k} = {v!r}\n" for k, v in t.items()) for name, t in tables.items()
        )

    @functools.cached_property
    def typed(self) -> Any:
        """The model that the equations give."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "plane.toml").write_text(self.scan_file)
            return read_scan(Path(folder, "plane.toml")).model

    @property
    def model(self) -> Any:
        """The built-in of this name, if there is one."""
        return getattr(scanner.models, self.name, None) or self.typed

    @property
    def inside(self) -> dict[str, float]:
        """A point whose lines cross both cycles and chaos."""
        return {name: low + 0.6 * (high - low) for name, (low, high) in self.ranges.items()}

    def axes(self, points: int) -> dict[str, Any]:
        return {name: (*ends, points) for name, ends in self.ranges.items()}

    def cells(self, points: int) -> np.ndarray:
        """The two parameters of each cell, with shape (2, points²)."""
        values = [np.linspace(*ends, points) for ends in self.ranges.values()]
        return np.reshape(np.meshgrid(*values, indexing="ij"), (2, -1))


def ring(size: int) -> Plane:
    """Quadratic maps, each coupled to its two neighbours."""
    f = [f"(1 - a*x{i}^2)" for i in range(size)]
    equations = {f"x{i}": f"(1 - e)*{f[i]} + e*({f[i - 1]} + {f[(i + 1) % size]})/2" for i in range(size)}
    start = tuple(0.5 * math.sin(1 + 2.3 * i) for i in range(size))
    return Plane(
        f"ring of {size}", equations, {"a": (0.5, 2.0), "e": (0.0, 0.6)}, start, coarser=2, multistable=True
    )


_TURN = "(0.4 - k/(1 + x^2 + y^2))"

PLANES = (
    Plane(
        "holling_tanner_beddington",
        {"u": "u + delta*(r*u*(1 - u) - 0.5*u*v/(0.2 + u + 0.2*v))", "v": "v + delta*v*(0.6 - 2*v/u)"},
        {"delta": (2.2, 3.0), "r": (0.6, 1.3)},
        (0.9, 0.3),
        nonnegative=True,
    ),
    Plane(
        "herd_defense",
        {"x": "x*exp(gamma*(1 - x) - beta*y/sqrt(x + 0.2))", "y": "y*exp(beta*x/sqrt(x + 0.2) - 1)"},
        {"gamma": (0.5, 4.0), "beta": (1.0, 2.6)},
        (0.4, 0.5),
        nonnegative=True,
    ),
    Plane("henon", {"x": "1 - a*x^2 + y", "y": "b*x"}, {"a": (0.0, 2.0), "b": (-0.5, 0.5)}, (0.1, 0.1)),
)
"""Those that are built in, and have a loop in C."""

SUITE = (
    *PLANES,
    Plane(
        "Ikeda",
        {"x": f"1 + u*(x*cos{_TURN} - y*sin{_TURN})", "y": f"u*(x*sin{_TURN} + y*cos{_TURN})"},
        {"u": (0.3, 0.95), "k": (2.0, 10.0)},
        (0.1, 0.1),
    ),
    Plane(
        "neurons",
        {"x": "a*tanh(x) - b*tanh(y)", "y": "tanh(x) - 0.5*tanh(y)"},
        {"a": (0.0, 4.0), "b": (0.0, 8.0)},
        (0.1, 0.1),
    ),
    Plane(
        "3D Hénon",
        {"x": "y", "y": "z", "z": "m1 + 0.7*x + m2*y - z^2"},
        {"m1": (-0.2, 0.6), "m2": (-0.6, 1.0)},
        (0.1, 0.1, 0.1),
    ),
    Plane(
        "flour beetles",
        {"L": "b*A*exp(-0.01209*L - 0.01155*A)", "P": "0.7945*L", "A": "P*exp(-c*A) + 0.04*A"},
        {"b": (2.0, 20.0), "c": (0.0, 1.0)},
        (250.0, 5.0, 100.0),
        nonnegative=True,
    ),
    ring(16),
)


@dataclass(frozen=True)
class Setup:
    """What the command line asked for."""

    points: int
    threads: int
    folder: Path
    rows: tuple[str, ...] = ()
    repeats: int = 5

    def scan(self, plane: Plane, model: Any = None, points: int | None = None, **options: Any) -> xr.Dataset:
        """The whole job: scan the plane, write the file, and return the result."""
        settings = {"transient": TRANSIENT, "steps": STEPS, "max_period": MAX_PERIOD, "start": plane.start}
        where = {"device": "cpu", "output": self.folder / "plane.h5", "force": True}
        grid = {"axes": plane.axes(points or self.points // plane.coarser)}
        return scanner.scan(model or plane.model, **grid | settings | where | options)


class Disagreement(Exception):
    """Two programs that are being compared did not compute the same thing."""


def require(share: float, least: float, what: str) -> str:
    """The share of cells that agree, as text. Too small a share ends the benchmark."""
    if not share >= least:
        raise Disagreement(f"{what}: {share:.2%} of the cells agree, and {least:.0%} must.")
    return f"{share:.2%}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def side_by_side(repeats: int, *jobs: Callable[[], Any]) -> list[float]:
    """The best warm time of each job. They take turns, so that a drift in the machine's speed is shared."""
    for job in jobs:
        job()
    rounds = [[best_of(1, job)[0] for job in jobs] for _ in range(repeats)]
    return np.min(rounds, axis=0).tolist()


def best_of(repeats: int, job: Callable[[], Answer]) -> tuple[float, Answer]:
    """The shortest of several times in seconds, which other work on the machine disturbs least."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = job()
        times.append(time.perf_counter() - began)
    return min(times), answer
