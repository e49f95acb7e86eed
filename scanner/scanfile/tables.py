"""Which tables and keys a scan file has, and bringing them to the spelling that the description takes.

`normalise` needs no model. `respelled` follows once there is one, so that β finds beta in every table.
"""

import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import SkipValidation

from scanner.description import settings
from scanner.description.axes import Range
from scanner.description.section import Number, Section, Switch
from scanner.description.space import SpaceSettings
from scanner.errors import InputError, did_you_mean, listing
from scanner.formulas.constants import read_number
from scanner.formulas.names import NAME, plain_name, resolve, unescaped
from scanner.limits import MAX_DIMENSION, MAX_FORMULA_CHARACTERS, MAX_PARAMETERS
from scanner.models.definition import ONE_SITE, Model
from scanner.scanfile.diagnostics import EntryError, entry


class Domain(Section):
    """[domain]: the space that the map acts on. A key that is left out keeps the model's own."""

    nonnegative: SkipValidation[bool | list[str] | None] = None
    """The model judges it. The type keeps a variable called pi from being read as a number."""
    wrap: dict[str, Number] | None = None
    unbounded: SkipValidation[str | list[str] | None] = None


class Discretize(Section):
    """[discretize]: how differential equations become a map."""

    method: Literal["euler", "heun", "rk4", "semi"]
    step: Any = 1.0
    """A parameter's name, or a fixed size."""


class FractionalTable(Section):
    """[fractional]: the Caputo difference. `scanner.fractional` judges what the types leave open."""

    order: Any
    step: Any = 1.0
    rates: Switch | None = None
    """Whether a Python function gives F itself. Typed equations say so by their table."""


class ControlTable(Section):
    """[control]: a loop round the map. `scanner.control` judges what the types leave open."""

    method: Literal["feedback", "ogy", "hybrid"]
    into: str | None = None
    gains: SkipValidation[str | list[str] | dict[str, str] | None] = None
    near: Any = None


class Time(Section):
    """[time]: the name by which the equations know the step, and after how many steps they repeat."""

    name: str | None = None
    period: Number | None = None
    """The model judges it."""


class Check(Section):
    """[check]: where to compare hand derivatives with autodiff."""

    ranges: dict[str, Any] | None = None


SETTINGS: dict[str, type[Section]] = {
    "orbit": settings.OrbitSettings,
    "analysis": settings.AnalysisSettings,
    "attractors": settings.AttractorSettings,
    "sweep": settings.SweepSettings,
}
"""The tables that `describe` takes under the same names."""

SECTIONS: dict[str, type[Section]] = {
    **SETTINGS,
    "domain": Domain,
    "discretize": Discretize,
    "fractional": FractionalTable,
    "control": ControlTable,
    "space": SpaceSettings,
    "time": Time,
    "noise": settings.NoiseSettings,
    "check": Check,
}
"""Tables with fixed keys. Their fields say how to read each value, so a new key needs nothing here."""

NAMED = (
    "map",
    "ode",
    "definitions",
    "parameters",
    "start",
    "axes",
    "measures",
    "jacobian",
    "fixed_point",
    "taylor",
)
"""Tables whose keys are the model's own names, in which case matters."""

_DEEPEST = 8
"""Levels of tables and lists. No key needs half as many."""


def normalise(raw: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables with fixed keys in lower case and numbers for text such as "20/9"."""
    if (size := _count_characters(raw, _DEEPEST)) > MAX_FORMULA_CHARACTERS:
        raise InputError(
            f"The formulas have {size:,} characters in all; the limit is {MAX_FORMULA_CHARACTERS:,}."
        )
    tables = _fold_keys(raw, ["model", "name", *NAMED, *SECTIONS], "")
    for name, table in tables.items():
        if name in ("model", "name") or (name == "jacobian" and isinstance(table, str)):
            continue
        if name not in SECTIONS and name not in NAMED:
            raise EntryError("", name, _explain_unknown_table(name, table))
        if not isinstance(table, Mapping):
            raise EntryError("", name, f"{name} must be a table: a line [{name}], then one entry a line.")
        # Matching spellings is quadratic, so this comes before the limits that need the model.
        if len(table) > (most := MAX_DIMENSION + MAX_PARAMETERS):
            advice = ONE_SITE * (name in ("map", "ode", "start", "definitions"))
            raise InputError(
                f"[{name}] has {len(table):,} entries; the limit is {most} for any table.{advice}"
            )
        if name in SECTIONS:
            tables[name] = _section(name, table)
    for name, read in (("parameters", _number_or_formula), ("start", _number_or_formula), ("axes", _axis)):
        values = tables[name] = _plain_keys(tables.get(name, {}), name)
        for key, value in values.items():
            # A delayed value's start is its variable, even one called pi.
            if not (name == "start" and key.startswith(f"{value}_lag")):
                # It may be a setting that has strayed, which the reader says once it knows the model's names.
                with suppress(InputError) if table_for_key(key, among_names=True) else entry(name, key):
                    values[key] = read(value)
    for name in {"definitions", "measures"} & set(tables):
        tables[name] = _plain_keys(tables[name], name)
    return tables


def _number_or_formula(value: Any) -> Any:
    """Evaluate text that needs no names. Whether e^2 needs one, only the model can say."""
    if isinstance(value, str) and not re.search(r"[eE]\s*(\^|\*\*)", value):
        with suppress(InputError):
            return read_number(value)
    return value


def _plain_keys(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Respell keys that are names in LaTeX, such as \\beta_{1}."""

    def plain(key: str) -> str:
        name = plain_name(unescaped(key))
        return name if re.fullmatch(NAME, name) and " " not in key else key

    return _rename_keys(table, where, plain)


def _rename_keys(
    values: Mapping[str, Any], table: str, spelling: Callable[[str], str | None]
) -> dict[str, Any]:
    """Give each key its new spelling, if it has one, and refuse two that become the same."""
    renamed = {}
    for key, value in values.items():
        if (name := spelling(key) or key) in renamed:
            raise EntryError(table, key, f"[{table}] gives {name} twice, in different spellings. Keep one.")
        renamed[name] = value
    return renamed


def table_for_key(key: str, among_names: bool = False) -> str | None:
    """Where a fixed key belongs, in words that follow "belongs".

    `among_names` of a model, a key of [space] is one of them, since older scan files may have it so.
    """
    if key.casefold() in ("model", "name"):
        return "at the top of the file, before any table"
    # Outside their tables these are far more often parameters, or a slip for max_period.
    if key.casefold() in ("period", "order", "rates"):
        return None
    sections = {name: each for name, each in SECTIONS.items() if not (among_names and name == "space")}
    homes = [f"[{name}]" for name, section in sections.items() if key.casefold() in section.types()]
    return f"in {' or '.join(homes)}" if homes else None


def _count_characters(value: Any, levels: int) -> int:
    """Count the characters of all text, and refuse more than so many levels of nesting."""
    if isinstance(value, Mapping | list):
        if levels == 0:
            raise InputError("Tables or lists are nested too deeply.")
        items = value.values() if isinstance(value, Mapping) else value
        return sum(_count_characters(item, levels - 1) for item in items)
    return len(value) if isinstance(value, str) else 0


def _explain_unknown_table(name: str, value: Any) -> str:
    known = [*NAMED, *SECTIONS]
    if isinstance(value, Mapping):
        return f"There is no table [{name}].{did_you_mean(name, known)}\nThe tables are {listing(known)}."
    if home := table_for_key(name):
        return f"'{name}' belongs {home}."
    advice = (
        did_you_mean(name, ["model", "name"] if len(name) > 2 else [])
        or " A parameter's value goes under a line [parameters]."
    )
    return f"'{name}' stands before any table, where only 'model' and 'name' may.{advice}"


def _fold_keys(table: Mapping[str, Any], known: Iterable[str], where: str) -> dict[str, Any]:
    """Respell the keys that match a known one but for case, or for a hyphen in place of an underscore."""
    spellings = {name.casefold(): name for name in known}
    folded: dict[str, Any] = {}
    for key, value in table.items():
        name = spellings.get(key.strip().casefold().replace("-", "_"), key)
        if name in folded:
            raise InputError(f"{where} '{name}' is given twice, in different spellings. Keep one.".lstrip())
        folded[name] = value
    return folded


def _section(name: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """Respell the keys and values of a table with fixed keys, and refuse a key that belongs in another."""
    annotations = SECTIONS[name].types()
    values = _fold_keys(table, annotations, f"[{name}]")
    for key, value in values.items():
        if key in annotations:
            with entry(name, key):
                values[key] = _conform(value, annotations[key])
        # In [orbit], 'step' is a slip for 'steps' and not a key of [discretize].
        elif (home := table_for_key(key)) and f"{key.casefold()}s" not in annotations:
            raise EntryError(name, key, f"'{key}' belongs {home}, not in [{name}].")
    return values


def _axis(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return _numbers(given) if isinstance(given, list) else given
    table = _conform(_fold_keys(given, ["values"], ""), Range)
    return table | ({"values": _numbers(table["values"])} if "values" in table else {})


def _alternatives(annotation: Any) -> list[Any]:
    """The types that a union allows."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return _alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for argument in arguments for kind in _alternatives(argument)]
    return [annotation]


def _conform(value: Any, annotation: Any) -> Any:
    """Respell `value` as its field's type asks. What does not fit is left for validation to refuse."""
    kinds = _alternatives(annotation)
    if isinstance(value, str):
        return _conform_text(value, kinds)
    for kind in kinds:
        origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind) or (Any,)
        if isinstance(value, Mapping) and isinstance(origin, type) and issubclass(origin, Section):
            fields = origin.types()
            table = _fold_keys(value, fields, "")
            return {key: _conform(item, fields.get(key, str)) for key, item in table.items()}
        if isinstance(value, Mapping) and origin in (dict, Mapping, Any):
            return {key: _conform(item, arguments[-1]) for key, item in value.items()}
        if isinstance(value, list) and origin in (list, tuple, Any):
            each = [argument for argument in arguments if argument is not ...]
            return [_conform(item, each[min(i, len(each) - 1)]) for i, item in enumerate(value)]
    return value


def _conform_text(text: str, kinds: list[Any]) -> Any:
    words = [word for kind in kinds if typing.get_origin(kind) is Literal for word in typing.get_args(kind)]
    for word in words:
        if str(word).casefold() == text.strip().casefold():
            return word
    if str in kinds:
        return text
    if bool in kinds and text.strip().casefold() in ("true", "false"):
        return text.strip().casefold() == "true"
    if float in kinds or int in kinds:
        return read_number(text)
    # A field of any type may want a name. Trying that as a number would build the parser for nothing.
    if Any in kinds and (text in ("pi", "π") or not text.isidentifier()):
        with suppress(InputError):
            return read_number(text)
    return text


def _numbers(value: Any) -> Any:
    """Evaluate text such as "20/9", alone or in a list. The description judges any other value."""
    if isinstance(value, list):
        return [item if isinstance(item, list) else _numbers(item) for item in value]
    return read_number(value) if isinstance(value, str) else value


_KEYED_BY_NAME = ("parameters", "start", "axes")
_SETTINGS_WITH_NAMES = {
    "domain": ("nonnegative", "wrap", "unbounded"),
    "analysis": ("region",),
    "attractors": ("starts", "box"),
    "sweep": ("axis",),
}


def respelled(tables: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Return the tables with the model's spellings, and refuse a setting that has strayed among its names."""
    names = list(model.names)
    result = dict(tables)
    for table in _KEYED_BY_NAME:
        for key in tables.get(table, ()):
            if not resolve(key, names) and (home := table_for_key(key, among_names=True)):
                home = table_for_key(key) if "space" in tables else home
                raise EntryError(table, key, f"'{key}' belongs {home}, not in [{table}].")
        result[table] = _respell(_indexed_starts(tables.get(table, {}), model, table), names, table)
    for table, keys in _SETTINGS_WITH_NAMES.items():
        for key in keys:
            if key in tables.get(table, ()):
                result[table] = {**result[table], key: _respell(tables[table][key], names, table)}
    return result


def _indexed_starts(values: Mapping[str, Any], model: Model, table: str) -> Mapping[str, Any]:
    """Respell keys such as x(0) and x(-1) as the variables that they start."""
    unknown = [key for key in values if not resolve(key, model.names)]
    if table == "parameters" or not unknown:
        return values
    # Imported here, so that a plain file does not wait for the parser.
    from scanner.scanfile.left_sides import variable_at_start

    starts = [key for key in unknown if table == "start" or not key.isidentifier()]
    return _rename_keys(values, table, lambda key: variable_at_start(key, model) if key in starts else None)


def _respell(value: Any, names: list[str], table: str) -> Any:
    """Respell a name, the names in a list, or the keys of a table."""
    if isinstance(value, list):
        return [_respell(item, names, table) for item in value]
    if isinstance(value, Mapping):
        return _rename_keys(value, table, lambda key: resolve(key, names))
    return resolve(value, names) or value if isinstance(value, str) else value
