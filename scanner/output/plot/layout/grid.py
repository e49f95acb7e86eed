"""Placing the panels of a grid, with margins that hold their labels and legends.

Matplotlib's constrained layout shares out a figure of a given size, so it must measure everything again until
the panels stop moving. Here the panels have their sizes first, and the figure follows from one measurement.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

ACROSS_PAD, UPRIGHT_PAD = 4 / 72, 2.5 / 72
"""In inches, on each side of a panel with its labels and legend."""


class Tracks:
    """The columns of a grid from the left, or its rows from the top. Lengths are in inches."""

    def __init__(self, ratios: Any, pad: float) -> None:
        self._ratios, self._pad = np.array(ratios, float), pad
        self.unit = 1.0
        """The length of a track whose ratio is 1."""
        self.clear_margins()

    def __len__(self) -> int:
        return len(self._ratios)

    def clear_margins(self) -> None:
        self._before, self._after = np.full((2, len(self._ratios)), self._pad)

    def make_room(self, span: range, before: float = 0, after: float = 0) -> None:
        """Widen the margins for a panel that covers these tracks, and reaches so far beyond them."""
        self._before[span[0]] = max(self._before[span[0]], before + self._pad)
        self._after[span[-1]] = max(self._after[span[-1]], after + self._pad)

    def even_out(self, span: range) -> None:
        """Give these tracks equal gaps, as suits those beside a panel that covers them all."""
        for margins in (self._before[span.start + 1 : span.stop], self._after[span.start : span.stop - 1]):
            margins[:] = margins.max(initial=0)

    def stretch_margins(self, total: float) -> None:
        """Share among the margins the little that the tracks lack of this total, or have beyond it."""
        spare = (total - self.total()) / (2 * len(self._ratios))
        self._before, self._after = self._before + spare, self._after + spare

    def total(self) -> float:
        return float((self._before + self.unit * self._ratios + self._after).sum())

    def ends(self, span: range) -> tuple[float, float]:
        """Where a panel that covers these tracks begins and ends."""
        stops = np.cumsum(self._before + self.unit * self._ratios + self._after) - self._after
        return stops[span[0]] - self.unit * self._ratios[span[0]], stops[span[-1]]

    def length(self, span: range, unit: float) -> float:
        """The length that a panel over these tracks would have with this unit."""
        start, stop = self.ends(span)
        return stop - start + (unit - self.unit) * self._ratios[span].sum()

    def unit_for(self, span: range, length: float) -> float:
        """The unit at which a panel over these tracks has this length."""
        return float((length - self.length(span, 0)) / self._ratios[span].sum())

    def unit_filling(self, total: float) -> float:
        """The unit at which all tracks with their margins have this length."""
        return float(self.unit + (total - self.total()) / self._ratios.sum())


class PanelGrid:
    """The panels of a figure, which all belong to one `GridSpec`."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        places: dict[Axes, Any] = {ax: ax.get_subplotspec() for ax in figure.axes}
        self.spans = {ax: (place.colspan, place.rowspan) for ax, place in places.items()}
        """The columns and the rows that each panel covers."""
        grid = places[figure.axes[0]].get_gridspec()
        self.columns = Tracks(grid.get_width_ratios(), ACROSS_PAD)
        self.rows = Tracks(grid.get_height_ratios(), UPRIGHT_PAD)

    def place(self, heading: float = 0) -> None:
        """Size the figure, and move the panels to their places, with `heading` inches free above them."""
        # A width that the sum has left a last bit short would lose a column of pixels.
        width, foot = round(self.columns.total(), 12), self.rows.total()
        self._figure.set_size_inches(width, foot + heading)
        for ax, (columns, rows) in self.spans.items():
            (left, right), (top, bottom) = self.columns.ends(columns), self.rows.ends(rows)
            corners = np.array([[left, foot - bottom], [right, foot - top]])
            ax.set_position(Bbox(corners / (width, foot + heading)))
            ax.set_in_layout(True)  # A position would take it out, and a layout engine may still follow.

    def measure(self) -> Mapping[Axes, np.ndarray]:
        """Fit the margins to the panels as they stand.

        Returns:
            The inches that each panel's labels and legend reach beyond it: left, bottom, right and top.
        """
        figure, overhangs = self._figure, {}
        self.columns.clear_margins()
        self.rows.clear_margins()
        for ax, (columns, rows) in self.spans.items():
            # A panel of fixed proportions may be smaller than its place.
            place = ax.get_position(original=True).transformed(figure.transFigure)
            whole = _extent(ax)
            overhangs[ax] = np.subtract(whole.extents, place.extents) * [-1, -1, 1, 1] / figure.dpi
            left, bottom, right, top = overhangs[ax]
            self.columns.make_room(columns, left, right)
            self.rows.make_room(rows, top, bottom)
        for columns, rows in self.spans.values():
            self.columns.even_out(columns)
            self.rows.even_out(rows)
        return overhangs


def _extent(ax: Axes) -> Bbox:
    """Return the box round a panel with its labels and legend."""
    if ax.name != "3d":
        return ax.get_tightbbox(for_layout_only=True) or ax.bbox
    # Its labels have no places until it is drawn, and `fit_3d` then keeps them inside the panel.
    ax.set_axis_off()
    box = ax.get_tightbbox(for_layout_only=True) or ax.bbox
    ax.set_axis_on()
    return box
