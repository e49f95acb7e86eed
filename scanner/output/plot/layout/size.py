"""Bringing a drawn figure to its printed size.

The width is given, or else the size of a panel, and the rest follows from what the labels and legends turn
out to need.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

from scanner.errors import InputError
from scanner.output.plot.layout.grid import ACROSS_PAD, UPRIGHT_PAD, PanelGrid
from scanner.output.plot.layout.legends import SharedLegend
from scanner.output.plot.layout.text_wrap import wrap
from scanner.output.plot.layout.ticks import (
    fit_3d,
    freeze_axes,
    thin_ticks,
    tick_spacing,
    use_plain_formatters,
)
from scanner.output.plot.options import PER_INCH, FigureSpec
from scanner.output.plot.parts import style

MOST_PASSES = 8
FREE_PASSES = 2
"""After these, a text that could just save a line keeps it, or it might break and join for ever."""
MOST_LINES = 2.4
"""A panel is made taller if its upright label would fill more lines than this."""
SIZE_TOLERANCE = 0.04
"""Of a panel's side. A panel that is square to this share looks square."""
SPARE_WIDTH = (-ACROSS_PAD / 4, ACROSS_PAD)
"""In inches, for each column: the least and the most of a given width that may be left to the margins."""
LETTER_WIDTH = 1.7
"""The width of a panel's letter, in sizes of the font."""
LEAST_PANEL = 4
"""The width of the narrowest panel that can show anything, in sizes of the font."""


class Layout(NamedTuple):
    """What an arrangement of panels asks of the figure's size and of its legends."""

    width: float
    height: float
    """Of the first panel, in inches, where no width is asked for."""
    square: bool
    """Whether the height keeps in proportion to the width. Else it changes less, to leave labels room."""
    legend_groups: Sequence[Sequence[Axes]] = ()
    """Groups of panels whose legends become one, beneath the group. The last panel is the lowest."""


def fit_figure(figure: Figure, layout: Layout, spec: FigureSpec) -> None:
    """Size the figure, break its texts and thin its ticks until nothing overlaps.

    Unless the figure has a layout engine, that is final.
    """
    for ax in figure.axes:
        use_plain_formatters(ax)
        _skip_needless_extents(ax)
    legends = [SharedLegend(group) for group in layout.legend_groups]
    grid = PanelGrid(figure)
    with tick_spacing(spec.text_sizes[1]):
        overhangs = _fit_panels(figure, grid, layout, spec)
        if figure.get_layout_engine() is None:
            for ax in figure.axes:
                freeze_axes(ax)
    if spec.width:
        grid.columns.stretch_margins(spec.width)
    grid.place()
    if min(ax.bbox.width for ax in figure.axes) * 72 / figure.dpi < LEAST_PANEL * spec.text_sizes[1]:
        raise _no_room(figure, spec)
    for legend in legends:
        grid.rows.make_room(grid.spans[legend.host][1], after=legend.place(overhangs))
    _place_under_title(figure, grid)


def keep_fitted(figure: Figure) -> None:
    """Let matplotlib lay the figure out again whenever it is drawn, since its owner may change it."""
    padding = {"w_pad": ACROSS_PAD, "h_pad": UPRIGHT_PAD, "wspace": 0, "hspace": 0}
    figure.set_layout_engine(ConstrainedLayoutEngine(**padding))  # type: ignore[arg-type]


def _fit_panels(
    figure: Figure, grid: PanelGrid, layout: Layout, spec: FigureSpec
) -> Mapping[Axes, np.ndarray]:
    """Find the sizes of the panels and their margins, and return the last `PanelGrid.measure`.

    Without a width that takes one pass. With one, the panels are first tried at an estimated size.
    """
    first, texts = figure.axes[0], _WrappedTexts(figure)
    estimate = first.get_position(original=True).width * figure.get_figwidth() if spec.width else None
    units = _units(grid, first_panel_size(layout, spec, estimate), texts)
    for count in range(1, MOST_PASSES + 1):
        grid.columns.unit, grid.rows.unit = units
        grid.place()
        texts.fit(only_tighter=count > FREE_PASSES)
        overhangs = grid.measure()
        units = _units(grid, first_panel_size(layout, spec, _width_left(figure, grid, spec)), texts)
        near = np.allclose(units, (grid.columns.unit, grid.rows.unit), rtol=SIZE_TOLERANCE, atol=0)
        # Ticks wait for the final size, since those that are dropped do not come back.
        if (near or count == MOST_PASSES) and not _fit_ticks(figure) and near and _fills_width(grid, spec):
            return overhangs
    grid.columns.unit, grid.rows.unit = units
    return overhangs


def _units(grid: PanelGrid, first_size: np.ndarray, texts: "_WrappedTexts") -> tuple[float, float]:
    """Return the units of the columns and the rows that give the first panel this size, or a taller one."""
    columns, rows = next(iter(grid.spans.values()))
    needed = (grid.rows.unit_for(grid.spans[ax][1], least) for ax, least in texts.least_heights.items())
    upright = max([grid.rows.unit_for(rows, first_size[1]), *needed])
    return grid.columns.unit_for(columns, first_size[0]), upright


def _width_left(figure: Figure, grid: PanelGrid, spec: FigureSpec) -> float | None:
    """Return the inches that the margins leave the first panel of a given width."""
    if not spec.width:
        return None
    unit = grid.columns.unit_filling(spec.width)
    # Labels that are too wide for one size of panel may yet be broken or thinned for a smaller one.
    return grid.columns.length(grid.spans[figure.axes[0]][0], unit if unit > 0 else grid.columns.unit / 2)


def _fills_width(grid: PanelGrid, spec: FigureSpec) -> bool:
    if not spec.width:
        return True
    spare = (spec.width - grid.columns.total()) / len(grid.columns)
    return SPARE_WIDTH[0] <= spare <= SPARE_WIDTH[1]


def _place_under_title(figure: Figure, grid: PanelGrid) -> None:
    """Break the title to the figure's width, and add its height to the figure's."""
    heading = 0.0
    for title in figure.texts:
        wrap(title, title.get_text(), figure.bbox.width - 2 * UPRIGHT_PAD * figure.dpi)
        heading = title.get_window_extent().height / figure.dpi + 2 * UPRIGHT_PAD
        title.set_y(1 - UPRIGHT_PAD / (grid.rows.total() + heading))
    grid.place(heading)


def _skip_needless_extents(ax: Axes) -> None:
    """Leave out of the layout the spines and titles that cannot affect it.

    Matplotlib finds the ticks anew for each one that it measures, which is half of a layout's time.
    """
    if ax.name == "3d":
        return
    for side, spine in ax.spines.items():
        axis = {"bottom": ax.xaxis, "left": ax.yaxis}.get(side)
        spine.set_in_layout(axis is not None and not axis.get_ticklabels())  # Numbers reach further out.
    parts: list[Any] = [ax, *ax.child_axes]
    if not any(map(_has_offset, parts)):  # which a title would have to make way for
        ax.set_title(ax.get_title(), y=1)


def _has_offset(ax: Axes) -> bool:
    """Whether a factor or an offset that the upright ticks share stands above this panel or colorbar."""
    formatter = ax.yaxis.get_major_formatter()
    formatter.set_locs(list(ax.get_yticks()))
    return bool(formatter.get_offset())


def _no_room(figure: Figure, spec: FigureSpec) -> InputError:
    return InputError(
        f"In {figure.get_figwidth() * PER_INCH['cm']:.3g} cm, text of {spec.text_sizes[0]:g} points leaves "
        "the panels no room. Give a greater width or a smaller font size."
    )


class _WrappedTexts:
    """The titles, labels and notes of the panels, which are broken into lines."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self.least_heights = {
            ax: max(part.yaxis.label.get_window_extent().height for part in (ax, *ax.child_axes))
            / (MOST_LINES * figure.dpi)
            for ax in figure.axes
            if ax.name != "3d"
        }
        """In inches, of the panels that have an upright label."""
        self._wordings = {text: text.get_text() for text in self._max_widths()}

    def fit(self, only_tighter: bool) -> None:
        """Fit each to its panel as that now is."""
        for text, room in self._max_widths().items():
            before = text.get_text()
            wrap(text, self._wordings[text], room)
            if only_tighter and text.get_text().count("\n") == before.count("\n") - 1:
                text.set_text(before)

    def _max_widths(self) -> dict[Text, float]:
        """The pixels that each text may take."""
        figure = self._figure
        overhang = 2 * UPRIGHT_PAD * figure.dpi
        widths: dict[Text, float] = {}
        for ax in figure.axes:
            width, height = ax.bbox.width, max(ax.bbox.height, self.least_heights.get(ax, 0) * figure.dpi)
            letter = (
                LETTER_WIDTH * float(ax.title.get_fontsize()) * figure.dpi / 72 if ax.get_title("left") else 0
            )
            widths[ax.title] = width - letter * (2 if ax.name == "3d" or not ax.get_frame_on() else 1)
            widths |= dict.fromkeys(style.notes_of(ax), 0.9 * width)
            if ax.name == "3d":
                across, deep, up = (getattr(ax, f"{side}axis").label for side in "xyz")
                widths |= {across: 0.45 * width, deep: 0.4 * width, up: 0.6 * height}
            else:
                widths[ax.xaxis.label] = width + overhang
                widths |= {part.yaxis.label: height + overhang for part in (ax, *ax.child_axes)}
        return widths


def _fit_ticks(figure: Figure) -> bool:
    """Thin the ticks of every panel and colorbar, and say whether that changed the room that any needs."""
    changed: list[bool] = []
    for ax in figure.axes:
        if ax.name == "3d":
            fit_3d(ax)
        else:
            parts: list[Any] = [ax, *ax.child_axes]
            changed += map(thin_ticks, parts)
    return any(changed)


def first_panel_size(layout: Layout, spec: FigureSpec, width: float | None) -> np.ndarray:
    """Return the inches of the first panel, if it has this width or is free to choose."""
    text = spec.text_sizes[0] / FigureSpec().text_sizes[0]
    width = width or layout.width * max(1, text)
    scale = width / layout.width
    return np.array([width, layout.height * (scale if layout.square else max(np.sqrt(scale), 0.85 * text))])
