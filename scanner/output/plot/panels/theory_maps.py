"""The bifurcation curves that a result stores, drawn over the maps of its plane."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from scanner.analysis.results import GLOBAL_KINDS, Analysis, Curve, Point, Resonance, load_analysis
from scanner.errors import InputError, did_you_mean, listing
from scanner.output.plot.overlays import marks
from scanner.output.plot.overlays.dashes import DASHES, AlignedDashes
from scanner.output.plot.overlays.label_placement import Label, place_labels
from scanner.output.plot.overlays.marks import KINDS, add_markers
from scanner.output.plot.panels import exponent_maps, period_maps
from scanner.output.plot.parts import style
from scanner.output.plot.parts.cells import frame, paint_regions
from scanner.output.plot.parts.data import axes_of, read, tables_of
from scanner.output.plot.parts.labels import label_of

BACKGROUNDS = {
    "period": period_maps.draw_period,
    "lyapunov": exponent_maps.draw_lyapunov,
    "regime": period_maps.draw_regime,
}
TYPE_COLORS = {"sink": "#88ccee", "source": "#f6b29d", "saddle": "#f7ec6e", "nonhyperbolic": "#666666"}
MIXED_COLORS = ("#38af6d", "#b07cff", "#e69f00", "#2f74c0", "#96913f", "#7c1f62")
"""For cells with several coexistence points, commonest case first."""

BOLD, THIN, CYCLE = 1.5, 0.7, 0.5
"""Line widths: where a stable fixed point bifurcates, where an unstable one does, and for stable cycles."""
CASING = 1.7
"""The white under a line is this many times as wide, so that the line shows on any colour."""
SPOTS = (0.85, 0.15, 0.7, 0.3, 0.5)
"""How far along a curve its label may stand, in order of preference."""
NEUTRAL = "#707070"
"""For entries of the legend that explain a style of line, whatever its colour."""
STYLES = {
    "subcritical": (BOLD, DASHES),
    "of an unstable point": (THIN, "-"),
    "of a stable cycle": (CYCLE, "-"),
}


def draw_codim2(dataset: xr.Dataset, ax: Axes, background: str = "period") -> None:
    """Draw the bifurcation curves and their labelled points over one of the scan's maps."""
    analysis = _require_plane(dataset)
    if background not in BACKGROUNDS:
        hint = did_you_mean(str(background), BACKGROUNDS)
        raise InputError(f"There is no background {background!r}.{hint} Choose from {listing(BACKGROUNDS)}.")
    BACKGROUNDS[background](dataset, ax)
    _draw_plane(dataset, ax, analysis)


def draw_stability(dataset: xr.Dataset, ax: Axes) -> None:
    """Colour a plane by the types of its coexistence points, under the curves at which they change."""
    analysis, axes = _require_plane(dataset), axes_of(dataset)
    stored = analysis["coexistence"]
    assert stored
    cases = [tuple(sorted(case, key=list(TYPE_COLORS).index)) for case in stored["cases"]]
    grid = xr.Dataset({"regime": (list(stored["parameters"]), stored["case"])}, stored["parameters"])
    grid = grid.transpose(*axes).assign_attrs(dataset.attrs)
    masks = {
        case: np.isin(grid["regime"].values, [k for k, other in enumerate(cases) if other == case])
        for case in cases
    }
    regions, spare = [], iter(MIXED_COLORS)
    for case in sorted(masks, key=lambda case: (min(len(case), 2), -masks[case].sum())):
        if not case:
            category = style.Category("no coexistence point", "#ececec")
        elif color := TYPE_COLORS[case[0]] if len(case) == 1 else next(spare, None):
            category = style.Category(" + ".join(case), color)
        else:
            category = style.Category("other combinations", "#ababab")
        regions.append((category, masks[case]))
    paint_regions(grid, ax, regions)
    frame(read(dataset, ()), ax)
    # Those of cycles, and of points that lack a species, change no coexistence point's type.
    curves = [c for c in analysis["curves"] if c["period"] == 1 and not _absent_species(dataset, c)]
    curves = [curve for curve in curves if curve["kind"] not in GLOBAL_KINDS]
    _draw_plane(dataset, ax, analysis | {"curves": curves, "resonances": []})


def _require_plane(dataset: xr.Dataset) -> Analysis:
    """Load the analysis of a plane, or say why the result has none."""
    if "bifurcations" not in dataset.attrs:
        raise InputError(
            "The result holds no bifurcation curves. Scan with bifurcations = true in [analysis]."
        )
    if "space" in tables_of(dataset) and "modes" not in (stored := load_analysis(dataset.attrs)):
        raise InputError(f"The result holds no bifurcation curves. {stored['notes'][0]}")
    if not (analysis := marks.analysis_to_draw(dataset, 2)):
        raise InputError(f"Bifurcation curves need two axes; this result has {listing(axes_of(dataset))}.")
    return analysis


def _draw_plane(dataset: xr.Dataset, ax: Axes, analysis: Analysis) -> None:
    """Draw the curves, the points of codimension two and the weak resonances, with labels and legend."""
    axes = axes_of(dataset)

    def places(entry: Curve | Point | Resonance) -> np.ndarray:
        return np.column_stack([entry["parameters"][axis] for axis in axes])

    curves = analysis["curves"]
    shown = {name for curve in curves for name in _add_curve(ax, curve, places(curve))}
    keys = [
        Line2D([], [], color=k.color, lw=BOLD, label=k.name) for kind, k in KINDS.items() if kind in shown
    ]
    keys += [
        Line2D([], [], color=NEUTRAL, lw=width, ls=dashes, label=name)
        for name, (width, dashes) in STYLES.items()
        if name in shown
    ]
    labels = []
    for point in (point for point in analysis["points"] if point["period"] == 1):
        key, label = marks.add_codim2_point(ax, point, places(point))
        keys.append(key)
        labels.append(label)

    fixed = [curve for curve in curves if curve["period"] == 1]
    for curve in fixed:
        if absent := _absent_species(dataset, curve):
            names = [label_of(dataset, name) for name in absent]
            spots = [int(share * len(curve["stable"])) for share in SPOTS]
            labels.append(Label(" = ".join([*names, "0"]), places(curve)[spots], optional=True))
    if resonances := sorted(analysis["resonances"], key=lambda resonance: resonance["q"]):
        ticks = np.vstack([places(resonance) for resonance in resonances])
        red = KINDS["NS"].color
        keys.append(
            add_markers(ax, ticks, "$p/q$ resonance", marker="o", ms=2.8, mfc="white", mec=red, mew=0.7)
        )
        labels += [
            Label(f"{r['p']}/{r['q']}", tick, optional=True)
            for r, tick in zip(resonances, ticks, strict=True)
        ]
    style.add_legend(ax, keys)
    place_labels(ax, labels, [places(curve) for curve in fixed])


def _add_curve(ax: Axes, curve: Curve, places: np.ndarray) -> set[str]:
    """Draw a curve, and return the kind and the `STYLES` that the legend must explain."""
    subcritical = marks.segment_flags([kind and kind == "subcritical" for kind in curve["criticality"]])
    overall = curve["kind"] in GLOBAL_KINDS
    stable = [overall or (a and b) for a, b in itertools.pairwise(curve["stable"])]
    shown = set()
    for (dashed, bold), run in marks.split_by_style(places, list(zip(subcritical, stable, strict=True))):
        if curve["period"] > 1 and not bold:  # The curves of unstable cycles bound nothing that a scan shows.
            continue
        width = CYCLE if curve["period"] > 1 and not overall else BOLD if bold else THIN
        layer, color = 3 + width / 10, KINDS[curve["kind"]].color
        casing = Line2D(run[:, 0], run[:, 1], color="white", lw=CASING * width, zorder=layer - 0.01)
        line = Line2D(run[:, 0], run[:, 1], color=color, lw=width, ls=DASHES if dashed else "-", zorder=layer)
        for artist in (casing, line):
            artist.set_solid_capstyle("butt")
            ax.add_artist(artist)
        line.set(gid=curve["kind"], path_effects=[AlignedDashes(BOLD)] * dashed)
        thinner = {name for name, look in STYLES.items() if look == (width, "-")}
        shown |= {curve["kind"], *thinner, *(["subcritical"] if dashed else [])}
    return shown


def _absent_species(dataset: xr.Dataset, curve: Curve) -> list[str]:
    """The species that a curve's point lacks. A transcritical curve is where one arrives, and lacks none."""
    species = tables_of(dataset).get("domain", {}).get("nonnegative", ())
    return [
        name
        for name in species
        if curve["kind"] not in ("transcritical", *GLOBAL_KINDS) and not any(curve["state"][name])
    ]
