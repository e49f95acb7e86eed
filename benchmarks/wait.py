"""The wait from a command to its figure: whole processes, as multiples of Python's import of JAX and h5py.

"No cache" means that the folder of compiled kernels is empty. Python's bytecode and matplotlib's list of
fonts are there, as they are for a user after the very first command, so one run comes before any is timed.
"""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import matplotlib

from benchmarks.planes import Setup, table

README_PLANE = (Path(__file__).parents[1] / "scans/zhao_yan/plane.toml").read_text("utf-8")
README_PLANE += "\n[parameters]\nm = 0.2\n"  # its default, written out so that it can be changed

_PREDATOR_PREY = """
[map]
x = "x*exp(r*(1 - x) - a*y/(1 + m*x))"
y = "y*exp(c*x/(1 + m*x) - d)"
[start]
x = 0.5
y = 0.3
[domain]
nonnegative = ["x", "y"]
[analysis]
bifurcations = true
[parameters]
r = 2.3
a = 1
c = 2.1
d = 0.8
m = 0.2
"""
_PREDATOR_PREY_PLANE = (
    _PREDATOR_PREY
    + "[axes]\nr = { from = 0.5, to = 3.5, points = 256 }\nc = { from = 0.8, to = 2.4, points = 256 }\n"
)
_PREDATOR_PREY_DIAGRAM = _PREDATOR_PREY + "[axes]\nc = { from = 0.8, to = 2.4, points = 600 }\n"

_RUN = "run", "scan.toml", "--force", "--plot", "png"


@dataclass(frozen=True)
class Row:
    """A command on a scan file that sets `m = 0.2`."""

    title: str
    scan_file: str
    target: float
    arguments: tuple[str, ...] = _RUN
    cached: bool = False
    """Whether it keeps the cache, and changes `m` before each run."""


ROWS = {
    "readme": Row("The README's first", README_PLANE, 6),
    "plane": Row("A typed predator-prey plane of 256 × 256", _PREDATOR_PREY_PLANE, 5.5),
    "diagram": Row("A diagram of 600 values", _PREDATOR_PREY_DIAGRAM, 4),
    "readme-again": Row("The README's first, again", README_PLANE, 5, cached=True),
    "plane-again": Row("The typed plane, again", _PREDATOR_PREY_PLANE, 4.5, cached=True),
    "diagram-again": Row("The diagram, again", _PREDATOR_PREY_DIAGRAM, 3, cached=True),
    "plot": Row("`scanner plot` of the README's result", README_PLANE, 2, ("plot", "scan.h5")),
    "report": Row("`scanner report` of the README's plane", README_PLANE, 9, ("report", "scan.toml")),
}


def seconds_of(arguments: tuple[str, ...], folder: Path) -> float:
    """The time of a new Python with these arguments, which keeps its compiled kernels in the folder."""
    settings = dict.fromkeys(["XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"], str(folder / "cache"))
    settings |= {"MPLCONFIGDIR": matplotlib.get_cachedir()}
    settings |= {"JAX_COMPILATION_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | settings, cwd=folder, capture_output=True, check=False
    )
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return time.perf_counter() - began


def measure(row: Row, folder: Path, repeats: int) -> tuple[float, float]:
    """The median seconds of the command and of the imports. They take turns, and so share any drift."""
    folder.mkdir()
    scan_file, command = folder / "scan.toml", ("-m", "scanner", *row.arguments)
    scan_file.write_text(row.scan_file, "utf-8")
    seconds_of(("-m", "scanner", *_RUN), folder)
    if "scan.h5" not in row.arguments:
        (folder / "scan.h5").unlink()  # or the report would read its cells from there
    times = []
    for change in range(1, repeats + 1):
        if row.cached:
            scan_file.write_text(row.scan_file.replace("m = 0.2\n", f"m = 0.2{change:02}\n"), "utf-8")
        else:
            shutil.rmtree(folder / "cache", ignore_errors=True)
        times.append((seconds_of(command, folder), seconds_of(("-c", "import jax, h5py"), folder)))
    ours, imports = map(statistics.median, zip(*times, strict=True))
    return ours, imports


NOTEBOOK = """
import time
def lap(began=[time.perf_counter()]):
    print(time.perf_counter() - began[0])
    began[0] = time.perf_counter()
import scanner
result = scanner.scan("holling_tanner_beddington", {"delta": (2.2, 3.1, 256), "r": (0.7, 1.4, 256)})
lap()
scanner.plot.period(result).figure.savefig("figure.png")
lap()
scanner.bifurcations("holling_tanner_beddington", {"delta": (2.2, 3.1), "r": (0.7, 1.4)})
lap()
"""


def report_notebook(setup: Setup) -> None:
    """The first call of each kind in one new Python, imports and compiling included."""
    settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "MPLBACKEND": "agg"}
    command, rounds = [sys.executable, "-c", NOTEBOOK], []
    for _ in range(setup.repeats):
        laps = subprocess.check_output(command, env=settings, cwd=setup.folder).split()
        rounds.append([*map(float, laps), seconds_of(("-c", "import jax, h5py"), setup.folder)])
    header = ["`scanner.scan`", "`scanner.plot.period`", "`scanner.bifurcations`", "`import jax, h5py`"]
    medians = [f"{statistics.median(each):.2f}" for each in zip(*rounds, strict=True)]
    table("First calls in Python, on a plane of 256 × 256, in seconds", header, [medians])


def report(setup: Setup) -> None:
    if unknown := set(setup.rows) - set(ROWS):
        raise SystemExit(f"There is no row {unknown.pop()!r}; choose from {', '.join(ROWS)}")

    def rows() -> Iterator[list[str]]:
        for name in setup.rows or ROWS:
            row = ROWS[name]
            ours, imports = measure(row, setup.folder / name, setup.repeats)
            yield [row.title, f"{ours:.2f}", f"{imports:.2f}", f"{ours / imports:.1f}", f"{row.target:g}"]

    table("Whole processes", ["Command", "Seconds", "`import jax, h5py`", "Ratio", "Target"], rows())
