"""`Scan`: everything that decides a result, and the values that each of its cells starts from."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from scanner.description.axes import Axis
from scanner.description.control_targets import with_targets
from scanner.description.settings import AnalysisSettings, AttractorSettings, OrbitSettings, SweepSettings
from scanner.description.starts import Start, pattern_table, rows
from scanner.errors import InputError, listing
from scanner.formulas.names import resolve
from scanner.models.definition import Model, finite
from scanner.models.forcing import forcing_tables, require_repetition
from scanner.models.tracing import trace
from scanner_kernels.maps.replicates import seed_of

if TYPE_CHECKING:
    from scanner.measures.reading import Measures
    from scanner.models.space import IndexedSpace

_PROBED_CELLS = 8
"""Spread over the grid, at whose parameters the equations must repeat with the stated period."""


@dataclass(frozen=True, eq=False)
class Scan:
    """A model, a grid and a budget. Make one with `describe`, and vary it with `at`."""

    model: Model
    parameters: Mapping[str, float]
    """Every parameter, in the model's order. Where an axis has the same name, the axis wins."""
    start: Mapping[str, float]
    """Every variable, in the model's order. An axis of the same name wins, and then `start_formulas`.
    Of a start that differs from site to site, this is the mean."""
    axes: tuple[Axis, ...]
    orbit: OrbitSettings
    analysis: AnalysisSettings
    attractors: AttractorSettings
    sweep: SweepSettings | None
    seed: int = 0
    """Of the noise."""
    start_formulas: Mapping[str, str] = field(default_factory=dict)
    """The starts that are worked out for each cell, each after those that it uses."""
    measures: "Measures | None" = None
    replicates: int | None = None
    """The sequences of noise that each cell is run under. Each replicate counts as a cell of the grid."""
    start_patterns: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The starts that were given site by site, in the shape of the space."""

    @property
    def space(self) -> "IndexedSpace | None":
        return self.model.space

    @property
    def state_size(self) -> int:
        """How many numbers a state has: the variables, times any sites."""
        return len(self.start) * (self.space.geometry.sites if self.space else 1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis, and then the number of any replicates."""
        return (*(len(axis.values) for axis in self.axes), *filter(None, [self.replicates]))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    def inputs(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and the start of the cells with these numbers, with cells along the last axis.

        With replicates, the parameters have one more row: the number of each cell's. Over a space, the start
        has the variables of the first site, then those of the second, and so on.
        """
        along = np.unravel_index(cells, self.shape) if self.shape else ()
        scanned = {axis.name: axis.values[index] for axis, index in zip(self.axes, along, strict=False)}
        values = [scanned.get(name, value) for name, value in self.parameters.items()]
        parameters = rows([*values, *along[len(self.axes) :]], len(cells))
        return parameters, self._start.at(parameters, scanned)

    def further_starts(self, parameters: np.ndarray) -> Iterator[np.ndarray]:
        """The starts that [attractors] lists, then those drawn from its box, with a column for each cell.

        Every cell uses the same draws, so that no cell's result depends on its place in the grid.
        """
        settings, names = self.attractors, self.model.variables
        low, high = np.array([settings.box.get(name, (0, 0)) for name in names]).T
        count = settings.count if settings.box else 0
        draws = np.random.default_rng(settings.seed).uniform(low, high, (count, len(names)))
        drawn = [{name: draw[names.index(name)] for name in settings.box} for draw in draws]
        return (self._start.at(parameters, given) for given in [*settings.starts, *drawn])

    def at(self, values: Mapping[str, float], where: str = "--at") -> "Scan":
        """Return the scan with these parameters and starts set, in place of any axes of the same names.

        A value of `replicate` leaves that one alone.
        """
        if self.replicates and "replicate" in values:
            others = {name: value for name, value in values.items() if name != "replicate"}
            return self.replicate(values["replicate"]).at(others, where)
        known = [*self.parameters, *self.start]
        values = {
            resolve(name, [*known, *self.model.ties]) or name: finite(value, f"{where} {name}")
            for name, value in values.items()
        }
        self.model.require_names(values, known, where)
        return replace(
            self,
            parameters={name: values.get(name, value) for name, value in self.parameters.items()},
            start={name: values.get(name, value) for name, value in self.start.items()},
            start_formulas={name: text for name, text in self.start_formulas.items() if name not in values},
            start_patterns={name: x for name, x in self.start_patterns.items() if name not in values},
            axes=tuple(axis for axis in self.axes if axis.name not in values),
        ).resolved()

    def replicate(self, number: Any) -> "Scan":
        """Return the scan of one replicate alone. A scan that has none is its own replicate 0."""
        count = self.replicates or 1
        if (
            not isinstance(number, int | float | np.integer)
            or not 0 <= number < count
            or number != int(number)
        ):
            raise InputError(f"replicate must be one whole number from 0 to {count - 1}; found {number!r}.")
        return replace(self, seed=seed_of(self.seed, int(number)), replicates=None)

    def resolved(self) -> "Scan":
        """Return the scan with its start and any control's target worked out. Check its forcing's period."""
        sites = self._start.at(rows(list(self.parameters.values()), 1)).reshape(-1, len(self.start))
        with np.errstate(all="ignore"):
            own = np.where((sites == sites[0]).all(axis=0), sites[0], sites.mean(axis=0))
        start = dict(zip(self.start, own.tolist(), strict=True))
        if not self.axes and (undefined := [name for name, x in start.items() if not math.isfinite(x)]):
            raise InputError(f"[start] gives {listing(undefined)} no finite value at these parameters.")
        if self.model.period:
            drawn = np.random.default_rng(0).integers(self.cells, size=_PROBED_CELLS - 2)
            parameters, starts = self.inputs(np.array([0, self.cells - 1, *drawn]))
            require_repetition(self.model, parameters[: len(self.parameters)], starts[: len(self.start)])
        # On a grid, the cells with an undefined start are `diverged`, and the others still have an answer.
        start, model = {name: x if math.isfinite(x) else 1.0 for name, x in start.items()}, self.model
        if model.control:
            axes = {axis.name: axis.values for axis in self.axes}
            # `near` is filled in, so that an orbit from another start has the same target.
            near = model.control.near or {**start, **self.start_formulas}
            model = replace(model, control=replace(model.control, near=near))
            model = with_targets(model, self.parameters, start, axes)
        return replace(self, model=model, start=start)

    @property
    def stores_analysis(self) -> bool:
        """Whether the result holds an analysis: the one that was asked for, or else the stable gains."""
        control = self.model.control
        scans_gains = control is not None and not set(control.gains).isdisjoint(self.axis_names)
        return self.analysis.wanted or (scans_gains and not (self.model.drivers or self.model.fractional))

    @functools.cached_property
    def memory_size(self) -> int:
        """How many numbers each orbit keeps of its past."""
        return trace(self.model).lasting(self.orbit.longest).memory_size if self.model.fractional else 0

    def as_tables(self) -> dict[str, Any]:
        """The scan in the shape of a scan file, with the defaults filled in."""
        model = self.model
        # Left out unless it is set, so that an older result is still the same scan.
        unbounded = {"unbounded": list(model.unbounded)} if model.unbounded else {}
        patterns = {name: pattern_table(x) for name, x in self.start_patterns.items()}
        tables = {
            **(model.recipe or {"model": model.name}),
            **({"definitions": dict(model.definitions)} if model.definitions else {}),
            **({"fractional": model.fractional.as_table()} if model.fractional else {}),
            **({"space": model.space.as_table()} if model.space else {}),
            **forcing_tables(model, self.seed, self.replicates),
            **({"control": model.control.as_table()} if model.control else {}),
            "domain": {"nonnegative": list(model.nonnegative), "wrap": dict(model.wrap), **unbounded},
            "parameters": {**self.parameters, **model.ties},
            "start": {**self.start, **self.start_formulas, **patterns},
            "axes": {axis.name: axis.as_table() for axis in self.axes},
            "orbit": self.orbit.as_table(),
            "analysis": self.analysis.as_table(),
            "attractors": self.attractors.as_table(),
            **({"measures": self.measures.as_table()} if self.measures else {}),
        }
        return tables | ({"sweep": self.sweep.as_table()} if self.sweep else {})

    @functools.cached_property
    def _start(self) -> Start:
        return Start(self.model, self.start, self.start_formulas, self.start_patterns)
