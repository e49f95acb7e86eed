"""Curves and colour maps of a user's measures, each on the scale that suits its function or its values."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from scanner.indicators.declaration import Quantity
from scanner.output.plot.panels.exponent_maps import plot_curves
from scanner.output.plot.parts import style
from scanner.output.plot.parts.cells import (
    Regions,
    along_axis,
    dot_size,
    hatch,
    paint,
    paint_regions,
    regime_regions,
    why_empty,
)
from scanner.output.plot.parts.data import axes_of, pinned, read, require
from scanner.output.plot.parts.labels import label_of
from scanner_kernels.regimes import Regime

COUNT_COLORS = ("#fff0dc", *style.PERIOD_COLORS)
"""From 0 on. A count has the colour that a period has."""
SAMPLED_CELLS = 2**20
"""Of all the slices in a row of panels, which decide their one scale."""
NEGLIGIBLE = 1e-30
"""A smaller value is a species on its way out, and no reason for a logarithmic scale."""
WIDE = 20
"""A logarithmic scale spans at least this factor."""
FAINT, MOSTLY_FAINT = 1e-2, 1 / 3
"""A scale is logarithmic if such a share of the values is below such a share of the large ones."""
TAIL_PERCENT, LONG_TAIL = 1, 3
"""So many values at each end may fall off the scale, if they would make it so many times longer."""
LEAST_SIDE = 0.1
"""Colours diverge from zero if each side of it spans at least this share of the other."""


class Scale(NamedTuple):
    """How the values of one measure are shown."""

    low: float
    high: float
    is_log: bool = False
    counts: bool = False
    signed: bool = False
    """Whether the sign is what matters, however small the values on one side of 0."""

    @property
    def diverges(self) -> bool:
        return min(-self.low, self.high) > (not self.signed) * LEAST_SIDE * max(-self.low, self.high)


def scale_for(values: np.ndarray, quantity: Quantity) -> Scale:
    """Choose the scale of a measure that has these finite values."""
    declared = quantity.plot and quantity.plot.scale
    if declared == "unit" or not values.size:
        return Scale(0, 1, counts=declared == "counts")
    are_counts = not declared and np.isin(values, range(len(COUNT_COLORS))).all()
    if declared == "counts" or are_counts:
        return Scale(values.min(), values.max(), counts=True)
    positive = values[values > NEGLIGIBLE]
    if declared not in ("linear", "signed") and positive.size and values.min() >= 0:
        low, high = _without_tails(np.log(positive))
        faint = np.mean(positive < FAINT * np.percentile(positive, 100 - TAIL_PERCENT))
        if high - low > np.log(WIDE) and (declared or faint > MOSTLY_FAINT):
            return Scale(np.exp(low), np.exp(high), is_log=True)
    low, high = _without_tails(values)
    if high - low <= style.CONSTANT_TOLERANCE * abs(low):
        return Scale(low - (abs(low) / 20), high + (abs(low) / 20 or 1))
    return Scale(low, high, signed=declared == "signed")


def _without_tails(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value, unless a few lie so far out that they would flatten the rest."""
    low, high = np.percentile(values, [TAIL_PERCENT, 100 - TAIL_PERCENT])
    reach = LONG_TAIL * (high - low) if high - low > style.CONSTANT_TOLERANCE * abs(low) else np.inf
    least, most = values.min(), values.max()
    return float(least if least >= low - reach else low), float(most if most <= high + reach else high)


def draw_measure(dataset: xr.Dataset, ax: Axes, quantity: Quantity, whole: xr.Dataset) -> None:
    """Draw a measure as a curve along one axis, or in colours over a plane. It may be a slice of `whole`."""
    name = quantity.name
    require(dataset, name)
    cells = sample = read(dataset, (name, "doubt"))
    if whole["regime"].size > dataset["regime"].size:
        sample = read(whole, (name,), round(SAMPLED_CELLS ** (1 / len(axes_of(whole)))))
    values = _computed(sample, name)
    scale = scale_for(values[np.isfinite(values)], quantity)
    if len(axes_of(dataset)) == 1:
        _draw_curve(dataset, ax, quantity, scale)
    else:
        _paint_plane(cells, ax, quantity, scale)


def _computed(cells: xr.Dataset, name: str) -> np.ndarray:
    return cells[name].astype(float).where(cells["regime"] != Regime.PENDING).values


def _draw_curve(dataset: xr.Dataset, ax: Axes, quantity: Quantity, scale: Scale) -> None:
    name, label = quantity.name, label_of(dataset, quantity.name)
    parts, (places, *_), colors = zip(*along_axis(dataset, ax, (name, "doubt"), label), strict=True)
    curves = np.stack([_computed(cells, name) for cells in parts])
    if scale.counts:
        for counts, color in zip(curves, colors, strict=True):
            size = style.weight(color) * max(1.5, dot_size(ax, len(places)))
            ax.plot(places, counts, "o", ms=size, mew=0, color=color)
        ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        margin = max(0.5, scale.high / 20)
        ax.set_ylim(min(scale.low, 1) - margin, max(scale.high, 1) + margin)
    else:
        # What is too small for a logarithmic scale runs along its foot.
        span = 0 if scale.is_log else scale.high - scale.low
        plot_curves(ax, places, np.maximum(curves, scale.low) if scale.is_log else curves, colors, span)
        ax.set_yscale("log" if scale.is_log else "linear")
        to_height = ax.yaxis.get_transform()
        foot, top = to_height.transform([scale.low, scale.high])
        ax.set_ylim(*to_height.inverted().transform([foot - (top - foot) / 20, top + (top - foot) / 20]))
    if scale.signed and scale.diverges:
        ax.axhline(0, color=style.FAINT, lw=0.6, zorder=1)
    ax.set_ylabel(label)


def _paint_plane(cells: xr.Dataset, ax: Axes, quantity: Quantity, scale: Scale) -> None:
    values, label = _computed(cells, quantity.name), label_of(cells, quantity.name)
    missing = np.isnan(values)
    if missing.all():
        style.add_note(ax, why_empty(cells, label))
    elif not scale.counts:
        paint_colours(cells, ax, values, label, scale)
    # Beside distinct colours there is room to say which kind of attractor has no count.
    regimes = [*style.NO_ATTRACTOR, *style.APERIODIC] if scale.counts else style.NO_ATTRACTOR
    gaps = [(category, mask & missing) for category, mask in regime_regions(cells, regimes)]
    counts = _count_regions(values, label) if scale.counts else []
    paint_regions(cells, ax, [*counts, (style.Category(quantity.missing, "white"), missing), *gaps])
    if (held := pinned(cells).values & ~missing).any():
        hatch(cells, ax, held, "////")
        style.add_legend(ax, [style.Category("pinned", "none", "////").patch()])


def _count_regions(values: np.ndarray, label: str) -> Regions:
    most = len(COUNT_COLORS) - 1
    named = [(style.Category(f"{label} = {n}", color), values == n) for n, color in enumerate(COUNT_COLORS)]
    return [*named, (style.Category(f"{label} > {most}", style.OTHER_PERIODS), values > most)]


def paint_colours(cells: xr.Dataset, ax: Axes, values: np.ndarray, label: str, scale: Scale) -> None:
    """Colour a plane on a continuous scale, and give it a colorbar."""
    low, high, colors = scale.low, scale.high, "viridis"
    norm = LogNorm(low, high) if scale.is_log else Normalize(low, high)
    if scale.diverges:
        norm, colors = TwoSlopeNorm(0, low, high), "RdBu_r"
    slack = style.CONSTANT_TOLERANCE * np.abs([low, high])
    beyond = (values < low - slack[0]).any(), (values > high + slack[1]).any()
    # Matplotlib would take an infinite value, or 0 on a logarithmic scale, for a missing one.
    layer = paint(cells, ax, np.clip(values, low, high), colors, norm)
    style.add_colorbar(ax, layer, label, style.extension(*beyond))
