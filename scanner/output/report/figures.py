"""A report's figures, with captions that name their panels by their letters.

`FigureProcess` draws them, so this imports no JAX, and matplotlib only when it draws.
"""

import base64
import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

from scanner.errors import InputError, listing
from scanner.output.plot.saving import draw_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDE, NARROW = "17cm", "8.5cm"
DPI = 220
"""Sharp in print, and on a screen with two pixels to the point."""


class ReportFigure(NamedTuple):
    """Two PNG files in base 64, and what they show. Without them, the caption says why there are none."""

    wide: str
    narrow: str
    caption: str


def figure_of(
    result: xr.Dataset, label: Mapping[str, str] | None, kind: str | None = None, lead: str = ""
) -> ReportFigure:
    """Draw what `scanner plot` draws, once for a page and again for a telephone. `lead` opens the caption."""
    images = []
    for width in (WIDE, NARROW):
        figure, drawn = draw_figure(result, kind, width=width, dpi=DPI, label=label), io.BytesIO()
        figure.savefig(drawn, format="png", dpi=DPI)
        images.append(base64.b64encode(drawn.getvalue()).decode())
    return ReportFigure(images[0], images[1], f"{lead} {_caption_of(figure)}".lstrip())


def dispersion_figure(orbit: xr.Dataset, label: Mapping[str, str] | None) -> ReportFigure:
    """Draw a lattice's dispersion relation at the values of one orbit, or say why it has none."""
    try:
        return figure_of(
            orbit, label, "dispersion", "This is the dispersion relation at that orbit's values."
        )
    except InputError as reason:
        return ReportFigure("", "", f"No dispersion relation is drawn. {reason}")


def _caption_of(figure: "Figure") -> str:
    """Say what each lettered panel shows. A panel's label is the caption of its kind."""
    lettered = [ax for ax in figure.axes if ax.get_title("left")] or figure.axes[:1]
    letters: dict[str, list[str]] = {}
    for ax in lettered:
        letters.setdefault(str(ax.get_label()), []).append(ax.get_title("left"))
    # A series beneath its portrait has no letter of its own.
    unlettered = dict.fromkeys(str(ax.get_label()) for ax in figure.axes if ax.get_label() not in letters)
    subjects = {shown: _subject(marks) for shown, marks in letters.items()}
    subjects |= dict.fromkeys(unlettered, "The panels beneath show")
    return " ".join(f"{subject} {shown[:1].lower()}{shown[1:]}" for shown, subject in subjects.items())


def _subject(letters: list[str]) -> str:
    *others, last = letters
    if others:
        return f"Panels {listing(others)} and {last} show"
    return f"Panel {last} shows" if last else "The figure shows"
