"""`describe`: checking the tables of a scan against the model and each other, before any work starts."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scanner.description.axes import Axis, read_axis
from scanner.description.fractional import check_fractional
from scanner.description.lattice import check_lattice
from scanner.description.layout import BASIN_NAMES, RESERVED_NAMES, affordable_states, layout_of
from scanner.description.scan import Scan
from scanner.description.settings import (
    AnalysisSettings,
    AttractorSettings,
    NoiseSettings,
    OrbitSettings,
    SweepSettings,
)
from scanner.description.space import read_space
from scanner.description.starts import read_start, split_patterns
from scanner.errors import InputError, did_you_mean, listing
from scanner.indicators.measures import StoredFunction
from scanner.indicators.samples import DIAGRAM_SAMPLES
from scanner.limits import MAX_AXES, MAX_CELLS
from scanner.models.catalog import ModelLike, find_model
from scanner.models.definition import Model, StartLike, finite
from scanner.models.forcing import require_determinism, warn_of_frozen_randomness, warn_of_unused_forcing
from scanner.models.ties import tied

MAX_DIAGRAMS = 5
"""Listed values of a second axis, each of which still gets a diagram of its own."""


def describe(
    model: ModelLike,
    axes: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, float | str] | None = None,
    start: StartLike | None = None,
    orbit: Mapping[str, Any] | None = None,
    analysis: Mapping[str, Any] | None = None,
    attractors: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    seed: int = 0,
    replicates: int | None = None,
    measures: Mapping[str, Any] | None = None,
    space: Mapping[str, Any] | None = None,
) -> Scan:
    """Check the tables of a scan against each other and fill in the defaults."""
    model = find_model(model)
    if space is not None:
        model = model.with_space(read_space(space))
    given, axes = _table(parameters, "[parameters]"), _table(axes, "[axes]")
    measures = _table(measures, "[measures]")
    start, patterns = split_patterns(model, start)
    starts = None if start is None else model.by_variable(start, "[start]")
    model = tied(model, given, axes, starts, partial(_names_in, measures) if measures else None)
    if model.recipe is None:
        warn_of_frozen_randomness(model.control.plant if model.control else model)
    grid = _grid(model, axes)
    names = [axis.name for axis in grid]
    scanned = {axis.name: float(axis.values[0]) for axis in grid}
    first, formulas = read_start(model, start, scanned)

    noise = NoiseSettings.read({"seed": seed, "replicates": replicates}, "[noise]")
    samples = {"samples": DIAGRAM_SAMPLES} if _is_diagram(model, grid) else {}
    scan = Scan(
        model=model,
        parameters=_parameters(model, given, scanned),
        start=first,
        axes=grid,
        orbit=OrbitSettings.read(samples | _table(orbit, "[orbit]"), "[orbit]"),
        analysis=AnalysisSettings.read(_table(analysis, "[analysis]"), "[analysis]"),
        attractors=_attractors(model, names, _table(attractors, "[attractors]"), bool(noise.replicates)),
        sweep=None if sweep is None else SweepSettings.read(sweep, "[sweep]"),
        seed=noise.seed,
        start_formulas=formulas,
        start_patterns=patterns,
        replicates=noise.replicates,
    )
    _check_replicates(scan)
    if samples and "samples" not in (orbit or {}):
        kept = affordable_states(scan, DIAGRAM_SAMPLES)
        scan = replace(scan, orbit=scan.orbit.model_copy(update={"samples": kept}))
    scan.analysis.check(model, names)
    check_fractional(scan)
    check_lattice(scan)
    _check_sweep(scan)
    _check_axis_names(scan)
    if measures := {name: x for name, x in measures.items() if not isinstance(x, StoredFunction)}:
        scan = _with_measures(scan, measures)
    if scan.analysis.wanted:
        require_determinism(model, "Bifurcation theory")
    scan = scan.resolved()
    if model.drivers:
        warn_of_unused_forcing(scan.model)
    return scan


def _table(given: Any, where: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{where} must be a table of names and values; found {given!r}.")
    return dict(given or {})


def _names_in(measures: Mapping[str, Any], model: Model) -> set[str]:
    # Imported here and below, so that only a scan with measures waits for the parser.
    from scanner.measures.reading import names_in

    return names_in(measures, model)


def _with_measures(scan: Scan, measures: Mapping[str, Any]) -> Scan:
    from scanner.measures.reading import read_measures

    layout = layout_of(scan)
    taken = {*RESERVED_NAMES, *layout.fields, *layout.grid, *layout.inner, *layout.constants}
    return replace(
        scan, measures=read_measures(measures, scan.model, scan.orbit.steps, scan.orbit.precision, taken)
    )


def _grid(model: Model, axes: Mapping[str, Any]) -> tuple[Axis, ...]:
    model.require_names(axes, [*model.parameters, *model.variables], "[axes]")
    if len(axes) > MAX_AXES:
        raise InputError(f"[axes] has {len(axes)} axes; the limit is {MAX_AXES}.")
    grid: list[Axis] = []
    for name, given in axes.items():
        grid.append(read_axis(name, given))
        # After each axis, because a long one takes a second to build.
        if (cells := math.prod(len(axis.values) for axis in grid)) > MAX_CELLS:
            names = listing(axis.name for axis in grid)
            raise InputError(f"[axes] {names} make {cells:,} cells; the limit is {MAX_CELLS:,}.")
    return tuple(grid)


def _is_diagram(model: Model, grid: tuple[Axis, ...]) -> bool:
    """Whether the grid is one line, or a line at each of a few listed values."""
    if len(grid) != 2 or all(axis.name in model.variables for axis in grid):
        return len(grid) == 1
    short, long = sorted(grid, key=lambda axis: len(axis.values))
    return short.range is None and len(short.values) <= MAX_DIAGRAMS < len(long.values)


def _attractors(
    model: Model, axes: list[str], table: Mapping[str, Any], replicated: bool
) -> AttractorSettings:
    """Read [attractors], and check it against the model and the axes."""
    starts_scanned = [name in model.variables for name in axes]
    one_system = bool(axes) and all(starts_scanned)
    basins = one_system and not (replicated or model.space)
    settings = AttractorSettings.read({"basins": basins, **table}, "[attractors]")
    if settings.basins and not one_system:
        raise InputError("[attractors] basins needs every axis to be a variable, so that the map is fixed.")
    if settings.start_count and any(starts_scanned):
        raise InputError("[attractors] gives starts, but an axis already scans the start. Drop one of them.")
    if not settings.start_count and ({"count", "seed"} & set(table)) and "box" not in table:
        raise InputError("[attractors] needs a box to draw starts from, as in box = { x = [-1, 1] }.")
    model.require_variables(settings.box, "[attractors] box")
    for name, (low, high) in settings.box.items():
        if not 0 < high - low < math.inf:
            raise InputError(f"[attractors] box {name} must be [low, high]; found [{low}, {high}].")
    starts = [model.named_state(start, "[attractors] starts") for start in settings.starts]
    return settings.model_copy(update={"starts": starts})


def _check_replicates(scan: Scan) -> None:
    if not scan.replicates:
        return
    model = scan.model
    if not model.noise:
        raise InputError(
            f"[noise] replicates needs a map with noise: those of {model.name} would all be the same.\n"
            'Use a random name in the equations, and declare it: normal = ["xi"] in [noise], or '
            '@scanner.model(noise={"xi": "normal"}). For several starts, use [attractors].'
        )
    if "replicate" in (*model.parameters, *model.ties, *model.variables):
        raise InputError(
            "[noise] replicates gives the result a dimension 'replicate', and the model has that name too.\n"
            "Rename it in the model, for example to 'replicate_'."
        )
    if scan.cells > MAX_CELLS:
        raise InputError(f"[noise] replicates makes {scan.cells:,} cells in all; the limit is {MAX_CELLS:,}.")
    if scan.attractors.basins:
        raise InputError(
            "[attractors] basins cannot be labelled over replicates: each sequence of noise has attractors "
            'of its own.\nDrop one of the two. A measure such as "mean(x) > 0" gives the probability of an '
            "outcome from each start."
        )


def _check_sweep(scan: Scan) -> None:
    if scan.sweep is None:
        return
    swept = [axis for axis in scan.axis_names if axis in scan.model.parameters]
    if scan.sweep.axis not in swept:
        raise InputError(
            f"[sweep] axis is '{scan.sweep.axis}', which is not a parameter in [axes]."
            f"{did_you_mean(scan.sweep.axis, swept)}"
        )
    if scan.attractors.start_count:
        raise InputError("[sweep] follows one attractor, so it cannot take the starts of [attractors].")


def _check_axis_names(scan: Scan) -> None:
    """Refuse an axis that has the name of one of the result's datasets or dimensions."""
    layout = layout_of(scan)
    taken = {*layout.fields, *layout.inner, *layout.constants, *(["direction"] if scan.sweep else [])}
    if scan.attractors.basins:
        taken |= BASIN_NAMES
    for name in taken.intersection(scan.axis_names):
        raise InputError(
            f"[axes] cannot scan '{name}': the result has a dataset of that name.\n"
            f"Rename it in the model, for example to '{name}_'."
        )


def _parameters(model: Model, given: Mapping[str, Any], scanned: Mapping[str, float]) -> dict[str, float]:
    """Each parameter's given value, or else its default, or else the first of its axis."""
    followed = [
        name
        for name, x in given.items()
        if isinstance(x, str) and (name in scanned or x == model.ties.get(name))
    ]
    given = {name: value for name, value in given.items() if name not in followed}
    model.require_names(given, model.parameters, "[parameters]")
    for name in (name for name, x in given.items() if model.space and (isinstance(x, list) or np.ndim(x))):
        raise InputError(
            f"[parameters] {name}: to differ from site to site, a parameter is a formula of the index or of "
            'random(), as in "2 + 0.1*random()".'
        )
    defaults = {name: value for name, value in model.parameters.items() if value is not None}
    values = {**scanned, **defaults, **{name: finite(x, f"[parameters] {name}") for name, x in given.items()}}
    if missing := [name for name in model.parameters if name not in values]:
        raise InputError(f"[parameters] needs a value for {listing(missing)}: {model.name} has no default.")
    return {name: values[name] for name in model.parameters}
