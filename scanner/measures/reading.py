"""Reading `[measures]`: every measure is checked against the map and the budget before any work."""

import functools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp

from scanner.errors import InputError
from scanner.formulas.measures import SEASON, STEP, Argument, MeasureProgram
from scanner.formulas.names import NAME, DefinitionError
from scanner.indicators import quantities_in
from scanner.indicators.measures import StoredFunction
from scanner.limits import MAX_FRAME_VALUES, MAX_MEASURES, MAX_NAME_LENGTH, MAX_TANGENTS
from scanner.measures.functions import FUNCTIONS, Call, Option
from scanner.measures.python import PythonMeasure, keywords_of, read_python_measure
from scanner.models.definition import Model, scope_of
from scanner.models.tracing import trace
from scanner_kernels.lattice.system import LatticeSystem
from scanner_kernels.maps.system import System
from scanner_kernels.measures.observables import Observables, trace_observables

KINDS_OF_FIGURE = {
    *("bifurcation", "period", "lyapunov", "regime", "spectrum", "multistability", "basins"),
    *("codim2", "stability", "manifolds", "phase", "series"),
}
"""A measure's name is that of its figure, so it cannot be one of these."""
KINDS_OVER_SPACE = {"pattern", "spacetime", "dispersion"}
"""Nor one of these, if the map has a space."""


@dataclass(frozen=True, eq=False)
class Measures:
    """The checked measures of one scan."""

    stored: Mapping[str, Any]
    """Each one's formula, or what a result keeps of its function, in the order given."""
    program: MeasureProgram
    formulas: Mapping[str, int]
    """The position of each in the program."""
    functions: Mapping[str, PythonMeasure]
    inputs: tuple[str, ...]
    """The names of the arguments of an observable."""
    drifting: tuple[str, ...]
    """Those that need not repeat with a cycle."""
    steps: int

    def as_table(self) -> dict[str, Any]:
        return dict(self.stored)

    def calls_in(self, name: str) -> list[Call]:
        """The functions of the orbit that a formula calls."""
        return [self.program.calls[each] for each in self.program.calls_in(self.formulas[name])]

    def attrs(self, name: str) -> dict[str, int]:
        """The attributes of a measure's dataset: the length of the shortest series that it takes, if any."""
        if name in self.functions:
            return {"series_length": self.steps}
        lengths = [
            c.series_length(self.steps) for c in self.calls_in(name) if FUNCTIONS[c.function].of_series
        ]
        return {"series_length": min(lengths)} if lengths else {}


@dataclass(frozen=True)
class _Formulas:
    """Some arguments of measures. Those of another scan are equal if they have the same instructions."""

    listing: str
    positions: tuple[int, ...]
    inputs: tuple[str, ...]
    program: MeasureProgram = field(compare=False)

    def __call__(self, *given: Any) -> list[Any]:
        return self.program.arguments(self.positions, dict(zip(self.inputs, given, strict=True)), jnp)


_traced = functools.lru_cache(maxsize=256)(trace_observables)


def observables_of(
    measures: Measures, formulas: tuple[int, ...], system: System, logarithms: bool
) -> Observables:
    """Return these arguments of the measures' functions as observables of the map."""
    program = measures.program
    return _traced(
        system, _Formulas(program.listing(formulas), formulas, measures.inputs, program), logarithms
    )


def read_measures(
    table: Mapping[str, Any], model: Model, steps: int, precision: str, taken: Collection[str]
) -> Measures:
    """Check the table [measures]. `taken` are the names of the result's datasets and dimensions."""
    if len(table) > MAX_MEASURES:
        raise InputError(f"[measures] has {len(table)} entries; the limit is {MAX_MEASURES}.")
    program, formulas, functions, stored = _program_of(model), {}, {}, dict(table)
    for name, given in table.items():
        with _blaming(name):
            _check_name(name, model, taken)
            if isinstance(given, str):
                formulas[name] = program.add_measure(given)
                for call in program.calls_in(formulas[name]):
                    _check_call(program.calls[call], name, model, steps)
                    _check_sites(program.calls[call], program, model)
            elif callable(given):
                functions[name] = read_python_measure(given, model, steps, precision)
                stored[name] = functions[name].as_table(precision)
            else:
                raise InputError(f'expected a formula in quotes, such as "mean(x)"; found {given!r:.60}.')
    drivers = [SEASON, *model.noise] if model.drivers else []
    inputs = STEP, *model.variables, *model.parameters, *drivers
    return Measures(
        stored, program, formulas, functions, inputs, (STEP, *model.noise, *model.unbounded), steps
    )


def names_in(table: Mapping[str, Any], model: Model) -> set[str]:
    """The parameters and definitions that the measures use. A price, say, is in no equation."""
    program, keywords = _program_of(model), set()
    for name, given in table.items():
        with _blaming(name), warnings.catch_warnings(action="ignore"):
            if isinstance(given, str):
                program.add_measure(given)
            elif callable(given):
                keywords |= set(keywords_of(given))
            elif isinstance(given, StoredFunction):
                keywords |= set(given.parameters)
    return program.used | program.defined | keywords


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except DefinitionError:
        raise
    except InputError as error:
        raise InputError(f"[measures] {name}: {error}") from error.__cause__


def _program_of(model: Model) -> MeasureProgram:
    seasonal: set[str] = set()
    if model.period:
        equations = " ".join(text for left, text in model.understood.items() if left not in model.definitions)
        seasonal = model.program(*model.ties).defined
        words = set(re.findall(NAME, equations))
        while more := (words & set(model.definitions)) - seasonal:
            seasonal |= more
            words = set(re.findall(NAME, " ".join(model.understood[name] for name in more)))
    return MeasureProgram(scope_of(model), FUNCTIONS, _read_call, model.step, seasonal)


def _check_name(name: Any, model: Model, taken: Collection[str]) -> None:
    """Refuse a name that could not be told from a dataset, a column or a kind of figure."""
    if not (isinstance(name, str) and re.fullmatch(NAME, name) and name[0] != "_"):
        raise InputError("a measure's name is a letter, then any letters, digits and underscores.")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"a name has at most {MAX_NAME_LENGTH} characters.")
    stem, _, ending = name.rpartition("_")
    is_column = (stem in model.variables and ending in ("final", "sample")) or re.fullmatch(
        r"lyapunov_\d+", name
    )
    owners = {
        "a variable": name in model.variables,
        "an axis": name in taken and name in model.parameters,
        "a dataset or a dimension of results": name in taken or name in quantities_in({}),
        "a column of tables": is_column,
        "a kind of figure": name in KINDS_OF_FIGURE or (model.space and name in KINDS_OVER_SPACE),
    }
    for owner in (owner for owner, has_it in owners.items() if has_it):
        raise InputError(f"{owner} has this name. Choose another, such as my_{name}.")


def _read_call(name: str, arguments: list[Argument]) -> Call:
    """Tell a function's formulas from its options, and check both."""
    function = FUNCTIONS[name]
    (fewest, most), options = function.formulas, function.options
    formulas, numbers = arguments[:most], [each.constant for each in arguments[most:]]
    required = sum(option.default is None for option in options.values())
    if len(formulas) < fewest or not required <= len(numbers) <= len(options):
        raise InputError(
            f"{name} is given {len(arguments)} argument{'s' * (len(arguments) != 1)}. "
            f"Write it as in {function.example}."
        )
    if name == "first" and not formulas[0].is_condition:
        raise InputError(f"first needs a comparison, as in {function.example}.")
    if most > 1 and any(each.constant is not None for each in formulas):
        raise InputError(f"{name} takes formulas of the variables, and no plain number: {function.example}.")
    numbers += [option.default for option in list(options.values())[len(numbers) :]]
    values = [
        _read_option(f"{name}'s {key}", options[key], x) for key, x in zip(options, numbers, strict=True)
    ]
    return Call(name, tuple(each.position for each in formulas), tuple(values))


def _read_option(what: str, option: Option, value: float | None) -> float:
    if value is None:
        raise InputError(f"{what} must be a plain number, the same in every cell.")
    limit = f" and at most {option.high:g}" * (option.high < float("inf"))
    if option.whole and not (option.low <= value <= option.high and value == int(value)):
        raise InputError(f"{what} must be a whole number, at least {option.low:g}{limit}; found {value:g}.")
    if not option.whole and not option.low < value <= option.high:
        raise InputError(f"{what} must be above {option.low:g}{limit}; found {value:g}.")
    return int(value) if option.whole else value


def _require_synchrony(model: Model) -> None:
    """Refuse a map that has no synchronous state, or no modes across it."""
    from scanner_kernels.lattice.modes import NoSharedModes, modes_of
    from scanner_kernels.lattice.uniform import has_corner_when_uniform, why_not_uniform

    if not isinstance(system := trace(model), LatticeSystem):
        raise InputError("transverse_exponent compares sites, and needs a [space] of them.")
    if reason := why_not_uniform(system):
        raise InputError(
            f"transverse_exponent needs a synchronous state, and {model.name} has none, since {reason}.\n"
            "Measure how far the sites are apart, with mean(site_std(x))."
        )
    try:
        errors = modes_of(system).errors
    except NoSharedModes as cause:
        raise InputError(f"transverse_exponent works mode by mode, but {cause}") from None
    if has_corner_when_uniform(system):
        warnings.warn(
            "The coupling has a corner where sites are alike, as abs(laplacian(x)) has. It has no one slope "
            "there, so transverse_exponent may mislead.",
            stacklevel=1,
        )
    if errors is not None and (error := errors[[0, -1]].max()):
        warnings.warn(
            "The space is too large to find all its eigenvalues. transverse_exponent takes a sample of them, "
            f"whose ends are right to {error:.1g}.",
            stacklevel=1,
        )


def _check_sites(call: Call, program: MeasureProgram, model: Model) -> None:
    """Over a space, refuse a series for each site, and more tangents than memory holds."""
    if not model.space:
        return
    function, size = FUNCTIONS[call.function], len(model.variables) * model.space.geometry.sites
    if not function.pools_sites and any(map(program.differs_by_site, call.formulas)):
        x, site = model.variables[0], " and ".join(f"{index} == 0" for index in model.space.index)
        raise InputError(
            f"{call.function} takes one series, and its argument differs from site to site.\n"
            f"Write {call.function}(site_mean({x})) for the mean over the sites, or "
            f"{call.function}(site_mean(where({site}, {x}, 0))) for the series of one."
        )
    most = min(MAX_TANGENTS, MAX_FRAME_VALUES // size)
    if function.tangents and call.options and call.options[0] > most:
        raise InputError(
            f"a state of {size:,} numbers leaves room for {most} tangents. Write gali({most}), or less."
        )


def _check_call(call: Call, name: str, model: Model, steps: int) -> None:
    """Refuse a call that the map or the steps cannot serve, and warn of one that takes only some steps."""
    function, n = FUNCTIONS[call.function], len(model.variables)
    if call.function == "transverse_exponent":
        _require_synchrony(model)
    n *= model.space.geometry.sites if model.space else 1
    if function.tangents and model.fractional:
        raise InputError(
            f"{call.function} tells chaos by how fast tangents align, and a fractional map's memory "
            "keeps them from doing so at any steady rate. Use mle, or zero_one(x)."
        )
    if function.tangents and (count := call.options[0] if call.options else 2) > n:
        raise InputError(
            f"{call.function} compares {count} tangents, which needs {count} variables; the map has {n}. "
            + ("Read the exponent mle instead." if n == 1 else f"Write gali({n}), or less.")
        )
    if steps < (fewest := function.fewest(*call.options)):
        raise InputError(
            f"{call.function} needs at least {fewest:,} measured steps, and has {steps:,}. "
            "Raise steps in [orbit]."
        )
    if function.of_series and steps > function.longest:
        warnings.warn(
            f"[measures] {name}: {call.function} takes the last {function.longest:,} of the {steps:,} "
            "measured steps, which is its limit.",
            stacklevel=1,
        )
