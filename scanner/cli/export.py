"""`scanner export`: the cells of a result as a table."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from scanner.cli.assignments import AtOption, MoreValues, option, read_at
from scanner.cli.output import show_rows
from scanner.errors import InputError, listing
from scanner.storage.files import PARTIAL, require_writable
from scanner.storage.shares import counted

SPREADSHEET_ROWS = 2**20 - 1
"""Below the header, in Excel and LibreOffice."""


def export(
    result: Annotated[Path, typer.Argument(metavar="OUT.h5", help="A result, finished or not.")],
    more: MoreValues = None,
    output: Annotated[
        Path | None, option("TABLE", "A .csv or .mat file. By default OUT.csv.", "--output", "-o")
    ] = None,
    at: AtOption = None,
    samples: Annotated[
        bool, typer.Option("--samples", help="A row for each kept point of each orbit, as in a diagram.")
    ] = False,
    sites: Annotated[
        bool, typer.Option("--sites", help="Of a lattice or a network, a row for each site, with its state.")
    ] = False,
) -> None:
    """Write a table with a row for each cell, for a spreadsheet or for MATLAB."""
    chosen = read_at(at, more)
    if output is not None:
        output = _checked(output.expanduser())

    from scanner.storage.dataset import load
    from scanner.storage.tabular import Table, write_table

    with load(result, lazy=True) as dataset:
        target = output or _checked(Path(str(result.expanduser()).removesuffix(PARTIAL)).with_suffix(".csv"))
        table = Table(dataset, chosen, samples, sites)
        write_table(table, target)
        unfinished = dataset.encoding["source"].endswith(PARTIAL)
    show_rows(f"Wrote {target}: {counted(table.rows, 'row')} of {listing(table.columns)}.")
    if table.left_out:
        advice = " For the points of the orbits, add --samples." * any(
            name in table.left_out for name in ("samples", "trajectory") if not samples
        )
        advice += " For the state of each site, add --sites." * (
            "final_state" in table.left_out and not samples
        )
        show_rows(f"Datasets of the result that are not in the table: {', '.join(table.left_out)}.{advice}")
    if unfinished:
        warnings.warn("The scan is unfinished, so some rows may be pending.", stacklevel=1)
    if table.rows > SPREADSHEET_ROWS and target.suffix.lower() == ".csv":
        warnings.warn(f"A spreadsheet shows only {SPREADSHEET_ROWS:,} rows. --at takes fewer.", stacklevel=1)


def _checked(target: Path) -> Path:
    """Refuse a path to which no table could be written."""
    if target.suffix.lower() not in (".csv", ".mat"):
        raise InputError(f"{target}: a table's name must end in .csv, which spreadsheets open, or in .mat.")
    require_writable(target)
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is not a file.")
    return target
