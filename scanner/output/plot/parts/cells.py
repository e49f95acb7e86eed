"""Drawing the cells of a grid: as an image over two axes, and as curves or upright bands along one."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap, ListedColormap, NoNorm, Normalize, to_rgba
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from scanner.output.plot.parts import style
from scanner.output.plot.parts.cell_image import add_cell_image
from scanner.output.plot.parts.data import axes_of, cell_edges, directions_of, is_log, pinned, read
from scanner.output.plot.parts.labels import axis_symbol
from scanner_kernels.regimes import Regime

Regions: TypeAlias = Sequence[tuple[style.Category, np.ndarray]]
"""Categories, each with a mask of its cells. Where masks overlap, the later wins."""

EVEN_SPACING = 1e-3
"""How far, in cells, a border may be from an even grid's for the plane to be drawn as one image."""


def edges_of(cells: xr.Dataset) -> list[np.ndarray]:
    """Return the borders of the cells along each axis."""
    return [cell_edges(cells[axis].values, is_log(cells, axis)) for axis in axes_of(cells)]


def frame(cells: xr.Dataset, ax: Axes) -> None:
    """Label and scale the panel for the axes of `cells`, and hold its limits to them."""
    for side, axis, edges in zip("xy", axes_of(cells), edges_of(cells), strict=False):
        if is_log(cells, axis):
            ax.set(**{f"{side}scale": "log"})
            if edges[-1] < 10 * edges[0]:  # Within a decade, 0.2 reads better than 2×10⁻¹.
                ticks = {"major_locator": MaxNLocator(5), "minor_locator": NullLocator()}
                getattr(ax, f"{side}axis").set(major_formatter=ScalarFormatter(), **ticks)
        else:
            ax.locator_params(axis=side, nbins=6)  # type: ignore[arg-type]
        ax.set(**{f"{side}label": axis_symbol(cells, axis), f"{side}lim": (edges[0], edges[-1])})


def bands_of(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return `directions_of`, each with its own share of the panel's height to paint. The first is on top."""
    parts = directions_of(dataset)
    edges = np.linspace(1, 0, len(parts) + 1)
    return {
        direction: part.assign_attrs(band=(edges[index + 1], edges[index]))
        for index, (direction, part) in enumerate(parts.items())
    }


def _band(cells: xr.Dataset) -> tuple[float, float]:
    """The foot and the top of the cells along one axis, as shares of the panel's height."""
    return cells.attrs.get("band", (0.0, 1.0))


def paint(cells: xr.Dataset, ax: Axes, values: np.ndarray, cmap: Colormap | str, norm: Normalize) -> Any:
    """Colour each cell by its value, with no smoothing. Masked and NaN cells stay clear."""
    edges = edges_of(cells)
    look: dict[str, Any] = {"cmap": cmap, "norm": norm, "rasterized": True, "zorder": 0.5}
    if len(edges) == 1:
        # Built by hand, because pcolormesh would take the bands' height for data and rescale the panel.
        corners = np.stack(np.meshgrid(edges[0], _band(cells)), axis=-1)
        layer: Any = QuadMesh(corners, antialiased=False, transform=ax.get_xaxis_transform(), lw=0, **look)
        layer.set_array(values[None])
        ax.add_collection(layer, autolim=False)
    elif all(map(_is_even, edges)) and not any(is_log(cells, axis) for axis in axes_of(cells)):
        extent = (edges[0][0], edges[0][-1], edges[1][0], edges[1][-1])
        layer = add_cell_image(ax, values.T, extent, **look)
    else:
        layer = ax.pcolormesh(*edges, values.T, antialiased=False, **look)
    frame(cells, ax)
    return layer


def _is_even(edges: np.ndarray) -> bool:
    """Say whether the borders are so evenly spaced that one image can draw the cells."""
    even, step = np.linspace(edges[0], edges[-1], len(edges), retstep=True)
    # Past a thousand cells, one cell is under a pixel, and thinning leaves borders uneven by that much.
    return bool(np.abs(edges - even).max() <= step * (1 if len(edges) > 1000 else EVEN_SPACING))


def paint_regions(cells: xr.Dataset, ax: Axes, regions: Regions) -> None:
    """Colour the cells by category, and name in the legend each category that shows."""
    codes = np.full(cells["regime"].shape, -1, np.int16)
    for code, (_, mask) in enumerate(regions):
        codes[mask] = code
    shown = [regions[code][0] for code in np.unique(codes) if code >= 0]
    if shown:
        colors = ListedColormap([to_rgba(category.color) for category, _ in regions])
        # A window would give the index of the colour as the value under the pointer.
        paint(cells, ax, np.ma.masked_less(codes, 0), colors, NoNorm()).set_mouseover(False)
    for code, (category, _) in enumerate(regions):
        if category.hatch and category in shown:
            hatch(cells, ax, codes == code, category.hatch)
    frame(cells, ax)
    style.add_legend(ax, [category.patch() for category in shown])


def regime_regions(cells: xr.Dataset, regimes: Iterable[Regime] = style.NO_ATTRACTOR) -> Regions:
    """Return the cells of each of these regimes, with its colour."""
    return [(style.REGIMES[regime], cells["regime"].values == regime) for regime in regimes]


def gap_regions(cells: xr.Dataset, undecided: bool = False) -> Regions:
    """Return the cells that have nothing to show: without an attractor, or pinned if exponents were read.

    With `undecided` so are all undecided cells, whose name and colour the pinned ones then share.
    """
    held = pinned(cells).values
    if undecided and ((cells["regime"].values == Regime.UNDECIDED) & ~held).any():
        return regime_regions(cells, [Regime.UNDECIDED, *style.NO_ATTRACTOR])
    return [*regime_regions(cells), (style.PINNED, held)]


def why_empty(cells: xr.Dataset, missing: str) -> str:
    """Say that no cell has the `missing` thing, and what the cells do instead."""
    found = {
        "pinned" if held else Regime(code).label
        for code, held in zip(cells["regime"].values.flat, pinned(cells).values.flat, strict=True)
    }
    return f"no {missing}: every cell is {' or '.join(sorted(found))}"


def hatch(cells: xr.Dataset, ax: Axes, mask: np.ndarray, pattern: str, color: str = "#909090") -> None:
    """Hatch the cells of `mask`, over whatever colour they have."""
    edges = edges_of(cells)
    across, up = edges if len(edges) == 2 else (edges[0], np.array(_band(cells)))
    corners = []
    for row, cells_in_row in enumerate(mask.reshape(len(across) - 1, -1).T):
        for start, stop in np.flatnonzero(np.diff(cells_in_row, prepend=False, append=False)).reshape(-1, 2):
            left, right, low, high = across[start], across[stop], up[row], up[row + 1]
            corners.append([(left, low), (right, low), (right, high), (left, high)])
    outline = Path.make_compound_path_from_polys(np.array(corners))
    transform = ax.transData if len(edges) == 2 else ax.get_xaxis_transform()
    look: dict[str, Any] = {"fill": False, "lw": 0, "edgecolor": color, "zorder": 0.6, "rasterized": True}
    ax.add_artist(PathPatch(outline, hatch=pattern, transform=transform, **look)).set_in_layout(False)


def along_axis(
    dataset: xr.Dataset, ax: Axes, names: Sequence[str], shows: str, undecided: bool = False
) -> Iterator[tuple[xr.Dataset, np.ndarray, str]]:
    """Yield the cells, their places on the axis and their colour: once, or for each direction of a sweep.

    Stretches without an attractor are shaded, so that a gap in the figure explains itself. If the first of
    `names` has no value anywhere, a note says so, and calls it what the panel `shows`. `undecided` is as
    for `gap_regions`.
    """
    (axis,) = axes_of(dataset)
    parts = {direction: read(part, names) for direction, part in bands_of(dataset).items()}
    for direction, cells in parts.items():
        color = style.DIRECTION_COLORS.get(direction, style.INK)
        yield cells, cells[axis].values, color
        if direction:
            style.add_legend(ax, [style.dot(f"swept {direction}", color, ">" if direction == "up" else "<")])
    shaded = []
    for cells in parts.values():
        # The regime is that of one start. Where others reach an attractor, there is no gap.
        gap = cells["attractor_count"].values == 0 if "attractor_count" in cells else True
        regions = [(category, mask & gap) for category, mask in gap_regions(cells, undecided)]
        paint_regions(cells, ax, regions)
        shaded.append({category: mask.tolist() for category, mask in regions if mask.any()})
    if shaded[0] != shaded[-1]:
        style.add_legend(ax, [style.dot("upper shading: swept {}\nlower: swept {}".format(*parts), "none")])
    if all(part[names[0]].isnull().all() for part in parts.values()):
        style.add_note(ax, why_empty(cells, shows))
        ax.tick_params(left=False, labelleft=False)
    frame(cells, ax)


def panel_size(ax: Axes) -> np.ndarray:
    """The width and height of a panel, in typographic points."""
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def dot_size(ax: Axes, columns: int) -> float:
    """A diameter, in points, at which the dots of neighbouring cells join into a branch."""
    return float(np.clip(1.1 * panel_size(ax)[0] / columns, 0.6, 2.5))
