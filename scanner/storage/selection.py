"""The part of a result at some values and ranges of its axes."""

import json
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from scanner.errors import InputError, did_you_mean, listing
from scanner.formulas.names import resolve

GRID_TOLERANCE = 1e-9
"""Relative. A grid's 0.30000000000000004 lies in a range that ends at 0.3."""


def select_cells(dataset: xr.Dataset, at: Mapping[str, Any] | None, inner: Sequence[str] = ()) -> xr.Dataset:
    """Take the cell nearest to each value, and the cells within each range. No cell is read.

    A range is a `Span`, a pair or a slice. Every axis is kept, if only with one value. A name that the scan
    held fixed may be given the value that it had. The `inner` dimensions of a cell count as axes too.
    """
    grid = [str(dim) for dim in (*dataset["regime"].dims, *inner)]
    tables = json.loads(dataset.attrs.get("scan", "{}"))
    fixed = {name: value for name, value in _fixed_values(dataset, tables).items() if name not in grid}
    chosen = {}
    for given, value in (at or {}).items():
        name = resolve(str(given), [*grid, *fixed]) or str(given)
        if name in chosen:
            raise InputError(f"--at gives {name} twice.")
        if name in grid:
            log = tables.get("axes", {}).get(name, {}).get("scale") == "log"
            chosen[name] = _indices(name, dataset[name].values, value, log)
        elif name not in fixed:
            raise InputError(
                f"The result has no axis '{name}'.{did_you_mean(name, grid)} Its axes are {listing(grid)}."
            )
        elif not (
            isinstance(value, numbers.Real) and math.isclose(value, fixed[name], rel_tol=GRID_TOLERANCE)
        ):
            raise InputError(
                f"The result has no axis '{name}': it was computed at {name} = {fixed[name]:.10g} alone. "
                f"Its axes are {listing(grid)}.\nFor another value, give --at to scanner run."
            )
    return dataset.isel(chosen)


def _fixed_values(dataset: xr.Dataset, tables: Mapping[str, Any]) -> dict[str, float]:
    """Return the parameters and starts that have one value in the result."""
    values = {**tables.get("parameters", {}), **tables.get("start", {})}
    values |= {name: each.item() for name, each in dataset.coords.items() if not each.ndim}
    return {name: value for name, value in values.items() if isinstance(value, int | float)}


def _indices(name: str, values: np.ndarray, wanted: Any, log: bool) -> slice | np.ndarray:
    """Index the cells of one axis that a value, a range or a direction selects."""
    if values.dtype.kind in "UO":
        if not (isinstance(wanted, str) and wanted in values):
            raise InputError(f"{name} must be {' or '.join(values)}; found {wanted!r}.")
        places = np.flatnonzero(values == wanted)
    elif isinstance(wanted, slice):
        ends = (values.min() if wanted.start is None else wanted.start,)
        places = _within(name, values, *ends, values.max() if wanted.stop is None else wanted.stop)
    elif isinstance(wanted, tuple | list):
        if len(wanted) < 2 or any(more is not None for more in wanted[2:]):
            raise InputError(f"A range of {name} in a result is its two ends alone: the cells are computed.")
        places = _within(name, values, wanted[0], wanted[1])
    else:
        places = _nearest(name, values, _number(name, wanted), log)
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] == len(places) - 1 else places


def _within(name: str, values: np.ndarray, first: Any, last: Any) -> np.ndarray:
    """Index the cells in a range."""
    low, high = sorted((_number(name, first), _number(name, last)))
    slack = GRID_TOLERANCE * (high - low)
    places = np.flatnonzero((values >= low - slack) & (values <= high + slack))
    if not len(places):
        raise InputError(f"{name} from {low:g} to {high:g} holds no cell of the result, {_extent(values)}.")
    return places


def _nearest(name: str, values: np.ndarray, value: float, log: bool) -> np.ndarray:
    """Index the cell nearest to a value, and refuse a value outside the grid."""
    with np.errstate(all="ignore"):
        centres, target = (np.log(values), np.log(value)) if log else (values, value)
    # The end cells reach half a spacing further. Beyond that, the answer would be about somewhere else.
    padded = np.pad(np.sort(centres), 1, mode="reflect", reflect_type="odd")
    if not (padded[:2].mean() <= target <= padded[-2:].mean() or math.isclose(value, values[0])):
        raise InputError(f"{name} = {value:g} is outside the result, {_extent(values)}.")
    return np.array([np.abs(centres - target).argmin()])


def _number(name: str, value: Any) -> float:
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a number, or a range of two; found {value!r}.")
    return float(value)


def _extent(values: np.ndarray) -> str:
    return f"where it runs from {values.min():g} to {values.max():g}"
