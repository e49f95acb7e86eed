"""Models from equations typed as text."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp

from scanner.errors import InputError
from scanner.formulas.names import NAME, Notation, delayed_name, next_name, resolve
from scanner.formulas.program import Definition, Program
from scanner.limits import MAX_DIMENSION, MAX_PARAMETERS
from scanner.models.definition import ONE_SITE, Model
from scanner.scanfile.diagnostics import EntryError, entry
from scanner.scanfile.left_sides import Side, read_side, without_side
from scanner.scanfile.tables import table_for_key

TYPED_NAME = "typed_map"
_DELAY = re.compile(r"_\{\s*([a-zA-Z])\s*[-−]\s*[0-9]")


def typed_model(table: str, tables: Mapping[str, Any], drivers: Notation, added: Iterable[str]) -> Model:
    """Return the model whose function evaluates the equations, one for each variable.

    Args:
        table: "map" or "ode".
        drivers: The names of the time and the noises, which the model takes as parameters.
        added: Names that [discretize] or [control] will add, and that are no parameters of the equations.
    """
    continuous, definitions = table == "ode", tables.get("definitions", {})
    keys, formulas, notation = _equations(table, tables[table], drivers)
    variables, driving = tuple(formulas), [*([drivers.time] if drivers.time else []), *drivers.noise]
    notation = notation._replace(variables=variables, defined=tuple(definitions), in_equations=True)
    declared, axes = _parameters(table, tables, variables, driving)
    # An axis such as x_lag1 scans the start of a delayed value, unless a formula uses that name.
    text = " ".join(map(str, formulas.values()))
    axes = [name for name in axes if name in text or not re.search("_lag[0-9]+$", name)]

    abbreviations = {name: Definition(text, f"[definitions] {name}") for name, text in definitions.items()}
    wrap = tables.get("domain", {}).get("wrap")
    lengths = {resolve(name, variables): x for name, x in wrap.items()} if isinstance(wrap, Mapping) else {}
    for name in () if continuous else variables:
        length = lengths.get(name) if isinstance(lengths.get(name), int | float) else None
        abbreviations[next_name(name)] = Definition(formulas[name], f"[map] {keys[name]}", length)

    names = [*variables, *declared, *axes, *driving]
    # A definition that no equation uses is checked too, apart, so that it costs the map nothing.
    program, unused = Program(names, abbreviations, notation), Program(names, abbreviations, notation)
    _read_all(
        [("definitions", name, partial(unused.add_definition, name)) for name in definitions]
        + [(table, keys[name], partial(program.add, formula)) for name, formula in formulas.items()]
    )
    delays = _delays(program, variables)
    if taken := [name for name in delays if name in names]:
        raise InputError(
            f"A delayed value is called {taken[0]}, a name that the file has taken. Rename that."
        )
    every, sources = (*variables, *delays), [delayed_name(name, lag - 1) for name, lag in delays.values()]

    def function(*state: Any, **values: Any) -> Any:
        values |= dict(zip(every, state, strict=True))
        image = (*program.evaluate(values, jnp), *(values[name] for name in sources))
        return image if len(image) > 1 else image[0]

    # Unless an equation uses them, these are a step, gains, settings that strayed from their table, or slips.
    strayed = [name for name in declared if table_for_key(name, among_names=True)]
    left_out = {*strayed, *axes, *(name for name in declared if resolve(name, list(added)))} - program.used
    left = "d{}/dt" if continuous else "{}'"
    understood = {name: program.understood(text) for name, text in definitions.items()}
    understood |= {left.format(name): program.understood(text) for name, text in formulas.items()}
    understood |= {next_name(name): source for name, source in zip(delays, sources, strict=True)}
    typed = [*definitions.items(), *((left.format(name), text) for name, text in formulas.items())]
    return Model(
        TYPED_NAME,
        function,
        every,
        dict.fromkeys(name for name in [*declared, *axes, *driving] if name not in left_out),
        source="".join(f"{name} = {formula}\n" for name, formula in typed),
        recipe={table: dict(tables[table])},
        definitions=definitions,
        delays=delays,
        notation=notation._replace(in_equations=False),
        understood=understood,
    )


def with_definitions(model: Model, definitions: Mapping[str, Any], given: list[str]) -> Model:
    """Return a built-in or Python model with definitions for its ties and starts, which may use `given`."""
    spare = [name for name in given if not resolve(name, [*model.names, *definitions])]
    _require_new_names(definitions, list(model.names))
    model = replace(model, definitions=definitions)
    program = replace(model, parameters={**model.parameters, **dict.fromkeys(spare)}).program()
    _read_all([("definitions", name, partial(program.add_definition, name)) for name in definitions])
    return model


def _equations(
    table: str, given: Mapping[str, Any], drivers: Notation
) -> tuple[dict[str, str], dict[str, Any], Notation]:
    """Each variable's key and right-hand side, and the way in which the left-hand sides count steps."""
    if not 1 <= len(given) <= MAX_DIMENSION:
        advice = ONE_SITE * bool(given)
        raise InputError(f"[{table}] has {len(given)} equations; it needs from 1 to {MAX_DIMENSION}.{advice}")
    continuous, sites = table == "ode", drivers.sites
    keys, formulas = {}, {}
    sides: list[Side] = []
    for key, text in given.items():
        with entry(table, key):
            formula, side = without_side(text, read_side(key, continuous, sites), continuous, sites)
            if side.variable in keys:
                raise InputError(f"{side.variable} has an equation already. Keep one.")
            if sides and _step_offset(side) != _step_offset(sides[0]):
                raise InputError("the equations give different steps. Write each for one, such as x(n+1).")
        keys[side.variable], formulas[side.variable] = key, formula
        sides.append(side)
    delayed = _DELAY.findall(" ".join(map(str, given.values())))
    letters = [x for x in [*(side.letter for side in sides), *delayed] if x and x not in sites]
    notation = drivers._replace(
        letter=next(iter(letters), None), lead=_step_offset(sides[0]), continuous=continuous
    )
    braces = next((side.braces for side in sides if side.braces is not None), None)
    return keys, formulas, notation._replace(braces=braces)


def _step_offset(side: Side) -> int:
    return 1 if side.lead is None else side.lead


def _parameters(
    table: str, tables: Mapping[str, Any], variables: tuple[str, ...], driving: list[str]
) -> tuple[list[str], list[str]]:
    """The names that are given a value, and those of axes. An axis that no formula mentions is a slip."""
    definitions = tables.get("definitions", {})
    declared = [name for name in tables.get("parameters", {}) if name not in variables]
    others = [*variables, *declared, *definitions, *driving]
    axes = [name for name in tables.get("axes", {}) if not resolve(name, others)]
    if len(declared) + len(axes) > MAX_PARAMETERS:
        raise InputError(f"There are {len(declared) + len(axes)} parameters; the limit is {MAX_PARAMETERS}.")
    for name in declared:
        with entry("parameters", name):
            if not re.fullmatch(NAME, name):
                raise InputError("a name is a letter, then any letters, digits and underscores.")
            if resolve(name, driving):
                raise InputError("this is the time or a noise, which takes no value.")
    _require_new_names(definitions, [*variables, *declared, *driving])
    return declared, axes


def _require_new_names(definitions: Iterable[str], taken: list[str]) -> None:
    """Refuse a definition whose key is no name, or is one of `taken`."""
    for name in definitions:
        with entry("definitions", name):
            if not re.fullmatch(NAME, name):
                raise InputError(
                    'a definition has a plain name, with no argument or index: fx = "x/(1 + x)". '
                    "For the same function of another variable, add another definition."
                )
            if resolve(name, taken):
                raise InputError("a variable, a parameter, the time or a noise has this name. Keep one.")


def _read_all(steps: Iterable[tuple[str, str, Callable[[], None]]]) -> None:
    """Read every entry, and refuse all that are at fault at once."""
    faults: dict[str, EntryError] = {}
    for table, key, read in steps:
        try:
            with entry(table, key):
                read()
        except EntryError as fault:
            faults.setdefault(str(fault), fault)
    for first in faults.values():
        raise EntryError(first.table, first.key, "\n".join(faults))


def _delays(program: Program, variables: tuple[str, ...]) -> dict[str, tuple[str, int]]:
    """The variable and the lag of each value that must be kept, up to the longest delay that is used."""
    delays: dict[str, tuple[str, int]] = {}
    for name in variables:
        longest = max(
            (lag for lag in range(MAX_DIMENSION) if delayed_name(name, lag) in program.delayed), default=0
        )
        delays |= {delayed_name(name, lag): (name, lag) for lag in range(1, longest + 1)}
    if len(variables) + len(delays) > MAX_DIMENSION:
        raise InputError(
            f"Each step of delay adds a variable, which makes {len(variables) + len(delays)}; "
            f"the limit is {MAX_DIMENSION}."
        )
    return delays
