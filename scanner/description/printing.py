"""A scan's model in words: what `scanner models SCAN.toml` prints."""

import textwrap
from collections.abc import Iterator

from scanner.description.scan import Scan
from scanner.description.space_in_words import space_in_words
from scanner.errors import listing
from scanner.indicators.measures import definition_of
from scanner.models.definition import Fractional, Model
from scanner.models.printing import caputo_sums, understood
from scanner.models.space import IndexedSpace

_DISTRIBUTIONS = {"normal": "standard normal", "uniform": "uniform on [-1, 1]"}


def in_words(scan: Scan) -> str:
    """The equations as they were understood, and the value or the meaning of every name in them."""
    model = scan.model
    equations = [f"{left} = {right}" for left, right in understood(model)]
    if not (model.understood or model.recipe):
        equations += model.source.splitlines()
    measures = scan.measures.as_table() if scan.measures else {}
    blocks = {
        f"{model.name}, as it was understood": equations,
        "The sum that is run": caputo_sums(model),
        "Parameters": [_value(scan, name) for name in (*scan.parameters, *model.ties)],
        "Start": [_value(scan, name) for name in scan.start],
        "Measures": [f"{name} = {definition_of(given)}" for name, given in measures.items()],
        "Where": list(meanings_in(scan)),
    }
    return "\n\n".join(
        f"{heading}\n" + textwrap.indent("\n".join(lines), "    ")
        for heading, lines in blocks.items()
        if lines
    )


def _value(scan: Scan, name: str) -> str:
    for axis in scan.axes:
        if axis.name == name:
            first, last = axis.values[[0, -1]]
            return f"{name} takes {len(axis.values):,} values from {first:.10g} to {last:.10g}"
    if name in scan.start_patterns:
        return f"{name} is given site by site"
    if formula := {**scan.model.ties, **scan.start_formulas}.get(name):
        return f"{name} = {scan.model.program().understood(formula)}"
    return f"{name} = {({**scan.parameters, **scan.start})[name]:.10g}"


def meanings_in(scan: Scan) -> Iterator[str]:
    """A sentence on each special part of the model: its steps, delays, forcing, control and domain."""
    model = scan.model
    if model.space:
        yield from _space_meanings(scan, model.space)
    stepping = (model.recipe or {}).get("discretize")
    if stepping:
        yield f"the rates are stepped by the method '{stepping['method']}', with step {stepping['step']}"
    if model.fractional:
        yield from _fractional_meanings(model, model.fractional)
    for name, (variable, lag) in model.delays.items():
        yield f"{name} is {variable}, {lag} step{'s' * (lag > 1)} before"
    if model.time:
        counts = "the number of steps times the step" if model.step else "the number of the step"
        repeats = f"; the equations repeat after {model.period} steps" if model.period else ""
        yield f"{model.time} is {counts}, 0 at the start{repeats}"
    when = "step and site" if model.space else "step"
    for name, kind in model.noise.items():
        yield f"{name} is {_DISTRIBUTIONS[kind]}, drawn anew at every {when} with seed {scan.seed}"
    if scan.replicates:
        yield f"each cell has {scan.replicates:,} replicate{'s' * (scan.replicates > 1)} of the noise"
    if model.control:
        yield model.control.in_words()
    if model.control and not model.control.is_hybrid:
        near = ", ".join(
            f"{name} = {x if isinstance(x, str) else format(x, '.10g')}"
            for name, x in (model.control.near or {}).items()
        )
        yield f"a star marks the target, which is the fixed point nearest {near}"
    if model.nonnegative:
        yield f"{listing(model.nonnegative)} may not go negative"
    if model.unbounded:
        yield f"{listing(model.unbounded)} may drift without bound; the verdict is that of the others"
    for name, length in model.wrap.items():
        yield f"{name} is an angle, wrapped to [0, {length:.10g})"


def _space_meanings(scan: Scan, space: IndexedSpace) -> Iterator[str]:
    yield f"the map runs on {space_in_words(space.as_table())}"
    formulas = [*scan.model.ties.values(), *scan.start_formulas.values()]
    if any("random()" in scan.model.program().understood(formula) for formula in formulas):
        yield f"each random() is uniform on [-1, 1], drawn once for each site with seed {space.geometry.seed}"


def _fractional_meanings(model: Model, memory: Fractional) -> Iterator[str]:
    if not memory.rates:
        yield "the equations give a map, whose increment is summed, so that order 1 is that map"
        return
    yield "the equations give F itself, the right-hand side of the Caputo difference"
    if model.control:
        yield "the control acts on the map x' = x + step^order*F, whose increment is then what is summed"
