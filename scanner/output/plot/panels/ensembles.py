"""Figures over the replicates of the noise: means, spreads, probabilities and the shares of the regimes."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from scanner.errors import InputError
from scanner.indicators.declaration import Quantity
from scanner.output.plot.panels.diagrams import MAX_DOTS, draw_diagram, points_of, within_dots
from scanner.output.plot.panels.exponent_maps import exponent_range, mark_minus_infinity
from scanner.output.plot.panels.measure_maps import paint_colours, scale_for
from scanner.output.plot.parts import style
from scanner.output.plot.parts.cells import (
    Regions,
    bands_of,
    edges_of,
    frame,
    hatch,
    paint,
    paint_regions,
    regime_regions,
)
from scanner.output.plot.parts.data import MAX_LINE, axes_of, directions_of, read, require, require_variable
from scanner.output.plot.parts.labels import label_of
from scanner.output.plot.parts.replicates import (
    is_condition,
    known_values,
    mean_in_words,
    moments,
    regime_shares,
    regimes_in,
    wilson_interval,
)
from scanner.output.plot.parts.sites import pooled_label, state_label
from scanner_kernels.regimes import Regime

HISTOGRAM_BINS = 30
SOME_MISSING = "some replicates have no value"
BAND_OPACITY = 0.22


class Scalar(NamedTuple):
    """A dataset with one number for each replicate of each cell."""

    name: str
    label: str
    """As a figure shows it."""
    is_exponent: bool = False
    scaled_as: Quantity | None = None
    """The measure whose choice of scale its mean takes. By default the scale is linear."""


def draw_mean(dataset: xr.Dataset, ax: Axes, scalar: Scalar) -> None:
    """Draw the mean over a plane, the mean in its spread along one axis, or the histogram of one cell."""
    require(dataset, scalar.name)
    if "exponent" in dataset[scalar.name].dims:
        _draw_spectrum(dataset, ax, scalar)
    elif not (axes := axes_of(dataset)):
        _draw_histogram(dataset, ax, scalar)
    elif len(axes) == 1:
        _draw_curves(dataset, ax, scalar)
    else:
        cells = moments(dataset, scalar.name)
        mean, condition = cells["mean"].values, is_condition(dataset, scalar.name)
        label = _mean_label(scalar, condition)
        if scalar.is_exponent:
            low, high = exponent_range(mean)
            _paint(cells, ax, np.maximum(mean, 2 * low), "RdBu_r", TwoSlopeNorm(0, low, high), label)
            paint_regions(cells, ax, [(style.SUPERSTABLE, np.isneginf(mean))])
        elif scalar.scaled_as and not condition and (known := np.isfinite(mean)).any():
            paint_colours(cells, ax, mean, label, scale_for(mean[known], scalar.scaled_as))
            _mark_missing(cells, ax, ~np.isnan(mean))
        else:
            _paint(cells, ax, mean, "viridis", Normalize(0, 1) if condition else Normalize(), label)


def _mean_label(scalar: Scalar, condition: bool = False) -> str:
    return f"P({scalar.label})" if condition else f"mean of {scalar.label}"


def draw_spread(dataset: xr.Dataset, ax: Axes, scalar: Scalar) -> None:
    """Colour a plane by the standard deviation of the replicates, or by a probability's standard error."""
    if "exponent" in dataset[scalar.name].dims:
        dataset, scalar = _one_exponent(dataset, scalar, 1)
    cells, condition = moments(dataset, scalar.name), is_condition(dataset, scalar.name)
    spread = cells["std"] / np.sqrt(cells["count"]) if condition else cells["std"]
    label = f"standard error of P({scalar.label})" if condition else f"standard deviation of {scalar.label}"
    limits = Normalize(0, np.nanmax(spread.values, initial=0) or 1)
    _paint(cells, ax, spread.values, "cividis", limits, label)


def _paint(cells: xr.Dataset, ax: Axes, values: np.ndarray, cmap: str, norm: Normalize, label: str) -> None:
    """Colour a plane by a statistic."""
    if (known := np.isfinite(values)).any():
        layer = paint(cells, ax, values, cmap, norm)
        style.add_colorbar(ax, layer, label, "min" if (values < norm.vmin).any() else "neither")
    else:
        style.add_note(ax, f"no {label}")
    _mark_missing(cells, ax, known)


def _mark_missing(cells: xr.Dataset, ax: Axes, known: np.ndarray) -> None:
    """Colour the cells that have no statistic, and hatch those where it is that of some replicates only."""
    paint_regions(cells, ax, [(style.Category("no value", "white"), ~known), *_gaps(cells, ~known)])
    if (partial := known & (cells["count"] < cells["done"]).values).any():
        hatch(cells, ax, partial, "////")
        style.add_legend(ax, [style.Category(SOME_MISSING, "none", "////").patch()])


def _gaps(cells: xr.Dataset, missing: np.ndarray) -> Regions:
    """Sort by regime those cells with no value in which no replicate has an attractor."""
    return [(category, mask & missing) for category, mask in regime_regions(cells)]


def _draw_curves(dataset: xr.Dataset, ax: Axes, scalar: Scalar, color: str = style.INK) -> None:
    """Draw the mean and its band along one axis: once, or for each direction of a sweep."""
    (axis,), condition = axes_of(dataset), is_condition(dataset, scalar.name)
    for direction, part in bands_of(dataset).items():
        cells, own = moments(part, scalar.name), style.DIRECTION_COLORS.get(direction, color)
        if direction:
            style.add_legend(ax, [Line2D([], [], color=own, label=f"swept {direction}")])
        _draw_band(cells, ax, cells[axis].values, own, condition)
        paint_regions(cells, ax, _gaps(cells, cells["count"].values == 0))
        if scalar.is_exponent:
            mark_minus_infinity(
                ax, cells[axis].values, np.isneginf(cells["mean"].values[None]), [own], r"\lambda"
            )
    ax.set_ylabel(_mean_label(scalar, condition))
    style.ignore_rounding(ax)
    if condition:
        ax.set_ylim(-0.04, 1.04)
    if scalar.is_exponent:
        ax.axhline(0, color="#808080", lw=0.5, zorder=1)


def _draw_band(cells: xr.Dataset, ax: Axes, places: np.ndarray, color: str, condition: bool) -> None:
    """Draw the mean within its spread, dotted where some replicates have no value."""
    mean, std, count = (cells[name].values for name in ("mean", "std", "count"))
    if condition:
        band, meaning = wilson_interval(mean, count), "95% confidence"
    else:
        # Of skewed values, the band would otherwise reach where none lies: below zero, for a population.
        ends = cells["least"].values, cells["most"].values
        band, meaning = (np.clip(mean - std, *ends), np.clip(mean + std, *ends)), "± 1 s.d."
    ax.fill_between(places, *band, color=color, alpha=BAND_OPACITY, lw=0, rasterized=True)
    style.add_legend(ax, [Patch(color=style.INK, alpha=BAND_OPACITY, lw=0, label=meaning)])
    whole = count == cells["done"].values
    known = np.pad(np.isfinite(mean), 1)
    alone = (known[1:-1] & ~known[:-2] & ~known[2:]).tolist()
    look: dict[str, Any] = {"color": color, "lw": 0.9}
    ax.plot(places, np.where(whole, mean, np.nan), **look)
    ax.plot(places, mean, "o:", ms=2, mew=0, markevery=alone, **look)
    if (~whole & (count > 0)).any():
        style.add_legend(ax, [Line2D([], [], ls=":", color=style.INK, lw=0.9, label=SOME_MISSING)])


def _draw_spectrum(dataset: xr.Dataset, ax: Axes, scalar: Scalar) -> None:
    """Draw every mean exponent along one axis, and elsewhere the second."""
    if len(axes_of(dataset)) != 1:
        second, scalar = _one_exponent(dataset, scalar, 1)
        draw_mean(second, ax, scalar)
        return
    for index in range(dataset.sizes["exponent"]):
        one, own = _one_exponent(dataset, scalar, index)
        color = style.LINE_COLORS[index % len(style.LINE_COLORS)]
        if index < len(style.LINE_COLORS) and len(directions_of(dataset)) == 1:
            style.add_legend(ax, [Line2D([], [], color=color, label=own.label)])
        _draw_curves(one, ax, own, color)
    ax.set_ylabel(_mean_label(scalar))


def _one_exponent(dataset: xr.Dataset, scalar: Scalar, index: int) -> tuple[xr.Dataset, Scalar]:
    """Select this exponent of a spectrum, or the last if it has fewer."""
    one = dataset.isel(exponent=min(index, dataset.sizes["exponent"] - 1))
    return one, scalar._replace(label=rf"$\lambda_{{{int(one['exponent']) + 1}}}$")


def _draw_histogram(cell: xr.Dataset, ax: Axes, scalar: Scalar) -> None:
    """Draw how the values of one cell's replicates are distributed."""
    values = known_values(cell, scalar.name).values
    ax.set(xlabel=scalar.label, ylabel="share of the replicates")
    if not len(finite := values[np.isfinite(values)]):
        style.add_note(ax, "no replicate has a value")
        return
    few = len(np.unique(finite)) <= HISTOGRAM_BINS and (finite % 1 == 0).all()
    if few and np.ptp(finite) <= HISTOGRAM_BINS:
        edges = np.arange(finite.min() - 0.5, finite.max() + 1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        # NumPy refuses bins that are narrower than the spacing of floats.
        slack = style.CONSTANT_TOLERANCE * (np.abs(finite).max() or 1)
        edges = np.linspace(finite.min() - slack, finite.max() + slack, HISTOGRAM_BINS + 1)
    ax.stairs(np.histogram(finite, edges)[0] / len(values), edges, fill=True, color=style.FAINT)
    ax.axvline(finite.mean(), color=style.INK, lw=0.9)
    ax.set_title(mean_in_words(cell, scalar.name).replace(" (", "\n("), fontsize=style.small_text())


def draw_regimes(dataset: xr.Dataset, ax: Axes) -> None:
    """Draw the regimes' shares: bars for one cell, or a stack along one axis. Of a plane, the commonest."""
    axes, regimes = axes_of(dataset), sorted(regimes_in(dataset))
    if len(axes) == 2:
        cells = regime_shares(dataset)
        regions = regime_regions(cells, regimes)
        paint_regions(cells, ax, [(each._replace(label=f"mostly {each.label}"), m) for each, m in regions])
    elif axes:
        _stack_shares(dataset, ax, regimes)
    else:
        cell, categories = regime_shares(dataset), [style.REGIMES[each] for each in regimes]
        shares = [float(cell[f"{each.label} share"]) for each in regimes]
        colors = [each.color for each in categories]
        ax.bar([each.label for each in categories], shares, color=colors, ec="#707070", lw=0.4)
        ax.set(ylabel="share of the replicates", ylim=(0, 1))


def _stack_shares(dataset: xr.Dataset, ax: Axes, regimes: list[Regime]) -> None:
    bands = bands_of(dataset)
    for part in bands.values():
        cells = regime_shares(part)
        (foot, top), (edges,) = part.attrs["band"], edges_of(cells)
        below = np.full(len(edges) - 1, foot)
        for regime in regimes:
            category, above = (
                style.REGIMES[regime],
                below + (top - foot) * cells[f"{regime.label} share"].values,
            )
            look: dict[str, Any] = {"fc": category.color, "hatch": category.hatch, "ec": "#909090", "lw": 0}
            ax.stairs(above, edges, baseline=below, fill=True, **look)
            below = above
    frame(cells, ax)
    style.add_legend(ax, [style.REGIMES[regime].patch() for regime in reversed(regimes)])
    ax.set(ylim=(0, 1), ylabel="share")
    if len(bands) > 1:
        ax.axhline(0.5, color="white", lw=1)
        ax.set(yticks=[0.75, 0.25], yticklabels=list(bands), ylabel="share, swept")
        ax.tick_params(left=False)


def draw_share(dataset: xr.Dataset, ax: Axes, regime: Regime) -> None:
    """Colour a plane by the share of the replicates that are in one regime."""
    cells = regime_shares(dataset)
    layer = paint(cells, ax, cells[f"{regime.label} share"].values, "magma_r", Normalize(0, 1))
    style.add_colorbar(ax, layer, f"share {regime.label}")
    if regime != Regime.PENDING and (waiting := cells[f"{Regime.PENDING.label} share"].values > 0).any():
        paint_regions(cells, ax, [(style.REGIMES[Regime.PENDING], waiting)])


def draw_pooled_diagram(dataset: xr.Dataset, ax: Axes, variable: str) -> None:
    """Draw a bifurcation diagram of the points of all replicates, or of as many as a panel can show."""
    require_variable(dataset, variable)
    (axis,), source = axes_of(dataset), points_of(dataset)
    room = max(1, MAX_DOTS // min(dataset.sizes[axis], MAX_LINE) // dataset.sizes.get("attractor", 1))
    kept = within_dots(dataset.isel(replicate=slice(room)), room // dataset.sizes["replicate"])
    name, parts = "samples" if source.endswith("samples") else "final_state", []
    for part in directions_of(kept.sel(variable=[variable])).values():
        points = read(part, [source])[source]
        pooled = (axis, "sample", "variable"), points.values.reshape(points.sizes[axis], -1, 1)
        cells = moments(part, "regime")[["regime"]].assign({name: pooled})
        parts.append(cells.assign_coords(variable=[variable]))
    swept = len(parts) > 1
    draw_diagram(xr.concat(parts, dataset["direction"]) if swept else parts[0], ax, variable)
    ax.set_ylabel("final " * (name == "final_state") + pooled_label(kept, variable))


def draw_mean_series(dataset: xr.Dataset, ax: Axes, variable: str) -> None:
    """Draw one variable's mean and spread against the step. Replicates that escape are left out."""
    require_variable(dataset, variable)
    if "trajectory" not in dataset.data_vars:
        raise InputError(
            "The mean orbit of replicates needs a scan with no axes. "
            "For the samples of one replicate, add --at replicate=0."
        )
    stays = ~dataset["regime"].isin([Regime.DIVERGED, Regime.INFEASIBLE]).values
    ax.set(
        xlabel=label_of(dataset, "step", otherwise="step $n$"),
        ylabel=f"mean {state_label(dataset, variable)}",
    )
    if not stays.any():
        style.add_note(ax, "every replicate escapes")
        return
    cells = moments(dataset.sel(variable=variable).isel(replicate=stays), "trajectory")
    cells["done"] += np.count_nonzero(~stays)
    _draw_band(cells, ax, cells["step"].values, style.INK, condition=False)
    style.set_legend(ax, style.pop_legend(ax), beneath=True)


def refuse_periods(dataset: xr.Dataset, ax: Axes, **options: Any) -> None:
    raise InputError(
        "A map with noise has no cycles, so its replicates have no period to draw. "
        "The kind 'regime' shows their shares."
    )
