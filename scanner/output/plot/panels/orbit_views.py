"""Figures of one orbit: its phase portrait and its time series."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from scanner.errors import InputError
from scanner.output.plot.overlays.map_graph import graph_of
from scanner.output.plot.parts import style
from scanner.output.plot.parts.cells import panel_size
from scanner.output.plot.parts.data import (
    DELAYED,
    has_replicates,
    pinned,
    require_variable,
    tables_of,
    variables_of,
)
from scanner.output.plot.parts.labels import attractor_label, label_of, measured, number
from scanner.output.plot.parts.portrait_samples import with_portrait_samples
from scanner.output.plot.parts.replicates import shares_in_words
from scanner.output.plot.parts.sites import state_label
from scanner.storage.space import index_names
from scanner_kernels.regimes import Regime

JOINED_STEPS = 150
"""Up to this many steps are joined by lines. More would ink the panel solid."""
FULL_SIZE_PANEL = 180
"""In points. In a smaller panel, the dots of a dense orbit shrink with it."""
COBWEB_STEPS = 60
GRAPH_MARGIN = 0.12
"""Of an orbit's range: how far beyond it the graph of the map is drawn."""
LARGEST_APERIODIC_DOT = 1.6
"""In points. Larger dots merge the leaves of a strange attractor."""
CLOSE_UP_STEPS = 50
CLOSE_UP_TURNS = 3
"""A close-up of an orbit that turns slowly is lengthened to hold this many turns."""
LONGEST_CLOSE_UP = 1000
RESOLUTION = 1e-3
"""Of an orbit's range: about a pixel. Within this of its cycle, an orbit has visibly arrived."""
ESCAPE_FACTOR = 30
"""An escaping orbit is drawn until it outgrows its first half this many times over."""


class Orbit(NamedTuple):
    """The finite part of an orbit."""

    steps: np.ndarray
    states: np.ndarray
    """One row for each step. Of a lattice, it has the variables of every selected site."""
    settled: np.ndarray
    """Which steps stand for the attractor. None do, if the orbit has no attractor."""


def orbit_of(dataset: xr.Dataset) -> Orbit:
    """Read the trajectory of a single orbit, or else the samples of one cell of a scan."""
    source, dim = ("trajectory", "step") if "trajectory" in dataset.data_vars else ("samples", "sample")
    if source not in dataset.data_vars or dim not in dataset.dims:
        raise InputError(
            "This result keeps no points of the orbit. Use 'scanner orbit', or scan with samples in [orbit]."
        )
    steps, states = dataset[dim].values, dataset[source].transpose(dim, ..., "variable").values
    states = states.reshape(len(states), math.prod(states.shape[1:]))
    shown = np.isfinite(states).all(axis=1)
    if dataset["regime"] == Regime.DIVERGED and shown.any():
        size = np.abs(states)
        # The median of a handful of steps is already part of the escape, so short orbits go by their start.
        early = size[shown][: max(3, shown.sum() // 2)].max(axis=0)
        shown &= np.logical_and.accumulate(((size / ESCAPE_FACTOR <= early) | (early == 0)).all(axis=1))
    transient = tables_of(dataset).get("orbit", {}).get("transient", 0) if dim == "step" else 0
    settled = (steps >= transient) & (dataset["regime"].item() not in style.NO_ATTRACTOR)
    if period := int(dataset.get("period", 0)):
        # A slow orbit may still be closing in. Only its last turn stands for the cycle.
        settled[:-period] = False
    return Orbit(steps[shown], states[shown], settled[shown])


def verdict(cell: xr.Dataset) -> str:
    """Say in one line of plain text what a single orbit does, or the replicates of one."""
    if has_replicates(cell):
        return shares_in_words(cell)
    regime, period = Regime(int(cell["regime"])), int(cell.get("period", 0))
    if pinned(cell):
        return "undecided: pinned on a repelling set or a corner"
    parts = [f"periodic, period {period}" if period else regime.label]
    if not np.isnan(mle := float(cell.get("mle", np.nan))):
        parts.append(f"largest exponent {measured(mle, float(cell.get('mle_error', 0)))}")
    return ", ".join(parts)


def brief_verdict(cell: xr.Dataset) -> str:
    """The verdict in the few words that fit above a small panel."""
    regime, period = Regime(int(cell["regime"])), int(cell.get("period", 0))
    if regime == Regime.CHAOTIC and "mle" in cell:
        return rf"chaotic, $\lambda_1$ = {number(float(cell['mle']), 2)}"
    return "pinned" if pinned(cell) else attractor_label(regime, period)


def draw_phase(dataset: xr.Dataset, ax: Axes) -> None:
    """Draw the orbit in its first two variables, or three if the panel has depth, or the cobweb of one."""
    steps, states, settled = orbit_of(with_portrait_samples(dataset))
    names = variables_of(dataset)[: 3 if ax.name == "3d" else 2]
    whole = "trajectory" in dataset.data_vars
    if len(names) > 1:
        step = "n" if any(map(DELAYED.fullmatch, names)) else ""
        places, labels = states[:, : len(names)], [state_label(dataset, name, step) for name in names]
    else:
        places, settled = np.column_stack([states[:-1, 0], states[1:, 0]]), settled[1:]
        labels = [state_label(dataset, names[0], step) for step in ("n", "n+1")]
        if (
            len(tables_of(dataset).get("start", names)) == 1
            and len(places)
            and not index_names(dataset.attrs)
        ):
            _draw_cobweb(dataset, states[:, 0], ax)
    ax.set(**{f"{side}label": label for side, label in zip("xyz", labels, strict=False)})

    if whole and 0 in steps[:1] and len(places):
        ax.plot(*places[:1].T, "x", color=style.VERMILION, ms=5, zorder=3)
        style.add_legend(ax, [style.dot("start", style.VERMILION, "x")])
    passing = style.FAINT if settled.any() else style.INK
    cycle = dataset["regime"] == Regime.PERIODIC
    layers = (
        ("transient" if settled.any() else "orbit", ~settled, passing, max(1.4, _dot_size(len(places)))),
        ("attractor", settled, style.BLUE if cycle else style.INK, _attractor_dot_size(dataset, settled)),
    )
    for label, mask, color, ms in layers:
        if mask.any():
            label = "late orbit" if label == "attractor" and dataset["regime"] == Regime.UNDECIDED else label
            dense = bool(mask.sum() > JOINED_STEPS)
            scale = min(1, panel_size(ax).min() / FULL_SIZE_PANEL) if dense else 1
            style.add_dots(ax, *places[mask].T, size=max(0.5, scale * ms), color=color, rasterized=dense)
            # Samples all come after the transient, so there is nothing to tell apart.
            style.add_legend(ax, [style.dot(label, color)] * whole)
    ax.locator_params(nbins=5, min_n_ticks=3)
    style.ignore_rounding(ax, "xyz"[: len(labels)])
    if ax.name == "3d":
        _style_panes(ax)
    if not len(places):
        _say_why_empty(dataset, ax)


def _style_panes(ax: Any) -> None:
    """Give 3-D axes opaque panes, since EPS has no transparency, and the few ticks that they can fit."""
    ax.grid(False)
    for axis, shade in zip((ax.xaxis, ax.yaxis, ax.zaxis), ("#f7f7f7", "#f1f1f1", "#ebebeb"), strict=True):
        axis.set_pane_color(shade, 1)
        axis.pane.set_edgecolor(shade)
        axis.set_major_locator(MaxNLocator(3, min_n_ticks=2))
        # A shared factor or offset would be written over the neighbouring edge.
        axis.set_major_formatter(lambda value, _: number(value, 12))
        axis.set_rotate_label(False)
    is_symbol = re.fullmatch(r"\$[^$]*\$", ax.get_zlabel())
    ax.zaxis.label.set_rotation(0 if is_symbol else 90)


def _say_why_empty(dataset: xr.Dataset, ax: Axes) -> None:
    """Write the regime in a panel that has no points."""
    regime = Regime(int(dataset["regime"]))
    style.add_note(ax, f"no points: {'not yet computed' if regime == Regime.PENDING else regime.label}")
    ax.set(**{f"{side}ticks": [] for side in ("xyz" if ax.name == "3d" else "xy")})


def _draw_cobweb(dataset: xr.Dataset, values: np.ndarray, ax: Axes) -> None:
    """Draw the cobweb of the first steps, with the diagonal and the graph of the map."""
    doubled = np.repeat(values[: COBWEB_STEPS + 1], 2)
    ax.axline((values[0], values[0]), slope=1, color="#808080", lw=0.6, ls="--")
    ax.plot(doubled[:-1], doubled[1:], color=style.ORANGE, lw=0.5)
    keys = [Line2D([], [], color=style.ORANGE, lw=1, label=f"first {len(doubled) // 2 - 1} steps")]
    # An orbit at rest still needs some of the graph around it.
    moves = np.ptp(values) > RESOLUTION * abs(values[0])
    margin = GRAPH_MARGIN * (np.ptp(values) if moves else 4 * abs(values[0]) or 1)
    low, high = values.min() - margin, values.max() + margin
    if graph := graph_of(dataset, low, high):
        ax.plot(graph.x, graph.image, color=style.GREEN, lw=0.8, zorder=1.9)
        ax.set(xlim=(low, high), ylim=(low, high))
        keys.insert(0, Line2D([], [], color=style.GREEN, lw=1, label=graph.label))
    style.add_legend(ax, keys)


def series_windows(dataset: xr.Dataset) -> dict[str, slice]:
    """Return the parts of a series worth a panel, by title: all, or a cycle's approach; and the end."""
    _, states, _ = orbit_of(dataset)
    period = int(dataset.get("period", 0))
    closing = max(CLOSE_UP_STEPS, 2 * period or _steps_of_last_turns(states))
    if len(states) <= closing:
        return {"": slice(None)}
    opening = len(states)
    if period:
        cycle = states[-period:][np.arange(-len(states), 0) % period]
        away = (np.abs(states - cycle) > RESOLUTION * np.ptp(states, axis=0)).any(axis=1)
        opening = max(closing, int(1.3 * np.flatnonzero(away).max(initial=0)))
    first = "first steps" if opening < len(states) else "all steps"
    return {first: slice(opening), "last steps": slice(-closing, None)}


def _steps_of_last_turns(states: np.ndarray) -> int:
    """How long the last few turns take, going by the first variable's rises through its mean."""
    late = states[-LONGEST_CLOSE_UP:, 0]
    if not len(late):
        return 0
    rises = np.flatnonzero(np.diff((late > late.mean()).astype(int)) > 0)
    return len(late) - int(rises[-CLOSE_UP_TURNS]) if len(rises) >= CLOSE_UP_TURNS else len(late) // 2


def draw_series(dataset: xr.Dataset, ax: Axes, variable: str, stretch: slice = slice(None)) -> None:
    """Draw one variable against the step."""
    require_variable(dataset, variable)
    steps, states, _ = orbit_of(dataset)
    whole = states[:, variables_of(dataset).index(variable)]
    steps, values = steps[stretch], whole[stretch]
    joined = len(steps) <= JOINED_STEPS
    if joined:
        ax.plot(steps, values, color=style.FAINT, lw=0.6)
    style.add_dots(ax, steps, values, size=_dot_size(len(steps)), color=style.INK, rasterized=not joined)
    ax.set(xlabel=step_label(dataset), ylabel=state_label(dataset, variable))
    if len(values) and np.ptp(values) < RESOLUTION**2 * np.ptp(whole):
        # What is left of a decay would fill the panel, and look like motion.
        ax.update_datalim([(steps[0], whole.min()), (steps[0], whole.max())])
        ax.autoscale_view()
    style.ignore_rounding(ax)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    if not len(values):
        _say_why_empty(dataset, ax)


def step_label(dataset: xr.Dataset) -> str:
    """Name what `orbit_of` counts."""
    return label_of(dataset, "step", otherwise="step $n$" if "trajectory" in dataset.data_vars else "sample")


def _dot_size(count: int) -> float:
    """Return a marker size, in points, that falls with the number of dots."""
    return float(np.clip(60 / np.sqrt(max(count, 1)), 0.5, 3))


def _attractor_dot_size(dataset: xr.Dataset, settled: np.ndarray) -> float:
    """Return a marker size: large for a cycle, fine for a chaotic set, and enough to join a curve."""
    count = int(settled.sum())
    if dataset["regime"] == Regime.PERIODIC:
        return float(np.clip(14 / np.sqrt(max(count, 1)), 2.2, 5))
    size = min(_dot_size(count), LARGEST_APERIODIC_DOT)
    return size if dataset["regime"] == Regime.CHAOTIC else max(1.0, size)
