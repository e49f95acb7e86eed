"""Curves and colour maps of real numbers: the Lyapunov exponents, and any indicator's scalar."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from scanner.indicators.declaration import Quantity
from scanner.output.plot.overlays.stable_gains import draw_stable_gains
from scanner.output.plot.parts import style
from scanner.output.plot.parts.cells import along_axis, gap_regions, paint, paint_regions, why_empty
from scanner.output.plot.parts.data import axes_of, read, require
from scanner.output.plot.parts.labels import label_of, plain, quantity_label
from scanner_kernels.regimes import Regime

DEEPEST_PERCENT = 2
"""Exponents plunge to −∞ at superstable cycles. This share of the negative ones may fall off the scale."""
CURVE_REACH, SHALLOW = 2.5, 0.5
"""A curve has no plunge to cut if it goes at most this many times deeper, or at most this many nats deep."""
LEAST_SIDE = 0.1
"""Each side of zero spans at least this share of the other, so that noise about zero stays pale."""
LEAST_SPAN = 0.01
"""In nats per step. Without it, a plane of invariant curves would show its noise at full strength."""
SAME_VALUE = 0.03
"""Of a curve's range. Where the two directions of a sweep are this close, they are drawn as one."""
MOST_ARROWS = 50
"""Across a panel, where they mark an exponent of −∞."""
ARROW = 4
"""Their size, in points."""


def exponent_range(exponents: np.ndarray, curve: bool = False) -> tuple[float, float]:
    """Return limits on both sides of zero that hold every positive exponent and nearly every negative."""
    finite = exponents[np.isfinite(exponents)]
    negative = finite[finite < 0]
    depth = -float(np.percentile(negative, DEEPEST_PERCENT)) if negative.size else 0.0
    deepest = -float(negative.min(initial=0))
    if curve and deepest <= max(CURVE_REACH * depth, SHALLOW):
        depth = deepest
    height = float(finite.max(initial=0))
    least = max(LEAST_SIDE * max(depth, height), LEAST_SPAN)
    return -max(depth, least), max(height, least)


def _finite(exponents: np.ndarray) -> np.ndarray:
    """Put −∞ far below any scale, since matplotlib would take it for missing."""
    return np.maximum(exponents, np.log(np.finfo(float).tiny))


def draw_lyapunov(dataset: xr.Dataset, ax: Axes) -> None:
    """Draw the largest exponent: in colours centred on zero over a plane, or as a curve along one axis."""
    require(dataset, "mle")
    if len(axes_of(dataset)) == 2:
        label = label_of(dataset, "mle", otherwise=r"largest Lyapunov exponent $\lambda_1$")
        _paint_exponent(read(dataset, ("mle",)), ax, "mle", label)
        draw_stable_gains(dataset, ax)
        return
    parts, (places, *_), colors = zip(*along_axis(dataset, ax, ("mle", "mle_error"), "exponent"), strict=True)
    exponents = np.stack([cells["mle"].values for cells in parts])
    for cells, mle, color in zip(parts, _finite(exponents), colors, strict=True):
        if "mle_error" in cells:
            error = cells["mle_error"].values
            ax.fill_between(places, mle - error, mle + error, color=color, alpha=0.25, lw=0, rasterized=True)
    plot_curves(ax, places, _finite(exponents), colors, np.ptp(exponent_range(exponents)))
    mark_minus_infinity(ax, places, np.isneginf(exponents), colors, r"\lambda_1")
    label = label_of(dataset, "mle", otherwise=r"exponent $\lambda_1$")
    _finish_exponents(ax, [exponents], label)
    draw_stable_gains(dataset, ax)


def draw_spectrum(dataset: xr.Dataset, ax: Axes, quantity: Quantity) -> None:
    """Draw every stored exponent along one axis, or the second over a plane."""
    name = quantity.name
    require(dataset, name)
    if "exponent" not in dataset.dims:
        dataset = dataset.assign({name: dataset[name].expand_dims("exponent", axis=-1)})
    if len(axes_of(dataset)) == 2:
        second = dataset.isel(exponent=min(1, dataset.sizes["exponent"] - 1))
        label = rf"Lyapunov exponent $\lambda_{{{int(second['exponent']) + 1}}}$"
        _paint_exponent(read(second, (name,)), ax, name, label)
        return
    parts, (places, *_), colors = zip(*along_axis(dataset, ax, (name,), quantity.label), strict=True)
    curves = list(np.moveaxis(np.stack([cells[name].values for cells in parts]), -1, 0))
    indices, marked = dataset["exponent"].values, np.zeros(curves[0].shape, bool)
    for index, exponents in zip(indices, curves, strict=True):
        if len(parts) == 1:
            colors = (style.LINE_COLORS[min(index, len(style.LINE_COLORS) - 1)],)
            if index < len(style.LINE_COLORS):
                more = ", …" if index + 1 == len(style.LINE_COLORS) < len(indices) else ""
                style.add_legend(ax, [Line2D([], [], color=colors[0], label=rf"$\lambda_{index + 1}${more}")])
        drawn = len(ax.lines)
        plot_curves(ax, places, _finite(exponents), colors, np.ptp(exponent_range(exponents)))
        for line in ax.lines[drawn:] if index >= len(style.LINE_COLORS) else ():
            line.set_zorder(line.get_zorder() - 0.1)  # A crowd of lesser ones would bury the first.
        # The exponents are in order, so one mark stands for all that follow.
        symbol = rf"\lambda_{{{index + 1}}}" + r", \ldots" * int(index < indices[-1])
        mark_minus_infinity(ax, places, np.isneginf(exponents) & ~marked, colors, symbol)
        marked |= np.isneginf(exponents)
    _finish_exponents(ax, curves, quantity_label(quantity))


def draw_scalar(dataset: xr.Dataset, ax: Axes, quantity: Quantity) -> None:
    """Draw a quantity with one number for each cell: a curve along one axis, or a colour map over a plane."""
    name, shows = quantity.name, plain(quantity.label)
    require(dataset, name)
    # What would mislead on an unstable cycle describes an attractor, and an undecided cell has found none.
    undecided = quantity.hidden_if_pinned

    def values_of(cells: xr.Dataset) -> np.ndarray:
        return np.where((cells["regime"].values == Regime.UNDECIDED) & undecided, np.nan, cells[name].values)

    if len(axes_of(dataset)) == 1:
        parts, (places, *_), colors = zip(*along_axis(dataset, ax, (name,), shows, undecided), strict=True)
        curves = np.stack([values_of(cells) for cells in parts])
        plot_curves(ax, places, curves, colors, np.ma.masked_invalid(curves).ptp())
        ax.set_ylabel(quantity_label(quantity))
        return
    cells = read(dataset, (name,))
    values = values_of(cells)
    known = values[np.isfinite(values) & (cells["regime"].values != Regime.PENDING)]
    if (quantity.plot and quantity.plot.whole_limits) or not known.size:
        limits = Normalize(0, np.ceil(known.max(initial=1)))
    else:
        limits = Normalize(known.min(), known.max())
    layer = paint(cells, ax, values, "viridis", limits)
    style.add_colorbar(ax, layer, quantity_label(quantity, colorbar=True))
    _paint_gaps(cells, ax, values, shows, undecided)


def _paint_exponent(cells: xr.Dataset, ax: Axes, name: str, label: str) -> None:
    """Colour a plane by an exponent, on a diverging scale centred on zero."""
    exponents = cells[name].values
    low, high = exponent_range(exponents)
    layer = paint(cells, ax, _finite(exponents), "RdBu_r", TwoSlopeNorm(0, low, high))
    superstable = np.isneginf(exponents)
    if np.isfinite(exponents).any() or not superstable.any():
        style.add_colorbar(ax, layer, label, "min" if (exponents < low).any() else "neither")
    paint_regions(cells, ax, [(style.SUPERSTABLE, superstable)])
    _paint_gaps(cells, ax, exponents, "exponent")


def _paint_gaps(cells: xr.Dataset, ax: Axes, values: np.ndarray, shows: str, undecided: bool = False) -> None:
    """Colour the cells that have no value by their regime, and add a note if none has one."""
    missing = style.Category(f"no {shows}", "white"), np.isnan(values)
    paint_regions(cells, ax, [missing, *gap_regions(cells, undecided)])
    if np.isnan(values).all():
        style.add_note(ax, why_empty(cells, shows))


def plot_curves(ax: Axes, places: np.ndarray, curves: np.ndarray, colors: Sequence[str], span: float) -> None:
    """Draw a curve, or the two of a sweep: in black where they agree, as judged by the `span` of values."""
    if len(curves) == 1:
        _plot_curve(ax, places, curves[0], colors[0])
        return
    same = np.isclose(curves[0], curves[1], rtol=0, atol=SAME_VALUE * np.ma.filled(span, 0))
    # One cell more on each side joins the stretches where they part to the rest.
    apart = np.convolve(~same, np.ones(3))[1:-1] > 0
    for values, color in zip(curves, colors, strict=True):
        _plot_curve(ax, places, np.where(apart, values, np.nan), color)
    if same.any():
        _plot_curve(ax, places, np.where(same, curves[0], np.nan), style.INK)
        style.explain_agreement(ax)


def _plot_curve(ax: Axes, places: np.ndarray, values: np.ndarray, color: str) -> None:
    """Draw a line, with a marker at each value that has a gap on both sides and would not show."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    ax.plot(places, values, "o-", color=color, lw=0.7, ms=1.5, mew=0, markevery=alone.tolist())


def mark_minus_infinity(
    ax: Axes, places: np.ndarray, infinite: np.ndarray, colors: Sequence[str], symbol: str
) -> None:
    """Mark cells with arrows that point off the foot of the panel. `infinite` has a row for each colour."""
    everywhere, shared = infinite.all(axis=0), colors[0] if len(colors) == 1 else style.INK
    foot = ax.get_xaxis_transform() + ScaledTranslation(0, 0.7 * ARROW / 72, ax.figure.dpi_scale_trans)
    look: dict[str, Any] = {"marker": "v", "ms": ARROW, "mew": 0}
    for mask, color in [(everywhere, shared), *zip(infinite & ~everywhere, colors, strict=True)]:
        if len(cells := np.flatnonzero(mask)):
            _, spaced = np.unique(cells * MOST_ARROWS // len(places), return_index=True)
            arrows = style.dot("", color, transform=foot, in_layout=False, **look)
            arrows.set_data(places[cells[spaced]], np.zeros(len(spaced)))
            ax.add_artist(arrows)
            style.add_legend(ax, [style.dot(rf"${symbol} = -\infty$", shared, **look)])


def _finish_exponents(ax: Axes, curves: list[np.ndarray], label: str) -> None:
    """Draw the line at zero, and set the y label, and limits that hold these curves and any arrows."""
    limits = [exponent_range(exponents, curve=True) for exponents in curves]
    low, high, infinite = np.min(limits), np.max(limits), np.isneginf(curves).any()
    margin = 0.06 * (high - low)
    ax.axhline(0, color="#808080", lw=0.5, zorder=1)
    ax.set(ylabel=label, ylim=(low - margin * (3 if infinite else 1), high + margin))
    if infinite and not np.isfinite(curves).any():  # Numbers would suggest exponents near zero.
        ax.set_yticks([low - 2 * margin, 0], ["$-\\infty$", "0"])
