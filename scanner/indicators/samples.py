"""`samples = 256`: successive points on the attractor, which diagrams and phase portraits draw."""

from collections.abc import Mapping
from typing import Any

from scanner.indicators.declaration import Arrays, Indicator, Quantity
from scanner.limits import MAX_SAMPLES

DIAGRAM_SAMPLES = 256
"""Points kept per cell on one axis, where the natural figure is a bifurcation diagram."""


def quantities(count: int) -> list[Quantity]:
    dims = {"sample": count, "variable": None}
    return [Quantity("samples", "successive points on the attractor", label="samples", dims=dims)]


def compute(launch: Any, found: Any, orbit: Mapping[str, Any]) -> Arrays:
    from scanner_kernels.indicators.samples import attractor_samples

    return {"samples": attractor_samples(launch, found, orbit["samples"])}


INDICATOR = Indicator(
    "samples", quantities, compute, int, default=0, bounds={"ge": 0, "le": MAX_SAMPLES}, always_stored=True
)
