"""`scanner report`: a scan file as one HTML page."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from scanner.cli.assignments import AtOption, MoreValues, option, read_at
from scanner.cli.output import show_rows
from scanner.cli.plot import LabelOption, read_labels_given
from scanner.output.figure_process import FigureProcess
from scanner.status import stage


def report(
    scan_file: Annotated[Path, typer.Argument(metavar="SCAN.toml", help="The scan file.")],
    more: MoreValues = None,
    output: Annotated[Path | None, option("PAGE.html", "By default SCAN.html.", "--output", "-o")] = None,
    at: AtOption = None,
    result: Annotated[
        Path | None,
        option(
            "OUT.h5", "Read the cells from here, or keep them here. By default SCAN.h5 is read, if it fits."
        ),
    ] = None,
    symbolic: Annotated[bool, typer.Option("--symbolic", help="Also give closed forms.")] = False,
    label: LabelOption = None,
    device: Annotated[str, option("NAME", "As for run.")] = "auto",
    threads: Annotated[int | None, option("N", "As for run.")] = None,
) -> None:
    """Run a scan file, and write its equations, tables, figures and method as one HTML page."""
    words, chosen = read_labels_given(label, None if at else more), read_at(at, more)
    with closing(FigureProcess()) as figures:
        with stage("Starting"):
            from scanner.engine.cache import enable_disk_cache
            from scanner.output.report import document

        enable_disk_cache()
        where = {"device": device, "threads": threads, "progress": True}
        page, check = document.write_report(
            scan_file, output, chosen, result, symbolic, words, where, figures
        )
    if check is not None and not check.ok:
        show_rows(f"Hand derivatives: {check.verdict}")
    show_rows(f"Wrote {page}.")
