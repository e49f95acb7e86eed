"""`scanner info`: what a result holds."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scanner.cli.output import show_rows
from scanner.description.space_in_words import space_in_words
from scanner.errors import InputError
from scanner.indicators.measures import definition_of
from scanner.storage.files import PARTIAL, beside, readable_size
from scanner.storage.shares import counted, percent, regime_lines
from scanner_kernels.regimes import Regime

if TYPE_CHECKING:
    from scanner.analysis.results import Analysis
    from scanner.storage.summary import Summary


def info(
    result: Annotated[Path, typer.Argument(metavar="OUT.h5", help="A result, finished or not.")],
) -> None:
    """Say what a result holds."""
    from scanner.storage.summary import summarise

    summary = summarise(result)
    try:
        rows, shares = _rows(summary), regime_lines(summary)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{summary.path} is damaged: its description cannot be read ({error!r}).") from None
    show_rows(f"{summary.path}: {counted(summary.cells, 'cell')}, {readable_size(summary.size)}")
    if summary.path.suffix == PARTIAL or Regime.PENDING in summary.regimes:
        done = percent(summary.cells - summary.regimes.get(Regime.PENDING, 0), summary.cells)
        show_rows(
            f"Unfinished: {done} of the cells are done. If no run is at work, repeat its command to go on."
        )
    elif (partial := beside(result, PARTIAL)).exists():
        show_rows(f"Unfinished work on its replacement is in {partial}.")
    show_rows(*(f"{title:<14}{text}" for title, text in rows), "Regimes", *shares)


def _rows(summary: "Summary") -> list[tuple[str, str]]:
    """Return the title and the text of each line that describes the scan."""
    from scanner.analysis.results import load_analysis

    tables, attrs = summary.tables, summary.attrs
    axes, attractors = tables["axes"], tables.get("attractors", {})
    versions, measures = json.loads(attrs["versions"]), tables.get("measures", {}).items()
    starts = len(attractors.get("starts", ())) + (attractors["count"] if attractors.get("box") else 0)
    space, start = tables.get("space"), tables["start"].items()
    rate = "F_{}" if "fractional" in tables else "d{}/dt"
    rows = [
        ("Model", attrs["model"]),
        *(("", f"{name}' = {formula}") for name, formula in tables.get("map", {}).items()),
        *(("", f"{rate.format(name)} = {formula}") for name, formula in tables.get("ode", {}).items()),
        *(("", f"{name} = {formula}") for name, formula in tables.get("definitions", {}).items()),
        *(
            (name.capitalize(), _settings(tables.get(name, {})))
            for name in ("discretize", "fractional", "control", "time", "noise")
        ),
        ("Space", f"{space_in_words(space)}; seed = {space['seed']}" if space else ""),
        *(("" if i else "Axes", f"{name}: {_axis(axis)}") for i, (name, axis) in enumerate(axes.items())),
        ("Parameters", _settings({k: v for k, v in tables["parameters"].items() if k not in axes})),
        (
            "Start",
            _settings({k: "an array" if isinstance(v, dict) else v for k, v in start if k not in axes}),
        ),
        ("Unbounded", ", ".join(tables.get("domain", {}).get("unbounded", ()))),
        ("Orbit", _settings({k: v for k, v in tables["orbit"].items() if v or k == "transient"})),
        *(("" if i else "Measures", f"{name} = {definition_of(x)}") for i, (name, x) in enumerate(measures)),
        ("Sweep", f"up and down {tables['sweep']['axis']}" if "sweep" in tables else ""),
        ("Attractors", f"sought from {counted(starts, 'start')} in each cell" if starts else ""),
        ("Bifurcations", _bifurcations(load_analysis(attrs))),
        ("Datasets", ", ".join(summary.datasets)),
        ("Computed on", f"{attrs['device']}, with {', '.join(f'{k} {v}' for k, v in versions.items())}"),
    ]
    return [(title, text) for title, text in rows if text]


def _settings(values: Mapping[str, Any]) -> str:
    return ", ".join(name if value is True else f"{name} = {_plain(value)}" for name, value in values.items())


def _plain(value: Any) -> Any:
    """The value as a person would write it, with 0 for −0."""
    if isinstance(value, Mapping):
        return f"{{ {_settings(value)} }}"
    if isinstance(value, list):
        return " ".join(map(str, value)) or "none"
    return value + 0 if isinstance(value, float) else value


def _axis(axis: Mapping[str, Any]) -> str:
    if "values" in axis:
        values = axis["values"]
        return f"{counted(len(values), 'listed value')} from {_plain(min(values))} to {_plain(max(values))}"
    scale = ", on a log scale" if axis.get("scale") == "log" else ""
    return f"{counted(axis['points'], 'value')} from {_plain(axis['from'])} to {_plain(axis['to'])}{scale}"


def _bifurcations(found: "Analysis") -> str:
    """Count the points and the curves of each kind."""
    groups = {
        "points": Counter(point["kind"] for point in found.get("points", ())),
        "curves": Counter(curve["kind"] for curve in found.get("curves", ())),
    }
    parts = [
        f"{group}: {', '.join(f'{count} {kind}' for kind, count in kinds.items())}"
        for group, kinds in groups.items()
        if kinds
    ]
    return "; ".join(parts) or "none found" * ("points" in found)
