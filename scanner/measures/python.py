"""A measure that is a user's own JAX function of the measured series."""

import functools
import inspect
import math
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scanner import cuda
from scanner.errors import InputError, listing
from scanner.models.definition import Model
from scanner.models.diagnostics import explain_errors
from scanner.models.pickling import pickle_by_value
from scanner.models.source_digest import source_digest_of
from scanner_kernels.jaxpr.extended_range import evaluate_extended, narrow
from scanner_kernels.jaxpr.fingerprint import fingerprint_of
from scanner_kernels.jaxpr.interpreter import as_function
from scanner_kernels.maps.logarithmic import extended_state
from scanner_kernels.maps.system import System
from scanner_kernels.measures.observables import trace_observables
from scanner_kernels.measures.recording import series_in_blocks
from scanner_kernels.measures.windows import MEASURED, Orbits

MAX_NUMBERS = 10**8
"""In the series of one cell, which is held whole."""

CELLS_PER_CALL = 16
"""XLA compiles anew for each shape, so every call has so many cells, or one if the series is long."""
_LONG_SERIES = 2**16


@dataclass(frozen=True, eq=False)
class PythonMeasure:
    """A function, with the operations that it performed when it was traced."""

    function: Callable[..., Any]
    variables: int
    keywords: Mapping[str, int]
    """The parameters that it takes by keyword, and the place of each among the model's."""
    steps: int
    sites: tuple[int, ...] = ()
    """The shape of a variable at each step, over a space."""

    def __getstate__(self) -> dict[str, Any] | bytes:
        return pickle_by_value(vars(self)) or vars(self)

    def __setstate__(self, state: dict[str, Any] | bytes) -> None:
        vars(self).update(pickle.loads(state) if isinstance(state, bytes) else state)

    def as_table(self, precision: str) -> dict[str, Any]:
        """What a result keeps of it: its name, and a digest by which an edit is noticed."""
        name = getattr(self.function, "__name__", type(self.function).__name__).strip("<>")
        digest = fingerprint_of(_traced(self, precision), source_digest_of)
        return {"function": name, "fingerprint": digest, "parameters": list(self.keywords)}

    def compute(self, orbits: Orbits, plain: System, logarithms: bool) -> np.ndarray:
        """Return its value for each orbit of the map `plain`, or of that map in logarithms."""
        system, values = orbits.launch.system, np.full(len(orbits.regime), np.nan)
        apply = _compiled(self, plain, logarithms)
        recorded: Callable[..., Any] = series_in_blocks
        size = CELLS_PER_CALL if self.steps * math.prod(self.sites) < _LONG_SERIES else 1
        if self.sites:
            from scanner_kernels.lattice.measures import patterns_in_blocks

            recorded = patterns_in_blocks
        for cells, series in recorded(orbits, orbits.among(*MEASURED), _variables_of(system), self.steps):
            parameters = orbits.parameters[list(self.keywords.values())][:, cells].astype(system.dtype)
            with jax.enable_x64(system.dtype == "float64"), jax.default_device(cuda.cpu_device()):
                for first in range(0, len(cells), size):
                    own = np.minimum(np.arange(first, first + size), len(cells) - 1)
                    values[cells[own]] = apply([*series[:, own], *parameters[:, own]])
        return values


def read_python_measure(
    function: Callable[..., Any], model: Model, steps: int, precision: str
) -> PythonMeasure:
    """Check that the function takes the model's series and returns one number."""
    variables, sites = len(model.variables), model.space.geometry.shape if model.space else ()
    if steps * (numbers := variables * math.prod(sites)) > MAX_NUMBERS:
        raise InputError(
            f"a Python function gets whole series, of at most {MAX_NUMBERS:,} numbers in all. "
            f"Take at most {MAX_NUMBERS // numbers:,} steps, or write the measure as a formula."
        )
    names = list(model.parameters)
    keywords = {name: names.index(name) for name in keywords_of(function) if name in names}
    try:
        inspect.signature(function).bind(*model.variables, **keywords)
    except TypeError:
        raise InputError(
            f"the function must take the series of each variable, as in lambda {', '.join(model.variables)}: "
            f"{model.variables[0]}.mean(). After a '*' it may take any of the parameters {listing(names)}."
        ) from None
    measure = PythonMeasure(function, variables, keywords, steps, sites)
    _traced(measure, precision)
    return measure


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """The names that the function takes after a '*'."""
    with explain_errors("the function"):
        taken = inspect.signature(function).parameters
    return [name for name, each in taken.items() if each.kind is each.KEYWORD_ONLY]


@functools.lru_cache(maxsize=64)
def _traced(measure: PythonMeasure, precision: str) -> Any:
    """The operations from the series and the parameters to the measure."""

    def number(*given: Any) -> Any:
        series, parameters = given[: measure.variables], given[measure.variables :]
        returned = measure.function(*series, **dict(zip(measure.keywords, parameters, strict=True)))
        value = jnp.asarray(np.empty(0) if returned is None else returned)
        if value.size != 1 or jnp.iscomplexobj(value):
            found = "nothing" if returned is None else f"{value.dtype} of shape {value.shape}"
            raise InputError(f"the function must return one real number; it returns {found}.")
        return value.reshape(()).astype(precision)

    cuda.init_without_preallocation()
    shapes = [(measure.steps, *measure.sites)] * measure.variables + [()] * len(measure.keywords)
    with jax.enable_x64(precision == "float64"), explain_errors("the function"):
        return jax.make_jaxpr(number)(*(jax.ShapeDtypeStruct(shape, precision) for shape in shapes))


@functools.lru_cache(maxsize=64)
def _compiled(measure: PythonMeasure, system: System, logarithms: bool) -> Callable[..., Any]:
    """The measure of some cells, one after another, so that none can round by its place among them."""
    traced, n = _traced(measure, system.dtype), measure.variables

    def of_one_cell(given: list[Any]) -> Any:
        if not logarithms:
            return as_function(traced)(*given)[0]
        return narrow(evaluate_extended(traced, [*extended_state(system, tuple(given[:n])), *given[n:]])[0])

    return jax.jit(functools.partial(jax.lax.map, of_one_cell))


@functools.lru_cache(maxsize=64)
def _variables_of(system: System) -> Any:
    return trace_observables(system, lambda _, *given: given[: system.dimension])
