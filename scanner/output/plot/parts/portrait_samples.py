"""Enough points for the portrait, or the space-time diagram, of one cell of a scan.

A scan keeps a few hundred samples by default. That fills a column of a diagram, but shows a strange
attractor as scattered dots. The cells of a lattice keep fewer still.
"""

import warnings

import numpy as np
import xarray as xr

from scanner.errors import InputError, ScannerError
from scanner.indicators.samples import DIAGRAM_SAMPLES
from scanner.output.plot.parts.data import chosen_values, variables_of
from scanner.storage.space import index_names
from scanner_kernels.regimes import APERIODIC, Regime

PORTRAIT_SAMPLES = 10_000
SPACETIME_SAMPLES = 50
"""A lattice's cell that has so many is drawn as it is."""


def with_portrait_samples(cell: xr.Dataset) -> xr.Dataset:
    """Return the cell with its orbit followed further, if that is no cycle and has the default samples."""
    if (
        "trajectory" in cell
        or "samples" not in cell
        or cell["regime"].item() not in APERIODIC
        or index_names(cell.attrs)
    ):
        return cell
    if cell.sizes.get("sample") != DIAGRAM_SAMPLES:
        return cell
    if (longer := _followed_further(cell)) is None:
        warnings.warn(
            f"The result keeps {DIAGRAM_SAMPLES} points of each orbit, which are few for a portrait. "
            f"Scan with samples = {PORTRAIT_SAMPLES} in [orbit].",
            stacklevel=1,
        )
        return cell
    return cell.drop_dims("sample").assign(samples=longer)


def with_history(cell: xr.Dataset, least: int = SPACETIME_SAMPLES) -> xr.Dataset:
    """Return a lattice's cell with its trajectory, computed again, unless it has at least so many samples."""
    kept = cell.sizes.get("sample", 0)
    if "trajectory" in cell or kept >= least or cell["regime"] == Regime.PENDING:
        return cell
    try:
        again = _computed_again(cell, 0)
    except InputError as reason:
        if kept > 1:
            return cell
        cause = str(reason).splitlines()[0]  # Any further line has advice for the explorer.
        raise InputError(
            f"This result keeps no steps of its orbits, and they cannot be computed again. {cause}\n"
            f"Scan with samples = {SPACETIME_SAMPLES} in [orbit]."
        ) from None
    shown = {name: cell[name].values for name in (*index_names(cell.attrs), "variable")}
    return cell.assign(trajectory=again["trajectory"].sel(shown).copy())


def _followed_further(cell: xr.Dataset) -> xr.DataArray | None:
    """Compute the cell again with more samples, if the map is at hand and gives the same orbit again."""
    try:
        again = _computed_again(cell, PORTRAIT_SAMPLES)
    except ScannerError:
        return None
    longer, stored = again["samples"].sel(variable=variables_of(cell)), cell["samples"]
    same = np.allclose(longer.sel(sample=stored["sample"]), stored.transpose(*longer.dims))
    return longer.reset_coords(drop=True) if same else None


def _computed_again(cell: xr.Dataset, samples: int) -> xr.Dataset:
    from scanner.api import result_of
    from scanner.models.catalog import attached_model
    from scanner.output.rescans import scan_of_result, single_orbit

    scan = scan_of_result(cell, attached_model(cell))
    if scan.sweep:
        raise InputError("In a sweep, each cell began where another ended.")
    return result_of(single_orbit(scan, chosen_values(cell), samples), device="cpu")
