"""Saddles with their manifolds, and the critical curves, over a phase portrait or over basins."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from scanner.analysis.results import Series, Values, load_analysis
from scanner.errors import InputError
from scanner.output.plot.overlays.dashes import DASHES
from scanner.output.plot.overlays.marks import add_markers
from scanner.output.plot.panels.basin_maps import draw_basins
from scanner.output.plot.panels.orbit_views import draw_phase
from scanner.output.plot.parts import style
from scanner.output.plot.parts.data import axes_of, variables_of
from scanner.output.plot.parts.labels import label_of
from scanner.storage.space import index_names

SADDLE_LOOKS = (("o", "#d1002f", "#0b3fd6"), ("s", "#e07b00", "#00a0b8"), ("D", "#b0309e", "#33228a"))
"""A marker, a warm colour for the unstable manifold and a cold one for the stable set. Further saddles share
the last."""
CRITICAL = "#007a52"
WIDTH = 0.55


def draw_manifolds(dataset: xr.Dataset, ax: Axes) -> None:
    """Draw each saddle's unstable manifold and stable set, and the curves along which the map folds."""
    analysis = load_analysis(dataset.attrs)
    if index_names(dataset.attrs):
        raise InputError("Manifolds are not computed over a [space].")
    if "manifolds" not in analysis:
        raise InputError("The result holds no manifolds. Scan with manifolds = true in [analysis].")
    names = _draw_background(dataset, ax, analysis["window"])

    def rows(points: Series | Values) -> np.ndarray:
        return np.column_stack([points[name] for name in names])

    def add(lines: Sequence[Series], label: str, layer: float, **look: Any) -> None:
        if lines:
            drawn = LineCollection([rows(line) for line in lines], zorder=layer, gid=label, **look)
            ax.add_collection(drawn, autolim=False)
            look["lw"] = 2 * WIDTH
            style.add_legend(ax, [Line2D([], [], label=label, **look)])

    saddles = sorted(analysis["manifolds"], key=lambda saddle: -sum(len(rows(s)) for s in saddle["unstable"]))
    for k, saddle in enumerate(saddles):
        marker, warm, cold = SADDLE_LOOKS[min(k, len(SADDLE_LOOKS) - 1)]
        name = "saddle" if saddle["period"] == 1 else f"saddle {saddle['period']}-cycle"
        several = len(saddles) > len(SADDLE_LOOKS) and k >= len(SADDLE_LOOKS) - 1
        tag = "" if len(saddles) == 1 else " of the others" if several else f" {k + 1}"
        look = {"marker": marker, "ms": 4.5, "mfc": "white", "mec": style.INK, "mew": 0.9}
        meaning = "other saddles" if several else name + (f" ({k + 1})" if tag else "")
        style.add_legend(
            ax, [add_markers(ax, rows(saddle.get("orbit", saddle["state"])), meaning, 5, **look)]
        )
        add(saddle["unstable"], f"unstable manifold{tag}", 2.8, color=warm, lw=WIDTH)
        add(saddle["stable"], f"stable set{tag}", 2.7, color=cold, lw=WIDTH)
    for curve in analysis["critical_curves"]:
        label, dashes = ("critical curves", "-") if curve["rank"] else ("fold of the map", DASHES)
        add(curve["lines"], label, 2.6, color=CRITICAL, lw=1.4 * WIDTH, ls=dashes)
    for snap_back in analysis["snap_backs"]:
        places = rows(snap_back.get("orbit", snap_back["state"]))
        look = {"marker": "*", "ms": 8, "mfc": "white", "mec": style.INK, "mew": 0.7}
        style.add_legend(ax, [add_markers(ax, places, "snap-back repeller", 5, **look)])
    if not saddles:
        style.add_legend(ax, [Line2D([], [], ls="", label="no saddle was found")])


def _draw_background(dataset: xr.Dataset, ax: Axes, window: Series) -> list[str]:
    """Draw the basins or the phase portrait, and return the variables across and up."""
    if len(axes := axes_of(dataset)) == 2:
        draw_basins(dataset, ax)
        return axes
    names = list(window)
    if variables_of(dataset) == names and ("trajectory" in dataset.data_vars or "sample" in dataset.dims):
        draw_phase(dataset, ax)
    across, up = names
    ax.set(
        xlabel=label_of(dataset, across), ylabel=label_of(dataset, up), xlim=window[across], ylim=window[up]
    )
    return names
