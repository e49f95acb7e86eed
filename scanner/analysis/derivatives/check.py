"""`check_jacobian`: from a model and what was derived by hand to a verdict on each entry."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import jax
import numpy as np

from scanner.analysis.derivatives.autodiff import Autodiff
from scanner.analysis.derivatives.claims import (
    FixedPointSubstitution,
    fixed_claims,
    jacobian_claims,
    read_fixed_point,
    taylor_claims,
)
from scanner.analysis.derivatives.comparison import MIN_POINTS, Comparison, compare
from scanner.analysis.derivatives.hints import find_hints
from scanner.analysis.derivatives.report import Entry, Report
from scanner.analysis.derivatives.sampling import POINTS, Sample, draw, read_range
from scanner.analysis.symbolic.time_limit import start_child
from scanner.description.scan import Scan
from scanner.description.validation import describe
from scanner.errors import InputError
from scanner.formulas.names import resolve
from scanner.models.catalog import ModelLike, find_model
from scanner.models.definition import Model
from scanner.scanfile.diagnostics import entry
from scanner.scanfile.python_file import load_function
from scanner.scanfile.reader import describe_tables, model_of, opened
from scanner.scanfile.tables import Check

Derived: TypeAlias = Callable[..., Any] | Mapping[str, Any] | Sequence[Any]

_MOSTLY = 0.9
"""A formula that is undefined at more than this share of the points where the derivative exists is wrong."""
_WORTH_A_NOTE = 0.1
"""Below this share, the points where a formula is undefined are put down to overflow."""


def check_jacobian(
    model: ModelLike | os.PathLike[str],
    jacobian: Derived | None = None,
    *,
    fixed_point: Derived | None = None,
    taylor: Mapping[str, Mapping[str, str | float]] | None = None,
    ranges: Mapping[str, float | tuple[float, float]] | None = None,
) -> Report:
    """Compare hand-derived derivatives with autodiff, at seeded random states and parameter values.

    Args:
        model: A model, a built-in's name, or the path of a scan file. Other arguments replace its tables.
        jacobian: A function with the model's arguments that returns the matrix, or rows of formulas.
        fixed_point: Check at this point only, after confirming that it is fixed. Formulas by name, or a
            function of the parameters.
        taylor: For each variable, formulas for Taylor coefficients by their term, as in {"x^2*y": "-a/2"}.
        ranges: (low, high) for a variable or parameter to be drawn from, or one value to hold it at.

    Returns:
        A report that is true if every entry is right. Print it, or read its `entries`.

    >>> check_jacobian("henon", [["-2*a*x", "1"], ["b", "0"]]).ok
    True
    """
    arguments = {"jacobian": jacobian, "fixed_point": fixed_point, "taylor": taylor, "ranges": ranges}
    given: dict[str, Any] = {name: value for name, value in arguments.items() if value is not None}
    if not (isinstance(model, os.PathLike) or (isinstance(model, str) and re.search(r"[./\\]", model))):
        return _check(describe(_with_defaults(find_model(model))), given)

    path = Path(model)
    with opened(path) as tables:
        derived = tables | {"ranges": Check.read(tables.get("check", {}), "[check]").ranges} | given
        if isinstance(reference := derived.get("jacobian"), str):
            with entry("", "jacobian"):
                derived["jacobian"] = load_function(reference, path.parent)
        scanned = tables["axes"]
        return _check(
            describe_tables(_with_defaults(model_of(tables, path.parent), scanned), tables), derived
        )


def _with_defaults(model: Model, scanned: Mapping[str, Any] | None = None) -> Model:
    """Give the value 1 to whatever has none. A check needs only sizes to spread its points about."""
    parameters = {
        name: 1.0 if value is None and not resolve(name, scanned or ()) else value
        for name, value in model.parameters.items()
    }
    return replace(model, parameters=parameters, start={**dict.fromkeys(model.variables, 1.0), **model.start})


def _check(scan: Scan, derived: Mapping[str, Any]) -> Report:
    if scan.space:
        raise InputError(
            "A map over a [space] has a derivative by every site, which no [jacobian] can list.\n"
            "Check the map of one site, with neither [space] nor the terms that couple it."
        )
    if not derived.keys() & {"jacobian", "taylor", "fixed_point"}:
        raise InputError(
            "There is nothing to check. Give a [jacobian], with a row for each equation, "
            'as in x = ["-2*a*x", "1"].'
        )
    model = scan.model
    with jax.enable_x64(True), np.errstate(all="ignore"):
        readers = {"jacobian": jacobian_claims, "taylor": taylor_claims}
        claims = [read(model, derived[name]) for name, read in readers.items() if name in derived]
        at_fixed_point = "fixed_point" in derived
        placement = (
            read_fixed_point(model, derived["fixed_point"]) if at_fixed_point else FixedPointSubstitution()
        )
        sample = _sample(scan, derived.get("ranges") or {}, placement)
        autodiff = Autodiff(scan)

        fixed = tuple(_entries(compare(fixed_claims(model), autodiff, sample))) if at_fixed_point else ()
        # SymPy is imported only when something is wrong, since that takes a while.
        if not all(component.ok for component in fixed):
            start_child()
            from scanner.analysis.derivatives.corrections import nearest_fixed_point

            return Report(
                model.name, (), fixed, None if model.drivers else nearest_fixed_point(scan, autodiff, sample)
            )
        entries = [found for each in claims for found in _entries(compare(each, autodiff, sample))]
        terms = [term for each in claims for term in each.terms]
        if wrong := [term for term, found in zip(terms, entries, strict=True) if not found.ok]:
            start_child()
            from scanner.analysis.derivatives.corrections import right_formulas

            formulas = right_formulas(scan, wrong, placement, autodiff, sample)
            entries = [replace(found, formula=formulas.get(found.name)) for found in entries]
    return Report(model.name, tuple(entries), fixed)


def _sample(scan: Scan, given: Any, placement: FixedPointSubstitution) -> Sample:
    if not isinstance(given, Mapping):
        raise InputError(f"ranges must give [low, high] by name; found {given!r}.")
    names = [*scan.start, *scan.parameters, *scan.model.drivers]
    ranges = {
        resolve(str(key), names) or key: read_range(ends, f"ranges {key}") for key, ends in given.items()
    }
    scan.model.require_names(ranges, names, "ranges")
    held = {name for name, (low, high) in ranges.items() if low == high}
    held |= {*placement.names, *([scan.model.time] if scan.model.time else [])}  # Steps are whole numbers.
    varied = tuple(name for name in names if name not in held)
    return Sample(draw(scan, ranges), varied, placement.complete)


def _entries(comparison: Comparison) -> Iterator[Entry]:
    """Yield the verdict on each term."""
    terms = comparison.claims.terms
    hints = find_hints(
        comparison, [k for k, term in enumerate(terms) if term.by and comparison.wrong[k].any()]
    )
    for k, term in enumerate(terms):
        sides, wrong = comparison.sides.row(k), comparison.wrong[k]
        compared = int((sides.defined & ~comparison.noisy[k]).sum())
        exists = np.isfinite(sides.exact)
        undefined = exists & ~sides.defined
        if wrong.any():
            yield _failure(comparison, k, wrong, compared, hints.get(k))
        elif exists.sum() >= MIN_POINTS and undefined.sum() > _MOSTLY * exists.sum():
            yield _failure(
                comparison, k, undefined, int(exists.sum()), "yours is undefined where the map is not"
            )
        elif compared < MIN_POINTS:
            raise InputError(
                f"Too few valid points for {term.label}: {compared} of {POINTS}, where {MIN_POINTS} are "
                "needed. The rest are undefined, outside the domain or lost to rounding.\n"
                "Say where to look, as in ranges = { x = [2, 3] } under [check]."
            )
        else:
            note = f"yours is undefined at {undefined.sum()} more points, where the derivative exists"
            yield Entry(term.label, True, compared, hint=note if undefined.mean() > _WORTH_A_NOTE else None)


def _failure(comparison: Comparison, k: int, wrong: np.ndarray, compared: int, hint: str | None) -> Entry:
    """The entry of a wrong term, at its worst point."""
    hand, exact, _ = comparison.sides.row(k)
    badness = np.nan_to_num(abs(hand - exact) / (abs(hand) + abs(exact)), nan=1.0)
    # To two digits, so that among equally bad points the first wins, which is near the scan's own values.
    worst = int(np.argmax(np.where(wrong, np.round(np.log10(badness), 2), -np.inf)))
    point = {name: float(values[worst]) for name, values in comparison.sample.points().items()}
    label = comparison.claims.terms[k].label
    return Entry(
        label, False, compared, int(wrong.sum()), point, float(hand[worst]), float(exact[worst]), hint
    )
