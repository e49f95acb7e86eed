"""`Model`: a map with its names, its domain, and all that a scan has added to it."""

import math
import numbers
import pickle
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from scanner import cuda
from scanner.errors import InputError, did_you_mean, listing
from scanner.formulas.names import Notation
from scanner.limits import MAX_DIMENSION, MAX_NOISES, MAX_PARAMETERS, MAX_PERIOD

if TYPE_CHECKING:
    from scanner.formulas.program import Definition, Program
    from scanner.models.space import IndexedSpace

DISTRIBUTIONS = ("normal", "uniform")
COUNTS_STEPS = "The period counts steps: for differential equations, the forcing's own over the step size."
ONE_SITE = (
    '\nFor a ring, a sheet or a network, write the map of one site, as in x = "f + d*laplacian(f)", and give '
    "it a [space] with sites = 100."
)

StartLike: TypeAlias = float | str | Sequence[float | str] | Mapping[str, float | str] | np.ndarray


@dataclass(frozen=True, eq=False)
class Control:
    """What a controlled model keeps of its control law."""

    plant: "Model"
    """The map without the control."""
    into: str | None
    """The variable or the parameter that takes the feedback. None for the hybrid method."""
    gains: tuple[str, ...]
    measured: tuple[str, ...] = ()
    """The variable that each gain feeds back."""
    near: Mapping[str, float | str] | None = None
    """The target is the fixed point nearest this state, or else the start."""

    @property
    def is_hybrid(self) -> bool:
        return self.into is None

    def as_table(self) -> dict[str, Any]:
        """The [control] table of a scan file."""
        near = {"near": dict(self.near)} if self.near else {}
        if self.is_hybrid:
            return {"method": "hybrid", "gains": list(self.gains), **near}
        gains = dict(zip(self.measured, self.gains, strict=True))
        return {"method": "feedback", "into": self.into, "gains": gains, **near}

    def in_words(self) -> str:
        """Describe the law in a phrase that follows the equations."""
        if self.is_hybrid:
            [q] = self.gains
            return (
                f"hybrid control makes each next value {q} times the one above, plus 1 - {q} times the last"
            )
        terms = " + ".join(f"{k}*({x} - {x}*)" for x, k in zip(self.measured, self.gains, strict=True))
        inlet = f"{self.into}'" if self.into in self.plant.variables else f"the parameter {self.into}"
        return f"feedback takes {terms} from {inlet}"


@dataclass(frozen=True, eq=False)
class Fractional:
    """What makes a model a Caputo difference."""

    order: Mapping[str, float | str]
    """Of each variable but the delayed values: a number, or the name of a parameter."""
    rates: bool
    """Whether the equations give F itself, and not a map."""
    step: float | str

    def as_table(self) -> dict[str, Any]:
        """The [fractional] table of a scan file."""
        first, *others = set(self.order.values())
        order = dict(self.order) if others else first
        return {"order": order} | ({"rates": True, "step": self.step} if self.rates else {})


@dataclass(frozen=True, eq=False)
class Model:
    """A map with named variables and parameters. Make one with `scanner.model`.

    Calling a model applies the map once, with the defaults for parameters left out, and 0 for time and noise.
    """

    name: str
    function: Callable[..., Any] = field(repr=False)
    """Takes the variables by position and every parameter by keyword."""
    variables: tuple[str, ...]
    parameters: Mapping[str, float | None]
    """Each parameter's default, or None where it has none."""
    start: Mapping[str, float] = field(default_factory=dict)
    """The default start, for those variables that have one."""
    nonnegative: tuple[str, ...] = ()
    wrap: Mapping[str, float] = field(default_factory=dict)
    source: str = field(default="", repr=False)
    """The text that defines the map, kept in results for the reader. It is never run."""
    doc: str = field(default="", repr=False)
    recipe: Mapping[str, Any] | None = field(default=None, repr=False)
    """Scan-file keys that rebuild the map without running anyone's code. None for a user's function."""
    time: str | None = None
    """The keyword by which the function takes the number of the step."""
    period: int | None = None
    """The steps after which the equations repeat."""
    noise: Mapping[str, str] = field(default_factory=dict)
    """The distribution of each random value that the function takes by keyword."""
    definitions: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Abbreviations that any formula about this model may use."""
    ties: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Former parameters that now follow the others, by these formulas. The function does not take them."""
    delays: Mapping[str, tuple[str, int]] = field(default_factory=dict, repr=False)
    """For each variable that holds a delayed value, the variable that it follows, and by how many steps."""
    notation: Notation = field(default_factory=Notation, repr=False)
    """How typed equations count their steps."""
    understood: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Typed definitions and equations, by their left-hand sides, in plain signs."""
    control: Control | None = field(default=None, repr=False)
    """What `scanner.control` has added to the map."""
    step: str | float | None = field(default=None, repr=False)
    """Of discretised rates: the size of the step, or the parameter that holds it."""
    unbounded: tuple[str, ...] = ()
    """The variables that may drift without end. The verdict on an orbit is that of the others."""
    fractional: Fractional | None = field(default=None, repr=False)
    """What `scanner.fractional` has added to the map. `function` then gives only an orbit's first step."""
    space: "IndexedSpace | None" = field(default=None, repr=False)
    """The sites that a scan has put the map on. The function and the variables stay those of one site."""

    @property
    def names(self) -> tuple[str, ...]:
        """Every name that a formula about the model may use."""
        return (*self.variables, *self.parameters, *self.drivers, *self.ties, *self.definitions)

    @property
    def drivers(self) -> tuple[str, ...]:
        """The names of the time and the noises."""
        return (*([self.time] if self.time else []), *self.noise)

    def __post_init__(self) -> None:
        if not 1 <= len(self.variables) <= MAX_DIMENSION:
            raise InputError(
                f"{self.name} has {len(self.variables)} variables; a map needs from 1 to {MAX_DIMENSION}."
                + ONE_SITE * bool(self.variables)
            )
        if len(self.parameters) > MAX_PARAMETERS:
            raise InputError(
                f"{self.name} has {len(self.parameters)} parameters; the limit is {MAX_PARAMETERS}."
            )
        self.require_variables(self.start, "start")
        self.require_variables(self.nonnegative, "nonnegative")
        self.require_variables(self.wrap, "wrap")
        for name, length in self.wrap.items():
            if length <= 0:
                raise InputError(f"wrap gives {name} a circle of length {length}; it must be positive.")
        self.require_variables(self.unbounded, "unbounded")
        if angles := [name for name in self.unbounded if name in self.wrap]:
            raise InputError(f"{listing(angles)} cannot be both wrapped and unbounded. Keep one.")
        if set(self.unbounded) == set(self.variables):
            raise InputError(
                "unbounded names every variable, but the verdict is that of the others. Leave one out."
            )

    def __call__(self, /, *state: Any, **parameters: Any) -> Any:
        cuda.init_without_preallocation()
        defaults = {name: value for name, value in self.parameters.items() if value is not None}
        return self.function(*state, **(defaults | dict.fromkeys(self.drivers, 0.0) | parameters))

    def __getstate__(self) -> dict[str, Any] | bytes:
        from scanner.models.pickling import pickle_by_value

        return pickle_by_value(vars(self)) or vars(self)

    def __setstate__(self, state: dict[str, Any] | bytes) -> None:
        vars(self).update(pickle.loads(state) if isinstance(state, bytes) else state)

    def with_domain(
        self,
        nonnegative: bool | Iterable[str] | None = None,
        wrap: Mapping[str, float] | None = None,
        unbounded: Iterable[str] | None = None,
    ) -> "Model":
        """Return the same map on another domain. None leaves that part as it is."""
        if isinstance(nonnegative, bool):
            nonnegative = self.variables if nonnegative else ()
        elif isinstance(nonnegative, Set) and nonnegative <= set(self.variables):
            nonnegative = [name for name in self.variables if name in nonnegative]
        signed = as_list(self.nonnegative if nonnegative is None else nonnegative)
        if not all(isinstance(name, str) for name in signed):
            raise InputError(
                f"nonnegative must be true, false or a list of variables; found {nonnegative!r}."
            )
        if wrap is not None and not isinstance(wrap, Mapping):
            raise InputError(f"wrap must map variables to lengths, as in {{'theta': 1.0}}; found {wrap!r}.")
        drifting = as_list(self.unbounded if unbounded is None else unbounded)
        if not all(isinstance(name, str) for name in drifting):
            raise InputError(f"unbounded must be a list of variables; found {unbounded!r}.")
        self.require_variables(drifting, "unbounded")
        lengths = dict(self.wrap if wrap is None else wrap)
        # A delayed value lives where its variable does.
        for name, (variable, _) in self.delays.items():
            lengths |= {name: lengths[variable]} if variable in lengths else {}
            signed += [name] if variable in signed and name not in signed else []
            drifting += [name] if variable in drifting else []
        return replace(
            self,
            nonnegative=tuple(signed),
            wrap={name: finite(length, f"wrap {name}") for name, length in lengths.items()},
            unbounded=tuple(name for name in self.variables if name in drifting),
        )

    def with_forcing(self, time: Any, period: Any, noise: Any) -> "Model":
        """Return the map that has these names, which may have been parameters, as its time and noises."""
        noise = _read_forcing(time, period, {} if noise is None else noise)
        driven = replace(self, time=time, period=None if period is None else int(period), noise=noise)
        if clash := [name for name in driven.drivers if name in self.variables]:
            raise InputError(f"{listing(clash)} cannot be both a variable and the time or a noise.")
        if missing := [name for name in self.drivers if name not in driven.drivers]:
            raise InputError(f"{self.name} takes {listing(missing)} as its time or noise. Keep those names.")
        taken = {*self.parameters, *self.drivers}

        def function(*state: Any, **values: Any) -> Any:
            return self.function(*state, **{name: x for name, x in values.items() if name in taken})

        return replace(
            driven,
            function=self.function if taken.issuperset(driven.drivers) else function,
            parameters={name: x for name, x in self.parameters.items() if name not in driven.drivers},
        )

    def with_space(self, space: "IndexedSpace") -> "Model":
        """Return the map that runs at every site of a space."""
        if self.fractional:
            raise InputError(
                "A fractional map cannot have a [space]: every site would need a memory of its own.\n"
                "For a few patches, give each its own variables."
            )
        if self.control:
            raise InputError(
                "A controlled map cannot have a [space]: its target and its gains are those of one site.\n"
                "Write the feedback into the equations, as in - k*(x - 1) or, to pin one site, "
                f"- k*({space.index[0]} == 0)*(x - 1)."
            )
        space.require_free_index(self.names)
        return replace(self, space=space, notation=space.notation(self.notation))

    def program(self, *formulas: str | float) -> "Program":
        """Return a program of `formulas`, which may use every name of the model. More can be added."""
        # Imported here, so that only a scan with formulas waits for the parser.
        from scanner.formulas.program import Program

        program = Program(*scope_of(self))
        for formula in formulas:
            program.add(formula)
        return program

    def value_of(self, name: str, values: Mapping[str, Any], xp: Any = np) -> Any:
        """Return a parameter's value, or work out that of a tie or a definition, with NumPy or jax.numpy."""
        return values[name] if name in self.parameters else self.program(name).evaluate(values, xp)[0]

    def orders_at(self, values: Mapping[str, Any], xp: Any = np) -> list[Any]:
        """Return the order of each variable at these parameters: 1 for one that has no memory."""
        orders = (self.fractional.order.get(name, 1.0) if self.fractional else 1.0 for name in self.variables)
        return [self.value_of(x, values, xp) if isinstance(x, str) else x for x in orders]

    def by_variable(self, state: StartLike, where: str) -> dict[str, Any]:
        """Return a state that was given by name, in order, or as one value, by name."""
        if not isinstance(state, Mapping):
            values = np.atleast_1d(np.asarray(state, dtype=object)).tolist()
            if len(values) not in (len(self.variables), len(self.variables) - len(self.delays)):
                raise InputError(
                    f"{where} has {len(values)} values, but {self.name} has "
                    f"{len(self.variables)} variables: {listing(self.variables)}."
                )
            state = dict(zip(self.variables, values, strict=False))
        self.require_variables(state, where)
        return dict(state)

    def named_state(self, state: StartLike, where: str) -> dict[str, float]:
        """Return such a state, which must hold numbers."""
        return {
            name: finite(value, f"{where} {name}") for name, value in self.by_variable(state, where).items()
        }

    def require_variables(self, names: Iterable[str], where: str) -> None:
        self.require_names(names, self.variables, where)

    def require_names(self, names: Iterable[str], allowed: Iterable[str], where: str) -> None:
        """Refuse a name outside `allowed`, saying what the model has."""
        allowed = list(allowed)
        for name in names:
            if name in allowed:
                continue
            if name in self.ties:
                cause = f"which is tied to other parameters: {name} = {self.ties[name]}."
            elif name in self.drivers:
                cause = "which is the time or a noise, and takes no value."
            elif name in self.names:
                other = "parameter" if name in self.parameters else "definition"
                kind = "variable" if name in self.variables else other
                cause = f"which is a {kind} of {self.name} and does not belong there."
            else:
                cause = f"which {self.name} does not have.{did_you_mean(str(name), allowed)}"
            raise InputError(
                f"{where} names '{name}', {cause}\n"
                f"Its parameters are {listing(self.parameters)}; its variables are {listing(self.variables)}."
            )


def scope_of(model: Model) -> tuple[list[str], dict[str, "Definition"], Notation]:
    """Return what a formula about the model is read with: its names, its definitions and its notation."""
    from scanner.formulas.program import Definition

    tables = {"parameters": model.ties, "definitions": model.definitions}
    definitions = {
        name: Definition(text, f"[{table}] {name}")
        for table in tables
        for name, text in tables[table].items()
    }
    notation = model.notation._replace(
        variables=model.variables, time=model.time, noise=tuple(model.noise), defined=tuple(definitions)
    )
    return [*model.variables, *model.parameters, *model.drivers], definitions, notation


def as_list(given: Any) -> list[Any]:
    """Return the entries of a collection, or else the one value, which may be a name."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def require_method(method: Any, methods: Collection[str]) -> None:
    """Refuse a method that is not one of these."""
    if not isinstance(method, str) or method not in methods:
        raise InputError(
            f"There is no method {method!r}.{did_you_mean(str(method), methods)}\n"
            f"The methods are {listing(methods)}."
        )


def finite(value: Any, what: str) -> float:
    """Return `value` as a float, or refuse it in the name of `what`."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        value = math.inf
    raise InputError(f"{what} must be a finite number; found {value!r}.")


def _read_forcing(time: Any, period: Any, noise: Any) -> dict[str, str]:
    """Check the three, and return the noises in the order that a scan file gives them."""
    if not isinstance(noise, Mapping) or any(kind not in DISTRIBUTIONS for kind in noise.values()):
        raise InputError(
            f'noise gives each name "normal" or "uniform", as in {{"xi": "normal"}}; found {noise!r}.'
        )
    if len(noise) > MAX_NOISES:
        raise InputError(f"There are {len(noise)} noises; the limit is {MAX_NOISES}.")
    for name in [*([] if time is None else [time]), *noise]:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"The time and each noise need a name, such as 'n' or 'xi'; found {name!r}.")
    if time in noise:
        raise InputError(f"{time} cannot be both the time and a noise.")
    if period is not None and time is None:
        raise InputError('A period needs the name of the time, as in time="n".')
    if period is not None and not (finite(period, "period").is_integer() and 1 <= period <= MAX_PERIOD):
        raise InputError(
            f"period is a whole number of steps, from 1 to {MAX_PERIOD:,}; found {period:.10g}.\n"
            + COUNTS_STEPS
        )
    return dict(sorted(noise.items(), key=lambda entry: DISTRIBUTIONS.index(entry[1])))
