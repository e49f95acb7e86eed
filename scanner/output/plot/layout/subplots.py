"""Laying out a figure: which slices of the result get a panel, where the panels stand, and their titles."""

import math
import string
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from scanner.output.plot.kinds import (
    MOST_PANELS,
    MOST_PORTRAITS,
    Panel,
    axes_shown,
    choose_kinds,
    kinds_of,
    over_sites,
    panels_of,
    shown_orbit,
    shown_replicates,
)
from scanner.output.plot.layout.legends import share_legend_and_colorbar
from scanner.output.plot.layout.size import Layout, first_panel_size, fit_figure
from scanner.output.plot.options import FigureSpec
from scanner.output.plot.panels.orbit_views import brief_verdict, draw_series, series_windows, verdict
from scanner.output.plot.parts import style
from scanner.output.plot.parts.data import (
    axes_of,
    chosen_values,
    directions_of,
    quantities_of,
    shown_variables,
    tables_of,
)
from scanner.output.plot.parts.labels import label_of, number, plain, relabelled, settings, symbol
from scanner.output.plot.parts.sites import space_in_brief

# The sizes of panels where no width is asked for, in inches.
PLANE = 3.0
PLANE_IN_ROW = 2.2
DIAGRAM = 5.4
SERIES = 0.8
"""The height of a series beneath its phase portrait."""

# What decides how much stands side by side in a given width, in sizes of the font.
MARGIN = 5
"""Taken by the ticks and the label of an axis."""
LEGEND = 11
LEAST_IN_ROW = 12
"""A panel of a row, with its share of the margins."""
LEAST_3D = 15
LEAST_ALONE = 20
"""A panel with margins of its own."""

LEAST_HEIGHT = 0.15
"""On a scale that a row shares, what each panel draws must fill this much of its height."""

TITLE_SETTINGS = 12
"""The most parameters, and the most starts, that a title gives. It says how many others there are."""
LONGEST_NAME = 300
"""In characters. A longer name would crowd out the panels, and ends in an ellipsis."""


def compose(
    dataset: xr.Dataset,
    kinds: str | Sequence[str] | None,
    figure: Figure,
    spec: FigureSpec,
    panels: Sequence[Panel] | None = None,
) -> Figure:
    """Draw these kinds, or the default ones, on an empty figure."""
    kinds = choose_kinds(dataset, kinds)
    dataset = relabelled(shown_replicates(dataset, kinds), spec.label)
    shown = axes_shown(dataset, kinds)
    small = kinds == ["phase"] or (kinds == ["pattern"] and dataset["regime"].size <= MOST_PORTRAITS)
    rows = _slices(dataset, shown, MOST_PORTRAITS if small else MOST_PANELS)
    rows = [[shown_orbit(part, kinds) for part in row] for row in rows]
    slices = [part for row in rows for part in row]
    panels = panels or panels_of(dataset if dataset["regime"].ndim else slices[0], kinds)
    arrange = _Arrangements(figure, spec)
    with style.paper_style(*spec.text_sizes):
        if over_sites(dataset, kinds):
            layout = arrange.patterns(rows, panels)
        elif shown == 1 or (kinds == ["series"] and len(rows) == 1):
            layout = arrange.stack(rows[0], panels)
        elif len(slices) > 1 and kinds in (["phase"], ["phase", "series"]):
            variables = shown_variables(dataset) if "series" in kinds else []
            layout = arrange.portraits(slices, panels[0], variables)
        elif len(slices) > 1:
            layout = arrange.rows(rows, panels)
        elif kinds == ["phase", "series"]:
            layout = arrange.orbit(slices[0], panels[0])
        else:
            layout = arrange.side_by_side(slices[0], panels)
        lines = _default_title(slices) if spec.title is None else map(plain, spec.title.splitlines())
        if wording := "\n".join(line for line in lines if line):
            figure.suptitle(wording)
        style.resize_dots(figure.axes, spec.dot_size)
        fit_figure(figure, layout, spec)
    return figure


class _Arrangements:
    """The arrangements of panels. Each method draws its panels, and returns their `Layout`."""

    def __init__(self, figure: Figure, spec: FigureSpec) -> None:
        self.figure, self.spec = figure, spec
        self.room = spec.width * 72 / spec.text_sizes[0] if spec.width else math.inf

    def _columns(self, count: int, least: float, most: int = MOST_PANELS) -> int:
        """How many of `count` panels stand abreast, so that the lines are about equally full."""
        fitting = max(1, int(min(most, self.room / least)))
        return math.ceil(count / math.ceil(count / fitting))

    def _legend_fits_beside(self, columns: int, legends: int = 1) -> bool:
        return self.room >= columns * LEAST_ALONE + legends * LEGEND

    def _grid(self, layout: Layout, heights: Sequence[float], widths: Sequence[float]) -> GridSpec:
        """Add the grid of subplots, on a figure near its final size: the panels size their dots by it."""
        margin = MARGIN * self.spec.text_sizes[0] / 72
        given = self.spec.width
        width, height = first_panel_size(layout, self.spec, given and 0.75 * given * widths[0] / sum(widths))
        self.figure.set_size_inches(
            given or (width / widths[0]) * sum(widths) + margin * (len(widths) + 2),
            (height / layout.height) * sum(heights) + margin * (len(heights) / 2 + 2),
        )
        return self.figure.add_gridspec(len(heights), len(widths), height_ratios=heights, width_ratios=widths)

    def _add(self, place: Any, panel: Panel, dataset: xr.Dataset, **options: Any) -> Axes:
        ax = self.figure.add_subplot(place, projection=panel.projection, label=panel.caption, **options)
        panel.draw(dataset, ax)
        return ax

    def _add_series(self, place: Any, dataset: xr.Dataset, variable: str, stretch: slice) -> Axes:
        draw = partial(draw_series, variable=variable, stretch=stretch)
        return self._add(place, Panel(draw, SERIES, kinds_of(dataset)["series"].caption), dataset)

    def stack(self, row: Sequence[xr.Dataset], panels: Sequence[Panel]) -> Layout:
        """Draw panels above one another on a shared axis, with a column for each slice."""
        heights = [max(panel.height, 1.6) if len(panels) == 1 else panel.height for panel in panels]
        columns = self._columns(len(row), LEAST_IN_ROW)
        layout = Layout(DIAGRAM if columns == 1 else PLANE_IN_ROW, heights[0], square=False)
        grid = self._grid(layout, heights * math.ceil(len(row) / columns), [1] * columns)
        drawn: list[list[Axes]] = []
        for level, panel in enumerate(panels):
            axes = []
            for index, part in enumerate(row):
                line, column = divmod(index, columns)
                above = drawn[0][index] if drawn else None
                axes.append(self._add(grid[line * len(panels) + level, column], panel, part, sharex=above))
            _label_first_of_line(axes, columns, same_scale=_share_ylim(axes))
            drawn.append(axes)
        _label_lowest(*zip(*drawn, strict=True))
        _title_slices(drawn[0], row, row)
        _add_panel_letters([ax for column in zip(*drawn, strict=True) for ax in column])
        self.figure.align_ylabels()

        explained: set[str] = set()
        for axes in drawn:
            host = axes[columns - 1]
            if len(row) > 1:
                share_legend_and_colorbar(axes, host)
            entries = style.pop_legend(host)
            style.set_legend(host, {label: entries[label] for label in entries if label not in explained})
            explained |= set(entries)
        return (
            layout if self._legend_fits_beside(columns) else layout._replace(legend_groups=[self.figure.axes])
        )

    def rows(self, rows: Sequence[Sequence[xr.Dataset]], panels: Sequence[Panel]) -> Layout:
        """Draw a row of slices for each kind. A row that is too long for the width goes on beneath."""
        columns = self._columns(len(rows[0]), LEAST_IN_ROW)
        lines = math.ceil(len(rows[0]) / columns)
        side = PLANE if len(rows[0]) == 2 else PLANE_IN_ROW
        blocks = [(panel, row) for panel in panels for row in rows]
        layout = Layout(side, side, square=True)
        grid = self._grid(layout, [side] * lines * len(blocks), [1] * columns)
        legend_groups = []
        for block, (panel, row) in enumerate(blocks):
            first = block * lines * columns
            axes = [self._add(grid[first + index], panel, part) for index, part in enumerate(row)]
            share_legend_and_colorbar(axes, axes[columns - 1])
            _title_slices(axes, row, [part for row in rows for part in row])
            # Planes share their limits; the panels of orbits do not.
            if panel.projection is None:
                _label_first_of_line(axes, columns, same_scale=len({ax.get_ylim() for ax in axes}) == 1)
            if axes[columns - 1].child_axes or not self._legend_fits_beside(columns):
                legend_groups.append(axes)
        _add_panel_letters(self.figure.axes)
        return layout._replace(legend_groups=legend_groups)

    def side_by_side(self, dataset: xr.Dataset, panels: Sequence[Panel]) -> Layout:
        """Draw one panel for each kind, two abreast."""
        columns = self._columns(len(panels), LEAST_ALONE, most=2)
        layout = Layout(PLANE, PLANE, square=True)
        grid = self._grid(layout, [PLANE] * math.ceil(len(panels) / columns), [1] * columns)
        axes = [self._add(grid[index], panel, dataset) for index, panel in enumerate(panels)]
        _add_panel_letters(axes)
        beside = self._legend_fits_beside(columns, legends=columns)
        legend_groups = []
        for first in range(0, len(axes), columns):
            line = [ax for ax in axes[first : first + columns] if ax.child_axes or not beside]
            legend_groups += [line] if _one_legend_holds_all(line) else [[ax] for ax in line]
        return layout._replace(legend_groups=legend_groups)

    def orbit(self, dataset: xr.Dataset, portrait: Panel) -> Layout:
        """Draw the phase portrait beside or above each variable's series: its beginning, and its end."""
        variables, stretches = shown_variables(dataset), series_windows(dataset)
        beside = self.room >= LEAST_ALONE + len(stretches) * (LEAST_IN_ROW + 2)
        if beside:
            height = max(PLANE, SERIES * len(variables))
            layout = Layout(PLANE, height, square=False)
            widths = [2.1 if portrait.projection else 1.4] + [1] * len(stretches)
            grid = self._grid(layout, [height / len(variables)] * len(variables), widths)
        else:
            layout = Layout(PLANE, 0.85 * PLANE, square=False)
            grid = self._grid(layout, [layout.height] + [SERIES] * len(variables), [1] * len(stretches))
        first = self._add(grid[:, 0] if beside else grid[0, :], portrait, dataset)
        columns: list[list[Axes]] = [[] for _ in stretches]
        for line, variable in enumerate(variables):
            for column, (title, stretch) in enumerate(stretches.items()):
                place = grid[line, 1 + column] if beside else grid[1 + line, column]
                ax = self._add_series(place, dataset, variable, stretch)
                ax.set(title="" if line else title, ylabel="" if column else ax.get_ylabel())
                columns[column].append(ax)
        _label_lowest(*columns)
        _add_panel_letters([first, *(column[0] for column in columns)])
        self.figure.align_ylabels(columns[0])
        return layout._replace(legend_groups=[[first]])

    def portraits(self, slices: Sequence[xr.Dataset], portrait: Panel, variables: Sequence[str]) -> Layout:
        """Draw each slice's phase portrait under its verdict, above a close-up of these variables."""
        most = MOST_PANELS if len(slices) <= MOST_PANELS else MOST_PANELS - 1
        columns = self._columns(len(slices), LEAST_3D if portrait.projection else LEAST_IN_ROW + 2, most)
        side = PLANE_IN_ROW * (1.25 if portrait.projection else 0.9)
        heights = [side, *[SERIES] * len(variables)]
        layout = Layout(side, side, square=not variables or bool(portrait.projection))
        grid = self._grid(layout, heights * math.ceil(len(slices) / columns), [1] * columns)
        tops = []
        for index, part in enumerate(slices):
            line, column = divmod(index, columns)
            tops.append(self._add(grid[line * len(heights), column], portrait, part))
            *_, end = series_windows(part).values()
            beneath = [
                self._add_series(grid[line * len(heights) + level, column], part, variable, end)
                for level, variable in enumerate(variables, 1)
            ]
            _label_lowest(beneath)
        share_legend_and_colorbar(tops, tops[columns - 1])
        _title_slices(tops, slices, slices)
        for ax, part in zip(tops, slices, strict=True):
            ax.set_title(f"{ax.get_title()}\n{brief_verdict(part)}")
        _add_panel_letters(tops)
        self.figure.align_ylabels([ax for ax in self.figure.axes if ax.name != "3d"])
        return layout._replace(legend_groups=[self.figure.axes])

    def patterns(
        self, rows: Sequence[Sequence[xr.Dataset]], panels: Sequence[Panel], own_scales: bool = False
    ) -> Layout:
        """Draw a column of panels for each slice of a lattice, or for each variable of a single one.

        With `own_scales`, each panel has room for a colorbar.
        """
        parts = [part for row in rows for part in row]
        stacks, alone = [panels] * len(parts), len(parts) == 1
        if alone and all(panel.variable for panel in panels):
            stacks = [[each for each in panels if each.variable == x] for x in shown_variables(parts[0])]
            parts *= len(stacks)
        count = len(parts) // len(rows)
        most = 3 if alone else MOST_PANELS if count <= MOST_PANELS else MOST_PANELS - 1
        aspect = stacks[0][0].aspect
        roomy = self._columns(count, LEAST_ALONE, most)
        columns = (
            roomy if alone or own_scales else self._columns(count, LEAST_IN_ROW + 2 * (not aspect), most)
        )
        width = PLANE_IN_ROW if columns > 2 else PLANE if aspect or columns == 2 else DIAGRAM
        width /= max(1, math.sqrt(aspect or 1))
        heights = [panel.aspect * width if panel.aspect else panel.height for panel in stacks[0]]
        layout, lines = Layout(width, heights[0], square=bool(aspect)), math.ceil(count / columns)
        grid = self._grid(layout, heights * lines * len(rows), [1] * columns)
        drawn = []
        for index, (part, stack) in enumerate(zip(parts, stacks, strict=True)):
            line, column = divmod(index % count, columns)
            top = (index // count * lines + line) * len(heights)
            drawn.append(
                [self._add(grid[top + level, column], each, part) for level, each in enumerate(stack)]
            )
        if not alone:
            for level in zip(*drawn, strict=True):
                _share_values(level, level[columns - 1], columns)
            if columns > roomy and any(ax.child_axes for column in drawn[: columns - 1] for ax in column):
                self.figure.clear()
                return self.patterns(rows, panels, own_scales=True)
            _title_slices([column[0] for column in drawn], parts, parts)
            for (ax, *_), part in zip(drawn, parts, strict=True):
                ax.set_title("\n".join([ax.get_title(), brief_verdict(part), *_measured(part, digits=3)]))
        _add_panel_letters([ax for column in drawn for ax in column])
        self.figure.align_ylabels()
        return layout._replace(legend_groups=[self.figure.axes])


def _share_values(row: Sequence[Axes], host: Axes, columns: int) -> None:
    """Give patterns one scale, of colours or heights, unless that would flatten one that is not uniform."""
    coloured = any(map(style.mappables, row))
    if coloured:
        limits = {ax: layer.get_clim() for ax in row for layer in style.mappables(ax)}
    else:
        limits = {ax: ax.get_ylim() for ax in row if ax.lines}
    ends = np.ravel(list(limits.values()) or [0, 1])
    heights = [high - low for ax, (low, high) in limits.items() if not style.notes_of(ax)]
    if min(heights, default=np.inf) >= LEAST_HEIGHT * np.ptp(ends):
        if coloured:
            share_legend_and_colorbar(row, host)
        for ax in () if coloured else limits:
            ax.set_ylim(ends.min(), ends.max())
    if len({ax.get_ylabel() for ax in row}) == 1:
        _label_first_of_line(row, columns, same_scale=len({ax.get_ylim() for ax in row}) == 1)


def _one_legend_holds_all(axes: Sequence[Axes]) -> bool:
    """Say whether one panel's legend has the entries of all, so that they may share it.

    Otherwise each keeps its own, since one colour may mean two things in two kinds of figure.
    """
    legends = [legend for ax in axes if (legend := ax.get_legend())]
    labels = [{text.get_text() for text in legend.get_texts()} for legend in legends]
    return set().union(*labels) in labels


def _label_first_of_line(axes: Sequence[Axes], columns: int, same_scale: bool) -> None:
    """Keep the y label, and on a shared scale the tick labels, only in the leftmost panels."""
    for ax in (ax for index, ax in enumerate(axes) if index % columns):
        ax.set_ylabel("")
        if same_scale:
            ax.tick_params(which="both", labelleft=False)
            ax.yaxis.get_offset_text().set_visible(False)


def _label_lowest(*columns: Sequence[Axes]) -> None:
    """Keep the x label and tick labels only in the lowest panel of each column."""
    for ax in (ax for column in columns for ax in column[:-1]):
        ax.set_xlabel("")
        ax.tick_params(which="both", labelbottom=False)
        ax.xaxis.get_offset_text().set_visible(False)


def _slices(dataset: xr.Dataset, shown: int, most: int) -> list[list[xr.Dataset]]:
    """Return rows of slices that have `shown` axes each.

    The panels keep the longest axes, and a swept one. The row runs along the next, through `most` evenly
    spread values if it has more. Any further axis is held at its middle value.
    """
    swept = tables_of(dataset).get("sweep", {}).get("axis")
    ranked = sorted(axes_of(dataset), key=lambda axis: (axis != swept, -dataset.sizes[axis]))
    dataset = dataset.isel({axis: dataset.sizes[axis] // 2 for axis in ranked[shown + 1 :]})
    # Along one axis, both directions of a sweep share a panel.
    parts = [dataset] if shown == 1 else list(directions_of(dataset).values())
    if len(ranked) == shown:
        return [parts]
    along, size = ranked[shown], dataset.sizes[ranked[shown]]
    picked = np.linspace(0, size - 1, min(size, most)).round().astype(int)
    return [[part.isel({along: index}) for index in picked] for part in parts]


def _share_ylim(row: Sequence[Axes]) -> bool:
    """Give the panels one vertical scale, unless that would flatten one of them. Say whether it was done."""
    limits = np.array([ax.get_ylim() for ax in row])
    if np.ptp(limits, axis=1).min() < LEAST_HEIGHT * np.ptp(limits):
        return False
    for ax in row:
        ax.set_ylim(limits.min(), limits.max())
    return True


def _add_panel_letters(axes: Sequence[Axes]) -> None:
    """Give each of several panels a letter, which hangs to the left, clear of the panel's title."""
    for index, ax in enumerate(axes if len(axes) > 1 else ()):
        repeats, place = divmod(index, len(string.ascii_lowercase))
        # A box in three dimensions, or a graph, has no margin to hang in, and empty corners instead.
        side = "left" if ax.name == "3d" or not (ax.get_ylabel() or ax.get_frame_on()) else "right"
        ax.set_title(f"({string.ascii_lowercase[place] * (repeats + 1)})", loc="left", ha=side)


def _title_slices(axes: Sequence[Axes], row: Sequence[xr.Dataset], slices: Sequence[xr.Dataset]) -> None:
    """Write above each panel the values that set it apart from the other slices."""
    common = _common_values(slices)
    for ax, part in zip(axes, row, strict=True):
        own = {name: value for name, value in chosen_values(part).items() if name not in common}
        ax.set_title(", ".join(settings(part, own)))


def _default_title(slices: Sequence[xr.Dataset]) -> list[str]:
    """Return the lines that name the model and its fixed values, and give a single orbit's verdict.

    The fixed starts are given for an orbit, and for a slice of starts, as of basins.
    """
    first = slices[0]
    tables = tables_of(first)
    scanned = tables.get("axes", {})
    parameters, starts = (
        {name: value for name, value in tables.get(table, {}).items() if name not in scanned}
        for table in ("parameters", "start")
    )
    # That a delayed value starts equal to its variable goes without saying.
    starts = {name: value for name, value in starts.items() if not name.startswith(f"{value}_lag")}
    if "trajectory" not in first.data_vars and not set(axes_of(first)) & set(tables.get("start", ())):
        starts = {}
    # Typed equations have no name unless they are given one.
    name = tables.get("name") or ("" if tables.keys() & {"map", "ode"} else first.attrs.get("model"))
    pieces = [plain(name[:LONGEST_NAME]) + "…" * (len(name) > LONGEST_NAME)] if name else []
    pieces += [*filter(None, [space_in_brief(first)]), *_orders(tables)]
    for noun, values in (("parameter", parameters), ("start", starts)):
        pieces += settings(first, values)[:TITLE_SETTINGS]
        if (more := len(values) - TITLE_SETTINGS) > 0:
            pieces.append(f"{more} more {noun}{'s' * (more > 1)}")
    lines = [",  ".join(pieces + settings(first, _common_values(slices)))]
    if len(slices) > 1 or axes_of(first):
        return lines
    return [*lines, verdict(first), ",  ".join(_measured(first))]


def _measured(cell: xr.Dataset, digits: int = 6) -> Iterator[str]:
    """Yield the value of each measure of a single orbit."""
    for each in quantities_of(cell):
        if each.missing and not cell[each.name].ndim:
            value, label = float(cell[each.name]), label_of(cell, each.name)
            yield f"{label}: {each.missing}" if math.isnan(value) else f"{label} = {number(value, digits)}"


def _orders(tables: Mapping[str, Any]) -> list[str]:
    """Say that the map is fractional, with its orders unless all are parameters, which are shown anyway."""
    if (order := tables.get("fractional", {}).get("order")) is None:
        return []
    orders = list(order.values()) if isinstance(order, Mapping) else [order]
    if all(isinstance(each, str) for each in orders) or len(orders) > TITLE_SETTINGS:
        return ["fractional"]
    words = (symbol(each) if isinstance(each, str) else f"{each:g}" for each in orders)
    return [f"fractional of order {', '.join(words)}"]


def _common_values(slices: Sequence[xr.Dataset]) -> dict[str, Any]:
    """Return the selected values that all the slices share."""
    first, *others = map(chosen_values, slices)
    return {name: value for name, value in first.items() if all(other[name] == value for other in others)}
