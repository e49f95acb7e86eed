"""The explorer's window, driven by matplotlib's own events, and its toolbar's readout of a cell."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseButton, MouseEvent
from matplotlib.backend_tools import Cursors
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from scanner.api import result_of
from scanner.description.layout import affordable_states
from scanner.description.spans import Span
from scanner.errors import InputError, ScannerError, listing
from scanner.indicators.samples import DIAGRAM_SAMPLES
from scanner.models.catalog import ModelLike
from scanner.output.explorer.redrawing import LayoutOnChange, show_at_once
from scanner.output.plot.kinds import choose_kinds, kinds_of, panels_of, shown_replicates
from scanner.output.plot.layout.ticks import fit_3d
from scanner.output.plot.panels.orbit_views import draw_series, series_windows, verdict
from scanner.output.plot.panels.patterns import draw_latest_spacetime, draw_pattern, steps_kept
from scanner.output.plot.parts import data, style
from scanner.output.plot.parts.labels import number, plain, settings
from scanner.output.plot.parts.replicates import mean_in_words
from scanner.output.rescans import fixed_at, scan_of_result, single_orbit, zoomed
from scanner.storage.dataset import load
from scanner.storage.space import index_names

MOST_POINTS = {1: 2000, 2: 512}
"""Along each axis of a rescan, by the number of axes. A plane also has no more than its pixels."""
LEAST_POINTS = 64
"""So that a rough first scan still sharpens. Between the two, a rescan has the points of the result."""
LEAST_LATTICE_POINTS = 8
"""The same for a lattice, each of whose cells costs as much as a line of ordinary ones."""
MOST_FOLLOWED_SITES = 2048
"""A click follows the orbit of a lattice of up to so many sites. Of a larger, it shows what is stored."""
MOST_REPLICATED = 2**22
"""Orbits in a rescan of replicates, which is held in memory. Beyond this, it has fewer points."""
WHEEL_ZOOM = 1.5
DEBOUNCE_MILLISECONDS = 300
"""A view is rescanned once it has rested this long, and not at each notch of the wheel."""
CLICK_PIXELS = 4
"""A press and a release farther apart are a drag."""
WINDOW = (9.0, 5.0)
"""In inches, of 100 pixels each: what a notebook leaves beside its file browser on a laptop."""
HINT = "Click a cell to see its orbit. Zoom with the wheel or the toolbar to rescan."


class Explorer:
    """An open explorer. Make one with `scanner.explore`.

    Attributes:
        figure: The matplotlib figure. Its first axes hold the map.
        dataset: The cells in view: the result at first, and the latest rescan after a zoom.
        orbit: The orbit of the cell clicked last, as `scanner.orbit` gives it, or None. Of a large or a swept
            lattice it is the stored cell.
    """

    def __init__(self, dataset: xr.Dataset, model: ModelLike | None, kind: str | None) -> None:
        self._axes = _explorable_axes(dataset)
        self._sites = {name: dataset[name].values for name in index_names(dataset.attrs)}
        self._kind = _explorable_kind(dataset, kind)
        self._held = data.chosen_values(dataset)
        numbers = {name: value for name, value in self._held.items() if not isinstance(value, str)}
        self._scan = fixed_at(scan_of_result(dataset, model), numbers)
        if self._scan.sweep and self._scan.sweep.axis not in self._axes:
            raise InputError(f"This result is swept along {self._scan.sweep.axis}, so that axis must stay.")
        self._whole = self.dataset = dataset
        self.orbit: xr.Dataset | None = None
        self._pressed: MouseEvent | None = None
        self._clicked: dict[str, float] = {}
        self._mark: Any = None
        self._busy = False

        self._layout = LayoutOnChange()
        self.figure = plt.figure(figsize=WINDOW, layout=self._layout)
        try:
            self._build()
        except BaseException:
            plt.close(self.figure)
            raise

    def _build(self) -> None:
        """Lay out the window, draw the map, and connect the events."""
        with style.paper_style():
            # Each half has its own layout, so that an orbit's labels do not move the map under the pointer.
            halves: Any = self.figure.subfigures(1, 2, width_ratios=(1.7, 1))
            left, self._right = halves
            self._map = left.add_subplot()
            self._grid = self._right.add_gridspec(2, 1, height_ratios=(1.3 if self._sites else 2.4, 1))
            self._status = self.figure.supxlabel(HINT, fontsize="medium")
        canvas = self.figure.canvas
        if canvas.manager is not None:
            canvas.manager.set_window_title(f"Exploring {self._scan.model.name}")
        if hasattr(canvas, "capture_scroll"):  # In a notebook, the wheel would otherwise also move the page.
            canvas.capture_scroll = True
        self._timer = canvas.new_timer(interval=DEBOUNCE_MILLISECONDS)
        self._timer.single_shot = True
        self._timer.add_callback(self._follow_view)
        self._draw_map()
        self._home = self._scanned = self._view()
        self._push_view()
        # The canvas holds bound methods weakly. Lambdas keep an explorer alive that nobody has named.
        canvas.mpl_connect("button_press_event", lambda event: self._on_press(event))
        canvas.mpl_connect("button_release_event", lambda event: self._on_release(event))
        canvas.mpl_connect("scroll_event", lambda event: self._on_scroll(event))
        canvas.mpl_connect("close_event", lambda _: self._timer.stop())

    def _view(self) -> list[tuple[float, float]]:
        return [self._map.get_xlim(), self._map.get_ylim()][: len(self._axes)]

    def _draw_map(self) -> None:
        """Draw the cells in view, and watch the new axes' limits."""
        with style.paper_style():
            self._map.clear()
            panels_of(self.dataset, [self._kind])[0].draw(self.dataset, self._map)
            name = plain(self._scan.model.name)
            self._map.set_title(",  ".join([name, *settings(self._whole, self._held)]))
        self._layout.request()
        self._map.format_coord = self._readout  # type: ignore[method-assign, assignment]
        for layer in (*self._map.images, *self._map.collections):
            layer.set_mouseover(False)
        self._draw_mark()
        for side in "xy":
            self._map.callbacks.connect(f"{side}lim_changed", lambda _: self._restart_timer())

    def _readout(self, *place: float) -> str:
        return _describe_place(self.dataset, dict(zip(self._axes, place, strict=False)))

    @contextmanager
    def _busy_with(self, task: str) -> Iterator[None]:
        """Show at once that the window is computing. Events that arrive meanwhile start nothing new."""
        canvas, self._busy = self.figure.canvas, True
        try:
            self._status.set_text(plain(task))
            canvas.set_cursor(Cursors.WAIT)
            show_at_once(self.figure, self._status)
            yield
        finally:
            self._busy = False
            canvas.set_cursor(Cursors.POINTER)

    def _restart_timer(self) -> None:
        self._timer.stop()
        self._timer.start()

    def _on_press(self, event: Any) -> None:
        self._pressed = event

    def _on_release(self, event: Any) -> None:
        """Show the orbit of a clicked cell, and rescan if a drag has moved the view."""
        pressed, self._pressed = self._pressed, None
        # The toolbar holds the lock while its zoom or pan tool is on.
        if (
            pressed is not None
            and not self._busy
            and pressed.inaxes is self._map
            and pressed.button == MouseButton.LEFT
            and not self.figure.canvas.widgetlock.locked()
            and np.hypot(event.x - pressed.x, event.y - pressed.y) <= CLICK_PIXELS
        ):
            self._show_orbit(dict(zip(self._axes, (pressed.xdata, pressed.ydata), strict=False)))
        self._follow_view()

    def _on_scroll(self, event: Any) -> None:
        """Zoom about the pointer."""
        if event.inaxes is not self._map:
            return
        # In pixels, where a log axis needs no care of its own.
        pointer = np.array([event.x, event.y])
        corners = pointer + (self._map.bbox.get_points() - pointer) * WHEEL_ZOOM**-event.step
        across, up = self._map.transData.inverted().transform(corners).T
        self._map.set(xlim=across, ylim=up)
        self._push_view()
        self.figure.canvas.draw_idle()

    def _push_view(self) -> None:
        """Tell the toolbar of a view that it did not make, so that Home and Back can return to it."""
        if self.figure.canvas.toolbar is not None:
            self.figure.canvas.toolbar.push_current()

    def _show_orbit(self, place: Mapping[str, Any]) -> None:
        """Compute and draw the orbit of the cell at this place."""
        cell = shown_replicates(_cell_at(self.dataset, place), ["phase"])
        values = {axis: float(cell[axis]) for axis in self._axes}
        replicate = {"replicate": int(cell["replicate"])} if self._scan.replicates else {}
        remembered, space = {}, self._scan.space
        is_stored = space and (self._scan.sweep or space.geometry.sites > MOST_FOLLOWED_SITES)
        if self._scan.sweep and not space and np.isfinite(cell.get("final_state", np.nan)).all():
            # A swept cell did not begin at the scan's start, and that start may lead elsewhere.
            remembered = dict(zip(data.variables_of(cell), cell["final_state"].values.tolist(), strict=True))
        try:
            with self._busy_with("Following the orbit…"):
                scan = single_orbit(self._scan, values | remembered | replicate)
                self.orbit = cell if is_stored else result_of(scan, device="cpu")
        except ScannerError as error:
            self._set_status(f"No orbit: {error}".splitlines()[0])
            return
        self._clicked = values
        self._draw_orbit(self.orbit, ",  ".join(settings(self._whole, values | data.chosen_values(cell))))
        self._draw_mark()
        self._set_status(HINT)

    def _draw_orbit(self, orbit: xr.Dataset, where: str) -> None:
        """Draw the orbit in the right half, under its place and verdict."""
        # New panels for each orbit. The toolbar's Home and Back would give old ones their earlier limits.
        for ax in list(self._right.axes):
            ax.remove()
        orbit = orbit.sel(self._sites)
        with style.paper_style():
            upper = self._draw_pattern(orbit) if data.site_dims(orbit) else self._draw_portrait(orbit)
            style.set_legend(upper, style.pop_legend(upper), beneath=True)
            upper.set_title(f"{where}\n" + re.sub("(,|:) (?=largest|pinned)", "\n", verdict(orbit)))
            if upper.name == "3d":
                fit_3d(upper)
        # New panels make the toolbar forget its views, and the first that it then learns is its Home.
        for view in (self._home, self._view()):
            self._map.set(**dict(zip(("xlim", "ylim"), view, strict=False)))
            self._push_view()

    def _draw_portrait(self, orbit: xr.Dataset) -> Axes:
        """Draw the phase portrait above the end of the series, and return the upper panel."""
        (portrait,) = panels_of(orbit, ["phase"])
        upper = self._right.add_subplot(self._grid[0], projection=portrait.projection)
        portrait.draw(orbit, upper)
        *_, end = series_windows(orbit).values()
        draw_series(orbit, self._right.add_subplot(self._grid[1]), data.variables_of(self._whole)[0], end)
        return upper

    def _draw_pattern(self, orbit: xr.Dataset) -> Axes:
        """Draw a lattice's pattern above any steps that it has, and return the upper panel."""
        variable, has_past = data.variables_of(self._whole)[0], steps_kept(orbit) > 1
        upper = self._right.add_subplot(self._grid[0] if has_past else self._grid[:])
        draw_pattern(orbit, upper, variable)
        if has_past:
            draw_latest_spacetime(orbit, self._right.add_subplot(self._grid[1]), variable)
        return upper

    def _draw_mark(self) -> None:
        """Mark the clicked cell on the map."""
        if self.orbit is None:
            return
        if self._mark in self._map.lines:
            self._mark.remove()
        across, *up = self._clicked.values()
        if up:
            self._mark = Line2D([across], up, marker="o", ms=9, mfc="none", mec="white", mew=1.5)
            self._mark.set_path_effects([withStroke(linewidth=3.5, foreground="black")])
        else:
            upright = self._map.get_xaxis_transform()
            self._mark = Line2D([across] * 2, [0, 1], color=style.GREEN, lw=1, transform=upright)
        # Not `plot`, which would move the limits.
        self._map.add_artist(self._mark)

    def _follow_view(self) -> None:
        """Scan what is in view, unless that is done or the user is still dragging."""
        view = self._view()
        if self._busy or self._pressed is not None or view == self._scanned:
            return
        self._scanned = view
        try:
            self.dataset = self._whole if view == self._home else self._rescan(view)
        except ScannerError as error:
            self._set_status(f"Not rescanned: {error}".splitlines()[0])
            return
        limits = {"xlim": self._map.get_xlim(), "ylim": self._map.get_ylim()}
        self._draw_map()
        self._map.set(**limits)
        self._set_status(HINT)

    def _rescan(self, view: list[tuple[float, float]]) -> xr.Dataset:
        """Compute a new grid that fills the view."""
        if self._kind in _python_measures(self._whole):
            raise InputError(f"{self._kind} is a Python function, and a result holds no code.")
        ranges, most = {}, MOST_POINTS[len(view)]
        least = LEAST_LATTICE_POINTS if self._sites else LEAST_POINTS
        if replicates := self._scan.replicates:
            most = min(most, max(2, int((MOST_REPLICATED / replicates) ** (1 / len(view)))))
        # Along one axis, several cells to a pixel still show narrow windows.
        pixels = np.ceil(self._map.bbox.size).astype(int).tolist() if len(view) == 2 else [most]
        for axis, limits, visible in zip(self._axes, view, pixels, strict=True):
            points = min(max(min(self._whole.sizes[axis], visible), least), most)
            log = data.is_log(self._whole, axis)
            # The centres of `points` cells that fill the view.
            centres = (np.geomspace if log else np.linspace)(min(limits), max(limits), 2 * points + 1)[1::2]
            scale = "log" if log else "linear"
            ranges[axis] = {"from": centres[0], "to": centres[-1], "points": points, "scale": scale}
        samples = (self._scan.orbit.samples or DIAGRAM_SAMPLES) if len(view) == 1 else 0
        scan = zoomed(self._scan, ranges, samples)
        scan = zoomed(scan, ranges, affordable_states(scan, samples))
        with self._busy_with(f"Rescanning {scan.cells:,} cells…"):
            cells = result_of(scan)
        if "bifurcations" in self._whole.attrs:
            cells.attrs["bifurcations"] = self._whole.attrs["bifurcations"]
        if data.has_replicates(cells):
            cells = data.select(cells.sel(replicate=self._whole["replicate"].values))
        if self._scan.sweep and "direction" in self._held:
            cells = cells.sel(direction=self._held["direction"])
        return cells.sel({"variable": data.variables_of(self._whole), **self._sites})

    def _set_status(self, text: str) -> None:
        self._status.set_text(plain(text))
        self.figure.canvas.draw_idle()


def _explorable_axes(dataset: xr.Dataset) -> list[str]:
    """Return the result's axes, and refuse it unless there are one or two."""
    axes = data.axes_of(dataset)
    if not axes:
        raise InputError("This result is a single cell, so it has no map to explore. Draw it with plot.")
    if len(axes) > 2:
        raise InputError(
            f"The explorer shows one or two axes, and this result has {listing(axes)}.\n"
            f"Fix the others, as in --at {axes[-1]}={dataset[axes[-1]].values[0]:g}."
        )
    return axes


def _explorable_kind(dataset: xr.Dataset, kind: str | None) -> str:
    """Check the kind that was asked for, or choose the first default one that is a map of these axes."""
    count, preferred = len(data.axes_of(dataset)), choose_kinds(dataset, kind or None)
    fitting = [name for name, each in kinds_of(dataset).items() if count in each.axes]
    if kind and kind not in fitting:
        raise InputError(
            f"A {kind} figure is no map of {listing(data.axes_of(dataset))}. Try {listing(fitting)}."
        )
    rescanned = [name for name in preferred if kind or name not in _python_measures(dataset)]
    return next(name for name in (*rescanned, "bifurcation", "period") if name in fitting)


def _python_measures(dataset: xr.Dataset) -> list[str]:
    """The measures that a rescan lacks."""
    return [name for name, x in data.tables_of(dataset).get("measures", {}).items() if not isinstance(x, str)]


def explore(
    result: xr.Dataset | str | os.PathLike[str],
    model: ModelLike | None = None,
    *,
    kind: str | None = None,
    at: Mapping[str, float | str | tuple[float, float] | Span] | None = None,
) -> Explorer:
    """Open a result's map. Clicking a cell shows its orbit, and zooming rescans what is in view.

    In a script, call `matplotlib.pyplot.show()` next. In a notebook, run `%matplotlib widget` first.

    Args:
        result: A dataset, or the path of a result.
        model: The map, if the result was made from a Python function: loading a result runs no code.
        kind: The kind of figure for the map. By default the first of the default figure.
        at: Values for the axes beyond two, or ranges. A swept plane shows "up" unless `direction` is given.
    """
    dataset = data.select(result if isinstance(result, xr.Dataset) else load(result), at)
    if len(data.axes_of(dataset)) == 2:
        dataset = next(iter(data.directions_of(dataset).values()))
    return Explorer(dataset, model, kind)


def _cell_at(dataset: xr.Dataset, place: Mapping[str, float]) -> xr.Dataset:
    """The cell nearest to a place, which may lie off the grid. Of a sweep, the first direction's."""
    inside = {axis: np.clip(at, *np.sort(dataset[axis].values)[[0, -1]]) for axis, at in place.items()}
    return next(iter(data.directions_of(data.select(dataset, inside)).values()))


def _describe_place(dataset: xr.Dataset, place: Mapping[str, float]) -> str:
    """Where the pointer is and what the cell there does, in plain text."""
    cell = _cell_at(dataset, place)
    words = [verdict(cell)]
    if "basin" in cell and cell["basin"] >= 0:
        words.append(f"basin {int(cell['basin'])}")
    labels = {each.name: each.label for each in data.quantities_of(cell) if not each.dims}
    missing = {each.name: each.missing for each in data.quantities_of(cell) if each.missing}
    for name, label in (labels | {"attractor_count": "attractors"}).items():
        if name in cell and data.has_replicates(cell):
            words.append(f"{label} {mean_in_words(cell, name) or 'none'}")
        elif name in cell and np.isfinite(cell[name]):
            words.append(f"{label} {number(float(cell[name]), 4)}")
        elif name in missing:
            words.append(f"{label} {missing[name] if np.isnan(cell[name]) else number(float(cell[name]))}")
    return ", ".join(f"{axis} = {number(float(cell[axis]))}" for axis in place) + ":\n" + ", ".join(words)
