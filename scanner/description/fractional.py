"""What a scan of a fractional map may ask for."""

import numpy as np

from scanner.description.scan import Scan
from scanner.errors import InputError
from scanner.models.fractional import require_constant, require_order


def check_fractional(scan: Scan) -> None:
    """Refuse an order or a step that is out of range in any cell, and what has no meaning with memory."""
    model = scan.model
    if not model.fractional:
        return
    if scan.sweep:
        raise InputError(
            "[sweep] cannot follow a fractional map: its state is its whole past, which would carry the "
            "earlier values of the parameter along.\nTo find coexisting attractors, use [attractors]."
        )
    if scan.orbit.spectrum:
        raise InputError(
            "[orbit] spectrum: a fractional map has none. Its memory turns every contraction into a power "
            "law, so no exponent is negative, and no dimension follows from them. mle is always computed."
        )
    if scan.orbit.precision != "float64":
        raise InputError(
            "[orbit] precision: a fractional map needs float64. Its orbits creep by less in a step than "
            "float32 can hold, so rounding would decide the verdict."
        )
    names = [order for order in model.fractional.order.values() if isinstance(order, str)]
    if model.control and model.control.into in names:
        raise InputError(f"[control] into: {model.control.into} is an order, which must stay constant.")
    for name in dict.fromkeys(names):
        require_constant(model, name)
        for order in _extremes(scan, name):
            require_order(order, f"[fractional] order: {name}")
    if isinstance(step := model.fractional.step, str) and not (least := _extremes(scan, step)[0]) > 0:
        raise InputError(f"[fractional] step: {step} is {least:.10g}, but must be positive.")


def _extremes(scan: Scan, name: str) -> tuple[float, float]:
    """The least and the greatest value of a parameter over the grid. It may be tied to others."""
    grid = np.meshgrid(*(axis.values for axis in scan.axes), indexing="ij", sparse=True)
    with np.errstate(all="ignore"):
        values = scan.model.value_of(
            name, {**scan.parameters, **dict(zip(scan.axis_names, grid, strict=True))}
        )
    return float(np.min(values)), float(np.max(values))
