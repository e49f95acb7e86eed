"""Legends and colorbars that several panels share."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, ScaledTranslation, blended_transform_factory

from scanner.output.plot.layout.text_wrap import USABLE_WIDTH, wrap
from scanner.output.plot.parts import style

GAP = 3 / 72
"""Inches between the label of an axis and the legend under it."""


class _Spacer(Artist):
    """Keeps `depth` inches free beneath a panel, when matplotlib lays the figure out again.

    Its layout would take a legend that is wider than its own panel for a reason to shrink that panel. It sees
    this instead, which has the legend's depth and no width to speak of.
    """

    def __init__(self, depth: float) -> None:
        super().__init__()
        self.depth = depth

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        ax: Any = self.axes
        return Bbox.from_bounds(ax.bbox.x0, ax.bbox.y0 - self.depth * ax.figure.dpi, 1, 1)


class SharedLegend:
    """One legend beneath a group of panels, in as many columns as their width allows.

    It takes over the panels' own legends. It belongs to the last panel, and is centred under all.
    """

    def __init__(self, group: Sequence[Axes]) -> None:
        self._group, self.host = group, group[-1]
        self._entries = {label: handle for ax in group for label, handle in style.pop_legend(ax).items()}

    def place(self, overhangs: Mapping[Axes, np.ndarray]) -> float:
        """Set the legend under the panels as they stand, and return the inches that it reaches below them.

        `overhangs` are those of `PanelGrid.measure`.
        """
        if not self._entries:
            return 0
        host, figure = self.host, self.host.figure
        boxes = {ax: _with_overhang(ax, overhang) for ax, overhang in overhangs.items()}
        # Other panels in the same columns may have labels that reach further out.
        span = Bbox.union([box for ax, box in boxes.items() if _columns_of([ax]) <= _columns_of(self._group)])
        drop = (host.bbox.y0 - min(boxes[ax].y0 for ax in self._group)) / figure.dpi + GAP
        under = blended_transform_factory(
            figure.transFigure, host.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans)
        )
        place: dict[str, Any] = {"loc": "upper center", "bbox_transform": under}
        place["bbox_to_anchor"] = (span.intervalx.mean() / figure.bbox.width, 0)
        legend = style.make_legend(host, self._entries, ncols=self._columns(span.width), **place)
        for text in legend.get_texts():
            wrap(text, text.get_text(), span.width - self._handle_width())
        legend.set_in_layout(False)

        depth = drop + legend.get_window_extent().height / figure.dpi
        host.add_artist(_Spacer(depth)).set_clip_on(False)
        return depth - (host.bbox.y0 - _with_overhang(host, np.zeros(4)).y0) / figure.dpi

    def _handle_width(self) -> float:
        """The pixels that each column takes besides its text."""
        sizes = sum(style.LEGEND_SPACING[part] for part in ("handlelength", "handletextpad", "columnspacing"))
        return sizes * style.small_text() * self.host.figure.dpi / 72

    def _columns(self, room: float) -> int:
        """The fewest columns that make the fewest lines."""
        texts = style.make_legend(self.host, self._entries).get_texts()
        widths = np.array([text.get_window_extent().width for text in texts]) + self._handle_width()
        for lines in range(1, len(widths)):
            count = -(-len(widths) // lines)
            if sum(column.max() for column in np.array_split(widths, count)) <= USABLE_WIDTH * room:
                return count
        return 1


def _with_overhang(ax: Axes, overhang: np.ndarray) -> Bbox:
    """Return the pixels of the place that the panel was given, and so many inches more on each side."""
    figure: Any = ax.figure
    place = ax.get_position(original=True).transformed(figure.transFigure)
    return Bbox.from_extents(*place.extents + overhang * [-1, -1, 1, 1] * figure.dpi)


def _columns_of(axes: Sequence[Any]) -> set[int]:
    return {column for ax in axes for column in ax.get_subplotspec().colspan}


def share_legend_and_colorbar(row: Sequence[Axes], host: Axes) -> None:
    """Give the panels one colour scale with one colorbar, and one legend, which belong to `host`."""
    layers = [layer for ax in row for layer in style.mappables(ax)]
    entries = {label: handle for ax in row for label, handle in style.pop_legend(ax).items()}
    if layers:
        low, high = min(layer.norm.vmin for layer in layers), max(layer.norm.vmax for layer in layers)
        label = layers[0].colorbar.ax.get_ylabel()
        ends = {layer.colorbar.extend for layer in layers}
        extend = style.extension(*(not ends.isdisjoint([end, "both"]) for end in ("min", "max")))
        for layer in layers:
            layer.colorbar.remove()
            layer.set_clim(low, high)
        style.add_colorbar(host, layers[-1], label, extend)
    entries = dict(sorted(entries.items(), key=lambda entry: _entry_order(*entry)))
    style.set_legend(host, entries, beneath=bool(layers))


def _entry_order(label: str, handle: Artist) -> tuple[int, float]:
    """Sort numbered categories first, then the regimes in their order, then the rest as they came."""
    if isinstance(handle, Line2D) and " = " in label:  # A curve for one value, which may be a whole number.
        return 2, 0
    if counted := re.fullmatch(r"(?:period|.+ =|.+(?= >)) (> )?(\d+)|(\d+) .*", label):
        return 0, int(counted[2] or counted[3]) + (0.5 if counted[1] else 0)
    regimes = [category.label for category in style.REGIMES.values()]
    regimes.insert(regimes.index("chaotic") + 1, style.HYPERCHAOTIC.label)
    return (1, regimes.index(label)) if label in regimes else (2, 0)
