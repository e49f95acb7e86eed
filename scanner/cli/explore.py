"""`scanner explore`: a result's map in a window."""

from pathlib import Path
from typing import Annotated

import typer

from scanner.cli.assignments import AtOption, MoreValues, option, read_at
from scanner.errors import InputError, ScannerError
from scanner.status import stages_hidden


def explore(
    result: Annotated[Path, typer.Argument(metavar="OUT.h5", help="A result, finished or not.")],
    more: MoreValues = None,
    model: Annotated[
        str | None,
        option(
            "FILE", "For a result made from Python: its scan file, or FILE.py:FUNCTION. That code is run."
        ),
    ] = None,
    kind: Annotated[str | None, option("KIND", "The kind of map, as for plot.", "--kind")] = None,
    at: AtOption = None,
) -> None:
    """Open a result in a window. Click a cell to see its orbit; zoom to rescan what is in view."""
    chosen = read_at(at, more)

    import matplotlib.pyplot as plt
    from matplotlib.backend_bases import FigureManagerBase

    from scanner.engine.cache import enable_disk_cache
    from scanner.output.explorer import window
    from scanner.scanfile import read_scan
    from scanner.scanfile.python_file import load_function, names_python_file

    enable_disk_cache()
    if model is None:
        found = None
    elif names_python_file(model):
        found = load_function(model, Path())
    elif model.lower().endswith(".toml"):
        found = read_scan(model, result=result).model
    else:
        raise InputError(f"--model takes a scan file or FILE.py:FUNCTION; found '{model}'.")
    figure = window.explore(result, found, kind=kind, at=chosen).figure
    # A canvas that only writes files has no window for its manager to show.
    if type(figure.canvas.manager) is FigureManagerBase:
        plt.close(figure)
        raise ScannerError(
            "No window can be opened: there is no display, or no toolkit such as tkinter or PyQt6.\n"
            "Use scanner.explore in a notebook, or draw to a file with 'scanner plot'."
        )
    with stages_hidden():
        plt.show()
