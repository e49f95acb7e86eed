"""The start of a scan: numbers, formulas that are worked out for each cell, patterns, and delayed values."""

import functools
import graphlib
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from scanner.errors import InputError, listing
from scanner.models.definition import Model, StartLike
from scanner_kernels.lattice.space import Space

if TYPE_CHECKING:
    from scanner.formulas.program import Program


@dataclass(frozen=True, eq=False)
class Start:
    """A state that may depend on the parameters, as `read_start` gives it."""

    model: Model
    numbers: Mapping[str, float]
    formulas: Mapping[str, str]
    patterns: Mapping[str, np.ndarray] = field(default_factory=dict)

    def at(self, parameters: np.ndarray, given: Mapping[str, Any] | None = None) -> np.ndarray:
        """The state for each column of `parameters`. The variables in `given` keep those values.

        Over a space, the rows are the variables of the first site, then those of the second, and so on.
        """
        given, space = given or {}, self.model.space
        operators = _operators_on(space.geometry) if space else None
        columns = {name: pattern.reshape(-1, 1) for name, pattern in self.patterns.items()}
        values = {name: np.asarray(x) for name, x in {**self.numbers, **columns, **given}.items()}
        values |= dict(zip(self.model.parameters, parameters, strict=False))  # A replicate may follow.
        values |= dict.fromkeys(self.model.drivers, np.zeros(()))
        with np.errstate(all="ignore"):
            for name, program in self._programs.items():
                if name not in given:
                    [values[name]] = program.evaluate(values, np, operators)
        state = np.empty((space.geometry.sites if space else 1, len(self.numbers), parameters.shape[-1]))
        for k, name in enumerate(self.numbers):
            state[:, k] = values[name]
        return state.reshape(len(state) * len(self.numbers), -1)

    @functools.cached_property
    def _programs(self) -> dict[str, "Program"]:
        return {name: _program_of(self.model, name, text) for name, text in self.formulas.items()}


def _program_of(model: Model, variable: str, formula: str) -> "Program":
    program = model.program()
    program.add(formula, f"[start] {variable}")
    return program


def _operators_on(space: Space) -> dict[str, Callable[..., np.ndarray]]:
    """The operations over a space, for arrays with a row for each site and a column for each cell."""

    def whole(f: Any) -> np.ndarray:
        return np.broadcast_to(f, np.broadcast_shapes(np.shape(f), (space.sites, 1)))

    def laplacian(f: Any) -> np.ndarray:
        (site, neighbour, weight), f = space.adjacency, whole(f)
        sums = [np.bincount(site, weight * (each[neighbour] - each[site]), space.sites) for each in f.T]
        return np.stack(sums, axis=1)

    return {
        "laplacian": laplacian,
        "neighbours": lambda f: f + laplacian(f) / np.where(space.degrees == 0, 1, space.degrees)[:, None],
        # Each cell's sites are made contiguous, so that the order of a sum does not depend on the tile.
        "site_mean": lambda f: np.ascontiguousarray(whole(f).T).mean(axis=1),
        "site_std": lambda f: np.ascontiguousarray(whole(f).T).std(axis=1),
        "shifted": lambda f, *offset: whole(f)[space.shifted(tuple(map(int, offset)))],
        "site_index": lambda axis: space.index(int(axis))[:, None].astype(float),
        "site_random": lambda stream: space.draws(int(stream))[:, None],
    }


def rows(values: list[Any], cells: int) -> np.ndarray:
    """A row for each value, which may be one number for all cells."""
    table = np.empty((len(values), cells))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table


def split_patterns(model: Model, given: Any) -> tuple[Any, dict[str, np.ndarray]]:
    """Take from a start the variables that have a value for each site, and leave 1 in the place of each.

    The whole start may be one array, with the variables last, as a result's `final_state` has them.
    """
    if model.space is None or given is None:
        return given, {}
    shape = model.space.geometry.shape
    if hasattr(given, "__array__") and np.ndim(given) == len(shape) + 1:
        if np.shape(given)[:-1] != shape:
            raise InputError(
                f"[start] as one array has the sites {shape}, then the variables; found {np.shape(given)}."
            )
        given = list(np.moveaxis(np.asarray(given), -1, 0))
    elif hasattr(given, "__array__") and np.shape(given) == shape and len(model.variables) == 1:
        given = [given]
    if isinstance(given, list | tuple) and len(given) == len(model.variables):
        given = dict(zip(model.variables, given, strict=True))
    if not isinstance(given, Mapping):
        return given, {}
    arrays = {name: x for name, x in given.items() if isinstance(x, list | tuple) or np.ndim(x)}
    patterns = {name: _pattern(name, x, shape) for name, x in arrays.items()}
    return {**given, **dict.fromkeys(patterns, 1.0)}, patterns


def _pattern(name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.shape != shape or values.dtype.kind not in "iuf":
        found = f"the shape {values.shape}" if values.dtype.kind in "iuf" else "other entries"
        raise InputError(f"[start] {name}: give a number for each site, in the shape {shape}; found {found}.")
    if not np.isfinite(values).all():
        raise InputError(f"[start] {name}: every site needs a finite number.")
    return values.astype("<f8")


def pattern_table(pattern: np.ndarray) -> dict[str, str]:
    """What stands for a pattern in the tables of a result. Its values are a dataset."""
    return {"sha256": hashlib.sha256(np.ascontiguousarray(pattern, "<f8").tobytes()).hexdigest()}


def read_start(
    model: Model, given: StartLike | None, scanned: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, str]]:
    """Return a number for each variable, and the formulas that replace some, in an order of evaluation."""
    entries: dict[str, Any] = {} if given is None else model.by_variable(given, "[start]")
    formulas = {name: text for name, text in entries.items() if isinstance(text, str)}
    numbers = model.named_state({name: x for name, x in entries.items() if name not in formulas}, "[start]")
    formulas |= {name: variable for name, (variable, _) in model.delays.items() if name not in entries}
    values = {**scanned, **model.start, **numbers, **dict.fromkeys(formulas, 1.0)}
    if missing := [name for name in model.variables if name not in values]:
        raise InputError(f"[start] needs a value for {listing(missing)}{_why_missing(model, missing)}")
    return {name: values[name] for name in model.variables}, _topologically_sorted(model, formulas)


def _why_missing(model: Model, missing: list[str]) -> str:
    if not model.understood:
        return f": {model.name} has no default."
    table = "ode" if model.notation.continuous else "map"
    return (
        f", because every key of [{table}] is a variable.\n"
        f"If {missing[-1]} is only an abbreviation, give it no start, and move it to [definitions]."
    )


def _topologically_sorted(model: Model, formulas: Mapping[str, str]) -> dict[str, str]:
    """Order the formulas so that each comes after those that it uses. Refuse a circle, and noise."""
    needs = {}
    for name, text in formulas.items():
        used = _program_of(model, name, text).used
        if noise := [each for each in model.noise if each in used]:
            raise InputError(f"[start] {name}: a start cannot use the noise {listing(noise)}.")
        needs[name] = [other for other in formulas if other in used]
    try:
        return {name: formulas[name] for name in graphlib.TopologicalSorter(needs).static_order()}
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(f"[start] {circle[0]}: this goes round in a circle: {' → '.join(circle)}.") from None
