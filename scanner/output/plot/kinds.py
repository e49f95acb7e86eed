"""The kinds of figure, and which of them suit a result."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import xarray as xr
from matplotlib.axes import Axes

from scanner.analysis.results import load_analysis
from scanner.errors import InputError, did_you_mean, listing
from scanner.indicators import quantities_in
from scanner.output.plot.panels import (
    basin_maps,
    diagrams,
    dispersion,
    ensembles,
    exponent_maps,
    manifold_lines,
    measure_maps,
    mode_locking,
    orbit_views,
    patterns,
    period_maps,
    theory_maps,
)
from scanner.output.plot.parts.data import (
    axes_of,
    directions_of,
    has_replicates,
    quantities_of,
    shown_variables,
    site_dims,
    tables_of,
    variables_of,
)
from scanner.output.plot.parts.labels import label_of, quantity_label
from scanner.output.plot.parts.portrait_samples import PORTRAIT_SAMPLES, SPACETIME_SAMPLES, with_history
from scanner.output.plot.parts.replicates import regimes_in
from scanner.output.plot.parts.sites import at_one_site, is_graph
from scanner.storage.space import index_names
from scanner_kernels.regimes import APERIODIC

MOST_PANELS = 5
"""In a row."""
MOST_PORTRAITS = 12
"""On a page, in several rows. So many patterns too."""


class Kind(NamedTuple):
    """How to draw one kind of figure."""

    draw: Callable[..., None]
    caption: str
    """What it shows. A report's caption goes on with this, after words such as "Panel (a) shows"."""
    axes: tuple[int, ...] = (1, 2)
    """The numbers of axes that one panel can show."""
    by_variable: bool = False
    """Whether each variable has a panel of its own. `draw` then takes the variable too."""
    height: float = 1.15
    """Of a panel along one axis, in inches."""
    over_plane: Callable[[xr.Dataset], list["Panel"]] | None = None
    """Gives its panels over a plane, if it has several there."""


_OF_VERDICTS = {
    "bifurcation": Kind(
        diagrams.draw_diagram,
        "The values that the orbit takes in the long run.",
        axes=(1,),
        by_variable=True,
        height=1.9,
    ),
    "period": Kind(
        period_maps.draw_period, "The period of each cell, or else what its orbit does.", height=1.4
    ),
    "lyapunov": Kind(
        exponent_maps.draw_lyapunov,
        "The largest Lyapunov exponent, which is positive where nearby orbits draw apart.",
    ),
    "regime": Kind(period_maps.draw_regime, "What the orbit of each cell does in the long run.", height=0.7),
}
_OF_MODES = {
    "dispersion": Kind(
        dispersion.draw_dispersion,
        "The largest modulus of a multiplier of the uniform state, on each mode. Above 1 the mode grows.",
        axes=(0, 1),
        height=2.6,
    )
}
"""An ordinary map may have a measure of this name, which then takes its place."""
_OF_STRUCTURE = {
    "multistability": Kind(
        basin_maps.draw_multistability, "How many attractors the starts reach.", height=0.95
    ),
    "basins": Kind(basin_maps.draw_basins, "The attractor that each start reaches."),
    "codim2": Kind(
        theory_maps.draw_codim2,
        "The bifurcation curves and their special points, over the period of each cell.",
        axes=(2,),
    ),
    "stability": Kind(
        theory_maps.draw_stability, "Where the coexistence point is a sink, a source or a saddle.", axes=(2,)
    ),
    "manifolds": Kind(
        manifold_lines.draw_manifolds,
        "The manifolds of the saddles, and the curves along which the map folds.",
        axes=(0, 2),
    ),
    "phase": Kind(orbit_views.draw_phase, "The states that the orbit visits.", axes=(0,)),
    "series": Kind(orbit_views.draw_series, "The variables against the step.", axes=(0,), by_variable=True),
}
_OF_SITES = {
    "pattern": Kind(
        patterns.draw_pattern, "The final state of each site.", axes=(0,), by_variable=True, height=1.3
    ),
    "spacetime": Kind(
        patterns.draw_spacetime,
        "The states of the sites, step by step.",
        axes=(0,),
        by_variable=True,
        height=1.7,
    ),
}
_STYLES = {
    "scalar": exponent_maps.draw_scalar,
    "exponents": exponent_maps.draw_spectrum,
    "mode locking": mode_locking.draw_mode_locking,
}
"""How to draw a quantity, by the style that its indicator declares."""
_SHARES = "The share of the replicates in each regime."


def kinds_of(dataset: xr.Dataset) -> dict[str, Kind]:
    """Return every kind of figure by name. Those of indicators may have names that the scan chose."""
    styles: dict[str, Callable[..., None]] = {
        **_STYLES,
        "measure": partial(measure_maps.draw_measure, whole=dataset),
    }
    of_indicators = {
        plot.kind: Kind(
            partial(styles[plot.style], quantity=quantity),
            plot.caption or f"The {quantity.long_name}.",
            height=plot.height,
        )
        for quantity in quantities_in(tables_of(dataset)).values()
        if (plot := quantity.plot)
    }
    kinds = _OF_VERDICTS | _OF_MODES | _OF_SITES | of_indicators | _OF_STRUCTURE
    return kinds | _kinds_over_replicates(dataset) if has_replicates(dataset) else kinds


def _kinds_over_replicates(dataset: xr.Dataset) -> dict[str, Kind]:
    """Return the kinds that show statistics of the replicates, in place of those of the same names."""
    exponent = ensembles.Scalar("mle", label_of(dataset, "mle", otherwise=r"$\lambda_1$"), is_exponent=True)
    scalars = {
        "lyapunov": (exponent, "the largest Lyapunov exponent"),
        "multistability": (ensembles.Scalar("attractor_count", "attractors"), "the number of attractors"),
    }
    for each in quantities_in(tables_of(dataset)).values():
        if plot := each.plot:
            label = label_of(dataset, each.name) if plot.style == "measure" else quantity_label(each)
            scalar = ensembles.Scalar(each.name, label, plot.style == "exponents")
            # The panels of a row share a colorbar, so they cannot each choose a scale.
            if plot.style == "measure" and len(axes_of(dataset)) == 2 and len(directions_of(dataset)) == 1:
                scalar = scalar._replace(scaled_as=each)
            scalars[plot.kind] = scalar, each.label
    return {name: _mean_and_spread(*each) for name, each in scalars.items()} | {
        "bifurcation": _OF_VERDICTS["bifurcation"]._replace(
            draw=ensembles.draw_pooled_diagram,
            caption="The long-run values of a variable, in the replicates.",
        ),
        "period": _OF_VERDICTS["period"]._replace(draw=ensembles.refuse_periods),
        "regime": Kind(ensembles.draw_regimes, _SHARES, (0, 1, 2), height=0.95, over_plane=_share_panels),
        "series": _OF_STRUCTURE["series"]._replace(
            draw=ensembles.draw_mean_series,
            caption="The mean and the spread of a variable, against the step.",
        ),
    }


def _mean_and_spread(scalar: ensembles.Scalar, words: str) -> Kind:
    mean, spread = (partial(draw, scalar=scalar) for draw in (ensembles.draw_mean, ensembles.draw_spread))
    of_mean = f"The mean of {words} over the replicates"
    panels = [Panel(mean, 0, f"{of_mean}."), Panel(spread, 0, f"The spread of {words}.")]
    caption = f"{of_mean}, and its spread."
    return Kind(mean, caption, (0, 1, 2), over_plane=lambda _: panels)


def _share_panels(dataset: xr.Dataset) -> list["Panel"]:
    return [Panel(partial(ensembles.draw_share, regime=each), 0, _SHARES) for each in regimes_in(dataset)]


def over_sites(dataset: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Return those of these kinds that show a cell's sites. An ordinary map's measure keeps its name."""
    return [
        name for name in names if name in _OF_SITES and name not in tables_of(dataset).get("measures", ())
    ]


def shown_replicates(dataset: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return what these kinds are drawn from. A portrait or a pattern shows the first replicate."""
    of_one = "phase" in names or over_sites(dataset, names)
    return dataset.isel(replicate=0) if of_one and has_replicates(dataset) else dataset


def shown_orbit(cell: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return a lattice's cell with the steps that these kinds need, and for a portrait or series one site."""
    of_site = {"phase", "series"}.intersection(names)
    if not index_names(cell.attrs) or not (of_site or "spacetime" in names):
        return cell
    if of_site and over_sites(cell, names):
        raise InputError(
            f"A {min(of_site)} figure shows one site, and not all. Draw it as a separate figure."
        )
    cell = at_one_site(cell) if of_site else cell
    if has_replicates(cell):
        return cell
    dense = "phase" in names and cell["regime"].item() in APERIODIC
    return with_history(cell, PORTRAIT_SAMPLES if dense else SPACETIME_SAMPLES)


class Panel(NamedTuple):
    """What is drawn in one place of a figure, or all along one row."""

    draw: Callable[[xr.Dataset, Axes], None]
    height: float
    caption: str
    projection: str | None = None
    aspect: float | None = None
    """Its height for each unit of width, if that is not free."""
    variable: str | None = None
    """The one that it shows over a lattice's sites."""


def choose_kinds(dataset: xr.Dataset, names: str | Sequence[str] | None) -> list[str]:
    """Return the kinds named, each once, or else the default ones. Refuse a name that is no kind."""
    kinds, names = kinds_of(dataset), [names] if isinstance(names, str) else names or ()
    for name in names:
        if name not in kinds:
            hint = did_you_mean(str(name), kinds)
            raise InputError(f"There is no kind of figure '{name}'.{hint}\nThe kinds are {listing(kinds)}.")
    return list(dict.fromkeys(names)) or default_kinds(dataset)


def default_kinds(dataset: xr.Dataset) -> list[str]:
    """Choose the kinds that together show what the scan asked for."""
    axes, held = axes_of(dataset), set(dataset.data_vars)
    measures = [name for name in tables_of(dataset).get("measures", ()) if name in held and axes]
    if "manifolds" in load_analysis(dataset.attrs):
        return ["manifolds", *measures * (len(axes) > 1)]
    if not axes and not has_replicates(dataset):
        return _orbit_kinds(dataset) if site_dims(dataset) else ["phase", "series"]
    if "basin" in held:
        return ["basins", *measures]
    ranks = {"multistability": 0} if "attractor_count" in held else {}
    ranks |= {q.plot.kind: q.plot.rank for q in quantities_of(dataset) if q.plot and q.plot.rank is not None}
    extras = sorted(ranks, key=ranks.__getitem__)
    if has_replicates(dataset):
        if len(axes) > 1 and not _lists_diagrams(dataset):
            return [*(extras or ["lyapunov"]), "regime"]
        first = ["bifurcation"] if axes else ["series"] * ("trajectory" in held)
        return [*first, *extras, *["lyapunov"] * (not axes), "regime"]
    if site_dims(dataset) and _lists_values(dataset) and set(extras) <= set(measures):
        return _orbit_kinds(dataset)  # The titles give the measures.
    if _lists_values(dataset) and "sample" in dataset.dims and not extras:
        few = dataset.sizes[axes[0]] <= MOST_PANELS and len(variables_of(dataset)) <= 2
        return ["phase", "series"] if few else ["phase"]
    if len(axes) == 1 or _lists_diagrams(dataset):
        return ["bifurcation", *extras]
    kinds = ["regime", *extras] if "lyapunov" in held else extras
    fillers = ["period", "lyapunov"]
    if load_analysis(dataset.attrs).get("coexistence"):
        # The curves are drawn over the period map.
        kinds, fillers = ["codim2", *kinds], ["lyapunov", "stability"]
    # Planes stand two abreast, so the last row is filled.
    return kinds + (fillers[:1] if len(kinds) % 2 else fillers)


def _orbit_kinds(dataset: xr.Dataset) -> list[str]:
    """The patterns of a lattice's few cells, and their past if that is at hand and has room."""
    if not axes_of(dataset):
        has_past = patterns.steps_kept(dataset) > 1
    else:
        on_line = len(site_dims(dataset)) == 1 and not is_graph(dataset)
        few = on_line and dataset["regime"].size <= MOST_PANELS and len(shown_variables(dataset)) == 1
        has_past = few and dataset.sizes.get("sample", 0) >= SPACETIME_SAMPLES
    return ["pattern", "spacetime"] if has_past else ["pattern"]


def _lists_values(dataset: xr.Dataset) -> bool:
    """Whether the result is a few orbits at listed values, which would make a nearly empty diagram."""
    (axis, *others), tables = axes_of(dataset), tables_of(dataset)
    listed = "values" in tables.get("axes", {}).get(axis, {}) and dataset.sizes[axis] <= MOST_PORTRAITS
    return listed and not others and "sweep" not in tables


def _lists_diagrams(dataset: xr.Dataset) -> bool:
    """Whether the result is a line at a few values of a second axis, which would make a plane of stripes."""
    axes, tables = axes_of(dataset), tables_of(dataset).get("axes", {})
    if len(axes) != 2:
        return False
    short, long = sorted(axes, key=dataset.sizes.__getitem__)
    listed = "values" in tables.get(short, {}) and dataset.sizes[long] > MOST_PANELS
    listed &= not load_analysis(dataset.attrs).get("coexistence")  # Its curves are those of a plane.
    return dataset.sizes[short] <= MOST_PANELS and (listed or "samples" in dataset.data_vars)


def axes_shown(dataset: xr.Dataset, names: Sequence[str]) -> int:
    """Return the most axes of the result that one panel of each of these kinds can show."""
    axes, kinds = axes_of(dataset), kinds_of(dataset)
    for name in names:
        if len(axes) < min(kinds[name].axes):
            least = "two axes" if min(kinds[name].axes) == 2 else "an axis"
            raise InputError(f"A {name} figure needs {least} to vary along; this result has {listing(axes)}.")
    counts = [n for n in range(len(axes) + 1) if all(n in kinds[name].axes for name in names)]
    if len(names) > 1 and any(kinds[name] is _OF_MODES["dispersion"] for name in names):
        counts = [n for n in counts if not n]  # Its own axis is that of the modes.
    if not counts:
        raise InputError(f"The kinds {listing(names)} have no axes in common. Draw them as separate figures.")
    return counts[-1]


def panels_of(dataset: xr.Dataset, names: Sequence[str]) -> list[Panel]:
    """Return the panels of these kinds, in order. A bifurcation diagram stands above its exponents."""
    names = list(names)
    if "bifurcation" in names and "mle" in dataset.data_vars and not {"lyapunov", "spectrum"} & set(names):
        several = "lyapunov" in dataset.data_vars and dataset.sizes.get("exponent", 0) > 1
        beneath = "spectrum" if several else "lyapunov"
        names.insert(names.index("bifurcation") + 1, beneath)
    panels, kinds = [], kinds_of(dataset)
    for name, kind in ((name, kinds[name]) for name in names):
        if over_sites(dataset, [name]):
            panels += _panels_over_sites(dataset, name, kind)
        elif kind.by_variable:
            shown = shown_variables(dataset)
            panels += [Panel(partial(kind.draw, variable=x), kind.height, kind.caption) for x in shown]
        elif kind.over_plane and axes_shown(dataset, names) == 2:
            panels += kind.over_plane(dataset)
        else:
            in_3d = kind is kinds["phase"] and len(variables_of(dataset)) > 2
            panels.append(Panel(kind.draw, kind.height, kind.caption, "3d" if in_3d else None))
    return panels


def _panels_over_sites(dataset: xr.Dataset, name: str, kind: Kind) -> list[Panel]:
    """Return a panel for each variable. A long orbit that is drawn alone has two space-time diagrams."""
    patterns.require_sites(dataset, name)
    draws, aspect = [kind.draw], None
    if name == "pattern":
        aspect = patterns.pattern_aspect(dataset)
    elif dataset["regime"].ndim:
        draws = [patterns.draw_latest_spacetime]
    else:
        draws = [partial(kind.draw, stretch=stretch) for stretch in patterns.spacetime_windows(dataset)]
    return [
        Panel(partial(draw, variable=variable), kind.height, kind.caption, aspect=aspect, variable=variable)
        for variable in shown_variables(dataset)
        for draw in draws
    ]
