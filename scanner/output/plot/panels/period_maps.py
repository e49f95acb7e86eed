"""Maps of each cell's regime and period."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from scanner.errors import InputError
from scanner.output.plot.overlays.stable_gains import draw_stable_gains
from scanner.output.plot.parts import style
from scanner.output.plot.parts.cells import (
    Regions,
    along_axis,
    bands_of,
    dot_size,
    hatch,
    paint_regions,
    regime_regions,
    why_empty,
)
from scanner.output.plot.parts.data import (
    axes_of,
    directions_of,
    forcing_period,
    read,
    require,
    site_dims,
    undelayed,
)
from scanner.output.plot.parts.labels import label_of
from scanner.output.plot.parts.sites import uniform_cells
from scanner_kernels.regimes import Regime

LOST_HATCHES = ("////", "\\\\\\\\", "||||", "----")
"""For the first variables that die out somewhere."""
UNIFORM_HATCH = "...."


def draw_regime(dataset: xr.Dataset, ax: Axes) -> None:
    """Colour each cell by its regime. With a spectrum, hyperchaos stands apart.

    Along one axis, each direction of a sweep has a band of its own.
    """
    bands = bands_of(dataset)
    for part in bands.values():
        _paint_regimes(part, ax)
        _hatch_lost(part, ax)
        _hatch_uniform(part, ax)
    draw_stable_gains(dataset, ax)
    if len(bands) > 1:
        ax.axhline(0.5, color="white", lw=1, zorder=0.7)
        ax.set(ylim=(0, 1), yticks=[0.75, 0.25], yticklabels=list(bands), ylabel="swept")
        ax.tick_params(left=False)
    elif len(axes_of(dataset)) == 1:
        ax.set(yticks=[], ylabel="regime")


def _paint_regimes(dataset: xr.Dataset, ax: Axes) -> None:
    cells = read(dataset, ())
    regions = list(regime_regions(cells, style.REGIMES))
    if dataset.sizes.get("exponent", 0) > 1 and {"lyapunov", "mle_error"} <= set(dataset.data_vars):
        second = read(dataset.isel(exponent=1), ("lyapunov", "mle_error"))
        expanding = (second["regime"] == Regime.CHAOTIC) & (second["lyapunov"] > second["mle_error"])
        after_chaos = list(style.REGIMES).index(Regime.CHAOTIC) + 1
        regions.insert(after_chaos, (style.HYPERCHAOTIC, expanding.values))
    paint_regions(cells, ax, regions)


def draw_period(dataset: xr.Dataset, ax: Axes, periods: Sequence[int] | None = None) -> None:
    """Colour each cell of a plane by its period, or plot the period along one axis."""
    require(dataset, "period")
    if len(axes_of(dataset)) == 1:
        _draw_period_line(dataset, ax)
    else:
        cells, unit = read(dataset, ("period",)), forcing_period(dataset)
        regions = period_regions(cells["regime"].values, cells["period"].values, periods, unit)
        paint_regions(cells, ax, [*regions, *regime_regions(cells)])
        _hatch_lost(dataset, ax)
        _hatch_uniform(dataset, ax)
    draw_stable_gains(dataset, ax)


def period_regions(
    regime: np.ndarray, period: np.ndarray, periods: Sequence[int] | None = None, unit: int = 1
) -> Regions:
    """Sort attractors by period. Each of `periods` has a colour of its own, the same in every figure.

    By default they are the first multiples of `unit`, the period of the forcing.
    """
    colors = style.PERIOD_COLORS
    rest = f"period > {unit * len(colors)}" if periods is None else "other periods"
    periods = range(unit, unit * len(colors) + 1, unit) if periods is None else periods
    if len(periods) > len(colors):
        raise InputError(f"periods lists {len(periods)} values, but {len(colors)} colours can be told apart.")
    periodic = regime == Regime.PERIODIC
    others = Regime.QUASIPERIODIC, Regime.ENTRAINED, Regime.CHAOTIC, Regime.UNDECIDED
    named = zip(periods, colors, strict=False)
    return [
        *((style.Category(f"period {n}", color), periodic & (period == n)) for n, color in named),
        (style.Category(rest, style.OTHER_PERIODS), periodic & ~np.isin(period, periods)),
        *((style.REGIMES[each], regime == each) for each in others),
    ]


def _draw_period_line(dataset: xr.Dataset, ax: Axes) -> None:
    longest = 0
    for cells, places, color in along_axis(dataset, ax, ("period",), "cycle"):
        period = cells["period"].where(cells["regime"] == Regime.PERIODIC).values
        size = style.weight(color) * max(1.5, dot_size(ax, len(places)))
        ax.plot(places, period, "o", ms=size, mew=0, color=color)
        longest = np.nanmax(period, initial=longest)
    ax.set_yscale("log", base=2)
    ax.yaxis.set(major_formatter="{x:g}", minor_locator=NullLocator())
    ax.set(ylabel="period", ylim=(0.8, 1.25 * max(2, longest)))
    if not longest:
        style.add_note(ax, why_empty(cells, "cycle"))
    if len(directions_of(dataset)) == 1:
        paint_regions(cells, ax, regime_regions(cells, style.APERIODIC))


def _hatch_uniform(dataset: xr.Dataset, ax: Axes) -> None:
    """Stipple where all the sites of a lattice end alike, which neither regime nor period tells."""
    if not site_dims(dataset) or "final_state" not in dataset.data_vars:
        return
    cells = read(dataset.assign(final_state=uniform_cells(dataset)), ("final_state",))
    if (mask := cells["final_state"].values & ~np.isin(cells["regime"].values, style.NO_ATTRACTOR)).any():
        hatch(cells, ax, mask, UNIFORM_HATCH, "#707070")
        style.add_legend(ax, [style.Category("uniform in space", "none", UNIFORM_HATCH).patch()])


def _hatch_lost(dataset: xr.Dataset, ax: Axes) -> None:
    """Hatch where a species has died out and others live on."""
    if "lost" not in dataset.data_vars:
        return
    cells = read(dataset, ("lost",))
    alive = ~np.isin(cells["regime"].values, style.NO_ATTRACTOR)
    masks = {name: alive & (cells["lost"].sel(variable=name).values == 1) for name in undelayed(cells)}
    lost = [name for name, mask in masks.items() if mask.any()]
    for index, name in enumerate(lost):
        # By the variable's place where that is unambiguous, so that the panels of a row agree.
        place = list(masks).index(name) if len(masks) <= len(LOST_HATCHES) else index
        pattern = LOST_HATCHES[place % len(LOST_HATCHES)]
        hatch(cells, ax, masks[name], pattern, "white")
        key = style.Category(f"{label_of(dataset, name)} lost", "#808080", pattern).patch()
        key.set_edgecolor("white")
        style.add_legend(ax, [key])
