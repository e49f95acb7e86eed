"""Figures of one orbit of a lattice: its state over the sites, and that state against the step."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from scanner.errors import InputError
from scanner.output.plot.panels.orbit_views import (
    CLOSE_UP_STEPS,
    RESOLUTION,
    orbit_of,
    series_windows,
    step_label,
)
from scanner.output.plot.parts import style
from scanner.output.plot.parts.cells import dot_size, panel_size
from scanner.output.plot.parts.data import (
    MAX_SIDE,
    cell_edges,
    forcing_period,
    require,
    site_dims,
    tables_of,
)
from scanner.output.plot.parts.labels import label_of, number, symbol
from scanner.output.plot.parts.sites import (
    VANISHED,
    along_a_line,
    circle_of,
    is_graph,
    is_uniform,
    site_count,
    state_label,
    thinned_sites,
)
from scanner.storage.space import index_names, stored_space
from scanner_kernels.regimes import Regime

OTHER_STEPS = 32
"""Drawn in grey behind a profile, at most."""
MOST_ELONGATED = 4
"""The sites of a sheet are square, unless one of its sides is more than so many times the other."""
MOST_ROWS = 500
"""Of a space-time diagram: about its pixels. Of more steps, every so many are drawn."""
STILL = 0.1
"""Of its range. An unsettled pattern that changes less in a close-up would show only stripes there."""
MOST_NUMBERED = 40
"""The sites of a graph that has no more bear their numbers."""
LINKS_IN_PATH = 500
"""One path for all links would overflow the renderer, and one for each is slow."""


def pattern_aspect(dataset: xr.Dataset) -> float | None:
    """The height of a pattern for each unit of its width, or None for a profile, which may have any."""
    dims = site_dims(dataset)
    if len(dims) == 2:
        ratio = dataset.sizes[dims[1]] / dataset.sizes[dims[0]]
        return float(np.clip(ratio, 1 / MOST_ELONGATED, MOST_ELONGATED))
    return 1.0 if is_graph(dataset) else None


def draw_pattern(dataset: xr.Dataset, ax: Axes, variable: str) -> None:
    """Draw a variable's final state: as a profile along one index, an image over two, or on the graph."""
    dims, label = require_sites(dataset, "pattern"), state_label(dataset, variable)
    if chosen := (step := _chosen_step(dataset)) is not None:
        label += f", step {step:,}"
    require(dataset, "trajectory" if chosen else "final_state")
    state = dataset["trajectory" if chosen else "final_state"].sel(variable=variable)
    state = state.isel(step=-1, missing_dims="ignore")
    values, circle = state.transpose(*dims).values, circle_of(dataset, variable)
    if not np.isfinite(values).all() or (dataset["regime"] == Regime.DIVERGED and not chosen):
        _say_why_empty(dataset, ax, label)
        return
    values = _without_noise(ax, values, circle, beneath=is_graph(dataset))
    if is_graph(dataset):
        style.add_colorbar(ax, _draw_graph(dataset, ax, values, _colours(values, circle)), label)
    elif len(dims) == 2:
        across, up = (dataset[dim].values for dim in dims)
        style.add_colorbar(ax, _draw_image(ax, across, up, values.T, circle), label)
        ax.set(xlabel=label_of(dataset, dims[0]), ylabel=label_of(dataset, dims[1]))
        ax.set_aspect("equal" if pattern_aspect(dataset) == len(up) / len(across) else "auto")
    else:
        others = values[None] if chosen else _other_steps(dataset.sel(variable=[variable]), values)
        _draw_profile(ax, dataset[dims[0]].values, values, others, circle)
        ax.set(xlabel=_site_label(dataset, dims[0]), ylabel=label)


def _chosen_step(orbit: xr.Dataset) -> int | None:
    """The last of the selected steps, if the selection ends before the orbit does."""
    if "trajectory" not in orbit.data_vars:
        return None
    budget, last = tables_of(orbit)["orbit"], int(orbit["step"].values.flat[-1])
    return last if last < budget["transient"] + budget["steps"] else None


def _site_label(dataset: xr.Dataset, index: str) -> str:
    return label_of(dataset, index, otherwise=f"site {symbol(index)}")


def require_sites(dataset: xr.Dataset, kind: str) -> list[str]:
    """Return the indices that run over several sites, and refuse a result that has none."""
    if not index_names(dataset.attrs):
        raise InputError(f"A {kind} figure shows the sites of a lattice, and this scan has no [space].")
    if not (dims := site_dims(dataset)):
        raise InputError(f"A {kind} figure needs several sites, and this is one. The kind 'series' shows it.")
    return dims


def _say_why_empty(dataset: xr.Dataset, ax: Axes, label: str) -> None:
    regime = Regime(int(dataset["regime"]))
    style.add_note(ax, f"no {label}: {'not yet computed' if regime == Regime.PENDING else regime.label}")
    ax.set(xticks=[], yticks=[], frame_on=False)


def _without_noise(ax: Axes, values: np.ndarray, circle: float | None, beneath: bool = False) -> np.ndarray:
    """Return the values, or the constant that they are but for rounding, which a note then gives."""
    if not is_uniform(values.ravel(), circle):
        return values
    level = values.flat[-1] if abs(values.flat[-1]) > VANISHED else 0
    words = f"uniform: {number(level)}" if level else "uniform: about 0"
    style.add_note(ax, words, -0.02 if beneath else 0.9, va="top")
    return np.full_like(values, level)


def _limits(values: np.ndarray, circle: float | None) -> tuple[float, float]:
    """The range to show: the circle of an angle, or that of the values, with some room round a constant."""
    low, high = float(values.min()), float(values.max())
    if circle:
        return 0, circle
    room = (abs(low) / 20 or VANISHED) * (low == high)
    return low - room, high + room


def _colours(values: np.ndarray, circle: float | None) -> dict[str, Any]:
    return {"cmap": "twilight" if circle else "viridis", "norm": Normalize(*_limits(values, circle))}


def _draw_image(
    ax: Axes, across: np.ndarray, up: np.ndarray, values: np.ndarray, circle: float | None
) -> Any:
    """Colour a row of values for each of `up`."""
    layer = ax.pcolorfast(cell_edges(across), cell_edges(up), values, **_colours(values, circle))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(style="plain", useOffset=False)
    return layer


def _other_steps(cell: xr.Dataset, final: np.ndarray) -> np.ndarray:
    """Return the states next to the final one in time, as far as the result has them, with it."""
    count = min(int(cell.get("period", 0)) or OTHER_STEPS, OTHER_STEPS)
    if "sample" in cell.dims:
        near = cell["samples"].isel(sample=slice(count)).transpose("sample", ...).values
    elif "step" in cell.dims:
        near = cell["trajectory"].isel(step=slice(-count, None)).transpose("step", ...).values
    else:
        return final[None]
    near = near.reshape(-1, len(final))
    near = np.vstack([final, near[np.isfinite(near).all(axis=1)]])
    # With patience, or after a selection, the trajectory ends before the orbit did.
    apart = np.abs(near[1:] - final).max(axis=1) > RESOLUTION * np.ptp(near)
    ends_there = "sample" in cell.dims or not apart.all()
    return near if ends_there and apart.any() and not is_uniform(near.ravel(), None) else final[None]


def _draw_profile(
    ax: Axes, sites: np.ndarray, values: np.ndarray, others: np.ndarray, circle: float | None
) -> None:
    """Draw the values against the sites, over those at the steps of `others`."""
    size = max(1.5, dot_size(ax, len(sites)))
    if len(others) > 1:
        style.add_dots(ax, np.tile(sites, len(others)), others.ravel(), size=0.7 * size, color="#c4c4c4")
        style.add_legend(ax, [style.dot("final state", style.INK), style.dot("other steps", "#c4c4c4")])
    if not circle:  # A line would cross the panel wherever an angle wraps.
        ax.plot(sites, values, color=style.FAINT, lw=0.5, rasterized=len(sites) > MAX_SIDE)
    style.add_dots(ax, sites, values, size=size, color=style.INK, rasterized=len(sites) > MAX_SIDE)
    low, high = _limits(others, circle)
    ax.set(xlim=cell_edges(sites)[[0, -1]], ylim=(low - (high - low) / 20, high + (high - low) / 20))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def _draw_graph(dataset: xr.Dataset, ax: Axes, values: np.ndarray, colours: dict[str, Any]) -> Any:
    """Draw the links, and on them the selected sites in the colours of their values."""
    from scanner.output.plot.parts.graph_layout import site_places

    space = stored_space(dataset)
    assert space is not None
    places, sites = site_places(space), dataset[site_dims(dataset)[0]].values.astype(int)
    places = np.column_stack([places.real, places.imag])
    if len(space.links.ends):
        _draw_links(ax, places[space.links.ends], space.links.weights)
    side = panel_size(ax).min()
    size = float(np.clip(0.4 * side / math.sqrt(space.sites), 0.8, 1.9 * style.small_text()))
    look: dict[str, Any] = {
        "s": size**2,
        "linewidths": 0.3 * (size > 4),
        "edgecolors": style.INK,
        "zorder": 2,
    }
    x, y = places[sites].T
    layer = ax.scatter(x, y, c=values, rasterized=len(sites) > MAX_SIDE, **look, **colours)
    if space.sites <= MOST_NUMBERED and size > 1.3 * style.small_text():
        _number_sites(ax, layer, sites, 0.55 * size)
    middle, span = (places.min(axis=0) + places.max(axis=0)) / 2, np.ptp(places, axis=0).max() or 1
    across, up = middle[:, None] + np.array([-1, 1]) * span * (0.52 + 0.7 * size / side)
    ax.set(xlim=across, ylim=up, xticks=[], yticks=[], aspect="equal", frame_on=False)
    return layer


def _number_sites(ax: Axes, dots: Any, sites: np.ndarray, size: float) -> None:
    """Write its number on each dot, dark or light against its colour, which a shared scale may change."""
    look: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": size}
    texts = [
        ax.annotate(str(site), place, **look) for site, place in zip(sites, dots.get_offsets(), strict=True)
    ]

    def recolour(layer: Any) -> None:
        for text, (_, green, *_) in zip(texts, layer.to_rgba(layer.get_array()), strict=True):
            text.set_color(style.INK if green > 0.6 else "white")  # Green makes most of a colour's lightness.

    recolour(dots)
    dots.callbacks.connect("changed", recolour)


def _draw_links(ax: Axes, ends: np.ndarray, weights: np.ndarray) -> None:
    """Draw a line between each pair of ends: wider with its weight, and fainter the more there are."""
    many, shares = len(ends) > LINKS_IN_PATH, np.abs(weights) / (np.abs(weights).max() or 1)
    groups = np.array_split(np.argsort(shares, kind="stable"), len(ends) // (LINKS_IN_PATH if many else 1))
    codes = [Path.MOVETO, Path.LINETO]
    paths = [Path(ends[group].reshape(-1, 2), np.tile(codes, len(group))) for group in groups]
    widest = float(np.clip(8 / math.sqrt(len(ends)), 0.15, 1.4))
    widths = [widest * max(shares[group].mean(), 0.2) for group in groups]
    look: dict[str, Any] = {"facecolors": "none", "edgecolors": "#c4c4c4" if many else "#808080"}
    lines = PathCollection(paths, linewidths=widths, rasterized=many, **look)
    ax.add_collection(lines, autolim=False).set_in_layout(False)


def steps_kept(cell: xr.Dataset) -> int:
    """How many successive states of its orbit the cell holds."""
    return cell.sizes.get("step", cell.sizes.get("sample", 0))


def spacetime_windows(dataset: xr.Dataset) -> list[slice]:
    """Return `series_windows` for a line of sites. A pattern that stands still needs no close-up."""
    line = thinned_sites(along_a_line(dataset), MAX_SIDE)
    whole, *close_up = series_windows(line).values()
    if not close_up:
        return [whole]
    states = orbit_of(line).states.reshape(-1, site_count(line), line.sizes["variable"])
    motion, span = np.ptp(states[close_up[0]], axis=0), np.ptp(states, axis=(0, 1))
    still = dataset.get("period", 0) == 1 or (
        dataset["regime"] == Regime.UNDECIDED and (motion <= STILL * span).all()
    )
    return [whole] if still else [whole, *close_up]


def draw_latest_spacetime(dataset: xr.Dataset, ax: Axes, variable: str) -> None:
    """Draw the last of `spacetime_windows`, where there is room for one alone."""
    draw_spacetime(dataset, ax, variable, spacetime_windows(dataset)[-1])


def draw_spacetime(dataset: xr.Dataset, ax: Axes, variable: str, stretch: slice = slice(None)) -> None:
    """Colour a variable over a line of sites and the steps."""
    dim, *_ = require_sites(dataset, "spacetime")
    if steps_kept(dataset) == 1:
        raise InputError(
            "A spacetime figure needs several steps, and this is one. The kind 'pattern' shows it."
        )
    line = thinned_sites(along_a_line(dataset.sel(variable=[variable])), MAX_SIDE)
    steps, values, _ = (each[stretch] for each in orbit_of(line))
    label, circle = state_label(line, variable), circle_of(dataset, variable)
    if len(steps) < 2:
        _say_why_empty(dataset, ax, label)
        return
    # In step with a cycle, or with the alternation that most chaos has, the rows show no false rhythm.
    lap = int(dataset.get("period", 0)) or math.lcm(2, forcing_period(dataset))
    stride = math.ceil(len(steps) / MOST_ROWS)
    stride = stride if stride == 1 or lap > len(steps) / CLOSE_UP_STEPS else math.ceil(stride / lap) * lap
    steps, values = (each[::-stride][::-1] for each in (steps, values))
    values = _without_noise(ax, values, circle)
    style.add_colorbar(ax, _draw_image(ax, line[dim].values, steps, values, circle), label)
    ax.set_xlabel(_site_label(dataset, dim) + _one_in(line[dim].values))
    ax.set_ylabel(step_label(dataset) + _one_in(steps))


def _one_in(numbers: np.ndarray) -> str:
    """The words that end a label, if so many of these numbers are left out."""
    strides = np.unique(np.diff(numbers))
    return f", one in {strides[0]}" if len(strides) == 1 and strides[0] > 1 else ""
