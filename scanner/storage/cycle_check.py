"""Testing a map against the cycles in a result, for when no fingerprint can say whether it made them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner.description.scan import Scan
from scanner.models.tracing import trace
from scanner.storage.summary import blocks
from scanner_kernels.regimes import Regime

TRIED_CELLS = 64
"""Enough to reach every part of a grid, and few enough to take no time."""
AGREEMENT = {"float64": 1e-8, "float32": 1e-3}
"""Of states, relative to the cycle's size, and of exponents. A cycle is solved for more closely than this."""
MIN_EXPONENT = -8.0
"""Near a superstable cycle, an exponent below this is mostly rounding."""


def has_same_cycles(scan: Scan, result: Any) -> bool | None:
    """Whether the stored cycles close under this map with their exponents. None if there are none to try.

    Args:
        result: An open file or a dataset, with the scan's whole grid.
    """
    shape = (*scan.shape, *([2] if scan.sweep else []))
    # Only then do the variables of one point give its cycle.
    closes = not (scan.model.drivers or scan.memory_size or scan.space)
    places = _periodic_cells(result) if result["regime"].shape == shape and closes else []
    if not places:
        return None
    period, mle, state = (
        np.array([np.asarray(result[name][place]) for place in places])
        for name in ("period", "mle", "final_state")
    )
    numbers = [
        np.ravel_multi_index(place[: len(scan.shape)], scan.shape) if scan.axes else 0 for place in places
    ]
    gap, exponent = _follow_one_period(scan, state, scan.inputs(np.array(numbers))[0].T, period)
    tolerance = AGREEMENT[scan.orbit.precision]
    # A cycle's exponent is the more sensitive to rounding, the flatter the map is there.
    slope_gap = np.abs(np.exp(np.maximum(exponent, MIN_EXPONENT)) - np.exp(np.maximum(mle, MIN_EXPONENT)))
    return bool((gap <= tolerance).all() and np.median(slope_gap) <= tolerance)


def _periodic_cells(result: Any) -> list[tuple[int, ...]]:
    """The indices of some periodic cells, spread over the grid."""
    places: list[tuple[int, ...]] = []
    for block in blocks(result["regime"].shape):
        corner = [part.start if isinstance(part, slice) else part for part in block]
        for found in _subsample(np.argwhere(np.asarray(result["regime"][block]) == Regime.PERIODIC).tolist()):
            places.append((*corner[:-1], corner[-1] + found[0], *found[1:]) if block else ())
    return _subsample(places)


def _subsample(items: list[Any]) -> list[Any]:
    """At most `TRIED_CELLS` of the items, evenly spaced."""
    return items[:: len(items) // TRIED_CELLS + 1]


def _follow_one_period(
    scan: Scan, start: np.ndarray, parameters: np.ndarray, period: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, how far a period takes the orbit from its start, and the exponent of that stretch."""
    system = trace(scan.model, scan.orbit.precision)
    state, size = start.astype(float), np.abs(start).max(axis=1)
    product = np.tile(np.eye(system.dimension), (len(start), 1, 1))
    circles = np.array([length or np.inf for length in system.wrap])
    with jax.enable_x64(scan.orbit.precision == "float64"), np.errstate(all="ignore"):
        step = jax.jit(jax.vmap(lambda x, p: (system.point(x, p), jax.jacfwd(system.point)(x, p))))
        for taken in range(period.max()):
            image, jacobian = map(
                np.asarray, step(*(jnp.asarray(x, system.dtype) for x in (state, parameters)))
            )
            going = taken < period
            state[going] = np.where(np.isfinite(circles), image % circles, image)[going]
            product[going] = (jacobian @ product)[going]
            size = np.fmax(size, np.abs(state).max(axis=1))
        apart = np.abs(state - start)
        # An orbit that dies out has no size of its own.
        gap = np.minimum(apart, np.abs(circles - apart)).max(axis=1) / np.maximum(
            size, np.finfo(np.float32).eps
        )
        radius = np.abs(np.linalg.eigvals(np.nan_to_num(product))).max(axis=1)
        return gap, np.log(radius) / period
