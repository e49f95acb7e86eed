"""Figures of results.

Each function draws a dataset into `ax` and returns it. Without `ax` it makes a figure, with a row of
panels if the result has axes to spare, and returns the first panel. `at` picks the cells nearest to a
value on some axes.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, Unpack

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanner.errors import InputError, listing
from scanner.output.plot.kinds import Panel, axes_shown, kinds_of, shown_orbit, shown_replicates
from scanner.output.plot.layout.size import keep_fitted
from scanner.output.plot.layout.subplots import compose
from scanner.output.plot.options import FigureSpec, Options, read_options
from scanner.output.plot.paper_figure import PaperFigure
from scanner.output.plot.parts.data import axes_of, directions_of, require_variable, select, shown_variables
from scanner.output.plot.parts.labels import plain, relabelled
from scanner.output.plot.parts.style import resize_dots

__all__ = [
    "basins",
    "bifurcation",
    "codim2",
    "dimension",
    "dispersion",
    "figure",
    "lyapunov",
    "manifolds",
    "multistability",
    "pattern",
    "period",
    "phase",
    "regime",
    "rotation",
    "series",
    "spacetime",
    "spectrum",
    "stability",
]

At: TypeAlias = Mapping[str, float | str | tuple[float, float]] | None


def figure(
    dataset: xr.Dataset, kind: str | Sequence[str] | None = None, *, at: At = None, **options: Unpack[Options]
) -> Figure:
    """Draw what `scanner plot` draws: the kinds named, or those that suit the result.

    Args:
        at: A value for some of the axes, whose nearest cells are drawn, or a range (from, to). Axes that
            are left over, beyond those that a panel can show, make a row of panels.
        width: The printed width with its unit, as in "8.5cm". The height follows.
        font_size: Of all text, in points.
        dpi: The figure's dots per inch, at which it is also saved.
        title: In place of the model's name and settings. An empty title means none.
        label: Words in place of names, as in {"r": "growth rate"}.
        dot_size: The diameter of the dots that show orbits, in points.
    """
    return _new_figure(select(dataset, at), kind, read_options(options))


def bifurcation(
    dataset: xr.Dataset,
    ax: Axes | None = None,
    *,
    variable: str | None = None,
    at: At = None,
    **options: Unpack[Options],
) -> Axes:
    """Draw each variable's attractor above the exponent. Into `ax`, draw `variable` or the first alone."""
    return _draw("bifurcation", dataset, ax, at, options, variable=variable)


def period(
    dataset: xr.Dataset,
    ax: Axes | None = None,
    *,
    periods: Sequence[int] | None = None,
    at: At = None,
    **options: Unpack[Options],
) -> Axes:
    """Draw each cell's period. On a plane, up to ten `periods` get a colour each: by default 1 to 10."""
    return _draw("period", dataset, ax, at, options, periods=periods)


def lyapunov(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]
) -> Axes:
    """Draw the largest Lyapunov exponent."""
    return _draw("lyapunov", dataset, ax, at, options)


def regime(dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]) -> Axes:
    """Draw the regions of cycles, invariant curves, chaos and escape; with a spectrum, of hyperchaos too."""
    return _draw("regime", dataset, ax, at, options)


def spectrum(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]
) -> Axes:
    """Draw every Lyapunov exponent along one axis, or the second over a plane."""
    return _draw("spectrum", dataset, ax, at, options)


def dimension(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]
) -> Axes:
    """Draw the Kaplan-Yorke dimension."""
    return _draw("dimension", dataset, ax, at, options)


def rotation(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]
) -> Axes:
    """Draw the devil's staircase along one axis, or Arnold tongues over a plane, labelled p/q."""
    return _draw("rotation", dataset, ax, at, options)


def multistability(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]
) -> Axes:
    """Draw how many attractors coexist in each cell."""
    return _draw("multistability", dataset, ax, at, options)


def basins(dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]) -> Axes:
    """Draw the basins of attraction, with the attractors on top."""
    return _draw("basins", dataset, ax, at, options)


def codim2(
    dataset: xr.Dataset,
    ax: Axes | None = None,
    *,
    background: str = "period",
    at: At = None,
    **options: Unpack[Options],
) -> Axes:
    """Draw bifurcation curves and codimension-two points over the "period", "lyapunov" or "regime" map."""
    return _draw("codim2", dataset, ax, at, options, background=background)


def stability(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]
) -> Axes:
    """Draw where the coexistence point is a sink, a source or a saddle, under its bifurcation curves."""
    return _draw("stability", dataset, ax, at, options)


def dispersion(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]
) -> Axes:
    """Draw the largest multiplier of a lattice's uniform state on each mode, for one cell or a few."""
    return _draw("dispersion", dataset, ax, at, options)


def manifolds(
    dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]
) -> Axes:
    """Draw the saddles' manifolds and the critical curves, over the orbit or over the basins."""
    return _draw("manifolds", dataset, ax, at, options)


def phase(dataset: xr.Dataset, ax: Axes | None = None, *, at: At = None, **options: Unpack[Options]) -> Axes:
    """Draw an orbit in its first three variables or two, or the cobweb of one. A flat `ax` shows two."""
    return _draw("phase", dataset, ax, at, options)


def series(
    dataset: xr.Dataset,
    ax: Axes | None = None,
    *,
    variable: str | None = None,
    at: At = None,
    **options: Unpack[Options],
) -> Axes:
    """Draw each variable of an orbit against the step. Into `ax`, draw `variable` or the first alone."""
    return _draw("series", dataset, ax, at, options, variable=variable)


def pattern(
    dataset: xr.Dataset,
    ax: Axes | None = None,
    *,
    variable: str | None = None,
    at: At = None,
    **options: Unpack[Options],
) -> Axes:
    """Draw each variable of a lattice over its sites. Into `ax`, draw `variable` or the first alone."""
    return _draw("pattern", dataset, ax, at, options, variable=variable)


def spacetime(
    dataset: xr.Dataset,
    ax: Axes | None = None,
    *,
    variable: str | None = None,
    at: At = None,
    **options: Unpack[Options],
) -> Axes:
    """Draw each variable of a lattice over its sites and steps. Into `ax`, `variable` or the first alone."""
    return _draw("spacetime", dataset, ax, at, options, variable=variable)


def _draw(name: str, dataset: xr.Dataset, ax: Axes | None, at: At, options: Options, **own: Any) -> Axes:
    """Draw into `ax`, or make a figure and return its first panel."""
    dataset, spec = shown_replicates(select(dataset, at), [name]), read_options(options)
    kind = kinds_of(dataset)[name]
    own = {key: value for key, value in own.items() if value is not None}
    if variable := own.pop("variable", None):
        require_variable(dataset, variable)
        dataset = dataset.sel(variable=[variable])
    if ax is None:
        panels = [Panel(partial(kind.draw, **own), kind.height, kind.caption)] if own else None
        return _new_figure(dataset, name, spec, panels).axes[0]

    if spec.width or spec.font_size or spec.dpi:
        raise InputError("width, font_size and dpi size a new figure. With ax, your own figure sets them.")
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes; found a {type(ax).__name__}.")
    axes, shown = axes_of(dataset), axes_shown(dataset, [name])
    spare = axes[shown:] + ["direction"] * (shown != 1 and len(directions_of(dataset)) > 1)
    if spare:
        raise InputError(
            f"One {name} panel cannot also show {listing(spare)}. "
            f"Choose a value, as in at={{'{spare[0]}': ...}}, or leave out ax for a row of panels."
        )
    if kind.by_variable:
        own["variable"] = shown_variables(dataset)[0]
    kind.draw(shown_orbit(relabelled(dataset, spec.label), [name]), ax, **own)
    resize_dots([ax], spec.dot_size)
    if spec.title is not None:
        ax.set_title(plain(spec.title))
    return ax


def _new_figure(
    dataset: xr.Dataset,
    kinds: str | Sequence[str] | None,
    spec: FigureSpec,
    panels: Sequence[Panel] | None = None,
) -> Figure:
    """Compose on a figure of pyplot's, which is what a notebook or `plt.show()` displays."""
    import matplotlib.pyplot as plt

    # Loading a backend may change settings, as a notebook's does. That must not be undone with ours.
    new = plt.figure(FigureClass=PaperFigure, dpi=spec.dpi)
    keep_fitted(new)
    try:
        compose(dataset, kinds, new, spec, panels)
    except BaseException:
        plt.close(new)
        raise
    if "inline" in plt.get_backend():
        new.stale = False  # A notebook draws it to show it, and IPython would first draw it for nobody.
    return new


def __dir__() -> list[str]:
    return sorted(__all__)
