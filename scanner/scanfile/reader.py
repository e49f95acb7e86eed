"""From a scan file's tables to a `Scan`, also with some values or ranges changed as if typed there."""

import os
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from scanner.description.scan import Scan
from scanner.description.settings import NoiseSettings
from scanner.description.space import read_space
from scanner.description.spans import At, Span
from scanner.description.validation import describe
from scanner.errors import InputError
from scanner.formulas.names import Notation, resolve
from scanner.indicators.measures import StoredFunction
from scanner.limits import MAX_NAME_LENGTH
from scanner.models.catalog import ModelLike, find_model
from scanner.models.chaos_control import control, gain_names
from scanner.models.continuous import discretize
from scanner.models.definition import DISTRIBUTIONS, Model, as_list, finite
from scanner.models.fractional import fractional
from scanner.models.space import IndexedSpace
from scanner.models.ties import tied
from scanner.models.tracing import trace
from scanner.scanfile.caputo import refuse_pasted_sum
from scanner.scanfile.diagnostics import EntryError, entry, entry_named_in
from scanner.scanfile.python_file import load_function, names_python_file
from scanner.scanfile.stored_arrays import patterns_of_result, space_in_file, space_of_result
from scanner.scanfile.tables import (
    SETTINGS,
    ControlTable,
    Discretize,
    Domain,
    FractionalTable,
    Time,
    normalise,
    respelled,
    table_for_key,
)
from scanner.scanfile.text import line_of, parse_toml, read_text

_MODEL_SOURCES = {"model": "'model'", "map": "[map]", "ode": "[ode]"}


def read_scan(path: str | os.PathLike[str], at: At | None = None, result: Path | None = None) -> Scan:
    """Read and check a scan file. If it names a Python file, that file is run.

    A value in `at` fixes its name in place of any axis, and a range makes it an axis. If a file of links has
    gone, they are taken from `result`, or else from the one that `scanner run` would write.
    """
    folder = Path(path).parent
    with opened(Path(path)) as tables:
        if "space" in tables:
            tables["space"] = space_in_file(tables["space"], Path(path), result)
        model = model_of(tables, folder)
        if not at:
            return describe_tables(model, tables)
        at = dict(at)
        replicate = at.pop("replicate", None) if "replicates" in tables.get("noise", {}) else None
        # A parameter that is tied to others is no argument of the model, until it is given a value here.
        tied = [name for name in tables.get("parameters", {}) if not resolve(name, [*model.parameters])]
        names = _resolved(at, model, tied)
        for name, value in names.items():
            _set(tables, model, name, value)
        if any(name in tied for name in names):
            model = model_of(tables, folder)
        _drop_axis_settings(tables, [n for n, value in names.items() if not isinstance(value, Span)])
        if replicate is None:
            return describe_tables(model, tables)
        return describe_tables(model, tables).replicate(replicate)


def scan_from_tables(tables: Mapping[str, Any], model: ModelLike | None = None, result: Any = None) -> Scan:
    """Rebuild a scan from what `Scan.as_tables` gave. No Python file is ever run.

    Args:
        model: The map, in place of the one that the tables describe. A user's function must be passed.
        result: The dataset that the tables come from, which holds any links and patterns.
    """
    if model is None and "model" in tables and not tables.get("built_in"):
        raise InputError(
            f"This scan used the Python function '{tables['model']}', and code in a result is never run. "
            "Pass the function as the model."
        )
    known = normalise({name: table for name, table in tables.items() if name != "built_in"})
    known["measures"] = {
        name: given if isinstance(given, str) else StoredFunction(given.get("parameters", ()))
        for name, given in known.get("measures", {}).items()
    }
    if "space" in tables:
        known["space"] = space_of_result(tables["space"], result)
        known["start"] |= patterns_of_result(tables["start"], result)
    if model is None:
        return describe_tables(model_of(known, None), known)
    model = _with_additions(find_model(model), known, known.get("space"))
    # A function that a caller passes may be fractional already.
    model = model if model.fractional else _with_memory(model, known)
    return describe_tables(_with_control(model, known), known)


@contextmanager
def opened(path: Path) -> Iterator[dict[str, Any]]:
    """Give a scan file's tables, and put the file's name, and the line if known, on any error inside."""
    text = read_text(path)
    raw = parse_toml(text, path)
    try:
        yield normalise(raw)
    except InputError as error:
        table, key = (error.table, error.key) if isinstance(error, EntryError) else entry_named_in(str(error))
        line = line_of(text, table, key) if key else None
        raise InputError(f"{path}, line {line}: {error}" if line else f"{path}: {error}") from error.__cause__


def model_of(tables: Mapping[str, Any], folder: Path | None) -> Model:
    """Return the map that the tables name or spell out. A Python file is run only if `folder` is given."""
    try:
        return _model_of(tables, folder)
    except InputError:
        refuse_pasted_sum(tables)
        raise


def _model_of(tables: Mapping[str, Any], folder: Path | None) -> Model:
    sources = [source for source in _MODEL_SOURCES if source in tables]
    if len(sources) > 1:
        raise InputError(
            f"Both {_MODEL_SOURCES[sources[0]]} and {_MODEL_SOURCES[sources[1]]} give the model. Keep one."
        )
    if not sources:
        for name, table in tables.items():
            if isinstance(table, Mapping) and (key := next((k for k in table if k.lower() == "model"), None)):
                raise EntryError(name, key, f"'{key}' belongs {table_for_key(key)}.")
        raise InputError(
            'No model is given. Begin with a line such as model = "henon", or add a [map] table.'
        )
    if sources == ["ode"] and "discretize" not in tables and "fractional" not in tables:
        raise InputError(
            '[ode] needs a [discretize] table, with a method such as method = "euler", or a [fractional] one.'
        )
    if "discretize" in tables and "fractional" in tables:
        raise InputError(
            "[fractional] steps the rates by its own sum. Remove [discretize], and give any step there."
        )
    if sources == ["map"] and "discretize" in tables:
        raise InputError("[discretize] is for differential equations. Put them under [ode], not [map].")

    space = read_space(tables["space"], folder or Path()) if "space" in tables else None
    model = _named_model(tables["model"], folder) if "model" in tables else _typed(sources[0], tables, space)
    model = tied(_with_additions(model, tables, space), tables.get("parameters", {}), tables.get("axes", {}))
    if "discretize" in tables:
        asked = Discretize.read(tables["discretize"], "[discretize]")
        with entry("discretize", "step"):
            model = discretize(model, asked.method, step=asked.step)
    model = _with_memory(model, tables)
    if model.recipe is None:
        trace(model)
    model = _with_control(model, tables)
    # A memory or a control that came after the space is refused here.
    return model.with_space(space) if space else model


def describe_tables(model: Model, tables: Mapping[str, Any]) -> Scan:
    """Return the scan of `model` that the other tables ask for."""
    tables = respelled(tables, model)
    domain = Domain.read(tables.get("domain", {}), "[domain]")
    try:
        model = model.with_domain(domain.nonnegative, domain.wrap, domain.unbounded)
    except InputError as error:
        raise InputError(f"[domain] {error}") from None
    noise = NoiseSettings.read(tables.get("noise", {}), "[noise]")
    return describe(
        model,
        tables.get("axes"),
        parameters=tables.get("parameters"),
        start=tables.get("start"),
        seed=noise.seed,
        replicates=noise.replicates,
        **{name: tables.get(name) for name in (*SETTINGS, "measures")},
    )


def _named_model(reference: Any, folder: Path | None) -> Model:
    if not isinstance(reference, str):
        raise EntryError(
            "", "model", 'Write model = "henon" or model = "file.py:function". Equations go under [map].'
        )
    if folder is None or not names_python_file(reference):
        return find_model(reference.strip())
    with entry("", "model"):
        return find_model(load_function(reference, folder))


def _typed(table: str, tables: Mapping[str, Any], space: IndexedSpace | None) -> Model:
    # Imported here, so that only a file with equations waits for the parser.
    from scanner.scanfile.equations import typed_model

    time, _, noise = _forcing(tables, None)
    added = [str(tables.get(name, {}).get("step")) for name in ("discretize", "fractional")]
    order = tables.get("fractional", {}).get("order")
    added += map(str, as_list(order.values() if isinstance(order, Mapping) else order))
    added += gain_names(tables["control"], len(tables[table])) if "control" in tables else []
    notation = Notation(time=time, noise=tuple(noise))
    if space:
        declared = (
            name for each in (table, "definitions", "parameters", "axes") for name in tables.get(each, ())
        )
        space.require_free_index([*declared, *filter(None, [time]), *noise])
    return typed_model(table, tables, space.notation(notation) if space else notation, added)


def _with_memory(model: Model, tables: Mapping[str, Any]) -> Model:
    if "fractional" not in tables:
        return model
    asked = FractionalTable.read(tables["fractional"], "[fractional]")
    declared = [*tables.get("parameters", {}), *tables.get("axes", {})]

    def spelled(order: Any) -> Any:
        if isinstance(order, Mapping):
            return {variable: spelled(each) for variable, each in order.items()}
        return _spelling(order, declared) if isinstance(order, str) else order

    with entry("", "[fractional]"):
        if "ode" in tables and asked.rates is False:
            raise InputError("the equations of [ode] are rates. Put a map under [map].")
        return fractional(model, spelled(asked.order), "ode" in tables or bool(asked.rates), asked.step)


def _with_control(model: Model, tables: Mapping[str, Any]) -> Model:
    if "control" not in tables:
        return model
    asked = ControlTable.read(tables["control"], "[control]")
    # A model that a caller passes may have this control already. The table says which target it had.
    plant = model.control.plant if model.control else model
    with entry("", "[control]"):
        return control(plant, asked.method, into=asked.into, gains=asked.gains, near=asked.near)


def _with_name(model: Model, name: Any) -> Model:
    with entry("", "name"):
        if not isinstance(name, str) or not name.strip():
            raise InputError('write the title in quotes, as in name = "seasonal prey".')
        name = unicodedata.normalize("NFC", " ".join(name.split()))
        if len(name) > MAX_NAME_LENGTH:
            raise InputError(f"a name is plain text of at most {MAX_NAME_LENGTH} characters.")
        if hidden := next((c for c in name if not c.isprintable()), None):
            code = f"U+{ord(hidden):04X}" + ", which joins emoji" * (hidden == "\u200d")
            raise InputError(f"a name is plain text, and this has the invisible {code}. Remove it.")
    return replace(model, name=name, recipe=model.recipe and {**model.recipe, "name": name})


def _with_additions(model: Model, tables: Mapping[str, Any], space: IndexedSpace | None) -> Model:
    """The model with the name, the time, the noise, the space and the definitions that the tables add."""
    if "name" in tables:
        model = _with_name(model, tables["name"])
    if "time" in tables or "noise" in tables:
        time, period, noise = _forcing(tables, model)
        with entry("", "[time]" if "time" in tables else "[noise]"):
            model = model.with_forcing(time, period, noise)
    if space:
        model = model.with_space(space)
    definitions = tables.get("definitions", {})
    if definitions and definitions != model.definitions:
        from scanner.scanfile.equations import with_definitions

        model = with_definitions(model, definitions, [*tables["parameters"], *tables["axes"]])
    return model


def _forcing(
    tables: Mapping[str, Any], model: Model | None
) -> tuple[str | None, float | None, dict[str, str]]:
    """The name of the time, its period and the noises. What the tables leave out, the model may have."""
    time = Time.read(tables.get("time", {}), "[time]")
    noise = NoiseSettings.read(tables.get("noise", {}), "[noise]")
    own = model.names if model else ()
    name = _spelling(time.name.strip(), own) if time.name else model.time if model else None
    if "time" in tables and name is None:
        raise InputError('[time] needs the name that the equations use for it, as in name = "n".')
    kinds = dict(model.noise) if model else {}
    listed = [(_spelling(each.strip(), own), kind) for kind in DISTRIBUTIONS for each in getattr(noise, kind)]
    if len(dict(listed)) < len(listed):
        raise InputError("[noise] lists a name twice. Keep one.")
    if "noise" in tables and not (listed or kinds):
        why = " Without any, all replicates would be the same." * bool(noise.replicates)
        raise InputError(f'[noise] needs the names that are random, as in normal = ["xi"].{why}')
    period = model.period if model and time.period is None else time.period
    return name, period, dict(listed) or kinds


DEFAULT_POINTS = 200
"""Of a range that has no count of its own, and replaces no range of the file."""


def _resolved(at: At, model: Model, tied: list[str]) -> dict[str, Any]:
    known, names = [*model.parameters, *model.variables, *tied], {}
    for given, value in at.items():
        name = _spelling(given, known)
        if name == "direction" and name not in known:
            raise InputError(
                "--at direction chooses within a result. A sweep always computes both directions."
            )
        model.require_names([name], known, "--at")
        if name in names:
            raise InputError(f"--at gives {name} twice.")
        names[name] = value
    return names


def _set(tables: dict[str, Any], model: Model, name: str, value: Any) -> None:
    """Write one value or range into the tables."""
    axes = tables.setdefault("axes", {})
    key = _spelling(name, axes)
    home = tables.setdefault("start" if name in model.variables else "parameters", {})
    if not isinstance(value, Span):
        axes.pop(key, None)
        home[_spelling(name, home)] = finite(value, f"--at {name}")
        return
    old = axes.get(key)
    kept = old if isinstance(old, Mapping) and old.get("points", 0) not in (0, 1) else {}
    points = kept.get("points", DEFAULT_POINTS) if value.points is None else value.points
    axes[key] = {**kept, "from": value.first, "to": value.last, "points": points}
    if name not in model.parameters and name not in model.variables:
        home[name] = value.first


def _drop_axis_settings(tables: dict[str, Any], fixed: list[str]) -> None:
    """Remove a sweep or basins whose axis has been fixed."""
    if resolve(str(tables.get("sweep", {}).get("axis", "")), fixed):
        del tables["sweep"]
    if not tables["axes"]:
        tables.get("attractors", {}).pop("basins", None)


def _spelling(name: str, known: Collection[str]) -> str:
    """The name as it is spelled among the known ones, or else as it was given."""
    return resolve(name, known) or name
