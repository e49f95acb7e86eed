"""What a figure needs to know of a result, and reading no more of it than a figure can show."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from scanner.errors import InputError, did_you_mean, listing
from scanner.indicators import INDICATORS, quantities_in
from scanner.indicators.declaration import Quantity
from scanner.storage.selection import select_cells
from scanner.storage.space import index_names
from scanner_kernels.regimes import Doubt

MAX_SIDE = 1400
"""Cells read along each side of a plane: more than a panel has pixels at 300 dpi."""
MAX_LINE = 4000
"""Cells read along a single axis, where narrow windows deserve several cells to a pixel."""
MOST_VARIABLES = 6
"""Stacked in one figure. Of a larger map the first are drawn, unless others are selected."""
SLAB_BYTES = 2**25
"""Read from a file at a time."""

DELAYED = re.compile(r"(.+)_lag([0-9]+)")
"""The name of a variable that holds an earlier value of another."""

_ASKED_FOR_BY = {
    **{
        q.name: f"{i.setting} = true in [orbit]"
        for i in INDICATORS
        if i.default is False
        for q in i.quantities(True)
    },
    "attractor_count": "starts or a box in [attractors]",
    "basin": "variables alone as its axes",
}
_NOT_OVER_SPACE = {"rotation", "attractor_count", "basin"}


def tables_of(dataset: xr.Dataset) -> dict[str, Any]:
    """The scan that made the result, or nothing if the attribute was dropped on the way."""
    return json.loads(dataset.attrs.get("scan", "{}"))


def quantities_of(dataset: xr.Dataset) -> list[Quantity]:
    """Return the indicators' quantities that the result holds, in the order in which they are shown."""
    held = [each for name, each in quantities_in(tables_of(dataset)).items() if name in dataset.data_vars]
    return sorted(held, key=lambda each: each.rank)


def axes_of(dataset: xr.Dataset) -> list[str]:
    """The axes along which the result varies, the horizontal one first: no direction, and no replicate."""
    sizes = dict(dataset["regime"].sizes)
    if has_replicates(dataset):
        del sizes["replicate"]
    return [str(dim) for dim, size in sizes.items() if size > 1 and not _is_direction(dataset, dim)]


def has_replicates(dataset: xr.Dataset) -> bool:
    """Whether each cell has replicates of the noise. Without them, a parameter may have that name."""
    return "replicate" in dataset.dims and dataset["replicate"].dtype.kind == "i"


def _is_direction(dataset: xr.Dataset, name: object) -> bool:
    # Outside sweeps, a model may have a parameter of this name.
    return name == "direction" and dataset["direction"].dtype.kind in "OSUT"


def directions_of(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each direction of a sweep by name, or else the whole result under the name ""."""
    if "direction" not in dataset.dims or not _is_direction(dataset, "direction"):
        return {"": dataset}
    return {str(name): dataset.isel(direction=i) for i, name in enumerate(dataset["direction"].values)}


def variables_of(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name in dataset["variable"].values] if "variable" in dataset.coords else []


def site_dims(dataset: xr.Dataset) -> list[str]:
    """The indices of a lattice that no selection has fixed."""
    return [name for name in index_names(dataset.attrs) if name in dataset.dims]


def undelayed(dataset: xr.Dataset) -> list[str]:
    """The variables, without those that only repeat another some steps later."""
    names = variables_of(dataset)
    return [name for name in names if not ((parts := DELAYED.fullmatch(name)) and parts[1] in names)]


def shown_variables(dataset: xr.Dataset) -> list[str]:
    """Return the variables that get a panel each."""
    if not variables_of(dataset):
        require(dataset, "final_state")
    return undelayed(dataset)[:MOST_VARIABLES]


def chosen_values(dataset: xr.Dataset) -> dict[str, Any]:
    """The value of each axis, the replicate and the direction, that a selection has fixed."""
    scanned = [*tables_of(dataset).get("axes", ()), "replicate", "direction"]
    return {
        name: dataset[name].item() for name in scanned if name in dataset.coords and not dataset[name].ndim
    }


def forcing_period(dataset: xr.Dataset) -> int:
    """The steps after which the map's equations repeat. Every period is a multiple of it."""
    return (tables_of(dataset).get("time") or {}).get("period") or 1


def is_log(dataset: xr.Dataset, axis: str) -> bool:
    return tables_of(dataset).get("axes", {}).get(axis, {}).get("scale") == "log"


def require(dataset: xr.Dataset, *names: str) -> None:
    """Refuse a result that lacks one of these datasets, saying how to get it."""
    for name in names:
        if name not in dataset.data_vars:
            if name in _NOT_OVER_SPACE and index_names(dataset.attrs):
                raise InputError(f"This figure needs '{name}', which a scan over a [space] cannot give.")
            remedy = f" Scan with {_ASKED_FOR_BY[name]}." if name in _ASKED_FOR_BY else ""
            raise InputError(f"This figure needs '{name}', which the result does not hold.{remedy}")


def require_variable(dataset: xr.Dataset, name: str) -> None:
    """Refuse a name that is not among the result's variables."""
    known = variables_of(dataset)
    if name not in known:
        hint = did_you_mean(str(name), known)
        raise InputError(f"The result has no variable '{name}'.{hint} Its variables are {listing(known)}.")


def select(dataset: xr.Dataset, at: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Return the cells that `at` picks, without the axes of length one. Nothing is read.

    Of a lattice, `at` may also pick sites, and steps of a single orbit.
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"A figure needs a whole result from scanner.load; found a {type(dataset).__name__}."
        )
    require(dataset, "regime")
    grid = {str(dim): size for dim, size in dataset["regime"].sizes.items()}
    sites = site_dims(dataset)
    for name in (name for name in (*grid, *sites, "step") if dataset.sizes.get(name) == 0):
        raise InputError(f"The selection holds no value of {name}. A slice must run the way its axis does.")
    dataset = select_cells(dataset, at or {}, [*sites, *["step"] * bool(sites and "step" in dataset.dims)])
    dataset = dataset.isel({name: 0 for name in (*grid, *sites) if dataset.sizes[name] == 1})
    if "variable" in dataset.coords and not dataset["variable"].ndim:
        return _with_one_variable(dataset)
    return dataset


def _with_one_variable(dataset: xr.Dataset) -> xr.Dataset:
    """Undo the loss of the dimension in `dataset.sel(variable="x")`."""
    states = ["final_state", "lost", "trajectory"]
    states += [each.name for each in quantities_of(dataset) if "variable" in each.dims]
    states += [f"attractor_{part}" for part in ("state", "samples", "points")]
    name, bare = dataset["variable"].item(), dataset.drop_vars("variable")
    restored = {
        key: bare[key].expand_dims(variable=[name], axis=-1) for key in states if key in bare.data_vars
    }
    return bare.assign(restored)


def cell_edges(centres: np.ndarray, log: bool = False) -> np.ndarray:
    """The borders of the cells round ascending `centres`: halfway between them, as the axis is drawn."""
    if log:
        return np.exp(cell_edges(np.log(centres)))
    padded = np.pad(centres.astype(float), 1, mode="reflect", reflect_type="odd")
    return padded[:-1] / 2 + padded[1:] / 2


def read(dataset: xr.Dataset, names: Iterable[str], most: int | None = None) -> xr.Dataset:
    """Load those of `names` that exist, with ascending axes that come first and hold `most` cells at most.

    A longer axis is thinned by picking cells. Averaging would turn periods 2 and 4 into a period 3.
    A pinned cell loses its exponents, which are those of a set or a corner that no other orbit stays near.
    """
    axes = axes_of(dataset)
    most = most or (MAX_LINE if len(axes) == 1 else MAX_SIDE)
    picks = {axis: thinned_indices(dataset[axis].values, most, is_log(dataset, axis)) for axis in axes}
    names = ["regime", *names]
    misleading = {
        "mle",
        "mle_error",
        *(each.name for each in quantities_of(dataset) if each.hidden_if_pinned),
    }
    names += ["doubt"] * any(name in misleading for name in names)
    present = [name for name in dict.fromkeys(names) if name in dataset.data_vars]
    arrays = {
        name: _read_in_slabs(dataset[name], picks).transpose(*axes, ..., missing_dims="ignore")
        for name in present
    }
    cells = xr.Dataset(arrays, attrs=dataset.attrs)
    hidden = [name for name in present if name in misleading and "doubt" in cells]
    return cells.assign({name: cells[name].where(~pinned(cells)) for name in hidden})


def pinned(cells: xr.Dataset) -> xr.DataArray:
    """Which orbits sit exactly on a repelling set or a corner. Older results do not say."""
    return cells.get("doubt", xr.zeros_like(cells["regime"])) == Doubt.PINNED


def thinned_indices(values: np.ndarray, most: int, log: bool) -> np.ndarray:
    """Index the cells under `most` evenly spaced places on the axis, or all if they are few, by value."""
    order = np.argsort(values, kind="stable")
    if len(order) <= most:
        return order
    places = np.log(values[order]) if log else values[order]
    under = np.searchsorted(cell_edges(places)[1:-1], np.linspace(places[0], places[-1], most))
    return order[np.unique(under)]


def _read_in_slabs(array: xr.DataArray, picks: Mapping[str, np.ndarray]) -> xr.DataArray:
    """Return `array.isel(picks)`, read in slabs: asked directly, a file reads all between the picks."""
    picks = {dim: indices for dim, indices in picks.items() if dim in array.dims}
    if all(np.array_equal(indices, np.arange(array.sizes[dim])) for dim, indices in picks.items()):
        return array.compute()
    along = max(picks, key=lambda dim: array.sizes[dim])
    thickness = max(1, SLAB_BYTES * array.sizes[along] // max(1, array.nbytes))
    stored, asked_order = np.unique(picks[along], return_inverse=True)
    slabs = [
        array.isel({along: slice(group[0], group[-1] + 1)}).compute().isel({**picks, along: group - group[0]})
        for group in np.split(stored, np.flatnonzero(np.diff(stored // thickness)) + 1)
    ]
    whole = xr.concat(slabs, along, coords="minimal", compat="override", join="override")
    return whole.isel({along: asked_order})
