"""Writing a result's figure to a file. The command line imports this, so matplotlib waits until it draws."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from scanner.errors import InputError
from scanner.output.plot.options import DPI, FigureSpec, Options, read_options
from scanner.status import stage
from scanner.storage.files import require_writable

if TYPE_CHECKING:
    import xarray as xr

    from scanner.output.plot.paper_figure import PaperFigure

VECTOR_FORMATS = ("pdf", "svg", "eps")
FORMATS = ("png", *VECTOR_FORMATS, "tif", "tiff")


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that no figure could be written to. This is quick, so call it before any work."""
    target = Path(path).expanduser()
    if target.suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .pdf, .svg, .eps or .tiff.")
    require_writable(target)
    return target


def prepare() -> None:
    """Do the part of drawing that needs no result: import, find fonts, and build the parser of formulas."""
    import scanner.output.plot.layout.subplots  # noqa: F401
    from scanner.output.plot.canvas import FigureCanvas
    from scanner.output.plot.paper_figure import PaperFigure

    figure = PaperFigure()
    with FigureCanvas(figure).measuring():
        for size in FigureSpec().text_sizes:
            figure.text(0, 0, "$x_1$", size=size).get_window_extent()


def draw_figure(
    dataset: "xr.Dataset", kind: str | Sequence[str] | None = None, **options: Unpack[Options]
) -> "PaperFigure":
    """Draw these kinds, or the default ones, on a figure whose layout is final. No display is opened."""
    spec = read_options(options)
    from scanner.output.plot.canvas import FigureCanvas
    from scanner.output.plot.layout.subplots import compose
    from scanner.output.plot.paper_figure import PaperFigure
    from scanner.output.plot.parts.data import select

    # Text is a little wider at one resolution than at another, so it is measured at that of the file.
    figure = PaperFigure(dpi=spec.dpi or DPI, layout="none")  # type: ignore[arg-type]
    with FigureCanvas(figure).measuring():
        compose(select(dataset), kind, figure, spec)
    return figure


def save_figure(
    dataset: "xr.Dataset",
    path: str | os.PathLike[str],
    kind: str | Sequence[str] | None = None,
    **options: Unpack[Options],
) -> None:
    """Draw into a file, whose ending sets the format. A failure to draw leaves an earlier figure whole."""
    target = check_figure_path(path)
    dpi = read_options(options).dpi or DPI
    if target.suffix[1:].lower() in VECTOR_FORMATS:
        options["dpi"] = None  # It is that of their images alone, and their text is measured without it.
    with stage("Drawing"):
        draw_figure(dataset, kind, **options).savefig(target, dpi=dpi)
