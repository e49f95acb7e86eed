"""Periods, Lyapunov exponents and bifurcations of discrete-time maps over large parameter grids.

The names in `__all__` are the public interface. Each is imported on first use, so that `import scanner`
and `scanner --help` do not wait for JAX.
"""

import gc
import importlib
from typing import TYPE_CHECKING, Any

from scanner.errors import InputError as InputError
from scanner.errors import ScannerError as ScannerError
from scanner.jax_release import noting_untested_jax

if TYPE_CHECKING:
    from scanner import models as models
    from scanner import plot as plot
    from scanner.analysis.api import bifurcations as bifurcations
    from scanner.analysis.api import fixed_points as fixed_points
    from scanner.analysis.derivatives.check import check_jacobian as check_jacobian
    from scanner.api import orbit as orbit
    from scanner.api import run as run
    from scanner.api import scan as scan
    from scanner.models.chaos_control import control as control
    from scanner.models.continuous import discretize as discretize
    from scanner.models.decorator import model as model
    from scanner.models.definition import Model as Model
    from scanner.models.fractional import fractional as fractional
    from scanner.output.explorer.window import explore as explore
    from scanner.output.report.document import report as report
    from scanner.storage.dataset import load as load
    from scanner.storage.tabular import table as table
    from scanner_kernels.lattice.operators import laplacian as laplacian
    from scanner_kernels.lattice.operators import neighbours as neighbours
    from scanner_kernels.lattice.operators import shifted as shifted
    from scanner_kernels.lattice.operators import site_index as site_index
    from scanner_kernels.lattice.operators import site_mean as site_mean
    from scanner_kernels.lattice.operators import site_std as site_std

_MODULE_OF = {
    "Model": "scanner.models.definition",
    "bifurcations": "scanner.analysis.api",
    "check_jacobian": "scanner.analysis.derivatives.check",
    "control": "scanner.models.chaos_control",
    "discretize": "scanner.models.continuous",
    "explore": "scanner.output.explorer.window",
    "fixed_points": "scanner.analysis.api",
    "fractional": "scanner.models.fractional",
    "load": "scanner.storage.dataset",
    "model": "scanner.models.decorator",
    "orbit": "scanner.api",
    "report": "scanner.output.report.document",
    "run": "scanner.api",
    "scan": "scanner.api",
    "table": "scanner.storage.tabular",
    **dict.fromkeys(
        ("laplacian", "neighbours", "shifted", "site_index", "site_mean", "site_std"),
        "scanner_kernels.lattice.operators",
    ),
}
_SUBPACKAGES = ("models", "plot")

__all__ = sorted(["InputError", "ScannerError", *_MODULE_OF, *_SUBPACKAGES])


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF:
        with noting_untested_jax():
            return getattr(_imported(_MODULE_OF[name]), name)
    if name in _SUBPACKAGES:
        return _imported(f"scanner.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("map-scanner")
    raise AttributeError(f"module 'scanner' has no attribute '{name}'")


def _imported(module: str) -> Any:
    """Import a module with the garbage collector paused. Among JAX's objects it would only waste time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        if collecting:
            gc.enable()


def __dir__() -> list[str]:
    return __all__
