"""Dispersion relations: the largest multiplier of a lattice's uniform state, mode by mode."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from scanner.analysis.results import load_analysis
from scanner.errors import InputError
from scanner.output.plot.parts import style
from scanner.output.plot.parts.data import axes_of, chosen_values, is_log, tables_of, thinned_indices
from scanner.output.plot.parts.labels import label_of, number, settings

if TYPE_CHECKING:
    from scanner.analysis.lattice.dispersion import Relation

FEW_MODES = 80
"""More than these are too close to be told apart, and get small dots, under the curve."""
NAMED_VARIABLES = 3
"""The most whose values a legend gives."""
STABLE, UNSTABLE = "stable mode", "unstable mode"
AXIS_LABELS = {
    "laplacian(f)": "eigenvalue of $-\\nabla^2$",
    "neighbours(f) - f": "eigenvalue of the normalised Laplacian",
    "site_mean(f) - f": "0 for the uniform mode, 1 for all others",
}


def draw_dispersion(dataset: xr.Dataset, ax: Axes) -> None:
    """Draw one cell's relation, or those of a few values along one axis, in a colour each."""
    if "space" not in tables_of(dataset):
        raise InputError("A dispersion figure needs a map with a [space], and this result has none.")
    cells, keys, periods = [dataset], [], set()
    for axis in (axes := axes_of(dataset)):
        picks = thinned_indices(dataset[axis].values, len(style.LINE_COLORS), is_log(dataset, axis))
        cells = [dataset.isel({axis: k}) for k in picks]
    for cell, color in zip(cells, style.LINE_COLORS, strict=False):
        words = settings(dataset, {axis: cell[axis].item() for axis in axes})
        if (relation := _relation_of(cell)) is None:
            words.append("no uniform state found")
        else:
            _draw_relation(ax, relation, color)
            periods.add(period := relation.cycle.get("period", 1))
            if period > 1 or not axes:
                words.append(f"period {period}" if period > 1 else _state_in_words(cell, relation))
        keys.append(Line2D([], [], color=color, lw=1, ls="-" if relation else "", label=", ".join(words)))
    if not periods:
        style.add_note(ax, "no uniform fixed point or cycle was found")
        return
    ax.axhline(1, color=style.FAINT, lw=0.7, ls="--", zorder=1)
    ax.set_ylabel("largest $|\\mu|$" + " for each step" * (periods != {1}))
    style.ignore_rounding(ax)
    dots = style.dot(STABLE, style.FAINT, mfc="white", mew=0.8), style.dot(UNSTABLE, style.FAINT)
    shown = {line.get_gid() for line in ax.lines}
    style.add_legend(ax, keys + [dot for dot in dots if dot.get_label() in shown])


def _relation_of(cell: xr.Dataset) -> "Relation | None":
    """Compute a cell's relation. Without the map at hand, take one that the result stores."""
    from scanner.analysis.lattice.dispersion import Relation, dispersion_relation
    from scanner.models.catalog import attached_model
    from scanner.output.rescans import scan_of_result, single_orbit

    try:
        scan = scan_of_result(cell, attached_model(cell))
    except InputError:
        stored = load_analysis(cell.attrs)
        if not (points := [each for each in stored.get("fixed_points", ()) if "dispersion" in each]):
            raise
        return Relation(
            min(points, key=lambda each: abs(complex(*each["multipliers"][0]))), stored["modes"]["operator"]
        )
    values = {name: value for name, value in chosen_values(cell).items() if name in scan.axis_names}
    return dispersion_relation(single_orbit(scan, values))


def _draw_relation(ax: Axes, relation: "Relation", color: str) -> None:
    """Draw the curve, and on it a dot for each mode, which is filled if that is unstable."""
    if relation.operator is None:
        raise InputError(
            "The couplings of this map share no modes on its space, so it has no dispersion relation."
        )
    modes, root = relation.cycle["dispersion"], 1 / relation.cycle.get("period", 1)
    is_sparse = len(modes["modulus"]) <= FEW_MODES
    if relation.curve is not None:
        ax.plot(
            -relation.curve[0], relation.curve[1] ** root, color=color, lw=1, zorder=2 if is_sparse else 3
        )
    places, moduli = -np.array(modes["eigenvalue"], float), np.array(modes["modulus"], float) ** root
    size, rim = (3.5, 0.7) if is_sparse else (2.4, 0.25)
    for meaning, chosen, face in (STABLE, moduli <= 1, "white"), (UNSTABLE, moduli > 1, color):
        if chosen.any():
            ax.plot(places[chosen], moduli[chosen], "o", ms=size, mew=rim, mec=color, mfc=face, gid=meaning)
    ax.set_xlabel(AXIS_LABELS[relation.operator])


def _state_in_words(cell: xr.Dataset, relation: "Relation") -> str:
    state = list(relation.cycle["state"].items())
    values = [f"{label_of(cell, name)} = {number(value, 4)}" for name, value in state[:NAMED_VARIABLES]]
    return ", ".join(values + ["…"] * (len(state) > NAMED_VARIABLES))
