"""`spectrum`: every Lyapunov exponent or the leading ones, and the Kaplan-Yorke dimension."""

from collections.abc import Mapping
from typing import Any

from scanner.indicators.declaration import Arrays, Indicator, Plot, Quantity

EXPONENTS = Quantity(
    "lyapunov",
    "Lyapunov exponents, largest first",
    label="exponents",
    dims={"exponent": None},
    hidden_if_pinned=True,
    # The default figure has them beneath a diagram, and as hyperchaos in a map of regimes.
    plot=Plot("spectrum", style="exponents", height=1.5, rank=None),
)
DIMENSION = Quantity(
    "dimension",
    "Kaplan-Yorke dimension",
    label="dimension",
    symbol=r"$D_\mathrm{KY}$",
    colorbar_label="Kaplan–Yorke dimension",
    hidden_if_pinned=True,
    plot=Plot("dimension", "The Kaplan–Yorke dimension of the attractor.", whole_limits=True),
)


def exponent_count(setting: bool | int, dimension: int) -> int:
    """How many exponents the setting asks for, of a system that has so many."""
    return dimension if setting is True else min(int(setting), dimension)


def compute(launch: Any, found: Any, orbit: Mapping[str, Any]) -> Arrays:
    from scanner_kernels.indicators.spectrum import lyapunov_dimension, lyapunov_spectrum

    exponents = lyapunov_spectrum(launch, found, orbit["steps"])
    return {"lyapunov": exponents, "dimension": lyapunov_dimension(launch, found, orbit["steps"], exponents)}


INDICATOR = Indicator("spectrum", lambda _: [EXPONENTS, DIMENSION], compute, bool | int, always_stored=True)
