"""Measure the product beside its peers, check that their answers agree, and print Markdown tables.

    python -m benchmarks                 # everything but gpu and memory: about ten minutes on two cores
    python -m benchmarks job inner       # only these parts
    python -m benchmarks gpu             # all that needs a GPU; it needs no extra but `cuda`

Run it from the top of the checkout, with the `benchmark` extra and a C compiler, on an idle machine.
Exits with 1 if answers disagree.
"""

import argparse
import importlib
import importlib.metadata
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks.planes import Disagreement, Setup
from scanner.errors import InputError
from scanner.execution.devices import find_devices, kinds_of, slots

PARTS = {
    "job": "whole_job:report",
    "peers": "whole_job:report_peers",
    "inner": "inner_loop:report",
    "equations": "variations:report_equations",
    "threads": "variations:report_threads",
    "features": "variations:report_features",
    "spectrum": "spectrum:report",
    "series": "series:report",
    "patience": "variations:report_patience",
    "fractional": "fractional:report",
    "measures": "measures:report",
    "lattices": "lattices:report",
    "wait": "wait:report",
    "explorer": "explorer:report",
    "notebook": "wait:report_notebook",
    "startup": "startup:report",
    "compiling": "startup:report_compiling",
    "theory": "theory:report",
    "accuracy": "accuracy:report",
    "host": "simulated:report_host",
    "lanes": "simulated:report_lanes",
    "gpu": "gpu:report",
}
PACKAGES = ("map-scanner", "jax", "numpy", "numba", "pynamicalsys")


def processor() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def versions() -> str:
    installed = {package.name.lower(): package.version for package in importlib.metadata.distributions()}
    return ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--points", type=int, default=256, help="along each axis of the planes")
    parser.add_argument("--rows", nargs="+", default=(), metavar="ROW", help="of `wait` or `lattices`")
    parser.add_argument("--repeats", type=int, default=5, help="of each of those rows")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    try:
        devices = find_devices("gpu" if "gpu" in options.parts else "cpu")
    except InputError as error:
        parser.error(str(error))

    threads = len(slots(find_devices("cpu"), None))
    print(f"{processor()}, {threads} threads, {platform.system()}; device: {kinds_of(devices)}")
    print(f"Python {platform.python_version()}, {versions()}")
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(options.points, threads, Path(folder), tuple(options.rows), options.repeats)
        try:
            for part in options.parts or [name for name in PARTS if name != "gpu"]:
                module, function = PARTS[part].split(":")
                getattr(importlib.import_module(f"benchmarks.{module}"), function)(setup)
        except Disagreement as error:
            print(error, file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
