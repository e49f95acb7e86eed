"""The sites of a lattice's result: which of them a figure shows, and whether they differ."""

import itertools
import math

import numpy as np
import xarray as xr

from scanner.output.plot.parts.data import site_dims, tables_of, variables_of
from scanner.output.plot.parts.labels import label_of
from scanner.storage.space import index_names
from scanner.storage.summary import blocks

UNIFORM = 1e-6
"""Sites that agree to this share of their size are alike. A cell may end with that much of a transient."""
UNIFORM_ROUNDINGS = 256
"""In units of the last place: what rounding may heap up between sites. It decides only in float32."""
VANISHED = 1e-12
"""Smaller differences are those of a state on its way to 0, whose size is no measure of them."""
BLOCK_VALUES = 2**21
"""Of the final states, held at a time."""


def is_graph(dataset: xr.Dataset) -> bool:
    return "edges" in tables_of(dataset).get("space", {})


def space_in_brief(dataset: xr.Dataset) -> str:
    """Name the space in the few words that a title has room for, or return "" for an ordinary map."""
    if not (space := tables_of(dataset).get("space")):
        return ""
    size = " × ".join(f"{length:,}" for length in space["sites"])
    if is_graph(dataset):
        return f"graph of {size} sites"
    periodic, radius = space["boundary"] == "periodic", space["radius"]
    if len(space["sites"]) == 2:
        return f"{'periodic' if periodic else 'no-flux'} sheet of {size}"
    return f"{'ring' if periodic else 'no-flux chain'} of {size}" + f", radius {radius}" * (radius > 1)


def at_one_site(dataset: xr.Dataset) -> xr.Dataset:
    """Select the first of the sites, which an ordinary map does not have."""
    return dataset.isel(dict.fromkeys(site_dims(dataset), 0))


def along_a_line(dataset: xr.Dataset) -> xr.Dataset:
    """Cut a sheet through the middle of its second index. Other spaces have one index already."""
    return dataset.isel({dim: dataset.sizes[dim] // 2 for dim in site_dims(dataset)[1:]})


def site_count(dataset: xr.Dataset) -> int:
    return math.prod(dataset.sizes[dim] for dim in site_dims(dataset))


def thinned_sites(dataset: xr.Dataset, most: int) -> xr.Dataset:
    """Keep about `most` evenly spaced sites.

    The stride is odd and shares no factor with the side, so that it cannot keep in step with a pattern.
    """
    dims, strides = site_dims(dataset), {}
    for dim in dims:
        least = math.ceil((site_count(dataset) / most) ** (1 / len(dims)))
        stride = next(n for n in itertools.count(least) if math.gcd(n, 2 * dataset.sizes[dim]) == 1)
        strides[dim] = slice(None, None, stride)
    return dataset.isel(strides)


def state_label(dataset: xr.Dataset, variable: str, step: str = "") -> str:
    """Return a variable's label, with each index that a selection has fixed, as in "x at i = 5"."""
    held = [name for name in index_names(dataset.attrs) if name in dataset.coords and not dataset[name].ndim]
    where = ", ".join(f"{label_of(dataset, name)} = {dataset[name].item():g}" for name in held)
    return label_of(dataset, variable, step) + f" at {where}" * bool(held)


def pooled_label(dataset: xr.Dataset, variable: str) -> str:
    """Return `state_label`, and say how many sites are drawn together."""
    label, count = state_label(dataset, variable), site_count(dataset)
    if not site_dims(dataset):
        return label
    whole = count == np.prod(tables_of(dataset)["space"]["sites"])
    return f"{label}, {'all' if whole else format(count, ',')} sites"


def circle_of(dataset: xr.Dataset, variable: str) -> float | None:
    """The length at which a variable wraps round, if it is an angle."""
    return tables_of(dataset).get("domain", {}).get("wrap", {}).get(variable)


def is_uniform(values: np.ndarray, circle: float | None) -> np.ndarray:
    """Say whether values are alike along their last axis. Those that are not finite are not."""
    with np.errstate(all="ignore"):
        apart = values - values[..., :1]
        if circle:
            apart = (apart + circle / 2) % circle - circle / 2
        share = max(UNIFORM, UNIFORM_ROUNDINGS * np.finfo(values.dtype).eps)
        return np.ptp(apart, axis=-1) < VANISHED + share * (circle or np.abs(values).max(axis=-1))


def uniform_cells(dataset: xr.Dataset) -> xr.DataArray:
    """Say of each cell whether all its sites end in one state."""
    regime, sites = dataset["regime"], site_count(dataset)
    states = dataset["final_state"].transpose(*regime.dims, "variable", ...)
    uniform = np.ones(regime.shape, bool)
    for block in blocks(regime.shape, max(1, BLOCK_VALUES // (sites * states.sizes["variable"]))):
        values = states[block].values.reshape(*uniform[block].shape, -1, sites)
        for place, variable in enumerate(variables_of(dataset)):
            uniform[block] &= is_uniform(values[..., place, :], circle_of(dataset, variable))
    return regime.copy(data=uniform)
