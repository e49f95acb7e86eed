"""How each kind of bifurcation is drawn, in a plane and along one axis alike."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from scanner.analysis.results import Analysis, Branch, Curve, Point, load_analysis
from scanner.output.plot.overlays.label_placement import Label
from scanner.output.plot.parts import style
from scanner.output.plot.parts.data import axes_of, forcing_period
from scanner.output.plot.parts.labels import plain

T = TypeVar("T")


class KindStyle(NamedTuple):
    """The name, colour and marker of one kind of bifurcation."""

    name: str
    color: str
    marker: str


KINDS = {
    "fold": KindStyle("fold", "#0b3fd6", "s"),
    "transcritical": KindStyle("transcritical", "#007a52", "D"),
    "pitchfork": KindStyle("pitchfork", "#9b3d97", "v"),
    "flip": KindStyle("flip", "#ff4fb8", "o"),
    "NS": KindStyle("Neimark–Sacker", "#d1002f", "^"),
    "turing": KindStyle("Turing", "#ff7f0e", "X"),
    "turing_flip": KindStyle("Turing–flip", "#00a8c8", "<"),
    "turing_NS": KindStyle("Turing–NS", "#7fbf00", ">"),
    "border_collision": KindStyle("border collision", "#8a5a00", "P"),
    "homoclinic_tangency": KindStyle("homoclinic tangency", "#ff7f0e", "*"),
    "heteroclinic_tangency": KindStyle("heteroclinic tangency", "#00a8c8", "X"),
    "snap_back": KindStyle("snap-back", "#7fbf00", "h"),
}
"""A lattice has no global bifurcations, so its own kinds share their colours."""
ABBREVIATIONS = {
    "R1": ("R1", "1:1 resonance"),
    "R2": ("R2", "1:2 resonance"),
    "R3": ("R3", "1:3 resonance"),
    "R4": ("R4", "1:4 resonance"),
    "chenciner": ("CH", "Chenciner"),
    "generalized_flip": ("GF", "generalized flip"),
    "cusp": ("CP", "cusp"),
    "fold_flip": ("FF", "fold–flip"),
    "transcritical_flip": ("TF", "transcritical–flip"),
    "fold_NS": ("FN", "fold–NS"),
    "transcritical_NS": ("TN", "transcritical–NS"),
    "pitchfork_flip": ("BF", "pitchfork–flip"),
    "pitchfork_NS": ("BN", "pitchfork–NS"),
    "flip_NS": ("PN", "flip–NS"),
    "double_NS": ("NN", "double NS"),
    "degenerate": ("D", "degenerate"),
}
"""The label and the name of each kind of codimension two."""


def analysis_to_draw(dataset: xr.Dataset, axes: int) -> Analysis:
    """Load the analysis, unless the result has none or has been cut down to fewer axes than it was traced in.

    Its periods are counted in periods of the forcing, so that a forced map's basic cycle has period 1.
    """
    analysis = load_analysis(dataset.attrs)
    traced_in = 2 if analysis.get("coexistence") else 1
    if not analysis or not len(axes_of(dataset)) == axes == traced_in:
        return {}
    unit = forcing_period(dataset)
    entries: list[Branch | Curve | Point] = [
        *analysis.setdefault("branches", []),
        *analysis.setdefault("curves", []),
        *analysis.setdefault("points", []),
    ]
    for entry in entries:
        entry["period"] //= unit
    return analysis


def add_markers(ax: Axes, places: np.ndarray, meaning: str, zorder: float = 4, **look: Any) -> Line2D:
    """Mark the places, and return their entry for the legend."""
    # As bare artists, so that theory far from the attractor does not stretch the panel.
    ax.add_artist(Line2D(places[:, 0], places[:, 1], ls="", zorder=zorder, **look)).set_in_layout(False)
    return Line2D([], [], ls="", label=meaning, **look)


def add_codim2_point(ax: Axes, point: Point, places: np.ndarray) -> tuple[Line2D, Label]:
    """Mark a point of codimension two, and return its entry for the legend and its label."""
    # A result from a later version may hold a kind that has no abbreviation here.
    short, name = ABBREVIATIONS.get(point["kind"], ("?", plain(point["kind"])))
    meaning = "R$q$  1:$q$ resonance" if name.endswith("resonance") else f"{short}  {name}"
    key = add_markers(ax, places, meaning, zorder=5, marker="o", ms=5, mfc="white", mec=style.INK, mew=1.1)
    return key, Label(short, places[0], optional=False)


def segment_flags(flags: Sequence[bool | None]) -> list[bool]:
    """Give each segment the flag of the nearest node that has one. A bifurcation point has none."""
    known = np.array([k for k, flag in enumerate(flags) if flag is not None] or [0])
    nearest = np.searchsorted((known[:-1] + known[1:]) / 2, np.arange(1, len(flags)) - 0.5)
    return [bool(flags[k]) for k in known[nearest]]


def split_by_style(places: np.ndarray, looks: Sequence[T]) -> Iterator[tuple[T, np.ndarray]]:
    """Cut a line where the look of its segments changes."""
    first = 0
    for look, group in itertools.groupby(looks):
        count = len(list(group))
        yield look, places[first : first + count + 1]
        first += count
