"""`report`: from a scan file to the page."""

import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from scanner.analysis.api import closed_forms_alone
from scanner.analysis.derivatives.check import check_jacobian
from scanner.analysis.derivatives.report import Report
from scanner.analysis.results import load_analysis
from scanner.api import result_of
from scanner.description.printing import meanings_in
from scanner.description.scan import Scan
from scanner.description.spans import At, Span, with_spans
from scanner.errors import InputError, command_line
from scanner.execution.devices import DeviceLike
from scanner.execution.run import Run
from scanner.models.catalog import attach_model
from scanner.models.tracing import trace
from scanner.output.figure_process import FigureProcess
from scanner.output.plot.options import read_options
from scanner.output.plot.parts.data import axes_of, select
from scanner.output.plot.parts.labels import read_labels
from scanner.output.report import lattices, studies
from scanner.output.report.figures import ReportFigure, dispersion_figure, figure_of
from scanner.output.report.measures import measure_study
from scanner.output.report.sections import equations_of, method_of, settings_of
from scanner.output.report.template import render_page
from scanner.output.rescans import single_orbit
from scanner.scanfile.reader import opened, read_scan
from scanner.scanfile.text import read_text
from scanner.status import showing_stages, stage
from scanner.storage.dataset import load
from scanner.storage.files import PathLike, as_path, require_writable, write_whole
from scanner.storage.first_release import with_stored_settings
from scanner.storage.provenance import identity
from scanner.storage.shares import basin_lines, doubt_lines, regime_rows
from scanner.storage.summary import summarise


def report(
    path: PathLike,
    output: PathLike | None = None,
    *,
    at: Mapping[str, float | tuple[float, ...]] | None = None,
    result: PathLike | None = None,
    symbolic: bool = False,
    label: Mapping[str, str] | None = None,
    device: DeviceLike = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Path:
    """Run a scan file, and write its equations, tables, figures and method as one HTML page.

    Args:
        output: The page. By default SCAN.html in the current folder.
        at: A value, or a range (from, to) or (from, to, points), in place of the file's.
        result: An HDF5 file that holds the cells, or is to keep them. By default SCAN.h5 in the current
            folder is read if it holds this very scan, and otherwise the cells are not kept.
        symbolic: Also give closed forms.
        label: Words in place of names in the figures.

    The other arguments are those of `scan`.

    Returns:
        The path of the page.
    """
    where = {"device": device, "threads": threads, "progress": progress}
    words = read_options({"label": label}).label
    with closing(FigureProcess()) as figures, showing_stages() if progress else nullcontext():
        return write_report(path, output, with_spans(at), result, symbolic, words, where, figures)[0]


def write_report(
    path: PathLike,
    output: PathLike | None,
    at: At,
    result: PathLike | None,
    symbolic: bool,
    label: Mapping[str, str],
    where: Mapping[str, Any],
    figures: FigureProcess,
) -> tuple[Path, Report | None]:
    """Write the page, and return it with any check of hand derivatives. `where` has the options of `Run`."""
    source = as_path(path, "The scan file")
    target = Path(f"{source.stem}.html") if output is None else as_path(output, "output")
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: a report's name must end in .html.")
    require_writable(target)
    with ExitStack() as held:
        with stage(f"Reading {source}"):
            given = None if result is None else as_path(result, "result")
            scan, text = read_scan(source, at, given), read_text(source)
            measures = scan.measures.as_table() if scan.measures else {}
            index = scan.space.index if scan.space else ()
            read_labels([*scan.parameters, *scan.model.ties, *scan.start, *measures, *index], label)
            if symbolic:
                scan.analysis.model_copy(update={"symbolic": True}).require_meaning(scan.model)
            check = _check_of(source)
        cells = given or _earlier_result(source, scan)
        if cells is None:
            cells = Path(held.enter_context(tempfile.TemporaryDirectory()), "cells.h5")
        held.callback(figures.close)  # It may have the cells open, and Windows deletes no open file.
        if cells.resolve() == target.resolve():
            raise InputError(f"{target} would be both the result and the report. Choose another name.")
        scan = with_stored_settings(scan, cells, force=False)
        run = Run(scan, **where)
        of_orbit = _begin_orbit_figure(scan, label, figures)  # first, so that it is drawn during the scan
        run.complete(cells, force=False)
        dataset = held.enter_context(load(cells))
        bifurcations = studies.bifurcation_studies(scan, dataset)
        shown = _with_analysis(scan, dataset, bifurcations)
        pictures = [*_begin_result_figures(scan, shown, label, figures), *of_orbit]
        command = command_line(*_command(source, target, at, symbolic, label))
        contents = _page_contents(scan, dataset, bifurcations, symbolic)
        summary = summarise(cells)
        page = render_page(
            [name for name in scan.model.names if name not in scan.model.delays],
            pictures,
            title=source.stem if scan.model.name == "typed_map" else scan.model.name,
            regimes=regime_rows(summary),
            doubts=doubt_lines(summary) + basin_lines(summary),
            check=check,
            command=command,
            file_name=source.name,
            file_text=text,
            **contents,
        )
    write_whole(target, page.encode("utf-8", "replace"))
    return target, check


def _with_analysis(scan: Scan, result: xr.Dataset, bifurcations: list[studies.Study]) -> xr.Dataset:
    """Return the result with the analysis to draw over it, if one covers the whole grid."""
    if len(bifurcations) == 1 and bifurcations[0].found and _has_one_analysis(scan):
        return result.assign_attrs(bifurcations=json.dumps(bifurcations[0].found))
    return result


def _page_contents(
    scan: Scan, result: xr.Dataset, bifurcations: list[studies.Study], symbolic: bool
) -> dict[str, Any]:
    """Run the other analyses, and return all but the figures by the template's names."""
    fixed = studies.fixed_point_study(scan, result)
    # Of the scan itself, and not of its typical cell, so that conditions are solved for the axes.
    formulas = closed_forms_alone(scan) if symbolic and not scan.analysis.symbolic else {}
    further = studies.further_studies(scan, [load_analysis(result.attrs), fixed.found, formulas])
    return {
        "equations": equations_of(scan.model),
        "code": "" if scan.model.recipe else scan.model.source,
        "settings": list(settings_of(scan)),
        "meanings": [words for words in meanings_in(scan) if words.partition(" ")[0] not in scan.model.delays]
        + list(lattices.operator_meanings(scan.model)),
        "studies": ({"Measures": [measure_study(scan, result)]} if scan.measures else {})
        | {"Fixed points": [fixed]}
        | ({"Bifurcations": bifurcations} if bifurcations else {})
        | {heading: [study] for heading, study in further.items()},
        "method": method_of(scan, result.attrs, analysed=bool(fixed.found)),
    }


def _begin_orbit_figure(
    scan: Scan, label: Mapping[str, str], figures: FigureProcess
) -> list[Callable[[], ReportFigure]]:
    """Follow a typical orbit and begin to draw it, unless the scan is of one orbit itself."""
    if scan.cells == 1:
        return []
    with stage("Following one orbit"):
        orbit = result_of(single_orbit(scan, studies.typical_values(scan)), device="cpu")
    begun = figures.submit(figure_of, orbit, scan.model, label, None, "This is one orbit of the scan.")
    return [begun, *_dispersion(scan, orbit, label)]


def _dispersion(scan: Scan, orbit: xr.Dataset, label: Mapping[str, str]) -> list[Callable[[], ReportFigure]]:
    """Return what draws a lattice's dispersion relation. That needs the map, which only this process has."""
    return [partial(dispersion_figure, attach_model(orbit, scan.model), label)] if scan.space else []


def _begin_result_figures(
    scan: Scan, result: xr.Dataset, label: Mapping[str, str], figures: FigureProcess
) -> list[Callable[[], ReportFigure]]:
    """Begin to draw the result, and of a lattice also a row of its patterns."""
    begun = [figures.submit(figure_of, result, scan.model, label)]
    if scan.space and axes_of(result):
        from scanner.output.plot.kinds import default_kinds

        if "pattern" not in default_kinds(select(result)):
            cells = lattices.cells_across(result, studies.typical_values(scan))
            lead = "These are cells of the scan."
            begun.append(figures.submit(figure_of, cells, scan.model, label, "pattern", lead))
    return begun + (_dispersion(scan, result, label) if scan.cells == 1 else [])


def _has_one_analysis(scan: Scan) -> bool:
    """Whether one analysis covers the whole grid, so that it may be drawn over any part."""
    varying = [axis.name for axis in scan.axes if len(axis.values) > 1]
    return len(varying) <= 2 and set(varying) <= set(scan.parameters)


def _check_of(source: Path) -> Report | None:
    """Check the scan file's hand derivatives, if it has any."""
    with opened(source) as tables:
        derived = any(tables.get(name) for name in ("jacobian", "taylor", "fixed_point"))
    return check_jacobian(source) if derived else None


def _earlier_result(source: Path, scan: Scan) -> Path | None:
    """Where `scanner run` has left this very scan, if it has."""
    path = Path(f"{source.stem}.h5")
    if path.is_file():
        with suppress(InputError), load(path, lazy=True) as found:
            own = identity(scan, trace(scan.model, scan.orbit.precision).fingerprint)
            return None if own.difference(found.attrs, found) else path
    return None


def _command(source: Path, target: Path, at: At, symbolic: bool, label: Mapping[str, str]) -> Iterator[str]:
    """Yield the command that makes this report again, without folders, which mean nothing to a reader."""
    yield from ("scanner", "report", source.name, "-o", target.name)
    for name, value in at.items():
        numbers = value if isinstance(value, Span) else [value]
        yield from ("--at", f"{name}={':'.join(str(number) for number in numbers if number is not None)}")
    yield from ["--symbolic"] * symbolic
    for name, words in label.items():
        yield from ("--label", f"{name}={words}")
