"""A figure that saves itself as journals want it, from the command line and from Python alike."""

import io
import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from PIL import Image

from scanner.errors import InputError
from scanner.output.plot.canvas import FigureCanvas
from scanner.storage.files import write_whole

MOST_PIXELS = 2**28
"""A gigabyte of image while it is drawn."""
RASTERIZED_BELOW = 2.4
"""In EPS, the layers under this z-order become one image. Ticks, frames and curves of theory lie above."""

_SAVE_RC_PARAMS: Any = {
    # Journals refuse the Type 3 fonts that matplotlib embeds by default.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.bbox": "standard",
    "svg.hashsalt": "map-scanner",
}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
"""So that the same result gives the same file."""
_OWN_BACKEND = f"module://{FigureCanvas.__module__}"


class PaperFigure(Figure):
    """A figure that keeps its printed size, embeds TrueType fonts, and writes EPS and TIFF opaque.

    It replaces a file only once the new one is whole.
    """

    def savefig(self, fname: Any, **options: Any) -> None:
        named = isinstance(fname, str | os.PathLike)
        form = (options.get("format") or (Path(fname).suffix[1:] if named else "")).lower()
        if not form:  # As matplotlib does, which also completes the name.
            form = mpl.rcParams["savefig.format"]
            fname = f"{os.fspath(fname).rstrip('.')}.{form}" if named else fname
        dpi = options.get("dpi") or mpl.rcParams["savefig.dpi"]
        dpi = self.dpi if dpi == "figure" else dpi
        if self.get_size_inches().prod() * dpi**2 > MOST_PIXELS:
            size = " by ".join(f"{inches * dpi:,.0f}" for inches in self.get_size_inches())
            raise InputError(f"A figure of {size} pixels is too large to draw. Lower the dpi or the width.")
        undated: Any = {"metadata": _UNDATED[form]} if form in _UNDATED else {}
        # Only these formats are mended afterwards. SVG may go to a stream of text.
        mended = form in ("eps", "tif", "tiff") and "pil_kwargs" not in options
        if form == "png" and not isinstance(self.canvas, FigureCanvas):
            options = {"backend": _OWN_BACKEND} | options
        drawn = io.BytesIO()
        with mpl.rc_context(_SAVE_RC_PARAMS), ExitStack() as undo:
            for ax in self.axes if form == "eps" else ():
                _flatten_lower_layers(ax, undo)
            super().savefig(drawn if named or mended else fname, **undated | options | {"format": form})
        contents = drawn.getvalue()
        if mended:
            contents = _undated_eps(contents) if form == "eps" else _opaque_tiff(drawn, dpi)
        if named:
            write_whole(Path(fname), contents)
        elif mended:
            fname.write(contents)


def _flatten_lower_layers(ax: Any, undo: ExitStack) -> None:
    """Rasterize the lower layers of a panel into one image, until `undo` closes.

    PostScript has no transparency, so each image of its own would blank out the one beneath.
    """
    if ax.name == "3d":  # Its axes lie beneath the dots, so those stay vectors.
        for line in ax.lines:
            undo.callback(line.set_rasterized, line.get_rasterized())
            line.set_rasterized(False)
    else:
        undo.callback(ax.set_rasterization_zorder, ax.get_rasterization_zorder())
        ax.set_rasterization_zorder(RASTERIZED_BELOW)


def _undated_eps(contents: bytes) -> bytes:
    return re.sub(rb"%%CreationDate: .*\n", b"", contents, count=1)


def _opaque_tiff(drawn: io.BytesIO, dpi: float) -> bytes:
    """Lay the image on white, and compress it without loss."""
    packed = io.BytesIO()
    with Image.open(drawn) as image:
        white = Image.new("RGB", image.size, "white")
        white.paste(image, mask=image.getchannel("A") if image.mode == "RGBA" else None)
    white.save(packed, "TIFF", compression="tiff_lzw", dpi=(dpi, dpi))
    return packed.getvalue()
