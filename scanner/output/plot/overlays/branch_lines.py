"""The branches and bifurcation points that a result stores, drawn on its bifurcation diagram."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from scanner.analysis.results import GLOBAL_KINDS, Branch, Point, shown_points
from scanner.output.plot.overlays import marks
from scanner.output.plot.overlays.dashes import DASHES, AlignedDashes
from scanner.output.plot.overlays.label_placement import Label, place_labels
from scanner.output.plot.overlays.marks import KINDS, add_markers
from scanner.output.plot.parts import style
from scanner.output.plot.parts.data import axes_of, forcing_period, tables_of

WIDTH = 0.8
MARKER = 5.5
"""Of a fixed point's branch and of its bifurcations, in points. Both shrink as the period grows."""
LONGEST = 8
"""The longest cycle that is drawn. The branches of longer ones would hide the diagram."""
UNIT_CIRCLE = 1 + 1e-4
"""A multiplier up to this size is on the circle: rounding splits a double one by about 1e-5."""
UNSTABLE_MARKER: dict[str, Any] = {"mfc": "#d8d8d8", "mec": "#808080", "mew": 0.4}
"""Of a bifurcation that no attractor takes part in, and that the scan's dots therefore do not show."""


def draw_branches(dataset: xr.Dataset, ax: Axes, variable: str, color: str) -> None:
    """Add the stored branches and bifurcation points to a bifurcation diagram, if there are any."""
    analysis = marks.analysis_to_draw(dataset, 1)
    if not analysis:
        return
    (axis,) = axes_of(dataset)
    tables = tables_of(dataset)
    circle = tables.get("domain", {}).get("wrap", {}).get(variable, np.inf)
    asked_for = [n // forcing_period(dataset) for n in tables.get("analysis", {}).get("periods", ())]
    periods = {*range(LONGEST + 1), *asked_for}
    branches = [branch for branch in analysis["branches"] if branch["period"] in periods]
    lines = [
        (branch["period"], *line) for branch in branches for line in _lines(branch, axis, variable, circle)
    ]
    keys = []
    labels: dict[tuple[str, float], Label] = {}
    # Stable branches lie under the scan's dots. They show only where the scan's orbit went elsewhere.
    for name, dashes, layer in [("stable", "-", 1.5), ("unstable", DASHES, 2.5)]:
        if chosen := [(period, run) for period, stable, run in lines if stable == (name == "stable")]:
            own, pieces = zip(*chosen, strict=True)
            widths = WIDTH * _size_factor(np.array(own))
            drawn = LineCollection(pieces, colors=color, lw=widths, ls=dashes, zorder=layer, label=name)
            drawn.set_path_effects([AlignedDashes(WIDTH)] * (name == "unstable"))
            ax.add_collection(drawn, autolim=False)
            keys.append(Line2D([], [], color=color, lw=WIDTH, ls=dashes, label=f"{name} branch"))

    low, high = sorted(ax.get_ylim())
    for point in (point for point in shown_points(analysis["points"]) if point["period"] in periods):
        heights = np.atleast_1d(_values(point, variable))
        places = np.column_stack([np.full(len(heights), point["parameters"][axis]), heights])
        if point["kind"] in GLOBAL_KINDS:
            keys.append(_add_vertical_line(ax, point, places))
            continue
        if not ((low <= heights) & (heights <= high)).any():
            continue
        if point["kind"] in KINDS:
            key = (_add_point if _involves_attractor(point) else _add_unstable_point)(ax, point, places)
        else:
            key, label = marks.add_codim2_point(ax, point, places)
            labels.setdefault((point["kind"], point["parameters"][axis]), label)  # Mirror twins share one.
        keys.append(key)
    style.add_legend(ax, sorted(keys, key=lambda key: str(key.get_label()).endswith("unstable orbit")))
    place_labels(ax, list(labels.values()), [run for _, _, run in lines])


def _values(entry: Branch | Point, variable: str) -> np.ndarray:
    """A variable's values, at every point of the cycle if there is one."""
    return np.array(entry.get("orbit", entry["state"])[variable])


def _lines(branch: Branch, axis: str, variable: str, circle: float) -> Iterator[tuple[bool, np.ndarray]]:
    """Whether each stretch of a branch is stable, and its places. None crosses the seam of a circle."""
    stable = marks.segment_flags(
        [None if kind == "nonhyperbolic" else kind == "sink" for kind in branch["type"]]
    )
    for heights in np.atleast_2d(np.transpose(_values(branch, variable))):
        places = np.column_stack([branch["parameters"][axis], heights])
        jumps = np.abs(np.diff(heights)) > circle / 2
        for (is_stable, is_jump), run in marks.split_by_style(places, list(zip(stable, jumps, strict=True))):
            if not is_jump:
                yield is_stable, run


def _involves_attractor(point: Point) -> bool:
    """Whether a cycle is stable on one side of this bifurcation."""
    if "connection" not in point and "stable" in point:
        return point["stable"]
    if "connection" not in point and "sides" in point:
        return any(side["type"] == "sink" for side in point["sides"])
    return math.hypot(*point["multipliers"][0]) < UNIT_CIRCLE


def _add_point(ax: Axes, point: Point, places: np.ndarray) -> Line2D:
    """Mark a bifurcation at each point of its cycle, hollow if subcritical. Return its legend entry."""
    look, hollow = KINDS[point["kind"]], point.get("criticality") == "subcritical"
    face, edge = ("white", look.color) if hollow else (look.color, "white")
    meaning = f"subcritical {look.name}" if hollow else look.name
    scale = float(_size_factor(point["period"]))
    key = add_markers(
        ax, places, meaning, marker=look.marker, ms=MARKER * scale, mfc=face, mec=edge, mew=0.7 * scale
    )
    key.set(markersize=MARKER, markeredgewidth=0.7)
    return key


def _add_unstable_point(ax: Axes, point: Point, places: np.ndarray) -> Line2D:
    """Mark a bifurcation of an unstable cycle, small and grey. Return its legend entry."""
    look, size = KINDS[point["kind"]], 0.65 * MARKER
    meaning, scale = f"{look.name} of an unstable orbit", float(_size_factor(point["period"]))
    key = add_markers(ax, places, meaning, 3.5, marker=look.marker, ms=size * scale, **UNSTABLE_MARKER)
    key.set(markersize=size)
    return key


def _add_vertical_line(ax: Axes, point: Point, places: np.ndarray) -> Line2D:
    """Mark a global bifurcation right through the diagram: the attractor changes far from its cycle."""
    color, upright = KINDS[point["kind"]].color, ax.get_xaxis_transform()
    line = Line2D([places[0, 0]] * 2, [0, 1], color=color, lw=WIDTH, transform=upright, zorder=3)
    ax.add_artist(line).set_in_layout(False)
    key = _add_point(ax, point, places)
    key.set(color=color, linestyle="-", linewidth=WIDTH)
    return key


def _size_factor(period: np.ndarray | int) -> np.ndarray:
    """How much smaller a longer cycle's lines and markers are."""
    return np.maximum(period**-0.35, 0.45)
