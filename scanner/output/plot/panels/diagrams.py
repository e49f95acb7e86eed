"""Bifurcation diagrams: the attractor's points above each value of one axis."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from scanner.output.plot.overlays.branch_lines import draw_branches
from scanner.output.plot.overlays.stable_gains import draw_stable_gains
from scanner.output.plot.panels.period_maps import period_regions
from scanner.output.plot.parts import style
from scanner.output.plot.parts.cells import along_axis, dot_size, panel_size
from scanner.output.plot.parts.data import MAX_LINE, axes_of, forcing_period, require, require_variable
from scanner.output.plot.parts.sites import pooled_label, site_count, thinned_sites
from scanner_kernels.regimes import Regime

MAX_DOTS = 1_000_000
"""In one layer of a diagram: about one for each pixel."""
LEAST_POOLED_SAMPLES = 32
"""Of each site that a lattice's diagram draws. If there are too many dots, sites are left out first."""
MOST_COVERAGE = 0.8
"""Dots that could cover the panel more often than this are drawn fainter, so that density still shows."""
SAME_PLACE = 0.005
"""Of the range of a diagram: about a dot. Two cycles whose extremes are this close look alike."""
SAME_BAND = 0.25
"""Of its own height: how far the ends of one aperiodic attractor may scatter between two sets of samples."""
BRANCHES_AMONG_PERIODS = "#666666"
"""The colour of branches where the dots are coloured by period, which takes every hue."""


def points_of(dataset: xr.Dataset) -> str:
    """Name the dataset that has the most points of the attractors."""
    choices = ("attractor_samples", "samples", "attractor_state", "final_state")
    source = next((name for name in choices if name in dataset.data_vars), "samples")
    require(dataset, source)
    return source


def within_dots(dataset: xr.Dataset, dots: int) -> xr.Dataset:
    """Keep the last samples, and some of a lattice's sites, so that a cell has about so many points."""
    dataset = thinned_sites(
        dataset, max(1, dots // min(dataset.sizes.get("sample", 1), LEAST_POOLED_SAMPLES))
    )
    return dataset.isel(sample=slice(-max(1, dots // site_count(dataset)), None), missing_dims="ignore")


def draw_diagram(dataset: xr.Dataset, ax: Axes, variable: str) -> None:
    """Draw one variable's long-run values. A result without samples gives one point for each cell."""
    require_variable(dataset, variable)
    source = points_of(dataset)
    columns = min(dataset.sizes[axes_of(dataset)[0]], MAX_LINE)
    one = within_dots(dataset.sel(variable=variable), math.ceil(MAX_DOTS / columns))

    # The branches of a lattice's sites lie close together, and dots that join up would merge them.
    size = dot_size(ax, columns * (2 if site_count(one) > 1 else 1))

    coexisting = source.startswith("attractor_")
    verdicts = ("attractor_count", "attractor_regime", "attractor_period") if coexisting else ("period",)
    passes = list(along_axis(one, ax, (source, *verdicts), "attractor"))
    if len(passes) > 1 and not coexisting:
        _draw_sweep(passes, ax, source)
    else:
        for cells, places, color in passes:
            if coexisting:
                _draw_coexisting(cells, ax, places, cells[source].values)
            else:
                _draw_dots(ax, places, cells[source].values, color, size)
    ax.set_ylabel(("" if source.endswith("samples") else "final ") + pooled_label(one, variable))
    style.ignore_rounding(ax)
    draw_branches(dataset, ax, variable, BRANCHES_AMONG_PERIODS if coexisting else style.BLUE)
    draw_stable_gains(dataset, ax)


def _draw_sweep(passes: list[tuple[xr.Dataset, np.ndarray, str]], ax: Axes, source: str) -> None:
    """Draw in black what both directions find, and each in its colour where they part.

    There the one that covers less lies on top, so that neither hides the other.
    """
    both, (places, _), colors = zip(*passes, strict=True)
    values = np.stack([cells[source].values.reshape(len(places), -1) for cells in both])
    regime = np.stack([cells["regime"].values for cells in both])
    period = np.stack([cells.get("period", cells["regime"]).values for cells in both])
    cycle, ends = regime == Regime.PERIODIC, np.stack([values.min(axis=2), values.max(axis=2)])
    heights, known = ends[1] - ends[0], ends[np.isfinite(ends)]
    slack = SAME_PLACE * np.ptp(known if known.size else 0) + SAME_BAND * heights.max(axis=0) * ~cycle.any(
        axis=0
    )
    same = (np.abs(ends[:, 0] - ends[:, 1]) <= slack).all(axis=0)
    same &= (period[0] == period[1]) | (regime == Regime.UNDECIDED).any(axis=0)

    size = dot_size(ax, len(places))
    if same.any():
        _draw_dots(ax, places[same], np.hstack(list(values[:, same])), style.INK, size, len(places))
        style.explain_agreement(ax)
    on_top = np.where(cycle[0] == cycle[1], heights[1] < heights[0], cycle[1])
    for top in (False, True):
        for index, color in enumerate(colors):
            if (shown := ~same & ((on_top == index) == top)).any():
                _draw_dots(ax, places[shown], values[index, shown], color, 1.3 * size, len(places))


def _draw_coexisting(cells: xr.Dataset, ax: Axes, places: np.ndarray, values: np.ndarray) -> None:
    """Draw all the attractors of each cell, coloured by period.

    The period follows an attractor along the axis, where its slot in the result does not.
    """
    regions = period_regions(
        cells["attractor_regime"].values, cells["attractor_period"].values, unit=forcing_period(cells)
    )
    shown = [(category, mask) for category, mask in regions if mask.any()]
    size = dot_size(ax, len(places))
    for category, mask in reversed(shown):
        scale = 1.6 if category.label.startswith("period") else 1
        _draw_dots(ax, places[np.nonzero(mask)[0]], values[mask], category.color, scale * size)
    style.add_legend(ax, [style.dot(category.label, category.color) for category, _ in shown])


def _draw_dots(
    ax: Axes, places: np.ndarray, values: np.ndarray, color: str, size: float, columns: int | None = None
) -> None:
    """Draw each cell's values above its place, fainter where `columns` such cells would cover the panel."""
    values = values.reshape(len(places), -1)
    covered = (columns or len(places)) * values.shape[1] * size**2
    alpha = float(np.clip(MOST_COVERAGE * panel_size(ax).prod() / covered, 0.12, 1))
    across = np.repeat(places, values.shape[1])
    style.add_dots(ax, across, values.ravel(), size=size, color=color, alpha=alpha, snap=False)
